"""All obstacles as one table of convex pieces, with a spatial index.

A piece is the hull of at most four vertices, its core, swollen by an ellipse. Its support in the
unit direction n is

    max_v n·v + radius·sqrt(nᵀMn).

One formula thus serves circles, ellipses, polygons and grids, and the cover is exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.native.routines import Flags, IntVector, Matrix, PointMatrix, Points, Vector
from planner.world.boxtree import BoxTree
from planner.world.cutting import convex_parts, rectangles
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon

Indices: TypeAlias = NDArray[np.intp]

_ROUND = (1.0, 0.0, 1.0)
_FRAME_SIDES = 4
_CURVED = (Circle, Ellipse)


@dataclass(frozen=True, eq=False)
class Pieces:
    """P convex pieces at time 0, in the order of the obstacles they come from."""

    corners: PointMatrix  # (P, 4), counter-clockwise, padded by repeating the last
    normals: PointMatrix  # (P, 4), outwards, of the side that leaves each corner in use
    counts: IntVector  # corners in use: 1, 3 or 4
    radius: Vector  # 0 for a polygon; the larger half-axis of an ellipse
    form: Matrix  # (P, 3) m11, m12, m22 of M, the identity except for an ellipse
    oval: Flags  # true for an ellipse that is not a circle
    velocity: Points
    moves: Flags  # at that velocity, or along its obstacle's path
    owner: IntVector  # index of the obstacle
    frame: Flags  # true for the four slabs that stand for a grid's outside
    tree: BoxTree  # of the static pieces, radii included

    @classmethod
    def of(cls, obstacles: Sequence[Obstacle], deadline: float = math.inf) -> Self:
        """Cut `obstacles` into pieces. Raises TimeoutError at `deadline`."""
        vertices, owner = _cut(obstacles, deadline)
        corners = vertices.view(complex)[..., 0]
        counts = 1 + (corners[:, 1:] != corners[:, :-1]).sum(axis=1)
        traits = _table([_swelling(o) + o.velocity for o in obstacles], 6)[owner]
        radius = traits[:, 0].copy()
        form = traits[:, 1:4].copy()
        velocity = traits[:, 4] + 1j * traits[:, 5]

        frame = np.zeros(len(owner), dtype=bool)
        for index in [i for i, o in enumerate(obstacles) if isinstance(o, Grid)]:
            frame[np.flatnonzero(owner == index)[-_FRAME_SIDES:]] = True

        moves = np.array([obstacle.moves for obstacle in obstacles], dtype=bool)[owner]
        static = np.flatnonzero(~moves)
        tree = BoxTree.of(_boxes(vertices, radius, form)[static], static)
        normals, oval = _normals(corners, counts), (form != _ROUND).any(axis=1)
        return cls(
            corners, normals, counts, radius, form, oval, velocity, moves, owner, frame, tree
        )

    @property
    def vertices(self) -> Array:
        """The corners as coordinates, (P, 4, 2)."""
        return self.corners.view(float).reshape(-1, 4, 2)

    def __len__(self) -> int:
        return len(self.owner)

    def outlines(self, index: Indices | list[int], arc_steps: int = 1) -> NDArray[Any]:
        """Shapely shapes inscribed in some pieces, with `arc_steps` chords in a quarter turn."""
        m11, m12, m22 = self.form[index].T[:, :, None]
        major = self.radius[index][:, None] * np.exp(0.5j * np.arctan2(2 * m12, m11 - m22))
        angle = np.arange(4 * arc_steps) * (np.pi / 2 / arc_steps)
        ratio = np.sqrt(np.maximum(m11 * m22 - m12**2, 0))
        rims = major * (np.cos(angle) + 1j * ratio * np.sin(angle))
        points = self.corners[index].repeat(arc_steps, axis=1) + rims
        return shapely.convex_hull(shapely.linestrings(np.stack([points.real, points.imag], -1)))


def _boxes(vertices: Array, radius: Array, form: Array) -> Array:
    half = radius[:, None] * np.sqrt(np.maximum(form[:, ::2], 0))
    corners = np.ascontiguousarray(vertices.swapaxes(0, 1))  # short inner axes reduce slowly
    return np.hstack([corners.min(axis=0) - half, corners.max(axis=0) + half])


def _normals(corners: PointMatrix, counts: IntVector) -> PointMatrix:
    following = np.where(
        np.arange(1, 5) < counts[:, None], corners[:, [1, 2, 3, 0]], corners[:, :1]
    )
    sides = following - corners
    return -1j * sides / np.where(sides == 0, 1, abs(sides))


def _swelling(obstacle: Obstacle) -> tuple[float, float, float, float]:
    """The radius and the form of each piece of `obstacle`."""
    if isinstance(obstacle, Circle):
        return obstacle.radius, *_ROUND
    if not isinstance(obstacle, Ellipse):
        return 0.0, *_ROUND
    radius = max(obstacle.axes)
    along, across = ((axis / radius) ** 2 for axis in obstacle.axes)
    cos, sin = math.cos(obstacle.angle), math.sin(obstacle.angle)
    skew = along - across
    return radius, across + skew * cos**2, skew * cos * sin, across + skew * sin**2


def _table(rows: Sequence[tuple[float, ...]], width: int) -> Array:
    """Quicker than `np.array`, which has to find the shape."""
    return np.fromiter(chain.from_iterable(rows), float, width * len(rows)).reshape(-1, width)


def _cut(obstacles: Sequence[Obstacle], deadline: float) -> tuple[Array, IntVector]:
    """The padded vertices of all pieces, and their owners. Like shapes are taken together."""
    centers = {i: o.center for i, o in enumerate(obstacles) if isinstance(o, _CURVED)}
    blocks = [_table(list(centers.values()), 2)[:, None].repeat(4, axis=1)]
    owners = list(centers)
    if len(centers) == len(obstacles):
        return blocks[0], np.arange(len(centers))
    polygons = {i: o.geometry for i, o in enumerate(obstacles) if isinstance(o, Polygon)}
    whole, block = _already_pieces(polygons)
    blocks.append(block)
    owners += whole
    for index in sorted(set(range(len(obstacles))).difference(owners)):
        if isinstance(obstacle := obstacles[index], Grid):
            blocks.append(_cut_grid(obstacle, deadline))
        else:
            parts = convex_parts(polygons[index], most=4, deadline=deadline)
            blocks.append(np.array([part[[0, 1, 2, -1]] for part in parts]).reshape(-1, 4, 2))
        owners += [index] * len(blocks[-1])
    owner = np.array(owners, dtype=np.intp)
    order = owner.argsort(kind="stable")
    return np.concatenate(blocks)[order], owner[order]


def _already_pieces(polygons: dict[int, shapely.Polygon]) -> tuple[list[int], Array]:
    """Pick out the convex quadrilaterals all at once, since a world may hold thousands of boxes."""
    geometries = np.fromiter(polygons.values(), object, len(polygons))
    four = shapely.get_num_coordinates(geometries) == 5
    rings = shapely.get_coordinates(geometries[four]).reshape(-1, 5, 2)
    sides = np.diff(rings.view(complex)[..., 0], axis=1)
    turns = np.sign((sides.conj() * sides[:, [1, 2, 3, 0]]).imag).sum(axis=1)
    quads = np.where(turns[:, None, None] > 0, rings[:, :4], rings[:, :0:-1])
    convex = abs(turns) == 4
    return np.array(list(polygons), dtype=np.intp)[four][convex].tolist(), quads[convex]


def _cut_grid(grid: Grid, deadline: float) -> Array:
    """Rectangles over the blocked cells, then a frame as thick as the map is large."""
    height, width = grid.blocked.shape
    thick = max(height, width)
    frame = [
        (-thick, -thick, 0, height + thick),
        (width, -thick, width + thick, height + thick),
        (-thick, -thick, width + thick, 0),
        (-thick, height, width + thick, height + thick),
    ]
    boxes = np.vstack([rectangles(grid.blocked, deadline), frame]) * grid.resolution
    x, y, yaw = grid.origin
    rotation = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    return boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]] @ rotation + [x, y]
