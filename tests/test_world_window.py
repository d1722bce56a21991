"""Windows on large worlds, against Shapely and brute force."""

import math
import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from scipy import ndimage

import planner
from planner.formats import example_names
from planner.world.cropping import GoalSealedOff, dilated
from planner.world.cutting import rectangles
from planner.world.pieces import Pieces
from planner.world.shapes import Circle, Grid, Polygon, box
from planner.world.window import WindowOptions, Windows

EAGER = WindowOptions(most_corners=1, most_vertices=100)  # worlds that an oracle can take are large
DISC = planner.models.single_integrator(radius=0.2)
PLANE = shapely.box(-300, -300, 300, 300)


def cells(grid, mask):
    """The union of some cells of a grid."""
    row, column = np.nonzero(mask)
    area = shapely.union_all(shapely.box(column, row, column + 1, row + 1))
    x, y, yaw = grid.origin
    cos, sin = grid.resolution * math.cos(yaw), grid.resolution * math.sin(yaw)
    return shapely.affinity.affine_transform(area, [cos, -sin, sin, cos, x, y])


def blocked_area(obstacles):
    def area(shape):
        if isinstance(shape, Grid):
            return PLANE - cells(shape, ~shape.blocked)
        if isinstance(shape, Circle):
            return shapely.Point(shape.center).buffer(shape.radius)
        return shape.geometry

    return shapely.union_all([area(shape) for shape in obstacles])


def component(blocked, radius, start):
    """Where the centre of a disc can go from `start`."""
    parts = shapely.get_parts((PLANE - blocked).buffer(-radius, quad_segs=8))
    return parts[shapely.distance(parts, shapely.Point(start)).argmin()]


def outcome(windows, start, goal, tolerance=0.0):
    """All the windows, and whether they ended with a proof."""
    found = []
    try:
        for window in windows.around(np.array(start), np.array(goal), tolerance):
            found.append(window)
    except GoalSealedOff:
        return found, True
    assert [window.exact for window in found] == [False] * (len(found) - 1) + [True]
    return found, False


def ring(radius, count=4000):
    angles = np.linspace(0, math.tau, count, endpoint=False)
    return np.reshape(radius, (-1, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def corridor(size=1500):
    """Noise with a clear corridor in it."""
    blocked = np.random.default_rng(0).random((size, size)) < 0.3
    blocked[700:750, 500:740] = False
    return blocked


@pytest.mark.parametrize("name", example_names())
def test_a_small_world_is_its_only_window(name):
    scenario = planner.example(name)
    (window,), _ = outcome(Windows(scenario.obstacles, 1, 1), scenario.start, (9, 9))
    assert window.obstacles is scenario.obstacles and window.longest == math.inf


@pytest.mark.parametrize("radius", [0, 1, 1.5, 2, 3.7, 40])
def test_dilation_agrees_with_scipy(radius):
    blocked = np.random.default_rng(1).random((23, 31)) < (0.45 if radius <= 1 else 0.04)
    expected = blocked | (ndimage.distance_transform_edt(~blocked) < radius)
    assert (dilated(blocked, radius) == expected).all()


def random_world(seed):
    """Obstacles of one kind or of several, a radius, and perhaps bounds."""
    rng = np.random.default_rng(seed)
    u, obstacles = rng.uniform, []
    if seed % 4 in (0, 1):
        blocked = rng.random((36, 40)) < u(0.03, 0.2)
        yaw = u(-3, 3)
        corner = -complex(14, 12.6) * np.exp(1j * yaw)
        obstacles.append(Grid(blocked, 0.7, (corner.real, corner.imag, yaw)))
    if seed % 4 in (1, 2):
        obstacles += [Circle(u(-14, 14, 2), u(0.2, 1.2)) for _ in range(20 if obstacles else 150)]
        obstacles += [box(u(-14, 14, 2), u(0.2, 5, 2), u(0, 3)) for _ in range(10)]
    if seed % 4 == 3:
        waves = np.sin(np.linspace(0, math.tau, 1500, endpoint=False) * rng.integers(2, 9))
        shape = shapely.Polygon(ring(5 + waves, 1500), [ring(3, 1500)])
        obstacles.append(Polygon(max(shapely.get_parts(shape - slit(u(0.2, 1))), key=shapely.area)))
    bounds = np.array([u(-12, -7, 2), u(7, 12, 2)]) if seed % 3 == 0 else None
    return tuple(obstacles), u(0.15, 0.5), bounds


def slit(width):
    return shapely.box(0, -width / 2, 9, width / 2)


@pytest.mark.parametrize("seed", range(16))
def test_windows_are_conservative_and_their_claims_hold(seed):
    obstacles, radius, bounds = random_world(seed)
    rng, truth = np.random.default_rng(seed), blocked_area(obstacles)
    allowed = PLANE if bounds is None else shapely.box(*bounds.ravel())
    reach = radius * rng.choice([1, 2])
    windows = Windows(obstacles, reach, radius, bounds, EAGER)
    points = rng.uniform(-7, 7, (400, 2))
    points = points[shapely.distance(truth, shapely.points(points)) > 1.05 * radius]
    for start, goal in pairwise(points[:4]):
        found, sealed = outcome(windows, start, goal)
        parts = shapely.get_parts(component(truth, radius, start) & allowed)
        reached = parts[shapely.distance(parts, shapely.Point(start)).argmin()]
        assert not (sealed and reached.intersects(shapely.Point(goal)))
        for window in found:
            seen = blocked_area(window.obstacles)
            if window.box is not None:
                seen |= PLANE - shapely.box(*window.box).buffer(reach, join_style="mitre")
            assert ((truth & allowed.buffer(reach)) - seen.buffer(1e-9)).area < 1e-9
            if window.exact:
                assert ((seen - truth.buffer(1e-9)) & reached.buffer(0.99 * reach)).area < 1e-9
            elif seed % 4 != 3:
                # All that a path no longer than `longest` could visit is as free as it was.
                inside = component(seen, radius, start).buffer(0.01)
                edge = shapely.get_coordinates((inside.boundary & reached).segmentize(0.1))
                lengths = np.hypot(*(edge - start).T) + np.hypot(*(edge - goal).T)
                assert lengths.min(initial=math.inf) >= window.longest - 0.02


@pytest.mark.parametrize("yaw", [0, 0.7])
def test_noise_that_the_body_cannot_enter_is_filled(yaw):
    windows = Windows((Grid(corridor(), 0.05, (0, 0, yaw)),), 0.2, 0.2)
    ends = (np.array([26, 36]) + 36j) * np.exp(1j * yaw)
    trip = np.column_stack([ends.real, ends.imag])
    (window,), _ = outcome(windows, *trip)
    assert len(Pieces.of(window.obstacles)) < 400
    assert outcome(pickle.loads(pickle.dumps(windows)), *trip)[0][0].key == window.key


def test_a_wall_in_the_noise_is_a_proof_unless_the_goal_is_soft_or_can_be_jumped_to():
    blocked = corridor()
    blocked[690:760, 620] = True
    world, ends = (Grid(blocked, 0.05),), ((26, 36), (36, 36))
    assert outcome(Windows(world, 0.2, 0.2), *ends) == ([], True)
    assert not outcome(Windows(world, 0.2, 0.2), *ends, tolerance=5.5)[1]
    assert not outcome(Windows(world, 0.2, 0.2), *ends, tolerance=math.inf)[1]
    assert not outcome(Windows(world, 0.2, -1), *ends)[1]


@pytest.mark.parametrize(("width", "status"), [(0.45, "solved"), (0.35, "no_route")])
def test_a_door_is_open_if_it_is_wider_than_the_body(width, status):
    blocked = np.zeros((2100, 2100), dtype=bool)
    blocked[100:160, 100:160] = True
    blocked[105:155, 105:155] = blocked[120 : 120 + round(width / 0.05), 100:105] = False
    scenario = planner.Scenario(
        robot=DISC, start=(3, 6), goal=(6.5, 6.5), obstacles=[Grid(blocked, 0.05)]
    )
    assert planner.plan(scenario).status == status


def test_a_detour_widens_the_window_until_it_fits():
    blocked = corridor()
    blocked[700:1300, 520:560] = blocked[700:1300, 680:720] = blocked[1260:1300, 520:720] = False
    blocked[690:760, 620] = True
    window = next(Windows((Grid(blocked, 0.05),), 0.2, 0.2).around((26, 36), (36, 36), 0))
    assert component(blocked_area(window.obstacles), 0.2, (26, 36)).contains(shapely.Point(36, 36))


@pytest.mark.parametrize("roughness", [0, 0.02])
def test_a_fine_outline_becomes_a_slightly_larger_one_of_few_vertices(roughness):
    radii = 10 + roughness * np.random.default_rng(0).random(20_000)
    island = Polygon(ring(radii, 20_000), name="island")
    window = next(Windows((Circle((0, 12), 1), island), 0.2, 0.2).around((-13, 1), (13, 1), 0))
    outer = window.obstacles[1].geometry
    assert window.owners == [0, 1] and window.obstacles[1].name == "island" and not window.exact
    assert (
        outer.covers(island.geometry & shapely.box(*window.box))
        and shapely.get_num_coordinates(outer) < 1200
    )
    assert np.hypot(*shapely.get_coordinates(outer).T).max() < 10.004 + 3 * roughness


def test_ends_that_touch_a_fine_outline_stay_clear():
    island, ends = Polygon(ring(10, 20_000)), [(-10.2, 0), (0, 10.2)]
    window = next(Windows((island,), 0.2, 0.2).around(*ends, 0))
    (outer,) = window.obstacles
    assert shapely.distance(outer.geometry, shapely.points(ends)) == pytest.approx(0.2, abs=1e-12)
    assert ((island.geometry & shapely.box(*window.box)) - outer.geometry).area < 1e-12


def test_a_fine_ring_seals_and_a_narrow_slit_opens_it():
    wall, ends = shapely.Polygon(ring(5), [ring(4)]), ((7, 0), (0, 0))
    scenario = planner.Scenario(
        robot=DISC,
        start=ends[0],
        goal=ends[1],
        obstacles=[wall],
    )
    assert planner.plan(scenario).status == "no_route"
    assert planner.plan(replace(scenario, obstacles=[wall - slit(0.401)])).solved


def test_a_fine_outline_is_clipped_to_the_trip_unless_it_moves():
    coast, comet = Polygon(ring(1000, 50_000)), Polygon(ring(1) + 500, velocity=(-1, -1))
    window = next(Windows((coast, comet), 0.2, 0.2).around((1001, 0), (1001, 10), 0))
    assert window.obstacles[0].geometry.area < 200 and np.ptp(window.box[::2]) < 20
    assert window.obstacles[1].velocity == (-1, -1)
    assert window.obstacles[1].geometry.covers(comet.geometry)


def test_a_map_of_several_tiles_is_covered_exactly():
    y, x = np.mgrid[:1100, :2100]
    blocked = (abs(x - 2 * y) > 60) & (x * y % 100_003 != 1)
    painted = np.zeros_like(blocked)
    for left, bottom, right, top in rectangles(blocked):
        painted[bottom:top, left:right] = True
    assert (painted == blocked).all()


def test_the_deadline_is_kept():
    with pytest.raises(TimeoutError):
        next(Windows((Grid(corridor()),), 1, 1).around((520, 720), (700, 720), 0, deadline=0))
    with pytest.raises(TimeoutError):
        rectangles(corridor(), deadline=0)
