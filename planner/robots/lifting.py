"""Fill in the states that a timed path leaves open, such as speeds and steering angles.

Damped Gauss-Newton steps match the rates of the pose, whatever the other states are called.
"""

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ITERATIONS = 4
DAMPING = 1e-4


class Lifter:
    def __init__(self, robot: Robot, mobility: Mobility) -> None:
        self.pose = [0, 1, *([] if robot.heading is None else [robot.heading])]
        self.hidden = [i for i in range(2, len(robot.state_names)) if i not in robot.angles]
        x, u = robot.dynamics.sx_in()
        wanted = ca.SX.sym("wanted", len(self.pose))
        lower, upper = (
            np.append(state[self.hidden], control)
            for state, control in zip(mobility.state_ranges, mobility.control_ranges, strict=True)
        )
        self._rest = np.clip(0.0, lower, upper)
        unknowns, sizes = ca.vertcat(x[self.hidden, 0], u), ca.DM(half_widths(lower, upper))
        rates = [mobility.top_speed] * 2 + [mobility.turn_rate or 1.0]
        miss = (robot.dynamics(x, u)[self.pose] - wanted) / ca.DM(rates[: len(self.pose)])
        slopes = ca.jacobian(miss, unknowns) @ ca.diag(sizes)
        normal = slopes @ slopes.T + DAMPING * ca.SX.eye(len(self.pose))
        better = unknowns - sizes * (slopes.T @ ca.ldl_solve(miss, *ca.ldl(normal)))
        self._improve = ca.Function(
            "lift", [x, u, wanted], [ca.fmin(ca.fmax(better, lower), upper)]
        )

    def lift(self, states: Array, dt: float) -> None:
        """Set the hidden entries of every row of `states` but the first."""
        if not self.hidden:
            return
        wanted = np.gradient(states[:, self.pose], dt, axis=0)[1:].T
        unknowns, count = np.tile(self._rest, (len(states) - 1, 1)), len(self.hidden)
        states[1:, self.hidden] = unknowns[:, :count]
        for _ in range(ITERATIONS):
            found = self._improve(states[1:].T, unknowns[:, count:].T, wanted).full().T
            unknowns = np.where(np.isfinite(found), found, unknowns)
            states[1:, self.hidden] = unknowns[:, :count]
