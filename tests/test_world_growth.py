import pickle

import numpy as np
import pytest
import shapely
from shapely.affinity import scale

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
    shapes, curved = pieces.cores.copy(), np.flatnonzero(pieces.radius)
    shapes[curved] = shapely.polygons(pieces.vertices[curved, :1] + pieces.rims(curved, 256))
    return shapely.union_all(shapes).buffer(reach, quad_segs=64)


def assert_nested(shape, pivot):
    for factor in (0.1, 0.5, 0.8, 0.97):
        assert shape.buffer(1e-3).covers(scale(shape, factor, factor, origin=tuple(pivot)))


@pytest.mark.parametrize("name", STARS)
def test_a_star_shaped_cluster_shrinks_into_itself(name):
    pieces = Pieces.of(STARS[name])
    growth = Growth(pieces, 0.1, None)
    assert growth.star.all()
    assert len(np.unique(growth.pivots, axis=0)) == 1
    assert_nested(inflated(pieces, 0.1), growth.pivots[0])


@pytest.mark.parametrize("seed", range(10))
def test_every_cluster_called_star_shaped_is(seed):
    u = np.random.default_rng(seed).uniform
    obstacles = [Circle(u(0, 14, 2), u(0.1, 1)) for _ in range(20)]
    obstacles += [box(u(0, 14, 2), u(0.2, 2, 2), u(0, 3)) for _ in range(8)]
    obstacles += [Ellipse(u(0, 14, 2), u(0.1, 1, 2), u(0, 3)) for _ in range(8)]
    pieces = Pieces.of(obstacles)
    growth = Growth(pieces, 0.1, None)
    clusters = shapely.get_parts(inflated(pieces, 0.1))
    assert growth.cluster.max() + 1 == len(clusters)
    assert growth.star.any()
    for core, pivot in zip(pieces.cores[growth.star], growth.pivots[growth.star], strict=True):
        assert_nested(clusters[shapely.intersects(clusters, core)][0], pivot)


def test_traps_walls_and_frames_are_not_stars():
    trap = Polygon([[0, 0], [5, 0], [5, 5], [4, 5], [4, 1], [1, 1], [1, 5], [0, 5]])
    wall = [Circle((x, 0), 0.5) for x in range(5)]
    for obstacles in ([trap], wall, [Grid(np.zeros((3, 3)))]):
        assert not Growth(Pieces.of(obstacles), 0.1, None).star.any()
    pieces = Pieces.of([Circle((0, 0), 1), Circle((0, 1.5), 1), Circle((5, 0), 1)])
    growth = Growth(pieces, 0.2, [[-9, -9], [9, 2.6]])
    assert growth.star.tolist() == [False, False, True]
    assert (growth.pivots == pieces.vertices[:, 0]).all()


def test_lone_and_moving_obstacles_keep_their_centres():
    obstacles = [
        Ellipse((0.1, 0.7), (3, 0.1)),
        Ellipse((0.1, 1.7), (3, 0.1)),
        Circle((0.3, 0.7), 1, velocity=(1, 0)),
    ]
    growth = pickle.loads(pickle.dumps(Growth(Pieces.of(obstacles), 0.2, None)))
    assert growth.cluster.tolist() == [0, 1, 2]
    assert growth.pivots.tolist() == [list(obstacle.center) for obstacle in obstacles]
    assert growth.select([2])[0].tolist() == [[0.3, 0.7]]


def test_a_large_world_is_searched_only_near_the_pieces_asked_for(monkeypatch):
    u = np.random.default_rng(0).uniform
    obstacles = [Circle(u(0, 60, 2), u(0.1, 0.8)) for _ in range(1200)]
    obstacles += [Polygon(STARS["star"][0].geometry).translated(*u(0, 60, 2)) for _ in range(9)]
    obstacles += [Circle((x, -5), 0.6) for x in range(1000)]
    pieces, bounds = Pieces.of(obstacles), [[0, -9], [2000, 60]]
    whole, growth = Growth(pieces, 0.1, bounds), Growth(pieces, 0.1, bounds)
    pivots, star = whole.pivots, whole.star
    searched, links = [], Growth._links
    monkeypatch.setattr(Growth, "_links", lambda *given: searched.extend(given[1]) or links(*given))
    for index in ([len(pieces) - 500], *np.arange(0, 1290, 10).reshape(-1, 3)):
        assert (growth.select(index)[0] == pivots[index]).all()
        assert (growth.select(index)[1] == star[index]).all()
    assert star.any() and len(searched) < len(pieces) / 2
