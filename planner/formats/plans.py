"""Plan files: our JSON, CSV, GeoJSON, Dynobench's solution format and ROS's JointTrajectory.

Numbers are written with all their digits, so that a plan read back verifies as it did.
"""

import csv
import io
import json
import math
import re
from collections.abc import Callable
from dataclasses import asdict
from enum import Enum
from typing import Any

import numpy as np
import yaml

from planner.checks import Array, InputError
from planner.formats import geography
from planner.formats.fields import FORMAT, word
from planner.formats.files import PathLike, atomic_write, check_writable, within
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import GeoOrigin
from planner.robots.robot import Robot

# What makes a spreadsheet take a cell for a formula, and the apostrophe that stops it.
FORMULA_START = re.compile(r"'*\s*[=+\-@]")
FAILURES = ("invalid_start", "invalid_goal", "no_route", "timeout", "failed")


def save_plan(plan: Plan, path: PathLike, *, format: str | None = None) -> None:
    """Write a plan. The file appears whole or not at all.

    Args:
        plan: Any plan, solved or not.
        path: Ends in `.json`, `.csv`, `.yaml` for Dynobench's solution format, or `.geojson`
            for longitude and latitude, which needs a scenario with `geo_origin`.
        format: `joint_trajectory` writes an arm's solved plan, as `.yaml` or `.json`, in the fields
            of ROS's JointTrajectory.
    """
    target = check_writable(path, PLAN_SUFFIXES)
    check_meaningful(target, plan.robot, plan.geo_origin, format)
    with within(target):
        suffix = target.suffix.lower()
        text = _WRITERS[suffix](plan) if format is None else _for_ros(plan, suffix)
    with atomic_write(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def check_meaningful(
    path: PathLike, robot: Robot | None, origin: GeoOrigin | None, format: str | None = None
) -> None:
    """Refuse a kind of file that cannot hold a plan of this robot, with this origin."""
    name = str(path).lower()
    with within(path):
        if format is not None:
            word("format", format, ["joint_trajectory"])
            if not name.endswith((".yaml", ".yml", ".json")):
                raise InputError("a JointTrajectory is written as .yaml or .json")
            if robot is not None and robot.tree is None:
                raise InputError(f"a JointTrajectory is for an arm, not the {robot.name} model")
        elif name.endswith(".geojson"):
            if robot is not None and robot.joints:
                raise InputError(f"GeoJSON holds places, but the {robot.name} model has joints")
            if origin is None:
                raise InputError("GeoJSON is in degrees, so the scenario needs a `geo_origin`")
            geography.require_pyproj()


def _for_ros(plan: Plan, suffix: str) -> str:
    from planner.formats.joint_trajectory import joint_trajectory

    message = _plain(joint_trajectory(plan))
    return json.dumps(message, indent=2) + "\n" if suffix == ".json" else _yaml(message)


def _yaml(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1000)


def _contents(plan: Plan) -> dict[str, Any]:
    keys = (
        "status", "message", "state_names", "control_names", "times", "states", "controls",
        "cost", "duration", "length", "clearance", "pinch", "stats",
    )  # fmt: skip
    contents = {"format": FORMAT} | {key: _plain(getattr(plan, key)) for key in keys}
    if origin := GeoOrigin.of(plan.geo_origin):
        contents["geo_origin"] = asdict(origin)
    return contents


def _json(plan: Plan) -> str:
    entries = []
    for key, value in _contents(plan).items():
        text = json.dumps(value, allow_nan=False)
        if key in ("states", "controls") and value:  # one row a line
            text = "[\n    " + text[1:-1].replace("], [", "],\n    [") + "\n  ]"
        entries.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _geojson(plan: Plan) -> str:
    """One feature: the path in degrees, with all of the JSON format as its properties."""
    geometry, origin = None, GeoOrigin.of(plan.geo_origin)
    # On a map, a failed attempt would pass for a plan.
    if origin and len(plan.states) and plan.status not in FAILURES:
        path = geography.to_degrees(plan.states[:, :2], origin).tolist()
        kind, coordinates = ("LineString", path) if len(path) > 1 else ("Point", path[0])
        geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "geometry": geometry, "properties": _contents(plan)}
    return json.dumps({"type": "FeatureCollection", "features": [feature]}, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """`value` in strict JSON's types, which have no NaN or infinity."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv(plan: Plan) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # A failed attempt must not pass for a plan. Samples stay a bare table, for controllers.
    if plan.status not in (PlanStatus.SOLVED, PlanStatus.SAMPLED):
        message = " ".join(plan.message.split())
        csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(
            [f"# {plan.status}: {message}"]
        )
    names = ("time", *plan.state_names, *plan.control_names)
    writer.writerow([f"'{name}" if FORMULA_START.match(name) else name for name in names])
    controls = [*plan.controls.tolist(), [""] * len(plan.control_names)]  # none at the last time
    rows = zip(plan.times.tolist(), plan.states.tolist(), controls, strict=False)
    writer.writerows([time, *state, *control] for time, state, control in rows)
    return text.getvalue()


def _dynobench(plan: Plan) -> str:
    states = _plain(_wrapped(plan))
    document = {
        "status": _plain(plan.status),
        "message": plan.message,
        "cost": _plain(plan.duration),
        "feasible": int(plan.solved),
        "start": states[0].copy() if states else [],
        "goal": states[-1].copy() if states else [],
        "num_states": len(states),
        "states": states,
        "num_actions": len(plan.controls),
        "actions": _plain(plan.controls),
        "times": _plain(plan.times),
    }
    return _yaml(document)


def _wrapped(plan: Plan) -> Array:
    """The states with angles in [-π, π) and a unit quaternion, which Dynobench insists on."""
    states, robot = np.array(plan.states, dtype=float), plan.robot
    if not len(states):
        return states
    headings = [index for index, name in enumerate(plan.state_names) if name.endswith("heading")]
    for index in robot.angles if robot else headings:
        angles = states[:, index]
        outside = np.isfinite(angles) & ((angles < -np.pi) | (angles >= np.pi))
        angles[outside] = (angles[outside] + np.pi) % (2 * np.pi) - np.pi
    if robot:
        with np.errstate(all="ignore"):  # a failed attempt may hold anything
            attitudes = states[:, robot.attitude]
            attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
    return states


_WRITERS: dict[str, Callable[[Plan], str]] = {
    ".json": _json,
    ".csv": _csv,
    ".geojson": _geojson,
    ".yaml": _dynobench,
    ".yml": _dynobench,
}
PLAN_SUFFIXES = tuple(_WRITERS)
