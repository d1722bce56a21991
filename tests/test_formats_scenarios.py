"""Scenario files: what they mean, how people save them, and how bad ones are refused."""

import gc
import json
import math
import pickle
import random
import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner import formats
from planner.checks import InputError
from planner.robots.models import MODELS

FILES = Path(__file__).parent / "files"
MINIMAL = "robot: {model: unicycle}\nstart: [0, 0]\ngoal: {position: [4, 0]}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="scene.yaml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return formats.load(tmp_path / name)

    return load


def assert_is_everything(scenario):
    assert scenario.robot.ranges(["speed"])[1] == [1.5]
    assert scenario.robot.reach == 0.25
    assert scenario.start.tolist() == [0, 0.5, 0]
    assert (scenario.goal.heading, scenario.goal.tolerance, scenario.margin) == (-1.5, 1e-4, 0.05)
    assert scenario.bounds.tolist() == [[-1, -3], [5, 3]]
    assert (scenario.objective.time, scenario.objective.effort) == (1, 0.1)
    assert (scenario.horizon.steps, scenario.horizon.dt, scenario.horizon.max_dt) == (46, None, 0.2)
    assert (scenario.integrator, scenario.collision) == ("euler", "nodes")
    circle, ellipse, box, triangle, holed = scenario.obstacles
    assert (circle.center, circle.radius, circle.velocity) == ((2, 0), 1, (0, 0.5))
    assert (ellipse.axes, ellipse.angle, ellipse.name.lower()) == ((1, 0.5), 0.3, "pond")
    assert (box.geometry.bounds, box.name) == ((2.5, 1, 3.5, 3), "obstacles[2]")
    assert (triangle.geometry.area, triangle.velocity) == (0.5, (0.1, 0))
    assert holed.geometry.area == 15


SAVED_AS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# café\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "capitals": str.upper,
    "hyphens": lambda text: text.replace("_", "-"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "typeset minus": lambda text: re.sub(r"-(?=[13])", "−", text),
    "quoted number": lambda text: text.replace("0.05", '"0.05"'),
    "leading zero": lambda text: text.replace("46", "046"),
    "fenced": lambda text: f"```yaml\n{text}```\n",
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_key_however_the_file_is_saved(load, way):
    scenario = load(SAVED_AS[way]((FILES / "everything.yaml").read_text()), "my scène.yaml")
    assert_is_everything(pickle.loads(pickle.dumps(scenario)))
    assert scenario.name == "my scène"


def test_defaults(load):
    scenario = load(MINIMAL + "obstacles:\n")
    assert (scenario.obstacles, scenario.bounds, scenario.objective.time) == ((), None, 1)


@pytest.mark.parametrize("model", sorted(set(MODELS) - {"linear"}))
def test_every_model_can_be_named(load, model):
    place = [0] * MODELS[model]().positions
    assert load(f"robot: {{model: {model}}}\nstart: {place}\ngoal: {place}").robot.name == model


@pytest.mark.parametrize("a, b", ["AB", "ab"])
def test_linear_model(load, a, b):
    robot = load(
        MINIMAL.replace("unicycle", f"linear, {a}: [[0, 2], [0, 0]], {b}: [[0], [3]]")
    ).robot
    assert robot.dynamics([0, 1], 1).full().ravel().tolist() == [2, 3]


def test_goal_state_gives_the_position(load):
    scenario = load(MINIMAL.replace("position: [4, 0]", "state: [4, 1, 2]"))
    assert scenario.goal.target(scenario.robot).tolist() == [4, 1, 2]


def test_anchors_and_merges(load):
    text = "obstacles:\n- circle: &c {center: [1, 2], radius: 3}\n- circle: {<<: *c, radius: 4}"
    assert [(c.center, c.radius) for c in load(MINIMAL + text).obstacles] == [
        ((1, 2), 3),
        ((1, 2), 4),
    ]


def test_files_are_relative_to_the_scenario_and_take_options(load, tmp_path):
    folder = tmp_path / unicodedata.normalize("NFD", "my carté")
    folder.mkdir()
    (folder / "trees.csv").write_text("x,y\n1,2\n")
    entries = "- file: my carté\\trees.csv\n  radius: 3\n  velocity: [1, 0]\n"
    entries += f"- file: {{path: '{FILES / 'room.map'}', cell_size: 0.5}}"
    tree, grid = load(f"{MINIMAL}obstacles:\n{entries}").obstacles
    assert (tree.radius, tree.velocity, tree.name) == (3, (1, 0), "trees.csv line 2")
    assert grid.resolution == 0.5


def obstacle(entry):
    return f"{MINIMAL}obstacles:\n- {entry}"


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(50))
REFUSED = {
    "the file is empty": " \n",
    "empty, apart from comments": "# nothing",
    "not a text file": b"\x89PNG\r\n\0\0",
    "save the table as CSV": b"PK\x03\x04",
    "obstacle: unknown key; did you mean 'obstacles'?": MINIMAL + "obstacle: []",
    "robot.max_sped: unknown key; did you mean 'max_speed'?": MINIMAL.replace(
        "e}", "e, max_sped: 1}"
    ),
    "did you mean 'unicycle'?": MINIMAL.replace("unicycle", "unicylce"),
    "obstacles[0].cirle: unknown key; did you mean 'circle'?": obstacle("cirle: {}"),
    "line 4: start: the key is given twice": MINIMAL + "start: [1, 1]",
    "goal: the key is given twice": MINIMAL + "Goal: [1, 1]",
    "margin: the key is given twice": '{"margin": 1, "margin": 2}',
    "goal: is missing": MINIMAL.rpartition("goal")[0],
    "margin: must be finite": MINIMAL + "margin: .nan",
    "margin: has no value": MINIMAL + "margin:",
    "margin: expected a number, got '1:30'": MINIMAL + "margin: 1:30",
    "start: expected a number, got True": MINIMAL.replace("[0, 0]", "[true, 0]"),
    "start: expected 2 to 3 numbers": MINIMAL.replace("[0, 0]", "[0, 0, 0, 0]"),
    "start: [1,5, 2] is ambiguous": MINIMAL.replace("[0, 0]", "[1,5, 2]"),
    "got '0,5'; write decimals with a point": MINIMAL + "margin: 0,5",
    "5: unknown key; write decimals": obstacle("circle: {center: [1, 1], radius: 0,5}"),
    "put a space after the colon": obstacle("circle: {center: [1, 1], radius:5}"),
    "obstacles[0].circle.radius: must be at least 0": obstacle(
        "circle: {center: [1, 1], radius: -1}"
    ),
    "obstacles[0].box.size: is missing": obstacle("box: {center: [1, 1]}"),
    "obstacles[0].polygon: is not a simple": obstacle("polygon: [[0, 0], [1, 1], [1, 0], [0, 1]]"),
    "obstacles[0].polygon.vertices: its rows differ": obstacle("polygon: [[0, 0], [1], [1, 0]]"),
    "obstacles[0]: expected exactly one of": obstacle("{circle: {}, box: {}}"),
    "gone.csv: no such file": obstacle("file: gone.csv"),
    "is neither a ROS map": obstacle("file: scene.yaml"),
    "goal.position: differs": MINIMAL.replace("[4, 0]", "[4, 0], state: [5, 0]"),
    "format: expected 1, got 2; upgrade": MINIMAL + "format: 2\nwind: 3",
    "horizon.steps: must be at most 100,000": MINIMAL + "horizon: {steps: 1e9}",
    "beyond the limit": MINIMAL + "margin: 1e300",
    "must be finite, got inf": MINIMAL + "margin: " + "9" * 5000,
    "line 2: not valid YAML (indent with spaces": "robot:\n\tmodel: car",
    "holds 2 YAML documents": f"{MINIMAL}---\n{MINIMAL}",
    "values repeated by aliases": BOMB,
    "line 32: more than 32 levels": CHAIN,
    "line 1: more than 32 levels": "a: " + "[" * 40 + "]" * 40,
    "more than 32 levels": "[" * 100_000,
    "nesting": "a: " + "[" * 100_000,
    "the alias *a": "robot: &a [*a]",
    "more than 100 files": obstacle("file: a.csv\n" + "- file: a.csv\n" * 100),
    "is a map": (FILES / "office.yaml").read_text(),
    "a?[2J: unknown key": MINIMAL + '"a\\e[2J": 1',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(load, cause):
    with pytest.raises(InputError, match=rf"scene\.yaml: .*{re.escape(cause)}"):
        load(REFUSED[cause])


def test_a_tag_runs_no_code(load, tmp_path):
    with pytest.raises(InputError, match=r"tag .* is not allowed"):
        load(f"robot: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']")
    assert not (tmp_path / "made").exists()


def test_missing_folder_and_oversized_files(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(100_000_001)
    for name, cause in (("gone", "no such file"), (".", "folder"), ("huge", "100,000,000 bytes")):
        with pytest.raises(InputError, match=cause):
            formats.load(tmp_path / name)


coordinate = st.floats(-1e12, 1e12)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    discs=st.lists(st.tuples(coordinate, coordinate, st.floats(0, 1e6)), max_size=4),
    yaml_style=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_survive_exactly(tmp_path_factory, discs, yaml_style, encoding):
    listed = [{"circle": {"center": [x, y], "radius": radius}} for x, y, radius in discs]
    text = json.dumps({"robot": "car", "start": [0, 0], "goal": [1, 1], "obstacles": listed})
    path = tmp_path_factory.getbasetemp() / "exact"
    path.write_text(text.replace('"', "") if yaml_style else text, encoding=encoding)
    assert [(*disc.center, disc.radius) for disc in formats.load(path).obstacles] == discs


READERS = {
    formats.load: ["everything.yaml", "environment.yaml", "parking.csv"],
    formats.load_obstacles: ["discs.csv", "office.yaml", "room.map", "yard.geojson", "yard.wkt"],
    formats.load_queries: ["room.scen"],
}
JUNK = ["", "null", "[]", "{}", "[[1, 2], [3]]", "true", "NaN", "1e999", "-1", "0", '"', "\n", "("]


@pytest.mark.filterwarnings("error", "ignore::planner.InputWarning")
@pytest.mark.parametrize("reader, name", [(r, name) for r in READERS for name in READERS[r]])
def test_damaged_files_load_or_are_refused_by_name(tmp_path, reader, name):
    text, rng, refused = (FILES / name).read_text(), random.Random(0), 0
    (tmp_path / "office.pgm").write_bytes((FILES / "office.pgm").read_bytes())
    tokens = [*re.finditer(r"[-\w.]+", text), *re.finditer(r"\[[^][]*\]", text)]
    for token in rng.choices(tokens, k=60):
        (tmp_path / name).write_text(text[: token.start()] + rng.choice(JUNK) + text[token.end() :])
        try:
            reader(tmp_path / name)
        except InputError as error:
            assert str(error).startswith(str(tmp_path / name))
            refused += 1
    assert refused > 20 and gc.isenabled()


@pytest.mark.parametrize("name", formats.example_names())
def test_examples_stand_alone_and_describe_themselves(load, name):
    text = formats.example_text(name)
    assert re.match(r"# [A-Z].*\.\n", text)
    scenario = load(text)
    size = scenario.robot.positions
    assert scenario.obstacles
    assert scenario.goal.link or math.dist(scenario.start[:size], scenario.goal.position) > 1


def test_an_unknown_example_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'parking'"):
        formats.example_text("parkng")


def test_the_scenario_in_the_manual_loads(load, tmp_path):
    manual = (FILES.parent.parent / "docs" / "formats.md").read_text(encoding="utf-8")
    (tmp_path / "world.csv").write_text("x,y,radius\n7,8,1\n")
    scenario = load(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    assert np.array_equal(scenario.obstacles[-1].center, [7, 8])
