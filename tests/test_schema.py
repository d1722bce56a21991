"""The JSON Schema for scenarios agrees with the reader."""

import inspect
import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import planner
from planner.formats import documents, entries, scenarios
from planner.formats.files import read_text
from planner.planning.goals import Waypoint
from planner.robots.models import MODELS

ROOT = Path(__file__).parent.parent
SCHEMA = json.loads((ROOT / "docs" / "scenario.schema.json").read_text("utf-8"))
DEFINITIONS, VALIDATOR = SCHEMA["$defs"], Draft202012Validator(SCHEMA)
FOLDERS = ("planner/examples", "tests/cases", "tests/files", "tests/release")
LEAST = {"robot": "unicycle", "start": [0, 0], "goal": [4, 0]}
DISC = {"center": [2, 0], "radius": 1}
TRIANGLE = [[1, 1], [2, 1], [1, 2]]


def complaints(document):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(document)]


def read(document, folder):
    (folder / "discs.csv").write_text("x,y\n2,0\n")
    (folder / "scenario.json").write_text(json.dumps(document))
    return planner.load(folder / "scenario.json")


def test_the_schema_is_well_formed():
    Draft202012Validator.check_schema(SCHEMA)


@pytest.mark.filterwarnings("ignore::planner.InputWarning")
@pytest.mark.parametrize("folder", FOLDERS)
def test_every_scenario_that_the_reader_accepts_is_valid(folder):
    found = {}
    for path in (ROOT / folder).rglob("*"):
        if path.suffix in (".yaml", ".json"):
            try:
                planner.load(path)
            except planner.InputError:
                continue
            document = documents.parse(read_text(path), path)
            if "environment" not in document:  # Dynobench's format is not ours to describe
                found[path.name] = complaints(document)
    assert found and found == {name: [] for name in found}


def test_the_scenario_in_the_manual_is_valid():
    page = (ROOT / "docs" / "formats.md").read_text("utf-8")
    text = re.search(r"(?ms)^```yaml\n(.*?)^```", page)[1]
    assert complaints(documents.parse(text, Path("formats.yaml"))) == []


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"obstacles": None, "bounds": None, "objective": {}, "horizon": {"dt": None}},
        {"goal": [4, 0, 1.57], "recover": True, "objective": {"time": 1, "manners": True}},
        {"goal": {"position": [4, 0], "speed": "any", "heading_tolerance": 0.1}},
        {"waypoints": [[1, 1], [2, 2, 0], {"position": [3, 1], "stop": True}]},
        {"zones": [{"circle": DISC | {"max_speed": 1}}, {"polygon": TRIANGLE, "max_speed": 1}]},
        {"zones": [{"file": {"path": "discs.csv"}, "radius": 1, "max_speed": 1}]},
        {"obstacles": [{"circle": DISC, "path": [[0, 2, 0], [1, 3, 0]]}]},
        {"geo_origin": {"longitude": 13.377, "latitude": 52.516}},
        {"obstacles": [{"file": "discs.csv", "radius": 1, "crs": "local"}]},
        {"goal": {"state": [4, 0, 1], "heading": None, "tolerance": 0}},
        {"robot": {"model": "unicycle", "min_speed": None, "footprint": TRIANGLE}},
        {"obstacles": [{"box": {"center": [2, 0], "size": [1, 1]}, "angle": 1, "name": 7}]},
        {"obstacles": [{"polygon": TRIANGLE, "holes": [], "velocity": [0, 1]}]},
        {"obstacles": [{"file": "discs.csv", "radius": 1}]},
        {"obstacles": [{"file": {"path": "discs.csv", "radius": 1, "decimal": "point"}}]},
    ],
    ids=str,
)
def test_both_accept_each_form(change, tmp_path):
    assert complaints(LEAST | change) == []
    assert read(LEAST | change, tmp_path).goal.position.tolist() == [4, 0]


@pytest.mark.parametrize(
    "change",
    [
        {"format": 2},
        {"obstacle": []},
        {"robot": "bicycle"},
        {"robot": {"max_speed": 1}},
        {"robot": {"model": "unicycle", "wheelbase": 2}},
        {"robot": {"model": "unicycle", "max_speed": 0}},
        {"robot": {"model": "car", "max_steer": 35}},
        {"robot": {"model": "linear", "A": [[0, 0], [0, 0]]}},
        {"robot": {"model": "quadrotor3d", "inertia": 1}},
        {"robot": {"model": "unicycle", "urdf": "arm.urdf"}},
        {"robot": {"srdf": "arm.srdf"}},
        {"obstacles": [{"sphere": DISC}]},
        {"obstacles": [{"hull": TRIANGLE}]},
        {"start": None},
        {"start": "0, 0"},
        {"goal": [4]},
        {"goal": {"position": [4, 0], "speed": "fast"}},
        {"waypoints": [2, 2]},
        {"waypoints": [{"heading": 0}]},
        {"zones": [{"circle": DISC}]},
        {"zones": [{"polygon": TRIANGLE}]},
        {"zones": [{"circle": DISC, "max_speed": 0}]},
        {"zones": [{"circle": DISC, "max_speed": 1, "velocity": [1, 0]}]},
        {"obstacles": [{"circle": DISC, "max_speed": 1}]},
        {"obstacles": [{"circle": DISC, "path": [[0, 1], [1, 1]]}]},
        {"recover": "maybe"},
        {"goal": {"heading": 0}},
        {"goal": {"state": [4, 0, 0], "heading": 0}},
        {"bounds": [0, 0, 5, 5]},
        {"margin": -0.1},
        {"geo_origin": [13.377, 52.516]},
        {"geo_origin": {"longitude": 37.8, "latitude": -122.4}},
        {"objective": "time"},
        {"objective": {"energy": 1}},
        {"horizon": {"steps": 2.5}},
        {"integrator": "rk45"},
        {"obstacles": {"circle": DISC}},
        {"obstacles": [DISC]},
        {"obstacles": [{"circle": {"center": [2, 0]}}]},
        {"obstacles": [{"circle": {"centre": [2, 0], "radius": 1}}]},
        {"obstacles": [{"circle": DISC, "angle": 1}]},
        {"obstacles": [{"circle": DISC, "polygon": TRIANGLE}]},
        {"obstacles": [{"box": {"center": [2, 0], "size": [1, -1]}}]},
        {"obstacles": [{"polygon": TRIANGLE[:2]}]},
        {"obstacles": [{"file": "discs.csv", "radius": 1, "decimal": "dot"}]},
    ],
    ids=str,
)
def test_both_refuse_a_typical_mistake(change, tmp_path):
    assert complaints(LEAST | change)
    with pytest.raises(planner.InputError):
        read(LEAST | change, tmp_path)


def test_the_top_level_keys_are_the_readers():
    assert set(SCHEMA["properties"]) == set(scenarios._KEYS)
    assert DEFINITIONS["model"]["enum"] == list(MODELS)
    branches = DEFINITIONS["robot"]["else"]["allOf"]
    assert [branch["then"]["$ref"] for branch in branches] == [f"#/$defs/{m}" for m in MODELS]
    assert set(DEFINITIONS["entry"]["dependentSchemas"]) == set(entries.KINDS)
    assert set(DEFINITIONS["arm"]["properties"]) == set(scenarios._ARM_KEYS)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_the_keys_and_defaults_of_its_function(name):
    keys = dict(DEFINITIONS[name]["properties"])
    del keys["model"]
    required = DEFINITIONS[name].get("required", [])
    stated = {
        key: inspect.Parameter.empty if key in required else rule.get("default")
        for key, rule in keys.items()
    }
    parameters = inspect.signature(MODELS[name]).parameters
    defaults = {key: parameter.default for key, parameter in parameters.items()}
    assert stated == {key: list(it) if type(it) is tuple else it for key, it in defaults.items()}


@pytest.mark.parametrize("kind", [planner.Goal, Waypoint, planner.Objective, planner.Horizon])
def test_a_section_has_the_keys_of_its_class(kind):
    rule = DEFINITIONS[kind.__name__.lower()]
    assert set(rule.get("else", rule)["properties"]) == set(inspect.signature(kind).parameters)


@pytest.mark.parametrize("kind", entries.KINDS)
def test_an_entry_has_the_readers_keys(kind):
    required, optional = entries.KINDS[kind]
    further = {key for keys in entries.FURTHER.values() for key in keys[kind == "file"]}
    beside = DEFINITIONS[kind]["properties"]
    assert set(beside) == {kind, *optional, *further, "path"}
    assert set(beside[kind]["properties"]) == {*required, *optional, *further}
    assert beside[kind]["required"] == list(required)
