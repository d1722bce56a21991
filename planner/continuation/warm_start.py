"""A tracker for curves that begin next to their end, as a re-anchored warm start does.

One Euler step goes all the way, and Newton's method corrects at that λ. The corrections need not
contract at first: each constraint that changes sides costs one or two, as in an active-set method.
If they do not settle, the walk stalls where it began and a careful tracker can take over.
"""

import math
from dataclasses import dataclass
from functools import partial

from planner.checks import Tuning
from planner.continuation.corrector import corrections
from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class WarmStartCorrector(Tuning):
    """A tracker that takes one predictor step, to the end of the curve."""

    tolerance: float = 1e-9  # the last value of 1-λ
    closeness: float = 1e-4  # a shorter Newton step is the last: it leaves about its square
    settled_error: float = 0.01  # with more, a constraint is still changing sides
    longest_correction: float = 1.0  # in scaled variables; a longer one has lost the curve
    flatness: float = 1e-6  # curvature below this counts as none
    max_iterations: int = 16  # enough for several constraints to change sides

    def begin(self, curve: Curve) -> Walk:
        return _Walk(curve, self)


class _Walk(Walk):
    def __init__(self, curve: Curve, options: WarmStartCorrector) -> None:
        super().__init__(curve, step=1.0, max_iterations=options.max_iterations)
        self.options = options

    def arrived(self) -> bool:
        return self.steps > 0

    def attempt(self) -> bool:
        options, point = self.options, self.curve.frame[0]
        rise = self.frame.item(1, 0)
        if not self.index and rise > 0:
            point += (1 - options.tolerance - point.item(0)) / rise * self.frame[1]
            for distance, _, index, error in corrections(
                partial(self.curve.correct, math.inf, options.flatness),
                self,
                limit=self.max_iterations - self.iterations,
                reach=options.longest_correction,
            ):
                self.index = index
                if distance < options.closeness and error < options.settled_error:
                    if not index:
                        return True
                    break
        self.step = 0.0
        return False

    def land(self) -> Status:
        return Status.SOLVED
