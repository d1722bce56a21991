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


def _powers(count: int) -> tuple[Points, Points]:
    """Matrices that take a quintic's coefficients to the starts of its chords, and the chords."""
    powers = (np.linspace(0, 1, count + 1) ** np.arange(6)[:, None]).astype(np.complex128)
    return powers[:, :-1].copy(), np.diff(powers)


_POWERS = {count: _powers(count) for count in (8, 32, 64, 128, 256, 1024)}


class Contact(NamedTuple):
    """The closest approach along an arc."""

    clearance: float
    obstacle: int
    time: float
    point: complex
    further: tuple[float, ...] = ()  # the rest of the pose, where the position has more entries
    parts: tuple[str, ...] = ("the body",)  # the one that is near the obstacle, or two that meet


class SweptClearance(NamedTuple):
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

    def at_poses(self, time: Array | None, point: Points) -> float:
        """The least clearance among single poses; without `time`, at time 0."""
        offset = point[:, None] - self.centre
        if self.velocity is not None and time is not None:
            offset -= time[:, None] * self.velocity
        return _least(np.abs(offset) - self.radius)

    def bound(self, motion: Motion) -> float:
        """A lower bound on the clearance, from the first pass alone."""
        return _least(self._from_chords(motion)[1] - motion.accel / 8)

    def sweep(self, motion: Motion, margin: float, floor: float) -> SweptClearance | None:
        start, apart = self._from_chords(motion)

        def contact(arc: int) -> Contact:
            return self._contact(motion, arc, int(apart[:, arc].argmin()))

        if motion.position.shape[1] == 2:
            lower = np.minimum.reduce(apart)
            return SweptClearance(lower, _least(lower), contact)

        bulge = motion.accel / 8
        best = _least(apart + bulge)
        apart -= bulge
        which, arc = (apart <= max(best, margin) + ACCURACY).nonzero()
        bulge = bulge[arc]
        needed = (bulge.item(bulge.argmax()) / ACCURACY) ** 0.5
        chords = next((count for count in _POWERS if count >= needed), MOST_PAIRS + 1)
        if chords * len(arc) > MOST_PAIRS:
            return None
        course = motion.position[arc]
        course[:, 0] = start[which, arc]
        if self.velocity is not None:
            course[:, 1] -= self.velocity[which] * motion.duration[arc]
        close = np.minimum.reduce(_along(course, chords)[0], axis=1)
        close -= self.radius[which]
        bulge /= chords**2
        apart[which, arc] = close - bulge
        least = _least(close)
        if least < floor + ACCURACY and (np.abs(close - floor) < bulge).any():
            return None
        return SweptClearance(np.minimum.reduce(apart), least, contact)

    def _from_chords(self, motion: Motion) -> tuple[Points, Array]:
        """Where each arc starts as each circle sees it, and the clearance of its chord."""
        # Rows are circles and columns arcs: NumPy reduces faster down columns.
        start, chord = motion.position[:, 0] - self.centre[:, None], motion.chord
        if self.velocity is not None:
            start -= self.velocity[:, None] * motion.time
            chord = chord - self.velocity[:, None] * motion.duration
        apart = to_segment(start, chord)[0]
        apart -= self.radius[:, None]
        return start, apart

    def _contact(self, motion: Motion, arc: int, which: int) -> Contact:
        course, count = motion.position[[arc]], 1024 if motion.accel[arc] else 8
        velocity = 0 if self.velocity is None else self.velocity[which]
        course[0, 0] -= self.centre[which] + velocity * motion.time[arc]
        course[0, 1] -= velocity * motion.duration[arc]
        (apart,), (back,) = _along(course, count)
        nearest = apart.argmin()
        fraction = (nearest - back[nearest]) / count
        return Contact(
            float(apart[nearest] - self.radius[which]),
            int(self.owner[which]),
            float(motion.time[arc] + fraction * motion.duration[arc]),
            complex(motion.position[arc] @ fraction ** np.arange(motion.position.shape[1])),
        )


def _along(course: Points, count: int) -> tuple[Array, Array]:
    """`to_segment` for `count` chords along each polynomial in `course`."""
    starts, chords = _POWERS[count]
    terms = course.shape[1]
    return to_segment(course.dot(starts[:terms]), course.dot(chords[:terms]))


def _least(values: Array) -> float:
    return values.item(values.argmin())  # several times quicker than min() on small arrays
