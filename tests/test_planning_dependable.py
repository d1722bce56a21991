"""Properties that hold for any scene, and the ways in which programs use a planner."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

import planner
from planner import Circle, Ellipse, Goal, InputError, Polygon, Scenario, box, models
from planner.ocp.engine import Method
from planner.planning.discretisation import StartingPoint
from planner.planning.options import LINE
from planner.planning.phases import Phase
from planner.planning.pipeline import Pipeline
from planner.world.growth import Growing


def scene(seed, scale=1.0, turn=0.0, shift=0j):
    """A unicycle among discs and boxes; scaled, turned and moved as a whole."""
    rng = np.random.default_rng(seed)

    def place(x, y):
        point = shift + scale * np.exp(1j * turn) * complex(x, y)
        return point.real, point.imag

    centers = [place(*xy) for xy in rng.uniform([1.5, -2], [6.5, 2], (8, 2))]
    discs = [Circle(center, scale * rng.uniform(0.2, 0.7)) for center in centers[:4]]
    boxes = [
        box(c, scale * rng.uniform(0.2, 1.2, 2), turn + rng.uniform(0, 3)) for c in centers[4:]
    ]
    return Scenario(
        robot=models.unicycle(max_speed=scale, max_turn_rate=2, radius=0.2 * scale),
        start=[*place(0, 0), turn],
        goal=Goal(place(8, 0), turn, tolerance=0.01 * min(scale, 1)),
        obstacles=discs + boxes,
    )


@pytest.fixture(scope="module")
def solver():
    return planner.Planner(scene(0))


@pytest.mark.parametrize("seed", range(12))
def test_solved_plans_survive_a_check_that_shares_nothing_with_the_package(seed):
    scenario = scene(seed)
    plan = planner.plan(scenario)
    assert plan.solved
    assert planner.Verifier(scenario).check(plan.times, plan.states, plan.controls).passed
    assert (np.abs(plan.controls) <= np.array([1, 2]) + 1e-6).all()
    points = []
    for state, following, (speed, rate), dt in zip(
        plan.states, plan.states[1:], plan.controls, np.diff(plan.times), strict=False
    ):
        flow = solve_ivp(
            lambda _, s, v=speed, w=rate: [v * np.cos(s[2]), v * np.sin(s[2]), w],
            (0, dt), state, t_eval=np.linspace(0, dt, 30), rtol=1e-10, atol=1e-12,
        ).y  # fmt: skip
        assert flow[:, -1] == pytest.approx(following, abs=1e-4)
        points.append(flow[:2].T)
    path = shapely.multipoints(np.vstack(points))
    for obstacle in scenario.obstacles:
        if isinstance(obstacle, Circle):
            assert path.distance(shapely.Point(obstacle.center)) >= obstacle.radius + 0.2 - 1e-6
        else:
            assert path.distance(obstacle.geometry) >= 0.2 - 1e-6


@pytest.mark.parametrize(
    "change",
    [
        {"turn": 2.0},
        {"shift": 30 - 70j, "turn": -1.0},
        {"shift": 5e8 - 7e9j},
        {"scale": 1e-3},
        {"scale": 1e3},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_a_scene_that_is_moved_turned_or_scaled_has_the_same_plan(seed, change):
    plain, changed = planner.plan(scene(seed)), planner.plan(scene(seed, **change))
    assert changed.solved
    assert changed.duration == pytest.approx(plain.duration, rel=0.01)


@pytest.mark.parametrize(
    "obstacles",
    [
        [Circle((0, 0), 1)],
        [Circle((-0.6, 0), 1), Circle((0.7, 0.2), 0.8)],
        [Ellipse((0, 0), (1.5, 0.4), 0.5)],
        [box((0, 0), (2, 1), 0.3)],
        [Polygon([[-1, -1], [1.5, -1], [1.5, 0], [0, 0], [0, 1.5], [-1, 1.5]])],
        [box((0, 0), (2, 0.5)), Circle((0.5, 0.5), 0.7)],
    ],
    ids=["disc", "discs", "ellipse", "box", "L", "mixed"],
)
def test_every_shape_grows_from_nothing_and_never_gives_ground(obstacles):
    """(A2) and (A4′), for the set of positions that the rows forbid whatever the lines."""
    robot = models.single_integrator(radius=0.2)
    scenario = Scenario(
        robot=robot, start=(-5, 0), goal=(5, 0), obstacles=obstacles, collision="nodes"
    )
    pipeline = Pipeline(scenario, Method.of(compiled=False))
    query, formulation = pipeline.query(scenario.start, scenario.goal), pipeline.formulation
    start = StartingPoint(
        style=LINE, phases=[Phase(1, 1)], durations=(1, 2), unit=1, growing=Growing.ALL,
        distance=10, length=10,
        )  # fmt: skip
    around = next(pipeline.surroundings(query, np.inf))[1]
    posed = formulation.pose(query, around, start, np.random.default_rng(0)).homotopy
    stages, banks = (
        posed.stages.flat,
        list(zip(around.slots, posed.stages.columns[1:], strict=True)),
    )
    points, angles = np.random.default_rng(0).uniform(-2, 2, (150, 2)), np.linspace(0, 6.283, 120)

    def depth(lam, point):
        controls = np.zeros((stages.control_size, len(angles)))
        controls[2::2] = angles  # with offset 0, each line passes through the robot's centre
        state = [*point, 0]
        rows = stages.step(lam, state, controls, state, posed.global_params, posed.stage_params[0])[
            1
        ].full()
        slots = [rows[at.rows].reshape(bank.count, -1, len(angles)) for bank, at in banks]
        return max(slot.max(axis=1).min(axis=1).max() for slot in slots)

    depths = np.array([[depth(lam, point) for lam in (0, 0.2, 0.5, 0.8, 1)] for point in points])
    forbidden = depths > 1e-9
    assert not forbidden[:, 0].any()
    assert (forbidden[:, 1:] >= forbidden[:, :-1]).all()
    assert forbidden[:, 2].sum() < forbidden[:, -1].sum()


def same(one, other):
    return one.status == other.status and np.array_equal(one.states, other.states)


def test_a_seed_gives_one_plan_whatever_came_before(solver):
    first = solver.solve(seed=3, guess="random")
    solver.solve(seed=4, start=[0, 3, 1], goal=[8, -3])
    assert same(first, solver.solve(seed=3, guess="random"))
    assert not np.array_equal(first.guess, solver.solve(seed=4, guess="random").guess)


def test_threads_give_the_serial_results(solver):
    def ask(seed):
        return solver.solve(seed=seed, goal=[8, seed / 4 - 1])

    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(ask, range(8)))
    assert all(plan.solved and same(plan, ask(seed)) for seed, plan in enumerate(threaded))


def test_planners_scenarios_and_plans_cross_a_spawn_pool(solver):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        remote = [pool.submit(solver.solve), pool.submit(planner.plan, solver.scenario)]
        assert all(same(future.result(), solver.solve()) for future in remote)
    assert same(pickle.loads(pickle.dumps(solver)).solve(), solver.solve())


def test_a_new_query_builds_nothing(solver, monkeypatch):
    def refuse(*_):
        raise AssertionError("a CasADi function was built")

    monkeypatch.setattr(ca.Function, "__init__", refuse)
    plan = solver.solve(start=[0, -3, 1], goal=[9, 3, 2])
    assert plan.solved
    assert plan.states[-1, :2] == pytest.approx([9, 3], abs=0.01)


def test_an_interrupted_planner_is_still_usable(solver):
    def interrupt(attempt, lam):
        if lam > 0.5:
            raise KeyboardInterrupt

    expected = solver.solve()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(progress=interrupt)
    assert same(solver.solve(), expected)


def test_no_time_gives_a_timeout(solver):
    plan = solver.solve(time_limit=0)
    assert plan.status == "timeout"
    assert plan.stats["iterations"] == 0


def test_the_best_plan_so_far_is_returned_at_the_time_limit(solver, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])

    def jump_on_second_attempt(attempt, lam):
        now[0] = 100.0 * (attempt > 1)

    plan = solver.solve(time_limit=10, alternatives=2, progress=jump_on_second_attempt)
    assert plan.solved
    assert plan.stats["attempts"] == 2
    assert "time limit" in plan.message


def test_integer_and_strided_arrays_are_read_as_numbers(solver):
    table = np.array([[0, 8], [1, 0], [0, 7]])
    assert same(
        solver.solve(start=table[:, 0], goal=table[:2, 1]),
        solver.solve(start=[0.0, 1.0, 0.0], goal=[8.0, 0.0]),
    )


def test_a_plan_can_be_the_next_guess(solver):
    first = solver.solve()
    assert solver.solve(guess=first).cost == pytest.approx(first.cost, rel=0.005)


def test_a_nan_in_the_dynamics_is_named():
    state, control = ca.SX.sym("state", 2), ca.SX.sym("control", 2)
    limits = {"control_0": (-1, 1), "control_1": (-1, 1)}
    robot = planner.Robot.from_expressions(state, control, control / state[0], limits=limits)
    plan = planner.plan(Scenario(robot=robot, start=(0, 0), goal=(1, 1)), compiled=False)
    assert plan.status == "failed"
    assert "dynamics[0] is not finite at step 0" in plan.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"guess": "lucky"}, "guess"),
        ({"attempts": 0}, "attempts"),
        ({"seed": -1}, "seed"),
        ({"time_limit": -1}, "time_limit"),
        ({"start": [0, 0, 0, 0]}, "start"),
        ({"start": [np.nan, 0]}, "start"),
        ({"goal": [1]}, "goal"),
        ({"goal": [1, 2, 3, 4]}, "goal"),
    ],
)
def test_bad_options_are_named(solver, options, words):
    with pytest.raises(InputError, match=words):
        solver.solve(**options)


def test_the_dense_form_refuses_what_it_cannot_build():
    scenario = replace(scene(0), horizon=planner.Horizon(steps=500))
    with pytest.raises(InputError, match="too large"):
        planner.Planner(scenario, method="paper")


@pytest.mark.parametrize(
    "goal",
    [
        [4, 1, 0.5],
        {"position": [4, 1], "heading": 0.5},
        {"state": [4, 1, 0.5]},
        planner.Goal(state=[4, 1, 0.5]),
    ],
)
def test_a_goal_is_written_the_same_way_everywhere(goal):
    scenario = Scenario(robot=models.unicycle(), start=[0, 0, 0], goal=goal)
    elsewhere = planner.Planner(Scenario(robot=scenario.robot, start=[0, 0, 0], goal=[1, 1]))
    for plan in (planner.plan(scenario), elsewhere.solve(goal=goal)):
        assert plan.states[-1] == pytest.approx([4, 1, 0.5], abs=0.011)
    verifier = planner.Verifier(elsewhere.scenario)
    assert verifier.check(plan.times, plan.states, plan.controls, goal=goal).passed


@pytest.mark.parametrize("tracker", ["descent", planner.Descent, 3])
def test_what_is_no_tracker_is_refused_by_every_solver(tracker):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=2, dt=1)
    ocp.set_dynamics(u)
    for call in (
        lambda: planner.plan(planner.example("field"), tracker=tracker),
        lambda: planner.Solver(ocp, tracker=tracker),
        lambda: planner.minimize(x, x**2, guess=[1], tracker=tracker),
        lambda: planner.find_zero((x, x - 2), guess=[1], tracker=tracker),
    ):
        with pytest.raises(planner.InputError, match="tracker"):
            call()


@pytest.mark.parametrize("name", ["EulerNewton", "Descent", "FixedStep", "NormalFlow", "OdeFlow"])
@pytest.mark.parametrize(
    ("option", "value"),
    [("tolerance", -3), ("tolerance", 1), ("tolerance", "fine"), ("max_iterations", 0.5)],
)
def test_a_trackers_options_are_checked(name, option, value):
    with pytest.raises(planner.InputError, match=option):
        getattr(planner, name)(**{option: value})
