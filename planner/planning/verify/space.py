"""The clearance of a body of balls along a motion: from solids, and from itself.

Boxes, and balls round all that a link or a ball covers on a span, find the pairs that could matter.
A span's sight is the clearance beyond which none does. It falls as nearer pairs turn up.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from planner.checks import Array
from planner.planning.verify.approaches import Approaches, from_origin
from planner.planning.verify.boxes import lengths
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Indices, Motion
from planner.planning.verify.placing import Placer
from planner.planning.verify.scenery import contact_of, part_names
from planner.planning.verify.solids import SolidLayer, groups_of
from planner.planning.verify.tracks import Closest, Tracks, expanded, tracks_of
from planner.robots.robot import Robot
from planner.world.solids import Solid

_FIRST_SIGHT = 0.01  # of the body's reach, beyond the margin: most plans come so near
_SURFACE = 1e-9  # what must be left between a point and a surface, for which no depth is too deep


class _Envelopes(NamedTuple):
    """Balls that hold all that a ball, or a link, covers. A column counts parts, then spans."""

    centres: Array
    radii: Array

    def overlap(self, one: Indices, those: "_Envelopes", other: Indices) -> Indices:
        apart = lengths(self.centres.take(one, axis=1) - those.centres.take(other, axis=1))
        return (apart <= self.radii[one] + those.radii[other]).nonzero()[0]


class _Block(NamedTuple):
    tracks: Tracks
    times: Array | None  # only if something moves
    balls: _Envelopes
    links: _Envelopes
    strides: Array  # each ball stays within its girth of the line from its centre ± this
    girths: Array


class SolidWorld:
    """Solids as one body sees them."""

    def __init__(self, obstacles: tuple[Solid, ...], robot: Robot, place: Placer) -> None:
        self._place, self.origin = place, place.start
        self._room = _FIRST_SIGHT * float(np.nan_to_num(robot.reach))
        self._radii = np.array([ball.radius for ball in place.parts])
        self._names = part_names(place.parts)
        runs = [(name, len(list(run))) for name, run in itertools.groupby(self._names)]
        self._counts = np.array([count for _, count in runs])
        self._firsts = self._counts.cumsum() - self._counts
        index = {name: i for i, (name, _) in enumerate(runs)}
        pairs = robot.tree.self_collisions if robot.tree else ()
        apart = [(index[a], index[b]) for a, b in pairs if a in index and b in index]
        self._apart = np.array(apart, dtype=np.intp).reshape(-1, 2)
        self._built: dict[tuple[Any, ...], SolidLayer] = {}
        self._take(obstacles)

    def with_obstacles(self, obstacles: tuple[Solid, ...]) -> Self:
        other = copy.copy(self)
        other._take(obstacles)
        return other

    @property
    def fixed(self) -> Self:
        other = copy.copy(self)
        other._layers = [(layer, owners) for layer, owners in self._layers if not layer.movers]
        return other

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        closest, own_floor = Closest(len(motion.time)), min(floor - margin, 0.0)
        inner = Closest(len(motion.time)) if len(self._apart) else closest
        for block in self._blocks(motion, closest):
            self._from_obstacles(block, closest, floor, floor, floor)
            self._from_itself(block, inner, own_floor)
        return closest.lower.min() >= floor and (inner is closest or inner.lower.min() >= own_floor)

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        """The clearance from obstacles. Where the body is in itself, that depth counts instead."""
        outer, inner = Closest(len(motion.time)), Closest(len(motion.time))
        near = max(margin, floor)
        for block in self._blocks(motion, outer):
            self._from_obstacles(block, outer, near + self._room, margin, floor)
            if (least := outer.found.min()) >= near + self._room:
                self._from_obstacles(block, outer, least, margin, floor)
            self._from_itself(block, inner, min(floor - margin, 0.0))
        is_inner = (inner.lower < 0) & (inner.lower + margin < outer.lower)

        def contact(arc: int) -> Contact:
            if not is_inner[arc]:
                return contact_of(outer, arc, motion, self._names)
            found = contact_of(inner, arc, motion, self._names)
            parts = *found.parts, self._names[found.obstacle]
            return found._replace(clearance=found.clearance + margin, parts=parts)

        lower = np.where(is_inner, inner.lower + margin, outer.lower)
        return SweptClearance(lower, float(outer.found.min()), contact)

    def _take(self, obstacles: tuple[Solid, ...]) -> None:
        """Layers are taken over wherever their members are the same."""
        origin, self.obstacles = np.append(self._place.origin, 0), obstacles
        known, self._built = self._built, {}
        self._layers: list[tuple[SolidLayer, Indices]] = []
        for kind, members in groups_of(obstacles):
            key = kind, *(obstacles[index] for index in members)
            layer = self._built[key] = known.get(key) or kind(key[1:], origin)
            self._layers.append((layer, np.array(members)))
        self._moves = any(layer.movers for layer, _ in self._layers)
        self._knots = np.unique([row[0] for each in obstacles for row in each.path])
        thinnest = min((layer.thinnest for layer, _ in self._layers), default=math.inf)
        self.shallowest = float(self._radii.min() + thinnest - 2 * _SURFACE)

    def _blocks(self, motion: Motion, closest: Closest) -> Iterator[_Block]:
        if not self._layers and not len(self._apart):
            return
        place, counts, firsts = self._place, self._counts, self._firsts
        for tracks in tracks_of(
            motion, place, place.rates, closest.lower, parts=len(self._radii), knots=self._knots
        ):
            centres, strides = np.ascontiguousarray(tracks.series[:2].swapaxes(1, 2))
            girths = lengths(tracks.stray.swapaxes(0, 1)) + self._radii[:, None]
            radii = lengths(strides) + girths
            links = balls = _Envelopes(centres.reshape(3, -1), radii.ravel())
            if len(counts) < len(radii):
                middles = np.add.reduceat(centres, firsts, axis=1) / counts[:, None]
                radii = radii + lengths(centres - middles.repeat(counts, axis=1))
                links = _Envelopes(
                    middles.reshape(3, -1), np.maximum.reduceat(radii, firsts).ravel()
                )
            times = tracks.times(motion) if self._moves else None
            yield _Block(tracks, times, balls, links, strides.reshape(3, -1), girths.ravel())

    def _from_obstacles(
        self, block: _Block, closest: Closest, furthest: float, margin: float, floor: float
    ) -> None:
        """Note what is within `furthest`, and is nearest of all or on its arc within the margin."""
        tracks, near = block.tracks, max(margin, floor)
        sight = np.full(len(tracks.arc), furthest)

        def lower_sight(span: Indices, seen: Array) -> None:
            seen = seen + _SURFACE * (1 + np.abs(seen))  # so that what was seen stays in sight
            np.minimum.at(sight, span, seen)
            np.minimum(sight, max(near, seen.min()), out=sight)

        for layer, owners in self._layers:
            shifts = layer.shifts(block.times) if layer.movers and block.times is not None else None
            for span, ball, piece, gaps, loose in self._candidates(block, layer, shifts, sight):
                if furthest > near and not layer.is_interior:
                    lower_sight(span, gaps + 2 * loose)
                close = (gaps <= sight[span]).nonzero()[0]
                if not len(close):
                    continue
                span, ball, piece = span[close], ball[close], piece[close]
                (series, error, accel), owner = tracks.of(ball, span), layer.owner[piece]
                if shifts is not None:
                    series[:2] -= shifts[:, :, span, owner]
                radii = self._radii[ball] + lengths(error)
                minima = Approaches(series, lengths(accel), radii, piece, sight[span]).closest(
                    layer.distance, margin, floor, is_interior=layer.is_interior
                )
                closest.note(tracks, span, minima, ball, owners[owner])
                lower_sight(span, minima.found)
        if self._layers:
            np.minimum.at(closest.lower, tracks.arc, sight)

    def _candidates(
        self, block: _Block, layer: SolidLayer, shifts: Array | None, sight: Array
    ) -> Iterator[tuple[Indices, Indices, Indices, Array, Array]]:
        """Batches of span, ball and piece, with a bound on the clearance and how loose that is."""
        balls, links, spans = block.balls, block.links, len(sight)

        def gaps(some: _Envelopes, column: Indices, span: Indices, piece: Indices) -> Any:
            centres, radii = some.centres.take(column, axis=1), some.radii[column]
            if shifts is not None:
                middle, stride = shifts[:, :, span, layer.owner[piece]]
                centres, radii = centres - middle, radii + lengths(stride)
            return layer.values(centres, piece) - radii, radii

        link_of, span_of = np.divmod(np.arange(len(links.radii)), spans)
        centres, radii = links.centres[..., None], links.radii[:, None]
        if shifts is not None:
            centres, radii = centres - shifts[0][:, span_of], radii + lengths(shifts[1])[span_of]
        for column, piece in layer.boxes.near(centres, radii, span_of, sight):
            span, ball = span_of[column], link_of[column]
            if links is not balls:
                close = (gaps(links, column, span, piece)[0] <= sight[span]).nonzero()[0]
                if not len(close):
                    continue
                which, ball = expanded(self._firsts[ball[close]], self._counts[ball[close]])
                span, piece = span[close[which]], piece[close[which]]
            least, covered = gaps(balls, ball * spans + span, span, piece)
            yield span, ball, piece, least, covered - self._radii[ball]

    def _from_itself(self, block: _Block, closest: Closest, floor: float) -> None:
        if not len(self._apart):
            return
        tracks, balls, links, spans = block.tracks, block.balls, block.links, len(block.tracks.arc)
        columns = (self._apart.T[..., None] * spans + np.arange(spans)).reshape(2, -1)
        pair, span = np.divmod(links.overlap(columns[0], links, columns[1]), spans)
        first, second = self._apart[pair].T
        which, one = expanded(self._firsts[first], self._counts[first])
        span, second = span[which], second[which]
        close = balls.overlap(one * spans + span, links, second * spans + span)
        span, one, second = span[close], one[close], second[close]
        which, other = expanded(self._firsts[second], self._counts[second])
        span, one = span[which], one[which]
        # Neighbours mostly move together, so the difference of their tracks has a small envelope.
        a, b = one * spans + span, other * spans + span
        centres, strides = (
            each.take(a, 1) - each.take(b, 1) for each in (balls.centres, block.strides)
        )
        close = (
            lengths(centres) - lengths(strides) <= block.girths[a] + block.girths[b]
        ).nonzero()[0]
        if not len(close):
            return
        span, one, other = span[close], one[close], other[close]
        these, those = tracks.of(one, span), tracks.of(other, span)
        radii = self._radii[one] + self._radii[other] + lengths(these[1] + those[1])
        pairs = Approaches(
            these[0] - those[0], lengths(these[2] + those[2]), radii, other, 0 * radii
        )
        closest.note(tracks, span, pairs.closest(from_origin, 0.0, floor), one, other)
