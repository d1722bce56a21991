"""One tree of a hybrid A* search (Dolgov, Thrun, Montemerlo and Diebel, 2010), grown in batches.

A move that meets an obstacle is cut short instead of dropped, since a tight spot is left by driving
from one contact to the next. Which nodes are expanded is the business of `Frontier`.
"""

from typing import Any

import numpy as np

from planner.checks import Array
from planner.world.pieces import Indices
from planner.world.shunting.frontier import Frontier
from planner.world.shunting.guide import Guide
from planner.world.shunting.steering import Path, Steering
from planner.world.shunting.vehicle import wrapped

_GREED = 1.6  # weight of the heuristic
_SHORT_OF_CONTACT = 0.95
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
    """Poses that `roots` reach (`sense` 1), or from which they are reached (`sense` -1).

    `aims` are the roots of the other tree.
    """

    def __init__(
        self, steering: Steering, guide: Guide, roots: Array, aims: Array, sense: int
    ) -> None:
        self.steering, self.guide, self.sense = steering, guide, sense
        self.nodes: Any = np.zeros(0, _NODE)
        self.expanded: list[int] = []
        self.batches = self._size = 0
        self.frontier = Frontier(roots[0], 0.7 * steering.step)
        self._headings = np.unique(aims[:, 2])
        self._index: Any = None
        nodes = np.zeros(len(roots), _NODE)
        nodes["pose"], nodes["parent"] = roots, np.arange(len(roots))
        self._add(nodes, np.zeros(len(roots), dtype=bool))

    def grow(self, batch: int) -> Indices:
        """Expand about `batch` nodes and return them, the most promising first."""
        chosen, fine = self.frontier.take(batch)
        self.batches += 1
        if len(chosen):
            self._expand(chosen, fine)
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

    def _expand(self, chosen: Indices, fine: np.ndarray) -> None:
        steering = self.steering
        moves = steering.primitives(self.nodes["pose"][chosen], self.sense)
        count, moves = moves.shape[1], moves.reshape(-1, 2)
        parent = np.repeat(chosen, count)
        free, clearance = steering.sweeper.travel(
            self.nodes["pose"][parent], self.sense * moves, steering.comfort
        )
        share = np.where(free < 1, _SHORT_OF_CONTACT * free, 1)
        # A node of a fine grid also stops half way.
        halved = np.flatnonzero(np.repeat(fine, count) & (free > 0))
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
        self._add(after, np.r_[free[free > 0] < 1, np.zeros(len(halved), dtype=bool)])

    def _add(self, nodes: Any, stopped: np.ndarray) -> None:
        first, self._size = self._size, self._size + len(nodes)
        if self._size > len(self.nodes):
            self.nodes = np.concatenate([self.nodes, np.zeros(self._size, _NODE)])
        self.nodes[first : self._size] = nodes
        remaining = self.guide.distance(int(self.sense > 0), nodes["pose"])
        turn = abs(wrapped(nodes["pose"][:, 2:3] - self._headings)).min(axis=1)
        remaining = np.maximum(remaining, turn * self.steering.radius)
        priority = nodes["cost"] + _GREED * remaining / self.steering.vehicle.top_speed
        # A node stopped by an obstacle has a cusp to come, and must not shut out one that has not.
        priority += stopped * self.steering.cusp_time
        self.frontier.add(nodes["pose"], priority, (nodes["gear"] < 0) + 2 * stopped)
