"""Sequences of at most five moves that join two poses exactly, obstacles aside.

These are the paths of Dubins (1957) and of Reeds and Shepp (1990), here derived from the chain of
circle centres, so that the left and right radii may differ. With a signed radius r, positive to
the left, the centre is z + i·r·exp(iθ). Changing from radius r to r′ at heading θ therefore moves
it by i·(r′ - r)·exp(iθ), and a straight of length s by s·exp(iθ). Each family makes these add up
to the offset between the first and last centres. Radius 0 is a turn on the spot.
"""

import cmath
import heapq
import math
from dataclasses import dataclass

from planner.planning.guesses.hybrid_astar.motion import Model, Move, Pose, TreeNode, wrapped

_SLACK = 0.5  # paths dearer than the cheapest by more than this share are not worth listing
_ROUNDING = 1e-7  # a move of fewer radians or steps is none


@dataclass
class ReedsShepp:
    """The paths from `origin` to `target` that cost less than `bound`. Its lists are reused."""

    model: Model
    origin: TreeNode
    target: Pose  # a heading of NaN is free
    next_gear: float  # in which the vehicle drives on from the target
    bound: float
    moves: list[Move]  # of all the paths, end to end
    queue: list[tuple[float, int, int]]  # a heap of each path's cost and its range in `moves`

    def solve(self, origin: TreeNode, target: Pose, next_gear: float, bound: float) -> None:
        """Fill the queue. Costs are counted from the root of `origin`."""
        self.origin, self.target, self.next_gear, self.bound = origin, target, next_gear, bound
        self.moves.clear()
        self.queue.clear()
        model, free = self.model, math.isnan(target.heading)
        leaving = 1j * cmath.rect(1, origin.pose.heading)
        arriving = 0j if free else 1j * cmath.rect(1, target.heading)
        chord = target.point - origin.pose.point
        # The families that always have a cusp pay only at the tightest lock.
        cusps = math.isfinite(model.forward_pace + model.reverse_pace) and not free
        for left, right in model.radii:
            for side in range(2):
                first, other = (right, left) if side else (left, right)
                same = chord + first * (arriving - leaving)
                opposite = chord + other * arriving - first * leaving
                if free:
                    self._tangents(same, first, first, 0.0, 0.0)
                    continue
                for quarters in range(4 if cusps and other != first else 1):
                    second = other if quarters & 1 else first
                    self._tangents(same, first, second, other if quarters & 2 else first, first)
                    if other != first:
                        third = first if quarters & 2 else other
                        self._tangents(opposite, first, second, third, other)
                if other == first:
                    break
                self._three_arcs(same, first, other)
                if cusps:
                    self._four_arcs(opposite, first, other)
            cusps = False

    def _tangents(
        self, offset: complex, first: float, second: float, third: float, last: float
    ) -> None:
        """CSC, with a quarter circle before or after the straight where the radii differ."""
        before = 0.0 if second == first else math.copysign(1, second)
        after = 0.0 if third == last else math.copysign(1, third)
        across = third - second
        square = offset.real**2 + offset.imag**2 - across**2
        if not square > -1e-10 * across**2 - 1e-300:  # circles may touch, but for rounding
            return
        span = math.sqrt(square) if square > 1e-10 * across**2 else 0.0
        straight = span - before * (second - first) + after * (last - third)
        if self.origin.tally.cost + abs(straight) * self.model.pace >= self.bound:
            return
        one_circle = abs(offset) < _ROUNDING * self.model.step  # then any tangent will do
        for gear in (1.0, -1.0):
            heading = cmath.phase(offset * complex(gear * span, -across))
            heading = self.origin.pose.heading if one_circle else heading
            enter = heading - before * gear * math.pi / 2
            leave = heading + after * gear * math.pi / 2
            radii = (first, second, 0.0, third, last)
            self._add(radii, (enter, heading, heading, leave), gear * straight, 0.0)
            if first and not before and not after:
                self._add(radii, (enter, heading, heading, leave), gear * straight, gear)

    def _three_arcs(self, offset: complex, first: float, other: float) -> None:
        """CCC: the middle circle touches the other two."""
        link = offset / (2j * (other - first))
        if not _ROUNDING < abs(link) <= 1:
            return
        bearing, spread = cmath.phase(link), math.acos(abs(link))
        for branch in (spread, -spread):
            enter, leave = bearing + branch, bearing - branch + math.pi
            for gear in (0.0, 1.0, -1.0):
                self._add((first, other, 0.0, first, first), (enter, leave, leave, leave), 0, gear)

    def _four_arcs(self, offset: complex, first: float, other: float) -> None:
        """CCCC: the middle arcs are equally long, and turn the same way or opposite ways."""
        link = offset / (1j * (other - first))
        for way in (1.0, -1.0):
            cosine = (1 + abs(link)) / 2 if way > 0 else (5 - abs(link) ** 2) / 4
            if not abs(cosine) <= 1:
                continue
            for arc in (math.acos(cosine), -math.acos(cosine)):
                chain = cmath.rect(1, -arc) - 1 + cmath.rect(1, way * arc)
                middle = cmath.phase(link * chain.conjugate())
                headings = (middle - arc, middle, middle, middle + way * arc)
                self._add((first, other, 0.0, first, other), headings, 0, 0)

    def _add(
        self,
        radii: tuple[float, float, float, float, float],
        headings: tuple[float, float, float, float],
        straight: float,
        gear: float,
    ) -> None:
        """Queue the path whose moves meet at these headings. The third move is the straight.

        With a `gear` it is Dubins's: arcs go the long way round if they must, to keep to that gear.
        """
        model, begin = self.model, len(self.moves)
        tally, heading = self.origin.tally, self.origin.pose.heading
        is_new = not gear
        for index in range(5):
            following = headings[index] if index < 4 else self.target.heading
            turn, radius = wrapped(following - heading), radii[index]
            heading = following
            if abs(turn) > _ROUNDING:
                if gear * radius * turn < 0:
                    turn, is_new = turn - math.copysign(math.tau, turn), True
                move = Move(radius * turn, turn)
            elif index == 2 and abs(straight) > _ROUNDING * model.step:
                can_go_straight = model.least_curvature <= 0 <= model.most_curvature
                move = Move(straight if can_go_straight else math.inf, 0.0)
            else:
                continue
            tally = model.after(tally, move, 0.0)
            if not tally.cost < self.bound:
                return
            self.moves.append(move)
        cost = tally.cost + model.cusp(tally.gear, self.next_gear)
        if is_new and cost < self.bound:
            heapq.heappush(self.queue, (cost, begin, len(self.moves)))
            if not model.hitch_length:  # else the cheapest may leave the trailer askew
                own = cost - self.origin.tally.cost + model.step_time
                self.bound = min(self.bound, cost + _SLACK * own)
