"""Draw a plan on its world: guess, alternatives, path, the body on its way, and what went wrong."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from planner.checks import Array
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.plotting import driving, style, tracks, world
from planner.plotting.outlines import smooth_states, states_at
from planner.world.shapes import Obstacle

FAILURES = ("invalid_start", "invalid_goal", "no_route", "timeout", "failed")
MOST_TIMED = 4  # moving obstacles whose later positions are each labelled with the time
STRAY = 3.0  # how many sizes of the scene a guess or a failed attempt may widen the view by


def plan_view(scenario: Scenario, plan: Plan, *, bending: bool = False) -> Array:
    """A view of all that is drawn, with `bending` of the whole trace, but for what ran off."""
    paths = [other.states for other in plan.alternatives]
    doubtful = [] if plan.guess is None else [plan.guess]
    (doubtful if plan.status in FAILURES else paths).append(plan.states)
    if bending and plan.trace is not None:
        doubtful += plan.trace.states
    view = world.view_of(scenario, *paths)
    middle, size = view.mean(axis=0), np.ptp(view, axis=0).max()
    pairs = [(path, tracks.track(scenario, path)) for path in filter(len, doubtful)]
    if (pinch := tracks.pinch_point(scenario, plan)) is not None:
        pairs.append((pinch[None], pinch[None]))
    paths += [rows[np.abs(at - middle).max(axis=1) <= STRAY * size / 2] for rows, at in pairs]
    for obstacle in _movers(scenario):  # follow what moves, while it is near
        if is_driven(plan):
            track = _centres(obstacle, np.linspace(plan.times[0], plan.times[-1], 9))
        else:
            track = np.reshape(obstacle.path, (-1, 3))[:, 1:]
        track = track[np.abs(track - middle).max(axis=1) <= 0.6 * size]
        half = np.ptp(world.extents([obstacle])[0], axis=0) / 2
        paths += [track - half, track + half] if half.max() < size / 2 else []
    return world.view_of(scenario, *paths)


def draw_plan(axes: Axes, scenario: Scenario, plan: Plan, label: str | None = None) -> None:
    """Draw whatever `plan` holds on a world that `draw_world` has drawn. `label` names its path."""
    draw_guess(axes, scenario, plan)
    for other in plan.alternatives:
        points = tracks.track(scenario, smooth_states(scenario, other)[1])
        axes.plot(*points.T, color=style.SKY, linewidth=1.3, zorder=2.5, label="alternative")
    if len(plan.states):
        states = smooth_states(scenario, plan)[1]
        away = tracks.track(scenario, states) - tracks.track(scenario, scenario.start)
        near = np.abs(away).max(axis=1) < STRAY * driving.size_of(axes)
        states = states[near & np.isfinite(states).all(axis=1)]  # an attempt may have diverged
        path = draw_path(axes, scenario, plan)
        path.set_label(label or path.get_label())
        if _movers(scenario):
            _draw_instants(axes, scenario, plan)
        elif len(states):
            shown = states[world.spaced(scenario.robot, states)]
            world.draw_bodies(axes, scenario.robot, shown, colour_of(plan))
        if is_driven(plan):
            path.set_markersize(5.5)  # any nodes must show from under the colours
            driving.draw_speed(axes, scenario, plan)
        if is_driven(plan) or _movers(scenario):
            driving.draw_time_marks(axes, scenario, plan)
    else:
        _draw_query(axes, scenario, plan.status)
    if (pinch := tracks.pinch_point(scenario, plan)) is not None:
        draw_trouble(axes, pinch, "pinch")


def is_driven(plan: Plan) -> bool:
    """Whether it holds a motion, and not a failed attempt at one."""
    return len(plan.controls) > 0 and plan.status not in FAILURES


def colour_of(plan: Plan) -> str:
    return style.RED if plan.status in FAILURES else style.BLUE


def draw_guess(axes: Axes, scenario: Scenario, plan: Plan) -> None:
    if plan.guess is not None:
        x, y = tracks.track(scenario, plan.guess).T
        axes.plot(x, y, color=style.ORANGE, linewidth=1.3, dashes=(3, 2), zorder=2, label="guess")


def draw_path(axes: Axes, scenario: Scenario, plan: Plan) -> Line2D:
    """Where only nodes are kept clear, they are marked."""
    nodes = scenario.collision == "nodes"
    states = plan.states if nodes else smooth_states(scenario, plan)[1]
    return axes.plot(
        *tracks.track(scenario, states).T, color=colour_of(plan), linewidth=1.2 if nodes else 2,
        zorder=4, marker="o" if nodes else "", markersize=3.5, solid_capstyle="round",
        label="last attempt" if plan.status in FAILURES else "plan",
    )[0]  # fmt: skip


def draw_trouble(axes: Axes, point: tuple[float, float] | Array, label: str) -> Line2D:
    """Ring the place that a failure's message speaks of."""
    return axes.plot(
        *point, "o", markersize=19, markerfacecolor="none", markeredgecolor=style.RED,
        markeredgewidth=2, zorder=7, label=label,
        path_effects=[withStroke(linewidth=4, foreground="white")],
    )[0]  # fmt: skip


def _draw_query(axes: Axes, scenario: Scenario, status: str) -> None:
    """With no path to show, show the body where it starts and where it should end."""
    robot, target = scenario.robot, scenario.goal.target(scenario.robot)
    ends = {"start": scenario.start, "goal": tracks.state_at(scenario, scenario.goal)}
    for name, state in ends.items():
        blocked = status == f"invalid_{name}"
        color = style.RED if blocked else style.MUTED
        if name == "start" or blocked or not np.isnan(target[list(robot.angles)]).any():
            world.draw_bodies(axes, robot, state, color, edgecolor=color, linewidth=1)
        if blocked:
            draw_trouble(axes, tracks.track(scenario, state)[0], f"invalid {name}")
    for obstacle in _movers(scenario):
        if not obstacle.path:  # which is drawn as a track
            seconds = 0.1 * driving.size_of(axes) / np.hypot(*obstacle.velocity)
            _draw_arrow(axes, *_centres(obstacle, np.array([0, seconds])))


def _draw_instants(axes: Axes, scenario: Scenario, plan: Plan) -> None:
    """The body and all that moves at a few round times, so that the eye can pair them."""
    times, movers = driving.round_times(plan), _movers(scenario)
    world.draw_bodies(axes, scenario.robot, states_at(scenario, plan, times), colour_of(plan))
    faint = {"facecolor": to_rgba(style.MOVING, 0.15), "edgecolor": to_rgba(style.MOVING_EDGE, 0.5)}
    for time in times[1:-1] if len(movers) <= MOST_TIMED else ():
        world.draw_obstacles(axes, movers, time, zorder=0.9, **faint)
    taken: list[Array] = []
    for obstacle in movers:
        centres = _centres(obstacle, times[:-1])
        if len(movers) <= MOST_TIMED:
            small = np.ptp(world.extents([obstacle])[0], axis=0).max() < 0.05 * driving.size_of(
                axes
            )
            for index in driving.uncrowded(axes, centres, taken):
                offset = 0, -15 if small else 0  # or the label would hide it
                driving.label_time(axes, centres[index], times[index], style.MOVING_INK, offset)
        elif not obstacle.path:
            _draw_arrow(axes, *_centres(obstacle, times[:2]))
    axes.fill([], [], facecolor=style.MOVING, edgecolor=style.MOVING_EDGE, label="moving")


def _draw_arrow(axes: Axes, tail: Array, head: Array) -> None:
    look = {"arrowstyle": "-|>", "color": style.MOVING_EDGE, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(head), tuple(tail), arrowprops=look)


def _movers(scenario: Scenario) -> list[Obstacle]:
    return [obstacle for obstacle in scenario.obstacles if obstacle.moves]


def _centres(obstacle: Obstacle, times: Array) -> Array:
    moved = obstacle.offsets(times) - obstacle.offsets(0.0)
    return world.extents([obstacle])[0].mean(axis=0) + moved
