"""Fill in the states that a timed path leaves open, such as speeds and steering angles.

Damped Gauss-Newton steps match the rates of the pose, whatever the other states are called.
"""

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache, sweeps
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import parallel
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ITERATIONS = 4  # a guess needs no more than a few digits
DAMPING = 1e-4  # at rest, the steering has no effect on the pose


def lift(robot: Robot, states: Array, dt: float, *, compiled: bool) -> None:
    """Set all entries but the pose and the angles, in every row of `states` but the first."""
    position = np.r_[kinematics_of(robot).position].tolist()
    pose = position + ([] if robot.heading is None else [robot.heading])
    hidden = [i for i in range(len(robot.state_names)) if i not in (*position, *robot.angles)]
    if not hidden:
        return
    (function, numbers, key, _), mobility = robot.equations, Mobility.of(robot)
    key = key and cache.digest("lift", key, pose, hidden)
    library = sweeps.library(key, lambda: [_lifting(function, pose, hidden)], compiled=compiled)
    lower, upper = (
        np.append(state[hidden], control)
        for state, control in zip(mobility.state_ranges, mobility.control_ranges, strict=True)
    )
    rates = np.array([mobility.top_speed] * len(position) + [mobility.turn_rate or 1.0])[
        : len(pose)
    ]
    wanted = np.gradient(states[:, pose], dt, axis=0)[1:]
    uniform = numbers, lower, upper, half_widths(lower, upper), rates
    (states[1:, hidden],) = library.evaluate("lift", *uniform, states[1:], wanted)


def _lifting(dynamics: ca.Function, pose: list[int], hidden: list[int]) -> StageFunction:
    x, u, numbers = dynamics.sx_in()
    unknowns = ca.vertcat(x[hidden, 0], u)
    lower, upper, sizes = (ca.SX.sym(name, unknowns.numel()) for name in ("low", "high", "sizes"))
    wanted, rates = ca.SX.sym("wanted", len(pose)), ca.SX.sym("rates", len(pose))
    miss = (dynamics(x, u, numbers)[pose] - wanted) / rates
    slopes = ca.jacobian(miss, unknowns) @ ca.diag(sizes)
    normal = slopes @ slopes.T + DAMPING * ca.SX.eye(len(pose))
    step = sizes * (slopes.T @ ca.ldl_solve(miss, *ca.ldl(normal)))
    better = ca.fmin(ca.fmax(unknowns - ca.if_else(ca.fabs(step) < np.inf, step, 0), lower), upper)
    found = ca.fmin(ca.fmax(0, lower), upper)
    for _ in range(ITERATIONS):
        found = ca.substitute(better, unknowns, found)
    uniform = [numbers, lower, upper, sizes, rates]
    return parallel("lift", uniform, [x, wanted], [found[: len(hidden)]])
