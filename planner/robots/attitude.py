"""How a step of an integrator treats a robot's quaternion."""

from typing import Any

import casadi as ca

from planner.robots.robot import Robot

_TANGENT = (17 / 315, 2 / 15, 1 / 3, 1)  # tan(θ)/θ in powers of θ², which is smooth at rest


def stepped(robot: Robot, state: ca.SX, change: ca.SX, *, euler: bool) -> ca.SX:
    """`state` plus `change`, with a quaternion of unit length.

    Euler's step turns the body exactly at its first rate, which lengthens the change a little.
    """
    following = state + change
    if robot.quaternion is not None:
        attitude, turn = state[robot.attitude], change[robot.attitude]
        factor: Any = ca.polyval(ca.DM(_TANGENT), ca.sumsqr(turn)) if euler else 1
        attitude += factor * turn
        following[robot.attitude] = attitude / ca.norm_2(attitude)
    return following
