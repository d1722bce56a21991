"""The commands: their exit codes, their words and their files."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import planner
from benchmarks.sets import PLANAR_SYSTEMS
from planner.cli.app import app
from planner.formats import example_names

FILES = Path(__file__).parent / "files"
DYNOBENCH = """
environment: {min: [0, 0], max: [3, 2], obstacles: []}
robots: [{type: unicycle1_v0, start: [1, 1, 0], goal: [1.1, 1, 0]}]
"""
# Its last state is 5 mm off: within Dynobench's tolerances, far outside ours.
SLOPPY = "states: [[1, 1, 0], [1.05, 1, 0], [1.1, 1.005, 0]]\nactions: [[0.5, 0], [0.5, 0]]\n"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and terminals")


def run(*arguments):
    return CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)


def process(*arguments, before="", **options):
    """The command in a process of its own, after the Python in `before`."""
    code = f"{before}\nfrom planner.cli import main\nmain()"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **streams)


@pytest.fixture
def linear(cases):
    return cases / "paper-linear.yaml"


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.yaml"])
def test_a_written_plan_passes_the_check(linear, tmp_path, name):
    planned = run("plan", linear, "--out", tmp_path / name)
    assert (planned.exit_code, planned.stderr) == (0, "")
    assert planned.stdout.startswith("solved") and "1.89911" in planned.stdout
    checked = run("check", linear, tmp_path / name)
    assert checked.exit_code == 0 and "passed at strict tolerances" in checked.stdout
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("method", ["stagewise", "dense", "paper"])
def test_options_reach_the_planner(linear, tmp_path, method):
    options = {"seed": 3, "guess": "random", "attempts": 1, "method": method}
    words = [f"--{key}={value}" for key, value in options.items()]
    assert run("plan", linear, *words, "--out", tmp_path / "plan.json").exit_code == 0
    written = planner.load_plan(tmp_path / "plan.json")
    direct = planner.plan(planner.load(linear), **options)
    assert np.array_equal(written.states, direct.states)
    assert written.stats["iterations"] == direct.stats["iterations"]


def test_plotting_does_not_change_the_plan(linear, tmp_path):
    run("plan", linear, "--out", tmp_path / "a.csv")
    run("plan", linear, "--out", tmp_path / "b.csv", "--plot", tmp_path / "b.SVG")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert "<svg" in (tmp_path / "b.SVG").read_text(encoding="utf-8")


def test_another_planners_columns_are_matched_by_name():
    result = run("check", FILES / "tpcap-order.yaml", FILES / "tpcap-order.csv")
    assert (result.exit_code, result.stderr) == (0, "")


def test_a_warning_is_one_plain_line(tmp_path):
    scenario = {"robot": "unicycle", "start": [0, 0], "goal": [4, 0]}
    scenario["obstacles"] = [{"file": str(FILES / "degrees.geojson")}] * 2
    (tmp_path / "twice.json").write_text(json.dumps(scenario))
    (tmp_path / "plan.csv").write_text("t,x,y,theta,v,w\n0,0,0,0,1,0\n4,4,0,0,,")
    result = run("check", tmp_path / "twice.json", tmp_path / "plan.csv")
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 0 and line.startswith("planner: warning: ") and "geo_origin" in line


@pytest.mark.parametrize("command", ["plan", "mpc"])
def test_a_geographic_plan_is_written_as_geojson(linear, tmp_path, command):
    placed, out = tmp_path / "placed.yaml", tmp_path / "plan.geojson"
    refused = run(command, linear, "--out", out)
    assert refused.exit_code == 2 and "geo_origin" in refused.stderr
    placed.write_text(f"{linear.read_text()}\ngeo_origin: {{longitude: 151.2, latitude: -33.9}}")
    run(command, placed, "--out", out)
    (feature,) = json.loads(out.read_text())["features"]
    assert feature["properties"]["geo_origin"] == {"longitude": 151.2, "latitude": -33.9}
    if command == "plan":
        assert feature["geometry"]["coordinates"][0] == pytest.approx([151.2, -33.9], abs=1e-4)
        assert run("check", placed, out).exit_code == 0


def test_alternatives_are_listed(linear):
    assert "alternative 1" in run("plan", linear, "--alternatives", 1).stdout


def test_the_assumptions_are_reported(linear):
    result = run("plan", linear, "--assumptions")
    assert result.exit_code == 0 and "(A4′)" in result.stdout


@pytest.mark.parametrize(
    ("case", "options", "status"),
    [
        ("start-inside", [], "invalid_start"),
        ("walled-in", [], "no_route"),
        ("paper-linear", ["--time-limit", 0], "timeout"),
        ("paper-linear", ["--margin", 3], "invalid_start"),
    ],
)
def test_no_plan_is_exit_1_and_still_written(cases, tmp_path, case, options, status):
    out, picture = tmp_path / "plan.json", tmp_path / "plan.png"
    result = run("plan", cases / f"{case}.yaml", "--out", out, "--plot", picture, *options)
    assert result.exit_code == 1 and result.stdout.startswith(status)
    assert json.loads(out.read_text())["status"] == status and picture.exists()
    assert run("check", cases / f"{case}.yaml", out).exit_code == 1


@pytest.mark.parametrize(
    ("option", "value"),
    [("--seed", -1), ("--attempts", 0), ("--time-limit", "nan"), ("--margin", -1),
     ("--alternatives", -1), ("--guess", "best"), ("--method", "ipopt"), ("--seed", "x")],
)  # fmt: skip
def test_a_bad_option_is_named(linear, option, value):
    result = run("plan", linear, option, value)
    assert (result.exit_code, result.stdout) == (2, "") and option in result.stderr


def test_a_bad_file_gives_one_line(linear, tmp_path):
    file = tmp_path / "[red]bad.yaml"
    file.write_text(linear.read_text().replace("max_speed", "max_sped"))
    result = run("plan", file)
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 2 and str(file) in line and "max_sped" in line


@pytest.mark.parametrize(
    ("option", "name", "cause"),
    [("--out", "absent/plan.json", "does not exist"), ("--out", "plan.txt", ".json"),
     ("--plot", "plan.jpeg", ".png"), ("--plot", ".", "folder"), ("--out", "in.yaml", "input")],
)  # fmt: skip
def test_bad_outputs_are_refused_before_solving(linear, tmp_path, monkeypatch, option, name, cause):
    monkeypatch.setattr(planner, "plan", lambda *_, **__: pytest.fail("it solved"))
    (tmp_path / "in.yaml").write_text(linear.read_text())
    result = run("plan", tmp_path / "in.yaml", option, tmp_path / name)
    assert result.exit_code == 2 and option in result.stderr and cause in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.yaml"]


def test_check_names_every_fault(linear, tmp_path):
    file = tmp_path / "plan.json"
    run("plan", linear, "--out", file)
    assert "collision" in run("check", linear, file, "--margin", 0.1).stdout
    document = json.loads(file.read_text())
    document["controls"][4] = [2, 0]
    file.write_text(json.dumps(document))
    result = run("check", linear, file)
    assert result.exit_code == 1
    assert {line.split()[0] for line in result.stdout.splitlines()} == {
        "failed",
        "limit",
        "dynamics",
    }
    assert run("check", linear, tmp_path / "absent.json").exit_code == 2


def test_only_dynobenchs_own_pair_of_files_gets_its_tolerances(tmp_path):
    environment, theirs, ours = (tmp_path / name for name in ("env.yaml", "a.yaml", "b.yaml"))
    environment.write_text(DYNOBENCH)
    theirs.write_text(SLOPPY)
    ours.write_text(SLOPPY.replace("actions", "controls"))
    for plan, asked, used, code in [
        (theirs, "auto", "Dynobench's", 0),
        (theirs, "strict", "strict", 1),
        (ours, "auto", "strict", 1),
        (ours, "dynobench", "Dynobench's", 0),
    ]:
        result = run("check", environment, plan, "--tolerances", asked)
        assert result.exit_code == code and f"at {used} tolerances" in result.stdout


def test_published_solutions_pass(data):
    files = sorted(data.glob("dynobench/envs/*/*/idbastar_v0_solution_v0.yaml"))
    files = [file for file in files if file.parts[-3] in PLANAR_SYSTEMS]
    assert {run("check", f.parent.with_suffix(".yaml"), f).exit_code for f in files} == {0}


def test_examples_are_listed_and_printed(tmp_path):
    assert [line.split()[0] for line in run("example").stdout.splitlines()] == example_names()
    (tmp_path / "field.yaml").write_text(run("example", "field").stdout, encoding="utf-8")
    assert len(planner.load(tmp_path / "field.yaml").obstacles) == 13
    result = run("example", "feild")
    assert result.exit_code == 2 and "field" in result.stderr


def test_the_package_runs_as_a_module():
    printed = subprocess.check_output([sys.executable, "-m", "planner", "--version"], text=True)
    assert printed.split() == ["planner", version("homotopy-planner")]


def test_users_text_stays_text_on_an_ascii_stream(cases, tmp_path):
    file = tmp_path / "scenario.yaml"
    text = (cases / "start-inside.yaml").read_text()
    file.write_text(text.replace("radius: 1}", "radius: 1, name: '[/b] λ ‖ é'}"), encoding="utf-8")
    command = process("plan", file, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    out, errors = command.communicate(timeout=60)
    assert (command.returncode, errors) == (1, b"") and rb"[/b] lambda || \xe9" in out


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["plan"], {"matplotlib", "scipy", "rich", "PIL"}), (["plan", "--help"], {"numpy", "casadi"})],
)
def test_start_up_imports_little(linear, arguments, unwanted):
    before = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    command = process(*arguments, linear, before=before)
    loaded = set(command.communicate(timeout=60)[1].decode().split())
    assert command.returncode == 0 and "typer" in loaded and not loaded & unwanted


# Holds the real solve at its first report of progress.
STALL = """
import contextlib, planner, time
solve, ignored = planner.plan, ()
def stall(scenario, **options):
    def wait(*report):
        options["progress"] and options["progress"](*report)
        with contextlib.suppress(ignored):
            print("waiting", flush=True)
            time.sleep(30)
        time.sleep(60)
    return solve(scenario, **options | {"progress": wait})
planner.plan = stall
"""


@posix
@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_exits_130_and_keeps_the_old_output(linear, tmp_path, swallowed):
    out = tmp_path / "plan.json"
    out.write_text("old")
    before = STALL + "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    before += "\nignored = KeyboardInterrupt" * swallowed
    command = process("plan", linear, "--out", out, before=before)
    assert command.stdout.readline() == b"waiting\n"
    command.send_signal(signal.SIGINT)
    errors = command.communicate(timeout=30)[1].decode()
    assert command.returncode == 130 and "interrupted" in errors and "Traceback" not in errors
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"


@posix
def test_a_long_solve_shows_progress_on_a_terminal(linear):
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    command = process("plan", linear, before=STALL, stderr=terminal, env=environment)
    os.close(terminal)
    shown, wanted = b"", "attempt 1, λ = 0.000".encode()
    with contextlib.suppress(OSError):  # the terminal closes if the command ends
        while wanted not in shown and (more := os.read(screen, 4096)):
            shown += more
    command.kill()
    command.communicate()
    os.close(screen)
    assert wanted in shown


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.yaml"])
def test_a_sampled_file_has_a_fixed_rate_and_is_not_called_solved(linear, tmp_path, name):
    planned = run("plan", linear, "--sample", 0.7, "--out", tmp_path / name)
    assert planned.exit_code == 0 and "sampled every 0.7 s" in planned.stdout
    plan = planner.load_plan(tmp_path / name)
    assert plan.times == pytest.approx([*np.arange(0, 30, 0.7), 30])
    assert plan.status == ("unchecked" if name == "plan.csv" else "sampled")
    assert not (tmp_path / name).read_text().startswith(("#", '"'))
    checked = run("check", linear, tmp_path / name)
    assert checked.exit_code == 1 and "without --sample" in checked.stdout


@pytest.mark.parametrize(
    ("period", "out", "cause"),
    [(0, True, "positive"), ("nan", True, "finite"), (1e-9, True, "limit"), (1, False, "--out")],
)
def test_a_bad_sample_period_is_named(linear, tmp_path, period, out, cause):
    result = run("plan", linear, "--sample", period, *["--out", tmp_path / "plan.csv"] * out)
    assert result.exit_code == 2 and result.stderr.startswith("planner: --sample: ")
    assert cause in result.stderr and not list(tmp_path.iterdir())


def test_reversing_is_reported_only_where_there_is_some(linear, monkeypatch):
    plan = planner.plan(planner.load(linear))
    assert "reversing" not in run("plan", linear).stdout
    plan.stats.update(reverse_length=1.25, gear_changes=2)
    monkeypatch.setattr(planner, "plan", lambda *_, **__: plan)
    assert "reversing 1.25 m gear changes 2" in " ".join(run("plan", linear).stdout.split())
