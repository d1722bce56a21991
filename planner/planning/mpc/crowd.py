"""Caution among circles that do not keep to their reported velocities, such as people.

No motion is safe from someone who may turn and walk into the robot. What can be had is passive
safety: the robot is not moving towards whoever touches it. So it keeps a wider cushion from them,
and brakes when one could be in its way before it can stop. How far one may stray is judged from
the changes of velocity seen so far, so traffic that keeps to its prediction costs nothing.
"""

from collections.abc import Sequence

import numpy as np

from planner.checks import Array
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.world.shapes import Circle, Obstacle


class Crowd:
    """Points are complex numbers in the user's frame. A `delay` is in seconds."""

    def __init__(self, design: Design, delay: float) -> None:
        self._design, self._delay, self._time = design, delay, 0.0
        self._centres = self._velocities = np.empty(0, dtype=complex)
        self._radii = self._speeds = np.empty(0)  # the greatest that each has had
        self._surprise = 0.0  # the largest change of velocity, as a share of the speed

    @property
    def is_erratic(self) -> bool:
        return self._surprise > OPTIONS.steady and bool(self._speeds.any())

    def observe(self, obstacles: Sequence[Obstacle], now: float) -> None:
        """Take in a report. Each circle is taken for the one that was predicted nearest to it."""
        rows = [
            (*each.center, *each.velocity, each.radius, 0.0)
            for each in obstacles
            if isinstance(each, Circle) and not each.path
        ]
        centres, velocities, radii = np.array(rows).reshape(-1, 6).view(complex).T
        speeds, elapsed = np.abs(velocities), now - self._time
        self._surprise *= OPTIONS.forgetting
        if len(rows) and len(self._centres):
            apart = np.abs(centres[:, None] - (self._centres + elapsed * self._velocities))
            before = apart.argmin(axis=1)
            fastest = np.maximum(speeds, self._speeds[before])
            is_same = apart.min(axis=1) <= radii.real + 2 * fastest * abs(elapsed)
            speeds = np.where(is_same, fastest, speeds)
            changes = is_same * np.abs(velocities - self._velocities[before])
            self._surprise = max(self._surprise, changes.max() / (speeds.max() or 1.0))
        self._centres, self._velocities, self._speeds, self._time = centres, velocities, speeds, now
        self._radii = radii.real + self._design.robot.reach + self._design.margin

    def cushions(self, positions: Array, now: float) -> Array:
        """The clearance to keep on each step from `now`, which ends at one of `positions`."""
        design = self._design
        stopping = design.mobility.top_speed / design.mobility.accel
        wanted = self._share * self._speeds * (self._delay + design.dt + stopping / 4)
        ages = now - self._time + design.dt * np.arange(1, len(positions) + 1)
        places = self._centres + ages[:, None] * self._velocities
        gaps = np.abs((positions @ [1, 1j])[:, None] - places) - self._radii
        wanted *= OPTIONS.berth
        return (wanted * (gaps < wanted)).max(axis=1)

    def is_in_the_way(self, path: Array, now: float) -> bool:
        """Whether someone could be touched ahead, on a `path` of positions from `now` to a stop."""
        design, share, points = self._design, self._share, path @ [1, 1j]
        chords = points[1:] - points[:-1]
        steps = np.flatnonzero(np.abs(chords) > OPTIONS.crawl * design.stride)
        nodes = np.append(steps, steps + 1)[:, None]
        directions = np.tile(chords[steps] / np.abs(chords[steps]), 2)[:, None]
        # Each is within a disc, which at worst grows at its top speed from where it was seen.
        waits = self._delay + design.dt * nodes
        ages = now - self._delay - self._time + (1 - share) * waits
        seen = (self._centres + ages * self._velocities - points[nodes]) / directions
        # The distance from the half of the robot's surroundings that lies ahead of it.
        behind = np.minimum(seen.real + design.margin + design.cushion, 0)  # noise moves the robot
        beside = np.hypot(behind, np.maximum(np.abs(seen.imag) - self._radii, 0))
        gaps = np.where(seen.real > 0, np.abs(seen) - self._radii, beside)
        return bool(((gaps < share * self._speeds * waits) & (self._speeds > 0)).any())

    @property
    def _share(self) -> float:
        """Of a circle's speed, at which it may stray from its prediction."""
        return min(OPTIONS.wariness * self._surprise, 1.0)
