"""Keep a reference that leads to the goal: follow a global plan, and make a new one when blocked.

A horizon that falls behind its reference, or a robot that makes no progress, is in a dead end
that only the global planner can see out of. Each failed search doubles the wait for the next.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.native import stopwatch
from planner.planning.mpc.reference import ROWS, Layout, Reference
from planner.planning.mpc.surroundings import Surroundings
from planner.planning.planner import request
from planner.planning.result import Plan
from planner.planning.scenario import Goal
from planner.robots.kinematics import whole_turns

PATIENCE, LONGEST_WAIT = 8, 128  # in steps
ASTRAY = 3.0  # in spans: this far from its reference, the robot needs a new one at once
BEHIND = 0.3  # of the distance that a horizon can cover
AIM = 0.2  # of the goal's tolerance: a quickest plan would stop on its very edge
FINER = 4
ATTEMPTS = 6  # of a search in the loop


class Guide:
    """States are in the solver's frame, which is the user's less `shift`."""

    def __init__(self, layout: Layout, shift: Array, goal: Goal, seed: int) -> None:
        self.layout, self.shift, self.seed = layout, shift, seed
        self.plan: Plan  # this and the reference are set by the first search
        self.trouble = ""  # why there is no plan to follow
        self.reference: Reference
        self._searches = self._stuck = self._wait = self._unchecked = 0
        self._patience, self._may_search = PATIENCE, True
        self._planned_for: Array | None = None  # the target that the reference was made for
        self._set_goal(goal)

    def head_for(self, goal: Goal) -> None:
        """A goal that has moved a little bends the plan. Any other calls for a new one."""
        before, planned = self.target, self._planned_for
        self._set_goal(goal)
        if self._may_search and np.array_equal(before, self.target, equal_nan=True):
            return
        if planned is not None and np.array_equal(np.isnan(planned), np.isnan(self.target)):
            drift = self._offset(planned)
            if drift @ (self.layout.scales.weights * drift) < 1:
                self.reference.bend(self._offset(before))
                self._may_search = True
                return
        self._planned_for, self._wait, self._patience, self._may_search = None, 0, PATIENCE, True

    def read(self, given: Any) -> Reference:
        """A user's plan, or rows of leading state entries at intervals of `dt`."""
        layout, size = self.layout, len(self.shift)
        if isinstance(given, Plan):
            if len(given.times) < 2 or given.state_names != layout.robot.state_names:
                raise InputError("reference: the plan holds no motion of this robot")
            if not (np.diff(checks.array("reference", given.times, None)) > 0).all():
                raise InputError("reference: the plan's times must increase")
            checks.array("reference", given.states, len(given.times), size)
            checks.array("reference", given.controls, len(given.times) - 1, len(layout.brake.trim))
            return self._along(given, np.full(size, np.nan))
        rows = checks.array("reference", given, None, None)
        if not len(rows) or not 2 <= rows.shape[1] <= size:
            raise InputError(f"reference: expected rows of 2 to {size} leading entries of a state")
        states = np.full((len(rows), size), np.nan)
        states[:, : rows.shape[1]] = rows
        states = self._local(states)
        controls = np.tile(layout.brake.trim, (len(rows) - 1, 1))
        times = layout.dt * np.arange(len(rows), dtype=np.float64)
        return Reference(layout, times, states, controls, states[-1], by_clock=True)

    def follow(self, reference: Reference) -> None:
        """Track a user's reference, and search no more until a goal is given."""
        self.reference, self.trouble = reference, ""
        self._planned_for, self._may_search = None, False

    def advance(self, state: Array, steps: float, prediction: Array | None, settling: bool) -> bool:
        """Move along the reference. Is a new plan due?"""
        reference, layout = self.reference, self.layout
        here = reference.states[reference.row]
        for angle in layout.robot.angles:
            if abs(error := state.item(angle) - here.item(angle)) > 1.1 * math.pi:
                reference.turn(angle, whole_turns(error))
        expected = reference.aim[-1, :2].tolist()
        rows = reference.advance(state, steps)
        self._wait -= 1
        if settling or not self._may_search:
            self._stuck = 0
            return False
        stride, end = (
            layout.scales.stride,
            prediction[-1, :2].tolist() if prediction is not None else expected,
        )
        behind = layout.brake.stops and math.dist(end, expected) > BEHIND * layout.horizon * stride
        self._stuck = self._stuck + 1 if behind or rows < steps * ROWS / 4 else 0
        astray = math.dist(state[:2].tolist(), reference.states[reference.row, :2].tolist())
        return self._wait <= 0 and (
            self._planned_for is None
            or self._stuck >= PATIENCE
            or astray > ASTRAY * layout.scales.span
        )

    def is_cut(self, world: Surroundings, changed: bool) -> bool:
        """Whether a fixed obstacle now lies across the plan. It looks only now and then."""
        self._unchecked += changed or self._unchecked > 0
        if self._unchecked < PATIENCE or self._wait > 0 or self._planned_for is None:
            return False
        self._unchecked, reference, robot = 0, self.reference, self.layout.robot
        poses = reference.states[reference.row : reference.end + 1 : ROWS] + self.shift
        verifier = world.verifier.with_obstacles(o for o in world.placed if not o.moves)
        return verifier.check_path(poses).clearance < -0.5 * robot.reach

    def search(
        self, world: Surroundings, state: Array, now: float, deadline: float, *, first: bool = False
    ) -> bool:
        """Seek a global plan from `state`. Is there a new reference?"""
        goal, start = self.goal, state + self.shift
        tight = replace(goal, tolerance=AIM * goal.tolerance)
        for moving, aim in [(True, tight)] * world.moves + [(False, tight), (False, goal)]:
            self._searches += 1
            begun = stopwatch.now()
            pipeline = world.for_planning(now, moving=moving)
            asked = request(
                pipeline.scenario, begun, start=start, goal=aim,
                seed=self.seed + self._searches - 1, attempts=None if first else ATTEMPTS,
                time_limit=max(deadline - begun, 0) if deadline < math.inf else None,
            )  # fmt: skip
            self.plan = plan = pipeline.solve(asked)
            if plan.status in ("solved", "invalid_start", "timeout"):
                break
        self._stuck = self._unchecked = 0
        if plan.solved:
            self.reference, self._planned_for = self._along(plan, self.target), self.target
            self.trouble, self._wait, self._patience = "", PATIENCE, PATIENCE
            return True
        if plan.status != "invalid_start":  # that refusal is quick, and soon out of date
            self._wait, self._patience = self._patience, min(2 * self._patience, LONGEST_WAIT)
        if self._planned_for is not None:
            return False
        self.trouble = f"there is no global plan ({plan.message})"
        self.reference = self._straight(state, onwards=plan.status in ("timeout", "failed"))
        return True

    def _set_goal(self, goal: Goal) -> None:
        self.target, self.goal = goal.target(self.layout.robot) - self.shift, goal

    def _offset(self, target: Array) -> Array:
        offset = np.nan_to_num(self.target - target)
        for angle in self.layout.robot.angles:
            offset[angle] -= whole_turns(offset[angle])
        return offset

    def _local(self, states: Array) -> Array:
        states, angles = states - self.shift, list(self.layout.robot.angles)
        states[:, angles] = np.unwrap(states[:, angles], axis=0)
        return states

    def _along(self, plan: Plan, target: Array) -> Reference:
        layout, states, last = self.layout, self._local(plan.states), target.copy()
        for angle in layout.robot.angles:
            if not math.isnan(last[angle]):
                last[angle] -= whole_turns(last[angle] - states[-1, angle])
        if np.isnan(last[0]):
            last = states[-1]
        elif math.dist(last[:2], states[-1, :2]) > 1.01 * AIM * self.goal.tolerance:
            last[:2] = states[-1, :2]  # the goal's own position may be out of reach
        return Reference(layout, *self._resampled(plan, states), last)

    def _resampled(self, plan: Plan, states: Array) -> tuple[Array, Array, Array]:
        """The plan on a finer grid, by Hermite's cubics. One that cannot stop goes a step on."""
        layout, spans = self.layout, np.diff(plan.times)
        step = np.repeat(np.arange(len(spans)), FINER)
        s = np.tile(np.arange(1, FINER + 1) / FINER, len(spans))
        if not layout.brake.stops:
            step, s = np.append(step, step[-1]), np.append(s, 1 + min(layout.dt / spans[-1], 2))
        chords, s = np.diff(states, axis=0), s[:, None]
        finer = states[step] + s * chords[step]
        if layout.curved:
            leaving, arriving = (
                spans[:, None] * layout.robot.dynamics(ends.T, plan.controls.T).full().T - chords
                for ends in (plan.states[:-1], plan.states[1:])
            )
            finer += s * (1 - s) * ((1 - s) * leaving[step] - s * arriving[step])
        times = np.append(0.0, plan.times[step] - plan.times[0] + s[:, 0] * spans[step])
        return times, np.vstack([states[0], finer]), plan.controls[step]

    def _straight(self, state: Array, *, onwards: bool) -> Reference:
        """With no plan: make straight for the goal, or stay put."""
        layout = self.layout
        ends = np.full((2, len(state)), np.nan)
        ends[:, :2] = state[:2], self.target[:2] if onwards else state[:2]
        steps = max(2 * math.dist(*ends[:, :2]) / layout.scales.stride, 1)
        if steps > (most := LONGEST_WAIT + layout.horizon):
            ends[1], steps = ends[0] + (ends[1] - ends[0]) * most / steps, most
        times = np.array([0, steps * layout.dt])
        return Reference(
            layout, times, ends, layout.brake.trim[None], ends[1], by_clock=not onwards
        )
