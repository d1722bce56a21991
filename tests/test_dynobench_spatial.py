"""Dynobench's quadrotors, acrobot and pole: its files, and the oracle of its acceptance tests."""

import json
import shutil

import numpy as np
import pytest
import yaml
from dynobench_rules import broken_rules
from test_cli import run

import planner
from benchmarks import sets
from planner.formats import documents


@pytest.fixture(scope="module")
def published(data):
    """Each problem's environment and solution files, by name."""
    folders = {s.name: data / "dynobench/envs" / s.name for s in sets.dynobench_spatial(data)}
    assert len(folders) == 15
    return {
        name: (folder.with_suffix(".yaml"), folder / sets.PUBLISHED_SOLUTION)
        for name, folder in folders.items()
    }


def test_published_solutions_pass_and_so_do_our_copies(published, tmp_path):
    for name, (environment, solution) in published.items():
        assert broken_rules(environment, solution) == {}, name
        scenario = planner.load(environment)
        plan = planner.load_plan(solution, scenario)
        planner.save_plan(plan, tmp_path / "copy.yaml")
        assert broken_rules(environment, tmp_path / "copy.yaml") == {}, name


ONE_OF_EACH = [
    "quadrotor_v0/window", "quadrotor_v1/window", "acrobot_v0/swing_up_obs", "quad2dpole_v0/window"
]  # fmt: skip


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_command_accepts_a_published_solution(published, name):
    assert run("check", *published[name]).stdout.startswith("passed at Dynobench's tolerances")


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_oracle_finds_each_fault(published, tmp_path, name):
    environment, solution = published[name]
    plan = planner.load_plan(solution, planner.load(environment))
    x, u = np.array(documents.parse(solution.read_text(), solution)["states"], float), plan.controls

    def broken(x=x, u=u, world=environment, **more):
        found = {"states": x.tolist(), "actions": u.tolist(), "cost": len(u) / 100} | more
        (tmp_path / "spoiled.yaml").write_text(json.dumps(found))
        return broken_rules(world, tmp_path / "spoiled.yaml").keys()

    def changed(rows, column, value):
        rows = rows.copy()
        rows[100, column] = value
        return rows

    assert broken(changed(x, 0, x[100, 0] + 0.03)) == {"dynamics"}
    assert broken(x[:100], u[:99]) == {"goal"} and broken(x[100:], u[100:]) == {"start"}
    assert broken(cost=1) == {"cost"} and broken(u=u[1:]) == {"shape"}
    assert "state bounds" in broken(changed(x, -1, 8.02))
    assert "action bounds" in broken(u=changed(u, 0, -10.02))
    assert "step" in broken(times=(0.0101 * np.arange(len(x))).tolist())
    assert "dynamics" in broken(changed(x, 0, np.nan))
    if plan.robot.quaternion:
        assert broken(changed(x, slice(3, 7), 1.0001 * x[100, 3:7])) == {"quaternion"}
        assert not broken(changed(x, slice(3, 7), -x[100, 3:7]))
    else:
        angle = plan.robot.angles[-1]
        assert broken(changed(x, angle, x[100, angle] + 2 * np.pi)) == {"wrapping"}
    problem = yaml.safe_load(environment.read_text())
    elbow = [np.sin(x[100, 0]), -np.cos(x[100, 0])]
    center = np.array(elbow if plan.robot.joints else x[100, : plan.robot.dimension]).tolist()
    box = {"type": "box", "center": center, "size": [0.05] * len(center)}
    problem["environment"]["obstacles"].append(box)
    (tmp_path / "blocked.yaml").write_text(yaml.safe_dump(problem))
    assert broken(world=tmp_path / "blocked.yaml") == {"collision"}


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_built_in_values_equal_the_model_files(published, tmp_path, name):
    def summary(path):
        robot = (scenario := planner.load(path)).robot
        body = [np.ravel(getattr(part, "outline", part.radius)).tolist() for part in robot.body]
        return scenario.horizon, robot.limits, robot.equations.numbers.tolist(), body

    assert summary(published[name][0]) == summary(shutil.copy(published[name][0], tmp_path))


def load(folder, model, state, obstacles=()):
    (folder / "models").mkdir(exist_ok=True)
    (folder / "models/mine.yaml").write_text(model)
    world = {"min": [0, 0, 0], "max": [5, 5, 5], "obstacles": list(obstacles)}
    task = {"type": "mine", "start": list(state), "goal": list(state)}
    (folder / "task.yaml").write_text(yaml.safe_dump({"environment": world, "robots": [task]}))
    return planner.load(folder / "task.yaml")


def test_a_quadrotor_of_other_values(tmp_path):
    level, ball = [1] * 3 + [0] * 3 + [1] + [0] * 6, {"type": "sphere", "center": [3] * 3}
    model = "dynamics: quad3d\nm: 2\nJ_v: [1, 2, 4]\nmotor_control: false\n"
    bounds = "u_lb: [0.2, -1, -2, -3]\nu_ub: [2, 3, 2, 1]\n"
    scenario = load(tmp_path, model + bounds, level, [ball | {"size": [0.5]}])
    robot = scenario.robot
    assert np.array(robot.ranges(robot.control_names)).tolist() == [[0.2, -1, -2, -3], [2, 3, 2, 1]]
    assert robot.dynamics(level, [2, 1, 1, 1]).full()[9:, 0] == pytest.approx([9.81, 20, 10, 5])
    assert (robot.body[0].radius, scenario.obstacles[0].radius) == (0.4, 0.5)
    with pytest.raises(planner.InputError, match="u_lb: is missing"):
        load(tmp_path, model, level)
    with pytest.warns(planner.InputWarning, match="ball of 1.5 m"):
        load(tmp_path, "dynamics: quad3d\nshape: box\nsize: [1, 2, 2]", level)


def test_an_acrobot_of_other_values_has_its_boxes_round_the_centres_of_mass(tmp_path):
    scenario = load(tmp_path, "dynamics: acrobot\nl1: 2\nlc1: 0.75\nI1: 1\nmax_torque: 3", [0] * 4)
    heights = [sorted(set(part.outline[:, 1])) for part in scenario.robot.body]
    assert heights == [[-1.75, 0.25], [-1, 0]] and scenario.bounds is None
    assert scenario.robot.ranges(["torque"])[1] == 3


def test_a_plan_of_ours_is_accepted(published, tmp_path):
    environment, out = published["quadrotor_v0/empty_0_easy"][0], tmp_path / "ours.yaml"
    assert run("plan", environment, "--out", out).exit_code == 0
    assert broken_rules(environment, out) == {}
    assert run("check", environment, out, "--tolerances", "strict").exit_code == 0
