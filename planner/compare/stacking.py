"""The λ = 1 problem as a sparse multiple-shooting NLP, in the form that suits each peer.

The unknowns are x_0, u_0, x_1, ..., x_N. A row that is affine in one unknown becomes a bound.
IPOPT takes the other rows as they are. Fatrop needs each row to lie in one stage: a row on the
next state alone moves to the next stage, and elsewhere the transition stands in for that state.

Values and derivatives are functions of one step, compiled once and called in a loop, so the
compile time does not grow with the horizon.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from planner.ocp import compiler
from planner.ocp.stages import Stages

Indices = NDArray[np.intp]


class Block(NamedTuple):
    """A step or the end: its unknowns, its parameters, and what is asked of them."""

    unknowns: ca.SX
    parameters: list[ca.SX]  # the cost's weight and `shared`, then `own`
    cost: ca.SX
    rows: ca.SX
    kept: list[int]  # which of the problem's rows these are; a step's defects come before them
    bounds: ca.SX  # lower and upper, for each unknown


class Pieces:
    """The functions of one step and of the end. They serve any horizon."""

    def __init__(self, stages: Stages, *, staged: bool, compiled: bool) -> None:
        self.stages, self.staged = stages, staged
        x, u, shared, own = stages.transition.sx_in()
        y, weight = ca.SX.sym("y", x.numel()), ca.SX.sym("weight")
        common, reached = ca.vertcat(weight, shared), stages.transition(x, u, shared, own)
        costs, rows = stages.step(1, x, u, y, shared, own)
        step = _block(ca.vertcat(x, u, y), [common, own], weight, costs, rows, stages.equalities)
        first = ca.vertcat(x, u)
        self.arrivals = [not ca.depends_on(row, first) for row in ca.vertsplit(step.rows)]
        if staged:
            rows = [
                row if arrival else ca.substitute(row, y, reached)
                for row, arrival in zip(ca.vertsplit(step.rows), self.arrivals, strict=True)
            ]
            terms = [
                ca.substitute(term, y, reached) if ca.depends_on(term, first) else term
                for term in ca.vertsplit(costs)
            ]
            step = step._replace(cost=weight * ca.sum1(_column(terms)), rows=_column(rows))
        self.step = step._replace(rows=ca.vertcat(y - reached, step.rows))
        costs, rows = stages.end(1, y, shared)
        self.end = _block(y, [common], weight, costs, rows, stages.end_equalities)
        functions = [*self._functions("step", self.step), *self._functions("end", self.end)]
        self.symbolic = {function.name(): function for function in functions}
        self.functions, self.compiled = self.symbolic, False
        if compiled:
            self._compile()

    def _functions(self, name: str, block: Block) -> list[ca.Function]:
        z, inputs = block.unknowns, [block.unknowns, *block.parameters]
        sigma, duals = ca.SX.sym("sigma"), ca.SX.sym("duals", block.rows.numel())
        hessian, gradient = ca.hessian(sigma * block.cost + ca.dot(duals, block.rows), z)
        cost, rows = ca.densify(block.cost), ca.densify(block.rows)
        signatures = {
            "f": (inputs, [cost]),
            "g": (inputs, [rows]),
            "grad": (inputs, [cost, ca.gradient(block.cost, z)]),
            "jac": (inputs, [rows, ca.jacobian(block.rows, z)]),
            # Fatrop reads the whole Hessian and the gradient beside it, IPOPT one triangle.
            "hess": (
                [*inputs, sigma, duals],
                [gradient, hessian] if self.staged else [ca.triu(hessian)],
            ),
            "bounds": (block.parameters, [block.bounds]),
        }
        return [
            ca.Function(f"{name}_{key}", *signature, {"cse": True})
            for key, signature in signatures.items()
        ]

    def _compile(self) -> None:
        generator = ca.CodeGenerator("peer.c")
        for function in self.symbolic.values():
            generator.add(function)
        if library := compiler.load(generator.dump()):
            with contextlib.suppress(RuntimeError):  # with no cache, the file is gone already
                self.functions = {name: ca.external(name, library._name) for name in self.symbolic}
                self.compiled = True


class Stacked:
    """The NLP on `steps` steps. Its parameters are the cost's weight, `shared`, and every `own`."""

    def __init__(self, pieces: Pieces, steps: int) -> None:
        stages, self.pieces, self.steps = pieces.stages, pieces, steps
        n, m = stages.state_size, stages.control_size
        self.size = steps * (n + m) + n
        self.columns = (n + m) * np.arange(steps)[:, None] + np.arange(2 * n + m)
        self.end_columns = self.columns[-1:, n + m :]
        self._order_rows()
        common, own = (symbol.numel() for symbol in pieces.step.parameters)
        self.x, self.p = ca.MX.sym("x", self.size), ca.MX.sym("p", common + steps * own)
        self._common, owns = ca.vertsplit(self.p, [0, common, self.p.numel()])
        self._own = ca.reshape(owns, own, steps)

    def _order_rows(self) -> None:
        """Stage by stage: the defects, then the rows on that stage's unknowns."""
        pieces, stages, steps = self.pieces, self.pieces.stages, self.steps
        n = stages.state_size
        stage = np.arange(steps)[:, None] + np.array([0] * n + pieces.arrivals, dtype=int)
        keys = 2 * stage + (np.arange(stage.shape[1]) >= n)
        keys = np.append(keys, np.full(len(pieces.end.kept), 2 * steps + 1))
        places = np.argsort(np.argsort(keys, kind="stable"))
        self.rows = places[: stage.size].reshape(stage.shape)
        self.end_rows = places[None, stage.size :]
        self.stage_rows: list[int] = np.bincount(keys, minlength=2 * steps + 2)[1::2].tolist()
        self.equalities = np.zeros(len(keys), dtype=bool)
        self.equalities[self.rows] = [True] * n + [stages.equalities[i] for i in pieces.step.kept]
        self.equalities[self.end_rows] = [stages.end_equalities[i] for i in pieces.end.kept]

    def problem(self) -> dict[str, ca.MX]:
        """For `nlpsol`, which is given `derivatives` too and so never differentiates this."""
        (f,), (g,) = (self._call(key, self.pieces.symbolic) for key in "fg")
        return {"x": self.x, "p": self.p, "f": self._total(f), "g": self._by_row(g)}

    def derivatives(self) -> dict[str, ca.Function]:
        """The functions that CasADi's interface to the peer looks for, under its names."""
        sigma, duals = ca.MX.sym("sigma"), ca.MX.sym("duals", len(self.equalities))
        (f,), (g,) = self._call("f"), self._call("g")
        f_too, gradient = self._call("grad")
        g_too, jacobian = self._call("jac")
        *slope, hessian = self._call("hess", weights=(sigma, duals))
        rows, columns = (self.rows, self.end_rows), (self.columns, self.end_columns)
        outputs = {
            "nlp_f": [self._total(f)],
            "nlp_g": [self._by_row(g)],
            "nlp_grad_f": [self._total(f_too)] * (not self.pieces.staged)
            + [self._by_column(gradient)],
            "nlp_jac_g": [
                self._by_row(g_too),
                _sum(jacobian, rows, columns, duals.numel(), self.size),
            ],
            "nlp_hess_l": [
                *map(self._by_column, slope),
                _sum(hessian, columns, columns, self.size, self.size),
            ],
        }
        # Called once after a solve, for f and g. We ask for none of its gradients.
        outputs["nlp_grad"] = [
            self._total(f),
            self._by_row(g),
            *(ca.MX(*v.shape) for v in (self.x, self.p)),
        ]
        weighted = ("nlp_hess_l", "nlp_grad")
        return {
            name: ca.Function(name, [self.x, self.p] + [sigma, duals] * (name in weighted), results)
            for name, results in outputs.items()
        }

    def bounds(self) -> ca.Function:
        """Parameters -> the lower and upper bounds of the unknowns."""
        functions, width = self.pieces.functions, self.columns.shape[1]
        n = self.pieces.stages.state_size
        step = functions["step_bounds"].map(self.steps, [True, False], [False])
        on_steps, at_end = step(self._common, self._own), functions["end_bounds"](self._common)
        sides = []
        for side, tighter in enumerate([ca.fmax, ca.fmin]):
            local, loose = on_steps[:, side::2], ca.DM.ones(n) * (2 * side - 1) * np.inf
            leaving = ca.vertcat(ca.vec(local[: width - n, :]), at_end[:, side])
            idle = ca.repmat(loose[0], width - 2 * n, self.steps)
            arriving = ca.vertcat(loose, ca.vec(ca.vertcat(idle, local[width - n :, :])))
            sides.append(tighter(leaving, arriving))
        return ca.Function("bounds", [self.p], sides)

    def _call(
        self, key: str, functions: Any = None, weights: tuple[ca.MX, ca.MX] | None = None
    ) -> list[tuple[ca.MX, ca.MX]]:
        """Each output of a function, on all steps side by side and at the end."""
        functions = functions or self.pieces.functions
        step = [_pick(self.x, self.columns), self._common, self._own]
        end = [_pick(self.x, self.end_columns), self._common]
        if weights:
            step += [weights[0], _pick(weights[1], self.rows)]
            end += [weights[0], _pick(weights[1], self.end_rows)]
        function = functions[f"step_{key}"]
        same = [False, True, False, True, False][: len(step)]
        looped = function.map(self.steps, same, [False] * function.n_out())
        return list(zip(looped.call(step), functions[f"end_{key}"].call(end), strict=True))

    def _total(self, costs: tuple[ca.MX, ca.MX]) -> ca.MX:
        return ca.sum2(costs[0]) + costs[1]

    def _by_row(self, values: tuple[ca.MX, ca.MX]) -> ca.MX:
        return _vector(values, (self.rows, self.end_rows), len(self.equalities))

    def _by_column(self, values: tuple[ca.MX, ca.MX]) -> ca.MX:
        return _vector(values, (self.columns, self.end_columns), self.size)


def _block(
    z: ca.SX,
    parameters: list[ca.SX],
    weight: ca.SX,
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
        root, both = -offsets[i] / slope, slope != 0
        bounds[j, 0] = ca.fmax(
            bounds[j, 0], ca.if_else(both if equality else slope < 0, root, -np.inf)
        )
        bounds[j, 1] = ca.fmin(
            bounds[j, 1], ca.if_else(both if equality else slope > 0, root, np.inf)
        )
    cost = weight * ca.sum1(costs)
    return Block(z, parameters, cost, _column([rows[i] for i in kept]), kept, bounds)


def _column(entries: Sequence[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _pick(vector: ca.MX, index: Indices) -> ca.MX:
    """A matrix whose column k holds the entries `index[k]`."""
    return ca.reshape(vector.nz[index.ravel().tolist()], index.shape[1], index.shape[0])


def _vector(blocks: Sequence[ca.MX], rows: Sequence[Indices], size: int) -> ca.MX:
    columns = [np.zeros((len(index), 1), dtype=np.intp) for index in rows]
    return ca.densify(_sum(blocks, rows, columns, size, 1))


def _sum(
    blocks: Sequence[ca.MX], rows: Sequence[Indices], columns: Sequence[Indices], *shape: int
) -> ca.MX:
    """Add up small matrices that stand side by side; the k-th goes to `rows[k]`, `columns[k]`."""
    places = []
    for block, row, column in zip(blocks, rows, columns, strict=True):
        i, j = (np.array(index, dtype=np.intp) for index in block.sparsity().get_triplet())
        k, j = np.divmod(j, column.shape[1])
        places.append(column[k, j] * shape[0] + row[k, i])
    unique, first, target = np.unique(
        np.concatenate(places), return_index=True, return_inverse=True
    )
    values = ca.vertcat(*(ca.sparsity_cast(b, ca.Sparsity.dense(b.nnz())) for b in blocks))
    if len(unique) == len(target):
        summed = values.nz[first.tolist()]
    else:
        adder = ca.Sparsity.triplet(len(unique), len(target), target.tolist(), range(len(target)))
        summed = ca.DM.ones(adder) @ values
    j, i = np.divmod(unique, max(shape[0], 1))
    return ca.sparsity_cast(summed, ca.Sparsity.triplet(*shape, i.tolist(), j.tolist()))
