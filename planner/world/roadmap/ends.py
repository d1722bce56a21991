"""Free points near an end of a trip that is itself blocked, or out of reach."""

import cmath
import math
from collections.abc import Iterator

from planner.world.roadmap.options import OPTIONS
from planner.world.roadmap.space import Space

ROOM = 3  # slacks of clearance, which put an end outside the circles that routes bend round
TOUCH = 4 * ROOM  # slacks: an end that is moved no further than this only touched something


def pushed_out(space: Space, point: complex) -> complex | None:
    """`point`, moved straight out of what the disc overlaps, if that frees it."""
    for _ in range(OPTIONS.pushes):
        gap, normal = space.nearest(point, ROOM * space.slack)
        if gap >= ROOM * space.slack:
            return point
        point -= (2 * ROOM * space.slack - gap) * normal
    return None


def way_out(space: Space, start: complex) -> complex | None:
    """A free point that is about the nearest to `start`."""
    if (point := pushed_out(space, start)) is not None:
        return point
    distance = ROOM * space.slack - min(space.nearest(start, 0.0).gap, 0)
    # With any bounds, a circle this large has left them.
    furthest = sum(abs(space.room(start, side)) for side in range(4))
    while distance < furthest:
        if points := _roomy_points(space, start, distance):
            return points[0]
        distance *= math.sqrt(2)
    return None


def ways_in(space: Space, start: complex, goal: complex, tolerance: float) -> Iterator[complex]:
    """Free points within `tolerance` of `goal`: the nearest, then one in each other region."""
    point = pushed_out(space, goal)
    if point is not None and abs(point - goal) <= tolerance + TOUCH * space.slack:
        yield point
    if space.nearest(goal, tolerance).gap < tolerance:
        yield from _roomy_points(space, goal, tolerance)
    if abs(start - goal) <= tolerance:
        yield start


def free_arcs(space: Space, center: complex, radius: float) -> list[complex] | None:
    """The clearest point met on each free arc of a circle, or None if that takes too long.

    No step is longer than the clearance, or the depth, so none passes over a free point or over a
    piece. Pieces count as a slack thinner, which keeps the steps from dwindling at their edges.
    """
    best: dict[int, tuple[float, complex]] = {}
    angle, arc = 0.0, 0
    for _ in range(OPTIONS.rim_steps):
        if not radius or angle > math.tau:
            return [point for _, point in best.values()]
        point = center + cmath.rect(radius, angle)
        gap = space.nearest(point, radius).gap
        if gap < -space.slack / 2:
            arc += 1
            angle -= gap / radius
        else:
            if arc not in best or gap > best[arc][0]:
                best[arc] = gap, point
            angle += (gap + space.slack) / radius
    return None


def _roomy_points(space: Space, center: complex, radius: float) -> list[complex]:
    room = ROOM * space.slack
    return [p for p in free_arcs(space, center, radius) or () if space.nearest(p, room).gap >= room]
