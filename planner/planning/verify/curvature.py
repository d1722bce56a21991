"""Whether a sampled path could be driven with a given turning radius R.

The tests are necessary conditions, met by samples of any Dubins or Reeds-Shepp path. Over a
chord c the heading turns by at most 2·asin(c / 2R), the angle of a circular arc; and the chord
strays from the mean heading by at most a quarter of that, as in an S-bend.
"""

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Points, wrapped


def excess_turn(chords: Points, headings: Array | None, radius: float) -> Array:
    """For each step, the angle by which it turns more than it can."""
    length = np.abs(chords)
    if headings is None:
        moved = np.flatnonzero(length)
        bend = np.abs(np.angle(chords[moved[1:]] / chords[moved[:-1]]))
        allowed = _arc_angle(length[moved], radius)
        excess = np.zeros(len(chords))
        excess[moved[1:]] = bend - (allowed[1:] + allowed[:-1]) / 2
        return excess

    turn = wrapped(np.diff(headings))
    local = chords * np.exp(-1j * (headings[:-1] + turn / 2))
    slip = np.arctan2(np.abs(local.imag), np.abs(local.real))
    # A step that holds a reversal is longer than its chord; take it to be as long as a neighbour.
    ahead = np.pad(local.real, 1, mode="edge")
    before, after = ahead[:-2], ahead[2:]
    reverses = (before * after < 0) | (before * local.real < 0) | (after * local.real < 0)
    beside = np.maximum(np.abs(before), np.abs(after))
    allowed = _arc_angle(np.where(reverses, np.maximum(length, beside), length), radius)
    sideways = np.where(reverses, np.abs(local.imag) / np.maximum(beside, 1e-300), slip)
    sideways[length < 1e-9 * radius] = 0.0
    return np.maximum(np.abs(turn) - allowed, sideways - allowed / np.where(reverses, 2, 4))


def _arc_angle(chord: Array, radius: float) -> Array:
    sine = chord / (2 * radius)
    return np.where(sine < 1, 2.002 * np.arcsin(np.minimum(sine, 1)), np.inf)  # 0.1% to spare
