"""A convex piece of the body against many convex obstacles: circles, segments or ellipses.

The signed distance of two convex sets is their widest gap along any direction, and is minus the
penetration depth when they overlap. Any one direction therefore gives a lower bound. Held fixed
over a span, its gap is at least the smaller of the gaps at the ends, less the bulge. Holding it
fixed in the world is tight to second order for a corner of the body; holding it fixed in the
body is tight for a side. Both are tried, with the best direction of either end.
"""

from functools import cached_property

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.verify.body import ConvexPart, Frame
from planner.planning.verify.motion import Indices, Points, as_xy

_MOST_ENTRIES = 500_000  # in one temporary array


class ConvexSet:
    """Obstacles of one kind, each symmetric about its centre, behind a spatial index.

    The methods for subclasses work on (ends, pairs) arrays, with any further axes in front.
    """

    def __init__(self, centre: Points, extent: Array, velocity: Points, owner: Indices) -> None:
        self.centre, self.extent, self.velocity, self.owner = centre, extent, velocity, owner
        self.top_speed = float(np.abs(velocity).max())

    def width(self, which: Indices, direction: Points) -> Array:
        """How far each obstacle extends from its centre along a unit direction."""
        raise NotImplementedError

    def directions(self, which: Indices, corners: Points) -> Points:
        """Directions that may be the best, given the body's corners relative to the centre."""
        raise NotImplementedError

    def outlines(self) -> Array:
        """Geometries whose bounding boxes contain the obstacles at time 0."""
        return _diagonals(self.centre, self.centre, self.extent)

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.outlines())

    def measure(
        self, piece: ConvexPart, frame: Frame, margin: float, best: float
    ) -> tuple[Array, Array]:
        """A lower bound on the distance over each span, and upper bounds at its two ends.

        Obstacles further off than both `margin` and `best` are not looked at.
        """
        span, which, cap = self._pairs(piece, frame, margin, best)
        lower, ends = np.full(len(frame.accel), cap), np.full(frame.time.shape, np.inf)
        size = max(1, _MOST_ENTRIES // (len(piece.vertices) + 3) ** 2)
        for first in range(0, len(span), size):
            some = span[first : first + size]
            low, found = self._gaps(piece, frame.take(some), which[first : first + size])
            np.minimum.at(lower, some, low)
            np.minimum.at(ends[:, 0], some, found[0])
            np.minimum.at(ends[:, 1], some, found[1])
        return lower, ends

    def blame(self, piece: ConvexPart, frame: Frame, within: float) -> int:
        """The obstacle nearest to a single pose, known to be no further than `within`."""
        span, which, _ = self._pairs(piece, frame, 0.0, within + 1e-6)
        return int(self.owner[which[self._gaps(piece, frame.take(span), which)[1][0].argmin()]])

    def _pairs(
        self, piece: ConvexPart, frame: Frame, margin: float, best: float
    ) -> tuple[Indices, Indices, float]:
        """The spans and obstacles that may come within some distance, and that distance."""
        corners = (frame.origin.T + frame.turn.T * piece.vertices[:, None, None]).reshape(
            -1, len(frame.accel)
        )
        low = corners.real.min(axis=0) + 1j * corners.imag.min(axis=0)
        high = corners.real.max(axis=0) + 1j * corners.imag.max(axis=0)
        pad = piece.radius + frame.carry(piece.extent)[1]
        drift = self.top_speed * np.abs(frame.time).max(axis=1)
        if best == np.inf:  # any pair gives an upper bound, and those of the centres a good one
            centres = shapely.points(as_xy((low + high) / 2))
            span, which = self.tree.query_nearest(centres, all_matches=False)
            best = self._gaps(piece, frame.take(span), which)[1].min()
        # Rounding must not lose the obstacle that gave `best`.
        cap = max(best, margin) * (1 + 1e-9) + 1e-9 + 1e-14 * np.abs(low).max()
        span, which = self.tree.query(_diagonals(low, high, pad + drift + cap))
        # The index knows only boxes at time 0; bounding circles discard much of what it returns.
        time = frame.time[span]
        offset = (low + high)[span] / 2 - self.centre[which]
        reach = (np.abs(high - low) / 2 + pad + cap)[span] + self.extent[which]
        if self.top_speed:
            offset -= self.velocity[which] * time.mean(axis=1)
            reach += np.abs(self.velocity[which]) * (time[:, 1] - time[:, 0]) / 2
        keep = np.abs(offset) <= reach
        return span[keep], which[keep], cap

    def _gaps(self, piece: ConvexPart, frame: Frame, which: Indices) -> tuple[Array, Array]:
        """For each pair, a lower bound over the span, and the distance at both ends."""
        origin = frame.origin.T - self.centre[which] - self.velocity[which] * frame.time.T
        origin, turn = np.ascontiguousarray(origin), np.ascontiguousarray(frame.turn.T)
        corners = origin + turn * piece.vertices[:, None, None]

        def gap(direction: Points, at: Points) -> Array:
            nearest = (at * direction.conj()[..., None, :, :]).real.min(axis=-3)
            return nearest - self.width(which, direction) - piece.radius

        tried = np.concatenate(
            [turn * piece.inward[:, None, None], self.directions(which, corners)]
        )
        gaps = gap(tried, corners)
        found = gaps.max(axis=0)
        best = np.take_along_axis(tried, gaps.argmax(axis=0)[None], axis=0)[0]
        other_end = corners[:, ::-1]
        lower = np.minimum(found, gap(best, other_end)).max(axis=0) - frame.carry(piece.extent)[1]
        if frame.spin.any():
            # The bulge of an obstacle's point z seen from the body, (z - origin) / turn.
            speed = np.abs(origin[1] - origin[0]) + frame.accel / 2
            arm = np.abs(origin).max(axis=0) + frame.accel / 8 + self.extent[which]
            bulge = (frame.accel + 2 * frame.spin * speed + frame.whirl * arm) / 8
            carried = gap(best * turn[::-1] * turn.conj(), other_end)
            lower = np.maximum(lower, np.minimum(found, carried).max(axis=0) - bulge)
        return lower, found


class Circles(ConvexSet):
    """Circles, whose extent is their radius."""

    def width(self, which: Indices, direction: Points) -> Array:
        return self.extent[which]

    def directions(self, which: Indices, corners: Points) -> Points:
        return _shortest(corners)


class Segments(ConvexSet):
    """The edges of a region."""

    def __init__(self, start: Points, end: Points, velocity: complex) -> None:
        self.start, self.end, self.half = start, end, (end - start) / 2
        velocities, nobody = np.full(len(start), velocity), np.full(len(start), -1)
        super().__init__(start + self.half, np.abs(self.half), velocities, nobody)

    def outlines(self) -> Array:
        return shapely.linestrings(as_xy(np.stack([self.start, self.end], axis=1)))

    def width(self, which: Indices, direction: Points) -> Array:
        return np.abs((self.half[which] * direction.conj()).real)

    def directions(self, which: Indices, corners: Points) -> Points:
        half = self.half[which]
        across = np.broadcast_to(_unit(1j * half), corners[:1].shape)
        between = _shortest(np.concatenate([corners - half, corners + half]))
        return np.concatenate([across, -across, between])


class Ellipses(ConvexSet):
    """Ellipses, whose extent is their longer half-axis."""

    def __init__(
        self, centre: Points, axes: Array, angle: Array, velocity: Points, owner: Indices
    ) -> None:
        super().__init__(centre, axes.max(axis=1), velocity, owner)
        self.minor = axes.min(axis=1)
        self.major_axis = np.exp(1j * angle) * np.where(axes[:, 0] < axes[:, 1], 1j, 1)

    def width(self, which: Indices, direction: Points) -> Array:
        local = direction * self.major_axis[which].conj()
        return np.hypot(self.extent[which] * local.real, self.minor[which] * local.imag)

    def directions(self, which: Indices, corners: Points) -> Points:
        """The normal at the point of the ellipse that is nearest to each corner.

        It lies along (x / (u + a² - b²), y / u), where u > 0 makes (ax / (u + a² - b²), by / u)
        a unit vector. Newton's method on the reciprocal norm rises to that root monotonically.
        """
        a, b, axis = self.extent[which], self.minor[which], self.major_axis[which]
        local = corners * axis.conj()
        x, y = local.real, np.copysign(np.maximum(np.abs(local.imag), 1e-12 * b), local.imag)
        focal = a * a - b * b
        u = np.maximum(b * np.abs(y), a * np.abs(x) - focal)
        for _ in range(60):
            p, q = (a * x / (u + focal)) ** 2, (b * y / u) ** 2
            rise = (p + q) * (np.sqrt(p + q) - 1) / (p / (u + focal) + q / u)
            u = u + rise
            if (rise <= 1e-10 * u).all():
                break
        normal = _unit(x / (u + focal) + 1j * y / u)
        # For a corner that is inside, the way out may be across the major axis.
        return np.concatenate([normal, normal.conj()]) * axis


def _unit(vectors: Points) -> Points:
    vectors = vectors + 1e-200  # gives the zero vector a direction
    return vectors / np.abs(vectors)


def _shortest(vectors: Points) -> Points:
    return _unit(np.take_along_axis(vectors, np.abs(vectors).argmin(axis=0)[None], axis=0))


def _diagonals(low: Points, high: Points, pad: Array) -> Array:
    """The cheapest geometries with these bounding boxes, which are all that a query reads."""
    return shapely.linestrings(as_xy(np.stack([low - pad * (1 + 1j), high + pad * (1 + 1j)], 1)))
