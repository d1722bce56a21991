"""Vehicles in the plane."""

import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import InputError
from planner.robots.body import Part
from planner.robots.models.notation import Numbers, between, symbols, vector_limits
from planner.robots.robot import Limit, Robot


def single_integrator(
    *, max_speed: float = 1.0, per_axis: bool = False, radius: float = 0.0, footprint: Any = None
) -> Robot:
    """A point steered by its velocity. The limit is on the norm, or with `per_axis` on each."""
    state, control = symbols("x y"), symbols("vx vy")
    limits = vector_limits(("vx", "vy"), "max_speed", max_speed, per_axis)
    return Robot.from_expressions(
        state, control, control,
        name="single_integrator", limits=limits, radius=radius, footprint=footprint,
    )  # fmt: skip


def double_integrator(
    *,
    max_speed: float = 1.0,
    max_accel: float = 1.0,
    per_axis: bool = False,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """A point steered by its acceleration. Limits are on norms, or with `per_axis` on each."""
    state, control = symbols("x y vx vy"), symbols("ax ay")
    limits = [
        *vector_limits(("vx", "vy"), "max_speed", max_speed, per_axis),
        *vector_limits(("ax", "ay"), "max_accel", max_accel, per_axis),
    ]
    return Robot.from_expressions(
        state, control, [state[2:], control],
        name="double_integrator", limits=limits, speeds=["vx", "vy"],
        radius=radius, footprint=footprint,
    )  # fmt: skip


def dubins(
    *, speed: float = 1.0, max_turn_rate: float = 1.0, radius: float = 0.0, footprint: Any = None
) -> Robot:
    """A vehicle at constant forward speed."""
    state, control = symbols("x y heading"), symbols("turn_rate")
    numbers = Numbers()
    return Robot.from_expressions(
        state, control, [_along(state[2], numbers.positive("speed", speed)), control],
        name="dubins", limits=[between("turn_rate", max_turn_rate)], heading="heading",
        radius=radius, footprint=footprint, parameters=numbers,
    )  # fmt: skip


def unicycle(
    *,
    max_speed: float = 1.0,
    min_speed: float | None = None,
    max_turn_rate: float = 1.0,
    min_turn_rate: float | None = None,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """A differential drive steered by speed and turn rate. Each minimum defaults to -maximum."""
    state, control = symbols("x y heading"), symbols("speed turn_rate")
    limits = [
        between("speed", max_speed, min_speed),
        between("turn_rate", max_turn_rate, min_turn_rate),
    ]
    return Robot.from_expressions(
        state, control, [_along(state[2], control[0]), control[1]],
        name="unicycle", limits=limits, heading="heading", radius=radius, footprint=footprint,
    )  # fmt: skip


def unicycle2(
    *,
    max_speed: float = 1.0,
    min_speed: float | None = None,
    max_turn_rate: float = 1.0,
    min_turn_rate: float | None = None,
    max_accel: float = 1.0,
    max_turn_accel: float = 1.0,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """The second-order unicycle, steered by its accelerations."""
    state, control = symbols("x y heading speed turn_rate"), symbols("accel turn_accel")
    limits = [
        between("speed", max_speed, min_speed),
        between("turn_rate", max_turn_rate, min_turn_rate),
        between("accel", max_accel),
        between("turn_accel", max_turn_accel),
    ]
    return Robot.from_expressions(
        state, control, [_along(state[2], state[3]), state[4], control],
        name="unicycle2", limits=limits, heading="heading", speeds=["speed", "turn_rate"],
        radius=radius, footprint=footprint,
    )  # fmt: skip


def omni(
    *,
    max_speed: float = 1.0,
    max_turn_rate: float = 1.0,
    per_axis: bool = False,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """A base that slides in any direction, steered by its velocity in its own frame.

    `vx` is forwards and `vy` to the left. The limit is on their norm, or with `per_axis` on each.
    """
    state, control = symbols("x y heading"), symbols("vx vy turn_rate")
    left = ca.vertcat(-ca.sin(state[2]), ca.cos(state[2]))
    limits = [
        *vector_limits(("vx", "vy"), "max_speed", max_speed, per_axis),
        between("turn_rate", max_turn_rate),
    ]
    return Robot.from_expressions(
        state, control, [_along(state[2], control[0]) + control[1] * left, control[2]],
        name="omni", limits=limits, heading="heading", radius=radius, footprint=footprint,
    )  # fmt: skip


def car(
    *,
    wheelbase: float = 1.0,
    max_speed: float = 1.0,
    min_speed: float | None = None,
    max_accel: float = 1.0,
    max_steer: float = 0.6,
    max_steer_rate: float = 1.0,
    max_lateral_accel: float | None = None,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """A kinematic bicycle whose reference point is the middle of the rear axle.

    `max_lateral_accel`, in m/s², limits the speed times the turn rate, between nodes too.
    """
    state, control = symbols("x y heading speed steer"), symbols("accel steer_rate")
    numbers = Numbers()
    turn_rate = state[3] * ca.tan(state[4]) * numbers.inverse("wheelbase", wheelbase)
    limits = [
        between("speed", max_speed, min_speed),
        _steering(max_steer),
        between("accel", max_accel),
        between("steer_rate", max_steer_rate),
    ]
    grip = None
    if max_lateral_accel is not None:
        share = state[3] * turn_rate * numbers.inverse("max_lateral_accel", max_lateral_accel)
        grip = [share - 1, -share - 1]
    robot = Robot.from_expressions(
        state, control, [_along(state[2], state[3]), turn_rate, control],
        name="car", limits=limits, constraints=grip, heading="heading", speeds=["speed"],
        radius=radius, footprint=footprint, parameters=numbers,
    )  # fmt: skip
    return replace(robot, swept_constraints=("lateral acceleration",) * 2) if grip else robot


def car_trailer(
    *,
    wheelbase: float = 1.0,
    hitch_length: float = 1.0,
    max_speed: float = 1.0,
    min_speed: float | None = None,
    max_steer: float = 0.6,
    max_hitch_angle: float = math.pi / 4,
    radius: float = 0.0,
    footprint: Any = None,
    trailer_footprint: Any = None,
) -> Robot:
    """A car with a trailer hitched at its reference point.

    `trailer_footprint` is drawn about the trailer's axle, `hitch_length` behind the hitch. Without
    one the trailer has the car's shape.
    """
    state, control = symbols("x y heading trailer_heading"), symbols("speed steer")
    numbers = Numbers()
    swing = checks.number("max_hitch_angle", max_hitch_angle, positive=True)
    derivative = [
        _along(state[2], control[0]),
        control[0] * ca.tan(control[1]) * numbers.inverse("wheelbase", wheelbase),
        control[0] * ca.sin(state[2] - state[3]) * numbers.inverse("hitch_length", hitch_length),
    ]
    limits = [
        between("speed", max_speed, min_speed),
        _steering(max_steer),
        Limit(("heading",), -swing, swing, minus="trailer_heading"),
    ]
    front = [(0.0, 0.0)] if footprint is None else footprint
    back = front if trailer_footprint is None else trailer_footprint
    body = [
        Part(front, radius, 2),
        Part(back, radius, 3, links=((3, (-float(hitch_length), 0.0)),)),
    ]
    return Robot.from_expressions(
        state, control, derivative,
        name="car_trailer", limits=limits, heading="heading", angles=["trailer_heading"], body=body,
        parameters=numbers,
    )  # fmt: skip


def quadrotor(
    *,
    mass: float = 0.034,
    inertia: float = 1e-4,
    arm_length: float = 0.1,
    gravity: float = 9.81,
    max_thrust: float = 1.3,
    max_speed: float = 4.0,
    max_turn_rate: float = 8.0,
    radius: float = 0.0,
    footprint: Any = None,
) -> Robot:
    """A quadrotor in a vertical plane, y up. Thrusts of (1, 1) hover; `max_speed` is per axis."""
    state, control = symbols("x y heading vx vy turn_rate"), symbols("thrust_1 thrust_2")
    numbers = Numbers()
    fall, lever = numbers.positive("gravity", gravity), numbers.positive("arm_length", arm_length)
    weight = numbers.positive("mass", mass) * fall
    lift = fall * (control[0] + control[1]) / 2
    torque = lever * weight * (control[0] - control[1]) / 2
    derivative = [
        state[3:],
        -lift * ca.sin(state[2]),
        lift * ca.cos(state[2]) - fall,
        torque * numbers.inverse("inertia", inertia),
    ]
    thrust = checks.number("max_thrust", max_thrust, positive=True)
    limits = [
        *vector_limits(("vx", "vy"), "max_speed", max_speed, per_axis=True),
        between("turn_rate", max_turn_rate),
        Limit(("thrust_1",), 0.0, thrust),
        Limit(("thrust_2",), 0.0, thrust),
    ]
    return Robot.from_expressions(
        state, control, derivative,
        name="quadrotor", limits=limits, heading="heading", speeds=["vx", "vy", "turn_rate"],
        radius=radius, footprint=footprint, parameters=numbers,
    )  # fmt: skip


def linear(
    *, A: Any, B: Any, max_control: Any = 1.0, radius: float = 0.0, footprint: Any = None
) -> Robot:
    """dx/dt = A x + B u. `max_control` bounds each |u_i|: one number, or one for each control."""
    A = checks.array("A", A, None, None)
    if A.shape[0] != A.shape[1] or len(A) < 2:
        raise InputError(f"A: must be square and at least 2 by 2, got {len(A)} by {A.shape[1]}")
    B = checks.array("B", B, len(A), None)
    if not B.size:
        raise InputError("B: needs at least one column")
    controls = [f"u{i}" for i in range(B.shape[1])]
    if not isinstance(max_control, list | tuple | np.ndarray):
        max_control = [checks.number("max_control", max_control)] * len(controls)
    bounds = checks.array("max_control", max_control, len(controls)).tolist()
    checks.number("max_control", min(bounds), positive=True)
    state = symbols(" ".join(["x", "y", *(f"x{i}" for i in range(2, len(A)))]))
    control = symbols(" ".join(controls))
    numbers = Numbers()
    return Robot.from_expressions(
        state, control, numbers.matrix("A", A) @ state + numbers.matrix("B", B) @ control,
        name="linear", radius=radius, footprint=footprint, parameters=numbers,
        limits={name: (-bound, bound) for name, bound in zip(controls, bounds, strict=True)},
    )  # fmt: skip


def _along(heading: ca.SX, speed: ca.SX | float) -> ca.SX:
    return speed * ca.vertcat(ca.cos(heading), ca.sin(heading))


def _steering(max_steer: float) -> Limit:
    limit = between("steer", max_steer)
    if limit.upper >= math.pi / 2:
        raise InputError(f"max_steer: must be below π/2 (it is in radians), got {max_steer:g}")
    return limit
