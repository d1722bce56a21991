"""What the planner asks of the roadmap, in slices of native work between looks at the clock."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.world.boxtree import EVERYWHERE, Box
from planner.world.pieces import Pieces
from planner.world.roadmap import ends
from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.sealing import separated
from planner.world.roadmap.search import new_search, stood_off, survey
from planner.world.roadmap.space import Space
from planner.world.roadmap.visibility import Vicinity

_Taut = tuple[float, list[complex]]  # a length, and a polyline that is hardly longer


@dataclass(frozen=True, eq=False)
class Route:
    """A polyline on which the disc is clear of every static obstacle."""

    length: float  # when pulled taut; standing off obstacles makes `points` a little longer
    _taut: list[complex] = field(repr=False)
    _comfort: float
    _space: Space = field(repr=False)

    @cached_property
    def points(self) -> Array:
        """(K, 2), K ≥ 2. Worked out on demand, since the length alone rules most routes out."""
        path = self._taut
        if self._comfort and self.length:
            path = stood_off(self._space, path, self._comfort)
        return np.array(path, dtype=complex).view(float).reshape(-1, 2)


class Roadmap(NamedTuple):
    """The free space of a disc among the static pieces. `bounds` limit the disc's centre."""

    pieces: Pieces
    radius: float
    bounds: Box = EVERYWHERE

    def routes(
        self,
        start: Array,
        goal: Array,
        *,
        count: int,
        tolerance: float = 0.0,
        comfort: float = 0.0,
        deadline: float = math.inf,
    ) -> list[Route]:
        """Up to `count` routes in distinct classes, shortest first, none much longer than the best.

        They keep `comfort` further from obstacles where there is room. If the goal itself cannot
        be reached they end within `tolerance` of it, and a start inside an obstacle leaves by the
        nearest way. At `deadline`, a `stopwatch.now` value, those found so far are returned.
        """
        a, b = complex(*start), complex(*goal)
        space = self._space(a, b, tolerance)
        in_sight, have_room = survey(space, a, b)
        paths = [(abs(b - a), [a, b])] if in_sight else []
        if not (in_sight and (count == 1 or a == b)) and (a != b or tolerance):
            found = _search(space, a, b, count, deadline) if have_room else []
            found = found or _search_nearby(space, a, b, count, tolerance, deadline, have_room)
            paths = found or paths
        return [Route(length, path, comfort, space) for length, path in paths]

    def disconnected(
        self, start: Array, goal: Array, tolerance: float = 0.0, deadline: float = math.inf
    ) -> bool:
        """Whether it is proved by `deadline` that no way leads to within `tolerance` of `goal`."""
        a, b = complex(*start), complex(*goal)
        space = self._space(a, b, tolerance)
        if abs(b - a) <= tolerance or not separated(space, a, b, deadline):
            return False
        # A way into the circle of tolerance crosses one of its free arcs.
        points = ends.free_arcs(space, b, tolerance)
        return points is not None and all(separated(space, a, p, deadline) for p in points)

    def _space(self, a: complex, b: complex, tolerance: float) -> Space:
        slack = max(
            OPTIONS.slack * self.radius,
            OPTIONS.trip_slack * max(abs(b - a), tolerance),
            OPTIONS.rounding_slack * abs(a),
        )
        return Space(self.pieces, self.radius, self.bounds, slack)


def _search(space: Space, a: complex, b: complex, count: int, deadline: float) -> list[_Taut]:
    """Taut paths between points with room, in a horizon that grows until it hides none of use."""
    length = OPTIONS.first_horizon * abs(b - a) + OPTIONS.detour * space.radius
    paths: list[_Taut] = []
    slices = 0
    while a != b:
        search = new_search(space, Vicinity(a, b, length), count)
        while stopwatch.now() <= deadline and search.advance():
            slices += 1
            doubtful = slices == OPTIONS.slices_before_proof and not search.results()[0]
            if doubtful and separated(space, a, b, deadline):
                return []
        found, needed = search.results()
        paths = max(found, paths, key=len)
        if needed <= length or stopwatch.now() > deadline:
            return paths
        length = needed if found else OPTIONS.horizon_growth * length
    return [(0.0, [a, b])]


def _search_nearby(
    space: Space,
    a: complex,
    b: complex,
    count: int,
    tolerance: float,
    deadline: float,
    has_failed: bool,
) -> list[_Taut]:
    """Taut paths by way of free points near the ends. `has_failed` rules out the ends as given."""
    if stopwatch.now() > deadline or (first := ends.way_out(space, a)) is None:
        return []
    if survey(space, a, a)[0] and not survey(space, a, first)[0]:
        return []  # the start is wedged, which is no licence to go through a wall
    hair = ends.TOUCH * space.slack
    for last in ends.ways_in(space, first, b, tolerance):
        if has_failed and last == b:
            continue
        if paths := _search(space, first, last, count, deadline):
            head = [a] if abs(first - a) <= hair else [a, first]
            end = b if abs(last - b) <= hair else last
            return [(abs(first - a) + size, [*head, *path[1:-1], end]) for size, path in paths]
    return []
