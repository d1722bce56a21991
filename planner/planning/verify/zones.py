"""Speed zones. A span is settled once it is shown to be slow enough, or to be outside."""

from functools import cached_property

import numpy as np
import shapely

from planner.checks import Array
from planner.planning.scenario import Zone
from planner.planning.verify.body import ConvexPart
from planner.planning.verify.motion import Motion, Spans
from planner.planning.verify.search import Minima, minimise
from planner.planning.verify.trace import StateSeries, carrying
from planner.planning.verify.world import World
from planner.robots.body import Part
from planner.world.shapes import Polygon, as_obstacles

_EDGE = 1e-6  # a point that is no deeper than this, in metres, is not yet inside


class SpeedZone:
    """A zone as the reference point sees it, with coordinates measured from `origin`."""

    def __init__(self, zone: Zone, index: int, origin: Array) -> None:
        self._zone, self._origin = zone, origin
        name = zone.name or f"zones[{index}]"
        self.wording = f"the speed exceeds the limit of {name} ({zone.max_speed:g})"

    def room(self, trace: StateSeries, excused: Array, tolerance: float) -> Minima:
        """Negative on each arc that is too fast, by more than is `excused` there."""
        return self._room(self._with_speeds(trace, excused), tolerance)

    def excess(self, nodes: StateSeries, tolerance: float) -> Array:
        """By how much each of some single states is too fast."""
        return -self._room(self._with_speeds(nodes, 0.0), tolerance).found

    def _with_speeds(self, trace: StateSeries, excused: Array | float) -> Motion:
        limit = np.zeros_like(trace.squared_speed)
        limit[:, 0] = self._zone.max_speed + excused
        return carrying(trace.motion, np.stack([trace.squared_speed, limit], axis=1))

    def _room(self, motion: Motion, tolerance: float) -> Minima:
        """The least of the limit less the speed, which counts as 0 outside or if it is positive."""
        area = self._area
        layers = area.near(motion.whole_spans())

        def room(spans: Spans, best: float) -> tuple[Array, Array]:
            squared, limit = np.maximum(spans.angles[:, 0], 0.0), spans.angles[:, 1]
            lower = limit[:, 0] - np.sqrt(squared.max(axis=1) + spans.angle_accel[:, 0] / 8)
            ends = np.zeros_like(limit)
            if len(fast := np.flatnonzero(lower < -tolerance)):
                some = Spans._make(field[fast] for field in spans)
                nearest, apart = area.measure(some, 0.0, 0.0, layers)
                lower[fast[nearest >= -_EDGE]] = 0.0
                ends[fast] = np.minimum(limit - np.sqrt(squared), 0.0)[fast] * (apart < -_EDGE)
            return np.where(lower < -tolerance, lower, 0.0), ends

        return minimise(motion, room, 0.0, -tolerance)

    @cached_property
    def _area(self) -> World:
        shapes = self._zone.area
        # A straight edge in many pieces, as a mask gives, is slow to graze: join them.
        merged = shapely.union_all([s.geometry for s in shapes if isinstance(s, Polygon)])
        rounded = [shape for shape in shapes if not isinstance(shape, Polygon)]
        area = (*rounded, *as_obstacles(shapely.simplify(merged, 1e-9)))
        return World(area, [ConvexPart(np.zeros(1, complex), Part(), [])], self._origin, disc=True)
