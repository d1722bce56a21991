"""What the kinematics of all robots have in common."""

import math
from abc import ABC, abstractmethod
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.robots.robot import Robot


class Kinematics(ABC):
    """What the pipeline needs to know of the space that a robot moves in."""

    parts: list[Any]  # convex
    entries: list[int]  # the position, and then the other states that place the body
    levers: Array  # for each state, the most that a point of the body moves as it changes by 1
    inradius: float  # of the largest ball about the reference point in the body; negative if none
    girth: float  # in metres: about the least that a step may move, and yet pass through a wall
    is_mobile: bool  # whether a change of the position carries the whole body along, and no more

    def __init__(self, robot: Robot) -> None:
        self._robot, self.reach = robot, robot.reach
        self.position = slice(0, robot.positions)
        # The metres that the body typically moves as the position changes by 1.
        self.lever = (robot.reach / 3 or 1.0) if robot.joints else 1.0
        # A limit between two angles counts modulo 2π, but the solver's row does not.
        angles = {robot.state_names[angle]: angle for angle in robot.angles}
        self._joints = [
            (angles[limit.names[0]], angles[limit.minus], limit.upper)
            for limit in robot.limits
            if limit.names[0] in angles and limit.minus in angles
        ]

    @property
    def pose(self) -> list[int]:
        """The states that a guess gives: `entries`, and any other angles and attitude."""
        robot = self._robot
        return sorted({*self.entries, *robot.angles, *range(len(self.levers))[robot.attitude]})

    @abstractmethod
    def poses(self, configurations: Array, padding: float) -> list[Any]:
        """The padded body at single poses, which are rows of `entries`, as a scene takes it."""

    def displacement(self, states: Array, others: Array) -> float:
        """A bound on how far any point of the body moves from a state to its other."""
        moves = np.abs(states - others)[:, : len(self.levers)].dot(self.levers)
        return moves.item(moves.argmax())

    def offset(self, state: Array, origin: Array) -> Array:
        """What to take off `state` to measure it from `origin`, with its joints within limits."""
        offset = np.zeros(len(state))
        offset[self.position] = origin
        for leading, trailing, _ in self._joints:
            offset[trailing] = whole_turns(state[trailing] - state[leading] + offset[leading])
        return offset

    def nearest(self, target: Array, state: Array) -> Array:
        """Of the states that mean the same as `target`, the nearest to `state`. NaN stays NaN."""
        target, attitude = target.copy(), self._robot.attitude
        for angle in self._robot.angles:
            if not math.isnan(turn := target.item(angle) - state.item(angle)):
                target[angle] -= whole_turns(turn)
        if attitude.stop and target[attitude].dot(state[attitude]) < 0:
            target[attitude] *= -1
        return target


def turned(turn: ca.SX, point: ca.SX) -> ca.SX:
    """The product of two complex numbers, each a column of its parts."""
    cos, sin = turn[0], turn[1]
    return ca.vertcat(cos * point[0] - sin * point[1], sin * point[0] + cos * point[1])


def whole_turns(angle: float) -> float:
    """The multiple of 2π nearest to `angle`."""
    return math.tau * round(angle / math.tau)


def direction(angle: ca.SX) -> ca.SX:
    return ca.vertcat(ca.cos(angle), ca.sin(angle))
