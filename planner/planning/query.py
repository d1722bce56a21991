"""One request to the planner, in the solver's frame."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from planner.checks import Array
from planner.planning.scenario import Goal, Scenario
from planner.planning.site import Site
from planner.world.pieces import Indices


@dataclass(frozen=True, eq=False)
class Query:
    given_start: Array
    goal: Goal
    shift: Array  # added to a state of the solver's, it gives the user's
    start: Array
    target: Array  # NaN where any value will do
    distance: float
    nearby: Indices

    @classmethod
    def of(cls, scenario: Scenario, site: Site, start: Array, goal: Goal) -> Self:
        robot = scenario.robot
        shift = np.zeros(len(start))
        shift[:2] = site.origin
        target = goal.target(robot)
        if scenario.objective.miss:
            target[2:] = np.nan
        for limit in robot.limits:
            # A limit between two angles counts modulo 2π, but the solver's row does not.
            if limit.minus in robot.state_names:
                one, other = (robot.state_names.index(n) for n in (limit.names[0], limit.minus))
                if one in robot.angles and other in robot.angles:
                    shift[other] = whole_turns(start[other] - start[one] + shift[one])
        local, target = start - shift, target - shift
        distance = math.hypot(target[0] - local[0], target[1] - local[1])
        return cls(start, goal, shift, local, target, distance, site.around(local, target))


def whole_turns(angle: float) -> float:
    """The multiple of 2π nearest to `angle`."""
    return math.tau * round(angle / math.tau)
