"""The Fritz John system of min f(x, α) subject to g(x, α) ≤ 0 and h(x, α) = 0, for one active set.

    μ₀∇f + Σ μᵢ∇gᵢ = 0,     gᵢ = 0 for each active row,     μ₀² + ‖μ‖² = 1

Equalities are rows that are always active. Unlike the Kuhn-Tucker multipliers μ/μ₀, these stay
finite where the active gradients become dependent, so the curve goes on through μ₀ = 0. This is
Lundberg and Poore's formulation, as set out in chapter 3 of the dissertation on parametric
nonlinear programming (equation 3.24). Each function is divided by its size at the start, so that
units do not bend the curve.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.curve import DenseCurve

ACTIVE = 1e-6  # scaled distance within which a constraint may be active at the start
FLAT = 1e-9  # scaled curvature that counts as none
SIGNLESS = 1e-9  # a multiplier this small counts as zero


class Local(NamedTuple):
    """The scaled problem at one point. Rows come first, and the cost last."""

    values: Array
    slopes: Array  # in (α, x)
    hessian: Array  # of the Lagrangian, in x and then (α, x)


class FritzJohn:
    """The derivatives of `problem`, a CasADi function (α, x) -> (f, rows)."""

    def __init__(self, problem: ca.Function, equalities: Sequence[bool]) -> None:
        self.size, self.equalities = problem.nnz_in(1), np.array(equalities, dtype=bool)
        symbol = ca.SX.sym if problem.is_a("SXFunction") else ca.MX.sym
        at, multipliers = symbol("at", 1 + self.size), symbol("mu", len(equalities) + 1)
        cost, rows = problem(at[0], at[1:])
        values = ca.vertcat(rows, cost)
        hessian = ca.hessian(ca.dot(multipliers, values), at)[0][1:, :]
        # Transposed, because CasADi stores by columns.
        outputs = [ca.densify(part) for part in (values, ca.jacobian(values, at).T, hessian.T)]
        self.function = ca.Function("fritz_john", [at, multipliers], outputs)

    def __call__(self, at: Array, multipliers: Array) -> Local:
        count = len(multipliers)
        local = Local(np.empty(count), np.empty((count, len(at))), np.empty((self.size, len(at))))
        given = np.array(at, dtype=float), np.array(multipliers, dtype=float)
        buffer, trigger = self.function.buffer()
        for attach, arrays in ((buffer.set_arg, given), (buffer.set_res, local)):
            for i, array in enumerate(arrays):
                attach(i, array.data)
        trigger()
        return local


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
        self.active = self._choose_active_set()

    def local(self, point: Array) -> Local:
        values, slopes, hessian = self.system(point[: self.head], self.weights * point[self.head :])
        return Local(self.weights * values, self.weights[:, None] * slopes, hessian)

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        kept = np.concatenate([np.ones(self.head, dtype=bool), self.active, [True]])
        self.frame[:, ~kept] = 0
        # Inactive rows are left out, so the cost of a step follows the active ones only.
        reduced = DenseCurve(lambda _: self._linearize(), self.frame[0, kept])
        reduced.scales = self.scales[kept]
        report = reduced.correct(firmness)
        self.frame[:, kept] = reduced.frame
        return report

    def curvatures(self, local: Local) -> Array:
        """Eigenvalues of the Lagrangian's Hessian along the active rows, in rising order."""
        directions = np.linalg.svd(local.slopes[:-1, 1:][self.active])[2]
        free = directions[self.active.sum() :] * self.scales[1]
        return np.linalg.eigvalsh(free @ local.hessian[:, 1:] @ free.T)

    def kind(self, point: Array, curvatures: Array) -> str:
        """By the signs of the multipliers and curvatures (the dissertation's section 3.3.2)."""
        pressures = point[self.head : -1][self.active & ~self.system.equalities]
        if abs(point[-1]) <= SIGNLESS or (np.abs(curvatures) <= FLAT).any():
            return "singular"
        signs = np.append(pressures[np.abs(pressures) > SIGNLESS], curvatures) * point[-1]
        return "minimum" if (signs > 0).all() else "maximum" if (signs < 0).all() else "saddle"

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

    def _choose_active_set(self) -> NDArray[np.bool_]:
        """Fit the multipliers. Non-negative least squares keeps only independent rows."""
        from scipy.optimize import nnls

        values, slopes, _ = self.local(self.frame[0])
        equal, multipliers = self.system.equalities, self.frame[0, self.head :]
        near = np.flatnonzero(~equal & (values[:-1] > -ACTIVE))
        gradients, wanted = slopes[:-1, 1:].T, -slopes[-1, 1:]
        inverse = np.linalg.pinv(gradients[:, equal])
        across = np.eye(len(wanted)) - gradients[:, equal] @ inverse
        if len(near):
            multipliers[near] = nnls(across @ gradients[:, near], across @ wanted)[0]
        multipliers[:-1][equal] = inverse @ (wanted - gradients @ multipliers[:-1])
        multipliers /= np.linalg.norm(multipliers)
        return equal | (multipliers[:-1] > 0)
