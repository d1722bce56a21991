"""The tangents that may leave a bend, found without looking at what is hidden from it.

The box tree is read from near to far. Each piece shades the angles at which a tangent ray would
hit it, and a box that lies wholly in the shade is skipped. Shadows err on the small side, so every
free tangent is found, with some blocked ones that the search rejects when it comes to them.

Only the order of angles matters here, so they are pseudo-angles, which need no arctangent.
"""

import cmath
import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.world.distance import cross, dot
from planner.world.roadmap.bends import Bend, bend_at, bend_key, piece_of, tangent
from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.space import Probe

_SHADOW = 0  # in place of a node of the tree
_LAP = 4.0  # a full turn, as a pseudo-angle


class Vicinity(NamedTuple):
    """The ellipse that holds all paths from `start` to `goal` up to some length."""

    start: complex
    goal: complex
    length: float


@dataclass
class AngularSweep:
    probe: Probe
    reach: float  # by which pieces are inflated
    horizon: Vicinity
    bend: Bend
    tangents: list[tuple[float, int]]  # the result: angles on the bend, and the targets' keys
    lit: list[float]  # where intervals of angles begin and end, in order
    spare: list[float]
    queue: list[tuple[float, int, float, float]]  # distance, node, and the angles of a shadow
    work: int = 0
    curtailed: bool = False  # whether the horizon has ever hidden something

    def run(self, bend: Bend, key: int) -> None:
        """Fill `tangents` for a bend that is not closed."""
        self.bend = bend
        self.tangents.clear()
        self.lit.clear()
        self.queue.clear()
        self.lit.append(-OPTIONS.angle_slack)
        self.lit.append(self._angle(bend.last) + OPTIONS.angle_slack)
        self._enqueue(1)
        tree = self.probe.space.pieces.tree
        leaves = len(tree.nodes) // 2
        while self.queue and self.lit:
            self.work += 1
            _, node, low, high = heapq.heappop(self.queue)
            if node == _SHADOW:
                self._shade(low, high)
            elif not self._matters(node):
                continue
            elif node < leaves:
                fan = 4 if 2 * node < leaves else 2  # two levels at once need fewer tests
                for child in range(fan * node, fan * (node + 1)):
                    self._enqueue(child)
            else:
                self._meet(tree.labels[node - leaves], piece_of(key))

    def _enqueue(self, node: int) -> None:
        distance = self.probe.space.pieces.tree.box(node).distance(self.bend.center)
        if distance < math.inf:
            heapq.heappush(self.queue, (distance - self.reach, node, 0.0, 0.0))

    def _matters(self, node: int) -> bool:
        """Whether a node's box may be lit, and is within the horizon."""
        pieces, bend = self.probe.space.pieces, self.bend
        box = pieces.tree.box(node)
        radius = abs(complex(box.right, box.top) - box.center) + self.reach
        if abs(box.center - bend.center) > radius + bend.extent(pieces):
            first = tangent(pieces, bend, Bend(box.center, radius, bend.sense))
            last = tangent(pieces, bend, Bend(box.center, radius, -bend.sense))
            if first != 0 and last != 0:
                low, high = self._angles(first, last)
                if not self._is_lit(low, high) and not self._is_lit(low + _LAP, math.inf):
                    return False
        start, goal, length = self.horizon
        beyond = box.distance(start) + box.distance(goal) > length + 2 * self.reach
        self.curtailed = self.curtailed or beyond
        return not beyond

    def _meet(self, piece: int, own: int) -> None:
        """Note the tangents to a piece, and its shadow, which lies between them."""
        pieces, bend = self.probe.space.pieces, self.bend
        first, last, distance = 0j, 0j, 0.0
        for corner in range(pieces.counts[piece]):
            for sense in (1, -1):
                key = bend_key(piece, corner, sense)
                target = bend_at(pieces, key, self.reach)
                if abs(target.center - bend.center) <= self.probe.space.slack:
                    heading = 0j
                else:
                    heading = tangent(pieces, bend, target)
                if heading != 0 and target.admits(heading):
                    self._offer(heading, key)
                    first, last = (heading, last) if sense == bend.sense else (first, heading)
                    distance = max(distance, abs(target.point(pieces, heading) - bend.center))
                if piece != own and sense == bend.sense and max(bend.oval, target.oval) >= 0:
                    self._offer_more(target, key)
        if first != 0 and last != 0:
            self._cast(first, last, distance)

    def _offer(self, heading: complex, key: int) -> None:
        """Keep a tangent unless it is in the shade."""
        if self.bend.admits(heading):
            angle = self._angle(heading)
            if self._is_lit(angle, angle):
                self.tangents.append((self.bend.angle(heading), key))

    def _offer_more(self, target: Bend, key: int) -> None:
        """An ellipse that crosses another curve can have two tangents to it on the same side."""
        pieces, bend, before = self.probe.space.pieces, self.bend, 0j
        if abs(target.center - bend.center) > bend.extent(pieces) + target.extent(pieces):
            return
        for start in range(OPTIONS.ellipse_starts):
            guess = cmath.rect(1, math.tau * start / OPTIONS.ellipse_starts)
            heading = tangent(pieces, bend, target, guess)
            if heading != 0 and abs(heading - before) > OPTIONS.angle_slack:
                before = heading
                if target.admits(heading):
                    self._offer(heading, key)

    def _cast(self, first: complex, last: complex, distance: float) -> None:
        """Shade all between two headings, from `distance` on."""
        low, high = self._angles(first, last)
        if self.bend.oval >= 0:  # whose rays may come nearer to its centre at first
            distance += self.bend.extent(self.probe.space.pieces)
        margin = OPTIONS.angle_slack
        if high - low > 2 * margin:
            heapq.heappush(self.queue, (distance, _SHADOW, low + margin, high - margin))

    def _angles(self, first: complex, last: complex) -> tuple[float, float]:
        """Of an interval that holds the bend's beginning, the lower angle is negative."""
        low, high = self._angle(first), self._angle(last)
        return low - _LAP if high < low - OPTIONS.angle_slack else low, high

    def _angle(self, heading: complex) -> float:
        x, y = dot(self.bend.first, heading), self.bend.sense * cross(self.bend.first, heading)
        rise = y / (abs(x) + abs(y))
        if x < 0:
            return _LAP / 2 - rise
        return rise + _LAP if rise < -OPTIONS.angle_slack else rise

    def _is_lit(self, low: float, high: float) -> bool:
        at = self._rank(low)
        return at % 2 == 1 or (at < len(self.lit) and self.lit[at] <= high)

    def _shade(self, low: float, high: float) -> None:
        """Drop the ends between two angles, and add those of the two that are in the light."""
        lit, first, last = self.lit, self._rank(low), self._rank(high)
        self.spare.clear()
        while len(lit) > last:
            self.spare.append(lit.pop())
        while len(lit) > first:
            lit.pop()
        if first % 2:
            lit.append(low)
        if last % 2:
            lit.append(high)
        for end in reversed(self.spare):
            lit.append(end)

    def _rank(self, angle: float) -> int:
        """How many ends of intervals come before `angle`: an odd number if it is lit."""
        low, high = 0, len(self.lit)
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if self.lit[middle] < angle else (low, middle)
        return low
