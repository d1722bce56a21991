"""One request to the planner, in the solver's frame."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from planner.checks import Array
from planner.planning.scenario import Goal, Scenario
from planner.robots.kinematics import Kinematics


@dataclass(frozen=True, eq=False)
class Query:
    given_start: Array
    goal: Goal
    shift: Array  # added to a state of the solver's, it gives the user's
    start: Array
    target: Array  # NaN where any value will do
    ends: tuple[Array, Array]  # the positions of those two
    distance: float

    @classmethod
    def of(
        cls, scenario: Scenario, kinematics: Kinematics, origin: Array, start: Array, goal: Goal
    ) -> Self:
        shift, position = kinematics.offset(start, origin), kinematics.position
        local, target = start - shift, goal.target(scenario.robot) - shift
        if scenario.objective.miss:
            target[position.stop :] = np.nan
        ends = local[position], target[position]
        return cls(start, goal, shift, local, target, ends, math.dist(*map(list, ends)))

    def for_user(self, states: Array) -> Array:
        """A copy of the solver's `states` in the user's frame."""
        moved = np.add(states[:, : len(self.start)], self.shift, order="C")
        moved[0] = self.given_start
        return moved
