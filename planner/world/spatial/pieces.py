"""All solids as one table of convex pieces, with a spatial index.

A piece is the hull of at most eight corners, swollen by a disc about an axis and by a ball. Its
support in the unit direction n is

    max_v n·v + disc·sqrt(1 - (n·axis)²) + radius.

That is exact for spheres, boxes and cylinders. A mesh is its triangles, and a hull of more corners
is the tetrahedra from its faces to its centre.
"""

import itertools
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags, IntVector, Matrix
from planner.world import rotations
from planner.world.boxtree import BoxTree
from planner.world.solids import ConvexHull, Cuboid, Cylinder, Mesh, Solid, Sphere

MOST_CORNERS = 8
# Where a piece's numbers begin. Its corners, padded by repeats, are measured from its pivot.
RADIUS, PIVOT, VELOCITY, DISC, AXIS, CORNERS = 0, 1, 4, 7, 8, 11
# Then comes a box round its corners and its disc: a centre, three axes and their half sides.
CENTER = CORNERS + 3 * MOST_CORNERS
AXES, HALF, COUNT, IS_EXACT, WIDTH = CENTER + 3, CENTER + 12, CENTER + 15, CENTER + 16, CENTER + 17

_SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_ENDS = np.array([[0, 0, -1.0], [0, 0, 1.0]]).repeat([1, MOST_CORNERS - 1], axis=0)
# Cutting a mesh is slow, and a controller is told of the same one again and again.
_FACETS: weakref.WeakKeyDictionary[Any, Array] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class SolidPieces:
    """At time 0, in the order of their solids. The last is a point at the origin, and no obstacle.

    The gap between two of the body's own balls is that of their offset from this point.
    """

    table: Matrix
    moves: Flags
    owner: IntVector  # index of the solid
    tree: BoxTree  # of the pieces that do not move

    @classmethod
    def of(cls, solids: Sequence[Solid], origin: Array) -> Self:
        faceted = [i for i, each in enumerate(solids) if isinstance(each, ConvexHull | Mesh)]
        plain = sorted(set(range(len(solids))).difference(faceted))
        blocks = [_facets(solids[i]) for i in faceted]
        owner = np.concatenate([np.repeat(faceted, list(map(len, blocks))), plain, [len(solids)]])
        order = owner.argsort(kind="stable")
        primitives = _primitives([*(solids[i] for i in plain), Sphere(origin, 0)])
        table, owner = np.vstack([*blocks, primitives])[order], owner[order].astype(np.int64)
        table[:, PIVOT:VELOCITY] -= origin
        table[:, CENTER:AXES] -= origin
        table[:, VELOCITY:DISC] = np.array([*(each.velocity for each in solids), [0] * 3])[owner]
        moves = np.array([*(each.moves for each in solids), False])[owner]
        fixed = np.flatnonzero(~moves[:-1])
        axes, half = table[fixed, AXES:HALF].reshape(-1, 3, 3), table[fixed, HALF:COUNT]
        extents = np.einsum("nij,ni->nj", np.abs(axes), half) + table[fixed, RADIUS, None]
        centres = table[fixed, CENTER:AXES]
        tree = BoxTree.of(np.hstack([centres - extents, centres + extents]), fixed)
        return cls(table, moves, owner, tree)

    def __len__(self) -> int:
        return len(self.owner) - 1


def _primitives(solids: Sequence[Any]) -> Array:
    table = np.zeros((len(solids), WIDTH))
    for row, solid in zip(table, solids, strict=True):
        row[CENTER:AXES], row[COUNT] = solid.center, 1
        if isinstance(solid, Cuboid):
            row[HALF:COUNT], row[COUNT] = solid.size, MOST_CORNERS
        elif isinstance(solid, Cylinder):
            row[HALF:COUNT] = 2 * solid.radius, 2 * solid.radius, solid.height
            row[DISC], row[COUNT] = solid.radius, 2
        else:
            row[RADIUS] = solid.radius
    table[:, HALF:COUNT] /= 2
    turns = [getattr(solid, "quaternion", rotations.IDENTITY) for solid in solids]
    axes = np.transpose(rotations.matrix(np.transpose(turns)), (2, 1, 0))
    corners = np.where(table[:, DISC, None, None] > 0, _ENDS, _SIGNS) * table[:, None, HALF:COUNT]
    table[:, PIVOT:VELOCITY], table[:, AXIS:CORNERS] = table[:, CENTER:AXES], axes[:, 2]
    table[:, CORNERS:CENTER] = (corners @ axes).reshape(len(table), -1)
    table[:, AXES:HALF], table[:, IS_EXACT] = axes.reshape(-1, 9), 1
    return table


def _facets(solid: Any) -> Array:
    if solid not in _FACETS:
        corners, centre = solid.vertices[solid.faces], solid.vertices.mean(axis=0)
        if isinstance(solid, Mesh):
            _FACETS[solid] = _polytopes(corners, corners.mean(axis=1))
        elif len(solid.vertices) <= MOST_CORNERS:
            _FACETS[solid] = _polytopes(solid.vertices[None], centre)
        else:
            apexes = np.broadcast_to(centre, (len(corners), 1, 3))
            _FACETS[solid] = _polytopes(np.concatenate([corners, apexes], axis=1), centre)
    return _FACETS[solid]


def _polytopes(corners: Array, pivots: Array) -> Array:
    """Each one's box lies along its principal axes, so that of a triangle is flat."""
    table, count = np.zeros((len(corners), WIDTH)), corners.shape[1]
    middles = corners.mean(axis=1)
    offsets = corners - middles[:, None]
    axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets)[1]
    along = offsets @ axes
    low, high = along.min(axis=1), along.max(axis=1)
    table[:, PIVOT:VELOCITY], table[:, COUNT] = pivots, count
    padded = corners[:, np.minimum(np.arange(MOST_CORNERS), count - 1)]
    table[:, CORNERS:CENTER] = (padded - table[:, None, PIVOT:VELOCITY]).reshape(len(table), -1)
    table[:, CENTER:AXES] = middles + np.einsum("nij,nj->ni", axes, (low + high) / 2)
    table[:, AXES:HALF], table[:, HALF:COUNT] = axes.swapaxes(1, 2).reshape(-1, 9), (high - low) / 2
    return table
