"""Plan files, and outputs that are whole or absent."""

import csv
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from planner import formats
from planner.checks import InputError, InputWarning
from planner.planning.result import Plan, PlanStatus

SUFFIXES = [".json", ".csv", ".yaml"]
NAMES = {"state_names": ("x", "y", "heading"), "control_names": ("speed", "turn_rate")}
PLAN = Plan(
    status="solved",
    message="",
    times=np.array([0, 0.1]),
    states=np.array([[0, 1, 3.1], [2, 3, 3.2]]),
    controls=np.array([[0.5, 1]]),
    clearance=math.inf,
    **NAMES,
)


@pytest.fixture(scope="module")
def scenario():
    return formats.load(Path(__file__).parent / "files" / "environment.yaml")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("status", PlanStatus)
def test_a_status_is_written_as_its_text(status, suffix, tmp_path):
    member, text = tmp_path / f"member{suffix}", tmp_path / f"text{suffix}"
    formats.save_plan(replace(PLAN, status=status), member)
    formats.save_plan(replace(PLAN, status=status.value), text)
    assert member.read_bytes() == text.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    table=arrays(float, st.tuples(st.integers(1, 5), st.just(6)), elements=st.floats(-1e12, 1e12))
)
def test_numbers_round_trip_exactly(tmp_path_factory, scenario, suffix, table):
    states = np.column_stack([table[:, 1:3], np.sin(table[:, 3])])
    plan = replace(PLAN, times=table[:, 0], states=states, controls=table[1:, 4:])
    path = tmp_path_factory.getbasetemp() / f"plan{suffix}"
    formats.save_plan(plan, path)
    back = formats.load_plan(path, scenario)
    for name in ("times", "states", "controls", "state_names", "control_names"):
        assert np.array_equal(getattr(back, name), getattr(plan, name))


def test_json_is_strict_and_keeps_everything(tmp_path):
    stats = {"steps": np.int64(3), "worst": math.inf}
    formats.save_plan(replace(PLAN, stats=stats, pinch=(1.0, 2.0)), tmp_path / "p.json")
    written = json.loads((tmp_path / "p.json").read_text(), parse_constant=pytest.fail)
    assert (written["format"], written["duration"], written["clearance"]) == (1, 0.1, None)
    back = formats.load_plan(tmp_path / "p.json")
    assert (back.status, back.clearance, back.pinch) == ("solved", math.inf, (1, 2))
    assert back.stats == {"steps": 3, "worst": None}
    assert math.isnan(back.cost)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_unsolved_plans_keep_their_reason(tmp_path, suffix):
    empty = Plan(status="no_route", message='walled in by "café",=1', **NAMES)
    diverged = replace(PLAN, status="failed", states=np.array([[0, 0, 0], [1, np.nan, np.inf]]))
    for plan in (empty, diverged):
        formats.save_plan(plan, tmp_path / f"p{suffix}")
        back = formats.load_plan(tmp_path / f"p{suffix}")
        assert (back.status, back.message) == (plan.status, plan.message)
        assert np.isfinite(back.states).tolist() == np.isfinite(plan.states).tolist()


def test_csv_names_stay_text(tmp_path):
    plan = replace(PLAN, state_names=("x", "y", "=1+1"), control_names=("a,b", "@c"))
    formats.save_plan(plan, tmp_path / "p.csv")
    header = next(csv.reader((tmp_path / "p.csv").read_text().splitlines()))
    assert header == ["time", "x", "y", "'=1+1", "a,b", "'@c"]
    back = formats.load_plan(tmp_path / "p.csv")
    assert (back.state_names, back.control_names) == (plan.state_names, plan.control_names)


def test_dynobench_solutions_wrap_angles(tmp_path, scenario):
    formats.save_plan(PLAN, tmp_path / "p.yaml")
    written = yaml.safe_load((tmp_path / "p.yaml").read_text())
    assert written["states"][1][2] == pytest.approx(3.2 - 2 * math.pi)
    assert (written["cost"], written["num_states"], written["actions"]) == (0.1, 2, [[0.5, 1]])
    back = formats.load_plan(tmp_path / "p.yaml", scenario)
    assert back.states == pytest.approx(PLAN.states)
    assert back.stats["source"] == "dynobench"


STATES = '"states": [[0, 1, 3.1], [2, 3, 3.2]]'


@pytest.mark.parametrize(
    "text",
    [
        f'{{"times": [0, 0.1], {STATES}, "controls": [[0.5, 1]]}}',
        f'{{"dt": 0.1, {STATES}, "controls": [[0.5, 1], [0, 0]], "planner": "theirs"}}',
        f'{{{STATES}, "controls": [[1, 0.5]], "control_names": ["Turn rate", "Speed"]}}',
        f"{STATES}\nactions: [[0.5, 1]]",
        f"result:\n  - {STATES}\n    actions: [[0.5, 1]]",
        "t,x,y,theta,v,w\n0,0,1,3.1,0.5,1\n0.1,2,3,3.2,0,0",
        "w,v,yaw,py,px,t\n1,0.5,3.1,1,0,0\n0,0,3.2,3,2,0.1",
        f'{{{STATES}, "controls": [[1, 0.5]], "control_names": ["omega", "v"]}}',
        "Run 1\nY;X;Time (s);Speed;Turn rate;Heading;note\n1;0;0;0,5;1;3,1;go\n3;2;0,1;;;3,2",
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_planners_files(tmp_path, scenario, text):
    (tmp_path / "theirs").write_text(text)
    plan = formats.load_plan(tmp_path / "theirs", scenario)
    assert plan.status == "unchecked"
    for name in ("times", "states", "controls", "state_names"):
        assert np.array_equal(getattr(plan, name), getattr(PLAN, name))


@pytest.mark.parametrize(
    "header", ["x,y,theta,v,a,sigma,omega,t", "X,Y,Yaw,vel,acc,phi,w,t", "x,y,phi,v,a,δ,ddelta,t"]
)
@pytest.mark.filterwarnings("error")
def test_usual_column_names_are_known(tmp_path, header):
    files = Path(__file__).parent / "files"
    rows = (files / "tpcap-order.csv").read_text().partition("\n")[2]
    (tmp_path / "theirs.csv").write_text(f"{header}\n{rows}", "utf-8")
    plan = formats.load_plan(tmp_path / "theirs.csv", formats.load(files / "tpcap-order.yaml"))
    x, y, theta, v, a, sigma, omega, _ = map(float, rows.split()[2].split(","))
    assert [*plan.states[2], *plan.controls[2]] == [x, y, theta, v, sigma, a, omega]


def test_columns_read_by_position_are_listed(tmp_path, scenario):
    (tmp_path / "theirs").write_text("t,x,y,q,u1,u2\n0,0,1,3.1,0.5,1\n0.1,2,3,3.2,,")
    with pytest.warns(InputWarning, match="q as heading, u1 as speed, u2 as turn_rate"):
        plan = formats.load_plan(tmp_path / "theirs", scenario)
    assert np.array_equal(plan.controls, PLAN.controls)


REFUSED = {
    "controls: expected this key": f"{{{STATES}}}",
    "times: expected one for each of 2": f'{{"times": [0], {STATES}, "controls": [[0, 0]]}}',
    "controls: expected one row fewer": f'{{{STATES}, "controls": []}}',
    "controls[0]: has no value": f'{{"status": "ok", {STATES}, "controls": [[0, null]]}}',
    "controls: rows have 1 numbers": f'{{{STATES}, "controls": [0]}}',
    "states[1]: expected 2 numbers": '{"states": [[0, 0], [1]], "controls": [0]}',
    "states: there are none": '{"states": [], "controls": []}',
    "format: expected 1, got 2": '{"format": 2}',
    "more than 100,000 steps": json.dumps({"states": [0] * 100_002, "controls": []}),
    "which of y, x, a, b, w holds heading, speed": "t,y,x,a,b,w\n0,0,0,0,0,0",
    "line 2: v: has no value": "t,x,y,theta,v,w\n0,0,0,0,,\n1,0,0,0,,",
    "header: expected the columns": "t,x,y\n0,0,0",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_plans(tmp_path, scenario, cause):
    (tmp_path / "theirs").write_text(REFUSED[cause])
    with pytest.raises(InputError, match=f"theirs: .*{re.escape(cause)}"):
        formats.load_plan(tmp_path / "theirs", scenario)


@pytest.mark.parametrize(
    "name, cause",
    [
        ("gone/p.json", "does not exist"),
        ("p.txt", r"end in one of \.json"),
        (".", "is a folder"),
        ("p" * 300 + ".json", "cannot be written"),
    ],
    ids=["folder", "suffix", "directory", "long"],
)
def test_bad_output_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        formats.check_writable(tmp_path / name, [".json"])
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "p.png"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), formats.atomic_write(path) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_permissions_and_links_are_those_of_an_ordinary_write(tmp_path):
    usual, ours, link = (tmp_path / f"{name}.json" for name in ("usual", "ours", "link"))
    usual.touch()
    formats.save_plan(PLAN, ours)
    assert ours.stat().st_mode == usual.stat().st_mode
    usual.chmod(0o640)
    link.symlink_to(usual)
    formats.save_plan(PLAN, link)
    assert (usual.read_text(), usual.stat().st_mode & 0o777) == (ours.read_text(), 0o640)
