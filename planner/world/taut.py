"""The shortest paths of the shortest homotopy classes.

Each class has one taut path, which bends only round corners. A* over those bends finds the taut
paths in order of length if a bend may be reached several times, once for each signature.
"""

import cmath
import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count as counter
from typing import NamedTuple

import shapely

from planner.native import stopwatch
from planner.world.mesh import STRAIGHT, Mesh, Spot, Tangent

_GOAL = -1


class _Arrival(NamedTuple):
    """A taut path, as its last leg and the path before that."""

    leg: Tangent
    length: float
    signature: int
    curl: float  # the angle turned since the path last bent the other way
    before: "_Arrival | None"


def longest_useful(best: float, allowance: float) -> float:
    """The length beyond which a route is no real alternative to the best."""
    return 1.5 * best + allowance


def taut_paths(
    mesh: Mesh, start: Spot, goal: Spot, *, count: int, allowance: float, deadline: float
) -> Iterator[list[complex]]:
    """Yield up to `count` paths, shortest first, that do not cross themselves."""
    last_legs = {
        leg.bend ^ 1: Tangent(_GOAL, leg.length, -leg.heading, -leg.signature)
        for leg in mesh.around(goal)[0]
    }
    first_legs, direct = mesh.around(start, goal)
    if direct is not None:
        first_legs.append(Tangent(_GOAL, abs(goal.point - start.point), 1, direct))

    def bends(arrival: _Arrival | None) -> list[complex]:
        points = []
        while arrival:
            bend = arrival.leg.bend
            points.append(goal.point if bend == _GOAL else mesh.points[bend // 2])
            arrival = arrival.before
        return [start.point, *reversed(points)]

    def crosses_itself(arrival: _Arrival) -> bool:
        return not shapely.linestrings([(p.real, p.imag) for p in bends(arrival)]).is_simple

    def push(
        leg: Tangent, length: float, signature: int, curl: float, before: _Arrival | None
    ) -> None:
        rest = 0 if leg.bend == _GOAL else abs(goal.point - mesh.points[leg.bend // 2])
        heapq.heappush(
            queue, (length + rest, next(ticket), _Arrival(leg, length, signature, curl, before))
        )

    queue: list[tuple[float, int, _Arrival]] = []
    ticket = counter()
    reached: defaultdict[int, set[int]] = defaultdict(set)
    limit = math.inf
    for leg in first_legs:
        push(leg, leg.length, leg.signature, 0.0, None)

    while queue and queue[0][0] <= limit and stopwatch.now() <= deadline:
        arrival = heapq.heappop(queue)[2]
        (bend, _, heading, _), length, signature, curl, _ = arrival
        earlier = reached[bend]
        if len(earlier) == count or signature in earlier:
            continue
        # Loops must not use up a bend's visits. The shortest way to a bend has none.
        if earlier and (bend == _GOAL or curl > 1.05 * math.pi) and crosses_itself(arrival):
            continue
        earlier.add(signature)
        if bend == _GOAL:
            yield bends(arrival)
            if len(earlier) == count:
                return
            limit = min(limit, longest_useful(length, allowance))
            continue

        legs = mesh.onward(bend)
        for leg in [*legs, last_legs[bend]] if bend in last_legs else legs:
            turn = cmath.phase(heading / leg.heading if bend % 2 else leg.heading / heading)
            if turn >= -2 * STRAIGHT and len(reached[leg.bend]) < count:
                curled = 0.0 if (leg.bend ^ bend) % 2 else curl + turn
                push(leg, length + leg.length, signature + leg.signature, curled, arrival)
