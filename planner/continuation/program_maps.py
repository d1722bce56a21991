"""Three homotopies from u = 0 to a Kuhn-Tucker point of a scaled program.

Each has the unknowns (λ, u, μ), with one μ for every row. `b` relaxes the rows at λ = 0, and `c`
smooths their complementarity; both are positive and random.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.complementarity import CUBIC, FISCHER_BURMEISTER
from planner.continuation.curve import DenseCurve, MatrixCurve
from planner.continuation.expressions import numeric
from planner.continuation.kuhn_tucker import KuhnTuckerCurve, KuhnTuckerMap
from planner.continuation.program import Program


class ProgramMap(Protocol):
    def __init__(self, program: Program) -> None: ...

    def curves(self, parameters: Array, b: Array, c: Array) -> Iterator[MatrixCurve]:
        """The curves to follow in turn. Each must reach its end before the next is asked for."""
        ...


class Esterhuizen:
    """The planner's own map; see `kuhn_tucker`."""

    def __init__(self, program: Program) -> None:
        self.rho = KuhnTuckerMap(
            program.scaled, equalities=program.equal.tolist(), complementarity=FISCHER_BURMEISTER
        )

    def curves(self, parameters: Array, b: Array, c: Array) -> Iterator[MatrixCurve]:
        start, a = self.rho.anchor(np.zeros(1 + self.rho.size + len(b)), parameters, b, c)
        curve = KuhnTuckerCurve(self.rho, start, a, parameters)
        # Damped steps fall behind in a curved valley like Rosenbrock's, and the final refinement
        # copes with flat ones.
        curve.damped = False
        yield curve


class Watson:
    """λF(z) + (1-λ)(z - a) on the Kuhn-Tucker system F: the survey's (65) and (66).

    The equalities enter as -h. With the printed +h even a convex quadratic program has a λ < 1 at
    which the Jacobian is singular and the curve leaves for infinity.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        lam, u, mu, parameters, gradient, rows = _symbols(program)
        a = ca.SX.sym("a", mu.numel())
        K = CUBIC.rows(mu, -rows, ca.SX.zeros(mu.shape), program.equal).value
        rho = lam * ca.vertcat(gradient, K) + (1 - lam) * ca.vertcat(u, mu - a)
        self.rho = _Family(ca.vertcat(lam, u, mu), ca.vertcat(parameters, a), rho)

    def curves(self, parameters: Array, b: Array, c: Array) -> Iterator[MatrixCurve]:
        a = np.where(self.program.equal, 0.0, b)
        start = np.concatenate([np.zeros(1 + self.program.size), a])
        yield self.rho.curve(start, np.append(parameters, a))


class ExpandedLagrangian:
    """Poore's penalty and barrier path, the survey's (40), with r = (1-λ)c.

    Its first step minimises the penalty function at r = c, here by a homotopy from u = 0 as well.
    The barrier needs a strictly feasible start, so the inequalities are relaxed by (1-λ)b. The
    rows μ·s = r are written in Fischer-Burmeister's form, which has no negative branch.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        lam, u, mu, parameters, gradient, rows = _symbols(program)
        b, c = (ca.SX.sym(name, mu.numel()) for name in "bc")
        second = ca.SX.sym("second")  # 0 in the first step and 1 in the second
        weight, gap = second + (1 - second) * lam, 1 - second * lam
        K = FISCHER_BURMEISTER.rows(mu, gap * b - rows, gap * c, program.equal).value
        rho = ca.vertcat(weight * gradient + (1 - weight) * u, K)
        self.rho = _Family(ca.vertcat(lam, u, mu), ca.vertcat(parameters, b, c, second), rho)

    def curves(self, parameters: Array, b: Array, c: Array) -> Iterator[MatrixCurve]:
        origin, equal = np.zeros(self.program.size), self.program.equal
        rows = self.program.scaled(0, origin, parameters)[1].full().ravel()
        b = np.where(equal, 0.0, b + np.maximum(rows, 0))
        mu = np.where(equal, rows / c, c / (b - rows))
        first = self.rho.curve(np.hstack([0, origin, mu]), np.hstack([parameters, b, c, 0]))
        yield first
        start = np.append(0.0, first.frame[0, 1:])
        path = self.rho.curve(start, np.hstack([parameters, b, c, 1]))
        path.reanchor(start)  # the term in ∇P of (40)
        path.crosses = False
        yield path


MAPS: dict[str, type[ProgramMap]] = {
    "esterhuizen": Esterhuizen,
    "watson": Watson,
    "expanded-lagrangian": ExpandedLagrangian,
}


def _symbols(program: Program) -> tuple[Any, ...]:
    """λ, u, μ, the parameters, the Lagrangian's gradient and the rows."""
    lam, u, parameters = program.scaled.sx_in()
    cost, rows = program.scaled(lam, u, parameters)
    mu = ca.SX.sym("mu", rows.numel())
    return lam, u, mu, parameters, ca.gradient(cost + ca.dot(mu, rows), u), rows


class _Family:
    """A symbolic ρ, with one curve for each value of its parameters."""

    def __init__(self, point: Any, parameters: Any, rho: Any) -> None:
        outputs = [ca.densify(rho), ca.densify(ca.jacobian(rho, point).T)]
        self.function = numeric([point, parameters], outputs)

    def curve(self, start: Array, parameters: Array) -> MatrixCurve:
        def evaluate(point: Array) -> tuple[Array, Array]:
            residual, jacobian = self.function(point, parameters)
            return residual, jacobian.reshape(-1, len(point))

        return DenseCurve(evaluate, start)
