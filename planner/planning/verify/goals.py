"""Whether a motion begins at the start and ends at the goal."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal
from planner.planning.scenario import Scenario
from planner.planning.verify.placing import Links
from planner.planning.verify.rules import distance_groups, goal_miss, separation
from planner.planning.verify.verdict import Fault, Tolerances
from planner.world import rotations


class StartAndGoal:
    """The scenario's own start and goal are read once."""

    def __init__(self, scenario: Scenario, tolerances: Tolerances) -> None:
        self._scenario, self._tolerances = scenario, tolerances
        self._groups = distance_groups(scenario.robot, tolerances)
        self._start = scenario.start.tolist()
        self._target = scenario.goal.target(scenario.robot)
        self._frames: dict[str, Links] = {}  # a link's origin, and the tips of its axes

    def target(self, goal: Goal) -> Array:
        """As `Goal.target`. It must not be written to."""
        return self._target if goal is self._scenario.goal else goal.target(self._scenario.robot)

    def faults(self, states: Array, start: Any, goal: Goal) -> Iterator[Fault]:
        """NaN in `states` stands for an entry that is not given."""
        scenario, robot, tolerances = self._scenario, self._scenario.robot, self._tolerances
        if start is None or start is scenario.start:
            start = self._start
        else:
            start = robot.full_state("start", start).tolist()
        first, last = states[0].tolist(), states[-1].tolist()
        if first != start:
            miss, respect = separation(robot, self._groups, first, start)
            if miss > tolerances.start:
                text = f"the first state is {miss:.3g} from the start in {respect}"
                yield Fault("start", 0, text, miss, tuple(first[: robot.positions]))
        misses = []
        if not scenario.objective.miss:
            target = self.target(goal).tolist()
            if self._groups:
                misses = [("the last state", *separation(robot, self._groups, last, target), 0.0)]
            else:
                misses = [("the last state", *goal_miss(robot, last, target, goal))]
        if goal.link is not None:
            misses += self._link_misses(states[-1], goal)
        for what, miss, respect, asked in misses:
            if not miss <= asked + tolerances.goal:
                text = (
                    f"{what} misses the goal by {miss:.6g} in {respect} "
                    f"(tolerance {asked or tolerances.goal:g})"
                )
                place = tuple(last[: robot.positions])
                yield Fault("goal", max(len(states) - 2, 0), text, miss - asked, place)

    def _link_misses(self, state: Array, goal: Goal) -> Iterator[tuple[str, float, str, float]]:
        robot, link = self._scenario.robot, goal.link
        goal.target(robot)  # which refuses a link that the robot lacks
        assert robot.tree is not None and link is not None
        if link not in self._frames:
            self._frames[link] = Links(robot.tree, [(link, tip) for tip in np.eye(4, 3)])
        tips = self._frames[link].points(state[:, None])[..., 0]
        yield link, math.dist(tips[3], goal.position), "position", goal.tolerance
        if goal.quaternion is not None:
            apart = (tips[:3] - tips[3]).T - rotations.matrix(goal.quaternion)
            angle = 2 * math.asin(min(float(np.linalg.norm(apart)) / math.sqrt(8), 1.0))
            yield link, angle, "attitude", goal.angle_tolerance
