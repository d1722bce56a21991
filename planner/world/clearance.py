"""The room beside a path: whether it is clear, and how to stand it off obstacles.

The distance to a convex piece is convex, so its linearisation at a point is a lower bound. Along
the path's normal those bounds give an interval of offsets with enough clearance, which shrinks to
the middle of a gap that has too little. The new path is a string pulled through the intervals.
"""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.freespace import SLACK
from planner.world.pieces import Indices, Pieces

_OVAL_DIRECTIONS = 128
_OVAL_SAG = 1 - math.cos(math.pi / _OVAL_DIRECTIONS)
_MOST_SAMPLES = 200


def is_clear(pieces: Pieces, geometries: NDArray[Any], radius: float) -> NDArray[np.bool_]:
    """Whether a disc can be anywhere on each geometry; it may touch an obstacle."""
    which, piece = pieces.near(geometries, radius)
    solids, swelling = _solids(pieces, piece)
    needed = (np.where(pieces.oval[piece], 0, swelling) + radius) * (1 - SLACK)
    blocked = shapely.distance(geometries[which], solids) <= needed
    return np.bincount(which[blocked], minlength=len(geometries)) == 0


def pushed_out(pieces: Pieces, point: complex, radius: float) -> complex:
    """Move a disc straight out of the piece it overlaps most, if the way out is defined."""
    points = np.array([point])
    _, distance, away = _surroundings(pieces, points, radius)
    if not len(distance):
        return point
    worst = distance.argmin()
    return complex(point + max(radius - distance[worst], 0) * away[worst])


def stood_off(
    pieces: Pieces, path: NDArray[Any], radius: float, comfort: float, bounds: Array
) -> NDArray[Any]:
    """Move a taut path up to `comfort` further from obstacles, keeping its ends and its class."""
    corners = np.append(0, np.cumsum(abs(np.diff(path))))
    spacing = max(comfort, radius / 2, corners[-1] / _MOST_SAMPLES)
    cuts = np.ceil(np.diff(corners) / spacing).astype(np.intp)
    knots = np.append(0, np.cumsum(cuts))
    arc = np.interp(np.arange(knots[-1] + 1), knots, corners)
    points = np.interp(arc, corners, path)
    headings = np.repeat(np.diff(path) / np.diff(corners), cuts)
    normals = 1j * np.exp(1j * np.angle(np.append(headings[0], headings) + np.append(headings, 0)))

    low, high = _offset_limits(pieces, points, normals, arc, radius, comfort, bounds)
    offset, pinned = np.clip(0, low, high), np.zeros(len(arc), dtype=bool)
    pinned[knots] = True
    for _ in range(8):  # pin the string where it strays most, and pull it straight in between
        straight = np.interp(arc, arc[pinned], offset[pinned])
        offset = np.clip(straight, low, high)
        stray = abs(offset - straight)
        if stray.max() <= 0.01 * comfort:
            break
        pinned[1:-1] |= (stray[1:-1] > stray[:-2]) & (stray[1:-1] >= stray[2:])
    offset = _gentle(np.maximum(offset, 0), arc) - _gentle(np.maximum(-offset, 0), arc)

    # The limits hold at the samples. Check the area that each segment sweeps, and back off.
    check = np.flatnonzero(_touched(offset != 0))
    while len(check):
        moved = points + offset * normals
        quads = np.stack([points[check], points[check + 1], moved[check + 1], moved[check]], axis=1)
        swept = shapely.polygons(np.stack([quads.real, quads.imag], axis=-1))
        bad = check[~is_clear(pieces, swept, radius)]
        guilty = np.zeros(len(arc), dtype=bool)
        guilty[bad] = guilty[bad + 1] = True
        check = np.flatnonzero(_touched(guilty & (offset != 0)))
        offset[guilty] *= 0.5 * (abs(offset[guilty]) > comfort / 16)
    moved = points + offset * normals
    moved[[0, -1]] = path[[0, -1]]
    return moved


def _solids(pieces: Pieces, index: Indices) -> tuple[NDArray[Any], Array]:
    """Geometries and radii that make up some pieces. An ellipse becomes a fine polygon in it."""
    solids, swelling = pieces.cores[index], pieces.radius[index]
    if (oval := pieces.oval[index]).any():
        ovals, copies = np.unique(index[oval], return_inverse=True)
        rims = pieces.vertices[ovals, :1] + pieces.rims(ovals, _OVAL_DIRECTIONS)
        solids[oval] = shapely.polygons(rims)[copies]
        swelling[oval] *= _OVAL_SAG
    return solids, swelling


def _surroundings(
    pieces: Pieces, points: NDArray[Any], reach: float
) -> tuple[Indices, Array, NDArray[Any]]:
    """For each point and piece within `reach`: the point's index, the distance and its gradient."""
    geometries = shapely.points(points.real, points.imag)
    which, piece = pieces.near(geometries, reach)
    solids, swelling = _solids(pieces, piece)
    away = points[which] - pieces.vertices[piece, 0] @ [1, 1j]
    if (flat := (pieces.counts[piece] > 1) | pieces.oval[piece]).any():
        links = shapely.shortest_line(solids[flat], geometries[which[flat]])
        away[flat] = np.diff((shapely.get_coordinates(links) @ [1, 1j]).reshape(-1, 2))[:, 0]
    apart = abs(away)
    return which, apart - swelling, away / np.where(apart > 0, apart, 1)


def _offset_limits(
    pieces: Pieces,
    points: NDArray[Any],
    normals: NDArray[Any],
    arc: Array,
    radius: float,
    comfort: float,
    bounds: Array,
) -> tuple[Array, Array]:
    """The offsets along each normal that give the wanted clearance, or else the most there is."""
    which, distance, away = _surroundings(pieces, points, radius + 2 * comfort)
    slope = (away * normals[which].conj()).real
    slope = np.copysign(np.maximum(abs(slope), 1e-9), slope)
    have = np.full(len(points), radius + comfort)
    np.minimum.at(have, which, distance)

    # The ends stay put, so near them neither the wish nor the offset can be large.
    to_end = arc[-1] - arc
    wish = np.minimum(radius + comfort, np.minimum(have[0] + arc / 2, have[-1] + to_end / 2))
    most = np.minimum(comfort, np.minimum(arc, to_end))
    xy, along = np.array([points.real, points.imag]), np.array([normals.real, normals.imag])
    along = np.copysign(np.maximum(abs(along), 1e-12), along)
    exits = np.sort((bounds.reshape(2, 2, 1) - xy) / along, axis=0)
    floor = np.clip(exits[0].max(axis=0), -most, 0)
    ceiling = np.clip(exits[1].min(axis=0), 0, most)

    # One row a sample, so that several clearances can be tried at once.
    column = np.arange(len(which)) - np.searchsorted(which, which)
    distances, slopes = np.full((2, column.max(initial=0) + 1, 1, len(points)), np.inf)
    slopes[:] = 1
    distances[column, 0, which], slopes[column, 0, which] = distance, slope
    level, step = np.minimum(have, wish), np.maximum(wish - have, 0)
    sample = np.arange(len(points))
    for _ in range(3):
        step = step / 8
        levels = level + step * np.arange(9)[:, None]
        needed = (levels - distances) / slopes
        low = np.maximum(floor, np.where(slopes > 0, needed, -np.inf).max(axis=0))
        high = np.minimum(ceiling, np.where(slopes < 0, needed, np.inf).min(axis=0))
        best = np.maximum((low <= high).sum(axis=0) - 1, 0)
        level = levels[best, sample]
        step = np.where(best == 8, 0, step)
    return low[best, sample], high[best, sample]


def _gentle(values: Array, arc: Array) -> Array:
    """The largest function below `values` whose slope in `arc` is at most 1."""
    rising = np.minimum.accumulate(values - arc) + arc
    falling = np.minimum.accumulate((values + arc)[::-1])[::-1] - arc
    return np.where(values > 0, np.minimum(rising, falling), 0)


def _touched(samples: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The segments with an end among `samples`."""
    return samples[:-1] | samples[1:]
