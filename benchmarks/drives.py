"""Random problems that are feasible by construction.

A random vehicle is driven at random within its limits, and its goal is where it ends. Walls, zones,
traffic and waypoints are then laid so that this drive just keeps to them. No quickest plan can
therefore take longer than the drive.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import shapely

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Objective, Scenario, Zone
from planner.robots.models import VEHICLES
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Polygon, box

_DT = 0.1  # of a step, in seconds
_PARTS = 4  # samples in a step, between which the motion is straight to a millimetre
_LEG = 15  # steps for which the driver keeps to one aim
_BRAKING = 50  # steps, enough for any vehicle here to stop
# The state whose rate each control is. The driver aims at a value of that state.
_DRIVEN = {
    "ax": "vx", "ay": "vy", "accel": "speed", "turn_accel": "turn_rate", "steer_rate": "steer",
}  # fmt: skip
_RANGES = {
    "speed": (0.5, 2), "max_speed": (0.5, 2), "max_accel": (0.5, 2), "max_turn_rate": (0.5, 1.5),
    "max_turn_accel": (0.5, 2), "wheelbase": (0.6, 2), "hitch_length": (0.8, 1.6),
    "max_steer": (0.4, 0.7), "max_steer_rate": (0.4, 1.2), "max_thrust": (1.3, 1.8),
    "max_control": (0.5, 2),
}  # fmt: skip

Random = np.random.Generator


class Drive(NamedTuple):
    """A trajectory, in the order in which `Verifier.check` takes it."""

    times: Array
    states: Array
    controls: Array

    @property
    def duration(self) -> float:
        return float(self.times[-1])


class _Samples(NamedTuple):
    """A drive, finely sampled."""

    times: Array
    states: Array
    speeds: Array  # the greatest from each sample to the next


def problem(seed: int) -> tuple[Scenario, Drive]:
    """A scenario and a drive that solves it. Consecutive seeds take the models in turn."""
    rng, name = np.random.default_rng(seed), list(VEHICLES)[seed % len(VEHICLES)]
    numbers = _numbers(rng, name)
    robot = VEHICLES[name](**numbers)
    simulate = _simulator(robot)
    drive, fine = _drive(rng, robot, simulate)
    while not _usable(robot, fine):
        drive, fine = _drive(rng, robot, simulate)
    if name == "car" and rng.random() < 0.5:
        lateral = fine.states[:, 3] ** 2 * np.tan(fine.states[:, 4]) / numbers["wheelbase"]
        limit = rng.uniform(1.02, 1.3) * np.abs(lateral).max() + 0.01
        robot = VEHICLES[name](**numbers, max_lateral_accel=limit)

    margin = rng.uniform(0.02, 0.1) if rng.random() < 0.3 else 0.0
    xy, room = fine.states[:, :2], rng.uniform(0.3, 3, (2, 2))
    scenario = Scenario(
        name=f"drive {seed} ({name})",
        robot=robot,
        start=drive.states[0],
        goal=_goal(rng, robot, drive.states[-1]),
        obstacles=_obstacles(rng, robot, fine, margin),
        bounds=[xy.min(axis=0) - room[0], xy.max(axis=0) + room[1]] if rng.random() < 0.5 else None,
        margin=margin,
        objective=Objective(time=1.0),
        zones=[_zone(rng, fine) for _ in range(rng.choice([0, 0, 1, 2]))],
        waypoints=_waypoints(rng, robot, fine) if rng.random() < 0.25 else (),
    )
    return scenario, drive


def _numbers(rng: Random, name: str) -> dict[str, Any]:
    """Keywords for a model."""
    keys = VEHICLES[name].__kwdefaults__ or {}
    numbers: dict[str, Any] = {key: rng.uniform(*_RANGES[key]) for key in keys if key in _RANGES}
    if "per_axis" in keys:
        numbers["per_axis"] = bool(rng.random() < 0.3)
    if "min_speed" in keys:
        numbers["min_speed"] = -numbers["max_speed"] * rng.choice([0, 0.5, 1])
    if name == "quadrotor":
        numbers["max_turn_rate"] = rng.uniform(4, 8)
    if name == "linear":  # a mass with drag, on a weak spring
        drag, spring = rng.uniform(0.5, 1.5), rng.uniform(0, 0.1)
        numbers["A"] = np.kron([[0, 1], [-spring, -drag]], np.eye(2))
        numbers["B"] = np.kron([[0], [1]], np.eye(2))
    if rng.random() < 0.5:
        return numbers | {"radius": rng.uniform(0.1, 0.5)}
    back, front, side = rng.uniform([0.1, 0.2, 0.1], [0.4, 0.8, 0.4])
    nose = side * rng.choice([0.4, 1])
    return numbers | {"footprint": [(-back, -side), (front, -nose), (front, nose), (-back, side)]}


def _aims(robot: Robot) -> list[str]:
    """The states or controls of which the driver picks values."""
    if robot.name == "quadrotor":
        return ["vx", "vy"]
    return [_DRIVEN.get(name, name) for name in robot.control_names]


def _within_limits(robot: Robot, names: Any, values: ca.SX) -> ca.SX:
    """`values`, with norms scaled down and single entries clipped."""
    values = ca.SX(values)
    for limit in robot.limits:
        if len(limit.names) > 1 and limit.names[0] in names:
            at = [names.index(name) for name in limit.names]
            values[at] *= limit.upper / ca.fmax(ca.norm_2(values[at]), limit.upper)
    lower, upper = robot.ranges(names)
    return ca.fmin(ca.fmax(values, lower), upper)


def _control(robot: Robot, state: ca.SX, aim: ca.SX) -> ca.SX:
    """The driver's feedback law."""
    aim = _within_limits(robot, _aims(robot), aim)
    if robot.name == "quadrotor":
        tilt = -0.15 * (aim[0] - state[3])
        lift = (1 + 0.15 * (aim[1] - state[4])) / ca.cos(state[2])
        twist = (30 * (tilt - state[2]) - 8 * state[5]) / 330
        wanted = [lift + twist, lift - twist]
    else:
        named = dict(zip(robot.state_names, ca.vertsplit(state), strict=True))
        wanted = [
            (value - named[name]) / _DT if name in named else value
            for name, value in zip(_aims(robot), ca.vertsplit(aim), strict=True)
        ]
    return _within_limits(robot, robot.control_names, ca.vertcat(*wanted))


def _simulator(robot: Robot) -> ca.Function:
    """(state, aim) -> the next node, the control, and the states and speeds of a step's samples."""
    x, u = robot.dynamics.sx_in()
    h, k1 = _DT / _PARTS, robot.dynamics(x, u)
    k2 = robot.dynamics(x + h / 2 * k1, u)
    k3 = robot.dynamics(x + h / 2 * k2, u)
    k4 = robot.dynamics(x + h * k3, u)
    speed = ca.fmax(ca.norm_2(k1[:2]), ca.norm_2(k4[:2]))
    part = ca.Function("part", [x, u], [x + h / 6 * (k1 + 2 * (k2 + k3) + k4), speed])
    aim = ca.SX.sym("aim", len(_aims(robot)))
    control = _control(robot, x, aim)
    states, speeds = part.mapaccum(_PARTS)(x, control)
    return ca.Function("step", [x, aim], [states[:, -1], control, states, speeds])


def _drive(rng: Random, robot: Robot, step: ca.Function) -> tuple[Drive, _Samples]:
    names, legs = _aims(robot), rng.integers(3, 7)
    lower, upper = robot.ranges(names)
    aims = rng.uniform(lower, upper, (legs + 1, len(names)))
    if "speed" in names:  # mostly forwards
        ahead = rng.random(legs + 1) < 0.7
        aims[ahead, 0] = upper[0] * rng.uniform(0.4, 1, ahead.sum())
    start = np.zeros(len(robot.state_names))
    start[:2], start[list(robot.angles)] = rng.uniform(-3, 3, 2), rng.uniform(-math.pi, math.pi)
    if robot.name == "quadrotor":
        start[2] = 0.0
    if rng.random() < 0.5:  # at speed; the factor keeps a pair within its norm
        for name, value in zip(names, aims[0], strict=True):
            if name in robot.state_names:
                start[robot.state_names.index(name)] = 0.7 * value

    aims = aims[1:].repeat(_LEG, axis=0)
    steps = len(aims)
    stops = bool(robot.speeds) and robot.name != "quadrotor" and rng.random() < 0.6
    if stops:
        aims = np.vstack([aims, np.zeros((_BRAKING, len(names)))])
    nodes, controls, samples, speeds = (
        result.full().T for result in step.mapaccum(len(aims))(start, aims.T)
    )
    if stops:
        steps += 1 + int(_at_rest(robot, nodes[steps:]).argmax())
    times = np.arange(steps * _PARTS + 1) * _DT / _PARTS
    states = np.vstack([start, samples[: steps * _PARTS]])
    drive = Drive(times[::_PARTS], states[::_PARTS], controls[:steps])
    return drive, _Samples(times, states, speeds[: steps * _PARTS, 0])


def _at_rest(robot: Robot, states: Array) -> Any:
    return (np.abs(states[..., list(robot.speeds)]) < 1e-9).all(axis=-1)


def _usable(robot: Robot, fine: _Samples) -> bool:
    """Whether a drive gets somewhere, and keeps the limits that its driver does not watch."""
    states, named = fine.states, dict(zip(robot.state_names, fine.states.T, strict=True))
    for limit in robot.limits:
        if len(limit.names) == 1 and limit.names[0] in named:
            values = named[limit.names[0]] - named.get(limit.minus or "", 0.0)
            if values.min() < limit.lower - 1e-9 or values.max() > limit.upper + 1e-9:
                return False
    length = np.hypot(*np.diff(states[:, :2], axis=0).T).sum()
    return math.dist(states[0, :2], states[-1, :2]) > max(1.0, length / 3)


def _goal(rng: Random, robot: Robot, end: Array) -> Goal:
    heading = end[robot.heading] if robot.heading is not None and rng.random() < 0.6 else None
    if _at_rest(robot, end):
        return Goal(end[:2], heading)
    return Goal(state=end) if rng.random() < 0.5 else Goal(end[:2], heading, speed="any")


def _obstacles(rng: Random, robot: Robot, fine: _Samples, margin: float) -> list[Circle | Polygon]:
    standing = _distance_to_drive(robot, fine, np.zeros(2))
    placed = []
    for moves in [False] * rng.integers(2, 7) + [True] * rng.choice([0, 0, 1, 2]):
        at = rng.integers(1, len(fine.times))
        dx, dy = fine.states[at, :2] - fine.states[at - 1, :2]
        course = math.atan2(dy, dx)
        shape: Circle | Polygon = Circle((0, 0), rng.uniform(0.15, 0.8))
        if rng.random() < 0.5:
            size = rng.uniform([0.4, 0.1], [1.2 if moves else 3, 0.5])
            shape = box((0, 0), size, course + rng.choice([0, math.pi / 2]) + rng.normal(0, 0.1))
        distance = standing
        if moves:
            shape = _set_moving(rng, shape, fine)
            distance = _distance_to_drive(robot, fine, shape.offsets(fine.times))
        # It comes in from one side, each time by no more than its room, so it cannot overshoot.
        gap = margin + 0.02 + rng.uniform(0, 0.5) ** 2 * 2 * robot.reach
        side = rng.choice([-1, 1]) * np.array([-math.sin(course), math.cos(course)])
        centre = fine.states[at, :2] - shape.offsets(fine.times[at]) + 100 * side
        for _ in range(12):
            if (spare := distance(shape, centre) - gap) < 0.005:
                break
            centre -= spare * side
        placed.append(shape.translated(*centre))
    return placed


def _set_moving(rng: Random, shape: Circle | Polygon, fine: _Samples) -> Circle | Polygon:
    pace = 0.6 * fine.speeds.max()
    if rng.random() < 0.5:
        return replace(shape, velocity=tuple(rng.uniform(-pace, pace, 2)))
    times = np.sort(rng.choice(fine.times, rng.integers(2, 7), replace=False))
    moves = rng.uniform(-pace, pace, (len(times), 2)) * np.diff(times, prepend=times[0])[:, None]
    return replace(shape, path=np.column_stack([times, moves.cumsum(axis=0)]))


def _distance_to_drive(
    robot: Robot, fine: _Samples, offsets: Array
) -> Callable[[Circle | Polygon, Array], float]:
    """(shape about 0, its centre) -> its least distance from the body, as it moves by `offsets`."""
    swept = []
    for part in robot.body:
        corners = part.placed(fine.states) - offsets[..., None, :]
        pairs = shapely.linestrings(np.concatenate([corners[:-1], corners[1:]], axis=1))
        swept.append(shapely.convex_hull(pairs))
    tree, radius = shapely.STRtree(np.concatenate(swept)), max(part.radius for part in robot.body)

    def distance(shape: Circle | Polygon, centre: Array) -> float:
        if isinstance(shape, Circle):
            core, rounding = shapely.Point(centre), shape.radius
        else:
            core, rounding = shapely.transform(shape.geometry, lambda xy: xy + centre), 0.0
        apart = tree.query_nearest(core, return_distance=True, all_matches=False)[1]
        return float(apart[0]) - radius - rounding

    return distance


def _zone(rng: Random, fine: _Samples) -> Zone:
    xy = fine.states[:, :2]
    centre, size = rng.choice(xy) + rng.uniform(-0.2, 0.2, 2), rng.uniform(0.8, 2.5, 2)
    wall = box(centre, size, rng.uniform(0, math.pi))
    area: Circle | Polygon = wall
    core, reach = wall.geometry, 0.0
    if rng.random() < 0.4:
        area, core, reach = Circle(centre, size[0] / 2), shapely.Point(centre), size[0] / 2
    inside = shapely.dwithin(
        shapely.linestrings(np.stack([xy[:-1], xy[1:]], 1)), core, reach + 0.01
    )
    return Zone(area, max(fine.speeds[inside].max() * rng.uniform(1.01, 1.1), 0.1))


def _waypoints(rng: Random, robot: Robot, fine: _Samples) -> list[Waypoint]:
    shares = np.sort(rng.uniform(0.15, 0.85, rng.integers(1, 4)))
    return [
        Waypoint(
            state[:2],
            state[robot.heading] if robot.heading is not None and rng.random() < 0.3 else None,
            tolerance=rng.uniform(0.05, 0.3),
        )
        for state in fine.states[(shares * len(fine.states)).astype(int)]
    ]
