"""The controller in a scenario, one step at a time."""

import math
import multiprocessing
import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import planner
from planner import Circle, Ellipse, Goal, Scenario, box, models
from planner.continuation.status import Status
from planner.native import llvm
from planner.ocp.mpc.receding import RecedingHorizon
from planner.planning.mpc.horizon import TrackingHorizon
from planner.planning.verify import Verifier

UNICYCLE = models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2)
PILLAR = Circle((3, 0), 0.8)
OPEN = Scenario(
    robot=UNICYCLE, start=[0, 0, 0], goal=Goal((6, 0), tolerance=0.05), obstacles=[PILLAR]
)


def drive(controller, state, count, changes=lambda k: {}, noise=0.0):
    """Steps on a plant that is the controller's own model, until the goal or for `count`."""
    rng, steps = np.random.default_rng(0), []
    while len(steps) < count and not (steps and steps[-1].arrived):
        steps.append(controller.step(state, **changes(len(steps))))
        state = steps[-1].prediction[1] + rng.normal(0, noise, steps[-1].prediction.shape[1])
    return steps


def clearance(scenario, obstacles, steps):
    times, poses = [s.times[0] for s in steps], [s.prediction[0] for s in steps]
    return Verifier(replace(scenario, obstacles=obstacles)).check_path(poses, times=times).clearance


@pytest.mark.parametrize("robot", [UNICYCLE, models.car(radius=0.2)], ids=lambda robot: robot.name)
def test_nothing_is_built_while_goal_and_obstacles_change(robot, monkeypatch):
    controller = planner.MPC(replace(OPEN, robot=robot, start=[0, 0]))
    built = []

    def watch(owner, name):
        original = getattr(owner, name)

        def recorded(*args, **options):
            built.append(name)
            return original(*args, **options)

        monkeypatch.setattr(owner, name, recorded)

    for name in ("__init__", "map", "mapaccum", "expand", "factory", "jacobian"):
        watch(ca.Function, name)
    for owner, name in (
        (ca.SX, "__init__"), (ca.SX, "sym"), (ca.MX, "sym"), (ca.CodeGenerator, "__init__"),
        (llvm, "compile_module"),
    ):  # fmt: skip
        watch(owner, name)

    def changes(k):
        crowd = [Circle((2 + i, 3 + 0.1 * i), 0.3) for i in range(k // 25)]
        walker = Circle((4, -4 + 0.02 * k), 0.3, velocity=(0, 0.2))
        extra = [box((1.5, -1.5), (0.5, 0.5))] * (50 < k < 150)
        goal = [(9, 0), (0, 5), (9, 2), (-3, -3)][k // 50]
        return {
            "goal": np.add(goal, 0.002 * k),
            "obstacles": [PILLAR.translated(0, 0.002 * k), walker, *crowd, *extra],
        }

    steps = drive(controller, [0, 0], 200, changes)
    assert built == []
    assert len(steps) == 200
    assert 4 <= sum(step.replanned for step in steps) <= 12  # a drifting goal only bends the plan
    assert sum(step.status == "warm" for step in steps) >= 180
    ca.Function("probe", [x := ca.SX.sym("x")], [x])
    assert {"sym", "__init__"} <= set(built)  # the watch does see a build


STEPS_AFTER_A_COLD_START = """
import planner
from planner.native import stopwatch

robot = planner.models.car(radius=0.2)
scenario = planner.Scenario(robot=robot, start=[0, 0], goal=planner.Goal((6, 0), tolerance=0.05))
controller, state = planner.MPC(scenario), scenario.start
crowd = [planner.Circle((3, 0.5 * i), 0.4) for i in range(-3, 4)]
changes = {5: {"obstacles": crowd}, 30: {"goal": (7, 1, 1.5)}, 40: {"deadline": 0}}
changes[45] = {"reference": [(0, 0), (9, 0)], "speed": 0.5}
before, replans = stopwatch.compile_seconds(), 0
for k in range(50):
    step = controller.step(state, **changes.get(k, {}))
    state, replans = step.prediction[1], replans + step.replanned
assert before > 0 and replans >= 2
assert stopwatch.compile_seconds() == before, "a step compiled"
"""


def test_no_step_compiles_even_with_an_empty_cache(tmp_path):
    """The first plan is a straight line, so the searches are first needed inside a step."""
    settings = os.environ | {"PLANNER_CACHE": str(tmp_path)}
    subprocess.run([sys.executable, "-c", STEPS_AFTER_A_COLD_START], env=settings, check=True)


def test_warm_steps_are_short_and_keep_their_side():
    steps = drive(planner.MPC(replace(OPEN, margin=0.05)), OPEN.start, 100, noise=0.01)
    assert steps[-1].arrived and [step.status for step in steps[:2]] == ["cold", "warm"]
    assert np.median([step.iterations for step in steps]) <= 5
    nodes = np.vstack([step.prediction for step in steps])
    assert len(set(np.sign(nodes[np.abs(nodes[:, 0] - 3) < 0.5, 1]))) == 1


def test_wrapped_headings_change_nothing():
    scenario = replace(OPEN, start=[6, 0, 3.1], goal=Goal((0, 0), -3.1))
    plain = drive(planner.MPC(scenario), scenario.start, 100)
    assert plain[-1].arrived
    controller = planner.MPC(scenario)
    for k, expected in enumerate(plain):
        state = expected.prediction[0] + [0, 0, math.tau * (k % 3 - 1)]
        step = controller.step(state)
        assert step.control == pytest.approx(expected.control, abs=1e-5)
        assert step.status == expected.status and np.array_equal(step.prediction[0], state)


def test_a_large_clock_changes_nothing():
    def run(epoch):
        walker = [Circle((2, -1), 0.3, velocity=(0, 0.5))]
        controller = planner.MPC(replace(OPEN, obstacles=[]))
        return drive(
            controller, OPEN.start, 40, lambda k: {"time": epoch + k / 8, "obstacles": walker}
        )

    for early, late in zip(run(0), run(2**31), strict=True):
        assert late.verified and late.control == pytest.approx(early.control, abs=1e-6)


def test_a_new_obstacle_is_where_it_is_now_and_a_known_one_moves_on():
    scenario, walker = replace(OPEN, obstacles=[]), Circle((3, -1), 0.4, velocity=(0, 0.5))
    steps = drive(
        planner.MPC(scenario), OPEN.start, 120, lambda k: {"obstacles": [walker] * (k >= 10)}
    )
    assert steps[-1].arrived
    assert 0 < clearance(scenario, [walker.translated(0, -0.5)], steps) < 0.1


@pytest.mark.parametrize("expect", [(), [box((0, 0), (1, 1))]], ids=["covered", "expected"])
def test_a_dead_end_that_appears_is_left(expect):
    scenario = replace(OPEN, obstacles=[], goal=Goal((8, 0), tolerance=0.05))
    cup = [box((5, 0), (0.2, 3)), box((3.5, 1.5), (3, 0.2)), box((3.5, -1.5), (3, 0.2))]
    controller = planner.MPC(scenario, expect=expect, compiled=not expect)
    steps = drive(controller, OPEN.start, 300, lambda k: {"obstacles": cup} if k == 30 else {})
    assert steps[-1].arrived and any(step.replanned for step in steps)
    assert all(step.verified for step in steps) and clearance(scenario, cup, steps) > 0


def test_a_wall_across_the_plan_is_noticed_from_afar():
    scenario = replace(OPEN, obstacles=[], goal=Goal((12, 0)))
    wall = [Circle((9, 0.5 * i), 0.4) for i in range(-3, 4)]
    steps = drive(planner.MPC(scenario), OPEN.start, 20, lambda k: {"obstacles": wall})
    assert sum(step.replanned for step in steps) == 1


def test_with_no_time_to_replan_it_makes_straight_for_the_goal():
    controller = planner.MPC(replace(OPEN, obstacles=[]))
    first = controller.step(OPEN.start, goal=(-3, 0), deadline=0)
    assert controller.plan.status == "timeout" and "no global plan" in first.message
    step = controller.step(OPEN.start)
    assert step.verified and not step.replanned and step.prediction[-1, 0] < -0.5


def test_it_waits_at_a_closed_door_and_goes_on_when_it_opens():
    scenario = replace(OPEN, obstacles=[], bounds=[[-1, -1], [7, 1]])
    door = {10: {"obstacles": [Ellipse((4, 0), (0.2, 1.5))]}, 80: {"obstacles": []}}
    controller = planner.MPC(scenario)
    steps = drive(controller, OPEN.start, 300, lambda k: door.get(k, {}))
    assert steps[-1].arrived and all(step.verified for step in steps)
    assert max(step.prediction[:, 0].max() for step in steps[10:80]) < 3.7
    assert steps[79].stuck and "stuck" in steps[79].message
    assert not any(step.stuck for step in steps[:50] + steps[90:])


def test_a_removed_obstacle_is_forgotten():
    controller = planner.MPC(OPEN)
    controller.step(OPEN.start)
    assert controller.step([3, 0, 0], obstacles=[]).verified


def test_a_reference_replaces_the_plan_until_a_goal_is_given():
    controller = planner.MPC(OPEN)
    rows = [(0.05 * k, 0.002 * k * k) for k in range(20)] + [(1, 0.8)]
    steps = drive(controller, OPEN.start, 50, lambda k: {} if k else {"reference": rows})
    assert steps[15].prediction[0, :2] == pytest.approx(rows[15], abs=0.1)
    assert steps[-1].prediction[0, :2] == pytest.approx(rows[-1], abs=0.02)
    assert not any(step.replanned for step in steps)
    onwards = drive(controller, steps[-1].prediction[1], 100, lambda k: {"goal": OPEN.goal})
    assert onwards[-1].arrived and sum(step.replanned for step in onwards) == 1


def test_a_plan_can_be_the_reference():
    plan = planner.plan(replace(OPEN, goal=Goal((0, 3))))
    steps = drive(planner.MPC(OPEN), OPEN.start, 60, lambda k: {} if k else {"reference": plan})
    assert steps[-1].prediction[0, :2] == pytest.approx([0, 3], abs=0.02)


def test_a_failed_warm_step_is_followed_by_a_cold_one(monkeypatch):
    controller = planner.MPC(OPEN)
    last = drive(controller, OPEN.start, 10)[-1]
    monkeypatch.setattr(RecedingHorizon, "solve_warm", lambda *_: Status.STALLED)
    cold = controller.step(last.prediction[1])
    assert cold.status == "cold" and cold.verified
    assert cold.prediction[:10] == pytest.approx(last.prediction[1:11], abs=0.05)
    monkeypatch.setattr(TrackingHorizon, "_solve_cold", lambda *_: Status.DIVERGED)
    assert controller.step(cold.prediction[1]).status == "previous"


def test_missed_deadlines_run_out_the_last_plan_and_then_brake():
    scenario = replace(OPEN, robot=models.car(radius=0.2), start=[0, 0], goal=Goal((9, 0)))
    controller = planner.MPC(scenario)
    last = drive(controller, scenario.start, 10)[-1]
    steps = drive(controller, last.prediction[1], 45, lambda k: {"deadline": 0})
    assert [step.status for step in steps] == ["previous"] * 24 + ["braking"] * 21
    assert np.array([step.control for step in steps[:24]]) == pytest.approx(last.controls[1:])
    assert all(step.verified and "deadline" in step.message for step in steps)
    assert abs(steps[-1].prediction[0, 3]) < 0.02
    assert drive(controller, steps[-1].prediction[1], 200)[-1].arrived


def test_the_last_plan_is_checked_again_before_it_is_used():
    controller = planner.MPC(replace(OPEN, obstacles=[]))
    state = controller.step(OPEN.start).prediction[1]
    step = controller.step(state, obstacles=[Circle((1.5, 0), 0.5)], deadline=0)
    assert step.status == "braking" and step.verified and not step.control.any()


def test_a_braking_quadrotor_levels_out():
    scenario = replace(OPEN, robot=models.quadrotor(radius=0.2), start=[0, 0], obstacles=[])
    steps = drive(
        planner.MPC(scenario, deadline=0, background=False),
        [0, 0, 0.4, 1, -1, 0],
        60,
    )
    assert {step.status for step in steps} == {"braking"}
    assert np.abs(steps[-1].prediction[0, 2:]).max() < 0.05


def test_a_collision_that_cannot_be_avoided_is_reported():
    scenario = replace(OPEN, robot=models.car(radius=0.2), start=[0, 0], obstacles=[])
    step = planner.MPC(scenario).step([0, 0, 0, 1, 0], obstacles=[Circle((1.4, 0), 1)])
    assert step.status in ("evading", "braking") and not step.verified
    assert "deep in obstacles[0]" in step.message and step.control[0] == pytest.approx(-1)


@pytest.mark.parametrize("state", [[3, 0, 0], [2.05, 0, 0], [3, 0.99, 0], [3.3, -0.5, 2]])
def test_it_drives_out_of_an_obstacle(state):
    steps = drive(planner.MPC(OPEN), state, 100)
    assert steps[0].status == "escaping" and not steps[0].verified
    assert "obstacles[0]" in steps[0].message
    assert all(step.verified for step in steps[15:]) and steps[-1].arrived


def test_wild_states_give_finite_controls_within_the_limits():
    scenario = replace(OPEN, robot=models.car(radius=0.2), start=[0, 0], bounds=[[-2, -3], [8, 3]])
    scenario = replace(scenario, goal=Goal((1, 0)))
    controller, rng = (
        planner.MPC(scenario, deadline=0.1, background=False, compiled=False),
        np.random.default_rng(0),
    )
    for size in (0.3, 1, 3, 1e3, 1e12):
        step = controller.step(size * rng.normal(size=5))
        assert np.isfinite(step.prediction).all() and np.abs(step.control).max() <= 1 + 1e-6
        assert step.verified or step.message
    assert controller.step(scenario.start, deadline=math.inf).verified


def test_changing_a_step_does_not_reach_the_controller():
    controller, state = planner.MPC(OPEN), OPEN.start
    for expected in drive(planner.MPC(OPEN), OPEN.start, 3):
        step = controller.step(state)
        assert np.array_equal(step.controls, expected.controls)
        state = step.prediction[1].copy()
        step.prediction[:] = step.controls[:] = np.nan


def next_step(controller, state):
    return controller.step(state)


def test_a_controller_carries_on_in_a_spawned_process():
    crowd = [Circle((i % 6, 3 + i // 6), 0.2) for i in range(24)]  # more than a step carries
    controller = planner.MPC(replace(OPEN, obstacles=[PILLAR, *crowd]))
    state = drive(controller, OPEN.start, 15)[-1].prediction[1]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        theirs = pool.submit(next_step, controller, state).result()
    assert theirs.status == "warm"
    assert np.array_equal(theirs.controls, controller.step(state).controls)


def test_steps_leave_nothing_behind():
    controller = planner.MPC(OPEN)
    drive(controller, OPEN.start, 100)
    size, used = len(pickle.dumps(controller)), []
    tracemalloc.start()
    for k in range(300):
        controller.step([6, 0.01 * math.sin(k), 0])
        if k in (99, 299):
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 10_000 and len(pickle.dumps(controller)) < size + 1000


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"state": [0, math.nan, 0]}, "state: every entry"),
        ({"state": [0, 0, 0, 0]}, "state: expected 2 to 3"),
        ({"state": [1e200, 0]}, "state: an entry is beyond"),
        ({"time": math.inf}, "time: must be finite"),
        ({"deadline": -1}, "deadline: must be at least 0"),
        ({"goal": [1]}, "goal: expected x, y"),
        ({"obstacles": [(1, 2, 3)]}, "obstacles: expected an obstacle"),
        ({"obstacles": [planner.Grid([[False]])]}, "obstacles: to add a map"),
        ({"reference": [[1]]}, "reference: expected rows"),
        ({"speed": 1}, "speed: give it with the reference"),
        ({"reference": [[0, 0], [1, 0]], "speed": 0}, "speed: must be"),
        ({"reference": [[0, 0], [1e9, 0]], "speed": 1}, "speed: the path would take"),
        ({"parameters": {"goal": 1}}, "parameters: a scenario has none"),
    ],
)
def test_bad_input_is_named_and_leaves_no_trace(given, message):
    controller = planner.MPC(OPEN)
    first = controller.step(OPEN.start)
    with pytest.raises(planner.InputError, match=message):
        controller.step(**{"state": OPEN.start, **given})
    second = controller.step(first.prediction[1])
    assert second.status == "warm" and second.times[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "option", [{"horizon": 0}, {"dt": -1}, {"cushion": -1}, {"brake": 0}, {"offset_free": "yes"}]
)
def test_bad_options_are_named(option):
    with pytest.raises(planner.InputError, match=next(iter(option))):
        planner.MPC(OPEN, **option)
