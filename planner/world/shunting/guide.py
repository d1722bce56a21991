"""The heuristic: how far the reference point must go round the obstacles, heading aside.

It is Dijkstra's distance on an 8-connected grid (Dolgov, Thrun, Montemerlo and Diebel, 2010) over
a window round both ends. A cell is left out only if no pose in it can be free, so an end that the
grid encloses is enclosed indeed. The window widens while it alone keeps the ends apart.
"""

import math
from dataclasses import dataclass

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.world.shunting.steering import Steering

_MOST_CELLS = 80_000
_WIDENINGS = 6


@dataclass(frozen=True)
class Guide:
    """Distances to the start and to the goal, in that order, from each cell."""

    corner: Array
    cell: float
    fields: Array  # (2, columns, rows)

    def distance(self, end: int, poses: Array) -> Array:
        """Outside the window, the distance is by way of its nearest cell."""
        exact = np.rint((poses[:, :2] - self.corner) / self.cell)
        index = np.clip(exact, 0, np.array(self.fields.shape[1:]) - 1).astype(np.intp)
        beyond = np.hypot(*(exact - index).T)
        inside = self.fields[end, index[:, 0], index[:, 1]]
        # What the window cuts off may still be reached from outside it.
        far = 2 * self.cell * sum(self.fields.shape[1:])
        return np.asarray(np.where(np.isfinite(inside), inside, far) + self.cell * beyond)


def survey(steering: Steering, start: Array, goals: Array, deadline: float) -> Guide | None:
    """The guide between `start` and `goals`, or `None` if no way leads there or time is up."""
    sweeper = steering.sweeper
    ends = np.vstack([start, goals])[:, :2]
    low, high = ends.min(axis=0), ends.max(axis=0)
    margin = max(10 * steering.step, math.dist(low, high) / 2)
    for _ in range(_WIDENINGS):
        if stopwatch.now() > deadline:
            break
        window = np.clip([low - margin, high + margin], *sweeper.bounds)
        guide = _flood(steering, window, ends)
        reached = np.isfinite(guide.fields)
        if (reached[0] & reached[1]).any():
            return guide
        rims = [[reached.take(side, axis).any(axis=1) for axis in (1, 2)] for side in (0, -1)]
        if not (np.array(rims) & (window != sweeper.bounds)[..., None]).any(axis=(0, 1)).all():
            break
        margin *= 3
    return None


def _flood(steering: Steering, window: Array, ends: Array) -> Guide:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    inradius, sides = steering.sweeper.inradius, window[1] - window[0]
    cell = float(np.clip(inradius / 1.5, steering.step / 4, steering.step / 2))
    cell = max(cell, math.sqrt(sides.prod() / _MOST_CELLS), sides.max() / _MOST_CELLS)
    columns, rows = np.ceil(sides / cell).astype(int) + 1
    points = complex(*window[0]) + cell * (np.arange(columns)[:, None] + 1j * np.arange(rows))
    room = steering.sweeper.scenery.distance(points.ravel(), max(inradius, cell))
    # Cells too coarse to show that a wall is solid still make it dear to cross.
    toll = np.select(
        [room < inradius - cell / math.sqrt(2), room < cell / 2, room < inradius],
        [np.inf, 30, 1.5],
        1,
    )
    index = np.arange(columns * rows).reshape(columns, rows)
    links = [
        (index[:-1], index[1:]),
        (index[:, :-1], index[:, 1:]),
        (index[:-1, :-1], index[1:, 1:]),
        (index[:-1, 1:], index[1:, :-1]),
    ]
    one, other = (np.concatenate([link[end].ravel() for link in links]) for end in (0, 1))
    weight = abs(points.flat[one] - points.flat[other]) * (toll[one] + toll[other]) / 2
    kept = np.isfinite(weight)
    graph = csr_matrix((weight[kept], (one[kept], other[kept])), shape=(index.size,) * 2)
    sources = index[*np.rint((ends - window[0]) / cell).astype(int).T]
    fields = [
        dijkstra(graph, directed=False, indices=np.unique(cells), min_only=True)
        for cells in (sources[:1], sources[1:])
    ]
    return Guide(window[0], cell, np.reshape(fields, (2, columns, rows)))
