"""Neither the run nor the meaning of `solved` may depend on units, offsets or the guess."""

import functools

import casadi as ca
import numpy as np
import pytest
from ocp_problems import cart

from benchmarks.classic_problems import CLASSICS
from benchmarks.classics import Ipopt, Judge, Ours
from planner import OCP, EulerNewton, Solver
from planner.ocp.acceptance import examine

# The most iterations with the problem's own guess, and with none.
CAPS = {
    "race_car": (60, 130),
    "cartpole": (30, 30),
    "acrobot": (100, 110),
    "bryson_denham": (35, 30),
    "hang_glider": (25, 170),
    "catalyst": (30, 35),
    "orbit_raising": (60, 150),
    "cstr_exothermic": (20, 20),
    "quadrotor": (70, 75),
    "three_link_arm": (40, 40),
    "shuttle_reentry": (70, 70),
    "house_heating": (25, 25),
    "cruise_si": (20, 25),
    "nano_stage": (60, 45),
}
SEVERAL_MINIMA = ("acrobot", "quadrotor", "three_link_arm")


@pytest.mark.parametrize("name", CAPS)
def test_a_classic_is_the_same_run_in_any_units(name):
    problem = CLASSICS[name]()
    ours, judge = Ours(problem), Judge(problem, Ipopt(problem).solve())
    for guessed, cap in zip((True, False), CAPS[name], strict=True):
        runs = [ours.solve(seed, guessed=guessed) for seed in (None, 0, 1, 2)]
        assert set(map(judge, runs)) <= {"as low", "higher minimum" * (name in SEVERAL_MINIMA)}
        assert [run.cost for run in runs] == pytest.approx([runs[0].cost] * 4, rel=1e-6)
        assert max(run.iterations for run in runs) <= cap


def solve(ocp, start=(0, 0), *, query=None, **options):
    solution = Solver(ocp, compiled=False, **options).solve(start, **(query or {}))
    assert solution.status == "solved", solution.message
    return solution


def reach(weight=1e3, origin=0.0):
    ocp, x, u = cart(20)
    ocp.add_cost(u**2, terminal=weight * (x[0] - origin - 1) ** 2)
    return ocp, u


@functools.cache
def least_effort(weight=1e3):
    """The controls of `reach`: ridge regression on each one's effect on the last position."""
    effects = (np.arange(20)[::-1] + 0.5) / 20**2
    return pytest.approx(effects / (effects @ effects + 1 / weight), rel=1e-5)


@pytest.mark.parametrize("weight", [1e-9, 1, 1e9])
def test_terms_of_very_different_weights(weight):
    assert solve(reach(weight)[0]).controls[:, 0] == least_effort(weight)


def test_offsets_of_a_state_and_of_the_cost():
    ocp, _ = reach(origin=1e7)
    ocp.add_cost(terminal=1e9)
    assert solve(ocp, [1e7, 0]).controls[:, 0] == least_effort()


@pytest.mark.parametrize("bounds", [(-1e6, 1e6), (0, 1e6), (-1e20, 1e20)])
def test_bounds_that_say_nothing_of_size(bounds):
    ocp, u = reach()
    ocp.constrain([u >= bounds[0], u <= bounds[1]])
    assert solve(ocp).controls[:, 0] == least_effort()


@pytest.mark.parametrize(
    "options",
    [
        {"cost_scale": 1e12},
        {"state_scale": 1e6, "control_scale": 1e6},
        {"method": "dense", "cost_scale": 1e9},
        {"tracker": EulerNewton(tolerance=1e-4)},
    ],
)
def test_a_curve_that_stops_short_is_carried_on(options):
    assert solve(reach()[0], **options).controls[:, 0] == least_effort()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("nudged", ["controls", "states", "costates"])
def test_the_test_of_a_solution_sees_a_small_error(unit, nudged):
    ocp, x, u = cart(20)
    ocp.add_cost(unit * u**2, terminal=unit * 1e3 * (x[0] - 1) ** 2)
    solver = Solver(ocp, compiled=False)
    solver.solve([0, 0])
    homotopy, measures = solver.search.homotopy, solver.search.measures
    assert examine(measures, homotopy.cost_weight).is_optimal
    getattr(homotopy, nudged)[5] *= 1.001
    if nudged == "controls":
        homotopy.roll_out()
    assert not examine(measures, homotopy.cost_weight).is_optimal


def test_given_scales_win():
    solver = Solver(reach()[0], compiled=False, state_scale=[2, 3], cost_scale=40)
    solver.solve([0, 0])
    assert solver.search.scales.variables[:2].tolist() == [2, 3]
    assert solver.search.homotopy.cost_weight == pytest.approx(1 / 40)


def test_a_light_part_of_the_cost_is_minimised_too():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    ocp = OCP(x, u, steps=20, dt=0.1)
    ocp.set_dynamics(u)
    ocp.add_cost(ca.dot(ca.DM([1e7, 1]), (x - 1) ** 2 + u**2))
    heavy, light = solve(ocp).controls.T
    assert light == pytest.approx(heavy, abs=1e-4)


@pytest.mark.parametrize("guess", [None, 0])
def test_an_unstable_plant_whose_roll_out_explodes(guess):
    A, B = np.array([[1, 0.1], [2.5, 1]]), np.array([[0], [0.1]])
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = OCP(x, u, steps=100, dt=0.1)
    ocp.set_transition(ca.DM(A) @ x + ca.DM(B) @ u)
    ocp.add_cost(ca.sumsqr(x) + u**2)
    P = np.zeros((2, 2))
    for _ in range(100):
        P = np.eye(2) + A.T @ P @ (A - B @ B.T @ P @ A / (1 + B.T @ P @ B))
    assert solve(ocp, [1, 0], query={"controls": guess}).cost == pytest.approx(P[0, 0])


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u: (x[0] - np.pi) ** 2 + u**2,
        lambda x, u: (x[0] - np.pi) ** 4 + u**4,
        lambda x, u: ca.fabs(u),
    ],
)
def test_a_start_that_is_optimal_already(cost):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = OCP(x, u, steps=20, dt=0.05)
    ocp.set_dynamics([x[1], u - 9.81 * ca.sin(x[0])])
    ocp.add_cost(cost(x, u))
    assert solve(ocp, [np.pi, 0]).controls == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("heading", [0, np.pi / 2, 1.57])
def test_a_state_that_no_control_moves_at_the_guess(heading):
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    ocp = OCP(x, u, steps=30, dt=0.2)
    ocp.set_dynamics([u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]])
    ocp.add_cost(ca.sumsqr(u))
    ocp.constrain_end(x == ca.DM([-np.sin(heading), np.cos(heading), heading]))
    assert solve(ocp, [0, 0, heading]).cost == pytest.approx(9.3233493)  # IPOPT's, at heading 0


def test_a_guess_outside_the_domain_is_set_aside():
    ocp, _, u = cart()
    ocp.add_cost(u - 2 * ca.sqrt(u))
    ocp.constrain([u >= 0.1, u <= 3])
    solution = solve(ocp, query={"controls": -50})
    assert solution.controls == pytest.approx(1) and solution.stats["attempts"] == 3
