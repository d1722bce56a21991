"""A triangulation of the free space, and what can be seen through it.

Sight is a wedge pushed from triangle to triangle and split at each vertex it meets (triangular
expansion), so its cost follows what is visible and not the size of the world. Every inner edge has
a random integer that changes sign with the direction of crossing. No vertex lies inside the free
space, so the sum along a path, its signature, tells on which side it passed each obstacle.

Points are complex numbers. Half-edge 3t + i runs from corner i of triangle t to the next one,
counter-clockwise.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.native import stopwatch
from planner.world.growth import components
from planner.world.pieces import Indices

STRAIGHT = 1e-6  # radians; smaller turns are rounding errors, and grids are full of them

_STRIP_VERTICES = 3000  # GEOS's triangulation is superlinear and cannot be interrupted
_WIDEN = cmath.exp(1j * STRAIGHT)
_SHADE = cmath.exp(1e-13j)  # a vertex hides those in line with it; paths go by way of it


class Spot(NamedTuple):
    """A point strictly inside a triangle."""

    point: complex
    triangle: int


class Tangent(NamedTuple):
    """A clear segment that ends by grazing a corner."""

    bend: int  # 2·vertex, plus 1 if the obstacle lies on the right
    length: float
    heading: complex
    signature: int


# A half-edge about to be crossed, the right and left limits of sight, and the signature so far.
_Wedge = tuple[int, complex, complex, int]


class Mesh:
    """The triangles of a polygonal free space. Raises TimeoutError when `deadline` passes."""

    def __init__(self, free: shapely.Geometry, *, deadline: float = math.inf) -> None:
        self.corners = _triangulate(free, deadline)  # (T, 3)
        points, tail = np.unique(self.corners.ravel(), return_inverse=True)
        head = tail.reshape(-1, 3)[:, [1, 2, 0]].ravel()
        twin = _twins(tail, head, len(points))
        inner, wall = np.flatnonzero(twin >= 0), np.flatnonzero(twin < 0)
        self.region = components(len(self.corners), inner // 3, twin[inner] // 3)  # (T,)

        weight = np.random.default_rng(0).integers(2**48, size=len(twin))
        leaving = np.zeros(len(points), dtype=np.intp)
        leaving[tail[wall]] = wall
        ahead, behind = np.ones((2, len(points)), dtype=complex)
        along = points[head[wall]] - points[tail[wall]]
        ahead[tail[wall]] = behind[head[wall]] = along / abs(along)

        # Plain lists, since the loops below read them one entry at a time.
        self.points: list[complex] = points.tolist()
        self._tail: list[int] = tail.tolist()
        self._twin: list[int] = twin.tolist()
        self._weight: list[int] = (weight - weight[twin]).tolist()
        self._leaving: list[int] = leaving.tolist()  # the wall that starts at each vertex
        self._ahead: list[complex] = ahead.tolist()  # its direction; free space is on its left
        self._behind: list[complex] = behind.tolist()  # the direction of the wall that ends there
        self._fans: dict[int, dict[int, int]] = {}
        self._onward: dict[int, list[Tangent]] = {}

    def locate(self, point: complex) -> Spot | None:
        """The spot at `point`, if a triangle holds it."""
        rays = self.corners - point
        holding = np.flatnonzero(((rays.conj() * rays[:, [1, 2, 0]]).imag >= 0).all(axis=1))
        return self._spot(point, int(holding[0])) if len(holding) else None

    def nearest(self, point: complex, triangles: Indices, count: int) -> list[Spot]:
        """The spot nearest to an outside `point` in each of the `count` nearest of `triangles`."""
        tails = self.corners[triangles]
        sides = tails[:, [1, 2, 0]] - tails
        feet = tails + sides * np.clip(((point - tails) / sides).real, 0, 1)
        feet = feet[np.arange(len(feet)), abs(feet - point).argmin(axis=1)]
        order = np.argsort(abs(feet - point), kind="stable")[:count]
        return [self._spot(complex(feet[i]), int(triangles[i])) for i in order]

    def regions_reaching(self, box: Array) -> NDArray[np.bool_]:
        """Which triangles belong to a region with a vertex on or outside `box`."""
        x, y = self.corners.real, self.corners.imag
        outside = (x <= box[0]) | (y <= box[1]) | (x >= box[2]) | (y >= box[3])
        return (np.bincount(self.region, outside.any(axis=1)) > 0)[self.region]

    def around(self, spot: Spot, target: Spot | None = None) -> tuple[list[Tangent], int | None]:
        """All tangents from `spot`, and the signature of the way to `target` if it is in sight."""
        edges = range(3 * spot.triangle, 3 * spot.triangle + 3)
        rays = [self.points[self._tail[edge]] - spot.point for edge in edges]
        wedges = [(edge, rays[i], rays[i - 2], 0) for i, edge in enumerate(edges)]
        seen = [(edge, 0) for edge in edges]
        direct = self._look(spot.point, wedges, seen, target)
        if target and target.triangle == spot.triangle:
            direct = 0
        return self._tangents(spot.point, seen), direct

    def onward(self, bend: int) -> list[Tangent]:
        """The tangents that leave a bend, grazing it with the obstacle on the same side."""
        if bend not in self._onward:
            vertex, on_right = divmod(bend, 2)
            origin, fan = self.points[vertex], self._fan(vertex)
            ahead, behind = self._ahead[vertex], self._behind[vertex]
            left, right = behind * _WIDEN, -ahead / _WIDEN
            wedges: list[_Wedge] = []
            seen: list[tuple[int, int]] = []
            # Sweep from the wall that the path follows until the other limit is passed.
            for spoke in fan if on_right else reversed(fan):
                rim, back = _next(spoke), _next(_next(spoke))
                a, b = self.points[self._tail[rim]] - origin, self.points[self._tail[back]] - origin
                if not seen:
                    seen.append((rim if on_right else back, fan[spoke]))
                if _cross(b, left) < 0 if on_right else _cross(right, a) < 0:
                    wedges.append((rim, *((a, left) if on_right else (right, b)), fan[spoke]))
                    break
                wedges.append((rim, a, b, fan[spoke]))
                seen.append((back if on_right else rim, fan[spoke]))
            self._look(origin, wedges, seen, None)
            self._onward[bend] = self._tangents(origin, seen)
        return self._onward[bend]

    def _spot(self, point: complex, triangle: int) -> Spot:
        """Step off the triangle's edges, from which a wedge would be half a turn wide."""
        a, b, c = self.corners[triangle].tolist()
        return Spot(point + 1e-7 * ((a + b + c) / 3 - point), triangle)

    def _fan(self, vertex: int) -> dict[int, int]:
        """The half-edges out of a vertex, counter-clockwise, with signatures from the first."""
        if vertex not in self._fans:
            fan, spoke, signature = {}, self._leaving[vertex], 0
            while spoke >= 0 and spoke not in fan:
                fan[spoke] = signature
                back = _next(_next(spoke))
                spoke, signature = self._twin[back], signature + self._weight[back]
            self._fans[vertex] = fan
        return self._fans[vertex]

    def _look(
        self,
        origin: complex,
        wedges: list[_Wedge],
        seen: list[tuple[int, int]],
        target: Spot | None,
    ) -> int | None:
        """Add to `seen` a half-edge out of each vertex in the wedges, with its signature."""
        points, tail, twin, weight = self.points, self._tail, self._twin, self._weight
        last, aim = (target.triangle, target.point - origin) if target else (-1, 0j)
        direct = None
        while wedges:
            edge, right, left, signature = wedges.pop()
            while (entry := twin[edge]) >= 0:
                signature += weight[edge]
                if entry // 3 == last and _cross(right, aim) >= 0 and _cross(aim, left) >= 0:
                    direct = signature
                right_exit = entry - 2 if entry % 3 == 2 else entry + 1
                left_exit = entry - 1 if entry % 3 else entry + 2
                apex = points[tail[left_exit]] - origin
                mirrored = apex.conjugate()
                if (mirrored * right).imag > 0:
                    edge = left_exit
                elif (mirrored * left).imag < 0:
                    edge = right_exit
                else:
                    seen.append((left_exit, signature))
                    wedges.append((left_exit, apex * _SHADE, left, signature))
                    edge, left = right_exit, apex / _SHADE
        return direct

    def _tangents(self, origin: complex, seen: list[tuple[int, int]]) -> list[Tangent]:
        """Keep the lines of sight that graze their vertex; a taut path uses no others."""
        tangents = []
        for spoke, signature in seen:
            vertex = self._tail[spoke]
            ray = self.points[vertex] - origin
            ahead, behind = self._ahead[vertex], self._behind[vertex]
            mirrored, length = ray.conjugate(), abs(ray)
            # Grazing leaves both walls on one side of the ray.
            sides = (mirrored * ahead).imag, -(mirrored * behind).imag
            on_right = (mirrored * (ahead + behind)).real > 0
            if length and (max(sides) if on_right else -min(sides)) <= STRAIGHT * length:
                signature -= self._fan(vertex).get(spoke, 0)
                tangents.append(Tangent(2 * vertex + on_right, length, ray / length, signature))
        return tangents


def _next(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


def _cross(a: complex, b: complex) -> float:
    return (a.conjugate() * b).imag


def _twins(tail: Indices, head: Indices, count: int) -> Indices:
    """The opposite of each half-edge, or -1 at a wall."""
    key, opposite = tail * count + head, head * count + tail
    order = np.argsort(key)
    found = order[np.minimum(np.searchsorted(key[order], opposite), len(key) - 1)]
    return np.where(key[found] == opposite, found, -1)


def _triangulate(free: shapely.Geometry, deadline: float) -> NDArray[Any]:
    """Counter-clockwise constrained Delaunay triangles, found in vertical strips if many."""
    if stopwatch.now() > deadline:
        raise TimeoutError
    left, bottom, right, top = free.bounds
    if shapely.get_num_coordinates(free) > _STRIP_VERTICES and 64 * (right - left) > top - bottom:
        cut = left + (right - left) * math.sqrt(0.24)  # irrational, to miss a grid's vertices
        halves = shapely.box([left, cut], bottom, [cut, right], top)
        return np.vstack([_triangulate(free & half, deadline) for half in halves])
    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(free))
    return (shapely.get_coordinates(triangles) @ [1, 1j]).reshape(-1, 4)[:, :3]
