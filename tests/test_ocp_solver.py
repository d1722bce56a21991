"""Answers against closed forms and IPOPT, and honest reports when there is no answer."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, cart, ipopt, unicycle

from planner.continuation.euler_newton import EulerNewton
from planner.continuation.fixed_step import FixedStep
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver

METHODS = ["stagewise", "dense", "paper"]
PROBLEMS = {
    "disc": (around_a_disc, [0, 0]),
    "unicycle": (unicycle, [0, 0, 0]),
    "free time": (lambda: unicycle(free_time=True), [0, 0, 0]),
}
# The most iterations from a guess that drives forwards, by method and complementarity function.
CAPS = {
    ("stagewise", "fischer-burmeister"): 40,
    ("stagewise", "cubic"): 77,
    ("dense", "fischer-burmeister"): 66,
    ("paper", "cubic"): 180,
}


def one_step(cost, size=1):
    """Minimise `cost(u)`, posed as an optimal control problem."""
    x, u = ca.SX.sym("x"), ca.SX.sym("u", size)
    ocp = OCP(x, u, steps=1, dt=1)
    ocp.set_transition(x + u[0])
    ocp.add_cost(cost(u))
    return ocp, u


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(("method", "complementarity"), CAPS)
def test_ipopt_stays_at_our_answer(problem, method, complementarity):
    build, start = PROBLEMS[problem]
    ocp = build()
    solver = Solver(ocp, method=method, complementarity=complementarity, compiled=False)
    ours = solver.solve(start, controls=[0.9, 0.3], attempts=1)
    assert ours.status == "solved"
    duration = ours.times[-1] if solver.stages.free_time else None
    theirs = ipopt(ocp, ours.states, ours.controls, duration, warm=True)
    assert ours.cost == pytest.approx(theirs.cost, abs=1e-7)
    assert ours.controls == pytest.approx(theirs.controls, abs=1e-5)
    assert ours.multipliers == pytest.approx(theirs.multipliers, abs=1e-4)
    assert ours.multipliers.max() > 0.01
    assert ours.stats["iterations"] <= CAPS[method, complementarity]


def test_random_guesses_need_one_short_curve():
    solver = Solver(around_a_disc(), compiled=False)
    solutions = [solver.solve([0, 0], seed=seed, attempts=1) for seed in range(20)]
    assert {solution.status for solution in solutions} == {"solved"}
    assert np.median([solution.stats["iterations"] for solution in solutions]) <= 27


@pytest.mark.parametrize("method", ["stagewise", "dense"])
@pytest.mark.parametrize(
    ("tracker", "cap"), [(EulerNewton(closeness=1e-7), 57), (FixedStep(step=0.05), 315)]
)
def test_passes_known_turning_points(method, tracker, cap):
    """From u0 = 0, λJ'(u) + (1-λ)u = 0 gives λ/(1-λ) = u/q(u) for q = -J'.

    With q = (3 - u)(1/4 + (u - 1)²), that ratio turns where u·q' = q: 2u³ - 5u² + 15/4 = 0.
    """
    q = np.polynomial.Polynomial([3, -1]) * np.polynomial.Polynomial([1.25, -2, 1])
    ocp, _ = one_step(lambda u: -sum(c * u**k for k, c in enumerate(q.integ().coef)))
    engine = Solver(ocp, method=method, tracker=tracker, compiled=False).engine
    homotopy = engine.take(1)
    homotopy.scale(np.ones(2), np.array([1.0, 0.0]), 1.0)
    walk = tracker.begin(homotopy.anchor(0.0))
    points = []
    for point in walk:
        homotopy.read()
        points.append((point[0], homotopy.controls.item(), walk.frame[1, 0]))
    lam, u, rise = np.array(points).T
    _, first, second = np.sort(np.roots([2, -5, 0, 3.75]))
    assert (walk.status, walk.turning_points) == ("solved", 2)
    assert lam == pytest.approx(u / (u + q(u)), abs=1e-6)
    assert (rise < 0).any()
    assert np.array_equal(rise < 0, (first < u) & (u < second))
    assert u[-1] == pytest.approx(3)
    assert walk.iterations <= cap


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("downhill", [1, 2])
def test_a_saddle_is_not_solved(method, downhill):
    """An exactly symmetric guess has a curve that ends on the ridge of a double well."""
    ocp, _ = one_step(lambda u: (u[0] - 1) ** 2 + ca.sumsqr(u[1:] ** 2 - 1e-5**0.5), 1 + downhill)
    solver = Solver(ocp, method=method, compiled=False)
    homotopy = solver.homotopy
    solver.guess(homotopy, np.random.default_rng(0), 0.0, [0], controls=0)
    walk = solver.method.tracker.begin(homotopy.anchor(0.0))
    walk.run()
    status, _ = solver.judge(homotopy, walk)
    assert not homotopy.controls[0, 1:].any()
    assert status != "solved"
    if downhill == 2:  # the determinant keeps its sign, so only the second-order check can tell
        assert status == "saddle"
    solution = solver.solve([0], controls=0)
    assert solution.status == "solved"
    assert solution.controls[0, 1:] ** 2 == pytest.approx(1e-5**0.5, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_negative_curvature_behind_a_constraint_is_a_minimum(method):
    ocp, u = one_step(lambda u: -(u**2))
    ocp.constrain([u <= 1, u >= -2])
    solution = Solver(ocp, method=method, compiled=False).solve([0], controls=0.5)
    assert solution.status == "solved"
    assert solution.controls.item() == pytest.approx(1)
    assert solution.multipliers[0] == pytest.approx([2, 0], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_that_is_not_isolated(method):
    ocp, x, u = cart()
    ocp.add_cost(terminal=(x[0] - 0.2) ** 2)
    ocp.constrain([u <= 1, u >= -1])
    solution = Solver(ocp, method=method, compiled=False).solve([0, 0], attempts=1)
    assert solution.status == "solved"
    assert solution.states[-1, 0] == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize("method", ["stagewise", "dense"])
def test_an_infeasible_problem_names_its_constraint(method):
    ocp, x, u = cart(4)
    ocp.add_cost(u**2)
    ocp.constrain([u <= 1, u >= -1], name="force")
    ocp.constrain_end(x[0] >= 2, name="finish line")
    solution = Solver(ocp, method=method, compiled=False).solve([0, 0], attempts=2)
    assert solution.status == "infeasible"
    assert "finish line" in solution.message and "force[0]" in solution.message
    assert "force[1]" not in solution.message
    assert solution.stats["attempts"] == 2


def test_an_unbounded_problem_is_not_solved():
    ocp, _ = one_step(lambda u: u)
    assert Solver(ocp, compiled=False).solve([0], attempts=1).status != "solved"


def test_limits_on_time_and_iterations():
    ocp = around_a_disc()
    assert Solver(ocp, compiled=False).solve([0, 0], time_limit=0).status == "timeout"
    solver = Solver(ocp, compiled=False, tracker=EulerNewton(max_iterations=4))
    assert solver.solve([0, 0]).status == "iteration_limit"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("goal", [0, 1])
def test_squared_norm_at_zero(method, goal):
    p, v = ca.SX.sym("p", 2), ca.SX.sym("v", 2)
    ocp = OCP(p, v, steps=4, dt=0.25)
    ocp.set_dynamics(v)
    ocp.add_cost(ca.norm_2(v) ** 2 * ocp.dt, terminal=ca.sumsqr(p - goal))
    solution = Solver(ocp, method=method, compiled=False).solve([0, 0], controls=0)
    assert solution.status == "solved"
    assert solution.controls == pytest.approx(goal / 2, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_dynamics_with_a_pole_at_the_start_are_named(method):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = OCP(x, u, steps=4, dt=0.25)
    ocp.set_dynamics([u, 1 / x[0]], integrator="euler")
    ocp.add_cost(u**2, terminal=x[1] ** 2)
    solver = Solver(ocp, method=method, compiled=False)
    solution = solver.solve([0, 0])
    assert solution.status == "not_finite"
    assert "dynamics[1] is not finite at step 0" in solution.message
    assert solver.solve([1, 0], controls=0).status == "solved"  # and no NaN lingers


@pytest.mark.parametrize("method", METHODS)
def test_a_cost_that_is_nan_on_one_step_is_named(method):
    ocp, _, u = cart(4)
    ocp.add_cost(u**2)
    ocp.add_cost(u * ca.sqrt(ocp.parameter("price", per_step=True)))
    solver = Solver(ocp, method=method, compiled=False)
    solution = solver.solve([0, 0], parameters={"price": [1, 1, -1, 1]})
    assert solution.status == "not_finite"
    assert "running cost 2 is not finite at step 2" in solution.message


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_term_that_is_nan_is_not_solved(method):
    ocp, _, u = cart(4)
    ocp.add_cost(u**2, terminal=ca.log(ocp.parameter("fee", value=-1)))
    solution = Solver(ocp, method=method, compiled=False).solve([0, 0])
    assert solution.status == "not_finite"
    assert "terminal cost is not finite" in solution.message


def test_scales_shape_the_curve_but_not_the_answer():
    ocp, guess = around_a_disc(), {"controls": [1, 0.3]}
    plain = Solver(ocp, compiled=False).solve([0, 0], **guess)
    solver = Solver(ocp, compiled=False, state_scale=[3, 1], control_scale=2, cost_scale=10)
    scaled = solver.solve([0, 0], **guess)
    assert scaled.controls == pytest.approx(plain.controls, abs=1e-6)
    assert scaled.multipliers == pytest.approx(plain.multipliers, abs=1e-5)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_guess_of_states_picks_the_side(side):
    along = np.linspace(0, 1, 13)
    route = np.column_stack([3 * along, 1.2 * side * np.sin(math.pi * along)])
    solution = Solver(around_a_disc(), compiled=False).solve([0, 0], states=route)
    assert solution.status == "solved"
    assert np.sign(solution.states[6, 1]) == side


@pytest.mark.parametrize(
    ("method", "compiled"), [("stagewise", True), ("stagewise", False), ("dense", False)]
)
def test_copies_and_threads_give_the_serial_answers(method, compiled):
    solver = Solver(around_a_disc(), method=method, compiled=compiled)

    def controls(seed, solver=solver):
        return solver.solve([0, 0], parameters={"goal": [3, seed / 10]}, seed=seed).controls

    serial = [controls(seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(controls, range(8))), serial)
    copy = pickle.loads(pickle.dumps(solver))
    assert copy.method.is_native == solver.method.is_native
    assert np.array_equal(controls(3, copy), serial[3])
    solution = solver.solve([0, 0])
    assert pickle.loads(pickle.dumps(solution)).cost == solution.cost
