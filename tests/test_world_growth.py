import pickle

import numpy as np
import pytest
import shapely
from geometry import cores
from shapely.affinity import scale

from planner.world.boxtree import EVERYWHERE, Box
from planner.world.growth import Growth
from planner.world.pieces import Pieces
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, box

SPIKES = np.exp(0.2j * np.pi * np.arange(10)) * np.tile([3, 1], 5)
STARS = {
    "two discs": [Circle((0, 0), 1), Circle((1.6, 0), 0.5)],
    "three discs": [Circle((0, 0), 1), Circle((1, 0), 1), Circle((0.5, 1), 1)],
    "bumps": [Circle((0, 0), 2), Circle((2, 0), 0.5), Circle((-2, 0), 0.5)],
    "thin ell": [Polygon([[0, 0], [9, 0], [9, 0.1], [0.1, 0.1], [0.1, 9], [0, 9]])],
    "tee with a crack": [box((0, 0), (4, 1)), box((0, 2.05), (1, 3))],
    "star": [Polygon(np.column_stack([SPIKES.real, SPIKES.imag]))],
    "crossed ellipses": [Ellipse((0, 0), (3, 0.1), 0.2), Ellipse((1, 0), (3, 0.1), 1.2)],
    "mallet": [box((0, 0), (4, 0.5)), Circle((2, 0), 1)],
}


def inflated(pieces, reach):
    return shapely.union_all(pieces.outlines(range(len(pieces)), 128)).buffer(reach, quad_segs=64)


def kernel_points(obstacles, reach=0.1, bounds=EVERYWHERE):
    growth = Growth(Pieces.of(obstacles), reach, bounds)
    return [growth.kernel_point(piece) for piece in range(len(growth.pieces))]


def assert_nested(shape, pivot):
    for factor in (0.1, 0.5, 0.8, 0.97):
        assert shape.buffer(1e-3).covers(
            scale(shape, factor, factor, origin=(pivot.real, pivot.imag))
        )


@pytest.mark.parametrize("name", STARS)
def test_a_star_shaped_cluster_shrinks_into_itself(name):
    (pivot,) = set(kernel_points(STARS[name]))
    assert_nested(inflated(Pieces.of(STARS[name]), 0.1), pivot)


@pytest.mark.parametrize("seed", range(10))
def test_every_cluster_called_star_shaped_is(seed):
    u = np.random.default_rng(seed).uniform
    obstacles = [Circle(u(0, 14, 2), u(0.1, 1)) for _ in range(20)]
    obstacles += [box(u(0, 14, 2), u(0.2, 2, 2), u(0, 3)) for _ in range(8)]
    obstacles += [Ellipse(u(0, 14, 2), u(0.1, 1, 2), u(0, 3)) for _ in range(8)]
    pieces, pivots = Pieces.of(obstacles), np.array(kernel_points(obstacles))
    assert pivots.any()
    for cluster in shapely.get_parts(inflated(pieces, 0.1)):
        (pivot,) = set(pivots[shapely.intersects(cluster, cores(pieces))])
        if pivot is not None:
            assert_nested(cluster, pivot)


def test_traps_walls_and_frames_are_not_stars():
    trap = Polygon([[0, 0], [5, 0], [5, 5], [4, 5], [4, 1], [1, 1], [1, 5], [0, 5]])
    wall = [Circle((x, 0), 0.5) for x in range(5)]
    for obstacles in ([trap], wall, [Grid(np.zeros((3, 3)))]):
        assert set(kernel_points(obstacles)) == {None}
    discs = [Circle((0, 0), 1), Circle((0, 1.5), 1), Circle((5, 0), 1)]
    assert kernel_points(discs, 0.2, Box(-9, -9, 9, 2.6)) == [None, None, 5]


def test_lone_and_moving_obstacles_keep_their_centres():
    obstacles = [
        Ellipse((0.1, 0.7), (3, 0.1)),
        Ellipse((0.1, 1.7), (3, 0.1)),
        Circle((0.3, 0.7), 1, velocity=(1, 0)),
    ]
    assert kernel_points(obstacles, 0.2) == [complex(*obstacle.center) for obstacle in obstacles]


def test_a_pivot_does_not_depend_on_what_was_asked_before():
    u = np.random.default_rng(0).uniform
    obstacles = [Circle(u(0, 25, 2), u(0.1, 0.8)) for _ in range(200)]
    obstacles += [Circle((x, -5), 0.6) for x in range(1000)]
    growth = pickle.loads(pickle.dumps(Growth(Pieces.of(obstacles), 0.1, EVERYWHERE)))
    backwards = [growth.kernel_point(piece) for piece in reversed(range(len(obstacles)))]
    assert backwards[::-1] == kernel_points(obstacles)
    assert any(backwards) and not any(backwards[:1000])
