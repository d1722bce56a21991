"""The arcs that a taut path can follow, and the tangents between them.

An inflated piece has an arc at each corner, of a circle or of an inflated ellipse. A bend is such
an arc with a sense of travel. A place on it is the angle turned since its beginning.
"""

import cmath
import math
from typing import NamedTuple

from planner.world.distance import cross, dot, ellipse_point
from planner.world.pieces import Pieces
from planner.world.roadmap.options import OPTIONS

_KEYS = 8  # of a piece: two senses at each of four corners, or on each third of a closed curve
_THIRD = math.tau / 3


class Bend(NamedTuple):
    center: complex
    radius: float  # of the circle, or by which the ellipse is inflated
    sense: int  # 1 if it turns left, -1 if right
    oval: int = -1  # the piece, if that is an ellipse
    first: complex = 0j  # the headings at its ends, under half a turn apart; 0 if it is closed
    last: complex = 0j

    @property
    def is_closed(self) -> bool:
        return self.first == 0

    def admits(self, heading: complex) -> bool:
        """Whether it has this heading somewhere, as a closed bend always does."""
        after = self.sense * cross(self.first, heading) >= -OPTIONS.angle_slack
        before = self.sense * cross(heading, self.last) >= -OPTIONS.angle_slack
        return after and before

    def third(self, ahead: complex, heading: complex) -> tuple[int, "Bend"]:
        """The third of a closed bend that goes on from `heading`, and what it adds to the key.

        One third is centred on the heading `ahead`, and most paths never need the other two.
        """
        turn = self.sense * cmath.phase(heading * ahead.conjugate()) + OPTIONS.angle_slack / 2
        third = math.floor(turn / _THIRD + 0.5) % 3
        first = ahead * cmath.rect(1, self.sense * (third - 0.5) * _THIRD)
        last = first * cmath.rect(1, self.sense * _THIRD)
        return 2 * third, Bend(self.center, self.radius, self.sense, self.oval, first, last)

    def angle(self, heading: complex) -> float:
        angle = self.sense * cmath.phase(heading * self.first.conjugate())
        return angle + math.tau if angle < -OPTIONS.angle_slack else angle

    def heading(self, angle: float) -> complex:
        return self.first * cmath.rect(1, self.sense * angle)

    def core(self, pieces: Pieces, heading: complex) -> complex:
        """The point of the core that is nearest to where the bend has this heading."""
        if self.oval < 0:
            return self.center
        return self.center + ellipse_point(pieces, self.oval, -1j * self.sense * heading)

    def point(self, pieces: Pieces, heading: complex) -> complex:
        return self.core(pieces, heading) - 1j * heading * (self.sense * self.radius)

    def extent(self, pieces: Pieces) -> float:
        """Its greatest distance from `center`."""
        return self.radius + (pieces.radius[self.oval] if self.oval >= 0 else 0.0)


def bend_key(piece: int, corner: int, sense: int) -> int:
    return _KEYS * piece + 2 * corner + (sense < 0)


def piece_of(key: int) -> int:
    return key // _KEYS


def bend_at(pieces: Pieces, key: int, reach: float) -> Bend:
    """The bend of this key, when the pieces are inflated by `reach`."""
    piece, corner, sense = piece_of(key), key % _KEYS // 2, 1 - 2 * (key & 1)
    center, count = pieces.corners[piece, corner], pieces.counts[piece]
    if pieces.oval[piece]:
        return Bend(center, reach, sense, piece)
    if count == 1:
        return Bend(center, reach + pieces.radius[piece], sense)
    before = 1j * pieces.normals[piece, (corner if corner else count) - 1]
    after = 1j * pieces.normals[piece, corner]
    if sense > 0:
        return Bend(center, reach, sense, -1, before, after)
    return Bend(center, reach, sense, -1, -after, -before)


def tangent(pieces: Pieces, source: Bend, target: Bend, guess: complex = 0j) -> complex:
    """The heading of the tangent from one bend, taken as closed, to another; 0 if there is none.

    For an ellipse, the tangent to the circle at its latest point of contact is a step of Newton's
    method, which may be given a heading to start from.
    """
    offset = target.sense * target.radius - source.sense * source.radius
    if source.oval < 0 and target.oval < 0:
        return _passing(target.center - source.center, offset)
    heading = guess
    for _ in range(OPTIONS.ellipse_steps):
        before = heading
        heading = _passing(target.core(pieces, before) - source.core(pieces, before), offset)
        if heading == 0 or abs(heading - before) < OPTIONS.angle_slack:
            return heading
    return 0j


def _passing(point: complex, offset: float) -> complex:
    """The direction that has `point` ahead, and `offset` to its left."""
    square = dot(point, point)
    if square <= offset * offset:
        return 0j
    return point * complex(math.sqrt(square - offset * offset), -offset) / square
