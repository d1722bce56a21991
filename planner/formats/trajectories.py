"""Reading plans: ours, other planners' JSON and CSV, and Dynobench solutions.

Nothing is verified here. A file that states no status gets `unchecked`.
"""

import math
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError
from planner.formats import documents, fields, geography, tables
from planner.formats.columns import USUAL_NAMES, match_columns
from planner.formats.files import PathLike, as_path, read_text, within
from planner.formats.limits import enforce
from planner.formats.plans import FAILURES, FORMULA_START
from planner.planning.result import Plan
from planner.planning.scenario import GeoOrigin, Scenario

_KEYS = (
    "states", "controls", "actions", "times", "dt", "state_names", "control_names", "status",
    "message", "cost", "length", "clearance", "pinch", "stats", "geo_origin",
)  # fmt: skip
_TIME = ("time", "times", "t")
_UNCHECKED = "unchecked"
_ROUNDING = 0.02  # m; GIS programs save degrees to seven decimals
_ANY_SIZE = sys.float_info.max  # a failed attempt may have diverged
_DOCUMENT = re.compile(r"""\A\s*+[{\[]|^[ \t-]*+["']?states["']?[ \t]*+:""", re.I | re.M)


def load_plan(path: PathLike, scenario: Scenario | None = None) -> Plan:
    """Read a plan, ours or another planner's, without verifying it.

    Args:
        path: A JSON, CSV or YAML file, or GeoJSON from `save_plan`.
        scenario: Supplies the names and the time step that the file leaves out, and the dynamics
            for `Plan.sample`.

    Returns:
        The plan, with the status that the file claims, or else `unchecked`.
    """
    return _load(as_path(path), scenario)


def _load(file: Path, scenario: Scenario | None, *, is_track: bool = False) -> Plan:
    with within(file):
        text = read_text(file)
        if _DOCUMENT.search(text) or file.suffix.lower() in (".yaml", ".yml", ".geojson"):
            document = documents.parse(text, file)
            read = _from_geojson if fields.has_key(document, "features") else _from_document
            plan = read(document, scenario)
        else:
            plan = _from_table(text, scenario, file, is_track=is_track)
        _check_rows(plan)
        return plan if scenario is None else _fitted(plan, scenario, file)


def load_track(path: Path, origin: GeoOrigin | None, dimension: int) -> Array:
    """The rows of time, x, y and perhaps z of a plan that an obstacle follows."""
    plan, axes = _load(path, None, is_track=True), "xyz"[:dimension]
    names, found = plan.state_names, _axes(plan.state_names)
    with within(path):
        if plan.status in FAILURES:
            raise InputError(f"holds no motion to follow, as its status is `{plan.status}`")
        _shared_origin(plan, origin)
        if len(names) < dimension or len(found) not in (0, dimension):
            raise InputError(f"is a motion in {5 - dimension}-D, but the world is {dimension}-D")
    if not found and names != _numbered("state", len(names)):
        taken = ", ".join(names[:dimension])
        checks.warn(f"{path}: has no x and y, so {taken:.200} are taken as {', '.join(axes)}")
    columns = found or list(range(dimension))
    return np.column_stack([plan.times, plan.states[:, columns]])


def _axes(titles: Sequence[str]) -> list[int]:
    """The columns of x, y and perhaps z; none unless there are both x and y."""
    names, found = [tables.heading(title) for title in titles], []
    for axis in "xyz":
        spelt = [name for name in (axis, *USUAL_NAMES[axis].split()) if name in names]
        if not spelt:
            break
        found.append(names.index(spelt[0]))
    return found if len(found) > 1 else []


def _from_geojson(document: Any, scenario: Scenario | None) -> Plan:
    """The plan in a feature's properties, provided that its line has not been edited."""
    features = fields.mapping("", document, ["features"], foreign=True)["features"]
    features = fields.sequence("features", features)
    keys = ("properties", "geometry")
    feature = fields.mapping("features[0]", features[0], keys, foreign=True) if features else {}
    if len(features) != 1 or not fields.has_key(feature.get("properties"), "geo_origin"):
        raise InputError("is not a plan: expected one feature with a plan as its properties")
    plan = _from_document(feature["properties"], scenario)
    if feature.get("geometry") is not None and plan.geo_origin:
        geometry = fields.mapping("geometry", feature["geometry"], ["coordinates"], foreign=True)
        degrees = _matrix("coordinates", geometry.get("coordinates"))
        degrees = (degrees.T if degrees.shape[1] == 1 else degrees)[:, :2]  # a Point, or a line
        path = plan.states[:, :2]
        if not (path.shape == degrees.shape == (len(path), 2)) or not np.allclose(
            geography.from_degrees(degrees, plan.geo_origin), path, rtol=0, atol=_ROUNDING
        ):
            raise InputError("geometry: is no longer the path that the `states` describe")
    return plan


def _from_document(document: Any, scenario: Scenario | None) -> Plan:
    fields.check_format(document)
    if fields.has_key(document, "joint_names") and not fields.has_key(document, "states"):
        raise InputError("is a JointTrajectory, which is for ROS; save the plan without a format")
    if fields.has_key(document, "result") and not fields.has_key(document, "states"):
        results = fields.mapping("", document, ["result"], foreign=True)["result"]
        if len(fields.sequence("result", results)) != 1:  # Dynobench lists one for each robot
            raise InputError("result: expected exactly one trajectory")
        document = results[0]
    keys = fields.mapping("", document, _KEYS, required=["states"], foreign=True)
    if ("controls" in keys) == ("actions" in keys):
        raise InputError("controls: expected this key or `actions`, and only one of them")
    inputs = "controls" if "controls" in keys else "actions"
    status = fields.label("status", keys.get("status")).lower() or _UNCHECKED
    gaps = status in FAILURES
    states, controls = (_matrix(key, keys[key], gaps=gaps) for key in ("states", inputs))
    if len(controls) == len(states):  # some planners pad the controls to the states' length
        controls = controls[:-1]
    stats = keys.get("stats") or {}
    if not isinstance(stats, dict):
        raise InputError(f"stats: expected a mapping, got {stats!r:.60}")
    pinch = _matrix("pinch", keys.get("pinch"), gaps=True).ravel().tolist()
    if len(pinch) == 1:
        raise InputError("pinch: expected a position or joint values, got one number")
    message = keys.get("message")
    # JSON has no infinity, which is the clearance of a solved plan among no obstacles.
    no_clearance = math.inf if status == "solved" and "clearance" in keys else math.nan
    return Plan(
        status=status,
        message=message if isinstance(message, str) else fields.label("message", message),
        state_names=_names("state_names", keys, states),
        control_names=_names("control_names", keys, controls),
        times=_times(keys, len(states), scenario, gaps=gaps),
        states=states,
        controls=controls,
        cost=_figure("cost", keys.get("cost")),
        length=_figure("length", keys.get("length")),
        clearance=_figure("clearance", keys.get("clearance"), no_clearance),
        pinch=tuple(pinch) or None,
        stats=stats | {"source": "dynobench"} if inputs == "actions" else stats,
        geo_origin=_origin(keys.get("geo_origin")),
    )


def _origin(value: Any) -> GeoOrigin | None:
    if value is None:
        return None
    names = ("longitude", "latitude")
    keys = fields.mapping("geo_origin", value, names, required=names)
    return GeoOrigin(**{key: fields.number(f"geo_origin.{key}", keys[key]) for key in names})


def _figure(field: str, value: Any, absent: float = math.nan) -> float:
    if value is None:
        return absent
    return value if isinstance(value, float) else fields.number(field, value, largest=_ANY_SIZE)


def _matrix(field: str, value: Any, *, gaps: bool = False) -> Array:
    """Rows of numbers, where a bare number is a row of one. With `gaps`, null stands for NaN."""
    rows = [row if isinstance(row, list) else [row] for row in fields.sequence(field, value)]
    with within(field):
        enforce("steps", len(rows) - 1, MAX_STEPS)
    values = []
    for index, row in enumerate(rows):
        place = f"{field}[{index}]"
        if len(row) != len(rows[0]):
            raise InputError(f"{place}: expected {len(rows[0])} numbers, got {len(row)}")
        for item in row:
            missing = gaps and item is None
            values.append(math.nan if missing else fields.number(place, item, largest=_ANY_SIZE))
    return np.array(values).reshape(len(rows), len(rows[0]) if rows else 0)


def _names(field: str, keys: dict[str, Any], rows: Array) -> tuple[str, ...]:
    names = tuple(fields.label(field, name) for name in fields.sequence(field, keys.get(field)))
    if names and len(rows) and len(names) != rows.shape[1]:
        raise InputError(f"{field}: {len(names)} names for rows of {rows.shape[1]} numbers")
    return names or _numbered(field.removesuffix("_names"), rows.shape[1])


def _numbered(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{kind}_{index}" for index in range(count))


def _times(keys: dict[str, Any], count: int, scenario: Scenario | None, *, gaps: bool) -> Array:
    if keys.get("times") or not count:
        times = _matrix("times", keys.get("times"), gaps=gaps)
        if times.size != len(times):
            raise InputError("times: expected a flat list of numbers")
        return times.ravel()
    if keys.get("dt") is not None:
        dt = checks.number("dt", fields.number("dt", keys["dt"]), positive=True)
        return dt * np.arange(count, dtype=float)
    horizon = scenario.horizon if scenario else None
    step = horizon and (horizon.dt or horizon.max_dt)
    if not step:
        raise InputError("times: is missing, and there is no scenario with a time step to use")
    return step * np.arange(count, dtype=float)


def _from_table(text: str, scenario: Scenario | None, path: Path, *, is_track: bool) -> Plan:
    first = tables.heading(scenario.robot.state_names[0]) if scenario else "x"
    table = tables.find_table(text, partial(_is_header, first), max_rows=MAX_STEPS + 1)
    time = table.column(*_TIME) if table else None
    if table is None or time is None:
        raise InputError("expected JSON, or a table whose header has time, states and controls")
    note = re.match(rf'"?# ({"|".join(FAILURES)}):', text)
    status = note[1] if note else _UNCHECKED
    axes = _axes(table.header) if is_track else []
    states, controls = (axes, []) if axes else _split_columns(table, time, scenario, path)
    for _, cells in table.rows if note else ():  # a failed attempt may have diverged
        cells[:] = ["" if cell in ("nan", "inf", "-inf") else cell for cell in cells]
    values = table.numbers([time, *states, *controls], largest=_ANY_SIZE)
    nodes, inputs = values[:, : 1 + len(states)], values[:-1, 1 + len(states) :]
    if not note:
        table.require([time, *states], nodes)
        table.require(controls, inputs)
    names = tuple(_unescaped(table.header[column]) for column in (*states, *controls))
    if scenario is not None:
        names = (*scenario.robot.state_names, *scenario.robot.control_names)
    return Plan(
        status=status,
        message=next(tables.rows(text, ","))[1][0].partition(": ")[2] if note else "",
        state_names=names[: len(states)],
        control_names=names[len(states) :],
        times=nodes[:, 0].copy(),
        states=nodes[:, 1:].copy(),
        controls=inputs.copy(),
    )


def _is_header(first_state: str, names: list[str]) -> bool:
    known = not {first_state, "x", *USUAL_NAMES["x"].split()}.isdisjoint(names)
    return len(names) > 2 and any(name in _TIME for name in (names if known else names[:1]))


def _unescaped(cell: str) -> str:
    return fields.label("header", cell.removeprefix("'") if FORMULA_START.match(cell) else cell)


def _split_columns(
    table: tables.Table, time: int, scenario: Scenario | None, path: Path
) -> tuple[list[int], list[int]]:
    """The columns of the states and of the controls: by name, by count, or by the last row."""
    others = [index for index, title in enumerate(table.header) if title and index != time]
    if scenario is not None:
        names = (*scenario.robot.state_names, *scenario.robot.control_names)
        titles = [_unescaped(table.header[index]) for index in others]
        others = [others[at] for at in match_columns("header", titles, names, path)]
        count = len(scenario.robot.state_names)
    elif table.rows:
        count = max((at + 1 for at, i in enumerate(others) if table.rows[-1][1][i]), default=0)
        if count == len(others) > 2:  # x and y alone are states
            raise InputError(
                "cannot tell states from controls; give the scenario, or leave the controls of "
                "the last row empty"
            )
    else:
        count = len(others)
    return others[:count], others[count:]


def _check_rows(plan: Plan) -> None:
    count = len(plan.states)
    if len(plan.times) != count:
        raise InputError(f"times: expected one for each of {count} states, got {len(plan.times)}")
    if len(plan.controls) != max(count - 1, 0):
        raise InputError(
            f"controls: expected one row fewer than the {count} states, got {len(plan.controls)}"
        )
    if count and plan.states.shape[1] < 2:
        raise InputError("states: each row must start with x and y, or with joint values")
    if not count and plan.status in ("solved", _UNCHECKED):
        raise InputError("states: there are none")


def _fitted(plan: Plan, scenario: Scenario, path: Path) -> Plan:
    """The plan in the names and order of the scenario's robot."""
    robot, origin = scenario.robot, _shared_origin(plan, scenario.geo_origin)
    states = _ordered("states", plan.states, plan.state_names, robot.state_names, path)
    controls = _ordered("controls", plan.controls, plan.control_names, robot.control_names, path)
    if plan.stats.get("source") == "dynobench":  # it wraps angles, which would look like spins
        with np.errstate(all="ignore"):
            states[:, list(robot.angles)] = np.unwrap(states[:, list(robot.angles)], axis=0)
    return replace(
        plan, states=states, controls=controls, geo_origin=origin,
        state_names=robot.state_names, control_names=robot.control_names,
        robot=robot, integrator=scenario.integrator,
    )  # fmt: skip


def _shared_origin(plan: Plan, origin: GeoOrigin | None) -> GeoOrigin | None:
    if origin and plan.geo_origin not in (None, origin):
        raise InputError("geo_origin: differs from the scenario's, so x and y mean other places")
    return origin or plan.geo_origin


def _ordered(
    field: str, rows: Array, given: Sequence[str], wanted: Sequence[str], path: Path
) -> Array:
    if not len(rows):
        return np.empty((0, len(wanted)))
    expected = f"the scenario's robot has {', '.join(wanted)}"
    if rows.shape[1] != len(wanted):
        raise InputError(f"{field}: rows have {rows.shape[1]} numbers, but {expected}")
    if given == _numbered(field.removesuffix("s"), len(wanted)):  # the file names nothing
        return rows.copy()
    return np.ascontiguousarray(rows[:, match_columns(field, given, wanted, path)])
