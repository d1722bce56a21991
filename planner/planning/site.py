"""A scenario's world as the solver sees it: near the origin, in convex pieces, and indexed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning import clearance
from planner.planning.clearance import Bank
from planner.planning.scenario import Scenario
from planner.robots.body import Part
from planner.world.growth import Growth
from planner.world.pieces import Indices, Pieces, convex_parts
from planner.world.routes import Roadmap
from planner.world.shapes import Obstacle

FAR = 1e3  # scenes further from the origin than this many times their size are moved to it
MOST_DISCS = 12  # that every step carries; among more, each step takes its nearest
DISC_SLOTS, LINE_SLOTS = 6, 4
# What the solver adds to the margin, so that its tolerance never eats into the verifier's.
SAFETY = 1e-7


class Site:
    """`obstacles` replaces the scenario's own."""

    def __init__(self, scenario: Scenario, obstacles: Sequence[Obstacle] | None = None) -> None:
        robot, start = scenario.robot, scenario.start[:2]
        self.obstacles = scenario.obstacles if obstacles is None else tuple(obstacles)
        size = math.dist(start, scenario.goal.position) + robot.reach
        self.origin = start.copy() if np.abs(start).max() > FAR * size else np.zeros(2)
        local = self.obstacles
        if self.origin.any():
            local = tuple(obstacle.translated(*-self.origin) for obstacle in local)
        self.pieces = Pieces.of(local)
        self.bounds = None if scenario.bounds is None else scenario.bounds - self.origin
        # Moving back out there rounds the plan's coordinates.
        self.rounding = 4 * float(np.spacing(np.abs(self.origin).max()))
        padding = scenario.margin + SAFETY * min(size, 1.0) + self.rounding
        self.parts = [
            replace(part, outline=outline, radius=part.radius + padding)
            for part in robot.body
            for outline in (
                [part.outline] if len(part.outline) == 1 else convex_parts(part.outline)
            )
        ]
        self.reach = robot.reach + scenario.margin
        self.inradius = max(_inradius(part) for part in robot.body) + scenario.margin
        self.growth = Growth(self.pieces, max(self.inradius, 0.0), self.bounds)
        self.moving: Indices = np.flatnonzero(self.pieces.moves)
        self._shared_slots: dict[tuple[Bank, bool], tuple[bytes, tuple[Indices, Array] | None]] = {}
        self.discs = (self.pieces.counts == 1) & ~self.pieces.oval

    @cached_property
    def roadmap(self) -> Roadmap:
        """For the largest disc about the reference point that the body always covers."""
        return Roadmap(self.pieces, max(self.inradius, 0.0), self.bounds)

    def around(self, start: Array, goal: Array) -> Indices:
        """The pieces that a fairly direct path between two points could meet."""
        if len(self.pieces) <= MOST_DISCS:
            return np.arange(len(self.pieces))
        (x0, y0), (x1, y1) = start[:2].tolist(), goal[:2].tolist()
        room = 0.5 * math.hypot(x1 - x0, y1 - y0) + 4 * self.reach
        box = [min(x0, x1) - room, min(y0, y1) - room, max(x0, x1) + room, max(y0, y1) + room]
        return np.append(np.sort(self.pieces.in_boxes(np.array([box]))[1]), self.moving)

    def grows_safely(self, nearby: Indices) -> bool:
        """Whether these pieces are few, and grow from points without closing any gap."""
        if len(nearby) == len(self.pieces):
            return self._all_grow_safely
        return len(nearby) <= MOST_DISCS and bool(self.growth.select(nearby)[1].all())

    @cached_property
    def _all_grow_safely(self) -> bool:
        return len(self.pieces) <= MOST_DISCS and bool(self.growth.star.all())

    def banks(self, nearby: Indices) -> list[Bank]:
        """Slots that suit this world, and hold all of `nearby` at once where that is cheap."""
        banks = []
        for part in self.parts:
            by_line = ~self.discs if part.is_centered_disc else np.ones_like(self.discs)
            if discs := int(np.sum(~by_line)):
                near = int(np.sum(~by_line[nearby]))
                count = DISC_SLOTS if near > MOST_DISCS else max(near, min(discs, 4))
                banks.append(Bank(part, count + count % 2, 0))  # even, so kernels are shared more
            if by_line.any():
                vertices = 4 if self.pieces.counts[by_line].max() > 1 else 1
                count = min(int(by_line.sum()), LINE_SLOTS)
                banks.append(Bank(part, count, vertices, bool(self.pieces.oval.any())))
        return banks

    def suits(self, bank: Bank, index: Indices) -> NDArray[np.bool_]:
        """Which of these pieces are for `bank` to hold."""
        if not bank.part.is_centered_disc:
            return np.ones(index.shape, dtype=bool)
        return self.discs[index] != bool(bank.vertices)

    def shared_slots(self, bank: Bank, nearby: Indices, grow: bool) -> tuple[Indices, Array] | None:
        """The pieces of `nearby` for `bank` and its numbers, if one step can hold them all.

        The answer depends on the world alone, so the latest one is kept.
        """
        key, kept = nearby.tobytes(), self._shared_slots.get((bank, grow))
        if kept is None or kept[0] != key:
            share, found = nearby[self.suits(bank, nearby)], None
            if len(share) <= bank.count:
                held, numbers = np.full(bank.count, -1), np.zeros((bank.count, bank.width))
                held[: len(share)], numbers[: len(share)] = (
                    share,
                    self.slot_numbers(bank, share, grow),
                )
                found = held, numbers.ravel()
            kept = self._shared_slots[bank, grow] = key, found
        return kept[1]

    def growing(self, index: Indices, grow: bool) -> NDArray[np.bool_]:
        """Which of these pieces grow with λ. What moves always does; map edges never do."""
        return ~self.pieces.frame[index] if grow else self.pieces.moves[index]

    def slot_numbers(self, bank: Bank, index: Indices, grow: bool) -> Array:
        """A row of slot numbers for each piece."""
        pieces = self.pieces
        rows = np.zeros((len(index), bank.width))
        grows = self.growing(index, grow)
        rows[:, clearance.FILLED], rows[:, clearance.GROWS] = 1, grows
        rows[:, clearance.RADIUS] = pieces.radius[index]
        rows[:, clearance.VELOCITY] = pieces.velocity[index]
        rows[:, clearance.PIVOT] = pieces.vertices[index, 0]
        if grows.any():
            rows[grows, clearance.PIVOT] = self.growth.select(index[grows])[0]
        if bank.vertices:
            rows[:, clearance.FORM] = pieces.form[index]
            corners = pieces.vertices[index, : bank.vertices]
            rows[:, clearance.VERTICES :] = corners.reshape(len(index), 2 * bank.vertices)
        else:
            rows[:, clearance.CENTER] = pieces.vertices[index, 0]
            rows[:, clearance.RADIUS] += bank.part.radius
        return rows


def _inradius(part: Part) -> float:
    """The radius of the largest disc about the reference point in the part; negative if none."""
    if part.links:
        return -math.inf
    if len(part.outline) == 1:
        return part.radius - float(np.hypot(*part.outline[0]))
    outline, reference = shapely.Polygon(part.outline), shapely.Point(0, 0)
    depth = outline.exterior.distance(reference)
    return float(part.radius + (depth if outline.covers(reference) else -depth))
