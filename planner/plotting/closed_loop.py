"""Draw a closed-loop run: the motion driven, and what the controller predicted on the way."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from planner.checks import Array, InputError
from planner.formats.files import PathLike
from planner.planning.mpc import ClosedLoop
from planner.planning.scenario import Scenario
from planner.plotting import charts, motion, picture, places, style, tracks, world
from planner.plotting.animation import PAUSE
from planner.plotting.contents import Contents
from planner.plotting.files import check_picture, save_figure, save_gif
from planner.plotting.outlines import body_outlines, obstacle_outlines
from planner.plotting.page import save_page

MOST_FRAMES, MOST_PREDICTIONS = 120, 40
FRAME = 0.08  # seconds


def plot_run(scenario: Scenario, run: ClosedLoop, path: PathLike | None = None) -> Figure:
    """Draw a closed-loop run.

    Args:
        scenario: The one that was simulated.
        run: What `simulate` returned.
        path: Where to save the picture. One that ends in .html gets a page that plays the run,
            and in the plane one that ends in .gif gets an animation.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `run` is not of this scenario's robot, or `path` cannot be written.
    """
    if not isinstance(run, ClosedLoop):
        raise InputError("run: expected what planner.simulate returns")
    if not run.steps or not len(run.record.controls):
        return picture.plot(scenario, run.record, path)
    record = picture._checked(scenario, run.record)
    suffix = check_picture(scenario, path)
    if scenario.robot.dimension == 3:
        return picture.plot_space(Contents(scenario, record, run.steps), path, details=True)
    animate = suffix == ".gif"
    view = motion.plan_view(scenario, record)
    groups = [] if animate else charts.control_groups(scenario.robot)
    words, scale = picture._words(scenario, record), motion.is_driven(record) and not animate
    figure, axes, panels = picture._lay_out(view, len(groups), words, scale)
    if path is not None and animate:
        moving, frames = _animation(axes, scenario, run, view)
        style.legend(figure, axes)
        save_gif(figure, path, moving, frames, dpi=80)
        return figure

    world.draw_world(axes, scenario, view)
    motion.draw_plan(axes, scenario, record, "driven")
    shown = run.steps[:: len(run.steps) // MOST_PREDICTIONS + 1]
    fan = LineCollection(
        [tracks.track(scenario, step.prediction) for step in shown],
        color=style.ORANGE, alpha=0.6, linewidth=0.8, zorder=3.5, label="predictions",
    )  # fmt: skip
    axes.add_collection(fan, autolim=False)
    if doubtful := [step.prediction[0] for step in run.steps if not step.verified]:
        places.draw_mark(axes, tracks.track(scenario, doubtful).T, "not clear")
    for panel, names in zip(panels, groups, strict=True):
        charts.draw_controls(panel, scenario.robot, record, names)
    style.legend(figure, axes, *panels)
    if path is not None and suffix == ".html":
        save_page(Contents(scenario, record, run.steps), words, path)
    elif path is not None:
        save_figure(figure, path)
    return figure


def _animation(
    axes: Axes, scenario: Scenario, run: ClosedLoop, view: Array
) -> tuple[list[Artist], Iterator[float]]:
    """The artists that move, and the frames that move them."""
    record, robot = run.record, scenario.robot
    movers = [obstacle for obstacle in scenario.obstacles if obstacle.moves]
    fixed = [obstacle for obstacle in scenario.obstacles if not obstacle.moves]
    ends = world.draw_world(axes, scenario, view, obstacles=fixed)
    obstacles = world.draw_obstacles(axes, movers)
    (driven,) = axes.plot([], [], color=style.BLUE, linewidth=2, zorder=4, label="driven")
    (ahead,) = axes.plot([], [], ".-", color=style.ORANGE, ms=4, lw=1, zorder=5, label="prediction")
    body = world.draw_bodies(
        axes, robot, record.states[0], facecolor=to_rgba(style.BLUE, 0.35), edgecolor=style.BLUE,
        linewidth=1.2, zorder=8,
    )  # fmt: skip
    caption = axes.text(
        1, 1.015, "t", ha="right", va="bottom", transform=axes.transAxes, color=style.INK,
        fontsize=style.FONT + 1,
    )  # fmt: skip

    def frames() -> Iterator[float]:
        last = len(record.times) - 1
        asked = np.array([step.times[0] for step in run.steps]) - run.steps[0].times[0]
        for node in [*range(0, last, last // MOST_FRAMES + 1), last]:
            now = record.times[node]
            step = run.steps[int(np.searchsorted(asked, now + 1e-9)) - 1]
            driven.set_data(*tracks.track(scenario, record.states[: node + 1]).T)
            ahead.set_data(*tracks.track(scenario, step.prediction)[: None if node < last else 0].T)
            ahead.set_color(style.ORANGE if step.verified else style.RED)
            body.set_paths(body_outlines(robot, record.states[node]))
            obstacles.set_paths(obstacle_outlines(movers, now))
            caption.set_text(f"t = {now:.1f} s, {step.status if node < last else record.status}")
            yield FRAME if 0 < node < last else PAUSE

    return [obstacles, driven, ahead, body, *ends, *axes.texts], frames()
