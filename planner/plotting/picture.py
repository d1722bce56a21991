"""The picture of a plan: its world, with charts beside a tall one and beneath a wide one."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.checks import Array, InputError
from planner.formats.files import PathLike
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.plotting import charts, motion, spatial, style, world
from planner.plotting.animation import Animation
from planner.plotting.contents import Contents
from planner.plotting.files import check_picture, save_figure, save_gif
from planner.plotting.page import save_page

# In inches: the largest world, a chart, and the room that labels take round a panel.
WIDEST, TALLEST = 8.2, 6.0
CHART_WIDTH, CHART_HEIGHT = 3.9, 2.0
LABELS = 0.75
SCALE = 0.7  # the width of the scale of speeds
BESIDE = 1.25  # the widest world, over its height, that has its charts beside it


def plot(
    scenario: Scenario,
    plan: Plan | None = None,
    path: PathLike | None = None,
    *,
    details: bool = True,
) -> Figure:
    """Draw `plan` in its world, or the world alone, and write it to `path` if that is given.

    `path` ends in .png, .svg or .pdf; in .html for a page that can be turned and played; or, for a
    planar scenario, in .gif for an animation. `details` adds the controls against their limits and,
    for a plan solved with `trace=True`, λ against arc length.
    """
    plan = _checked(scenario, plan)
    suffix = check_picture(scenario, path)
    if scenario.robot.dimension == 3:
        return plot_space(Contents(scenario, plan), path, details=details)
    animate = suffix == ".gif"
    view, words = motion.plan_view(scenario, plan, bending=animate), _words(scenario, plan)
    wanted = charts.charts_of(scenario.robot, plan) if details and not animate else []
    figure, axes, panels = _lay_out(view, len(wanted), words, motion.is_driven(plan))

    animation = Animation(axes, scenario, plan, view) if animate and len(plan.states) else None
    if animation is None:
        world.draw_world(axes, scenario, view)
        motion.draw_plan(axes, scenario, plan)
    for chart, panel in zip(wanted, panels, strict=True):
        chart.draw(panel)
    style.legend(figure, axes, *panels)

    if path is not None and animate:
        moving, frames = (animation.moving, animation.frames()) if animation else ([], iter([1.0]))
        save_gif(figure, path, moving, frames, dpi=80)
    elif path is not None and suffix == ".html":
        save_page(Contents(scenario, plan), words, path)
    elif path is not None:
        save_figure(figure, path)
    return figure


def plot_space(contents: Contents, path: PathLike | None, *, details: bool) -> Figure:
    """As `plot`, in three dimensions."""
    scenario, plan = contents.scenario, contents.plan
    words, wanted = (
        _words(scenario, plan),
        charts.charts_of(scenario.robot, plan) if details else [],
    )
    figure, panels = spatial.draw_space(contents, words, [chart.width for chart in wanted])
    for chart, panel in zip(wanted, panels, strict=True):
        chart.draw(panel)
    style.legend(figure, *figure.axes)
    if path is not None and check_picture(scenario, path) == ".html":
        save_page(contents, words, path)
    elif path is not None:
        save_figure(figure, path)
    return figure


def _checked(scenario: Scenario, plan: Plan | None) -> Plan:
    if not isinstance(scenario, Scenario):
        raise InputError("scenario: expected a planner.Scenario, such as planner.load returns")
    robot = scenario.robot
    if plan is None:
        return Plan(status="", message="", state_names=(), control_names=())
    if not isinstance(plan, Plan):
        raise InputError("plan: expected a planner.Plan, such as planner.plan returns")
    for rows, names in ((plan.states, robot.state_names), (plan.controls, robot.control_names)):
        if len(rows) and rows.shape[1] != len(names):
            raise InputError(f"plan: is for another robot; the scenario's has {', '.join(names)}")
    return plan


def _words(scenario: Scenario, plan: Plan) -> list[str]:
    """The title, and under it the reason for a failure."""
    name = scenario.name if len(scenario.name) <= 60 else scenario.name[:59] + "…"
    if not plan.status:
        return [name]
    if plan.status in motion.FAILURES:
        status = plan.status.replace("_", " ")
        return [f"{name}: {status}", plan.message.removeprefix(f"{status}: ")]
    length = "length {:.4g} in joint space" if scenario.robot.joints else "length {:.4g} m"
    figures = ("duration {:.4g} s", plan.duration), (length, plan.length)
    known = [form.format(value) for form, value in figures if math.isfinite(value)]
    return [", ".join([f"{name}: {plan.status}", *known])]


def _lay_out(
    view: Array, count: int, words: list[str], scale: bool
) -> tuple[Figure, Axes, list[Axes]]:
    """A figure that fits the view's shape, its Axes, and `count` more for charts."""
    extent = np.ptp(view, axis=0)
    width, height = extent * min(WIDEST / extent[0], TALLEST / extent[1]) + LABELS
    width += SCALE * scale
    figure = style.new_figure()
    if not count:
        axes, panels = figure.add_subplot(), []
        width = max(width, 4.5)
    elif extent[0] <= BESIDE * extent[1]:
        grid = figure.add_gridspec(max(count, 2), 2, width_ratios=(width, CHART_WIDTH))
        axes = figure.add_subplot(grid[:, 0])
        panels = [figure.add_subplot(grid[row, 1]) for row in range(count)]
        width += CHART_WIDTH
    else:
        grid = figure.add_gridspec(2, count, height_ratios=(height - LABELS, CHART_HEIGHT - LABELS))
        axes = figure.add_subplot(grid[0, :])
        panels = [figure.add_subplot(grid[1, column]) for column in range(count)]
        height += CHART_HEIGHT
    figure.set_figwidth(width)
    lines = style.heading(figure, *words)
    figure.set_figheight(height + 0.45 + 0.17 * lines)
    return figure, axes, panels
