"""Hybrid A*, judged by Shapely and by the equations of motion."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from itertools import count

import numpy as np
import pytest
import shapely

from planner.native import llvm, stopwatch
from planner.planning.guesses.hybrid_astar import Vehicle, manoeuvres
from planner.planning.guesses.hybrid_astar.collision import new_checker
from planner.planning.guesses.hybrid_astar.motion import Move, Pose, root
from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions
from planner.planning.guesses.hybrid_astar.reeds_shepp import ReedsShepp
from planner.world.boxtree import EVERYWHERE, Box
from planner.world.cutting import convex_parts
from planner.world.pieces import Pieces
from planner.world.shapes import Circle, Ellipse, Polygon, box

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


FREE = (-math.inf, math.inf)
POINT = Vehicle([np.zeros((1, 2))], 0.0, 0.0, (1.0, 0.0), FREE, (math.inf, math.inf), 0.0)
CAR = POINT._replace(
    outlines=[rectangle(-0.929, 3.76, 1.942)],
    inradius=0.929,
    speeds=(2.5, 2.5),
    curvature=(-0.3, 0.3),
    gear_change_time=2.5,
)
SMALL = POINT._replace(
    outlines=[rectangle(-0.25, 0.25, 0.25)], padding=0.02, inradius=0.145, speeds=(0.5, 0)
)
DIFFERENTIAL = SMALL._replace(speeds=(0.5, 0.5), turn_rates=(0.5, 0.5))
LOPSIDED = SMALL._replace(curvature=(-1, 2))
TOWING = SMALL._replace(
    speeds=(0.5, 0.1),
    curvature=(-6.9, 6.9),
    towed=[rectangle(-0.65, -0.35, 0.25)],
    hitch_length=0.5,
    max_hitch=PI / 4,
)
DUBINS = POINT._replace(curvature=(-1, 1))
DOCK = [wall(-3, -1.5, -0.25, 0), wall(0.25, -1.5, 3, 0), wall(-3, -1.7, 3, -1.5)]
POST = [Circle((2, 0), 0.4)]
CAPPED = HybridAStarOptions(max_nodes=8_000)


def clearance(obstacles, vehicle, poses):
    parts = [(outline, 2) for outline in vehicle.outlines]
    parts += [(outline, 3) for outline in vehicle.towed]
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
    driven, turn = ahead.real / np.sinc(steps[:, 2] / math.tau), steps[:, 2]
    assert ahead.imag == pytest.approx(0, abs=1e-6)
    assert abs(turn).max() < 0.06
    assert driven == pytest.approx(gears * abs(driven), abs=1e-6)
    assert all(vehicle.speeds[int(gear < 0)] for gear in gears if gear)
    with np.errstate(divide="ignore"):
        bend = turn / np.where(gears == 0, 0, driven)
    assert np.clip(bend, *vehicle.curvature) == pytest.approx(bend, rel=1e-3)
    if vehicle.towed:
        assert abs(poses[:, 2] - poses[:, 3]).max() < vehicle.max_hitch + 0.01
        follows = driven * np.sin(middle[:, 2] - middle[:, 3]) / vehicle.hitch_length
        assert abs(steps[:, 3] - follows).sum() < 0.3


def length(manoeuvre):
    return np.linalg.norm(np.diff(manoeuvre.poses[:, :2], axis=0), axis=1).sum()


def found(obstacles, vehicle, start, goal, bounds=None, options=CAPPED, deadline=math.inf):
    limits = EVERYWHERE if bounds is None else Box(*np.ravel(bounds).tolist())
    ends = np.array([start, goal], dtype=float)
    return manoeuvres(vehicle, Pieces.of(obstacles), limits, *ends, deadline, options)[0]


def random_poses(seed, size):
    rows = np.random.default_rng(seed).uniform(-3, 3, (size, 3)).tolist()
    return [Pose(complex(x, y), heading, 0.0) for x, y, heading in rows]


def reeds_shepp(radii, gears, origin, target):
    """The model, and the moves of each path. It tows, since then no dear path is left out."""
    vehicle = POINT._replace(speeds=(int(1 in gears), int(-1 in gears)))
    model = replace(vehicle.model(1.0, CAPPED), radii=[radii], hitch_length=1.0)
    paths = ReedsShepp(model, root(origin), target, 0.0, 0.0, [], [])
    paths.solve(root(origin), target, 0.0, math.inf)
    return model, [paths.moves[begin:end] for _, begin, end in paths.queue]


@pytest.mark.parametrize("free_heading", [False, True])
@pytest.mark.parametrize("gears", [(1,), (-1,), (1, -1)])
@pytest.mark.parametrize("radii", [(1, -1), (0.5, -2), (0, 0), (0, -1), (1, NAN)])
def test_every_reeds_shepp_path_reaches_its_target(radii, gears, free_heading):
    for origin, target in zip(random_poses(0, 200), random_poses(1, 200), strict=True):
        aim = target._replace(heading=NAN) if free_heading else target
        model, paths = reeds_shepp(radii, gears, origin, aim)
        # An arc and a straight cannot reach into the only turning circle.
        assert paths or (free_heading and math.isnan(radii[1]))
        for moves in paths:
            end = reduce(model.advance, moves, origin)
            assert abs(end.point - target.point) < 1e-6
            assert free_heading or abs(math.sin((end.heading - target.heading) / 2)) < 1e-6
            assert {np.sign(move.length) for move in moves} <= {0, *gears}


@pytest.mark.parametrize("gears", [(1,), (1, -1)])
def test_shortest_paths_match_ompl(gears):
    base = pytest.importorskip("ompl.base")
    space = base.DubinsStateSpace(1.0) if gears == (1,) else base.ReedsSheppStateSpace(1.0)
    states = space.allocState(), space.allocState()
    for pair in zip(random_poses(2, 500), random_poses(3, 500), strict=True):
        for state, (point, yaw, _) in zip(states, pair, strict=True):
            state.setX(point.real), state.setY(point.imag), state.setYaw(yaw)
        _, paths = reeds_shepp((1.0, -1.0), gears, *pair)
        shortest = min(sum(abs(move.length) for move in moves) for moves in paths)
        assert shortest == pytest.approx(space.distance(*states), abs=1e-5)


def test_poses_on_one_circle_are_joined_by_one_arc():
    model = DUBINS.model(1.0, CAPPED)
    for origin in random_poses(4, 20):
        _, paths = reeds_shepp((1.0, -1.0), (1,), origin, model.advance(origin, Move(0.5, 0.5)))
        assert paths[0] == [pytest.approx((0.5, 0.5))]


def test_trailer_follows_its_equation():
    moves = np.random.default_rng(2).uniform(-0.7, 0.7, (50, 2))
    hitch = np.full(50, 0.3)
    for _ in range(5000):
        hitch += (moves[:, 1] - moves[:, 0] * np.sin(hitch) / 0.5) / 5000
    model = TOWING.model(1.0, CAPPED)
    assert [model.swing(0.3, Move(*move)) for move in moves] == pytest.approx(hitch, abs=1e-3)


ELL = [[-0.3, -0.2], [0.5, -0.2], [0.5, 0], [0, 0], [0, 0.4], [-0.3, 0.4]]


@pytest.mark.parametrize(
    "vehicle", [SMALL, TOWING, DUBINS, POINT._replace(outlines=convex_parts(np.array(ELL)))]
)
def test_sweep_stops_just_short_of_contact(vehicle):
    rng = np.random.default_rng(3)
    obstacles = [box(c, (1.5, 0.03), rng.uniform(0, 3)) for c in rng.uniform(0, 4, (6, 2))]
    obstacles += [Circle(c, 0.1) for c in rng.uniform(0, 4, (6, 2))]
    obstacles += [Polygon([[1, 1], [1.8, 1.1], [1.2, 1.7]])]
    poses = rng.uniform([0, 0, -3, -0.1], [4, 4, 3, 0.1], (150, 4))
    moves = rng.uniform([0, -0.5], [0.6, 0.5], (150, 2))
    model = vehicle.model(1.0, CAPPED)
    body = vehicle.body(EVERYWHERE, CAPPED)
    checker = new_checker(model, body, Pieces.of(obstacles))
    free, along = np.empty(150), np.empty((40, 150, 4))
    for i, (x, y, heading, hitch) in enumerate(poses):
        pose, move = Pose(complex(x, y), heading, hitch), Move(*moves[i])
        checker.stand(pose, move.length, move.length, move)
        free[i] = checker.sweep(move).free
        for sample, share in enumerate(np.linspace(0, free[i], 40)):
            point, heading, hitch = model.advance(pose, move.times(share))
            along[sample, i] = point.real, point.imag, heading, heading - hitch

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
    "free heading": (POST, DIFFERENTIAL, (0, 0, 2), (4, 0, NAN)),
    "unequal locks": ([wall(1, -1, 1.2, 1)], LOPSIDED, (0, 0, 0), (3, 0, 0), [[-1, -1], [4, 4]]),
    "only left": (POST, SMALL._replace(curvature=(0, 2)), (0, 0, 0), (4, 0, 0)),
    "only reverse": (POST, CAR._replace(speeds=(0, 2.5)), (12, 0, 0), (-12, 0, 0)),
    "point and thin wall": ([wall(2, -3, 2.03, 3)], DUBINS, (0, 0, 0), (4, 0, 0)),
    "point on the spot": (POST, POINT, (0, 0, 3), (4, 0, 0)),
    "long detour": ([wall(1, -12, 1.2, 12)], DIFFERENTIAL, (0, 0, 0), (2, 0, 0)),
    "on the margin": ([wall(-1, 0.145, 2, 1)], DIFFERENTIAL, (0, 0, 0), (3, 1, 0)),
    "long body": (
        [wall(-6, 0.55, -0.55, 6), wall(-6, -1, 1, -0.55), wall(0.55, -1, 1, 6)],
        DIFFERENTIAL._replace(outlines=[rectangle(-1, 1, 0.4)]),
        (-4, 0, 0),
        (0, 4, PI / 2),
    ),
}


@pytest.mark.parametrize("name", SCENES)
def test_manoeuvre_is_drivable(name):
    manoeuvre, *_ = found(*SCENES[name])
    assert_drivable(manoeuvre, *SCENES[name])


@pytest.mark.parametrize("number", [1, 3, 5, 7, 9, 11, 13, 15, 17, 19])
def test_tpcap(data, number):
    row = np.loadtxt(data / "tpcap" / f"Case{number}.csv", delimiter=",")
    sizes = row[7 : 7 + int(row[6])].astype(int)
    corners = row[7 + len(sizes) :].reshape(-1, 2) - row[:2]
    obstacles = [Polygon(outline) for outline in np.split(corners, np.cumsum(sizes)[:-1])]
    scene = obstacles, CAR, (0, 0, row[2]), (*(row[3:5] - row[:2]), row[5])
    manoeuvre, *_ = found(*scene)
    assert_drivable(manoeuvre, *scene)


def test_open_ground_gives_the_shortest_path():
    manoeuvre = found([Circle((99, 99), 1)], DUBINS, (0, 0, 0), (0, 5, PI))[0]
    assert length(manoeuvre) == pytest.approx(PI + 3, rel=1e-3)


def test_the_shorter_way_round_comes_first():
    manoeuvre = found([Circle((2, 0.2), 0.4)], DUBINS, (0, 0, 0), (4, 0, 0))[0]
    assert manoeuvre.poses[:, 1].mean() < 0


def test_ellipse_is_not_taken_for_its_circle():
    manoeuvre, *_ = found([Ellipse((5, 0), (3, 0.3), 0.1)], DUBINS, (0, 0, 0), (10, 0, 0))
    local = (manoeuvre.poses[:, :2] @ [1, 1j] - 5) * np.exp(-0.1j)
    assert np.hypot(local.real / 3, local.imag / 0.3).min() > 1
    assert length(manoeuvre) < 10.5


def test_moving_obstacles_are_ignored():
    manoeuvre, *_ = found([Circle((2, 0), 1, velocity=(0, 1))], DUBINS, (0, 0, 0), (4, 0, 0))
    assert length(manoeuvre) == pytest.approx(4)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_units_do_not_matter(scale):
    car = CAR._replace(
        outlines=[scale * CAR.outlines[0]],
        inradius=scale * CAR.inradius,
        speeds=(2.5 * scale, 2.5 * scale),
        curvature=(-0.3 / scale, 0.3 / scale),
    )
    street = [Polygon(shapely.transform(o.geometry, lambda xy: scale * xy)) for o in kerbside(7)]
    scaled, *_ = found(street, car, (-5 * scale, 3 * scale, 0), (2 * scale, 0, 0))
    plain, *_ = found(kerbside(7), CAR, (-5, 3, 0), (2, 0, 0))
    assert length(scaled) == pytest.approx(scale * length(plain), rel=0.02)


def test_gives_up():
    assert not found(POST, SMALL, (2, 0, 0), (4, 0, 0))
    assert not found(POST, SMALL, (0, 0, 0), (2, 0, NAN))
    assert not found(POST, SMALL, (0, 0, 0), (4, 0, 0), deadline=0)
    assert not found(
        lane(4), CAR, (-8, 0, 0), (8, 0, PI), options=HybridAStarOptions(max_nodes=500)
    )


@pytest.mark.parametrize("ends", [((-8, 0, 0), (0, 9, 0)), ((0, 9, 0), (-8, 0, 0))])
def test_enclosed_end_needs_no_search(monkeypatch, ends):
    readings, pieces = count(), Pieces.of(lane(4))
    monkeypatch.setattr(stopwatch, "now", readings.__next__)
    assert not manoeuvres(CAR, pieces, EVERYWHERE, *np.array(ends, float))[0]
    assert next(readings) == 0


def test_deadline_is_read_during_the_search(monkeypatch):
    readings, pieces = count(), Pieces.of(lane(4))
    monkeypatch.setattr(stopwatch, "now", readings.__next__)
    assert not manoeuvres(
        CAR, pieces, EVERYWHERE, *np.array([(-8, 0, 0), (8, 0, PI)]), deadline=2.5
    )[0]
    assert next(readings) == 4


@pytest.mark.parametrize("name", ["wound headings", "free trailer", "point on the spot"])
def test_runs_without_llvm(monkeypatch, name):
    monkeypatch.setattr(llvm, "processor", lambda: None)
    manoeuvre, *_ = found(*SCENES[name], options=replace(CAPPED, extra_nodes=1))
    assert_drivable(manoeuvre, *SCENES[name])


def test_threaded_searches_agree():
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: found(*SCENES["wound headings"])[0], range(3))
    for other in others:
        np.testing.assert_array_equal(other.poses, first.poses)
