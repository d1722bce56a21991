"""The distance from a point to each convex piece of some solids, in closed form.

Each is a convex function of the point, which changes no faster than the point moves.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.planning.verify.boxes import OUTERMOST, NestedBoxes, lengths
from planner.planning.verify.motion import Indices
from planner.world import rotations
from planner.world.solids import ConvexHull, Cuboid, Cylinder, Mesh, Solid

TINY = 1e-150  # a length whose square is still a number
_LARGE = 1000  # triangles, of a solid that is worth keeping when others change
_SLIVER = 1e-12  # a triangle's width over its length, below which it is only its edges
_MOST_HEIGHTS = 1_000_000  # of points over planes, held at once


class SolidLayer(ABC):
    """Pieces of one kind. Either all of them move, or none. `owner` counts the given solids."""

    thinnest = 0.0  # a depth that a point is sure to reach in passing through any piece
    is_interior = False  # whether its values are distances only where they are negative

    def __init__(self, solids: Sequence[Solid], counts: Any, low: Array, high: Array) -> None:
        self.movers = [solid for solid in solids if solid.moves]
        self.owner = np.arange(len(solids)).repeat(counts)
        self.boxes = NestedBoxes(low, high)

    @abstractmethod
    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        """From each column of `points` to its `piece`, and the gradient. It is negative inside."""

    def values(self, points: Array, piece: Indices) -> Array:
        """The distance alone."""
        return self.distance(points, piece)[0]

    def shifts(self, times: Array) -> Array:
        """Of the solids between two `times` of each span: the first two terms of their series.

        The axes are the degree, x to z, the span and the solid.
        """
        first, last = np.transpose([solid.offsets(times) for solid in self.movers], (2, 3, 1, 0))
        return np.array([first + last, last - first]) / 2


class Primitives(SolidLayer):
    """Spheres, boxes and cylinders. A sphere is a box of no size, rounded by its radius."""

    def __init__(self, solids: Sequence[Any], origin: Array) -> None:
        rows = np.transpose([_primitive(solid) for solid in solids])
        centres, sides, rounding = rows[:3] - origin[:, None], rows[3:6], rows[6]
        axes = np.array(rotations.matrix(rows[7:]))
        self.thinnest = float((sides.min(axis=0) + rounding).min())
        half = np.einsum("ijn,jn->in", np.abs(axes), sides) + rounding
        super().__init__(solids, 1, centres - half, centres + half)
        is_round = np.array([isinstance(solid, Cylinder) for solid in solids])
        sides[1, is_round] = np.inf  # a cylinder's first side is the one round its axis
        self._has_cylinders = is_round.any()
        self._table = np.vstack([axes.reshape(9, -1), centres, sides, rounding])

    def values(self, points: Array, piece: Indices) -> Array:
        table, _, beyond = self._sides(points, piece)
        return lengths(np.maximum(beyond, 0)) + np.minimum(beyond.max(axis=0), 0) - table[15]

    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        table, local, beyond = self._sides(points, piece)
        shares = np.maximum(beyond, 0)
        apart = lengths(shares)
        shares /= apart + TINY
        if len(inside := (apart == 0).nonzero()[0]):
            side = beyond[:, inside].argmax(axis=0)
            shares[side, inside], apart[inside] = 1, beyond[side, inside]
        outwards = shares * np.sign(local)
        if self._has_cylinders:
            radial = local[:2] * (shares[0] / (lengths(local[:2]) + TINY))
            np.copyto(outwards[:2], radial, where=table[13] == np.inf)
        return apart - table[15], np.einsum("ijn,jn->in", table[:9].reshape(3, 3, -1), outwards)

    def _sides(self, points: Array, piece: Indices) -> tuple[Array, Array, Array]:
        """The pieces' numbers, the points in their frames, and how far beyond each side."""
        table = self._table.take(piece, axis=1)
        local = np.einsum("ijn,in->jn", table[:9].reshape(3, 3, -1), points - table[9:12])
        sizes = np.abs(local)
        if self._has_cylinders:
            np.copyto(sizes[0], lengths(local[:2]), where=table[13] == np.inf)
        return table, local, sizes - table[12:15]


class Triangles(SolidLayer):
    """The surfaces of meshes and hulls. The axes of their arrays are x to z, corner and piece."""

    def __init__(self, solids: Sequence[Any], origin: Array) -> None:
        self._corners = corners = np.concatenate(
            [(solid.vertices - origin).T[:, solid.faces.T] for solid in solids], axis=2
        )
        edges = corners[:, [1, 2, 0]] - corners
        sizes = lengths(edges)
        longest = edges[:, sizes.argmax(axis=0), np.arange(sizes.shape[1])]
        squared, normals = sizes.max(axis=0) ** 2, _cross(edges[:, 0], edges[:, 1])
        # Rounding tips a thin triangle's normal, which is harmless only about its longest edge.
        normals -= longest * (_dots(normals, longest) / (squared + TINY))
        areas = lengths(normals)
        self._normals = normals / np.where(areas <= _SLIVER * squared, np.inf, areas)
        counts = [len(solid.faces) for solid in solids]
        super().__init__(solids, counts, corners.min(axis=1), corners.max(axis=1))

    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        corners, normals = self._corners.take(piece, axis=2), self._normals.take(piece, axis=1)
        offsets, edges = points[:, None] - corners, corners[:, [1, 2, 0]] - corners
        shares = _dots(offsets, edges) / (_dots(edges, edges) + TINY)
        aways = offsets - np.minimum(np.maximum(shares, 0), 1) * edges
        away = aways[:, _dots(aways, aways).argmin(axis=0), np.arange(len(piece))]
        is_over = _dots(_cross(edges, offsets), normals[:, None]).min(axis=0) > 0
        away = np.where(is_over, normals * _dots(offsets[:, 0], normals), away)
        apart = lengths(away)
        return apart, away / (apart + TINY)


class Interiors(SolidLayer):
    """What lies within hulls, which their triangles do not show: the height over the faces."""

    is_interior = True

    def __init__(self, hulls: Sequence[Any], origin: Array) -> None:
        from scipy import spatial

        self._centres = np.transpose([hull.center for hull in hulls]) - origin[:, None]
        self._planes = [spatial.ConvexHull(hull.vertices - hull.center).equations for hull in hulls]
        half = np.transpose([np.ptp(hull.vertices, axis=0) for hull in hulls]) / 2
        super().__init__(hulls, 1, self._centres - half, self._centres + half)

    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        points, faces = points - self._centres[:, piece], np.empty((len(piece), 4))
        for hull in np.unique(piece):
            planes, own = self._planes[hull], np.flatnonzero(piece == hull)
            for some in np.array_split(own, 1 + len(own) * len(planes) // _MOST_HEIGHTS):
                heights = points[:, some].T @ planes[:, :3].T + planes[:, 3]
                faces[some] = planes[heights.argmax(axis=1)]
        return _dots(faces.T[:3], points) + faces[:, 3], faces.T[:3]


def groups_of(solids: Sequence[Any]) -> Iterator[tuple[type, list[int]]]:
    """The kinds of layer that `solids` need, each with the indices of its members."""
    shared: dict[tuple[type, bool], list[int]] = defaultdict(list)
    for index, solid in enumerate(solids):
        if not isinstance(solid, ConvexHull | Mesh):
            shared[Primitives, solid.moves].append(index)
            continue
        if isinstance(solid, ConvexHull):
            shared[Interiors, solid.moves].append(index)
        if solid.moves or len(solid.faces) > _LARGE:
            yield Triangles, [index]
        else:
            shared[Triangles, False].append(index)
    for (kind, moves), members in shared.items():
        size = OUTERMOST if moves else len(members)  # what moves apart can share no box
        yield from ((kind, members[at : at + size]) for at in range(0, len(members), size))


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("i...,i...->...", first, second))


def _cross(first: Array, second: Array) -> Array:
    (x, y, z), (a, b, c) = first, second
    return np.array([y * c - z * b, z * a - x * c, x * b - y * a])


def _primitive(solid: Any) -> tuple[float, ...]:
    """Its centre, half sides, rounding and quaternion."""
    if isinstance(solid, Cuboid):
        return *solid.center, *(side / 2 for side in solid.size), 0, *solid.quaternion
    if isinstance(solid, Cylinder):
        return *solid.center, solid.radius, solid.radius, solid.height / 2, 0, *solid.quaternion
    return *solid.center, 0, 0, 0, solid.radius, *rotations.IDENTITY
