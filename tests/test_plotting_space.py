"""Pictures in three dimensions, and of robots whose first states are not x and y."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from pictured import EVERYWHERE, acrobot, drone, looped, reacher
from PIL import Image
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

import planner
from planner import ConvexHull, Cuboid, Cylinder, Goal, InputError, Mesh, Sphere
from planner.cli import shared
from planner.cli.app import app
from planner.planning.result import Trace
from planner.plotting import animation, style, tracks, world
from planner.plotting.camera import Camera
from planner.plotting.contents import Contents
from planner.plotting.surfaces import extent_of, surfaces_of

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_quat()


def key(figure):
    return {text.get_text() for text in figure.legends[0].texts}


def line(axes, label):
    return next(each.get_xydata() for each in axes.lines if each.get_label() == label)


def views(figure):
    """By their axes' names."""
    return {axes.get_xlabel()[:1] + axes.get_ylabel()[:1]: axes for axes in figure.axes}


def volume(surface):
    return np.linalg.det(surface.vertices[surface.faces]).sum() / 6


def tip(states):
    first, second = states[:, 0], states[:, 0] + states[:, 1]
    return np.column_stack([np.sin(first) + np.sin(second), -np.cos(first) - np.cos(second)])


@pytest.mark.parametrize(
    ("solid", "expected"),
    [
        (Sphere((1, 2, 3), 2), 32 * np.pi / 3),
        (Cuboid((1, 2, 3), (1, 2, 3), TURN), 6),
        (Cylinder((1, 2, 3), 1, 4, TURN), 4 * np.pi),
        (ConvexHull(np.vstack([np.eye(3), -np.eye(3)])), 4 / 3),
    ],
)
def test_a_solid_keeps_its_volume_and_is_closed_where_it_is_cut(solid, expected):
    (whole,) = surfaces_of([solid], EVERYWHERE)
    assert volume(whole) == pytest.approx(expected, rel=0.01)
    assert np.allclose([whole.vertices.min(0), whole.vertices.max(0)], extent_of(solid), atol=0.01)
    (half,) = surfaces_of([solid], np.array([EVERYWHERE[0], (1e3, solid.center[1], 1e3)]))
    assert volume(half) == pytest.approx(volume(whole) / 2)


def test_a_mesh_is_cut_to_the_box_and_outlined_at_its_rim_alone():
    square = 50 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    sheet = Mesh(square, [[0, 1, 2], [0, 3, 2]])  # which wind against each other
    (cut,) = surfaces_of([sheet], np.array([[-1, -2, -1], [2, 3, 1]]))
    a, b, c = cut.vertices[cut.faces.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(15)
    tails, heads = cut.vertices[cut.lines(cut.edges.is_sharp).T]
    assert np.linalg.norm(heads - tails, axis=1).sum() == pytest.approx(16)


def test_a_camera_tells_what_lies_behind_a_solid():
    (block,) = surfaces_of([Cuboid((0, 0, 0), (1, 1, 1))], EVERYWHERE)
    points = np.array([[2, 0.1, 0.2], [0, 0.1, 0.2], [-2, 0.1, 0.2], [-2, 0.6, 0.2], [-2, 1, 0]])
    assert Camera(np.zeros(3), 0, 0).crossings(block, points).tolist() == [0, 1, 2, 0, 0]
    assert Camera(np.zeros(3), 0, 0, 5).crossings(block, points).tolist() == [0, 1, 2, 2, 0]


def test_the_views_show_the_path_inside_a_closed_room():
    scenario, plan = drone()
    other = replace(plan, states=plan.states + np.eye(13)[2])
    plan = replace(plan, guess=plan.states[::2], alternatives=(other,))
    figure = planner.plot(scenario, plan, details=False)
    assert key(figure) == {
        "start", "goal", "waypoint", "tolerance", "moving", "track", "guess", "alternative", "plan",
    }  # fmt: skip
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    for plane, columns in {"xy": [0, 1], "xz": [0, 2], "yz": [1, 2]}.items():
        axes = views(figure)[plane]
        assert np.allclose(line(axes, "guess"), plan.guess[:, columns])
        assert np.allclose(line(axes, "alternative")[-1], other.states[-1, columns])
        assert np.allclose(line(axes, "goal"), scenario.goal.position[columns])
        x, y = axes.transData.transform(plan.sample(1.33).states[columns]).astype(int)
        colours = pixels[y - 1 : y + 2, x - 1 : x + 2].reshape(-1, 3)
        assert np.abs(colours - to_rgb(style.SPEEDS[-1])).max(axis=1).min() < 0.2


def test_only_what_would_cover_the_motion_is_glass():
    scenario, plan = drone()
    ground, roof = (Cuboid((2, 0, z), (8, 8, 0.1)) for z in (0.1, 2.5))
    contents = Contents(replace(scenario, obstacles=[*scenario.obstacles, ground, roof]), plan)
    assert [contents.is_glass(*pair) for pair in contents.obstacles] == [True, False, False, True]


def test_a_large_mesh_takes_few_paths_and_is_an_image_in_an_svg(tmp_path):
    x, y = np.mgrid[-1:5:90j, -2:2:90j].reshape(2, -1)
    cells = np.arange(90 * 90).reshape(90, 90)[:-1, :-1].reshape(-1, 1, 1)
    faces = (cells + np.array([[0, 1, 90], [1, 91, 90]])).reshape(-1, 3)
    hills = Mesh(np.column_stack([x, y, 0.3 * np.sin(3 * x) * np.cos(2 * y)]), faces)
    figure = planner.plot(replace(drone()[0], obstacles=[hills]), None, tmp_path / "hills.svg")
    assert max(len(each.get_paths()) for each in figure.axes[0].collections) < len(faces) / 5
    assert (tmp_path / "hills.svg").stat().st_size < 1e6


def test_a_failure_is_ringed_even_if_it_diverged():
    scenario, plan = drone()
    states = plan.states.copy()
    states[-3:] = np.array([[1e200], [np.inf], [np.nan]])
    failed = replace(plan, status="failed", message="why", states=states, pinch=(1.0, 0.5, 2.0))
    figure = planner.plot(scenario, failed, details=False)
    assert {"last attempt", "pinch"} <= key(figure) and "why" in figure.get_suptitle()
    side = views(figure)["yz"]
    assert np.allclose(line(side, "pinch"), (0.5, 2)) and np.ptp(side.get_xlim()) < 6
    refusal = planner.Plan(status="invalid_goal", message="", state_names=(), control_names=())
    side = views(planner.plot(scenario, refusal))["yz"]
    assert np.allclose(line(side, "invalid goal"), (-1.5, 1.5))


def test_a_run_shows_its_predictions():
    scenario, plan = drone()
    figure = planner.plot_run(scenario, looped(plan))
    assert {"driven", "predictions", "not clear", "limit"} <= key(figure)
    assert np.allclose(line(views(figure)["xz"], "not clear"), plan.states[2, [0, 2]])


def test_an_arm_is_drawn_by_its_hand():
    scenario, plan = reacher()
    pan, lift = plan.states.T
    hand = np.column_stack([np.cos(pan) * np.cos(lift), np.sin(pan) * np.cos(lift), np.sin(lift)])
    hand[:, 2] += 0.5
    assert np.allclose(tracks.track(scenario, plan.states), hand)
    speeds = Contents(scenario, plan).speeds
    assert speeds[[0, -1]] == pytest.approx(np.hypot(1.5 * np.cos([0, 0.5]), 0.5), rel=1e-3)
    figure = planner.plot(scenario, replace(plan, pinch=tuple(plan.states[3])), details=False)
    side = views(figure)["xz"]
    assert np.allclose(line(side, "goal"), hand[-1, ::2])
    assert np.allclose(line(side, "pinch"), hand[3, ::2])
    assert figure.get_suptitle().endswith("length 3 in joint space")


def test_a_links_goal_has_its_axes():
    goal = Goal(link="left", position=(0, 1, 1), quaternion=TURN)
    contents = Contents(replace(reacher()[0], goal=goal), reacher()[1])
    assert np.allclose(contents.path[0], (1.1, 0.05, 0.5))
    tails, heads = np.array([stroke.points for stroke in contents.strokes]).transpose(1, 0, 2)
    directions = (heads - tails) / np.linalg.norm(heads[0] - tails[0])
    assert np.allclose(tails, goal.position)
    assert np.allclose(directions.T, Rotation.from_quat(TURN).as_matrix())


def test_the_acrobot_is_drawn_by_its_tip(tmp_path):
    scenario, plan = acrobot()
    trace = Trace(np.arange(2.0), np.arange(2.0), (0 * plan.states, plan.states), {})
    plan = replace(plan, guess=plan.states[::2], pinch=tuple(plan.states[4, :2]), trace=trace)
    axes = planner.plot(scenario, plan).axes[0]
    assert np.allclose(line(axes, "start"), (2, 0)) and np.allclose(line(axes, "goal"), (0, 2))
    assert np.allclose(line(axes, "guess"), tip(plan.guess))
    assert np.allclose(line(axes, "pinch"), tip(plan.states)[4])
    assert np.allclose(line(axes, "plan")[-1], tip(plan.states)[-1])
    assert axes.get_xlim()[1] < 2.5  # π, the goal's first state, is no place
    (_, first), *_, (_, last) = animation.even_frames(scenario, trace, 4.0)
    assert np.allclose(first, (0, -2)) and np.allclose(last, tip(plan.states))
    axes = planner.plot_run(scenario, looped(plan), tmp_path / "run.gif").axes[0]
    assert np.allclose(line(axes, "driven"), tip(plan.states))
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == len(plan.times)


def test_what_only_the_plane_has_is_refused_in_space(tmp_path):
    scenario, plan = drone()
    with pytest.raises(InputError, match=r"only planar.*\.html"):
        planner.plot(scenario, plan, tmp_path / "plan.GIF")
    with pytest.raises(InputError, match="only planar"):
        planner.plot_run(scenario, looped(plan), tmp_path / "run.gif")
    with pytest.raises(InputError, match="in 3-D"):
        world.view_of(scenario)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("command", "work"), [("plan", "plan"), ("mpc", "simulate")])
def test_a_command_refuses_the_gif_before_it_plans(command, work, monkeypatch, tmp_path):
    monkeypatch.setattr(shared, "load_scenario", lambda *_, **__: drone()[0])
    monkeypatch.setattr(planner, work, lambda *_, **__: pytest.fail("it planned"))
    result = CliRunner().invoke(app, [command, "drone.yaml", "--plot", str(tmp_path / "a.gif")])
    assert result.exit_code == 2 and "a GIF shows only planar" in result.output
