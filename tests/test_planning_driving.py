"""Everyday driving: the cases give their headers' results, and so do others of their kinds."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import shapely

import planner
from benchmarks import drives, sets
from planner import Circle, Goal, Horizon, Objective, Scenario, Waypoint, Zone, box, models

DURATIONS = {
    "follow_slow": (35.4, 35.5),
    "min_speed_goal": (16, 16.5),
    "overshoot_forward_only": (12, 20),
    "overspeed_start": (5.9, 6.1),
    "passing_bay": (18, 18.6),
    "per_axis": (7.98, 8),
    "slot": (2, 2.25),
    "slow_zone": (14.4, 14.6),
}


def case(name, **changes):
    return replace(sets.case(f"driving/{name}"), **changes)


def solved(scenario, **options):
    plan = planner.plan(scenario, **options)
    assert plan.solved, plan.message
    return plan


def states_every(dt, plan):
    return plan.sample(np.arange(0, plan.duration, dt)).states


def strides(plan):
    return np.hypot(*np.diff(plan.states[:, :2], axis=0).T)


@pytest.mark.parametrize("name", DURATIONS)
def test_a_case_takes_the_time_that_it_should(name):
    plan, (least, most) = solved(case(name)), DURATIONS[name]
    assert least < plan.duration < most and plan.stats["iterations"] < 1500


def test_manners_prefer_forwards_but_an_objective_is_obeyed():
    polite = solved(case("backwards"))
    quickest = solved(case("backwards", objective=Objective(time=1)))
    assert polite.stats["reverse_length"] < 1e-3 and quickest.stats["reverse_length"] > 29
    assert quickest.duration < polite.duration < 1.05 * quickest.duration
    priced = solved(case("backwards", objective=Objective(time=1, reverse=0.2)))
    assert priced.stats["reverse_length"] < 1


def test_the_heading_has_its_own_tolerance():
    end = solved(case("heading_tolerance")).states[-1]
    assert abs(end[2] - 1.5708) <= 0.03 and 0.4 < math.dist(end[:2], (8, 6)) <= 0.5


def test_unparking_has_few_gear_changes_and_no_shuffles():
    plan = solved(case("unpark_shuffle"))
    moves = np.sign(plan.states[1:, 3] + plan.states[:-1, 3]) * strides(plan)
    moves = moves[np.abs(moves) > 1e-6]
    runs = np.split(np.abs(moves), 1 + np.flatnonzero(np.diff(moves > 0)))
    assert plan.stats["gear_changes"] == len(runs) - 1 <= 5 and plan.duration < 16.75
    assert min(run.sum() for run in runs) > 0.05


def test_a_waiting_robot_stands_still():
    plan = solved(case("wait_fidget"))
    assert 20.2 < plan.duration < 20.5 and plan.stats["gear_changes"] == 0 and plan.length < 6.4
    dts = np.diff(plan.times)
    assert dts[strides(plan) < 0.01 * dts].sum() > 10


def test_a_long_drive_ends_in_a_fine_manoeuvre(data):
    walls = planner.load_obstacles(data / "movingai" / "room-32-32-4.map")
    assert solved(case("tight_end", obstacles=walls)).duration < 30


@pytest.mark.parametrize(("wide", "door", "offset"), [(1.2, 0.8, 0), (1.5, 0.65, 0.7)])
def test_a_sliding_base_turns_to_fit_a_door(wide, door, offset):
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 3)
    c, s = ca.cos(x[2]), ca.sin(x[2])
    base = planner.Robot.from_expressions(
        x, u, [u[0] * c - u[1] * s, u[0] * s + u[1] * c, u[2]],
        state_names=["x", "y", "heading"], control_names=["vx", "vy", "turn"], heading="heading",
        limits={"vx": (-0.5, 0.5), "vy": (-0.5, 0.5), "turn": (-1, 1)},
        footprint=np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [0.25, wide / 2],
    )  # fmt: skip
    walls = [box((2, offset + side * (door / 2 + 2)), (0.2, 4)) for side in (1, -1)]
    scenario = Scenario(
        robot=base, start=[0, 0, 0], goal=[4, 0, 0], obstacles=walls, bounds=[[-1, -3], [5, 3]]
    )
    assert solved(scenario).duration < 11.2


def test_a_robots_own_speed_limit_may_have_sharp_edges():
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    inside = (ca.tanh((x[0] - 4) / 0.02) - ca.tanh((x[0] - 6) / 0.02)) / 2
    robot = planner.Robot.from_expressions(
        x, u, [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u[1], u[0]],
        state_names=["x", "y", "heading", "speed"], control_names=["accel", "turn"],
        limits={"speed": (0, 1.5), "accel": (-1, 1), "turn": (-1, 1)},
        constraints=[x[3] - (1.5 - 1.2 * inside)], heading="heading", speeds=["speed"], radius=0.3,
    )  # fmt: skip
    plan = solved(Scenario(robot=robot, start=[0, 0, 0], goal=[10, 0]))
    assert plan.duration == pytest.approx(14.46, rel=0.03)


def test_a_plan_as_a_guess_keeps_its_attitudes(cases):
    plan = solved(
        case("slot"), guess=planner.load_plan(cases / "driving" / "slot.json"), attempts=1
    )
    assert plan.stats["guess"] == "plan" and plan.duration < 2.25


def test_waypoints_are_passed_in_order_without_stopping():
    plan = solved(case("waypoints"))
    nodes = [np.hypot(*(plan.states[:, :2] - place).T).argmin() for place in ([2, 2], [4, -2])]
    assert nodes[0] < nodes[1] and plan.duration < 11.2
    assert all(abs(plan.controls[node - 1 : node + 1, 0]).min() > 0.05 for node in nodes)


def test_a_stop_at_a_waypoint_and_a_speed_at_the_goal():
    scenario = case("slow_zone", zones=(), waypoints=[Waypoint([5, 0], stop=True, tolerance=1e-3)])
    leg = 5 / 1.5 + 1.5
    assert solved(scenario).duration == pytest.approx(2 * leg, rel=0.01)
    flying = solved(replace(scenario, goal=Goal([10, 0], speed=1.5)))
    assert flying.duration == pytest.approx(2 * leg - 0.75, rel=0.01)


@pytest.mark.parametrize("horizon", [Horizon(dt=0.1), Horizon(steps=60), Horizon(max_dt=0.1)])
def test_zones_and_waypoints_keep_to_a_given_grid(horizon):
    plan = solved(case("slow_zone", horizon=horizon, waypoints=[[8, 0.1]]))
    assert 14.4 < plan.duration < 15.3
    assert np.diff(plan.times).max() <= (horizon.dt or horizon.max_dt or math.inf) + 1e-12
    assert len(plan.controls) == horizon.steps or not horizon.steps


def test_a_zone_is_skirted_when_that_is_quicker():
    zones = [Zone(Circle((5, 0), 0.6), 0.1), Zone(Circle((0, 0), 1), 0.5)]
    plan = solved(case("slow_zone", zones=zones))
    assert plan.duration < 9.6 and np.abs(plan.states[:, 1]).max() > 0.59


def test_without_recover_a_start_over_its_limit_is_refused_by_that_name():
    plan = planner.plan(case("overspeed_start", recover=False))
    assert plan.status == "invalid_start" and "recover" in plan.message
    speeds = np.hypot(*states_every(0.1, solved(case("overspeed_start")))[:, 2:].T)
    assert speeds[1:].max() < 2 + 1e-6


def test_recovery_from_a_margin_and_from_outside_the_bounds():
    wall, bounds = box((0, 1), (6, 1.2)), [[0.3, -2], [11, 2]]
    scenario = case("overspeed_start", start=[0, 0], obstacles=[wall], margin=0.2, bounds=bounds)
    states = states_every(0.1, solved(scenario))
    assert states[:, 1].max() < 1e-6 and states[12:25, 1].max() < -0.099 and states[12, 0] > 0.3


def test_a_car_slows_for_its_lateral_acceleration():
    scenario = case("heading_tolerance")
    numbers = {"wheelbase": 2.7, "max_speed": 2, "min_speed": 0, "max_steer_rate": 0.5, "radius": 1}
    plan = solved(replace(scenario, robot=models.car(**numbers, max_lateral_accel=0.3)))
    _, _, _, speed, steer = states_every(0.01, plan).T
    assert 0.29 < np.abs(speed**2 * np.tan(steer) / 2.7).max() < 0.3 + 1e-5


def test_a_robot_gives_way_to_anothers_plan():
    first = solved(case("per_axis", obstacles=(), goal=[4, 0]))
    other = Circle((0, 0), 0.3, path=np.column_stack([first.times, first.states[:, :2]]))
    plan = solved(case("per_axis", start=[4, 0], goal=[0, 0], obstacles=[other]))
    assert plan.duration < 4.2 and np.abs(plan.states[:, 1]).max() > 0.39


def test_weights_buy_clearance_and_smoothness():
    scenario = case("per_axis", obstacles=[Circle((4, 4.2), 1)], objective=Objective(time=1))
    quickest = solved(scenario)
    roomy = solved(replace(scenario, objective=Objective(time=1, clearance=20)))
    assert roomy.clearance > 0.05 > quickest.clearance
    scenario = case("overspeed_start", start=[0, 0], recover=False)
    jumps = [
        np.abs(np.diff(solved(replace(scenario, objective=objective)).controls, axis=0)).max()
        for objective in (Objective(time=1), Objective(time=1, smoothness=1))
    ]
    assert jumps[1] < jumps[0] / 2


def test_a_price_on_gear_changes_buys_a_loop():
    robot = models.car(wheelbase=2.7, max_speed=2, max_steer_rate=0.5, radius=1)
    plans = [
        solved(Scenario(robot=robot, start=[0, 0, 0], goal=[0, 2, math.pi], objective=objective))
        for objective in (Objective(time=1), Objective(time=1, gear_changes=20))
    ]
    assert plans[0].stats["gear_changes"] > 0 == plans[1].stats["gear_changes"]


def test_failures_give_their_causes():
    plan = planner.plan(case("overshoot_forward_only", bounds=[[-1, -1], [1.5, 1]]))
    assert plan.status == "failed" and "needs about 2 m to stop" in plan.message
    scenario = case("unpark_shuffle", start=[12, 3, 0], goal=[0, 0, 0])
    ends = [box((-3.155, 0), (4.5, 1.8)), box((5.855, 0), (4.5, 1.8))]
    plan = planner.plan(replace(scenario, obstacles=[*ends, scenario.obstacles[2]]))
    assert plan.status == "failed" and "the goal pose is boxed in" in plan.message
    assert plan.stats["attempts"] <= 4


@pytest.mark.parametrize("seed", [0, 2, 4, 9])
def test_no_plan_is_slower_than_the_drive_that_made_its_problem(seed):
    scenario, drive = drives.problem(seed)
    assert solved(scenario).duration <= drive.duration


@pytest.mark.parametrize(("waves", "room"), [(1, 0.02), (1.3, 0.05)])
def test_a_winding_lane_with_centimetres_to_spare(waves, room):
    x = np.linspace(0, 8, 160)
    lane = shapely.LineString(np.column_stack([x, np.sin(waves * x)])).buffer(0.2 + room)
    robot, walls = models.unicycle(max_turn_rate=2, radius=0.2), shapely.box(0.5, -9, 7.5, 9) - lane
    plan = solved(Scenario(robot=robot, start=[-0.3, 0, 0], goal=[8.4, 0], obstacles=[walls]))
    assert plan.duration < 11 and plan.stats["iterations"] < 500
