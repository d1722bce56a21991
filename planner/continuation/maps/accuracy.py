"""How far linear interpolation over a piece is from the true solution.

Along an edge the tangents at its ends bound the error of a cubic. The error of a quadratic within
a simplex is at most 2d/(d + 1) times the largest on its edges. Where a flat facet strays over a
curved boundary, and at the middle of the piece, the problem is solved afresh and compared.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.maps import folds
from planner.continuation.maps.manifold import Infeasible, Manifolds, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.pieces import Piece

_SHARES = np.array([0.25, 0.5, 0.75])[:, None, None, None]  # of an edge, where margins are watched


@dataclass
class Gauge:
    """Measures pieces against a `tolerance` on each scaled unknown, and a `resolution` of α.

    The slope is infinite at a fold. If `oblique`, the error of a sheet that has one is therefore
    taken from the nearest solution, whose α may differ by the resolution.
    """

    manifolds: Manifolds
    tolerance: Array
    resolution: float
    oblique: bool
    _folded: set[Any] = field(default_factory=set)
    _distances: dict[Any, Array] = field(default_factory=dict)

    def measure(self, piece: Piece) -> None:
        """Fill in the piece's errors."""
        d, nodes = self.manifolds.dimension, piece.nodes
        factor = MAPS.safety * 2 * d / (d + 1)
        allowed = np.append(np.full(d, self.resolution), self.tolerance)
        errors = np.zeros(len(allowed))  # of α, and then of x
        if piece.folded:
            self._folded.add(nodes[0].sheet)
            errors += np.inf
        elif not self.manifolds.system.is_quadratic:
            errors = factor * self._along_edges(piece, factor)
        if (errors <= allowed).all():
            middle = np.mean([node.point for node in nodes], axis=0)
            errors = np.maximum(errors, MAPS.safety * self._probe(piece, middle, factor))
        elif self.oblique and nodes[0].sheet in self._folded:
            edges = {e for cell in piece.simplices for e in itertools.combinations(cell, 2)}
            distances = [self._distance(nodes[i], nodes[j], allowed) for i, j in edges]
            across = factor * np.max(distances, axis=0)
            errors = across if (across / allowed).max() < (errors / allowed).max() else errors
        piece.errors = errors[d:]
        piece.excess = float(np.nan_to_num(errors / allowed, nan=np.inf, posinf=np.inf).max())

    def _along_edges(self, piece: Piece, factor: float) -> Array:
        nodes, d, head = piece.nodes, self.manifolds.dimension, self.manifolds.head
        points = np.array([node.point for node in nodes])
        chords = points[None, :, :head] - points[:, None, :head]
        tangents = np.array([node.tangent[:head].T for node in nodes])
        errors = np.abs(chords - chords[..., :d] @ tangents).max(axis=(0, 1)) / 4
        if not nodes[0].margins.size:
            return errors
        margins, rates = np.array([n.margins for n in nodes]), np.array([n.rates.T for n in nodes])
        rises = margins[None] - margins[:, None]
        bends = chords[..., :d] @ rates - rises
        if (margins.min(axis=0) > np.abs(bends).max(axis=(0, 1))).all():
            return errors
        t, noise = _SHARES, np.max([node.noise for node in nodes], axis=0)
        bulges = t * (1 - t) * ((1 - t) * bends + t * bends.transpose(1, 0, 2))
        cubics = margins[:, None] + t * rises + bulges
        slopes = np.linalg.norm(rates, axis=1).max(axis=0) + noise / self.resolution
        on_boundary = (margins[None] <= noise) & (margins[:, None] <= noise)
        strays = np.where(on_boundary, np.abs(cubics), -cubics) / slopes
        errors[:d] = max(strays.max(), 0)
        depths = np.where(cubics < -noise, -cubics / slopes, 0).max(axis=3)
        for i, j in zip(*np.nonzero(np.triu(depths.max(axis=0))), strict=True):
            share = t.item(depths[:, i, j].argmax())
            miss = self._probe(piece, points[i] + share * (points[j] - points[i]), factor)
            errors = np.maximum(errors, miss / (4 * share * (1 - share)))
        for row in piece.overreach:
            piece.overreach[row] = factor * np.abs(bends[..., row]).max() / 4
        return errors

    def _probe(self, piece: Piece, point: Array, factor: float) -> Array:
        """The error at one interpolated point, by solving there."""
        manifolds, errors = self.manifolds, np.zeros(self.manifolds.head)
        node = manifolds.solve(point, piece.nodes[0].active)
        if node is None or node.index != piece.nodes[0].index:
            return errors + np.inf
        if not node.holds:
            rows = np.flatnonzero(node.margins < -node.noise)
            depths = -node.margins[rows] / np.linalg.norm(node.rates[rows], axis=1)
            errors[: manifolds.dimension] = depths.max()
            try:
                node = manifolds.settle(node.point, node.active) or node
            except Infeasible:
                for row in rows.tolist():
                    depth = -factor * node.margins[row]
                    piece.overreach[row] = max(depth, piece.overreach.get(row, 0))
        return errors + np.abs(node.point - point)[: manifolds.head]

    def _distance(self, a: Node, b: Node, allowed: Array) -> Array:
        """From the middle of an edge to the manifold, and to the boundary if it lies along one."""
        if (a, b) not in self._distances:
            manifolds = self.manifolds
            middle = sum(folds.normalised(manifolds, node.point) for node in (a, b)) / 2
            units = np.ones(len(middle))
            units[: len(allowed)] = np.minimum(allowed, 1)
            tight = np.flatnonzero((a.margins <= a.noise) & (b.margins <= b.noise))
            found = folds.project(manifolds, middle, a.active, units=units, tight=tight)
            gaps = np.inf + middle if found is None else np.abs(found - middle)
            self._distances[a, b] = gaps[: len(allowed)]
        return self._distances[a, b]
