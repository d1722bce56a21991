"""The clearance of planar parts that expressions place: each is swept as a vehicle of its own."""

import copy
import math
from typing import Any, Self

import numpy as np

from planner.planning.verify.body import ConvexPart, convex_cover
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Motion
from planner.planning.verify.placing import Placer
from planner.planning.verify.tracks import tracks_of
from planner.planning.verify.world import World
from planner.robots.body import Part
from planner.robots.robot import Robot
from planner.world.shapes import Obstacle


class LinkageWorld:
    """It serves the verifier as a `World` does, and holds one for each part."""

    def __init__(self, obstacles: tuple[Obstacle, ...], robot: Robot, place: Placer) -> None:
        self.obstacles, self.origin, self._place = obstacles, place.origin, place
        self._straight = 0 if robot.joints else 2
        self._worlds: list[World] = []
        for part in robot.body:
            alone = Part(part.outline, part.radius, heading=2)
            pieces = [ConvexPart(cell, alone, [2]) for cell in convex_cover(part.outline)]
            previous = self._worlds[0] if self._worlds else None
            self._worlds.append(
                World(obstacles, pieces, self.origin, disc=False, previous=previous)
            )

    def with_obstacles(self, obstacles: tuple[Obstacle, ...]) -> Self:
        other = copy.copy(self)
        other.obstacles = obstacles
        other._worlds = [world.with_obstacles(obstacles) for world in self._worlds]
        return other

    @property
    def fixed(self) -> Self:
        other = copy.copy(self)
        other._worlds = [world.fixed for world in self._worlds]
        return other

    @property
    def shallowest(self) -> float:
        return min(world.shallowest for world in self._worlds)

    def plainly_clear(self, *_: Any) -> bool:
        return not self.obstacles

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        return bool(self.sweep(motion, margin, floor).lower.min() >= floor)

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        if not self.obstacles:
            return self._worlds[0].sweep(motion, margin, floor)
        tracks = tracks_of(motion, self._place, self._straight, np.empty(0))
        (begin, end), sweeps, lowers = tracks.times.T, [], []
        for index, world in enumerate(self._worlds):
            powers, accel, error = (each[:, index] for each in tracks[2:])
            position = powers[:, 0] + 1j * powers[:, 1]
            own = Motion(
                None, begin, end - begin, position, position[:, 1:].sum(axis=1),
                np.hypot(accel[:, 0], accel[:, 1]), powers[:, 2:], accel[:, 2:],
            )  # fmt: skip
            extent = max(piece.extent for piece in world.pieces) or 1.0
            doubt = error[:, 0] + error[:, 1] + extent * error[:, 2]
            sweeps.append(world.sweep(own, margin, floor + min(doubt.max(), 1.0)))
            lowers.append(sweeps[-1].lower - doubt)
        lower = np.min(lowers, axis=0)

        def contact(arc: int) -> Contact:
            span = tracks.worst_of(arc, lower)
            return sweeps[int(np.argmin(lowers, axis=0)[span])].contact(span)

        least = min((sweep.least for sweep in sweeps), default=math.inf)
        return SweptClearance(tracks.per_arc(lower), least, contact)
