"""From a vehicle to what the native search reads. Lengths derive from its size and its turning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.guesses.hybrid_astar.collision import Body
from planner.planning.guesses.hybrid_astar.motion import Model, Move, Primitive
from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions
from planner.world.boxtree import Box

# A towing vehicle's moves: the hitch angle they end at, as a share of its limit, and their steps.
_TOWING = [(0, 1), (0.45, 1), (-0.45, 1), (0.998, 1), (-0.998, 1), (0.998, 0.45), (-0.998, 0.45)]


class Vehicle(NamedTuple):
    """A body, the points within `padding` of some convex outlines, and the limits on its motion.

    A trailer is hitched at the reference point: trailer' = v·sin(heading - trailer)/hitch_length.
    """

    outlines: Sequence[Array]  # polygons or single points, about the reference point
    padding: float
    inradius: float  # of a disc about the reference point that the padded body covers
    speeds: tuple[float, float]  # forwards and in reverse; 0 for a gear that is missing
    curvature: tuple[float, float]  # change of heading per signed length; infinite on the spot
    turn_rates: tuple[float, float]  # to the right and to the left
    gear_change_time: float
    towed: Sequence[Array] = ()  # the outlines that turn with the trailer's heading
    hitch_length: float = 0.0
    max_hitch: float = math.inf

    @property
    def size(self) -> list[float]:
        """The tractor's width and length."""
        return sorted((np.ptp(np.vstack(self.outlines), axis=0) + 2 * self.padding).tolist())

    def body(self, bounds: Box, options: HybridAStarOptions) -> Body:
        graze = options.graze * self.size[0]
        outlines = [(outline @ [1, 1j]).tolist() for outline in (*self.outlines, *self.towed)]
        padding, inradius = self.padding - graze, max(self.inradius - graze, 0.0)
        return Body(outlines, len(self.outlines), padding, inradius, bounds.widened(graze))

    def model(self, distance: float, options: HybridAStarOptions) -> Model:
        """`distance`, between the ends, gives a scale to a vehicle that has none."""
        (right, left), (width, length), speed = self.curvature, self.size, max(self.speeds)
        tightest = 1 / max(-right, left)
        cruising = max(tightest, speed / max(self.turn_rates))
        is_point = length < distance / options.cells_along
        size = (tightest or min(cruising, distance / 10) or distance / 10) if is_point else length
        size = max(size, length) or 1.0
        if self.towed:  # it cannot hold a circle on which the hitch would pass its limit
            cruising = max(cruising, self.hitch_length / math.sin(self.max_hitch))
            radii = [max(tightest, cruising / 5), max(tightest, cruising / 2), cruising]
        else:
            radii = [tightest, max(tightest, min(cruising / 3, size)), cruising]
        step = max(options.step_turn * tightest, size / (2 if radii[0] < size / 2 else 4))
        locks = np.clip([(_inverse(r), -_inverse(r)) for r in sorted(set(radii))], right, left)
        bends = {*locks[0].tolist(), *locks[-1].tolist(), min(max(0.0, right), left)}
        primitives = self._primitives(sorted(bends), step, options)
        widest = max(abs(primitive.move.turn) for primitive in primitives)
        return Model(
            forward_pace=_inverse(self.speeds[0]),
            reverse_pace=_inverse(self.speeds[1]),
            right_pace=1 / self.turn_rates[0],
            left_pace=1 / self.turn_rates[1],
            least_curvature=right,
            most_curvature=left,
            hitch_length=self.hitch_length,
            max_hitch=self.max_hitch,
            step=step,
            widest_turn=2 * options.step_turn if self.towed else widest,
            radius=cruising or size,
            comfort=options.comfort * (width or step),
            cusp_cost=max(self.gear_change_time, step / speed / 4),
            radii=[(1 / a if a else math.nan, 1 / b if b else math.nan) for a, b in locks.tolist()],
            primitives=primitives,
            options=options,
        )

    def _primitives(
        self, bends: list[float], step: float, options: HybridAStarOptions
    ) -> list[Primitive]:
        gears = [gear for gear, speed in zip((1, -1), self.speeds, strict=True) if speed]
        moves = [Move(gear * options.stride * step, 0.0) for gear in gears if 0 in bends]
        if self.towed:
            return [Primitive(move, math.nan) for move in moves] + [
                Primitive(Move(gear * steps * step, 0.0), share * self.max_hitch)
                for gear in gears
                for share, steps in _TOWING
            ]
        for bend in bends:
            if math.isinf(bend):
                moves.append(Move(0.0, math.copysign(options.step_turn, bend)))
            else:
                length = min(step, 1.5 * options.step_turn * _inverse(abs(bend)))
                moves += [Move(gear * length, gear * length * bend) for gear in gears]
        return [Primitive(move, math.nan) for move in moves]


def _inverse(value: float) -> float:
    return 1 / value if value else math.inf
