"""A feedback law that brings any robot to rest, or as near to it as the robot can come.

It is the linear-quadratic regulator of the state's rate of change, about the control that best
holds the robot still, cut back to the limits. A unicycle stops, a car decelerates, a quadrotor
levels out and hovers, and a Dubins vehicle flies straight on. A drone that can face any way has
such a law for each of some headings.
"""

import math

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.mpc.options import OPTIONS
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot
from planner.world import rotations

_AT_REST = 1e-6  # of the top speed
_UNBOUNDED = 1e12  # a cost to go that only a mode which cannot be stabilised reaches


class Brake:
    """`trim` is the control that best holds the robot still in the state `rest`, if it `stops`."""

    def __init__(self, robot: Robot, dt: float) -> None:
        mobility, self._kinematics = Mobility.of(robot), kinematics_of(robot)
        self._lower, self._upper = mobility.control_ranges
        self._norms = [
            ([robot.control_names.index(name) for name in limit.names], limit.upper)
            for limit in robot.limits
            if len(limit.names) > 1 and limit.names[0] in robot.control_names
        ]
        self.rest, self.trim = np.clip(0.0, *mobility.state_ranges), self.admit(0.0)
        self._attitude = robot.attitude
        if robot.quaternion is not None:
            self.rest[robot.attitude] = rotations.IDENTITY
        with SYMBOLIC:
            x, u = robot.dynamics.sx_in()
            rate = robot.dynamics(x, u)
            linear = ca.Function("linear", [x, u], [rate, *(ca.jacobian(rate, v) for v in (x, u))])
            for _ in range(OPTIONS.trim_steps):
                terms = linear(self.rest, self.trim)
                drift, A, B = (np.nan_to_num(term.full(), posinf=0, neginf=0) for term in terms)
                self.trim = self.admit(self.trim - np.linalg.lstsq(B, drift[:, 0], rcond=None)[0])
        position = self._kinematics.position
        self.stops = bool(np.abs(drift[position]).max() < _AT_REST * mobility.top_speed)
        self.hovers = self.stops and bool(self.trim.any())  # it takes effort to stand still

        self.slopes = A  # of the state's rate by the state, at rest

        typical = np.full(len(A), mobility.turn_rate or 1.0)
        typical[position] = mobility.top_speed
        effort = np.diag(OPTIONS.braking_effort / half_widths(self._lower, self._upper) ** 2)
        self._gains = []
        for sector in range(1 if robot.quaternion is None else OPTIONS.headings):
            with SYMBOLIC:
                terms = linear(
                    self._facing(self.rest, sector * math.tau / OPTIONS.headings), self.trim
                )
            _, A, B = (np.nan_to_num(term.full(), posinf=0, neginf=0) for term in terms)
            # Rates that a control sets directly are zero at the trim, and need no feedback.
            rates = A * (self.stops * ~B.any(axis=1) / typical)[:, None]
            self._gains.append(_lqr_gain(A, B, dt, rates.T @ rates, effort))

    def __call__(self, state: Array, point: Array | None = None) -> Array:
        """`point` is a state and then a control, in place of `rest` and `trim`."""
        rest, trim = (self.rest, self.trim) if point is None else np.split(point, [len(state)])
        sector = 0
        if self._attitude.stop:
            heading = 2 * math.atan2(*state[self._attitude][2:].tolist())
            sector = round(heading / math.tau * OPTIONS.headings) % OPTIONS.headings
            rest = self._facing(rest, sector * math.tau / OPTIONS.headings)
        return self.admit(
            trim - self._gains[sector] @ (self._kinematics.nearest(state, rest) - rest)
        )

    def admit(self, control: Array | float) -> Array:
        """The nearest control within the limits, or that for each of several rows."""
        control = np.minimum(np.maximum(control, self._lower), self._upper)
        for at, most in self._norms:
            control[..., at] /= np.maximum(
                np.hypot.reduce(control[..., at], -1, keepdims=True) / most, 1
            )
        return control

    def _facing(self, state: Array, heading: float) -> Array:
        """`state`, but level and with this heading if it has an attitude."""
        state = state.copy()
        if self._attitude.stop:
            state[self._attitude] = 0, 0, math.sin(heading / 2), math.cos(heading / 2)
        return state


def _lqr_gain(A: Array, B: Array, dt: float, Q: Array, R: Array) -> Array:
    """The gain for a control held over `dt`.

    The horizon is finite: with a mode that cannot be moved, the algebraic equation has no solution.
    """
    from scipy.linalg import expm

    n, m = B.shape
    with np.errstate(all="ignore"):
        flow = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
        A, B, P, gain = flow[:n, :n], flow[:n, n:], Q, np.zeros((m, n))
        for _ in range(OPTIONS.riccati_steps):
            if not np.abs(P).max() < _UNBOUNDED:
                break
            gain[:] = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P = Q + gain.T @ R @ gain + (A - B @ gain).T @ P @ (A - B @ gain)
    return np.nan_to_num(gain)
