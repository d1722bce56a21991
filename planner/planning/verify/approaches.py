"""The closest approach of a ball to a convex piece, or to another ball, over a span.

The distance is a convex function along the span's chord, so it lies above the tangents at the
chord's ends. The track is within its bulge of that chord, and `search.minimise` does the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.verify.boxes import lengths
from planner.planning.verify.motion import Indices
from planner.planning.verify.search import Minima, minimise
from planner.planning.verify.solids import TINY


class Approaches(NamedTuple):
    """The tracks of balls' centres, each as one piece sees it."""

    series: Array  # (degrees, 3, pairs)
    accel: Array
    radii: Array  # with the errors of the tracks
    piece: Indices
    sight: Array  # a clearance that is too large to be of interest

    @property
    def position(self) -> Array:
        """The leading terms, with a row for each pair."""
        return self.series[:2].T

    def spans(self, pair: Indices, ends: Array) -> tuple[Array, Array, Indices]:
        """The points at both `ends` of each `pair`, the bulge between them, and the pair."""
        terms = np.empty((len(self.series), 2, len(pair)))
        terms[0], terms[1] = 1, 2 * ends.T - 1
        twice = 2 * terms[1]
        for degree in range(2, len(terms)):
            np.subtract(twice * terms[degree - 1], terms[degree - 2], out=terms[degree])
        bulge = self.accel[pair] * (ends[:, 1] - ends[:, 0]) ** 2 / 8
        return np.einsum("den,din->ien", terms, self.series.take(pair, axis=2)), bulge, pair

    def closest(
        self,
        distance: Callable[[Array, Indices], tuple[Array, Array]],
        margin: float,
        floor: float,
        *,
        is_interior: bool = False,
    ) -> Minima:
        """Each pair's least clearance. What is out of sight is found to be infinite.

        If `is_interior`, so is a `distance` that is not negative.
        """

        def measure(spans: Any, best: float) -> tuple[Array, Array]:
            points, bulge, pair = spans
            piece = self.piece[pair]
            values, gradients = distance(points.reshape(3, -1), np.concatenate([piece, piece]))
            first, last = values = values.reshape(2, -1)
            chords = points[:, 1] - points[:, 0]
            slopes = np.einsum("ien,in->en", gradients.reshape(3, 2, -1), chords)
            falling, rising = np.minimum(slopes[0], 0), np.maximum(slopes[1], 0)
            crossing = (first - last + rising) / (rising - falling + TINY)
            lower = np.minimum(first + falling * np.minimum(np.maximum(crossing, 0), 1), last)
            lower -= bulge
            if is_interior:
                lower[lower >= 0], values[values >= 0] = np.inf, np.inf
            radii = self.radii[pair]
            return lower - radii, np.minimum(values - radii, sight[pair]).T

        sight = np.minimum(self.sight, 1 / TINY)
        lower, found, at = minimise(self, measure, margin, floor)
        return Minima(lower, np.where(found < sight, found, np.inf), at)


def from_origin(points: Array, _: Indices) -> tuple[Array, Array]:
    """The `distance` for the difference of two tracks."""
    apart = lengths(points)
    return apart, points / (apart + TINY)
