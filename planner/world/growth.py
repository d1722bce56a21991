"""The points that obstacles grow from.

A curve is lost when a gap closes on the path. Pieces that touch once inflated by the body form a
cluster, and a cluster that is scaled about a point of its kernel (the points that see all of it)
gives nested sets with no gap to close. The deepest such point minimises a convex function of two
variables, which the ellipsoid method with deep cuts does in a few dozen evaluations.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np
import shapely

from planner.world.boxtree import Box
from planner.world.pieces import Pieces
from planner.world.proximity import cluster_of

_ARC_STEPS = 16  # chords in a quarter turn of a curved outline
_MOST_PIECES = 64  # besides those of one polygon: a larger heap is not searched for a kernel
_MOST_OF_ONE = 512
_SPECK = 1e-9  # of a shape's size: a union leaves sides this short, whose direction is noise


class Growing(IntEnum):
    """Which obstacles grow with λ: those that a guess was not drawn round."""

    NOTHING = 0
    TRAFFIC = 1
    ALL = 2


class Growth:
    """Pivots for a body that inflates obstacles by `reach`, and whose centre keeps to `bounds`.

    Only the clusters of the pieces that are asked for are searched.
    """

    def __init__(self, pieces: Pieces, reach: float, bounds: Box) -> None:
        self.pieces, self.reach, self.bounds = pieces, reach, bounds
        self._kernel_points: dict[int, complex | None] = {}

    def kernel_point(self, piece: int) -> complex | None:
        """Of the piece's cluster at time 0, if that is star-shaped and clear of the bounds."""
        if piece not in self._kernel_points:
            pieces, point = self.pieces, None
            members, is_loose = cluster_of(pieces, piece, self.reach, self.bounds, _MOST_OF_ONE)
            if is_loose and len(members) == 1:
                point = _centre(pieces, piece)
            elif is_loose and (len(members) <= _MOST_PIECES or not np.ptp(pieces.owner[members])):
                point = _kernel_point(pieces, sorted(members), self.reach)
            self._kernel_points.update(dict.fromkeys(members, point))
        return self._kernel_points[piece]

    def pivot(self, piece: int) -> complex:
        """The point that a piece grows from: its own centre if its cluster has no kernel."""
        point = self.kernel_point(piece)
        return _centre(self.pieces, piece) if point is None else point


def _centre(pieces: Pieces, piece: int) -> complex:
    corners = pieces.corners[piece, : pieces.counts[piece]].tolist()
    return complex(sum(corners) / len(corners))


def _kernel_point(pieces: Pieces, members: list[int], reach: float) -> complex | None:
    """A point deep in the kernel of an inflated cluster, or None if none is found."""
    outlines = pieces.outlines(members, _ARC_STEPS)
    # Inflating a star-shaped set keeps its kernel, and for polygons this test is exact.
    is_flat = not pieces.radius[members].any()
    if is_flat and (point := _seeing_point(shapely.union_all(outlines))) is not None:
        return point
    inflated = shapely.buffer(outlines, reach, quad_segs=_ARC_STEPS)
    if (point := _seeing_point(shapely.intersection_all(inflated))) is not None:
        return point
    return _seeing_point(shapely.union_all(inflated), doubt=math.pi / (2 * _ARC_STEPS))


def _seeing_point(shape: shapely.Geometry, doubt: float = 0.0) -> complex | None:
    """A point deep in a polygon's kernel, even if its sides were turned by the angle `doubt`."""
    if not isinstance(shape, shapely.Polygon) or shape.is_empty or shape.interiors:
        return None
    ring = shapely.get_coordinates(shape) @ [1, 1j]
    sides = np.diff(ring)
    size = abs(ring - ring[0]).max()
    real = abs(sides) > _SPECK * size
    normals = (-1j if shape.exterior.is_ccw else 1j) * sides[real] / abs(sides[real])
    normals = np.outer(np.exp([1j * doubt, -1j * doubt]), normals).ravel()
    offsets = (normals.conj() * np.tile((ring[:-1] + sides / 2)[real], 2)).real
    middle = complex(*shape.centroid.coords[0])

    def outside(point: complex) -> tuple[float, complex]:
        heights = (normals * point.conjugate()).real - offsets
        worst = heights.argmax()
        return float(heights[worst]), complex(normals[worst])

    point = _deepest(outside, middle, float(abs(ring - middle).max()))
    # The deepest points of an oblong form a segment, of which the centroid is the natural choice.
    return middle if point is not None and outside(middle)[0] <= 0.99 * outside(point)[0] else point


def _deepest(
    outside: Callable[[complex], tuple[float, complex]], point: complex, radius: float
) -> complex | None:
    """Minimise a convex function, to 1%, over a disc; None unless it is negative somewhere.

    `outside` returns the value and a subgradient.
    """
    best, lowest = None, 0.0
    p11, p12, p22 = radius**2, 0.0, radius**2  # the ellipse that still holds the minimiser
    for _ in range(200):
        value, slope = outside(point)
        if value < lowest:
            best, lowest = point, value
        x, y = p11 * slope.real + p12 * slope.imag, p12 * slope.real + p22 * slope.imag
        spread = math.sqrt(max(x * slope.real + y * slope.imag, 0))
        if value - spread >= 1.01 * lowest or not spread:
            break
        cut = (value - lowest) / spread
        x, y = x / spread, y / spread
        point -= complex(x, y) * (1 + 2 * cut) / 3
        scale, squeeze = 4 / 3 * (1 - cut**2), 2 * (1 + 2 * cut) / (3 * (1 + cut))
        p11 = scale * (p11 - squeeze * x * x)
        p12 = scale * (p12 - squeeze * x * y)
        p22 = scale * (p22 - squeeze * y * y)
    return best
