"""The distance from the track of a ball's centre to a piece, in the language of routines.

It is found by the method of Gilbert, Johnson and Keerthi: the point of the two sets' difference
that is nearest to the origin, approached through simplices of support points.
"""

import math
from typing import NamedTuple

from planner.native.routines import Vector
from planner.world.spatial import pieces

_ITERATIONS = 40  # a polytope needs under ten, and a cylinder's rim gains a digit in two
_CONVERGED = 1e-7  # of the squared distance
_TOUCHING = 1e-24  # a squared distance that gives no direction
_SHRINKAGES = (1.0, 0.8, 0.5, 0.2, 0.0)


class Vec3(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vec3") -> "Vec3":  # type: ignore[override]
        return Vec3(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vec3") -> "Vec3":
        return Vec3(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: float) -> "Vec3":  # type: ignore[override]
        return Vec3(self.x * factor, self.y * factor, self.z * factor)

    def __matmul__(self, other: "Vec3") -> float:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: "Vec3") -> "Vec3":
        x, y, z = other
        return Vec3(self.y * z - self.z * y, self.z * x - self.x * z, self.x * y - self.y * x)

    @property
    def length(self) -> float:
        return math.sqrt(self @ self)

    @property
    def across(self) -> "Vec3":
        """Some unit vector at right angles to it."""
        other = (
            Vec3(self.z, 0.0, -self.x) if abs(self.x) > abs(self.y) else Vec3(0.0, -self.z, self.y)
        )
        return other * (1 / other.length) if other @ other > 0 else Vec3(0.0, 0.0, 1.0)


ZERO = Vec3(0.0, 0.0, 0.0)


def vector_at(row: Vector, first: int) -> Vec3:
    return Vec3(row[first], row[first + 1], row[first + 2])


class Sweep3(NamedTuple):
    """The triangle that holds a parabola: its ends, and its Bézier control point."""

    first: Vec3
    control: Vec3
    last: Vec3

    def __sub__(self, other: "Sweep3") -> "Sweep3":
        return Sweep3(
            self.first - other.first, self.control - other.control, self.last - other.last
        )

    def furthest(self, direction: Vec3) -> Vec3:
        end = self.first if self.first @ direction > self.last @ direction else self.last
        return end if end @ direction >= self.control @ direction else self.control

    @property
    def middle(self) -> Vec3:
        return (self.first + self.last) * 0.5

    @property
    def radius(self) -> float:
        """Of a ball about `middle` that holds it."""
        end, control = self.first - self.middle, self.control - self.middle
        return math.sqrt(max(end @ end, control @ control))


class Separation3(NamedTuple):
    gap: float  # along the normal, which is at most the distance
    normal: Vec3  # of unit length, towards the piece


class _Simplex(NamedTuple):
    nearest: Vec3  # to the origin
    size: int
    corners: tuple[Vec3, Vec3, Vec3]

    def or_nearer(self, other: "_Simplex") -> "_Simplex":
        return other if other.nearest @ other.nearest < self.nearest @ self.nearest else self


def boxed_distance(piece: Vector, point: Vec3) -> float:
    """A quick lower bound on the signed distance, which is exact if the piece says so."""
    offset = point - vector_at(piece, pieces.CENTER)
    x, y = offset @ vector_at(piece, pieces.AXES), offset @ vector_at(piece, pieces.AXES + 3)
    z = abs(offset @ vector_at(piece, pieces.AXES + 6)) - piece[pieces.HALF + 2]
    if piece[pieces.DISC] > 0:
        x, y = math.sqrt(x * x + y * y) - piece[pieces.DISC], -math.inf
    else:
        x, y = abs(x) - piece[pieces.HALF], abs(y) - piece[pieces.HALF + 1]
    outside = Vec3(max(x, 0.0), max(y, 0.0), max(z, 0.0))
    return outside.length + min(max(x, y, z), 0.0) - piece[pieces.RADIUS]


def boxed_separation(sweep: Sweep3, piece: Vector) -> Separation3:
    """A quick one, along the direction from the sweep's middle to the box or the cylinder."""
    offset, away = sweep.middle - vector_at(piece, pieces.CENTER), ZERO
    for index in range(2 if piece[pieces.DISC] > 0 else 0, 3):
        axis, half = vector_at(piece, pieces.AXES + 3 * index), piece[pieces.HALF + index]
        along = offset @ axis
        away, offset = away + axis * (along - min(max(along, -half), half)), offset - axis * along
    if 0 < piece[pieces.DISC] < offset.length:
        away = away + offset * (1 - piece[pieces.DISC] / offset.length)
    if away @ away <= _TOUCHING:
        return Separation3(-math.inf, ZERO)
    normal = away * (-1 / away.length)
    extent = (sweep.furthest(normal) - sweep.middle) @ normal
    return Separation3(away.length - extent - piece[pieces.RADIUS], normal)


def support(piece: Vector, direction: Vec3) -> float:
    """How far a piece extends along the unit `direction`, at time 0."""
    point = vector_at(piece, pieces.PIVOT) + _furthest(piece, direction)
    return point @ direction + piece[pieces.RADIUS]


def separation(sweep: Sweep3, piece: Vector) -> Separation3:
    """If they meet, the normal is that which parts them once the piece has shrunk to its pivot."""
    normal = (sweep.last - sweep.first).across
    for size in _SHRINKAGES:
        link = _shortest_link(sweep, piece, size)
        if link @ link > _TOUCHING:
            normal = link * (1 / link.length)
            break
    return Separation3(-support(piece, normal * -1.0) - sweep.furthest(normal) @ normal, normal)


def _furthest(piece: Vector, direction: Vec3) -> Vec3:
    """From the pivot, and without the piece's radius."""
    best = vector_at(piece, pieces.CORNERS)
    for index in range(1, int(piece[pieces.COUNT])):
        corner = vector_at(piece, pieces.CORNERS + 3 * index)
        if corner @ direction > best @ direction:
            best = corner
    if piece[pieces.DISC] > 0:
        axis = vector_at(piece, pieces.AXIS)
        radial = axis.cross(direction).cross(axis)
        if radial @ radial > _TOUCHING * (direction @ direction):
            best = best + radial * (piece[pieces.DISC] / radial.length)
    return best


def _shortest_link(sweep: Sweep3, piece: Vector, size: float) -> Vec3:
    """From the sweep to the piece at this size; zero if they meet."""
    pivot = vector_at(piece, pieces.PIVOT)
    link = pivot - sweep.middle
    simplex = _Simplex(link, 1, (link, link, link))
    for _ in range(_ITERATIONS):
        point = pivot + _furthest(piece, link * -1.0) * size - sweep.furthest(link)
        if link @ link - link @ point <= _CONVERGED * (link @ link):
            break
        simplex = _joined(simplex, point)
        if simplex.nearest @ simplex.nearest >= link @ link:
            break
        link = simplex.nearest
    return link


def _joined(old: _Simplex, new: Vec3) -> _Simplex:
    """The face that is nearest to the origin, of those that have the `new` corner."""
    a, b, c = old.corners
    best = _Simplex(new, 1, (new, new, new)).or_nearer(_edge(new, a))
    if old.size > 1:
        best = best.or_nearer(_edge(new, b)).or_nearer(_triangle(new, a, b))
    if old.size > 2:
        best = best.or_nearer(_edge(new, c))
        best = best.or_nearer(_triangle(new, a, c)).or_nearer(_triangle(new, b, c))
        volumes = a @ b.cross(c), new @ c.cross(b), new @ a.cross(c), new @ b.cross(a)
        low, high = min(volumes[1], volumes[2], volumes[3]), max(volumes[1], volumes[2], volumes[3])
        if (volumes[0] > 0 and low >= 0) or (volumes[0] < 0 and high <= 0):
            return _Simplex(ZERO, 1, (ZERO, ZERO, ZERO))
    return best


def _edge(a: Vec3, b: Vec3) -> _Simplex:
    side = b - a
    if not 0 < -(a @ side) < side @ side:
        return _Simplex(a, 1, (a, a, a))
    return _Simplex(a - side * (a @ side / (side @ side)), 2, (a, b, b))


def _triangle(a: Vec3, b: Vec3, c: Vec3) -> _Simplex:
    normal = (b - a).cross(c - a)
    if not min(normal @ a.cross(b), normal @ b.cross(c), normal @ c.cross(a)) > 0:
        return _Simplex(a, 1, (a, a, a))
    return _Simplex(normal * (a @ normal / (normal @ normal)), 3, (a, b, c))
