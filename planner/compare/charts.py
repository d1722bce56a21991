"""The figures of a comparison's report, each for one scenario."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from planner.compare import projections
from planner.compare.figures import figure, length_unit, median
from planner.compare.runs import RunRecord
from planner.planning.scenario import Scenario
from planner.plotting import style
from planner.plotting.world import draw_world, view_of

WIDTH = 10.5  # inches
COLORS = {
    "homotopy": style.BLUE,
    "fatrop": style.ORANGE,
    "ipopt": style.GREEN,
    "paper": style.SKY,
    "rrtconnect": style.SKY,
    "rrtstar": style.RED,
    "informed-rrtstar": style.PURPLE,
    "sst": style.INK,
}
MARKERS = {"": "o", "route": "D", "line": "s", "random": "^"}

ByPeer = dict[str, list[RunRecord]]


def look(peer: str) -> dict[str, Any]:
    """A colour for the solver and a marker for the guess."""
    solver, _, guess = peer.partition(":")
    return {"color": COLORS.get(solver, style.MUTED), "marker": MARKERS.get(guess, "o")}


def logarithmic(axes: Axes, which: str) -> None:
    """Make the x or y axis logarithmic, with plain numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 30 * low:
        axis.get_major_locator().set_params(subs=(1, 2, 5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: figure(value)))
    axis.set_minor_formatter(NullFormatter())


def scores(runs: ByPeer) -> Figure:
    """Success rate, time to the first solution and smoothness, with a row for each peer."""
    chart = style.new_figure(WIDTH, 1.0 + 0.27 * len(runs))
    success, first, smoothness = chart.subplots(1, 3, sharey=True)
    for row, (peer, own) in enumerate(runs.items()):
        solved = [run for run in own if run.solved]
        bar = success.barh(row, 100 * len(solved) / len(own), 0.6, color=look(peer)["color"])
        success.bar_label(bar, [f"{len(solved)}/{len(own)}"], padding=3, fontsize=style.FONT - 1)
        _strip(first, row, peer, [1e3 * run.first_seconds for run in solved])
        _strip(smoothness, row, peer, [run.turning for run in solved])
    success.set(xlim=(0, 118), xticks=[0, 50, 100], ylim=(len(runs) - 0.5, -0.5))
    success.set_yticks(range(len(runs)), map(style.plain, runs), parse_math=False)
    if first.lines:
        logarithmic(first, "x")
    smoothness.set_xlim(left=0)
    for axes, title, label in (
        (success, "Success rate", "verified runs (%)"),
        (first, "Time to first solution", "ms"),
        (smoothness, "Smoothness", "total turning (rad); less is smoother"),
    ):
        style.tidy(axes, label)
        style.title(axes, title)
    return chart


def convergence(
    runs: ByPeer, measures: Sequence[str] = ("cost", "length"), unit: str = "m"
) -> Figure:
    """The median over the seeds of the best solution so far. It starts when half have one."""
    chart = style.new_figure(WIDTH, 3.6)
    labels = {"cost": "the scenario's cost", "length": f"length ({unit})"}
    panels = chart.subplots(1, len(measures), sharex=True, squeeze=False)[0]
    for axes, name in zip(panels, measures, strict=True):
        for peer, own in runs.items():
            times, values = _median_so_far(own, name)
            if len(times):
                axes.plot(
                    1e3 * times, values, drawstyle="steps-post", markevery=[0], label=peer,
                    markersize=6, markeredgecolor="white", linewidth=1.3, **look(peer),
                )  # fmt: skip
        if axes.lines:
            low, high = axes.dataLim.intervaly
            room = 0.07 * max(high - low, 0.02 * abs(high), 1e-6)  # ties are to look like ties
            axes.set_ylim(low - room, high + room)
            axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        style.tidy(axes, "time (ms)", labels[name])
        style.title(axes, f"{name.capitalize()} against time")
    if panels[-1].lines:
        logarithmic(panels[-1], "x")
        style.legend(chart, *panels)
    return chart


def paths(scenario: Scenario, runs: ByPeer) -> Figure:
    """A panel for each peer, with the path of every solved run."""
    if not scenario.robot.is_planar_vehicle:
        return _projected_paths(scenario, runs)
    view = view_of(scenario, *(run.path for own in runs.values() for run in own if run.solved))
    width, height = np.ptp(view, axis=0)
    columns = min(len(runs), 3 if width > 1.3 * height else 5)
    rows = math.ceil(len(runs) / columns)
    tall = min(WIDTH / columns * height / width, 4.5)
    chart = style.new_figure(WIDTH, rows * (tall + 0.45))
    panels = chart.subplots(rows, columns, squeeze=False).ravel()
    for axes, (peer, own) in zip(panels, runs.items(), strict=False):
        for mark in draw_world(axes, scenario, view):
            mark.set_markersize(0.7 * mark.get_markersize())
        solved = [run for run in own if run.solved]
        for run in solved[:50]:
            axes.plot(
                *np.transpose(run.path),
                color=look(peer)["color"],
                linewidth=1.2,
                alpha=0.7,
                zorder=4,
            )
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        _name_panel(axes, scenario, peer, own)
    for axes in panels[len(runs) :]:
        axes.remove()
    return chart


def _projected_paths(scenario: Scenario, runs: ByPeer) -> Figure:
    """Joint values for a fixed base. Otherwise a view from above and, in space, one from a side."""
    robot = scenario.robot
    found = {
        peer: [np.array(run.path) for run in own if run.solved][:50] for peer, own in runs.items()
    }
    columns, views, heights = min(len(runs), 3), [[0, 1]], [0.6]
    if not robot.joints:
        box = projections.view_round(scenario, [path for own in found.values() for path in own])
        sides = np.ptp(box, axis=0)
        across = int(sides[:2].argmax()) if robot.dimension == 3 else 0
        views = [[across, 1 - across], [across, 2]][: robot.dimension - 1]
        heights = [min(sides[up] / sides[across], 1.0) for _, up in views]
    rows = math.ceil(len(runs) / columns)
    tall = min(WIDTH / columns, 5) * sum(heights) + 0.3 * len(views) + 0.3
    chart = style.new_figure(WIDTH, rows * tall + 0.5 * bool(robot.joints))
    grid = chart.subplots(
        rows * len(views), columns, squeeze=False, height_ratios=heights * rows,
        sharey=bool(robot.joints),
    )  # fmt: skip
    stacks = grid.reshape(rows, len(views), columns).swapaxes(1, 2).reshape(-1, len(views))
    for stack, (peer, own) in zip(stacks, found.items(), strict=False):
        for axes, shown in zip(stack, views, strict=True):
            if robot.joints:
                projections.draw_joints(axes, scenario, own)
            else:
                projections.draw_projection(axes, scenario, box, shown, own, look(peer)["color"])
        _name_panel(stack[0], scenario, peer, runs[peer])
    for axes in stacks[len(runs) :].ravel():
        axes.remove()
    if robot.joints and any(found.values()):
        style.legend(chart, *stacks[: len(runs), 0])
    return chart


def _name_panel(axes: Axes, scenario: Scenario, peer: str, runs: list[RunRecord]) -> None:
    solved = [run for run in runs if run.solved]
    length = f"{median(solved, 'length'):.4g} {length_unit(scenario.robot)}"
    style.title(axes, f"{peer}, {len(solved)}/{len(runs)}, {length if solved else 'no solution'}")
    axes.set_title(axes.get_title("left"), loc="left", fontsize=style.FONT - 1)


def _strip(axes: Axes, row: int, peer: str, values: list[float]) -> None:
    if values:
        axes.plot(values, [row] * len(values), linestyle="", alpha=0.5, markersize=5, **look(peer))
        axes.plot(np.median(values), row, "|", color=style.INK, markersize=13)


def _median_so_far(runs: list[RunRecord], name: str) -> tuple[np.ndarray, np.ndarray]:
    ends = [run.solve_seconds for run in runs if run.solved]
    times = np.unique([*(entry.seconds for run in runs for entry in run.history), *ends])
    values = np.array([_lower_median(_at(run, name, time) for run in runs) for time in times])
    return times[np.isfinite(values)], values[np.isfinite(values)]


def _at(run: RunRecord, name: str, time: float) -> float:
    found = [getattr(entry, name) for entry in run.history if entry.seconds <= time]
    return found[-1] if found and not math.isnan(found[-1]) else math.inf


def _lower_median(values: Iterable[float]) -> float:
    ordered = sorted(values)
    return ordered[(len(ordered) - 1) // 2]
