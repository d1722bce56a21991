"""The solver's one distance code: from a convex hull to a piece, in the language of routines.

The signed distance of two convex sets is their widest gap along any direction, which is minus the
depth of penetration if they overlap. For polygons that direction is the normal of a side, or joins
the two nearest vertices. Points and directions are complex numbers.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.world.boxtree import Box
from planner.world.pieces import Pieces

OUTWARDS = (-1 + 0j, -1j, 1 + 0j, 1j)  # the normals of a box, in the order of its fields
_ELLIPSE_ITERATIONS = 60  # of Newton's method, which needs under ten but for extreme shapes


class Separation(NamedTuple):
    gap: float
    normal: complex  # of unit length, from the hull towards the piece


@dataclass
class Hull:
    """A point, a segment or a convex polygon. Its lists are reused, so loops allocate nothing."""

    vertices: list[complex]  # counter-clockwise
    normals: list[complex]  # outwards, of the side that leaves each vertex; a point has none

    def enclose(self, points: list[complex]) -> None:
        """Become the hull of a few points, by gift wrapping."""
        self.vertices.clear()
        self.normals.clear()
        first = points[0]
        for point in points:
            if (point.real, point.imag) < (first.real, first.imag):
                first = point
        vertex = first
        for _ in points:
            self.vertices.append(vertex)
            following = _wrapped_from(vertex, points)
            if following == vertex:
                return
            self.normals.append(-1j * unit(following - vertex))
            if following == first:
                return
            vertex = following

    def place(self, shape: "Hull", origin: complex, turn: complex) -> None:
        """Become `shape`, turned by the unit number `turn` and moved to `origin`."""
        self.vertices.clear()
        self.normals.clear()
        for vertex in shape.vertices:
            self.vertices.append(origin + turn * vertex)
        for normal in shape.normals:
            self.normals.append(turn * normal)

    def support(self, direction: complex) -> float:
        """How far it extends along `direction`."""
        furthest = -math.inf
        for vertex in self.vertices:
            furthest = max(furthest, dot(vertex, direction))
        return furthest

    def box(self) -> Box:
        left, bottom, right, top = math.inf, math.inf, -math.inf, -math.inf
        for vertex in self.vertices:
            left, right = min(left, vertex.real), max(right, vertex.real)
            bottom, top = min(bottom, vertex.imag), max(top, vertex.imag)
        return Box(left, bottom, right, top)


def empty_hull() -> Hull:
    return Hull([], [])


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def cross(a: complex, b: complex) -> float:
    """Positive if `b` points to the left of `a`."""
    return a.real * b.imag - a.imag * b.real


def unit(vector: complex) -> complex:
    """The direction of `vector`; any will do for zero."""
    length = abs(vector)
    return vector / length if length > 0 else 1 + 0j


def support(pieces: Pieces, piece: int, direction: complex) -> float:
    """How far a piece extends along the unit `direction`, at time 0."""
    furthest = -math.inf
    for corner in range(pieces.counts[piece]):
        furthest = max(furthest, dot(pieces.corners[piece, corner], direction))
    if not pieces.oval[piece]:
        return furthest + pieces.radius[piece]
    x, y, form = direction.real, direction.imag, pieces.form[piece]
    spread = form[0] * x * x + 2 * form[1] * x * y + form[2] * y * y
    return furthest + pieces.radius[piece] * math.sqrt(max(spread, 0.0))


def ellipse_point(pieces: Pieces, piece: int, normal: complex) -> complex:
    """The point of an oval piece that has this outward normal, from the piece's centre."""
    x, y, form = normal.real, normal.imag, pieces.form[piece]
    image = complex(form[0] * x + form[1] * y, form[1] * x + form[2] * y)
    return image * (pieces.radius[piece] / math.sqrt(max(dot(image, normal), 1e-32)))


def gap_along(hull: Hull, pieces: Pieces, piece: int, normal: complex) -> float:
    """The width of the strip between them that has this normal: a lower bound on the distance."""
    return -support(pieces, piece, -normal) - hull.support(normal)


def separation(hull: Hull, pieces: Pieces, piece: int) -> Separation:
    """The signed distance from `hull` to a piece at time 0, and the direction that shows it."""
    best = Separation(-math.inf, 1)
    for normal in hull.normals:
        best = _wider(best, hull, pieces, piece, normal)
    if pieces.oval[piece]:
        for vertex in hull.vertices:
            best = _wider(best, hull, pieces, piece, -_ellipse_normal(pieces, piece, vertex))
        return best
    if pieces.counts[piece] > 1:
        for side in range(pieces.counts[piece]):
            best = _wider(best, hull, pieces, piece, -pieces.normals[piece, side])
    link, least = 0j, math.inf
    for corner in range(pieces.counts[piece]):
        for vertex in hull.vertices:
            offset = pieces.corners[piece, corner] - vertex
            if dot(offset, offset) < least:
                link, least = offset, dot(offset, offset)
    return _wider(best, hull, pieces, piece, unit(link))


def nearer_than(pieces: Pieces, first: int, second: int, limit: float, hull: Hull) -> Separation:
    """The distance of two pieces if it is below `limit`, and else some gap that is not.

    An ellipse is filled in point by point, in `hull`.
    """
    points = [pieces.corners[first, corner] for corner in range(pieces.counts[first])]
    gap, normal = 0.0, 0j
    for _ in range(_ELLIPSE_ITERATIONS):
        hull.enclose(points)
        gap, normal = separation(hull, pieces, second)
        if not pieces.oval[first]:
            return Separation(gap - pieces.radius[first], normal)
        if (
            gap < limit
            or -support(pieces, second, -normal) - support(pieces, first, normal) >= limit
        ):
            break
        points.append(pieces.corners[first, 0] + ellipse_point(pieces, first, normal))
    return Separation(gap, normal)


def box_of(pieces: Pieces, piece: int) -> Box:
    extents = [support(pieces, piece, normal) for normal in OUTWARDS]
    return Box(-extents[0], -extents[1], extents[2], extents[3])


def _wider(best: Separation, hull: Hull, pieces: Pieces, piece: int, normal: complex) -> Separation:
    gap = gap_along(hull, pieces, piece, normal)
    return Separation(gap, normal) if gap > best.gap else best


def _wrapped_from(vertex: complex, points: list[complex]) -> complex:
    """The point that has all others to its left, seen from a vertex of their hull."""
    best = vertex
    for point in points:
        ray, other = best - vertex, point - vertex
        side = cross(ray, other)
        if side < 0 or (side == 0 and dot(other, other) > dot(ray, ray)):
            best = point
    return best


def _ellipse_normal(pieces: Pieces, piece: int, point: complex) -> complex:
    """The outward normal where an ellipse is nearest to `point`.

    In the frame of the half-axes a ≥ b it lies along (x / (t + a² - b²), y / t), for the t > 0 that
    puts the foot on the ellipse (Eberly). The excess is convex in t, so Newton's steps rise to it.
    """
    form, a = pieces.form[piece], pieces.radius[piece]
    major = cmath.rect(1, math.atan2(2 * form[1], form[0] - form[2]) / 2)
    b = a * math.sqrt(max(form[0] + form[2] - 1, 1e-16))
    local = (point - pieces.corners[piece, 0]) * major.conjugate()
    x, y, focal = local.real, local.imag, a * a - b * b
    y = math.copysign(max(abs(y), 1e-9 * b), y)
    t = max(b * abs(y), a * abs(x) - focal)
    for _ in range(_ELLIPSE_ITERATIONS):
        along, across = (a * x / (t + focal)) ** 2, (b * y / t) ** 2
        step = (along + across - 1) / (2 * (along / (t + focal) + across / t))
        t += step
        if step <= 1e-12 * t:
            break
    return major * unit(complex(x / (t + focal), y / t))
