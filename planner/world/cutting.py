"""Exact covers of polygons and grids by convex parts.

A polygon is triangulated (constrained Delaunay, which favours fat triangles) and its diagonals
are then dropped, longest first, while the parts stay convex: the method of Hertel and Mehlhorn.
A grid is covered by maximal rectangles, the largest first. They may overlap, which makes them
fewer and larger than those of a partition.
"""

import math

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.deadline import check_deadline
from planner.world.shapes import Point

_TILE = 512  # cells on a side that are covered at once; the work grows faster than their number


def convex_parts(
    outline: shapely.Polygon | Array, *, most: float = math.inf, deadline: float = math.inf
) -> list[Array]:
    """Cut a polygon into counter-clockwise convex ones of at most `most` vertices each.

    Raises TimeoutError once `stopwatch.now()` has passed `deadline`.
    """
    polygon = shapely.Polygon(outline).simplify(0)  # drops vertices in the middle of a side
    ring = _counter_clockwise(shapely.get_coordinates(polygon.exterior)[:-1].tolist())
    if not polygon.interiors and len(ring) <= most and _is_convex(ring):
        return [np.array(ring)]

    triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon))
    parts = dict(enumerate(map(_counter_clockwise, triangles.reshape(-1, 4, 2)[:, :3].tolist())))
    left_of = {side: index for index, part in parts.items() for side in _sides(part)}
    diagonals = [(a, b) for a, b in left_of if a < b and (b, a) in left_of]
    for a, b in sorted(diagonals, key=lambda side: -math.dist(*side)):
        check_deadline(deadline)
        kept, absorbed = left_of[a, b], left_of[b, a]
        merged = _starting_at(parts[kept], b)[:-1] + _starting_at(parts[absorbed], a)[:-1]
        if len(merged) <= most and _is_convex(merged):
            parts[kept] = merged
            left_of.update(dict.fromkeys(_sides(parts.pop(absorbed)), kept))
    corners = ([p for p, turn in zip(r, _turns(r), strict=True) if turn] for r in parts.values())
    return [np.array(part) for part in corners if len(part) >= 3]


def rectangles(blocked: NDArray[np.bool_], deadline: float = math.inf) -> NDArray[np.intp]:
    """Cover exactly the blocked cells. Each row is (left, bottom, right, top), in cell edges.

    Raises TimeoutError once `stopwatch.now()` has passed `deadline`.
    """
    height, width = blocked.shape
    covers = [
        _greedy_cover(blocked[y : y + _TILE, x : x + _TILE], deadline) + np.array([x, y, x, y])
        for y in range(0, height, _TILE)
        for x in range(0, width, _TILE)
    ]
    return np.vstack(covers)


def _greedy_cover(blocked: NDArray[np.bool_], deadline: float) -> NDArray[np.intp]:
    if not blocked.any():
        return np.empty((0, 4), dtype=np.intp)
    if blocked.all():
        return np.array([[0, 0, *blocked.shape[::-1]]], dtype=np.intp)
    sizes = (_TILE + 1,) * 4
    candidates = np.unique(np.ravel_multi_index(tuple(_grown_runs(blocked).T), sizes))
    left, bottom, right, top = np.unravel_index(candidates, sizes)
    order = np.argsort((left - right) * (top - bottom), kind="stable")
    uncovered, chosen = blocked.copy(), []
    for x0, y0, x1, y1 in np.column_stack([left, bottom, right, top])[order].tolist():
        check_deadline(deadline)
        if (cells := uncovered[y0:y1, x0:x1]).any():
            cells[:] = False
            chosen.append((x0, y0, x1, y1))
    return np.array(chosen, dtype=np.intp)


def _grown_runs(blocked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Each run of blocked cells along a row or a column, grown sideways while it stays blocked."""
    rasters = np.ascontiguousarray(blocked), np.ascontiguousarray(blocked.T)
    runs = [
        np.flatnonzero(np.diff(raster, prepend=False, append=False)).reshape(-1, 2).T
        % (raster.shape[1] + 1)
        for raster in rasters
    ]
    grown = []
    for along, across in ((0, 1), (1, 0)):
        (begin, end), (low, high) = runs[along], runs[across]
        first = np.cumsum(end - begin) - (end - begin)
        limits = []
        for ends, tightest in ((low, np.maximum), (high, np.minimum)):
            by_cell = np.empty(rasters[across].shape, dtype=np.int16)
            by_cell[rasters[across]] = np.repeat(ends.astype(np.int16), high - low)
            limits.append(tightest.reduceat(by_cell.T[rasters[along]], first))
        grown.append(np.column_stack([begin, limits[0], end, limits[1]]))
    return np.vstack([grown[0], grown[1][:, [1, 0, 3, 2]]])


def _sides(ring: list[Point]) -> list[tuple[Point, Point]]:
    return list(zip(ring, ring[1:] + ring[:1], strict=True))


def _starting_at(ring: list[Point], vertex: Point) -> list[Point]:
    index = ring.index(vertex)
    return ring[index:] + ring[:index]


def _turns(ring: list[Point]) -> list[float]:
    """The cross product of the two sides at each vertex; positive for a left turn."""
    return [
        (x - x0) * (y1 - y) - (y - y0) * (x1 - x)
        for (x0, y0), ((x, y), (x1, y1)) in zip(ring[-1:] + ring[:-1], _sides(ring), strict=True)
    ]


def _is_convex(ring: list[Point]) -> bool:
    return min(_turns(ring)) >= 0


def _counter_clockwise(vertices: list[list[float]]) -> list[Point]:
    ring = [(x, y) for x, y in vertices]
    # The lowest vertex in lexical order is convex, so its turn gives the winding.
    return ring if _turns(ring)[ring.index(min(ring))] >= 0 else ring[::-1]
