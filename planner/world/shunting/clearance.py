"""Distances between a moving body and the static obstacles, for many moves at once.

Body and obstacles are convex polygons plus a radius, with points as complex numbers. An interval
of a move is proved free when one edge separates the two polygons at both its ends by more than
the arc's bulge, or when the clearances at its ends add up to more than any point travels. Other
intervals are subdivided (Schwarzer, Saha and Latombe's adaptive checking). So a body may slide
along a wall in long steps, and yet cannot clip a corner between samples.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.pieces import Indices, Pieces, convex_parts
from planner.world.shapes import Polygon
from planner.world.shunting.vehicle import Vehicle

Points: TypeAlias = NDArray[np.complex128]

_SPLITS = (1, 4, 4, 4)  # intervals in each pass; contact is located to 1/64 of a move
_PAIRS = 1500  # measured at a time, so that the temporaries stay in the cache
_ELLIPSE_SIDES = 48
_GRAZE = 1e-3  # overlap that counts as touching, in body widths: an end may lie on its margin


class Convex(NamedTuple):
    """Counter-clockwise polygons, with the vertices along the first axis."""

    vertices: Points
    unturn: Points  # turns each edge onto the real axis
    lengths: Array

    @classmethod
    def of(cls, vertices: Points) -> "Convex":
        edges = np.roll(vertices, -1, axis=0) - vertices
        lengths = np.hypot(edges.real, edges.imag)
        # Any line through a lone point supports it; a repeated vertex borrows the closing edge.
        edges = np.where(lengths > 0, edges, np.where(lengths[-1] > 0, edges[-1], 1))
        return cls(vertices, edges.conj() / abs(edges), lengths)

    def view(self, select: Callable[[Any], Any]) -> "Convex":
        return Convex(*map(select, self))

    def against(self, points: Points) -> tuple[Array, Array]:
        """How far outside each edge all `points` are, and their least distance to the edges."""
        local = (points[:, None] - self.vertices) * self.unturn
        across = local.imag
        along = np.maximum(np.maximum(-local.real, local.real - self.lengths), 0)
        return -across.max(axis=0), np.sqrt((along * along + across * across).min(axis=(0, 1)))


class Scenery:
    """The static pieces, each ellipse replaced by a polygon drawn round it."""

    def __init__(self, pieces: Pieces) -> None:
        self._oval = (pieces.form != (1, 0, 1)).any(axis=1) & ~pieces.moves
        self._pieces = pieces
        self._ovals = Pieces.of(
            [_polygon_round(pieces, i) for i in np.flatnonzero(self._oval).tolist()]
        )
        corners = np.concatenate([pieces.vertices, self._ovals.vertices]) @ np.array([1, 1j])
        self._cores = Convex.of(corners.T.copy())
        self.radius = np.concatenate([pieces.radius, self._ovals.radius])
        self.centers = corners.mean(axis=1)

    def cores(self, piece: Indices) -> Convex:
        return self._cores.view(lambda field: field.take(piece, axis=1))

    def around(self, points: Points, reach: Array | float) -> tuple[Indices, Indices]:
        """Pairs (column, piece) that the box round a column of `points` may have within `reach`."""
        x, y = points.real, points.imag
        boxes = np.column_stack(
            [x.min(0) - reach, y.min(0) - reach, x.max(0) + reach, y.max(0) + reach]
        )
        which, piece = self._pieces.in_boxes(boxes)
        if not len(self._ovals):
            return which, piece
        kept = ~self._oval[piece]
        more, part = self._ovals.in_boxes(boxes)
        return np.r_[which[kept], more], np.r_[piece[kept], part + len(self._pieces)]

    def distance(self, points: Points, cap: float) -> Array:
        """The distance from each point to the obstacles, between 0 and `cap`."""
        which, piece = self.around(points[None], cap)
        outside, distance = self.cores(piece).against(points[None, which])
        gap = np.where(outside.max(axis=0) > 0, distance, 0) - self.radius[piece]
        result = np.full(len(points), cap)
        np.minimum.at(result, which, np.maximum(gap, 0))
        return result


class Sweeper:
    """Tests a vehicle's moves against the obstacles, the bounds and the hitch limit."""

    def __init__(self, pieces: Pieces, vehicle: Vehicle, bounds: Array) -> None:
        self.scenery, self.vehicle, self.bounds = Scenery(pieces), vehicle, bounds
        self._parts = [(part, False) for o in vehicle.outlines for part in _convex(o)]
        if vehicle.trailer:
            self._parts += [(part, True) for part in _convex(vehicle.trailer.outline)]
        shapes = [shapely.Polygon(o) if len(o) > 1 else shapely.Point(o) for o in vehicle.outlines]
        body, origin = shapely.union_all(shapes), shapely.Point(0, 0)
        xmin, ymin, xmax, ymax = body.bounds
        self.width, self.length = sorted(
            side + 2 * vehicle.padding for side in (xmax - xmin, ymax - ymin)
        )
        self.padding = vehicle.padding - _GRAZE * self.width
        depth = body.boundary.distance(origin) if body.area and body.contains(origin) else 0.0
        # No obstacle can come nearer than this to the reference point.
        self.inradius = max(depth - body.distance(origin) + self.padding, 0.0)
        self.reach = max(float(abs(part.vertices).max()) for part, _ in self._parts)

    def travel(
        self, poses: Array, moves: Array, comfort: float, *, whole: bool = False
    ) -> tuple[Array, Array]:
        """The fraction of each short move that is free, and its clearance up to `comfort`.

        With `whole` the caller asks only whether the fraction is 1, which is cheaper.
        """
        free = self._within_limits(poses, moves)
        clearance = np.full(len(poses), comfort)
        for part, towed in self._parts:
            self._sweep(part, towed, poses, moves, free, clearance, comfort, whole)
        return free, np.maximum(clearance, 0)

    def _within_limits(self, poses: Array, moves: Array) -> Array:
        trailer, samples = self.vehicle.trailer, 8
        if trailer is None and np.isinf(self.bounds).all():
            return np.ones(len(poses))
        along = self.vehicle.advance(poses, np.linspace(0, 1, samples + 1)[:, None, None] * moves)
        slack = _GRAZE * self.width + 1e-6 * abs(moves[:, :1])
        xy = along[..., :2]
        good = ((xy >= self.bounds[0] - slack) & (xy <= self.bounds[1] + slack)).all(axis=-1)
        if trailer:
            good &= abs(along[..., 3]) <= trailer.max_hitch_angle + 1e-6
        return np.where(good.all(axis=0), 1.0, np.maximum(good.argmin(axis=0) - 1, 0) / samples)

    def _sweep(
        self,
        part: Convex,
        towed: bool,
        poses: Array,
        moves: Array,
        free: Array,
        clearance: Array,
        comfort: float,
        whole: bool,
    ) -> None:
        """Lower `free` and `clearance` to what this part of the body allows."""
        length, turn = abs(moves).T
        if towed and self.vehicle.trailer:
            turn = np.maximum(turn, length / self.vehicle.trailer.hitch_length)
        stroke = length + turn * abs(part.vertices).max()  # bounds how far any point travels
        bulge = stroke * turn / 8
        ends = np.stack([poses, self.vehicle.advance(poses, moves)])
        origin, rotation = _frames(ends, towed)
        corners = (origin + rotation * part.vertices[:, None, None]).reshape(-1, len(poses))
        move, piece = self.scenery.around(corners, self.padding + comfort + bulge)
        begin, span = np.zeros(len(move)), 1.0
        for splits in _SPLITS:
            if not len(move):
                return
            span /= splits
            at = begin + span * np.arange(splits + 1)[:, None]
            along = self.vehicle.advance(poses[move], at[..., None] * moves[move])
            gap, apart = self._measure(part, *_frames(along, towed), piece)
            proved = np.maximum(
                apart - bulge[move] * span**2, (gap[1:] + gap[:-1] - stroke[move] * span) / 2
            )
            np.minimum.at(clearance, move, gap.min(axis=0))
            np.minimum.at(free, move, np.where(gap <= 0, 0 if whole else at, 1).min(axis=0))
            doubtful = proved <= (comfort if splits == 1 else 0)
            interval, pair = np.nonzero(doubtful & (at[:-1] < free[move]))
            move, piece, begin = move[pair], piece[pair], at[interval, pair]
        np.minimum.at(free, move, begin)

    def _measure(
        self, part: Convex, origin: Points, rotation: Points, piece: Indices
    ) -> tuple[Array, Array]:
        """The gap at each sample (row), and the best one edge keeps over two successive samples."""
        body = part.view(lambda field: field[:, None, None])
        gaps, aparts = [], []
        for first in range(0, len(piece), _PAIRS):
            some = slice(first, first + _PAIRS)
            core = self.scenery.cores(piece[some]).view(lambda field: field[:, None])
            at, turned = origin[:, some], rotation[:, some]
            theirs, one = core.against(at + turned * body.vertices)
            ours, other = body.against((core.vertices - at) * turned.conj())
            outside = np.concatenate([theirs, ours])
            widest = outside.max(axis=0)
            lone = (core.lengths[0] == 0) & (len(part.vertices) == 1)
            gaps.append(np.where((widest > 0) | lone, np.minimum(one, other), widest))
            aparts.append(np.minimum(outside[:, 1:], outside[:, :-1]).max(axis=0))
        thickness = self.padding + self.scenery.radius[piece]
        return np.hstack(gaps) - thickness, np.hstack(aparts) - thickness


def _frames(poses: Array, towed: bool) -> tuple[Points, Points]:
    heading = poses[..., 2] - poses[..., 3] if towed else poses[..., 2]
    return poses[..., 0] + 1j * poses[..., 1], np.exp(1j * heading)


def _convex(outline: Array) -> list[Convex]:
    parts = [outline] if len(outline) == 1 else convex_parts(shapely.Polygon(outline), most=12)
    return [Convex.of(part @ np.array([1, 1j])) for part in parts]


def _polygon_round(pieces: Pieces, index: int) -> Polygon:
    scales, axes = np.linalg.eigh(pieces.form[index][[[0, 1], [1, 2]]])
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_SIDES, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) / np.cos(np.pi / _ELLIPSE_SIDES)
    half_axes = pieces.radius[index] * np.sqrt(np.maximum(scales, 1e-12))
    return Polygon(pieces.vertices[index, 0] + (circle * half_axes) @ axes.T)
