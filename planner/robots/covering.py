"""Cover a surface of triangles, and all that it encloses, with few balls that stick out little.

The candidates are the largest balls in the solid once it is grown by the overhang. A set cover
picks few that hold a sample of the surface. That much is heuristic. Containment rests on two exact
steps: each piece of each triangle gets a ball that holds its corners, and every cavity is plugged.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, spatial

from planner.checks import Array, Count, Positive, Tuning

_ROUNDING = 1e-9  # relative; radii are raised by it


@dataclass(frozen=True)
class CoverOptions(Tuning):
    """Lengths are fractions of the overhang."""

    spacing: Positive = 0.4  # of the samples; finer ones are far slower
    allowance: Positive = 0.85  # for the candidates; the rest is for the gaps between samples
    finest: Positive = 0.1  # a piece this small goes to the nearest ball, which grows to hold it
    variety: Positive = 0.2  # candidates are this fraction of their radius apart
    swaps: Count = 40  # in the set cover, for each ball; time grows with them
    largest: Positive = 4000.0  # the area of a solid's box, in squared overhangs; it bounds memory


OPTIONS = CoverOptions()


def least_overhang(triangles: Array) -> float:
    """Below this, a cover takes too much memory and hundreds of balls."""
    sides = np.ptp(triangles, axis=(0, 1))
    area = max(2 * sides @ np.roll(sides, 1), sides.max() ** 2 / 10)  # the latter for a wire
    return float(np.sqrt(area / OPTIONS.largest))


def cover(triangles: Array, overhang: float) -> tuple[Array, Array]:
    """The centres and radii of balls whose union holds `triangles` and has no cavity.

    `triangles` has shape (n, 3, 3), and they need be neither closed nor oriented. No ball reaches
    much further than `overhang` beyond the solid. Hollows whose mouth is narrower than twice that
    count as solid.
    """
    middle = (triangles.min(axis=(0, 1)) + triangles.max(axis=(0, 1))) / 2
    pieces = _divided((triangles - middle) / overhang, 2 * OPTIONS.spacing)
    points = np.concatenate([pieces, (pieces + np.roll(pieces, 1, axis=1)) / 2]).reshape(-1, 3)
    # The outermost point of each cell is kept, since corners are the hardest to cover.
    samples = points[_thinned(points / OPTIONS.spacing, np.linalg.norm(points, axis=1))]
    grown = _GrownSolid(samples)
    centres, radii, holds = _candidates(grown, samples)
    chosen = _set_cover(holds)
    centres, radii = centres[chosen], _fitted(pieces, centres[chosen], radii[chosen])
    centres, radii = centres[radii >= 0], radii[radii >= 0] + _ROUNDING
    while len(hollow := _cavities(centres, radii)):
        room = np.maximum(grown.room(hollow), OPTIONS.spacing)
        centres, radii = np.vstack([centres, hollow[room.argmax()]]), np.append(radii, room.max())
    return middle + overhang * centres, overhang * radii * (1 + _ROUNDING)


def surface_points(triangles: Array, spacing: float) -> tuple[Array, float]:
    """Points about `spacing` apart, and a bound on how far any of the surface is from them."""
    corners = _divided(triangles, spacing).reshape(-1, 3)
    off_centre = np.linalg.norm(corners / spacing % 1 - 0.5, axis=1)
    points = corners[_thinned(corners / spacing, -off_centre)]
    # No point of a triangle is further from a corner than its longest edge over √3.
    return points, spatial.KDTree(points).query(corners)[0].max() + spacing / np.sqrt(3)


class _GrownSolid:
    """All that cannot be reached from afar without coming within the allowance of `samples`."""

    def __init__(self, samples: Array) -> None:
        self._step, reach = 1.5 * OPTIONS.spacing, OPTIONS.allowance
        self._corner = samples.min(axis=0) - reach - 2 * self._step
        shape = self._cells(samples.max(axis=0) + reach + 3 * self._step) + 1
        nodes = self._corner + self._step * np.moveaxis(np.indices(shape.tolist()), 0, -1)
        surface = spatial.KDTree(samples)
        gaps, _ = surface.query(nodes, distance_upper_bound=reach)
        regions, _ = ndimage.label(np.isinf(gaps))
        self._outside = regions == regions[0, 0, 0]
        shore = nodes[self._outside & ndimage.binary_dilation(~self._outside)]
        gaps, nearest = surface.query(shore)
        self.boundary = samples[nearest] + (shore - samples[nearest]) * (reach / gaps[:, None])
        self._tree = spatial.KDTree(self.boundary)

    def room(self, points: Array) -> Array:
        """The radius of the largest ball in it about each of `points`."""
        cells = np.clip(self._cells(points), 0, np.array(self._outside.shape) - 1)
        inside, room = ~self._outside[tuple(cells.T)], np.zeros(len(points))
        room[inside] = self._tree.query(points[inside])[0]
        return room

    def _cells(self, points: Array) -> NDArray[np.intp]:
        return np.rint(np.clip((points - self._corner) / self._step, -1, 1e9)).astype(np.intp)


def _candidates(grown: _GrownSolid, samples: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Centres on the medial axis, their radii, and which of them holds which sample."""
    centres = _power_diagram(grown.boundary, np.zeros(len(grown.boundary)), "QJ")[0]
    radii = grown.room(centres)
    centres, radii = centres[radii > OPTIONS.allowance], radii[radii > OPTIONS.allowance]
    octave = np.floor(np.log2(radii))[:, None]
    kept = _thinned(np.hstack([centres / (OPTIONS.variety * 2 ** (octave + 0.5)), octave]), radii)
    centres, radii = centres[kept], radii[kept]
    holds = _holds(samples, centres, radii)
    missed = samples[~holds.any(axis=1)]
    own = np.full(len(missed), OPTIONS.allowance)
    holds = np.hstack([holds, _holds(samples, missed, own)])
    return np.vstack([centres, missed]), np.append(radii, own), holds


def _holds(points: Array, centres: Array, radii: Array) -> NDArray[np.bool_]:
    blocks = np.array_split(points, len(points) // 256 + 1)
    return np.vstack(
        [spatial.distance.cdist(b, centres, "sqeuclidean") <= radii**2 for b in blocks]
    )


def _set_cover(holds: NDArray[np.bool_]) -> list[int]:
    """Few columns that have a true entry in every row between them.

    After a greedy start, one column is swapped at a time, with one fewer than the best cover has.
    Rows gain weight while they are left out, which steers the search out of local minima.
    """
    weights, counts = np.ones(len(holds)), np.zeros(len(holds), dtype=np.intp)
    rows: dict[int, NDArray[np.intp]] = {}  # of the columns in hand, oldest first

    def add() -> None:
        left = np.flatnonzero(counts == 0)
        options = np.flatnonzero(holds[left[weights[left].argmax()]])
        column = int(options[(weights[left] @ holds[left][:, options]).argmax()])
        rows[column] = np.flatnonzero(holds[:, column])
        counts[rows[column]] += 1

    def drop() -> None:
        alone = weights * (counts == 1)
        older = list(rows)[:-1] or list(rows)
        counts[rows.pop(min(older, key=lambda column: alone[rows[column]].sum()))] -= 1

    while not counts.all():
        add()
    best = list(rows)
    for _ in range(OPTIONS.swaps * min(len(best), 50)):
        while counts.all():
            best = list(rows)
            drop()
        if not rows:
            break
        drop()
        add()
        weights += counts == 0
    return sorted(best)


def _fitted(pieces: Array, centres: Array, radii: Array) -> Array:
    """Radii, near those given, with which some ball holds each piece; negative for an idle one.

    A ball is convex, so it holds a triangle if it holds the corners.
    """
    needed = np.full(len(radii), -1.0)
    while len(pieces):
        balls, reaches = [], []
        for block in np.array_split(pieces, len(pieces) // 4096 + 1):
            reach = np.max([spatial.distance.cdist(block[:, k], centres) for k in range(3)], axis=0)
            balls.append((reach - radii).argmin(axis=1))
            reaches.append(reach[np.arange(len(block)), balls[-1]])
        ball, reach = np.concatenate(balls), np.concatenate(reaches)
        done = (reach <= radii[ball]) | (_edges(pieces).max(axis=1) <= OPTIONS.finest)
        np.maximum.at(needed, ball[done], reach[done])
        pieces = _halved(pieces[~done])
    return needed


def _cavities(centres: Array, radii: Array) -> Array:
    """Points in the cavities of a union of balls, at least one in each.

    The power |x - centre|² - radius² is convex on each cell of the balls' power diagram, so in a
    cavity it peaks at a vertex. A vertex is in none if free edges lead from it to the open.
    """
    extent = (np.abs(centres).max(axis=1) + radii).max()
    far = 10 * extent * np.vstack([np.eye(3), -np.eye(3)])  # so that all the cells are bounded
    vertices, edges = _power_diagram(np.vstack([centres, far]), np.append(radii, [0] * 6), "Qt")
    start, step = vertices[edges[0], None] - centres, np.diff(vertices[edges], axis=0)[0, :, None]
    along = -(start * step).sum(axis=2) / np.maximum((step**2).sum(axis=2), _ROUNDING**2)
    nearest = start + along.clip(0, 1)[..., None] * step
    free = edges[:, (np.linalg.norm(nearest, axis=2) > radii).all(axis=1)]
    graph = sparse.coo_array((np.ones(free.shape[1]), tuple(free)), shape=(len(vertices),) * 2)
    _, regions = sparse.csgraph.connected_components(graph, directed=False)
    in_the_open = np.isin(regions, regions[np.abs(vertices).max(axis=1) > extent])
    return vertices[~in_the_open & ~_holds(vertices, centres, radii).any(axis=1)]


def _power_diagram(centres: Array, radii: Array, options: str) -> tuple[Array, NDArray[np.intp]]:
    """Its vertices, and its bounded edges as two rows, from the lower hull of the lifted balls."""
    scale = np.abs(centres).max()
    heights = ((centres**2).sum(axis=1) - radii**2) / scale
    # A point high above keeps the hull from being flat when the centres lie on one sphere.
    lifted = np.vstack([np.column_stack([centres, heights]), [*centres.mean(axis=0), 10 * scale]])
    hull = spatial.ConvexHull(lifted, qhull_options=options)
    lower = hull.equations[:, 3] < -_ROUNDING
    normals, number = hull.equations[lower], np.cumsum(lower) - 1
    pairs = np.array([np.flatnonzero(lower).repeat(4), hull.neighbors[lower].ravel()])
    return -scale / 2 * normals[:, :3] / normals[:, 3:4], number[pairs[:, lower[pairs[1]]]]


def _thinned(points: Array, merits: Array) -> NDArray[np.intp]:
    """The index of the point of most merit in each unit cell."""
    order = np.argsort(-merits, kind="stable")
    cells = np.floor(points[order] - np.floor(points.min(axis=0, initial=0))).astype(np.intp)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0, initial=0) + 1))
    return order[np.unique(keys, return_index=True)[1]]


def _divided(triangles: Array, longest: float) -> Array:
    done = []
    while len(triangles):
        small = _edges(triangles).max(axis=1) <= longest
        done.append(triangles[small])
        triangles = _halved(triangles[~small])
    return np.concatenate(done)


def _halved(triangles: Array) -> Array:
    """Each is cut across its longest edge."""
    first, each = _edges(triangles).argmax(axis=1), np.arange(len(triangles))
    a, b, c = (triangles[each, (first + k) % 3] for k in range(3))
    return np.concatenate([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])


def _edges(triangles: Array) -> Array:
    return np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
