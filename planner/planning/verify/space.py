"""The clearance of a body of balls along a motion: from solids, and from itself.

Boxes and the balls round whole links find the pairs that could matter. For each, the distance is a
convex function along the chord of a span, so it lies above the tangents at the chord's ends. The
track is within its bulge of that chord, and `search.minimise` does the rest.
"""

import copy
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from planner.checks import Array
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Indices, Motion
from planner.planning.verify.placing import Placer
from planner.planning.verify.search import minimise
from planner.planning.verify.solids import Interior, Primitives, SolidLayer, layers_of, lengths
from planner.planning.verify.tracks import Tracks, expanded, tracks_of
from planner.robots.robot import Robot
from planner.world.solids import ConvexHull, Solid

_FIRST_SIGHT = 0.01  # of the body's reach and a step: most plans come so near to the margin
_SURFACE = 1e-9  # what must be left between a point and a surface, for which no depth is too deep

Distance = Callable[[Array, Indices], tuple[Array, Array]]


class _Envelopes(NamedTuple):
    """Balls that hold all that a ball, or a link, covers on each span."""

    centres: Array
    radii: Array


class _Pairs(NamedTuple):
    """The tracks of balls' centres, each as one piece sees it. `radii` include their errors."""

    position: Array  # (pairs, 3, coefficients)
    accel: Array
    radii: Array
    piece: Indices

    def spans(self, pair: Indices, ends: Array) -> tuple[Array, Array, Indices]:
        """The points at both `ends` of each `pair`, the bulge between them, and the pair."""
        powers = ends[:, :, None] ** np.arange(self.position.shape[2])
        bulge = self.accel[pair] * (ends[:, 1] - ends[:, 0]) ** 2 / 8
        return powers @ self.position[pair].swapaxes(1, 2), bulge, pair


class _Nearest:
    """For each span a lower bound, and the closest approach that has been seen."""

    def __init__(self, spans: int, sight: float) -> None:
        self.lower, self.found = np.full(spans, sight), np.full(spans, np.inf)
        self.at = np.zeros(spans)
        self.between = np.zeros((spans, 2), dtype=np.intp)  # a ball, and an obstacle or a ball

    def note(self, span: Indices, lower: Array, found: Array, at: Any, *between: Any) -> None:
        np.minimum.at(self.lower, span, lower)
        np.minimum.at(self.found, span, found)
        best = found == self.found[span]
        self.at[span[best]] = np.broadcast_to(at, best.shape)[best]
        self.between[span[best]] = np.column_stack(np.broadcast_arrays(*between))[best]


class Space:
    """Solids as one body sees them. It serves the verifier as a planar `World` does."""

    def __init__(self, obstacles: tuple[Solid, ...], robot: Robot, place: Placer) -> None:
        self._place, self._reach, self.origin = place, robot.reach, place.origin
        self._straight = 0 if robot.joints else 3
        self._radii = np.array([ball.radius for ball in robot.body])
        self._names = [ball.link for ball in robot.body]
        links = [name or str(index) for index, name in enumerate(self._names)]
        self._counts = np.array([len(list(run)) for _, run in itertools.groupby(links)])
        self._firsts = self._counts.cumsum() - self._counts
        index = {links[first]: i for i, first in enumerate(self._firsts)}
        pairs = robot.tree.self_collisions if robot.tree else ()
        self._apart = np.array(
            [(index[a], index[b]) for a, b in pairs if a in index and b in index], dtype=np.intp
        ).reshape(-1, 2)
        self._still: dict[int, Solid] = {}
        self._still_layers: list[SolidLayer] = []
        self._take(obstacles)

    def with_obstacles(self, obstacles: tuple[Solid, ...]) -> Self:
        other = copy.copy(self)
        other._take(obstacles)
        return other

    @property
    def fixed(self) -> Self:
        """This space without what moves."""
        other = copy.copy(self)
        other._layers = self._still_layers
        other._interiors = [each for each in self._interiors if not each.hull.moves]
        return other

    def plainly_clear(self, *_: Any) -> bool:
        return not self.obstacles and not len(self._apart)

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        """Whether `motion` keeps `floor`. No figures are worked out."""
        tracks = tracks_of(motion, self._place, self._straight, self._knots)
        balls, links = self._envelopes(tracks)
        outer = self._from_obstacles(tracks, balls, links, floor, floor, floor, exact=False)
        inner = self._from_itself(tracks, balls, links, floor - margin)
        return bool(outer.lower.min() >= floor and inner.lower.min() >= floor - margin)

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        """The clearance from obstacles. Where the body is in itself, that depth counts instead.

        Pieces are looked for ever further off, until the nearest has been seen.
        """
        tracks = tracks_of(motion, self._place, self._straight, self._knots)
        balls, links = self._envelopes(tracks)
        room = _FIRST_SIGHT * (self._reach + min(balls.radii.max(), 1e30)) or 1.0
        while True:
            outer = self._from_obstacles(tracks, balls, links, margin + room, margin, floor)
            least = float(outer.found.min())
            if least <= margin + room or not self._layers or room == math.inf:
                break
            room = least - margin + 1e-9 * least if least < math.inf else 4 * room
        inner = self._from_itself(tracks, balls, links, floor - margin)
        lower = outer.lower if self._layers else outer.lower + np.inf
        is_inner = (inner.lower < 0) & (inner.lower + margin < lower)
        lower = np.where(is_inner, inner.lower + margin, lower)

        def contact(arc: int) -> Contact:
            span = tracks.worst_of(arc, lower)
            nearest = inner if is_inner[span] else outer
            (ball, other), (begin, end) = nearest.between[span].tolist(), tracks.times[span]
            names = [self._names[ball], *([self._names[other]] if nearest is inner else [])]
            clearance = nearest.found[span] + margin * (nearest is inner)
            time = begin + nearest.at[span] * (end - begin)
            return Contact(clearance, other, time, 0j, tuple(filter(None, names)))

        return SweptClearance(tracks.per_arc(lower), least, contact)

    def _take(self, obstacles: tuple[Solid, ...]) -> None:
        origin, self.obstacles = np.append(self.origin, 0), obstacles
        still = {i: each for i, each in enumerate(obstacles) if not each.moves}
        if still != self._still:
            self._still, self._still_layers = still, layers_of(still, origin)
        moving = {i: each for i, each in enumerate(obstacles) if each.moves}
        self._layers = self._still_layers + layers_of(moving, origin)
        self._interiors = [
            Interior(i, each, origin)
            for i, each in enumerate(obstacles)
            if isinstance(each, ConvexHull)
        ]
        self._knots = np.unique([row[0] for each in moving.values() for row in each.path])
        depths = [
            layer.thinnest if isinstance(layer, Primitives) else 0.0 for layer in self._layers
        ]
        # A depth that the body is sure to reach in passing through the thinnest obstacle.
        self.shallowest = self._radii.min() + min(depths, default=math.inf) - 2 * _SURFACE

    def _envelopes(self, tracks: Tracks) -> tuple[_Envelopes, _Envelopes]:
        chords = tracks.powers @ (np.arange(tracks.powers.shape[3]) > 0)
        centres = tracks.powers[..., 0] + chords / 2
        radii = lengths(chords) / 2 + lengths(tracks.accel / 8 + tracks.error) + self._radii
        balls = _Envelopes(centres, radii)
        if len(self._counts) == len(self._radii):
            return balls, balls
        middles = np.add.reduceat(centres, self._firsts, axis=1) / self._counts[:, None]
        extents = lengths(centres - middles.repeat(self._counts, axis=1)) + radii
        return balls, _Envelopes(middles, np.maximum.reduceat(extents, self._firsts, axis=1))

    def _from_obstacles(
        self,
        tracks: Tracks,
        balls: _Envelopes,
        links: _Envelopes,
        sight: float,
        margin: float,
        floor: float,
        *,
        exact: bool = True,
    ) -> _Nearest:
        """Pieces further off than `sight` are left out."""
        nearest = _Nearest(len(tracks.arc), sight)
        for layer in self._layers:
            shifts = layer.shifts(tracks.times) if layer.movers else None
            which, piece = layer.near(
                links.centres.reshape(-1, 3),
                links.radii.ravel() + max(sight, 0),
                None if shifts is None else shifts.repeat(len(self._counts), axis=0),
            )
            span, link = np.divmod(which, len(self._counts))
            if links is not balls:
                close = _gaps(layer, links, span, link, piece, shifts) <= sight
                span, link, piece = span[close], link[close], piece[close]
            which, ball = expanded(self._firsts[link], self._counts[link])
            span, piece = span[which], piece[which]
            close = _gaps(layer, balls, span, ball, piece, shifts) <= sight
            span, ball, piece = span[close], ball[close], piece[close]
            position = tracks.powers[span, ball]
            if shifts is not None:
                first, last = shifts[span, :, piece].swapaxes(0, 1)
                position[..., 0] -= first
                position[..., 1] -= last - first
            radii = self._radii[ball] + lengths(tracks.error[span, ball])
            pairs = _Pairs(position, lengths(tracks.accel[span, ball]), radii, piece)
            found = _closest(pairs, layer.distance, margin, floor, math.inf if exact else floor)
            nearest.note(span, *found, ball, layer.owner[piece])
        for interior in self._interiors:
            depths = interior.depths(tracks.powers[..., 0], tracks.times[:, 0])
            span, ball = depths.nonzero()
            gaps = -depths[span, ball] - self._radii[ball]
            nearest.note(span, gaps, gaps, 0.0, ball, interior.owner)
        return nearest

    def _from_itself(
        self, tracks: Tracks, balls: _Envelopes, links: _Envelopes, floor: float
    ) -> _Nearest:
        nearest = _Nearest(len(tracks.arc), 0.0)
        if not len(self._apart):
            return nearest
        span, pair = _overlap(links, slice(None), *self._apart.T).nonzero()
        which, one = expanded(
            self._firsts[self._apart[pair, 0]], self._counts[self._apart[pair, 0]]
        )
        span, link = span[which], self._apart[pair[which], 1]
        close = _overlap(balls, span, one, link, links)
        span, one, link = span[close], one[close], link[close]
        which, other = expanded(self._firsts[link], self._counts[link])
        close = _overlap(balls, span[which], one[which], other)
        span, one, other = span[which][close], one[which][close], other[close]
        accel, error = (
            lengths(bound[span, one] + bound[span, other]) for bound in (tracks.accel, tracks.error)
        )
        position = tracks.powers[span, one] - tracks.powers[span, other]
        pairs = _Pairs(position, accel, self._radii[one] + self._radii[other] + error, other)
        nearest.note(span, *_closest(pairs, _from_origin, 0.0, floor, 0.0), one, other)
        return nearest


def _closest(
    pairs: _Pairs, distance: Distance, margin: float, floor: float, enough: float
) -> tuple[Array, Array, Array]:
    """The `Minima` of each pair's clearance. Values above `enough` are of no interest."""

    def measure(spans: Any, best: float) -> tuple[Array, Array]:
        points, bulge, pair = spans
        values, gradients = distance(points.reshape(-1, 3), pairs.piece[pair].repeat(2))
        values = values.reshape(-1, 2) - pairs.radii[pair, None]
        slopes = gradients.reshape(-1, 2, 3) @ (points[:, 1] - points[:, 0])[..., None]
        falling, rising = np.minimum(slopes[:, 0, 0], 0), np.maximum(slopes[:, 1, 0], 0)
        with np.errstate(invalid="ignore"):
            crossing = (values[:, 0] - values[:, 1] + rising) / (rising - falling + 1e-200)
            lower = values[:, 0] + falling * np.minimum(np.maximum(crossing, 0), 1)
        return np.fmin(lower, values.min(axis=1)) - bulge, np.minimum(values, enough)

    if not len(pairs.piece):
        return pairs.radii, pairs.radii, pairs.radii
    return minimise(pairs, measure, margin, floor)


def _gaps(
    layer: SolidLayer,
    envelopes: _Envelopes,
    span: Indices,
    part: Indices,
    piece: Indices,
    shifts: Array | None,
) -> Array:
    """Lower bounds on the clearance of some envelopes from their pieces."""
    centres, radii = envelopes.centres[span, part], envelopes.radii[span, part]
    if shifts is not None:
        first, last = shifts[span, :, piece].swapaxes(0, 1)
        centres, radii = centres - (first + last) / 2, radii + lengths(last - first) / 2
    return layer.distance(centres, piece)[0] - radii


def _overlap(
    these: _Envelopes, span: Any, one: Indices, other: Indices, those: _Envelopes | None = None
) -> Any:
    those = those or these
    apart = lengths(these.centres[span, one] - those.centres[span, other])
    return apart <= these.radii[span, one] + those.radii[span, other]


def _from_origin(points: Array, _: Indices) -> tuple[Array, Array]:
    apart = lengths(points)
    return apart, points / (apart[:, None] + 1e-300)
