"""Keep a reference that leads to the goal: follow a global plan, and make a new one when blocked.

A robot that makes no progress is in a dead end that only the global planner can see out of. A plan
that was made among moving obstacles is a timetable, and is checked again if the robot falls behind.
"""

import math
from collections.abc import Sequence

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.mpc.arrival import comes_to_rest
from planner.planning.mpc.course import DesiredMotion
from planner.planning.mpc.design import Design
from planner.planning.mpc.guide import Guide, Situation
from planner.planning.mpc.options import OPTIONS
from planner.planning.mpc.reference import Pace, Reference
from planner.planning.mpc.searches import SearchOutcome
from planner.planning.mpc.worker import Worker
from planner.planning.options import DEFAULT
from planner.planning.result import Plan, PlanStatus


class Replanner(Guide):
    """Targets are in the solver's frame. `begin` gives it a reference."""

    plan: Plan  # the outcome of the last search
    reference: Reference

    def __init__(
        self, design: Design, worker: Worker, seed: int, goal: Goal, waypoints: Sequence[Waypoint]
    ) -> None:
        super().__init__(design, worker, seed)
        self.has_arrived = False
        self._planned_for: Array | None = None  # the target that the reference was made for
        self._unchecked = 0  # steps since the obstacles changed
        self._traffic_wait, self._next_traffic_wait = 0, OPTIONS.patience
        self._last_chance = -math.inf  # with fewer steps left, the next waypoint has been missed
        self._miss = math.inf  # the weighted square of the error, when it last halved
        self._waypoints = waypoints
        self._set_goal(goal)
        self._sought = self._target  # by the search under way

    @property
    def window(self) -> Array:
        return self.reference.window

    @property
    def is_route(self) -> bool:
        return self.reference.pace is not Pace.CLOCK

    def is_content(self, state: Array) -> bool:
        return self.has_arrived or (self.reference.steps_left > 0 and not self._stalled)

    def begin(self, now: Situation) -> None:
        """Make the first plan, with all the effort of one outside the loop."""
        self._begin("plan", now, self._goal, self._waypoints, attempts=DEFAULT.search.attempts)
        self._collect(now)

    def head_for(self, goal: Goal, waypoints: Sequence[Waypoint], *, afresh: bool) -> None:
        """A goal that has moved a little bends the plan. Any other calls for a new one."""
        before, planned, self._waypoints = self._target, self._planned_for, waypoints
        afresh |= goal.speed != self._goal.speed
        self._set_goal(goal)
        if not afresh and np.array_equal(before, self._target, equal_nan=True):
            return
        if afresh or not self._is_near(self._sought):
            self._job = None
        if not afresh and planned is not None and self._is_near(planned):
            self.reference.bend(self._offset_from(before))
        else:
            self._planned_for, self._wait, self._next_wait = None, 0, OPTIONS.patience

    def pass_through(self, waypoints: Sequence[Waypoint]) -> None:
        """These are the waypoints that remain before the goal."""
        self._waypoints, self._last_chance = waypoints, -math.inf
        if waypoints and self._planned_for is not None:
            left = self.reference.steps_after(self._local(waypoints[0]), waypoints[0].tolerance)
            self._last_chance = left - OPTIONS.catch_up

    def note_change(self) -> None:
        """The obstacles have changed, so the plan is to be checked against them."""
        self._unchecked = max(self._unchecked, 1)

    def _advance(self, state: Array, steps: float) -> None:
        self._note_progress(self.reference.advance(state, steps), steps * (not self.has_arrived))
        if self.reference.steps_left:
            self._miss = math.inf
        elif (miss := self._offset_from(state) ** 2 @ self._design.weights) < self._miss / 2:
            self._miss, self._stalled = miss, 0  # it is still settling on the goal
        self._unchecked += self._unchecked > 0
        self._traffic_wait -= 1

    def _consider(self, now: Situation) -> None:
        if self.has_arrived:
            return
        reference, asked = self.reference, (self._goal, self._waypoints)
        patience = OPTIONS.patience
        if not self._design.robot.is_planar_vehicle:  # a few of a drone's steps go on tilting alone
            patience = max(patience, self._design.horizon)
        is_lost = self._stalled >= patience or reference.steps_left < self._last_chance
        if self._planned_for is None or is_lost:
            self._sought = self._target
            self._begin("plan", now, *asked)
            if self._planned_for is None and self._job and not self._job.done:
                self._do_without("a global plan is being sought", now, onwards=False)
            return
        moving = now.world.moves and self._traffic_wait <= 0
        # Obstacles may change on every step, so changes are gathered.
        if self._unchecked > OPTIONS.patience or (moving and reference.lag > OPTIONS.late):
            self._sought, self._unchecked = self._target, int(now.world.moves and not moving)
            self._begin("review", now, *asked, reference.remaining + self._design.shift, moving)

    def _adopt(self, outcome: SearchOutcome, now: Situation) -> None:
        if (plan := outcome.plan) is None:
            return
        self.plan = plan
        if now.world.moves:  # a crowd cuts every plan before long, and is left to the horizon
            self._traffic_wait = self._next_traffic_wait
            self._next_traffic_wait = min(2 * self._traffic_wait, OPTIONS.longest_wait)
        if plan.solved:
            self._follow(plan, outcome, now.state)
        elif self._planned_for is None:
            may_exist = plan.status in (PlanStatus.TIMEOUT, PlanStatus.FAILED)
            self._do_without(f"there is no global plan ({plan.message})", now, onwards=may_exist)

    def _follow(self, plan: Plan, outcome: SearchOutcome, state: Array) -> None:
        design, last, position = self._design, self._sought.copy(), self._design.kinematics.position
        if outcome.is_loose:  # its own position may be out of reach
            last[position] = (plan.states[-1] - design.shift)[position]
        course, speed = DesiredMotion.along(design, plan, last), self._goal.final_speed
        if speed is not None and design.brake.stops and math.isinf(design.mobility.accel):
            course = course.ending_at(design, abs(speed))
        self.reference = Reference(
            design, course, Pace.TIMETABLE if outcome.in_traffic else Pace.PROGRESS,
            passes=not comes_to_rest(design.robot, self._goal, stops=design.brake.stops),
            marks=[self._local(waypoint) for waypoint in self._waypoints],
        )  # fmt: skip
        if self._sought is not self._target:  # the goal has drifted during the search
            self.reference.bend(self._offset_from(self._sought))
        self.trouble, self.is_rerouted, self._planned_for = "", True, self._sought
        self.reference.advance(state, self._age)
        self.pass_through(self._waypoints)

    def _do_without(self, trouble: str, now: Situation, *, onwards: bool) -> None:
        """With no plan: make for the next place at half speed until the next search, or stay."""
        design, at = self._design, self._design.kinematics.position
        place = self._local(self._waypoints[0] if self._waypoints else self._goal)
        way = (place - now.state[at]) * onwards
        needed = max(2 * float(np.linalg.norm(way)) / design.stride, 1)
        steps = np.arange(
            math.ceil(min(needed, OPTIONS.longest_wait + design.horizon)) * onwards + 1
        )
        rows = np.full((len(steps), len(now.state)), np.nan)
        rows[:, at] = now.state[at] + np.outer(np.minimum(steps / needed, 1), way)
        pace = Pace.PROGRESS if onwards else Pace.CLOCK
        self.reference = Reference(design, DesiredMotion.through(design, rows, now.state), pace)
        self.trouble, self.is_rerouted, self._last_chance = trouble, onwards, -math.inf

    def _local(self, place: Goal | Waypoint) -> Array:
        return place.position - self._design.shift[self._design.kinematics.position]

    def _set_goal(self, goal: Goal) -> None:
        self._target, self._goal = goal.target(self._design.robot) - self._design.shift, goal

    def _is_near(self, target: Array) -> bool:
        """Whether `target` asks for the same entries as the goal, and within a span of it."""
        is_alike = np.array_equal(np.isnan(target), np.isnan(self._target))
        return is_alike and bool(self._offset_from(target) ** 2 @ self._design.weights < 1)

    def _offset_from(self, target: Array) -> Array:
        return np.nan_to_num(self._design.kinematics.nearest(self._target, target) - target)
