"""What the robot is to follow, as a table from which each horizon is one strided slice.

States are in the solver's frame.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags
from planner.planning.guesses.timing import interpolated
from planner.planning.mpc.course import DesiredMotion
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.robots.robot import Limit

ROWS = OPTIONS.rows
_ON_LIMIT = 0.01  # of its half width


class Pace(Enum):
    """What decides the row at which a horizon starts."""

    CLOCK = auto()
    PROGRESS = auto()  # the nearest, so that a robot that was held up cuts no corners to catch up
    TIMETABLE = auto()  # the same, but never early; lost time is made up where the plan is slow


class Reference:
    """If the robot `passes` through the end, it does not stay there. It must hit the `marks`."""

    def __init__(
        self,
        design: Design,
        course: DesiredMotion,
        pace: Pace,
        *,
        passes: bool = False,
        marks: Sequence[Array] = (),
    ) -> None:
        self._design, self.pace = design, pace
        self._row = self._due = 0  # where the horizon starts, and where the clock says it should
        times, states, controls, asked, last = course.extended(design.dt) if passes else course
        tick, robot = design.dt / ROWS, design.robot
        self._end = end = math.ceil(times[-1] / tick - 1e-6)
        clock = tick * np.arange(end + (design.horizon + OPTIONS.catch_up + 1) * ROWS + 1)
        self._states = interpolated(clock, times, states)
        self._states[end:] = np.where(np.isnan(last), self._states[-1], last)
        positions = self._states[:, design.kinematics.position]

        factors = self._weight_factors(asked, ~np.isnan(last), passes=passes)
        to_go = np.full(len(clock), math.inf)
        if pace is not Pace.CLOCK:
            legs = np.linalg.norm(np.diff(positions, axis=0), axis=1)
            to_go = np.append(np.cumsum(legs[::-1])[::-1], 0.0)
        for mark in marks:
            apart = np.linalg.norm(positions - mark, axis=1)
            factors[:end][apart[:end] < OPTIONS.approach * design.stride / 2] = self._emphasis
            to_go = np.minimum(to_go, apart)
        columns = [
            _overreaching(self._states[ROWS:], robot.state_names, robot.limits),
            _overreaching(self._means(clock, times, controls), robot.control_names, robot.limits),
            factors[ROWS:],
            np.minimum(design.cushion, OPTIONS.fade * to_go[ROWS:]),
        ]
        self._table, self._weights = np.column_stack(columns), design.weights * asked
        # For each number of rows that a step should advance, the cost of each other number.
        reached = np.arange(OPTIONS.catch_up * ROWS + 1) / (ROWS * OPTIONS.span)
        self._lateness = OPTIONS.punctuality * (reached - reached[:, None]) ** 2

    @property
    def window(self) -> Array:
        """For each step of the horizon, the parameter that the `Tracking` task reads."""
        return self._table[self._row : self._row + self._design.horizon * ROWS : ROWS]

    @property
    def here(self) -> Array:
        return self._states[self._row]

    @property
    def remaining(self) -> Array:
        """The states at each step from here to the end."""
        return self._states[self._row : self._end + ROWS : ROWS]

    @property
    def steps_left(self) -> float:
        return (self._end - self._row) / ROWS

    @property
    def lag(self) -> float:
        """The steps by which it is behind its timetable."""
        return (self._due - self._row) / ROWS

    def steps_after(self, position: Array, radius: float) -> float:
        """Those that will be left when it has next been within `radius` of `position`."""
        design = self._design
        ahead = self._states[self._row : self._end + 1, design.kinematics.position]
        apart = np.linalg.norm(ahead - position, axis=1)
        is_near = np.append(apart <= max(radius, apart.min()) + design.stride / ROWS, False)
        return self.steps_left - int(np.argmax(is_near[:-1] > is_near[1:])) / ROWS

    def advance(self, state: Array, steps: float) -> float:
        """Move on after `steps` steps have passed, and return the progress in steps."""
        before = self._row
        self.align(state)
        if self.pace is Pace.CLOCK:
            self.skip(steps)
            return (self._row - before) / ROWS
        for _ in range(min(round(steps), OPTIONS.longest_wait)):
            aim, most = ROWS, len(self._lateness) - 1
            if self.pace is Pace.TIMETABLE:
                self._due += ROWS
                aim = most = min(self._due - self._row, most)
            errors = self._states[self._row : self._row + most + 1] - state
            errors *= errors
            costs = errors.dot(self._weights) + self._lateness[aim, : most + 1]
            self._row = min(self._row + int(costs.argmin()), self._end)
        return (self._row - before) / ROWS

    def skip(self, steps: float) -> None:
        """Move on by `steps`, wherever the robot is."""
        self._row = min(self._row + round(steps * ROWS), self._end)

    def align(self, state: Array) -> None:
        """Add whole turns to the angles, or turn a quaternion's sign, to be nearest to `state`."""
        attitude = self._design.robot.attitude
        if attitude.stop and state[attitude].dot(self.here[attitude]) < 0:
            self._states[:, attitude] *= -1
            self._table[:, attitude] *= -1
        for angle in self._design.robot.angles:
            if turns := round((state.item(angle) - self._states.item(self._row, angle)) / math.tau):
                self._states[:, angle] += math.tau * turns
                self._table[:, angle] += math.tau * turns

    def bend(self, offset: Array) -> None:
        """Move the end by a small offset, and the way there by less and less."""
        share = 1 - (self._end - np.arange(len(self._states))) / (self._design.horizon * ROWS)
        offsets = np.outer(np.clip(share, 0, 1), offset)
        self._states += offsets
        self._table[:, : len(offset)] += offsets[ROWS:]

    @property
    def _emphasis(self) -> float:
        """The factor with which a passage weighs as much as a stay at the goal."""
        return OPTIONS.goal_weight * self._design.horizon / OPTIONS.approach

    def _means(self, clock: Array, times: Array, controls: Array) -> Array:
        """Over the step that begins at each row, from their integral. The trim follows them."""
        trim = self._design.brake.trim
        integral = np.cumsum((controls - trim) * np.diff(times)[:, None], axis=0)
        integral = interpolated(clock, times, np.vstack([np.zeros_like(trim), integral]))
        return trim + (integral[ROWS:] - integral[:-ROWS]) / self._design.dt

    def _weight_factors(self, asked: Flags, asked_at_end: Flags, *, passes: bool) -> Array:
        end, free = self._end, OPTIONS.free_weight
        factors = np.tile(np.where(asked, 1.0, free), (len(self._states), 1))
        factors[end:] = np.where(asked_at_end, OPTIONS.goal_weight, free)
        if passes:
            factors[max(end - OPTIONS.approach * ROWS, 0) : end] *= self._emphasis
            factors[end:] = free**2
        return factors


def _overreaching(values: Array, names: tuple[str, ...], limits: tuple[Limit, ...]) -> Array:
    """`values`, with those that ride a limit moved just beyond it."""
    values = values.copy()
    for limit in limits:
        if limit.names[0] not in names or limit.minus:
            continue
        at = [names.index(name) for name in limit.names]
        if len(at) > 1:
            middle, radius = 0.0, limit.upper
        else:
            middle, radius = (limit.upper + limit.lower) / 2, (limit.upper - limit.lower) / 2
        if math.isfinite(radius):
            offsets = values[:, at] - middle
            rides = np.abs(np.linalg.norm(offsets, axis=1) - radius) < _ON_LIMIT * radius
            values[:, at] += OPTIONS.overreach * offsets * rides[:, None]
    return values
