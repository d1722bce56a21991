"""Plan files: our JSON, CSV, GeoJSON, and Dynobench's solution format.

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
from planner.formats.fields import FORMAT
from planner.formats.files import PathLike, atomic_write, check_writable, within
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import GeoOrigin

# What makes a spreadsheet take a cell for a formula, and the apostrophe that stops it.
FORMULA_START = re.compile(r"'*\s*[=+\-@]")
FAILURES = ("invalid_start", "invalid_goal", "no_route", "timeout", "failed")


def save_plan(plan: Plan, path: PathLike) -> None:
    """Write a plan. The file appears whole or not at all.

    Args:
        plan: Any plan, solved or not.
        path: Ends in `.json`, `.csv`, `.yaml` for Dynobench's solution format, or `.geojson`
            for longitude and latitude, which needs a scenario with `geo_origin`.
    """
    target = check_writable(path, PLAN_SUFFIXES)
    check_geographic(target, plan.geo_origin)
    with within(target):
        text = _WRITERS[target.suffix.lower()](plan)
    with atomic_write(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def check_geographic(path: PathLike, origin: GeoOrigin | None) -> None:
    """Refuse a GeoJSON output that a plan with this origin could not be written to."""
    if str(path).lower().endswith(".geojson"):
        with within(path):
            if origin is None:
                raise InputError("GeoJSON is in degrees, so the scenario needs a `geo_origin`")
            geography.require_pyproj()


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
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1000)


def _wrapped(plan: Plan) -> Array:
    """The states with headings in [-π, π), which Dynobench insists on."""
    states = np.array(plan.states, dtype=float)
    for index, name in enumerate(plan.state_names if len(states) else ()):
        if name.endswith("heading"):
            angles = states[:, index]
            outside = np.isfinite(angles) & ((angles < -np.pi) | (angles >= np.pi))
            angles[outside] = (angles[outside] + np.pi) % (2 * np.pi) - np.pi
    return states


_WRITERS: dict[str, Callable[[Plan], str]] = {
    ".json": _json,
    ".csv": _csv,
    ".geojson": _geojson,
    ".yaml": _dynobench,
    ".yml": _dynobench,
}
PLAN_SUFFIXES = tuple(_WRITERS)
