"""Animate a plan: obstacles grow while the path bends, and then the vehicle drives it.

Frames are spaced evenly in visible change, not in λ or arc length: most of a curve's points lie
so close to λ = 1 that nothing seems to move between them.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.path import Path

from planner.checks import Array
from planner.planning.result import Plan, Trace
from planner.planning.scenario import Scenario
from planner.plotting import driving, motion, style, tracks, world
from planner.plotting.outlines import body_outlines, obstacle_outline, obstacle_outlines, states_at
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon

BENDING_FRAMES, DRIVING_FRAMES = 36, 48
FRAME, PAUSE = 0.06, 0.9  # seconds


class Animation:
    """Draws on `axes`. `frames()` moves the artists in `moving`, as `save_gif` expects."""

    def __init__(self, axes: Axes, scenario: Scenario, plan: Plan, view: Array) -> None:
        self.scenario, self.plan, self.size = scenario, plan, float(np.ptp(view, axis=0).max())
        pivots = {
            index: pivot
            for index, pivot in (plan.trace.pivots if plan.trace else {}).items()
            if _grows_whole(scenario, scenario.obstacles[index], pivot)
        }
        self.changing = [
            (obstacle, pivots.get(index))
            for index, obstacle in enumerate(scenario.obstacles)
            if index in pivots or obstacle.moves
        ]
        changing = [obstacle for obstacle, _ in self.changing]
        taken = set(map(id, changing))
        fixed = [obstacle for obstacle in scenario.obstacles if id(obstacle) not in taken]
        ends = world.draw_world(axes, scenario, view, obstacles=fixed)
        growing = [obstacle for obstacle in changing if not obstacle.moves]
        world.draw_obstacles(axes, growing, facecolor="none", edgecolor=style.RULE)
        self.obstacles = world.draw_obstacles(axes, changing)
        motion.draw_guess(axes, scenario, plan)
        self.path = motion.draw_path(axes, scenario, plan)
        self.speeds = driving.draw_speed(axes, scenario, plan) if motion.is_driven(plan) else []
        color = motion.colour_of(plan)
        self.body = world.draw_bodies(
            axes, scenario.robot, plan.states[0], facecolor=to_rgba(color, 0.35), edgecolor=color,
            linewidth=1.2, zorder=8,
        )  # fmt: skip
        (self.dot,) = axes.plot([], [], "o", color=color, mec="white", zorder=8, ms=11)
        self.dot.set_visible(scenario.robot.reach < 0.01 * self.size)  # too small to see
        self.caption = axes.text(
            1, 1.015, "λ", ha="right", transform=axes.transAxes, va="bottom", color=style.INK,
            fontsize=style.FONT + 1,
        )  # fmt: skip
        pinch = tracks.pinch_point(scenario, plan)
        self.trouble = [] if pinch is None else [motion.draw_trouble(axes, pinch, "pinch")]
        self.moving: list[Artist] = [
            self.obstacles, self.path, self.body, self.dot, self.caption, *ends, *self.trouble,
        ]  # fmt: skip
        self.moving += self.speeds
        self.moving += [line for line in axes.lines if line.get_label() == "guess"]
        self.moving += [arrow for arrow in axes.texts if arrow is not self.caption]

    def frames(self) -> Iterator[float]:
        plan, failed = self.plan, self.plan.status in motion.FAILURES
        final = self.path.get_data()
        if plan.trace is not None:
            for mark in (*self.trouble, *self.speeds):
                mark.set_visible(False)
            self.body.set_paths([])
            for number, (lam, points) in enumerate(
                even_frames(self.scenario, plan.trace, self.size)
            ):
                self.caption.set_text(f"λ = {lam:.2f}")
                self.path.set_data(*points.T)
                self.obstacles.set_paths(
                    [grown(self.scenario, *change, lam) for change in self.changing]
                )
                yield FRAME if number else PAUSE
            for mark in (*self.trouble, *self.speeds):
                mark.set_visible(True)
        else:
            self.caption.set_text("")
        self.path.set_data(*final)  # the grid may have been refined since
        yield 3 * PAUSE if failed else PAUSE
        if not failed:
            yield from self._driving()

    def _driving(self) -> Iterator[float]:
        times = np.linspace(self.plan.times[0], self.plan.times[-1], DRIVING_FRAMES)
        digits = 1 if self.plan.duration >= 2 else 3
        changing = [obstacle for obstacle, _ in self.changing]
        for time, state in zip(times, states_at(self.scenario, self.plan, times), strict=True):
            self.caption.set_text(f"t = {time:.{digits}f} s")
            self.obstacles.set_paths(obstacle_outlines(changing, time))
            self.body.set_paths(body_outlines(self.scenario.robot, state))
            self.dot.set_data(*tracks.track(self.scenario, state).T)
            yield FRAME
        yield PAUSE


def even_frames(scenario: Scenario, trace: Trace, size: float) -> Iterator[tuple[float, Array]]:
    """λ and the path at even steps of how much changes in a view of this `size`."""
    paths = np.array([tracks.track(scenario, states) for states in trace.states])
    roots = np.sqrt(np.clip(trace.lambdas, 0, 1))
    bends = np.nan_to_num(np.abs(np.diff(paths, axis=0)).max(axis=(1, 2)) / size)
    change = np.concatenate([[0], np.cumsum(np.abs(np.diff(roots)) + np.minimum(bends, 1))])
    wanted = np.linspace(0, change[-1], BENDING_FRAMES)
    for place in np.interp(wanted, change, np.arange(len(change))):
        before, after, share = math.floor(place), math.ceil(place), place % 1
        root = roots[before] + share * (roots[after] - roots[before])
        yield float(root**2), paths[before] + share * (paths[after] - paths[before])


def grown(
    scenario: Scenario,
    obstacle: Circle | Ellipse | Polygon,
    pivot: tuple[float, float] | None,
    lam: float,
) -> Path:
    """The obstacle at λ, by the laws of `planning.clearance`. With no `pivot` it keeps its size."""
    full = obstacle_outline(obstacle)
    if pivot is None:
        return full
    vertices, scale = np.asarray(full.vertices), lam
    centre = origin = np.array(pivot)
    if isinstance(obstacle, Circle) and scenario.robot.is_disc:
        # The law is that of the disc widened by the body. Both shrink in its proportion.
        widened = obstacle.radius + scenario.robot.reach + scenario.margin
        offset = (math.dist(pivot, obstacle.center) / widened) ** 2 if widened else 0.0
        scale = math.sqrt(lam * max(1 - (1 - lam) * offset, 0))
        origin = np.array(obstacle.center)
        centre = centre + lam * (origin - centre)
    return Path(centre + scale * (vertices - origin), full.codes)


def _grows_whole(scenario: Scenario, obstacle: Obstacle, pivot: tuple[float, float]) -> bool:
    """Maps, and polygons that are not star-shaped, grow piece by piece: no one pivot shows that."""
    if obstacle.path:  # it is not where its shape is drawn
        return False
    if not isinstance(obstacle, Polygon):
        return not isinstance(obstacle, Grid)
    shape, origin = obstacle.geometry, np.array(pivot)
    if shape.convex_hull.area <= (1 + 1e-6) * shape.area:
        return True
    widened = shape.buffer(scenario.robot.reach + scenario.margin + 1e-6 * shape.length)
    sights = [[origin, corner] for corner in shapely.get_coordinates(shape)]
    return bool(shapely.covers(widened, shapely.linestrings(sights)).all())
