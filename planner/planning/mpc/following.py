"""Follow a user's reference, leave it to pass an obstacle, and rejoin it.

A horizon passes a small obstacle by itself, but one dead ahead makes stopping a local minimum. So
when a horizon ends far from the reference, the global planner is asked for a detour, which takes
the reference's place up to the step at which it rejoins.
"""

import math

import numpy as np

from planner.checks import Array
from planner.planning.guesses.timing import interpolated
from planner.planning.mpc.course import DesiredMotion, poses_of
from planner.planning.mpc.design import Design
from planner.planning.mpc.guide import Guide, Situation
from planner.planning.mpc.options import OPTIONS
from planner.planning.mpc.reference import Pace, Reference
from planner.planning.mpc.searches import SearchOutcome
from planner.planning.mpc.worker import Worker


class ReferenceFollower(Guide):
    """A robot within `tolerance` of the reference is on it."""

    def __init__(
        self, design: Design, worker: Worker, seed: int, reference: Reference, tolerance: float
    ) -> None:
        super().__init__(design, worker, seed)
        self._reference, self._tolerance = reference, max(tolerance, design.stride / 2)
        self._detour: Reference | None = None
        self._is_new = True  # whether the reference begins at this sample
        self._is_rolling = False  # whether it is being renewed, so that its end is not the end
        self._astray = 0  # steps for which horizons have ended far from it
        self._is_stuck = False
        self._left = 0.0  # the reference's steps when the search began

    @property
    def window(self) -> Array:
        window = self._reference.window
        if self._detour is None:
            return window
        steps = math.floor(self._detour.steps_left)
        first = self._detour.window[:steps]
        if steps >= len(window):
            return first
        rest = window[steps:] if self._reference.pace is Pace.CLOCK else window[: -steps or None]
        window, n = np.vstack([first, rest]), len(self._design.shift)
        joint = window[steps, :n]
        window[steps:, :n] += self._design.kinematics.nearest(joint, window[steps - 1]) - joint
        return window

    @property
    def is_route(self) -> bool:
        return self._detour is not None or self._reference.pace is not Pace.CLOCK

    def is_content(self, state: Array) -> bool:
        reference, at = self._reference, self._design.kinematics.position
        if reference.pace is not Pace.CLOCK and reference.steps_left:
            return not self._stalled  # a plan may wait
        return math.dist(state[at].tolist(), reference.here[at].tolist()) <= self._tolerance

    def renew(self, reference: Reference) -> None:
        """Take another reference. A detour is kept if the new one carries on the old one."""
        old, design = self._reference, self._design
        middle = design.horizon // 2, design.kinematics.position
        carries_on = math.dist(old.window[middle], reference.window[middle]) < design.span
        self._is_rolling = carries_on and old.pace is reference.pace is Pace.CLOCK
        if not self._is_rolling:
            self._detour, self._job, self.trouble = None, None, ""
        self._reference, self._is_new = reference, True

    def note_step(self, end: Array, *, stuck: bool) -> None:
        """A horizon has been solved, and ends in this state of the solver's."""
        design, at = self._design, self._design.kinematics.position
        apart = math.dist(end[at].tolist(), self._reference.window[-1, at].tolist())
        is_astray = apart > max(OPTIONS.astray * design.robot.reach, design.stride)
        self._astray = self._astray + 1 if is_astray and self._detour is None else 0
        self._is_stuck = stuck
        if not (stuck or self._astray):
            self.trouble = ""
        elif self._astray >= design.horizon and not self.trouble:
            self.trouble = "the robot is not keeping up with the reference"

    def _advance(self, state: Array, steps: float) -> None:
        reference, own = self._reference, steps * (not self._is_new)
        self._is_new = False
        if self._detour is not None:
            self._note_progress(self._detour.advance(state, steps), steps)
            if self._detour.steps_left < 1:
                self._detour = None
        if self._detour is None or reference.pace is Pace.CLOCK:
            progress = reference.advance(state, own)
            if self._detour is None:
                is_due = reference.pace is not Pace.CLOCK and reference.steps_left > 0
                self._note_progress(progress, own * is_due)

    def _consider(self, now: Situation) -> None:
        held = self._is_stuck or self._stalled >= OPTIONS.patience
        held |= now.world.moves and self._astray >= self._design.horizon  # behind something slow
        if not (held or self._astray):
            return
        design, ahead = self._design, self._reference.remaining
        sight, self._left = round(OPTIONS.sight * design.horizon), self._reference.steps_left
        if self._is_rolling and len(ahead) > 1:  # it is taken to go straight on
            at, onwards = design.kinematics.position, np.tile(ahead[-1], (sight, 1))
            onwards[:, at] += np.outer(np.arange(1, sight + 1), (ahead[-1] - ahead[-2])[at])
            ahead = np.vstack([ahead, onwards])
        self._begin("detour", now, ahead + design.shift, sight, held)

    def _adopt(self, outcome: SearchOutcome, now: Situation) -> None:
        design, reference, plan = self._design, self._reference, outcome.plan
        self.trouble = outcome.trouble
        if plan is None or not plan.solved:
            return
        course, allowed = DesiredMotion.along(design, plan), outcome.rejoins * design.dt
        if design.brake.stops and allowed > plan.duration:  # it rejoins as the reference gets there
            clock = np.linspace(0, plan.duration, outcome.rejoins + 1)
            poses = interpolated(clock, course.times, poses_of(design, course.states))
            course = DesiredMotion.through(design, poses, now.state)
        self._detour, self.is_rerouted = Reference(design, course, Pace.PROGRESS), True
        self._detour.advance(now.state, self._age)
        if reference.pace is not Pace.CLOCK:
            reference.skip(max(outcome.rejoins - (self._left - reference.steps_left), 0))
