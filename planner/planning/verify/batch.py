"""One CasADi function evaluated on any number of rows, with nothing built per call.

Maps of 1, 2, 4, ... rows are made once, and a row count is covered by its binary digits. It runs
in CasADi's interpreter, so that no fault of our own compiler can reach both solver and verifier.
"""

import threading
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import Bound

_WIDTHS = tuple(2**power for power in range(8, -1, -1))
_KEPT = 32  # row counts remembered by each thread


class Workspace:
    """Input rows, and the means to evaluate them."""

    def __init__(self, maps: list[ca.Function], count: int) -> None:
        self.rows = np.zeros((count, maps[-1].nnz_in(0)))
        self._results = np.zeros((count, maps[-1].nnz_out(0)))
        self._parts: list[Bound] = []
        done = 0
        for width, function in zip(_WIDTHS, maps, strict=True):
            while count - done >= width:
                part = slice(done, done := done + width)
                self._parts.append(Bound(function, [self.rows[part]], [self._results[part]]))

    def evaluate(self) -> Array:
        for part in self._parts:
            part.run()
        return self._results.copy()


class Batch:
    """A function from one dense vector to another, applied row by row."""

    def __init__(self, function: ca.Function) -> None:
        self._maps = [function.map(width) for width in _WIDTHS]
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self._maps[-1],)

    def workspace(self, count: int) -> Workspace:
        """This thread's workspace for `count` rows. Its rows hold what was last put there."""
        kept: dict[Any, Workspace] = vars(self._local)
        space = kept.get(count)
        if space is None:
            if len(kept) >= _KEPT:
                kept.clear()
            space = kept[count] = Workspace(self._maps, count)
        return space
