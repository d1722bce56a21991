"""Dynobench's robot models. Ours keep its order of states and controls, so only keys differ."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.formats import documents, fields
from planner.formats.files import read_text, within
from planner.robots.models import MODELS
from planner.robots.robot import Limit, Robot
from planner.world.shapes import box

_SPEEDS = {"max_vel": ("max_speed", 0.5), "min_vel": ("min_speed", -0.5)}
_TURNS = {"max_angular_vel": ("max_turn_rate", 0.5), "min_angular_vel": ("min_turn_rate", -0.5)}
_CAR = {
    **_SPEEDS,
    "min_vel": ("min_speed", -0.1),
    "l": ("wheelbase", 0.25),
    "max_steering_abs": ("max_steer", 1.047198),
}
_ROTOR = {
    "m": ("mass", 0.034), "g": ("gravity", 9.81), "max_f": ("max_thrust", 1.3),
    "max_vel": ("max_speed", 4.0), "max_angular_vel": ("max_turn_rate", 8.0),
}  # fmt: skip
_PLANAR_ROTOR = _ROTOR | {"I": ("inertia", 1e-4), "l": ("arm_length", 0.1)}
_TORQUE_UNIT = 20.0  # N·m, of a quadrotor without `motor_control`, whatever its inertia

# Their dynamics -> our model, and their key -> (our keyword, the value where a file has none).
_DYNAMICS: dict[str, tuple[str, dict[str, tuple[str, float]]]] = {
    "integrator1_2d": ("single_integrator", {"max_vel": ("max_speed", 0.5)}),
    "integrator2_2d": ("double_integrator", {
        "max_vel": ("max_speed", 0.5), "max_acc": ("max_accel", 2.0),
    }),
    "unicycle1": ("unicycle", _SPEEDS | _TURNS),
    "unicycle2": ("unicycle2", _SPEEDS | _TURNS | {
        "max_acc_abs": ("max_accel", 0.25), "max_angular_acc_abs": ("max_turn_accel", 0.25),
    }),
    "car2": ("car", _CAR | {
        "max_acc_abs": ("max_accel", 1.0), "max_steer_vel_abs": ("max_steer_rate", 3.1415),
    }),
    "car_with_trailers": ("car_trailer", _CAR | {"diff_max_abs": ("max_hitch_angle", math.pi / 4)}),
    "quad2d": ("quadrotor", _PLANAR_ROTOR),
    "quad2dpole": ("quadrotor_pole", _PLANAR_ROTOR | {
        "m_p": ("pole_mass", 0.5), "r": ("pole_length", 1.0), "yaw_max": ("max_tilt", 1.57),
    }),
    "quad3d": ("quadrotor3d", _ROTOR | {
        "arm_length": ("arm_length", 0.046), "t2t": ("torque_ratio", 0.006),
    }),
    "acrobot": ("acrobot", {
        "g": ("gravity", 9.81), "max_torque": ("max_torque", 10.0),
        "max_angular_vel": ("max_turn_rate", 8.0),
    }),
}  # fmt: skip

_OTHER_DEFAULTS: dict[str, Any] = {
    "dt": 0.1, "shape": "box", "size": [0.5, 0.25], "radius": None,
    "num_trailers": 1, "hitch_lengths": [0.5], "shape_trailer": "box", "size_trailer": [0.3, 0.25],
    "drag_against_vel": False, "max_angular_acc": None,
}  # fmt: skip
_OWN_DEFAULTS: dict[str, dict[str, Any]] = {
    "quadrotor": {"dt": 0.01, "size": [0.6, 0.2]},
    "quadrotor_pole": {"dt": 0.01},
    "quadrotor3d": {
        "dt": 0.01, "shape": "sphere", "size": [0.4], "motor_control": True, "u_lb": None,
        "u_ub": None, "J_v": [16.571710e-6, 16.655602e-6, 29.261652e-6],
    },
    "acrobot": {
        "dt": 0.01, "m1": 1, "m2": 1, "l1": 1, "l2": 1, "lc1": 0.5, "lc2": 0.5, "I1": 1 / 3,
        "I2": 1 / 3,
    },
}  # fmt: skip

# The standard model files, as far as they differ from the values above.
_BUILT_IN: dict[str, dict[str, Any]] = {
    "integrator1_2d_v0": {"dynamics": "integrator1_2d"},
    "integrator2_2d_v0": {"dynamics": "integrator2_2d", "shape": "sphere"},
    "unicycle1_v0": {"dynamics": "unicycle1"},
    "unicycle1_v1": {"dynamics": "unicycle1", "min_vel": 0.25},
    "unicycle1_v2": {"dynamics": "unicycle1", "min_vel": 0.25, "min_angular_vel": -0.25},
    "unicycle1_sphere_v0": {"dynamics": "unicycle1", "shape": "sphere"},
    "unicycle_first_order_0": {"dynamics": "unicycle1", "shape": "sphere"},
    "unicycle2_v0": {"dynamics": "unicycle2"},
    "car1_v0": {"dynamics": "car_with_trailers"},
    "car2_v0": {"dynamics": "car2", "max_steering_abs": 1.047},
    "quad2d_v0": {"dynamics": "quad2d"},
    "quad2dpole_v0": {
        "dynamics": "quad2dpole", "m": 2.5, "m_p": 0.25, "I": 1.2, "l": 0.25, "max_f": 3,
        "max_vel": 3, "max_angular_vel": 5, "yaw_max": 1.570796,
    },
    "quad3d_v0": {"dynamics": "quad3d", "size": [0.25]},
    "quad3d_omplapp": {
        "dynamics": "quad3d", "size": [0.25], "m": 1, "J_v": [1, 1, 1], "motor_control": False,
        "u_lb": [0, -2, -2, -2], "u_ub": [1.5, 2, 2, 2],
    },
    "acrobot_v0": {"dynamics": "acrobot", "I1": 0.33333, "I2": 0.33333},
}  # fmt: skip


def find_model(name: str, environment: Path) -> tuple[Robot, float]:
    """The robot and its time step, from the nearest `models` folder that has it."""
    if Path(name).name == name:
        for folder in Path(os.path.abspath(environment)).parents:
            file = folder / "models" / f"{name}.yaml"
            if os.path.isfile(file):
                with within(file):
                    return _model(documents.parse(read_text(file), file))
    return _model(_BUILT_IN[fields.word("with no file in a `models` folder", name, _BUILT_IN)])


def planar(field: str, value: Any) -> checks.Array:
    """Two numbers; a third is a height, which planar robots do not see."""
    has_height = isinstance(value, list) and len(value) == 3
    return fields.vector(field, value, 3 if has_height else 2)[:2]


def _model(document: Any) -> tuple[Robot, float]:
    named = fields.mapping("", document, ["dynamics"], required=["dynamics"], foreign=True)
    given = fields.label("dynamics", named["dynamics"])
    if fields.fold(given) not in map(fields.fold, _DYNAMICS):
        raise InputError(f"dynamics: {given!r:.60} is not supported, only {', '.join(_DYNAMICS)}")
    model, parameters = _DYNAMICS[fields.word("dynamics", given, _DYNAMICS)]
    keys = _OTHER_DEFAULTS | _OWN_DEFAULTS.get(model, {})
    keys |= fields.mapping("", document, [*parameters, *keys], foreign=True)
    if keys["max_angular_acc"] is not None:  # how the standard unicycle2 file spells it
        keys.setdefault("max_angular_acc_abs", keys["max_angular_acc"])
    if fields.flag("drag_against_vel", keys["drag_against_vel"]):
        raise InputError("drag_against_vel: drag is not supported")
    arguments = {
        ours: fields.number(theirs, keys.get(theirs, default))
        for theirs, (ours, default) in parameters.items()
    }
    builders = {"quadrotor3d": _quadrotor3d, "acrobot": _acrobot, "quadrotor_pole": _pole}
    build = builders.get(model, _vehicle)
    return build(model, keys, arguments), _positive("dt", keys)


def _vehicle(model: str, keys: dict[str, Any], arguments: dict[str, Any]) -> Robot:
    is_integrator = model.endswith("integrator")
    if is_integrator:
        arguments["per_axis"] = True
    if fields.word("shape", keys["shape"], ("box", "sphere")) == "box":
        arguments["footprint"] = _rectangle("size", keys["size"])
    elif keys["radius"] is None:
        arguments["radius"] = 0.1 if is_integrator else 0.4
    else:
        arguments["radius"] = fields.number("radius", keys["radius"])
    if model == "car_trailer":
        if fields.number("num_trailers", keys["num_trailers"]) != 1:
            raise InputError("num_trailers: only a car with one trailer is supported")
        for key in ("shape", "shape_trailer"):
            fields.word(key, keys[key], ["box"])
        arguments["hitch_length"] = fields.vector("hitch_lengths", keys["hitch_lengths"], 1)[0]
        arguments["trailer_footprint"] = _rectangle("size_trailer", keys["size_trailer"])
    return MODELS[model](**arguments)


def _quadrotor3d(model: str, keys: dict[str, Any], arguments: dict[str, Any]) -> Robot:
    arguments["inertia"] = fields.vector("J_v", keys["J_v"], 3)
    if fields.word("shape", keys["shape"], ("box", "sphere")) == "sphere":
        arguments["radius"] = fields.vector("size", fields.sequence("size", keys["size"])[:1], 1)[0]
    else:
        arguments["radius"] = radius = math.hypot(*fields.vector("size", keys["size"], 3)) / 2
        checks.warn(f"shape: a quadrotor's box is taken as the ball of {radius:.3g} m round it")
    if fields.flag("motor_control", keys["motor_control"]):
        return MODELS[model](**arguments)

    # The bounds need not be symmetric, so they replace the model's own.
    bounds = fields.mapping("", keys, ("u_lb", "u_ub"), required=("u_lb", "u_ub"), foreign=True)
    lower, upper = (fields.vector(key, bounds[key], 4).tolist() for key in ("u_lb", "u_ub"))
    robot = MODELS[model](**arguments, max_torque=1, torque_unit=_TORQUE_UNIT)
    limits = [limit for limit in robot.limits if limit.names[0] in robot.state_names]
    with within("u_lb"):
        limits += map(Limit, zip(robot.control_names), lower, upper)
    return replace(robot, limits=tuple(limits))


def _acrobot(model: str, keys: dict[str, Any], arguments: dict[str, Any]) -> Robot:
    stems = {"masses": "m", "lengths": "l", "mass_centers": "lc", "inertias": "I"}
    for ours, theirs in stems.items():
        arguments[ours] = np.array([_positive(f"{theirs}{link}", keys) for link in (1, 2)])
    robot = MODELS[model](**arguments)
    # Dynobench centres a link's box on its centre of mass, where ours begins at the joint.
    shifts = arguments["lengths"] / 2 - arguments["mass_centers"]
    links = zip(robot.body, shifts, strict=True)
    body = (replace(part, outline=np.add(part.outline, (0, up))) for part, up in links)
    return replace(robot, body=tuple(body))


def _pole(model: str, keys: dict[str, Any], arguments: dict[str, Any]) -> Robot:
    fields.word("shape", keys["shape"], ["box"])
    return MODELS[model](**arguments, size=planar("size", keys["size"]))


def _positive(key: str, keys: dict[str, Any]) -> float:
    return checks.number(key, fields.number(key, keys[key]), positive=True)


def _rectangle(field: str, size: Any) -> Any:
    sides = planar(field, size)
    checks.number(field, sides.min(), positive=True)
    return box((0, 0), sides).geometry
