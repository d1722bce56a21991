"""Euler-Newton tracking for curves of minima, with a short cut across troublesome folds.

A path among corners has many small bistable spots: a node on either side of a vertex, a line
resting on either of two edges. Each folds the curve back and forth, the folds nest, and following
them all can take thousands of steps. What we want is the minimum beyond. So when the curve has not
gained on λ for a while, we return to its furthest minimum, raise λ, and slide down to the next
minimum by damped Newton steps. Each of these is a step on a curve re-anchored at the current
point, with enough proximal weight to make it a curve of minima. If that fails, the fold is
followed after all.
"""

import math
from dataclasses import dataclass

from planner.continuation.curve import Curve
from planner.continuation.euler_newton import ENDGAME, EulerNewton, EulerNewtonWalk
from planner.continuation.tracking import Walk

REJECTIONS = 2  # in a row, that count as trouble
CUT = 0.4  # of 1-λ, in a leap
LEAP_ITERATIONS = 100
FAILED_LEAPS = 3
LONGEST_MOVE, MOST_STRAIN = 0.3, 2.0
LEAST_DAMPING = 0.01  # times 1-λ, once there is negative curvature
RAISE, LOWER = 6.0, 3.0
STEP_AFTER = 0.15


@dataclass(frozen=True, kw_only=True)
class Descent(EulerNewton):
    """`patience` is the number of iterations for which a fold is followed before it is leapt."""

    patience: int = 10
    closeness: float = 0.05  # looser than usual, since a leap mends a lost curve

    def begin(self, curve: Curve) -> Walk:
        return _Walk(curve, self)


class _Walk(EulerNewtonWalk):
    def __init__(self, curve: Curve, options: Descent) -> None:
        super().__init__(curve, options)
        self._patience = options.patience
        self._furthest = self.frame
        self._gained_at = self._troubles = self._failed_leaps = 0
        self._damping = 0.0
        if self.index:  # anchored at no minimum, so find one first
            self._troubles = REJECTIONS

    def attempt(self) -> bool:
        if self._furthest is not None and self._failed_leaps < FAILED_LEAPS:
            lost = self._furthest is not self.frame
            if self._troubles >= REJECTIONS or (
                lost and self.iterations > self._gained_at + self._patience
            ):
                return self._leap()
        good = super().attempt()
        self._troubles = 0 if good else self._troubles + 1
        return good

    def _accept(self) -> None:
        furthest, was_furthest = self._furthest, self._furthest is self.frame
        gained = not self.index and (
            furthest is None or self.curve.frame.item(0) > furthest.item(0)
        )
        if was_furthest and not gained:
            self._furthest, self._gained_at = self.frame.copy(), self.iterations
        super()._accept()
        if gained:
            self._furthest = self.frame
            if self._failed_leaps >= FAILED_LEAPS and 1 - self.frame.item(0) < self._stuck_at / 2:
                self._failed_leaps = 0

    def _leap(self) -> bool:
        assert self._furthest is not None
        point, (start, tangent) = self.curve.frame[0], self._furthest[:2]
        gap = self._stuck_at = 1 - start.item(0)
        rise = min(gap * CUT / 4**self._failed_leaps, gap - self.options.tolerance)
        point[:] = start + min(rise / abs(tangent.item(0)), 0.1) * tangent
        point[0] = start.item(0) + rise
        if not self._slide(gap):
            self._failed_leaps += 1
            return False
        self.frame[:] = self._furthest
        self._furthest, self.sign = self.frame, 1.0
        self.step, self._troubles, self._failed_leaps = max(self.step, STEP_AFTER), 0, 0
        return True

    def _slide(self, gap: float) -> bool:
        """Find a minimum at the point's λ, with as little damping as keeps Newton's steps sound."""
        point = self.curve.frame[0]
        least = max(gap if gap < ENDGAME else 0.0, self.options.flatness)
        damping = max(least, self._damping)
        for _ in range(LEAP_ITERATIONS):
            before = point.copy()
            distance, residual, index, strain = self.curve.correct(math.inf, damping)
            self.iterations += 1
            if index or not math.isfinite(distance):
                point[:] = before
                damping = max(RAISE * damping, LEAST_DAMPING * gap)
                if damping > 1e8:
                    break
            elif (
                distance * max(1, damping / max(gap, least)) < self.options.closeness and strain < 1
            ):
                self.index, self._last = index, (distance, residual, strain)
                self._damping = damping / LOWER
                return True
            elif (excess := max(math.sqrt(strain) / MOST_STRAIN, distance / LONGEST_MOVE)) > 1:
                point[:] = before + (point - before) / excess
                damping = max(damping, LEAST_DAMPING * gap)
            else:
                damping = max(least, damping / LOWER)
        return False
