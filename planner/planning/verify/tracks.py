"""Functions of the pose along a motion, such as the tracks of a body's parts, as Chebyshev series.

Arcs are cut into spans on which the body turns by at most a radian in all, and a function is
interpolated at nine points of each. The last two terms estimate the error, which counts against the
plan, and a span is halved while they are large. For an arm whose joints turn steadily, the true
error is below 2e-11 of its reach.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices, Motion
from planner.planning.verify.search import Minima
from planner.planning.verify.stepper import LARGEST
from planner.planning.verify.trace import SAMPLES, TO_SERIES

_ERROR = 1e-7  # beyond which a span is halved
_ROUNDING = 4e-15  # of a value; what is left of it in a series, with room to spare
_NARROWEST = 1e-7  # as a fraction of an arc; kinematics that jump would be halved for ever
_LARGEST_ANGLE = 1e8  # beyond which rounding would swallow a turn that matters
_OWN_SPANS = 64  # for each arc, besides an equal share of the next
_SHARED_SPANS = 20_000
_BLOCK = 8192  # tracks that are held at once
NO_KNOTS = np.empty(0)

_DEGREES = np.arange(len(SAMPLES))
# The sizes of the terms -> bounds on the error, on all but the first two terms together with that,
# and on the second derivative (Markov's inequality).
_BOUNDS = np.array([
    (_DEGREES > 6) + _ROUNDING,
    1.0 * (_DEGREES > 1) + (_DEGREES > 6) + _ROUNDING,
    4 * _DEGREES**2 * (_DEGREES**2 - 1) / 3,
])  # fmt: skip


class Tracks(NamedTuple):
    """Some spans of a motion. The last three axes of a track's arrays are part, entry and span."""

    arc: Indices
    ends: Array  # (spans, 2), as fractions of the arc
    series: Array  # its first axis is the degree
    error: Array
    stray: Array  # from the line of the first two terms, with the error
    accel: Array  # bounds the second derivative

    def of(self, part: Indices, span: Indices) -> tuple[Array, Array, Array]:
        """The series, the error and the bound on the second derivative of some parts' tracks."""
        _, entries, spans = self.error.shape
        at = (part * entries + np.arange(entries)[:, None]) * spans + span
        series = self.series.reshape(len(_DEGREES), -1).take(at, axis=1)
        return series, self.error.take(at), self.accel.take(at)

    def times(self, motion: Motion) -> Array:
        """At both ends of each span."""
        return motion.time[self.arc, None] + motion.duration[self.arc, None] * self.ends


class Closest:
    """For each arc a lower bound, the least value seen, its fraction of the arc, and its cause."""

    def __init__(self, arcs: int) -> None:
        self.lower, self.found = np.full((2, arcs), np.inf)
        self.at = np.zeros(arcs)
        self.part, self.other = np.zeros((2, arcs), dtype=np.intp)  # an obstacle, or another part

    def note(self, tracks: Tracks, span: Indices, minima: Minima, part: Any, other: Any) -> None:
        """Take in a result for each of `span`. `part` and `other` are as many indices."""
        arc = tracks.arc[span]
        np.minimum.at(self.lower, arc, minima.lower)
        np.minimum.at(self.found, arc, minima.found)
        best = (minima.found == self.found[arc]).nonzero()[0]
        arc, (begin, end) = arc[best], tracks.ends[span[best]].T
        self.at[arc] = begin + minima.at[best] * (end - begin)
        self.part[arc], self.other[arc] = part[best], other[best]


def tracks_of(
    motion: Motion,
    function: Callable[[Array], Array],
    rates: Array,
    lower: Array,
    *,
    parts: int = 1,
    knots: Array = NO_KNOTS,
    angle: int | None = None,
) -> Iterator[Tracks]:
    """Blocks of spans that cover `motion`.

    Args:
        motion: Its `angles` are the rest of the pose.
        function: From poses in columns to an array of shape (parts, entries, poses).
        rates: By how many radians each entry of the pose turns the body, for each unit.
        lower: For each arc. It is set to -∞ where the function is not finite or turns too often.
        parts: Their number.
        knots: Times at which spans must end.
        angle: The entry that counts modulo 2π, if one does.
    """
    position = motion.position
    poses = np.concatenate([[position.real, position.imag], motion.angles.swapaxes(0, 1)])
    arcs, terms = position.shape
    sizes = np.abs(poses)
    turning = rates @ (sizes @ _DEGREES[:terms])
    turning[rates @ sizes[..., 0] > _LARGEST_ANGLE] = np.inf
    most, block = _OWN_SPANS + _SHARED_SPANS // arcs, max(_BLOCK // parts, 1)
    is_whole = arcs <= block and not len(knots) and turning.max() <= 1
    if is_whole:
        pending = [(np.arange(arcs), np.array([[0.0, 1.0]]).repeat(arcs, axis=0))]
    else:
        lower[~(turning <= most)] = -np.inf
        counts = np.where(turning <= most, np.maximum(np.ceil(turning), 1), 0).astype(np.intp)
        pending = [_spans(motion, counts, knots)] if counts.any() else []
    budget = most * arcs
    while pending:
        arc, ends = pending.pop()
        if len(arc) > block:
            pending.append((arc[block:], ends[block:]))
            arc, ends = arc[:block], ends[:block]
        if is_whole:
            sampled, is_whole = poses.reshape(-1, terms) @ _sampled_powers(terms), False
        else:
            sampled = _sampled(poses[:, arc], ends)
        values = function(sampled.reshape(len(poses), -1)).reshape(
            parts, -1, len(arc), len(SAMPLES)
        )
        with np.errstate(all="ignore"):
            tracks = _fitted(arc, ends, values, angle)
        if tracks.error.max() <= _ERROR:
            yield tracks
            continue
        error = tracks.error.max(axis=(0, 1))
        is_finite = error <= _ROUNDING * LARGEST
        lower[arc[~is_finite]] = -np.inf
        noise = 4 * _ROUNDING * np.abs(tracks.series[0]).max(axis=(0, 1))
        rough = is_finite & (error > _ERROR + noise) & (ends[:, 1] - ends[:, 0] > _NARROWEST)
        budget -= 2 * np.count_nonzero(rough)
        rough &= budget > 0
        if rough.any():
            halves = ends[rough] @ [[1, 0.5, 0.5, 0], [0, 0.5, 0.5, 1]]
            pending.append((arc[rough].repeat(2), halves.reshape(-1, 2)))
        if (kept := is_finite & ~rough).any():
            yield Tracks(arc[kept], ends[kept], *(each[..., kept] for each in tracks[2:]))


def expanded(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Every member of some ranges of whole numbers: which range it is in, and its value."""
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (firsts + counts - counts.cumsum())[which]


def _fitted(arc: Indices, ends: Array, values: Array, angle: int | None) -> Tracks:
    if angle is not None:
        values[:, angle] = np.unwrap(values[:, angle])
    series = TO_SERIES.T @ values.reshape(-1, len(SAMPLES)).T
    shape = -1, *values.shape[:3]
    return Tracks(arc, ends, series.reshape(shape), *(_BOUNDS @ np.abs(series)).reshape(shape))


def _sampled(poses: Array, ends: Array) -> Array:
    fractions, values = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * SAMPLES, poses[..., -1:]
    for term in range(poses.shape[2] - 2, -1, -1):
        values = values * fractions + poses[..., term, None]
    return values


@functools.cache
def _sampled_powers(terms: int) -> Array:
    return SAMPLES ** _DEGREES[:terms, None]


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
