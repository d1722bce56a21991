"""The paper's homotopy for NLP^λ: minimise J(u) subject to G(λ, u) ≤ 0, in dense form.

    ρ_a(λ, u, μ) = [ λ(∇J + ∇Gᵀμ) + (1-λ)(u - u0) ]      s = (1-λ)b - G(λ, u)
                   [ K(μ, s, (1-λ)c)              ]      a = (u0, b, c)

Equality rows are our addition. They have K = s + (1-λ)cμ, a quadratic penalty that becomes exact
at λ = 1. The symbolic work is done once; `a` and the problem's parameters are inputs.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.complementarity import CUBIC, Complementarity
from planner.continuation.curve import DenseCurve
from planner.continuation.second_order import ReducedHessian, reduced_hessian
from planner.native.buffers import Bound


class KuhnTuckerMap:
    """ρ_a and its Jacobian, from `problem`: a CasADi function (λ, u, parameters) -> (J, G)."""

    def __init__(
        self,
        problem: ca.Function,
        *,
        equalities: Sequence[bool] = (),
        complementarity: Complementarity = CUBIC,
    ) -> None:
        self.problem, self.size, rows = problem, problem.nnz_in(1), problem.numel_out(1)
        self.equalities = np.array(equalities if len(equalities) else [False] * rows, dtype=bool)
        lam, u, parameters = problem.sx_in()
        mu, b, c, g = (ca.SX.sym(name, rows) for name in ("mu", "b", "c", "g"))
        u0 = ca.SX.sym("u0", self.size)
        cost, G = problem(lam, u, parameters)
        gradient = ca.gradient(cost + ca.dot(mu, G), u)
        stationarity = lam * gradient + (1 - lam) * (u - u0)
        slack, smoothing = (1 - lam) * b - G, (1 - lam) * c
        K = complementarity.rows(mu, slack, smoothing, self.equalities)
        slopes = ca.jacobian(G, u)
        by_lam = K.by_slack * ca.jacobian(slack, lam) - K.by_smoothing * c
        hessian = lam * ca.hessian(cost + ca.dot(mu, G), u)[0] + (1 - lam) * ca.SX.eye(self.size)
        jacobian = ca.blockcat([
            [ca.jacobian(stationarity, lam), hessian, lam * slopes.T],
            [by_lam, -ca.diag(K.by_slack) @ slopes, ca.diag(K.by_multiplier)],
        ])  # fmt: skip
        self.function = ca.Function(
            "rho",
            [ca.vertcat(lam, u, mu), ca.vertcat(u0, b, c), parameters],
            [ca.densify(value) for value in (ca.vertcat(stationarity, K.value), jacobian, slack)],
        )
        self._gradient = ca.Function("gradient", [lam, u, mu, parameters], [gradient, G])
        self.interior = complementarity.interior
        anchored = complementarity.anchor(mu, g, 1 - lam, b, c, self.equalities)
        self._anchor = ca.Function("anchor", [lam, mu, g, b, c], list(anchored))

    def anchor(self, point: Array, parameters: Array, b: Array, c: Array) -> tuple[Array, Array]:
        """A point near `point` = (λ, u, μ), and the `a` whose curve passes through it.

        Only μ changes. `b` and `c` are kept as far as the point allows. At λ = 0 with
        μ = 0 this is the paper's start, with μ0 chosen first and c solved for.
        """
        lam, u, mu = point[0], point[1 : 1 + self.size], point[1 + self.size :]
        rows = self._gradient(lam, u, mu, parameters)[1]
        mu, b, c = (value.full().ravel() for value in self._anchor(lam, mu, rows, b, c))
        gradient = self._gradient(lam, u, mu, parameters)[0].full().ravel()
        u0 = u + lam * gradient / (1 - lam) if lam else u
        return np.concatenate([[lam], u, mu]), np.concatenate([u0, b, c])


class KuhnTuckerCurve(DenseCurve):
    """The zero curve of a `KuhnTuckerMap` for one `a`, from the point `start` on it."""

    crosses = False  # beyond λ = 1 nothing keeps μ and s positive
    damped = True  # whether to heed a tracker's `damping`

    def __init__(self, rho: KuhnTuckerMap, start: Array, a: Array, parameters: Array) -> None:
        super().__init__(self._evaluate, start)
        self.rho, self.a, self.parameters = rho, a.copy(), np.array(parameters, dtype=float)
        self._at = np.zeros(len(start))
        self._bound = Bound(rho.function, [self._at, self.a, self.parameters])
        self._slack: Array = self._bound.outputs[2]

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        size, inequality = self.rho.size, ~self.rho.equalities
        residual, jacobian = self._evaluate(self.frame[0])
        jacobian[range(size), range(1, 1 + size)] += damping * self.damped
        before, slack = self._at.copy(), self._slack.copy()
        report = self._step(residual, jacobian, firmness)
        if inequality.any():
            rows = self.rho.problem(self.frame[0, 0], self.frame[0, 1 : 1 + size], self.parameters)
            b, c = self.a[size:].reshape(2, -1)
            new_slack = (1 - self.frame[0, 0]) * b - rows[1].full().ravel()
            mu, new_mu = before[1 + size :], self.frame[0, 1 + size :]
            change = (new_mu - mu) ** 2 + (new_slack - slack) ** 2
            error = change / (mu**2 + slack**2 + abs(1 - before[0]) * c + 1e-300)
            error += self.rho.interior * (np.minimum(new_mu, new_slack) < 0)
            report[3] = float(error[inequality].max())
        return report

    def reduced_hessian(self) -> ReducedHessian:
        """The Lagrangian's Hessian along the constraints that hold the curve's point."""
        point, size = self.frame[0], self.rho.size
        jacobian = self._evaluate(point)[1]
        hessian, gradients = jacobian[:size, 1 : 1 + size], jacobian[:size, 1 + size :].T
        # A constraint with a vanishing multiplier does not hold the point, active or not.
        holding = self.rho.equalities | (point[1 + size :] > 1e3 * np.abs(self._slack) + 1e-7)
        return reduced_hessian(hessian, gradients[holding])

    def _evaluate(self, point: Array) -> tuple[Array, Array]:
        self._at[:] = point
        self._bound.run()
        residual, columns, _ = self._bound.outputs
        return residual, columns.reshape(len(point), -1).T
