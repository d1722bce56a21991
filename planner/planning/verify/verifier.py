"""The checks that a trajectory, a geometric path or a query must pass."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from planner import checks
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Scenario
from planner.planning.verify.endpoints import refusal
from planner.planning.verify.paths import path_verdict
from planner.planning.verify.setting import Setting
from planner.planning.verify.stepper import Stepper
from planner.planning.verify.trajectories import Whole, trajectory_verdict
from planner.planning.verify.verdict import STRICT, Tolerances, Verdict
from planner.world.shapes import Circle, as_obstacles, check_dimension


class Verifier:
    """Checks trajectories against a scenario. All set-up happens here; threads may share it."""

    def __init__(self, scenario: Scenario, *, tolerances: Tolerances = STRICT) -> None:
        self.scenario, self.tolerances = scenario, tolerances
        self._setting = Setting.of(scenario, tolerances)
        self._own_endpoints: list[tuple[str, str] | None] = []  # the answer, once it is known

    def with_obstacles(self, obstacles: Iterable[Any]) -> Self:
        """This verifier with other obstacles, given at time 0. What stays is not built again."""
        listed = tuple(obstacles)
        if not all(type(item) is Circle for item in listed):
            listed = tuple(obstacle for item in listed for obstacle in as_obstacles(item))
        check_dimension(listed, self.scenario.robot.dimension, self.scenario.robot.name)
        other = object.__new__(type(self))  # `copy.copy` would take a fifth of the whole call
        vars(other).update(vars(self))
        other._setting = self._setting._replace(world=self._setting.world.with_obstacles(listed))
        other._own_endpoints = []
        return other

    def check(
        self,
        times: ArrayLike,
        states: ArrayLike,
        controls: ArrayLike,
        *,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
        waypoints: Iterable[Any] | None = None,
    ) -> Verdict:
        """Check a whole plan. `start`, `goal` and `waypoints` default to the scenario's."""
        whole = Whole(start, self._goal(goal), self._waypoints(waypoints))
        setting = self._setting
        if whole.waypoints and not setting.stepper.traced:
            setting = setting._replace(stepper=self._tracer)
        return trajectory_verdict(setting, times, states, controls, whole)

    def check_horizon(self, times: ArrayLike, states: ArrayLike, controls: ArrayLike) -> Verdict:
        """Check a prediction, which may begin and end anywhere. Obstacles move with `times`."""
        return trajectory_verdict(self._setting, times, states, controls)

    def screen_horizon(
        self, times: ArrayLike, states: ArrayLike, controls: ArrayLike, *, hurried: bool = False
    ) -> Verdict:
        """As `check_horizon`, but sooner: a verdict that passes may have no figures.

        If `hurried`, nor has one that fails, and a motion fails unless quick bounds pass it.
        """
        return trajectory_verdict(self._setting, times, states, controls, hurried=hurried)

    def check_path(
        self,
        poses: ArrayLike,
        *,
        turning_radius: float | None = None,
        times: ArrayLike | None = None,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
    ) -> Verdict:
        """Check a geometric path: ends, waypoints, bounds, clearance and perhaps curvature.

        A pose is the position, then any angles and other states that place the body; whole states
        will also do. Only moving obstacles call for `times`. A path has no cost. Unless the robot
        is a planar vehicle, the limits on a pose hold too.
        """
        if turning_radius is not None:
            turning_radius = checks.number("turning_radius", turning_radius, positive=True)
        return path_verdict(self._setting, poses, times, turning_radius, start, self._goal(goal))

    def check_endpoints(
        self,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
        waypoints: Iterable[Any] | None = None,
    ) -> tuple[str, str] | None:
        """The status and message if the start, goal or a waypoint certainly admits no plan."""
        scenario, via = self.scenario, self._waypoints(waypoints)
        own_ends = (start is None or start is scenario.start) and (
            goal is None or goal is scenario.goal
        )
        if own_ends and via == scenario.waypoints:
            if not self._own_endpoints:
                self._own_endpoints.append(
                    refusal(self._setting, scenario.start, scenario.goal, via)
                )
            return self._own_endpoints[0]
        state = scenario.start if start is None else scenario.robot.full_state("start", start)
        return refusal(self._setting, state, self._goal(goal), via)

    @cached_property
    def _tracer(self) -> Stepper:
        """For waypoints that the scenario does not have."""
        return Stepper(self.scenario, self.tolerances, self._setting.entries, traced=True)

    def _goal(self, goal: Any) -> Goal:
        scenario = self.scenario
        return scenario.goal if goal is None else Goal.of(goal, scenario.goal, scenario.robot)

    def _waypoints(self, given: Iterable[Any] | None) -> tuple[Waypoint, ...]:
        if given is None:
            return self.scenario.waypoints
        return tuple(Waypoint.of(each, self.scenario.robot) for each in given)
