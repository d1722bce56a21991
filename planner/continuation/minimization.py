"""Minimise a user's own function: scale it, draw `a`, follow a curve, judge the end, restart.

The scales come from the guess, and may not suit a distant solution. A curve that arrives without
converging is therefore followed by another from its end, scaled there. So is one that ends at a
saddle, after a push. Any other failure restarts near the guess, with less relaxed constraints
or a larger disturbance.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array
from planner.continuation import expressions, optimality
from planner.continuation.budget import Budget
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.following import bounded_points, checked_tracker, unsettled
from planner.continuation.options import OPTIMALITY, RESTARTS
from planner.continuation.program import Program, Scaling
from planner.continuation.program_maps import MAPS, ProgramMap
from planner.continuation.restarts import disturbances, restart
from planner.continuation.status import PointKind, Status
from planner.continuation.tracking import Tracker
from planner.native.buffers import SYMBOLIC

# The cost's scale is only a guess, so go as near to λ = 1 as rounding allows.
TRACKER = EulerNewton(tolerance=1e-13)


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
    map: str = "esterhuizen",
    tracker: Tracker | None = None,
    scale: Any = None,
    seed: int = 0,
    attempts: int = 12,
    time_limit: float | None = None,
) -> Minimum:
    """Find a local minimum of a nonlinear program, and check it to second order.

    Expressions are CasADi's SX or MX, alone or in lists, and must be twice differentiable.

    Args:
        x: The unknowns: symbols, taken by columns.
        cost: A scalar expression in `x`.
        guess: Where the curves start. It need not be feasible.
        inequalities: Expressions that must be ≤ 0.
        equalities: Expressions that must be 0.
        map: The homotopy: "esterhuizen", "watson" or "expanded-lagrangian".
        tracker: By default `EulerNewton(tolerance=1e-13)`.
        scale: Typical sizes of `x`. By default those of the guess, at least 1.
        seed: Of the random starts.
        attempts: The most curves to follow.
        time_limit: In seconds. It cannot interrupt the building of derivatives.

    Returns:
        The first minimum found, or else the best failure. See its `status`.

    Raises:
        InputError: If an argument is malformed.
    """
    budget, tracker = Budget(time_limit), checked_tracker(tracker, TRACKER)
    family = MAPS[checks.choice("map", map, tuple(MAPS))]
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    with SYMBOLIC:
        program = Program(x, cost, inequalities, equalities)
        guess = expressions.vector("guess", guess, program.size)
        rho = family(program)
    search = _Search(program, rho, tracker, budget, rng, guess, scale)
    with np.errstate(all="ignore"):
        # A saddle says more than a curve that ended nowhere.
        best = restart(search.results(), attempts, budget, lambda result: result.kind is not None)
    best.stats.update(budget.stats)
    return best


@dataclass
class _Search:
    """The curves of one call to `minimize`."""

    program: Program
    rho: ProgramMap
    tracker: Tracker
    budget: Budget
    rng: np.random.Generator
    guess: Array
    scale: Any

    def __post_init__(self) -> None:
        self.sizes = expressions.typical_sizes(self.guess, self.scale)
        self.floor = np.minimum(self.sizes, 1.0) if self.scale is None else self.sizes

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
        sizes = np.maximum(np.abs(centre), self.floor) if self.scale is None else self.sizes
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
            is_minimum = kind in (PointKind.MINIMUM, PointKind.WEAK_MINIMUM)
            status = Status.SOLVED if is_minimum else Status.SADDLE
            return _result(program, status, *found, kind=kind), True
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
) -> Minimum:
    cost, rows = program.values(x)
    return Minimum(
        status=status,
        message=status.message + (f" ({cause})" if cause else ""),
        x=x,
        cost=cost,
        inequality_multipliers=mu[~program.equal],
        equality_multipliers=mu[program.equal],
        kind=kind,
        violation=float(np.where(program.equal, np.abs(rows), rows).max(initial=0)),
        stats={},  # filled in once the last curve has ended
    )
