"""The common case made quick: a disc among circles, in two passes and no search.

Seen from a circle that moves at constant velocity, a chord is still a chord, so its distance is
exact and that of its arc is within the bulge. Pairs that matter are then measured along enough
short chords to make the bulge negligible. Anything this cannot settle is left to the search.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices, Motion, Points, to_segment
from planner.planning.verify.search import ACCURACY

MOST_PAIRS = 60_000
# For each number of chords, the powers 0 to 5 of the fractions at which they meet.
_POWERS = {
    chords: np.linspace(0, 1, chords + 1) ** np.arange(6)[:, None] + 0j
    for chords in (8, 32, 64, 128, 256, 1024)
}


class Contact(NamedTuple):
    """The closest approach along an arc."""

    clearance: float
    obstacle: int
    time: float
    point: complex


class Sweep(NamedTuple):
    """The clearance along a motion."""

    lower: Array  # a bound for each arc
    least: float
    contact: Callable[[int], Contact]  # for an arc whose bound is below the margin


class Discs(NamedTuple):
    """Circles grown by the robot's radius."""

    centre: Points
    radius: Array
    velocity: Points | None  # None if all stand still
    owner: Indices

    def take(self, which: Indices) -> "Discs":
        velocity = None if self.velocity is None else self.velocity[which]
        return Discs(self.centre[which], self.radius[which], velocity, self.owner[which])

    def at_poses(self, time: Array | float, point: Points) -> float:
        """The least clearance among single poses."""
        offset = np.subtract.outer(point, self.centre)
        if self.velocity is not None:
            offset -= np.multiply.outer(time, self.velocity)
        return (np.abs(offset) - self.radius).min()

    def sweep(self, motion: Motion, margin: float, floor: float) -> Sweep | None:
        # Rows are circles and columns arcs: NumPy reduces faster down columns.
        start, chord = motion.position[:, 0] - self.centre[:, None], motion.chord
        if self.velocity is not None:
            start -= self.velocity[:, None] * motion.time
            chord = chord - self.velocity[:, None] * motion.duration
        apart = to_segment(start, chord)[0]
        apart -= self.radius[:, None]

        def contact(arc: int) -> Contact:
            return self._contact(motion, arc, int(apart[:, arc].argmin()))

        if motion.position.shape[1] == 2:
            lower = np.minimum.reduce(apart)
            return Sweep(lower, float(np.minimum.reduce(lower)), contact)

        bulge = motion.accel / 8
        best = np.minimum.reduce(apart + bulge, axis=None)
        apart -= bulge
        which, arc = (apart <= max(best, margin) + ACCURACY).nonzero()
        bulge = bulge[arc]
        needed = (np.maximum.reduce(bulge) / ACCURACY) ** 0.5
        chords = next((count for count in _POWERS if count >= needed), MOST_PAIRS + 1)
        if chords * len(arc) > MOST_PAIRS:
            return None
        close = np.minimum.reduce(self._chords(motion, arc, which, chords)[0], axis=1)
        close -= self.radius[which]
        bulge /= chords**2
        apart[which, arc] = close - bulge
        least = float(np.minimum.reduce(close))
        if least < floor + ACCURACY and (np.abs(close - floor) < bulge).any():
            return None
        return Sweep(np.minimum.reduce(apart), least, contact)

    def _chords(
        self, motion: Motion, arc: Indices, which: Indices, count: int
    ) -> tuple[Array, Array]:
        """`to_segment` from each circle's centre to `count` chords along its arc."""
        course = motion.position[arc]
        course[:, 0] -= self.centre[which]
        if self.velocity is not None:
            velocity = self.velocity[which]
            course[:, 0] -= velocity * motion.time[arc]
            course[:, 1] -= velocity * motion.duration[arc]
        points = course.dot(_POWERS[count][: course.shape[1]])
        return to_segment(points[:, :-1], points[:, 1:] - points[:, :-1])

    def _contact(self, motion: Motion, arc: int, which: int) -> Contact:
        count = 1024 if motion.accel[arc] else 8
        (apart,), (back,) = self._chords(motion, np.array([arc]), np.array([which]), count)
        nearest = apart.argmin()
        fraction = (nearest - back[nearest]) / count
        return Contact(
            float(apart[nearest] - self.radius[which]),
            int(self.owner[which]),
            float(motion.time[arc] + fraction * motion.duration[arc]),
            complex(motion.position[arc] @ fraction ** np.arange(motion.position.shape[1])),
        )
