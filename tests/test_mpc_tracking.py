"""Following a user's reference, under a disturbance, and beside a planner in the background."""

import gc
import math
import pickle
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import planner
from planner import Circle, Goal, Scenario, box, models
from planner.native import stopwatch
from planner.ocp.stagewise import StagewiseHomotopy
from planner.planning.mpc.searches import Searches
from planner.planning.verify import Verifier

UNICYCLE = models.unicycle(max_speed=1, min_speed=0, max_turn_rate=2, radius=0.2)
CAR = models.car(max_speed=1.5, wheelbase=0.4, radius=0.2)
OPEN = Scenario(robot=UNICYCLE, start=[0, 0], goal=Goal((6, 0), tolerance=0.05), margin=0.05)
CLOCK = 0.1 * np.arange(300)


def eight(times, rate=0.2):
    return np.c_[3 * np.sin(rate * times), 1.5 * np.sin(2 * rate * times)]


def drive(controller, state, count, changes, drift=0.0):
    """The steps, and the position after each, on a plant that is the controller's own model."""
    steps, states = [], [state]
    for k in range(count):
        steps.append(controller.step(states[-1], **changes(k)))
        states.append(steps[-1].prediction[1] + drift)
    return steps, np.array(states)[1:, :2]


def once(**changes):
    return lambda k: {} if k else changes


def test_heading_and_feedforward_are_derived_from_rows():
    robot, rows = models.unicycle(max_speed=2.5, max_turn_rate=3, radius=0.2), eight(CLOCK, 0.5)
    scenario = replace(OPEN, robot=robot, start=[0, 0, math.pi / 4])
    _, path = drive(planner.MPC(scenario), scenario.start, 110, once(reference=rows))
    assert np.linalg.norm(path - rows[1:111], axis=1).max() < 0.005


def test_so_are_a_quadrotors_tilt_and_thrusts():
    scenario, rows = replace(OPEN, robot=models.quadrotor(radius=0.2)), eight(CLOCK, 0.5)
    controller = planner.MPC(scenario)
    _, path = drive(controller, [0, 0, 0, 1.5, 1.5, 0], 30, once(reference=rows))
    assert np.linalg.norm(path - rows[1:31], axis=1).max() < 0.005


def test_a_robot_that_faces_away_turns_and_catches_up():
    rows = np.outer(CLOCK[:80], [0.5, 0])
    steps, path = drive(planner.MPC(OPEN), [0, 0, 2.5], 100, once(reference=rows))
    assert math.dist(path[-1], rows[-1]) < 0.01 and not any(step.stuck for step in steps)


def test_a_car_backs_along_rows_that_turn_back():
    scenario, rows = replace(OPEN, robot=CAR), np.c_[1 - np.cos(CLOCK / 2), 0 * CLOCK]
    steps, path = drive(planner.MPC(scenario), scenario.start, 120, once(reference=rows))
    assert np.abs(path - rows[1:121]).max() < 0.005 and abs(steps[-1].prediction[0, 2]) < 0.01


@pytest.mark.parametrize("is_renewed", [True, False])
def test_a_pillar_on_the_reference_is_passed(is_renewed):
    scenario = replace(OPEN, robot=CAR, start=[0, 0, math.pi / 4], obstacles=[Circle((3, 0), 0.3)])
    rows = eight(CLOCK)
    changes = (lambda k: {"reference": rows[k : k + 26]}) if is_renewed else once(reference=rows)
    steps, path = drive(planner.MPC(scenario), scenario.start, 160, changes)
    errors = np.linalg.norm(path - rows[1:161], axis=1)
    assert errors.max() < 0.8 and errors[145:].max() < 0.02
    assert all(step.verified and not step.stuck for step in steps)


def test_something_slow_on_the_reference_is_overtaken():
    scenario = replace(OPEN, robot=CAR, obstacles=[Circle((2, 0), 0.3, velocity=(0.15, 0))])
    rows = np.outer(CLOCK, [0.6, 0])
    _, path = drive(planner.MPC(scenario), scenario.start, 150, once(reference=rows))
    assert math.dist(path[-1], rows[150]) < 0.02


def test_a_path_is_followed_at_its_speed_round_corners_and_obstacles():
    square = [(0, 0), (4, 0), (4, 2), (0, 2), (0, 0)]
    controller = planner.MPC(replace(OPEN, obstacles=[Circle((2, 0), 0.3)]))
    steps, path = drive(controller, OPEN.start, 300, lambda k: {"reference": square, "speed": 0.5})
    speeds = np.array([step.control[0] for step in steps])
    assert np.median(speeds[:240]) == pytest.approx(0.5, abs=0.01) and speeds.max() < 0.65
    assert max(np.linalg.norm(path - corner, axis=1).min() for corner in square[1:]) < 0.05
    assert np.abs(path[-1]).max() < 0.02 and not any(step.stuck for step in steps)


@pytest.mark.parametrize("speed", [None, 0.5])
def test_a_reference_that_cannot_be_rejoined_is_reported(speed):
    scenario = replace(OPEN, goal=(0, 0), obstacles=[Circle((2, 0), 1)], bounds=[[-1, -1], [9, 1]])
    rows = np.outer(CLOCK[:100], [0.5, 0])
    steps, _ = drive(planner.MPC(scenario), OPEN.start, 80, once(reference=rows, speed=speed))
    assert steps[-1].stuck and "no way back to the reference" in steps[-1].message
    assert all(step.verified for step in steps) and not steps[20].stuck


@pytest.mark.parametrize("delay", [False, True])
def test_offset_free_control_cancels_a_current(delay):
    scenario = replace(OPEN, robot=models.single_integrator(radius=0.2), start=[0, 0])
    current = [0.1, -0.2]
    misses = []
    for offset_free in (False, True):
        controller = planner.MPC(scenario, offset_free=offset_free, delay=delay)
        state, pending = scenario.start, np.zeros(2)
        for k in range(60):
            step = controller.step(state, reference=None if k else [(1, 1)])
            state, pending = (
                state + 0.1 * ((pending if delay else step.control) + current),
                step.control,
            )
        misses.append(math.dist(state, (1, 1)))
        assert step.verified
    assert misses[0] > 0.03 and misses[1] < 1e-4


def test_a_curve_that_the_deadline_cuts_short_is_taken_up_again(monkeypatch):
    """The clock counts Newton iterations, and a step allows too few for a cold solve."""
    scenario = replace(OPEN, robot=CAR, obstacles=[Circle((2, 0.1), 0.8)])
    assert planner.MPC(scenario).step(scenario.start).iterations > 12
    ticks, correct = [], StagewiseHomotopy.correct
    monkeypatch.setattr(stopwatch, "now", lambda: float(len(ticks)))
    monkeypatch.setattr(StagewiseHomotopy, "correct", lambda *a: ticks.append(0) or correct(*a))
    controller = planner.MPC(scenario)
    steps, _ = drive(controller, scenario.start, 80, lambda k: {"deadline": 10})
    assert steps[0].status == "braking" and steps[-1].arrived
    assert all(step.verified for step in steps)


def test_plans_and_maps_are_made_in_the_background(monkeypatch):
    threads, wall = threading.active_count(), [Circle((3, 0.04 * i), 0.2) for i in range(-35, 36)]
    controller = planner.MPC(OPEN, deadline=10)
    for name in ("plan", "review", "chart"):
        monkeypatch.setattr(Searches, name, lambda *_: pytest.fail("a step searched"))
    state, steps = OPEN.start, []
    while len(steps) < 3000 and not (steps and steps[-1].arrived):
        walker = Circle((-3, 0.01 * len(steps)), 0.3, velocity=(0, 0.1))
        steps.append(controller.step(state, obstacles=[*wall, walker]))
        state = steps[-1].prediction[1]
        time.sleep(0.001)
    assert steps[-1].arrived and any(step.replanned for step in steps)
    assert "waiting for the new map" in steps[0].message
    poses = [step.prediction[0] for step in steps]
    assert Verifier(replace(OPEN, obstacles=wall)).check_path(poses).passed

    controller.step(state, goal=(8, 3))  # a search that is under way as it is copied
    with pickle.loads(pickle.dumps(controller)) as copy:
        process = controller._loop._worker._stop.peek()[2][0]
        del controller
        gc.collect()
        assert process.poll() is not None
        assert any(time.sleep(0.002) or copy.step(state).replanned for _ in range(5000))
    assert threading.active_count() == threads
    monkeypatch.undo()
    assert copy.step(state, goal=(6, 3)).replanned


@pytest.mark.parametrize("footprint", [None, [(-0.3, -0.2), (0.4, -0.2), (0.4, 0.2), (-0.3, 0.2)]])
def test_screening_passes_only_what_the_full_check_passes(footprint):
    robot = models.unicycle(max_speed=2, max_turn_rate=2, radius=0.05, footprint=footprint)
    verifier, rng = Verifier(replace(OPEN, robot=robot)), np.random.default_rng(0)
    times, hurried = CLOCK[:4], []
    for trial in range(120):
        speed, turn = rng.uniform(-2, 2, 2)
        arc = speed * (np.exp(1j * turn * times) - 1) / (1j * turn)
        motion = times, np.c_[arc.real, arc.imag, turn * times], [[speed, turn]] * 3
        place, velocity = np.exp(2j * np.pi * rng.random()), rng.uniform(-1, 1, 2) * (trial % 2)
        centre, wall = (
            (1.5 * place.real, 1.5 * place.imag),
            [box((9, 9), (1, 1))] * (trial % 3 == 0),
        )
        gap = verifier.with_obstacles([Circle(centre, 0, velocity=velocity)]).check_horizon(*motion)
        spare = rng.choice([-1e-3, -1e-5, 0.02])  # beyond the margin
        radius = gap.clearance - OPEN.margin - spare
        world = verifier.with_obstacles([Circle(centre, radius, velocity=velocity), *wall])
        assert world.screen_horizon(*motion).passed == (spare > 0)
        hurried.append(world.screen_horizon(*motion, hurried=True).passed == (spare > 0))
    assert all(hurried)


@pytest.mark.parametrize("footprint", [None, [(-0.3, -0.1), (0.4, -0.1), (0.4, 0.1), (-0.3, 0.1)]])
def test_so_it_does_on_a_map(footprint):
    rng, robot = np.random.default_rng(0), models.unicycle(radius=0.05, footprint=footprint)
    blocked = rng.random((60, 80)) < 0.003
    blocked[10:40, 40:70] = True
    grid, outcomes = planner.Grid(blocked, 0.05, (-1, -2, 0.4)), []
    verifier = Verifier(replace(OPEN, robot=robot, obstacles=[grid]))
    for x, y, heading in rng.uniform([-2.5, -2.5, 0], [3, 2.5, 6], (150, 3)):
        line = np.outer(CLOCK[:4], [math.cos(heading), math.sin(heading), 0]) + np.r_[x, y, heading]
        outcomes.append(verifier.check_horizon(CLOCK[:4], line, [[1, 0]] * 3).passed)
        quick = verifier.screen_horizon(CLOCK[:4], line, [[1, 0]] * 3, hurried=True)
        assert quick.passed == outcomes[-1]
    assert 5 < sum(outcomes) < 100
