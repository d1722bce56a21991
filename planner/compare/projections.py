"""The paths of robots that are no planar vehicles, as flat pictures."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from planner.checks import Array
from planner.compare.balls import outline
from planner.planning.scenario import Scenario
from planner.plotting import style
from planner.plotting.world import draw_obstacles
from planner.world.solids import Mesh

LEAST_HEIGHT = 0.25  # of a view, over its width


def view_round(scenario: Scenario, paths: list[Array]) -> Array:
    """The lower and upper corner of a box round the ends, `paths` and any bounds."""
    points = [scenario.start[: scenario.robot.positions], scenario.goal.position, *paths]
    corners = np.vstack(points if scenario.bounds is None else [*points, scenario.bounds])
    low, high = corners.min(axis=0), corners.max(axis=0)
    longest = float((high - low).max()) or 1.0
    half = np.maximum((high - low) / 2 + 0.06 * longest, LEAST_HEIGHT * longest / 2)
    return np.asarray((low + high) / 2 + np.array([-half, half]))


def draw_projection(
    axes: Axes, scenario: Scenario, view: Array, shown: list[int], paths: list[Array], color: str
) -> None:
    """Along the two axes that are `shown`. Solids are translucent, since a path may pass behind."""
    if scenario.robot.dimension == 2:
        draw_obstacles(axes, scenario.obstacles)
    else:
        look: dict[str, Any] = {
            "facecolor": style.OBSTACLE,
            "edgecolor": style.OBSTACLE_EDGE,
            "linewidth": 0.4,
        }
        axes.add_collection(PolyCollection(_shadows(scenario, shown), alpha=0.35, **look))
    for path in paths:
        axes.plot(*path[:, shown].T, color=color, linewidth=1.2, alpha=0.7, zorder=4)
    for end, marker in ((scenario.start, "o"), (scenario.goal.position, "*")):
        axes.plot(*end[shown], marker, color=style.INK, markersize=6, zorder=5)
    across, up = (scenario.robot.state_names[axis] for axis in shown)
    axes.set(xlim=view[:, shown[0]], ylim=view[:, shown[1]], aspect="equal", xticks=[], yticks=[])
    if shown == [1, 0]:  # or the view would be from below
        axes.invert_yaxis()
    style.tidy(axes, style.plain(across), style.plain(up), grid=False)


def draw_joints(axes: Axes, scenario: Scenario, paths: list[Array]) -> None:
    """Each joint's value along each path. A path that is straight in joint space gives lines."""
    colors = (*style.SERIES, style.INK, style.MUTED)
    for joint, name in enumerate(scenario.robot.state_names[: scenario.robot.joints]):
        look: dict[str, Any] = {
            "color": colors[joint % len(colors)],
            "linewidth": 1.1,
            "alpha": 0.8,
        }
        dashes = ("-", "--", ":")[joint // len(colors) % 3]
        for number, path in enumerate(paths):
            label = None if number else style.plain(name)
            axes.plot(np.linspace(0, 100, len(path)), path[:, joint], dashes, label=label, **look)
    style.tidy(axes, "share of the path (%)", "joint value")


def _shadows(scenario: Scenario, shown: list[int]) -> list[Array]:
    shadows: list[Array] = []
    for solid in scenario.obstacles:
        points = (outline(solid) + solid.offsets(0.0))[:, shown]
        if isinstance(solid, Mesh):
            shadows += list(points[solid.faces])
        else:
            shadows.append(shapely.get_coordinates(shapely.multipoints(points).convex_hull))
    return shadows
