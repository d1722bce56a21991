"""The proof that no way joins two points: a ring of obstacles that winds round one of them only.

Seen from a point outside it, an inflated piece lies within a right angle of the direction to its
nearest point, its bearing. From one piece to another that overlaps it, the line of sight therefore
turns by the principal angle between their bearings. A flood over the overlaps adds up that turning
at the start less that at the goal. If two ways to one piece disagree, they close such a ring.

The outside of the bounds counts as one more piece. Every ring crosses the segment between the
points, so the flood begins there and visits only what is joined to it.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.native import stopwatch
from planner.native.routines import native
from planner.native.routines.containers import IntMap, int_map
from planner.world.distance import OUTWARDS, box_of, cross, dot, nearer_than, support
from planner.world.pieces import Pieces
from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.space import Probe, Space, new_probe

_UNDECIDED, _UNPROVED, _SEALED = range(3)


def separated(space: Space, start: complex, goal: complex, deadline: float) -> bool:
    """Whether it is proved that the disc, which fits at `start`, cannot get to `goal`."""
    flood, verdict = _begin(space, start, goal), _UNDECIDED
    while verdict == _UNDECIDED and stopwatch.now() <= deadline:
        verdict = flood.advance()
    return verdict == _SEALED


class _Visit(NamedTuple):
    piece: int
    from_start: complex  # the bearings
    from_goal: complex
    winding: float

    def winding_at(self, from_start: complex, from_goal: complex) -> float:
        """That of an overlapping piece with these bearings."""
        at_start = cmath.phase(from_start * self.from_start.conjugate())
        return self.winding + at_start - cmath.phase(from_goal * self.from_goal.conjugate())


@dataclass
class _Flood:
    probe: Probe
    start: complex
    goal: complex
    reach: float  # by which pieces are inflated: a little less than the radius
    verdict: int
    seeds: list[int]
    visits: list[_Visit]
    index: IntMap  # of each piece in `visits`
    done: int  # visits whose neighbours are known
    outside: float  # the winding of the bounds, once the present component has met them
    neighbours: list[int]

    @native
    def advance(self) -> int:
        """Do a slice of the work, and give the verdict so far."""
        work = 0
        while self.verdict == _UNDECIDED and work < OPTIONS.slice_work:
            if self.done < len(self.visits):
                visit = self.visits[self.done]
                if self._closes_with_bounds(visit) or self._closes_with_pieces(visit):
                    self.verdict = _SEALED
                self.done += 1
                work += len(self.neighbours)
            elif not self.seeds:
                self.verdict = _UNPROVED
            elif self.index.get(seed := self.seeds.pop(), -1) < 0:
                self.outside = math.nan
                self._add(seed, _Visit(seed, 1, 1, 0))
        return self.verdict

    def _add(self, piece: int, before: _Visit) -> None:
        from_start = self.probe.separation(self.start, piece).normal
        from_goal = self.probe.separation(self.goal, piece).normal
        winding = before.winding_at(from_start, from_goal)
        self.index.put(piece, len(self.visits))
        self.visits.append(_Visit(piece, from_start, from_goal, winding))

    def _closes_with_bounds(self, visit: _Visit) -> bool:
        space = self.probe.space
        for side in range(4):
            normal = OUTWARDS[side]
            extent = support(space.pieces, visit.piece, normal) + self.reach
            if extent > space.limit(side) + space.slack:
                winding = visit.winding_at(normal, normal)
                if abs(winding - self.outside) > math.pi:
                    return True
                self.outside = winding
        return False

    def _closes_with_pieces(self, visit: _Visit) -> bool:
        space = self.probe.space
        box = box_of(space.pieces, visit.piece).widened(2 * self.reach + space.slack)
        space.pieces.tree.find(box, self.neighbours)
        for piece in self.neighbours:
            at = self.index.get(piece, -1)
            if at >= 0:
                other = self.visits[at]
                winding = visit.winding_at(other.from_start, other.from_goal)
                if at < self.done or abs(winding - other.winding) < math.pi:
                    continue
            if self._overlap(visit.piece, piece):
                if at >= 0:
                    return True
                self._add(piece, visit)
        return False

    def _overlap(self, first: int, second: int) -> bool:
        """Whether two inflated pieces surely overlap."""
        pieces, slack = self.probe.space.pieces, self.probe.space.slack
        gap, normal = nearer_than(pieces, first, second, 2 * self.reach - slack, self.probe.hull)
        return gap < 2 * self.reach - slack or _share_a_side(pieces, first, second, normal, slack)


def _share_a_side(pieces: Pieces, first: int, second: int, normal: complex, slack: float) -> bool:
    """Not even a point passes between such polygons, as it does between corners that touch."""
    if pieces.counts[first] == 1 or pieces.counts[second] == 1:
        return False
    level, low, high = support(pieces, first, normal), -math.inf, math.inf
    for piece in (first, second):
        least, most = math.inf, -math.inf
        for corner in pieces.corners[piece]:
            if abs(dot(corner, normal) - level) <= OPTIONS.seam * slack:
                least, most = min(least, cross(normal, corner)), max(most, cross(normal, corner))
        low, high = max(low, least), min(high, most)
    return high - low > slack


@native
def _begin(space: Space, start: complex, goal: complex) -> _Flood:
    probe, reach = new_probe(space), max(space.radius - space.slack, 0.0)
    # Bearings are sure only from points that are well outside the inflated pieces.
    needed, verdict = reach - space.radius + space.slack / 4, _UNDECIDED
    at_goal = probe.nearest(goal, space.slack).gap
    if probe.nearest(start, space.slack).gap < needed:
        verdict = _UNPROVED
    elif at_goal < needed:
        verdict = _SEALED if at_goal < -space.slack else _UNPROVED
    probe.place(start, goal, space.radius + space.slack)
    return _Flood(probe, start, goal, reach, verdict, probe.found, [], int_map(), 0, 0.0, [])
