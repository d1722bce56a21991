"""One query: Reeds-Shepp paths first, then a tree from each end, joined by analytic expansions.

All of the package's native entries are here, so that they are compiled together.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.native.routines import native
from planner.planning.guesses.hybrid_astar.analytic import Connector
from planner.planning.guesses.hybrid_astar.collision import Body, CollisionChecker, new_checker
from planner.planning.guesses.hybrid_astar.heuristic import new_field
from planner.planning.guesses.hybrid_astar.motion import (
    Model,
    Move,
    Node,
    Pose,
    extend,
    lineage,
    root,
)
from planner.planning.guesses.hybrid_astar.open_list import new_open_list
from planner.planning.guesses.hybrid_astar.paths import Kind, kind_of, sampled
from planner.planning.guesses.hybrid_astar.reeds_shepp import ReedsShepp
from planner.planning.guesses.hybrid_astar.tree import Tree
from planner.world.pieces import Pieces

_SLICE_NODES, _SLICE_CELLS = 100, 4_000  # a few milliseconds between two readings of the clock
_DIRECT_TRIES = 4  # paths tested between the ends themselves
_LEAST_SHARE = 0.2  # of the other tree's nodes, for the tree that is less confined
# A path between close poses has to wriggle, so joins aim at these ancestors of a neighbour in turn.
_GENERATIONS = (30, 0, 2, 5)
_PASSES = 3  # of shortcuts, at most


class Candidate(NamedTuple):
    cost: float
    kind: Kind


@dataclass
class TreeSearch:
    model: Model
    connector: Connector
    forward: Tree
    backward: Tree
    goals: list[Pose]  # as analytic expansions aim at them, with NaN for a free angle
    budget: int  # of nodes
    flooding: bool  # the heuristic has yet to get from one end to the other
    lead: float  # of the forward tree over the backward one, in weighted nodes
    joined: list[Candidate]  # paths as they were found
    best: float  # of their costs
    candidates: list[Candidate]  # the same after shortcuts
    paths: list[list[Node]]  # of the candidates

    @native
    def resume(self) -> tuple[bool, int, list[Candidate]]:
        """Work for a short while. Return whether to go on, the nodes spent and the candidates."""
        if self.flooding and self.budget:
            self._flood()
        pause = self._spent() + _SLICE_NODES
        while not self.flooding and self._spent() < min(pause, self.budget):
            self._grow()
        return self._spent() < self.budget, self._spent(), self.candidates

    @native
    def finish(self, index: int, keep_gears: bool) -> tuple[Candidate, list[float]]:
        """A candidate after finer shortcuts, and its samples."""
        path = self._shortened(self.paths[index], self.model.options.fine_anchors, keep_gears)
        return self._candidate(path), sampled(self.model, path)

    def try_direct(self) -> None:
        """Reeds-Shepp paths between the ends. If the cheapest is clear, no search can beat it."""
        nodes, paths, least = [self.forward.nodes[0]], self.connector.paths, math.inf
        for goal in self.goals:
            paths.solve(nodes[0], goal, 0.0, math.inf)
            if paths.queue:
                least = min(least, paths.queue[0][0])
            paths.bound = self.model.options.worth_trying * (least + self.model.step_time)
            for _ in range(_DIRECT_TRIES):
                if (end := self.connector.next_free(nodes, 0, 1)) >= 0:
                    self._offer(lineage(nodes, end))
        if self.joined and self.best <= least * (1 + 1e-9):
            self.budget = 0

    def _spent(self) -> int:
        return self.forward.open.count + self.backward.open.count + self.connector.count

    def _flood(self) -> None:
        """Grow the heuristic from both ends, since either may be enclosed."""
        self.flooding = False
        for tree in (self.forward, self.backward):
            field = tree.field
            if not field.reaches(field.aim, _SLICE_CELLS):
                if field.queue:
                    self.flooding |= len(field.cells) < self.model.options.max_cells
                elif tree.sense > 0 or len(self.goals) == 1:  # it aims at only one of the goals
                    self.budget = 0

    def _grow(self) -> None:
        """Expand a node, mostly of the more confined tree, and try to reach the other from it."""
        tree, other, options = self.forward, self.backward, self.model.options
        if self.lead > 0:
            tree, other = other, tree
        weight = tree.open.spread() / other.open.spread()
        self.lead += tree.sense * min(max(weight, 1), 1 / _LEAST_SHARE)
        ours = tree.grow()
        if ours < 0:
            self.budget = 0
            return
        if self.connector.count > options.eager_joins + options.join_share * self._spent():
            return
        turn, tree.joins = tree.joins % len(_GENERATIONS), tree.joins + 1
        theirs = other.open.near(tree.nodes[ours].pose)
        if theirs < 0 and turn:  # paths across a wide gap are seldom free
            return
        theirs = other.ancestor(max(theirs, 0), _GENERATIONS[turn])
        tail, head = (ours, theirs) if tree.sense > 0 else (theirs, ours)
        self._join(tail, head)

    def _join(self, tail: int, head: int) -> None:
        """Try an analytic expansion from a node of the forward tree to one of the backward tree."""
        model, field = self.model, self.forward.field
        origin, node = self.forward.nodes[tail], self.backward.nodes[head]
        target = node.pose
        # A path much shorter than the way round the obstacles must run into them.
        detour = field.distance(origin.pose.point, 0) - field.distance(target.point, 0)
        if detour > 1.5 * abs(target.point - origin.pose.point) + 4 * field.size:
            return
        bound = model.options.worth_trying * self.best - node.tally.cost
        link, gear, onward = [origin], node.tally.gear, self.connector.onward
        # Driving forwards pulls a trailer into line, so its angle need only match further on.
        for _ in range(model.options.settling_moves if model.hitch_length else 0):
            if node.move.length > 0:
                onward.append(node.move)
                node = self.backward.nodes[node.parent]
        is_free = node.parent < 0 and math.isnan(self.goals[0].hitch)
        target = Pose(target.point, target.heading, math.nan if is_free else node.pose.hitch)
        end = self.connector.connect(link, 0, target, gear, bound)
        onward.clear()
        if end < 0:
            return
        path = lineage(self.forward.nodes, tail)
        for index in range(1, len(link)):
            path.append(link[index])
        while node.parent >= 0:
            following = self.backward.nodes[node.parent]
            extend(model, path, len(path) - 1, following.pose, node.move, node.penalty)
            node = following
        self._offer(path)

    def _offer(self, path: list[Node]) -> None:
        """Keep `path` if it is unlike each path before it, or clearly cheaper."""
        options, found = self.model.options, self._candidate(path)
        for known in self.joined:
            if known.kind == found.kind and found.cost >= options.clearly_cheaper * known.cost:
                return
        if not self.joined:
            extra = options.extra_share * self._spent() + options.detour_nodes * self._detour(path)
            self.budget = min(self.budget, self._spent() + options.extra_nodes + int(extra))
        self.joined.append(found)
        self.best = min(self.best, found.cost)
        # Shortcuts may turn a simple manoeuvre into another, which the optimiser may like less.
        for keep_gears in (False, True):
            self.paths.append(self._shortened(path, options.rough_anchors, keep_gears))
            self.candidates.append(self._candidate(self.paths[-1]))
            if found.kind.cusps > 1 or self.candidates[-1].kind == found.kind:
                break

    def _detour(self, path: list[Node]) -> float:
        """By how many steps `path` is longer than a point's way round the obstacles, if known."""
        length = 0.0
        for node in path:
            length += abs(node.move.length)
        shortest = length if self.flooding else self.forward.field.distance(path[0].pose.point, 0)
        return max(length - shortest, 0.0) / self.model.step

    def _shortened(self, path: list[Node], anchors: int, keep_gears: bool) -> list[Node]:
        for _ in range(_PASSES):
            before = path[-1].tally.cost
            path = self.connector.shorten(path, self.goals, anchors, keep_gears)
            if path[-1].tally.cost >= self.model.options.clearly_cheaper * before:
                break
        return path

    def _candidate(self, path: list[Node]) -> Candidate:
        kind = kind_of(path, self.goals[0].point, self.connector.checker.pieces)
        return Candidate(path[-1].tally.cost, kind)


@native
def begin(
    model: Model, body: Body, pieces: Pieces, start: Pose, roots: list[Pose], goals: list[Pose]
) -> TreeSearch:
    """`roots` are samples of `goals` in which no angle is free."""
    checker, options = new_checker(model, body, pieces), model.options
    starts, roots = _free(checker, [start]), _free(checker, roots)
    aim = roots[0] if roots else start
    # Walls are solid on a grid finer than the inradius, where that is affordable.
    size = min(body.inradius / 1.25, model.step)
    size = size if size > model.step / 4 else model.step / 2
    size = max(size, abs(aim.point - start.point) / options.cells_along)
    trees: list[Tree] = []
    for sense in (1.0, -1.0):
        ours, theirs = (starts, roots) if sense > 0 else (roots, starts)
        field = new_field(body, pieces, start.point if sense > 0 else aim.point, size)
        for pose in theirs:
            field.add_source(pose.point)
        heading = goals[0].heading if sense > 0 else start.heading
        open_list = new_open_list(start.point, model.step)
        tree = Tree(model, checker, sense, field, heading, open_list, [], 0)
        for pose in ours:
            tree.nodes.append(root(pose))
            tree.open.add(pose, 0, 0.0)
        trees.append(tree)
    paths = ReedsShepp(model, root(start), start, 0.0, 0.0, [], [])
    connector = Connector(model, checker, paths, [], [], [], 0)
    search = TreeSearch(
        model, connector, trees[0], trees[1], goals, 0, True, 0.0, [], math.inf, [], []
    )
    if starts and roots:
        search.budget = options.max_nodes
        search.try_direct()
    return search


def _free(checker: CollisionChecker, poses: list[Pose]) -> list[Pose]:
    free: list[Pose] = []
    for pose in poses:
        checker.stand(pose, 0.0, 0.0, Move(0.0, 0.0))
        if checker.clearance >= 0:
            free.append(pose)
    return free
