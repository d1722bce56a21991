"""An obstacle that follows a timed path.

Over a span it is taken to move straight from where it is at one end to where it is at the other.
It strays furthest from that motion at a row of its path, and clearance changes by no more than it
strays. Cutting a span shrinks that allowance, which is zero unless the span holds a row.
"""

import math

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.verify.body import ConvexPart, Frame
from planner.planning.verify.convex import Circles, ConvexSet, Ellipses
from planner.planning.verify.motion import Points, as_points, to_segment
from planner.planning.verify.regions import RigidArea, Union
from planner.world.shapes import Circle, Ellipse, Polygon


class Follower:
    """A shape that is centred on 0, and a body that is seen from there."""

    def __init__(self, obstacle: Circle | Ellipse | Polygon, owner: int, origin: Array) -> None:
        rows = np.array(obstacle.path)
        self._owner, self._times, self._places = owner, rows[:, 0], as_points(rows[:, 1:] - origin)
        self.top_speed = float(
            (np.abs(np.diff(self._places)) / np.diff(self._times)).max(initial=0)
        )
        self.depth = math.inf  # as for `Polygons`
        self._shape: ConvexSet | RigidArea
        zero, owners = np.zeros(1, complex), np.array([owner])
        if isinstance(obstacle, Polygon):
            outline = obstacle.geometry
            centre = shapely.get_coordinates(outline.centroid)[0]
            self._shape = Union(np.array([outline]), owners, 0j, centre)
            self._extent = np.hypot(*(shapely.get_coordinates(outline) - centre).T).max()
            self.depth = outline.area / outline.length
        elif isinstance(obstacle, Ellipse):
            axes, angle = np.array([obstacle.axes]), np.array([obstacle.angle])
            self._shape, self._extent = Ellipses(zero, axes, angle, zero, owners), axes.max()
        else:
            self._shape = Circles(zero, np.array([obstacle.radius]), zero, owners)
            self._extent = obstacle.radius

    def measure(
        self, piece: ConvexPart, frame: Frame, margin: float, best: float
    ) -> tuple[Array, Array]:
        """A lower bound on the distance over each span, and upper bounds at its two ends."""
        places = np.interp(frame.time, self._times, self._places)
        seen, stray = frame._replace(origin=frame.origin - places), self._stray(frame.time, places)
        # Circles round the piece and the shape settle the spans that are far off.
        lower = to_segment(seen.origin[:, 0], seen.origin[:, 1] - seen.origin[:, 0])[0]
        lower -= frame.accel / 8 + piece.extent + piece.radius + self._extent + stray
        ends = np.full(frame.time.shape, np.inf)
        near = np.flatnonzero(lower <= max(margin, best, 0.0) + 1e-9)
        if len(near):
            most = stray[near].max()
            low, ends[near] = self._shape.measure(
                piece, seen.take(near), margin + most, best + most
            )
            lower[near] = low - stray[near]
        return lower, ends

    def blame(self, piece: ConvexPart, frame: Frame, within: float) -> int:
        return self._owner

    def _stray(self, time: Array, places: Points) -> Array:
        """How far it gets, within each span, from a steady motion between `places`."""
        first = np.searchsorted(self._times, time[:, 0], side="right")
        counts = np.maximum(np.searchsorted(self._times, time[:, 1]) - first, 0)
        span = np.repeat(np.arange(len(time)), counts)
        row = np.arange(len(span)) + (first + counts - np.cumsum(counts))[span]
        (begin, end), (here, there) = time[span].T, places[span].T
        steady = here + (there - here) * ((self._times[row] - begin) / (end - begin))
        stray = np.zeros(len(time))
        np.maximum.at(stray, span, np.abs(self._places[row] - steady))
        return stray
