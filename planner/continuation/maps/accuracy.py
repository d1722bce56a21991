"""How far linear interpolation over a piece is from the true solution.

The tangents at a cell's nodes give a cubic model of the solution and of the margins, which is
compared with the linear one on a lattice of points. Where the model strays over a curved boundary,
and in the middle of each piece, the problem is solved afresh.
"""

import contextlib
import itertools
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.maps import folds
from planner.continuation.maps.manifold import Infeasible, Manifolds, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.pieces import Piece


class Gauge:
    """Measures pieces against a `tolerance` on each scaled unknown, and a `resolution` of α.

    The slope is infinite at a fold. If `oblique`, the error of a sheet that has one is therefore
    taken from the nearest solution, whose α may differ by the resolution.
    """

    def __init__(
        self, manifolds: Manifolds, tolerance: Array, resolution: float, oblique: bool
    ) -> None:
        self.manifolds, self.resolution, self.oblique = manifolds, resolution, oblique
        self.tolerance, d = tolerance, manifolds.dimension
        self._allowed = np.append(np.full(d, resolution), tolerance)  # in α, and then in x
        self._folded: set[Any] = set()  # sheets
        self._distances: dict[tuple[Node, Node], Array] = {}
        counts = itertools.product(range(MAPS.lattice), repeat=d + 1)
        self._lattice = np.array([c for c in counts if sum(c) == MAPS.lattice]) / MAPS.lattice
        # The weight, at each point, of how far node i's tangent overshoots node j.
        i, j = self._lattice[:, :, None], self._lattice[:, None, :]
        self._cubic = (i * j * (1 + i - j) / 2).reshape(len(i), -1)

    def measure(self, piece: Piece) -> None:
        """Fill in the piece's errors."""
        d, nodes, allowed = self.manifolds.dimension, piece.nodes, self._allowed
        if piece.folded:
            self._folded.add(nodes[0].sheet)
            errors = np.full(len(allowed), np.inf)
        else:
            errors = MAPS.safety * self._modelled(piece)
        if (errors <= allowed).all():
            errors = np.maximum(errors, MAPS.safety * self._in_the_middle(piece))
        elif self.oblique and nodes[0].sheet in self._folded:
            edges = {edge for cell in piece.simplices for edge in itertools.combinations(cell, 2)}
            distances = np.max([self._distance(nodes[i], nodes[j]) for i, j in edges], axis=0)
            across = 2 * d / (d + 1) * distances  # the most that a quadratic has within a simplex
            errors = min(errors, across, key=self._excess)
        piece.errors, piece.excess = errors[d:], self._excess(errors)

    def _excess(self, errors: Array) -> float:
        return float(np.fmax.reduce(errors / self._allowed))  # NaN where both are infinite

    def _modelled(self, piece: Piece) -> Array:
        nodes, d, head = piece.nodes, self.manifolds.dimension, self.manifolds.head
        size, cells = len(nodes[0].point), np.array(piece.simplices)
        values = np.array([np.concatenate([n.point, n.margins]) for n in nodes])[cells]
        slopes = np.array([np.concatenate([n.tangent, n.rates]).T for n in nodes])[cells]
        chords = values[:, None] - values[:, :, None]
        overshoots = (chords[..., :d] @ slopes - chords).reshape(len(cells), (d + 1) ** 2, -1)
        bulges = (self._cubic @ overshoots).reshape(-1, values.shape[2])
        linear = (self._lattice @ values).reshape(bulges.shape)
        errors = np.abs(bulges[:, :head]).max(axis=0)
        margins, noise = (linear + bulges)[:, size:], np.max([n.noise for n in nodes], axis=0)
        # A point strays if it is beyond a boundary, or short of one that it should be on.
        strays = np.where(linear[:, size:] <= noise, np.abs(margins), -margins)
        steepest = np.linalg.norm(slopes[..., size:], axis=2).max(axis=(0, 1))
        errors[:d] = ((strays - noise) / steepest.clip(MAPS.noise)).max(initial=0)
        for row in np.flatnonzero(margins.min(axis=0) < -noise).tolist():
            worst = margins[:, row].argmin()
            point = (linear + bulges)[worst, :size]
            try:
                node = self.manifolds.settle(point, nodes[0].active)
            except Infeasible:
                piece.overreach[row] = -MAPS.safety * bulges[:, size + row].min()
                continue
            if node:  # the solution's kink is in proportion to the violation
                shares = np.minimum(margins[:, row, None], 0) / margins[worst, row]
                misses = bulges[:, :head] + shares * (node.point - point)[:head]
                errors = np.maximum(errors, np.abs(misses).max(axis=0))
        return errors

    def _in_the_middle(self, piece: Piece) -> Array:
        """The error at the middle of one cell, by solving there."""
        nodes = [piece.nodes[i] for i in piece.simplices[0]]
        middle, head = np.mean([node.point for node in nodes], axis=0), self.manifolds.head
        node = self.manifolds.solve(middle, nodes[0].active)
        if node is None or node.index != nodes[0].index:
            return np.full(head, np.inf)
        if not node.holds:
            with contextlib.suppress(Infeasible):
                node = self.manifolds.settle(node.point, node.active) or node
        return np.abs(node.point - middle)[:head]

    def _distance(self, a: Node, b: Node) -> Array:
        """From the middle of an edge to the manifold, and to the boundary if it lies along one."""
        if (a, b) not in self._distances:
            manifolds, allowed = self.manifolds, self._allowed
            middle = np.mean([folds.normalised(manifolds, node.point) for node in (a, b)], axis=0)
            units = np.ones(len(middle))
            units[: len(allowed)] = np.minimum(allowed, 1)
            tight = np.flatnonzero((a.margins <= a.noise) & (b.margins <= b.noise))
            found = folds.project(
                manifolds, middle, a.active, units=units, tight=tight, within=allowed.min() / 3
            )
            gaps = np.inf + middle if found is None else np.abs(found - middle)
            self._distances[a, b] = gaps[: len(allowed)]
        return self._distances[a, b]
