"""The kinematic search, judged by Shapely and by the equations of motion."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import shapely

from planner.checks import InputError
from planner.world.pieces import Pieces
from planner.world.shapes import Circle, Ellipse, Polygon, box
from planner.world.shunting import Shunter, Trailer, Vehicle, search
from planner.world.shunting.clearance import Sweeper
from planner.world.shunting.words import words

NAN, PI = math.nan, math.pi


def rectangle(back, front, width):
    return np.array(
        [[back, -width / 2], [front, -width / 2], [front, width / 2], [back, width / 2]]
    )


def wall(xmin, ymin, xmax, ymax):
    return Polygon(shapely.box(xmin, ymin, xmax, ymax))


def kerbside(length):
    return [wall(-12, -1, 0, 1), wall(length, -1, 18, 1), wall(-12, -1.5, 18, -1.2)]


def lane(width):
    return [Polygon(shapely.box(-21, -5, 21, 5) - shapely.box(-20, -width / 2, 20, width / 2))]


CAR = Vehicle(
    outlines=[rectangle(-0.929, 3.76, 1.942)],
    forward_speed=2.5,
    reverse_speed=2.5,
    curvature=(-0.3, 0.3),
    gear_change_time=2.5,
)
SMALL = Vehicle(outlines=[rectangle(-0.25, 0.25, 0.25)], padding=0.02, forward_speed=0.5)
DIFFERENTIAL = replace(SMALL, reverse_speed=0.5, turn_rate=0.5)
LOPSIDED = replace(SMALL, curvature=(-1, 2))
TRAILER = Trailer(hitch_length=0.5, max_hitch_angle=PI / 4, outline=rectangle(-0.65, -0.35, 0.25))
TOWING = replace(SMALL, reverse_speed=0.1, curvature=(-6.9, 6.9), trailer=TRAILER)
DUBINS = Vehicle(curvature=(-1, 1))
DOCK = [wall(-3, -1.5, -0.25, 0), wall(0.25, -1.5, 3, 0), wall(-3, -1.7, 3, -1.5)]
POST = [Circle((2, 0), 0.4)]


@pytest.fixture(autouse=True)
def capped_effort(monkeypatch):
    monkeypatch.setattr(search, "_MOST_NODES", 8_000)


def clearance(obstacles, vehicle, poses):
    parts = [(outline, 2) for outline in vehicle.outlines]
    parts += [(vehicle.trailer.outline, 3)] if vehicle.trailer else []
    least = np.full(len(poses), np.inf)
    for outline, angle in parts:
        z = poses[:, :2] @ [[1], [1j]] + np.exp(1j * poses[:, [angle]]) * (outline @ [1, 1j])
        xy = np.stack([z.real, z.imag], axis=-1)
        bodies = shapely.polygons(xy) if len(outline) > 1 else shapely.points(xy[:, 0])
        for obstacle in obstacles:
            if isinstance(obstacle, Circle):
                gap = shapely.distance(bodies, shapely.Point(obstacle.center)) - obstacle.radius
            else:
                # Distance is never negative, so measure from a core a little inside.
                core = obstacle.geometry.buffer(-0.01, join_style="mitre")
                core = obstacle.geometry.point_on_surface() if core.is_empty else core
                gap = shapely.distance(bodies, core) - 0.01
            least = np.minimum(least, gap)
    return least - vehicle.padding


def assert_drivable(manoeuvre, obstacles, vehicle, start, goal, bounds=None):
    poses, gears = manoeuvre.poses, manoeuvre.gears
    assert poses[0].tolist() == list(start)
    miss = np.nan_to_num(poses[-1] - goal)
    assert np.r_[miss[:2], np.sin(miss[2:] / 2)] == pytest.approx(0, abs=1e-6)
    assert clearance(obstacles, vehicle, poses).min() > -0.003
    if bounds is not None:
        assert np.clip(poses[:, :2], *bounds) == pytest.approx(poses[:, :2], abs=0.003)

    steps, middle = np.diff(poses, axis=0), (poses[1:] + poses[:-1]) / 2
    ahead = steps[:, :2] @ [1, 1j] * np.exp(-1j * middle[:, 2])
    length, turn = ahead.real / np.sinc(steps[:, 2] / math.tau), steps[:, 2]
    assert ahead.imag == pytest.approx(0, abs=1e-6)
    assert abs(turn).max() < 0.06
    assert length == pytest.approx(gears * abs(length), abs=1e-6)
    assert set(gears.tolist()) <= {*vehicle.gears, 0}
    with np.errstate(divide="ignore"):
        bend = turn / np.where(gears == 0, 0, length)
    assert np.clip(bend, *vehicle.curvature) == pytest.approx(bend, rel=1e-3)
    speed = np.where(gears < 0, vehicle.reverse_speed, vehicle.forward_speed)
    driving = np.maximum(abs(length) / speed, abs(turn) / vehicle.turn_rate).sum()
    assert manoeuvre.duration == pytest.approx(
        driving + cusps(manoeuvre) * vehicle.gear_change_time
    )
    if trailer := vehicle.trailer:
        assert abs(poses[:, 2] - poses[:, 3]).max() < trailer.max_hitch_angle + 0.01
        follows = length * np.sin(middle[:, 2] - middle[:, 3]) / trailer.hitch_length
        assert abs(steps[:, 3] - follows).sum() < 0.3


def cusps(manoeuvre):
    return np.count_nonzero(np.diff(manoeuvre.gears[manoeuvre.gears != 0]))


def found(obstacles, vehicle, start, goal, bounds=None, **options):
    return list(Shunter(Pieces.of(obstacles), vehicle, bounds).search(start, goal, **options))


@pytest.mark.parametrize("gears", [(1,), (-1,), (1, -1)])
@pytest.mark.parametrize("radii", [(1, -1), (0.5, -2), (0, 0), (1, NAN)])
def test_every_word_reaches_its_target(radii, gears):
    origins, targets = np.random.default_rng(0).uniform(-3, 3, (2, 200, 4))
    moves = words(origins, targets, np.array(radii, dtype=float), gears)
    poses = origins[:, None]
    for index in range(5):
        poses = CAR.advance(poses, moves[:, :, index])
    exists = np.isfinite(moves).all(axis=(2, 3))
    miss = (poses - targets[:, None])[exists]
    assert np.c_[miss[:, :2], np.sin(miss[:, 2] / 2)] == pytest.approx(0, abs=1e-6)
    allowed = np.isin(np.sign(moves[..., 0]), (0, *gears)).all(axis=2)
    assert (exists & allowed).any(axis=1).all()


@pytest.mark.parametrize("gears", [(1,), (1, -1)])
def test_shortest_words_match_ompl(gears):
    base = pytest.importorskip("ompl.base")
    space = base.DubinsStateSpace(1.0) if gears == (1,) else base.ReedsSheppStateSpace(1.0)
    ends = np.random.default_rng(1).uniform(-3, 3, (2, 500, 4))
    lengths = words(*ends, np.array([1.0, -1.0]), gears)[..., 0]
    shortest = np.nanmin(abs(lengths).sum(axis=2), axis=1)
    states = space.allocState(), space.allocState()
    for pair, length in zip(ends.swapaxes(0, 1), shortest, strict=True):
        for state, (x, y, yaw, _) in zip(states, pair, strict=True):
            state.setX(x), state.setY(y), state.setYaw(yaw)
        assert length == pytest.approx(space.distance(*states), abs=1e-5)


def test_trailer_follows_its_equation():
    moves = np.random.default_rng(2).uniform(-0.7, 0.7, (50, 2))
    hitch = np.full(50, 0.3)
    for _ in range(5000):
        hitch += (moves[:, 1] - moves[:, 0] * np.sin(hitch) / 0.5) / 5000
    assert TOWING.swing(np.full(50, 0.3), moves) == pytest.approx(hitch, abs=1e-3)


ELL = [[-0.3, -0.2], [0.5, -0.2], [0.5, 0], [0, 0], [0, 0.4], [-0.3, 0.4]]


@pytest.mark.parametrize("vehicle", [SMALL, TOWING, DUBINS, Vehicle(outlines=[ELL])])
def test_sweep_stops_just_short_of_contact(vehicle):
    rng = np.random.default_rng(3)
    obstacles = [box(c, (1.5, 0.03), rng.uniform(0, 3)) for c in rng.uniform(0, 4, (6, 2))]
    obstacles += [Circle(c, 0.1) for c in rng.uniform(0, 4, (6, 2))]
    obstacles += [Polygon([[1, 1], [1.8, 1.1], [1.2, 1.7]])]
    poses = rng.uniform([0, 0, -3, -0.1], [4, 4, 3, 0.1], (150, 4))
    moves = rng.uniform([0, -0.5], [0.6, 0.5], (150, 2))
    sweeper = Sweeper(Pieces.of(obstacles), vehicle, np.array([[-np.inf] * 2, [np.inf] * 2]))
    free, _ = sweeper.travel(poses, moves, 0.05)

    along = vehicle.advance(poses, np.linspace(0, 1, 40)[:, None, None] * free[:, None] * moves)
    along[..., 3] = along[..., 2] - along[..., 3]
    gaps = clearance(obstacles, vehicle, along.reshape(-1, 4)).reshape(40, -1)
    cut_short = (free > 0) & (free < 1)
    assert cut_short.sum() >= 5
    assert gaps[:, free > 0].min() > -0.001
    assert gaps[-1, cut_short].max() < 0.03


SCENES = {
    "tight slot": (kerbside(5.5), CAR, (-5, 3, 0), (1.3, 0, 0)),
    "turn in a lane": (lane(5.8), CAR, (-8, 0, 0), (8, 0, PI)),
    "wound headings": (kerbside(7), CAR, (-5, 3, 4 * PI), (2, 0, -2 * PI)),
    "dock a trailer": (DOCK, TOWING, (-2, 1, 0, 0), (0, -0.6, PI / 2, PI / 2)),
    "free trailer": (POST, TOWING, (0, 0, 0, 0), (4, 0, 0, NAN)),
    "free tractor": (POST, TOWING, (0, 0, 0, 0), (4, 0, NAN, 0.5)),
    "free heading": (POST, DIFFERENTIAL, (0, 0, 2), (4, 0, NAN)),
    "finish line": (POST, LOPSIDED, (0, 0, 0), (4, NAN, 0)),
    "unequal locks": ([wall(1, -1, 1.2, 1)], LOPSIDED, (0, 0, 0), (3, 0, 0), [[-1, -1], [4, 4]]),
    "only left": (POST, replace(SMALL, curvature=(0, 2)), (0, 0, 0), (4, 0, 0)),
    "only reverse": (POST, replace(CAR, forward_speed=0), (12, 0, 0), (-12, 0, 0)),
    "point and thin wall": ([wall(2, -3, 2.03, 3)], DUBINS, (0, 0, 0), (4, 0, 0)),
    "point on the spot": (POST, Vehicle(), (0, 0, 3), (4, 0, 0)),
    "long detour": ([wall(1, -12, 1.2, 12)], DIFFERENTIAL, (0, 0, 0), (2, 0, 0)),
    "on the margin": ([wall(-1, 0.145, 2, 1)], DIFFERENTIAL, (0, 0, 0), (3, 1, 0)),
    "long body": (
        [wall(-6, 0.55, -0.55, 6), wall(-6, -1, 1, -0.55), wall(0.55, -1, 1, 6)],
        replace(DIFFERENTIAL, outlines=[rectangle(-1, 1, 0.4)]),
        (-4, 0, 0),
        (0, 4, PI / 2),
    ),
}


@pytest.mark.parametrize("name", SCENES)
def test_manoeuvre_is_drivable(name):
    (manoeuvre,) = found(*SCENES[name])
    assert_drivable(manoeuvre, *SCENES[name])


@pytest.mark.parametrize("number", [1, 3, 5, 7, 9, 11, 13, 15, 17, 19])
def test_tpcap(data, number):
    row = np.loadtxt(data / "tpcap" / f"Case{number}.csv", delimiter=",")
    sizes = row[7 : 7 + int(row[6])].astype(int)
    corners = row[7 + len(sizes) :].reshape(-1, 2) - row[:2]
    obstacles = [Polygon(outline) for outline in np.split(corners, np.cumsum(sizes)[:-1])]
    scene = obstacles, CAR, (0, 0, row[2]), (*(row[3:5] - row[:2]), row[5])
    (manoeuvre,) = found(*scene)
    assert_drivable(manoeuvre, *scene)


def test_open_ground_gives_the_shortest_path_without_a_search(monkeypatch):
    monkeypatch.delattr(search, "survey")
    (manoeuvre,) = found([Circle((99, 99), 1)], DUBINS, (0, 0, 0), (0, 5, PI))
    assert manoeuvre.duration == pytest.approx(PI + 3)


def test_staying_put():
    (manoeuvre,) = found(POST, DUBINS, (0, 0, 1), (0, 0, 1 + 2 * PI))
    assert manoeuvre.duration == 0
    assert manoeuvre.poses.tolist() == [[0, 0, 1]] * 2


def test_alternatives_pass_either_side():
    manoeuvres = found(POST, DUBINS, (0, 0, 0), (4, 0, 0), count=5)
    assert sorted(np.sign(m.poses[:, 1].mean()) for m in manoeuvres) == [-1, 1]


def test_ellipse_is_not_taken_for_its_circle():
    (manoeuvre,) = found([Ellipse((5, 0), (3, 0.3), 0.1)], DUBINS, (0, 0, 0), (10, 0, 0))
    local = (manoeuvre.poses[:, :2] @ [1, 1j] - 5) * np.exp(-0.1j)
    assert np.hypot(local.real / 3, local.imag / 0.3).min() > 1
    assert manoeuvre.duration < 10.5


def test_moving_obstacles_are_ignored():
    (manoeuvre,) = found([Circle((2, 0), 1, velocity=(0, 1))], DUBINS, (0, 0, 0), (4, 0, 0))
    assert manoeuvre.duration == pytest.approx(4)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_units_do_not_matter(scale):
    car = replace(
        CAR,
        outlines=[scale * CAR.outlines[0]],
        forward_speed=2.5 * scale,
        reverse_speed=2.5 * scale,
        curvature=(-0.3 / scale, 0.3 / scale),
    )
    street = [Polygon(shapely.transform(o.geometry, lambda xy: scale * xy)) for o in kerbside(7)]
    (scaled,) = found(street, car, (-5 * scale, 3 * scale, 0), (2 * scale, 0, 0))
    (plain,) = found(kerbside(7), CAR, (-5, 3, 0), (2, 0, 0))
    assert scaled.duration == pytest.approx(plain.duration, rel=0.02)


def test_gives_up(monkeypatch):
    assert not found(POST, SMALL, (2, 0, 0), (4, 0, 0))
    assert not found(POST, SMALL, (0, 0, 0), (2, 0, NAN))
    assert not found(POST, SMALL, (0, 0, 0), (4, 0, 0), deadline=0)
    monkeypatch.setattr(search, "_MOST_NODES", 500)
    assert not found(lane(4), CAR, (-8, 0, 0), (8, 0, PI))
    monkeypatch.delattr(search, "Tree")  # an enclosed end needs no search
    assert not found(lane(4), CAR, (-8, 0, 0), (0, 9, 0))


def test_pickled_and_threaded_searches_agree():
    shunter = Shunter(Pieces.of(kerbside(7)), CAR)
    copy = pickle.loads(pickle.dumps(shunter))
    with ThreadPoolExecutor(3) as pool:
        results = list(
            pool.map(lambda s: next(s.search((-5, 3, 0), (2, 0, 0))), [shunter] * 2 + [copy])
        )
    for other in results[1:]:
        np.testing.assert_array_equal(other.poses, results[0].poses)


@pytest.mark.parametrize(
    ("field", "make"),
    [
        ("forward_speed", lambda: Vehicle(forward_speed=0)),
        ("curvature", lambda: Vehicle(curvature=(1, -1))),
        ("curvature", lambda: Vehicle(curvature="tight")),
        ("outlines", lambda: Vehicle(outlines=[])),
        ("bounds", lambda: Shunter(Pieces.of([]), CAR, [0, 0, 1, 1])),
        ("start", lambda: found([], TOWING, (0, 0, 0), (1, 0, 0, 0))),
        ("goal", lambda: found([], CAR, (0, 0, 0), (math.inf, 0, 0))),
        ("goal", lambda: found([], CAR, (0, 0, 0), "home")),
    ],
)
def test_bad_input_names_the_field(field, make):
    with pytest.raises(InputError, match=field):
        make()
