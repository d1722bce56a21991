"""Files in degrees and in map projections, and plans written back onto the Earth."""

import json
import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

import planner
from planner import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

FILES = Path(__file__).parent / "files"
BERLIN = {"longitude": 13.377, "latitude": 52.516}
NEW_YORK = {"longitude": -73.98, "latitude": 40.75}
HALL = np.array([[13.377, 52.516], [13.378, 52.516], [13.378, 52.5166], [13.377, 52.5166]])
ELLIPSOID = pyproj.Geod(ellps="WGS84")
WIDTH, DEPTH = (ELLIPSOID.inv(*HALL[0], *HALL[corner])[2] for corner in (1, 3))
YARD = [[2, 3], [9, 3], [9, 8]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="world.txt", **members):
        if not isinstance(content, str):
            rings = [np.asarray(content).tolist()]
            content = json.dumps({"type": "Polygon", "coordinates": rings, **members})
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.fixture
def hall(write):
    """The scenario of degrees.yaml, with its origin."""
    write((FILES / "degrees.geojson").read_text(), "degrees.geojson")
    return write(f"{(FILES / 'degrees.yaml').read_text()}geo_origin: {BERLIN}", "hall.yaml")


def projected(degrees, crs):
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return np.column_stack(transformer.transform(*np.transpose(degrees)))


def bounds(path, **options):
    (obstacle,) = planner.load_obstacles(path, **options)
    return obstacle.geometry.bounds


def test_undeclared_degrees_warn_at_the_callers_line():
    with pytest.warns(InputWarning, match="add `geo_origin: {longitude: 13.377, lat") as caught:
        scenario = planner.load(FILES / "degrees.yaml")
    assert [warning.filename for warning in caught] == [__file__]
    assert scenario.obstacles[0].geometry.bounds == (*HALL[0], *HALL[2])


def test_an_origin_gives_the_hall_its_true_size(hall):
    scenario = planner.load(hall)
    assert scenario.obstacles[0].geometry.bounds == pytest.approx((0, 0, WIDTH, DEPTH), abs=1e-3)
    assert (round(WIDTH), round(DEPTH)) == (68, 67)
    for copy in (pickle.loads(pickle.dumps(scenario)), replace(scenario, geo_origin=BERLIN)):
        assert copy.geo_origin == planner.GeoOrigin(**BERLIN)


@pytest.mark.parametrize(
    "text",
    [
        "POINT (13.3775 52.5163)",
        "LINESTRING (13.377 52.516, 13.3775 52.5163)",
        "x,y,radius\n13.377,52.516,3\n13.3775,52.5163,3",
    ],
)
def test_other_formats_in_undeclared_degrees(write, text):
    with pytest.warns(InputWarning, match="geo_origin"):
        planner.load_obstacles(write(text))
    planner.load_obstacles(write(text), crs="local")
    last = planner.load_obstacles(write(text), geo_origin=BERLIN)[-1]
    corner = last.center if isinstance(last, planner.Circle) else last.geometry.bounds[2:]
    assert corner == pytest.approx((WIDTH / 2, DEPTH / 2), abs=1e-2)


def test_a_table_of_latitudes_and_longitudes(write):
    path = write("Lat (deg),Lon (deg),radius\n52.5166,13.378,2")
    (disc,) = planner.load_obstacles(path, geo_origin=BERLIN)
    assert (*disc.center, disc.radius) == pytest.approx((WIDTH, DEPTH, 2), abs=1e-2)
    with pytest.raises(InputError, match="geo_origin"):
        planner.load_obstacles(path)


@pytest.mark.parametrize(
    "text",
    [
        "POINT (13 52)",
        "POLYGON ((13 52, 13.3 52, 13.3 52.3, 13 52))",
        "POLYGON ((0 0, 0.002 0, 0.002 0.002, 0 0))",
        "SRID=0;POINT (1 2)",
    ],
)
def test_small_worlds_in_metres_open_quietly(write, text):
    assert len(planner.load_obstacles(write(text))) == 1


@pytest.mark.parametrize("name", ["crs-4269.geojson", "crs-4326-uri.geojson", "crs-srid-4269.wkt"])
def test_declared_degrees_are_refused_without_an_origin(name):
    with pytest.raises(InputError, match=r"is longitude and latitude; add `geo_origin"):
        planner.load_obstacles(FILES / name)


def test_declared_degrees_are_projected():
    for name in ("crs-4269.geojson", "crs-4326-uri.geojson"):
        found = bounds(FILES / name, geo_origin=BERLIN)
        assert found == pytest.approx((0, 0, WIDTH, DEPTH), abs=1e-3)
    origin = {"longitude": -77.03, "latitude": 38.889}
    (post,) = planner.load_obstacles(FILES / "crs-srid-4269.wkt", geo_origin=origin)
    assert post.center == pytest.approx((0, 111.01), abs=0.01)
    with pytest.warns(InputWarning, match="6,7.. km from `geo_origin`"):
        planner.load_obstacles(FILES / "crs-srid-4269.wkt", geo_origin=BERLIN)


@pytest.mark.parametrize(
    "crs",
    [
        "urn:ogc:def:crs:OGC:1.3:CRS84",
        "urn:ogc:def:crs:EPSG:6.6:4258",
        "http://www.opengis.net/def/crs/EPSG/9.9.1/4979",
        "http://www.opengis.net/gml/srs/epsg.xml#4326",
        "urn:ogc:def:crs,crs:EPSG::4258,crs:EPSG::5783",
        "WGS 84",
        "epsg:4937",
        {"type": "EPSG", "properties": {"code": 4326}},
        {
            "type": "link",
            "properties": {"href": "http://spatialreference.org/ref/epsg/4326/proj4/"},
        },
        pyproj.CRS(4326).to_wkt(),
    ],
    ids=lambda crs: str(crs)[:50],
)
def test_ways_to_declare_degrees(write, crs):
    path = write(HALL, crs=crs)
    assert bounds(path, geo_origin=BERLIN) == pytest.approx((0, 0, WIDTH, DEPTH), abs=1e-3)
    with pytest.raises(InputError, match="is longitude and latitude"):
        planner.load_obstacles(path)


@pytest.mark.parametrize("code", [25833, 31468])  # the second has another datum, and north first
def test_projected_metres_stay_without_an_origin_and_move_with_one(write, code):
    corners = projected(HALL, code)
    path = write(f"SRID={code};{shapely.Polygon(corners)}")
    assert bounds(path) == pytest.approx(shapely.Polygon(corners).bounds, rel=1e-14)
    assert bounds(path, geo_origin=BERLIN) == pytest.approx((0, 0, WIDTH, DEPTH), abs=1e-2)
    with pytest.raises(InputError, match="crs: EPSG"):
        bounds(write(corners), geo_origin=BERLIN)
    assert bounds(write(corners), geo_origin=BERLIN, crs=code)[2] == pytest.approx(WIDTH, abs=1e-2)


def test_web_mercator_is_not_to_scale(write):
    path = write(projected(HALL, 3857), crs="EPSG:3857")
    with pytest.warns(InputWarning, match="1.6. times"):
        planner.load_obstacles(path)
    assert bounds(path, geo_origin=BERLIN) == pytest.approx((0, 0, WIDTH, DEPTH), abs=1e-3)


@pytest.mark.parametrize("srid", [2263, 102718])
def test_feet_need_an_origin(write, srid):
    square = shapely.box(0, 0, 100, 100).exterior.coords + projected([[-73.98, 40.75]], 2263)
    path = write(f"SRID={srid};{shapely.Polygon(square)}")
    with pytest.raises(InputError, match=r"foot; add `geo_origin: {longitude: -73\.98"):
        planner.load_obstacles(path)
    assert bounds(path, geo_origin=NEW_YORK) == pytest.approx((0, 0, 30.48, 30.48), abs=0.02)


def test_metres_beside_an_origin(write):
    with pytest.warns(InputWarning, match="read as metres"):
        assert bounds(write(YARD), geo_origin=BERLIN) == (2, 3, 9, 8)
    assert bounds(write(YARD), geo_origin=BERLIN, crs="local") == (2, 3, 9, 8)
    assert bounds(FILES / "props-name1.geojson", geo_origin=BERLIN) == (200, 300, 268, 367)
    assert planner.load_obstacles(FILES / "discs.csv", geo_origin=BERLIN)[0].center == (1.5, -2.25)


@pytest.mark.parametrize(
    "corners, members, origin, cause",
    [
        (HALL[:, ::-1], {}, BERLIN, "swapped"),
        (HALL[:, ::-1], {"crs": "EPSG:4326"}, BERLIN, "swapped"),
        (HALL, {}, NEW_YORK, "far from `geo_origin`"),
        (HALL * 10, {"crs": "EPSG:4326"}, BERLIN, "no place on Earth"),
        (HALL, {"crs": "site grid"}, BERLIN, "no known system"),
        (HALL, {}, (13.377, 52.516), "expected keys longitude and latitude"),
        (HALL, {}, {"longitude": 37, "latitude": -122}, "latitude: must be within"),
    ],
)
def test_refusals(write, corners, members, origin, cause):
    with pytest.raises(InputError, match=cause):
        planner.load_obstacles(write(corners, **members), geo_origin=origin)


def test_a_start_in_degrees_is_noticed(hall):
    hall.write_text(hall.read_text().replace("[0, 30, 0]", "[13.3765, 52.5163, 0]"))
    with pytest.warns(InputWarning, match="start: looks like longitude and latitude"):
        planner.load(hall)


def test_without_pyproj(write, hall, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=re.escape("homotopy-planner[geo]")):
        planner.load(hall)
    with pytest.raises(InputError, match="is longitude and latitude"):
        planner.load_obstacles(FILES / "crs-4269.geojson")
    with pytest.warns(InputWarning, match="taken to be in metres"):
        assert bounds(write(YARD, crs="EPSG:32633")) == (2, 3, 9, 8)


def test_the_network_is_off_while_projecting_and_then_as_it_was(hall, monkeypatch):
    switch, seen, make = [True], [], pyproj.Transformer.from_crs
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: switch[-1])
    monkeypatch.setattr(pyproj.network, "set_network_enabled", switch.append)
    monkeypatch.setattr(
        pyproj.Transformer, "from_crs", lambda *a, **k: seen.append(switch[-1]) or make(*a, **k)
    )
    planner.load(hall)
    assert (seen, switch[-1]) == ([False], True)


PLAN = planner.Plan(
    status="solved", message="", state_names=("x", "y", "heading"),
    control_names=("speed", "turn_rate"), times=np.array([0, 99.0]),
    states=np.array([[0, 0, 0], [0, DEPTH, 0]]), controls=np.array([[1.0, 0]]),
    geo_origin=planner.GeoOrigin(**BERLIN),
)  # fmt: skip


def test_a_plan_is_written_in_degrees(tmp_path):
    path = tmp_path / "plan.geojson"
    planner.save_plan(PLAN, path)
    (line,) = shapely.from_geojson(path.read_text()).geoms
    assert np.array(line.coords) == pytest.approx(HALL[[0, 3]], abs=1e-10)
    path.write_text(path.read_text().replace("[[13.37", "[[13.38"))
    with pytest.raises(InputError, match="no longer the path"):
        planner.load_plan(path)
    planner.save_plan(replace(PLAN, status="failed"), path)
    assert json.loads(path.read_text())["features"][0]["geometry"] is None
    with pytest.raises(InputError, match="needs a `geo_origin`"):
        planner.save_plan(replace(PLAN, geo_origin=None), path)


@pytest.mark.parametrize("suffix", ["json", "geojson"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_plan_keeps_its_origin(tmp_path, hall, suffix, count):
    rows = {"times": PLAN.times[:count], "states": PLAN.states[:count]}
    path = tmp_path / f"plan.{suffix}"
    planner.save_plan(replace(PLAN, **rows, controls=PLAN.controls[: count - 1]), path)
    back = planner.load_plan(path)
    assert (back.geo_origin, back.states.tolist()) == (PLAN.geo_origin, rows["states"].tolist())
    with pytest.raises(InputError, match="geo_origin: differs"):
        planner.load_plan(path, replace(planner.load(hall), geo_origin=NEW_YORK))
