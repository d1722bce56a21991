"""Scenario files. This checks keys and the spelling of numbers; the data model checks values."""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from planner import checks
from planner.checks import InputError
from planner.formats import documents, fields, geography
from planner.formats.dynobench import read_dynobench
from planner.formats.files import PathLike, as_path, beside, collector_paused, read_text, within
from planner.formats.limits import MAX_FILES, MAX_PIXELS, enforce
from planner.formats.movingai import is_movingai_map
from planner.formats.obstacles import load_obstacles
from planner.formats.tpcap import is_tpcap, read_tpcap
from planner.planning.scenario import MAX_OBSTACLES, GeoOrigin, Goal, Horizon, Objective, Scenario
from planner.robots.models import MODELS
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon, box

_KEYS = (
    "robot", "start", "goal", "obstacles", "bounds", "margin", "objective", "horizon",
    "integrator", "collision", "format", "name", "geo_origin",
)  # fmt: skip
_FILE_OPTIONS = ("radius", "decimal", "unknown", "blocked_from", "cell_size", "crs")
# Each kind of entry, with its required and its optional keys.
_SHAPES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "circle": (("center", "radius"), ()),
    "ellipse": (("center", "axes"), ("angle",)),
    "box": (("center", "size"), ("angle",)),
    "polygon": (("vertices",), ("holes",)),
    "file": (("path",), _FILE_OPTIONS),
}
_ANY_SHAPE = ("velocity", "name")
_NOT_A_SCENARIO = "is a map; name it under `obstacles` in a scenario, as `- file: NAME`"


def load(path: PathLike) -> Scenario:
    """Read a scenario (YAML or JSON), a Dynobench environment or a TPCAP case.

    Args:
        path: The file. Its content, not its name, decides how it is read.

    Raises:
        InputError: If it cannot be read. The message names the file, the field and the cause.
    """
    file = as_path(path)
    with within(file), collector_paused():
        text = read_text(file)
        if is_tpcap(text, file):
            return read_tpcap(text, file)
        if is_movingai_map(text):
            raise InputError(_NOT_A_SCENARIO)
        document = documents.parse(text, file)
        if not fields.has_key(document, "robot"):
            if fields.has_key(document, "environment"):
                return read_dynobench(document, file)
            if fields.has_key(document, "image", "features"):
                raise InputError(_NOT_A_SCENARIO)
            if fields.has_key(document, "states"):
                raise InputError("is a plan, not a scenario")
        _refuse_decimal_commas(text)
        return _scenario(document, file)


def _refuse_decimal_commas(text: str) -> None:
    """A state may be cut short, so its length would not give away `[1,5, 2]` for (1.5, 2)."""
    states = r"(?i)\b(start|state)\"?\s*+:\s*+(\[[-+\d, ]++\])"
    for key, listed in re.findall(states, re.sub(r"#.*", "", text)):
        if ", " in listed and re.search(r"\d,\d", listed) and not re.search(r",\d+,\d", listed):
            raise InputError(
                f"{key}: {listed:.60} is ambiguous; {fields.DECIMAL_COMMA_HINT}, "
                "and put a space after every comma or after none"
            )


def _scenario(document: Any, path: Path) -> Scenario:
    fields.check_format(document)
    keys = fields.mapping("", document, _KEYS, required=("robot", "start", "goal"))
    options: dict[str, Any] = {}
    if keys.get("bounds") is not None:
        options["bounds"] = fields.numbers("bounds", keys["bounds"])
    if "margin" in keys:
        options["margin"] = fields.number("margin", keys["margin"])
    for key, kind in (("objective", Objective), ("horizon", Horizon), ("geo_origin", GeoOrigin)):
        if keys.get(key) not in (None, {}):
            options[key] = kind(**_arguments(key, keys[key], kind))
    for key, words in (("integrator", ("rk4", "euler")), ("collision", ("swept", "nodes"))):
        if key in keys:
            options[key] = fields.word(key, keys[key], words)
    scenario = Scenario(
        robot=_robot(keys["robot"]),
        start=fields.numbers("start", keys["start"]),
        goal=_goal(keys["goal"]),
        obstacles=_obstacles(keys.get("obstacles"), path, options.get("geo_origin")),
        name=fields.label("name", keys.get("name")) or path.stem,
        **options,
    )
    _warn_of_degrees(scenario, path)
    return scenario


def _warn_of_degrees(scenario: Scenario, path: Path) -> None:
    """Beside `geo_origin`, it is tempting to give the start and the goal in degrees too."""
    if origin := scenario.geo_origin:
        for name, position in (("start", scenario.start[:2]), ("goal", scenario.goal.position)):
            if geography.resembles(position, origin):
                checks.warn(
                    f"{path}: {name}: looks like longitude and latitude, but is read as metres "
                    "east and north of `geo_origin`"
                )


def _arguments(
    field: str, value: Any, function: Callable[..., Any], *, also: Collection[str] = ()
) -> dict[str, Any]:
    """The keyword arguments of `function`, whose signature is the schema. `also` pass as is."""
    defaults = {key: item.default for key, item in inspect.signature(function).parameters.items()}
    required = [key for key, default in defaults.items() if default is inspect.Parameter.empty]
    arguments = fields.mapping(field, value, dict.fromkeys([*defaults, *also]), required=required)
    for key, item in arguments.items():
        if key in also or (item is None and defaults[key] is None):
            continue
        read = fields.flag if isinstance(defaults[key], bool) else fields.numbers
        arguments[key] = read(f"{field}.{key}", item)
    return arguments


def _robot(value: Any) -> Robot:
    value = {"model": value} if isinstance(value, str) else value
    named = fields.mapping("robot", value, ["model"], required=["model"], foreign=True)
    model = MODELS[fields.word("robot.model", named["model"], MODELS)]
    arguments = _arguments("robot", value, model, also=["model"])
    del arguments["model"]
    with within("robot", "."):
        return model(**arguments)


def _goal(value: Any) -> Goal:
    if isinstance(value, list):
        value = {"position": value}
    keys = fields.mapping("goal", value, ("position", "heading", "tolerance", "state"))
    if keys.get("state") is not None:
        state = checks.array("goal.state", fields.numbers("goal.state", keys["state"]), None)
        if len(state) < 2:
            raise InputError("goal.state: expected at least x and y")
        position = keys.setdefault("position", state[:2].tolist())
        if fields.numbers("goal.position", position) != state[:2].tolist():
            raise InputError("goal.position: differs from the start of goal.state; give only one")
        if keys.get("heading") is not None:
            raise InputError("goal.heading: goal.state holds the heading; give only one")
    return Goal(**_arguments("goal", keys, Goal))


def _obstacles(value: Any, path: Path, origin: GeoOrigin | None) -> list[Obstacle]:
    entries = fields.sequence("obstacles", value)
    enforce("obstacles", len(entries), MAX_OBSTACLES)
    enforce("files", sum(fields.has_key(entry, "file") for entry in entries), MAX_FILES)
    obstacles: list[Obstacle] = []
    pixels = 0
    for index, entry in enumerate(entries):
        field = f"obstacles[{index}]"
        kind, keys = _entry(field, entry)
        added = _file(field, keys, path, origin) if kind == "file" else [_shape(field, kind, keys)]
        obstacles += added
        pixels += sum(item.blocked.size for item in added if isinstance(item, Grid))
        enforce("obstacles", len(obstacles), MAX_OBSTACLES)
        enforce("pixels in all maps", pixels, MAX_PIXELS)
    return obstacles


def _entry(field: str, entry: Any) -> tuple[str, dict[str, Any]]:
    """An entry's kind and its keys. Options may stand inside the kind's mapping or beside it."""
    kinds = _SHAPES.keys() & map(fields.fold, entry if isinstance(entry, dict) else ())
    if len(kinds) != 1:
        fields.mapping(field, entry, [*_SHAPES, *_ANY_SHAPE])
        raise InputError(f"{field}: expected exactly one of {', '.join(_SHAPES)}")
    (kind,) = kinds
    required, optional = _SHAPES[kind]
    known = (*required, *optional, *_ANY_SHAPE)
    outer = fields.mapping(field, entry, (kind, *known))
    inner = outer.pop(kind)
    if kind in ("polygon", "file") and not isinstance(inner, dict | None):
        inner = {required[0]: inner}
    keys = fields.mapping(f"{field}.{kind}", {} if inner is None else inner, known)
    for key in sorted(keys.keys() & outer.keys()):
        raise InputError(f"{field}.{key}: the key is given twice")
    return kind, fields.mapping(f"{field}.{kind}", keys | outer, known, required=required)


def _shape(field: str, kind: str, keys: dict[str, Any]) -> Obstacle:
    name = fields.label(f"{field}.name", keys.pop("name", None)) or field
    with within(f"{field}.{kind}", "."):
        holes = fields.sequence("holes", keys.pop("holes", None))
        values = {key: fields.numbers(key, item) for key, item in keys.items()}
        if kind != "polygon":
            makers: dict[str, Any] = {"circle": Circle, "ellipse": Ellipse, "box": box}
            return makers[kind](**values, name=name)
        outline = _ring("vertices", values.pop("vertices"))
        rings = [_ring("holes", fields.numbers("holes", hole)) for hole in holes]
    with within(field, "."):
        return Polygon(shapely.Polygon(outline, rings), **values, name=name)


def _ring(field: str, vertices: Any) -> checks.Array:
    ring = checks.array(field, vertices, None, 2)
    if len(ring) < 3:
        raise InputError(f"{field}: needs at least three vertices, got {len(ring)}")
    return ring


def _file(
    field: str, keys: dict[str, Any], scenario: Path, origin: GeoOrigin | None
) -> list[Obstacle]:
    with within(f"{field}.file"):
        path = beside(scenario, keys.pop("path"))
        name = fields.label("name", keys.pop("name", None))
        for key in keys.keys() - {"decimal", "unknown", "crs"}:
            keys[key] = fields.numbers(key, keys[key])
        motion = {"velocity": keys.pop("velocity")} if "velocity" in keys else {}
        obstacles = load_obstacles(path, geo_origin=origin, **keys)
        if motion and any(obstacle.moves for obstacle in obstacles):
            raise InputError("velocity: the file gives velocities of its own")
        if not name and not motion:
            return obstacles
        prefix = f"{name}, " if name else ""
        return [replace(item, name=prefix + item.name, **motion) for item in obstacles]
