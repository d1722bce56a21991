"""Every model, objective, shape and kind of horizon, against answers that are known otherwise.

Kernels are interpreted here, which for one solve is quicker than compiling them.
"""

import math

import casadi as ca
import numpy as np
import pytest
import shapely

import planner
from planner import Circle, Ellipse, Goal, Horizon, Objective, Scenario, box, models

UNICYCLE = models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2)
POINT = models.single_integrator(max_speed=1)
DISC = [Circle((2, 0), 1)]
ROUND_THE_DISC = 2 * math.sqrt(3) + math.pi / 3


def solve(robot=UNICYCLE, start=(0, 0), goal=(4, 0), obstacles=DISC, **fields):
    scenario = Scenario(robot=robot, start=start, goal=goal, obstacles=obstacles, **fields)
    plan = planner.plan(scenario, compiled=False)
    assert plan.solved, plan.message
    assert plan.stats["iterations"] <= 2500
    assert plan.states[0] == pytest.approx(scenario.start)
    return plan


def exactly(*pose):
    return Goal(pose[:2], *pose[2:], tolerance=0)


def test_a_double_integrator_is_bang_bang():
    robot = models.double_integrator(max_speed=10, max_accel=1)
    plan = solve(robot, goal=exactly(4, 0), obstacles=[])
    assert plan.duration == pytest.approx(4, rel=1e-3)
    assert plan.states[-1, 2:] == pytest.approx([0, 0], abs=1e-6)


def test_a_dubins_u_turn_has_the_textbook_length():
    robot = models.dubins(speed=1, max_turn_rate=1)
    plan = solve(robot, goal=exactly(0, 4, math.pi), obstacles=[], objective=Objective(length=1))
    assert plan.cost == pytest.approx(math.pi + 2, rel=2e-3)


def test_a_unicycle_reverses_when_that_is_quicker():
    plan = solve(goal=exactly(-2, 0, 0), obstacles=[])
    assert plan.duration == pytest.approx(2, rel=1e-4)
    assert (plan.controls[:, 0] < 0).all()


def test_least_effort_in_a_fixed_time_is_constant_speed():
    plan = solve(
        POINT,
        goal=exactly(4, 0),
        obstacles=[],
        objective=Objective(effort=1),
        horizon=Horizon(steps=20, dt=0.5),
    )
    assert plan.cost == pytest.approx(0.4**2 * 10, rel=1e-6)


def test_time_and_effort_trade_off():
    """T + 4·16/T is least at T = 8."""
    plan = solve(POINT, goal=exactly(4, 0), obstacles=[], objective=Objective(time=1, effort=4))
    assert plan.duration == pytest.approx(8, rel=1e-4)


def test_the_shortest_path_hugs_the_disc():
    plan = solve(POINT, goal=exactly(4, 0), objective=Objective(length=1))
    assert plan.cost == plan.length == pytest.approx(ROUND_THE_DISC, rel=2e-3)


def test_a_margin_is_kept():
    plan = solve(margin=0.3)
    assert 0.3 - 1e-6 <= plan.clearance < 0.31


def test_bounds_decide_the_side():
    plan = solve(bounds=[[-1, -3], [5, 1]])
    assert plan.states[:, 1].min() < -1.19


@pytest.mark.parametrize(
    "obstacle",
    [
        Ellipse((2, 0), (0.3, 1.5), 0.3),
        box((2, 0), (1, 1), 0.7),
        box((2, -2), (1, 1), velocity=(0, 1)),
        shapely.LineString([(2, -1), (2, 1)]),
        shapely.box(-2, -2, 6, 2)
        .difference(shapely.box(-1, -1.5, 5, 1.5))
        .union(shapely.box(1.8, -2, 2.2, 0.5)),
    ],
    ids=["ellipse", "box", "moving box", "line", "room"],
)
def test_each_shape_is_grazed(obstacle):
    assert -1e-6 <= solve(obstacles=[obstacle]).clearance < 0.02


def test_a_robot_waits_for_a_long_obstacle_to_pass():
    plan = solve(bounds=[[-1, -0.3], [5, 0.3]], obstacles=[box((2, -1), (1, 4), velocity=(0, 0.5))])
    assert 7 < plan.duration < 9


@pytest.mark.parametrize(
    "robot",
    [
        models.unicycle2(radius=0.2),
        models.car(wheelbase=0.5, radius=0.2),
        models.car_trailer(wheelbase=0.3, hitch_length=0.4, radius=0.1),
        models.quadrotor(radius=0.2),
        models.linear(A=np.diag([1.0, 1.0], 2) - np.diag([0, 0, 0.5, 0.5]), B=np.eye(4)[:, 2:]),
        models.unicycle(
            footprint=[[-0.2, -0.2], [0.6, -0.2], [0.6, 0], [0, 0], [0, 0.5], [-0.2, 0.5]]
        ),
    ],
    ids=lambda robot: robot.name,
)
def test_each_model_gets_round_a_disc(robot):
    assert ROUND_THE_DISC - 0.02 < solve(robot).length < 1.2 * ROUND_THE_DISC


def test_a_car_shunts_into_a_parking_space():
    plan = planner.plan(planner.example("parking"), compiled=False, attempts=1)
    speeds = plan.states[:, 3]
    assert plan.solved
    assert speeds.min() < -0.1 < 0.1 < speeds.max()


def test_a_users_model_needs_only_its_expressions():
    """A boat in a shear current, with a hull and a constraint of its own."""
    state, control = ca.MX.sym("state", 4), ca.MX.sym("control", 2)
    _, y, course, surge = ca.vertsplit(state)
    boat = planner.Robot.from_expressions(
        state,
        control,
        [
            surge * ca.cos(course) + 0.1 * y,
            surge * ca.sin(course),
            control[1],
            control[0] - 0.5 * surge,
        ],
        state_names=["x", "y", "course", "surge"],
        control_names=["thrust", "yaw"],
        limits={"thrust": (-0.5, 1), "yaw": (-1, 1), "surge": (-1, 2)},
        constraints=(surge * control[1]) ** 2 - 0.6**2,
        heading="course",
        speeds=["surge"],
        footprint=[[0.4, 0], [-0.2, 0.15], [-0.2, -0.15]],
    )
    plan = solve(boat, goal=Goal((4, 0), heading=0))
    assert plan.states[:, 1].max() > 1  # the side on which the current helps
    assert np.abs(plan.states[:-1, 3] * plan.controls[:, 1]).max() <= 0.6 + 1e-5


@pytest.mark.parametrize(
    "horizon", [Horizon(dt=0.1), Horizon(max_dt=0.03), Horizon(steps=4)], ids=str
)
def test_the_asked_grid_is_used(horizon):
    plan = solve(horizon=horizon)
    steps = np.diff(plan.times)
    assert plan.duration < 5
    assert steps.max() <= (horizon.max_dt or math.inf)
    assert steps == pytest.approx(horizon.dt or steps[0])
    assert len(steps) == (horizon.steps or len(steps))


def test_a_horizon_that_is_too_short_is_named():
    scenario = Scenario(robot=POINT, start=(0, 0), goal=(4, 0), horizon=Horizon(steps=10, dt=0.1))
    plan = planner.plan(scenario, compiled=False, attempts=2)
    assert plan.status == "failed"
    assert "too short" in plan.message


@pytest.mark.parametrize(
    ("fields", "duration"),
    [
        ({"goal": (0, 0)}, 0),
        ({"goal": exactly(0, 0, 3)}, 1.5),
        ({"goal": (0.02, 0)}, 0.01),
        (
            {"robot": models.double_integrator(), "start": (0, 0, 0.5, 0), "goal": exactly(0, 0)},
            0.5 + math.sqrt(0.5),
        ),
        ({"start": (0, 0.7, 0), "goal": exactly(4, 0.7), "obstacles": [box((2, 0), (6, 1))]}, 4),
        ({"robot": POINT, "goal": exactly(4, 0), "obstacles": [Circle((2, 0), 0)]}, 4),
        ({"robot": POINT, "goal": exactly(4, 0), "obstacles": DISC * 3}, ROUND_THE_DISC),
        ({"start": (0, 0, 32 * math.pi), "goal": exactly(3, 0, -8 * math.pi), "obstacles": []}, 3),
    ],
    ids=["there", "turn", "near", "drifting", "touching", "point", "repeated", "wound up"],
)
def test_degenerate_queries(fields, duration):
    assert solve(**fields).duration == pytest.approx(duration, rel=5e-3, abs=1e-3)


def test_a_gap_one_percent_wider_than_the_robot_is_used():
    walls = [box((2, 5.202), (1, 10)), box((2, -5.202), (1, 10))]
    assert solve(start=(0, 1), obstacles=walls, bounds=[[-1, -3], [5, 3]]).duration < 4.5
