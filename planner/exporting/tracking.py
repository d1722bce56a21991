"""A scenario's tracking controller among discs, stated as an `OCP` that can be exported.

Each step has a `room`, the clearance that it keeps beyond the margin. A spring draws the room
towards a cushion, and below zero it pays an exact penalty, as does a state beyond its limit. The
problem therefore has a solution wherever a disturbance puts the robot.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError, Tuning
from planner.exporting import text
from planner.exporting.model import refuse_calls
from planner.exporting.route import RouteTable
from planner.ocp.mpc.general import GeneralMPC
from planner.ocp.problem import OCP
from planner.planning.mpc.controller import MAX_HORIZON
from planner.planning.mpc.options import OPTIONS
from planner.planning.planner import plan
from planner.planning.scenario import Scenario
from planner.planning.tasks.limits import sides_of, value_of
from planner.robots.body import Part
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot
from planner.world.shapes import Circle


@dataclass(frozen=True, kw_only=True)
class ExportedTracking(Tuning):
    """What the exported controller needs besides the tracking MPC's own tuning."""

    most_rows: int = 200  # pairs of discs on a step: more take the C compiler minutes
    most_covering: int = 6  # discs along one part of the body
    nowhere: float = 1e3  # in spans: the negative radius of a spare disc


TRACKING = ExportedTracking()


def tracking_controller(
    scenario: Scenario, *, horizon: Any, dt: Any, discs: Any, seed: int
) -> tuple[GeneralMPC, dict[str, Any]]:
    """The controller, and the further arguments that `controller_files` needs with it."""
    if not scenario.robot.is_planar_vehicle:
        raise InputError(
            f"robot: only a planar vehicle's scenario can be exported, not the "
            f"{scenario.robot.name} model's; state its controller as an OCP"
        )
    if scenario.zones:
        raise InputError("zones: cannot be exported, since the C controller would not enforce them")
    robot, seed = scenario.robot, checks.count("seed", seed, at_least=0)
    horizon = (
        OPTIONS.horizon
        if horizon is None
        else checks.count("horizon", horizon, at_most=MAX_HORIZON)
    )
    dt = min(OPTIONS.dt, scenario.horizon.max_dt or math.inf) if dt is None else dt
    dt = checks.number("dt", dt, positive=True)
    stride = Mobility.of(robot).top_speed * dt
    span = OPTIONS.span * stride
    stages = _problem(scenario, _discs(scenario, discs, span), horizon, dt, stride).stages()
    refuse_calls(stages)
    goal = replace(scenario.goal, tolerance=OPTIONS.goal_share * scenario.goal.tolerance)
    found = plan(replace(scenario, goal=goal), seed=seed)
    if not found.solved:
        raise InputError(f"scenario: has no plan to follow ({found.status}: {found.message})")
    notes = [
        f"Scenario: {text.literal(scenario.name)}",
        f"States: {', '.join(map(text.literal, robot.state_names))}",
        f"Controls: {', '.join(map(text.literal, robot.control_names))}",
        "A row of p_discs is a centre at time 0, a velocity and a radius: negative if none.",
        "A row of p_reference is the state at the next node, and the control that leads there.",
    ]
    route = RouteTable(found, robot, scenario.goal, horizon, dt, span, notes)
    values = {"reference": route.reference(), "goal": found.states[-1, :2]}
    states, controls = _sizes(robot, span)
    # As bare stages it gets no elastic problem, which its soft rules make needless.
    loop = GeneralMPC(
        stages, horizon=None, dt=None, seed=seed, compiled=True, delay=False,
        state_scale=states, control_scale=[*controls, span], cost_scale=1.0,
    )  # fmt: skip
    return loop, {"route": route, "start": scenario.start, "parameters": values}


def _discs(scenario: Scenario, count: Any, span: float) -> Array:
    rows = []
    for number, disc in enumerate(scenario.obstacles):
        if not isinstance(disc, Circle):
            raise InputError(
                f"obstacles[{number}]: {disc.name or 'it'} is a {type(disc).__name__.lower()}, and "
                "only circles can be exported; cover it with circles"
            )
        if len(disc.path):
            raise InputError(
                f"obstacles[{number}]: {disc.name or 'it'} follows a path, and only constant "
                "velocities can be exported; update p_discs at run time instead"
            )
        rows.append([*disc.center, *disc.velocity, disc.radius])
    least = len(rows)
    count = max(least, 1) if count is None else checks.count("discs", count, at_least=least or 1)
    if count * sum(1 for part in scenario.robot.body for _ in _cover(part)) > TRACKING.most_rows:
        raise InputError(
            f"obstacles: {count} discs, times those that cover the body, exceed the "
            f"{TRACKING.most_rows} that can be exported; export fewer, and write the nearest to "
            "p_discs at run time"
        )
    return np.array(rows + [[0, 0, 0, 0, -TRACKING.nowhere * span]] * (count - least), dtype=float)


def _problem(scenario: Scenario, discs: Array, horizon: int, dt: float, stride: float) -> OCP:
    robot, span = scenario.robot, OPTIONS.span * stride
    n, m = len(robot.state_names), len(robot.control_names)
    x, u, room = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("room")
    ocp = OCP(x, ca.vertcat(u, room), steps=horizon, dt=dt)
    ocp.set_dynamics(robot.dynamics(x, u), integrator=scenario.integrator)
    y, reference = ocp.next_state, ocp.parameter("reference", n + m, per_step=True)

    (sizes, control_sizes), angles = _sizes(robot, span), list(robot.angles)
    weights = np.full(n, OPTIONS.state_weight)
    weights[:2], weights[angles] = 1.0, OPTIONS.angle_weight
    to_go = ca.norm_2(reference[:2] - ocp.parameter("goal", 2))
    fading = ca.fmax(ca.fmin(to_go / span, 1), OPTIONS.free_weight)
    factors = ca.vertcat(
        *(fading if is_open else 1 for is_open in np.isnan(scenario.goal.target(robot)))
    )
    effort = (u - reference[n:]) / control_sizes
    ocp.add_cost(ca.dot(factors * (weights / sizes**2), (y - reference[:n]) ** 2) / 2)
    ocp.add_cost(OPTIONS.control_weight * ca.sumsqr(effort) / 2)

    cushion = ca.fmin(
        OPTIONS.cushion * min(stride, robot.reach / 2 or stride), OPTIONS.fade * to_go
    )
    ocp.add_cost(OPTIONS.cushion_weight * ((room - cushion) / span) ** 2 / 2)
    ocp.constrain(-room / span, name="the margin", soft=OPTIONS.penalty)

    for name, row in _limits(robot, y, u):
        ocp.constrain(row, name=name, soft=OPTIONS.penalty if ca.depends_on(row, y) else None)
    if scenario.bounds is not None:
        low, high = scenario.bounds
        ocp.constrain(ca.vertcat(low - y[:2], y[:2] - high) + room, name="the bounds")
    given = ocp.parameter("discs", (len(discs), 5), value=discs)
    for number, disc in enumerate(ca.vertsplit(given)):
        centre = disc[:2].T + disc[2:4].T * (ocp.time + dt)
        half_chord = (stride + ca.norm_2(disc[2:4]) * dt) / 2
        for place, radius in _placed(robot, y):
            # Nodes this far off keep the chord between them clear.
            reach = ca.hypot(disc[4] + radius + scenario.margin, half_chord)
            distance = ca.sqrt(ca.sumsqr(place - centre) + (1e-6 * span) ** 2)
            row = ca.if_else(disc[4] < 0, disc[4], reach - distance) + room
            ocp.constrain(row, name=f"disc {number}")
    return ocp


def _sizes(robot: Robot, span: float) -> tuple[Array, Array]:
    """Typical ones of the states and of the controls."""
    states = half_widths(*robot.ranges(robot.state_names))
    states[:2], states[list(robot.angles)] = span, span / max(span, robot.reach)
    return states, half_widths(*robot.ranges(robot.control_names))


def _limits(robot: Robot, y: ca.SX, u: ca.SX) -> Iterator[tuple[str, ca.SX]]:
    """Rows that must not be positive, in shares of each limit's range."""
    entries = ca.vertsplit(ca.vertcat(y, u))
    named = dict(zip(robot.state_names + robot.control_names, entries, strict=True))
    for limit in robot.limits:
        for bound, factor in sides_of(limit):
            yield f"the limit on {limit}", (value_of(limit, named) - bound) * factor
    if robot.constraints is not None:
        for row in ca.vertsplit(robot.constraints(y, u)):
            yield "the robot's constraints", row


def _cover(part: Part) -> Iterator[tuple[Array, float]]:
    """Discs in a row along the longer side of a part's bounding box, which together hold it."""
    low, high = part.outline.min(axis=0), part.outline.max(axis=0)
    long, short = sorted(high - low, reverse=True)
    count = min(math.ceil(2 * long / short), TRACKING.most_covering) if short else 1
    along = np.eye(2)[np.argmax(high - low)] * long / count
    for i in range(count):
        centre = (low + high) / 2 + (i - (count - 1) / 2) * along
        yield centre, math.hypot(long / count, short) / 2 + part.radius


def _placed(robot: Robot, state: ca.SX) -> Iterator[tuple[ca.SX, float]]:
    """The centre and the radius of each disc that covers the body."""

    def turned(offset: Any, angle: int | None) -> ca.SX:
        cos, sin = (1, 0) if angle is None else (ca.cos(state[angle]), ca.sin(state[angle]))
        dx, dy = map(float, offset)
        return ca.vertcat(cos * dx - sin * dy, sin * dx + cos * dy)

    for part in robot.body:
        origin = sum((turned(offset, angle) for angle, offset in part.links), state[:2])
        for centre, radius in _cover(part):
            yield origin + turned(centre, part.heading), radius
