"""Where the centre of a disc may be, as polygons that err on a chosen side.

Each inflated piece is replaced by a polygon built from its support in a dozen directions, and in
the direction of every neighbour that nearly touches it. Two such polygons then meet only if, and
whenever, the true shapes do. Convex sets cut the plane only through their pairwise contacts, so
the coarse polygons keep every passage, however narrow, and every seal, however slight.
"""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from planner.checks import Array
from planner.native import stopwatch
from planner.world.pieces import Indices, Pieces

SLACK = 1e-6  # a gap within this fraction of the disc's width counts as neither open nor sealed

_DIRECTIONS = 12
_MOST_AT_ONCE = 2000
_HAIR = 1e-7  # of the window: the least inflation, which seals what merely touches
_SPECK = 1e-11  # of the window: smaller features are rounding errors


def surely_free(
    pieces: Pieces, radius: float, window: Array, *, deadline: float = math.inf
) -> shapely.Geometry:
    """A subset of the free space in the box `window`, with the same passages.

    Raises TimeoutError when `deadline` passes.
    """
    size = (window[2:] - window[:2]).max()
    reach = max(radius * (1 + SLACK), _HAIR * size)
    blocked = _union(_outlines(pieces, reach, window, circumscribe=True), deadline)
    return (shapely.box(*window) - blocked).simplify(_SPECK * size)


def possibly_free(pieces: Pieces, radius: float, window: Array) -> shapely.Geometry:
    """A superset of the free space in the box `window`, with the same seals."""
    outlines = _outlines(pieces, radius * (1 - SLACK), window, circumscribe=False)
    free = shapely.box(*window) - shapely.union_all(outlines)
    # A point slips between corners that touch, so the parts on either side are joined.
    return free if radius else free.buffer(_HAIR * (window[2:] - window[:2]).max(), quad_segs=1)


def _union(outlines: NDArray[Any], deadline: float) -> shapely.Geometry:
    """Unite many outlines by halves, so that the clock is read in between."""
    if len(outlines) > _MOST_AT_ONCE:
        halves = np.array_split(outlines[np.argsort(shapely.bounds(outlines)[:, 0])], 2)
        outlines = np.array([_union(half, deadline) for half in halves])
    if stopwatch.now() > deadline:
        raise TimeoutError
    return shapely.union_all(outlines)


def _outlines(pieces: Pieces, reach: float, window: Array, *, circumscribe: bool) -> NDArray[Any]:
    """A polygon round or in each inflated piece that reaches the window."""
    index = np.sort(pieces.in_boxes(window + reach * np.array([-1, -1, 1, 1]))[1])
    if not len(index):
        return pieces.cores[index]
    row, normals = _directions(pieces, index, reach)
    piece = index[row]
    following = np.arange(1, len(row) + 1)
    last = np.flatnonzero(np.diff(row, append=-1))
    following[last] = np.append(0, last[:-1] + 1)
    ends = np.stack([normals, normals[following]])

    # Edge normals are among the directions, so one vertex supports the whole of each interval.
    vertices = pieces.vertices[piece] @ [1, 1j]
    heights = (vertices * ends.sum(axis=0).conj()[:, None]).real
    corner = vertices[np.arange(len(row)), heights.argmax(axis=1)]
    # An ellipse is the image of a circle under √M, and that map keeps tangents tangent.
    on_circle = _root_form(pieces, piece, ends)
    on_circle /= abs(on_circle)
    if circumscribe:
        on_circle, ends = _tangents_meet(on_circle), _tangents_meet(ends)
    points = corner + pieces.radius[piece] * _root_form(pieces, piece, on_circle) + reach * ends

    chains = shapely.linestrings(
        points.T.real.ravel(), points.T.imag.ravel(), indices=np.repeat(row, len(points))
    )
    outlines = shapely.convex_hull(chains)
    return outlines[shapely.area(outlines) > 0]


def _tangents_meet(ends: NDArray[Any]) -> NDArray[Any]:
    """Where the tangents at two points of the unit circle cross."""
    return 2 / ends.sum(axis=0, keepdims=True).conj()


def _root_form(pieces: Pieces, piece: Indices, vectors: NDArray[Any]) -> NDArray[Any]:
    """√M times `vectors`, by the Cayley-Hamilton formula for a 2×2 square root."""
    m11, m12, m22 = pieces.form[piece].T
    root = np.sqrt(np.maximum(m11 * m22 - m12**2, 1e-16))
    x, y = vectors.real, vectors.imag
    image = m11 * x + m12 * y + 1j * (m12 * x + m22 * y)
    return (image + root * vectors) / np.sqrt(m11 + m22 + 2 * root)


def _directions(pieces: Pieces, index: Indices, reach: float) -> tuple[Indices, NDArray[Any]]:
    """Rows of `index` and the unit normals of their outlines, sorted by row and then by angle."""
    even = np.linspace(-np.pi, np.pi, _DIRECTIONS, endpoint=False)
    vertices = pieces.vertices[index] @ [1, 1j]
    sides = vertices[:, [1, 2, 3, 0]] - vertices
    flat, side = np.nonzero(sides)
    oval = np.flatnonzero(pieces.oval[index])
    m11, m12, m22 = pieces.form[index[oval]].T
    major = np.exp(0.5j * np.arctan2(2 * m12, m11 - m22))
    first, second, across = _close_calls(pieces, index, reach)

    rows = [np.repeat(np.arange(len(index)), _DIRECTIONS), flat, oval, oval, first, second]
    special = [-1j * sides[flat, side], 1j * major, -1j * major, across, -across]
    row = np.concatenate(rows)
    angle = np.append(np.tile(even, len(index)), np.angle(np.concatenate(special)))
    angle[angle > np.pi - 1e-9] = -np.pi
    order = np.lexsort((angle, row))
    row, angle = row[order], angle[order]
    distinct = np.append(True, abs(np.diff(angle)) > 1e-9)
    return row[distinct], np.exp(1j * angle[distinct])


def _close_calls(
    pieces: Pieces, index: Indices, reach: float
) -> tuple[Indices, Indices, NDArray[Any]]:
    """Pairs of rows whose contact coarse outlines could misjudge, and the way from one to other."""
    radius, oval, cores = pieces.radius[index], pieces.oval[index], pieces.cores[index]
    half_step = math.pi / _DIRECTIONS
    error = (radius + reach) * np.where(oval, math.tan(half_step), 1 / math.cos(half_step) - 1)
    boxes = pieces.boxes(index) + (reach + error)[:, None] * [-1, -1, 1, 1]
    diagonals = shapely.linestrings(boxes.reshape(-1, 2, 2))
    pairs = shapely.STRtree(diagonals).query(diagonals)
    first, second = pairs[:, pairs[0] < pairs[1]]

    apart = shapely.distance(cores[first], cores[second])
    gap = apart - radius[first] - radius[second] - 2 * reach
    doubt = error[first] + error[second]
    curved = oval[first] | oval[second]
    close = (gap <= doubt) & (curved | ((gap >= -doubt) & (apart > 0)))
    first, second, curved = first[close], second[close], curved[close]
    links = shapely.get_coordinates(shapely.shortest_line(cores[first], cores[second])) @ [1, 1j]
    across = links[1::2] - links[::2]
    if curved.any():
        across[curved] = _widest_gap(pieces, index[first[curved]], index[second[curved]])
    return first, second, across


def _widest_gap(pieces: Pieces, first: Indices, second: Indices) -> NDArray[Any]:
    """The normal of the widest strip between each two pieces, by zooming in on a fan of them."""

    def support(piece: Indices, normals: NDArray[Any]) -> Array:
        vertices = (pieces.vertices[piece] @ [1, 1j]).T[:, None]
        swelling = pieces.radius[piece] * abs(_root_form(pieces, piece, normals))
        return (vertices * normals.conj()).real.max(axis=0) + swelling

    best = np.ones(len(first), dtype=complex)
    for zoom in range(6):
        fan = best * np.exp(1j * np.linspace(-np.pi, np.pi, 65)[:, None] / 32**zoom)
        overlap = support(first, fan) + support(second, -fan)
        best = fan[overlap.argmin(axis=0), np.arange(len(first))]
    return best
