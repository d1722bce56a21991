"""The body as convex pieces, and bounds on how each piece moves over a span."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.verify.motion import Indices, Points, Spans, as_points
from planner.robots.body import Part
from planner.robots.robot import Robot


class Frame(NamedTuple):
    """A part's frame at both ends of each span."""

    time: Array
    origin: Points
    turn: Points  # of unit length
    accel: Array  # bounds |origin''|
    spin: Array  # bounds |turn'|
    whirl: Array  # bounds |turn''|

    def take(self, spans: Indices) -> "Frame":
        return Frame._make(field[spans] for field in self)

    def carry(self, point: complex) -> tuple[Points, Array]:
        """Where a point of the part is at both ends, and the bulge of its path."""
        return self.origin + self.turn * point, (self.accel + self.whirl * abs(point)) / 8


class ConvexPart:
    """The points within `radius` of a convex polygon (anticlockwise), or of a single point."""

    def __init__(self, vertices: Points, part: Part, angles: list[int]) -> None:
        self.vertices, self.radius = vertices, part.radius
        self.extent = float(np.abs(vertices).max())
        self.is_disc = len(vertices) == 1
        edges = vertices[:0] if self.is_disc else np.roll(vertices, -1) - vertices
        self.inward = 1j * edges / np.abs(edges)
        # A disc that lies within the polygon.
        self.core = complex(vertices.mean())
        depths = ((self.core - vertices) * self.inward.conj()).real
        self.core_radius = 0.0 if self.is_disc else float(depths.min())
        self._links = [(angles.index(index), complex(*offset)) for index, offset in part.links]
        self._heading = None if (heading := _heading(part)) is None else angles.index(heading)

    def frame(self, spans: Spans) -> Frame:
        origin, accel = spans.point, spans.accel
        turns = np.exp(1j * spans.angles)
        spin = np.abs(spans.angles[..., 1] - spans.angles[..., 0]) + spans.angle_accel / 2
        whirl = spans.angle_accel + spin**2
        for index, offset in self._links:
            origin = origin + turns[:, index] * offset
            accel = accel + whirl[:, index] * abs(offset)
        if (own := self._heading) is None:
            still = np.zeros_like(accel)
            return Frame(spans.time, origin, np.ones_like(origin), accel, still, still)
        return Frame(spans.time, origin, turns[:, own], accel, spin[:, own], whirl[:, own])


def placing_angles(robot: Robot) -> list[int]:
    """The state entries, besides x and y, on which the body's place depends."""
    linked = {index for part in robot.body for index, _ in part.links}
    return sorted(linked | {index for index in map(_heading, robot.body) if index is not None})


def convex_pieces(robot: Robot) -> list[ConvexPart]:
    angles = placing_angles(robot)
    return [
        ConvexPart(cell, part, angles) for part in robot.body for cell in convex_cover(part.outline)
    ]


def _heading(part: Part) -> int | None:
    """The state entry that turns the part, unless turning it changes nothing."""
    return part.heading if part.outline.any() else None


def convex_cover(outline: Array) -> list[Points]:
    """Convex polygons whose interiors cover the outline's interior."""
    if len(outline) == 1:
        return [as_points(outline)]
    polygon = shapely.Polygon(outline)
    if polygon.convex_hull.area <= polygon.area * (1 + 1e-12):
        return [_corners(polygon)]
    triangles = [_corners(cell) for cell in shapely.constrained_delaunay_triangles(polygon).geoms]
    # A point on a diagonal has no depth in either triangle. The diagonal and the two incentres
    # make a convex kite in which it has.
    beside: dict[frozenset[complex], list[complex]] = defaultdict(list)
    for corners in triangles:
        opposite = np.abs(np.roll(corners, 1) - np.roll(corners, -1))
        for side in zip(corners, np.roll(corners, 1), strict=True):
            beside[frozenset(side)].append(corners @ opposite / opposite.sum())
    kites = [[*side, *centres] for side, centres in beside.items() if len(centres) == 2]
    return triangles + [
        _corners(shapely.multipoints([(z.real, z.imag) for z in kite])) for kite in kites
    ]


def _corners(geometry: shapely.Geometry) -> Points:
    hull = shapely.orient_polygons(geometry.convex_hull)
    return as_points(shapely.get_coordinates(hull)[:-1])
