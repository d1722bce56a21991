"""Maps and polygons, of which only the parts near a motion are made into a region.

If a point of the body is within r of c, and something is within d of c, then whatever is nearest
to that point is within d + 2r of c. Discs are laid over the motion and all that is so near their
centres is kept, so every distance measured is that of the whole world.
"""

import cmath
import math
from functools import cached_property

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.verify.body import ConvexPart
from planner.planning.verify.convex import Circles
from planner.planning.verify.motion import Indices, Points, Spans, as_xy
from planner.planning.verify.regions import Cells, RigidArea, Union
from planner.world.shapes import Grid

_TILE = 32  # cells on a side
_STRIDE = 32  # between discs among polygons, in depths: several times a polygon's width
_FEW = 100  # parts that are quicker to prepare once than to choose from for each motion
_MOST_DISCS = 256  # over one span, after which they grow: enough to cross any map tile by tile


class Source:
    """Obstacles in many parts. The region made last is kept, which changes no answer."""

    velocity = 0j
    _latest: tuple[bytes, RigidArea] | None = None

    def __len__(self) -> int:
        raise NotImplementedError

    def needed(self, pieces: list[ConvexPart], spans: Spans) -> Indices:
        """The parts that may be nearest to some point of the body, in order."""
        raise NotImplementedError

    def region(self, parts: Indices) -> RigidArea:
        raise NotImplementedError

    @property
    def top_speed(self) -> float:
        return abs(self.velocity)

    def near(self, pieces: list[ConvexPart], spans: Spans) -> RigidArea:
        """A region that stands for the whole, on `spans` and on any parts of them."""
        parts = np.arange(len(self)) if len(self) <= _FEW else self.needed(pieces, spans)
        key, latest = parts.tobytes(), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self.region(parts)
        return latest[1]

    def _discs(self, pieces: list[ConvexPart], spans: Spans, length: float) -> tuple[Points, Array]:
        """The centres and radii of discs, about `length` apart, that cover the body's motion."""
        centres, radii = [], []
        for piece in pieces:
            origin, bulge = piece.frame(spans).carry(0j)
            start, end = (origin - self.velocity * spans.time).T
            counts = np.clip(np.ceil(np.abs(end - start) / length), 1, _MOST_DISCS).astype(np.intp)
            span = np.repeat(np.arange(len(counts)), counts)
            place = np.arange(len(span)) - (np.cumsum(counts) - counts)[span] + 0.5
            stride = ((end - start) / counts)[span]
            centres.append(start[span] + place * stride)
            radii.append(np.abs(stride) / 2 + bulge[span] + piece.extent + piece.radius)
        return np.concatenate(centres), np.concatenate(radii)


class Polygons(Source):
    """Polygons that share a velocity."""

    def __init__(
        self, polygons: list[shapely.Polygon], owner: list[int], velocity: complex, origin: Array
    ) -> None:
        self._polygons, self._owner = np.array(polygons), np.array(owner)
        self.velocity, self._origin = velocity, origin
        # Each polygon has a point at least this deep.
        depths = shapely.area(self._polygons) / shapely.length(self._polygons)
        self.depth, self._usual_depth = float(depths.min()), float(depths.mean())

    def __len__(self) -> int:
        return len(self._polygons)

    def needed(self, pieces: list[ConvexPart], spans: Spans) -> Indices:
        centres, radii = self._discs(pieces, spans, _STRIDE * self._usual_depth)
        xy, tree = as_xy(centres) + self._origin, self._tree
        # The nearest edge to a centre that is inside may be anywhere on its clump of polygons.
        clumps = added = np.unique(tree.query(shapely.points(xy), predicate="intersects")[1])
        while len(added):
            meeting = tree.query(self._polygons[added], predicate="intersects")[1]
            added, clumps = np.setdiff1d(meeting, clumps), np.union1d(meeting, clumps)
        return np.union1d(clumps, _within_sight(tree, xy, 2 * radii))

    def region(self, parts: Indices) -> RigidArea:
        return Union(self._polygons[parts], self._owner[parts], self.velocity, self._origin)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._polygons)


class Map(Source):
    """An occupancy grid, with all that lies outside it. Its parts are square tiles."""

    def __init__(self, grid: Grid, owner: int, origin: Array) -> None:
        x, y, yaw = grid.origin
        self._owner, self._grid = owner, grid
        self._cell = cmath.rect(grid.resolution, yaw)
        # Cells are counted from a blocked rim that is laid round the grid.
        self._corner = complex(x - origin[0], y - origin[1]) - self._cell * (1 + 1j)

    def __len__(self) -> int:
        return len(self._tiles)

    def needed(self, pieces: list[ConvexPart], spans: Spans) -> Indices:
        size = self._grid.resolution
        centres, radii = self._discs(pieces, spans, _TILE * size)
        cells = as_xy((centres - self._corner) / self._cell)
        # A tile's edges are within half its diagonal of its centre: once for d, once to be found.
        return _within_sight(self._centres, cells, 2 * radii / size + math.sqrt(2) * _TILE + 2)

    def region(self, parts: Indices) -> RigidArea:
        start, end = (self._corner + self._cell * ends for ends in self._edges(self._tiles[parts]))
        return Cells(start, end, self.contains, self._owner)

    def rim(self, points: Points, reach: float) -> Circles | None:
        """Circles round the blocked cells that border on a free one, within `reach` of `points`."""
        cells, spare = (points - self._corner) / self._cell, reach / self._grid.resolution + 2
        (left, right), (bottom, top) = (
            (max(int(axis.min() - spare), 0), max(int(axis.max() + spare) + 1, 0))
            for axis in (cells.real, cells.imag)
        )
        blocked = self._blocked[bottom:top, left:right]
        buried = np.ones(np.add(blocked.shape, 2), dtype=bool)
        buried[1:-1, 1:-1] = blocked
        buried = buried[:-2, 1:-1] & buried[2:, 1:-1] & buried[1:-1, :-2] & buried[1:-1, 2:]
        row, column = np.divmod(np.flatnonzero(blocked > buried), blocked.shape[1] or 1)
        if not len(row):
            return None
        centres = self._corner + self._cell * (
            column + 1j * row + complex(left + 0.5, bottom + 0.5)
        )
        radii = np.full(len(row), self._grid.resolution / math.sqrt(2))
        return Circles(centres, radii, 0 * centres, np.full(len(row), self._owner))

    def contains(self, points: Points) -> NDArray[np.bool_]:
        cells = (points - self._corner) / self._cell
        rows, columns = self._blocked.shape
        return self._blocked[
            np.clip(cells.imag, 0, rows - 1).astype(int),
            np.clip(cells.real, 0, columns - 1).astype(int),
        ]

    @cached_property
    def _blocked(self) -> NDArray[np.bool_]:
        """The cells in their rim, which fills whole tiles and one more row and column."""
        rim = [(1, _TILE - size % _TILE) for size in self._grid.blocked.shape]
        return np.pad(self._grid.blocked, rim, constant_values=True)

    @cached_property
    def _tiles(self) -> Indices:
        """The row and column of each tile in which a cell differs from the next above or right."""
        cells = self._blocked[:-1, :-1]
        differs = (cells != self._blocked[1:, :-1]) | (cells != self._blocked[:-1, 1:])
        bands = differs.reshape(-1, _TILE, differs.shape[1]).any(axis=1)
        return np.argwhere(bands.reshape(len(bands), -1, _TILE).any(axis=2))

    @cached_property
    def _centres(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.points(self._tiles[:, ::-1] * _TILE + _TILE / 2))

    def _edges(self, tiles: Indices) -> tuple[Points, Points]:
        """The ends of the straight edges in some tiles, in cells."""
        if not len(tiles):  # nothing is free: measure depth from an edge far away
            return np.array([-1e9 + 0j]), np.array([-1e9 + 1j])
        views = sliding_window_view(self._blocked, (_TILE + 1, _TILE + 1))
        corners = tiles * _TILE
        cells = views[corners[:, 0], corners[:, 1]]
        tile, row, column = np.nonzero(cells[:, :-1, :-1] != cells[:, 1:, :-1])
        y, left, right = _runs(corners[tile, 0] + row + 1, corners[tile, 1] + column)
        tile, row, column = np.nonzero(cells[:, :-1, :-1] != cells[:, :-1, 1:])
        x, bottom, top = _runs(corners[tile, 1] + column + 1, corners[tile, 0] + row)
        return np.append(left + 1j * y, x + 1j * bottom), np.append(right + 1j * y, x + 1j * top)


def _within_sight(tree: shapely.STRtree, xy: Array, further: Array) -> Indices:
    """What is at most `further` from any of the points `xy` than their nearest is."""
    points = shapely.points(xy)
    apart = tree.query_nearest(points, return_distance=True, all_matches=False)[1]
    sight = (apart + further) * (1 + 1e-9) + 1e-14 * np.abs(xy).max()
    return np.unique(tree.query(points, predicate="dwithin", distance=sight)[1])


def _runs(line: Indices, place: Indices) -> tuple[Indices, Indices, Indices]:
    """Join unit segments, each from `place` along its `line`: the line, start and end of each."""
    stride = place.max(initial=0) + 2
    keys = np.sort(line * stride + place)
    first = keys[np.diff(keys, prepend=-2) != 1]
    last = keys[np.diff(keys, append=-2) != 1]
    return first // stride, first % stride, last % stride + 1
