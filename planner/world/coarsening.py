"""A polygon of many vertices, bracketed within a box by two of few.

The outline is simplified by Douglas and Peucker's method and thickened into a band that covers
the true one. Each face that the band leaves of the box is then wholly inside the polygon or
wholly outside it, and one point tells which. No step relies on simplifying keeping the topology.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from planner.checks import Array
from planner.world.deadline import check_deadline

_STRETCH = 512  # sides simplified at once, which bounds the method's quadratic worst case
_SPARE = 1.05  # GEOS may draw a buffer 1% too narrow


class Bracket(NamedTuple):
    """Within a box, `inner` ⊆ the polygon ⊆ `outer`, and their outlines are near each other."""

    inner: shapely.Geometry
    outer: shapely.Geometry
    tolerance: float  # about how far either strays from the true outline; 0 if neither does


class Outline:
    """A polygon's rings, in stretches that are simplified only where they are needed."""

    def __init__(self, polygon: shapely.Polygon) -> None:
        self.polygon = polygon

    @cached_property
    def _stretches(self) -> Array:
        rings = map(shapely.get_coordinates, shapely.get_rings(self.polygon))
        return np.array(
            [
                shapely.linestrings(ring[first : first + _STRETCH + 1])
                for ring in rings
                for first in range(0, len(ring) - 1, _STRETCH)
            ]
        )

    def bracket(
        self, box: Array, finest: float, coarsest: float, vertices: float, deadline: float
    ) -> Bracket:
        """The closest bracket in a range of tolerances that needs at most so many `vertices`.

        Failing that, the coarsest. Where simplifying gains little, the polygon is only clipped.
        """
        frame = shapely.box(*box)
        near = self._stretches[shapely.intersects(self._stretches, frame)]
        tolerance, lines = coarsest, _simplified(near, coarsest / 2)
        while tolerance > finest:
            check_deadline(deadline)
            finer = _simplified(near, tolerance / 4)
            if _count(shapely.clip_by_rect(finer, *box)) > vertices:
                break
            tolerance, lines = tolerance / 2, finer
        if 2 * _count(lines) < _count(near):
            joined = shapely.line_merge(shapely.multilinestrings(lines))
            band = joined.buffer(
                _SPARE * tolerance / 2, cap_style="square", join_style="mitre", mitre_limit=2
            )
            check_deadline(deadline)
            shapely.prepare(band)
            if shapely.covers(band, near).all():  # the proof, whatever rounding did to the band
                faces = shapely.get_parts(frame - band)
                points = shapely.STRtree(shapely.point_on_surface(faces))
                inside = np.isin(np.arange(len(faces)), points.query(self.polygon, "contains"))
                outside = shapely.multipolygons(faces[~inside])
                outer = frame if inside.all() else frame - outside
                return Bracket(shapely.MultiPolygon(list(faces[inside])), outer, tolerance)
        clipped = self.polygon & frame
        return Bracket(clipped, clipped, 0.0)

    def restored(self, outer: shapely.Geometry, patch: shapely.Polygon) -> shapely.Geometry:
        """`outer` with the true outline in place of its own within `patch`."""
        return outer - (patch - self.polygon)


def _simplified(stretches: Array, distance: float) -> Array:
    """Lines that stay within `distance` of `stretches`, and keep their ends."""
    lines = shapely.simplify(stretches, distance, preserve_topology=False)
    return np.where(shapely.length(lines) > 0, lines, stretches)  # a small hole would vanish


def _count(lines: Array) -> int:
    return int(shapely.get_num_coordinates(lines).sum())
