"""Where the centre of a disc may be: the tests that the search and the proof share."""

import math
from dataclasses import dataclass

from planner.native.routines import native
from planner.world.boxtree import Box
from planner.world.distance import (
    OUTWARDS,
    Hull,
    Separation,
    dot,
    empty_hull,
    gap_along,
    separation,
    unit,
)
from planner.world.pieces import Pieces
from planner.world.roadmap.options import OPTIONS


@dataclass(frozen=True)
class Space:
    """The free space of a disc among the static pieces."""

    pieces: Pieces
    radius: float
    bounds: Box  # of the disc's centre
    slack: float  # a length below which nothing is decided

    @property
    def touching(self) -> float:
        """The distance from the pieces that a disc keeps, even if it touches them."""
        return self.radius * (1 - OPTIONS.slack)

    def limit(self, side: int) -> float:
        """How far the bounds extend along `OUTWARDS[side]`."""
        return self.bounds[side] if side > 1 else -self.bounds[side]

    def room(self, point: complex, side: int) -> float:
        """How far `point` is inside one side of the bounds."""
        return self.limit(side) - dot(point, OUTWARDS[side])

    @native
    def nearest(self, point: complex, within: float) -> Separation:
        """`Probe.nearest`, for Python."""
        return new_probe(self).nearest(point, within)


@dataclass
class Probe:
    """Tests against a space, with the lists that they reuse."""

    space: Space
    hull: Hull
    found: list[int]

    def place(self, a: complex, b: complex, reach: float) -> None:
        """Make `hull` the segment from a to b, and `found` the pieces that may be within reach."""
        self.space.pieces.tree.find_along(a, b, reach, self.found)
        self._span(a, b)

    def separation(self, point: complex, piece: int) -> Separation:
        self._span(point, point)
        return separation(self.hull, self.space.pieces, piece)

    def _span(self, a: complex, b: complex) -> None:
        vertices, normals = self.hull.vertices, self.hull.normals
        vertices.clear()
        normals.clear()
        vertices.append(a)
        if a != b:
            vertices.append(b)
            normals.append(-1j * unit(b - a))
            normals.append(-normals[0])

    def hull_clears(self, distance: float) -> bool:
        """Whether `hull` is further than `distance` from all that was found."""
        hull, pieces = self.hull, self.space.pieces
        for piece in self.found:
            gap = -math.inf
            for normal in hull.normals:  # which usually show enough of a gap, at less cost
                gap = max(gap, gap_along(hull, pieces, piece, normal))
            if gap <= distance and separation(hull, pieces, piece).gap <= distance:
                return False
        return True

    def is_clear(self, a: complex, b: complex, distance: float) -> bool:
        """Whether a segment is in bounds, and further than `distance` from every piece."""
        if self.space.bounds.distance(a) > 0 or self.space.bounds.distance(b) > 0:
            return False
        self.place(a, b, distance)
        return self.hull_clears(distance)

    def nearest(self, point: complex, within: float) -> Separation:
        """The signed clearance of the disc, up to `within`, and the way to what limits it."""
        space, least = self.space, Separation(within, 1)
        for side in range(4):
            if space.room(point, side) < least.gap:
                least = Separation(space.room(point, side), OUTWARDS[side])
        self.place(point, point, space.radius + within)
        for piece in self.found:
            gap, normal = separation(self.hull, space.pieces, piece)
            if gap - space.radius < least.gap:
                least = Separation(gap - space.radius, normal)
        return least


def new_probe(space: Space) -> Probe:
    return Probe(space, empty_hull(), [])
