"""Combine the two directions of a Newton step, move the point, and judge the linear model."""

import casadi as ca

from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import Tape, column, parallel, serial
from planner.ocp.kernels.rows import Condensed, Rows, Settings
from planner.ocp.stages import SUMMARY

# What counts as a linearisation error of 1: how far below zero a pair (μ, s) goes, against its
# size, and how far one stage moves.
CROSSING, LOCAL_MOVE = 0.5, 0.33


class Directions:
    """Both directions, for some multipliers and the unknowns that are stored with them.

    `moves` are those of the rows' variables, and `own_moves` those of the unknowns. `metric` weighs
    the unknowns in arc length, and is an expression in the `uniform` symbols.
    """

    def __init__(
        self,
        rows: Rows,
        system: Condensed,
        moves: ca.SX,
        own_moves: ca.SX,
        metric: ca.SX,
        uniform: list[ca.SX],
    ) -> None:
        self._rows, self._system, self._metric, self._uniform = rows, system, metric, uniform
        mu_moves, slack_moves = system.recovered(moves)
        # Multipliers count relatively once they are large.
        mu_metric = rows.settings.multiplier_metric / (rows.mu**2 + 1)
        both = ca.vertcat(mu_moves, own_moves)
        products = both.T @ (ca.diag(ca.vertcat(mu_metric, metric)) @ both)
        self.products = column(products[0, 0], products[0, 1], products[1, 1])
        self.tape = Tape(both, slack_moves, mu_metric)

    def update(self, name: str) -> StageFunction:
        """μ and the unknowns in each row of the frame, and the running errors of the stage."""
        rows, count = self._rows, self._rows.mu.numel()
        (both, slack_moves, mu_metric), slacks = self.tape.matrices, self._system.slacks
        mix, errors = ca.SX.sym("mix", 2), ca.SX.sym("errors", 2)
        unknowns = ca.SX.sym("unknowns", both.size1() - count)
        move, tangent = both[:, 0] + mix[0] * both[:, 1], mix[1] * both[:, 1]
        metric = ca.vertcat(mu_metric, self._metric)

        slack, smoothing = slacks.matrices
        new_slack = slack + slack_moves[:, 0] + mix[0] * slack_moves[:, 1]
        lowest = ca.fmin(rows.mu + move[:count, 0], new_slack)
        crossing = (ca.fmin(lowest, 0) / CROSSING) ** 2 / (rows.mu**2 + slack**2 + smoothing)
        if rows.complementarity.interior:
            crossing += lowest < 0
        inequalities = [i for i, equal in enumerate(rows.equalities) if not equal]
        worst = ca.mmax(column(errors[0], *(crossing[i] for i in inequalities)))
        frame = ca.vertcat(rows.mu, unknowns) + move, tangent, metric * tangent
        return parallel(
            name,
            [mix, *self._uniform],
            [rows.mu, unknowns, slacks.read, self.tape.read, errors],
            [
                *(part for row in frame for part in (row[:count, 0], row[count:, 0])),
                column(worst, errors[1] + ca.dot(metric, move**2)),
            ],
        )


def projection(settings: Settings, size: int) -> list[StageFunction]:
    """Sum over the stages, find the shortest step, move λ and x_0, and take the worst error."""
    total, term = ca.SX.sym("total", 3), ca.SX.sym("term", 3)
    x, dx, counts = ca.SX.sym("x", size), ca.SX.sym("dx", size, 2), ca.SX.sym("counts", 2)
    (negative, residual), (pp, pt, tt) = ca.vertsplit(counts), ca.vertsplit(total)
    tt += 1
    dlam = -pt / (tt + settings.firmness)
    scale = (1 - 2 * ca.fmod(negative, 2)) / ca.sqrt(tt)
    distance = ca.sqrt(ca.fabs(pp + dlam * (2 * pt + dlam * tt)))
    project = serial(
        "project",
        [settings.packed, settings.lam, x, dx, counts, total],
        [
            column(dlam, scale),
            column(settings.lam + dlam, scale, scale),
            x + dx[:, 0] + dlam * dx[:, 1],
            scale * dx[:, 1],
            column(distance, ca.sqrt(residual), negative, 0),
        ],
    )
    # The linear model fails where a step carries μ or s well below zero, and where one stage moves
    # far, which the mean over all stages hides.
    summary, errors = ca.SX.sym("summary", len(SUMMARY)), ca.SX.sym("errors", 2)
    worst = ca.mmax(column(summary[-1], errors[0], errors[1] * (settings.steps / LOCAL_MOVE**2)))
    return [
        serial("add", [total, term], [total + term]),
        project,
        serial("judge", [summary, errors, settings.packed], [column(summary[:-1], worst)]),
    ]
