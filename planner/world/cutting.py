"""Exact covers of polygons and grids by convex parts.

A polygon is triangulated (constrained Delaunay, which favours fat triangles) and its diagonals
are then dropped, longest first, while the parts stay convex: the method of Hertel and Mehlhorn.
A grid is covered greedily by maximal rectangles. They may overlap, which makes them fewer and
larger than those of a partition.
"""

import heapq
import math

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.shapes import Point


def convex_parts(outline: shapely.Polygon | Array, *, most: float = math.inf) -> list[Array]:
    """Cut a polygon into counter-clockwise convex ones of at most `most` vertices each."""
    polygon = shapely.Polygon(outline).simplify(0)  # drops vertices in the middle of a side
    ring = _counter_clockwise(shapely.get_coordinates(polygon.exterior)[:-1].tolist())
    if not polygon.interiors and len(ring) <= most and _is_convex(ring):
        return [np.array(ring)]

    triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon))
    parts = dict(enumerate(map(_counter_clockwise, triangles.reshape(-1, 4, 2)[:, :3].tolist())))
    left_of = {side: index for index, part in parts.items() for side in _sides(part)}
    diagonals = [(a, b) for a, b in left_of if a < b and (b, a) in left_of]
    for a, b in sorted(diagonals, key=lambda side: -math.dist(*side)):
        kept, absorbed = left_of[a, b], left_of[b, a]
        merged = _starting_at(parts[kept], b)[:-1] + _starting_at(parts[absorbed], a)[:-1]
        if len(merged) <= most and _is_convex(merged):
            parts[kept] = merged
            left_of.update(dict.fromkeys(_sides(parts.pop(absorbed)), kept))
    corners = ([p for p, turn in zip(r, _turns(r), strict=True) if turn] for r in parts.values())
    return [np.array(part) for part in corners if len(part) >= 3]


def rectangles(blocked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Cover exactly the blocked cells. Each row is (left, bottom, right, top), in cell edges."""
    if not blocked.any():
        return np.empty((0, 4), dtype=np.intp)
    candidates = np.vstack([_grown_runs(blocked), _grown_runs(blocked.T)[:, [1, 0, 3, 2]]])
    queue = [
        ((left - right) * (top - bottom), left, bottom, right, top)
        for left, bottom, right, top in np.unique(candidates, axis=0).tolist()
    ]
    heapq.heapify(queue)
    uncovered, chosen = blocked.copy(), []
    while queue:  # gains only fall, so a stale one is a bound and is refreshed when it comes up
        promised, left, bottom, right, top = heapq.heappop(queue)
        cells = uncovered[bottom:top, left:right]
        gain = int(np.count_nonzero(cells))
        if 2 * gain >= -promised:
            cells[:] = False
            chosen.append((left, bottom, right, top))
        elif gain:
            heapq.heappush(queue, (-gain, left, bottom, right, top))
    return np.array(chosen, dtype=np.intp)


def _grown_runs(blocked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Each horizontal run of blocked cells, grown up and down as far as it stays blocked."""
    height = len(blocked)
    level = np.arange(height, dtype=np.int32)[:, None]
    floor = np.maximum.accumulate(np.where(blocked, 0, level + 1), axis=0)
    ceiling = np.minimum.accumulate(np.where(blocked, height, level)[::-1], axis=0)[::-1]
    left, right = (
        np.nonzero(np.diff(blocked, axis=1, prepend=False, append=False))[1].reshape(-1, 2).T
    )
    first = np.cumsum(right - left) - (right - left)
    bottom = np.maximum.reduceat(floor[blocked], first)
    top = np.minimum.reduceat(ceiling[blocked], first)
    return np.column_stack([left, bottom, right, top])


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
