"""The interior-point method beside IPOPT on large sparse programs, set-up included.

A model is the arguments of `minimize`, except that simple bounds are apart, as `lower` and `upper`.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.continuation.minimization import minimize
from scenarios import orbits, scherk

Model = dict[str, Any]


def trapezia(values: Any) -> Any:
    """The integral over each step of a grid on [0, 1]."""
    return (values[1:] + values[:-1]) / (2 * (values.numel() - 1))


def obstacle(side: int = 70) -> Model:
    """A loaded membrane that rests on a bumpy floor: a quadratic program with bounds."""
    inner, spacing = ca.SX.sym("z", side, side), 1 / (side + 1)
    z = ca.SX.zeros(side + 2, side + 2)
    z[1:-1, 1:-1] = inner
    stretch = ca.sumsqr(ca.diff(z, 1, 0)) + ca.sumsqr(ca.diff(z, 1, 1))
    wave = np.sin(3 * np.pi * spacing * np.arange(1, side + 1))
    return {
        "x": ca.vec(inner),
        "cost": stretch / 2 + 10 * spacing**2 * ca.sum(inner),
        "lower": 0.2 * np.outer(wave, wave).ravel() - 0.25,
        "guess": np.zeros(side**2),
    }


def chain(steps: int = 1000) -> Model:
    """A hanging chain, by the trapezoidal rule. Its given length is a dense row."""
    height, slope = ca.SX.sym("height", steps + 1), ca.SX.sym("slope", steps + 1)
    stretch, t = ca.sqrt(1 + slope**2), np.linspace(0, 1, steps + 1)
    ends = [ca.sum1(trapezia(stretch)) - 4, height[0] - 1, height[-1] - 3]
    return {
        "x": ca.vertcat(height, slope),
        "cost": ca.sum1(trapezia(height * stretch)),
        "equalities": ca.vertcat(ca.diff(height) - trapezia(slope), *ends),
        "guess": np.append(1 + 4 * t * (t - 0.5), 8 * (t - 0.25)),
    }


def rocket(steps: int = 400, kind: Any = ca.SX) -> Model:
    """Goddard's rocket without units, by the trapezoidal rule. The duration is a dense column."""
    nodes, duration = kind.sym("nodes", steps + 1, 4), kind.sym("duration")
    height, speed, mass, thrust = ca.horzsplit(nodes)
    drag = 310 * speed**2 * ca.exp(500 * (1 - height))
    rates = ca.horzcat(speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust)
    defects = ca.diff(nodes[:, :3]) - duration / (2 * steps) * (rates[1:, :] + rates[:-1, :])
    t = np.linspace(0, 1, steps + 1)
    return {
        "x": ca.veccat(nodes, duration),
        "cost": -height[-1],
        "equalities": ca.veccat(defects, height[0] - 1, speed[0], mass[0] - 1, mass[-1] - 0.6),
        "lower": np.append(np.repeat([1, 0, 0.6, 0], steps + 1), 0),
        "upper": np.append(np.repeat([np.inf, np.inf, 1, 3.5], steps + 1), np.inf),
        "guess": np.hstack([1 + 0 * t, t * (1 - t), 1 - 0.4 * t, 1.75 + 0 * t, 1]),
    }


def oscillator(steps: int = 1000, kind: Any = ca.MX) -> Model:
    """Van der Pol's oscillator brought to rest, by multiple shooting with a mapped RK4 step."""
    x, u, dt = ca.SX.sym("x", 2), ca.SX.sym("u"), 10 / steps
    rate = ca.Function("rate", [x, u], [ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0])])
    slopes = [rate(x, u)]
    for share in (0.5, 0.5, 1):
        slopes.append(rate(x + share * dt * slopes[-1], u))
    step = ca.Function("step", [x, u], [x + dt / 6 * ca.horzcat(*slopes) @ ca.DM([1, 2, 2, 1])])
    states, controls = kind.sym("states", 2, steps + 1), kind.sym("controls", 1, steps)
    defects = step.map(steps)(states[:, :-1], controls) - states[:, 1:]
    return {
        "x": ca.veccat(states, controls),
        "cost": dt * (ca.sumsqr(states) + ca.sumsqr(controls)),
        "equalities": ca.veccat(defects, states[:, 0] - ca.DM([0, 1])),
        "lower": np.append(np.tile([-0.25, -np.inf], steps + 1), np.full(steps, -1)),
        "upper": np.append(np.full(2 * steps + 2, np.inf), np.ones(steps)),
        "guess": np.zeros(3 * steps + 2),
    }


def network(side: int = 50) -> Model:
    """Congested flow across a grid. The balances add up to zero, so one is redundant."""
    east, north = ca.SX.sym("east", side - 1, side), ca.SX.sym("north", side, side - 1)
    none, flows = ca.DM.zeros(side), ca.veccat(east, north)
    outflow = ca.diff(ca.vertcat(none.T, east, none.T), 1, 0)
    outflow += ca.diff(ca.horzcat(none, north, none), 1, 1)
    rng = np.random.default_rng(0)
    supply, tolls = rng.uniform(-1, 1, side**2), rng.uniform(1, 3, flows.numel())
    return {
        "x": flows,
        "cost": ca.dot(ca.DM(tolls), flows**2 + flows**4),
        "equalities": ca.vec(outflow) - ca.DM(supply - supply.mean()),
        "lower": np.full(flows.numel(), -1.2),
        "upper": np.full(flows.numel(), 1.2),
        "guess": np.zeros(flows.numel()),
    }


def entropy(size: int = 3000) -> Model:
    """The most even distribution with a given mean. The cost is undefined outside the bounds."""
    p, values = ca.SX.sym("p", size), ca.DM(np.linspace(0, 1, size))
    return {
        "x": p,
        "cost": ca.dot(p, ca.log(p)),
        "equalities": ca.vertcat(ca.sum1(p) - 1, ca.dot(values, p) - 0.1),
        "lower": np.zeros(size),
        "guess": np.ones(size),
    }


def smoothing(size: int = 2000) -> Model:
    """A smooth curve near noisy data. The largest error is a dense column."""
    curve, error = ca.SX.sym("curve", size), ca.SX.sym("error")
    misses = curve - ca.DM(np.random.default_rng(0).normal(size=size))
    return {
        "x": ca.vertcat(curve, error),
        "cost": error + ca.sumsqr(ca.diff(curve)),
        "inequalities": ca.vertcat(misses - error, -misses - error),
        "guess": np.zeros(size + 1),
    }


def column(steps: int = 500) -> Model:
    """A loaded column that buckles between two walls: a control problem that is not convex."""
    angle, offset, moment = (ca.SX.sym(name, steps + 1) for name in ("angle", "offset", "moment"))
    motion = ca.diff(offset) - trapezia(ca.sin(angle)), ca.diff(angle) - trapezia(moment)
    bent = 0.05 * np.cos(np.linspace(0, 1, steps + 1))
    return {
        "x": ca.vertcat(angle, offset, moment),
        "cost": ca.sum1(trapezia(moment**2 + 350 * ca.cos(angle))),
        "equalities": ca.vertcat(*motion, offset[[0, -1]], angle[[0, -1]]),
        "lower": np.repeat([-1, -0.05, -np.inf], steps + 1),
        "upper": np.repeat([1, 0.05, np.inf], steps + 1),
        "guess": np.hstack([bent, bent, 0 * bent]),
    }


MODELS: dict[str, Callable[[], Model]] = {
    "Scherk's surface": scherk.problem,
    "Scherk's surface (MX)": partial(scherk.problem, kind=ca.MX),
    "Three free bodies": orbits.free_bodies,
    "Figure eight": orbits.choreography,
    "Obstacle": obstacle,
    "Chain (dense row)": chain,
    "Rocket (dense column)": rocket,
    "Oscillator (MX)": oscillator,
    "Entropy (dense rows)": entropy,
    "Smoothing (dense column)": smoothing,
    "Buckling column": column,
    "Network (redundant row)": network,
}


def with_bounds_as_rows(model: Model) -> Model:
    """The arguments of `minimize`."""
    arguments, x = dict(model), model["x"]
    rows = [arguments.pop("inequalities", type(x)(0, 1))]
    for name, sign in (("lower", -1), ("upper", 1)):
        bounds = arguments.pop(name, np.full(x.numel(), np.inf))
        if finite := np.flatnonzero(np.isfinite(bounds)).tolist():
            rows.append(sign * (x[finite] - ca.DM(bounds[finite])))
    return arguments | {"inequalities": ca.vertcat(*rows)}


class Trial(NamedTuple):
    solved: bool
    cost: float
    iterations: int
    seconds: float


def ours(arguments: Model) -> Trial:
    begun = time.process_time()
    found = minimize(**arguments, method="interior-point")
    seconds = time.process_time() - begun
    return Trial(found.status == "solved", found.cost, found.stats["iterations"], seconds)


def ipopt(model: Model, barrier: str = "monotone", expand: bool = False) -> Trial:
    g, h = (model.get(name, ca.DM(0, 1)) for name in ("inequalities", "equalities"))
    program = {"x": model["x"], "f": model["cost"], "g": ca.vertcat(g, h)}
    limits = {"lbx": model.get("lower", -np.inf), "ubx": model.get("upper", np.inf), "ubg": 0}
    limits["lbg"] = np.repeat([-np.inf, 0], [g.numel(), h.numel()])
    options = {"print_time": False, "expand": expand, "calc_lam_p": False, "no_nlp_grad": True}
    options["ipopt"] = {"print_level": 0, "sb": "yes", "mu_strategy": barrier, "max_iter": 500}
    begun = time.process_time()
    solver = ca.nlpsol("peer", "ipopt", program, options)
    cost, stats = float(solver(x0=model["guess"], **limits)["f"]), solver.stats()
    del solver  # as `minimize` frees its derivatives before it returns
    return Trial(stats["success"], cost, stats["iter_count"], time.process_time() - begun)


def race(model: Model, rounds: int) -> tuple[Trial, Trial]:
    """Our fastest run and IPOPT's, taking turns. IPOPT repeats the settings that served it best."""

    def rank(trial: Trial) -> tuple[bool, float]:
        return not trial.solved, trial.seconds

    expansions = (False, True) if isinstance(model["x"], ca.MX) else (False,)
    settings = [(barrier, expand) for barrier in ("monotone", "adaptive") for expand in expansions]
    tried = {setting: ipopt(model, *setting) for setting in settings}
    best = min(tried, key=lambda setting: rank(tried[setting]))
    arguments = with_bounds_as_rows(model)
    mine, theirs = [ours(arguments)], [tried[best]]
    for _ in range(rounds - 1):
        theirs.append(ipopt(model, *best))
        mine.append(ours(arguments))
    return min(mine, key=rank), min(theirs, key=rank)


OPENING = """`minimize(method="interior-point")` and IPOPT with MUMPS get the same expressions.
Times are the least CPU time of three calls, with the building of derivatives, and for us the
second-order test. IPOPT gets bounds as bounds, the faster of its two barrier strategies, and MX
expanded or not, whichever is faster. Our iterations include those of the final refinement."""


def section(settings: Settings) -> Section:
    rows, targets = [], []
    for name, build in list(MODELS.items())[: 1 if settings.quick else None]:
        model = build()
        mine, theirs = both = race(model, 1 if settings.quick else 3)
        costs = [f"{trial.cost:.8g}" if trial.solved else "failed" for trial in both]
        times = [f"{1e3 * trial.seconds:.0f} ({trial.iterations})" for trial in both]
        ratio = mine.seconds / theirs.seconds
        rows.append([name, f"{model['x'].numel():,}", *costs, *times, f"{ratio:.2f}"])
        targets.append(mine.solved and ratio <= 1)
    header = ["Model", "Unknowns", "Cost", "IPOPT's", "ms (iterations)", "IPOPT's", "Time ratio"]
    seen = f"{sum(targets)} of {len(targets)}"
    return Section(
        "Sparse programs",
        [OPENING, table(header, rows)],
        [("Solved in no more than IPOPT's time", seen, all(targets))],
    )
