"""Underactuated robots that swing in a vertical plane, with y up. An angle of 0 hangs down."""

import math
from typing import Any

import casadi as ca

from planner import checks
from planner.checks import InputError
from planner.continuation.expressions import reciprocal
from planner.robots.body import Part
from planner.robots.models.notation import Numbers, between, symbols, vector_limits
from planner.robots.robot import Limit, Robot
from planner.world.shapes import box


def acrobot(
    *,
    masses: Any = (1.0, 1.0),
    lengths: Any = (1.0, 1.0),
    mass_centers: Any = (0.5, 0.5),
    inertias: Any = (0.33333, 0.33333),
    gravity: float = 9.81,
    max_torque: float = 10.0,
    max_turn_rate: float = 8.0,
    width: float = 0.1,
) -> Robot:
    """Two links that hang from the origin, with a motor at the elbow alone. They may cross.

    The elbow's angle is from the first link. Each link's centre of mass and inertia are about its
    own joint.
    """
    state, control = symbols("shoulder elbow shoulder_rate elbow_rate"), symbols("torque")
    (shoulder, elbow, w1, w2), numbers = ca.vertsplit(state), Numbers()
    (m1, m2), (l1, _), (c1, c2), (i1, i2) = (
        numbers.positives(name, values, 2)
        for name, values in (
            ("masses", masses), ("lengths", lengths), ("mass_centers", mass_centers),
            ("inertias", inertias),
        )
    )  # fmt: skip
    fall, coupling = numbers.positive("gravity", gravity), m2 * l1 * c2
    if inertias[1] < masses[1] * mass_centers[1] ** 2:
        raise InputError("inertias: are about the joints, so at least mass times mass_center²")
    outer = fall * m2 * c2 * ca.sin(shoulder + elbow)
    inner = fall * (m1 * c1 + m2 * l1) * ca.sin(shoulder)
    first = coupling * ca.sin(elbow) * w2 * (2 * w1 + w2) - inner - outer
    second = control - coupling * ca.sin(elbow) * w1**2 - outer
    whole = i1 + i2 + m2 * l1**2 + 2 * coupling * ca.cos(elbow)
    mixed = i2 + coupling * ca.cos(elbow)
    accels = ca.vertcat(i2 * first - mixed * second, whole * second - mixed * first)
    speeds = "shoulder_rate", "elbow_rate"
    limits = [
        *vector_limits(speeds, "max_turn_rate", max_turn_rate, per_axis=True),
        between("torque", max_torque),
    ]
    joint = lengths[0] * ca.sin(shoulder), -lengths[0] * ca.cos(shoulder)
    body = [
        _rod(lengths[0], width, [0, 0, shoulder]),
        _rod(lengths[1], width, [*joint, shoulder + elbow]),
    ]
    return Robot.from_expressions(
        state, control, [w1, w2, accels * reciprocal(whole * i2 - mixed**2)],
        name="acrobot", joints=2, limits=limits, angles=["shoulder", "elbow"], speeds=speeds,
        body=body, parameters=numbers,
    )  # fmt: skip


def quadrotor_pole(
    *,
    mass: float = 2.5,
    inertia: float = 1.2,
    arm_length: float = 0.25,
    pole_mass: float = 0.25,
    pole_length: float = 1.0,
    gravity: float = 9.81,
    max_thrust: float = 3.0,
    max_tilt: float = math.pi / 2,
    max_speed: float = 3.0,
    max_turn_rate: float = 5.0,
    size: Any = (0.5, 0.25),
    width: float = 0.1,
) -> Robot:
    """A planar quadrotor, of box `size`, with a pole that swings freely from its centre.

    The pole's mass is at its end, and its angle is from the body. Thrusts of (1, 1) carry the body
    alone. `max_speed` is per axis.
    """
    state = symbols("x y heading pole vx vy turn_rate pole_rate")
    control, numbers = symbols("thrust_1 thrust_2"), Numbers()
    x, y, heading, pole, _, _, turn_rate, pole_rate = ca.vertsplit(state)
    m, fall = numbers.positive("mass", mass), numbers.positive("gravity", gravity)
    load, r = numbers.positive("pole_mass", pole_mass), numbers.positive("pole_length", pole_length)
    # The lift and the pole's tension are for each unit of the body's mass.
    lift = fall * (control[0] + control[1]) / 2
    tension = load * reciprocal(m + load) * (lift * ca.cos(pole) + r * (turn_rate + pole_rate) ** 2)
    torque = numbers.positive("arm_length", arm_length) * m * fall * (control[0] - control[1]) / 2
    turning = torque * numbers.inverse("inertia", inertia)
    derivative = [
        state[4:],
        tension * ca.sin(heading + pole) - lift * ca.sin(heading),
        lift * ca.cos(heading) - tension * ca.cos(heading + pole) - fall,
        turning,
        -lift * ca.sin(pole) * reciprocal(r) - turning,
    ]
    most, tilt = checks.number("max_thrust", max_thrust, positive=True), between("tilt", max_tilt)
    limits = [
        Limit(("heading",), tilt.lower, tilt.upper),
        *vector_limits(("vx", "vy"), "max_speed", max_speed, per_axis=True),
        *vector_limits(("turn_rate", "pole_rate"), "max_turn_rate", max_turn_rate, per_axis=True),
        Limit(("thrust_1",), 0.0, most),
        Limit(("thrust_2",), 0.0, most),
    ]
    body = [
        Part(box((0, 0), size).geometry, pose=[x, y, heading]),
        _rod(pole_length, width, [x, y, heading + pole]),
    ]
    return Robot.from_expressions(
        state, control, derivative,
        name="quadrotor_pole", limits=limits, heading="heading", angles=["pole"],
        speeds=["vx", "vy", "turn_rate", "pole_rate"], body=body, parameters=numbers,
    )  # fmt: skip


def _rod(length: float, width: float, pose: list[Any]) -> Part:
    """A box that hangs from the origin of its `pose`."""
    width = checks.number("width", width, positive=True)
    return Part(box((0, -length / 2), (width, length)).geometry, pose=pose)
