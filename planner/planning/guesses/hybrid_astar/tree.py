"""One tree of a hybrid A* search (Dolgov, Thrun, Montemerlo and Diebel, 2010).

A move that meets an obstacle is cut short instead of dropped, since a tight spot is left by driving
from one contact to the next.
"""

import math
from dataclasses import dataclass

from planner.planning.guesses.hybrid_astar.collision import CollisionChecker
from planner.planning.guesses.hybrid_astar.heuristic import DistanceField
from planner.planning.guesses.hybrid_astar.motion import Model, Move, Primitive, TreeNode, wrapped
from planner.planning.guesses.hybrid_astar.open_list import OpenList

_BENDING_ITERATIONS = 3  # the hitch angle is almost linear in the turn


@dataclass
class Tree:
    """Poses that its roots reach (`sense` 1), or from which they are reached (`sense` -1)."""

    model: Model
    checker: CollisionChecker
    sense: float
    field: DistanceField  # from the other end
    heading: float  # at the other end; NaN if it is free
    open: OpenList
    nodes: list[TreeNode]

    def grow(self) -> int:
        """Expand a node and return it, or -1 if none is left."""
        model, parent = self.model, self.open.pop()
        if parent < 0:
            return parent
        pose, options = self.nodes[parent].pose, model.options
        stride = options.stride * model.step
        self.checker.stand(pose, -stride, stride, Move(model.step, model.widest_turn))
        for primitive in model.primitives:
            move = self._bent(primitive, pose.hitch)
            free, clearance = self.checker.sweep(move)
            if free:
                move = move.times(options.short_of_contact * free if free < 1 else 1.0)
                driven, reached = move.times(self.sense), model.advance(pose, move)
                model.extend(self.nodes, parent, reached, driven, model.crowding(driven, clearance))
                self._enqueue(self.nodes[-1], free < 1)
        return parent

    def range(self) -> float:
        """How far its nodes are from its root; infinite if it was stopped too early to tell."""
        if not self.open.is_spent and self.open.count < self.model.options.extra_nodes:
            return math.inf
        furthest = 0.0
        for node in self.nodes:
            furthest = max(furthest, abs(node.pose.point - self.nodes[0].pose.point))
        return furthest

    def _enqueue(self, node: TreeNode, stopped: bool) -> None:
        model, pose = self.model, node.pose
        # The grid ignores the heading, so turning is counted here.
        distance = self.field.distance(pose.point, model.options.cells_per_node)
        remaining = max(distance, abs(wrapped(pose.heading - self.heading)) * model.radius)
        priority = node.tally.cost + model.options.heuristic_weight * remaining * model.pace
        # A node stopped by an obstacle has a cusp to come, and must not shut out one that has not.
        priority += stopped * model.cusp_cost
        self.open.add(pose, (node.tally.gear < 0) + 2 * stopped, priority)

    def _bent(self, primitive: Primitive, hitch: float) -> Move:
        """The move away from the root. Fixed arcs would jackknife a trailer in reverse."""
        model, move = self.model, primitive.move.times(self.sense)
        if math.isnan(primitive.hitch):
            return move
        one, other = model.least_curvature * move.length, model.most_curvature * move.length
        slope = math.exp(-move.length / (2 * model.hitch_length))  # of hitch by turn, roughly
        for _ in range(_BENDING_ITERATIONS):
            turn = move.turn + (primitive.hitch - model.swing(hitch, move)) / slope
            turn = min(max(turn, -model.widest_turn), model.widest_turn)
            move = Move(move.length, min(max(turn, min(one, other)), max(one, other)))
        return move
