"""Draw what a scenario asks for: its start, waypoints and goal, and its speed zones."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Wedge

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Scenario, Zone
from planner.plotting import style, tracks
from planner.plotting.outlines import add_outlines, faces_forwards, obstacle_outlines
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Polygon

MOST_LABELLED = 8  # zones; a mask may have a hundred
LEAST_FAN = 0.08  # radians; a finer tolerance would hide behind the arrow
MARKS = {  # the shape, its size in points, its colour and that of its edge
    "start": ("o", 8, style.GREEN, "white"),
    "waypoint": ("o", 12, "white", style.INK),
    "stop": ("s", 12, "white", style.INK),
    "goal": ("*", 14, style.INK, "white"),
    "not clear": ("x", 6, style.RED, style.RED),
}
TOLERANCE: dict[str, Any] = {
    "facecolor": to_rgba(style.INK, 0.06), "edgecolor": style.INK, "linestyle": ":",
    "linewidth": 0.9, "zorder": 3.1,
}  # fmt: skip


def draw_places(axes: Axes, scenario: Scenario, view: Array) -> list[Any]:
    """Return the marks, which an animation keeps above the path."""
    robot, goal, size = scenario.robot, scenario.goal, np.ptp(view, axis=0).max()
    marks = [draw_mark(axes, tracks.track(scenario, scenario.start)[0], "start")]
    for number, waypoint in enumerate(scenario.waypoints, 1):
        label = "stop" if waypoint.stop else "waypoint"
        marks.append(draw_mark(axes, tracks.point_at(scenario, waypoint), label, str(number)))
    marks.append(draw_mark(axes, tracks.point_at(scenario, goal), "goal"))
    if not robot.joints:  # whose headings and tolerances are not of a point in the world
        _draw_heading(axes, robot, scenario.start, style.GREEN)
        for place in (*scenario.waypoints, goal):
            _draw_heading(axes, robot, place.target(robot), style.INK)
            _draw_tolerances(axes, robot, place, size)
    return marks


def draw_mark(axes: Axes, point: Array, label: str, text: str = "", scale: float = 1.0) -> Any:
    """The mark that `MARKS` has for `label`, with `text` in it."""
    shape, size, face, edge = MARKS[label]
    if text:
        axes.annotate(
            text, tuple(point), ha="center", va="center_baseline", color=style.INK,
            fontsize=scale * (style.FONT - 1), zorder=6.1,
        )  # fmt: skip
    return axes.plot(
        *point, shape, ms=scale * size, mfc=face, mec=edge, mew=0.8 if edge == "white" else 1.0,
        zorder=6, label=label,
    )[0]  # fmt: skip


def draw_zones(axes: Axes, zones: tuple[Zone, ...], view: Array) -> None:
    """The slower a zone, the deeper its tint."""
    fastest, shown = max(zone.max_speed for zone in zones), []
    for zone in zones:
        tint = to_rgba(style.ZONE, 0.55 - 0.3 * zone.max_speed / fastest)
        look = {"facecolor": tint, "edgecolor": style.ZONE, "linewidth": 0.6, "zorder": 0.5}
        add_outlines(axes, obstacle_outlines(zone.area), **look)
        areas = [_geometry(shape) for shape in zone.area]
        parts = shapely.intersection(areas, shapely.box(*view.ravel()))
        if shapely.area(parts).any():
            shown.append((parts[shapely.area(parts).argmax()], zone.max_speed))
    for area, speed in sorted(shown, key=lambda pair: -pair[0].area)[:MOST_LABELLED]:
        left, bottom, right, top = area.bounds  # paths tend to cross the middle
        upper = area.intersection(shapely.box(left, top - (top - bottom) / 5, right, top))
        axes.annotate(
            f"≤ {speed:.3g} m/s", upper.point_on_surface().coords[0], ha="center", va="center",
            color=style.ZONE_INK, fontsize=style.FONT - 1, zorder=5.6,
        )  # fmt: skip
    axes.fill([], [], facecolor=to_rgba(style.ZONE, 0.4), edgecolor=style.ZONE, label="speed zone")


def _geometry(shape: Any) -> shapely.Geometry:
    """Roughly, for a round shape: it only places a label."""
    if isinstance(shape, Polygon):
        return shape.geometry
    radius = shape.radius if isinstance(shape, Circle) else min(shape.axes)
    return shapely.Point(shape.center).buffer(radius, quad_segs=4)


def _heading(robot: Robot, state: Array) -> float:
    """NaN if there is none to show."""
    return state[robot.heading] if robot.heading is not None and faces_forwards(robot) else np.nan


def _draw_heading(axes: Axes, robot: Robot, state: Array, color: str) -> None:
    if np.isfinite(angle := _heading(robot, state)):
        axes.annotate(
            "", (state[0], state[1]), (22 * np.cos(angle), 22 * np.sin(angle)),
            textcoords="offset points", zorder=5,
            arrowprops={"arrowstyle": "<|-", "color": color, "shrinkA": 0, "shrinkB": 0},
        )  # fmt: skip


def _draw_tolerances(axes: Axes, robot: Robot, place: Goal | Waypoint, size: float) -> None:
    """A ring for the position and a fan for the heading, where they are large enough to see."""
    if 0.01 < place.tolerance / size < 1:
        add_outlines(
            axes, obstacle_outlines([Circle(place.position, place.tolerance)]), **TOLERANCE
        )
        axes.fill([], [], label="tolerance", **TOLERANCE)
    angle, spread = _heading(robot, place.target(robot)), place.angle_tolerance
    if np.isfinite(angle) and LEAST_FAN < spread < np.pi:
        sides = np.degrees([angle - spread, angle + spread])
        axes.add_artist(Wedge(place.position, 0.06 * size, *sides, **TOLERANCE))
