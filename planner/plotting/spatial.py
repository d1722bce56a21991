"""The still picture of a plan in space: a perspective, and the views from above and two sides."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from planner.checks import Array
from planner.plotting import driving, motion, places, shading, style, tracks, world
from planner.plotting.camera import Camera
from planner.plotting.contents import Contents
from planner.plotting.shading import GHOST, GLASS, SOLID, Shown
from planner.plotting.strokes import Mark, Stroke, floor, with_gaps
from planner.plotting.surfaces import corners_of

# In inches: the perspective, the room for the three views beside it, and a row of charts.
WIDTH, HEIGHT, BESIDE, CHARTS = 6.2, 5.1, 3.8, 1.7
LABELS = 0.6  # what an axis and its labels take
BEHIND = 0.9  # the z-order of what the solids veil
SMALL = 0.75  # the size of marks and lines in a view, over that in the perspective
MOST_POSES, ARM_POSES, MOST_PREDICTIONS = 9, 3, 40
# The azimuth and the elevation from which the first axis runs to the right and the second upwards.
DIRECTIONS = {"xy": (-90, 90), "xz": (-90, 0), "yz": (0, 0)}


def draw_space(
    contents: Contents, words: list[str], widths: list[float]
) -> tuple[Figure, list[Axes]]:
    """A figure with the four views, and beneath them empty Axes of these relative `widths`."""
    figure = style.new_figure(WIDTH + BESIDE)
    heights = [HEIGHT, CHARTS] if widths else [HEIGHT]
    figure.set_figheight(sum(heights) + 0.45 + 0.17 * style.heading(figure, *words))
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    left, right = rows[0].subfigures(1, 2, width_ratios=(WIDTH, BESIDE))
    solids, poses = _solids(contents), _poses(contents)
    _draw_perspective(left.add_subplot(), contents, solids, poses)
    for plane, cell in zip(DIRECTIONS, _cells(right, contents.box), strict=True):
        axes = right.add_subplot(cell)
        world.frame(axes, contents.box[:, ["xyz".index(name) for name in plane]], plane)
        camera = Camera(np.zeros(3), *DIRECTIONS[plane])
        _draw_world(axes, camera, contents, solids, SMALL)
        _draw_bodies(axes, camera, contents, poses, SMALL)
        _draw_path(axes, camera, contents, SMALL)
    if not widths:
        return figure, []
    return figure, list(rows[1].subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])


def _cells(room: Any, box: Array) -> list[Any]:
    """For the three views: in a column, or with the last two side by side if that is larger."""
    x, y, z = np.ptp(box, axis=0)
    stacked = min((BESIDE - LABELS) / max(x, y), (HEIGHT - 3 * LABELS) / (y + 2 * z))
    paired = min((BESIDE - 2 * LABELS) / (x + y), (HEIGHT - 2 * LABELS) / (y + z))
    if stacked >= paired:
        return list(room.add_gridspec(3, 1, height_ratios=(y, z, z)))
    grid = room.add_gridspec(2, 2, width_ratios=(x, y), height_ratios=(y, z))
    return [grid[0, :], grid[1, 0], grid[1, 1]]


def _draw_perspective(axes: Axes, contents: Contents, solids: list[Shown], poses: Array) -> None:
    """It alone has the floor, the times and the scale of speeds, and veils what is hidden."""
    camera, path = contents.camera, contents.path
    points = [_draw_floor(axes, camera, contents), path, contents.covered(poses)]
    points += [mark.point for mark in contents.marks]
    points += [stroke.points for stroke in contents.strokes if stroke.label != "bounds"]
    points += [solid.surface.vertices + solid.offset for solid in solids]
    shown = camera.project(np.vstack(points))
    low, high = np.nanmin(shown, axis=0), np.nanmax(shown, axis=0)
    half = 0.525 * np.max((high - low) / (WIDTH, HEIGHT)) * np.array([WIDTH, HEIGHT])
    view = (low + high) / 2 + np.array([-half, half])
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal")
    axes.set_axis_off()

    _draw_world(axes, camera, contents, solids, 1.0)
    hidden = camera.hides(contents.fixed, np.vstack([contents.track(poses), path[1:]]))
    veiled = hidden[: len(poses)] & (not contents.scenario.robot.joints)
    _draw_bodies(axes, camera, contents, poses[~veiled], 1.0)
    _draw_bodies(axes, camera, contents, poses[veiled], 1.0, BEHIND)
    if (line := _draw_path(axes, camera, contents, 1.0)) is not None:
        line.set_linewidth(np.where(hidden[len(poses) :], 1.0, 2.8))
        driving.draw_scale(
            axes.inset_axes((0.01, 0.07, 0.18, 0.018)), line, contents.scenario, level=True
        )
        _draw_times(axes, camera, contents)


def _draw_world(
    axes: Axes, camera: Camera, contents: Contents, solids: list[Shown], size: float
) -> None:
    """All but the body and its path."""
    shading.draw_solids(axes, camera, solids)
    if any(solid.obstacle.moves for solid in solids):
        axes.fill([], [], facecolor=style.MOVING, edgecolor=style.MOVING_EDGE, label="moving")
    for mark in contents.marks:
        _draw_mark(axes, camera, mark, size)
    for stroke in contents.strokes:
        order = {"bounds": 0.5, "": 5}.get(stroke.label, 3.2)  # the goal's axes have no label
        if stroke.label != "bounds" or camera is not contents.camera:  # whose view they clutter
            _draw_stroke(axes, camera, stroke, size, order)
    if steps := contents.steps[:: len(contents.steps) // MOST_PREDICTIONS + 1]:
        fan = with_gaps(contents.track(step.prediction) for step in steps)
        _draw_stroke(axes, camera, Stroke(fan, style.ORANGE, 0.6, "predictions"), size, 3.5)


def _draw_path(axes: Axes, camera: Camera, contents: Contents, size: float) -> Any:
    """Return its line, if that is coloured by speed."""
    path = Stroke(contents.path, contents.colour, 2.0, contents.label)
    if contents.speeds is None:
        _draw_stroke(axes, camera, path, size, 4)
        return None
    axes.plot([], [], color=path.colour, linewidth=path.width, label=path.label)
    return driving.speed_line(axes, camera.project(path.points), contents.speeds, 2.6 * size)


def _instants(contents: Contents) -> Array:
    """The few times at which the body and all that moves are drawn, if anything moves."""
    if contents.speeds is None or not any(each.moves for each, _ in contents.obstacles):
        return np.zeros(1)
    return driving.round_times(contents.plan)


def _solids(contents: Contents) -> list[Shown]:
    """The obstacles at first, and ghosts of a few moving ones at the later instants."""
    times, solids = _instants(contents), []
    few = sum(each.moves for each, _ in contents.obstacles) <= motion.MOST_TIMED
    for obstacle, surface in contents.obstacles:
        opacity = GLASS if contents.is_glass(obstacle, surface) else SOLID
        offsets = obstacle.offsets([0, *times[1 : -1 if few else 1]])
        for index, offset in enumerate(offsets):
            is_new = not index or (offset != offsets[index - 1]).any()
            if is_new and (not obstacle.moves or contents.holds(obstacle.center + offset)):
                solids.append(Shown(obstacle, surface, offset, GHOST if index else opacity))
    return solids


def _poses(contents: Contents) -> Array:
    """The states at which the body is drawn. With no path, those asked for at either end."""
    scenario, robot = contents.scenario, contents.scenario.robot
    if not len(contents.states):
        goal = tracks.state_at(scenario, scenario.goal)
        if np.isnan(scenario.goal.target(robot)[robot.attitude]).any():
            goal[robot.attitude] = 0, 0, 0, 1
        ends = np.array([scenario.start] + [goal] * (scenario.goal.link is None))
        return ends[::-1] if contents.plan.status == "invalid_start" else ends
    if len(times := _instants(contents)) > 1:
        return contents.states_at(times)
    centres = contents.balls(contents.states)[0]
    if robot.joints:
        return contents.states[world.evenly(centres, 0.0, ARM_POSES)]
    gap = 3.2 * max(robot.reach, contents.size / 50)
    return contents.states[world.evenly(centres, gap, MOST_POSES)]


def _draw_bodies(
    axes: Axes, camera: Camera, contents: Contents, states: Array, size: float, zorder: float = 3
) -> None:
    """Faint silhouettes, but for an arm's last pose, which is drawn link by link."""
    if not len(states):
        return
    robot, (centres, radii) = contents.scenario.robot, contents.balls(states)
    ghosts = [(each, radii) for each in (centres[:-1] if robot.joints else centres)]
    shading.draw_balls(axes, camera, ghosts, contents.colour, 0.07, zorder)
    if robot.joints:
        links = np.array([ball.link or str(index) for index, ball in enumerate(robot.body)])
        groups = [(centres[-1, links == link], radii[links == link]) for link in np.unique(links)]
        shading.draw_balls(axes, camera, groups, contents.colour, 0.85, zorder)
    strokes, poses = contents.glyph(states)
    for stroke, pose in itertools.product(strokes, poses[:1] if robot.joints else poses):
        _draw_stroke(axes, camera, stroke.placed(pose), size**2, 1.1 * zorder)


def _draw_stroke(axes: Axes, camera: Camera, stroke: Stroke, size: float, zorder: float) -> None:
    if len(stroke.points):
        axes.plot(
            *camera.project(stroke.points).T, color=stroke.colour, linewidth=size * stroke.width,
            linestyle=(0, (3, 2)) if stroke.dashed else "-", label=stroke.label, zorder=zorder,
        )  # fmt: skip


def _draw_mark(axes: Axes, camera: Camera, mark: Mark, size: float) -> None:
    point = camera.project(mark.point)
    if mark.kind == "trouble":
        motion.draw_trouble(axes, point, mark.label)
    else:
        places.draw_mark(axes, point, mark.label, mark.text, size)
    if mark.radius:
        radius = mark.radius * float(camera.scale(mark.point))
        axes.add_artist(Circle(tuple(point), radius, label="tolerance", **places.TOLERANCE))


def _draw_floor(axes: Axes, camera: Camera, contents: Contents) -> Array:
    """Return the points that the view must hold for it."""
    rim = corners_of(contents.box)[[0, 2, 6, 4]] * (1, 1, 0) + (0, 0, contents.ground)
    axes.fill(*camera.project(rim).T, color=to_rgba(style.OUTSIDE, 0.7), linewidth=0, zorder=0)
    strokes, names = floor(contents.box, contents.ground, contents.path, camera.frame[2])
    for stroke in strokes:
        _draw_stroke(axes, camera, stroke, 1, zorder=0.1)
    for name in names:
        x, y = camera.project(name.point)
        axes.text(x, y, name.text, color=style.MUTED, fontsize=style.FONT, ha="center", va="center")
    return np.vstack([rim, *(name.point for name in names)])


def _draw_times(axes: Axes, camera: Camera, contents: Contents) -> None:
    """Dots at round times, each on a stalk from its shadow, and the times of moving obstacles."""
    dots = driving.draw_time_marks(axes, contents.scenario, contents.plan, camera)
    stalks = with_gaps([(x, y, z), (x, y, contents.ground)] for x, y, z in dots)
    _draw_stroke(axes, camera, Stroke(stalks, style.OBSTACLE, 0.6), 1, zorder=0.2)
    taken = [*camera.project(dots), *(camera.project(mark.point) for mark in contents.marks)]
    movers, times = [each for each, _ in contents.obstacles if each.moves], _instants(contents)[:-1]
    for obstacle in movers if len(movers) <= motion.MOST_TIMED else ():
        centres = obstacle.center + obstacle.offsets(times)
        shown = np.flatnonzero(contents.holds(centres))
        for index in driving.uncrowded(axes, flat := camera.project(centres[shown]), taken):
            driving.label_time(axes, flat[index], times[shown[index]], style.MOVING_INK, (0, 0))
