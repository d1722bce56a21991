"""The solver's distances and its index of boxes, against Shapely and brute force."""

import numpy as np
import pytest
import shapely

from planner.native.routines import native
from planner.world.boxtree import BoxTree
from planner.world.distance import Separation, ellipse_point, empty_hull, separation, support
from planner.world.pieces import Pieces
from planner.world.shapes import Circle, Ellipse, Polygon, box

DIRECTIONS = np.exp(2j * np.pi * np.arange(20_000) / 20_000)
OBSTACLES = {
    "circle": Circle((0.3, 0), 0.7),
    "point": Circle((0.3, 0), 0),
    "ellipse": Ellipse((0, 0.2), (0.4, 1.3), 0.7),
    "needle": Ellipse((0, 0.2), (1.5, 0.01), -0.4),
    "box": box((0, 0), (2, 0.5), 0.3),
    "triangle": Polygon([[0, 0], [0, 1], [1, 0]]),
}


@native
def measured(points: list[complex], pieces: Pieces) -> Separation:
    hull = empty_hull()
    hull.enclose(points)
    return separation(hull, pieces, 0)


def outline(pieces):
    points = shapely.get_coordinates(pieces.outlines([0], 1000))
    return shapely.multipoints(points.reshape(-1, 2)).convex_hull


@pytest.mark.parametrize("count", [1, 2, 3, 8])
@pytest.mark.parametrize("name", OBSTACLES)
def test_separation_is_the_signed_distance(name, count):
    rng, pieces = np.random.default_rng(count), Pieces.of([OBSTACLES[name]])
    shape = outline(pieces)
    rim = shapely.get_coordinates(shape) @ [1, 1j]
    near_side = np.array([(rim * n.conj()).real.min() for n in DIRECTIONS[::20]])
    for _ in range(60):
        xy = rng.uniform(-1.5, 1.5, 2) + rng.uniform(-0.6, 0.6, (count, 2))
        points = xy @ [1, 1j]
        gap, normal = measured([*points, points[0]], pieces)
        shown = (rim * normal.conjugate()).real.min() - (points * normal.conjugate()).real.max()
        assert (abs(normal), gap) == pytest.approx((1, shown), abs=1e-5)
        if distance := shapely.multipoints(xy).convex_hull.distance(shape):
            assert gap == pytest.approx(distance, abs=1e-5)
        else:
            sampled = near_side - (points * DIRECTIONS[::20, None].conj()).real.max(axis=1)
            slack = 0.05 if pieces.oval[0] else 1e-6  # a depth in an ellipse may be overstated
            assert sampled.max() - slack <= gap <= 1e-9


def test_points_in_a_line_and_repeated_points():
    pieces = Pieces.of([Circle((5, 0), 1)])
    assert measured([0, 2, 1, 2, 0], pieces) == (2, 1)
    assert measured([5, 5], pieces).gap == -1


@pytest.mark.parametrize("count", [0, 1, 2, 7, 64, 1000])
def test_the_tree_finds_exactly_the_boxes_that_meet(count):
    rng = np.random.default_rng(count)
    low = rng.uniform(0, 10, (count, 2))
    boxes = np.hstack([low, low + rng.uniform(0, 1, (count, 2))])
    tree = BoxTree.of(boxes, 5 + np.arange(count))
    for query in [(2, 3, 5, 4), (-np.inf, -np.inf, np.inf, np.inf), (20, 20, 21, 21)]:
        meets = (boxes[:, :2] <= query[2:]).all(axis=1) & (boxes[:, 2:] >= query[:2]).all(axis=1)
        assert sorted(tree.meeting(query)) == (5 + np.flatnonzero(meets)).tolist()


def test_the_tree_finds_the_boxes_along_a_segment_and_few_others():
    rng = np.random.default_rng(0)
    low = rng.integers(0, 30, (1000, 2)).astype(float)  # with many ties, as on a grid
    boxes = np.hstack([low, low + rng.uniform(0, 1, (1000, 2))])
    tree = BoxTree.of(boxes, np.arange(1000))
    for a, b in [*rng.uniform(0, 30, (20, 2, 2)), np.full((2, 2), 7.0)]:
        found = []
        tree.find_along(complex(*a), complex(*b), 0.5, found)
        gaps = shapely.distance(shapely.box(*boxes.T), shapely.multipoints([a, b]).convex_hull)
        assert set(np.flatnonzero(gaps <= 0.5)) <= set(found) <= set(np.flatnonzero(gaps < 1.5))


def test_the_point_of_an_ellipse_attains_its_support():
    pieces = Pieces.of([OBSTACLES["ellipse"]])
    for normal in DIRECTIONS[::1000]:
        point = pieces.corners[0, 0] + ellipse_point(pieces, 0, normal)
        assert (point * normal.conjugate()).real == pytest.approx(support(pieces, 0, normal))
        assert measured([point], pieces).gap == pytest.approx(0, abs=1e-9)
