"""A polygon of many vertices, replaced within a box by a slightly larger one of few."""

import numpy as np
import shapely

from planner.checks import Array
from planner.world.deadline import check_deadline

_STRETCH = 512  # sides simplified at once, which bounds Douglas and Peucker's quadratic worst case
_SPARE = 1.05  # GEOS may draw a buffer 1% too narrow


def coarsened(
    polygon: shapely.Polygon, box: Array, finest: float, coarsest: float, most: int, deadline: float
) -> tuple[shapely.Geometry, float]:
    """An area that covers the polygon within `box`, and about how far it strays beyond it.

    That is the finest tolerance of a range that needs at `most` so many vertices, or else the
    coarsest. Where simplifying gains little the polygon is only clipped, with a tolerance of 0.

    The outline is simplified, and thickened into a band that covers the true one. Each face that
    the band leaves of the box is then wholly inside the polygon or wholly outside it, and one point
    tells which. No step relies on simplifying keeping the topology.
    """
    frame = shapely.box(*box)
    stretches = np.array([
        shapely.linestrings(ring[first : first + _STRETCH + 1])
        for ring in map(shapely.get_coordinates, shapely.get_rings(polygon))
        for first in range(0, len(ring) - 1, _STRETCH)
    ])  # fmt: skip
    near = stretches[shapely.intersects(stretches, frame)]
    tolerance, lines = coarsest, _simplified(near, coarsest / 2)
    while tolerance > finest:
        check_deadline(deadline)
        finer = _simplified(near, tolerance / 4)
        if _count(shapely.clip_by_rect(finer, *box)) > most:
            break
        tolerance, lines = tolerance / 2, finer
    if 2 * _count(lines) >= _count(near):
        return polygon & frame, 0.0
    band = shapely.line_merge(shapely.multilinestrings(lines)).buffer(
        _SPARE * tolerance / 2, cap_style="square", join_style="mitre", mitre_limit=2
    )
    check_deadline(deadline)
    faces = shapely.get_parts(frame - band)
    inside = shapely.STRtree(shapely.point_on_surface(faces)).query(polygon, "contains")
    return frame - shapely.MultiPolygon(list(np.delete(faces, inside))), tolerance


def _simplified(stretches: Array, distance: float) -> Array:
    """Lines that stay within `distance` of `stretches`, and keep their ends."""
    lines = shapely.simplify(stretches, distance, preserve_topology=False)
    return np.where(shapely.length(lines) > 0, lines, stretches)  # a small hole would vanish


def _count(lines: Array) -> int:
    return int(shapely.get_num_coordinates(lines).sum())
