"""Draw how a path is driven: its speed, where it reverses, and when it is where."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from planner.checks import Array
from planner.planning.result import Plan
from planner.planning.sampling import Rates
from planner.planning.scenario import Scenario
from planner.plotting import style, tracks
from planner.plotting.camera import Camera
from planner.plotting.outlines import smooth_states, states_at
from planner.robots.mobility import Mobility

STANDING = 2e-3  # of the plan's top speed; anything slower is in neither gear
CROWDED = 0.045  # of the view's size; labels nearer than this would overprint
SPEED_COLOURS = LinearSegmentedColormap.from_list("speed", style.SPEEDS)


def draw_speed(axes: Axes, scenario: Scenario, plan: Plan) -> list[Artist]:
    """Colour the path by its speed, with a scale, and mark its gears. Return what lies on it."""
    nodes = scenario.collision == "nodes"
    times, states = (plan.times, plan.states) if nodes else smooth_states(scenario, plan)
    points = tracks.track(scenario, states)
    speeds = speeds_at(scenario, plan, (times[:-1] + times[1:]) / 2)
    line = speed_line(axes, points, np.abs(speeds))
    width, height = size_of(axes) / np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    bar = axes.inset_axes((1 + 0.014 * width, 0, 0.014 * width, min(0.4 * height, 1)))
    draw_scale(bar, line, scenario)
    gears = np.sign(speeds) * (np.abs(speeds) > STANDING * np.abs(speeds).max())
    return [line, *_draw_gears(axes, points, gears)]


def speed_line(axes: Axes, points: Array, speeds: Array, width: float = 2.8) -> LineCollection:
    """`speeds` has one for each stretch between two points."""
    line = LineCollection(
        list(np.stack([points[:-1], points[1:]], axis=1)), array=speeds, cmap=SPEED_COLOURS,
        norm=Normalize(0, speeds.max() or 1.0), linewidth=width, capstyle="round", zorder=4.1,
    )  # fmt: skip
    axes.add_collection(line, autolim=False)
    return line


def draw_scale(bar: Axes, line: LineCollection, scenario: Scenario, *, level: bool = False) -> None:
    """Fill `bar` with the scale of the line's speeds, upright unless `level`."""
    ticks = MaxNLocator(4 if level else 6, steps=[1, 2, 5, 10])
    side = "horizontal" if level else "vertical"
    scale: Any = bar.figure.colorbar(line, cax=bar, ticks=ticks, orientation=side)
    scale.outline.set_visible(False)
    label = speed_label(scenario)
    style.tidy(bar, *((label, "") if level else ("", label)), grid=False)


def speed_label(scenario: Scenario) -> str:
    return "tip speed (m/s)" if scenario.robot.joints else "speed (m/s)"


def round_times(plan: Plan) -> Array:
    """The plan's first and last, with a few round ones between."""
    first, last = plan.times[[0, -1]]
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(first, last))
    return np.array([first, *ticks[(ticks > first) & (ticks < last)], last])


def draw_time_marks(
    axes: Axes, scenario: Scenario, plan: Plan, camera: Camera | None = None
) -> Array:
    """Dots on the path at round times, each labelled on its left. A wait has one for its span.

    Through a `camera` the labels are above the path. Return the points that have a dot.
    """
    project: Any = camera.project if camera else np.asarray
    times = round_times(plan)[1:-1]
    samples = [
        tracks.track(scenario, states_at(scenario, plan, times + shift * plan.duration))
        for shift in (-0.01, 0, 0.01)
    ]
    before, points, after = map(project, samples)
    ends = tracks.track(scenario, plan.states[[0, -1]])
    taken = [*map(project, [*ends, *(tracks.point_at(scenario, at) for at in scenario.waypoints)])]
    for index in (marked := uncrowded(axes, points, taken, 1.5 if camera else 1)):
        angle = np.arctan2(*(after - before)[index, ::-1])
        if camera and np.cos(angle) < 0:
            angle += np.pi
        axes.plot(*points[index], "o", ms=4, mfc="white", mec=style.INK, mew=0.8, zorder=4.5)
        offset = -17 * np.sin(angle), 12 * np.cos(angle)
        there = np.hypot(*(points[index:] - points[index]).T) < 1e-3 * size_of(axes)
        span = times[index:][np.logical_and.accumulate(there)]
        label_time(axes, points[index], span, style.BLUE, offset)
    return samples[1][marked]


def uncrowded(axes: Axes, points: Array, taken: list[Array], room: float = 1) -> list[int]:
    """Which of `points` have `room` for so many labels. They are added to `taken`."""
    chosen = []
    for index, point in enumerate(points):
        if all(np.hypot(*(point - other)) > room * CROWDED * size_of(axes) for other in taken):
            chosen.append(index)
            taken.append(point)
    return chosen


def label_time(axes: Axes, point: Array, times: Any, color: str, offset: Any) -> None:
    """On a white tag, which keeps it legible over any shape. `offset` is in points."""
    text = "–".join(f"{time:g}" for time in sorted({np.min(times), np.max(times)}))
    tag = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    axes.annotate(
        f"{text} s", tuple(point), offset, textcoords="offset points", ha="center", va="center",
        color=color, fontsize=style.FONT - 1, zorder=5.5, bbox=tag,
    )  # fmt: skip


def size_of(axes: Axes) -> float:
    return float(np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1).max())


def speeds_at(scenario: Scenario, plan: Plan, times: Array) -> Array:
    """Negative in reverse, for a vehicle that moves along its heading."""
    robot = scenario.robot
    step = np.clip(np.searchsorted(plan.times, times, side="right") - 1, 0, len(plan.controls) - 1)
    euler = scenario.integrator == "euler"
    states = plan.states[step] if euler else states_at(scenario, plan, times)
    velocity = tracks.velocities(scenario, states, Rates(robot, plan.controls[step])(states))
    if robot.dimension == 3 or robot.joints or not Mobility.of(robot).along_heading:
        return np.linalg.norm(velocity, axis=1)
    return (velocity @ [1, 1j] * np.exp(-1j * states[:, robot.heading])).real


def _draw_gears(axes: Axes, points: Array, gears: Array) -> list[Any]:
    """`gears` has 1, -1 or 0 for each stretch between two points."""
    if not (backwards := gears < 0).any():
        return []
    touched = np.append(backwards, False) | np.append(False, backwards)
    marks = axes.plot(
        *np.where(touched[:, None], points, np.nan).T, color=style.REVERSE, linewidth=8,
        solid_capstyle="butt", zorder=2.9, label="reversing",
    )  # fmt: skip
    moving = np.flatnonzero(gears)
    if len(changes := moving[1:][np.diff(gears[moving]) != 0]):
        marks += axes.plot(
            *points[changes].T, "D", ms=5, mfc="white", mec=style.RED, mew=1.3, zorder=6.2,
            label="gear change",
        )  # fmt: skip
    return marks
