"""A user's nonlinear program, and its scaled form.

The homotopies weigh ∇J against u - u0 and μ against s, so they need all of these near 1. The
unknowns are moved to an origin and divided by typical sizes; the cost and each constraint are
then divided by how much they vary within a unit of the origin. All these numbers are parameters,
so scaling afresh rebuilds nothing.
"""

from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation import expressions
from planner.continuation.quasidefinite import Matrix, entries, row_maxima

Mask: TypeAlias = NDArray[np.bool_]


class Expansion(NamedTuple):
    """The program near one point. The Hessian is the Lagrangian's."""

    cost: float
    gradient: Array
    rows: Array
    jacobian: Matrix
    hessian: Matrix

    @property
    def finite(self) -> bool:
        parts = self.cost, self.gradient, self.rows, entries(self.jacobian), entries(self.hessian)
        return all(np.isfinite(part).all() for part in parts)


class Scaling(NamedTuple):
    """x = origin + sizes·u, and the factors on the cost and on each row."""

    origin: Array
    sizes: Array
    cost: float
    rows: Array

    @property
    def parameters(self) -> Array:
        return np.hstack(self)

    def unscale(self, point: Array) -> tuple[Array, Array]:
        """The user's x and multipliers at a curve's point (λ, u, μ)."""
        u, mu = np.split(point[1:], [len(self.origin)])
        return self.origin + self.sizes * u, mu * self.rows / self.cost


class Program:
    """Minimise `cost` subject to rows: first the inequalities ≤ 0, then the equalities."""

    sparse = False  # whether the matrices of `expand` are

    def __init__(self, x: Any, cost: Any, inequalities: Any, equalities: Any) -> None:
        x = expressions.symbols("x", x)
        cost, g, h = expressions.program_terms(cost, inequalities, equalities, x)
        self.size, self.inequalities = x.numel(), g.numel()
        self.equal = np.arange(g.numel() + h.numel()) >= g.numel()
        self._differentiate(x, cost, ca.vertcat(g, h))

    def _differentiate(self, x: Any, cost: Any, rows: Any) -> None:
        terms = _scalar_form(x, [cost, rows])
        lam, weight = ca.SX.sym("lam"), ca.SX.sym("weight")
        u, origin, sizes = (ca.SX.sym(name, self.size) for name in ("u", "origin", "sizes"))
        mu, weights = (ca.SX.sym(name, len(self.equal)) for name in ("mu", "weights"))
        f, rows = terms(origin + sizes * u)
        self.scaled = ca.Function(
            "scaled",
            [lam, u, ca.vertcat(origin, sizes, weight, weights)],
            [weight * f, weights * rows],
        )
        f, rows = terms(u)
        hessian = ca.hessian(f + ca.dot(mu, rows), u)[0]
        parts = [f, ca.gradient(f, u), rows, ca.jacobian(rows, u).T, hessian]
        self._values = expressions.numeric([u], [ca.densify(f), ca.densify(rows)])
        self._expansion = expressions.numeric([u, mu], [ca.densify(part) for part in parts])

    def values(self, x: Array) -> tuple[float, Array]:
        cost, rows = self._values(x)
        return cost.item(), rows

    def slope(self, x: Array, multipliers: Array) -> tuple[float, Array, Array]:
        """The cost, the rows and the Lagrangian's gradient."""
        near = self.expand(x)
        return near.cost, near.rows, near.gradient + multipliers @ near.jacobian

    def jacobian(self, x: Array) -> Matrix:
        return self.expand(x).jacobian

    def expand(self, x: Array, multipliers: Array | float = 0.0) -> Expansion:
        cost, gradient, rows, *matrices = self._expansion(x, multipliers)
        jacobian, hessian = (matrix.reshape(-1, self.size) for matrix in matrices)
        return Expansion(cost.item(), gradient, rows, jacobian, hessian)

    def scaling(self, origin: Array, sizes: Array) -> Scaling:
        near = self.expand(origin)
        # Curvature stands in for the slope near a stationary point, and the value for a row's.
        bend = np.abs(near.hessian * sizes * sizes[:, None]).max()
        cost = max(np.abs(near.gradient * sizes).max(), 0.1 * bend)
        rows = np.maximum(np.abs(near.jacobian * sizes).max(axis=1), np.abs(near.rows))
        return Scaling(origin, sizes, 1 / (cost or 1.0), 1 / np.where(rows > 0, rows, 1.0))

    def name(self, row: int | np.integer) -> str:
        if row < self.inequalities:
            return f"inequalities[{row}]"
        return f"equalities[{row - self.inequalities}]"

    def not_finite(self, x: Array) -> str:
        """Say what is NaN or infinite at `x`."""
        near = self.expand(x)
        if not np.isfinite(near.cost):
            return "the cost"
        for row in np.flatnonzero(~np.isfinite(near.rows)):
            return self.name(row)
        if not np.isfinite(near.gradient).all():
            return "the gradient of the cost"
        for row in np.flatnonzero(~np.isfinite(row_maxima(near.jacobian))):
            return f"the gradient of {self.name(row)}"
        return "a second derivative"


def _scalar_form(x: Any, outputs: list[Any]) -> ca.Function:
    """A function that SX symbols can call: expanded if possible, else as an opaque call."""
    try:
        return ca.Function("terms", [x], outputs).expand()
    except RuntimeError:  # such as a linear solve in MX
        return ca.Function("terms", [x], outputs, {"never_inline": True})
