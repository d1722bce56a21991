"""Plans in three dimensions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import planner
from benchmarks import flights
from planner import Circle, ConvexHull, Cuboid, Cylinder, InputError, Scenario, Sphere, models

POINT = models.double_integrator3d(radius=0.2, max_speed=2, max_accel=2)
CORRIDOR = [(-1, -1, 0), (7, 1, 2)]


def across(*obstacles, **changes):
    given = {"robot": POINT, "start": (0, 0, 1), "goal": (6, 0, 1), "obstacles": obstacles}
    return Scenario(**given | changes)


def solved(scenario, iterations, **options):
    plan = planner.plan(scenario, **options)
    assert plan.solved, plan.message
    assert plan.stats["iterations"] <= iterations
    return plan


def flown(plan, count=2000):
    times = np.linspace(0, plan.duration, count)
    return times, plan.sample(times).states


def test_an_empty_flight_takes_the_time_of_its_speed_profile():
    assert solved(across(), 60).duration == pytest.approx(4, rel=0.005)


@pytest.mark.parametrize("origin", [(0, 0, 0), (5e5, 5e6, 0)])
def test_the_shortest_way_round_a_sphere_is_two_tangents_and_an_arc(origin):
    start, centre, goal = np.add(origin, [(0, 0, 1), (3, 0, 1), (6, 0, 1)])
    objective = planner.Objective(length=1)
    plan = solved(across(Sphere(centre, 1), start=start, goal=goal, objective=objective), 900)
    shortest = 2 * np.sqrt(3**2 - 1.2**2) + 2 * 1.2 * np.arcsin(1.2 / 3)
    assert plan.length == pytest.approx(shortest - 0.01, abs=0.005)


def test_obstacles_grow_round_a_line_that_goes_through_them():
    hull = ConvexHull(np.random.default_rng(0).normal(0, 0.5, (40, 3)) + np.array([2, 0.2, 1]))
    plan = solved(across(hull, Cylinder((4.5, -0.1, 1), 0.4, 3)), 400, guess="line", trace=True)
    assert set(plan.trace.pivots) == {0, 1} and plan.trace.pivots[1] == (4.5, -0.1, 1)
    assert 0 <= plan.clearance < 0.01


def test_routes_come_in_several_classes():
    plan = solved(across(Cylinder((3, 0.1, 1), 0.3, 9), bounds=CORRIDOR), 300, alternatives=1)
    sides = [np.sign(each.states[len(each.states) // 2, 1]) for each in (plan, *plan.alternatives)]
    assert sides == [-1, 1]


def test_a_point_does_not_pass_through_the_walls_of_a_mesh():
    scenario = flights.room(models.double_integrator3d(max_speed=2, max_accel=2))
    x, y, z = flown(solved(replace(scenario, margin=0.0), 5000))[1][:, :3].T
    in_the_wall = np.abs(y - 3) <= 0.1
    assert np.abs([x - 1.5, z - 1.9])[:, in_the_wall].max() <= 0.45


def test_it_waits_for_a_door_that_opens():
    door = Cuboid((3, 0, 1), (0.3, 3, 3), path=[(0, 3, 0, 1), (5, 3, 0, 1), (6, 3, 0, 5)])
    times, states = flown(plan := solved(across(door, bounds=CORRIDOR), 2500))
    assert times[states[:, 0] > 3][0] > 5 and plan.duration < 7.6


def test_it_dodges_what_crosses_its_way():
    ball = Sphere((3, -3, 1), 0.8, velocity=(0, 1.5, 0))
    times, states = flown(solved(across(ball, Cuboid((9, 9, 9), (1, 1, 1))), 500))
    gaps = np.linalg.norm(states[:, :3] - ball.center - ball.offsets(times), axis=1) - 1
    assert 0 <= gaps.min() < 0.01


def test_gates_are_passed_in_order():
    gates = [(1, 2, 1), {"position": (3, 0, 3), "tolerance": 0.3}, (5, -2, 1)]
    scenario = across(Sphere((3, 0, 1), 1), waypoints=gates)
    positions = flown(solved(scenario, 200))[1][:, :3]
    misses = np.array([np.linalg.norm(positions - w.position, axis=1) for w in scenario.waypoints])
    assert (misses.min(axis=1) <= (0.051, 0.301, 0.051)).all()
    assert (np.diff(misses.argmin(axis=1)) > 0).all()


def test_a_wall_with_no_way_round_is_named():
    plan = planner.plan(across(Cuboid((3, 0, 1), (0.3, 3, 3)), bounds=CORRIDOR))
    assert plan.status == "failed" and "no route was found" in plan.message
    assert len(plan.pinch) == 3


def test_a_planner_pickles_and_threads_change_nothing():
    solver = planner.Planner(across(Sphere((3, 0, 1), 1)))
    first, second = solver.solve(), pickle.loads(pickle.dumps(solver)).solve(threads=2)
    assert first.solved and np.array_equal(first.states, second.states)
    assert solver.solve(goal=(0, 2, 3)).states[-1, :3] == pytest.approx((0, 2, 3), abs=0.01)
    assert solver.solve(guess=first).cost == pytest.approx(first.cost, rel=1e-3)
    assert solver.solve(guess=[(3, 0, 3)]).states[:, 2].max() > 1.9


@pytest.mark.parametrize("seed", range(3))
def test_a_drone_flies_through_a_forest_within_its_limits(seed):
    plan = solved(flights.forest(seed), 1200)
    states = flown(plan, 5000)[1]
    assert plan.duration < 5.5
    assert np.abs(states[:, 7:10]).max() <= 4 + 1e-6 and np.abs(states[:, 10:]).max() <= 8 + 1e-6
    assert np.abs(states[-1, 3:5]).max() < 0.005  # level


def test_a_drone_finds_a_short_way_through_a_forest():
    quickest, objective = flights.forest(1), planner.Objective(length=1)
    assert (
        solved(replace(quickest, objective=objective), 1500).length < solved(quickest, 1200).length
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drone_ends_at_the_heading_asked_for_from_either_sign(sign):
    start = (0, 0, 1, 0, 0, 0, sign)
    scenario = across(robot=flights.DRONE, start=start, goal={"position": (1, 0, 1), "heading": 2})
    end = Rotation.from_quat(solved(scenario, 600).states[-1, 3:7])
    assert end.as_rotvec() == pytest.approx((0, 0, 2), abs=0.011)


def test_a_noisy_flight_through_a_window_touches_nothing():
    scenario = replace(flights.room(), goal=planner.Goal((4.5, 5, 1), tolerance=0.15))
    run = planner.simulate(scenario, noise=0.005, mismatch=0.02)
    assert run.record.status == "solved" and run.record.clearance > 0.02
    assert run.record.stats["median_iterations"] <= 6


def test_the_controller_takes_a_quaternion_of_either_sign_and_brakes_at_any_heading():
    controller = planner.MPC(flights.room())
    state = np.array([4.5, 1, 1, 0, 0, np.sin(1.3), np.cos(1.3), 0.5, 0, 0, 0, 0, 0])
    flipped = state * np.repeat([1, -1, 1], [3, 4, 6])
    first, second = (controller.step(each, time=0.0) for each in (state, flipped))
    assert first.verified and first.control == pytest.approx(second.control, abs=1e-3)
    stop = planner.MPC(flights.room(), background=False).step(state, deadline=0)
    assert stop.status == "braking" and np.linalg.norm(stop.prediction[-1, 7:10]) < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"obstacles": [Circle((1, 1), 1, name="pond")]}, r"pond \(circle at 1, 1\) is 2-D"),
        ({"robot": models.unicycle(), "obstacles": [Sphere((1, 1, 1), 1)]}, r"sphere .* is 3-D"),
        ({"goal": (1, 2)}, "goal.position: expected 3 numbers"),
        ({"bounds": [(0, 0), (1, 1)]}, "bounds: expected 2 rows of 3"),
        ({"goal": {"position": (1, 2, 3), "quaternion": (0, 0, 0, 1)}}, "has no attitude"),
        ({"robot": flights.DRONE, "start": (0, 0, 1, 0, 0, 0, 0)}, "unit quaternion"),
        ({"zones": [{"circle": {"center": (0, 0), "radius": 1}, "max_speed": 1}]}, "in the plane"),
    ],
)
def test_what_is_not_of_this_space_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        across(**changes)


def test_a_drones_scenario_is_neither_exported_nor_examined(tmp_path):
    with pytest.raises(InputError, match="only a planar vehicle"):
        planner.export(across(), tmp_path)
    with pytest.raises(InputError, match="report is for planar vehicles"):
        planner.Planner(across()).assumptions()
