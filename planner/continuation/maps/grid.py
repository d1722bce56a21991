"""A conforming grid of simplices, called tiles, on the unit cube.

It begins as Kuhn's triangulation. An edge is halved in every tile that has it, and only once it is
the longest edge of each. So tiles never overlap or leave a hole, and do not grow thin.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from planner.checks import Array
from planner.continuation.maps.options import MAPS

Tile: TypeAlias = tuple[int, ...]  # its vertices, in rising order


class Triangulation:
    """No tile is wider than `step` along any axis, to begin with."""

    def __init__(self, dimension: int, step: float) -> None:
        corners = range(2**dimension)
        self.vertices = [tuple(float(c >> axis & 1) for axis in range(dimension)) for c in corners]
        self._ideal = self.vertices.copy()  # as if without skew; lengths are taken from these
        self.tiles: dict[Tile, tuple[float, int, int]] = {}  # the longest edge's length and ends
        self._around: dict[int, set[Tile]] = defaultdict(set)
        for order in itertools.permutations(1 << axis for axis in range(dimension)):
            self._add((0, *itertools.accumulate(order)))
        widest = step * math.sqrt(dimension) * (1 + 1e-9)
        while wide := [tile for tile, edge in self.tiles.items() if edge[0] > widest]:
            for tile in wide:
                list(self.split(tile))

    def corners(self, tile: Tile) -> Array:
        return np.array([self.vertices[vertex] for vertex in tile])

    def planes(self, tile: Tile) -> Array:
        """The matrix that turns (1, α) into barycentric coordinates."""
        return np.asarray(np.linalg.inv([(1, *self.vertices[v]) for v in tile]), dtype=float).T

    def neighbour(self, tile: Tile, corner: int) -> Tile | None:
        """Across the face opposite a corner."""
        return next(iter(self._sharing(*tile[:corner], *tile[corner + 1 :]) - {tile}), None)

    def locate(self, at: Array) -> Tile:
        tiles = list(self.tiles)
        corners = np.insert(np.array(self.vertices)[tiles], 0, 1, axis=2)
        return tiles[(np.append(1, at) @ np.linalg.inv(corners)).min(axis=1).argmax()]

    def split(self, tile: Tile) -> Iterator[tuple[Tile, list[Tile]]]:
        """Halve `tile`, and whichever others that takes. Yield each with its halves."""
        while tile in self.tiles:
            edge = self.tiles[tile]
            around = sorted(self._sharing(*edge[1:]))
            if longer := [other for other in around if self.tiles[other] != edge]:
                yield from self.split(longer[0])
                continue
            middle = len(self.vertices)
            for points, t in (
                (self.vertices, MAPS.skew if edge[0] >= 1 else 0.5),
                (self._ideal, 0.5),
            ):
                ends = zip(points[edge[1]], points[edge[2]], strict=True)
                points.append(tuple(a + t * (b - a) for a, b in ends))
            for parent in around:
                del self.tiles[parent]
                for vertex in parent:
                    self._around[vertex].remove(parent)
                halves = [(*(v for v in parent if v != end), middle) for end in edge[1:]]
                for half in halves:
                    self._add(half)
                yield parent, halves

    def _add(self, tile: Tile) -> None:
        edges = itertools.combinations(tile, 2)
        self.tiles[tile] = max((math.dist(self._ideal[a], self._ideal[b]), a, b) for a, b in edges)
        for vertex in tile:
            self._around[vertex].add(tile)

    def _sharing(self, *vertices: int) -> set[Tile]:
        return set.intersection(*(self._around[vertex] for vertex in vertices))
