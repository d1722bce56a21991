"""The default tracker: Euler-Newton with adaptive steps (Allgower and Georg, chapter 6).

Every Newton iteration also yields a tangent, so a good prediction costs one iteration in all.
The curve only guides us to its end, and is followed loosely until then.

Steps are measured with log(1-λ) as an extra coordinate, so λ = 1 is approached geometrically, as
fast as Newton's method allows. Where the solution is not isolated, the Hessian's smallest
eigenvalues vanish with 1-λ and rounding would decide the step along them. The endgame therefore
damps Newton's method in proportion to 1-λ, like Levenberg and Marquardt.
"""

import math
from dataclasses import dataclass

from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk

LOG_WEIGHT = 0.3  # of log(1-λ) in a step's length
ENDGAME = 0.05  # 1-λ below which Newton's method is damped
DAMPING = 0.3  # times 1-λ
LANDING_DAMPING = 1e-3
LARGEST_CUT = 1e-3  # of 1-λ in one step
CORRECTIONS, FINAL_CORRECTIONS = 5, 25
CONTRACTION = 0.8
# The first correction's length and strain that the step size aims for.
IDEAL_DISTANCE, IDEAL_STRAIN = 0.05, 16.0
GROWTH, SHRINKAGE = 2.5, 0.4
LEAST_COSINE = 0.3  # of the angle between successive tangents


@dataclass(frozen=True, kw_only=True)
class EulerNewton:
    """Adaptive Euler-Newton tracking.

    `tolerance` is the last value of 1-λ, and so the size of what is left of the homotopy's terms.
    `closeness` is the longest Newton step that still counts as being on the curve. Curvature of
    either sign below `flatness` counts as none.
    """

    tolerance: float = 1e-9
    closeness: float = 0.02
    flatness: float = 1e-5
    first_step: float = 0.3
    longest_step: float = 3.0
    max_iterations: int = 2000

    def begin(self, curve: Curve) -> Walk:
        return EulerNewtonWalk(curve, self)


class EulerNewtonWalk(Walk):
    def __init__(self, curve: Curve, options: EulerNewton) -> None:
        super().__init__(curve, step=options.first_step, max_iterations=options.max_iterations)
        self.options = options
        self._rejected = False
        self._last = (math.inf,) * 4  # distance, residual, strain and damping

    def arrived(self) -> bool:
        return 1 - self.frame.item(0) < 1.01 * self.options.tolerance

    def attempt(self) -> bool:
        gap, rise = 1 - self.frame.item(0), self.frame.item(1, 0)
        pace = LOG_WEIGHT * rise / gap
        hold = pace > 1
        self._predict(gap, rise, pace)
        damping = max(DAMPING * gap, self.options.flatness) if hold and gap < ENDGAME else 0.0
        growth = self._correct(math.inf if hold else (LOG_WEIGHT / gap) ** 2, damping, pace)
        if growth is None:
            self.step *= SHRINKAGE
        else:
            growth = min(growth, 1.0 if self._rejected else GROWTH)
            self.step = min(self.step * max(growth, 0.5), self.options.longest_step)
        self._rejected = growth is None
        return not self._rejected

    def _predict(self, gap: float, rise: float, pace: float) -> None:
        length = self.step / math.hypot(1, pace)
        if rise > 0:
            cut = min(-math.expm1(-length * rise / gap), 1 - LARGEST_CUT)
            last = gap - self.options.tolerance
            # A step that ends just short of the last λ would cost one more for nothing.
            length = (
                last
                if cut > 0.9 and (1 - cut) * gap < 30 * self.options.tolerance
                else min(cut * gap, last)
            ) / rise
        # The change of tangent over the last step bends the prediction to second order.
        bend = length**2 / (2 * self.chord) if pace <= 1 and self.chord > 0 else 0.0
        trial = self.curve.frame[0]
        self.frame[:2].T.dot((1.0, length + bend), out=trial)
        if bend:
            trial -= bend * self.previous[1]

    def _correct(self, firmness: float, damping: float, pace: float) -> float | None:
        """Return to the curve. The factor by which the step could grow, or `None` on failure."""
        frame, correct = self.curve.frame, self.curve.correct
        close = min(self.options.closeness, self.step / 4)
        allowed, growth = max(self.step, 0.05), 0.0
        for _ in range(CORRECTIONS):
            if not 0 < frame.item(0) < 1:
                break
            distance, residual, index, strain = correct(firmness, damping)
            self.iterations += 1
            if not distance < allowed:
                break
            growth = growth or min(
                (IDEAL_DISTANCE / (distance + 1e-12)) ** 0.5,
                (IDEAL_STRAIN / (strain + 1e-12)) ** 0.25,
            )
            if distance < close and strain < 1 and 0 < frame.item(0) < 1:
                if not self._turned_smoothly(pace):
                    break
                self.index, self._last = index, (distance, residual, strain, damping)
                return growth
            allowed = max(CONTRACTION * distance, self.options.closeness)
        return None

    def _turned_smoothly(self, pace: float) -> bool:
        """A sharp turn, or a reversed orientation, betrays a jump to another branch."""
        frame = self.curve.frame
        new_pace = LOG_WEIGHT * frame.item(1, 0) / (1 - frame.item(0))
        inner = self.sign * (frame[2].dot(self.frame[1]) + pace * new_pace)
        return bool(inner > LEAST_COSINE * math.hypot(1, pace) * math.hypot(1, new_pace))

    def land(self) -> Status:
        distance, residual, strain, damping = self._last
        if damping > self.options.flatness:
            distance = math.inf  # heavier damping may have hidden negative curvature
        damping = self.options.flatness
        for _ in range(FINAL_CORRECTIONS):
            settled = distance < (1e-3 if residual < 1e-8 else 1e-5)
            if settled and residual < 1e-6 and strain < 1e-3:
                return Status.SOLVED
            before = distance
            distance, residual, self.index, strain = self.curve.correct(math.inf, damping)
            self.iterations += 1
            if not distance < 1:
                break
            # Short steps that do not shrink are a drift along a flat valley, which gains nothing.
            if not self.index and before / 2 < distance < 1e-2:
                damping = min(30 * damping, LANDING_DAMPING)
        self.curve.frame[:] = self.frame
        return Status.SINGULAR_END
