"""Algorithm 5.1 of Esterhuizen, Flaßkamp, Hoffmann and Worthmann: Euler-Newton with a fixed step.

The printed listing has slips, repaired here: the main loop runs while λ is *not* yet near 1, and
each Newton loop runs while the residual is large *and* iterations remain. A fixed step can carry
the prediction past λ = 1, where the cubic no longer keeps μ positive. Such a step is cut to nine
tenths of the way, and one whose corrector fails is halved; neither changes later steps.
"""

import math
from dataclasses import dataclass
from functools import partial

from planner.checks import Count, Fraction, Positive, Tuning
from planner.continuation.corrector import corrections
from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class FixedStep(Tuning):
    """Euler-Newton tracking with a fixed step: Algorithm 5.1 of Esterhuizen et al.

    Attributes:
        step: The arc length of each step.
        tolerance: The value of 1-λ at which to go to λ = 1; the paper's tol_main.
        residual: The norm of ρ that counts as being on the curve; the paper's tol_Newton.
        corrections: The most Newton iterations in one step.
        max_iterations: The most Jacobians on one curve.
    """

    step: Positive = 0.5
    tolerance: Fraction = 1e-6
    residual: Positive = 1e-9
    corrections: Count = 30
    max_iterations: Count = 20_000

    def begin(self, curve: Curve) -> Walk:
        return FixedStepWalk(curve, self)


class FixedStepWalk(Walk):
    def __init__(self, curve: Curve, options: FixedStep) -> None:
        super().__init__(curve, step=options.step, max_iterations=options.max_iterations)
        self.options = options

    def arrived(self) -> bool:
        return bool(1 - self.point[0] < self.options.tolerance)

    def attempt(self) -> bool:
        point, tangent = self.frame[:2]
        if tangent[0] > 0:
            self.step = min(self.step, 0.9 * (1 - point[0]) / tangent[0])
        trial = self.curve.frame
        trial[0] = point + self.step * tangent
        good = self._newton(0.0) and 0 < trial[0, 0] < 1 and self.sign * trial[2] @ tangent > 0
        self.step = self.options.step if good else self.step / 2
        return bool(good)

    def land(self) -> Status:
        self.curve.frame[0, 0] = 1.0
        # The damping is far too small to matter unless the solution is not isolated.
        if self._newton(math.inf, damping=self.options.tolerance):
            return Status.SOLVED
        self.curve.frame[:] = self.frame
        return Status.SINGULAR_END

    def _newton(self, firmness: float, damping: float = 0.0) -> bool:
        options, newton = self.options, partial(self.curve.correct, firmness, damping)
        steps = corrections(newton, self, limit=options.corrections, reach=10 * options.step)
        for _, residual, index, _ in steps:
            if residual < options.residual:
                self.index = index
                return True
        return False
