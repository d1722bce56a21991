"""A feedback law that brings any robot to rest, or as near to it as the robot can come.

It is the linear-quadratic regulator of the state's rate of change, about the control that best
holds the robot still, cut back to the limits. A unicycle stops, a car decelerates, a quadrotor
levels out and hovers, and a Dubins vehicle flies straight on.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

EFFORT = 0.03  # the weight of a full control, beside that of a full speed
RICCATI_STEPS = 200
TRIM_STEPS = 5


class Brake:
    def __init__(self, robot: Robot, mobility: Mobility, dt: float) -> None:
        self._lower, self._upper = mobility.control_ranges
        self._angles = list(robot.angles)
        self._norms = [
            ([robot.control_names.index(name) for name in limit.names], limit.upper)
            for limit in robot.limits
            if len(limit.names) > 1 and limit.names[0] in robot.control_names
        ]
        x, u = robot.dynamics.sx_in()
        rate = robot.dynamics(x, u)
        linear = ca.Function("linear", [x, u], [rate, ca.jacobian(rate, x), ca.jacobian(rate, u)])
        self._rest, self.trim = np.clip(0.0, *mobility.state_ranges), self.admit(0.0)
        for _ in range(TRIM_STEPS):
            drift, A, B = (
                np.nan_to_num(m.full(), posinf=0, neginf=0) for m in linear(self._rest, self.trim)
            )
            self.trim = self.admit(self.trim - np.linalg.lstsq(B, drift[:, 0], rcond=None)[0])
        self.stops = bool(np.abs(drift[:2]).max() < 1e-6 * mobility.top_speed)

        # Rates that a control sets directly are zero at the trim, and need no feedback.
        scales = np.array([mobility.top_speed] * 2 + [mobility.turn_rate or 1.0] * (len(A) - 2))
        rates = (A * (np.abs(B).sum(axis=1) == 0)[:, None] * self.stops) / scales[:, None]
        effort = np.diag(EFFORT / half_widths(self._lower, self._upper) ** 2)
        self._gain = _regulator(A, B, dt, rates.T @ rates, effort)

    def __call__(self, state: Array) -> Array:
        error = state - self._rest
        for angle in self._angles:
            error[angle] = math.remainder(error[angle], math.tau)
        return self.admit(self.trim - self._gain @ error)

    def admit(self, control: Array | float) -> Array:
        """The nearest control within the limits."""
        control = np.minimum(np.maximum(control, self._lower), self._upper)
        for at, most in self._norms:
            control[at] /= max(math.hypot(*control[at]) / most, 1.0)
        return control


def _regulator(A: Array, B: Array, dt: float, Q: Array, R: Array) -> Array:
    """The gain for a control held over `dt`. A finite horizon allows modes that cannot be moved."""
    n, m = B.shape
    generator = np.block([[A, B], [np.zeros((m, n + m))]]) * dt / 2**20
    flow = np.linalg.matrix_power(np.eye(n + m) + generator, 2**20)
    A, B, P = flow[:n, :n], flow[:n, n:], Q
    gain: Any = np.zeros((m, n))
    with np.errstate(all="ignore"):
        for _ in range(RICCATI_STEPS):
            if not np.abs(P).max() < 1e12:
                break
            gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P = Q + gain.T @ R @ gain + (A - B @ gain).T @ P @ (A - B @ gain)
    return np.nan_to_num(gain)
