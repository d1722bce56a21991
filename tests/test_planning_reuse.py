"""What is built once serves again, and neither threads nor compiling change a plan."""

import os
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import planner
from benchmarks import large_worlds
from planner import Objective, box, models
from planner.native import stopwatch
from planner.planning.guesses.sources import Line
from planner.planning.pipeline import Pipeline, Request

PARKING = planner.example("parking")
OTHER_CAR = models.car(
    wheelbase=2.5,
    max_speed=1.7,
    max_accel=0.8,
    max_steer=0.65,
    max_steer_rate=0.5,
    footprint=[[-0.7, -0.8], [3.3, -0.85], [3.3, 0.85], [-0.7, 0.8]],
)
CHANGES = {
    "vehicle and footprint": {"robot": OTHER_CAR},
    "weights": {"objective": Objective(time=0.5, length=0.3, effort=0.1)},
    "fewer obstacles": {"obstacles": PARKING.obstacles[:2]},
    "more obstacles": {
        "obstacles": [*PARKING.obstacles, *(box((x, 5.6), (0.4, 0.4)) for x in range(-9, 10))]
    },
    "margin and bounds": {"margin": 0.02, "bounds": [[-11, -1], [9, 6]]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_numbers_build_nothing(change):
    planner.Planner(PARKING).solve()
    plan = planner.plan(replace(PARKING, **CHANGES[change]))
    assert plan.solved and plan.stats["compiled"]
    assert plan.stats["compile_seconds"] == 0


def test_a_model_never_seen_before_is_built():
    """Or else the test above could not fail. A number in a user's equations is compiled in."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    drift = np.random.default_rng().uniform(0, 0.01)
    limits = {"u_0": (-1, 1), "u_1": (-1, 1)}
    robot = planner.Robot.from_expressions(x, u, u + drift, limits=limits)
    plan = planner.plan(planner.Scenario(robot=robot, start=[0, 0], goal=planner.Goal([1, 0])))
    assert plan.solved and plan.stats["compile_seconds"] > 0


def test_a_second_process_neither_builds_nor_needs_a_compiler():
    planner.Planner(PARKING).solve()
    script = (
        "import sys, planner; plan = planner.plan(planner.example('parking')); "
        "print(plan.status, plan.stats['compiled'], plan.stats['compile_seconds'], "
        "'planner.ocp.kernels.stage' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PATH": ""})
    assert output.split() == [b"solved", b"True", b"0.0", b"False"]


@pytest.mark.parametrize("name", ["parking", "field", "bugtrap"])
def test_threads_give_the_serial_plan(name):
    solver = planner.Planner(planner.example(name))
    serial, threaded = (solver.solve(alternatives=2, threads=threads) for threads in (1, 3))
    assert serial.stats["attempts"] > 1
    assert threaded.stats["iterations"] == serial.stats["iterations"]
    np.testing.assert_array_equal(threaded.states, serial.states)
    assert [p.cost for p in threaded.alternatives] == [p.cost for p in serial.alternatives]


def test_compiling_does_not_count_against_the_time_limit(monkeypatch):
    """A source of guesses takes an hour, once as compiling and once as search."""
    scenario, monotonic, skipped = planner.example("paper-linear"), time.monotonic, [0.0]
    monkeypatch.setattr(stopwatch.time, "monotonic", lambda: monotonic() + skipped[0])
    monkeypatch.setattr(stopwatch, "_state", stopwatch._state)

    class Slow:
        def __init__(self, spell):
            self.spell = spell

        def guesses(self, search):
            with self.spell:
                skipped[0] += 3600
            return Line().guesses(search)

    def solve(spell):
        asked = Request(start=scenario.start, goal=scenario.goal, deadline=stopwatch.now() + 1800)
        return Pipeline(scenario, sources=[Slow(spell)]).solve(asked)

    excused = solve(stopwatch.compiling())
    assert excused.solved and excused.stats["compile_seconds"] >= 3600 > excused.stats["seconds"]
    assert solve(nullcontext()).status == "timeout"


@pytest.mark.parametrize(
    ("write", "shortest"), [(large_worlds.noisy_map, 8.5), (large_worlds.round_polygon, 32.9)]
)
def test_only_a_small_part_of_a_large_world_is_prepared(write, shortest, tmp_path):
    scenario = planner.load(write(tmp_path))
    pipeline = Pipeline(scenario)
    plan = pipeline.solve(Request(start=scenario.start, goal=scenario.goal))
    assert plan.solved and 0.99 * shortest < plan.length < 1.02 * shortest
    assert max(len(scene.pieces) for scene in pipeline._scenes.values()) < 5000
