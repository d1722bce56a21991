"""The augmented Jacobian tracker of Watson's survey, equations (20) to (36).

The corrector stays in the hyperplane normal to the last tangent, and updates the QR factors of
the augmented Jacobian by Broyden's formula in O(n²). One Jacobian a step suffices, for the new
tangent. The step follows the curvature, as Rheinboldt proposed.
"""

import math
from dataclasses import dataclass

import numpy as np

from planner.checks import Array, Count, InputError, Positive
from planner.continuation.corrector import corrections
from planner.continuation.curve import Curve, DenseCurve
from planner.continuation.flow import FlowOptions, FlowWalk, Hermite, crossing
from planner.continuation.tracking import Walk


@dataclass(frozen=True, kw_only=True)
class AugmentedJacobian(FlowOptions):
    """Quasi-Newton correction, for a dense Jacobian that is dear to evaluate.

    It takes the options of `FlowOptions`, and those of the survey's step-size rule below. A sparse
    or stagewise curve raises `InputError`.
    """

    corrections: Count = 12  # more than Newton's method needs, but none costs a Jacobian
    ideal_error: Positive = 0.02  # δ of (31): the predictor's distance from the curve
    ideal_turn: Positive = 0.4  # radians a step; (31) alone would leap over a tight bend
    least_curvature: Positive = 0.01  # ξ_min, which keeps the step finite on a straight piece
    endgame_rounds: Count = 20  # the secant method converges in fewer, or else not at all

    def begin(self, curve: Curve) -> Walk:
        if not isinstance(curve, DenseCurve):
            raise InputError(
                "tracker: AugmentedJacobian updates the QR factors of a dense Jacobian, and this "
                "curve has none; choose NormalFlow, or the dense form of the problem"
            )
        return AugmentedJacobianWalk(curve, self)


class _Broyden:
    """The matrix M of (27), as QR factors of its transpose. `correct` moves `point`."""

    def __init__(self, curve: DenseCurve, factors: tuple[Array, ...], start: Array) -> None:
        self.q, self.r, self.rows, self.sizes = factors
        self.curve, self.point = curve, start
        self._last = start, np.zeros(len(start))  # a point and ρ there; the start is on the curve

    def distance(self, first: Array, second: Array) -> float:
        return float(np.linalg.norm((first - second) / self.sizes))

    def correct(self) -> tuple[float]:
        """Update M from ρ at `point`, and take the step (23). Its length is NaN on failure."""
        from scipy.linalg import lapack, qr_update

        point, (last_point, last_residual) = self.point, self._last
        residual = np.append(self.curve.residual(point) / self.rows, 0.0)
        move = (point - last_point) / self.sizes
        mismatch = residual - last_residual - move @ self.q @ self.r
        mismatch[-1] = 0  # the last row stays the tangent
        if not np.isfinite(mismatch).all():
            return (math.nan,)
        if move @ move > 0:
            self.q, self.r = qr_update(
                self.q, self.r, move / (move @ move), mismatch, check_finite=False
            )
        solved, singular = lapack.dtrtrs(self.r, -residual, trans=1)
        self._last, self.point = (point, residual), point + self.sizes * (self.q @ solved)
        return (math.nan if singular else self.distance(self.point, point),)


class AugmentedJacobianWalk(FlowWalk):
    curve: DenseCurve
    options: AugmentedJacobian

    def __init__(self, curve: DenseCurve, options: AugmentedJacobian) -> None:
        super().__init__(curve, options)
        self._bend = self._last_bend = (0.0, 0.0)  # curvature and length of a step
        if self.status is None:
            self._factors = curve.augmented_factors()

    def attempt(self) -> bool:
        good = super().attempt()
        if good:
            self._factors, self._last_bend = self.curve.augmented_factors(), self._bend
        return good

    def advance(self) -> float | None:
        broyden = _Broyden(self.curve, self._factors, self.frame[0])
        broyden.point = predicted = self.predict()
        for (distance,) in corrections(broyden.correct, None, limit=self.options.corrections):
            if not broyden.distance(broyden.point, predicted) < self.options.farthest * self.step:
                break
            if distance < self.closeness:
                # The tangent's Jacobian also gives a true Newton step, which checks the point.
                self.curve.frame[0] = broyden.point
                distance, _, self.index, error = self.curve.correct()
                self.iterations += 1
                confirmed = distance < 10 * self.closeness and error < 1
                return self._ideal_step(broyden) if confirmed else None
        return None

    def _ideal_step(self, broyden: _Broyden) -> float:
        """(28) to (31)."""
        new = self.oriented()
        length = broyden.distance(new[0], self.frame[0]) + 1e-300
        curvature = broyden.distance(new[1], self.frame[1]) / length
        self._bend = curvature, length
        last_curvature, last_length = self._last_bend
        if last_length:
            curvature += length / (length + last_length) * (curvature - last_curvature)
        curvature = max(curvature, self.options.least_curvature)
        error = min(self.options.ideal_error, length / 2)
        return min(math.sqrt(2 * error / curvature), self.options.ideal_turn / curvature)

    def interpolate(self, beyond: Array) -> bool:
        """(32) to (36)."""
        broyden = _Broyden(self.curve, self.curve.augmented_factors(), beyond[0])
        cubic = Hermite(self.frame, beyond)
        broyden.point = first = crossing(cubic, 0, cubic.length)
        point, opposite = beyond[0], self.frame[0]
        for (distance,) in corrections(broyden.correct, None, limit=self.options.endgame_rounds):
            before, point = point, broyden.point
            if not broyden.distance(point, first) < self.options.interpolation_error * self.step:
                break
            if distance < self.options.closeness and abs(point[0] - 1) < self.options.tolerance:
                self.curve.frame[0] = point
                return True
            if (point[0] - 1) * (before[0] - 1) < 0:
                opposite = before
            broyden.point = _secant(point, before)
            if not broyden.distance(broyden.point, point) <= broyden.distance(opposite, point):
                broyden.point = _secant(point, opposite)
        return False


def _secant(point: Array, other: Array) -> Array:
    """Where the line through two points meets λ = 1."""
    with np.errstate(all="ignore"):
        return point + (other - point) * ((1 - point[0]) / (other[0] - point[0]))
