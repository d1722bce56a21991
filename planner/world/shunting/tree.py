"""One tree of a hybrid A* search (Dolgov, Thrun, Montemerlo and Diebel, 2010), grown in batches.

Two changes let it leave a tight spot without a fine grid everywhere. A move that meets an obstacle
is cut short instead of dropped. And a node whose cell is taken is not dropped either: it waits in
the queue of the next finer grid. Coarse queues are served first, so the tree refines exactly where
it runs out of room, and coarsens again as soon as it is out.
"""

import heapq
from typing import Any

import numpy as np

from planner.checks import Array
from planner.world.pieces import Indices
from planner.world.shunting.guide import Guide
from planner.world.shunting.steering import Path, Steering

_LEVELS = 7  # each halves the cells of the one before
_GREED = 1.6  # weight of the heuristic
_SHORT_OF_CONTACT = 0.95
_HEADINGS, _HITCHES = 16, 16  # cells in a full turn, on the coarsest grid
_BITS = (20, 20, 10, 10)  # of a cell's key, for each entry of the pose
_SHIFTS = np.cumsum((0, *_BITS))
_MASKS = [
    ~sum(((1 << (_LEVELS - 1 - level)) - 1) << int(shift) for shift in _SHIFTS[:-1])
    for level in range(_LEVELS)
]
_NODE = np.dtype(
    [
        ("pose", float, 4),
        ("move", float, 2),  # between the parent and here, as it is driven
        ("parent", np.intp),  # a root is its own
        ("gear", float),  # the last one engaged on the way from the root
        ("cost", float),
    ]
)


class Tree:
    """Poses that `roots` reach (`sense` 1), or from which they are reached (`sense` -1)."""

    def __init__(self, steering: Steering, guide: Guide, roots: Array, sense: int) -> None:
        self.steering, self.guide, self.sense = steering, guide, sense
        self.nodes: Any = np.zeros(0, _NODE)
        self.expanded: list[int] = []
        self._size = 0
        self._queues: list[list[tuple[float, int, int]]] = [[] for _ in range(_LEVELS)]
        self._taken: list[set[int]] = [set() for _ in range(_LEVELS)]
        self._origin = roots[0]
        cells = (0.7 * steering.step,) * 2 + (2 * np.pi / _HEADINGS, 2 * np.pi / _HITCHES)
        self._finest = np.array(cells) / 2 ** (_LEVELS - 1)
        self._index: Any = None
        nodes = np.zeros(len(roots), _NODE)
        nodes["pose"], nodes["parent"] = roots, np.arange(len(roots))
        self._add(nodes)

    @property
    def coarseness(self) -> int:
        """How many grids, counted from the finest, still hold work; 0 if the tree is exhausted."""
        return next((_LEVELS - level for level, queue in enumerate(self._queues) if queue), 0)

    def grow(self, batch: int) -> Indices:
        """Expand about `batch` nodes and return them, the most promising first."""
        chosen, levels = self._choose(batch)
        if len(chosen):
            self._expand(chosen, levels)
            self.expanded += chosen.tolist()
        return chosen

    def nearest(self, poses: Array) -> tuple[Array, Indices]:
        """The distance from each pose to the nearest expanded node, and that node."""
        from scipy.spatial import KDTree

        if self._index is None or len(self.expanded) > 1.1 * self._index.n:
            self._indexed = np.array(self.expanded or [0])
            points = self._embedded(self.nodes["pose"][self._indexed])
            self._index = KDTree(points, balanced_tree=False)
        distance, found = self._index.query(self._embedded(poses), eps=0.5)
        return distance, self._indexed[found]

    def ancestors(self, nodes: Indices, generations: int) -> Indices:
        for _ in range(generations):
            nodes = self.nodes["parent"][nodes]
        return nodes

    def path(self, node: int) -> Path:
        """The path between `node` and its root, in the order in which it is driven."""
        chain, parents = [node], self.nodes["parent"]
        while parents[chain[-1]] != chain[-1]:
            chain.append(parents[chain[-1]])
        poses, moves = self.nodes["pose"][chain], self.nodes["move"][chain[:-1]]
        return Path(poses[:: -self.sense], moves[:: -self.sense])

    def _embedded(self, poses: Array) -> Array:
        arm = 2.5 * self.steering.step
        heading = poses[:, 2]
        angles = np.column_stack([np.cos(heading), np.sin(heading), poses[:, 3] / 2])
        return np.hstack([poses[:, :2], arm * angles])

    def _choose(self, batch: int) -> tuple[Indices, Indices]:
        chosen: list[tuple[int, int]] = []
        for level, queue in enumerate(self._queues):
            # Finer grids get a share too, since a narrow passage may lie anywhere.
            quota = len(chosen) + (batch - len(chosen)) * 3 // 4
            taken, mask = self._taken[level], _MASKS[level]
            while queue and len(chosen) < quota:
                _, node, key = entry = heapq.heappop(queue)
                if key & mask not in taken:
                    chosen.append((node, level))
                    for finer in range(level, _LEVELS):
                        self._taken[finer].add(key & _MASKS[finer])
                elif level + 1 < _LEVELS:
                    heapq.heappush(self._queues[level + 1], entry)
        nodes, levels = np.array(chosen, dtype=np.intp).reshape(-1, 2).T
        return nodes, levels

    def _expand(self, chosen: Indices, levels: Indices) -> None:
        steering, count = self.steering, len(self.steering.primitives)
        parent, level = np.repeat(chosen, count), np.repeat(levels, count)
        moves = np.tile(steering.primitives, (len(chosen), 1))
        free, clearance = steering.sweeper.travel(
            self.nodes["pose"][parent], self.sense * moves, steering.comfort
        )
        share = np.where(free < 1, _SHORT_OF_CONTACT * free, 1)
        # A node of a fine grid also stops half way.
        halved = np.flatnonzero((level > 0) & (free > 0))
        which = np.r_[np.flatnonzero(free > 0), halved]
        moves = moves[which] * np.r_[share[free > 0], share[halved] / 2][:, None]

        before, after = self.nodes[parent[which]], np.zeros(len(which), _NODE)
        gear = np.where(moves[:, 0] == 0, before["gear"], np.sign(moves[:, 0]))
        after["pose"] = steering.vehicle.advance(before["pose"], self.sense * moves)
        after["move"], after["parent"], after["gear"] = moves, parent[which], gear
        after["cost"] = (
            before["cost"]
            + steering.effort(moves)
            + steering.crowding(moves, clearance[which])
            + steering.switching(
                before["gear"], steering.lock(before["move"]), gear, steering.lock(moves)
            )
        )
        self._add(after)

    def _add(self, nodes: Any) -> None:
        first, self._size = self._size, self._size + len(nodes)
        if self._size > len(self.nodes):
            self.nodes = np.concatenate([self.nodes, np.zeros(self._size, _NODE)])
        self.nodes[first : self._size] = nodes
        remaining = self.guide.distance(int(self.sense > 0), nodes["pose"])
        priority = nodes["cost"] + _GREED * remaining / self.steering.vehicle.top_speed
        # The offset of a third keeps the root away from the cells' borders on every grid.
        cells = np.floor((nodes["pose"] - self._origin) / self._finest + 2 ** (_LEVELS - 1) / 3)
        fields = cells.astype(np.int64) % (1 << np.array(_BITS)) << _SHIFTS[:-1]
        keys = fields.sum(axis=1) + ((nodes["gear"] < 0).astype(np.int64) << _SHIFTS[-1])
        for entry in zip(priority.tolist(), range(first, self._size), keys.tolist(), strict=True):
            heapq.heappush(self._queues[0], entry)
