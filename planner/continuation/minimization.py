"""Minimise a user's own function: scale it, draw `a`, follow a curve, judge the end, restart.

The scales come from the guess, and may not suit a distant solution. A curve that arrives without
converging is therefore followed by another from its end, scaled there. So is one that ends at a
saddle, after a push. Any other failure restarts near the guess, with less relaxed constraints
or a larger disturbance. The interior-point method, for large programs, restarts in the same way.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError, Tuning
from planner.continuation import expressions, optimality
from planner.continuation.budget import Budget
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.following import bounded_points, unsettled
from planner.continuation.interior_point.models import SimpleBounds
from planner.continuation.interior_point.options import BARRIER, HANDOVER
from planner.continuation.interior_point.search import MESSAGES, InteriorSearch
from planner.continuation.options import OPTIMALITY, RESTARTS
from planner.continuation.program import Program, Scaling
from planner.continuation.program_maps import MAPS, ProgramMap
from planner.continuation.restarts import disturbances, restart
from planner.continuation.sparse_program import SparseProgram
from planner.continuation.status import PointKind, Status
from planner.continuation.tracking import Tracker, checked_tracker
from planner.native.buffers import SYMBOLIC

# The cost's scale is only a guess, so go as near to λ = 1 as rounding allows.
TRACKER = EulerNewton(tolerance=1e-13)


@dataclass(frozen=True, kw_only=True)
class MethodOptions(Tuning):
    """Sizes count unknowns and constraints."""

    small: int = 300  # up to here the homotopy takes about a second at most
    most_dense: int = 3000  # here it takes many minutes, and soon after it exhausts the memory
    curves: int = 12  # the default attempts of the homotopy
    starts: int = 4  # of the interior-point method, where a failure is dearer and less by chance


METHODS = MethodOptions()


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimum:
    """The result of `minimize`.

    The Lagrangian is the cost plus the multipliers times the constraints.

    Attributes:
        status: `solved` means a checked Kuhn-Tucker point that passed the second-order test.
        message: Why the search ended, with a remedy if it failed.
        x: The minimum, or else the best point reached.
        cost: At `x`.
        inequality_multipliers: One for each inequality, zero if it is inactive.
        equality_multipliers: One for each equality.
        kind: "minimum" (strict), "weak minimum" (flat in some direction, with no descent found),
            "saddle" or "maximum"; or `None` if `x` is not a Kuhn-Tucker point.
        violation: The largest, of any constraint.
        stats: Counts of attempts, iterations, steps, rejections and turning points, and seconds.
    """

    status: Status
    message: str
    x: Array
    cost: float
    inequality_multipliers: Array
    equality_multipliers: Array
    kind: PointKind | None
    violation: float
    stats: dict[str, Any]

    @property
    def multipliers(self) -> Array:
        """Those of the inequalities, then those of the equalities."""
        return np.append(self.inequality_multipliers, self.equality_multipliers)


def minimize(
    x: Any,
    cost: Any,
    *,
    guess: Any,
    inequalities: Any = None,
    equalities: Any = None,
    method: str = "auto",
    map: str | None = None,
    tracker: Tracker | None = None,
    scale: Any = None,
    seed: int = 0,
    attempts: int | None = None,
    time_limit: float | None = None,
) -> Minimum:
    """Find a local minimum of a nonlinear program, and check it to second order.

    Expressions are CasADi's SX or MX, alone or in lists, and must be twice differentiable.

    Args:
        x: The unknowns: symbols, taken by columns.
        cost: A scalar expression in `x`.
        guess: Where the search starts. It need not be feasible.
        inequalities: Expressions that must be ≤ 0.
        equalities: Expressions that must be 0.
        method: "homotopy", which is dense, or "interior-point", which is sparse. "auto" takes the
            homotopy for up to 300 unknowns and constraints, or if `map` or `tracker` is given.
        map: The homotopy: "esterhuizen" (the default), "watson" or "expanded-lagrangian".
        tracker: The homotopy's. By default `EulerNewton(tolerance=1e-13)`.
        scale: Typical sizes of `x`. By default those of the guess, at least 1.
        seed: Of the random starts.
        attempts: The most starts. By default 12 for the homotopy, and otherwise 4.
        time_limit: In seconds. It cannot interrupt the building of derivatives.

    Returns:
        The first minimum found, or else the best failure. See its `status`.

    Raises:
        InputError: If an argument is malformed, or a dense problem is too large.
    """
    budget, curve_options = Budget(time_limit), map is not None or tracker is not None
    tracker = checked_tracker(tracker, TRACKER)
    family = MAPS[checks.choice("map", "esterhuizen" if map is None else map, tuple(MAPS))]
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    with SYMBOLIC:
        x = expressions.symbols("x", x)
        guess = expressions.vector("guess", guess, x.numel())
        g = expressions.stack("inequalities", inequalities, type(x))
        h = expressions.stack("equalities", equalities, type(x))
        sizes = expressions.typical_sizes(guess, scale)
        floor = np.minimum(sizes, 1.0) if scale is None else sizes
        if _is_homotopy(method, x.numel() + g.numel() + h.numel(), curve_options):
            program, most = Program(x, cost, g, h), METHODS.curves
            search = _Search(program, family(program), tracker, budget, rng, guess, floor, scale)
            results, merit = search.results(), _merit
        else:
            most, merit = METHODS.starts, _interior_merit
            results = _interior_results(
                SparseProgram(x, cost, g, h, budget), guess, floor, rng, budget
            )
    with np.errstate(all="ignore"):
        best = restart(results, most if attempts is None else attempts, budget, merit)
    best.stats.update(budget.stats)
    return best


def _is_homotopy(method: str, size: int, curve_options: bool) -> bool:
    if checks.choice("method", method, ("auto", "homotopy", "interior-point")) == "interior-point":
        if curve_options:
            raise InputError(
                'method: "interior-point" follows no curve, so takes no map or tracker'
            )
        return False
    chosen = method == "homotopy" or curve_options
    if chosen and size > METHODS.most_dense:
        raise InputError(
            f"method: the homotopy is dense, and takes at most {METHODS.most_dense:,} unknowns and "
            f'constraints; got {size:,}. Use method="interior-point", without map or tracker'
        )
    return chosen or size <= METHODS.small


def _merit(failure: Minimum) -> int:
    """A saddle says more than a search that ended nowhere."""
    return failure.kind is not None


def _interior_merit(failure: Minimum) -> int:
    """Likewise. One feasible end also refutes the others' infeasibility."""
    if failure.status in (Status.SADDLE, Status.UNBOUNDED):
        return 3
    return 2 if failure.violation <= HANDOVER.feasible else failure.status is Status.INFEASIBLE


def _interior_results(
    program: SparseProgram, guess: Array, floor: Array, rng: np.random.Generator, budget: Budget
) -> Iterator[Minimum]:
    """The end of each attempt. The first starts at the guess itself: noise would roughen a mesh."""
    sizes = np.maximum(np.abs(guess), floor)
    bounds, noise = SimpleBounds(program, guess, sizes), RESTARTS.noise
    first: dict[Status, Minimum] = {}
    x = guess
    starts: Iterable[Array] = itertools.chain([guess], disturbances(guess, noise * sizes, rng))
    for tightening in itertools.cycle(RESTARTS.tightenings):
        inside = (bounds.inside(x, tightening * np.maximum(np.abs(x), floor)) for x in starts)
        start = next((x for x in inside if program.expand(x).finite), None)
        if start is None or budget.late:
            status, cause = Status.TIMEOUT, ""
            if not budget.late:
                culprit = program.not_finite(bounds.inside(guess, sizes))
                status, cause = Status.NOT_FINITE, f"{culprit} is not finite at the guess"
            yield _result(program, status, x, np.zeros(len(program.equal)), cause=cause)
            return
        search = InteriorSearch(program, bounds, start, floor, budget)
        status, x, mu, cause, (kind, descent, _) = search.run(tightening * BARRIER.first_barrier)
        result = _result(program, status, x, mu, kind=kind, cause=cause, text=MESSAGES.get(status))
        yield first.setdefault(status, result)  # of like failures, that nearest to the guess
        if status is Status.UNBOUNDED:
            return
        if descent is not None:
            starts = (x + RESTARTS.saddle_noise * descent / 2**k for k in range(RESTARTS.halvings))
        elif status in (Status.SINGULAR_END, Status.ITERATION_LIMIT):
            starts = [x]  # with weights that suit this point
        else:
            noise = min(noise * RESTARTS.interior_growth, RESTARTS.most_noise)
            starts = disturbances(guess, noise * sizes, rng)


@dataclass
class _Search:
    """The curves of one call to `minimize`."""

    program: Program
    rho: ProgramMap
    tracker: Tracker
    budget: Budget
    rng: np.random.Generator
    guess: Array
    floor: Array
    scale: Any

    def results(self) -> Iterator[Minimum]:
        """The end of each curve in turn, for as long as a start can be found."""
        program, noise, result = self.program, RESTARTS.noise, None
        for tightening in itertools.cycle(RESTARTS.tightenings):
            centre, distance = self.guess, noise
            for _ in range(1 + RESTARTS.resumptions):
                scaling = self._scaling_near(centre, distance)
                if scaling is None:
                    cause = f"{program.not_finite(centre)} is not finite at the guess"
                    mu = np.zeros(len(program.equal))
                    yield result or _result(program, Status.NOT_FINITE, centre, mu, cause=cause)
                    return
                result, arrived = self._follow(scaling, tightening)
                yield result
                if not (arrived and program.expand(result.x).finite):
                    break
                centre = result.x
                distance = RESTARTS.saddle_noise if result.kind else RESTARTS.noise
            noise = min(noise * RESTARTS.minimum_growth, RESTARTS.most_noise)

    def _scaling_near(self, centre: Array, distance: float) -> Scaling | None:
        """The program scaled at a random point, if one is found where it is finite."""
        sizes = np.maximum(np.abs(centre), self.floor) if self.scale is None else self.floor
        for origin in disturbances(centre, distance * sizes, self.rng):
            if self.program.expand(origin).finite:
                return self.program.scaling(origin, sizes)
        return None

    def _follow(self, scaling: Scaling, tightening: float) -> tuple[Minimum, bool]:
        """The result of one `a`, and whether its curve came near λ = 1."""
        program, budget, spread = self.program, self.budget, RESTARTS.spread
        factors = self.rng.uniform(1 - spread, 1 + spread, (2, len(program.equal)))
        b, c = tightening * factors * [[RESTARTS.relaxation], [RESTARTS.smoothing]]
        for curve in self.rho.curves(scaling.parameters, b, c):
            # As in the stagewise form, many unknowns should not make a long curve.
            curve.scales[1:] = np.sqrt(max(1.0, len(curve.scales) / 20))
            curve.relative = np.append(0.0, curve.scales[1:])
            walk = budget.begin(self.tracker, curve)
            for _ in bounded_points(walk, curve.scales):
                pass
            budget.charge(walk)
            if walk.status is not Status.SOLVED:
                break
        assert walk.status is not None
        end, cause = curve.frame[0], _largest_entry(program, curve.frame[0])
        x, mu = scaling.unscale(end)
        if walk.status is Status.TIMEOUT or end[0] < 1 - OPTIMALITY.near_end:
            return _result(program, walk.status, x, mu, cause=cause), False
        found = optimality.refine(program, scaling, x, mu, self.floor, budget)
        kind = found and optimality.classify(program, *found, self.floor, budget)
        if found and kind:
            return _result(program, optimality.status(kind), *found, kind=kind), True
        return _result(program, unsettled(end, budget), x, mu, cause=cause), True


def _largest_entry(program: Program, point: Array) -> str:
    """Where a curve stopped, and what had grown most."""
    u, mu = np.split(np.abs(point[1:]), [program.size])
    if mu.max(initial=0) > u.max():
        return (
            f"at λ = {point[0]:.6g}, the largest multiplier is that of {program.name(mu.argmax())}"
        )
    return f"at λ = {point[0]:.6g}, x[{u.argmax()}] had moved farthest"


def _result(
    program: Program,
    status: Status,
    x: Array,
    mu: Array,
    *,
    kind: PointKind | None = None,
    cause: str = "",
    text: str | None = None,
) -> Minimum:
    cost, rows = program.values(x)
    return Minimum(
        status=status,
        message=(text or status.message) + (f" ({cause})" if cause else ""),
        x=x,
        cost=cost,
        inequality_multipliers=mu[~program.equal],
        equality_multipliers=mu[program.equal],
        kind=kind,
        violation=float(np.where(program.equal, np.abs(rows), rows).max(initial=0)),
        stats={},  # filled in once the last curve has ended
    )
