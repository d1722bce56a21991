"""Robots that fly in three dimensions, with z up."""

import math
from typing import Any

import casadi as ca

from planner import checks
from planner.continuation.expressions import reciprocal
from planner.robots.models.notation import Numbers, between, symbols, vector_limits
from planner.robots.robot import Limit, Robot
from planner.world import rotations

# The sign of each motor's share in the torque about x, y and z. The arms form an X.
_MIXING = ca.DM([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])


def double_integrator3d(
    *, max_speed: float = 1.0, max_accel: float = 1.0, per_axis: bool = False, radius: float = 0.0
) -> Robot:
    """A point steered by its acceleration. Limits are on norms, or with `per_axis` on each."""
    state, control = symbols("x y z vx vy vz"), symbols("ax ay az")
    limits = [
        *vector_limits(("vx", "vy", "vz"), "max_speed", max_speed, per_axis),
        *vector_limits(("ax", "ay", "az"), "max_accel", max_accel, per_axis),
    ]
    return Robot.from_expressions(
        state, control, [state[3:], control],
        name="double_integrator3d", dimension=3, limits=limits, speeds=["vx", "vy", "vz"],
        radius=radius,
    )  # fmt: skip


def quadrotor3d(
    *,
    mass: float = 0.034,
    inertia: Any = (16.571710e-6, 16.655602e-6, 29.261652e-6),
    arm_length: float = 0.046,
    torque_ratio: float = 0.006,
    gravity: float = 9.81,
    max_thrust: float = 1.3,
    max_torque: float | None = None,
    torque_unit: float = 1.0,
    max_speed: float = 4.0,
    max_turn_rate: float = 8.0,
    radius: float = 0.0,
) -> Robot:
    """A quadrotor with no drag; by default a Crazyflie. Its limits are on each axis.

    Its state is the position, the quaternion from body to world, the velocity in the world's frame
    and the angular velocity in its own. Its controls are four motors' thrusts, which hover at 1.
    Each also gives a torque about z of `torque_ratio` metres times its thrust.

    With `max_torque`, the controls are instead the whole thrust, of which 1 hovers, and the three
    torques in units of `torque_unit` N·m.
    """
    state, numbers = symbols("x y z qx qy qz qw vx vy vz wx wy wz"), Numbers()
    attitude, velocity, spin = state[3:7], state[7:10], state[10:]
    fall = numbers.positive("gravity", gravity)
    weight = numbers.positive("mass", mass) * fall
    moments = ca.vertcat(*numbers.positives("inertia", inertia, 3))
    limits = [
        *vector_limits(("vx", "vy", "vz"), "max_speed", max_speed, per_axis=True),
        *vector_limits(("wx", "wy", "wz"), "max_turn_rate", max_turn_rate, per_axis=True),
    ]
    most = checks.number("max_thrust", max_thrust, positive=True)
    if max_torque is None:
        control = symbols("thrust_1 thrust_2 thrust_3 thrust_4")
        lever = numbers.positive("arm_length", arm_length) * math.sqrt(0.5)
        levers = ca.vertcat(lever, lever, numbers.positive("torque_ratio", torque_ratio))
        thrust, torque = ca.sum1(control) / 4, weight / 4 * levers * (_MIXING @ control)
        limits += [Limit((f"thrust_{motor}",), 0.0, most) for motor in range(1, 5)]
    else:
        control = symbols("thrust torque_x torque_y torque_z")
        thrust, torque = control[0], numbers.positive("torque_unit", torque_unit) * control[1:]
        twist = between("torque", max_torque).upper
        limits.append(Limit(("thrust",), 0.0, most))
        limits += [Limit((f"torque_{axis}",), -twist, twist) for axis in "xyz"]
    upwards = ca.vertcat(*(row[2] for row in rotations.matrix(attitude)))
    derivative = [
        velocity,
        *rotations.product(attitude, ca.vertcat(spin / 2, 0)),
        fall * (thrust * upwards - ca.DM([0, 0, 1])),
        (ca.cross(moments * spin, spin) + torque) * reciprocal(moments),
    ]
    return Robot.from_expressions(
        state, control, derivative,
        name="quadrotor3d", dimension=3, quaternion="qx", limits=limits,
        speeds=["vx", "vy", "vz", "wx", "wy", "wz"], radius=radius, parameters=numbers,
    )  # fmt: skip
