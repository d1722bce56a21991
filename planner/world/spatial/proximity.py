"""Which balls of a moving body are near which pieces, or near each other, on each step.

A step's `Neighbours` are pairs here. The low bits of a pair's number count the pieces. The high
ones count the balls or, with the point at the origin as the piece, the ordered pairs of balls.
"""

import math
from dataclasses import dataclass

from planner.native.routines import IntMatrix, IntVector, Matrix, Vector, native
from planner.world.distance import Separation
from planner.world.proximity import Neighbours, Preferences
from planner.world.spatial import distance
from planner.world.spatial.distance import ZERO, Separation3, Sweep3, Vec3, vector_at
from planner.world.spatial.pieces import IS_EXACT, SolidPieces

BITS = 32
PIECE = (1 << BITS) - 1
PLANE = 3  # helper variables of a slot
_ROUGH = 0.1  # of the horizon: a wider gap only ranks its pair, so a lower bound will do


@dataclass(frozen=True, eq=False)
class BallBody:
    """Balls, in runs that each move together. One further ball for each run holds all of it."""

    radii: Vector  # of the body's own, and then of the further ones
    firsts: IntVector  # where each run begins, and then the number of the body's own
    apart: IntMatrix  # the pairs of runs that must not touch
    numbers: Matrix  # for each ball, what tells a slot to follow it


@dataclass(frozen=True, eq=False)
class BallMotion:
    """The centres of a body's balls. If `swept`, the middle of each step lies between its nodes."""

    body: BallBody
    centres: Matrix  # a row for each pose
    padding: float  # from pieces
    swept: bool = False
    inner: bool = False  # whether the body is measured against itself, and not against the pieces

    def sweep(self, step: int, ball: int) -> Sweep3:
        """What a step covers. Unless `swept`, that is only its last node."""
        if not self.swept:
            point = vector_at(self.centres[step + 1], 3 * ball)
            return Sweep3(point, point, point)
        first = vector_at(self.centres[2 * step], 3 * ball)
        middle = vector_at(self.centres[2 * step + 1], 3 * ball)
        last = vector_at(self.centres[2 * step + 2], 3 * ball)
        return Sweep3(first, middle * 2.0 - (first + last) * 0.5, last)


@dataclass(frozen=True, eq=False)
class Drift:
    """The pieces that move, and how far they are shifted at each node."""

    pieces: IntVector
    columns: IntVector  # for every piece, where its shift begins in a row, or -1
    shifts: Matrix

    def sweep(self, step: int, piece: int, swept: bool) -> Sweep3:
        if self.columns[piece] < 0:
            return Sweep3(ZERO, ZERO, ZERO)
        last = vector_at(self.shifts[step + 1], self.columns[piece])
        first = vector_at(self.shifts[step], self.columns[piece]) if swept else last
        return Sweep3(first, (first + last) * 0.5, last)


@dataclass(frozen=True, eq=False)
class Encounter:
    """A moving body among pieces."""

    motion: BallMotion
    pieces: SolidPieces
    drift: Drift

    @native
    def measure(self, near: Neighbours, horizon: float) -> float:
        """Measure the held pairs, and list the nearest others. Returns the least gap to one."""
        found: list[int] = []
        pairs: list[tuple[float, int]] = []
        least = math.inf
        for step, row in enumerate(near.pieces):
            near.forget(step)
            for column in range(near.count):
                if row[column] >= 0:
                    near.write(
                        step, column, row[column], self._measured(step, row[column], horizon)
                    )
            pairs.clear()
            if self.motion.inner:
                self._find_inner(step, horizon, pairs)
            else:
                self._find_outer(step, horizon, found, pairs)
            pairs.sort()
            for bound, pair in pairs:
                if bound >= near.gaps[step, len(row) - 1]:
                    break
                if (
                    near.column(step, pair) < 0
                    and (apart := self._measured(step, pair, horizon)).gap < horizon
                ):
                    near.insert(step, pair, apart)
                    least = min(least, apart.gap)
        return least

    @native
    def separating_planes(
        self, near: Neighbours, old: IntMatrix, unit: float, planes: Matrix, numbers: Matrix
    ) -> None:
        """Draw a plane midway within each held pair that is not in `old`.

        A slot's `numbers` end with three axes, of which the first is the normal; the pair's radius;
        what tells its balls; and room for a plane. A plane is two coordinates of its tilt from
        that normal, and its offset in `unit`s from the ball's centre as the step begins.
        """
        body, width = self.motion.body, numbers.shape[1] // near.count
        for step, row in enumerate(near.pieces):
            for column in range(near.count):
                if (pair := row[column]) < 0 or pair == old[step, column]:
                    continue
                sweep, radius = self._seen(step, pair)
                gap, normal = distance.separation(sweep, self.pieces.table[pair & PIECE])
                extent = (sweep.furthest(normal) - sweep.first) @ normal
                planes[step, PLANE * column], planes[step, PLANE * column + 1] = 0.0, 0.0
                planes[step, PLANE * column + 2] = (extent + (gap - radius) / 2) / unit

                balls, size = 1 + self.motion.inner, body.numbers.shape[1]
                at = (column + 1) * width - PLANE - balls * size - 10
                for axis in (normal, normal.across, normal.cross(normal.across)):
                    numbers[step, at], numbers[step, at + 1], numbers[step, at + 2] = axis
                    at += 3
                numbers[step, at], ball = radius, pair >> BITS
                for _ in range(balls):
                    for value in body.numbers[ball % len(body.numbers)]:
                        at += 1
                        numbers[step, at] = value
                    ball //= len(body.numbers)

    @native
    def first_blocked(self, ends: IntVector, blocked: IntVector) -> None:
        """For runs of single poses that stop before `ends`, the first that is not clear."""
        found: list[int] = []
        pose = 0
        for run, end in enumerate(ends):
            while pose < end and self._is_clear(self.motion.centres[pose], found):
                pose += 1
            blocked[run], pose = pose, end

    def _seen(self, step: int, pair: int) -> tuple[Sweep3, float]:
        """The track of a pair's ball as its piece sees it, and the room that it needs."""
        motion, ball = self.motion, pair >> BITS
        radii, count = motion.body.radii, len(motion.body.numbers)
        if motion.inner:
            one, other = ball % count, ball // count
            return motion.sweep(step, one) - motion.sweep(step, other), radii[one] + radii[other]
        shift = self.drift.sweep(step, pair & PIECE, motion.swept)
        return motion.sweep(step, ball) - shift, radii[ball] + motion.padding

    def _measured(self, step: int, pair: int, horizon: float) -> Separation:
        (sweep, radius), piece = self._seen(step, pair), self.pieces.table[pair & PIECE]
        gap, normal = distance.boxed_separation(sweep, piece)
        if gap - radius < _ROUGH * horizon or not piece[IS_EXACT]:
            gap, normal = distance.separation(sweep, piece)
        return Separation(gap - radius, _as_angles(normal))

    def _bound(self, step: int, ball: int, piece: int) -> float:
        sweep, radius = self._seen(step, ball << BITS | piece)
        return distance.boxed_separation(sweep, self.pieces.table[piece]).gap - radius

    def _find_outer(
        self, step: int, horizon: float, found: list[int], pairs: list[tuple[float, int]]
    ) -> None:
        """Add the pairs that could be within `horizon`, each after a lower bound on its gap."""
        body = self.motion.body
        for run in range(len(body.firsts) - 1):
            whole = len(body.numbers) + run
            sweep = self.motion.sweep(step, whole)
            reach = sweep.radius + body.radii[whole] + self.motion.padding + horizon
            self.pieces.tree.find_about(sweep.middle, reach, found)
            for piece in self.drift.pieces:
                found.append(piece)
            for piece in found:
                if self._bound(step, whole, piece) < horizon:
                    for ball in range(body.firsts[run], body.firsts[run + 1]):
                        if (bound := self._bound(step, ball, piece)) < horizon:
                            pairs.append((bound, ball << BITS | piece))

    def _find_inner(self, step: int, horizon: float, pairs: list[tuple[float, int]]) -> None:
        body = self.motion.body
        count, point = len(body.numbers), len(self.pieces.owner) - 1
        for runs in body.apart:
            if self._inner_bound(step, count + runs[0], count + runs[1]) < horizon:
                for one in range(body.firsts[runs[0]], body.firsts[runs[0] + 1]):
                    if self._inner_bound(step, one, count + runs[1]) < horizon:
                        for other in range(body.firsts[runs[1]], body.firsts[runs[1] + 1]):
                            if (bound := self._inner_bound(step, one, other)) < horizon:
                                pairs.append((bound, (other * count + one) << BITS | point))

    def _inner_bound(self, step: int, one: int, other: int) -> float:
        motion = self.motion
        sweep = motion.sweep(step, one) - motion.sweep(step, other)
        nearest = (
            sweep.furthest(sweep.middle * -1.0) @ sweep.middle / (sweep.middle.length + 1e-300)
        )
        return nearest - motion.body.radii[one] - motion.body.radii[other]

    def _is_clear(self, centres: Vector, found: list[int]) -> bool:
        """Of the fixed pieces and of itself. The outer links come first, as they hit most."""
        body, padding = self.motion.body, self.motion.padding
        count = len(body.numbers)
        for run in reversed(range(len(body.firsts) - 1)):
            centre = vector_at(centres, 3 * (count + run))
            radius = body.radii[count + run] + padding
            self.pieces.tree.find_about(centre, radius, found)
            for index in found:
                piece = self.pieces.table[index]
                if distance.boxed_distance(piece, centre) < radius:
                    for ball in range(body.firsts[run], body.firsts[run + 1]):
                        if _touches(
                            piece, vector_at(centres, 3 * ball), body.radii[ball] + padding
                        ):
                            return False
        shrinkage = min(padding, 0.0)
        for runs in body.apart:
            if _overlap(body, centres, count + runs[0], count + runs[1], shrinkage):
                for one in range(body.firsts[runs[0]], body.firsts[runs[0] + 1]):
                    if _overlap(body, centres, one, count + runs[1], shrinkage):
                        for other in range(body.firsts[runs[1]], body.firsts[runs[1] + 1]):
                            if _overlap(body, centres, one, other, shrinkage):
                                return False
        return True


@native
def choose(
    near: Neighbours, pieces: SolidPieces, forces: Matrix, bearing: float, prefer: Preferences
) -> bool:
    """As `Neighbours.choose`. A piece can be hidden behind another only from the same ball."""
    width, changed = near.pieces.shape[1], False
    scores, chosen = [0.0] * width, [False] * width
    for step, row in enumerate(near.pieces):
        near.score(step, forces, bearing, prefer, scores, chosen)
        hidden = 0  # a bit for each column
        for _ in range(near.count):
            if (best := near.best(scores, chosen, hidden, prefer.hidden)) < 0:
                break
            chosen[best], towards = True, _from_angles(near.normals[step, best]) * -1.0
            tangent = distance.support(pieces.table[row[best] & PIECE], towards)
            for column, pair in enumerate(row):
                if pair >> BITS == row[best] >> BITS and near.gaps[step, column] > 0:
                    extent = distance.support(pieces.table[pair & PIECE], towards)
                    hidden |= (extent <= tangent + 1e-9 * prefer.hidden) << column
        changed |= near.seat(step, chosen)
    return changed


def _touches(piece: Vector, centre: Vec3, radius: float) -> bool:
    if distance.boxed_distance(piece, centre) >= radius:
        return False
    if piece[IS_EXACT]:
        return True
    apart: Separation3 = distance.separation(Sweep3(centre, centre, centre), piece)
    return apart.gap < radius


def _overlap(body: BallBody, centres: Vector, one: int, other: int, padding: float) -> bool:
    offset = vector_at(centres, 3 * one) - vector_at(centres, 3 * other)
    reach = max(body.radii[one] + body.radii[other] + padding, 0.0)
    return offset @ offset < reach * reach


def _as_angles(normal: Vec3) -> complex:
    """Its azimuth and its height, which fit where `Neighbours` keep a planar normal."""
    return complex(math.atan2(normal.y, normal.x), normal.z)


def _from_angles(angles: complex) -> Vec3:
    radius = math.sqrt(max(1 - angles.imag**2, 0.0))
    return Vec3(radius * math.cos(angles.real), radius * math.sin(angles.real), angles.imag)
