"""A problem's kernels, and memory for them on any number of steps."""

import threading
from typing import Any, NamedTuple, Self

from planner import checks
from planner.continuation.complementarity import COMPLEMENTARITIES
from planner.continuation.descent import Descent
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.fixed_step import FixedStep
from planner.continuation.tracking import Tracker, checked_tracker
from planner.native import llvm
from planner.native.buffers import SYMBOLIC
from planner.ocp import kernels
from planner.ocp.homotopy import Homotopy
from planner.ocp.stages import Stages
from planner.ocp.stagewise import StagewiseHomotopy

# Method -> its usual complementarity function and tracker. "paper" is Algorithm 5.1.
METHODS: dict[str, tuple[str, Tracker]] = {
    "stagewise": ("fischer-burmeister", Descent()),
    "dense": ("fischer-burmeister", EulerNewton()),
    "paper": ("cubic", FixedStep()),
}
STEPS_KEPT = 1500  # over all idle horizons of an engine: at most some tens of megabytes
LARGEST_DENSE = 2000  # building a larger one takes minutes, and cannot be interrupted


def dense_order(stages: Stages, steps: int) -> int:
    """The number of controls and multipliers on the steps of the dense form."""
    return steps * (stages.sizes.controls + stages.sizes.rows)


class Method(NamedTuple):
    """How a problem's curves are stated and followed. `of` checks a user's choice."""

    form: str
    complementarity: str
    compiled: bool
    tracker: Tracker

    @classmethod
    def of(
        cls,
        method: str = "stagewise",
        complementarity: str | None = None,
        tracker: Tracker | None = None,
        compiled: bool = True,
    ) -> Self:
        usual, usual_tracker = METHODS[checks.choice("method", method, tuple(METHODS))]
        name = checks.choice("complementarity", complementarity or usual, tuple(COMPLEMENTARITIES))
        if COMPLEMENTARITIES[name].interior and isinstance(usual_tracker, Descent):
            usual_tracker = EulerNewton()  # a leap does not keep μ and s positive
        return cls(method, name, bool(compiled), checked_tracker(tracker, usual_tracker))

    @property
    def is_stagewise(self) -> bool:
        return self.form == "stagewise"

    @property
    def is_native(self) -> bool:
        """Whether its kernels run as machine code."""
        return self.is_stagewise and self.compiled and llvm.processor() is not None

    @property
    def kernels(self) -> tuple[bool, str, bool]:
        """All of it that an engine depends on."""
        return self.is_stagewise, self.complementarity, self.compiled


class Engine:
    """Lends out homotopies for `stages`. It pickles, and threads may share it."""

    def __init__(self, stages: Stages, method: Method) -> None:
        self.stages, self._method = stages, method
        self._idle: list[Homotopy] = []  # the most recently used last
        self._lock, self._libraries = threading.Lock(), []
        if method.is_stagewise:
            name, compiled = method.complementarity, method.compiled
            self._libraries = [
                kernels.stage_library(stages, name, compiled=compiled),
                *(kernels.slot_library(bank, name, compiled=compiled) for bank in stages.banks),
            ]

    def __reduce__(self) -> tuple[Any, ...]:
        """Without machine code, which another processor may not run."""
        return Engine, (self.stages, self._method)

    def take(self, steps: int) -> Homotopy:
        """Memory for `steps`, which may hold what an earlier solve left in it."""
        with self._lock:
            for index in reversed(range(len(self._idle))):
                if self._idle[index].steps == steps:
                    return self._idle.pop(index)
        return self.new(steps)

    def give_back(self, homotopy: Homotopy) -> None:
        """Keep memory that has served for a later `take`."""
        with self._lock:
            self._idle.append(homotopy)
            while len(self._idle) > 1 and sum(idle.steps for idle in self._idle) > STEPS_KEPT:
                del self._idle[0]

    def new(self, steps: int) -> Homotopy:
        """Memory that is all zeros, but for the parameters' defaults."""
        if self._libraries:
            return StagewiseHomotopy(self.stages, self._libraries, steps, self.new)
        from planner.ocp.shooting import DenseHomotopy

        order = dense_order(self.stages, steps)
        if order > LARGEST_DENSE:
            raise checks.InputError(
                f"method: a dense Jacobian of order {order:,} is too large (the limit is "
                f'{LARGEST_DENSE:,}); use "stagewise", or fewer steps'
            )
        with SYMBOLIC:
            return DenseHomotopy(
                self.stages, COMPLEMENTARITIES[self._method.complementarity], steps
            )
