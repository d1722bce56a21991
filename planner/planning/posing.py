"""Write a query and a guess into a homotopy: its parameters, its scales and its random `a`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.checks import Array
from planner.ocp.homotopy import Homotopy
from planner.planning import clearance
from planner.planning.query import Query, whole_turns
from planner.planning.setup import Setup
from planner.planning.sketches import Sketch, resampled
from planner.planning.slots import Slots
from planner.planning.transcription import Transcription

_INWARDS = np.array([1, 1, -1, -1])
RANGE = 1e3  # by this factor a free duration may differ from the guess's
LONGEST = 10.0  # a duration that costs nothing, against the straight line at top speed
TIE_BREAK = 1e-3  # the weight on time, against length, that singles out one shortest path
PAD = 1e-4  # in units
GOAL_SHARE = 0.999  # of the tolerance, that the solver may use


@dataclass(frozen=True)
class Style:
    """How firmly the curve holds to its guess. Rows are scaled to about 1.

    A larger b relaxes the constraints for longer, and a larger c pushes away from them harder.
    Both shorten the curve, and both let it stray.
    """

    b: float  # for limits and the goal
    c: float
    obstacle_b: float
    obstacle_c: float
    state_pull: float  # on the states; the pull on the controls is 1
    cost: float  # of a typical step, after weighting
    span: float  # the typical size of a position, in units


STYLES = {
    "random": Style(b=1, c=0.02, obstacle_b=0.5, obstacle_c=0.02, state_pull=0, cost=0.1, span=3),
    "line": Style(b=0.5, c=0.04, obstacle_b=0.2, obstacle_c=0.01, state_pull=2, cost=0.3, span=3),
    "route": Style(
        b=0.3, c=0.05, obstacle_b=0.005, obstacle_c=0.02, state_pull=1, cost=0.5, span=3
    ),
    "manoeuvre": Style(
        b=0.3, c=0.05, obstacle_b=0.005, obstacle_c=0.02, state_pull=1, cost=0.5, span=1
    ),
    "refined": Style(
        b=0.03, c=0.01, obstacle_b=0.001, obstacle_c=0.002, state_pull=1, cost=1, span=1
    ),
}
# Relaxing the members of a cluster would open the gaps that their shared pivot keeps shut.
CLUSTER_B, CLUSTER_C = 0.02, 0.3


@dataclass(frozen=True, eq=False)
class Start:
    """Where a curve begins: a state for each node, or random controls if `states` is None."""

    style: Style
    steps: int
    duration: float
    durations: tuple[float, float]
    unit: float  # a length that suits the scene
    grow: bool
    states: Array | None = None
    controls: Array | None = None


def start_from(
    setup: Setup,
    query: Query,
    sketch: Sketch,
    slowness: float,
    fineness: float,
    laxity: float = 1.0,
) -> Start:
    """Choose the time grid for a sketch, and fill in its states.

    The guess takes `slowness` times as long as the sketch, on `fineness` times the usual number
    of steps, and its constraints are relaxed `laxity` times as far as usual.
    """
    horizon, mobility = setup.scenario.horizon, setup.mobility
    length = max(sketch.length, 1e-3 * setup.size)
    duration = slowness * max(sketch.duration, 0.1 * setup.size / mobility.top_speed)
    if any(query.start[speed] for speed in setup.scenario.robot.speeds):  # it may have to turn back
        braking = mobility.top_speed / mobility.accel
        duration, length = max(duration, 2 * braking), max(length, mobility.top_speed * braking)
    steps = horizon.steps
    if steps is None:
        stride = min(max(0.8 * setup.size, length / 400), length / 30)
        turning = duration * mobility.turn_rate / 0.6
        if mobility.steering_time:
            turning = max(turning, 10 * duration / mobility.steering_time)
        if limit := horizon.dt or horizon.max_dt:
            turning = max(turning, duration / limit / 2)
        needed = max(length / stride, min(turning, 200), 8 * sketch.cusps + 24)
        steps = 10 * math.ceil(fineness * needed / 10)
    durations = (duration / RANGE, duration * RANGE)
    if not _time_weight(setup):
        durations = (durations[0], max(_longest(setup, query), duration))
    if horizon.steps and horizon.dt:
        duration = steps * horizon.dt
    elif horizon.steps and horizon.max_dt:
        duration = min(duration, steps * horizon.max_dt)
        durations = (duration / RANGE, steps * horizon.max_dt)
    unit = max(setup.site.reach, length / 10 if not sketch.clear else 2 * length / steps)
    states = None
    if sketch.kind != "random":
        states = resampled(sketch.times, sketch.states, steps + 1)
        setup.lifter.lift(states, duration / steps)
    style = STYLES[sketch.kind]
    if laxity != 1 and sketch.clear:
        style = replace(style, b=laxity * style.b, obstacle_b=laxity * style.obstacle_b)
    return Start(style, steps, duration, durations, unit, not sketch.clear, states)


def pose(
    setup: Setup,
    problem: Transcription,
    homotopy: Homotopy,
    query: Query,
    start: Start,
    rng: np.random.Generator,
) -> Slots:
    """Make `homotopy` ready to be anchored at λ = 0."""
    scenario, style = setup.scenario, start.style
    n, m = len(query.start), len(scenario.robot.control_names)
    sizes = setup.sizes.copy()
    position = homotopy.controls.shape[1]
    sizes[position : position + 2] = style.span * start.unit
    _write_parameters(setup, problem, homotopy, query, start)

    homotopy.forget_multipliers()
    homotopy.states[:, n:] = math.log(start.duration)
    homotopy.states[0, :n] = query.start
    controls, (lower, upper) = homotopy.controls[:, :m], setup.mobility.control_ranges
    rest = np.minimum(np.maximum(0.0, lower), upper)
    if start.states is None:
        middle = np.where(np.isfinite(upper - lower), lower + sizes[:m], rest)
        controls[:] = middle + rng.uniform(-0.5, 0.5, controls.shape) * sizes[:m]
        homotopy.roll_out()
    else:
        homotopy.states[1:, :n] = start.states[1:]
        controls[:] = rest if start.controls is None else start.controls
        if start.controls is None:
            for _ in range(2):
                homotopy.fit_controls(sizes)
                np.minimum(np.maximum(controls, lower), upper, out=controls)
    _write_target(setup, problem, homotopy, query)
    slots = Slots(
        setup.site, problem, homotopy, swept=scenario.collision == "swept", grow=start.grow
    )
    slots.fill(query.nearby)

    pulls = 1 / (sizes * sizes)
    pulls[position : position + n] *= style.state_pull
    homotopy.scale(sizes, pulls, style.cost * start.steps / _typical_cost(setup, query, start))
    _write_wishes(problem, homotopy, style, rng, start.grow)
    return slots


def _write_parameters(
    setup: Setup, problem: Transcription, homotopy: Homotopy, query: Query, start: Start
) -> None:
    scenario, site, shared, at = setup.scenario, setup.site, homotopy.shared, problem.at
    asked = scenario.objective
    shared[3:5] = start.durations
    shared[at("unit")], shared[at("origin")] = start.unit, site.origin
    shared[at("weights")] = _time_weight(setup), asked.length, asked.effort, asked.miss
    if asked.length:
        shared[at("rounding")] = 0.02 * max(query.distance, start.unit) / start.steps
    if site.bounds is not None:
        shared[at("bounds")] = site.bounds.ravel() + site.rounding * _INWARDS
    # The ends may touch an obstacle, so their steps get a pad only if the verifier asks.
    pads = homotopy.own[:, at("pad")]
    exact = scenario.collision == "nodes"
    pads[:] = 0 if exact else PAD * start.unit
    pads[0] = pads[-1] = 0


def _write_target(setup: Setup, problem: Transcription, homotopy: Homotopy, query: Query) -> None:
    """Of the angles that mean the goal's, aim for the one nearest to where the guess ends."""
    target, wanted = query.target.copy(), query.target == query.target
    for angle in setup.scenario.robot.angles:
        if wanted[angle]:
            target[angle] -= whole_turns(target[angle] - homotopy.states[-1, angle])
    homotopy.shared[problem.at("target")] = np.where(wanted, target, 0)
    if not setup.scenario.objective.miss:
        homotopy.shared[problem.at("wanted")] = wanted
        tolerance = GOAL_SHARE * query.goal.tolerance - setup.site.rounding
        homotopy.shared[problem.at("tolerance")] = max(tolerance, 0)


def _write_wishes(
    problem: Transcription, homotopy: Homotopy, style: Style, rng: np.random.Generator, grow: bool
) -> None:
    wishes = homotopy.wishes
    wishes[:, :, : problem.limit_rows] = [[style.b], [style.c]]
    wishes[:, :, problem.limit_rows :] = [[style.obstacle_b], [style.obstacle_c]]
    homotopy.end_wishes[:] = [[style.b], [style.c]]
    for place in problem.places if grow else ():
        if not place.bank.vertices:
            slots = homotopy.own[:, place.numbers].reshape(homotopy.steps, place.bank.count, -1)
            shared = (slots[:, :, clearance.PIVOT] != slots[:, :, clearance.CENTER]).any(axis=2)
            if shared.any():
                rows = np.repeat(
                    shared, (place.rows.stop - place.rows.start) // place.bank.count, 1
                )
                wishes[:, 0, place.rows][rows], wishes[:, 1, place.rows][rows] = (
                    CLUSTER_B,
                    CLUSTER_C,
                )
    wishes *= rng.uniform(0.8, 1.2, wishes.shape)


def _longest(setup: Setup, query: Query) -> float:
    """A cost of effort alone falls for ever as the plan slows down, so the duration needs a cap."""
    mobility = setup.mobility
    driving = max(query.distance, setup.size) / mobility.top_speed
    return LONGEST * max(driving, mobility.top_speed / mobility.accel)


def _time_weight(setup: Setup) -> float:
    asked = setup.scenario.objective
    if asked.time or asked.effort:
        return asked.time
    return TIE_BREAK * asked.length * setup.mobility.top_speed


def _typical_cost(setup: Setup, query: Query, start: Start) -> float:
    asked, m = setup.scenario.objective, len(setup.scenario.robot.control_names)
    effort = asked.effort and asked.effort * 0.1 * float(setup.sizes[:m] @ setup.sizes[:m])
    return (
        (asked.time + effort) * start.duration
        + asked.length * max(query.distance, start.unit)
        + asked.miss * start.unit**2
    )
