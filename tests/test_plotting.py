"""Pictures: what they show and where, judged by their artists and by their pixels."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

import planner
from planner import Circle, Ellipse, Grid, InputError, Polygon, Scenario, models
from planner.planning.tasks.clearance import Link, SlotKind
from planner.plotting import animation, outlines, style, world


@pytest.fixture(scope="module")
def overlap(cases):
    scenario = planner.load(cases / "overlap.yaml")
    return scenario, planner.plan(scenario, guess="line", attempts=1, trace=True)


def scene(*obstacles, **options):
    usual = {"robot": models.single_integrator(), "start": (0, 0), "goal": (10, 8)}
    return Scenario(obstacles=obstacles, **usual | options)


def colours(figure, *points):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    return [to_hex(pixels[y, x]) for x, y in figure.axes[0].transData.transform(points).astype(int)]


def key(figure):
    return {text.get_text() for text in figure.legends[0].texts}


def test_the_picture_holds_the_plans_own_numbers(overlap):
    scenario, plan = overlap
    figure = planner.plot(scenario, replace(plan, alternatives=(plan,)))
    assert key(figure) == {"start", "goal", "guess", "alternative", "plan", "limit"}
    ground, controls, curve = figure.axes
    lines = {line.get_label(): line.get_xydata() for line in ground.lines}
    assert np.array_equal(lines["plan"], plan.states) and np.array_equal(lines["guess"], plan.guess)
    vx, _, norm, *limits = (line.get_ydata() for line in controls.lines)
    assert np.array_equal(vx[:-1], plan.controls[:, 0])
    assert np.allclose(norm[:-1], np.hypot(*plan.controls.T))
    assert {level[0] for level in limits} == {-0.5, 0.5}
    assert np.array_equal(curve.lines[0].get_ydata(), plan.trace.lambdas)
    assert len(planner.plot(scenario, plan, details=False).axes) == 1


@pytest.mark.parametrize("far", [0, 4e9])
def test_shapes_are_drawn_where_they_are(far):
    ring = shapely.box(1, 4, 4, 7).difference(shapely.box(2, 5, 3, 6))
    shapes = Polygon(ring), Ellipse((7, 3), (2, 0.5), np.pi / 4), Circle((3, 1), 0.6)
    moved = (shape.translated(far, -far) for shape in shapes)
    figure = planner.plot(scene(*moved, start=(far, -far), goal=(far + 10, 8 - far)))
    points = np.array([(1.5, 5.5), (8, 4), (3.4, 1), (2.5, 5.5), (8, 2), (3.8, 1)])
    assert (
        colours(figure, *points + np.array([far, -far])) == [style.OBSTACLE] * 3 + ["#ffffff"] * 3
    )
    assert all(len(label.get_text()) < 4 for label in figure.axes[0].get_xticklabels())
    assert ("−" in figure.axes[0].get_xlabel()) == bool(far)


def test_a_turned_map_is_blocked_outside_and_in_its_cells():
    grid = Grid([[0, 0, 1], [0, 0, 0]], resolution=2, origin=(4, 0, np.pi / 2))
    figure = planner.plot(scene(grid, start=(0.5, 0.5), goal=(0.5, 5.5)))
    blocked, outside, free = colours(figure, (3, 5), (4.1, 3), (3, 3))
    assert (blocked, outside, free) == (style.OBSTACLE, style.OBSTACLE, "#ffffff")


def test_far_obstacles_are_neither_framed_nor_drawn():
    scenario = scene(Circle((5, 5), 1), *(Circle((1000 + i, 0), 0.3) for i in range(500)))
    assert np.ptp(world.view_of(scenario), axis=0).max() < 20
    assert len(planner.plot(scenario).axes[0].collections[0].get_paths()) == 1


def test_paths_between_nodes_follow_the_dynamics():
    scenario = scene(robot=models.dubins(speed=1, max_turn_rate=1))
    times = np.array([0, 0.5, 1])
    plan = planner.Plan(
        status="solved", message="", state_names=(), control_names=(), times=times,
        states=np.column_stack([np.sin(times), 1 - np.cos(times), times]), controls=np.ones((2, 1)),
    )  # fmt: skip
    states = outlines.smooth_states(scenario, plan)[1]
    assert np.abs(np.hypot(states[:, 0], states[:, 1] - 1) - 1).max() < 1e-3  # a chord is 0.03 off


@pytest.mark.parametrize("lam", [0.1, 0.5, 1])
def test_discs_grow_as_the_solvers_constraint_does(lam):
    disc, pivot = Circle((3, 4), 1.5), (4, 3.5)
    terms = SlotKind(Link(1, *[False] * 5), 0, False, False).terms()
    numbers = [1, 1, disc.radius, *pivot, 0, 0, *disc.center]
    for point in animation.grown(scene(disc), disc, pivot, lam).vertices[:-1:3]:  # on the curve
        assert abs(float(terms(lam, [*point, 0], [1, 0, 0, 0, 0], [], numbers)[1])) < 1e-9


def test_the_gif_shows_obstacles_growing(overlap, tmp_path):
    planner.plot(*overlap, tmp_path / "plan.gif")
    areas = []
    with Image.open(tmp_path / "plan.gif") as film:
        for frame in (0, 15, 25, film.n_frames - 1):
            film.seek(frame)
            pixels = np.asarray(film.convert("RGB"), dtype=int)
            areas.append((np.abs(pixels - (0x9A, 0xA5, 0xB1)).max(axis=2) < 8).sum())
    assert areas == sorted(set(areas)) and areas[-1] > 20 * areas[0]


def test_moving_obstacles_are_drawn_at_the_bodys_times(cases):
    scenario = planner.load(cases / "crossing.yaml")
    axes = planner.plot(scenario, planner.plan(scenario)).axes[0]
    at_two = [text.xy for text in axes.texts if text.get_text() == "2 s"]
    (disc,) = scenario.obstacles
    assert len(at_two) == 2
    assert np.allclose(at_two[0], disc.center + 2 * np.array(disc.velocity))


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_a_failure_shows_its_pinch_even_if_it_diverged(overlap, tmp_path, suffix):
    scenario, plan = overlap
    states = plan.states.copy()
    states[-2:] = [[1e30, 0], [np.nan, np.nan]]
    failed = replace(plan, status="failed", message="squeezed", states=states, pinch=(4, 3.6))
    scenario = replace(scenario, robot=models.single_integrator(radius=0.2))
    figure = planner.plot(scenario, failed, tmp_path / f"plan.{suffix}")
    assert {"pinch", "last attempt"} <= key(figure) and "squeezed" in figure.get_suptitle()
    assert np.ptp(figure.axes[0].get_xlim()) < 20


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF"), ("gif", b"GIF")]
)
def test_a_refusal_is_drawn_with_its_text_as_text(tmp_path, suffix, magic):
    broken = r"$\nonsense{$"
    scenario = scene(Circle((0, 0), 1, name=broken), name=f"{broken}\x07")
    figure = planner.plot(scenario, planner.plan(scenario), tmp_path / f"plan.{suffix}")
    assert "invalid start" in key(figure) and figure.get_suptitle().count(broken) == 2
    assert (tmp_path / f"plan.{suffix}").read_bytes().startswith(magic)


def test_start_at_the_goal_in_an_empty_world(tmp_path):
    scenario = scene(goal=(0, 0))
    figure = planner.plot(scenario, planner.plan(scenario), tmp_path / "plan.png")
    low, high = figure.axes[0].get_xlim()
    assert low < 0 < high


def test_bad_arguments_are_named(overlap, tmp_path):
    scenario, plan = overlap
    with pytest.raises(InputError, match="must end in"):
        planner.plot(scenario, plan, tmp_path / "plan.txt")
    with pytest.raises(InputError, match="another robot"):
        planner.plot(scene(robot=models.unicycle()), plan)
    with pytest.raises(InputError, match="scenario"):
        planner.plot(plan, scenario)


def test_an_interrupted_picture_leaves_the_old_one(overlap, tmp_path, monkeypatch):
    def interrupted(_, path, **options):
        path.write_text("half")
        raise KeyboardInterrupt

    file = tmp_path / "plan.png"
    file.write_text("old")
    monkeypatch.setattr(Figure, "savefig", interrupted)
    with pytest.raises(KeyboardInterrupt):
        planner.plot(*overlap, file)
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


def test_no_global_state_is_touched(cases, tmp_path):
    code = """
import sys, matplotlib, planner
before = repr(sorted(dict.items(matplotlib.rcParams)))
planner.plot(planner.load(sys.argv[1]), None, sys.argv[2])
assert repr(sorted(dict.items(matplotlib.rcParams))) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    arguments = cases / "overlap.yaml", tmp_path / "world.png"
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)


def test_a_large_map_is_drawn_only_near_the_view():
    grid = Grid(np.random.default_rng(0).random((1100, 1100)) < 0.3, 0.5, (3, 4, np.pi / 2))
    (shown,) = world.visible([grid], np.array([[-207.0, 104], [-197, 114]]))
    row, column = round((3 - shown.origin[0]) / 0.5), round((shown.origin[1] - 4) / 0.5)
    rows, columns = shown.blocked.shape
    assert row < 400 < 420 < row + rows < 440 and column < 200 < 220 < column + columns < 240
    assert (shown.blocked == grid.blocked[row : row + rows, column : column + columns]).all()


def shuttle(**options):
    """Forwards for 4 m, a wait, and back for 1 m at half the speed, in unequal steps."""
    plan = planner.Plan(
        status="solved", message="", state_names=(), control_names=(),
        times=np.array([0, 4, 8, 10.0]), controls=np.array([[1, 0], [0, 0], [-0.5, 0]]),
        states=np.array([[0, 0, 0], [4, 0, 0], [4, 0, 0], [3, 0, 0.0]]),
    )  # fmt: skip
    return scene(robot=models.unicycle(), goal=(3, 0), **options), plan


def test_speed_gears_and_times_are_marked():
    axes = planner.plot(*shuttle()).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert np.allclose(lines["gear change"], [[4, 0]])
    assert np.allclose(np.nanmin(lines["reversing"], axis=0), [3, 0])
    (coloured,) = (item for item in axes.collections if item.get_array() is not None)
    assert list(dict.fromkeys(coloured.get_array())) == [1, 0, 0.5]
    assert axes.child_axes[0].get_ylim() == (0, 1)
    marks = {text.get_text(): text.xy[0] for text in axes.texts if text.get_text()}
    assert marks == pytest.approx({"2 s": 2, "4–8 s": 4})


def test_waypoints_and_zones_are_shown():
    zones = [{"area": Circle((3, 5), 2), "max_speed": 0.3}]
    waypoints = [(-4, 2), {"position": (6, 1), "tolerance": 1, "stop": True}]
    figure = planner.plot(scene(zones=zones, waypoints=waypoints))
    texts = {text.get_text(): tuple(text.xy) for text in figure.axes[0].texts}
    assert (texts["1"], texts["2"]) == ((-4, 2), (6, 1)) and figure.axes[0].get_xlim()[0] < -4
    assert np.hypot(*np.subtract(texts["≤ 0.3 m/s"], (3, 5))) < 2
    assert {"waypoint", "stop", "tolerance", "speed zone"} <= key(figure)
    zone, tolerance, outside = colours(figure, (3, 4), (6.7, 1), (5.5, 5))
    assert outside == "#ffffff" and len({zone, tolerance, outside, style.OBSTACLE}) == 4


def test_an_obstacle_is_drawn_along_its_timed_path():
    walker = Circle((50, 50), 0.3, path=[[0, 1, 2], [4, 1, 1], [6, 3, 1]])
    scenario, plan = shuttle()
    scenario = replace(scenario, obstacles=[walker])
    figure = planner.plot(scenario, plan)
    assert colours(figure, (1.25, 2)) == [style.MOVING] and figure.axes[0].get_xlim()[1] < 6
    at_two = [text.xy for text in figure.axes[0].texts if text.get_text() == "2 s"]
    assert np.allclose(at_two, [(1, 1.5), (2, 0)])
    assert "track" in key(planner.plot(scenario))
    film = animation.Animation(Figure().add_subplot(), scenario, plan, world.view_of(scenario))
    list(film.frames())
    assert np.allclose(film.obstacles.get_paths()[0].get_extents().min, (2.7, 0.7))
