"""What the robot is to follow, as a table from which each horizon is one strided slice.

A plan is followed by progress, not by the clock: the horizon starts at the row nearest to the
robot, so a robot that was held up does not cut corners to catch up.
"""

import math
from dataclasses import dataclass

import numpy as np

from planner.checks import Array
from planner.planning.mpc.braking import Brake
from planner.planning.mpc.problem import Scales
from planner.robots.robot import Robot

ROWS = 8  # in each step of the controller
CATCH_UP = 3  # the most steps of progress in one step
PUNCTUALITY = 0.3  # the weight of the clock in judging progress, beside that of the position
# A plan rides its limits. A reference just beyond them makes them bind firmly, where one exactly
# on them would leave Newton's method to decide each anew.
LEAN = 0.1
APPROACH = 3  # steps, of which the last lies beyond the goal
FADE = 0.03  # of the distance to go: the most cushion, since the goal may touch the margin
UNHEEDED, ARRIVAL = 1e-3, 2.0  # factors on the weights: of what is not asked for, and of the goal


@dataclass(frozen=True, eq=False)
class Layout:
    """What every reference of one controller shares."""

    robot: Robot
    scales: Scales
    brake: Brake
    horizon: int
    dt: float
    cushion: float
    curved: bool  # whether plans follow the true flow between their nodes


class Reference:
    """`times` begin at 0. The last state is held for ever; its NaN entries count for nothing."""

    def __init__(
        self,
        layout: Layout,
        times: Array,
        states: Array,
        controls: Array,
        last: Array,
        *,
        by_clock: bool = False,
    ) -> None:
        self.layout, self.by_clock, self.row = layout, by_clock, 0
        tick, n = layout.dt / ROWS, states.shape[1]
        self.end = math.ceil(times[-1] / tick - 1e-6)
        clock = tick * np.arange(self.end + (layout.horizon + CATCH_UP + 1) * ROWS + 1)
        self.states = _sampled(clock, times, np.nan_to_num(states))
        heeded = np.tile(np.where(np.isnan(states[0]), UNHEEDED, 1.0), (len(clock), 1))
        self.states[self.end :] = np.where(np.isnan(last), self.states[-1], last)
        # The goal's tolerance is the same number for every entry, so there they weigh alike.
        alike = np.maximum(layout.scales.weights[0] / layout.scales.weights, 1.0)
        heeded[self.end :] = np.where(np.isnan(last), UNHEEDED, ARRIVAL * alike)
        if not layout.brake.stops and not by_clock:
            # It can only pass through its goal, so the approach takes the weight of the stay.
            approach = slice(max(self.end - APPROACH * ROWS, 0), self.end)
            heeded[approach] *= (
                ARRIVAL * layout.horizon * np.where(np.isnan(last), 1.0, alike) / APPROACH
            )
            heeded[self.end :] = UNHEEDED**2

        # The mean control over each step, from the integral of the controls.
        spent = np.cumsum((controls - layout.brake.trim) * np.diff(times)[:, None], axis=0)
        spent = _sampled(clock, times, np.vstack([np.zeros(controls.shape[1]), spent]))
        feedforward = layout.brake.trim + (spent[ROWS:] - spent[:-ROWS]) / layout.dt
        legs = np.hypot(*np.diff(self.states[:, :2], axis=0).T)
        to_go = np.append(np.cumsum(legs[::-1])[::-1], 0.0)
        # The last span is followed by the clock: there, standing still looks like progress.
        self._final = 0 if by_clock else int(np.argmax(to_go < layout.scales.span))
        fade = np.inf if by_clock else FADE * to_go[ROWS:]
        cushion = np.minimum(layout.cushion, np.broadcast_to(fade, len(feedforward)))
        self._table = np.column_stack([self.states[ROWS:], heeded[ROWS:], feedforward, cushion])
        self._lean(self._table[:, :n], layout.robot.state_names)
        self._lean(self._table[:, 2 * n : -1], layout.robot.control_names)
        self._weights = layout.scales.weights * (states[0] == states[0])
        lateness = (np.arange(CATCH_UP * ROWS + 1) / ROWS - 1) * layout.scales.stride
        self._lateness = PUNCTUALITY * layout.scales.weights[0] * lateness**2

    @property
    def aim(self) -> Array:
        """The parameter of that name, for each step of the horizon."""
        return self._table[self.row : self.row + self.layout.horizon * ROWS : ROWS]

    @property
    def ahead(self) -> Array:
        """The states at the horizon's nodes."""
        return self.states[self.row : self.row + self.layout.horizon * ROWS + 1 : ROWS]

    @property
    def is_spent(self) -> bool:
        return self.row == self.end > 0 and not self.by_clock

    def guess(self, state: Array) -> tuple[Array, Array]:
        """States and controls along the horizon, with the state's own where it gives none."""
        n = len(state)
        controls = [self.layout.brake.admit(control) for control in self.aim[:, 2 * n : -1]]
        return np.where(self._weights > 0, self.ahead, state), np.array(controls)

    def advance(self, state: Array, steps: float) -> int:
        """Move on after `steps` steps have passed, and return by how many rows."""
        before = self.row
        if timed := self.row >= self._final:
            self.row = min(max(self.row + round(steps * ROWS), 0), self.end)
        for _ in range(0 if timed else min(round(steps), self.layout.horizon)):
            errors = self.states[self.row : self.row + CATCH_UP * ROWS + 1] - state
            costs = (errors * errors).dot(self._weights) + self._lateness
            self.row = min(self.row + int(costs.argmin()), self.end)
        return self.row - before

    def turn(self, angle: int, by: float) -> None:
        """Add whole turns to an angle."""
        self.states[:, angle] += by
        self._table[:, angle] += by

    def bend(self, by: Array) -> None:
        """Move the end by a small offset, and the way there by less and less."""
        share = 1 - (self.end - np.arange(len(self.states))) / (self.layout.horizon * ROWS)
        offsets = np.clip(share, 0, 1)[:, None] * by
        self.states += offsets
        self._table[:, : len(by)] += offsets[ROWS:]

    def _lean(self, values: Array, names: tuple[str, ...]) -> None:
        for limit in self.layout.robot.limits:
            if limit.names[0] in names and not limit.minus:
                at = [names.index(name) for name in limit.names]
                size = np.linalg.norm(values[:, at], axis=1) if len(at) > 1 else values[:, at[0]]
                width = limit.upper if len(at) > 1 else (limit.upper - limit.lower) / 2
                for sign, bound in ((1, limit.upper), (-1, limit.lower)):
                    if math.isfinite(width) and math.isfinite(bound):
                        rows = np.flatnonzero(np.abs(size - bound) < 0.01 * width)[:, None]
                        values[rows, at] += LEAN * (
                            values[rows, at] if len(at) > 1 else sign * width
                        )


def _sampled(clock: Array, times: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(clock, times, column) for column in rows.T])
