"""A piece is the part of one sheet of solutions that lies over one tile, and holds there.

The sheet is followed to the tile's corners, or to its folds on the edges between them. That
polytope is clipped wherever a margin is negative, and each new vertex is corrected onto the
boundaries that made it. The pieces on both sides of a boundary thus find the same nodes.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from planner.checks import Array
from planner.continuation.maps import folds, polytope
from planner.continuation.maps.grid import Tile, Triangulation
from planner.continuation.maps.manifold import Manifolds, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.result import volumes

_ORDER = np.array([1, 0.5**0.5, 0.1**0.5])  # a direction along which no two nodes are likely to tie
Nodes: TypeAlias = dict[int, Node]


class TooCoarse(Exception):
    """The sheet bends too much over this tile for its piece to be found."""


class Facet(NamedTuple):
    nodes: list[Node]
    rows: list[int]  # whose margins vanish on it
    faces: list[int]  # of the tile that it lies in, each named by the opposite corner
    singular: bool

    @property
    def centre(self) -> Array:
        return np.mean([node.at for node in self.nodes], axis=0)

    def key(self, size: int) -> bytes:
        return _key(self.nodes, size)


@dataclass(eq=False)
class Piece:
    nodes: list[Node]
    labels: list[int]  # a bit for each row, then for each of the tile's faces, then for a fold
    simplices: list[tuple[int, ...]]
    facets: list[Facet]
    errors: Array | None = None  # of each unknown, once it has been measured
    excess: float = np.inf  # the largest error, as a multiple of what is allowed
    overreach: dict[int, float] = field(default_factory=dict)  # by row, into infeasible ground

    @property
    def folded(self) -> bool:
        return any(node.singular for node in self.nodes)

    @property
    def volume(self) -> float:
        return float(volumes(np.array([n.at for n in self.nodes])[np.array(self.simplices)]).sum())

    @cached_property
    def outline(self) -> list[bytes]:
        """The keys, in α alone, of the facets that lie within the tile."""
        return [facet.key(len(self.nodes[0].at)) for facet in self.facets if not facet.faces]

    @cached_property
    def _planes(self) -> Array:
        """For each simplex, the matrix that turns (1, α) into barycentric coordinates."""
        return np.linalg.pinv(np.array([(1, *n.at) for n in self.nodes])[np.array(self.simplices)])

    def key(self, size: int) -> tuple[Any, bytes]:
        return self.nodes[0].sheet, _key(self.nodes, size)

    def touches(self, at: Array) -> bool:
        return self.cost(at) < np.inf

    def cost(self, at: Array) -> float:
        """By interpolation. It is infinite off the piece."""
        weights = np.append(1, at) @ self._planes
        depths = (weights / np.linalg.norm(self._planes[:, 1:], axis=1)).min(axis=1)
        if not depths[best := depths.argmax()] > -MAPS.coincident:
            return np.inf
        return float(weights[best] @ [self.nodes[i].cost for i in self.simplices[best]])


class Cutter:
    """Makes pieces. Nodes are remembered, so neighbouring tiles share them."""

    def __init__(self, manifolds: Manifolds, grid: Triangulation) -> None:
        self.manifolds, self.grid, self.rows = manifolds, grid, len(manifolds.equal)
        self._fold_column = self.rows + manifolds.dimension + 1
        self._over: dict[Any, list[Node]] = {}  # by vertex and sheet
        self._snapped: dict[Any, Node | None] = {}

    def lift(self, node: Node, vertex: int, *, insist: bool = False) -> Node | None:
        """Where `folds.advance` leads from `node` towards a vertex of the grid."""
        if vertex in node.lifts:
            end = node.lifts[vertex]
            if not insist or end is None or end.singular or self.is_over(end, vertex):
                return end
        target = np.array(self.grid.vertices[vertex])
        known = self._over.setdefault((vertex, node.sheet), [])
        found = next((n for n in known if folds.continues(self.manifolds, node, n)), None)
        found = found or folds.advance(self.manifolds, node, target, insist=insist)
        if found and self.is_over(found, vertex):
            gaps = ((n, np.abs(n.point - found.point)[self.manifolds.x].max()) for n in known)
            found = next((n for n, gap in gaps if gap < MAPS.converged), found)
            if found not in known:
                known.append(found)
            found.lifts[vertex] = found
            found.lifts.update({home: node for home in node.lifts if self.is_over(node, home)})
        node.lifts[vertex] = found
        return found

    def is_over(self, node: Node | None, vertex: int) -> bool:
        return bool(node and not node.singular and tuple(node.at) == self.grid.vertices[vertex])

    def cut(self, tile: Tile, seed: Node) -> Piece | None:
        """The piece of the sheet through `seed`, or `None` if that holds nowhere over the tile.

        Raises:
            TooCoarse: If the tile must be split first.
        """
        corners, outline = self._extend(tile, seed) or self._follow(tile, seed)
        nodes, labels = list(outline.values()), list(outline)
        if not nodes:
            return None
        if len(corners) == len(tile) and all((n.margins > n.noise).all() for n in nodes):
            return self._piece(nodes, labels)
        planes = self.grid.planes(tile)
        for attempt in range(MAPS.recuts + 1):
            table, noise = self._table(nodes, planes)
            heights = table[:, : len(noise)]
            if (heights >= -noise).all():
                return self._finish(nodes, labels, np.abs(heights) <= noise)
            if attempt == MAPS.recuts:
                break
            known = dict(zip(labels, nodes, strict=True))
            table, labels = _clip_all(table, labels, noise)
            if not labels:
                return None
            spans = [corners.get(i, vertex) for i, vertex in enumerate(tile)]
            nodes = [
                known.get(label) or self._snap(row[len(noise) :], label, seed, spans, planes)
                for row, label in zip(table, labels, strict=True)
            ]
        raise TooCoarse

    def trim(self, tile: Tile, piece: Piece) -> Piece | None:
        """`piece` without the slivers by which its flat facets reach into infeasible ground."""
        if not piece.overreach:
            return piece
        table, noise = self._table(piece.nodes, self.grid.planes(tile))
        table[:, list(piece.overreach)] -= list(piece.overreach.values())
        table, labels = _clip_all(table, piece.labels, noise)
        active = piece.nodes[0].active
        nodes: Any = [self.manifolds.solve(row[len(noise) :], active) for row in table]
        if not nodes or not all(nodes):
            return None
        return replace(self._piece(nodes, labels), errors=piece.errors, excess=piece.excess)

    def _extend(self, tile: Tile, seed: Node) -> tuple[Nodes, Nodes] | None:
        """The sheet over the whole tile, unless it is seen to end there.

        Returns:
            The nodes over the tile's corners, and the unclipped polytope's vertices by label.
        """
        faces = [1 << self.rows + i for i in range(len(tile))]
        ends: list[Any] = [self.lift(seed, vertex) for vertex in tile]
        if not all(end and not end.singular for end in ends):
            return None
        corners = {i: end for i, end in enumerate(ends) if self.is_over(end, tile[i])}
        pairs = itertools.combinations([i for i, node in corners.items() if node.holds], 2)
        if any(self.lift(corners[i], tile[j]) is not corners[j] for i, j in pairs):
            return None
        return corners, {
            sum(faces) - faces[i]: corners.get(i) or self._extrapolate(end, tile[i])
            for i, end in enumerate(ends)
        }

    def _follow(self, tile: Tile, seed: Node) -> tuple[Nodes, Nodes]:
        """The sheet as far as its folds, along every edge from the corners that it reaches."""
        faces = [1 << self.rows + i for i in range(len(tile))]
        corners: Nodes = {}
        outline: Nodes = {}
        pending = [seed]
        for node in pending:
            for j, vertex in enumerate(tile):
                end = self.lift(node, vertex, insist=True)
                if end and self.is_over(end, vertex) and j not in corners:
                    corners[j] = outline[sum(faces) - faces[j]] = end
                    pending.append(end)
        for (i, node), j in itertools.product(corners.items(), range(len(tile))):
            end = self.lift(node, tile[j], insist=True)
            if end is None or (j in corners and end is not corners[j]):
                raise TooCoarse
            if j not in corners:
                outline[sum(faces) - faces[i] - faces[j] | 1 << self._fold_column] = end
        return corners, outline

    def _extrapolate(self, node: Node, vertex: int) -> Node:
        """A stand-in for a corner that will be clipped off."""
        at = np.array(self.grid.vertices[vertex])
        margins = node.margins + node.rates @ (at - node.at)
        return replace(node, point=node.predict(at), margins=margins)

    def _table(self, nodes: list[Node], planes: Array) -> tuple[Array, Array]:
        """Each node's margins, barycentric coordinates and point; and the first two's noise."""
        points, margins = np.array([n.point for n in nodes]), np.array([n.margins for n in nodes])
        if any(node.singular for node in nodes):  # μ₀ may vanish there
            sizes = np.linalg.norm(points[:, self.manifolds.mu], axis=1, keepdims=True)
            points[:, self.manifolds.mu] /= sizes
            margins[:, nodes[0].active] /= sizes
        shares = planes[:, 0] + points[:, : len(planes) - 1] @ planes[:, 1:].T
        blur = 10 * MAPS.blur * np.abs(planes[:, 1:]).sum(axis=1)
        noise = np.append(np.max([node.noise for node in nodes], axis=0), blur)
        return np.hstack([margins, shares, points]), noise

    def _snap(self, point: Array, label: int, like: Node, spans: list[Any], planes: Array) -> Node:
        """The node on the surfaces of `label`. `spans` are the corners' nodes or vertices."""
        rows, faces, singular = self._surfaces(label)
        face = frozenset(span for i, span in enumerate(spans) if i not in faces)
        key = face, tuple(rows), singular
        if key not in self._snapped or not any(isinstance(span, Node) for span in face):
            if singular:
                node = folds.snap(self.manifolds, point, like, rows, planes[faces])
            else:
                node = self.manifolds.solve(point, like.active, rows, planes[faces])
            self._snapped[key] = node
        node = self._snapped[key]
        if node is None or node.index != like.index:
            raise TooCoarse
        return node

    def _finish(self, nodes: list[Node], labels: list[int], zeros: Any) -> Piece | None:
        """Label the nodes by where they truly lie. Those with one label have come together."""
        found = [sum(1 << i for i in np.flatnonzero(row).tolist()) for row in zeros]
        found = [
            a | node.singular << self._fold_column for a, node in zip(found, nodes, strict=True)
        ]
        if any(label & ~actual for label, actual in zip(labels, found, strict=True)):
            raise TooCoarse
        idle = polytope.shared(found)
        merged = {label & ~idle: node for label, node in zip(found, nodes, strict=True)}
        if len(merged) <= self.manifolds.dimension or idle >> self.rows:
            return None
        piece = self._piece(list(merged.values()), list(merged))
        points = np.array([node.at for node in piece.nodes])
        flat = MAPS.blur * np.ptp(points, axis=0).max() ** (points.shape[1] - 1)
        sizes = {len(simplex) for simplex in piece.simplices}
        if sizes != {points.shape[1] + 1} or polytope.is_tangled(points, piece.simplices, flat):
            raise TooCoarse
        return piece

    def _piece(self, nodes: list[Node], labels: list[int]) -> Piece:
        order = np.argsort([node.at @ _ORDER[: len(node.at)] for node in nodes]).tolist()
        nodes, labels = [nodes[i] for i in order], [labels[i] for i in order]
        parts, simplices = polytope.dissect(tuple(labels))
        facets = [
            Facet(
                [nodes[i] for i in part],
                *self._surfaces(polytope.shared([labels[i] for i in part])),
            )
            for part in parts
        ]
        return Piece(nodes, labels, simplices, facets)

    def _surfaces(self, label: int) -> tuple[list[int], list[int], bool]:
        singular, rest = divmod(label, 1 << self._fold_column)
        faces, rows = divmod(rest, 1 << self.rows)
        return polytope.bits(rows), polytope.bits(faces), bool(singular)


def _key(nodes: list[Node], size: int) -> bytes:
    """Equal for nodes whose first coordinates agree. The offset avoids ties in rounding."""
    return np.floor(sum(node.point[:size] for node in nodes) / MAPS.coincident + 0.37).tobytes()


def _clip_all(table: Array, labels: list[int], noise: Array) -> tuple[Array, list[int]]:
    """Clip by the margin that cuts deepest, until none cuts. That leaves most others idle."""
    while labels:
        heights = table[:, : len(noise)]
        lowest, highest = heights.min(axis=0), heights.max(axis=0)
        depths = np.where(lowest < -noise, lowest / (highest - lowest + noise), 0)
        if not depths.any():
            break
        column = int(depths.argmin())
        table, labels = polytope.clip(table, labels, column, noise[column])
    return table, labels
