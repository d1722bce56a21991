"""How much of a move is free, by conservative advancement (Mirtich, 1996).

A line separates each convex part of the body from each piece near it. No vertex can reach that line
sooner than its present speed towards it and a bound on its acceleration allow. The body advances so
far, and the line is drawn anew. It can thus slide along a wall in one step, and yet cannot clip a
corner between samples.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.planning.guesses.hybrid_astar.motion import Model, Move, Pose
from planner.world.boxtree import Box
from planner.world.distance import Hull, Separation, dot, empty_hull, gap_along, separation, unit
from planner.world.pieces import Pieces

_CONTACT = 1 / 128  # of a move: an advance shorter than this has met the obstacle
_SAMPLES = 8  # of a move that may pass the bounds or the hitch limit


@dataclass(frozen=True)
class Body:
    outlines: list[list[complex]]  # convex; the tractor's, then the trailer's
    tractor_parts: int
    padding: float
    inradius: float  # no obstacle can come nearer than this to the reference point
    bounds: Box  # on the reference point


@dataclass
class BodyPart:
    shape: Hull
    towed: bool
    reach: float  # of its furthest vertex from the reference point
    placed: Hull  # at the pose that the checker stands at
    near: list[int]  # pieces
    separations: list[Separation]  # from each of them


class FreeShare(NamedTuple):
    free: float  # the share of the move
    clearance: float  # the least that was met, up to the comfortable one


@dataclass
class CollisionChecker:
    """It stands at one pose at a time. All moves from there share their first separating lines."""

    model: Model
    body: Body
    pieces: Pieces
    parts: list[BodyPart]
    moved: Hull
    pose: Pose
    clearance: float  # at `pose`, up to the comfortable one; negative if it is not allowed

    def stand(self, pose: Pose, back: float, ahead: float, arc: Move) -> None:
        """Prepare for moves from `pose` with lengths from `back` to `ahead`.

        Those that bend are no longer and turn no more than `arc`.
        """
        self.pose, self.clearance = pose, self.model.comfort if self._allowed(pose, 0) else -1.0
        course = cmath.rect(1, pose.heading)
        one, other = min(back, 0.0) * course, max(ahead, 0.0) * course
        for part in self.parts:
            _place(part.placed, part, pose)
            # No point strays further than this from where driving straight would take it.
            spin = self._spin(part, Move(max(-back, ahead), arc.turn))
            stray = abs(arc.length * arc.turn) / 2 + spin * part.reach
            box = part.placed.box().widened(self.body.padding + max(stray, self.model.comfort))
            swept = Box(
                box.left + min(one.real, other.real),
                box.bottom + min(one.imag, other.imag),
                box.right + max(one.real, other.real),
                box.top + max(one.imag, other.imag),
            )
            self.pieces.tree.find(swept, part.near)
            part.separations.clear()
            for piece in part.near:
                part.separations.append(apart := self._separation(part.placed, piece))
                self.clearance = min(self.clearance, apart.gap)

    def sweep(self, move: Move) -> FreeShare:
        if self.clearance < 0:
            return FreeShare(0.0, 0.0)
        free, clearance = self._within_limits(move), self.clearance
        for part in self.parts:
            speed = abs(move.length) + self._spin(part, move) * part.reach  # of any point, at most
            for index, piece in enumerate(part.near):
                share, hull, pose, apart = 0.0, part.placed, self.pose, part.separations[index]
                while apart.gap < speed * (free - share):
                    advance = self._safe_share(part, hull, pose, apart, move)
                    share += advance
                    if share >= free or advance < _CONTACT:
                        free = min(free, share)
                        break
                    hull, pose = self.moved, self.model.advance(self.pose, move.times(share))
                    _place(hull, part, pose)
                    apart = self._separation(hull, piece)
                    clearance = min(clearance, apart.gap)
        return FreeShare(free if free > _CONTACT else 0.0, max(clearance, 0.0))

    def _separation(self, hull: Hull, piece: int) -> Separation:
        """Less the padding. For a distant piece, a line across the way to it is good enough."""
        corners, vertices = self.pieces.corners[piece], hull.vertices
        normal = unit(corners[0] + corners[2] - vertices[0] - vertices[len(vertices) // 2])
        gap = gap_along(hull, self.pieces, piece, normal)
        if gap < self.body.padding + max(self.model.comfort, self.model.step / 8):
            gap, normal = separation(hull, self.pieces, piece)
        return Separation(gap - self.body.padding, normal)

    def _spin(self, part: BodyPart, move: Move) -> float:
        """A bound on how fast a part turns. Rates are per whole move."""
        return abs(move.length) / self.model.hitch_length if part.towed else abs(move.turn)

    def _safe_share(
        self, part: BodyPart, hull: Hull, pose: Pose, apart: Separation, move: Move
    ) -> float:
        """For how much of `move` the `hull` surely stays on its side of the separating line."""
        spin, most = move.turn, self._spin(part, move)
        acceleration = abs(move.length * move.turn) + most**2 * part.reach
        if part.towed:
            spin = move.length * math.sin(pose.hitch) / self.model.hitch_length
            acceleration += most * (abs(move.turn) + most) * part.reach
        velocity = cmath.rect(move.length, pose.heading)
        line = hull.support(apart.normal) + max(apart.gap, 0.0)
        urgency = 1e-9  # the inverse of the share
        for vertex in hull.vertices:
            gap = max(line - dot(vertex, apart.normal), 1e-12 * self.model.step)
            rate = dot(velocity + 1j * spin * (vertex - pose.point), apart.normal)
            urgency = max(urgency, (rate + math.sqrt(rate**2 + 2 * acceleration * gap)) / (2 * gap))
        return 1 / urgency

    def _within_limits(self, move: Move) -> float:
        # The hitch angle is monotonic along an arc, so its last value tells.
        swung = Pose(self.pose.point, 0.0, self.model.swing(self.pose.hitch, move))
        if not self._allowed(swung, abs(move.length)):
            for sample in range(_SAMPLES):
                pose = self.model.advance(self.pose, move.times((sample + 1) / _SAMPLES))
                if not self._allowed(pose, 0):
                    return sample / _SAMPLES
        return 1.0

    def _allowed(self, pose: Pose, margin: float) -> bool:
        box = self.body.bounds.widened(-margin)
        return (
            box.left <= pose.point.real <= box.right
            and box.bottom <= pose.point.imag <= box.top
            and abs(pose.hitch) <= self.model.max_hitch + 1e-6
        )


def new_checker(model: Model, body: Body, pieces: Pieces) -> CollisionChecker:
    parts: list[BodyPart] = []
    for index, outline in enumerate(body.outlines):
        part = BodyPart(empty_hull(), index >= body.tractor_parts, 0.0, empty_hull(), [], [])
        part.shape.enclose(outline)
        for vertex in outline:
            part.reach = max(part.reach, abs(vertex))
        parts.append(part)
    return CollisionChecker(model, body, pieces, parts, empty_hull(), Pose(0j, 0.0, 0.0), 0.0)


def _place(hull: Hull, part: BodyPart, pose: Pose) -> None:
    heading = pose.heading - pose.hitch if part.towed else pose.heading
    hull.place(part.shape, pose.point, cmath.rect(1, heading))
