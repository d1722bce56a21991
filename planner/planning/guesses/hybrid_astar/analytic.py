"""Analytic expansions, which join two poses by a free Reeds-Shepp path, and shortcuts made so."""

import heapq
import math
from dataclasses import dataclass

from planner.planning.guesses.hybrid_astar.collision import CollisionChecker
from planner.planning.guesses.hybrid_astar.motion import (
    Model,
    Move,
    Pose,
    TreeNode,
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
    trial: list[tuple[Pose, Move, float]]  # where each move of a path ends, and its penalty
    count: int  # of analytic expansions so far

    def connect(
        self, nodes: list[TreeNode], origin: int, target: Pose, next_gear: float, bound: float
    ) -> int:
        """Extend `nodes` to `target` for less than `bound`. Return the last, or -1 on failure."""
        node, paths, tries, previous = nodes[origin], self.paths, _TRIES, -1.0
        if node.tally.cost + abs(target.point - node.pose.point) * self.model.pace >= bound:
            return -1
        self.count += 1
        paths.solve(node, target, next_gear, bound)
        while tries and paths.queue:
            cost, begin, end = heapq.heappop(paths.queue)
            if cost - previous < 1e-9 * cost:  # several families may hold the same path
                continue
            previous, penalty = cost, self._hitch_penalty(begin, end)
            if not cost + penalty < paths.bound:
                continue
            tries -= 1
            if self._drive(begin, end, paths.bound - cost - penalty):
                for index, (pose, move, crowding) in enumerate(self.trial):
                    if index == len(self.trial) - 1 and not math.isnan(target.hitch):
                        pose = Pose(pose.point, pose.heading, target.hitch)
                    origin = self.model.extend(nodes, origin, pose, move, crowding + penalty)
                    penalty = 0.0
                return origin
        return -1

    def shorten(self, path: list[TreeNode], goal: Pose) -> list[TreeNode]:
        """A path from the same start to `goal` that costs no more.

        Some of its poses are anchors. The best way to each in turn is either along the path from
        the one before, or an analytic expansion from an earlier one.
        """
        model, last = self.model, len(path) - 1
        nodes, best, reached = [path[0]], [0], 0
        anchors = min(model.options.anchors, last)
        for anchor in range(1, anchors + 1):
            end = best[-1]
            while reached < anchor * last // anchors:
                reached += 1
                node = path[reached]
                end = model.extend(nodes, end, node.pose, node.move, node.penalty)
            next_gear = path[reached + 1].tally.gear if reached < last else 0.0
            target, span = path[reached].pose if reached < last else goal, 0
            while span < anchor:
                span, tally = min(span + 1 + span // 2, anchor), nodes[end].tally
                bound = (
                    tally.cost + model.cusp(tally.gear, next_gear) - _LEAST_GAIN * model.step_time
                )
                found = self.connect(nodes, best[anchor - span], target, next_gear, bound)
                end = found if found >= 0 else end
            best.append(end)
        return lineage(nodes, best[-1])

    def _hitch_penalty(self, begin: int, end: int) -> float:
        """The cost of the gap that a path leaves in the hitch angle; infinite if it is too wide."""
        model, paths = self.model, self.paths
        if not model.hitch_length:
            return 0.0
        hitch, length = paths.origin.pose.hitch, 0.0
        for index in range(begin, end):
            move = paths.moves[index]
            hitch, length = model.swing(hitch, move), length + abs(move.length)
            if abs(hitch) > model.max_hitch + 1e-6:
                return math.inf
        gap = 0.0 if math.isnan(paths.target.hitch) else abs(wrapped(hitch - paths.target.hitch))
        if gap > model.options.hitch_gap * min(length / model.hitch_length, 1.0) + 1e-9:
            return math.inf
        return model.options.hitch_gap_cost * gap * model.hitch_length * model.pace

    def _drive(self, begin: int, end: int, allowance: float) -> bool:
        """Put a path in `trial`. Is it free, and the penalty for crowding within `allowance`?"""
        model, pose = self.model, self.paths.origin.pose
        self.trial.clear()
        for index in range(begin, end):
            whole = self.paths.moves[index]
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
