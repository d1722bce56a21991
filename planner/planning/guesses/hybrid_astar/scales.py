"""From a vehicle to what the native search reads. Lengths derive from its size and its turning."""

import math
from typing import NamedTuple

import shapely

from planner.checks import Array
from planner.planning.guesses.hybrid_astar.collision import Body
from planner.planning.guesses.hybrid_astar.motion import Model, Move, Primitive
from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions
from planner.planning.guesses.hybrid_astar.vehicle import Vehicle
from planner.world.boxtree import Box
from planner.world.pieces import convex_parts

# A towing vehicle's moves: the hitch angle they end at, as a share of its limit, and their steps.
_TOWING = [(0, 1), (0.45, 1), (-0.45, 1), (0.998, 1), (-0.998, 1), (0.998, 0.45), (-0.998, 0.45)]
_GENTLE = 0.4  # of full lock, for a vehicle that has no other arc between that and straight on


class Size(NamedTuple):
    width: float
    length: float


def size_of(vehicle: Vehicle) -> Size:
    points = [point for outline in vehicle.outlines for point in outline.tolist()]
    sides = (max(axis) - min(axis) + 2 * vehicle.padding for axis in zip(*points, strict=True))
    return Size(*sorted(sides))


def body_of(vehicle: Vehicle, bounds: Box, options: HybridAStarOptions) -> Body:
    tractor = [part for outline in vehicle.outlines for part in _convex(outline)]
    towed = _convex(vehicle.trailer.outline) if vehicle.trailer else []
    graze = options.graze * size_of(vehicle).width
    shapes = [shapely.polygons(o) if len(o) > 1 else shapely.points(o[0]) for o in vehicle.outlines]
    whole, origin = shapely.union_all(shapes), shapely.points(0, 0)
    depth = whole.boundary.distance(origin) if whole.area and whole.contains(origin) else 0.0
    padding = vehicle.padding - graze
    inradius = max(depth - whole.distance(origin) + padding, 0.0)
    return Body(tractor + towed, len(tractor), padding, inradius, bounds.widened(graze))


def model_of(vehicle: Vehicle, distance: float, options: HybridAStarOptions) -> Model:
    """`distance`, between the ends, gives a scale to a vehicle that has none."""
    (right, left), (width, length) = vehicle.curvature, size_of(vehicle)
    tightest = 1 / max(-right, left)
    cruising = max(tightest, vehicle.top_speed / vehicle.turn_rate)
    size = length or tightest or min(cruising, distance / 10) or distance / 10 or 1.0
    if trailer := vehicle.trailer:
        # The tightest circle that can be held without passing the hitch limit.
        steady = trailer.hitch_length / math.sin(min(trailer.max_hitch_angle, math.pi / 2))
        cruising = max(cruising, steady)
        radii = [max(tightest, cruising / 5), max(tightest, cruising / 2), cruising]
    else:
        radii = [tightest, max(tightest, min(cruising / 3, size)), cruising]
    step = max(options.step_turn * tightest, size / (2 if radii[0] < size / 2 else 4))
    locks = [
        (_clipped(_inverse(radius), vehicle), _clipped(-_inverse(radius), vehicle))
        for radius in sorted(set(radii))
    ]
    primitives = _primitives(vehicle, locks, step, cruising or size, options)
    widest = max(abs(primitive.move.turn) for primitive in primitives)
    return Model(
        forward_pace=_inverse(vehicle.forward_speed),
        reverse_pace=_inverse(vehicle.reverse_speed),
        left_pace=1 / vehicle.turn_rate,
        right_pace=1 / (vehicle.right_turn_rate or vehicle.turn_rate),
        least_curvature=right,
        most_curvature=left,
        hitch_length=trailer.hitch_length if trailer else 0.0,
        max_hitch=trailer.max_hitch_angle if trailer else math.inf,
        step=step,
        widest_turn=2 * options.step_turn if trailer else widest,
        radius=cruising or size,
        comfort=options.comfort * (width or step),
        cusp_cost=max(vehicle.gear_change_time, step / vehicle.top_speed / 4),
        radii=[(1 / a if a else math.nan, 1 / b if b else math.nan) for a, b in locks],
        primitives=primitives,
        options=options,
    )


def _primitives(
    vehicle: Vehicle,
    locks: list[tuple[float, float]],
    step: float,
    radius: float,
    options: HybridAStarOptions,
) -> list[Primitive]:
    bends = {*locks[0], *locks[-1], _clipped(0.0, vehicle)}
    if len(locks) == 1 or math.inf in map(abs, locks[0]):
        bends |= {_clipped(side * _GENTLE / radius, vehicle) for side in (1, -1)}
    moves = [Move(g * options.stride * step, 0.0) for g in vehicle.gears if 0 in bends]
    if trailer := vehicle.trailer:
        limit = min(trailer.max_hitch_angle, math.pi / 2)
        return [Primitive(move, math.nan) for move in moves] + [
            Primitive(Move(gear * steps * step, 0.0), share * limit)
            for gear in vehicle.gears
            for share, steps in _TOWING
        ]
    for bend in sorted(bends):
        if math.isinf(bend):
            moves.append(Move(0.0, math.copysign(options.step_turn, bend)))
        else:
            length = min(step, 1.5 * options.step_turn * _inverse(abs(bend)))
            moves += [Move(gear * length, gear * length * bend) for gear in vehicle.gears]
    return [Primitive(move, math.nan) for move in moves]


def _clipped(curvature: float, vehicle: Vehicle) -> float:
    return min(max(curvature, vehicle.curvature[0]), vehicle.curvature[1])


def _inverse(value: float) -> float:
    return 1 / value if value else math.inf


def _convex(outline: Array) -> list[list[complex]]:
    parts = [outline] if len(outline) == 1 else convex_parts(outline)
    return [[complex(x, y) for x, y in part.tolist()] for part in parts]
