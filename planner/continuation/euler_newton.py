"""The default tracker: Euler-Newton with adaptive steps (Allgower and Georg, chapter 6).

Every Newton iteration also yields a tangent, so a good prediction costs one iteration in all.
The curve only guides us to its end, and is followed loosely until then.

Steps are measured with log(1-λ) as an extra coordinate, so λ = 1 is approached geometrically, as
fast as Newton's method allows. Where the solution is not isolated, the Hessian's smallest
eigenvalues vanish with 1-λ and rounding would decide the step along them. The endgame therefore
damps Newton's method in proportion to 1-λ, like Levenberg and Marquardt.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.checks import Count, Fraction, Positive, Tuning
from planner.continuation.corrector import corrections
from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class StepControl(Tuning):
    """How steps are measured and adapted. Lengths are arc lengths in the curve's metric."""

    log_weight: float = 0.3  # of log(1-λ) in a step's length, so that a step may cut 1-λ by much
    largest_cut: float = 1e-3  # of 1-λ in one step: beyond it the predictor says nothing
    corrections: int = 5  # more means that the step was too long
    contraction: float = 0.8  # lenient, since each row that changes sides spoils one step
    least_reach: float = 0.05  # of a first correction, as a short step may start off the curve
    ideal_distance: float = 0.05  # of the first correction, at which a second is seldom needed
    ideal_error: float = 16.0  # of its linearisation; it grows as the step's fourth power
    growth: float = 2.5  # of a step at most, since those ideals are only estimates
    shrinkage: float = 0.4  # after a failure
    least_cosine: float = 0.3  # between successive tangents; a sharper turn suggests a jump
    endgame: float = 0.05  # the 1-λ below which flat directions appear, and steps are damped
    damping: float = 0.3  # times 1-λ, so that it vanishes with the homotopy's own terms
    final_corrections: int = 25  # convergence to a flat minimum is only linear
    final_damping: float = 1e-3  # at most; more would stop Newton's method short


CONTROL = StepControl()


class Correction(NamedTuple):
    """The last Newton step. A linearisation `error` below 1 means that the step can be trusted."""

    distance: float = math.inf
    residual: float = math.inf
    error: float = math.inf
    damping: float = math.inf

    @property
    def is_final(self) -> bool:
        settled = self.distance < (1e-3 if self.residual < 1e-8 else 1e-5)
        return settled and self.residual < 1e-6 and self.error < 1e-3


@dataclass(frozen=True, kw_only=True)
class EulerNewton(Tuning):
    """Adaptive Euler-Newton tracking.

    Attributes:
        tolerance: The last value of 1-λ, and so the size of what is left of the homotopy's terms.
        closeness: The longest Newton step that still counts as being on the curve.
        flatness: Curvature of either sign below this counts as none.
        first_step: The arc length of the first step.
        longest_step: Shorten it if the curve has fine detail.
        max_iterations: The most Jacobians on one curve.
    """

    tolerance: Fraction = 1e-9
    closeness: Positive = 0.02
    flatness: float = 1e-5
    first_step: Positive = 0.3
    longest_step: Positive = 3.0
    max_iterations: Count = 2000

    def begin(self, curve: Curve) -> Walk:
        return EulerNewtonWalk(curve, self)


class EulerNewtonWalk(Walk):
    def __init__(self, curve: Curve, options: EulerNewton) -> None:
        super().__init__(curve, step=options.first_step, max_iterations=options.max_iterations)
        self.options = options
        self._rejected = False
        self._last = Correction()

    def arrived(self) -> bool:
        return 1 - self.frame.item(0) < 1.01 * self.options.tolerance

    def attempt(self) -> bool:
        gap, rise = 1 - self.frame.item(0), self.frame.item(1, 0)
        pace = CONTROL.log_weight * rise / gap
        hold = pace > 1
        self._predict(gap, rise, pace)
        is_damped = hold and gap < CONTROL.endgame
        damping = max(CONTROL.damping * gap, self.options.flatness) if is_damped else 0.0
        growth = self._correct(math.inf if hold else (CONTROL.log_weight / gap) ** 2, damping, pace)
        if growth is None:
            self.step *= CONTROL.shrinkage
        else:
            growth = min(growth, 1.0 if self._rejected else CONTROL.growth)
            self.step = min(self.step * max(growth, 0.5), self.options.longest_step)
        self._rejected = growth is None
        return not self._rejected

    def _predict(self, gap: float, rise: float, pace: float) -> None:
        length = self.step / math.hypot(1, pace)
        if rise > 0:
            cut = min(-math.expm1(-length * rise / gap), 1 - CONTROL.largest_cut)
            last = gap - self.options.tolerance
            # A step that ends just short of the last λ would cost one more for nothing.
            is_last = cut > 0.9 and (1 - cut) * gap < 30 * self.options.tolerance
            length = (last if is_last else min(cut * gap, last)) / rise
        # The change of tangent over the last step bends the prediction to second order.
        bend = length**2 / (2 * self.chord) if pace <= 1 and self.chord > 0 else 0.0
        trial = self.curve.frame[0]
        np.multiply(self.frame[1], length + bend, out=trial)
        trial += self.frame[0]
        if bend:
            trial -= bend * self.previous[1]

    def _correct(self, firmness: float, damping: float, pace: float) -> float | None:
        """Return to the curve. The factor by which the step could grow, or `None` on failure."""
        frame, closeness, growth = self.curve.frame, self.options.closeness, 0.0
        if not 0 < frame.item(0) < 1:
            return None
        for distance, residual, index, error in corrections(
            partial(self.curve.correct, firmness, damping),
            self,
            limit=CONTROL.corrections,
            reach=max(self.step, CONTROL.least_reach),
            contraction=CONTROL.contraction,
            floor=closeness,
        ):
            if not 0 < frame.item(0) < 1:
                break
            growth = growth or min(
                (CONTROL.ideal_distance / (distance + 1e-12)) ** 0.5,
                (CONTROL.ideal_error / (error + 1e-12)) ** 0.25,
            )
            if distance < min(closeness, self.step / 4) and error < 1:
                if not self._turned_smoothly(pace):
                    break
                self.index, self._last = index, Correction(distance, residual, error, damping)
                return growth
        return None

    def _turned_smoothly(self, pace: float) -> bool:
        """A sharp turn, or a reversed orientation, betrays a jump to another branch."""
        frame = self.curve.frame
        new_pace = CONTROL.log_weight * frame.item(1, 0) / (1 - frame.item(0))
        inner = self.sign * (float(frame[2].dot(self.frame[1])) + pace * new_pace)
        return inner > CONTROL.least_cosine * math.hypot(1, pace) * math.hypot(1, new_pace)

    def land(self) -> Status:
        last, damping = self._last, self.options.flatness
        if last.damping > damping:  # heavier damping may have hidden negative curvature
            last = Correction()
        if last.is_final:
            return Status.SOLVED

        def newton() -> Sequence[float]:
            return self.curve.correct(math.inf, damping)

        limit = CONTROL.final_corrections
        for distance, residual, index, error in corrections(newton, self, limit=limit, reach=1):
            self.index = index
            before, last = last.distance, Correction(distance, residual, error, damping)
            if last.is_final:
                return Status.SOLVED
            # Short steps that do not shrink are a drift along a flat valley, which gains nothing.
            if not self.index and before / 2 < distance < 1e-2:
                damping = min(30 * damping, CONTROL.final_damping)
        self.curve.frame[:] = self.frame
        return Status.SINGULAR_END
