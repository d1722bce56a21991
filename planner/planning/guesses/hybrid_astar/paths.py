"""What is read off a path, a list of nodes: its kind, and dense samples of it."""

import math
from typing import NamedTuple

from planner.planning.guesses.hybrid_astar.motion import Model, Node, Pose, wrapped
from planner.world.boxtree import Box
from planner.world.distance import cross
from planner.world.pieces import Pieces


class Kind(NamedTuple):
    """Paths of one kind would lead the optimiser to the same plan."""

    last_gear: float
    cusps: int
    turns: int  # whole turns of the heading beyond the shortest
    homology: int  # a hash of the side on which each piece is passed


def kind_of(path: list[Node], goal: complex, pieces: Pieces) -> Kind:
    """The path is continued to `goal`, so that those which end apart can be compared."""
    turn, homology = 0.0, 0
    below: list[int] = []
    for index, node in enumerate(path):
        turn += node.move.turn
        following = path[index + 1].pose.point if index + 1 < len(path) else goal
        homology += _crossings(node.pose.point, following, pieces, below)
    return Kind(path[-1].tally.gear, path[-1].tally.cusps, round(turn / math.tau), homology)


def _crossings(tail: complex, head: complex, pieces: Pieces, below: list[int]) -> int:
    """A ray rises from each piece. Sum the weights of those that a segment crosses, with sign."""
    left, right = min(tail.real, head.real), max(tail.real, head.real)
    pieces.tree.find(Box(left, -math.inf, right, max(tail.imag, head.imag)), below)
    total, sign = 0, 1 if tail.real < head.real else -1
    for piece in below:
        inside = (pieces.corners[piece, 0] + pieces.corners[piece, 2]) / 2
        if left <= inside.real < right and sign * cross(head - tail, inside - tail) < 0:
            total += sign * int(1e12 * math.sin(piece + 1))  # no small sum of these vanishes
    return total


def sampled(model: Model, path: list[Node]) -> list[float]:
    """For each sample: x, y, heading, hitch, and the length and duration of the move to it."""
    rows: list[float] = []
    pose = path[0].pose
    for node in path:
        parts = max(math.ceil(model.steps(node.move) * model.options.poses_per_step - 1e-9), 1)
        part = node.move.times(1 / parts)
        # Any gap in the hitch angle is spread over the move.
        gap = wrapped(node.pose.hitch - model.swing(pose.hitch, node.move)) / parts
        for index in range(1, parts + 1):
            point, heading, hitch = model.advance(pose, node.move.times(index / parts))
            x, y, hitch = point.real, point.imag, hitch + index * gap
            for entry in (x, y, heading, hitch, part.length, model.duration(part)):
                rows.append(entry)
        pose = Pose(node.pose.point, pose.heading + node.move.turn, node.pose.hitch)
    return rows
