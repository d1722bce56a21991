"""Keep a reference that leads to the goal: follow a global plan, and make a new one when blocked.

A robot that makes no progress is in a dead end that only the global planner can see out of. Each
failed search doubles the wait for the next.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.mpc.design import Design
from planner.planning.mpc.environment import Environment
from planner.planning.mpc.options import OPTIONS
from planner.planning.mpc.reference import Reference
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline, Request
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import Goal
from planner.world.shapes import Obstacle


class Replanner:
    """It searches once when it is made. States are in the solver's frame."""

    plan: Plan  # the outcome of the last search
    reference: Reference

    def __init__(self, design: Design, pipeline: Pipeline, world: Environment, seed: int) -> None:
        self._design, self._pipeline, self._seed = design, pipeline, seed
        self._obstacles: Sequence[Obstacle] | None = None  # that the pipeline was last given
        self.trouble = ""  # why there is no plan to follow
        self._planned_for: Array | None = None  # the target that the reference was made for
        self._may_search = True  # not while the reference is the user's
        self._wait, self._next_wait = 0, OPTIONS.patience  # in steps, until a search is allowed
        self._stalled = self._unchecked = 0  # steps without progress, and since obstacles changed
        self._set_goal(pipeline.scenario.goal)
        self.search(
            world, pipeline.scenario.start - design.shift, 0.0, math.inf, DEFAULT.search.attempts
        )

    def head_for(self, goal: Goal) -> None:
        """A goal that has moved a little bends the plan. Any other calls for a new one."""
        before, planned = self._target, self._planned_for
        self._set_goal(goal)
        if self._may_search and np.array_equal(before, self._target, equal_nan=True):
            return
        self._may_search = True
        if planned is not None and self._is_near(planned):
            self.reference.bend(self._offset_from(before))
        else:
            self._planned_for, self._wait, self._next_wait = None, 0, OPTIONS.patience

    def follow(self, reference: Reference) -> None:
        """Track a user's reference, and search no more until a goal is given."""
        self.reference, self.trouble = reference, ""
        self._planned_for, self._may_search = None, False

    def note_change(self) -> None:
        """The obstacles have changed, so the plan is to be checked against them."""
        self._unchecked = max(self._unchecked, 1)

    def advance(self, world: Environment, state: Array, steps: float, *, arrived: bool) -> bool:
        """Move along the reference after `steps` steps. Is a new plan due?"""
        is_slow = self.reference.advance(state, steps) < OPTIONS.stalled * steps
        self._stalled = self._stalled + 1 if is_slow and not arrived else 0
        self._unchecked += self._unchecked > 0
        self._wait -= 1
        if arrived or not self._may_search or self._wait > 0:
            return False
        if self._planned_for is None or self._stalled >= OPTIONS.patience:
            return True
        if self._unchecked <= OPTIONS.patience:  # obstacles may change on every step
            return False
        self._unchecked, design = 0, self._design
        clearance = world.fixed_clearance(self.reference.remaining + design.shift)
        return clearance < -OPTIONS.blocked * design.robot.reach

    def search(
        self, world: Environment, state: Array, now: float, deadline: float, attempts: int
    ) -> bool:
        """Seek a global plan from `state`. Is there a new reference?"""
        start = state + self._design.shift
        for obstacles, goal in self._queries(world, now):
            plan = self.plan = self._solve(obstacles, start, goal, deadline, attempts)
            if plan.status in (PlanStatus.SOLVED, PlanStatus.INVALID_START, PlanStatus.TIMEOUT):
                break
        self._stalled = self._unchecked = 0
        if plan.solved:
            last, position = self._target.copy(), self._design.kinematics.position
            if goal is self.goal:  # its own position may be out of reach
                last[position] = (plan.states[-1] - self._design.shift)[position]
            self.reference = Reference.along(self._design, plan, last)
            self.trouble, self._planned_for = "", self._target
            self._wait = self._next_wait = OPTIONS.patience
            return True
        if plan.status != PlanStatus.INVALID_START:  # that refusal is quick, and soon out of date
            self._wait = self._next_wait
            self._next_wait = min(2 * self._wait, OPTIONS.longest_wait)
        if self._planned_for is not None:
            return False
        self.trouble = f"there is no global plan ({plan.message})"
        may_exist = plan.status in (PlanStatus.TIMEOUT, PlanStatus.FAILED)
        self.reference = self._straight(start[self._design.kinematics.position], onwards=may_exist)
        return True

    def _queries(self, world: Environment, now: float) -> Iterator[tuple[Sequence[Obstacle], Goal]]:
        """Ever easier ones. Obstacles that move can be left to the horizon."""
        tight = replace(self.goal, tolerance=OPTIONS.goal_share * self.goal.tolerance)
        if world.moves:
            yield world.snapshot(now, moving=True), tight
        fixed = world.snapshot(now, moving=False)
        yield fixed, tight
        yield fixed, self.goal

    def _solve(
        self,
        obstacles: Sequence[Obstacle],
        start: Array,
        goal: Goal,
        deadline: float,
        attempts: int,
    ) -> Plan:
        deadline = min(deadline, stopwatch.now() + DEFAULT.search.time_limit)
        if obstacles is not self._obstacles:  # otherwise its scenes serve again
            self._pipeline, self._obstacles = self._pipeline.with_obstacles(obstacles), obstacles
        asked = Request(
            start=start, goal=goal, seed=self._seed, attempts=attempts, deadline=deadline
        )
        self._seed += 1
        return self._pipeline.solve(asked)

    def _straight(self, position: Array, *, onwards: bool) -> Reference:
        """With no plan: make for the goal at half speed until the next search, or stay put."""
        design, way = self._design, (self.goal.position - position) * onwards
        needed = max(2 * float(np.linalg.norm(way)) / design.stride, 1)
        steps = min(needed, OPTIONS.longest_wait + design.horizon)
        ends = np.array([position, position + way * steps / needed])
        return Reference.through(
            design, np.array([0, steps * design.dt]), ends, by_clock=not onwards
        )

    def _set_goal(self, goal: Goal) -> None:
        self._target, self.goal = goal.target(self._design.robot) - self._design.shift, goal

    def _is_near(self, target: Array) -> bool:
        """Whether `target` asks for the same entries as the goal, and within a span of it."""
        is_alike = np.array_equal(np.isnan(target), np.isnan(self._target))
        return is_alike and bool(self._offset_from(target) ** 2 @ self._design.weights < 1)

    def _offset_from(self, target: Array) -> Array:
        return np.nan_to_num(self._design.kinematics.nearest(self._target, target) - target)
