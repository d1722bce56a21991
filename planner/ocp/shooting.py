"""The dense form: OCP^λ stacked into NLP^λ by single shooting, as in section 4 of the paper.

The unknowns are the controls, followed by the free entries of the start. Rows are
ordered by step. This form has no use for a guess's states, and tests check the stagewise one by it.
"""

from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.complementarity import Complementarity
from planner.continuation.kuhn_tucker import KuhnTuckerCurve, KuhnTuckerMap
from planner.ocp.homotopy import Homotopy
from planner.ocp.stages import Stages


def stack(stages: Stages, steps: int) -> ca.Function:
    """NLP^λ as (λ, unknowns, parameters) -> (J, G, states).

    The parameters are the cost's weight, the start, the global ones and then each stage's.
    """
    lam, weight = ca.SX.sym("lam"), ca.SX.sym("weight")
    controls = ca.SX.sym("u", stages.control_size, steps)
    free, start = ca.SX.sym("free", len(stages.free_start)), ca.SX.sym("start", stages.state_size)
    p = stages.transition.sx_in(2)
    q = ca.SX.sym("stage_params", stages.transition.nnz_in(3), steps)
    states, terms = [ca.SX(start)], []
    states[0][list(stages.free_start), 0] = free
    for u, values in zip(ca.horzsplit(controls), ca.horzsplit(q), strict=True):
        states.append(stages.transition(states[-1], u, p, values))
        terms.append(stages.step(lam, states[-2], u, states[-1], p, values))
    terms.append(stages.end(lam, states[-1], p))
    costs, rows = (ca.vertcat(*column) for column in zip(*terms, strict=True))
    return ca.Function(
        "nlp",
        [lam, ca.vertcat(ca.vec(controls), free), ca.vertcat(weight, start, p, ca.vec(q))],
        [weight * ca.sum1(costs), rows, ca.horzcat(*states)],
    )


class DenseHomotopy(Homotopy):
    """The paper's ρ_a. It has no pulls and no metric, so `scale` sets the cost's weight alone."""

    def __init__(self, stages: Stages, complementarity: Complementarity, steps: int) -> None:
        super().__init__(stages, steps)
        stages = stages.flat
        nlp = stack(stages, steps)
        self._cost = nlp.slice("cost", [0, 1, 2], [0])
        self._states = nlp.slice("states", [0, 1, 2], [2])
        self._adjoint, self._end_slope = _adjoint(stages).mapaccum(steps), _end_slope(stages)
        self.rho = KuhnTuckerMap(
            nlp.slice("problem", [0, 1, 2], [0, 1]).expand(),
            equalities=stages.equalities * steps + stages.end_equalities,
            complementarity=complementarity,
        )
        self.states = np.zeros((steps + 1, stages.state_size))
        self.costates = np.zeros((steps, stages.state_size))
        self._point = np.zeros(1 + self.rho.size + len(self.rho.equalities))
        self._unknowns, multipliers = np.split(self._point[1:], [self.rho.size])
        self.controls = self._unknowns[: steps * stages.control_size].reshape(steps, -1)
        on_steps, self.end_multipliers = np.split(multipliers, [steps * len(stages.row_names)])
        self.multipliers = on_steps.reshape(steps, -1)
        self._cost_weight = 1.0

    @property
    def cost_weight(self) -> float:
        return self._cost_weight

    def scale(self, sizes: Array, pulls: Array, cost_weight: float) -> None:
        self._cost_weight = cost_weight

    def roll_out(self) -> None:
        self._unknowns[self.controls.size :] = self.states[0, list(self.stages.free_start)]
        self.states[:] = _values(self._states, 0, self._unknowns, self._parameters()).T

    def anchor(self, lam: float) -> KuhnTuckerCurve:
        self.roll_out()
        self._point[0] = lam
        b = np.append(self.relaxation, self.end_relaxation)
        c = np.append(self.smoothing, self.end_smoothing)
        parameters = self._parameters()
        try:
            start, a = self.rho.anchor(self._point, parameters, b, c)
        except RuntimeError:  # an integrator inside the problem fails, and so will the walk
            start, a = self._point.copy(), np.full(self.rho.function.nnz_in(1), np.nan)
        self.curve = KuhnTuckerCurve(self.rho, start, a, parameters)
        self.read()
        return self.curve

    def read(self) -> None:
        self._point[:] = self.curve.frame[0]
        self.states[:] = _values(self._states, 0, self._unknowns, self.curve.parameters).T
        x, p, weight = self.states[::-1].T, self.global_params, self._cost_weight
        mu, u, q = (part[::-1].T for part in (self.multipliers, self.controls, self.stage_params))
        last = _values(self._end_slope, weight, self.end_multipliers, x[:, 0], p)
        costates = _values(self._adjoint, last, weight, mu, x[:, 1:], u, x[:, :-1], p, q)
        self.costates[::-1] = self._point[0] * costates.T

    def cost(self) -> float:
        return float(self._cost(1, self._unknowns, self._parameters())) / self._cost_weight

    def is_minimum(self, index: float, size: float = 1.0) -> bool:
        # The Hessian's own size is no scale here, since unstable dynamics make it huge, and that
        # would hide a saddle.
        return bool((self.curve.reduced_hessian().signs(size) >= 0).all())

    def _parameters(self) -> Array:
        return np.concatenate(
            [[self._cost_weight], self.states[0], self.global_params, self.stage_params.ravel()]
        )


def _values(function: ca.Function, *arguments: Any) -> Array:
    """Its last output, which is NaN if an integrator or a solver inside it fails."""
    try:
        return function.call(arguments)[-1].full()
    except RuntimeError:
        return np.full(function.size_out(function.n_out() - 1), np.nan)


def _adjoint(stages: Stages) -> ca.Function:
    """One step back: from ∂L/∂y of the later steps, to that for this step's x, and its ν."""
    _, x, u, y, p, q = stages.step.sx_in()
    later, weight = ca.SX.sym("later", x.numel()), ca.SX.sym("weight")
    mu, (costs, rows) = ca.SX.sym("mu", len(stages.row_names)), stages.step(1, x, u, y, p, q)
    lagrangian = ca.densify(ca.sum1(ca.vertcat(0, weight * costs, mu * rows)))
    nu = later + ca.gradient(lagrangian, y)
    earlier = ca.gradient(lagrangian, x) + ca.jtimes(stages.transition(x, u, p, q), x, nu, True)
    return ca.Function("adjoint", [later, weight, mu, x, u, y, p, q], [earlier, nu])


def _end_slope(stages: Stages) -> ca.Function:
    (_, x, p), weight = stages.end.sx_in(), ca.SX.sym("weight")
    mu, (costs, rows) = ca.SX.sym("mu", len(stages.end_row_names)), stages.end(1, x, p)
    lagrangian = ca.densify(ca.sum1(ca.vertcat(0, weight * costs, mu * rows)))
    return ca.Function("end_slope", [weight, mu, x, p], [ca.gradient(lagrangian, x)])
