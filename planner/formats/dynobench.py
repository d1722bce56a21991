"""Dynobench environments and robot models (Ortiz-Haro et al., iDb-A*, arXiv:2311.03553).

Our models keep Dynobench's order of states and controls, so only parameters are translated. Its
steps are explicit Euler steps of the model's `dt`; ours may be shorter, never longer.
"""

import math
import os
from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import Array, InputError
from planner.formats import documents, fields
from planner.formats.files import read_text, within
from planner.formats.limits import enforce
from planner.planning.scenario import MAX_OBSTACLES, Goal, Horizon, Objective, Scenario
from planner.robots.models import MODELS
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Obstacle, box

_SPEEDS = {"max_vel": ("max_speed", 0.5), "min_vel": ("min_speed", -0.5)}
_TURNS = {"max_angular_vel": ("max_turn_rate", 0.5), "min_angular_vel": ("min_turn_rate", -0.5)}
_CAR = {
    **_SPEEDS,
    "min_vel": ("min_speed", -0.1),
    "l": ("wheelbase", 0.25),
    "max_steering_abs": ("max_steer", 1.047198),
}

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
    "quad2d": ("quadrotor", {
        "m": ("mass", 0.034), "I": ("inertia", 1e-4), "l": ("arm_length", 0.1),
        "g": ("gravity", 9.81), "max_f": ("max_thrust", 1.3), "max_vel": ("max_speed", 4.0),
        "max_angular_vel": ("max_turn_rate", 8.0),
    }),
}  # fmt: skip

_OTHER_DEFAULTS: dict[str, Any] = {
    "dt": 0.1, "shape": "box", "size": [0.5, 0.25], "radius": None,
    "num_trailers": 1, "hitch_lengths": [0.5], "shape_trailer": "box", "size_trailer": [0.3, 0.25],
    "drag_against_vel": False, "max_angular_acc": None,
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
}


def read_dynobench(document: Any, path: Path) -> Scenario:
    top = fields.mapping(
        "", document, ("environment", "robots"), required=("environment", "robots"), foreign=True
    )
    _refuse_ours("", document, "waypoints", "zones", "recover")
    robots = fields.sequence("robots", top["robots"])
    if len(robots) != 1:
        raise InputError(f"robots: expected exactly one robot, got {len(robots)}")
    needed = ("type", "start", "goal")
    task = fields.mapping("robots[0]", robots[0], needed, required=needed, foreign=True)
    _refuse_ours("robots[0].", robots[0], "waypoints", "recover")
    with within("robots[0].type"):
        robot, dt = _find_model(fields.label("type", task["type"]), path)
    start, goal = (
        _vector(f"robots[0].{key}", task[key], len(robot.state_names)) for key in ("start", "goal")
    )
    world = fields.mapping(
        "environment", top["environment"], ("min", "max", "obstacles"),
        required=("min", "max"), foreign=True,
    )  # fmt: skip
    _refuse_ours("environment.", top["environment"], "waypoints", "zones")
    lower, upper = (_planar(f"environment.{key}", world[key]) for key in ("min", "max"))
    if not (lower < upper).all():
        raise InputError("environment.min: must be below environment.max")
    listed = fields.sequence("environment.obstacles", world.get("obstacles"))
    enforce("obstacles", len(listed), MAX_OBSTACLES)
    return Scenario(
        robot=robot,
        start=start,
        goal=Goal(goal[:2], state=goal),
        obstacles=[_obstacle(f"environment.obstacles[{i}]", item) for i, item in enumerate(listed)],
        bounds=[lower, upper],
        objective=Objective(time=1),
        horizon=Horizon(max_dt=dt),
        integrator="euler",
        name=path.stem,
    )


def _refuse_ours(prefix: str, value: Any, *keys: str) -> None:
    """Other unknown keys are ignored, but whoever adds one of these expects it to be obeyed."""
    for key in keys:
        if fields.has_key(value, key):
            raise InputError(f"{prefix}{key}: Dynobench's format cannot hold this; use a scenario")


def _obstacle(field: str, value: Any) -> Obstacle:
    needed = ("type", "center", "size")
    keys = fields.mapping(field, value, needed, required=needed, foreign=True)
    _refuse_ours(f"{field}.", value, "path")
    with within(field, "."):
        center = _planar("center", keys["center"])
        if fields.word("type", keys["type"], ("box", "sphere")) == "box":
            return box(center, _planar("size", keys["size"]), name=field)
        radius = _vector("size", fields.sequence("size", keys["size"])[:1], 1)[0]
        return Circle((center[0], center[1]), checks.number("size", radius, at_least=0), name=field)


def _find_model(name: str, environment: Path) -> tuple[Robot, float]:
    """The robot and its time step, from the nearest `models` folder that has it."""
    if Path(name).name == name:
        for folder in Path(os.path.abspath(environment)).parents:
            file = folder / "models" / f"{name}.yaml"
            if os.path.isfile(file):
                with within(file):
                    return _model(documents.parse(read_text(file), file))
    return _model(_BUILT_IN[fields.word("with no file in a `models` folder", name, _BUILT_IN)])


def _model(document: Any) -> tuple[Robot, float]:
    named = fields.mapping("", document, ["dynamics"], required=["dynamics"], foreign=True)
    given = fields.label("dynamics", named["dynamics"])
    if fields.fold(given) not in map(fields.fold, _DYNAMICS):
        raise InputError(f"dynamics: {given!r:.60} is not supported, only {', '.join(_DYNAMICS)}")
    model, parameters = _DYNAMICS[fields.word("dynamics", given, _DYNAMICS)]
    keys = _OTHER_DEFAULTS | ({"dt": 0.01, "size": [0.6, 0.2]} if model == "quadrotor" else {})
    keys |= fields.mapping("", document, [*parameters, *keys], foreign=True)
    if keys["max_angular_acc"] is not None:  # how the standard unicycle2 file spells it
        keys.setdefault("max_angular_acc_abs", keys["max_angular_acc"])
    if fields.flag("drag_against_vel", keys["drag_against_vel"]):
        raise InputError("drag_against_vel: drag is not supported")

    arguments: dict[str, Any] = {
        ours: fields.number(theirs, keys.get(theirs, default))
        for theirs, (ours, default) in parameters.items()
    }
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
        arguments["hitch_length"] = _vector("hitch_lengths", keys["hitch_lengths"], 1)[0]
        arguments["trailer_footprint"] = _rectangle("size_trailer", keys["size_trailer"])
    dt = checks.number("dt", fields.number("dt", keys["dt"]), positive=True)
    return MODELS[model](**arguments), dt


def _rectangle(field: str, size: Any) -> Any:
    sides = _planar(field, size)
    checks.number(field, sides.min(), positive=True)
    return box((0, 0), sides).geometry


def _vector(field: str, value: Any, length: int) -> Array:
    return checks.array(field, fields.numbers(field, value), length)


def _planar(field: str, value: Any) -> Array:
    """Two numbers; a third is a height, which planar robots do not see."""
    has_height = isinstance(value, list) and len(value) == 3
    return _vector(field, value, 3 if has_height else 2)[:2]
