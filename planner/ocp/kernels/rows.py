"""What a step, a slot and the end have in common: a cost, rows and their multipliers."""

from typing import Any, NamedTuple

import casadi as ca

from planner.continuation.complementarity import Complementarity
from planner.continuation.expressions import reciprocal
from planner.ocp.kernels.algebra import Tape, symmetric
from planner.ocp.stages import SETTINGS

STIFFEST = 1e9  # rounding in the recursion grows with a row's stiffness, so damped steps cap it


class Settings:
    """The symbols of λ and of the scalars that steer a Newton step."""

    def __init__(self) -> None:
        self.lam, self.packed = ca.SX.sym("lam"), ca.SX.sym("settings", len(SETTINGS))
        self.firmness, self.damping, self.cost_weight, self.multiplier_metric, self.steps = (
            ca.vertsplit(self.packed)
        )

    def pull(self, variables: ca.SX, guess: ca.SX, tilt: ca.SX, weights: ca.SX) -> ca.SX:
        """The term that draws `variables` to the guess, and fades as λ rises."""
        offset = variables - guess
        return (1 - self.lam) * ca.dot(weights * offset / 2 + tilt, offset)


class Condensed(NamedTuple):
    """A Newton system with μ eliminated. Right-hand sides have two columns."""

    hessian: ca.SX
    gradient: ca.SX
    residual: ca.SX  # ‖K‖²
    recovery: Tape  # for `recovered`
    slacks: Tape  # s and (1-λ)c

    def recovered(self, moves: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The changes of μ and of s that go with `moves` of the variables."""
        jacobian, slack_rate, offset, stiffness = self.recovery.matrices
        slack_moves = slack_rate - jacobian @ moves
        return offset - ca.diag(stiffness) @ slack_moves, slack_moves


class Rows:
    """`terms` are the costs and the rows g, as expressions in `variables`."""

    def __init__(
        self,
        settings: Settings,
        complementarity: Complementarity,
        variables: ca.SX,
        terms: Any,
        equalities: tuple[bool, ...],
    ) -> None:
        self.settings, self.complementarity = settings, complementarity
        self.variables, self.equalities = variables, equalities
        costs, self.values = terms
        self.mu, self.b, self.c = (ca.SX.sym(name, len(equalities)) for name in ("mu", "b", "c"))
        cost = settings.cost_weight * ca.sum1(costs)
        self.lagrangian = settings.lam * (cost + ca.dot(self.mu, self.values))

    def condense(self, more: Any = 0) -> Condensed:
        """Eliminate μ, in which K is diagonal. `more` is added to the Lagrangian."""
        lam, mu = self.settings.lam, self.mu
        slack, smoothing = (1 - lam) * self.b - self.values, (1 - lam) * self.c
        K = self.complementarity.rows(mu, slack, smoothing, self.equalities)
        compliance = reciprocal(K.by_multiplier + ca.fmin(self.settings.damping, 1 / STIFFEST))
        stiffness = K.by_slack * compliance
        offset = ca.horzcat(-K.value * compliance, K.by_smoothing * self.c * compliance)
        slack_rate = ca.horzcat(ca.SX(*mu.shape), ca.jacobian(slack, lam))
        jacobian = ca.jacobian(self.values, self.variables)
        hessian, gradient = ca.hessian(self.lagrangian + more, self.variables)
        gradient = ca.horzcat(gradient, ca.jacobian(gradient, lam))
        return Condensed(
            symmetric(hessian + jacobian.T @ (ca.diag(lam * stiffness) @ jacobian)),
            gradient + jacobian.T @ (lam * (offset - ca.diag(stiffness) @ slack_rate)),
            ca.sumsqr(K.value),
            Tape(jacobian, slack_rate, offset, stiffness),
            Tape(slack, smoothing),
        )

    def anchor(self, more: Any = 0) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The μ and the (b, c) that put the rows on K = 0, and the Lagrangian's gradient there.

        The symbols `mu`, `b` and `c` stand for the values that are asked for.
        """
        gap = 1 - self.settings.lam
        mu, b, c = self.complementarity.anchor(
            self.mu, self.values, gap, self.b, self.c, self.equalities
        )
        gradient = ca.gradient(self.lagrangian + more, self.variables)
        return mu, ca.vertcat(b, c), ca.substitute(gradient, self.mu, mu)
