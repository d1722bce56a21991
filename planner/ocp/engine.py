"""A problem's kernels, built once, with memory for each thread and each number of steps."""

import math
import threading
from typing import Any

from planner import checks
from planner.continuation.complementarity import COMPLEMENTARITIES
from planner.continuation.descent import Descent
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.expressions import SYMBOLIC
from planner.continuation.fixed_step import FixedStep
from planner.continuation.tracking import Tracker
from planner.ocp import kernel
from planner.ocp.homotopy import Homotopy
from planner.ocp.shooting import DenseHomotopy
from planner.ocp.stages import Stages
from planner.ocp.stagewise import StagewiseHomotopy
from planner.ocp.sweeps import Library

# Method -> its usual complementarity function and tracker. "paper" is Algorithm 5.1.
METHODS: dict[str, tuple[str, Tracker]] = {
    "stagewise": ("fischer-burmeister", Descent()),
    "dense": ("fischer-burmeister", EulerNewton()),
    "paper": ("cubic", FixedStep()),
}
HORIZONS_KEPT = 8
LARGEST_DENSE = 2000  # building a larger one takes minutes, and cannot be interrupted


def dense_order(stages: Stages, steps: int) -> int:
    """The number of controls and multipliers on the steps of the dense form."""
    return steps * (stages.control_size + len(stages.row_names))


class Engine:
    """Hands out homotopies for `stages`. It pickles, and threads may share it."""

    def __init__(
        self,
        stages: Stages,
        *,
        method: str = "stagewise",
        complementarity: str | None = None,
        tracker: Tracker | None = None,
        compiled: bool = True,
        compile_seconds: float = math.inf,
    ) -> None:
        usual, usual_tracker = METHODS[checks.choice("method", method, tuple(METHODS))]
        name = checks.choice("complementarity", complementarity or usual, tuple(COMPLEMENTARITIES))
        self._complementarity = COMPLEMENTARITIES[name]
        if self._complementarity.interior and isinstance(usual_tracker, Descent):
            usual_tracker = EulerNewton()  # a leap does not keep μ and s positive
        self.stages, self.tracker = stages, tracker or usual_tracker
        self.library = None
        if method == "stagewise":
            with SYMBOLIC:
                functions = kernel.build(stages, self._complementarity)
            self.library = Library(functions, compiled, compile_seconds)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    @property
    def compiled(self) -> bool:
        return self.library is not None and self.library.compiled

    def homotopy(self, steps: int) -> Homotopy:
        """This thread's memory for `steps`. It holds whatever the last solve left in it."""
        kept: dict[int, Homotopy] = vars(self._local).setdefault("kept", {})
        if steps not in kept:
            if len(kept) >= HORIZONS_KEPT:
                del kept[next(iter(kept))]
            kept[steps] = self.new_homotopy(steps)
        return kept[steps]

    def new_homotopy(self, steps: int) -> Homotopy:
        if self.library is not None:
            return StagewiseHomotopy(self.stages, self.library, steps)
        order = dense_order(self.stages, steps)
        if order > LARGEST_DENSE:
            raise checks.InputError(
                f"method: a dense Jacobian of order {order:,} is too large (the limit is "
                f'{LARGEST_DENSE:,}); use "stagewise", or fewer steps'
            )
        with SYMBOLIC:
            return DenseHomotopy(self.stages, self._complementarity, steps)
