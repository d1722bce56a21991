"""The obstacles as they are now, for the solver and for the verifier.

Kernels are built for the kinds of obstacle that are known at the start. Circles always fit. The
solver sees any other newcomer as a row of discs that covers it; the verifier sees it as it is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from planner.checks import Array, InputError
from planner.planning.formulation import Formulation
from planner.planning.mpc.options import OPTIONS
from planner.planning.options import DEFAULT
from planner.planning.tasks.avoidance import Slots
from planner.planning.verify import Verifier
from planner.robots.body import Part
from planner.world.pieces import Pieces
from planner.world.scene import Scene
from planner.world.shapes import Circle, Grid, Obstacle, Polygon, as_obstacles


@dataclass(frozen=True, eq=False)
class Environment:
    """Obstacles are `placed` as they were at `epoch`, so that a large clock costs no digits."""

    formulation: Formulation
    slots: Sequence[Slots]
    verifier: Verifier
    given: Sequence[Obstacle]
    placed: Sequence[Obstacle]
    epoch: float = 0.0

    def __post_init__(self) -> None:
        _ = self._held  # which refuses what the solver cannot be shown

    @cached_property
    def moves(self) -> bool:
        return any(obstacle.moves for obstacle in self.placed)

    @cached_property
    def scene(self) -> Scene:
        return self.formulation.scene(self._held)

    @cached_property
    def _held(self) -> Sequence[Obstacle]:
        """The obstacles as the solver sees them."""
        if any(slots.corners > 1 for slots in self.slots):
            return self.placed
        return [disc for each in self.placed for disc in _covered(each, self.formulation.size)]

    def clock(self, now: float) -> float:
        """The time at `now` for the scene and the verifier."""
        return now - self.epoch if self.moves else 0.0

    def updated(self, obstacles: Any, now: float) -> Self:
        """An object that is already known goes on as predicted. A new one is where it is `now`."""
        given = listed(obstacles)
        if len(given) == len(self.given) and all(
            new is old or (not new.moves and new == old)
            for new, old in zip(given, self.given, strict=True)
        ):
            return self
        known = {id(old): place for old, place in zip(self.given, self.placed, strict=True)}
        elapsed = now - self.epoch
        placed = [known[id(new)].later(elapsed) if id(new) in known else new for new in given]
        verifier = self.verifier.with_obstacles(placed)
        return replace(self, verifier=verifier, given=given, placed=placed, epoch=now)

    def snapshot(self, now: float, *, moving: bool) -> Sequence[Obstacle]:
        """The solver's obstacles with time 0 at `now`, with or without those that move."""
        if not self.moves:
            return self._held
        return [each.later(now - self.epoch) for each in self._held if moving or not each.moves]

    def fixed_clearance(self, states: Array) -> float:
        """Between a path and the obstacles that do not move."""
        fixed = self.verifier.with_obstacles(each for each in self.placed if not each.moves)
        return fixed.check_path(states).clearance


def listed(obstacles: Any) -> list[Obstacle]:
    items = obstacles if hasattr(obstacles, "__iter__") else [obstacles]
    try:
        return [obstacle for item in items for obstacle in as_obstacles(item)]
    except InputError as error:
        raise InputError(f"obstacles: {error}") from None


def slots_for(parts: Sequence[Part], pieces: Pieces, most: int) -> list[Slots]:
    """Slots for obstacles like `pieces`, and for circles, all of which may move.

    Every step carries up to `most` discs. Among more, it takes its nearest.
    """
    corners, options = pieces.counts > 1, DEFAULT.obstacles
    discs, slots = int(np.sum(~corners & ~pieces.oval)), []
    for index, part in enumerate(parts):
        if is_disc := not part.outline.any():
            count = options.disc_slots if discs > most else max(discs, OPTIONS.fewest_discs)
            slots.append(Slots(index, count, 0, moving=True))
        if discs < len(pieces) or not is_disc:
            shape = 4 if corners.any() else 1, bool(pieces.oval.any())
            slots.append(Slots(index, options.line_slots, *shape, moving=True))
    return slots


def _covered(obstacle: Obstacle, size: float) -> Iterator[Circle]:
    """Discs about the cells, no more than `size` wide, of a rectangle round each convex piece."""
    if isinstance(obstacle, Circle):
        yield obstacle
        return
    if isinstance(obstacle, Grid):
        raise InputError("obstacles: to add a map later, give MPC one in `expect`")
    if isinstance(obstacle, Polygon):
        # GEOS loses the envelope's digits far from the origin.
        x, y = obstacle.geometry.bounds[:2]
        corners = Pieces.of([obstacle.translated(-x, -y)]).vertices
        outlines = shapely.oriented_envelope(shapely.linestrings(corners))
        rectangles = [shapely.get_coordinates(o)[:3] @ [1, 1j] + complex(x, y) for o in outlines]
    else:
        (a, b), turn = obstacle.axes, np.exp(1j * obstacle.angle)
        corners = np.array([-a - 1j * b, a - 1j * b, a + 1j * b])
        rectangles = [complex(*obstacle.center) + turn * corners]
    for first, corner, last in rectangles:
        sides = np.array([first - corner, last - corner])
        width = max(size, np.abs(sides).max() / OPTIONS.most_covering, np.abs(sides).min() / 4)
        counts = [max(math.ceil(abs(side) / width), 1) for side in sides]
        cell = sides / counts
        for index in np.ndindex(*counts):
            center = corner + cell @ np.add(index, 0.5)
            yield Circle(
                (center.real, center.imag), abs(cell.sum()) / 2,
                velocity=obstacle.velocity, name=obstacle.name,
            )  # fmt: skip
