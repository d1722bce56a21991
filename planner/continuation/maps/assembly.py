"""Join the pieces of a cover into one simplicial complex, in the user's units."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from planner.checks import Array
from planner.continuation.maps.cover import Cover
from planner.continuation.maps.grid import Tile
from planner.continuation.maps.manifold import Manifolds, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.pieces import Piece
from planner.continuation.maps.result import Region, volumes
from planner.continuation.status import PointKind


def harvest(cover: Cover, finished: bool) -> tuple[list[Piece], list[Tile]]:
    """The pieces to keep, and the tiles with gaps.

    If refinement was cut short, coarse pieces are kept, and their errors stated.
    """
    pieces: list[Piece] = []
    gaps = cover.unfinished
    for tile, stack in cover.stacks.items():
        wanted = cover.wanted(stack)
        kept = [p for p in wanted if (p.excess <= 1 if finished else p.excess < np.inf)]
        if len(kept) < len(wanted) or cover.is_broken(stack) or cover.is_open(stack):
            gaps.add(tile)
        if cover.minima_only:  # a law must not answer for an infeasible state
            kept = list(filter(None, (cover.cutter.trim(tile, piece) for piece in kept)))
        pieces += kept
    return pieces, sorted(gaps)


def join(
    manifolds: Manifolds, pieces: list[Piece], constraints: Sequence[str], resolution: float
) -> dict[str, Any]:
    """The fields of a `SolutionMap` that describe its nodes, cells and regions."""
    d, head = manifolds.dimension, manifolds.head
    numbers: dict[Node, int] = {}
    sheets: dict[Any, list[list[int]]] = {}
    for piece in pieces:
        own = [numbers.setdefault(node, len(numbers)) for node in piece.nodes]
        renumbered = ([own[i] for i in simplex] for simplex in piece.simplices)
        sheets.setdefault(piece.nodes[0].sheet, []).extend(renumbered)
    nodes = list(numbers)
    points = np.reshape([node.point for node in nodes], (-1, head + len(manifolds.weights)))
    twins = KDTree(points[:, :head]).query_pairs(MAPS.coincident, np.inf, output_type="ndarray")
    _, first, merged = np.unique(
        _components(twins, len(nodes)), return_index=True, return_inverse=True
    )
    points = points[first]
    parts = []
    for simplices in sheets.values():
        cells = merged[np.array(simplices)]
        cells = cells[(np.diff(np.sort(cells), axis=1) > 0).all(axis=1)]
        islands = _islands(cells, volumes(points[cells, :d]), resolution**d)
        parts += [(nodes[simplices[0][0]], island) for island in islands]
    shares = [float(volumes(points[cells, :d]).sum()) for _, cells in parts]
    regions, ordered, count = [], [np.zeros((0, d + 1), dtype=np.intp)], 0
    for i in np.argsort(shares)[::-1]:
        node, cells = parts[i]
        active = tuple(itertools.compress(constraints, node.active & ~manifolds.equal))
        run, count = range(count, count + len(cells)), count + len(cells)
        regions.append(
            Region(active=active, kind=_kind(manifolds, node), cells=run, share=shares[i])
        )
        ordered.append(cells)
    unscaled = manifolds.origin + manifolds.scales * points[:, :head]
    weighted = points[:, head:] * manifolds.weights
    errors = np.reshape([piece.errors for piece in pieces], (-1, head - d))
    return {
        "parameters": unscaled[:, :d],
        "x": unscaled[:, d:],
        "cost": np.array([nodes[i].cost for i in first]),
        "multipliers": np.where(weighted[:, :-1], weighted[:, :-1] / np.abs(weighted[:, -1:]), 0.0),
        "singular": np.array([nodes[i].singular for i in first], dtype=bool),
        "cells": np.concatenate(ordered),
        "regions": tuple(regions),
        "errors": errors.max(axis=0, initial=MAPS.coincident) * manifolds.scales[d:],
    }


def _islands(cells: Any, sizes: Array, least: float) -> list[Any]:
    """The connected parts of some cells. Crumbs, as at the tip of a region, join the largest."""
    if not len(cells):
        return []
    edges = np.column_stack([np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()])
    labels = _components(edges, cells.max() + 1)[cells[:, 0]]
    totals = np.bincount(labels, sizes)
    labels[totals[labels] < least] = totals.argmax()
    return [cells[labels == label] for label in np.unique(labels)]


def _components(edges: Any, count: int) -> Any:
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _kind(manifolds: Manifolds, node: Node) -> PointKind:
    if not node.index:
        return PointKind.MINIMUM
    # An active inequality has a positive multiplier, so the cost rises as it is left.
    free = manifolds.system.size - manifolds.equal.sum()
    return PointKind.MAXIMUM if node.index == free else PointKind.SADDLE
