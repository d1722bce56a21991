"""Campaigns, their executors, their files, and the command."""

import csv
import json
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import compare_peers
import numpy as np
import pytest
import yaml

import planner
from benchmarks.results import against_published
from planner import Circle, Goal, InputError, Scenario, models
from planner.compare import runs as records
from planner.compare.journal import fingerprint
from planner.compare.peers import Peer
from planner.planning.result import PlanStatus

STRAIGHT = Peer("straight", compare_peers.straight)
OPEN = Scenario(robot=models.single_integrator(), start=[0, 0], goal=Goal([3, 4]), name="open")
BLOCKED = replace(OPEN, obstacles=[Circle([1.5, 2], 0.5)], name="blocked")


@pytest.fixture(scope="module")
def linear(cases):
    return planner.load(cases / "paper-linear.yaml")


def command(*arguments, folder):
    start = [sys.executable, "-c", "from planner.cli import main; main()", "compare"]
    return subprocess.run(
        [*start, *map(str, arguments)], cwd=folder, capture_output=True, text=True
    )


def test_only_the_verifier_calls_a_run_solved():
    peers = [STRAIGHT, Peer("boastful", compare_peers.boastful)]
    runs = planner.run_comparison([OPEN, BLOCKED], peers=peers, runs=1).runs
    assert [run.status for run in runs] == ["solved", "rejected", "rejected", "rejected"]
    assert runs[0].length == pytest.approx(5) and math.isnan(runs[0].cost)
    assert "obstacles[0]" in runs[2].message


def test_compiling_is_reported_apart_from_set_up_and_solve():
    (run,) = planner.run_comparison(OPEN, peers=Peer("slow", compare_peers.compiling), runs=1).runs
    assert run.solved and run.compile_seconds >= 3600 > run.setup_seconds + run.solve_seconds


@pytest.mark.parametrize("horizon", [{"steps": 3000}, {"max_dt": 1e-3}])
def test_a_problem_too_large_for_the_dense_form_is_no_failure_of_it(horizon):
    scenario = replace(planner.example("parking"), horizon=planner.Horizon(**horizon))
    (run,) = planner.run_comparison(scenario, peers="paper", runs=1).runs
    assert run.status == "unsupported" and "too large" in run.message


def test_a_crash_a_hang_or_an_error_costs_one_run():
    moody = Peer("moody", compare_peers.moody)
    runs = planner.run_comparison(OPEN, peers=moody, runs=6, time_limit=0.2).runs
    assert [r.status for r in runs] == ["solved", "crashed", "hung", "error", "timeout", "solved"]
    assert "no luck" in runs[3].message


@pytest.mark.parametrize(
    "status",
    [*(s for s in PlanStatus if s != "sampled"), *records.RunStatus, "a word of the peer's own"],
)
def test_a_status_is_stored_as_plain_text(status, tmp_path):
    run = records.RunRecord(scenario="open", peer="p", seed=0, time_limit=1, status=status)
    planner.Comparison({"open": OPEN}, (run,)).save(tmp_path / "runs.csv")
    (row,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    stored = yaml.safe_load(yaml.safe_dump(run.as_json()))
    assert row["status"] == stored["status"] == status
    restored = records.RunRecord.from_json(stored).status
    assert restored == status
    assert isinstance(restored, records.RunStatus) == (type(status) is not str)


def test_a_duration_within_one_per_cent_of_a_published_one_is_a_tie():
    outcomes = [against_published(ours, 20.0) for ours in (19.7, 19.9, 20.1, 20.3, math.nan)]
    assert outcomes == ["shorter", "tie", "tie", "longer", "no plan"]


def test_a_missing_peer_is_named_and_the_rest_run(monkeypatch, tmp_path):
    monkeypatch.setenv("PLANNER_OMPL_SST", str(tmp_path))
    comparison = planner.run_comparison(OPEN, peers=["sst", STRAIGHT], runs=1)
    assert comparison.peers == ["straight"]
    assert "sst did not run" in comparison.table() and "pip install" in comparison.missing["sst"]


def test_the_optimisers_agree_and_their_times_stand_apart(linear):
    peers = ["homotopy:route", "fatrop:route", "ipopt:route", "paper"]
    *runs, paper = planner.run_comparison(linear, peers=peers, runs=1, time_limit=60).runs
    assert [run.cost for run in runs] == pytest.approx([1.89911] * 3, abs=1e-5)
    assert paper.solved and paper.iterations > runs[0].iterations
    for run in runs:
        assert run.setup_seconds > 0
        assert (
            0 < run.optimiser_seconds + run.verify_seconds < run.first_seconds <= run.solve_seconds
        )


def test_an_interrupted_campaign_resumes(tmp_path):
    journal, seen = tmp_path / "journal.jsonl", []

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    def compare(scenario=OPEN, **options):
        return planner.run_comparison(scenario, peers=STRAIGHT, runs=4, journal=journal, **options)

    with pytest.raises(KeyboardInterrupt):
        compare(progress=interrupt)
    journal.write_bytes(journal.read_bytes() + b'{"key": "half a li')
    resumed = compare(progress=lambda *count: seen.append(count))
    assert resumed.resumed == 2 and seen == [(3, 4), (4, 4)]
    again = compare()
    assert again.resumed == 4
    assert [run.as_json() for run in again.runs] == [run.as_json() for run in resumed.runs]
    for changed in ({"resume": False}, {"time_limit": 3}, {"scenario": replace(OPEN, margin=0.1)}):
        assert compare(**changed).resumed == 0


def test_another_file_is_not_taken_for_a_journal(tmp_path):
    (path := tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(InputError, match="not a campaign's journal"):
        planner.run_comparison(OPEN, peers=STRAIGHT, journal=path)
    assert path.read_text() == "my notes"


def test_a_fingerprint_sees_the_whole_scenario():
    def make(speed=1.0, x=1.0):
        walls = [planner.box([x, 1], [1, 1]), planner.Ellipse([2, 2], [1, 0.5])]
        return replace(OPEN, robot=models.dubins(speed=speed), start=[0, 0], obstacles=walls)

    assert fingerprint(make()) == fingerprint(make())
    assert len({fingerprint(s) for s in (make(), make(speed=2), make(x=1 + 1e-9))}) == 3


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as local:
        yield local.scheduler_address


@pytest.fixture(params=["default", "threads", "processes", "dask"])
def executor(request):
    if request.param in ("default", "dask"):
        yield request.getfixturevalue("cluster") if request.param == "dask" else None
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool


def test_every_executor_gives_the_same_results(linear, executor):
    scenarios = [replace(linear, goal=Goal([8, y])) for y in (7, 2)]
    options = {"seed": 3, "guess": "random", "attempts": 1}
    expected = [planner.plan(scenario, **options).cost for scenario in scenarios]
    plans = planner.plan_many(scenarios, executor=executor, workers=2, **options)
    assert [plan.cost for plan in plans] == expected
    comparison = planner.run_comparison(
        scenarios, peers="homotopy:random", runs=1, seed=3, time_limit=60, executor=executor
    )
    assert list(comparison.scenarios) == ["paper-linear", "paper-linear (2)"]
    assert [run.cost for run in comparison.runs] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peers": ["rrt"]}, "peers: expected one of"),
        ({"peers": []}, "peers: name at least one"),
        ({"runs": 0}, "runs: must be at least 1"),
        ({"seed": -1}, "seed: must be at least 0"),
        ({"workers": 0}, "workers: must be at least 1"),
        ({"time_limit": 0}, "time_limit: must be positive"),
        ({"time_limit": {"other": 1}}, "no entry for 'open'"),
        ({"executor": 4}, "executor: expected"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        planner.run_comparison(OPEN, **options)


def test_a_batch_names_bad_input(linear):
    with pytest.raises(InputError, match="scenarios: expected"):
        planner.plan_many(["field.yaml"])
    with pytest.raises(InputError, match="guess: expected one of"):
        planner.plan_many([linear], guess="psychic")


def test_turning_is_the_same_however_a_path_is_sampled():
    angles = np.linspace(0, np.pi, 2000)
    half_circle = np.column_stack([np.cos(angles), np.sin(angles)])
    corner = np.array([[0, 0], [1, 0], [1, 0], [1, 2.0]])
    turns = [records.turning(records.evenly_spaced(path)) for path in (half_circle, corner)]
    assert turns == pytest.approx([np.pi, np.pi / 2], abs=0.02)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_the_report_stands_alone(tmp_path):
    name = '=1+1, "<script>alert(1)</script>" $x_{$ ${sections}'
    comparison = planner.run_comparison([replace(OPEN, name=name), BLOCKED], peers=STRAIGHT, runs=2)
    for file in ("report.html", "runs.csv", "runs.json"):
        comparison.save(tmp_path / file)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert name in page.text and "script" not in page.tags
    assert len(page.sources) == 5 and all(s.startswith("data:image/png") for s in page.sources)
    with (tmp_path / "runs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["scenario"] for row in rows] == [f"'{name}"] * 2 + ["blocked"] * 2
    assert float(rows[0]["length"]) == pytest.approx(5) and rows[0]["cost"] == ""
    text = (tmp_path / "runs.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["runs"][0]["scenario"] == name


def test_the_command_writes_its_files_and_resumes(cases, tmp_path):
    arguments = cases / "paper-linear.yaml", "--peers", "homotopy,fatrop", "--runs", 2
    result = command(*arguments, "--time-limit", 60, folder=tmp_path)
    assert result.returncode == 0 and result.stderr == ""
    assert result.stdout.count("2/2") == 2 and "1.8991" in result.stdout
    written = {path.name for path in (tmp_path / "comparison").iterdir()}
    assert written == {"report.html", "runs.csv", "runs.json", "ompl-1.log", "journal.jsonl"}
    assert "4 runs were read" in command(*arguments, "--time-limit", 60, folder=tmp_path).stdout


def test_the_command_refuses_bad_input_in_one_line(cases, tmp_path):
    result = command(cases / "paper-linear.yaml", "--peers", "rrt", folder=tmp_path)
    assert result.returncode == 2 and result.stderr.startswith("planner: peers: expected one of")
    assert result.stderr.count("\n") == 1 and not list(tmp_path.iterdir())
