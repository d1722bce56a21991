"""The least value of a distance along a motion, by branch and bound over spans of its arcs.

A span is cut up until its lower bound settles three questions: what the least value of all is,
by how much an arc falls short of the margin, and whether it falls below the floor. Should the
work run out first, the bounds reached so far stand, so the search can only err towards failing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices

ACCURACY = 5e-7
_PARTS = 8
_CUTS = np.linspace(0, 1, _PARTS + 1).repeat(2)[1:-1]  # both ends of each part
_NARROWEST = 1e-14  # as a fraction of an arc
_BATCH = 2048
_MOST_SPANS = 500_000  # besides a share for each arc

# (spans, least value so far) -> a lower bound for each span, and upper bounds at its two ends
Measure = Callable[[Any, float], tuple[Array, Array]]


class Curves(Protocol):
    """Polynomial arcs, such as a `Motion`."""

    @property
    def position(self) -> Any:
        """Their coefficients."""

    def spans(self, arc: Indices, ends: Array, /) -> Any:
        """The part of each `arc` between two fractions, as a measure takes it."""


class Minima(NamedTuple):
    """For each arc: a lower bound, the least value found, and the fraction at which it was."""

    lower: Array
    found: Array
    at: Array


def minimise(motion: Curves, measure: Measure, margin: float, floor: float) -> Minima:
    arcs = len(motion.position)
    lower, found, at = np.full(arcs, np.inf), np.full(arcs, np.inf), np.zeros(arcs)
    pending = [(np.arange(arcs), np.array([[0.0, 1.0]]).repeat(arcs, axis=0))]
    roundings = 1e-11 + 1e-14 * np.abs(motion.position).reshape(arcs, -1).sum(axis=1)
    best, budget = np.inf, _MOST_SPANS + 100 * arcs
    while pending:
        arc, ends = pending.pop()
        if len(arc) > _BATCH:
            pending.append((arc[_BATCH:], ends[_BATCH:]))
            arc, ends = arc[:_BATCH], ends[:_BATCH]
        budget -= len(arc)
        low, values = measure(motion.spans(arc, ends), best)
        least = np.minimum(values[:, 0], values[:, 1])
        np.minimum.at(found, arc, least)
        known = found[arc]
        better = (least == known).nonzero()[0]
        at[arc[better]] = ends[better, values[better].argmin(axis=1)]
        best = min(best, least.min())

        shortfall = np.maximum(margin - known, 0)
        wanted = np.maximum(margin - 1.001 * shortfall, min(best * (1 - 1e-7), best * (1 + 1e-7)))
        wanted = np.maximum(wanted - ACCURACY, np.where(known >= floor, floor, -np.inf))
        width = ends[:, 1] - ends[:, 0]
        cut = (low < wanted) & (least - low > roundings[arc]) & (width > _NARROWEST) & (budget > 0)
        np.minimum.at(lower, arc[~cut], low[~cut])
        if cut.any():
            marks = ends[cut, :1] + width[cut, None] * _CUTS
            pending.append((arc[cut].repeat(_PARTS), marks.reshape(-1, 2)))
    return Minima(np.minimum(lower, found), found, at)
