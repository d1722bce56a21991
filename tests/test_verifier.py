"""The verifier on cases whose answers are known in closed form."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import shapely

from planner.planning.scenario import Goal, Horizon, Objective, Scenario
from planner.planning.verify import Verifier
from planner.planning.verify.world import World
from planner.robots import models
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, box

SQUARE = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]
ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def kinds(verdict):
    return [fault.kind for fault in verdict.faults]


def dash(obstacles, start=(0, 0), end=(4, 0), *, body=None, **options):
    """The verdict on one straight step that takes a second."""
    robot = models.single_integrator(max_speed=1e6, **(body or {}))
    scenario = Scenario(robot=robot, start=start, goal=Goal(end), obstacles=obstacles, **options)
    return Verifier(scenario).check([0, 1], [start, end], [np.subtract(end, start)])


def arc(steps=5, turn=2.0, size=1.0, **options):
    """A scenario and its plan: a unicycle on a circle of radius `size` about the origin."""
    times = np.linspace(0, turn, steps + 1)
    states = np.c_[size * np.sin(times), -size * np.cos(times), times]
    robot = models.unicycle(max_speed=size, max_turn_rate=1, **options.pop("body", {}))
    goal = Goal(states[-1, :2], heading=turn)
    scenario = Scenario(robot=robot, start=states[0], goal=goal, **options)
    return scenario, (times, states, np.tile([size, 1.0], (steps, 1)))


def test_figures_of_a_good_plan():
    objective = Objective(time=1, length=2, effort=3, miss=4)
    scenario, plan = arc(objective=objective)
    verdict = Verifier(scenario).check(*plan, goal=plan[1][-1, :2] + (0.3, 0.4))
    assert verdict.passed and verdict.clearance == math.inf
    assert verdict.length == pytest.approx(2)
    assert verdict.cost == pytest.approx(2 + 2 * 2 + 3 * 4 + 4 * 0.25)
    assert verdict.step_clearances.shape == (5,)


@pytest.mark.parametrize(
    ("array", "index", "change", "expected"),
    [
        (0, 2, -1.0, ["times"]),
        (0, 2, np.nan, ["shape"]),
        (1, (5, 2), np.inf, ["shape"]),
        (2, (1, 0), np.nan, ["shape"]),
        (1, (2, 1), 5e-5, []),
        (1, (2, 1), 2e-4, ["dynamics"]),
        (1, (0, 0), 1e-5, ["start"]),
        (1, (slice(0, 3), 2), math.tau, []),
        (1, (5, 2), -math.tau, []),
        (2, (3, 0), 5e-7, []),
        (2, (3, 0), 2e-6, ["limit"]),
    ],
)
def test_tampering(array, index, change, expected):
    scenario, plan = arc()
    plan[array][index] += change
    assert kinds(Verifier(scenario).check(*plan)) == expected


def test_wrong_shapes_are_faults():
    scenario, (times, states, controls) = arc()
    check = Verifier(scenario).check
    for plan in ((times[1:], states, controls), (times, states, controls.T), ([], [], []), "abc"):
        assert kinds(check(*plan)) == ["shape"]


def test_goal_max_dt_and_horizon():
    scenario, plan = arc()
    verifier, end = Verifier(scenario), plan[1][-1, :2]
    assert verifier.check(*plan, goal=Goal(end + 0.007, heading=2.009 - math.tau)).passed
    assert "position" in verifier.check(*plan, goal=Goal(end + 0.008)).message
    assert "heading" in verifier.check(*plan, goal=Goal(end, heading=2.011)).message
    assert verifier.check_horizon(plan[0][1:4], plan[1][1:4], plan[2][1:3]).passed
    hurried = Verifier(replace(scenario, horizon=Horizon(max_dt=0.39)))
    assert kinds(hurried.check(*plan)) == ["max_dt"]


def test_plan_of_one_node():
    scenario = Scenario(robot=models.dubins(), start=(0, 0), goal=(0, 0))
    verifier = Verifier(scenario).with_obstacles([Circle((3, 0), 1)])
    verdict = verifier.check([0], [[0, 0, 0]], [])
    assert verdict.passed and (verdict.cost, verdict.clearance) == (0, 2)
    assert kinds(verifier.check([0], [[3, 0, 0]], [])) == ["start", "goal", "collision"]


def test_euler_map_is_not_the_flow():
    scenario, plan = arc(integrator="euler")
    assert kinds(Verifier(scenario).check(*plan)) == ["dynamics"]


@pytest.mark.parametrize("turns", [1, 2, 4, 8])
def test_whole_turns_in_one_step_are_not_mistaken_for_a_line(turns):
    scenario, (times, states, controls) = arc(steps=1, turn=turns * math.tau)
    verifier = Verifier(replace(scenario, objective=Objective(miss=1)))
    assert verifier.check(times, states, controls).passed
    states[1, 0] = turns * math.tau
    assert kinds(verifier.check(times, states, controls)) == ["dynamics"]


def test_stiff_and_singular_dynamics():
    stiff = models.linear(A=-300 * np.eye(2), B=np.eye(2))
    verifier = Verifier(Scenario(robot=stiff, start=(1, 1), goal=(0, 0)))
    assert verifier.check([0, 1], [[1, 1], [0, 0]], [[0, 0]]).passed
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    for integrator in ("rk4", "euler"):
        robot = Robot.from_expressions(x, u, u / x)
        scenario = Scenario(robot=robot, start=(0, 0), goal=(0, 0), integrator=integrator)
        assert kinds(Verifier(scenario).check([0, 1], np.zeros((2, 2)), [[0, 0]])) == ["dynamics"]


def test_own_constraints_include_the_last_node_and_nan():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    robot = Robot.from_expressions(x, u, u, constraints=[x[0] - 1, ca.sqrt(u[1]) - 1])
    verifier = Verifier(Scenario(robot=robot, start=(0, 0), goal=(0, 0)))

    def message(*move):
        return verifier.check_horizon([0, 1], [(0, 0), move], [move]).message

    assert message(1, 1) == "every check passed"
    assert "constraints[0] is exceeded by 1 at node 1" in message(2, 1)
    assert "constraints[1]" in message(0, 4) and "constraints[1]" in message(0, -1)


def test_bounds_hold_between_nodes():
    scenario, plan = arc()  # x peaks at 1 inside step 3; the nodes reach 0.99957
    for right, collision, passed in ((1, "swept", 1), (0.9999, "swept", 0), (0.9999, "nodes", 1)):
        changed = replace(scenario, bounds=[[-1, -1], [right, 1]], collision=collision)
        assert kinds(Verifier(changed).check(*plan)) == ([] if passed else ["bounds"])


WALLS = {
    "thin": [box((1.2345, 0), (1e-3, 2))],
    "hair": [shapely.LineString([(1.2345, -0.1), (1.2345, 0.1)])],
    "diagonal": [box((2, 0), (1, 1), math.pi / 4)],
    "seam": [box((2, 0.5), (1, 1)), box((2, -0.5), (1, 1))],
    "edge within another": [box((2, 0.5), (3, 1)), box((2, 0), (1, 1))],
    "ellipse": [Ellipse((1.2345, 0), (1e-4, 1))],
    "cells": [Grid([[0, 0, 0, 1, 0, 0]] * 2, origin=(-1, -1, 0))],
    "moving": [box((1.2345, -123.45), (1e-2, 1e-2), velocity=(0, 400))],
    "engulfed": [box((2, 0), (50, 50))],
    "off the map": [Grid([[0]], origin=(10, 10, 0))],
    "full map": [Grid([[1]])],
}


@pytest.mark.parametrize("body", [{}, {"radius": 0.1}, {"footprint": SQUARE}, {"footprint": ELL}])
@pytest.mark.parametrize("name", WALLS)
def test_nothing_slips_between_nodes(name, body):
    verdict = dash(WALLS[name], body=body)
    assert kinds(verdict) == ["collision"] and verdict.clearance < 0
    assert "deep in obstacles[" in verdict.message


def test_wall_in_the_slack_of_the_dynamics():
    robot, wall = models.single_integrator(), box((1.00004, 0), (2e-5, 1))
    verifier = Verifier(Scenario(robot=robot, start=(0, 0), goal=(1, 0), obstacles=[wall]))
    assert kinds(verifier.check([0, 1], [[0, 0], [1.00008, 0]], [[1, 0]])) == ["collision"]


@pytest.mark.parametrize("point", [(0.5, 0.5), (0.5, 1.5), (1.5, 0.5), (1, 0.5), (0.5, 1)])
def test_obstacle_within_a_concave_body(point):
    for obstacle in (Circle(point, 0), box(point, (0.01, 0.01)), Ellipse(point, (0.01, 0.02))):
        assert not dash([obstacle], end=(0, 0), body={"footprint": ELL}).passed
    beside = dash([Circle((1.5, 1.25), 0)], end=(0, 0), body={"footprint": ELL})
    assert beside.clearance == pytest.approx(0.25)


def test_touching_is_allowed_and_holes_are_free():
    for body, y in (({}, 0), ({"radius": 0.5}, 0.5), ({"footprint": SQUARE}, 0.5)):
        for wall in (
            box((2, y + 0.5), (1, 1)),
            Circle((1.7, y + 1), 1),
            Ellipse((2, y + 1), (3, 1)),
        ):
            verdict = dash([wall], body=body)
            assert verdict.passed and verdict.clearance == pytest.approx(0, abs=1e-6)
            assert not dash([wall.translated(0, -3e-6)], body=body).passed
    court = Polygon(shapely.box(-9, -9, 9, 9) - shapely.box(-2, -1, 6, 3))
    assert dash([court]).clearance == pytest.approx(1)


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("square", [False, True])
def test_grazing_all_the_way_round(size, square):
    body = {"footprint": np.array(SQUARE) * 0.4 * size} if square else {"radius": 0.2 * size}
    scenario, plan = arc(20, size=size, body=body, obstacles=[Circle((0, 0), 0.7 * size)])
    verdict = Verifier(replace(scenario, margin=0.1 * size)).check(*plan)
    assert verdict.passed
    assert verdict.clearance == pytest.approx(0.1 * size, abs=1e-6, rel=1e-6)
    assert not Verifier(replace(scenario, margin=0.1 * size + 2e-6)).check(*plan).passed


def test_fault_names_the_obstacle_and_the_place():
    for rock in (
        Circle((3, 0.5), 1),
        Ellipse((3, 0.5), (2, 1)),
        box((3, 0.5), [2**0.5] * 2, 0.785),
    ):
        obstacles = [box((0, 9), (1, 1)), Circle((0, 5), 1), replace(rock, name="rock")]
        for listed in (obstacles, obstacles[1:]):
            (fault,) = dash(listed, margin=0.1).faults
            assert "rock" in fault.message and fault.obstacle == len(listed) - 1
            assert fault.position == pytest.approx((3, 0), abs=0.01)


def test_nodes_mode_reports_the_true_clearance():
    verdict = dash([Circle((2, 0), 1)], collision="nodes")
    assert verdict.passed and verdict.clearance == pytest.approx(-1)
    assert "at node 1" in dash([Circle((4, 0), 1)], collision="nodes").message


def test_far_off_coordinates():
    scenario, (times, states, controls) = arc(body={"footprint": SQUARE})
    far, wall = np.array([7e9, -8.7e9, 0]), box((0, -3), (8, 1))
    near = Verifier(replace(scenario, obstacles=[wall])).check(times, states, controls)
    moved = replace(scenario, start=states[0] + far, obstacles=[wall.translated(*far[:2])])
    verdict = Verifier(moved).check(times, states + far, controls, goal=(states[-1] + far)[:2])
    assert verdict.passed and verdict.clearance == pytest.approx(near.clearance, abs=1e-5)


@pytest.mark.parametrize("body", [{"radius": 0.5}, {"footprint": SQUARE}])
def test_large_worlds(body):
    far = [Circle((x, y), 0.25) for x in range(40) for y in range(100, 140)]
    assert dash(far, body=body).clearance == pytest.approx(99.25)
    assert dash([*far, Circle((2, 1), 0.25)], body=body).clearance == pytest.approx(0.25)
    comet = Circle((2, 500), 0.25, velocity=(0, -1000))
    assert dash([*far, comet], body=body).faults[0].obstacle == len(far)


def test_other_obstacles_and_horizons_build_nothing(monkeypatch):
    scenario, _ = arc(obstacles=[Circle((0, -1), 1)])
    verifier = Verifier(scenario)
    monkeypatch.setattr(ca.Function, "__init__", None)
    monkeypatch.setattr(ca.Function, "map", None)
    crossing = verifier.with_obstacles([Circle((0, -11), 0.1, velocity=(0, 1))])
    for steps in (1, 7, 300, 1000):
        times = np.linspace(0, 2, steps + 1)
        rest = np.c_[np.sin(times), -np.cos(times), times], np.ones((steps, 2))
        assert crossing.check_horizon(times, *rest).passed
        assert kinds(crossing.check_horizon(times + 10, *rest)) == ["collision"]
        assert kinds(verifier.check(times, *rest)) == ["collision"]


def test_a_single_pose_is_settled_at_once(monkeypatch):
    calls, measure = [], World.measure
    monkeypatch.setattr(World, "measure", lambda *given: calls.append(1) or measure(*given))
    robot = models.unicycle(footprint=np.array(SQUARE) * (2, 0.4))
    for x in np.linspace(3, 9, 20):
        scenario = Scenario(
            robot=robot, start=(x, 0), goal=(-x, 0), obstacles=[box((0.75, 0), (1, 9))]
        )
        assert Verifier(scenario).check_endpoints() is None
    assert len(calls) == 2 * 20


def test_pickles_and_serves_threads():
    obstacles = [box((3, 0), (1, 1)), Circle((0, 0), 0.2), Grid(np.zeros((9, 9)), 1, (-4, -4, 0))]
    scenario, (times, states, controls) = arc(obstacles=obstacles, body={"footprint": SQUARE})
    verifier = pickle.loads(pickle.dumps(Verifier(scenario)))

    def figures(shift):
        verdict = verifier.check_horizon(times, states + np.array([shift, 0, 0]), controls)
        return verdict.message, verdict.clearance, verdict.cost

    shifts = np.linspace(0, 2, 16)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(figures, shifts)) == [figures(shift) for shift in shifts]
    assert figures(0)[1] == pytest.approx(0.3, abs=1e-6)


def test_endpoints():
    rock, comet = Circle((5, 0), 1, name="rock"), Circle((0, 5), 1, velocity=(1, 0))
    robot = models.double_integrator(radius=0.5)
    scenario = Scenario(
        robot=robot, start=(0, 0), goal=(9, 0), obstacles=[rock, comet], bounds=[[-9, -9], [9, 9]]
    )
    refusal = Verifier(scenario).check_endpoints
    for goal in (None, (0, 5), (6.495, 0), Goal((5, 0), tolerance=1.6), (9.005, 0)):
        assert refusal(None, goal) is None
    for start, goal, status, word in [
        ((4, 0), None, "invalid_start", "rock"),
        ((0, 5), None, "invalid_start", "obstacles[1]"),
        ((0, 0, 0.8, 0.8), None, "invalid_start", "‖vx, vy‖"),
        ((0, -10), None, "invalid_start", "bounds"),
        (None, (6.48, 0), "invalid_goal", "rock"),
        (None, Goal((5, 0), tolerance=1.4), "invalid_goal", "rock"),
        (None, (9.02, 0), "invalid_goal", "bounds"),
        (None, Goal((8, 0), state=(8, 0, 2, 0)), "invalid_goal", "‖vx, vy‖"),
    ]:
        found, message = refusal(start, goal)
        assert found == status and word in message
    soft = Verifier(replace(scenario, objective=Objective(miss=1)))
    assert soft.check_endpoints(None, (5, 0)) is None


def test_goal_that_only_some_headings_fit():
    robot = models.unicycle(footprint=np.array(SQUARE) * (2, 0.4))
    for width, heading, valid in ((0.5, None, 1), (0.5, 1.571, 1), (0.5, 0, 0), (0.3, None, 0)):
        slot = [box((side * (0.5 + width / 2), 0), (1, 9)) for side in (-1, 1)]
        scenario = Scenario(robot=robot, start=(9, 0), goal=Goal((0, 0), heading), obstacles=slot)
        assert (Verifier(scenario).check_endpoints() is None) == valid


def test_geometric_paths():
    scenario, (_, poses, _) = arc(40, turn=5, obstacles=[Circle((0, 0), 0.9)])
    check = Verifier(scenario).check_path
    poses[:, 2] = np.angle(np.exp(1j * poses[:, 2]))
    for path in (poses, poses[:, :2]):
        assert check(path, turning_radius=1).length == pytest.approx(5, rel=1e-3)
        assert check(path, turning_radius=1).passed
        assert kinds(check(path, turning_radius=1.05)) == ["curvature"]
    assert kinds(check(poses[::10])) == ["collision"]
    assert kinds(check(poses[1:-1])) == ["start", "goal"]
    assert kinds(check(poses[:, :1])) == ["shape"]
    crab = np.c_[np.zeros(9), np.linspace(-1, -2, 9), np.zeros(9)]
    assert kinds(check(crab, turning_radius=1, goal=(0, -2))) == ["curvature"]


@pytest.mark.parametrize("cusp", [1.0, 1.01, 1.025, 1.04])
def test_a_reversal_between_samples_is_within_the_turning_radius(cusp):
    heading = np.arange(41) * 0.05
    turned = np.minimum(heading, cusp)
    point = -1j * (np.exp(1j * turned) - (np.exp(1j * heading) - np.exp(1j * turned)))
    poses = np.c_[point.real, point.imag, heading]
    verifier = Verifier(Scenario(robot=models.unicycle(), start=poses[0], goal=poses[-1, :2]))
    assert verifier.check_path(poses, turning_radius=1).passed
