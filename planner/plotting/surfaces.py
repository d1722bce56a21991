"""Obstacles and planar bodies as triangles, and the edges that outline them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components

from planner.checks import Array
from planner.plotting.outlines import cell_runs, obstacle_outline
from planner.world import rotations
from planner.world.shapes import Grid, Polygon
from planner.world.solids import ConvexHull, Cuboid, Cylinder, Mesh, Sphere

CREASE = math.cos(math.radians(50))  # faces that meet more sharply have a line between them
LEAST_LINE = 0.04  # of a surface's size; a shorter line of few edges is mere roughness
TRIANGLES = 100_000  # that all round solids share; the more there are, the coarser each is


class Edges(NamedTuple):
    ends: Any  # two vertices for each
    faces: Any  # on its two sides; the same one twice on a rim
    is_sharp: Any


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles. Those of a solid run anticlockwise, seen from outside."""

    vertices: Array
    faces: Any

    @classmethod
    def of(cls, corners: Array) -> "Surface":
        """From three points for each triangle. Equal points become one vertex."""
        points = corners.reshape(-1, 3)
        order = np.lexsort(points.T)
        is_new = np.diff(points[order], axis=0, prepend=np.nan).any(axis=1)
        faces = np.empty(len(points), dtype=np.intp)
        faces[order] = np.cumsum(is_new) - 1
        return cls(points[order[is_new]], faces.reshape(-1, 3))

    @classmethod
    def joined(cls, surfaces: Sequence["Surface"]) -> "Surface":
        firsts = np.cumsum([0, *(len(each.vertices) for each in surfaces)])
        faces = [each.faces + first for each, first in zip(surfaces, firsts, strict=False)]
        vertices = np.vstack([np.empty((0, 3)), *(each.vertices for each in surfaces)])
        return cls(vertices, np.vstack([np.empty((0, 3), dtype=np.intp), *faces]))

    @cached_property
    def normals(self) -> Array:
        """Of unit length, or zero for a triangle with no area."""
        first, second, third = self.vertices[self.faces.T]
        normals = np.cross(second - first, third - first)
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)

    @cached_property
    def edges(self) -> Edges:
        """Each edge once. A mesh's triangles may wind either way."""
        ends = self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        keys = ends.min(axis=1) * len(self.vertices) + ends.max(axis=1)
        order = np.argsort(keys)
        first = order[np.flatnonzero(np.diff(keys[order], prepend=-1))]
        last = order[np.flatnonzero(np.diff(keys[order], append=-1))]
        cosines = np.einsum("ij,ij->i", self.normals[first // 3], self.normals[last // 3])
        cosines[ends[first, 0] == ends[last, 0]] *= -1  # also of a face with itself
        return Edges(ends[first], np.column_stack([first, last]) // 3, cosines < CREASE)

    def lines(self, chosen: Any) -> Any:
        """The ends of the `chosen` edges, but for specks. A box, with its twelve, is none."""
        ends, count = self.edges.ends[chosen], len(self.vertices)
        if not len(ends):
            return ends
        graph = sparse.coo_matrix((np.ones(len(ends)), ends.T), (count, count))
        line = connected_components(graph, directed=False)[1][ends[:, 0]]
        lengths = np.bincount(line, np.linalg.norm(np.subtract(*self.vertices[ends.T]), axis=1))
        is_long = lengths > LEAST_LINE * np.ptp(self.vertices, axis=0).max()
        return ends[(is_long | (np.bincount(line) >= 12))[line]]


def surfaces_of(obstacles: Sequence[Any], box: Array) -> list[Surface]:
    """Each as it is drawn, before any motion. What is fixed in space is cut to `box`."""
    spheres = sum(isinstance(each, Sphere) for each in obstacles)
    sides = 4 * int(np.clip(math.sqrt(TRIANGLES / max(spheres, 1)) / 4, 2, 12))
    surfaces = [_surface(each, sides) for each in obstacles]
    return [
        surface if each.moves or each.dimension == 2 else _cut(surface, box, isinstance(each, Mesh))
        for each, surface in zip(obstacles, surfaces, strict=True)
    ]


def flat(area: Any) -> Surface:
    """A Shapely polygon, at z = 0."""
    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(area))
    return Surface.of(np.pad(corners.reshape(-1, 4, 2)[:, :3], ((0, 0), (0, 0), (0, 1))))


def extent_of(solid: Any) -> Array:
    """The box round it, as it is drawn."""
    if not isinstance(solid, Sphere | Cuboid | Cylinder):
        return np.array([solid.vertices.min(axis=0), solid.vertices.max(axis=0)])
    if isinstance(solid, Sphere):
        return solid.center + np.outer([-1, 1], [solid.radius] * 3)
    turn = np.abs(rotations.matrix(solid.quaternion))
    if isinstance(solid, Cuboid):
        return solid.center + np.outer([-1, 1], turn @ solid.size / 2)
    half = solid.radius * np.hypot(turn[:, 0], turn[:, 1]) + solid.height / 2 * turn[:, 2]
    return solid.center + np.outer([-1, 1], half)


def corners_of(box: Any) -> Array:
    return np.array(list(itertools.product(*np.transpose(box))), dtype=float)


def _surface(obstacle: Any, sides: int) -> Surface:
    match obstacle:
        case Mesh():
            return Surface.of(obstacle.vertices[obstacle.faces])
        case ConvexHull():
            return _hull(obstacle.vertices)
        case Sphere():
            scale = [obstacle.radius] * 3
        case Cuboid():
            scale = list(np.divide(obstacle.size, 2))
        case Cylinder():
            scale = [obstacle.radius, obstacle.radius, obstacle.height / 2]
        case Grid():
            cells = np.pad(cell_runs(obstacle, obstacle.blocked), ((0, 0), (0, 0), (0, 1)))
            return Surface.of(cells[:, [0, 1, 2, 0, 2, 3]])
        case Polygon():
            return flat(obstacle.geometry)
        case _:
            outline: Any = obstacle_outline(obstacle)
            arcs = [arc(np.linspace(0, 1, 6)[1:]) for arc, _ in outline.iter_bezier()]
            return flat(shapely.MultiPoint(np.vstack(arcs) - obstacle.offsets(0.0)).convex_hull)
    kind: type = type(obstacle)
    unit = _unit(kind, sides)
    turn = np.array(rotations.matrix(vars(obstacle).get("quaternion", rotations.IDENTITY)))
    return Surface(unit.vertices * scale @ turn.T + obstacle.center, unit.faces)


@cache
def _unit(kind: type, sides: int) -> Surface:
    if kind is Cuboid:
        return _hull(corners_of([[-1] * 3, [1] * 3]))
    ring = np.exp(2j * np.pi * np.arange(sides) / sides)
    latitudes = np.linspace(0, np.pi, sides // 2 + 1)
    levels = np.column_stack([np.sin(latitudes).round(12), np.cos(latitudes)])
    rings = [(1, -1), (1, 1)] if kind is Cylinder else levels
    return _hull(np.array([(r * p.real, r * p.imag, z) for r, z in rings for p in ring]))


def _hull(points: Array) -> Surface:
    """Empty if the points have no volume."""
    try:
        hull = spatial.ConvexHull(points - points[0])
    except (spatial.QhullError, IndexError):
        return Surface.joined([])
    corners = points[hull.simplices]
    inward = (Surface(points, hull.simplices).normals * hull.equations[:, :3]).sum(axis=1) < 0
    corners[inward] = corners[inward, ::-1]
    return Surface.of(corners)


def _cut(surface: Surface, box: Array, is_open: bool) -> Surface:
    """The part within `box`. A convex solid is closed again where it was cut."""
    for axis, (sign, limits) in itertools.product(range(3), zip((1, -1), box, strict=True)):
        depths = sign * (surface.vertices[:, axis] - limits[axis])
        if (depths < 0).any():
            corners = _clipped(surface.vertices[surface.faces], depths[surface.faces])
            surface = Surface.of(corners) if is_open else _hull(corners.reshape(-1, 3))
    return surface


def _clipped(corners: Array, depths: Array) -> Array:
    """Triangles that cover the parts of these where the depth is not negative."""
    inside = depths >= 0
    count = inside.sum(axis=1)
    kept = [corners[count == 3]]
    for number in (1, 2):
        rows = np.flatnonzero(count == number)
        odd = (inside[rows] == (number == 1)).argmax(axis=1)  # the corner alone on its side
        a, b, c = (np.c_[corners[rows, at], depths[rows, at]] for at in (odd, odd - 2, odd - 1))
        if number == 1:
            kept.append(np.stack([a[:, :3], _crossing(a, b), _crossing(a, c)], axis=1))
        else:
            kept.append(np.stack([_crossing(b, a), b[:, :3], c[:, :3]], axis=1))
            kept.append(np.stack([_crossing(b, a), c[:, :3], _crossing(c, a)], axis=1))
    return np.concatenate(kept)


def _crossing(inner: Array, outer: Array) -> Array:
    """Each row is a point and its depth. Neighbouring triangles get the very same result."""
    return (inner + inner[:, 3:] / (inner[:, 3:] - outer[:, 3:]) * (outer - inner))[:, :3]
