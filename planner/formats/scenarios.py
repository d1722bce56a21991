"""Scenario files. This checks keys and the spelling of numbers; the data model checks values."""

import inspect
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import InputError
from planner.formats import documents, fields, geography
from planner.formats.dynobench import read_dynobench
from planner.formats.entries import read_obstacles, read_zones
from planner.formats.files import PathLike, as_path, beside, collector_paused, read_text, within
from planner.formats.meshes import MESH_SUFFIXES
from planner.formats.movingai import is_movingai_map
from planner.formats.tpcap import is_tpcap, read_tpcap
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import GeoOrigin, Horizon, Objective, Scenario
from planner.robots.arms import UPRIGHT
from planner.robots.models import MODELS
from planner.robots.robot import Robot

_KEYS = (
    "robot", "start", "goal", "obstacles", "bounds", "margin", "objective", "horizon",
    "integrator", "collision", "format", "name", "geo_origin", "waypoints", "zones", "recover",
)  # fmt: skip
_ARM_KEYS = ("urdf", "srdf", "max_accel", "max_speed", "upright", "packages", "overhang")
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
        if file.suffix.lower() in MESH_SUFFIXES:
            raise InputError(_NOT_A_SCENARIO.replace("map", "mesh"))
        if file.suffix.lower() in (".urdf", ".xacro"):
            raise InputError("is a robot; name it in a scenario, as `robot: {urdf: NAME}`")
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
    text, whole_numbers = re.sub(r"#.*", "", text), r"(\[[-+\d, ]++\])"
    found = re.findall(rf"(?i)\b(start|state|goal)\"?\s*+:\s*+{whole_numbers}", text)
    if block := re.search(r"(?ims)\bwaypoints\"?\s*+:(.*?)(^\w|\Z)", text):
        found += [("waypoints", row) for row in re.findall(whole_numbers, block[1])]
    for key, listed in found:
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
    if "recover" in keys:
        options["recover"] = fields.flag("recover", keys["recover"])
    robot, origin = _robot(keys["robot"], path), options.get("geo_origin")
    waypoints = fields.sequence("waypoints", keys.get("waypoints"))
    scenario = Scenario(
        robot=robot,
        start=fields.numbers("start", keys["start"]),
        goal=_goal(keys["goal"], robot),
        obstacles=read_obstacles(keys.get("obstacles"), path, origin, robot),
        waypoints=[_waypoint(f"waypoints[{i}]", item) for i, item in enumerate(waypoints)],
        zones=read_zones(keys.get("zones"), path, origin, robot),
        name=fields.label("name", keys.get("name")) or path.stem,
        **options,
    )
    _warn_of_degrees(scenario, path)
    return scenario


def _warn_of_degrees(scenario: Scenario, path: Path) -> None:
    """Beside `geo_origin`, it is tempting to give the start and other places in degrees too."""
    if (origin := scenario.geo_origin) and not scenario.robot.joints:
        places = {"start": scenario.start, "goal": scenario.goal.position}
        places |= {f"waypoints[{i}]": item.position for i, item in enumerate(scenario.waypoints)}
        for name, position in places.items():
            if geography.resembles(position[:2], origin):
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


def _robot(value: Any, scenario: Path) -> Robot:
    if fields.has_key(value, "urdf", "srdf"):
        return _arm(value, scenario)
    value = {"model": value} if isinstance(value, str) else value
    named = fields.mapping("robot", value, ["model"], required=["model"], foreign=True)
    model = MODELS[fields.word("robot.model", named["model"], MODELS)]
    arguments = _arguments("robot", value, model, also=["model"])
    del arguments["model"]
    with within("robot", "."):
        return model(**arguments)


def _arm(value: Any, scenario: Path) -> Robot:
    from planner.formats.urdf import load_urdf

    if fields.has_key(value, "model"):
        raise InputError("robot: give either a `model` or a `urdf`")
    keys = fields.mapping("robot", value, _ARM_KEYS, required=["urdf"])
    keys = {key: item for key, item in keys.items() if item is not None}
    with within("robot", "."):
        for key in keys.keys() & {"urdf", "srdf"}:
            with within(key):
                keys[key] = beside(scenario, keys[key])
        for key in keys.keys() & {"max_accel", "max_speed", "overhang"}:
            keys[key] = fields.numbers(key, keys[key])
        if "upright" in keys:
            keys["upright"] = _upright(keys["upright"])
        if "packages" in keys:
            keys["packages"] = _packages(keys["packages"], scenario)
    with within("robot"):
        return load_urdf(keys.pop("urdf"), **keys)


def _upright(value: Any) -> dict[str, Any]:
    named = value if isinstance(value, dict) else {"link": value}
    keys = fields.mapping("upright", named, UPRIGHT, required=["link"])
    return {
        key: (fields.label if key == "link" else fields.numbers)(f"upright.{key}", item)
        for key, item in keys.items()
    }


def _packages(value: Any, scenario: Path) -> dict[str, Path]:
    if not isinstance(value, dict):
        raise InputError(f"packages: expected each package's name and folder, got {value!r:.60}")
    with within("packages"):
        return {name: beside(scenario, folder, is_folder=True) for name, folder in value.items()}


def _goal(value: Any, robot: Robot) -> Goal:
    if isinstance(value, list):
        return Goal.of(fields.numbers("goal", value), robot=robot)
    keys = _arguments("goal", value, Goal, also=["speed", "link"])
    if keys.get("link") is not None:
        keys["link"] = fields.label("goal.link", keys["link"])
    if keys.get("state") is not None:
        position = checks.array("goal.state", keys["state"], None).tolist()[: robot.positions]
        if len(position) < robot.positions:
            first = ", ".join(robot.state_names[: robot.positions - 1])
            last = robot.state_names[robot.positions - 1]
            raise InputError(f"goal.state: expected at least {first} and {last}")
        if keys.get("position", position) != position:
            raise InputError("goal.position: differs from the start of goal.state; give only one")
        if keys.get("heading") is not None:
            raise InputError("goal.heading: goal.state holds the heading; give only one")
    if (speed := keys.get("speed")) is not None:
        is_word = isinstance(speed, str) and speed.strip().isalpha()
        keys["speed"] = fields.fold(speed) if is_word else fields.number("goal.speed", speed)
    return Goal.of(keys, robot=robot)


def _waypoint(field: str, value: Any) -> Any:
    """In a form that `Waypoint.of` takes."""
    if isinstance(value, dict):
        return _arguments(field, value, Waypoint)
    if not isinstance(value, list):
        raise InputError(f"{field}: expected [x, y] or keys such as position, got {value!r:.60}")
    return fields.numbers(field, value)
