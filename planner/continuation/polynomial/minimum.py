"""The global minimum of a polynomial program, with a separate proof that nothing is lower.

The cheapest critical point need not be a minimum: the cost may fall further on the way to infinity.
So a second program asks for the feasible point nearest to a random one, among those that cost a
little less. A closed set that is not empty has such a point, so if none is found the set is empty.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions, optimality
from planner.continuation.budget import Budget
from planner.continuation.minimization import Minimum
from planner.continuation.polynomial.critical import CriticalPoint, CriticalPoints
from planner.continuation.polynomial.expansion import balance, polynomials, scalar_form
from planner.continuation.polynomial.homotopy import clusters
from planner.continuation.polynomial.options import PROOFS, SIZES, TRACKING
from planner.continuation.program import Program
from planner.continuation.status import PointKind, Status
from planner.native.buffers import SYMBOLIC


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalMinimum(Minimum):
    """The result of `minimize_polynomial`: the attributes of `minimize`'s, and two more.

    `x` is the cheapest feasible point found, or NaN if there is none. Multipliers are NaN, and
    `kind` is `None`, where `x` is not a Kuhn-Tucker point, as at a cusp.

    Attributes:
        status: `solved` means that `x` is feasible, and that no feasible point costs less than
            `lower_bound`. Otherwise `infeasible`, `no_minimum`, `incomplete` or `timeout`.
        message: What was shown.
        lower_bound: Just under `cost` if solved, +∞ if infeasible, and otherwise -∞.
        minimizers: The global minima, one a row. A continuum of them gives only a few points.
    """

    lower_bound: float
    minimizers: Array


class _Finding(NamedTuple):
    status: Status
    message: str
    points: list[CriticalPoint]  # cheapest first
    lower_bound: float = -np.inf


def minimize_polynomial(
    x: Any,
    cost: Any,
    *,
    equalities: Any = None,
    inequalities: Any = None,
    seed: int = 0,
    attempts: int = 3,
    max_paths: int = SIZES.paths,
    time_limit: float | None = None,
) -> GlobalMinimum:
    """Find the global minimum of a small polynomial program. No guess is needed.

    Args:
        x: The unknowns: CasADi symbols, SX or MX, taken by columns.
        cost: A polynomial in `x`.
        equalities: Polynomials that must be 0.
        inequalities: Polynomials that must be ≤ 0. Each may double the work.
        seed: Of the random perturbations and start systems.
        attempts: The most start systems to try for each set of equations, if paths are lost.
        max_paths: A program that needs more is refused. The proof may take as many again.
        time_limit: In seconds. It cannot interrupt the expansion of the polynomials.

    Returns:
        The minimum, or else the cheapest feasible point found. See its `status`.

    Raises:
        InputError: If an argument is malformed or not a polynomial, or the program is too large.
    """
    budget = Budget(time_limit)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    limits = checks.count("attempts", attempts), checks.count("max_paths", max_paths)
    with SYMBOLIC:
        x = expressions.symbols("x", x)
        x, f, g, h = scalar_form(x, *expressions.program_terms(cost, inequalities, equalities, x))
        (p,) = polynomials("cost", f, x)
        constraints = polynomials("inequalities", g, x) + polynomials("equalities", h, x)
        program = Program(x, f, g, h)
    varying = p.exponents.any(axis=1)  # a constant in the cost says nothing of sizes
    p = p._replace(exponents=p.exponents[varying], coefficients=p.coefficients[varying])
    scales = balance([p, *constraints])[0]
    points = CriticalPoints(x, scales, rng, budget, *limits)
    with np.errstate(all="ignore"):
        finding = _decide(points, f, g, h, 1 / p.weight(scales))
        result = _result(program, finding, scales, budget)
    result.stats.update(budget.stats, paths=points.paths)
    return result


def _decide(points: CriticalPoints, f: ca.SX, g: ca.SX, h: ca.SX, size: float) -> _Finding:
    """Search, and then try to prove what was found. `size` is that of the cost's largest term."""
    found, complete = points.search(f, g, h)
    least, gaps = np.inf, [0.0]
    if found:
        least, narrowest = found[0].cost, PROOFS.above_noise * found[0].uncertainty
        # A wider gap could hide a critical point that was lost.
        gaps = [narrowest, *(size * share for share in PROOFS.wider if complete)]
        gaps = [gap for gap in gaps if gap >= narrowest and gap > 0]
    for gap in gaps:
        with SYMBOLIC:
            centre = ca.DM(points.rng.uniform(-1, 1, len(points.scales)))
            distance = ca.sumsqr(points.x / ca.DM(points.scales) - centre)
            cheaper = ca.vertcat(g, f - (least - gap)) if found else g
        try:
            lower, proved = points.search(distance, cheaper, h)
        except InputError as error:
            return _Finding(Status.INCOMPLETE, f"the proof is too large ({error})", found)
        if proved and not lower and found:
            shown = f"x is feasible, and no feasible point is cheaper by {gap:.1e}"
            return _Finding(Status.SOLVED, f"a global minimum: {shown}", found, least - gap)
        if proved and not lower:
            return _Finding(Status.INFEASIBLE, Status.INFEASIBLE.message, [], np.inf)
        if lower := [p for p in lower if _refutes(p, found, gap, points)]:
            shown = "no critical point is feasible, though x is"
            if found:
                shown = f"x is cheaper than the best critical point, which costs {least:.9g}"
            if complete:
                return _Finding(Status.NO_MINIMUM, f"{Status.NO_MINIMUM.message}: {shown}", lower)
            found = lower
    status = Status.TIMEOUT if points.budget.late else Status.INCOMPLETE
    cause = "the time limit passed" if points.budget.late else status.message
    return _Finding(status, f"no minimum is established: {cause}", found)


def _refutes(
    point: CriticalPoint, found: list[CriticalPoint], gap: float, points: CriticalPoints
) -> bool:
    """Whether `point` is truly cheaper than those `found`, and not a blurred copy of one."""
    if found and point.slacks[-1] < -gap / 2:
        return False
    reach = PROOFS.near * points.sizes(point.x)
    return point.is_certain or not any((np.abs(point.x - p.x) < reach).all() for p in found)


def _result(program: Program, finding: _Finding, scales: Array, budget: Budget) -> GlobalMinimum:
    status, message, points, lower_bound = finding
    x = points[0].x if points else np.full(program.size, np.nan)
    mu, kind, minimizers = np.full(len(program.equal), np.nan), None, np.zeros((0, program.size))
    if status is Status.SOLVED:
        best = points[0]
        ties = [
            p
            for p in points
            if p.cost - best.cost <= TRACKING.margin * (p.uncertainty + best.uncertainty)
        ]
        ties.sort(key=lambda p: not _has_multipliers(p, program))
        found, errors = np.array([p.x for p in ties]), np.array([p.errors for p in ties])
        x, minimizers = found[0], found[np.unique(clusters(found, TRACKING.margin * errors))]
        if _has_multipliers(ties[0], program):
            mu = ties[0].multipliers
            kind = optimality.classify(program, x, mu, scales, budget)
        if kind in (PointKind.SADDLE, PointKind.MAXIMUM):
            status, minimizers = Status.INCOMPLETE, minimizers[:0]
            message = f"no minimum is established: x is a {kind}, though little is cheaper"
    cost, rows = program.values(x)
    return GlobalMinimum(
        status=status,
        message=message,
        x=x,
        cost=cost if points else np.nan,
        inequality_multipliers=mu[~program.equal],
        equality_multipliers=mu[program.equal],
        kind=kind,
        violation=float(np.where(program.equal, np.abs(rows), rows).max(initial=0)),
        stats={},  # filled in by the caller
        lower_bound=float(lower_bound),
        minimizers=minimizers[np.lexsort(minimizers.astype(np.float32).T[::-1])],
    )


def _has_multipliers(point: CriticalPoint, program: Program) -> bool:
    mu = point.multipliers
    return bool(np.isfinite(mu).all() and (mu[~program.equal] >= 0).all())
