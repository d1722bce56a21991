"""Routes for a disc in distinct homotopy classes, and proofs that there is none.

The free space is triangulated in a window round the query. A path of length L stays inside the
ellipse with foci at its ends and major axis L, so the window grows only until it holds that
ellipse for the longest route that matters. Windows depend on the query alone, never on earlier
ones, so the cache of their meshes cannot change an answer.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from planner import checks
from planner.checks import Array
from planner.world.clearance import is_clear, pushed_out, stood_off
from planner.world.freespace import SLACK, possibly_free, surely_free
from planner.world.mesh import Mesh, Spot
from planner.world.pieces import Indices, Pieces
from planner.world.taut import longest_useful, taut_paths

_OUTWARDS = np.array([-1.0, -1.0, 1.0, 1.0])  # boxes are xmin, ymin, xmax, ymax
_CACHED_MESHES = 4
_LANDINGS = 24  # triangles tried for an end that the coarse outlines hide


@dataclass(frozen=True, eq=False)
class Route:
    """A polyline on which the disc is clear of every static obstacle."""

    length: float  # when pulled taut; standing off obstacles makes `points` a little longer
    _taut: NDArray[Any] = field(repr=False)
    _comfort: float
    _roadmap: "Roadmap" = field(repr=False)

    @cached_property
    def points(self) -> Array:
        """(K, 2), K ≥ 2. Worked out on demand, since the length alone rules most routes out."""
        roadmap, path = self._roadmap, self._taut
        if self._comfort and self.length:
            path = stood_off(roadmap.pieces, path, roadmap.radius, self._comfort, roadmap.bounds)
        return _coordinates(path)


class Roadmap:
    """The free space of a disc among the static pieces.

    `bounds` is None or the lower and upper corner of a box that limits the disc's centre.
    """

    def __init__(self, pieces: Pieces, radius: float, bounds: ArrayLike | None = None) -> None:
        self.pieces = pieces
        self.radius = checks.number("radius", radius, at_least=0)
        self.bounds = (
            _OUTWARDS * np.inf if bounds is None else checks.array("bounds", bounds, 2, 2).ravel()
        )
        boxes = pieces.boxes(pieces.static) + self.radius * _OUTWARDS
        self._extent = _OUTWARDS * (boxes * _OUTWARDS).max(axis=0, initial=-np.inf)
        self._meshes: dict[bytes, Mesh] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_meshes": {}}

    def routes(
        self,
        start: ArrayLike,
        goal: ArrayLike,
        *,
        count: int,
        tolerance: float = 0.0,
        comfort: float = 0.0,
        deadline: float = math.inf,
    ) -> list[Route]:
        """Up to `count` routes in distinct classes, shortest first, none much longer than the best.

        They keep `comfort` further from obstacles where there is room. If the goal itself cannot
        be reached they end within `tolerance` of it, and a start inside an obstacle leaves by the
        nearest way. At `deadline`, a `stopwatch.now` value, those found so far are returned.
        """
        a, b = _point("start", start), _point("goal", goal)
        count = checks.count("count", count)
        tolerance = checks.number("tolerance", tolerance, at_least=0)
        comfort = checks.number("comfort", comfort, at_least=0)
        straight = [np.array([a, b])] if self._in_sight(a, [b])[0] else []
        if straight and (count == 1 or a == b):
            paths = straight
        else:
            paths = self._search(a, b, count, tolerance, deadline) or straight
        return [Route(_length(path), path, comfort, self) for path in paths]

    def disconnected(self, start: ArrayLike, goal: ArrayLike, tolerance: float = 0.0) -> bool:
        """Whether it is proved that no way leads from `start` to within `tolerance` of `goal`."""
        a, b = _point("start", start), _point("goal", goal)
        tolerance = checks.number("tolerance", tolerance, at_least=0)
        if a == b:
            return False
        length = 2 * (abs(b - a) + self.radius + tolerance)
        while True:
            window, rim = self._window(a, b, length, tolerance)
            if (window[2:] <= window[:2]).any():
                return False
            regions = shapely.get_parts(possibly_free(self.pieces, self.radius, window))
            hair = SLACK * (window[2:] - window[:2]).max()
            here = shapely.distance(regions, shapely.Point(a.real, a.imag)) <= hair
            there = shapely.distance(regions, shapely.Point(b.real, b.imag)) <= tolerance + hair
            if not here.any() or (here & there).any():
                return False
            unfinished = ((shapely.bounds(regions) - rim) * _OUTWARDS >= 0).any(axis=1)
            if not (unfinished[here].any() and unfinished[there].any()):
                return True
            length *= 2

    def _search(
        self, a: complex, b: complex, count: int, tolerance: float, deadline: float
    ) -> list[NDArray[Any]]:
        """Taut paths, from windows that grow until no path outside could matter."""
        allowance = 4 * self.radius
        length = longest_useful(1.1 * abs(b - a), allowance) + 2 * tolerance
        paths: list[NDArray[Any]] = []
        while a != b or tolerance:
            window, rim = self._window(a, b, length, tolerance)
            try:
                mesh = self._mesh(window, deadline)
            except TimeoutError:
                break
            if (start := self._departure(mesh, a)) is None:
                break
            hair = SLACK * (window[2:] - window[:2]).max()
            reachable = np.flatnonzero(mesh.region == mesh.region[start.triangle])
            unfinished = mesh.regions_reaching(rim)

            if arrival := self._arrival(mesh, b, reachable, tolerance + hair):
                goal, end = arrival
                found = taut_paths(
                    mesh, start, goal, count=count, allowance=allowance, deadline=deadline
                )
                if not (paths := [_joined(a, path, end, hair) for path in found] or paths):
                    break
                useful = longest_useful(_length(paths[0]), allowance)
                needed = tolerance + (_length(paths[-1]) if len(paths) == count else useful)
            elif self._arrival(mesh, b, np.flatnonzero(unfinished), tolerance + hair):
                needed = 2 * length
            else:
                break  # the goal is shut in
            if needed <= length or not unfinished[start.triangle]:
                break
            length = 1.01 * needed
        return paths

    def _window(
        self, a: complex, b: complex, length: float, tolerance: float
    ) -> tuple[Array, Array]:
        """A box that holds all paths up to `length`, and the same with ±inf for its final sides.

        A side is final when it is a bound or lies beyond all obstacles.
        """
        ends = np.array([[a.real, a.imag] * 2, [b.real, b.imag] * 2])
        everything = np.vstack([ends + tolerance * _OUTWARDS, self._extent])
        world = _rounded_out(_OUTWARDS * (everything * _OUTWARDS).max(axis=0))
        world = _common(world, self.bounds)
        half = np.sqrt(length**2 - (ends[1] - ends[0])[::-1] ** 2) / 2
        window = _common(_rounded_out(ends.mean(axis=0) + half * _OUTWARDS), world)
        # A good part of the world costs nearly as much as the whole, which later queries can share.
        if 3 * len(self.pieces.in_boxes(window)[1]) >= len(self.pieces.static):
            window = world
        return window, np.where(window == world, _OUTWARDS * np.inf, window)

    def _mesh(self, window: Array, deadline: float) -> Mesh:
        key = window.tobytes()
        if (mesh := self._meshes.get(key)) is None:
            free = shapely.Polygon()
            if (window[2:] > window[:2]).all():
                free = surely_free(self.pieces, self.radius, window, deadline=deadline)
            mesh = Mesh(free, deadline=deadline)
            # Replaced, not changed in place: another thread may be reading it.
            self._meshes = dict([*self._meshes.items(), (key, mesh)][-_CACHED_MESHES:])
        return mesh

    def _departure(self, mesh: Mesh, start: complex) -> Spot | None:
        """Where a path from `start` enters the mesh."""
        triangles = np.arange(len(mesh.corners))
        spot = self._landing(mesh, start, triangles)
        if spot is None and not self._in_sight(start, [start])[0]:
            return next(iter(mesh.nearest(start, triangles, 1)), None)
        return spot

    def _arrival(
        self, mesh: Mesh, goal: complex, triangles: Indices, tolerance: float
    ) -> tuple[Spot, complex] | None:
        """Where a path leaves `triangles` for the goal, and where it ends."""
        if spot := self._landing(mesh, goal, triangles):
            return spot, goal
        end = pushed_out(self.pieces, goal, self.radius)
        if 0 < abs(end - goal) <= tolerance and (spot := self._landing(mesh, end, triangles)):
            return spot, end
        for spot in mesh.nearest(goal, triangles, 1):
            if abs(spot.point - goal) <= tolerance:
                return spot, spot.point
        return None

    def _landing(self, mesh: Mesh, point: complex, triangles: Indices) -> Spot | None:
        """The nearest spot in `triangles` that the disc can reach straight from `point`."""
        if spot := mesh.locate(point):
            return spot if spot.triangle in triangles else None
        spots = mesh.nearest(point, triangles, _LANDINGS)
        clear = self._in_sight(point, [spot.point for spot in spots])
        return spots[clear.argmax()] if clear.any() else None

    def _in_sight(self, origin: complex, targets: list[complex]) -> NDArray[np.bool_]:
        """Whether the disc can move straight from `origin` to each target."""
        segments = _coordinates(np.array([(origin, t) for t in targets]).reshape(-1, 2))
        inside = ((segments >= self.bounds[:2]) & (segments <= self.bounds[2:])).all(axis=(1, 2))
        # The hull of a segment of no length is a point, which GEOS measures reliably.
        shapes = shapely.convex_hull(shapely.linestrings(segments))
        return inside & is_clear(self.pieces, shapes, self.radius)


def _point(name: str, value: ArrayLike) -> complex:
    return complex(*checks.array(name, value, 2))


def _coordinates(points: NDArray[Any]) -> Array:
    return np.stack([points.real, points.imag], axis=-1)


def _length(path: NDArray[Any]) -> float:
    return float(abs(np.diff(path)).sum())


def _joined(start: complex, path: list[complex], end: complex, hair: float) -> NDArray[Any]:
    """Attach the true ends to a path, in place of its points that are as good as equal."""
    inner = [point for point in path if abs(point - start) > hair and abs(point - end) > hair]
    return np.array([start, *inner, end])


def _common(first: Array, second: Array) -> Array:
    return _OUTWARDS * np.minimum(first * _OUTWARDS, second * _OUTWARDS)


def _rounded_out(box: Array) -> Array:
    """A slightly larger box on a coarse binary lattice, which similar queries will share."""
    step = 2.0 ** math.floor(math.log2((box[2:] - box[:2]).max() / 8))
    return _OUTWARDS * step * np.ceil(box * _OUTWARDS / step + 0.5)
