"""Offset-free control: estimate a constant drift of the state, and plan with it.

The model becomes dx/dt = f(x, u) + d, and each step's error of prediction corrects d. The
reference's controls, and its states other than the position, are moved to cancel d. At a steady
state the prediction is then exact and the cost is least on the reference, so no offset remains.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.buffers import SYMBOLIC
from planner.planning.mpc.design import Design
from planner.planning.mpc.options import OPTIONS
from planner.robots.robot import Equations, Robot


class DriftObserver:
    """`drift` is the estimate of d. States are in the user's frame."""

    def __init__(self, design: Design) -> None:
        self._design, self.drift = design, np.zeros(len(design.shift))
        self._free = np.ones(len(self.drift) + len(design.control_sizes), dtype=bool)
        self._free[design.kinematics.position] = False
        # A drift of speed also moves the position within the step, and so on down.
        spread = design.dt * design.brake.slopes / 2
        self._inverse = np.linalg.pinv(design.dt * (np.eye(len(spread)) + spread))
        self._expected: Array | None = None
        self._samples = 0

    def expect(self, state: Array) -> None:
        """The model says that this is the state one step from now."""
        self._expected = state

    def observe(self, state: Array, steps: float) -> None:
        """Take in the state that was measured `steps` steps after the last."""
        design, expected = self._design, self._expected
        if expected is None or round(steps) != 1:
            return
        error = design.kinematics.nearest(state, expected) - expected
        if (np.abs(error) <= OPTIONS.outlier * design.state_sizes).all():
            self._samples += 1  # the first ones are averaged, so that it starts quickly
            self.drift += max(1 / self._samples, OPTIONS.observer_gain) * (self._inverse @ error)
            self.drift[design.robot.attitude] = 0  # it would take a quaternion off its sphere

    def cancelled(self, points: Array) -> Array:
        """Rows of a state and a control, in the solver's frame, that do under d what these do."""
        return self._design.inverse.cancel(points, self.drift, self._free)

    def at_rest(self) -> Array:
        """The state and then the control that hold the robot still."""
        brake = self._design.brake
        return self.cancelled(np.append(brake.rest, brake.trim)[None])[0].copy()


def with_drift_parameters(robot: Robot) -> Robot:
    """For the solver: d follows the numbers of the robot's equations, and is zero."""
    function, numbers, key, dynamics = robot.equations
    with SYMBOLIC:
        x, u, own = function.sx_in()
        drift = ca.SX.sym("drift", x.shape)
        both = ca.Function(
            "drifting", [x, u, ca.vertcat(own, drift)], [function(x, u, own) + drift]
        )
    numbers, key = np.append(numbers, np.zeros(x.numel())), key and cache.digest("drift", key)
    return replace(robot, _equations=Equations(both, numbers, key, dynamics), _constraints=None)


def with_drift_controls(robot: Robot) -> Robot:
    """For the verifier: d follows the robot's controls, and has no limits."""
    with SYMBOLIC:
        x, u = robot.dynamics.sx_in()
        drift, constraints = ca.SX.sym("drift", x.shape), robot.constraints
        inputs = [x, ca.vertcat(u, drift)]
        dynamics = ca.Function("drifting", inputs, [robot.dynamics(x, u) + drift])
        if constraints is not None:
            constraints = ca.Function("constraints", inputs, [constraints(x, u)])
    names = (*robot.control_names, *(f"drift of {name}" for name in robot.state_names))
    return replace(robot, control_names=names, dynamics=dynamics, constraints=constraints)
