"""OMPL's planners, the collision checks that they are given, and the log that OMPL reads."""

import importlib.util
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import planner
from planner import Circle, Ellipse, Goal, Polygon, Scenario, box, models
from planner.compare import compiler
from planner.compare.collisions import Checker
from planner.compare.peers import catalogue
from planner.compare.runs import Unsupported
from planner.planning.verify import Verifier

pytestmark = pytest.mark.skipif(not compiler.compiler(), reason="no C compiler")
needs_ompl = pytest.mark.skipif(not importlib.util.find_spec("ompl"), reason="no OMPL")

RECTANGLE = [[0.3, 0.15], [-0.2, 0.15], [-0.2, -0.15], [0.3, -0.15]]
HOOK = [[0, 0], [0.4, 0], [0.4, 0.1], [0.1, 0.1], [0.1, 0.3], [0, 0.3]]
WORLD = [
    Circle([2, 0], 0.6),
    Ellipse([3.5, 1.5], [0.8, 0.2], 0.5),
    box([1, 2], [0.01, 1.5], 0.3),
    Polygon([[3, -1], [4, -1], [4, -2], [3.5, -1.3], [3, -2]]),
]
ROBOTS = {
    "plane": models.unicycle(radius=0.2),
    "se2": models.unicycle(footprint=HOOK),
    "dubins": models.dubins(speed=1, max_turn_rate=2),
    "reeds-shepp": models.car(wheelbase=0.4, footprint=RECTANGLE),
}


def scene(robot, **changes):
    fields = {"start": [0, 0], "goal": Goal([5, 0], 1.0), "obstacles": WORLD, "margin": 0.02}
    return Scenario(robot=robot, **fields | changes)


@pytest.mark.parametrize("clutter", [0, 60])
@pytest.mark.parametrize("robot", [ROBOTS["plane"], ROBOTS["se2"], models.car_trailer()])
def test_the_checker_agrees_with_the_verifier(robot, clutter):
    rng = np.random.default_rng(0)
    dust = [Circle(center, 0.02) for center in rng.uniform([1, -2], [4, 2], (clutter, 2))]
    scenario = scene(robot, obstacles=WORLD + dust)
    checker, verifier = Checker(scenario, pad=1e-4, elbow_room=2), Verifier(scenario)
    answers = []
    for _ in range(120):
        size = len(robot.state_names)
        first = np.append(rng.uniform([0, -2], [5, 3]), rng.uniform(-3, 3, size - 2))
        motion = np.array([first, first + rng.uniform(-0.7, 0.7, size)])
        clearance = verifier.check_path(motion).clearance - scenario.margin
        answers.append(checker.is_clear(motion.ctypes.data, 2))
        assert clearance > 0 if answers[-1] else clearance < 2e-3  # an ellipse grows by 0.1%
    assert 10 < sum(answers) < 110


@needs_ompl
def test_geometric_paths_pass_the_verifier_and_repeat():
    scenarios = [scene(robot, name=name) for name, robot in ROBOTS.items()]
    options = {"peers": ["rrtstar", "informed-rrtstar"], "runs": 2, "time_limit": 60, "first": True}
    once, again = (planner.run_comparison(scenarios, **options).runs for _ in range(2))
    assert [run.message for run in once if not run.solved] == []
    assert [run.path for run in once] == [run.path for run in again]
    assert once[0].path != once[2].path
    assert all(run.state_checks > run.motion_checks > 0 and run.length > 5 for run in once)


@needs_ompl
def test_rrt_star_improves_its_path():
    scenario = scene(ROBOTS["plane"])
    (run,) = planner.run_comparison(scenario, peers="rrtstar", runs=1, time_limit=0.5).runs
    lengths = [entry.length for entry in run.history]
    assert len(lengths) > 1 and lengths == sorted(lengths, reverse=True)
    assert run.length == pytest.approx(lengths[-1]) and run.first_seconds < run.solve_seconds


@pytest.mark.parametrize("peer", ["kinodynamic-rrt", "sst"])
def test_a_tree_of_controls_gives_a_verified_trajectory(peer):
    if missing := catalogue()[peer].missing:
        pytest.skip(missing)
    scenario = scene(models.double_integrator(radius=0.1), goal=Goal([3.3, 0], tolerance=0.5))
    (run,) = planner.run_comparison(scenario, peers=peer, runs=1, time_limit=60, first=True).runs
    assert run.solved, run.message
    assert run.cost == pytest.approx(run.history[-1].cost) == run.duration
    assert run.goal_miss < 0.5


@needs_ompl
def test_what_ompl_cannot_express_is_not_a_failure():
    moving = scene(
        ROBOTS["plane"], obstacles=[Circle([2, 2], 0.5, velocity=[0, -1])], name="moving"
    )
    scenarios = [moving, scene(models.car_trailer())]
    comparison = planner.run_comparison(scenarios, peers="rrtstar", runs=1)
    assert [run.status for run in comparison.runs] == ["unsupported"] * 2
    assert "moving obstacles" in comparison.table()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("waypoints", {"waypoints": [[1, 1]]}),
        ("speed zones", {"zones": [{"area": Circle([1, 1], 1), "max_speed": 0.1}]}),
        ("a speed at the goal", {"goal": Goal([4, 0], speed=0.5)}),
        ("recover", {"recover": True}),
        ("moving obstacles", {"obstacles": [Circle([0, 0], 1, path=[[0, 2, 2], [1, 2, 3]])]}),
    ],
)
def test_a_task_that_ompl_would_ignore_is_refused_by_name(name, change):
    with pytest.raises(Unsupported, match=name):
        Checker(replace(scene(models.unicycle2()), **change), pad=0.01, elbow_room=1)


@needs_ompl
@pytest.mark.parametrize("peer", ["rrtstar", "kinodynamic-rrt"])
def test_ompl_keeps_to_the_heading_tolerance(peer):
    from planner.compare.kinodynamic import Kinodynamic
    from planner.compare.sampling import Sampler

    goal = Goal([3, 0], heading=1, tolerance=1, heading_tolerance=0.05)
    scenario = Scenario(robot=models.dubins(), start=[0, 0], goal=goal)
    geometric = peer == "rrtstar"
    solve = Sampler(scenario, "RRTstar") if geometric else Kinodynamic(scenario, sparse=False)
    heading = solve(0, 20, True).states[-1, 2]
    assert np.cos(heading - 1) >= np.cos(0.0501)


@needs_ompl
def test_ompl_reads_the_log(cases, tmp_path):
    scenario = replace(planner.load(cases / "paper-linear.yaml"), name="a b\n|>>> λ")
    walled = replace(scenario, obstacles=[Circle([0, 0], 1)], name="walled")
    peers = ["homotopy", "rrtstar"]
    comparison = planner.run_comparison([scenario, walled], peers=peers, runs=2, time_limit=0.3)
    logs = []
    for name in comparison.scenarios:
        logs.append(tmp_path / f"{len(logs)}.log")
        runs = tuple(comparison.select(name))
        planner.Comparison({name: comparison.scenarios[name]}, runs).save(logs[-1])
    tool = [sys.executable, "-m", "ompl.ompl_benchmark_statistics"]
    subprocess.run([*tool, *logs, "-d", tmp_path / "runs.db"], check=True, cwd=tmp_path)
    with closing(sqlite3.connect(tmp_path / "runs.db")) as database:
        rows = database.execute(
            "SELECT p.name, solved, time, solution_length, e.description FROM runs "
            "JOIN plannerConfigs p ON p.id = plannerid JOIN enums e ON e.value = status "
            "ORDER BY runs.id"
        ).fetchall()
        (points,) = database.execute("SELECT COUNT(best_cost) FROM progress").fetchone()
    runs = [r for name in comparison.scenarios for p in peers for r in comparison.select(name, p)]
    assert [row[:2] for row in rows] == [(run.peer, run.solved) for run in runs]
    assert [row[2] for row in rows] == pytest.approx([run.solve_seconds for run in runs])
    assert rows[0][3:] == (pytest.approx(runs[0].length), "Exact solution")
    assert rows[4][3:] == (None, "Invalid start")
    assert points == sum(len(run.history) for run in runs) > 0
