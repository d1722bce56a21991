"""The distance from a point to each convex piece of some solids, in closed form.

Each is a convex function of the point, and comes with its gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices
from planner.planning.verify.tracks import expanded
from planner.world import rotations
from planner.world.solids import ConvexHull, Cuboid, Cylinder, Mesh, Solid

_CLUSTER = 32  # fixed pieces that share a box, where there are many
_TINY = 1e-300


class SolidLayer(ABC):
    """Pieces of one kind. Either all of them move, or none. `owner` counts the obstacles."""

    def __init__(self, solids: Mapping[int, Solid], counts: Any, low: Array, high: Array) -> None:
        self.movers = [solid for solid in solids.values() if solid.moves]
        self._column = np.arange(len(solids)).repeat(counts)
        self.owner = np.array(list(solids))[self._column]
        self._middle, self._half = (low + high) / 2, (high - low) / 2
        self._order = np.arange(len(low))
        self._clusters = None
        if len(low) > 4 * _CLUSTER and not self.movers:
            self._order = order = _z_order(self._middle)
            firsts = np.arange(0, len(low), _CLUSTER)
            low = np.minimum.reduceat(low[order], firsts)
            high = np.maximum.reduceat(high[order], firsts)
            self._clusters = (low + high) / 2, (high - low) / 2

    @abstractmethod
    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        """From each row of `points` to its `piece`, and the gradient. It is negative inside."""

    def shifts(self, times: Array) -> Array:
        """Of the pieces at `times`, on a new axis before the last."""
        offsets = np.stack([solid.offsets(times) for solid in self.movers], axis=-2)
        return offsets[..., self._column, :]

    def near(self, centres: Array, radii: Array, shifts: Array | None) -> tuple[Indices, Indices]:
        """The pairs of a ball and a piece whose boxes meet, as the piece moves between `shifts`."""
        centres, radii = centres[:, None], radii[:, None, None]
        if shifts is not None:
            middle = self._middle + shifts.mean(axis=1)
            half = self._half + np.abs(shifts[:, 1] - shifts[:, 0]) / 2
            ball, piece = _meet(centres, radii, middle, half).nonzero()
        elif self._clusters is None:
            ball, piece = _meet(centres, radii, self._middle, self._half).nonzero()
        else:
            ball, cluster = _meet(centres, radii, *self._clusters).nonzero()
            firsts = cluster * _CLUSTER
            which, member = expanded(firsts, np.minimum(len(self._order) - firsts, _CLUSTER))
            ball, piece = ball[which], self._order[member]
            meets = _meet(centres[ball, 0], radii[ball, 0], self._middle[piece], self._half[piece])
            ball, piece = ball[meets], piece[meets]
        return ball, piece


class Primitives(SolidLayer):
    """Spheres, boxes and cylinders. A sphere is a box of no size, rounded by its radius."""

    def __init__(self, solids: Mapping[int, Any], origin: Array) -> None:
        rows = np.array([_primitive(solid) for solid in solids.values()])
        self._centres, self._sides, self._rounding = rows[:, :3] - origin, rows[:, 3:6], rows[:, 6]
        self._axes = np.transpose(rotations.matrix(rows[:, 7:].T), (2, 0, 1))
        self._is_cylinder = np.array([isinstance(solid, Cylinder) for solid in solids.values()])
        self.thinnest = float((self._sides.min(axis=1) + self._rounding).min())
        half = np.einsum("nij,nj->ni", np.abs(self._axes), self._sides) + self._rounding[:, None]
        super().__init__(solids, 1, self._centres - half, self._centres + half)

    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        axes, sides, is_cylinder = self._axes[piece], self._sides[piece], self._is_cylinder[piece]
        local = np.einsum("nij,ni->nj", axes, points - self._centres[piece])
        beyond, outwards = np.abs(local) - sides, np.sign(local)
        if len(round_ := is_cylinder.nonzero()[0]):  # both of its sides are the one round the axis
            radial = np.hypot(local[round_, 0], local[round_, 1])
            beyond[round_, 0], beyond[round_, 1] = radial - sides[round_, 0], -np.inf
            outwards[round_, :2] = local[round_, :2] / (radial[:, None] + _TINY)
        deepest, outside = beyond.max(axis=1), np.maximum(beyond, 0)
        apart = lengths(outside)
        shares = outside / (apart[:, None] + _TINY)
        if len(inside := (deepest <= 0).nonzero()[0]):
            shares[inside, beyond[inside].argmax(axis=1)] = 1
        shares[round_, 1] = shares[round_, 0]
        gradient = np.einsum("nij,nj->ni", axes, shares * outwards)
        return apart + np.minimum(deepest, 0) - self._rounding[piece], gradient


class Triangles(SolidLayer):
    """The surfaces of meshes and hulls."""

    def __init__(self, solids: Mapping[int, Any], origin: Array) -> None:
        self._corners = corners = np.concatenate([
            (solid.vertices - origin)[solid.faces] for solid in solids.values()
        ])  # fmt: skip
        self._edges = edges = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(edges[:, 0], edges[:, 1])
        # A sliver's normal is noise, so it gets none, and is measured by its edges alone.
        is_sliver = lengths(normals) <= 1e-9 * (edges**2).sum(axis=(1, 2))
        self._normals = normals / np.where(is_sliver, np.inf, lengths(normals))[:, None]
        self._inwards = np.cross(self._normals[:, None], edges)
        self._along = edges / (_dots(edges, edges)[..., None] + _TINY)
        counts = [len(solid.faces) for solid in solids.values()]
        super().__init__(solids, counts, corners.min(axis=1), corners.max(axis=1))

    def distance(self, points: Array, piece: Indices) -> tuple[Array, Array]:
        offsets, normals = points[:, None] - self._corners[piece], self._normals[piece]
        shares = np.minimum(np.maximum(_dots(offsets, self._along[piece]), 0), 1)
        aways = offsets - shares[..., None] * self._edges[piece]
        away = aways[np.arange(len(points)), _dots(aways, aways).argmin(axis=1)]
        is_over = (_dots(offsets, self._inwards[piece]) > 0).all(axis=1, keepdims=True)
        away = np.where(is_over, normals * _dots(offsets[:, 0], normals)[:, None], away)
        apart = lengths(away)
        return apart, away / (apart[:, None] + _TINY)


class Interior:
    """What lies within a hull, which its triangles do not show."""

    def __init__(self, owner: int, hull: ConvexHull, origin: Array) -> None:
        from scipy import spatial

        self.owner, self.hull = owner, hull
        self._centre = np.array(hull.center) - origin
        self._half = np.ptp(hull.vertices, axis=0) / 2
        self._planes = spatial.ConvexHull(hull.vertices - hull.center).equations

    def depths(self, points: Array, times: Array) -> Array:
        """Of `points`, whose first axis is that of `times`; 0 for those outside."""
        local = points - (self._centre + self.hull.offsets(times))[:, None]
        depths, boxed = np.zeros(local.shape[:2]), (np.abs(local) < self._half).all(axis=2)
        heights = local[boxed] @ self._planes[:, :3].T + self._planes[:, 3]
        depths[boxed] = np.maximum(-heights.max(axis=1), 0)
        return depths


def layers_of(solids: Mapping[int, Solid], origin: Array) -> list[SolidLayer]:
    faceted = {i: each for i, each in solids.items() if isinstance(each, ConvexHull | Mesh)}
    plain = {i: each for i, each in solids.items() if i not in faceted}
    kinds: list[tuple[Any, Any]] = [(Primitives, plain), (Triangles, faceted)]
    return [kind(members, origin) for kind, members in kinds if members]


def lengths(vectors: Array) -> Array:
    return np.sqrt(_dots(vectors, vectors))


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", first, second))


def _primitive(solid: Any) -> tuple[float, ...]:
    """Its centre, half sides, rounding and quaternion."""
    if isinstance(solid, Cuboid):
        return *solid.center, *(side / 2 for side in solid.size), 0, *solid.quaternion
    if isinstance(solid, Cylinder):
        return *solid.center, solid.radius, solid.radius, solid.height / 2, 0, *solid.quaternion
    return *solid.center, 0, 0, 0, solid.radius, *rotations.IDENTITY


def _meet(centres: Array, radii: Array, middles: Array, halves: Array) -> Any:
    meets = np.abs(centres[..., 0] - middles[..., 0]) <= halves[..., 0] + radii[..., 0]
    for axis in (1, 2):  # far quicker than a reduction over the short last axis
        meets &= (
            np.abs(centres[..., axis] - middles[..., axis]) <= halves[..., axis] + radii[..., 0]
        )
    return meets


def _z_order(points: Array) -> Indices:
    """An order in which neighbours mostly stay together (Morton's)."""
    span = np.ptp(points, axis=0).max() + _TINY
    cells = (1023 * (points - points.min(axis=0)) / span).astype(np.int64)
    codes = sum(((cells >> bit) & 1) @ (np.array([1, 2, 4]) << 3 * bit) for bit in range(10))
    return np.argsort(codes, kind="stable")
