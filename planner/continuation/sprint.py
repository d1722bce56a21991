"""A tracker for curves that begin next to their end, as a re-anchored warm start does.

One Euler step goes all the way, and Newton's method corrects at that λ. The corrections need not
contract at first: each constraint that changes sides costs one or two, as in an active-set method.
If they do not settle, the walk stalls where it began and a careful tracker can take over.
"""

import math
from dataclasses import dataclass

from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk

LONGEST_CORRECTION = 1.0
SETTLED_STRAIN = 0.01


@dataclass(frozen=True, kw_only=True)
class Sprint:
    """`tolerance` is the last value of 1-λ. A Newton step shorter than `closeness` is the last;
    it leaves an error of about its square. Curvature below `flatness` counts as none.
    """

    tolerance: float = 1e-9
    closeness: float = 1e-4
    flatness: float = 1e-6
    max_iterations: int = 16

    def begin(self, curve: Curve) -> Walk:
        return _Walk(curve, self)


class _Walk(Walk):
    def __init__(self, curve: Curve, options: Sprint) -> None:
        super().__init__(curve, step=1.0, max_iterations=options.max_iterations)
        self.options = options

    def arrived(self) -> bool:
        return self.steps > 0

    def attempt(self) -> bool:
        options, point = self.options, self.curve.frame[0]
        rise = self.frame.item(1, 0)
        if not self.index and rise > 0:
            point += (1 - options.tolerance - point.item(0)) / rise * self.frame[1]
            while self.iterations < self.max_iterations:
                distance, _, self.index, strain = self.curve.correct(math.inf, options.flatness)
                self.iterations += 1
                if not distance < LONGEST_CORRECTION:
                    break
                if distance < options.closeness and strain < SETTLED_STRAIN:
                    if self.index:
                        break
                    return True
        self.step = 0.0
        return False

    def land(self) -> Status:
        return Status.SOLVED
