"""Obstacles and bodies as Matplotlib paths, and a plan's states between its nodes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from planner.checks import Array
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon

_CIRCLE = Path.unit_circle()


def obstacle_outline(obstacle: Circle | Ellipse | Polygon, time: float = 0.0) -> Path:
    """Where `obstacle` is at `time`."""
    if isinstance(obstacle, Polygon):
        shape = polygon_outline(obstacle.geometry)
        points = np.asarray(shape.vertices)
    elif isinstance(obstacle, Circle):
        shape, points = _CIRCLE, np.multiply(_CIRCLE.vertices, obstacle.radius) + obstacle.center
    else:
        cos, sin = np.cos(obstacle.angle), np.sin(obstacle.angle)
        points = np.multiply(_CIRCLE.vertices, obstacle.axes) @ [[cos, sin], [-sin, cos]]
        shape, points = _CIRCLE, points + obstacle.center
    return Path(points + obstacle.offsets(time), shape.codes)


def obstacle_outlines(obstacles: Iterable[Obstacle], time: float = 0.0) -> list[Path]:
    """Those of all but the grids."""
    return [obstacle_outline(item, time) for item in obstacles if not isinstance(item, Grid)]


def placing(grid: Grid) -> Affine2D:
    """From columns and rows to the world."""
    x, y, yaw = grid.origin
    return Affine2D().scale(grid.resolution).rotate(yaw).translate(x, y)


def cell_runs(grid: Grid, chosen: Any) -> Array:
    """Each run of `chosen` cells along a row, as four corners in the world, clockwise."""
    edges = np.diff(np.pad(chosen, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (rows, left), (_, right) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    corners = np.column_stack([left, rows, left, rows + 1, right, rows + 1, right, rows])
    return placing(grid).transform(corners.reshape(-1, 2)).reshape(-1, 4, 2)


def body_outlines(robot: Robot, states: ArrayLike) -> list[Path]:
    """The body at each of `states`. A disc has a spoke for its heading, a trailer its drawbar."""
    rows = np.atleast_2d(np.asarray(states, dtype=float))
    paths = []
    for part in robot.body:
        for state, corners in zip(rows, part.placed(rows), strict=True):
            if len(corners) > 1:
                polygon = shapely.Polygon(corners)
                paths.append(
                    polygon_outline(polygon.buffer(part.radius) if part.radius else polygon)
                )
            elif part.radius:
                points = np.multiply(_CIRCLE.vertices, part.radius) + corners[0]
                paths.append(Path(points, _CIRCLE.codes))
            if robot.is_disc and part.radius and robot.heading is not None:
                spoke = part.radius * _direction(state[robot.heading])
                tail = corners[0] if faces_forwards(robot) else corners[0] - spoke
                paths.append(Path([tail, corners[0] + spoke]))
            joint = state[:2]
            for angle, (along, across) in part.links:
                cos, sin = _direction(state[angle])
                end = joint + np.array([along * cos - across * sin, along * sin + across * cos])
                paths.append(Path([joint, end]))
                joint = end
    return paths


def add_outlines(axes: Axes, paths: list[Path], **look: Any) -> PathCollection:
    collection = PathCollection(paths, transform=axes.transData, **look)
    axes.add_collection(collection, autolim=False)
    return collection


def faces_forwards(robot: Robot) -> bool:
    """A quadrotor's heading is the tilt of its arms, which an arrow would misrepresent."""
    return not robot.name.startswith("quadrotor")


def states_at(scenario: Scenario, plan: Plan, times: ArrayLike) -> Array:
    """The plan's states at `times`: linear between Euler's nodes, else Hermite's cubic."""
    at = np.clip(np.atleast_1d(times), plan.times[0], plan.times[-1])
    if len(plan.times) == 1:
        return np.repeat(plan.states, len(at), axis=0)
    robot, states = scenario.robot, np.array(plan.states, dtype=float)
    states[:, list(robot.angles)] = np.unwrap(states[:, list(robot.angles)], axis=0)
    step = np.clip(np.searchsorted(plan.times, at, side="right") - 1, 0, len(plan.times) - 2)
    dt = np.diff(plan.times)[step, None]
    s = (at - plan.times[step])[:, None] / np.where(dt > 0, dt, 1)
    first, last = states[step], states[step + 1]
    chord = last - first
    if scenario.integrator == "euler" or not plan.solved:  # a failed attempt has no true rates
        return first + s * chord
    leaving, arriving = (
        dt * robot.dynamics(end.T, plan.controls[step].T).full().T for end in (first, last)
    )
    return first + s * chord + s * (1 - s) * ((1 - s) * (leaving - chord) + s * (chord - arriving))


def smooth_states(scenario: Scenario, plan: Plan) -> tuple[Array, Array]:
    """Times and states that include the nodes, and are close enough to join by lines."""
    steps = len(plan.times) - 1
    places = np.linspace(0, steps, steps * max(400 // max(steps, 1), 1) + 1)
    times = np.interp(places, np.arange(steps + 1), plan.times)
    return times, states_at(scenario, plan, times)


def _direction(angle: float) -> Array:
    return np.array([np.cos(angle), np.sin(angle)])


def polygon_outline(polygon: shapely.Polygon) -> Path:
    polygon = shapely.orient_polygons(polygon)  # holes must wind against the outside
    rings = [polygon.exterior, *polygon.interiors]
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))
