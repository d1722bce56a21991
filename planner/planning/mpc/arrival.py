"""Which waypoints a robot has passed, whether it has reached the goal, and whether it is stuck."""

import math
from collections.abc import Sequence

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.planning.verify import STRICT
from planner.planning.verify.driving import Drive
from planner.planning.verify.rules import goal_miss
from planner.robots.kinematics import kinematics_of
from planner.robots.robot import Robot


def comes_to_rest(robot: Robot, goal: Goal, *, stops: bool) -> bool:
    """Whether a robot, which `stops` or cannot, may stay at the goal."""
    speeds = np.nan_to_num(goal.target(robot)[list(robot.speeds)])
    return stops and robot.can_rest and goal.final_speed is None and not speeds.any()


class GoalRegion:
    """The states that meet a goal."""

    def __init__(self, robot: Robot, goal: Goal) -> None:
        self._robot, self._kinematics, self._drive = robot, kinematics_of(robot), Drive(robot)
        self.goal, self._target = goal, goal.target(robot).tolist()

    def holds(self, state: Array, control: Array) -> bool:
        """Whether the goal is met in `state`, reached under `control`."""
        goal = self.goal
        miss, _, tolerance = goal_miss(self._robot, state.tolist(), self._target, goal)
        if miss <= max(tolerance, STRICT.goal) and goal.final_speed is not None:
            miss = abs(self._drive.speed(state, control) - goal.final_speed)
            tolerance = goal.tolerance
        return miss <= max(tolerance, STRICT.goal)

    def closest_approach(self, first: Array, last: Array) -> float:
        """The fraction of a chord at which it comes nearest to the goal's position."""
        start, end = first[self._kinematics.position], last[self._kinematics.position]
        along, squared = (self.goal.position - start) @ (end - start), math.dist(start, end) ** 2
        return min(max(float(along / squared), 0.0), 1.0) if squared else 0.0

    def passing(self, first: Array, last: Array, control: Array) -> Array | None:
        """The state in which the goal is met between two samples, if it is."""
        chord = self._kinematics.nearest(last, first) - first
        nearest = first + self.closest_approach(first, last) * chord
        return next((state for state in (nearest, last) if self.holds(state, control)), None)


class Itinerary:
    """The waypoints that remain, and the goal. It is told of each measured state."""

    def __init__(
        self, robot: Robot, goal: Goal, waypoints: Sequence[Waypoint], *, stops: bool
    ) -> None:
        self._robot, self._stops, self.waypoints = robot, stops, tuple(waypoints)
        self._regions = [GoalRegion(robot, _as_goal(waypoint)) for waypoint in waypoints]
        self._last: Array | None = None
        self.head_for(goal)

    def head_for(self, goal: Goal) -> None:
        self.end = GoalRegion(self._robot, goal)
        self.rests = comes_to_rest(self._robot, goal, stops=self._stops)

    @property
    def leg(self) -> tuple[Goal, tuple[Waypoint, ...]]:
        """The next place to stop at, and the waypoints before it.

        A plan stops at a waypoint for an instant, which samples would miss. So it is a goal.
        """
        for index, waypoint in enumerate(self.waypoints):
            if waypoint.stop:
                return self._regions[index].goal, self.waypoints[:index]
        return self.end.goal, self.waypoints

    def observe(self, state: Array, control: Array) -> bool:
        """Tick off what was passed on the way to `state` under `control`. Is the goal met too?"""
        since, self._last = state if self._last is None else self._last, state
        while self.waypoints:
            passed = self._regions[0].passing(
                state if self.waypoints[0].stop else since, state, control
            )
            if passed is None:
                return False
            since, self.waypoints, self._regions = passed, self.waypoints[1:], self._regions[1:]
        if self.rests:
            return self.end.holds(state, control)
        return self.end.passing(since, state, control) is not None


class Standstill:
    """Notices a robot that has gone nowhere for a whole horizon, while it should have."""

    def __init__(self, design: Design) -> None:
        self._design, self._steps = design, 0.0
        self._anchor = [math.inf] * len(design.shift)  # where the wait began

    def seconds(self, state: Array, aim: Array, steps: float, *, excused: bool) -> float:
        """How long it has been stuck, or 0. `aim` is where the reference is a horizon from now."""
        design, at, here = self._design, self._design.kinematics.position, state.tolist()
        way = math.dist(here[at], aim[at].tolist())
        radius = min(OPTIONS.standstill * design.stride, way / 2)
        if math.dist(here[at], self._anchor[at]) > radius or any(
            abs(here[angle] - self._anchor[angle]) > OPTIONS.turned for angle in design.robot.angles
        ):
            self._anchor, self._steps = here, 0.0
        self._steps += steps * (not excused)
        is_stuck = not excused and self._steps >= max(design.horizon, 2 * OPTIONS.patience)
        return self._steps * design.dt * is_stuck


def _as_goal(waypoint: Waypoint) -> Goal:
    share = 1.0 if waypoint.stop else OPTIONS.waypoint_share
    return Goal(
        waypoint.position, waypoint.heading, share * waypoint.tolerance,
        heading_tolerance=share * waypoint.angle_tolerance, speed=None if waypoint.stop else "any",
    )  # fmt: skip
