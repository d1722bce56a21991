"""Polygons and maps, each known by its boundary and by a test for being inside.

A disc is measured by the signed distance of its centre. A polygonal piece is measured against
the edges; where no edge reaches its core, the core is wholly inside or wholly outside. Polygons
are merged first, and a map's edges are those between free and blocked cells, so no seam between
neighbours offers a way through.
"""

import threading
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.verify.body import ConvexPart, Frame
from planner.planning.verify.convex import Segments
from planner.planning.verify.motion import Indices, Points, as_points, as_xy, to_segment

_PREPARED = threading.Lock()  # GEOS fills in a prepared geometry's index as it is used


class RigidArea:
    """An area that moves as one."""

    def __init__(self, start: Points, end: Points, velocity: complex = 0j) -> None:
        self.velocity, self.top_speed = velocity, abs(velocity)
        self.edges = Segments(start, end, velocity)
        self.tree = self.edges.tree

    def contains(self, points: Points) -> NDArray[np.bool_]:
        """Whether each point is inside at time 0."""
        raise NotImplementedError

    def blame(self, piece: ConvexPart, frame: Frame, within: float) -> int:
        """The obstacle nearest to a single pose."""
        raise NotImplementedError

    def measure(
        self, piece: ConvexPart, frame: Frame, margin: float, best: float
    ) -> tuple[Array, Array]:
        """A lower bound on the distance over each span, and upper bounds at its two ends."""
        core, bulge = frame.carry(piece.core)
        core = core - self.velocity * frame.time
        radius = piece.radius + piece.core_radius
        if piece.is_disc:
            lower, ends = self._signed(core)
            return lower - bulge - radius, ends - radius
        lower, ends = self.edges.measure(piece, frame, margin, best)
        sunk = np.flatnonzero((lower <= -radius + 1e-9) | self.contains(core[:, 0]))
        if len(sunk):
            low, found = self._signed(core[sunk])
            lower[sunk] = np.minimum(lower[sunk], low - bulge[sunk] - radius)
            ends[sunk] = np.minimum(ends[sunk], found - radius)
        return lower, ends

    def _signed(self, ends: Points) -> tuple[Array, Array]:
        """Bounds on a point's signed distance: below along each chord, above at its ends."""
        start, chord = self.edges.start, 2 * self.edges.half
        (_, edge), lower = self.tree.query_nearest(
            shapely.linestrings(as_xy(ends)), return_distance=True, all_matches=False
        )
        found = to_segment(start[edge, None] - ends, chord[edge, None])[0]
        # A chord that runs exactly through two vertices may miss both by a rounding error.
        touches = lower <= 1e-13 * (np.abs(ends[:, 0]) + np.abs(start[edge]) + found[:, 1])
        doubtful = np.flatnonzero(touches | self.contains(ends[:, 0]))
        if len(doubtful):
            ends = ends[doubtful]
            nearest = self.tree.nearest(shapely.points(as_xy(ends.ravel()))).reshape(-1, 2, 1)
            apart = to_segment(start[nearest] - ends[:, None], chord[nearest])[0]
            # Depth is at most the distance to any one edge, which is convex along the chord.
            lower[doubtful] = -apart.max(axis=2).min(axis=1)
            found[doubtful] = np.where(self.contains(ends), -1, 1) * apart.min(axis=1)
        return lower, found


class Union(RigidArea):
    """Polygons that share a velocity."""

    def __init__(self, polygons: Array, owner: Indices, velocity: complex, origin: Array) -> None:
        shifted = shapely.transform(polygons, lambda xy: xy - origin)
        self._owner, self._originals = owner, shapely.STRtree(shifted)
        # Only those that meet another need the costly overlay.
        first, second = self._originals.query(shifted, predicate="intersects")
        meets, parts = np.bincount(first[first != second], minlength=len(shifted)) > 0, shifted
        if meets.any():
            merged = shapely.get_parts(shapely.union_all(shapely.make_valid(shifted[meets])))
            parts = np.concatenate([shifted[~meets], merged[shapely.area(merged) > 0]])
        self._area = shapely.multipolygons(parts)
        xy, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
        points, joined = as_points(xy), ring[1:] == ring[:-1]
        super().__init__(points[:-1][joined], points[1:][joined], velocity)

    def contains(self, points: Points) -> NDArray[np.bool_]:
        with _PREPARED:
            shapely.prepare(self._area)
            return shapely.contains_xy(self._area, points.real, points.imag)

    def blame(self, piece: ConvexPart, frame: Frame, within: float) -> int:
        origin = frame.origin[0, 0] - self.velocity * frame.time[0, 0]
        outline = shapely.multipoints(as_xy(origin + frame.turn[0, 0] * piece.vertices))
        return int(self._owner[self._originals.nearest(outline.convex_hull)])


class Cells(RigidArea):
    """A map, as far as some of its edges show it."""

    def __init__(
        self, start: Points, end: Points, blocked: Callable[[Points], NDArray[np.bool_]], owner: int
    ) -> None:
        super().__init__(start, end)
        self._blocked, self._owner = blocked, owner

    def contains(self, points: Points) -> NDArray[np.bool_]:
        return self._blocked(points)

    def blame(self, piece: ConvexPart, frame: Frame, within: float) -> int:
        return self._owner
