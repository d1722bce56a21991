"""Whole runs against the simulated plant, and the command that makes them."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import planner
from benchmarks import sets
from benchmarks.mpc import BUG_TRAP, NOISE, Drive, field
from benchmarks.mpc_walkers import crossings
from planner import Circle, Goal, Scenario, models
from planner.cli.app import app
from planner.planning.mpc import LoopStatus, StepStatus
from planner.planning.verify import Verifier

ROBOTS = [
    *(model(radius=0.2) for name, model in models.VEHICLES.items() if name != "linear"),
    models.linear(A=[[0, 0.1], [-0.1, 0]], B=np.eye(2), radius=0.2),
]
SHARED = "unicycle", "car", "quadrotor", "single_integrator"  # other tests compile these anyway
DISCS = [Circle((2, 0.2), 0.6), Circle((4, -0.8), 0.5)]
LANE = replace(field(0, 0), goal=Goal((6, 0), tolerance=0.05))


def assert_passes(scenario, run):
    record = run.record
    assert record.status == "solved", record.message
    verdict = Verifier(scenario).check(record.times, record.states, record.controls)
    assert verdict.passed, verdict.message
    assert record.cost == pytest.approx(verdict.cost)


@pytest.mark.parametrize("robot", ROBOTS, ids=lambda robot: robot.name)
def test_every_model_arrives(robot):
    goal = Goal((6, 0), None if robot.heading is None else 0)
    scenario = Scenario(robot=robot, start=[0, 0], goal=goal, obstacles=DISCS, margin=0.03)
    run = planner.simulate(scenario, max_steps=120, compiled=robot.name in SHARED)
    assert_passes(scenario, run)
    assert all(step.verified for step in run.steps)


@pytest.mark.parametrize("name", ["crossing", "heading-wrap", "narrow-gap", "paper-dubins-ten"])
def test_cases(name):
    assert_passes(sets.case(name), planner.simulate(sets.case(name), max_steps=100, compiled=False))


@pytest.mark.parametrize("heading", [1.5, 3])
def test_a_robot_that_cannot_stop_hits_its_goal_in_a_turn(heading):
    goal = Goal((6, 0), heading)
    scenario = Scenario(robot=models.dubins(radius=0.2), start=[0, 0], goal=goal, obstacles=DISCS)
    assert_passes(scenario, planner.simulate(scenario, max_steps=120, compiled=False))


def test_the_cushion_does_not_keep_it_from_a_goal_beside_an_obstacle():
    scenario = replace(field(0, 0), goal=Goal((3, 0)), obstacles=[Circle((3.755, 0), 0.5)])
    assert_passes(scenario, planner.simulate(scenario, max_steps=45))


def test_a_far_off_scene():
    far = np.array([4.5e9, -3.5e8])
    scenario = Scenario(
        robot=models.unicycle(max_turn_rate=2, radius=0.2),
        start=far, goal=far + np.array([6, 0]),
        obstacles=[disc.translated(*far) for disc in DISCS],
    )  # fmt: skip
    assert_passes(scenario, planner.simulate(scenario, max_steps=100))


@pytest.mark.parametrize("seed", range(2))
def test_noisy_fields_with_moving_discs(seed):
    disturbances = {"mismatch": 0.1, "delay": True} if seed % 2 else {}
    run = planner.simulate(field(seed, 12, 3), seed=seed, noise=NOISE, **disturbances)
    assert run.record.solved and run.record.clearance > 0
    assert run.record.stats["median_iterations"] <= 5


@pytest.mark.parametrize(
    ("name", "seconds"), [("driving/passing_bay", 20.1), ("driving/follow_slow", 36)]
)
def test_a_plan_through_traffic_is_followed_by_the_clock(name, seconds, cases, tmp_path):
    path, out = cases / f"{name}.yaml", tmp_path / "run.json"
    assert command("mpc", path, "--out", out).exit_code == 0
    assert command("check", path, out).exit_code == 0
    assert planner.load_plan(out).duration <= seconds


def test_it_waits_for_an_obstacle_on_a_timed_path():
    cart = Circle((0, 0), 0.4, path=[(0, 3, 2), (2, 3, 0), (6, 3, 0), (8, 3, -2)])
    scenario = replace(LANE, obstacles=[cart], bounds=[[-1, -0.2], [7, 0.2]])
    assert_passes(scenario, run := planner.simulate(scenario))
    assert run.record.duration > 9 and not any(step.stuck or step.replanned for step in run.steps)


def test_waypoints_are_passed_in_order_even_if_the_start_is_the_goal():
    waypoints = [{"position": (3, 0), "stop": True}, (3, 3), (0, 3)]
    scenario = replace(LANE, goal=Goal((0, 0), tolerance=0.05), waypoints=waypoints)
    assert_passes(scenario, planner.simulate(scenario))

    controller, state, path = planner.MPC(scenario), scenario.start, []
    while not (step := controller.step(state)).arrived and len(path) < 300:
        state = step.prediction[1] + [0.4 * (len(path) == 57), 0, 0]  # pushed aside at (3, 3)
        path.append(state)
    faults = Verifier(scenario).check_path([scenario.start, *path]).faults
    assert step.arrived and not faults


def test_zones_and_the_goals_speed_are_kept():
    scenario = replace(
        LANE, zones=[planner.Zone(Circle((3, 0), 1), 0.3)], bounds=[[-1, -0.2], [7, 0.2]],
        goal=Goal((6, 0), 0, tolerance=0.05, heading_tolerance=0.01, speed=0.4),
        objective=planner.Objective(time=1, reverse=2, gear_changes=1),
    )  # fmt: skip
    assert_passes(scenario, run := planner.simulate(scenario, max_steps=130))
    assert run.record.duration < 12 and run.record.controls[-1, 0] == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_the_quadrotor_arrives_under_mismatch_and_delay(seed):
    goal = Goal((6, 0), tolerance=0.05)
    scenario = replace(LANE, robot=models.quadrotor(radius=0.2), goal=goal, obstacles=DISCS)
    run = planner.simulate(scenario, seed=seed, mismatch=0.1, delay=True)
    assert run.record.solved and len(run.steps) < 100


def test_among_walkers_it_is_never_at_fault():
    runs = crossings([0, 48])
    assert all(run.arrived and not run.at_fault for run in runs)


def test_the_seed_decides_the_run():
    runs = [planner.simulate(field(0, 4), seed=s, noise=NOISE, max_steps=20) for s in (1, 1, 2)]
    assert [np.array_equal(runs[0].record.states, r.record.states) for r in runs[1:]] == [
        True,
        False,
    ]
    assert runs[0].record.status == "timeout"


def test_delay_and_mismatch_act_on_the_plant():
    scenario = replace(sets.case("crossing"), obstacles=[])
    late = planner.simulate(scenario, delay=True, max_steps=3)
    assert np.array_equal(late.record.controls, [[0, 0], *(s.control for s in late.steps[:2])])
    off = planner.simulate(scenario, mismatch=0.2, max_steps=1).record
    assert 0.001 < abs(off.states[1, 0] / (0.1 * off.controls[0, 0]) - 1) <= 0.2


def test_contact_is_never_called_solved():
    scenario = replace(
        sets.case("narrow-gap"), goal=Goal(sets.case("narrow-gap").goal.position, None, 0.3)
    )
    record = planner.simulate(scenario, noise=0.08, max_steps=150).record
    assert record.status == "failed" and record.clearance < 0 and "deep in" in record.message


def test_fatrop_finds_the_same_controls():
    _, _, converged, apart = np.transpose(Drive(0).fatrop(1e-4))
    assert converged.all() and np.percentile(apart, 95) < 1e-3


def test_barn(data):
    for scenario in list(sets.barn(data))[::28]:
        assert_passes(scenario, planner.simulate(scenario, max_steps=100))


def test_the_bug_trap_is_escaped_with_a_short_horizon(data):
    scenario = planner.load(data / BUG_TRAP)
    assert_passes(scenario, planner.simulate(scenario, horizon=25, max_steps=300))


def command(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_the_command_writes_a_record_that_passes_the_check(cases, tmp_path):
    out, picture = tmp_path / "run.json", tmp_path / "run.gif"
    result = command("mpc", cases / "crossing.yaml", "--out", out, "--plot", picture)
    assert result.exit_code == 0 and "p99" in result.output
    assert command("check", cases / "crossing.yaml", out).exit_code == 0
    with Image.open(picture) as animation:
        assert animation.n_frames > 30


def test_the_command_drives_out_and_says_so(cases, tmp_path):
    out, picture = tmp_path / "run.json", tmp_path / "run.png"
    result = command("mpc", cases / "start-inside.yaml", "--out", out, "--plot", picture)
    assert result.exit_code == 0 and "drove out" in result.output and picture.exists()
    record = json.loads(out.read_text(encoding="utf-8"))
    assert record["status"] == "recovered" and "obstacles[0]" in record["message"]
    assert record["states"][-1][:2] == pytest.approx([4, 0], abs=0.01)


@pytest.mark.parametrize("suffix", ["json", "csv", "yaml"])
def test_statuses_are_saved_as_plain_text(suffix, tmp_path):
    scenario, path = field(0, 4), tmp_path / f"run.{suffix}"
    run = planner.simulate(scenario, max_steps=3)
    assert [step.status for step in run.steps] == [StepStatus.COLD, "warm", "warm"]
    assert json.dumps(run.record.stats["statuses"]) == '{"cold": 1, "warm": 2}'
    planner.save_plan(run.record, path)
    assert run.record.status is LoopStatus.TIMEOUT
    assert "timeout" in (text := path.read_text("utf-8")) and "Status" not in text


def test_the_command_refuses(cases):
    result = command("mpc", cases / "crossing.yaml", "--horizon", 0)
    assert result.exit_code == 2 and "--horizon" in result.output
    result = command("mpc", cases / "crossing.yaml", "--max-steps", 5)
    assert result.exit_code == 1 and "had not arrived" in result.output


def test_a_goal_inside_an_obstacle_is_refused():
    scenario = replace(sets.case("crossing"), obstacles=[Circle((6, 0), 1)])
    assert planner.simulate(scenario).record.status == "invalid_goal"


def test_the_example_loop(capsys):
    runpy.run_path(str(Path(__file__).parent.parent / "scenarios" / "mpc_loop.py"))
    assert capsys.readouterr().out.startswith("arrived")
