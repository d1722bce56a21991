"""Tables, maps, geometry and the benchmark sets' own formats."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.sets import PLANAR_SYSTEMS
from planner import formats
from planner.checks import InputError, InputWarning

FILES = Path(__file__).parent / "files"
DISCS = (FILES / "discs.csv").read_text()
OFFICE = (FILES / "office.yaml").read_text()
ROOM = (FILES / "room.map").read_text()
ENVIRONMENT = (FILES / "environment.yaml").read_text()
PARKING = (FILES / "parking.csv").read_text().strip()


@pytest.fixture
def write(tmp_path):
    def write(text, name="world.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def continental(text):
    return text.replace(",", ";").replace(".", ",")


TABLES = {
    "plain": DISCS,
    "decimal commas": continental(DISCS),
    "unicode text": DISCS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title": f"Forêt, site 2\n\n{DISCS}".encode("cp1252"),
    "units": DISCS.replace("x,y,radius", "X (m), Y [m] , R"),
    "blank rows": DISCS.replace("\n", ",\n,,\n\n"),
    "numpy": "# " + DISCS.replace(",", " "),
    "comments": DISCS + "# 9,9,9\n#done\n",
    "no header": DISCS.partition("\n")[2],
    "quoted commas": re.sub(r"[^;\n]+", r'"\g<0>"', continental(DISCS)).replace(";", ","),
    "reordered": "id,diameter,y,x\n#1,1,-2.25,1.5\n#2,1.5,4.125,3\n#3,24,1e-3,-1250.5",
}


@pytest.mark.parametrize("way", TABLES)
def test_tables_however_they_are_saved(write, way):
    discs = formats.load_obstacles(write(TABLES[way]))
    expected = [(1.5, -2.25, 0.5), (3, 4.125, 0.75), (-1250.5, 0.001, 12)]
    assert [(*disc.center, disc.radius) for disc in discs] == expected


def test_table_names_velocities_and_a_stated_decimal_mark(write):
    path = write("name;x;y;r;vx;vy\n\noak;1.234;0;1;2;\n", "trees.csv")
    (oak,) = formats.load_obstacles(path, decimal="point")
    assert (oak.name, oak.center, oak.velocity) == ("oak, trees.csv line 3", (1.234, 0), (2, 0))


REFUSED = {
    "line 2: 5 cells under 3 columns": "x,y,radius\n1,5,2,0,5",
    "line 2: '1.234' could be a decimal or thousands": "x;y;radius\n1.234;2;1",
    "line 2: '1,234' could be a decimal or thousands": "x\ty\tradius\n1,234\t2\t1",
    "line 2: x: '1.234' is ambiguous": "x;y;radius\n1.234;2,5;1",
    "line 5: y: has no value": DISCS + "1,,2",
    "line 5: x: expected a number, got '#N/A'": DISCS + "#N/A,#N/A,#N/A",
    "line 5: radius: must be at least 0": DISCS + "1,1,-2",
    "radius (mm): units must be metres": DISCS.replace("radius", "radius (mm)"),
    "is 'raduis' meant": DISCS.replace("radius", "raduis"),
    "x: the header has this column twice": "x,y,X,radius\n1,2,3,4",
    "an open quote": 'x,y,radius,name\n1,2,3,"oak\n4,5,6,ash\n',
    "found no header": "1,2,3,4\n",
    "height: is 2, but the map has 3 rows": ROOM + "....",
    "line 5: has 3 cells": ROOM.replace(".@GT", "..."),
    "line 5: 'X' is not one of": ROOM.replace("G", "X"),
    "more than 64,000,000 cells": ROOM.replace("height 2", "height 99999999"),
    "free_thresh: is missing": OFFICE.rpartition("free_thresh")[0],
    "origin: expected 3 numbers": OFFICE.replace(", 0.25", ""),
    "modes: unknown key; did you mean 'mode'?": OFFICE + "modes: raw",
    "line 2: polygon: is not a simple": "POINT (1 2)\nPOLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))",
    "line 1: not valid WKT": "POINT (1 2) POINT (3 4)",
    "coordinates: must be finite": "POINT (NaN NaN)",
    "levels of nesting": "GEOMETRYCOLLECTION (" * 100_000,
    "longitude and latitude": "SRID=4326;POINT (8 50)",
    "coordinates: is missing": '{"type": "Point"}',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(write, cause):
    write((FILES / "office.pgm").read_bytes(), "office.pgm")
    with pytest.raises(InputError, match=rf"world\.txt: .*{re.escape(cause)}"):
        formats.load_obstacles(write(REFUSED[cause]))


def test_an_option_of_another_format_is_refused():
    with pytest.raises(InputError, match="cell_size: unknown key"):
        formats.load_obstacles(FILES / "office.yaml", cell_size=2)


def test_too_many_rows(write, monkeypatch):
    monkeypatch.setattr("planner.formats.discs.MAX_OBSTACLES", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        formats.load_obstacles(write(DISCS))


# The image's rows are (0, 205, 254) above (255, 100, 40).
@pytest.mark.parametrize(
    "text, options, bottom, top",
    [
        (OFFICE, {}, [0, 1, 1], [1, 1, 0]),
        (OFFICE, {"unknown": "free"}, [0, 0, 1], [1, 0, 0]),
        (OFFICE.replace("0.196", "0.25"), {"unknown": "free"}, [0, 0, 1], [1, 0, 0]),
        (OFFICE.replace("0.196", "0.25"), {"unknown": "blocked"}, [0, 1, 1], [1, 1, 0]),
        (OFFICE.replace("negate: 0", "negate: true"), {}, [1, 1, 0], [0, 1, 1]),
        (OFFICE + "mode: Scale", {"unknown": "free"}, [0, 1, 1], [1, 0, 0]),
        (OFFICE + "mode: scale", {"blocked_from": 95, "unknown": "free"}, [0, 0, 1], [1, 0, 0]),
        (OFFICE + "mode: raw", {}, [1, 1, 1], [0, 1, 1]),
        (OFFICE + "mode: raw", {"unknown": "free", "blocked_from": 50}, [0, 1, 0], [0, 0, 0]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_ros_modes(write, text, options, bottom, top):
    write((FILES / "office.pgm").read_bytes(), "office.pgm")
    (grid,) = formats.load_obstacles(write(text), **options)
    assert grid.blocked.tolist() == [bottom, top]
    assert (grid.resolution, grid.origin) == (0.05, (-1.5, 2, 0.25))


def test_thresholds_that_free_unmapped_space():
    grey = np.asarray(Image.open(FILES / "grey_as_free.pgm"))[::-1]
    with pytest.warns(InputWarning, match="3,294 of the cells.*`unknown: blocked`"):
        (grid,) = formats.load(FILES / "grey_as_free.yaml").obstacles
    assert np.array_equal(grid.blocked, grey == 0)
    (grid,) = formats.load_obstacles(FILES / "grey_as_free.map.yml", unknown="blocked")
    assert np.array_equal(grid.blocked, grey != 254)


@pytest.mark.parametrize(
    "pixels, blocked",
    [
        (np.array([[0, 65535, 20000]], np.uint16), [1, 0, 1]),
        (np.array([[[255] * 4, [255, 255, 255, 254], [0, 0, 0, 255]]], np.uint8), [0, 1, 1]),
        (np.array([[[250] * 3, [0, 0, 255]]], np.uint8), [0, 1]),
    ],
)
def test_ros_png_depth_alpha_and_colour(write, tmp_path, pixels, blocked):
    Image.fromarray(pixels).save(tmp_path / "office.png")
    (grid,) = formats.load_obstacles(write(OFFICE.replace("pgm", "png")))
    assert grid.blocked.tolist() == [blocked]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "image, cause",
    [
        (b"P5 10000 10000 255 ", "64,000,000 pixels"),
        (b"P5 9 9 255 a", "damaged"),
        (b"%!PS", "not a"),
    ],
)
def test_bad_images(write, image, cause):
    write(image, "office.pgm")
    with pytest.raises(InputError, match=rf"office\.pgm: .*{cause}"):
        formats.load_obstacles(write(OFFICE))


def test_movingai_rows_are_y_and_queries_are_cell_centres():
    (grid,) = formats.load_obstacles(FILES / "room.map", cell_size=2)
    assert grid.blocked.tolist() == [[0, 1, 0, 1], [0, 1, 0, 1]]
    query = formats.load_queries(FILES / "room.scen", cell_size=2)[1]
    assert (query.start, query.goal, query.length, query.map_size) == ((5, 3), (5, 1), 2, (4, 2))


def test_movingai_maps_are_not_flipped(write):
    (grid,) = formats.load_obstacles(write("type octile\nheight 2\nwidth 1\nmap\n@\n."))
    assert grid.blocked.tolist() == [[True], [False]]


def test_geojson_and_wkt():
    house, person = formats.load_obstacles(FILES / "yard.geojson")
    assert (house.geometry.area, house.name) == (15, "café, yard.geojson features[0]")
    assert (person.center, person.radius, person.velocity) == ((6.5, 1), 0.5, (0, 1))
    same, _, post, fence = formats.load_obstacles(FILES / "yard.wkt")
    assert same.geometry.equals(house.geometry)
    assert (post.center, post.radius, post.name) == ((7, 2), 0, "yard.wkt line 3")
    assert fence.geometry.bounds == pytest.approx((0, -1, 4, -1), abs=1e-5)


def test_properties_that_resemble_ours():
    (named,) = formats.load_obstacles(FILES / "props-name1.geojson")
    with pytest.warns(InputWarning, match=r"'velocity' \(30\) and any like it are ignored"):
        (road,) = formats.load_obstacles(FILES / "props-vel.geojson")
    assert (named.geometry.area, road.geometry.area, road.moves) == (68 * 67, 68 * 67, False)


@pytest.mark.parametrize(
    "properties, warnings",
    [
        ([], 0),
        ({"name": {"de": "Halle"}, "NAME": 1, "type": 2, "crs": 4326, "velocity": None}, 0),
        ({"radius": "wide", "velocity": [1, 2, 3]}, 2),
        ({"radius": -9999}, 1),
        ({"raduis": 2}, 1),
    ],
)
def test_a_feature_may_have_any_properties(write, recwarn, properties, warnings):
    point = {"type": "Point", "coordinates": [1, 2]}
    features = [{"type": "Feature", "properties": properties, "geometry": point}] * 3
    document = {"type": "FeatureCollection", "resolution": 1, "features": features}
    discs = formats.load_obstacles(write(json.dumps(document)))
    assert [(disc.radius, disc.moves) for disc in discs] == [(0, False)] * 3
    assert len(recwarn) == warnings


def test_geojson_collections(write):
    squares = [[[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]] for x in (0, 5)]
    members = [{"type": "MultiPolygon", "coordinates": squares}]
    path = write(json.dumps({"type": "GeometryCollection", "geometries": members}))
    assert [item.geometry.bounds[0] for item in formats.load_obstacles(path)] == [0, 5]


@pytest.mark.parametrize(
    "text",
    [
        PARKING,
        continental(PARKING),
        f",{PARKING}",
        PARKING.replace(",", "\r\n"),
        continental(PARKING).replace(";", "\n"),
        f"Case 1\nExported: today\n{PARKING},,\n",
    ],
)
def test_tpcap(write, text):
    scenario = formats.load(write(text, "case.csv"))
    assert scenario.start.tolist() == [0.5, 0, 0.25, 0, 0]
    assert scenario.goal.target(scenario.robot)[:4].tolist() == [10, 5.5, -3.5, 0]
    assert [item.geometry.area for item in scenario.obstacles] == [1.5, 2]
    limits = scenario.robot.ranges(["speed", "steer", "accel", "steer_rate"])[1]
    assert limits.tolist() == [2.5, 0.7, 1, 0.5]
    assert np.ptp(scenario.robot.body[0].outline, axis=0) == pytest.approx([4.689, 1.942])


def test_tpcap_far_from_the_origin_with_a_repeated_vertex(write):
    corners = np.array([[0, 0], [0.25, 0], [0.25, 0], [0.25, 0.5], [0, 0.5]]) + np.array(
        [7e9, -9e9]
    )
    numbers = [7e9, -9e9, 0, 7e9, -9e9, 0, 1, 5, *corners.ravel().tolist()]
    (block,) = formats.load(write(",".join(map(str, numbers)))).obstacles
    assert (block.geometry.area, len(block.geometry.exterior.coords)) == (0.125, 5)


@pytest.mark.parametrize(
    "text, cause",
    [
        (PARKING + ",1", "23 numbers, got 24"),
        ("NaN" + PARKING[3:], "number 1"),
        (DISCS, "file: NAME"),
        ((FILES / "tpcap-empty-cell.csv").read_text(), "number 1: the cell is empty"),
        (PARKING.replace("3.5,0,8", "3.5,,8"), "number 16: the cell is empty"),
        (PARKING.replace(",0.25,", ",,").replace(",", "\n"), "line 3: the cell is empty"),
    ],
)
def test_bad_tpcap(write, text, cause):
    with pytest.raises(InputError, match=cause):
        formats.load(write(text, "case.csv"))


def test_dynobench_with_built_in_values():
    scenario = formats.load(FILES / "environment.yaml")
    assert np.array(scenario.robot.ranges(["speed", "turn_rate"])).T.tolist() == [
        [0.25, 0.5],
        [-0.25, 0.5],
    ]
    assert (scenario.name, scenario.integrator) == ("environment", "euler")
    assert (scenario.horizon.dt, scenario.horizon.max_dt) == (None, 0.1)
    assert scenario.goal.state.tolist() == [2.5, 1.5, 0]
    assert scenario.bounds.tolist() == [[0, -0.5], [3, 2]]
    assert scenario.obstacles[0].geometry.bounds == (1.25, -0.25, 1.75, 0.75)
    assert scenario.obstacles[1].radius == 0.2


def test_dynobench_prefers_a_models_folder_above(write):
    path = write(ENVIRONMENT, "envs/unicycle/corner.yaml")
    write("dynamics: unicycle1\nmax_vel: 2\nshape: sphere\ndt: 5e-2", "models/unicycle1_v2.yaml")
    scenario = formats.load(path)
    assert (scenario.robot.ranges(["speed"])[1], scenario.horizon.max_dt) == (2, 0.05)
    assert scenario.robot.is_disc
    write("dynamics: quad3dpayload", "models/unicycle1_v2.yaml")
    with pytest.raises(InputError, match=r"v2\.yaml: dynamics: 'quad3dpayload' is not supported"):
        formats.load(path)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("obstacles:", "obstacle:", "did you mean 'obstacles'"),
        ("sphere", "octomap", r"obstacles\[1\]\.type"),
        ("1.55]", "1.55, 0]", r"robots\[0\]\.start: expected 3 numbers"),
        ("robots:", "robots:\n  - {}", "exactly one robot"),
        ("unicycle1_v2", "quad3dpayload", "no file in a `models` folder"),
    ],
)
def test_bad_dynobench(write, old, new, cause):
    with pytest.raises(InputError, match=cause):
        formats.load(write(ENVIRONMENT.replace(old, new)))


@pytest.mark.parametrize("label", ["Total", "SUM:", "Grand total", "Summe", "Total (2 discs)"])
def test_a_row_of_totals_is_not_taken_for_a_disc(write, label):
    rows = "id,x,y,radius\nA,1.5,2,0.5\nB,3,4.125,0.25\n"
    with pytest.raises(InputError, match="line 4: holds the totals"):
        formats.load_obstacles(write(f"{rows}{label},4.5,6.13,0.75", "discs.csv"))
    for disc in (f"{label},9,9,1", "C,4.5,6.125,0.75"):
        assert len(formats.load_obstacles(write(rows + disc, "discs.csv"))) == 3


@pytest.mark.parametrize(
    "old, new, line",
    [
        ("", "", 5),
        ("Total", "", 5),
        ("Total", "Yhteensä", 5),
        ("Total,-1246.0,1.876,13.25", "Average,-415.33,0.625,4.417", 5),
        ("water", "Subtotal,4.5,1.875,1.25\nwater", 4),
        ("pillar", "Total,-1246.0,1.876,13.25\npillar", 2),
    ],
)
def test_summary_rows_anywhere_and_by_any_name(write, old, new, line):
    with pytest.raises(InputError, match=f"line {line}: holds the totals"):
        formats.load_obstacles(write((FILES / "total-row.csv").read_text().replace(old, new)))


@pytest.mark.parametrize("name", [rb"maps\yard", "表".encode("cp932") + b"1"])
def test_a_stray_backslash_in_json_is_explained(tmp_path, name):
    path = tmp_path / "yard.geojson"
    path.write_bytes(b'{"type": "Point", "coordinates": [0, 0], "name": "%s"}' % name)
    with pytest.raises(InputError, match=r"stray backslash.*UTF-8"):
        formats.load_obstacles(path)


def test_published_dynobench_solutions_follow_our_models(data):
    found = sorted(data.glob("dynobench/envs/*/*/*solution*.yaml"))
    solutions = [path for path in found if path.parents[1].name in PLANAR_SYSTEMS]
    assert len(solutions) >= 11
    for path in solutions:
        scenario = formats.load(f"{path.parent}.yaml")
        plan = formats.load_plan(path, scenario)
        slopes = scenario.robot.dynamics(plan.states[:-1].T, plan.controls.T).full().T
        defects = np.diff(plan.states, axis=0) - np.diff(plan.times)[:, None] * slopes
        assert np.abs(defects).max() < 3e-5, path


def test_built_in_dynobench_values_equal_the_model_files(data, write):
    def robot_of(name, size, folder):
        task = {"type": name, "start": [0] * size, "goal": [0] * size}
        text = json.dumps({"environment": {"min": [0, 0], "max": [1, 1]}, "robots": [task]})
        scenario = formats.load(write(text, f"{folder}/task.yaml"))
        robot = scenario.robot
        slope = robot.dynamics(np.arange(size) / 7, [0.3, 0.4]).full().tolist()
        body = [(part.outline.tolist(), part.radius, part.links) for part in robot.body]
        return scenario.horizon, robot.limits, slope, body

    sizes = {
        "integrator1_2d_v0": 2, "integrator2_2d_v0": 4, "unicycle1_v0": 3, "unicycle1_v1": 3,
        "unicycle1_v2": 3, "unicycle1_sphere_v0": 3, "unicycle_first_order_0": 3,
        "unicycle2_v0": 5, "car1_v0": 4, "car2_v0": 5, "quad2d_v0": 6,
    }  # fmt: skip
    for name, size in sizes.items():
        write((data / f"dynobench/models/{name}.yaml").read_bytes(), f"with/models/{name}.yaml")
        assert robot_of(name, size, "with") == robot_of(name, size, "without"), name


def test_public_maps_and_cases(data):
    for name, occupied in {"tb3_sandbox": 870, "depot": 5947, "warehouse": 30951}.items():
        (grid,) = formats.load_obstacles(data / f"rosmaps/{name}.yaml", unknown="free")
        assert grid.blocked.sum() == occupied
    for path in data.glob("movingai/*.scen"):
        queries = formats.load_queries(path)
        (grid,) = formats.load_obstacles(path.parent / queries[0].map_name)
        ends = [end for query in queries for end in (query.start, query.goal)]
        assert not any(grid.blocked[int(y), int(x)] for x, y in ends)
    for path in data.glob("tpcap/*.csv"):
        assert len(formats.load(path).obstacles) == int(path.read_text().split(",")[6])
    for path in data.glob("barn/world_*.csv"):
        assert len(formats.load_obstacles(path)) == len(path.read_text().split()) - 1
