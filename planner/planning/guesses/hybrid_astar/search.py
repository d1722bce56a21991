"""One query: a tree from each end, joined by analytic expansions.

All of the package's native entries are here, so that they are compiled together.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.native.routines import native
from planner.planning.guesses.hybrid_astar.analytic import Connector
from planner.planning.guesses.hybrid_astar.collision import Body, new_checker
from planner.planning.guesses.hybrid_astar.heuristic import new_field
from planner.planning.guesses.hybrid_astar.motion import Model, Move, Pose, TreeNode, lineage, root
from planner.planning.guesses.hybrid_astar.open_list import new_open_list
from planner.planning.guesses.hybrid_astar.reeds_shepp import ReedsShepp
from planner.planning.guesses.hybrid_astar.tree import Tree
from planner.world.pieces import Pieces

_SLICE_NODES, _SLICE_CELLS = 100, 4_000  # a few milliseconds between two readings of the clock


class Kind(NamedTuple):
    """Paths of one kind would lead the optimiser to much the same plan."""

    last_gear: float
    cusps: int
    turns: int  # whole turns of the heading beyond the shortest


class Candidate(NamedTuple):
    cost: float
    kind: Kind


@dataclass
class TreeSearch:
    model: Model
    connector: Connector
    forward: Tree
    backward: Tree
    goal: Pose  # with NaN for a free angle
    budget: int  # of nodes
    joined: list[Candidate]  # paths as they were found
    paths: list[list[TreeNode]]  # the same after shortcuts
    best: float = math.inf  # of the joined
    flooding: bool = True  # the heuristic has yet to get from one end to the other
    lead: float = 0.0  # of the forward tree over the backward one, in weighted nodes

    @native
    def resume(self) -> bool:
        """Work for a short while, and say whether there is more to do."""
        if self.flooding and self.budget:
            self._flood()
        pause = self._spent() + _SLICE_NODES
        while not self.flooding and self._spent() < min(pause, self.budget):
            self._grow()
        return self._spent() < self.budget

    @native
    def results(self) -> list[tuple[Candidate, list[tuple[float, float, float, float, float]]]]:
        return [(_candidate(path), self.model.sampled(path)) for path in self.paths]

    @native
    def ranges(self) -> tuple[float, float]:
        """How far each tree has come from its root; infinite if it has not been grown."""
        return self.forward.range(), self.backward.range()

    def _spent(self) -> int:
        return self.forward.open.count + self.backward.open.count + self.connector.count

    def _flood(self) -> None:
        """Grow the heuristic from both ends, since either may be enclosed."""
        self.flooding = False
        for field in (self.forward.field, self.backward.field):
            if not field.reaches(field.aim, _SLICE_CELLS):
                if field.queue:
                    self.flooding |= len(field.cells) < self.model.options.max_cells
                else:
                    self.budget = 0

    def _grow(self) -> None:
        """Expand a node, mostly of the more confined tree, and try to reach the other from it."""
        tree, other, options = self.forward, self.backward, self.model.options
        if self.lead > 0:
            tree, other = other, tree
        weight = tree.open.spread() / other.open.spread()
        self.lead += tree.sense * min(max(weight, 1), 1 / options.least_share)
        ours = tree.grow()
        if ours < 0:
            self.budget = 0
        elif self.connector.count <= options.eager_joins + options.join_share * self._spent():
            theirs = other.open.near(tree.nodes[ours].pose)
            if theirs >= 0 or tree.open.count % options.far_joins == 1:
                tail, head = (ours, theirs) if tree.sense > 0 else (theirs, ours)
                self._join(max(tail, 0), max(head, 0))

    def _join(self, tail: int, head: int) -> None:
        """Try an analytic expansion from a node of the forward tree to one of the backward tree."""
        link, node = [self.forward.nodes[tail]], self.backward.nodes[head]
        bound = self.model.options.worth_trying * self.best - node.tally.cost
        target = self.goal if node.parent < 0 else node.pose
        if self.connector.connect(link, 0, target, node.tally.gear, bound) < 0:
            return
        path = lineage(self.forward.nodes, tail)
        for index in range(1, len(link)):
            path.append(link[index])
        while node.parent >= 0:
            following = self.backward.nodes[node.parent]
            self.model.extend(path, len(path) - 1, following.pose, node.move, node.penalty)
            node = following
        self._offer(path)

    def _offer(self, path: list[TreeNode]) -> None:
        """Keep `path` if it is unlike each path before it, or clearly cheaper."""
        options, found = self.model.options, _candidate(path)
        for known in self.joined:
            if known.kind == found.kind and found.cost >= options.clearly_cheaper * known.cost:
                return
        if not self.joined:
            extra = options.extra_share * self._spent() + options.detour_nodes * self._detour(path)
            self.budget = min(self.budget, self._spent() + options.extra_nodes + int(extra))
        self.joined.append(found)
        self.best, before = min(self.best, found.cost), math.inf
        while path[-1].tally.cost < options.clearly_cheaper * before:
            before, path = path[-1].tally.cost, self.connector.shorten(path, self.goal)
        self.paths.append(path)

    def _detour(self, path: list[TreeNode]) -> float:
        """By how many steps `path` is longer than a point's way round the obstacles."""
        excess = -self.forward.field.distance(path[0].pose.point, 0)
        for node in path:
            excess += abs(node.move.length)
        return max(excess, 0.0) / self.model.step


def _candidate(path: list[TreeNode]) -> Candidate:
    turn, tally = 0.0, path[-1].tally
    for node in path:
        turn += node.move.turn
    return Candidate(tally.cost, Kind(tally.gear, tally.cusps, round(turn / math.tau)))


@native
def begin(
    model: Model, body: Body, pieces: Pieces, start: Pose, roots: list[Pose], goal: Pose
) -> TreeSearch:
    """`roots` are samples of `goal` in which no angle is free."""
    checker, budget = new_checker(model, body, pieces), model.options.max_nodes
    # Walls are solid on a grid finer than the inradius, where that is affordable.
    size = min(body.inradius / 1.25, model.step)
    size = size if size > model.step / 4 else model.step / 2
    size = max(size, abs(goal.point - start.point) / model.options.cells_along)
    trees: list[Tree] = []
    for sense, ours, theirs in ((1.0, [start], goal), (-1.0, roots, start)):
        field = new_field(body, pieces, theirs.point, ours[0].point, size)
        open_list = new_open_list(start.point, model.step)
        trees.append(Tree(model, checker, sense, field, theirs.heading, open_list, []))
        for pose in ours:
            checker.stand(pose, 0.0, 0.0, Move(0.0, 0.0))
            if checker.clearance >= 0:
                trees[-1].nodes.append(root(pose))
                open_list.add(pose, 0, 0.0)
        budget = budget if trees[-1].nodes else 0
    paths = ReedsShepp(model, root(start), start, 0.0, 0.0, [], [])
    connector = Connector(model, checker, paths, [], 0)
    return TreeSearch(model, connector, trees[0], trees[1], goal, budget, [], [])
