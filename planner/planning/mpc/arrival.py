"""Whether a measured state has reached the goal."""

import math
from typing import Self

from planner.checks import Array
from planner.planning.scenario import Goal
from planner.planning.verify.rules import separation
from planner.robots.robot import Robot

LEAST_TOLERANCE = 1e-6  # what the verifier allows on any goal


class Arrival:
    """With `passing`, for a robot that cannot stop, the goal may be met between two samples."""

    def __init__(self, robot: Robot, goal: Goal, *, passing: bool) -> None:
        self.robot, self.goal, self.passing = robot, goal, passing
        self._target = goal.target(robot).tolist()
        self._last: Array | None = None

    def at(self, goal: Goal) -> Self:
        other = type(self)(self.robot, goal, passing=self.passing)
        other._last = self._last
        return other

    def measure(self, state: Array) -> tuple[float, bool]:
        """The distance to the goal's position, and whether the goal is met."""
        entries, last, self._last = state.tolist(), self._last, state
        distance = math.hypot(entries[0] - self._target[0], entries[1] - self._target[1])
        if self.passing and last is not None:
            return distance, self.is_met(
                last + self.nearest(last, state) * self._change(last, state)
            )
        return distance, distance <= self.goal.tolerance + LEAST_TOLERANCE and self.is_met(state)

    def is_met(self, state: Array) -> bool:
        miss = separation(self.robot, (), state.tolist(), self._target)[0]
        return miss <= max(self.goal.tolerance, LEAST_TOLERANCE)

    def nearest(self, first: Array, last: Array) -> float:
        """The fraction of the chord at which it comes nearest to the goal's position."""
        chord = last[:2] - first[:2]
        along = (self.goal.position - first[:2]) @ chord / (chord @ chord + 1e-300)
        return min(max(float(along), 0.0), 1.0)

    def _change(self, first: Array, last: Array) -> Array:
        change = last - first
        for angle in self.robot.angles:
            change[angle] = math.remainder(change[angle], math.tau)
        return change
