"""Charts of a plan: its controls against their limits, and λ along the curve that led to it."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from planner.planning.result import Plan, Trace
from planner.plotting import style
from planner.robots.robot import Robot

MOST_PANELS = 4


class Panel(NamedTuple):
    draw: Callable[[Axes], None]
    width: float  # relative to the others in its row


def charts_of(robot: Robot, plan: Plan) -> list[Panel]:
    """Those that `plan` has the numbers for."""
    found = [
        Panel(partial(draw_controls, robot=robot, plan=plan, names=names), 1 + len(names) / 2)
        for names in (control_groups(robot) if len(plan.controls) else ())
    ]
    if plan.trace and len(plan.trace.lambdas) > 1:
        found.append(Panel(partial(draw_lambda, trace=plan.trace), 2.4))
    return found


def control_groups(robot: Robot) -> list[tuple[str, ...]]:
    """The controls for each panel. Those that share a limit on their norm share a panel."""
    names = robot.control_names
    norms = [limit.names for limit in robot.limits if len(limit.names) > 1]
    groups = [next((norm for norm in norms if name in norm), (name,)) for name in names]
    groups = list(dict.fromkeys(groups))
    return groups if len(groups) <= MOST_PANELS else [names]


def draw_controls(axes: Axes, robot: Robot, plan: Plan, names: Sequence[str]) -> None:
    """Draw the named controls as the staircases they are, between their limits."""
    columns = plan.controls[:, [robot.control_names.index(name) for name in names]]
    curves = list(zip(names, columns.T, (*style.SERIES, style.MUTED) * len(names), strict=False))
    if any(limit.names == tuple(names) for limit in robot.limits) and len(names) > 1:
        curves.append(("norm", np.linalg.norm(columns, axis=1), style.INK))
    lines = [
        axes.step(plan.times, [*values, values[-1]], where="post", color=color, linewidth=1.5)[0]
        for _, values, color in curves
    ]
    lower, upper = robot.ranges(robot.control_names)
    for level in {side[robot.control_names.index(n)] for side in (lower, upper) for n in names}:
        if math.isfinite(level):
            axes.axhline(level, color=style.RED, lw=1.2, dashes=(1, 2), zorder=1.9, label="limit")
    axes.margins(x=0, y=0.1)
    style.tidy(axes, "time (s)", names[0].replace("_", " ") if len(names) == 1 else "controls")
    if len(names) > 1:
        key = axes.legend(
            lines, [style.plain(name) for name, _, _ in curves], loc="lower center",
            bbox_to_anchor=(0.5, 0.97), ncols=min(len(curves), 4), frameon=False, borderpad=0,
            fontsize=style.FONT - 1, handlelength=1.2, columnspacing=1,
        )  # fmt: skip
        for text in key.get_texts():
            text.set_parse_math(False)


def draw_lambda(axes: Axes, trace: Trace) -> None:
    """Draw λ against arc length, with a dot for each accepted point if they are few."""
    marker = "o" if len(trace.lambdas) <= 60 else ""
    axes.plot(trace.arc_lengths, trace.lambdas, color=style.INK, lw=1.2, marker=marker, ms=2.5)
    axes.set(ylim=(-0.05, 1.05), yticks=[0, 0.5, 1])
    style.tidy(axes, "arc length of the zero curve", "homotopy λ")
