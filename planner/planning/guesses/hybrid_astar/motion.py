"""How the vehicle moves and what that costs, in the language of routines.

Cost is travel time, a little dearer near obstacles, plus a price on each cusp and each swing of
the steering.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions


class Pose(NamedTuple):
    point: complex
    heading: float
    hitch: float  # the heading less the trailer's, or 0 without one


class Move(NamedTuple):
    """An arc of signed length. This covers straight lines and turns on the spot."""

    length: float
    turn: float

    def times(self, share: float) -> "Move":
        """A part of the move. With -1, the move that undoes it."""
        return Move(share * self.length, share * self.turn)


class Tally(NamedTuple):
    """The cost of some moves, and what the cost of the next depends on."""

    cost: float
    gear: float  # the last engaged: 1, -1, or 0 before any
    lock: float  # how far the steering is turned, from -1 to 1
    cusps: int


class Primitive(NamedTuple):
    move: Move
    hitch: float  # unless NaN, the move is bent so as to end at this hitch angle


@dataclass(frozen=True)
class TreeNode:
    pose: Pose
    move: Move  # between the parent and here, as it is driven
    penalty: float  # of that move, for crowding and for any gap in the hitch angle
    tally: Tally  # from the root
    parent: int  # in the list that holds the node; -1 for a root


@dataclass(frozen=True)
class Model:
    """A vehicle's limits, and the scales that the search derives from them."""

    forward_pace: float  # seconds for a unit of length; infinite for a gear that is missing
    reverse_pace: float
    right_pace: float  # seconds for a radian
    left_pace: float
    least_curvature: float
    most_curvature: float
    hitch_length: float  # 0 without a trailer
    max_hitch: float
    step: float  # the length of a primitive
    widest_turn: float  # of any primitive
    radius: float  # of the tightest turn at full speed
    comfort: float  # the clearance worth having
    cusp_cost: float
    radii: list[tuple[float, float]]  # signed, left and right, of Reeds-Shepp paths; tightest first
    primitives: list[Primitive]
    options: HybridAStarOptions

    @property
    def pace(self) -> float:
        return min(self.forward_pace, self.reverse_pace)

    @property
    def step_time(self) -> float:
        return self.step * self.pace

    def advance(self, pose: Pose, move: Move) -> Pose:
        half = move.turn / 2
        chord = move.length * math.sin(half) / half if half else move.length
        point = pose.point + cmath.rect(chord, pose.heading + half)
        return Pose(point, pose.heading + move.turn, self.swing(pose.hitch, move))

    def swing(self, hitch: float, move: Move) -> float:
        """The hitch angle, in [-π, π], after `move`.

        On an arc tan(hitch/2) = p/q obeys a Riccati equation with constant coefficients. So (p, q)
        is multiplied by exp M, M = [[-a, b], [-b, a]], a multiple of I + M·tanh(w)/w, w² = a² - b².
        """
        if not self.hitch_length:
            return hitch
        a, b = move.length / (2 * self.hitch_length), move.turn / 2
        w = math.sqrt(abs(a * a - b * b)) + 1e-30
        gain = (math.tanh(w) if abs(a) > abs(b) else math.tan(w)) / w
        p, q = math.sin(hitch / 2), math.cos(hitch / 2)
        return wrapped(2 * math.atan2(p + gain * (b * q - a * p), q + gain * (a * q - b * p)))

    def steps(self, move: Move) -> float:
        """The size of a move, against that of a primitive."""
        return max(abs(move.length) / self.step, abs(move.turn) / self.options.step_turn)

    def duration(self, move: Move) -> float:
        """At the speed limits."""
        pace = self.forward_pace if move.length > 0 else self.reverse_pace
        driving = abs(move.length) * pace if move.length else 0.0
        return max(driving, move.turn * self.left_pace, -move.turn * self.right_pace)

    def after(self, tally: Tally, move: Move, penalty: float) -> Tally:
        """`tally` with one more move. Even an instant turn on the spot costs something."""
        step_time, bend = self.step_time, move.turn * self.radius
        gear = math.copysign(1, move.length) if move.length else tally.gear
        lock = (-bend if move.length < 0 else bend) / max(abs(move.length), abs(bend), 1e-300)
        cost = max(self.duration(move), abs(move.turn) * step_time / 4)
        cost += self.options.steering_cost * step_time * abs(lock - tally.lock)
        cost += penalty + self.cusp(tally.gear, gear)
        return Tally(tally.cost + cost, gear, lock, tally.cusps + (tally.gear * gear < 0))

    def cusp(self, gear: float, next_gear: float) -> float:
        return self.cusp_cost if gear * next_gear < 0 else 0.0

    def crowding(self, move: Move, clearance: float) -> float:
        """The penalty for making `move` with so little clearance."""
        return self.duration(move) * self.options.crowding_cost * (1 - clearance / self.comfort)

    def extend(
        self, nodes: list[TreeNode], parent: int, pose: Pose, move: Move, penalty: float
    ) -> int:
        """Append a child of `parent` to `nodes`, and return its index."""
        tally = self.after(nodes[parent].tally, move, penalty)
        nodes.append(TreeNode(pose, move, penalty, tally, parent))
        return len(nodes) - 1

    def sampled(self, path: list[TreeNode]) -> list[tuple[float, float, float, float, float]]:
        """For each sample: x, y, heading, hitch, and the length of the move to it."""
        rows: list[tuple[float, float, float, float, float]] = []
        pose = path[0].pose
        for node in path:
            parts = max(math.ceil(self.steps(node.move) * self.options.poses_per_step - 1e-9), 1)
            # Any gap in the hitch angle is spread over the move.
            gap = wrapped(node.pose.hitch - self.swing(pose.hitch, node.move)) / parts
            for index in range(1, parts + 1):
                point, heading, hitch = self.advance(pose, node.move.times(index / parts))
                rows.append(
                    (point.real, point.imag, heading, hitch + index * gap, node.move.length)
                )
            pose = Pose(node.pose.point, pose.heading + node.move.turn, node.pose.hitch)
        return rows


def wrapped(angle: float) -> float:
    """The same direction in [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def root(pose: Pose) -> TreeNode:
    return TreeNode(pose, Move(0.0, 0.0), 0.0, Tally(0.0, 0.0, 0.0, 0), -1)


def lineage(nodes: list[TreeNode], index: int) -> list[TreeNode]:
    """The path from the root to a node."""
    path: list[TreeNode] = []
    while index >= 0:
        path.append(nodes[index])
        index = nodes[index].parent
    path.reverse()
    return path
