"""The augmented Jacobian tracker of Watson's survey, equations (20) to (36).

The corrector stays in the hyperplane normal to the last tangent, and updates the QR factors of
the augmented Jacobian by Broyden's formula in O(n²). One Jacobian a step suffices, for the new
tangent. The step follows the curvature, as Rheinboldt proposed.
"""

import math
from dataclasses import dataclass

import numpy as np

from planner.checks import Array, InputError
from planner.continuation.curve import Curve, DenseCurve
from planner.continuation.flow import INTERPOLATION_ERROR, FlowOptions, FlowWalk, Hermite, crossing
from planner.continuation.tracking import Walk

CORRECTIONS, ENDGAME_ROUNDS = 12, 20
IDEAL_ERROR = 0.02  # δ of (31)
IDEAL_TURN = 0.4  # radians a step; (31) alone would leap over a tight bend
LEAST_CURVATURE = 0.01  # ξ_min
FARTHEST = 0.3  # a correction longer than this many steps may have found another branch


@dataclass(frozen=True, kw_only=True)
class AugmentedJacobian(FlowOptions):
    """Quasi-Newton correction, for a dense Jacobian that is dear to evaluate."""

    def begin(self, curve: Curve) -> Walk:
        if not isinstance(curve, DenseCurve):
            raise InputError(
                "tracker: AugmentedJacobian updates the QR factors of a dense Jacobian, and this "
                "curve has none; choose NormalFlow, or the dense form of the problem"
            )
        return _Walk(curve, self)


class _Broyden:
    """The matrix M of (27), as QR factors of its transpose, and the last point it has seen."""

    def __init__(self, curve: DenseCurve, factors: tuple[Array, ...], point: Array) -> None:
        self.q, self.r, self.rows, self.sizes = factors
        self.curve, self.point = curve, point
        self.residual = np.zeros(len(point))  # it starts on the curve

    def distance(self, first: Array, second: Array) -> float:
        return float(np.linalg.norm((first - second) / self.sizes))

    def correct(self, point: Array) -> Array:
        """Learn from ρ at `point`, and take the step (23) from there. NaN on failure."""
        from scipy.linalg import lapack, qr_update

        residual = np.append(self.curve.residual(point) / self.rows, 0.0)
        move = (point - self.point) / self.sizes
        surprise = residual - self.residual - move @ self.q @ self.r
        surprise[-1] = 0  # the last row stays the tangent
        if not np.isfinite(surprise).all():
            return point * math.nan
        if move @ move > 0:
            self.q, self.r = qr_update(
                self.q, self.r, move / (move @ move), surprise, check_finite=False
            )
        self.point, self.residual = point, residual
        solved, singular = lapack.dtrtrs(self.r, -residual, trans=1)
        return point * math.nan if singular else point + self.sizes * (self.q @ solved)


class _Walk(FlowWalk):
    curve: DenseCurve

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
        point = predicted = self.predict()
        close = min(self.options.closeness, self.step / 100)
        for _ in range(CORRECTIONS):
            before, point = point, broyden.correct(point)
            if not broyden.distance(point, predicted) < FARTHEST * self.step:
                break
            if broyden.distance(point, before) < close:
                # The tangent's Jacobian also gives a true Newton step, which checks the point.
                self.curve.frame[0] = point
                distance, _, self.index, strain = self.curve.correct()
                self.iterations += 1
                return self._ideal_step(broyden) if distance < 10 * close and strain < 1 else None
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
        curvature = max(curvature, LEAST_CURVATURE)
        return min(math.sqrt(2 * min(IDEAL_ERROR, length / 2) / curvature), IDEAL_TURN / curvature)

    def interpolate(self, beyond: Array) -> bool:
        """(32) to (36)."""
        broyden = _Broyden(self.curve, self.curve.augmented_factors(), beyond[0])
        cubic = Hermite(self.frame, beyond)
        predicted = first = crossing(cubic, 0, cubic.length)
        point, opposite = beyond[0], self.frame[0]
        for _ in range(ENDGAME_ROUNDS):
            before, point = point, broyden.correct(predicted)
            if not broyden.distance(point, first) < INTERPOLATION_ERROR * self.step:
                break
            settled = broyden.distance(point, predicted) < self.options.closeness
            if settled and abs(point[0] - 1) < self.options.tolerance:
                self.curve.frame[0] = point
                return True
            if (point[0] - 1) * (before[0] - 1) < 0:
                opposite = before
            predicted = _secant(point, before)
            if not broyden.distance(predicted, point) <= broyden.distance(opposite, point):
                predicted = _secant(point, opposite)
        return False


def _secant(point: Array, other: Array) -> Array:
    """Where the line through two points meets λ = 1."""
    with np.errstate(all="ignore"):
        return point + (other - point) * ((1 - point[0]) / (other[0] - point[0]))
