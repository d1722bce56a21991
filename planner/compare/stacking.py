"""The λ = 1 problem as a sparse multiple-shooting NLP, in the form that suits each peer.

The unknowns are x_0, u_0, x_1, ..., x_N. A row that is affine in one unknown becomes a bound.
IPOPT takes the other rows as they are. Fatrop needs each row to lie in one stage: a row on the
next state alone moves to the next stage, and elsewhere the transition stands in for that state.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.ocp.stages import Stages

Indices: TypeAlias = NDArray[np.intp]


class Block(NamedTuple):
    """A step or the end: its unknowns, its parameters, and what is asked of them."""

    unknowns: ca.SX
    common: ca.SX  # the cost's weight, then `global_params`
    stage_params: ca.SX
    cost: ca.SX
    rows: ca.SX
    kept: list[int]  # which of the problem's rows these are; a step's defects come before them
    bounds: ca.SX  # lower and upper, for each unknown


class Blocks:
    """The expressions of one step and of the end. `staged` asks for Fatrop's form."""

    def __init__(self, stages: Stages, *, staged: bool) -> None:
        self.stages, self.staged = stages, staged
        x, u, global_params, stage_params = stages.transition.sx_in()
        first, y = ca.vertcat(x, u), ca.SX.sym("y", x.numel())
        common = ca.vertcat(ca.SX.sym("weight"), global_params)
        reached = stages.transition(x, u, global_params, stage_params)

        def in_stage(terms: ca.SX) -> ca.SX:
            return _column([
                ca.substitute(term, y, reached) if staged and ca.depends_on(term, first) else term
                for term in ca.vertsplit(terms)
            ])  # fmt: skip

        costs, rows = stages.step(1, x, u, y, global_params, stage_params)
        step = _block(
            ca.vertcat(first, y), common, stage_params, in_stage(costs), rows, stages.equalities
        )
        self.arrivals = [not ca.depends_on(row, first) for row in ca.vertsplit(step.rows)]
        self.step = step._replace(rows=ca.vertcat(y - reached, in_stage(step.rows)))
        costs, rows = stages.end(1, y, global_params)
        self.end = _block(y, common, ca.SX(0, 1), costs, rows, stages.end_equalities)


class Stacked:
    """The NLP on `steps` steps.

    Its parameters are one for the compiled code's use, the cost's weight, the global ones and
    then each stage's. `rows` and `columns` say where each step's rows and unknowns stand.
    """

    def __init__(self, pieces: Blocks, steps: int) -> None:
        self.pieces, self.steps = pieces, steps
        n, m = pieces.stages.state_size, pieces.stages.control_size
        self.stride, self.size = n + m, steps * (n + m) + n
        self.columns = self.stride * np.arange(steps)[:, None] + np.arange(2 * n + m)
        self._order_rows()
        self.parts = (self.rows, self.columns), (self.end_rows, self.columns[-1:, n + m :])
        common, stage_params = pieces.step.common.numel(), pieces.step.stage_params.numel()
        self.parameter_size = 1 + common + steps * stage_params
        self._p = ca.MX.sym("p", self.parameter_size)
        _, self._common, owns = ca.vertsplit(self._p, [0, 1, 1 + common, self.parameter_size])
        self._own = ca.reshape(owns, stage_params, steps)

    def _order_rows(self) -> None:
        """Stage by stage: the defects, then the rows on that stage's unknowns."""
        pieces, stages, steps = self.pieces, self.pieces.stages, self.steps
        n = stages.state_size
        stage = np.arange(steps)[:, None] + np.array([0] * n + pieces.arrivals, dtype=int)
        keys = 2 * stage + (np.arange(stage.shape[1]) >= n)
        keys = np.append(keys, np.full(len(pieces.end.kept), 2 * steps + 1))
        self._order = np.argsort(keys, kind="stable")
        places = np.argsort(self._order)
        self.rows = places[: stage.size].reshape(stage.shape)
        self.end_rows = places[None, stage.size :]
        self.stage_rows: list[int] = np.bincount(keys, minlength=2 * steps + 2)[1::2].tolist()
        self.equalities = np.zeros(len(keys), dtype=bool)
        self.equalities[self.rows] = [True] * n + [stages.equalities[i] for i in pieces.step.kept]
        self.equalities[self.end_rows] = [stages.end_equalities[i] for i in pieces.end.kept]

    def problem(self) -> dict[str, ca.MX]:
        """As `nlpsol` takes it."""
        x = ca.MX.sym("x", self.size)
        step, end = (
            ca.Function(
                "terms", [b.unknowns, b.common, b.stage_params], [b.cost, b.rows], {"cse": True}
            )
            for b in (self.pieces.step, self.pieces.end)
        )
        unknowns = ca.reshape(x[self.columns.ravel().tolist()], -1, self.steps)
        costs, rows = step.map(self.steps)(unknowns, self._common, self._own)
        end_cost, end_rows = end(x[-end.nnz_in(0) :], self._common, ca.MX(0, 1))
        rows = ca.vertcat(ca.vec(rows), end_rows)[self._order.tolist()]
        cost = ca.densify(ca.sum2(costs) + end_cost)
        return {"x": x, "p": self._p, "f": cost, "g": ca.densify(rows)}

    def bounds(self) -> ca.Function:
        """Parameters -> the lower and upper bounds of the unknowns."""
        n, m = self.pieces.stages.state_size, self.pieces.stages.control_size
        step, end = (
            ca.Function("bounds", [b.common, b.stage_params], [b.bounds], {"cse": True})
            for b in (self.pieces.step, self.pieces.end)
        )
        on_steps = step.map(self.steps)(self._common, self._own)
        at_end, sides = end(self._common, ca.MX(0, 1)), []
        for side, (tighter, loose) in enumerate([(ca.fmax, -np.inf), (ca.fmin, np.inf)]):
            local = on_steps[:, side::2]
            leaving = ca.vertcat(ca.vec(local[: n + m, :]), at_end[:, side])
            arriving = ca.vertcat(loose * ca.DM.ones(m, self.steps), local[n + m :, :])
            sides.append(tighter(leaving, ca.vertcat(loose * ca.DM.ones(n), ca.vec(arriving))))
        return ca.Function("bounds", [self._p], sides).expand("bounds", {"cse": True})


def _block(
    z: ca.SX,
    common: ca.SX,
    stage_params: ca.SX,
    costs: ca.SX,
    rows: ca.SX,
    equalities: Sequence[bool],
) -> Block:
    """Turn the rows that are affine in one unknown into bounds. A slope of 0 bounds nothing."""
    bounds = ca.SX(ca.repmat(ca.DM([[-np.inf, np.inf]]), z.numel(), 1))
    jacobian, kept = ca.jacobian(rows, z), []
    offsets = ca.substitute(rows, z, ca.SX.zeros(z.numel()))
    for i, equality in enumerate(equalities):
        columns = jacobian[i, :].sparsity().get_col()
        if len(columns) != 1 or ca.depends_on(jacobian[i, :], z):
            kept.append(i)
            continue
        j, slope = columns[0], jacobian[i, columns[0]]
        below, above = (slope != 0, slope != 0) if equality else (slope < 0, slope > 0)
        bounds[j, 0] = ca.fmax(bounds[j, 0], ca.if_else(below, -offsets[i] / slope, -np.inf))
        bounds[j, 1] = ca.fmin(bounds[j, 1], ca.if_else(above, -offsets[i] / slope, np.inf))
    cost = common[0] * ca.sum1(costs)
    return Block(z, common, stage_params, cost, _column([rows[i] for i in kept]), kept, bounds)


def _column(entries: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)
