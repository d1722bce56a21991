"""Spread pieces over the grid from a few seeds, and split tiles until every piece is accurate.

A piece passes its sheet on to the tiles next to it. Within a tile, each facet on a boundary must
meet another piece's, or else the sheet beyond is sought: across a change of active set, or round a
fold. A facet that can be neither matched nor explained has its tile split, and in the end reported.
"""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.maps import folds
from planner.continuation.maps.accuracy import Gauge
from planner.continuation.maps.grid import Tile, Triangulation
from planner.continuation.maps.manifold import Infeasible, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.pieces import Cutter, Facet, Piece, TooCoarse


@dataclass
class Stack:
    """All that lies over one tile."""

    pieces: list[Piece] = field(default_factory=list)
    tried: dict[Any, Piece | None] = field(default_factory=dict)  # by a corner's node, or a sheet
    failed: list[Node] = field(default_factory=list)  # seeds that need a smaller tile
    reviewed: int = 0  # of the pieces
    cracked: bool = False  # two pieces that should meet do not
    vanishes: bool = False  # a minimum ends here, though not for lack of a feasible point
    lost: bool = False  # a sheet ends here, and the one beyond was not found


class Cover:
    """If `minima_only`, no other sheet is followed, nor is one refined where a cheaper is known."""

    def __init__(
        self, gauge: Gauge, grid: Triangulation, minima_only: bool, spent: Callable[[], bool]
    ) -> None:
        self.gauge, self.grid, self.minima_only, self.spent = gauge, grid, minima_only, spent
        self.manifolds, self.cutter = gauge.manifolds, Cutter(gauge.manifolds, grid)
        self.stacks: dict[Tile, Stack] = {}
        self._seeds: deque[tuple[Tile, Node]] = deque()
        self._changed: dict[Tile, None] = {}
        self._coarse: list[tuple[float, Tile]] = []
        self._small_splits = 0

    @property
    def unfinished(self) -> set[Tile]:
        """The tiles that were still to be worked on, if the budget ran out."""
        return {tile for tile, _ in self._seeds} | self._changed.keys()

    def plant(self, seed: Node) -> bool:
        """Spread the sheet through a minimum, and return whether it is new."""
        tile = self.grid.locate(seed.at)
        stack = self.stacks.setdefault(tile, Stack())
        before = len(stack.pieces) + len(stack.failed)
        self._add(tile, seed)
        is_new = len(stack.pieces) + len(stack.failed) > before
        self._spread()
        return is_new

    def refine(self) -> bool:
        """Split the largest faulty tile in turn. Return false if the budget ran out first."""
        while self._coarse and not self.spent():
            negated, tile = heapq.heappop(self._coarse)
            if tile not in self.grid.tiles or -negated < MAPS.smallest * self.gauge.resolution:
                continue
            self._small_splits += -negated < self.gauge.resolution
            if -negated >= self.gauge.resolution or self._small_splits <= MAPS.small_splits:
                self._split(tile)
                self._spread()
        return not (self._coarse or self.unfinished)

    def is_broken(self, stack: Stack) -> bool:
        """Whether a piece is missing that a smaller tile may bring out."""
        return (bool(stack.failed) or stack.cracked) and not self._is_served(stack)

    def is_open(self, stack: Stack) -> bool:
        """Whether the cover stops here, though there may be more to find."""
        return (stack.vanishes if self.minima_only else stack.lost) and not self._is_served(stack)

    def _is_served(self, stack: Stack) -> bool:
        return self.minima_only and bool(self.spanning(stack))

    def wanted(self, stack: Stack) -> list[Piece]:
        """The pieces, without those that `minima_only` finds too dear to matter."""
        if not (self.minima_only and len(stack.pieces) > 1 and stack.vanishes):
            return stack.pieces
        spanning = self.spanning(stack)
        ceiling = max((node.cost for piece in spanning for node in piece.nodes), default=np.inf)
        return [p for p in stack.pieces if min(node.cost for node in p.nodes) <= ceiling]

    def spanning(self, stack: Stack) -> list[Piece]:
        """The pieces of those minima that reach over the whole tile."""
        pieces = [piece for piece in stack.pieces if piece.nodes[0].index == 0]
        keys = {p: [self._key(f) for f in p.facets if not f.faces] for p in pieces}
        while True:
            counts = Counter(key for piece in pieces for key in keys[piece])
            closed = [piece for piece in pieces if all(counts[key] > 1 for key in keys[piece])]
            if len(closed) == len(pieces):
                return closed
            pieces = closed

    def bare(self) -> Iterator[Array]:
        """Points just beyond where a minimum vanishes, if no other is known there."""
        for tile, stack in list(self.stacks.items()):
            if stack.vanishes and not self.spanning(stack):
                minima = [piece for piece in stack.pieces if piece.nodes[0].index == 0]
                corners = self.grid.corners(tile)
                yield from (at for at in corners if not any(p.touches(at) for p in minima))

    def _split(self, tile: Tile) -> None:
        inherited: dict[Tile, list[list[Node]]] = {}
        for parent, halves in self.grid.split(tile):
            stack = self.stacks.pop(parent, Stack())
            sheets = inherited.pop(parent, []) + [[seed] for seed in stack.failed]
            sheets += [[n for n in piece.nodes if not n.singular] for piece in stack.pieces]
            inherited.update(dict.fromkeys(halves, sheets))
        for half, sheets in inherited.items():
            centre = self.grid.corners(half).mean(axis=0)
            for nodes in filter(None, sheets):
                self._add(half, min(nodes, key=lambda node: np.abs(node.at - centre).sum()))

    def _spread(self) -> None:
        while (self._seeds or self._changed) and not self.spent():
            if self._seeds:
                self._add(*self._seeds.popleft())
            else:
                self._review(next(iter(self._changed)))

    def _add(self, tile: Tile, seed: Node) -> Piece | None:
        """The piece of the seed's sheet over the tile. It is made, unless it has been."""
        stack, names = self.stacks.setdefault(tile, Stack()), []
        for name in self._names(tile, seed):
            if name in stack.tried:
                return stack.tried[name]
            names.append(name)
        try:
            piece = self.cutter.cut(tile, seed)
            if piece is None and self._is_within(tile, seed):
                raise TooCoarse
        except TooCoarse:
            stack.tried.update(dict.fromkeys(names))
            stack.failed.append(seed)
            self._changed[tile] = None
            return None
        if piece is None:
            return None
        stack.tried.update(dict.fromkeys(names, piece))
        stack.pieces.append(piece)
        self._changed[tile] = None
        for facet in piece.facets:
            neighbour = self.grid.neighbour(tile, facet.faces[0]) if facet.faces else None
            if neighbour and (regular := [node for node in facet.nodes if not node.singular]):
                self._seeds.append((neighbour, regular[0]))
        return piece

    def _names(self, tile: Tile, seed: Node) -> Iterator[Any]:
        """What tells a sheet from others with its active set: its nodes over the tile's corners."""
        named = False
        for vertex in () if self.manifolds.system.is_quadratic else tile:
            if self.cutter.is_over(node := self.cutter.lift(seed, vertex), vertex):
                named = True
                yield node
        if not named:
            yield seed.sheet

    def _is_within(self, tile: Tile, seed: Node) -> bool:
        """Whether the seed lies well inside both the tile and its own region."""
        reach = MAPS.smallest * self.gauge.resolution * np.abs(seed.rates).sum(axis=1)
        depth = (self.grid.planes(tile) @ np.append(1, seed.at)).min()
        return bool(depth > MAPS.coincident and (seed.margins > reach + seed.noise).all())

    def _review(self, tile: Tile) -> None:
        stack, counts, counted = self.stacks[tile], Counter[bytes](), 0
        while stack.reviewed < len(stack.pieces):
            if self.spent():
                return
            piece = stack.pieces[stack.reviewed]
            for facet in filter(_is_boundary, piece.facets):
                for other in stack.pieces[counted:]:
                    counts.update(map(self._key, filter(_is_boundary, other.facets)))
                counted = len(stack.pieces)
                stack.vanishes |= (
                    facet.singular and _is_attained(facet) and not facet.nodes[0].index
                )
                if counts[self._key(facet)] != 2:
                    self._cross(tile, stack, piece, facet)
            self.gauge.measure(piece)
            stack.reviewed += 1
        del self._changed[tile]
        if self.is_broken(stack) or any(piece.excess > 1 for piece in self.wanted(stack)):
            heapq.heappush(self._coarse, (-self.grid.tiles[tile][0], tile))

    def _cross(self, tile: Tile, stack: Stack, piece: Piece, facet: Facet) -> None:
        """Add the piece beyond a facet, or note why there is none."""
        neighbour = self.grid.neighbour(tile, facet.faces[0]) if facet.faces else None
        if facet.faces and not neighbour:
            return
        centre, found = np.mean([node.at for node in facet.nodes], axis=0), False
        try:
            for seed in self._beyond(stack, piece, facet):
                if self.minima_only and seed.index:
                    return
                other = self._add(tile, seed)
                if neighbour:
                    self._seeds.append((neighbour, seed))
                if other is piece:
                    continue
                found = True
                if neighbour or (other and (piece.folded or other.folded or other.touches(centre))):
                    return
        except Infeasible:
            return
        stack.cracked |= found
        stack.lost |= not found

    def _beyond(self, stack: Stack, piece: Piece, facet: Facet) -> Iterator[Node]:
        """Seeds that may lie across a facet, the likeliest first."""
        manifolds, like = self.manifolds, facet.nodes[0]
        regular = [node for node in piece.nodes if not node.singular]
        if facet.singular:
            if not _is_attained(facet):
                raise Infeasible
            if self.minima_only:
                return
            for near in regular:
                fold = min(facet.nodes, key=lambda node: np.abs(node.at - near.at).sum())
                yield from folds.beyond(manifolds, fold, near)
            return
        middle = np.mean([node.point for node in facet.nodes if not node.singular], axis=0)
        node = manifolds.solve(middle, like.active, facet.rows, np.zeros((0, len(like.at) + 1)))
        if node is None:
            stack.cracked = True
            return
        row = max(facet.rows, key=lambda row: np.abs(node.rates[row]).sum())
        outward = -node.noise[row] * node.rates[row] / (node.rates[row] @ node.rates[row])
        for length in MAPS.crossings:
            seed = manifolds.settle(node.predict(node.at + length * outward), node.active)
            if seed is None:
                break
            stack.vanishes |= bool(seed.index) and not like.index
            yield manifolds.solve(seed.point, seed.active) or seed
        else:
            return
        # Nothing lies ahead, so the manifold turns back at this boundary.
        stack.vanishes |= not like.index
        if seed := manifolds.solve(node.point, node.active ^ (np.arange(len(node.active)) == row)):
            yield seed

    def _key(self, facet: Facet) -> bytes:
        """Equal for the facets of two pieces that meet. The offset avoids ties in rounding."""
        centre = sum(node.point for node in facet.nodes)[: self.manifolds.head]
        return np.floor(centre / MAPS.coincident + 0.37).tobytes()


def _is_boundary(facet: Facet) -> bool:
    return bool(facet.rows) or facet.singular


def _is_attained(facet: Facet) -> bool:
    """False for a fold with μ₀ = 0, where the feasible set shrinks to a point."""
    return any(abs(node.point[-1]) > MAPS.difference for node in facet.nodes)
