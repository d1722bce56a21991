"""Euler-Newton tracking for curves of minima, with a short cut across troublesome folds.

A path among corners has many small bistable spots: a node on either side of a vertex, a line
resting on either of two edges. Each folds the curve back and forth, the folds nest, and following
them all can take thousands of steps. What we want is the minimum beyond. So when a step is
rejected, or a fold has not been passed after a while, we return to the furthest minimum, raise λ,
and slide down to the next minimum by damped Newton steps. Each of these is a step on a curve re-
anchored at the current point, with enough proximal weight to make it a curve of minima. If that
fails, the curve is followed in short steps after all.
"""

import math
from dataclasses import dataclass

from planner.checks import Positive, Tuning
from planner.continuation.curve import Curve
from planner.continuation.euler_newton import CONTROL, Correction, EulerNewton, EulerNewtonWalk
from planner.continuation.tracking import BLOW_UP, Walk


@dataclass(frozen=True, kw_only=True)
class LeapOptions(Tuning):
    """How a fold is leapt, and how the point then descends to a minimum."""

    cut: float = 0.4  # of 1-λ in a first leap, to pass nested folds; each next is a quarter as long
    tries: int = 3  # after which the leap is no longer than a step along the curve
    iterations: int = 100  # of one descent, which may have a long way to go
    longest_move: float = 0.3  # of one of its steps, lest it jump over an obstacle
    most_error: float = 4.0  # of that step's linearisation, for the same reason
    least_damping: float = 0.05  # times 1-λ, once negative curvature has shown up
    raising: float = 10.0  # the factor on the damping after a failure,
    lowering: float = 3.0  # and its divisor after a success, as in Levenberg-Marquardt
    step_after: float = 0.3  # the short steps before a fold say nothing of the curve beyond


LEAP = LeapOptions()


@dataclass(frozen=True, kw_only=True)
class Descent(EulerNewton):
    """The planner's tracker: `EulerNewton`, but troublesome folds are leapt.

    Attributes:
        patience: The number of iterations for which a fold is followed first.
    """

    patience: int = 10
    closeness: Positive = 0.05  # looser than usual, since a leap repairs a lost curve

    def begin(self, curve: Curve) -> Walk:
        return DescentWalk(curve, self)


class DescentWalk(EulerNewtonWalk):
    def __init__(self, curve: Curve, options: Descent) -> None:
        super().__init__(curve, options)
        self._patience = options.patience
        self._furthest = self.frame  # the frame itself while the walk is there, else a copy
        self._left_at = self._failed_leaps = 0
        self._stumbled = self.index > 0  # anchored at no minimum: find one first
        self._damping = self._stuck_gap = 0.0

    def attempt(self) -> bool:
        lost = self._furthest is not self.frame and self.iterations > self._left_at + self._patience
        if (lost or self._stumbled) and self._failed_leaps < LEAP.tries:
            return self._leap()
        good = super().attempt()
        self._stumbled = not good
        if self._failed_leaps >= LEAP.tries and self.has_blown_up():
            self.step = 0.0  # neither way leads on
            return False
        return good

    def _accept(self) -> None:
        lam = self.curve.frame.item(0)
        gained = not self.index and lam > self._furthest.item(0)
        if self._furthest is self.frame and not gained:
            self._furthest, self._left_at = self.frame.copy(), self.iterations
        super()._accept()
        if gained:
            self._furthest = self.frame
            if 1 - lam < self._stuck_gap / 2:
                self._failed_leaps = 0

    def _leap(self) -> bool:
        point, (start, tangent) = self.curve.frame[0], self._furthest[:2]
        gap = self._stuck_gap = 1 - start.item(0)
        rise = min(gap * LEAP.cut / 4**self._failed_leaps, gap - self.options.tolerance)
        point[:] = start + min(rise / abs(tangent.item(0)), 0.1) * tangent
        point[0] = start.item(0) + rise
        if not self._descend(gap):
            self._failed_leaps += 1
            return False
        self.frame[:] = self._furthest
        self._furthest, self.sign = self.frame, 1.0
        self.step, self._stumbled, self._failed_leaps = max(self.step, LEAP.step_after), False, 0
        self.leaps += 1
        return True

    def _descend(self, gap: float) -> bool:
        """Find a minimum at the point's λ, with as little damping as keeps Newton's steps sound."""
        point, closeness = self.curve.frame[0], self.options.closeness
        least = max(gap if gap < CONTROL.endgame else 0.0, self.options.flatness)
        damping, largest = max(least, self._damping), BLOW_UP**2 * (1 + point.dot(point))
        for _ in range(LEAP.iterations):
            before = point.copy()
            if damping > 1e8 or before.dot(before) > largest or self.is_late():
                break
            distance, residual, index, error = self.curve.correct(math.inf, damping)
            self.iterations += 1
            excess = max(math.sqrt(error / LEAP.most_error), distance / LEAP.longest_move)
            if index or not math.isfinite(distance):
                point[:] = before
                damping = max(LEAP.raising * damping, LEAP.least_damping * gap)
            # Damping shortens a step, so a short one proves little unless the damping is light.
            elif distance * max(1, damping / max(gap, least)) < closeness and error < 1:
                self.index, self._last = index, Correction(distance, residual, error, damping)
                self._damping = damping / LEAP.lowering
                return True
            elif excess > 1:
                point[:] = before + (point - before) / excess
                damping = max(damping, LEAP.least_damping * gap)
            else:
                damping = max(least, damping / LEAP.lowering)
        return False
