"""Fill in the states that a timed path leaves open, such as speeds and steering angles.

Damped Gauss-Newton steps match the rates of the pose, whatever the other states are called.
"""

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache, sweeps
from planner.native.buffers import SYMBOLIC
from planner.native.routines import Flags
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import parallel
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot

ITERATIONS = 4  # a guess needs no more than a few digits
DAMPING = 1e-4  # at rest, the steering has no effect on the pose
_GRAZE = 1e-3  # by which a guess may break a constraint


def lift(robot: Robot, states: Array, times: Array, *, compiled: bool) -> None:
    """Set all entries but the pose and the angles, in every row of `states` but the first."""
    if hidden := _hidden(robot):
        states[1:, hidden] = _fitted(robot, states, times, compiled)[:, : len(hidden)]


def admissible(robot: Robot, states: Array, times: Array, *, compiled: bool) -> Flags:
    """Whether the robot's own constraints hold on a timed path, at each pose but the first."""
    assert robot.constraints is not None
    found = _fitted(robot, states, times, compiled)
    hidden = _hidden(robot)
    states = states[1:].copy()
    states[:, hidden] = found[:, : len(hidden)]
    with SYMBOLIC:
        rows = robot.constraints(states.T, found[:, len(hidden) :].T).full()
    return np.asarray((rows <= _GRAZE).all(axis=0))


def _hidden(robot: Robot) -> list[int]:
    given = {*kinematics_of(robot).pose, *robot.angles}
    return [i for i in range(len(robot.state_names)) if i not in given]


def _fitted(robot: Robot, states: Array, times: Array, compiled: bool) -> Array:
    """The hidden states and the controls."""
    (function, numbers, key, _), mobility = robot.equations, Mobility.of(robot)
    pose, hidden = [0, 1, *([] if robot.heading is None else [robot.heading])], _hidden(robot)
    rates = np.array(
        [mobility.top_speed, mobility.top_speed, mobility.turn_rate or 1.0][: len(pose)]
    )
    if mobility.top_rates is not None:
        rates = mobility.top_rates[pose := kinematics_of(robot).pose]
    key = key and cache.digest("lift", key, pose, hidden)
    library = sweeps.library(key, lambda: [_lifting(function, pose, hidden)], compiled=compiled)
    lower, upper = (
        np.append(state[hidden], control)
        for state, control in zip(mobility.state_ranges, mobility.control_ranges, strict=True)
    )
    later, poses = np.minimum(np.arange(2, len(times) + 1), len(times) - 1), states[:, pose]
    wanted = (poses[later] - poses[:-1]) / (times[later] - times[:-1])[:, None]
    uniform = numbers, lower, upper, half_widths(lower, upper), rates
    return library.evaluate("lift", *uniform, states[1:], wanted)[0]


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
    return parallel("lift", uniform, [x, wanted], [found])
