"""Memory that compiled code and CasADi's interpreter read in place."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array

# CasADi's expression graphs share nodes without locking, so one thread builds at a time.
SYMBOLIC = threading.RLock()
LINE = 8  # doubles in a cache line, and in the widest vector


def pitch(rows: int) -> int:
    """The room for a column of `rows`: an odd number of lines, which spreads them over a cache."""
    return LINE * (-(-rows // LINE) | 1)


def aligned(size: int) -> Array:
    """Zeros that begin on a cache line, with a spare line behind them for vectors to overhang."""
    memory = np.zeros(size + 2 * LINE)
    first = -memory.__array_interface__["data"][0] % (8 * LINE) // 8
    return memory[first : first + size]


def table(rows: int, columns: int) -> Array:
    """Zeros stored column by column, so that one vector holds an entry of successive rows."""
    room = pitch(rows)
    return aligned(columns * room).reshape(columns, room)[:, :rows].T


class Bound:
    """A CasADi function bound to arrays, which is many times faster than calling it through DM.

    Each array holds an argument's nonzeros, by columns, and is made here unless it is given. CasADi
    keeps raw pointers and checks only sizes, so they are checked and kept alive. One thread may use
    it at a time.
    """

    def __init__(
        self,
        function: ca.Function,
        inputs: Sequence[Array] | None = None,
        outputs: Sequence[Array] | None = None,
    ) -> None:
        self.function = function
        self.inputs = inputs or [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = outputs or [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self._trigger = function.buffer()
        self._attach(self._buffer.set_arg, self.inputs)
        self._attach(self._buffer.set_res, self.outputs)

    def stats(self) -> dict[str, Any]:
        """A solver's report on its last run."""
        return dict(self._buffer.stats())

    def run(self) -> None:
        """Fill `outputs` from `inputs`; with NaN if it fails, as an integrator inside it may."""
        try:
            self._trigger()
            failed = self._buffer.ret() != 0
        except RuntimeError:
            failed = True
        for output in self.outputs if failed else ():
            output[:] = np.nan

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """The outputs, as new arrays."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return [output.copy() for output in self.outputs]

    @staticmethod
    def _attach(attach: Callable[[int, memoryview], None], arrays: Sequence[Array]) -> None:
        for index, array in enumerate(arrays):
            if array.dtype != np.float64 or not array.flags.c_contiguous:
                raise ValueError("CasADi needs contiguous arrays of doubles")
            if array.size:
                attach(index, array.data)
