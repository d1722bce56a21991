"""Recursions that measure a path: for its scales, and for the test of a solution.

They share no code with the Newton step. Each carries its findings from step to step, and takes in
the end's terms on the last. Variables are in the order (states, controls).
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import column, serial
from planner.ocp.stages import STEPS, Stages

_WAVY = (ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_TANH, ca.OP_EXP)
_SIMPLE = 16  # nodes in an argument; longer ones come from an integrator's inner stages


def measure_functions(stages: Stages) -> list[StageFunction]:
    step = _Step(stages)
    return [*step.extent(), step.limits(), step.response(), step.variation(), step.stationarity()]


class _Step:
    def __init__(self, stages: Stages) -> None:
        self.stages, self.n = stages, stages.state_size
        _, x, u, y, p, q = stages.step.sx_in()
        self.x, self.u, self.y, self.p, self.q = self.given = x, u, y, p, q
        self.variables, self.count = ca.vertcat(x, u, y), x.numel() + u.numel()
        self.is_last, self.f = q[0] == p[STEPS] - 1, stages.transition(x, u, p, q)
        costs, self.rows = stages.step(1, x, u, y, p, q)
        end_costs, self.end_rows = stages.end(1, y, p)
        self.cost, self.end_cost = (ca.densify(ca.sum1(column(0, c))) for c in (costs, end_costs))
        self.sizes = ca.SX.sym("sizes", self.count)

    def extent(self) -> list[StageFunction]:
        """The greatest of v and of -v; then the range of each fixed state and the magnitude of the
        other variables, with a floor and without.
        """
        found, least = ca.SX.sym("found", self.count, 2), ca.SX.sym("least", self.count)
        x, u, y = self.x, self.u, self.y
        reached = ca.fmax(found, ca.horzcat(column(ca.fmax(x, y), u), -column(ca.fmin(x, y), u)))
        spans = column(ca.sum2(found[: self.n, :]), ca.fmax(*ca.horzsplit(found[self.n :, :])))
        for i in self.stages.free_start:
            spans[i] = (
                1 if i in self.stages.log_durations else ca.fmax(spans[i], ca.mmax(found[i, :]))
            )
        sizes = serial("sizes", [found, least], [ca.fmax(spans, least), spans])
        return [self._recursion("extent", [found], [reached]), sizes]

    def limits(self) -> StageFunction:
        """For each variable: the loosest upper and negated lower bound, the steepest slope of an
        angle or an exponent, the cost's slope and curvature, and the bounds at the end.
        """
        found, stages = ca.SX.sym("found", self.count, 7), self.stages
        own = len(stages.row_names) - stages.added.rows
        bounds = self._bounds(self.rows[:own, 0], stages.equalities)
        waves = ca.SX.zeros(self.count)
        for node in (
            ca.Function("all", self.given, [self.f, self.cost]).instructions_sx().nonzeros()
        ):
            entry = ca.SX(node)
            if any(map(entry.is_op, _WAVY)) and ca.n_nodes(entry.dep(0)) <= _SIMPLE:
                slopes = ca.gradient(entry.dep(0), self.variables)
                waves = ca.fmax(waves, self._merged(ca.fabs(slopes)))
        cost = self._derivatives(self.cost) + self._at_end(self._derivatives(self.end_cost))
        own = len(stages.end_row_names) - stages.added.end_rows
        parts = [
            ca.fmax(found[:, :3], ca.horzcat(bounds, waves)),
            found[:, 3:5] + _finite(self._merged(cost)),
            self._bounds(self.end_rows[:own, 0], stages.end_equalities),
        ]
        return self._recursion("limits", [found], parts)

    def response(self) -> StageFunction:
        """How the states move under a push on the controls: now, at most, and the sum of the
        defects. `pattern` says whether the step goes on from the last, and each push's sign.
        """
        found, push = ca.SX.sym("found", self.n, 3), ca.SX.sym("push", self.u.numel())
        pattern = ca.SX.sym("pattern", 1 + push.numel())
        pushed = self.x + ca.if_else(pattern[0], found[:, 0], 0), self.u + pattern[1:] * push
        move = self.stages.transition(*pushed, self.p, self.q) - self.f
        parts = [
            move,
            ca.fmax(found[:, 1], _finite(ca.fabs(move))),
            found[:, 2] + _finite(ca.fabs(self.f - self.y)),
        ]
        return self._recursion("response", [found, push, pattern], parts)

    def variation(self) -> StageFunction:
        """The cost, and its first- and second-order change when the variables move by their sizes;
        its first-order change over their `spans`; the worst violation against its row's change;
        and each row's change and violation on the step where it is tightest.
        """
        stages, count = self.stages, self.rows.numel()
        totals, worst = ca.SX.sym("totals", 4), ca.SX.sym("worst")
        spans = ca.SX.sym("spans", self.count)
        found = ca.SX.sym("found", count + self.end_rows.numel(), 2)
        rows = []
        kinds = stages.equalities + stages.end_equalities
        for i, row in enumerate(ca.vertsplit(column(self.rows, self.end_rows))):
            pair = ca.horzcat(ca.sum1(self._changes(row)), ca.fabs(row) if kinds[i] else row)
            rows.append(pair if i < count else self._at_end(pair))
        seen = ca.densify(ca.vertcat(ca.SX(0, 2), *rows))
        on_step, at_end = (
            column(cost, changes, ca.substitute(changes[0], self.sizes, spans))
            for cost, changes in ((c, self._changes(c)) for c in (self.cost, self.end_cost))
        )
        is_tighter = ca.logic_or(found[:, 0] == 0, seen[:, 1] > found[:, 1]) * (
            _finite(seen[:, 0]) > 0
        )
        excess = ca.if_else(seen[:, 1] <= 0, 0, seen[:, 1] / seen[:, 0])
        parts = [
            totals + on_step + self._at_end(at_end),
            ca.mmax(column(worst, excess)),
            *(ca.if_else(is_tighter, seen[:, i], found[:, i]) for i in range(2)),
        ]
        return self._recursion(
            "variation", [column(totals, worst, found), self.sizes, spans], parts
        )

    def stationarity(self) -> StageFunction:
        """What moving each unknown by its size could take off the Lagrangian, to first order; the
        constraints' terms in it, without and with their signs; and the worst defect.
        """
        stages, n, weights = self.stages, self.n, ca.SX.sym("weights", 2)
        weight, lam = ca.vertsplit(weights)  # the costates carry a factor λ that the rest lack
        totals, worst, pending = ca.SX.sym("totals", 3), ca.SX.sym("worst"), ca.SX.sym("pending", n)
        mu, end_mu = (ca.SX.sym("mu", rows.numel()) for rows in (self.rows, self.end_rows))
        nu, defect = ca.SX.sym("nu", n), self.f - self.y
        terms = column(_signed(mu, stages.equalities) * self.rows, nu / lam * defect)
        end_terms = column(0, _signed(end_mu, stages.end_equalities) * self.end_rows)
        slopes = ca.gradient(weight * self.cost + ca.sum1(terms), self.variables)
        last = slopes[-n:] + ca.gradient(weight * self.end_cost + ca.sum1(end_terms), self.y)
        moves = column(*(1 if i in stages.free_start else self.q[0] > 0 for i in range(n)))
        residual = column(
            ca.if_else(moves, ca.fabs(pending + slopes[:n]), 0) + self._at_end(ca.fabs(last)),
            ca.fabs(slopes[n:-n]),
        )
        terms = column(terms, self._at_end(end_terms))
        parts = [
            totals + column(ca.dot(residual, self.sizes), ca.norm_1(terms), ca.sum1(terms)),
            ca.mmax(column(worst, ca.fabs(defect) / self.sizes[:n])),
            slopes[-n:],
        ]
        inputs = [column(totals, worst, pending), self.sizes, weights, nu, mu, end_mu]
        return self._recursion("stationarity", inputs, parts)

    def _recursion(self, name: str, inputs: Sequence[ca.SX], parts: Sequence[Any]) -> StageFunction:
        return serial(name, [*inputs, *self.given], [column(*parts)])

    def _at_end(self, value: ca.SX) -> ca.SX:
        return ca.if_else(self.is_last, value, ca.SX(*value.shape))

    def _merged(self, values: ca.SX) -> ca.SX:
        """Add the rows for y to those for x."""
        states = values[: self.n, :] + values[self.count :, :]
        return ca.vertcat(states, values[self.n : self.count, :])

    def _derivatives(self, term: ca.SX) -> ca.SX:
        """The first and second in each variable alone, as two columns."""
        hessian, gradient = ca.hessian(ca.densify(term), self.variables)
        return ca.horzcat(ca.sparsify(gradient), ca.diag(hessian))

    def _changes(self, term: ca.SX) -> ca.SX:
        slopes, bends = ca.horzsplit(self._merged(ca.fabs(self._derivatives(term))))
        return column(ca.dot(slopes, self.sizes), ca.dot(bends, self.sizes**2) / 2)

    def _bounds(self, rows: ca.SX, equalities: Sequence[bool]) -> ca.SX:
        """Where the parabola of a row on one state, or on controls alone, crosses zero."""
        bounds, values = ca.SX(np.full((self.count, 2), np.inf)), self.variables
        for row, equality in zip(ca.vertsplit(rows), equalities, strict=False):
            used = np.flatnonzero(ca.which_depends(row, values, 1, False)).tolist()
            if len(used) > 1 and (equality or not self.n <= used[0] <= used[-1] < self.count):
                continue
            derivatives = self._derivatives(row)
            for i in used:
                slope, bend = derivatives[i, 0], derivatives[i, 1]
                for side, sign in enumerate((1, -1)):
                    binds = slope != 0 if equality else sign * slope > 0
                    straight = ca.if_else(binds, -row / (sign * slope), np.inf)
                    curved = (ca.sqrt(slope**2 - 2 * row * bend) - sign * slope) / bend
                    reach = ca.if_else(bend == 0, straight, ca.if_else(bend > 0, curved, np.inf))
                    at = i % self.count, side
                    bounds[at] = ca.fmin(bounds[at], sign * values[i] + reach)
        return bounds


def _finite(values: ca.SX) -> ca.SX:
    return ca.if_else(ca.fabs(values) < np.inf, values, 0)


def _signed(multipliers: ca.SX, equalities: Sequence[bool]) -> ca.SX:
    pairs = zip(ca.vertsplit(multipliers), equalities, strict=True)
    return column(*(mu if equality else ca.fmax(mu, 0) for mu, equality in pairs))
