import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
import shapely
from geometry import shapes_and_radii
from scipy.sparse.csgraph import dijkstra

from planner.formats import load_obstacles
from planner.native import llvm
from planner.native.routines import prepare
from planner.world.boxtree import Box
from planner.world.pieces import Pieces
from planner.world.roadmap import Roadmap, queries
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, box


def clearance(pieces, route):
    shapes, radius = shapes_and_radii(pieces, 1024)
    return (shapely.distance(shapes, shapely.linestrings(route.points)) - radius).min()


def windings(pieces, route):
    rays = (route.points @ [1, 1j])[:, None] - pieces.vertices.mean(axis=1) @ [1, 1j]
    return np.angle(rays[1:] / rays[:-1]).sum(axis=0)


def field(seed):
    u = np.random.default_rng(seed).uniform
    obstacles = [Circle(u(2, 8, 2), u(0, 0.6)) for _ in range(8)]
    obstacles += [box(u(2, 8, 2), u(0.1, 2, 2), u(0, 3)) for _ in range(4)]
    return [*obstacles, Ellipse(u(2, 8, 2), (1, 0.2), u(0, 3))]


def test_both_ways_round_a_disc_and_no_loop():
    routes = Roadmap(Pieces.of([Circle((2, 0), 0.8)]), 0.2).routes((0, 0), (4, 0), count=5)
    assert [route.length for route in routes] == pytest.approx(
        [2 * 3**0.5 + math.pi / 3] * 2, rel=0.01
    )
    assert routes[0].points[1, 1] * routes[1].points[1, 1] < 0


@pytest.mark.parametrize("seed", range(8))
def test_routes_are_clear_distinct_and_led_by_the_shortest(seed):
    pieces = Pieces.of(field(seed))
    routes = Roadmap(pieces, 0.2).routes((0, 0), (10, 10), count=3, comfort=0.3)
    assert len(routes) > 1
    assert sorted(routes, key=lambda route: route.length) == routes
    for route in routes:
        assert route.points[[0, -1]].tolist() == [[0, 0], [10, 10]]
        assert clearance(pieces, route) >= 0.2 - 1e-6
    for first, second in combinations(routes, 2):
        assert abs(windings(pieces, first) - windings(pieces, second)).max() > 6

    # The oracle: Dijkstra's algorithm on a full visibility graph.
    shapes, radii = shapes_and_radii(pieces, 6)
    shapes = shapely.buffer(shapes, radii + 0.2, quad_segs=4)
    blocked = shapely.union_all(shapes)
    nodes = np.vstack([[0, 0], [10, 10], shapely.get_coordinates(blocked)])
    legs = shapely.linestrings(np.stack(np.broadcast_arrays(nodes[:, None], nodes), axis=2))
    shapely.prepare(interior := blocked.buffer(-1e-6))
    shortest = dijkstra(shapely.length(legs) * ~shapely.intersects(interior, legs), indices=0)[1]
    assert routes[0].length == pytest.approx(shortest, rel=0.01)


JAWS = {
    "disc": lambda y, s: Circle((0, s * (y + math.copysign(2, y))), 2 * s),
    "ellipse": lambda y, s: Ellipse((0, s * (y + math.copysign(2, y))), (0.7 * s, 2 * s)),
    "spike": lambda y, s: Polygon(s * np.array([[0, y], [1, 20 * y], [-1, 20 * y]])),
    "slab": lambda y, s: box((0, s * (y + math.copysign(2, y))), (s, 4 * s)),
}


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("upper", "lower"), [("disc", "disc"), *combinations(JAWS, 2)])
def test_a_gap_is_open_or_sealed_by_a_thousandth_of_the_radius(upper, lower, scale):
    def turned(shape):  # so that no regular direction is the gap's own
        if isinstance(shape, Polygon):
            return Polygon(shapely.get_coordinates(shape.geometry) @ turn)
        if isinstance(shape, Circle):
            return Circle(shape.center @ turn, shape.radius)
        return Ellipse(shape.center @ turn, shape.axes, 0.2)

    turn = np.array([[math.cos(0.2), math.sin(0.2)], [-math.sin(0.2), math.cos(0.2)]])
    start, goal = scale * np.array([[-3, 1], [3, 1]])
    bounds = Box(-4 * scale, -2 * scale, 4 * scale, 2 * scale)
    for half_gap, is_open in ((0.25 * 1.0005, True), (0.25 * 0.9995, False)):
        jaws = [JAWS[upper](half_gap, scale), JAWS[lower](-half_gap, scale)]
        pieces = Pieces.of([turned(jaw) for jaw in jaws])
        roadmap = Roadmap(pieces, 0.25 * scale, bounds)
        routes = roadmap.routes(start, goal, count=2, comfort=0.2 * scale)
        assert len(routes) == is_open
        assert roadmap.disconnected(start, goal) != is_open
        for route in routes:
            assert clearance(pieces, route) >= 0.25 * scale * (1 - 1e-6)


def test_comfort_stands_off_in_the_open_and_centres_in_a_corridor():
    pieces = Pieces.of([box((5, 0), (2, 2))])
    [route] = Roadmap(pieces, 0.2).routes((0, 0.3), (10, 0.3), count=1, comfort=0.4)
    assert clearance(pieces, route) == pytest.approx(0.6, abs=0.03)
    pieces = Pieces.of([box((5, 5.3), (4, 10)), box((5, -5.3), (4, 10))])
    [route] = Roadmap(pieces, 0.2).routes((0, 2), (10, 2), count=1, comfort=0.4)
    assert np.interp([3.5, 5, 6.5], *route.points.T) == pytest.approx([0, 0, 0], abs=0.005)


def test_diagonal_cells_seal_a_gap_for_a_disc_but_not_provably_for_a_point():
    pieces = Pieces.of([Grid(np.eye(4))])
    assert not Roadmap(pieces, 0.01).routes((0.5, 3.5), (3.5, 0.5), count=1)
    assert Roadmap(pieces, 0.01).disconnected((0.5, 3.5), (3.5, 0.5))
    assert not Roadmap(pieces, 0).disconnected((0.5, 3.5), (3.5, 0.5))


def test_ends_that_touch_overlap_or_coincide():
    roadmap = Roadmap(Pieces.of([Circle((0, 0), 4.8)]), 0.2)
    [route] = roadmap.routes((3, 4), (-4, -3), count=1, comfort=0.1)
    assert route.points[[0, -1]].tolist() == [[3, 4], [-4, -3]]
    assert clearance(roadmap.pieces, route) > 0.2 - 1e-6

    inside = np.array([-4, -3]) * 4.99 / 5
    [route] = roadmap.routes((9, 9), inside, count=1, tolerance=0.0101)
    assert math.dist(route.points[-1], inside) <= 0.0101
    assert clearance(roadmap.pieces, route) > 0.2 - 1e-6
    assert not roadmap.disconnected((9, 9), inside, 0.0101)
    assert not roadmap.routes((9, 9), inside, count=1, tolerance=0.005)
    assert roadmap.routes(inside, (9, 9), count=1)

    [route] = roadmap.routes((9, 9), (9, 9), count=3, comfort=0.1)
    assert route.length == 0


def test_a_walled_in_goal_counts_as_reached_within_its_tolerance():
    roadmap = Roadmap(
        Pieces.of([Polygon(shapely.box(4, -1, 6, 1) - shapely.box(4.2, -0.8, 5.8, 0.8))]), 0.2
    )
    for tolerance, reachable in ((1.1, False), (1.3, True)):
        assert roadmap.disconnected((0, 0), (5, 0), tolerance) != reachable
        assert len(roadmap.routes((0, 0), (5, 0), count=1, tolerance=tolerance)) == reachable


def test_an_empty_world_and_a_moving_obstacle_leave_the_straight_line():
    for obstacles in ([], [Circle((2, 0), 1, velocity=(0, 1))]):
        roadmap = Roadmap(Pieces.of(obstacles), 0.2)
        [route] = roadmap.routes((0, 0), (4, 0), count=3, comfort=0.1)
        assert route.length == 4
        assert not route.points[:, 1].any()
        assert not roadmap.disconnected((0, 0), (4, 0))


@pytest.fixture
def effort(monkeypatch):
    """Gives the bends, tangents and paths of all searches since it was last asked."""
    searches, begin = [], queries.new_search

    def recorded(*arguments):
        searches.append(begin(*arguments))
        return searches[-1]

    monkeypatch.setattr(queries, "new_search", recorded)
    return lambda: np.sum([searches.pop().effort() for _ in range(len(searches))], axis=0)


def test_the_horizon_grows_round_a_long_wall_but_leaves_far_obstacles_out(effort):
    far = [Circle((500 + x % 50, x // 50), 0.3) for x in range(2000)]
    roadmap = Roadmap(Pieces.of([box((0, 5), (0.1, 60)), *far]), 0.2)
    routes = roadmap.routes((-1, 0), (1, 0), count=3)
    assert [route.length for route in routes] == pytest.approx([50.7, 70.7], abs=0.1)
    assert not roadmap.disconnected((-1, 0), (1, 0))
    assert effort()[1] < 100


def forest(side):
    u = np.random.default_rng(0).uniform
    cells = np.mgrid[:side, :side].reshape(2, -1).T
    return [Circle(cell + u(-0.3, 0.3, 2), u(0.1, 0.3)) for cell in cells]


def test_a_bend_lists_little_more_than_it_can_see(effort):
    pieces = Pieces.of(forest(40))
    routes = Roadmap(pieces, 0.1).routes((-1, -1), (40, 35), count=3, comfort=0.1)
    assert len(routes) == 3
    assert min(clearance(pieces, route) for route in routes) >= 0.1 - 1e-6
    bends, tangents, _ = effort()
    assert bends < len(pieces) and tangents < 20 * bends


def test_a_sealed_goal_does_not_flood_the_world(effort):
    ring = [Circle((-5 + math.cos(k / 2), math.sin(k / 2)), 0.3) for k in range(13)]
    roadmap = Roadmap(Pieces.of([*forest(80), *ring]), 0.1)
    assert roadmap.routes((-1, 0), (-5, 0), count=3) == []
    assert effort()[0] < 80**2
    assert roadmap.disconnected((-1, 0), (-5, 0), 0.01)
    assert roadmap.disconnected((-5, 0), (-1, 0))
    assert not roadmap.disconnected((-1, 0), (-5, 0), deadline=0)
    assert not roadmap.disconnected((-5.1, 0), (-4.9, 0))


def test_ellipses_that_cross_are_passed_on_both_sides():
    ellipses = [Ellipse((0, 0), (3, 0.3), 0.9), Ellipse((0, 0), (3, 0.3), -0.9)]
    pieces = Pieces.of(ellipses)
    routes = Roadmap(pieces, 0.1).routes((-6, 0), (6, 0), count=3)
    rims = shapely.union_all(pieces.outlines([0, 1], 256)).convex_hull
    hull = (rims.buffer(0.1) | shapely.multipoints([(-6, 0), (6, 0)])).convex_hull
    assert [route.length for route in routes] == pytest.approx([hull.length / 2] * 2, rel=1e-3)


def test_corners_in_line_and_repeated_obstacles_make_no_extra_routes():
    wall = [box((x, 0), (1, 1)) for x in range(5)] + [Circle((5, 0), 0.5)] * 2
    routes = Roadmap(Pieces.of(wall), 0.2).routes((-2, 0), (8, 0), count=6)
    assert len(routes) == 2
    assert routes[0].length == pytest.approx(routes[1].length)


def test_a_point_does_not_slip_between_the_pieces_of_one_wall():
    ring = Polygon(shapely.box(4, -1, 6, 1) - shapely.box(4.2, -0.8, 5.8, 0.8))
    roadmap = Roadmap(Pieces.of([ring]), 0)
    assert roadmap.disconnected((0, 0), (5, 0))
    assert not roadmap.routes((0, 0), (5, 0), count=1)


def test_the_tolerance_may_reach_into_only_one_of_several_regions():
    walls = [box((0, 0), (0.2, 20)), box((5, 0), (10, 0.2))]
    roadmap = Roadmap(Pieces.of(walls), 0.1, Box(-5, -5, 5, 5))
    for start, distance in (((-3, 0), 0.7), ((3, -3), 0.5), ((3, 3), 0)):
        assert not roadmap.disconnected(start, (0.5, 0.3), distance + 0.01)
        assert roadmap.routes(start, (0.5, 0.3), count=1, tolerance=distance + 0.01)
        assert not distance or roadmap.disconnected(start, (0.5, 0.3), distance - 0.01)


def test_a_wedged_start_does_not_leave_through_a_wall():
    walls = [box((0, 0.3), (20, 0.1)), box((0, -0.3), (20, 0.1))]
    assert not Roadmap(Pieces.of(walls), 0.25).routes((0, 0), (0, 5), count=1)


@pytest.mark.parametrize("seed", range(40))
def test_routes_and_proofs_agree_with_shapely(seed):
    pieces, rng = Pieces.of(field(seed) + field(seed + 100)), np.random.default_rng(seed)
    shapes, swelling = shapes_and_radii(pieces, 64)
    roadmap = Roadmap(pieces, 0.3, Box(2, 2, 8, 8))
    # The regions of a slightly smaller and a slightly larger disc.
    loose, tight = (
        shapely.get_parts(
            shapely.box(2, 2, 8, 8) - shapely.union_all(shapely.buffer(shapes, swelling + r))
        )
        for r in (0.29, 0.31)
    )
    for start, goal in rng.uniform(2, 8, (30, 2, 2)):
        if not shapely.contains_xy(tight, *start).any():
            continue
        possible, certain = (
            shapely.distance(parts[shapely.contains_xy(parts, *start)][0], shapely.Point(goal))
            <= 0.2
            for parts in (loose, tight)
        )
        if possible == certain:
            assert roadmap.disconnected(start, goal, 0.2) != certain
            assert bool(roadmap.routes(start, goal, count=2, tolerance=0.2)) == certain


def test_python_finds_the_same_routes_without_llvm(monkeypatch):
    def answers():
        routes = roadmap.routes((0, 0), (10, 10), count=2, comfort=0.3)
        return np.vstack([route.points for route in routes]), roadmap.disconnected((0, 0), (9, 9))

    prepare()
    roadmap = Roadmap(Pieces.of(field(2)), 0.2)
    points, sealed = answers()
    monkeypatch.setattr(llvm, "processor", lambda: None)
    assert answers() == (pytest.approx(points), sealed)


def test_threads_pickles_and_a_missed_deadline_change_no_later_answer():
    def lengths(roadmap, y):
        return [route.length for route in roadmap.routes((0, y), (10, 10 - y), count=3)]

    pieces = Pieces.of(field(1))
    shared = Roadmap(pieces, 0.2)
    assert shared.routes((0, 0), (10, 10), count=3, deadline=0) == []
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lengths, [shared] * 10, range(10)))
    assert together == [lengths(Roadmap(pieces, 0.2), y) for y in range(10)]
    assert lengths(pickle.loads(pickle.dumps(shared)), 3) == together[3]


@pytest.mark.parametrize("name", ["maze-32-32-4", "room-32-32-4", "random-32-32-10"])
def test_routes_are_no_longer_than_the_published_grid_paths(data, name):
    pieces = Pieces.of(load_obstacles(data / "movingai" / f"{name}.map"))
    roadmap = Roadmap(pieces, 0.3)
    queries = np.loadtxt(data / "movingai" / f"{name}-even-1.scen", skiprows=1, usecols=range(4, 9))
    for x0, y0, x1, y1, published in queries[:20]:
        [route] = roadmap.routes((x0 + 0.5, y0 + 0.5), (x1 + 0.5, y1 + 0.5), count=1, comfort=0.2)
        assert route.length <= published + 1e-6
        assert clearance(pieces, route) >= 0.3 - 1e-6
