import numpy as np
import pytest
import shapely
from geometry import cores

from planner.world.cutting import convex_parts
from planner.world.pieces import Pieces
from planner.world.shapes import Ellipse, Grid, Polygon, as_obstacles

ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
OUTLINES = {
    "triangle": shapely.Polygon([[0, 0], [0, 1], [1, 0]]),
    "clockwise box": shapely.box(0, 0, 2, 1, ccw=False),
    "dart": shapely.Polygon([[0, 0], [2, 1], [0, 2], [1, 1]]),
    "vertex on a side": shapely.Polygon([[0, 0], [1, 0], [2, 0], [0, 2]]),
    "ell": shapely.Polygon(ELL),
    "ring": shapely.Point(0, 0).buffer(3, quad_segs=4) - shapely.box(-1, -1, 1, 1),
}


@pytest.mark.parametrize("name", OUTLINES)
def test_a_polygon_is_tiled_by_convex_counter_clockwise_pieces(name):
    pieces = Pieces.of([Polygon(OUTLINES[name])])
    assert (shapely.union_all(cores(pieces)) ^ OUTLINES[name]).area < 1e-12
    assert shapely.area(shapely.convex_hull(cores(pieces))).sum() == pytest.approx(
        OUTLINES[name].area
    )
    assert shapely.is_ccw(shapely.linearrings(pieces.vertices)).all()
    for vertices, count in zip(pieces.vertices, pieces.counts, strict=True):
        assert len(np.unique(vertices, axis=0)) == count
        assert (vertices[count:] == vertices[count - 1]).all()


def test_a_footprint_is_cut_only_where_it_is_concave():
    assert sorted(shapely.Polygon(part).area for part in convex_parts(np.array(ELL))) == [1.5, 1.5]
    assert [len(part) for part in convex_parts(shapely.Point(0, 0).buffer(1, quad_segs=2))] == [8]


@pytest.mark.parametrize("density", [0, 0.3, 0.8, 1])
def test_a_grid_is_covered_exactly_and_its_outside_is_blocked(density):
    blocked = np.random.default_rng(0).random((9, 14)) < density
    pieces = Pieces.of([Grid(blocked, 0.5, (1, 2, 0.4))])
    rows, columns = np.mgrid[-1:10, -1:15]
    centres = 1 + 2j + 0.5 * np.exp(0.4j) * (columns + 0.5 + 1j * (rows + 0.5))
    covered = shapely.intersects_xy(shapely.union_all(cores(pieces)), centres.real, centres.imag)
    assert (covered == np.pad(blocked, 1, constant_values=True)).all()
    assert pieces.frame.sum() == 4


def test_crossing_walls_are_one_rectangle_each():
    blocked = np.zeros((20, 20), dtype=bool)
    blocked[5:7] = blocked[12:14] = blocked[:, 9:12] = True
    assert (~Pieces.of([Grid(blocked)]).frame).sum() == 3


def test_the_support_of_an_ellipse():
    pieces = Pieces.of([Ellipse((0, 0), (0.5, 2), 0.3)])
    t = np.linspace(0, 2 * np.pi, 20_000)
    outline = np.exp(0.3j) * (0.5 * np.cos(t) + 2j * np.sin(t))
    for n in np.exp(1j * np.arange(6)):
        form = pieces.form[0] @ [n.real**2, 2 * n.real * n.imag, n.imag**2]
        assert pieces.radius[0] * np.sqrt(form) == pytest.approx((outline / n).real.max())


@pytest.mark.parametrize(("offset", "length"), [(0, 1), (5e6, 1e-4), (7e9, 0.1)])
def test_a_short_line_far_away_is_still_a_wall(offset, length):
    line = shapely.LineString(offset + length * np.array([[0, 0], [0.6, 0.8]]))
    (wall,) = as_obstacles(line)
    assert wall.geometry.covers(line) and wall.geometry.area < 0.01 * length**2
