"""(A2′) and (A6), which only a solution can settle.

∂ρ/∂(u, μ) is nonsingular at λ = 1 exactly when complementarity is strict, the active rows are
independent, and the Lagrangian's Hessian is nonsingular along them. The λ column can make up for
one lost rank but not for two. Derivatives in the stacked controls are condensed from the stages'
own, since differentiating the stacked problem symbolically is slow.
"""

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.second_order import reduced_hessian, unit_rows
from planner.ocp import diagnosis
from planner.ocp.assumptions.options import OPTIONS
from planner.ocp.assumptions.report import Finding, Standing
from planner.ocp.assumptions.sampled_problem import EVERY_STEP, SampledProblem


def feasible(problem: SampledProblem, solved: bool) -> Finding:
    """(A2′). Any feasible path proves it, but no failure to find one disproves it."""
    if solved:
        return Finding(Standing.AT_SOLUTION, "the path found meets every constraint")
    at_last = problem.box(lam=(1, 1))
    for row in problem.rows:
        low, high = (bound[row.steps] for bound in at_last(row.value))
        if ((low > 0) | (row.equality & (high < 0))).any():
            return Finding(Standing.FAILS, f"nothing can satisfy {row.name}", (row.name,))
    met = np.isfinite(problem.paths).all(axis=(2, 3))
    for row in problem.rows:
        values = problem.evaluate(row.value, problem.paths[:, :, row.steps], 1)
        met &= ((np.abs(values) if row.equality else values) <= OPTIONS.feasibility).all(
            axis=(2, 3)
        )
    if met.any():
        return Finding(Standing.SAMPLED, "a sampled path meets every constraint")
    cause = diagnosis.not_finite(problem.homotopy) or diagnosis.tightest(problem.homotopy)
    return Finding(
        Standing.UNDECIDED, "no feasible path was found" + (f"; {cause}" if cause else "")
    )


def regular(problem: SampledProblem, solved: bool) -> Finding:
    """(A6): the Jacobian of ρ has full rank at the end of the curve."""
    if not solved:
        return Finding(Standing.UNDECIDED, "no curve reached a minimum")
    if problem.homotopy.controls.size > OPTIONS.most_controls:
        return Finding(
            Standing.UNDECIDED, f"more than {OPTIONS.most_controls:,} controls are too many to test"
        )
    hessian, gradients, held, weak = _condense(problem)
    reduced = reduced_hessian(hessian, unit_rows(gradients)[0])
    signs = reduced.signs(scale=np.abs(hessian).max(initial=1))
    flat = int(np.sum(signs == 0))
    lost = len(weak) + len(reduced.dependencies) + flat
    verdict = Standing.FAILS if lost > 1 else Standing.UNDECIDED
    if len(reduced.dependencies):
        shares = np.linalg.norm(reduced.dependencies, axis=0)
        names = tuple(held[i] for i in np.argsort(-shares) if shares[i] > 1e-3)
        return Finding(verdict, f"{names[0]} depends on other active rows", names)
    if weak:
        return Finding(verdict, f"{weak[0]} is active with no multiplier", tuple(weak))
    if flat:
        return Finding(verdict, f"the optimum is flat in {flat} of {len(signs)} free directions")
    return Finding(
        Standing.AT_SOLUTION, "strict complementarity, independent rows, an isolated optimum"
    )


def _condense(problem: SampledProblem) -> tuple[Array, Array, list[str], list[str]]:
    """The Hessian and the active rows' gradients; those rows' names, and the weakly active's."""
    h, stages = problem.homotopy, problem.stages
    n, m, size = stages.state_size, stages.control_size, problem.variables.numel()
    rows, inner = problem.rows, len(stages.row_names)
    applies = np.ones((h.steps, len(rows)), dtype=bool)
    applies[:-1, inner:] = False
    mu = applies * np.column_stack([h.multipliers, np.tile(h.end_multipliers, (h.steps, 1))])
    stacked = ca.vertcat(ca.SX(0, 1), *(row.value for row in rows))
    motion = ca.vertcat(*(term.value for term in problem.motion))
    weights, nu, last = ca.SX.sym("mu", len(rows)), ca.SX.sym("nu", n), ca.SX.sym("last")
    lagrangian = ca.dot(nu, motion) + ca.sum1(ca.if_else(weights != 0, weights * stacked, 0))
    for cost in problem.costs:
        term = h.cost_weight * cost.value
        lagrangian += term if cost.steps == EVERY_STEP else ca.if_else(last, term, 0)
    derivatives = [*ca.hessian(lagrangian, problem.variables), stacked]
    derivatives += [ca.jacobian(values, problem.variables) for values in (stacked, motion)]
    function = ca.Function("stage", [problem.symbols, weights, nu, last], derivatives)

    def at(k: int, costate: Array) -> list[Array]:
        return [
            part.full() for part in function(problem.current[k], mu[k], costate, k == h.steps - 1)
        ]

    costates, onward = np.zeros((h.steps, n)), np.zeros(n)
    for k in reversed(range(h.steps)):
        costates[k] = onward + at(k, np.zeros(n))[1][-n:, 0]
        onward = at(k, costates[k])[1][:n, 0]

    unknowns = h.controls.size + len(stages.free_start)
    hessian, gradients, held, weak = np.zeros((unknowns, unknowns)), [], [], []
    moves = np.zeros((size, unknowns))  # of (x, u, y), by each unknown
    moves[-n:, h.controls.size :] = np.eye(n)[:, list(stages.free_start)]
    for k in range(h.steps):
        curvature, _, values, slopes, flow = at(k, costates[k])
        moves[:n], moves[n:-n] = moves[-n:], np.eye(m, unknowns, k * m)
        moves[-n:] = flow @ moves
        hessian += moves.T @ (curvature @ moves)
        for i in np.flatnonzero(applies[k]):
            least, most = sorted((abs(mu[k, i]), abs(values[i, 0])))
            name = f"{rows[i].name} {rows[i].place(k)}"
            if not rows[i].equality and most < min(OPTIONS.weak, OPTIONS.balanced * least + 1e-9):
                weak.append(name)
            elif rows[i].equality or mu[k, i] > -values[i, 0]:
                held.append(name)
                gradients.append(slopes[i] @ moves)
    return hessian, np.reshape(gradients, (len(held), unknowns)), held, weak
