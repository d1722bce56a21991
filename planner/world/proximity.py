"""Which pieces are near each step of a moving part, and which of them matter most."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from planner.native.routines import (
    IntMatrix,
    IntVector,
    Matrix,
    PointMatrix,
    Points,
    Vector,
    native,
)
from planner.native.routines.containers import int_map
from planner.world import distance
from planner.world.boxtree import Box
from planner.world.distance import Hull, Separation, dot, empty_hull, separation, support
from planner.world.pieces import Pieces


@dataclass(frozen=True, eq=False)
class PartMotion:
    """A convex part at each node: the points within `radius` of `outline`, turned and moved."""

    outline: Points
    radius: float
    origins: Points
    turns: Points
    swept: bool  # whether a step covers the hull of its two nodes, or only its last

    def cover(
        self, step: int, first: complex, last: complex, points: list[complex], hull: Hull
    ) -> None:
        """Make `hull` what a step covers, as a piece sees it that is so shifted at its nodes."""
        points.clear()
        for node in range(step + (not self.swept), step + 2):
            origin = self.origins[node] - (first if node == step else last)
            for vertex in self.outline:
                points.append(origin + self.turns[node] * vertex)
        hull.enclose(points)


@dataclass(frozen=True, eq=False)
class Traffic:
    """The pieces that move, and how far they are shifted at each of some times."""

    pieces: IntVector
    columns: IntVector  # for every piece, its column of `shifts`, or -1
    shifts: PointMatrix

    def shift(self, node: int, piece: int) -> complex:
        return self.shifts[node, self.columns[piece]] if self.columns[piece] >= 0 else 0j


@dataclass(frozen=True, eq=False)
class Wanted:
    """Which pieces each step is to avoid: those whose rank is below its level."""

    ranks: Vector
    levels: Vector

    def on(self, step: int, piece: int) -> bool:
        return self.ranks[piece] < self.levels[step]


class Preferences(NamedTuple):
    """Lengths that decide which pieces a step holds."""

    horizon: float  # beyond which a piece is not looked at
    hidden: float  # the penalty on a piece that lies behind another
    loyalty: float  # how much nearer a piece must be to take another's place


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each step, the `count` pieces that it holds, then the nearest others. -1 is none."""

    count: int
    pieces: IntMatrix
    gaps: Matrix  # between the piece and the part's motion; negative if they meet
    normals: PointMatrix  # towards the piece

    @classmethod
    def none(cls, steps: int, count: int, others: int) -> Self:
        shape = steps, count + others
        return cls(count, np.full(shape, -1), np.full(shape, np.inf), np.zeros(shape, complex))

    @property
    def held(self) -> IntMatrix:
        return self.pieces[:, : self.count]

    @native
    def measure(
        self, pieces: Pieces, traffic: Traffic, wanted: Wanted, motion: PartMotion, horizon: float
    ) -> float:
        """Measure the held pieces, and list the nearest of the other `wanted` ones.

        Returns the least gap to one of those others.
        """
        still, moved, least = empty_hull(), empty_hull(), math.inf
        points: list[complex] = []
        near: list[int] = []
        for step, row in enumerate(self.pieces):
            motion.cover(step, 0j, 0j, points, still)
            pieces.tree.find(still.box().widened(motion.radius + horizon), near)
            for piece in traffic.pieces:
                near.append(piece)
            self.forget(step)
            for piece in row:
                if piece >= 0:
                    near.append(piece)
            for piece in near:
                column = self.column(step, piece)
                if not wanted.on(step, piece) or (
                    column >= 0 and self.gaps[step, column] < math.inf
                ):
                    continue
                if moves := pieces.moves[piece]:
                    first, last = traffic.shift(step, piece), traffic.shift(step + 1, piece)
                    motion.cover(step, first, last, points, moved)
                gap, normal = separation(moved if moves else still, pieces, piece)
                found = Separation(gap - motion.radius, normal)
                if column >= 0:
                    self.write(step, column, piece, found)
                elif found.gap < horizon:
                    self.insert(step, piece, found)
                    least = min(least, found.gap)
        return least

    @native
    def choose(self, pieces: Pieces, forces: Matrix, bearing: float, prefer: Preferences) -> bool:
        """Hold the most pressing pieces on each step. Did any place change hands?

        The nearest come first, but one behind the tangent of a piece already chosen counts as
        further off, so that a wall of many pieces leaves room for the wall opposite. A piece whose
        force is above `bearing` is kept, since it would be run into as soon as it was dropped.
        """
        width, changed = self.pieces.shape[1], False
        scores, chosen = [0.0] * width, [False] * width
        for step in range(len(self.pieces)):
            self.score(step, forces, bearing, prefer, scores, chosen)
            self._pick(pieces, step, scores, chosen, prefer.hidden)
            changed |= self.seat(step, chosen)
        return changed

    @native
    def separating_lines(
        self,
        pieces: Pieces,
        traffic: Traffic,
        motion: PartMotion,
        old: IntMatrix,
        unit: float,
        lines: Matrix,
    ) -> None:
        """Draw a line midway between the part and each held piece that is not in `old`.

        A line is its normal's angle, and its offset in `unit`s from the part's origin as the step
        begins.
        """
        hull = empty_hull()
        points: list[complex] = []
        for step, row in enumerate(self.pieces):
            for column in range(self.count):
                if (piece := row[column]) >= 0 and piece != old[step, column]:
                    first, last = traffic.shift(step, piece), traffic.shift(step + 1, piece)
                    motion.cover(step, first, last, points, hull)
                    node = step + (not motion.swept)
                    gap, normal = separation(hull, pieces, piece)
                    origin = motion.origins[node] - traffic.shift(node, piece)
                    far_side = hull.support(normal) - dot(normal, origin)
                    lines[step, 2 * column] = cmath.phase(normal)
                    lines[step, 2 * column + 1] = (far_side + (gap - motion.radius) / 2) / unit

    def forget(self, step: int) -> None:
        """Drop a step's gaps, and the pieces that it does not hold."""
        for column in range(self.pieces.shape[1]):
            self.gaps[step, column] = math.inf
            if column >= self.count:
                self.pieces[step, column] = -1

    def score(
        self,
        step: int,
        forces: Matrix,
        bearing: float,
        prefer: Preferences,
        scores: list[float],
        chosen: list[bool],
    ) -> None:
        """Begin a step's choice. The lower a score, the more pressing the piece."""
        for column, gap in enumerate(self.gaps[step]):
            bonus = 2 * prefer.hidden * (gap < 0)
            if column < self.count:
                bears = forces[step, column] > bearing and gap < prefer.loyalty
                bonus = prefer.loyalty * (gap > 0) + prefer.hidden * bears
            scores[column] = gap - bonus if gap - bonus < prefer.horizon else math.inf
            chosen[column] = False

    def best(self, scores: list[float], chosen: list[bool], hidden: int, penalty: float) -> int:
        """The column to choose next, or -1. `hidden` has a bit for each."""
        best, lowest = -1, math.inf
        for column, score in enumerate(scores):
            score += penalty * (hidden >> column & 1)
            if not chosen[column] and score < lowest:
                best, lowest = column, score
        return best

    def seat(self, step: int, chosen: list[bool]) -> bool:
        """Give the places of those that were not `chosen` to those that were. Did any change?"""
        newcomer, changed = self.count, False
        for column in range(self.count):
            if not chosen[column]:
                while newcomer < len(chosen) and not chosen[newcomer]:
                    newcomer += 1
                piece = self.pieces[step, newcomer] if newcomer < len(chosen) else -1
                changed |= piece != self.pieces[step, column]
                self.pieces[step, column], newcomer = piece, newcomer + 1
        return changed

    def column(self, step: int, piece: int) -> int:
        """Where a step holds `piece`, or -1."""
        for column in range(self.count):
            if self.pieces[step, column] == piece:
                return column
        return -1

    def write(self, step: int, column: int, piece: int, found: Separation) -> None:
        self.pieces[step, column] = piece
        self.gaps[step, column], self.normals[step, column] = found

    def insert(self, step: int, piece: int, found: Separation) -> None:
        """Keep the others in order of their gaps."""
        column = self.pieces.shape[1] - 1
        if not found.gap < self.gaps[step, column]:
            return
        while column > self.count and found.gap < self.gaps[step, column - 1]:
            earlier = Separation(self.gaps[step, column - 1], self.normals[step, column - 1])
            self.write(step, column, self.pieces[step, column - 1], earlier)
            column -= 1
        self.write(step, column, piece, found)

    def _pick(
        self, pieces: Pieces, step: int, scores: list[float], chosen: list[bool], penalty: float
    ) -> None:
        hidden = 0
        for _ in range(self.count):
            if (best := self.best(scores, chosen, hidden, penalty)) < 0:
                return
            chosen[best], towards = True, -self.normals[step, best]
            tangent = support(pieces, self.pieces[step, best], towards) + 1e-9 * penalty
            for column, piece in enumerate(self.pieces[step]):
                if piece >= 0 and self.gaps[step, column] > 0:
                    hidden |= (support(pieces, piece, towards) <= tangent) << column


@native
def lower_gaps(pieces: Pieces, poses: PartMotion, gaps: Vector) -> None:
    """Lower `gaps` to the distance of the fixed pieces, at each of a part's single poses."""
    hull = empty_hull()
    points: list[complex] = []
    near: list[int] = []
    for pose in range(len(gaps)):
        poses.cover(pose - 1, 0j, 0j, points, hull)
        pieces.tree.find(hull.box().widened(poses.radius + max(gaps[pose], 0.0)), near)
        for piece in near:
            gaps[pose] = min(gaps[pose], separation(hull, pieces, piece).gap - poses.radius)


@native
def lower_gaps_to_traffic(
    pieces: Pieces, traffic: Traffic, poses: PartMotion, gaps: Vector
) -> None:
    """The same for the positive `gaps`, and the pieces that move from one shift to the next."""
    hull, reach = empty_hull(), poses.radius
    points: list[complex] = []
    for vertex in poses.outline:
        reach = max(reach, abs(vertex) + poses.radius)
    for piece in traffic.pieces:
        first, last = traffic.shift(0, piece), traffic.shift(1, piece)
        box = distance.box_of(pieces, piece).widened(reach + abs(last - first))
        for pose in range(len(gaps)):
            if box.distance(poses.origins[pose] - first) < gaps[pose]:
                points.clear()
                for vertex in poses.outline:
                    points.append(poses.origins[pose] + poses.turns[pose] * vertex - first)
                    points.append(points[-1] + first - last)
                hull.enclose(points)
                gaps[pose] = min(gaps[pose], separation(hull, pieces, piece).gap - poses.radius)


@native
def cluster_of(
    pieces: Pieces, seed: int, reach: float, bounds: Box, most: int
) -> tuple[list[int], bool]:
    """The pieces that a chain of contacts joins to `seed`, once all are inflated by `reach`.

    The search is given up, with false, beyond `most` pieces or at a map's frame or the bounds.
    What moves is joined only to the rest of its own obstacle.
    """
    members, hull, done, inner = [seed], empty_hull(), 0, bounds.widened(-reach)
    near: list[int] = []
    if pieces.moves[seed]:
        return [
            piece for piece, owner in enumerate(pieces.owner) if owner == pieces.owner[seed]
        ], True
    known = int_map()
    known.put(seed, 0)
    while done < len(members):
        piece, box = members[done], distance.box_of(pieces, members[done])
        room = min(
            box.left - inner.left,
            box.bottom - inner.bottom,
            inner.right - box.right,
            inner.top - box.top,
        )
        if len(members) > most or pieces.frame[piece] or room <= 0:
            return members, False
        # Rounding may leave a gap between pieces that touch.
        limit = 2 * reach + 1e-9 * (box.right - box.left + box.top - box.bottom + reach)
        done = done + 1
        pieces.tree.find(box.widened(limit), near)
        for other in near:
            if (
                known.get(other, -1) < 0
                and distance.nearer_than(pieces, piece, other, limit, hull).gap < limit
            ):
                known.put(other, 0)
                members.append(other)
    return members, True
