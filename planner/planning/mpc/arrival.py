"""Whether a measured state has reached the goal."""

import math

from planner.checks import Array
from planner.planning.scenario import Goal
from planner.planning.verify import STRICT
from planner.planning.verify.rules import separation
from planner.robots.kinematics import kinematics_of
from planner.robots.robot import Robot


class GoalRegion:
    """The states that meet a goal."""

    def __init__(self, robot: Robot, goal: Goal) -> None:
        self._robot, self._kinematics = robot, kinematics_of(robot)
        self._goal, self._target = goal, goal.target(robot).tolist()

    def __contains__(self, state: Array) -> bool:
        miss, _ = separation(self._robot, (), state.tolist(), self._target)
        return miss <= max(self._goal.tolerance, STRICT.goal)

    def closest_approach(self, first: Array, last: Array) -> float:
        """The fraction of a chord at which it comes nearest to the goal's position."""
        start, end = first[self._kinematics.position], last[self._kinematics.position]
        along, squared = (self._goal.position - start) @ (end - start), math.dist(start, end) ** 2
        return min(max(float(along / squared), 0.0), 1.0) if squared else 0.0

    def is_passed(self, first: Array, last: Array) -> bool:
        """Whether the goal is met between two samples, as by a robot that cannot stop."""
        chord = self._kinematics.nearest(last, first) - first
        return first + self.closest_approach(first, last) * chord in self
