"""The problem on one horizon: track a reference, within the limits and clear of obstacles.

A disturbance can put the robot where no motion obeys every rule, so the rules on the state are
soft. Each step has a `room`, the clearance that it keeps beyond the margin. A spring draws the
room towards a cushion, which absorbs noise. Below zero it pays a price higher than tracking can
ever gain (an exact penalty), so the margin holds whenever it can. State limits have such a price.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.clearance import Bank
from planner.planning.scenario import Scenario
from planner.planning.transcription import Draft, Transcription
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

# Weights, beside that of a position error of one span.
ANGLE, OTHER_STATE, CONTROL = 0.3, 0.1, 0.3
SPRING = 50.0
PRICE = 200.0
LINE = 1e-3  # holds each separating line where it was, which makes the solution isolated
SPAN = 5  # in steps at top speed
STEP_ERROR = 1e-5  # that the integrator may make
SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Scales:
    stride: float  # the length of a step at top speed
    span: float  # a position error that weighs as much as a full control
    unit: float  # of the clearance rows
    states: Array
    controls: Array
    weights: Array  # on the squared error of each state

    @classmethod
    def of(cls, robot: Robot, mobility: Mobility, reach: float, dt: float) -> "Scales":
        stride = mobility.top_speed * dt
        span = SPAN * stride
        states, weights = half_widths(*mobility.state_ranges), np.full(len(robot.state_names), 1.0)
        weights[2:] = OTHER_STATE
        states[:2], states[list(robot.angles)] = span, span / max(span, reach)
        weights[list(robot.angles)] = ANGLE
        controls = half_widths(*mobility.control_ranges)
        return cls(stride, span, max(reach, 2 * stride), states, controls, weights / states**2)


class Tracking(Draft):
    """The controls are the robot's, the room, its shortfall, the excess over the state limits if
    there are any, then the lines.
    """

    def __init__(
        self, scenario: Scenario, banks: Sequence[Bank], mobility: Mobility, dt: float
    ) -> None:
        robot = scenario.robot
        limited = any(limit.names[0] in robot.state_names for limit in robot.limits)
        spares = 2 + (limited or robot.constraints is not None)
        substeps = _substeps(robot, mobility, dt) if scenario.integrator == "rk4" else 1
        super().__init__(scenario, banks, moving=True, substeps=substeps, spares=spares, dt=dt)

    def finish(self) -> Transcription:
        ocp, n, m = self.ocp, self.state.numel(), self.control.numel()
        # One parameter, so that a single copy moves the reference on.
        aim = ocp.parameter("aim", 2 * n + m + 1, per_step=True)
        wanted, heeded, feedforward, cushion = ca.vertsplit(
            aim, [0, n, 2 * n, 2 * n + m, aim.numel()]
        )
        weights, sizes = ocp.parameter("weights", n), ocp.parameter("control sizes", m)
        ocp.add_cost(ca.dot(weights * heeded, (ocp.next_state - wanted) ** 2) / 2)
        ocp.add_cost(
            CONTROL / ocp.parameter("focus") * ca.sumsqr((self.control - feedforward) / sizes) / 2
        )

        span, room = ocp.parameter("span"), self.spares[0]
        ocp.add_cost(SPRING * ((room * self.unit - cushion) / span) ** 2 / 2)
        price = PRICE * self.unit / span
        paid = ca.vertcat(price * self.spares[1], PRICE * self.spares[2:, 0])
        ocp.add_cost(ca.sum1(paid) + ca.sumsqr(self.spares[1:]) / 2)
        ocp.constrain(ca.vertcat(-room - self.spares[1], -paid), name="the soft rules")
        lines = ocp.control[m + self.spares.numel() :, 0]
        if lines.numel():
            drawn = ocp.parameter("lines", lines.numel(), per_step=True)
            ocp.add_cost(LINE * ca.sumsqr(lines - drawn) / 2)
        return super().finish()

    def constrain(self, rows: ca.SX, name: str) -> None:
        if name == "the bounds" or name.startswith("obstacle"):
            # A line has the room on both its sides, and a disc's row is twice as steep.
            lines = self.ocp.control[self.control.numel() + self.spares.numel() :, 0]
            rows += self.spares[0] / (2 if lines.numel() and ca.depends_on(rows, lines) else 1)
        elif self.spares.numel() > 2:
            states = ca.vertcat(self.state, self.ocp.next_state)
            on_state = ca.DM([ca.depends_on(row, states) for row in ca.vertsplit(rows)])
            rows -= on_state * self.spares[2]
        super().constrain(rows, name)


def _substeps(robot: Robot, mobility: Mobility, dt: float) -> int:
    """The Runge-Kutta steps that `dt` needs, by step doubling at states within the limits."""
    rng = np.random.default_rng(0)
    states, controls = (
        np.clip(2 * rng.uniform(-1, 1, (SAMPLES, len(low))) * half_widths(low, high), low, high).T
        for low, high in (mobility.state_ranges, mobility.control_ranges)
    )

    def flow(count: int) -> Array:
        x, h = states, dt / count
        for _ in range(count):
            slopes = [robot.dynamics(x, controls).full()]
            for part in (0.5, 0.5, 1.0):
                slopes.append(robot.dynamics(x + part * h * slopes[-1], controls).full())
            x = x + h * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
        return x

    with np.errstate(all="ignore"):
        for count in (1, 2, 4):
            if not (np.abs(flow(count) - flow(2 * count)) > STEP_ERROR).any():
                return count
    return 8
