"""The points that obstacles grow from.

A curve is lost when a gap closes on the path. Pieces that touch once inflated by the body form a
cluster, and a cluster that is scaled about a point of its kernel (the points that see all of it)
gives nested sets with no gap to close. The deepest such point minimises a convex function of two
variables, which the ellipsoid method with deep cuts does in a few dozen evaluations.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from planner.checks import Array
from planner.world.deadline import check_deadline
from planner.world.pieces import Indices, Pieces, distinct

_ARC_STEPS = 16  # chords in a quarter turn of a curved outline
_MOST_PIECES = 64  # larger heaps of several obstacles are not searched for a kernel
_MOST_OF_ONE = 512  # nor are more pieces of a single obstacle
_FEW = 500  # pieces whose clusters are quicker to find all at once than one by one
_UNKNOWN, _NO_STAR, _ALONE = -3, -2, -1  # labels of pieces that need no kernel point
_TOUCH = 1e-9  # relative gap that rounding may leave between pieces that touch


class Growth:
    """Clusters of pieces and their pivots, for a body that inflates obstacles by `reach`.

    `bounds` is None or the lower and upper corner. Nothing is computed until it is asked for; in
    a large world, `select` searches only the clusters of the pieces it is given.
    """

    def __init__(self, pieces: Pieces, reach: float, bounds: ArrayLike | None = None) -> None:
        self.pieces = pieces
        self.reach = reach
        self.bounds = None if bounds is None else np.array(bounds, dtype=float).reshape(2, 2)
        self._labels = np.full(len(pieces), _UNKNOWN)
        self._kernel_points: dict[int, complex | None] = {}

    @property
    def cluster(self) -> Indices:
        """The label of each piece's cluster, from 0, (P,). A moving obstacle is its own."""
        first, second = self._links(np.arange(len(self.pieces)))
        return components(len(self.pieces), first, second)

    @property
    def pivots(self) -> Array:
        """The point each piece grows from, at time 0, (P, 2); its own centre unless `star`."""
        return self._everything[0]

    @property
    def star(self) -> NDArray[np.bool_]:
        """Whether the piece's cluster is star-shaped about its pivot and off the bounds, (P,)."""
        return self._everything[1]

    def select(self, index: ArrayLike) -> tuple[Array, NDArray[np.bool_]]:
        """Return `pivots[index]` and `star[index]`, for a list of pieces."""
        index = np.asarray(index, dtype=np.intp)
        labels = self._labels
        if (unknown := labels[index] == _UNKNOWN).any():
            seeds = np.arange(len(labels)) if len(labels) <= _FEW else distinct(index[unknown])
            labels = self._labels = self._explored(labels, seeds)
        pivots, star = _centres(self.pieces, index), labels[index] != _NO_STAR
        for row in np.flatnonzero(labels[index] >= 0).tolist():
            label = int(labels[index[row]])
            if label not in self._kernel_points:
                members = np.flatnonzero(labels == label)
                self._kernel_points[label] = _kernel_point(self.pieces, members, self.reach)
            if (point := self._kernel_points[label]) is None:
                star[row] = False
            else:
                pivots[row] = point.real, point.imag
        return pivots, star

    @cached_property
    def _everything(self) -> tuple[Array, NDArray[np.bool_]]:
        return self.select(np.arange(len(self.pieces)))

    def _explored(self, labels: Indices, seeds: Indices) -> Indices:
        """A copy of `labels` that knows the clusters of `seeds`, by a breadth-first search.

        A cluster's label is its first piece. One that cannot be a star is given up at once.
        """
        labels, owner = labels.copy(), self.pieces.owner
        seen, frontier = np.zeros(len(labels), dtype=bool), seeds
        links = np.empty((2, 0), dtype=np.intp)
        while len(frontier):
            labels[frontier[self._anchored(frontier)]] = _NO_STAR
            links = np.hstack([links, self._links(frontier)])
            seen[frontier] = True
            found = seen.copy()
            found[links[1]] = True
            reached, ends = np.flatnonzero(found), (np.cumsum(found) - 1)[links]
            cluster = components(len(reached), ends[0], ends[1])
            first = reached[np.unique(cluster, return_index=True)[1]]
            sizes = np.bincount(cluster)
            mixed = np.bincount(cluster, owner[reached] != owner[first][cluster])
            hopeless = sizes > np.where(mixed, _MOST_PIECES, _MOST_OF_ONE)
            hopeless[cluster[labels[reached] == _NO_STAR]] = True
            labels[reached] = np.select([hopeless, sizes == 1], [_NO_STAR, _ALONE], first)[cluster]
            frontier, seen = reached[~hopeless[cluster] & ~seen[reached]], found
        return labels

    def _anchored(self, index: Indices) -> NDArray[np.bool_]:
        """Which pieces are a grid's frame or reach the bounds; shrinking would open a gap there."""
        held = self.pieces.frame[index]
        if self.bounds is not None:
            boxes = self.pieces.boxes(index)
            room = np.hstack([boxes[:, :2] - self.bounds[0], self.bounds[1] - boxes[:, 2:]])
            held |= (room.min(axis=1) <= self.reach) & ~self.pieces.velocity[index].any(axis=1)
        return held

    def _links(self, index: Indices) -> Indices:
        """Pairs that join each of some pieces to the rest of its cluster, (2, K)."""
        begin, end = self._siblings
        chosen = index[np.unique(begin[index], return_index=True)[1]]
        counts = end[chosen] - begin[chosen]
        siblings = np.arange(counts.sum()) + np.repeat(end[chosen] - np.cumsum(counts), counts)
        static = index[~self.pieces.velocity[index].any(axis=1)]
        return np.hstack([(np.repeat(chosen, counts), siblings), self._touching(static)])

    @cached_property
    def _siblings(self) -> tuple[Indices, Indices]:
        """The range of pieces joined to each without measuring: those of its polygon."""
        owner, own = self.pieces.owner, np.arange(len(self.pieces))
        in_grid = np.bincount(owner, self.pieces.frame)[owner] > 0
        begin, end = np.searchsorted(owner, [owner, owner + 1])
        return np.where(in_grid, own, begin), np.where(in_grid, own + 1, end)

    @cached_property
    def _sizes(self) -> Array:
        """About how large each piece is, which sets the scale of its rounding errors."""
        corners = self.pieces.vertices
        return np.hypot(*(corners[:, 2] - corners[:, 0]).T) + 2 * self.pieces.radius

    def _touching(self, index: Indices) -> tuple[Indices, Indices]:
        """The pairs of a given piece and another whose inflations meet, siblings aside."""
        pieces, begin = self.pieces, self._siblings[0]
        boxes = pieces.boxes(index)
        widest = 2 * self.reach + _TOUCH * (self._sizes[index] + self.reach)
        row, second = pieces.in_boxes(boxes + widest[:, None] * [-1, -1, 1, 1])
        given = np.zeros(len(pieces), dtype=bool)
        given[index] = True
        first = index[row]
        needed = ((first < second) | ~given[second]) & (begin[first] != begin[second])
        first, second = first[needed], second[needed]
        # The same limit from either side, or a cluster would depend on where its search began.
        smaller = np.minimum(self._sizes[first], self._sizes[second])
        limit = 2 * self.reach + _TOUCH * (smaller + self.reach)

        apart = np.hypot(*(pieces.vertices[first, 0] - pieces.vertices[second, 0]).T)
        if (flat := pieces.counts[first] + pieces.counts[second] > 2).any():
            apart[flat] = shapely.distance(pieces.cores[first[flat]], pieces.cores[second[flat]])
        touch = apart - pieces.radius[first] - pieces.radius[second] <= limit
        if (oval := touch & (pieces.oval[first] | pieces.oval[second])).any():
            # Chords cut inside an outline by this fraction of its radius at most.
            sag = 1 - math.cos(math.pi / (4 * _ARC_STEPS))
            a, b = first[oval], second[oval]
            apart = shapely.distance(_outlines(pieces, a), _outlines(pieces, b))
            touch[oval] = apart <= limit[oval] + sag * (pieces.radius[a] + pieces.radius[b])
        return first[touch], second[touch]


def components(count: int, first: Indices, second: Indices, deadline: float = math.inf) -> Indices:
    """Label the connected components of a graph from 0, by hooking and pointer jumping."""
    root = np.arange(count)
    while (root[first] != root[second]).any():
        check_deadline(deadline)
        a, b = root[first], root[second]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while (root[root] != root).any():
            root = root[root]
    return (np.cumsum(root == np.arange(count)) - 1)[root]


def _centres(pieces: Pieces, index: Indices) -> Array:
    """The mean of each piece's vertices; exactly the centre of a circle or an ellipse."""
    last = pieces.vertices[index, 3]
    return last + (pieces.vertices[index] - last[:, None]).sum(axis=1) / pieces.counts[index, None]


def _outlines(pieces: Pieces, index: Indices) -> NDArray[Any]:
    """Shapely geometries inscribed in some pieces."""
    outlines = pieces.cores[index]
    curved = pieces.radius[index] > 0
    rims = pieces.rims(index[curved], 4 * _ARC_STEPS)
    outlines[curved] = shapely.polygons(pieces.vertices[index[curved], :1] + rims)
    return outlines


def _kernel_point(pieces: Pieces, members: Indices, reach: float) -> complex | None:
    """A point deep in the kernel of an inflated cluster, or None if none is found."""
    radius = pieces.radius[members]
    discs = (pieces.counts[members] == 1).all() and not pieces.oval[members].any()
    if discs:
        centres = pieces.vertices[members, 0] @ [1, 1j]
        if (point := _common_point(centres.tolist(), (radius + reach).tolist())) is not None:
            return point
        inflated = shapely.buffer(pieces.cores[members], radius + reach, quad_segs=_ARC_STEPS)
    else:
        # Inflating a star-shaped set keeps its kernel, and for polygons this test is exact.
        if (
            not radius.any()
            and (point := _seeing_point(shapely.union_all(pieces.cores[members]))) is not None
        ):
            return point
        inflated = shapely.buffer(_outlines(pieces, members), reach, quad_segs=_ARC_STEPS)
        if (point := _seeing_point(shapely.intersection_all(inflated))) is not None:
            return point
    return _seeing_point(shapely.union_all(inflated), doubt=math.pi / (2 * _ARC_STEPS))


def _common_point(centres: list[complex], radii: list[float]) -> complex | None:
    """The point deepest inside all of some discs."""
    if len(centres) == 2:
        (a, b), apart = centres, abs(centres[1] - centres[0])
        along = min(max((apart + radii[0] - radii[1]) / 2, 0), apart)
        return a + (b - a) * along / apart if apart else a
    discs = list(zip(centres, radii, strict=True))

    def outside(point: complex) -> tuple[float, complex]:
        centre, radius = max(discs, key=lambda disc: abs(point - disc[0]) - disc[1])
        apart = abs(point - centre)
        return apart - radius, (point - centre) / apart if apart else 0j

    return _deepest(outside, *min(discs, key=lambda disc: disc[1]))


def _seeing_point(shape: shapely.Geometry, doubt: float = 0.0) -> complex | None:
    """A point deep in a polygon's kernel, even if its sides were turned by the angle `doubt`."""
    if not isinstance(shape, shapely.Polygon) or shape.is_empty or shape.interiors:
        return None
    ring = shapely.get_coordinates(shape) @ [1, 1j]
    sides = np.diff(ring)
    size = abs(ring - ring[0]).max()
    real = abs(sides) > _TOUCH * size  # a union leaves specks whose direction is noise
    normals = (-1j if shape.exterior.is_ccw else 1j) * sides[real] / abs(sides[real])
    normals = np.outer(np.exp([1j * doubt, -1j * doubt]), normals).ravel()
    offsets = (normals.conj() * np.tile((ring[:-1] + sides / 2)[real], 2)).real
    middle = complex(*shape.centroid.coords[0])

    def outside(point: complex) -> tuple[float, complex]:
        heights = (normals * point.conjugate()).real - offsets
        worst = heights.argmax()
        return float(heights[worst]), complex(normals[worst])

    point = _deepest(outside, middle, float(abs(ring - middle).max()))
    # The deepest points of an oblong form a segment, of which the centroid is the natural choice.
    return middle if point is not None and outside(middle)[0] <= 0.99 * outside(point)[0] else point


def _deepest(
    outside: Callable[[complex], tuple[float, complex]], point: complex, radius: float
) -> complex | None:
    """Minimise a convex function, to 1%, over a disc; None unless it is negative somewhere.

    `outside` returns the value and a subgradient.
    """
    best, lowest = None, 0.0
    p11, p12, p22 = radius**2, 0.0, radius**2  # the ellipse that still holds the minimiser
    for _ in range(200):
        value, slope = outside(point)
        if value < lowest:
            best, lowest = point, value
        x, y = p11 * slope.real + p12 * slope.imag, p12 * slope.real + p22 * slope.imag
        spread = math.sqrt(max(x * slope.real + y * slope.imag, 0))
        if value - spread >= 1.01 * lowest or not spread:
            break
        cut = (value - lowest) / spread
        x, y = x / spread, y / spread
        point -= complex(x, y) * (1 + 2 * cut) / 3
        scale, squeeze = 4 / 3 * (1 - cut**2), 2 * (1 + 2 * cut) / (3 * (1 + cut))
        p11 = scale * (p11 - squeeze * x * x)
        p12 = scale * (p12 - squeeze * x * y)
        p22 = scale * (p22 - squeeze * y * y)
    return best
