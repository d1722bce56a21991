"""A global plan as a table, and the reference that is read from it. route.h does the same in C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array, Tuning
from planner.exporting import text
from planner.native.buffers import SYMBOLIC
from planner.planning.result import Plan
from planner.planning.scenario import Goal
from planner.robots.robot import Robot


@dataclass(frozen=True, kw_only=True)
class RouteTableOptions(Tuning):
    # A plan rides its limits. A reference this far beyond them makes them bind firmly, where one
    # exactly on them would leave Newton's method to decide each anew.
    overreach: float = 0.1
    riding: float = 0.98  # of the way from the middle to a limit
    trim_steps: int = 20  # of the Gauss-Newton method, which must also level a tilted robot
    trim_cutoff: float = 1e-6  # a smaller singular value comes from a speed that is all but zero
    broken: float = 1e-6  # a soft rule's violation that is more than the solver's tolerance


FOLLOWING = RouteTableOptions()


class RouteTable:
    """A row of states and controls for each `dt`. The last is held.

    The reference waits while the robot is more than `lag` metres from it. `notes` are lines of
    comment for the header.
    """

    def __init__(
        self,
        plan: Plan,
        robot: Robot,
        goal: Goal,
        horizon: int,
        dt: float,
        lag: float,
        notes: Sequence[str],
    ) -> None:
        times = dt * np.arange(math.ceil(plan.duration / dt))
        self.controls = len(robot.control_names)
        states = [np.interp(times, plan.times, column) for column in plan.states.T]
        held = np.searchsorted(plan.times[1:-1], times + dt / 2)
        moving = np.column_stack([*states, plan.controls[held]])
        self.rows = np.vstack([moving, _trim(robot, plan.states[-1], np.isnan(goal.target(robot)))])
        _overreach(self.rows, *robot.ranges(robot.state_names + robot.control_names))
        self.notes, self._is_angle = notes, np.isin(np.arange(len(states)), robot.angles)
        self._horizon, self._dt, self._lag = horizon, dt, lag
        self._progress, self._time = 0, math.inf

    def follow(self, state: Array, time: float) -> tuple[Array, dict[str, Array]]:
        """The state with its angles unwrapped, and the parameters for a step from it."""
        n = len(state)
        if time < self._time:
            self._progress = 0
        elif math.dist(state[:2], self._ahead(0)[:2]) <= self._lag:
            self._progress += min(round((time - self._time) / self._dt), self._horizon)
        self._time, turns = time, np.rint((state - self._ahead(0)[:n]) / math.tau)
        return state - self._is_angle * math.tau * turns, {"reference": self.reference()}

    def reference(self) -> Array:
        """For each node: the state at the next, and the control that leads there."""
        rows = self._ahead(np.arange(self._horizon + 2))
        return np.hstack([rows[1:, : -self.controls], rows[:-1, -self.controls :]])

    def declarations(self) -> list[str]:
        return [
            *text.defines({"ROUTE_LAG": self._lag, "ROUTE_BROKEN": FOLLOWING.broken}),
            f"static const int IS_ANGLE[] = {text.braces(self._is_angle)};",
            text.rows(f"double ROUTE[][{self.rows.shape[1]}]", self.rows),
        ]

    def _ahead(self, steps: int | np.ndarray) -> Array:
        return self.rows.take(self._progress + steps, axis=0, mode="clip")


def _overreach(rows: Array, low: Array, high: Array) -> None:
    """Move the entries that ride a limit just beyond it."""
    bounded = np.flatnonzero(np.isfinite(high - low))
    middle, half = (high[bounded] + low[bounded]) / 2, (high - low)[bounded] / 2
    offsets = rows[:, bounded] - middle
    rows[:, bounded] += FOLLOWING.overreach * offsets * (abs(offsets) > FOLLOWING.riding * half)


def _trim(robot: Robot, state: Array, is_open: Any) -> Array:
    """A state and a control that are as near to rest as the open entries allow, such as a hover."""
    low, high = robot.ranges(robot.state_names + robot.control_names)
    row = np.clip(np.append(state, np.zeros(len(robot.control_names))), low, high)
    free = [*np.flatnonzero(is_open).tolist(), *range(len(state), len(row))]
    with SYMBOLIC:
        x, u = robot.dynamics.sx_in()
        both, rate = ca.vertcat(x, u), robot.dynamics(x, u)
        linearised = ca.Function("trim", [both], [ca.jacobian(rate, both[free]), rate])
        for _ in range(FOLLOWING.trim_steps):
            slopes, drift = (np.nan_to_num(part.full()) for part in linearised(row))
            row[free] -= np.linalg.lstsq(slopes, drift[:, 0], rcond=FOLLOWING.trim_cutoff)[0]
            row = np.clip(row, low, high)
    return row
