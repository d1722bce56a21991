"""What the robot is to follow, as a table from which each horizon is one strided slice.

A plan is followed by progress, not by the clock: the horizon starts at the row nearest to the
robot, so a robot that was held up does not cut corners to catch up. States are in the solver's
frame.
"""

import math
from typing import Any, Self

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.planning.result import Plan
from planner.robots.robot import Limit

ROWS = OPTIONS.rows
_ON_LIMIT = 0.01  # of its half width


class Reference:
    """`times` begin at 0, and the state `last` is held for ever. NaN entries are not asked for."""

    def __init__(
        self,
        design: Design,
        times: Array,
        states: Array,
        controls: Array,
        last: Array,
        *,
        by_clock: bool = False,
    ) -> None:
        self._design, self.by_clock, self._row = design, by_clock, 0
        tick, robot = design.dt / ROWS, design.robot
        self._end = math.ceil(times[-1] / tick - 1e-6)
        clock = tick * np.arange(self._end + (design.horizon + OPTIONS.catch_up + 1) * ROWS + 1)
        self._states = _sampled(clock, times, np.nan_to_num(states))
        self._states[self._end :] = np.where(np.isnan(last), self._states[-1], last)
        self._asked = ~np.isnan(states[0])
        self._controls = self._mean_controls(clock, times, controls)
        legs = np.linalg.norm(np.diff(self._states[:, design.kinematics.position], axis=0), axis=1)
        to_go = np.append(np.cumsum(legs[::-1])[::-1], 0.0) + (math.inf if by_clock else 0.0)
        columns = [
            _overreaching(self._states[ROWS:], robot.state_names, robot.limits),
            self._weight_factors(~np.isnan(last))[ROWS:],
            _overreaching(self._controls, robot.control_names, robot.limits),
            np.minimum(design.cushion, OPTIONS.fade * to_go[ROWS:]),
        ]
        self._table, self._weights = np.column_stack(columns), design.weights * self._asked
        lateness = (np.arange(OPTIONS.catch_up * ROWS + 1) / ROWS - 1) / OPTIONS.span
        self._lateness = OPTIONS.punctuality * lateness**2  # for each row that a step may reach

    @classmethod
    def along(cls, design: Design, plan: Plan, target: Array | None = None) -> Self:
        """A plan, which ends on `target` if it is given."""
        times, controls = plan.times - plan.times[0], plan.controls
        states = _local(design, plan.states)
        last = states[-1] if target is None else design.kinematics.nearest(target, states[-1])
        if not design.brake.stops:  # it passes through its goal, so the reference goes a step on
            share = min(design.dt / (span := times[-1] - times[-2]), 2)
            times = np.append(times, times[-1] + share * span)
            states = np.vstack([states, states[-1] + share * (states[-1] - states[-2])])
            controls = np.vstack([controls, controls[-1]])
        return cls(design, times, states, controls, last)

    @classmethod
    def through(cls, design: Design, times: Array, rows: Array, *, by_clock: bool) -> Self:
        """The leading entries of the user's states at `times`."""
        states = np.full((len(rows), len(design.shift)), np.nan)
        states[:, : rows.shape[1]] = rows
        states, controls = _local(design, states), np.tile(design.brake.trim, (len(rows) - 1, 1))
        return cls(design, times, states, controls, states[-1], by_clock=by_clock)

    @classmethod
    def read(cls, design: Design, given: Any) -> Self:
        """Check a user's plan, or rows of leading state entries at intervals of `dt`."""
        robot, size = design.robot, len(design.shift)
        if isinstance(given, Plan):
            if len(given.times) < 2 or given.state_names != robot.state_names:
                raise InputError("reference: the plan holds no motion of this robot")
            if not (np.diff(checks.array("reference", given.times, None)) > 0).all():
                raise InputError("reference: the plan's times must increase")
            steps = len(given.times) - 1
            checks.array("reference", given.states, steps + 1, size)
            checks.array("reference", given.controls, steps, len(robot.control_names))
            return cls.along(design, given)
        rows, n = checks.array("reference", given, None, None), design.kinematics.position.stop
        if not len(rows) or not n <= rows.shape[1] <= size:
            raise InputError(f"reference: expected rows of {n} to {size} leading state entries")
        times = design.dt * np.arange(len(rows), dtype=np.float64)
        return cls.through(design, times, rows, by_clock=True)

    @property
    def window(self) -> Array:
        """For each step of the horizon, the parameter that the `Tracking` task reads."""
        return self._table[self._row :: ROWS][: self._design.horizon]

    @property
    def remaining(self) -> Array:
        """The states at each step from here to the end."""
        return self._states[self._row : self._end + 1 : ROWS]

    def guess(self, state: Array) -> tuple[Array, Array]:
        """States and controls along the horizon, with the state's own where it gives none."""
        steps, nodes = self._design.horizon, slice(self._row, None, ROWS)
        states = np.where(self._asked, self._states[nodes][: steps + 1], state)
        return states, self._controls[nodes][:steps]

    def advance(self, state: Array, steps: float) -> float:
        """Move on after `steps` steps have passed, and return the progress in steps."""
        before, here = self._row, self._states[self._row]
        if (turns := self._design.kinematics.nearest(here, state) - here).any():
            self._displace(np.broadcast_to(turns, self._states.shape))
        if self.by_clock:
            self._row = min(self._row + round(steps * ROWS), self._end)
        else:
            for _ in range(min(round(steps), self._design.horizon)):
                errors = self._states[self._row : self._row + len(self._lateness)] - state
                costs = (errors * errors).dot(self._weights) + self._lateness
                self._row = min(self._row + int(costs.argmin()), self._end)
        return (self._row - before) / ROWS

    def bend(self, offset: Array) -> None:
        """Move the end by a small offset, and the way there by less and less."""
        share = 1 - (self._end - np.arange(len(self._states))) / (self._design.horizon * ROWS)
        self._displace(np.outer(np.clip(share, 0, 1), offset))

    def _displace(self, offsets: Array) -> None:
        self._states += offsets
        self._table[:, : offsets.shape[1]] += offsets[ROWS:]

    def _mean_controls(self, clock: Array, times: Array, controls: Array) -> Array:
        """Over the step that begins at each row, from their integral. The trim follows them."""
        trim = self._design.brake.trim
        integral = np.cumsum((controls - trim) * np.diff(times)[:, None], axis=0)
        integral = _sampled(clock, times, np.vstack([np.zeros_like(trim), integral]))
        return trim + (integral[ROWS:] - integral[:-ROWS]) / self._design.dt

    def _weight_factors(self, asked_at_end: Array) -> Array:
        design, end, free = self._design, self._end, OPTIONS.free_weight
        factors = np.tile(np.where(self._asked, 1.0, free), (len(self._states), 1))
        factors[end:] = np.where(asked_at_end, OPTIONS.goal_weight, free)
        if not design.brake.stops and not self.by_clock:
            # It can only pass through its goal, so the approach takes the weight of the stay.
            weight = OPTIONS.goal_weight * design.horizon / OPTIONS.approach
            factors[max(end - OPTIONS.approach * ROWS, 0) : end] *= weight
            factors[end:] = free**2
        return factors


def _local(design: Design, states: Array) -> Array:
    states, angles = states - design.shift, list(design.robot.angles)
    states[:, angles] = np.unwrap(states[:, angles], axis=0)
    return states


def _sampled(clock: Array, times: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(clock, times, column) for column in rows.T])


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
