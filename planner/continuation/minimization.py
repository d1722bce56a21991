"""Minimise a user's own function: scale it, draw `a`, follow a curve, judge the end, restart.

The scales come from the guess, and may not suit a distant solution. A curve that arrives without
converging is therefore followed by another from its end, scaled there. So is one that ends at a
saddle, after a push. Any other failure restarts near the guess, with a firmer hold on the
constraints or a larger disturbance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array
from planner.continuation import expressions, optimality
from planner.continuation.euler_newton import EulerNewton
from planner.continuation.program import Program, Scaling
from planner.continuation.program_maps import MAPS, ProgramMap
from planner.continuation.runs import Run, disturbances, typical_sizes
from planner.continuation.status import Status
from planner.continuation.tracking import BLOW_UP, Tracker
from planner.native.buffers import SYMBOLIC

# The cost's scale is only a guess, so go as near to λ = 1 as rounding allows.
TRACKER = EulerNewton(tolerance=1e-13)
# Typical b and c for rows scaled to about 1, and the factors that restarts take in turn.
RELAXATION, SMOOTHING = 0.5, 0.05
FIRMNESS = (1.0, 0.1, 1e-3)
NOISE, NOISE_GROWTH = 1e-3, 4.0  # of the start, in typical sizes, and at each restart
PUSH = 0.1  # away from a saddle
SEQUELS = 2  # curves in a row that start where the last one ended


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimum:
    """`solved` means a checked Kuhn-Tucker point that passed the second-order test.

    `kind` is "minimum" (strict), "weak minimum" (flat in some direction, with no descent found),
    "saddle" or "maximum"; or `None` if `x` is not a Kuhn-Tucker point. The Lagrangian is
    cost + inequality_multipliers·inequalities + equality_multipliers·equalities.
    """

    status: Status
    message: str
    x: Array
    cost: float
    inequality_multipliers: Array
    equality_multipliers: Array
    kind: str | None
    violation: float  # the largest, of any constraint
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
    """A local minimum of `cost` over the symbols `x`, with `inequalities` ≤ 0 and `equalities` = 0.

    The expressions are CasADi's SX or MX, alone or in lists. `guess` need not be feasible. `map`
    is "esterhuizen", "watson" or "expanded-lagrangian". `scale` gives typical sizes of `x`, for
    when the guess does not show them.
    """
    run = Run(TRACKER if tracker is None else tracker, time_limit)
    family = MAPS[checks.choice("map", map, tuple(MAPS))]
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    attempts = checks.count("attempts", attempts)
    with SYMBOLIC:
        program = Program(x, cost, inequalities, equalities)
        guess = expressions.vector("guess", guess, program.size)
        rho = family(program)
    sizes = typical_sizes(guess, scale)
    floor = np.minimum(sizes, 1.0) if scale is None else sizes
    restarts, sequels, centre, noise = 0, 0, guess, NOISE
    best = None
    with np.errstate(all="ignore"):
        for _ in range(attempts):
            run.counts["attempts"] += 1
            local = np.maximum(np.abs(centre), floor) if scale is None else sizes
            for origin in disturbances(centre, noise * local, rng):
                if program.expand(origin).finite:
                    break
            else:
                cause = f"{program.not_finite(centre)} is not finite at the guess"
                nothing = np.zeros(len(program.equal))
                return best or _result(program, run, Status.NOT_FINITE, guess, nothing, cause=cause)
            firmness = FIRMNESS[restarts % len(FIRMNESS)]
            scaling = program.scaling(origin, local)
            result, arrived = _attempt(program, rho, scaling, floor, firmness, rng, run)
            if result.status in (Status.SOLVED, Status.TIMEOUT):
                return result
            best = result if best is None or result.kind or not best.kind else best
            if arrived and sequels < SEQUELS and program.expand(result.x).finite:
                sequels += 1
                centre, noise = result.x, PUSH if result.kind else NOISE
            else:
                restarts, sequels = restarts + 1, 0
                centre, noise = guess, min(NOISE * NOISE_GROWTH**restarts, 2.0)
    assert best is not None
    best.stats.update(run.stats)
    return best


def _attempt(
    program: Program,
    rho: ProgramMap,
    scaling: Scaling,
    floor: Array,
    firmness: float,
    rng: np.random.Generator,
    run: Run,
) -> tuple[Minimum, bool]:
    """The result of one `a`, and whether its curve came near λ = 1."""
    b, c = firmness * rng.uniform(0.8, 1.2, (2, len(program.equal))) * [[RELAXATION], [SMOOTHING]]
    for curve in rho.curves(scaling.parameters, b, c):
        # As in the stagewise form, many unknowns should not make a long curve.
        curve.scales[1:] = np.sqrt(max(1.0, len(curve.scales) / 20))
        curve.relative = np.append(0.0, curve.scales[1:])
        for _ in run.follow(curve):
            pass
        if run.status is not Status.SOLVED:
            break
    end, status = curve.frame[0], run.status
    x, mu = scaling.unscale(end)
    if status is Status.TIMEOUT or end[0] < 1 - 1e-3:
        return _result(program, run, status, x, mu, cause=_pinch(program, end)), False
    found = optimality.refine(program, scaling, x, mu, floor, run)
    kind = found and optimality.classify(program, *found, floor, run)
    if found and kind:
        status = Status.SOLVED if kind in optimality.MINIMA else Status.SADDLE
        return _result(program, run, status, *found, kind=kind), True
    status = Status.DIVERGED if np.abs(end).max() > BLOW_UP else Status.SINGULAR_END
    status = Status.TIMEOUT if run.late else status
    return _result(program, run, status, x, mu, cause=_pinch(program, end)), True


def _pinch(program: Program, point: Array) -> str:
    """Where a curve stopped, and what had grown most."""
    u, mu = np.split(np.abs(point[1:]), [program.size])
    if mu.max(initial=0) > u.max():
        return (
            f"at λ = {point[0]:.6g}, the largest multiplier is that of {program.name(mu.argmax())}"
        )
    return f"at λ = {point[0]:.6g}, x[{u.argmax()}] had moved farthest"


def _result(
    program: Program,
    run: Run,
    status: Status,
    x: Array,
    mu: Array,
    *,
    kind: str | None = None,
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
        stats=run.stats,
    )
