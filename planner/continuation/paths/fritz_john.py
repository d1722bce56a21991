"""The Fritz John system of min f(x, α) subject to g(x, α) ≤ 0 and h(x, α) = 0, for one active set.

    μ₀∇f + Σ μᵢ∇gᵢ = 0,     gᵢ = 0 for each active row,     μ₀² + ‖μ‖² = 1

Equalities are rows that are always active. Unlike the Kuhn-Tucker multipliers μ/μ₀, these stay
finite where the active gradients become dependent, so the curve goes on through μ₀ = 0. This is
Lundberg and Poore's formulation: equation 3.24 of the dissertation on parametric nonlinear
programming in the manual's bibliography, whose section 3.3 gives the kinds of point and the events.
Each function is divided by its size at the start, so that units do not bend the curve.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.curve import DenseCurve
from planner.continuation.expressions import numeric
from planner.continuation.options import PATHS
from planner.continuation.second_order import reduced_hessian
from planner.continuation.status import PointKind


class Derivatives(NamedTuple):
    """The scaled problem at one point. Rows come first, and the cost last."""

    values: Array
    slopes: Array  # in (α, x)
    hessian: Array  # of the Lagrangian, in x and then (α, x)


class FritzJohn:
    """The derivatives of `problem`, a CasADi function (α, x) -> (f, rows)."""

    def __init__(self, problem: ca.Function, equalities: Sequence[bool]) -> None:
        self.problem = problem
        self.size, self.equalities = problem.nnz_in(1), np.array(equalities, dtype=bool)
        symbol, d = ca.SX.sym if problem.is_a("SXFunction") else ca.MX.sym, problem.nnz_in(0)
        at, multipliers = symbol("at", d + self.size), symbol("mu", len(equalities) + 1)
        cost, rows = problem(at[:d], at[d:])
        values = ca.vertcat(rows, cost)
        hessian = ca.hessian(ca.dot(multipliers, values), at)[0][d:, :]
        # Transposed, because CasADi stores by columns.
        outputs = [ca.densify(part) for part in (values, ca.jacobian(values, at).T, hessian.T)]
        self._evaluate = numeric([at, multipliers], outputs)
        self._constant = not ca.depends_on(ca.veccat(hessian, outputs[1][:, :-1]), at)

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether it is a convex quadratic program with α in its linear terms only.

        Its minimum is then piecewise affine in α, on convex regions that join up.
        """
        if not self._constant:
            return False
        at = np.zeros(self.problem.nnz_in(0) + self.size)
        hessian = self(at, np.ones(len(self.equalities) + 1)).hessian[:, -self.size :]
        return bool(np.linalg.eigvalsh(hessian)[0] >= -1e-12 * np.abs(hessian).max())

    def __call__(self, at: Array, multipliers: Array) -> Derivatives:
        values, slopes, hessian = self._evaluate(at, multipliers)
        return Derivatives(values, slopes.reshape(-1, len(at)), hessian.reshape(-1, len(at)))


class FritzJohnCurve:
    """A point is (α, x, μ, μ₀), with μ zero off the active set. It starts at a minimum `x`."""

    def __init__(self, system: FritzJohn, value: float, x: Array, width: float) -> None:
        self.system, self.head = system, 1 + system.size
        rows = len(system.equalities)
        self.frame = np.zeros((3, self.head + rows + 1))
        self.frame[0, : self.head], self.frame[0, -1] = [value, *x], 1
        self.scales = np.ones(self.frame.shape[1])
        self.scales[: self.head] = [width, *np.full(system.size, max(1.0, math.hypot(*x)))]
        self.weights = np.ones(rows + 1)
        local = self.local(self.frame[0])
        sizes = np.linalg.norm(local.slopes * self.scales[: self.head], axis=1)
        sizes[:-1] = np.maximum(sizes[:-1], np.abs(local.values[:-1]))
        # The cost's slope in α says nothing about x, and its slope in x may be zero.
        curvature = np.linalg.norm(local.hessian * self.scales[: self.head])
        sizes[-1] = self.scales[1] * max(math.hypot(*local.slopes[-1, 1:]), curvature)
        self.weights = 1 / np.where(sizes > 0, sizes, 1)
        values, slopes, _ = self.local(self.frame[0])
        multipliers = self.frame[0, self.head :]
        multipliers[:-1] = fit_multipliers(values, slopes[:, 1:], system.equalities)
        multipliers /= np.linalg.norm(multipliers)
        self.active = system.equalities | (multipliers[:-1] > 0)

    def local(self, point: Array) -> Derivatives:
        values, slopes, hessian = self.system(point[: self.head], self.weights * point[self.head :])
        return Derivatives(self.weights * values, self.weights[:, None] * slopes, hessian)

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        kept = np.concatenate([np.ones(self.head, dtype=bool), self.active, [True]])
        self.frame[:, ~kept] = 0
        # Inactive rows are left out, so the cost of a step follows the active ones only.
        reduced = DenseCurve(lambda _: self._linearize(), self.frame[0, kept])
        reduced.scales = self.scales[kept]
        correction = reduced.correct(firmness)
        self.frame[:, kept] = reduced.frame
        return correction

    def curvatures(self, local: Derivatives) -> Array:
        """Eigenvalues of the Lagrangian's Hessian along the active rows, in rising order."""
        # The rank is fixed, so that each eigenvalue can be watched through a degenerate point.
        gradients = local.slopes[:-1, 1:][self.active]
        reduced = reduced_hessian(local.hessian[:, 1:], gradients, rank=len(gradients))
        return reduced.curvatures * self.scales[1] ** 2

    def kind(self, point: Array, curvatures: Array) -> PointKind:
        """By the signs of the multipliers and curvatures, relative to that of μ₀."""
        mu = point[self.head : -1][self.active & ~self.system.equalities]
        if (np.abs(np.append(curvatures, point[-1])) <= PATHS.signless).any():
            return PointKind.SINGULAR
        signs = np.append(mu[np.abs(mu) > PATHS.signless], curvatures) * point[-1]
        if (signs > 0).all():
            return PointKind.MINIMUM
        return PointKind.MAXIMUM if (signs < 0).all() else PointKind.SADDLE

    def residual(self) -> float:
        """The norm of the system at the curve's point."""
        return math.hypot(*self._linearize()[0])

    def _linearize(self) -> tuple[Array, Array]:
        multipliers, held = self.frame[0, self.head :], np.append(self.active, True)
        values, slopes, hessian = self.local(self.frame[0])
        gradients, count = slopes[held, 1:].T, int(held.sum())
        residual = [
            gradients @ multipliers[held],
            values[held][:-1],
            [multipliers @ multipliers - 1],
        ]
        jacobian = np.block([
            [hessian, gradients],
            [slopes[held][:-1], np.zeros((count - 1, count))],
            [np.zeros(self.head), 2 * multipliers[held]],
        ])  # fmt: skip
        return np.concatenate(residual), jacobian


def fit_multipliers(values: Array, slopes: Array, equal: NDArray[np.bool_]) -> Array:
    """The Kuhn-Tucker multipliers of a minimum, from the scaled values and slopes in x.

    Non-negative least squares keeps only independent rows.
    """
    from scipy.optimize import nnls

    multipliers = np.zeros(len(equal))
    near = np.flatnonzero(~equal & (values[:-1] > -PATHS.active))
    gradients, wanted = slopes[:-1].T, -slopes[-1]
    inverse = np.linalg.pinv(gradients[:, equal])
    across = np.eye(len(wanted)) - gradients[:, equal] @ inverse
    if len(near):
        multipliers[near] = nnls(across @ gradients[:, near], across @ wanted)[0]
    multipliers[equal] = inverse @ (wanted - gradients @ multipliers)
    return multipliers
