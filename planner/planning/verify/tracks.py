"""The tracks of a body's parts along a motion, as polynomials with a bound on their error.

Arcs are cut into spans on which the joints turn by at most a radian in all, and a track is
interpolated at nine Chebyshev points of each. The ninth derivative of an arm's point is then at
most its reach, so the error is below 2e-11 of that. For other kinematics the last two terms of
the series estimate it. That estimate is far the larger, and is the one that counts against a plan.
"""

from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices, Motion, as_xy
from planner.planning.verify.placing import Placer
from planner.planning.verify.trace import SAMPLES, TO_POWERS, TO_SERIES, bends

_ERROR = 1e-7  # beyond which an arc is cut more finely
_ROUNDS = 6  # of that; kinematics with a kink would never get there
_MOST_SPANS = 64  # of one arc, besides an equal share of the next
_SHARED_SPANS = 20_000


class Tracks(NamedTuple):
    """Spans in the order of their arcs. Coefficients run from the constant term upwards."""

    arc: Indices
    times: Array  # (spans, 2)
    powers: Array  # (spans, parts, 3, coefficients)
    accel: Array  # (spans, parts, 3): bounds on the second derivatives
    error: Array  # (spans, parts, 3)

    def per_arc(self, values: Array) -> Array:
        """The least of `values` among the spans of each arc."""
        return np.minimum.reduceat(values, np.flatnonzero(np.diff(self.arc, prepend=-1)))

    def worst_of(self, arc: int, values: Array) -> int:
        """The span of `arc` with the least of `values`."""
        return int(np.where(self.arc == arc, values, np.inf).argmin())


def tracks_of(motion: Motion, place: Placer, straight: int, knots: Array) -> Tracks:
    """The first `straight` entries of the pose turn nothing. Spans also end at `knots` in time."""
    poses = np.concatenate([as_xy(motion.position).swapaxes(1, 2), motion.angles], axis=1)
    turning = np.abs(poses[:, straight:, 1:]) * np.arange(1, poses.shape[2])
    wanted, most = np.ceil(turning.sum(axis=(1, 2))), _MOST_SPANS + _SHARED_SPANS // len(poses)
    counts = np.clip(wanted, 1, most).astype(np.intp)
    for _ in range(_ROUNDS):
        arc, ends = _spans(motion, counts, knots)
        fractions = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * SAMPLES
        sampled = fractions[..., None] ** np.arange(poses.shape[2]) @ poses[arc].swapaxes(1, 2)
        values = place(sampled.reshape(-1, poses.shape[1])).reshape(len(arc), len(SAMPLES), -1)
        series = TO_SERIES.T @ (values - values[:, :1])
        error = np.abs(series[:, -2]) + np.abs(series[:, -1])
        rough = arc[~(error.max(axis=1) <= _ERROR) & (2 * counts[arc] <= most)]
        if not len(rough):
            break
        counts[rough] *= 2
    error[(wanted > most)[arc]] = np.inf
    powers = np.nan_to_num(series.swapaxes(1, 2) @ TO_POWERS)
    accel = np.abs(bends(len(SAMPLES)).T @ powers.swapaxes(1, 2)).max(axis=1)
    powers[..., 0] += np.nan_to_num(values[:, 0])
    return Tracks(
        arc,
        motion.time[arc, None] + motion.duration[arc, None] * ends,
        powers.reshape(len(arc), -1, 3, len(SAMPLES)),
        accel.reshape(len(arc), -1, 3),
        np.where(error == error, error, np.inf).reshape(len(arc), -1, 3),
    )


def expanded(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Every member of some ranges of whole numbers: which range it is in, and its value."""
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (firsts + counts - counts.cumsum())[which]


def _spans(motion: Motion, counts: Indices, knots: Array) -> tuple[Indices, Array]:
    """Each one's arc, and the fractions of it at its two ends."""
    arc, part = expanded(0 * counts, counts)
    begin = part / counts[arc]
    if len(knots):
        first = knots.searchsorted(motion.time, "right")
        cut, knot = expanded(
            first, np.maximum(knots.searchsorted(motion.time + motion.duration) - first, 0)
        )
        arc = np.append(arc, cut)
        begin = np.append(begin, (knots[knot] - motion.time[cut]) / motion.duration[cut])
        order = np.lexsort([begin, arc])
        arc, begin = arc[order], begin[order]
    ends = np.ones((len(arc), 2))
    ends[:, 0], ends[:-1, 1] = begin, np.where(arc[1:] == arc[:-1], begin[1:], 1.0)
    return arc, ends
