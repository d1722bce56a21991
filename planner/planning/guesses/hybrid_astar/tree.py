"""One tree of a hybrid A* search (Dolgov, Thrun, Montemerlo and Diebel, 2010).

A move that meets an obstacle is cut short instead of dropped, since a tight spot is left by driving
from one contact to the next.
"""

import cmath
import math
from dataclasses import dataclass

from planner.planning.guesses.hybrid_astar.collision import CollisionChecker
from planner.planning.guesses.hybrid_astar.heuristic import DistanceField
from planner.planning.guesses.hybrid_astar.motion import (
    Model,
    Move,
    Node,
    Primitive,
    extend,
    wrapped,
)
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
    nodes: list[Node]
    joins: int  # with the other tree, that its nodes have been offered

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
            if not free:
                continue
            share = options.short_of_contact * free if free < 1 else 1.0
            # A node of a fine grid also stops half way.
            for halved in range(2 if self.open.level else 1):
                part = move.times(share / (1 + halved))
                driven = part.times(self.sense)
                penalty = model.crowding(driven, clearance)
                extend(model, self.nodes, parent, model.advance(pose, part), driven, penalty)
                self.enqueue(free < 1 and not halved)
        return parent

    def enqueue(self, stopped: bool) -> None:
        """Put the newest node on the open list."""
        model, node = self.model, self.nodes[-1]
        remaining = self._heuristic(node) * model.pace
        priority = node.tally.cost + model.options.heuristic_weight * remaining
        # A node stopped by an obstacle has a cusp to come, and must not shut out one that has not.
        priority += stopped * model.cusp_cost
        self.open.add(node.pose, (node.tally.gear < 0) + 2 * stopped, priority)

    def ancestor(self, node: int, generations: int) -> int:
        while generations and self.nodes[node].parent >= 0:
            node, generations = self.nodes[node].parent, generations - 1
        return node

    def _heuristic(self, node: Node) -> float:
        """The distance left to drive. The grid ignores the heading, so turning is added here."""
        model, pose = self.model, node.pose
        here = self.field.distance(pose.point, model.options.cells_per_node)
        onward = cmath.rect(self.sense * node.tally.gear * model.step, pose.heading)
        gain = (here - self.field.distance(pose.point + onward, 0)) / model.step
        askew = 1 - min(gain, 1.0) if gain > -1 else 2.0
        turning = abs(wrapped(pose.heading - self.heading)) * model.radius
        return max(here, turning) + model.options.askew_cost * askew * model.radius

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
