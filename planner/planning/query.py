"""One request to the planner, in the solver's frame."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Scenario
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import velocity_of


@dataclass(frozen=True, eq=False)
class Query:
    given_start: Array
    goal: Goal
    shift: Array  # added to a state of the solver's, it gives the user's
    start: Array
    target: Array  # NaN where any value will do
    ends: tuple[Array, Array]  # the positions of those two
    distance: float  # in straight lines, by way of the waypoints
    waypoints: Sequence[Waypoint]
    places: Sequence[Array]  # their targets
    velocity: Array  # at the start; zero if it is a control
    meets_traffic: bool = False
    is_recovering: bool = False  # whether the start breaks a rule
    is_in_margin: bool = False

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        origin: Array,
        start: Array,
        goal: Goal,
        waypoints: Sequence[Waypoint],
    ) -> Self:
        robot, kinematics = scenario.robot, kinematics_of(scenario.robot)
        shift, position = kinematics.offset(start, origin), kinematics.position
        local, target = start - shift, goal.target(robot) - shift
        if scenario.objective.miss:
            target[position.stop :] = np.nan
        places = [waypoint.target(robot) - shift for waypoint in waypoints]
        corners = [state[position] for state in (local, *places, target)]
        if goal.link is not None:  # the joints' end is yet to be found
            corners[-1] = corners[-2]
        distance = sum(itertools.starmap(math.dist, itertools.pairwise(map(list, corners))))
        ends, velocity = (corners[0], corners[-1]), velocity_of(robot, start)
        return cls(start, goal, shift, local, target, ends, distance, waypoints, places, velocity)

    @property
    def speed(self) -> float:
        return math.hypot(*self.velocity.tolist())

    def for_user(self, states: Array) -> Array:
        """A copy of the solver's `states` in the user's frame."""
        moved = np.add(states[:, : len(self.start)], self.shift, order="C")
        moved[0] = self.given_start
        return moved
