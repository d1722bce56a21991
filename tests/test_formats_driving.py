"""Waypoints, zones, Nav2's masks and timed paths in scenario files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import planner
from planner import InputError, InputWarning, formats

FILES = Path(__file__).parent / "files"
LEAST = "robot: {model: unicycle, max_speed: 2}\nstart: [0, 0]\n"
DISC = "circle: {center: [0, 0], radius: 1}"


@pytest.fixture
def load(tmp_path):
    def load(text):
        goal = "" if "goal" in text else "goal: [4, 0]\n"
        (tmp_path / "scene.yaml").write_text(LEAST + goal + text)
        return formats.load(tmp_path / "scene.yaml")

    return load


@pytest.fixture
def mask(tmp_path):
    def mask(rows, **keys):
        Image.fromarray(np.array(rows, dtype=np.uint8)).save(tmp_path / "mask.pgm")
        usual = {
            "image": "mask.pgm", "resolution": 1, "origin": [0, 0, 0], "negate": 0,
            "occupied_thresh": 1, "free_thresh": 0, "mode": "raw",
        }  # fmt: skip
        (tmp_path / "mask.yaml").write_text(json.dumps(usual | keys))

    return mask


def union(shapes):
    return shapely.union_all([shape.geometry for shape in shapes])


def test_every_key_is_read():
    scenario = formats.load(FILES / "driving.yaml")
    goal, (first, second), objective = scenario.goal, scenario.waypoints, scenario.objective
    assert (goal.tolerance, goal.heading_tolerance, goal.speed) == (0.5, 0.03, "any")
    assert (first.position.tolist(), first.tolerance, first.stop) == ([2, 2], 0.05, False)
    assert (second.heading, second.tolerance, second.stop) == (0, 0.2, True)
    (zone,) = scenario.zones
    assert (zone.max_speed, zone.name, union(zone.area).bounds) == (0.3, "door", (4, -2, 6, 2))
    assert scenario.obstacles[0].offsets([2, 99]).tolist() == [[2, 2.5], [7, 0]]
    assert (objective.reverse, objective.gear_changes, objective.smoothness) == (1, 2, 0.1)
    assert objective.clearance == 0.5 and objective.manners and scenario.recover


@pytest.mark.parametrize("goal", [[4, 1], [4, 1, 2], {"position": [4, 1], "speed": -0.5}])
def test_a_goal_is_written_as_in_python(load, goal):
    assert repr(load(f"goal: {json.dumps(goal)}").goal) == repr(planner.Goal.of(goal))


def test_only_a_scenario_without_an_objective_has_manners(load):
    assert load("").objective.manners and not load("objective: {time: 1}").objective.manners
    for name in ("parking.csv", "environment.yaml"):
        objective = formats.load(FILES / name).objective
        assert objective.time == 1 and not objective.manners


MISTAKES = {
    "goal: [1,5, 2] is ambiguous": "goal: [1,5, 2]",
    "waypoints: [1,5, 2] is ambiguous": "waypoints:\n- [1, 1]\n- [1,5, 2]",
    "waypoints[0]: expected [x, y]": "waypoints: [2, 2]",
    "waypoints[1].tolerence: unknown key": "waypoints: [[1, 1], {position: [1, 1], tolerence: 1}]",
    "goal.speed: expected a number or `any`": "goal: {position: [1, 1], speed: fast}",
    "zones[0].max_speed: has no value": f"zones: [{{{DISC}}}]",
    "zones[0].velocity: unknown key": f"zones: [{{{DISC}, max_speed: 1, velocity: [1, 0]}}]",
    "max_speed: is missing": f"zones: [{{file: '{FILES / 'yard.wkt'}'}}]",
    "holds no zones": f"zones: [{{file: '{FILES / 'room.map'}', max_speed: 1}}]",
    "base: has no effect": f"zones: [{{file: '{FILES / 'office.yaml'}', max_speed: 1, base: 1}}]",
    "type: expected one of percent": f"zones: [{{file: '{FILES / 'office.yaml'}', type: 0}}]",
    "whose times increase": f"obstacles: [{{{DISC}, path: [[1, 0, 0], [0, 1, 1]]}}]",
    "absent.json: no such file": f"obstacles: [{{{DISC}, path: absent.json}}]",
    "only a shape can follow": "obstacles: [{file: a.csv, path: [[0, 0, 0]]}]",
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_named(load, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        load(MISTAKES[cause])


@pytest.mark.parametrize(
    ("options", "speeds"),
    [
        ("", [0.5, 1.6]),
        (", type: 1, base: 100, multiplier: -1", [1.5, 0.4]),
        (", type: absolute, multiplier: 0.01", [0.25, 0.8]),
    ],
)
def test_a_speed_mask_gives_a_zone_for_each_level(load, mask, options, speeds):
    mask([[25, 25, 0], [25, 25, 80]], resolution=0.5, origin=[10, 0, np.pi / 2])
    zones = load(f"zones: [{{file: mask.yaml{options}}}]").zones
    large, small = sorted(zones, key=lambda zone: -union(zone.area).area)
    assert [large.max_speed, small.max_speed] == pytest.approx(speeds)
    assert union(large.area).bounds == pytest.approx((9, 0, 10, 1))
    assert union(small.area).bounds == pytest.approx((9.5, 1, 10, 1.5))
    assert len(large.area[0].geometry.exterior.coords) == 5


def test_cells_that_set_no_limit(load, mask):
    mask([[50, 60, 255, 40]])
    with pytest.warns(InputWarning, match="unknown"), pytest.warns(InputWarning, match="-10%"):
        (zone,) = load("zones: [{file: mask.yaml, base: 50, multiplier: -1}]").zones
    assert (zone.max_speed, union(zone.area).bounds) == (0.2, (3, 0, 4, 1))
    (zone,) = load("zones: [{file: mask.yaml, max_speed: 0.7}]").zones
    assert (zone.max_speed, union(zone.area).area) == (0.7, 3)


def test_a_keep_out_mask_covers_its_full_cells_and_nothing_else(load, mask):
    cells = np.random.default_rng(0).choice([0, 100, 100, 50, 255], (30, 40))
    mask(cells, origin=[5, -3, 0.4])
    rows, columns = np.mgrid[31:-1:-1, -1:41] + np.array([-0.5, 0.5])[:, None, None]
    centres, cells = 5 - 3j + np.exp(0.4j) * (columns + 1j * rows), np.pad(cells, 1)

    def covered(options):
        area = union(load(f"obstacles: [{{file: mask.yaml, keep_out: true{options}}}]").obstacles)
        return shapely.contains_xy(area, centres.real, centres.imag)

    with pytest.warns(InputWarning, match="partly occupied"):
        assert (covered("") == (cells == 100)).all()
    assert (covered(", blocked_from: 1, unknown: blocked") == (cells > 0)).all()


def test_a_zone_file_is_projected_about_the_origin(load, tmp_path):
    pytest.importorskip("pyproj")
    (tmp_path / "zone.csv").write_text("longitude,latitude,radius\n13,52.001,5\n")
    text = "geo_origin: {longitude: 13, latitude: 52}\nzones: [{file: zone.csv, max_speed: 1}]"
    assert load(text).zones[0].area[0].center == pytest.approx((0, 111.27), abs=0.01)


@pytest.mark.parametrize("name", ["other.json", "other.csv", "other.yaml"])
def test_an_obstacle_follows_another_robots_plan(load, tmp_path, name):
    arrays = {"times": np.array([0, 1, 4.0]), "states": np.array([[1, 2], [2, 2], [2, 5.0]])}
    names = {"state_names": ("x", "y"), "control_names": ("vx", "vy"), "message": ""}
    text = f"obstacles: [{{{DISC}, path: {name}}}]"
    arrays["controls"] = np.eye(2)
    formats.save_plan(planner.Plan(status="solved", **names, **arrays), tmp_path / name)
    assert load(text).obstacles[0].path == ((0, 1, 2), (1, 2, 2), (4, 2, 5))
    formats.save_plan(planner.Plan(status="failed", **names, **arrays), tmp_path / name)
    with pytest.raises(InputError, match="its status is `failed`"):
        load(text)


def test_an_obstacle_follows_a_bare_table(load, tmp_path):
    (tmp_path / "walk.csv").write_text("time,y,x\n0,1,2\n3,4,5\n")
    (walker,) = load(f"obstacles: [{{{DISC}, path: walk.csv}}]").obstacles
    assert walker.path == ((0, 2, 1), (3, 5, 4))


def test_a_dynobench_environment_refuses_what_it_cannot_hold(tmp_path):
    text = (FILES / "environment.yaml").read_text() + "\nwaypoints: [[1, 1]]\n"
    (tmp_path / "environment.yaml").write_text(text)
    with pytest.raises(InputError, match="waypoints: Dynobench's format cannot hold"):
        formats.load(tmp_path / "environment.yaml")
