"""Draw a scenario's world, its robot and its paths on an Axes, in the scenario's coordinates."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from planner.checks import Array, InputError
from planner.planning.scenario import Scenario
from planner.plotting import places, style
from planner.plotting.outlines import (
    add_outlines,
    body_outlines,
    cell_runs,
    obstacle_outlines,
    placing,
)
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle

WHOLE_WORLD = 3.0  # a world is shown whole if it is at most this many times the size of the paths
WHOLE_REACH = 1.5  # the same for a robot with a fixed base, which a wider view would dwarf
SLIMMEST = 0.3  # a view's short side over its long one
FAR = 1e4  # coordinates this many times the view's size are labelled from a nearby round number
LARGE_MAP = 10**6  # cells; of a larger map, only the part near the view is drawn


def view_of(scenario: Scenario, *paths: ArrayLike) -> Array:
    """[[x_min, y_min], [x_max, y_max]] round the places to visit, `paths` and the world nearby."""
    robot, visits = _planar(scenario).robot, (*scenario.waypoints, scenario.goal)
    poses = [[scenario.start], *([place.target(robot)] for place in visits)]
    covered = [_covered(robot, rows) for rows in (*poses, *paths) if np.size(rows)]
    if not robot.joints:
        covered += [at.position + side * at.tolerance for at in visits for side in (-1, 1)]
    boxes = extents([*scenario.obstacles, *(part for zone in scenario.zones for part in zone.area)])
    return view_round(scenario, np.vstack(covered), boxes)


def view_round(
    scenario: Scenario, points: Array, boxes: Array, slimmest: float = SLIMMEST
) -> Array:
    """The lowest and the highest corner of a view of `points`, and of the `boxes` near them."""
    robot, bounds = scenario.robot, scenario.bounds
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    size = max(float((high - low).max()), robot.reach * (0.5 if robot.joints else 8)) or 1.0
    if bounds is not None:  # what lies further out cannot matter
        boxes = np.clip(boxes, bounds[0] - robot.reach, bounds[1] + robot.reach)
        boxes = np.concatenate([boxes, [bounds]])
    if len(boxes):
        corners = np.vstack([low, high, *boxes.transpose(1, 0, 2)])
        if np.ptp(corners, axis=0).max() > (WHOLE_REACH if robot.joints else WHOLE_WORLD) * size:
            window = np.array([low - size / 3, high + size / 3])
            corners = np.vstack([low, high, *np.clip(boxes[meet(boxes, window)], *window)])
        low, high = corners.min(axis=0), corners.max(axis=0)
    longest = max(round(float((high - low).max()), 12) or 1.0, 1e-11 * (1 + np.abs(low).max()))
    half = np.maximum((high - low) / 2 + 0.04 * longest, slimmest * longest / 2)
    return (low + high) / 2 + np.array([-half, half])


def extents(obstacles: Iterable[Obstacle]) -> Array:
    """A box round each obstacle at time 0, or round a grid's free cells."""
    boxes = [
        np.add(_extent(item), np.tile(item.offsets(0.0), 2)) if item.path else _extent(item)
        for item in obstacles
    ]
    return np.array(boxes, dtype=float).reshape(-1, 2, 2)


def visible(obstacles: Iterable[Obstacle], view: Array) -> list[Obstacle]:
    """The obstacles that could show in `view` at some time."""
    listed = list(obstacles)
    inside = meet(extents(listed), view)
    return [
        _shown_part(obstacle, view) if isinstance(obstacle, Grid) else obstacle
        for obstacle, shows in zip(listed, inside, strict=True)
        if shows or obstacle.moves or isinstance(obstacle, Grid)
    ]


def draw_world(
    axes: Axes,
    scenario: Scenario,
    view: Array | None = None,
    *,
    obstacles: Iterable[Obstacle] | None = None,
) -> list[Any]:
    """Frame `view` and draw the scenario at time 0. Return the marks of start, waypoints and goal.

    An animation gives as `obstacles` only those that it will not move.
    """
    view = view_of(scenario) if view is None else view
    if _planar(scenario).bounds is not None:
        _draw_bounds(axes, scenario.bounds, view)
    draw_obstacles(axes, visible(scenario.obstacles if obstacles is None else obstacles, view))
    _draw_tracks(axes, scenario.obstacles)
    if scenario.zones:
        places.draw_zones(axes, scenario.zones, view)
    frame(axes, view)
    return places.draw_places(axes, scenario, view)


def frame(axes: Axes, view: Array, names: str = "xy") -> None:
    """Fix the limits to `view`, at equal scales."""
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal")
    size, labels = float(np.ptp(view, axis=0).max()), []
    for name, axis, low in zip(names, (axes.xaxis, axes.yaxis), view[0].tolist(), strict=True):
        unit = 10.0 ** math.floor(math.log10(size))
        base = unit * math.floor(low / unit) if abs(low) > FAR * size else 0.0
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_ticks_from(base, unit)))
        shift = f" {'−' if base > 0 else '+'} {abs(base):,.15g}" if base else ""
        labels.append(f"{name}{shift} (m)")
    style.tidy(axes, *labels, grid=False)


def draw_obstacles(
    axes: Axes, obstacles: Iterable[Obstacle], time: float = 0.0, **look: Any
) -> PathCollection:
    """Draw them at `time`. Move the result with `set_paths(obstacle_outlines(obstacles, t))`."""
    moves = []
    listed = list(obstacles)
    for obstacle in listed:
        if isinstance(obstacle, Grid):
            _draw_grid(axes, obstacle)
        else:
            moves.append(int(obstacle.moves))
    usual = {
        "facecolor": to_rgba_array([style.OBSTACLE, style.MOVING])[moves],
        "edgecolor": to_rgba_array([style.OBSTACLE_EDGE, style.MOVING_EDGE])[moves],
        "linewidth": 0.6,
        "zorder": 1,
    }
    return add_outlines(axes, obstacle_outlines(listed, time), **usual | look)


def draw_bodies(
    axes: Axes, robot: Robot, states: ArrayLike, color: str = style.BLUE, **look: Any
) -> PathCollection:
    """Draw the body at `states`. Move the result with `set_paths(body_outlines(robot, state))`."""
    usual = {
        "facecolor": to_rgba(color, 0.08),
        "edgecolor": to_rgba(color, 0.55),
        "linewidth": 0.7,
        "zorder": 3,
    }
    return add_outlines(axes, body_outlines(robot, states), **usual | look)


def spaced(robot: Robot, states: Array, most: int = 30) -> Any:
    """Indices of states at which outlines show the motion without crowding, with both ends."""
    corners = np.concatenate([part.placed(states) for part in robot.body], axis=1)
    gap = robot.reach * (2.6 if robot.is_disc else 1.2 if len(robot.body) > 1 else 0.7)
    return evenly(corners, gap / 3 if robot.joints else gap, most)


def evenly(points: Array, gap: float, most: int) -> Any:
    """Indices of rows of `points` between which some point moves about `gap`, with both ends."""
    moved = np.linalg.norm(np.diff(points, axis=0), axis=2).max(axis=1)
    travelled = np.concatenate([[0], np.cumsum(moved)])
    count = int(np.clip(travelled[-1] / gap, 2, most)) if gap else most
    wanted = np.linspace(0, travelled[-1], count + 1)[:-1]
    return np.unique([*np.searchsorted(travelled, wanted), len(points) - 1])


def _planar(scenario: Scenario) -> Scenario:
    if scenario.robot.dimension != 2:
        raise InputError("scenario: is in 3-D, which one Axes cannot show; use planner.plot")
    return scenario


def _covered(robot: Robot, path: ArrayLike) -> Array:
    """Points that span the body along `path`, or span its reach where angles are not given.

    Rows that are not whole states are points of the world.
    """
    rows = np.asarray(path, dtype=float)
    rows = np.where(np.isfinite(rows), rows, np.nan)
    is_whole = rows.shape[1] == len(robot.state_names)
    origins = rows[: 0 if robot.joints and is_whole else None, :2]
    if not is_whole or np.isnan(rows[:, list(robot.angles)]).any():
        reach = 0.0 if robot.joints else robot.reach
        return np.vstack([origins - reach, origins + reach])
    placed = [(part.placed(rows).reshape(-1, 2), part.radius) for part in robot.body]
    return np.vstack([origins, *(xy + side * r for xy, r in placed for side in (-1, 1))])


def _extent(obstacle: Obstacle) -> Any:
    if isinstance(obstacle, Circle | Ellipse):
        x, y = obstacle.center
        radius = obstacle.radius if isinstance(obstacle, Circle) else max(obstacle.axes)
        return x - radius, y - radius, x + radius, y + radius
    if not isinstance(obstacle, Grid):
        return obstacle.geometry.bounds
    free = obstacle.blocked if obstacle.blocked.all() else ~obstacle.blocked
    xs, ys = (np.flatnonzero(free.any(axis=axis))[[0, -1]] + [0, 1] for axis in (0, 1))
    corners = placing(obstacle).transform([(x, y) for x in xs for y in ys])
    return *corners.min(axis=0), *corners.max(axis=0)


def meet(boxes: Array, window: Array) -> Any:
    return ((boxes[:, 0] <= window[1]) & (boxes[:, 1] >= window[0])).all(axis=1)


def _shown_part(grid: Grid, view: Array) -> Grid:
    """A large map without the cells that are far outside `view`."""
    if grid.blocked.size <= LARGE_MAP:
        return grid
    to_world, size = placing(grid), np.array(grid.blocked.shape[::-1])
    corners = to_world.inverted().transform([(x, y) for x in view[:, 0] for y in view[:, 1]])
    spare = np.ptp(corners, axis=0) / 4 + 1
    low = np.clip(corners.min(axis=0) - spare, 0, size - 1).astype(int)
    high = np.clip(corners.max(axis=0) + spare, low + 1, size).astype(int)
    cells = grid.blocked[low[1] : high[1], low[0] : high[0]]
    x, y = to_world.transform(low)
    return replace(grid, blocked=cells, origin=(x, y, grid.origin[2]))


def _draw_grid(axes: Axes, grid: Grid) -> None:
    """Runs of free cells are cut out of a blocked sheet, so walls stay sharp at any zoom."""
    beyond = 10 * max(grid.blocked.shape)
    sheet = placing(grid).transform(beyond * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))
    holes = cell_runs(grid, ~grid.blocked)
    cells = Path.make_compound_path_from_polys(np.concatenate([[sheet], holes]))
    look: dict[str, Any] = {"facecolor": style.OBSTACLE, "linewidth": 0, "zorder": 1}
    axes.add_artist(PathPatch(cells, snap=False, **look))


def _draw_bounds(axes: Axes, bounds: Array, view: Array) -> None:
    size = np.ptp(view, axis=0)
    (x0, y0), (x1, y1) = np.clip(bounds, view[0] - size, view[1] + size)
    xs, ys = [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]
    axes.set_facecolor(style.OUTSIDE)
    axes.fill(xs, ys, color="white", linewidth=0, zorder=0)
    axes.plot(xs, ys, color=style.MUTED, linewidth=0.8, dashes=(6, 2, 1, 2), label="bounds")


def _draw_tracks(axes: Axes, obstacles: Iterable[Obstacle]) -> None:
    """The timed paths, as one line with gaps."""
    rows = [row for item in obstacles if item.path for row in (*item.path, (np.nan,) * 3)]
    if rows:
        _, x, y = np.transpose(rows)
        axes.plot(x, y, ":", color=style.MOVING_EDGE, linewidth=1.1, zorder=0.95, label="track")


def _ticks_from(base: float, unit: float) -> Any:
    digits = 3 - round(math.log10(unit))
    return lambda value, _: f"{round(value - base, digits) + 0.0:.10g}".replace("-", "−")
