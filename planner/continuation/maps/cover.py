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
from planner.continuation.maps.result import volumes


@dataclass
class Stack:
    """All that lies over one tile."""

    pieces: list[Piece] = field(default_factory=list)
    tried: dict[Any, Piece | None] = field(default_factory=dict)  # by a corner's node, or a sheet
    failed: list[Node] = field(default_factory=list)  # seeds that need a smaller tile
    reviewed: int = 0  # of the pieces
    cracked: bool = False  # two pieces that should meet do not
    # Where a minimum ends, though not for lack of a feasible point: the middle of each such facet,
    # and the way out of its piece.
    brinks: list[tuple[Array, Array]] = field(default_factory=list)
    lost: list[Array] = field(default_factory=list)  # facets beyond which no sheet was found


class Cover:
    """The pieces over each tile. Work stops once `spent()` is true.

    If `minima_only`, no other sheet is followed, nor is one refined where a cheaper is known.
    """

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
        before = len(stack.tried)
        self._add(tile, seed)
        is_new = len(stack.tried) > before
        self._spread()
        return is_new

    def refine(self) -> bool:
        """Split the largest faulty tile in turn. Return false if the budget ran out first."""
        while self._coarse and not self.spent():
            negated, tile = heapq.heappop(self._coarse)
            if tile not in self.grid.tiles or -negated < MAPS.smallest * self.gauge.resolution:
                continue
            is_small = -negated < min(self.gauge.tolerance.min(), MAPS.loosest)
            self._small_splits += is_small
            if not is_small or self._small_splits <= MAPS.small_splits:
                self._split(tile)
                self._spread()
        return not (self._coarse or self.unfinished)

    def _is_coarse(self, tile: Tile, stack: Stack) -> bool:
        wanted = self.wanted(stack)
        if self.is_broken(stack) or any(piece.excess > 1 for piece in wanted):
            return True
        # Interpolated costs choose between rival minima, and are wrong by the tile's size squared.
        minima = [piece for piece in wanted if piece.nodes[0].index == 0]
        if len(minima) < 2 or self.grid.tiles[tile][0] ** 2 < self.gauge.resolution:
            return False
        room = volumes(self.grid.corners(tile)[None])[0] * (1 + MAPS.difference)
        return not self.manifolds.system.is_quadratic and sum(p.volume for p in minima) > room

    def is_broken(self, stack: Stack) -> bool:
        """Whether a piece is missing that a smaller tile may bring out."""
        return (bool(stack.failed) or stack.cracked) and not self._is_served(stack)

    def is_open(self, stack: Stack) -> bool:
        """Whether the cover stops here, though there may be more to find."""
        if self.minima_only:
            return bool(stack.brinks) and not self._is_served(stack)
        return any(sum(piece.touches(at) for piece in stack.pieces) < 2 for at in stack.lost)

    def _is_served(self, stack: Stack) -> bool:
        return self.minima_only and bool(self._spanning(stack.pieces))

    def wanted(self, stack: Stack) -> list[Piece]:
        """The pieces. If `minima_only`, those that cheaper ones can replace are left out."""
        pieces = stack.pieces
        if self.minima_only and len(pieces) > 1 and not self.manifolds.system.is_quadratic:
            for piece in stack.pieces:
                rivals = self._spanning([other for other in pieces if other is not piece])
                if all(any(r.cost(n.at) <= n.cost for r in rivals) for n in piece.nodes):
                    pieces = [other for other in pieces if other is not piece]
        return pieces

    def _spanning(self, pieces: list[Piece]) -> list[Piece]:
        """Those that belong to a minimum that reaches over their whole tile."""
        pieces = [piece for piece in pieces if piece.nodes[0].index == 0]
        while True:
            counts = Counter(key for piece in pieces for key in piece.outline)
            closed = [piece for piece in pieces if all(counts[key] > 1 for key in piece.outline)]
            if len(closed) == len(pieces):
                return closed
            pieces = closed

    def bare(self) -> Iterator[Array]:
        """Points beyond where a minimum vanishes, at which no other is known."""
        for tile, stack in self.stacks.items():
            if not stack.brinks or self._spanning(stack.pieces):
                continue
            minima = [piece for piece in stack.pieces if piece.nodes[0].index == 0]
            planes = self.grid.planes(tile)
            for centre, way in stack.brinks:
                rates = planes[:, 1:] @ way
                room = (planes @ np.append(1, centre) / -rates)[rates < 0].min()
                for at in (centre + share * room * way for share in (0.9, 0.1)):
                    if not any(piece.touches(at) for piece in minima):
                        yield at
                        break

    def _split(self, tile: Tile) -> None:
        inherited: dict[Tile, list[list[Node]]] = {}
        for parent, halves in self.grid.split(tile):
            stack = self.stacks.pop(parent, Stack())
            sheets = inherited.pop(parent, []) + [[seed] for seed in stack.failed]
            sheets += [[n for n in piece.nodes if not n.singular] for piece in stack.pieces]
            inherited.update(dict.fromkeys(halves, sheets))
        # A half that holds no node of a sheet is reached from its neighbours, if at all.
        for half, sheets in inherited.items():
            planes = self.grid.planes(half)
            for nodes in filter(None, sheets):
                depths = (np.array([(1, *node.at) for node in nodes]) @ planes.T).min(axis=1)
                if depths.max() > -MAPS.difference:
                    self._add(half, nodes[depths.argmax()])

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
                if stack.tried[name] is None:
                    stack.failed.append(seed)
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
        # Two seeds of a thin piece may not reach the same corners.
        twin = stack.tried.setdefault(piece.key(self.manifolds.head), piece)
        stack.tried.update(dict.fromkeys(names, twin))
        if twin is not piece:
            return twin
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
        stack, head, counts, counted = self.stacks[tile], self.manifolds.head, Counter[bytes](), 0
        while stack.reviewed < len(stack.pieces):
            if self.spent():
                return
            piece = stack.pieces[stack.reviewed]
            for facet in filter(_is_boundary, piece.facets):
                for other in stack.pieces[counted:]:
                    counts.update(f.key(head) for f in filter(_is_boundary, other.facets))
                counted = len(stack.pieces)
                if counts[facet.key(head)] != 2:
                    self._cross(tile, stack, piece, facet)
                elif facet.singular:
                    _note_brink(stack, piece, facet)
            self.gauge.measure(piece)
            stack.reviewed += 1
        del self._changed[tile]
        if self._is_coarse(tile, stack):
            heapq.heappush(self._coarse, (-self.grid.tiles[tile][0], tile))

    def _cross(self, tile: Tile, stack: Stack, piece: Piece, facet: Facet) -> None:
        """Add the piece beyond a facet, or note why there is none."""
        neighbour = self.grid.neighbour(tile, facet.faces[0]) if facet.faces else None
        if facet.faces and not neighbour:
            return
        seeds = self._round_fold(piece, facet) if facet.singular else self._over_boundary(facet)
        found, met = None, False
        try:
            for seed in seeds:
                if self.minima_only and (seed.index or facet.singular):
                    break
                other = self._add(tile, seed)
                if neighbour:
                    self._seeds.append((neighbour, seed))
                if other is not piece:
                    found = seed
                    touches = other and (
                        piece.folded or other.folded or other.touches(facet.centre)
                    )
                    if (met := bool(neighbour or touches)) or facet.singular:
                        break
        except Infeasible:
            return
        except TooCoarse:
            stack.cracked = True
            return
        if found is None:
            stack.lost.append(facet.centre)
        elif not met:
            stack.cracked = True
        if found is None or found.index or facet.singular:
            _note_brink(stack, piece, facet)

    def _round_fold(self, piece: Piece, facet: Facet) -> Iterator[Node]:
        if all(abs(node.point[-1]) < MAPS.difference for node in facet.nodes):
            raise Infeasible  # μ₀ = 0, where the feasible set shrinks to a point
        for near in (node for node in piece.nodes if not node.singular):
            fold = min(facet.nodes, key=lambda node: np.abs(node.at - near.at).sum())
            yield from folds.beyond(self.manifolds, fold, near)

    def _over_boundary(self, facet: Facet) -> Iterator[Node]:
        """Seeds from ever longer steps over the true boundary."""
        manifolds, like = self.manifolds, facet.nodes[0]
        middle = np.mean([node.point for node in facet.nodes], axis=0)
        node = manifolds.solve(middle, like.active, facet.rows, np.zeros((0, len(like.at) + 1)))
        if node is None:
            raise TooCoarse
        row = max(facet.rows, key=lambda row: np.abs(node.rates[row]).sum())
        outward = -node.noise[row] * node.rates[row] / (node.rates[row] @ node.rates[row])
        for length in MAPS.crossings:
            seed = manifolds.settle(node.predict(node.at + length * outward), node.active)
            if seed is None:  # nothing lies ahead, so the manifold turns back at this boundary
                active = node.active ^ (np.arange(len(node.active)) == row)
                yield from filter(None, [manifolds.solve(node.point, active)])
                return
            yield manifolds.solve(seed.point, seed.active) or seed


def _is_boundary(facet: Facet) -> bool:
    return bool(facet.rows) or facet.singular


def _note_brink(stack: Stack, piece: Piece, facet: Facet) -> None:
    if piece.nodes[0].index == 0:
        inside = np.mean([node.at for node in piece.nodes], axis=0)
        stack.brinks.append((facet.centre, facet.centre - inside))
