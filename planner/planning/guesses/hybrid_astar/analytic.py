"""Analytic expansions, which join two poses by a free Reeds-Shepp path, and shortcuts made so."""

import heapq
import math
from dataclasses import dataclass

from planner.planning.guesses.hybrid_astar.collision import CollisionChecker
from planner.planning.guesses.hybrid_astar.motion import (
    Model,
    Move,
    Node,
    Pose,
    extend,
    lineage,
    wrapped,
)
from planner.planning.guesses.hybrid_astar.reeds_shepp import ReedsShepp

_LONGEST_MOVE = 1.5  # steps; paths are cut into such moves, at whose ends shortcuts may begin
_LEAST_GAIN = 0.02  # steps that a shortcut must save to be worth a collision test
_TRIES = 2  # paths tested for collision between two poses; dearer ones seldom help


@dataclass
class Connector:
    model: Model
    checker: CollisionChecker
    paths: ReedsShepp
    onward: list[Move]  # to be driven after each path; the target's hitch angle is due after them
    moves: list[Move]  # of the path that is being tested
    trial: list[tuple[Pose, Move, float]]  # where each move of a path ends, and its penalty
    count: int  # of analytic expansions so far

    def connect(
        self, nodes: list[Node], origin: int, target: Pose, next_gear: float, bound: float
    ) -> int:
        """Extend `nodes` to `target` for less than `bound`. Return the last, or -1 on failure."""
        node = nodes[origin]
        if node.tally.cost + abs(target.point - node.pose.point) * self.model.pace >= bound:
            return -1
        self.count += 1
        self.paths.solve(node, target, next_gear, bound)
        return self.next_free(nodes, origin, _TRIES)

    def next_free(self, nodes: list[Node], origin: int, tries: int) -> int:
        """Like `connect`, with the paths that the last call left in the queue."""
        paths, previous = self.paths, -1.0
        while tries and paths.queue:
            cost, begin, end = heapq.heappop(paths.queue)
            if cost - previous < 1e-9 * cost:  # several families may hold the same path
                continue
            self.moves.clear()
            for index in range(begin, end):
                self.moves.append(paths.moves[index])
            for move in self.onward:
                self.moves.append(move)
            previous, penalty = cost, self._hitch_penalty()
            if not cost + penalty < paths.bound:
                continue
            tries -= 1
            if self._drive(paths.bound - cost - penalty):
                for index, (pose, move, crowding) in enumerate(self.trial):
                    if index == len(self.trial) - 1 and not math.isnan(paths.target.hitch):
                        pose = Pose(pose.point, pose.heading, paths.target.hitch)
                    origin = extend(self.model, nodes, origin, pose, move, crowding + penalty)
                    penalty = 0.0
                return origin
        return -1

    def shorten(
        self, path: list[Node], goals: list[Pose], anchors: int, keep_gears: bool
    ) -> list[Node]:
        """A path from the same start to the same end or one of `goals` that costs no more.

        Some of its poses are anchors. The best way to each in turn is either along the path from
        the one before, or an analytic expansion from an earlier one. With `keep_gears`, no cusp
        comes or goes.
        """
        model, last = self.model, len(path) - 1
        nodes, best, reached = [path[0]], [0], 0
        anchors = min(anchors, last)
        for anchor in range(1, anchors + 1):
            end = best[-1]
            while reached < anchor * last // anchors:
                reached += 1
                node = path[reached]
                end = extend(model, nodes, end, node.pose, node.move, node.penalty)
            next_gear = path[reached + 1].tally.gear if reached < last else 0.0
            for target in [path[reached].pose] if reached < last else goals:
                span = 0
                while span < anchor:
                    span = min(span + 1 + span // 2, anchor)
                    tally = nodes[end].tally
                    bound = tally.cost + model.cusp(tally.gear, next_gear)
                    bound -= _LEAST_GAIN * model.step_time
                    found = self.connect(nodes, best[anchor - span], target, next_gear, bound)
                    if found >= 0:
                        new = nodes[found].tally
                        if not keep_gears or (new.gear, new.cusps) == (tally.gear, tally.cusps):
                            end = found
            best.append(end)
        return lineage(nodes, best[-1])

    def _hitch_penalty(self) -> float:
        """The cost of the gap that a path leaves in the hitch angle; infinite if it is too wide."""
        model, paths = self.model, self.paths
        if not model.hitch_length:
            return 0.0
        hitch, length = paths.origin.pose.hitch, 0.0
        for move in self.moves:
            hitch, length = model.swing(hitch, move), length + abs(move.length)
            if abs(hitch) > model.max_hitch + 1e-6:
                return math.inf
        gap = 0.0 if math.isnan(paths.target.hitch) else abs(wrapped(hitch - paths.target.hitch))
        if gap > model.options.hitch_gap * min(length / model.hitch_length, 1.0) + 1e-9:
            return math.inf
        return model.options.hitch_gap_cost * gap * model.hitch_length * model.pace

    def _drive(self, allowance: float) -> bool:
        """Put a path in `trial`. Is it free, and the penalty for crowding within `allowance`?"""
        model, pose = self.model, self.paths.origin.pose
        self.trial.clear()
        for whole in self.moves:
            parts = math.ceil(model.steps(whole) / _LONGEST_MOVE - 1e-9)
            move = whole.times(1 / parts)
            for _ in range(parts):
                self.checker.stand(pose, move.length, move.length, move)
                free, clearance = self.checker.sweep(move)
                penalty = model.crowding(move, clearance)
                allowance -= penalty
                if free < 1 or allowance <= 0:
                    return False
                pose = model.advance(pose, move)
                self.trial.append((pose, move, penalty))
        return True
