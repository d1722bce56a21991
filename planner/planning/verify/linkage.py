"""The clearance of planar parts that expressions place: each is swept as a vehicle of its own."""

import copy
import math
from typing import Self

import numpy as np

from planner.planning.verify.body import ConvexPart, convex_cover
from planner.planning.verify.discs import Contact, SweptClearance
from planner.planning.verify.motion import Motion
from planner.planning.verify.placing import Placer
from planner.planning.verify.scenery import part_names
from planner.planning.verify.trace import TO_POWERS
from planner.planning.verify.tracks import Tracks, tracks_of
from planner.planning.verify.world import World
from planner.robots.body import Part
from planner.world.shapes import Obstacle


class LinkageWorld:
    """It holds a `World` for each part, and they share their layers."""

    def __init__(self, obstacles: tuple[Obstacle, ...], place: Placer) -> None:
        self.origin, self._place, self._names = place.start, place, part_names(place.parts)
        alone = [Part(part.outline, part.radius, heading=2) for part in place.parts]
        self._pieces = [
            [ConvexPart(cell, part, [2]) for cell in convex_cover(part.outline)] for part in alone
        ]
        self._take(obstacles, None)

    def with_obstacles(self, obstacles: tuple[Obstacle, ...]) -> Self:
        other = copy.copy(self)
        other._take(obstacles, self._worlds[0])
        return other

    @property
    def fixed(self) -> Self:
        other = copy.copy(self)
        other._worlds = [world.fixed for world in self._worlds]
        return other

    @property
    def shallowest(self) -> float:
        return min(world.shallowest for world in self._worlds)

    def screens(self, motion: Motion, margin: float, floor: float) -> bool:
        return bool(self.sweep(motion, margin, floor).lower.min() >= floor)

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance:
        if not self.obstacles:
            return self._worlds[0].sweep(motion, margin, floor)
        place, lower, results = self._place, np.full(len(motion.time), np.inf), []
        clock = motion
        if not any(obstacle.moves for obstacle in self.obstacles):  # a path may have no times
            clock = motion._replace(time=0 * motion.time, duration=np.ones(len(lower)))
        for tracks in tracks_of(motion, place, place.rates, lower, parts=len(self._names), angle=2):
            for part, world in enumerate(self._worlds):
                x, y, angle = tracks.error[part]
                doubt = x + y + angle * max(piece.extent for piece in world.pieces)
                own = _motion_of(tracks, part, clock)
                sweep = world.sweep(own, margin, floor + doubt.max())
                np.minimum.at(lower, tracks.arc, sweep.lower - doubt)
                results.append((tracks.arc, part, sweep._replace(lower=sweep.lower - doubt)))

        def contact(arc: int) -> Contact:
            for arcs, part, sweep in results:
                for span in np.flatnonzero((arcs == arc) & (sweep.lower == lower[arc])):
                    found, duration = sweep.contact(int(span)), clock.duration[arc]
                    fraction = (found.time - clock.time[arc]) / duration if duration else 0.0
                    at = motion.at(arc, fraction)
                    return Contact(found.clearance, found.obstacle, *at, (self._names[part],))
            return Contact(math.nan, 0, *motion.at(arc, 0.0))

        least = min((sweep.least for *_, sweep in results), default=math.nan)
        return SweptClearance(lower, least, contact)

    def _take(self, obstacles: tuple[Obstacle, ...], previous: World | None) -> None:
        self.obstacles = obstacles
        self._worlds: list[World] = []
        for pieces in self._pieces:
            previous = World(obstacles, pieces, self._place.origin, disc=False, previous=previous)
            self._worlds.append(previous)


def _motion_of(tracks: Tracks, part: int, motion: Motion) -> Motion:
    """That of a part's frame, with an arc for each span."""
    x, y, angle = tracks.series[:, part].transpose(1, 2, 0) @ TO_POWERS
    position, accel, (begin, end) = x + 1j * y, tracks.accel[part], tracks.times(motion).T
    return Motion(
        None, begin, end - begin, position, position[:, 1:].sum(axis=1),
        np.hypot(accel[0], accel[1]), angle[:, None], accel[2][:, None],
    )  # fmt: skip
