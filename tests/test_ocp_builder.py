"""Each feature of the builder against a closed form, and each mistake against its message."""

import math

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, cart

from planner.checks import InputError
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver


def solve(ocp, start, **query):
    solution = Solver(ocp, compiled=False).solve(start, **query)
    assert solution.status == "solved", solution.message
    return solution


def test_discrete_dynamics_match_the_riccati_recursion():
    A, B = np.array([[1.1, 0.2], [0, 0.9]]), np.array([[0], [0.5]])
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = OCP(x, u, steps=8, dt=1)
    ocp.set_transition(ca.DM(A) @ x + ca.DM(B) @ u)
    ocp.add_cost(ca.sumsqr(x) + u**2, terminal=ca.sumsqr(x))
    P, start = np.eye(2), np.array([1, -2])
    for _ in range(8):
        gain = B.T @ P @ A / (1 + B.T @ P @ B)
        P = np.eye(2) + A.T @ P @ (A - B @ gain)
    solution = solve(ocp, start)
    assert solution.cost == pytest.approx(start @ P @ start)
    assert solution.controls[0] == pytest.approx(-gain @ start)


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
@pytest.mark.parametrize("substeps", [1, 3])
def test_integrators_give_their_taylor_polynomial(integrator, order, substeps):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = OCP(x, u, steps=4, dt=0.5)
    ocp.set_dynamics(u - x, integrator=integrator, substeps=substeps)
    ocp.add_cost(u**2)
    factor = sum((-0.5 / substeps) ** k / math.factorial(k) for k in range(order + 1))
    expected = factor ** (substeps * np.arange(5))
    assert solve(ocp, [1]).states[:, 0] == pytest.approx(expected, abs=1e-8)


def test_time_reaches_dynamics_constraints_and_the_end():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = OCP(x, u, steps=4, dt=0.5)
    ocp.set_dynamics([3 * ocp.time**2, u])
    ocp.add_cost(x[1], terminal=x[1] + ocp.time)
    ocp.constrain(x[1] >= ocp.time**2)
    solution = solve(ocp, [1, 0], start_time=1)
    times = np.linspace(1, 3, 5)
    assert solution.times == pytest.approx(times)
    assert solution.states[:, 0] == pytest.approx(times**3)
    assert solution.states[1:, 1] == pytest.approx(times[1:] ** 2)
    assert solution.cost == pytest.approx(sum(times[1:] ** 2) + 3)


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_terminal_equalities(symbols):
    """Rest to rest over unit distance and time, in N steps, costs 12N²/(N² - 1)."""
    ocp, x, u = cart(10, symbols)
    ocp.add_cost(u**2 * ocp.dt)
    ocp.constrain_end(x == ca.DM([1, 0]))
    solution = solve(ocp, [0, 0])
    assert solution.cost == pytest.approx(1200 / 99)
    assert solution.terminal_multipliers[0] == pytest.approx(-2400 / 99)


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_minimum_time_is_bang_bang(symbols):
    ocp, x, u = cart(10, symbols, duration=(0.5, 10))
    ocp.add_cost(terminal=ocp.duration)
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain_end([x[0] == ocp.parameter("distance"), x[1] == 0])
    solution = solve(ocp, [0, 0], parameters={"distance": 4})
    assert solution.times[-1] == pytest.approx(4)
    assert solution.controls[:, 0] == pytest.approx([1] * 5 + [-1] * 5, abs=1e-6)


@pytest.mark.parametrize(("sign", "expected"), [(1, 2), (-1, 5)])
def test_a_free_duration_keeps_to_its_range(sign, expected):
    ocp, _, u = cart(3, duration=(2, 5))
    ocp.add_cost(u**2, terminal=sign * ocp.duration)
    assert solve(ocp, [0, 0]).times[-1] == pytest.approx(expected)


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_bounds_written_every_way(symbols):
    x, u = symbols.sym("x"), symbols.sym("u", 5)
    ocp = OCP(x, u, steps=2, dt=1)
    ocp.set_transition(x + u[4])
    ocp.add_cost(ca.sumsqr(u - 9))
    ocp.constrain(u[:2] <= ca.DM([1, 2]))
    ocp.constrain([-u[2] > -3, u[3] - 4])
    ocp.constrain(ocp.next_state - x <= 5)
    assert solve(ocp, [0]).controls[1] == pytest.approx([1, 2, 3, 4, 5])


def test_an_equality_along_the_path():
    x, u = ca.SX.sym("x"), ca.SX.sym("u", 2)
    ocp = OCP(x, u, steps=3, dt=1)
    ocp.set_transition(x + 3 * u[0] + 4 * u[1])
    ocp.add_cost(terminal=-x)
    ocp.constrain(ca.sumsqr(u) == 1)
    assert solve(ocp, [0]).controls == pytest.approx(np.tile([0.6, 0.8], (3, 1)))


def test_parameters_change_between_solves_and_fall_back_on_defaults():
    ocp, _, u = cart(3)
    gain, wanted = ocp.parameter("gain", value=2), ocp.parameter("wanted", per_step=True)
    ocp.add_cost((u - gain * wanted) ** 2)
    solver = Solver(ocp, compiled=False)
    for given, expected in [
        ({"wanted": [1, 2, 3], "gain": -1}, [-1, -2, -3]),
        ({"wanted": 4}, [8, 8, 8]),
        ({"wanted": np.arange(6)[::2]}, [0, 4, 8]),
    ]:
        controls = solver.solve([0, 0], parameters=given).controls[:, 0]
        assert controls == pytest.approx(expected, abs=1e-6)


X, U = ca.SX.sym("x", 2), ca.SX.sym("u")


@pytest.mark.parametrize(
    ("state", "control", "options", "message"),
    [
        (2 * X, U, {"dt": 1}, "state: expected a column of CasADi symbols"),
        (X, ca.MX.sym("u"), {"dt": 1}, "control: .* all SX or all MX"),
        (X, X[0], {"dt": 1}, "state, control: .*twice"),
        (X, ca.SX.sym("u", 0), {"dt": 1}, "control: "),
        (X, U, {}, "either dt, or duration"),
        (X, U, {"dt": 1, "duration": (1, 2)}, "either dt, or duration"),
        (X, U, {"dt": 0}, "dt: must be positive"),
        (X, U, {"duration": (2, 1)}, "duration: expected"),
        (X, U, {"duration": [(1, 2)], "steps": [3, 3]}, "duration: .* an entry for each phase"),
        (X, U, {"dt": 1, "steps": 2.5}, "steps: expected a whole number"),
        (X, U, {"dt": 1, "steps": 10**9}, "steps: must be at most"),
    ],
)
def test_bad_construction(state, control, options, message):
    with pytest.raises(InputError, match=message):
        OCP(state, control, **{"steps": 3, **options})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda ocp, x, u: ocp.set_dynamics(u), "dynamics: expected 2 entries, got 1"),
        (lambda ocp, x, u: ocp.set_dynamics(x, integrator="rk45"), "integrator: expected one of"),
        (lambda ocp, x, u: ocp.set_dynamics(ocp.lam * x), "dynamics: may not depend on lam"),
        (lambda ocp, x, u: ocp.add_cost(x), "running cost: expected one number"),
        (lambda ocp, x, u: ocp.add_cost("u**2"), "running cost: expected an SX"),
        (lambda ocp, x, u: ocp.add_cost(ca.MX.sym("m")), "running cost: expected an SX"),
        (lambda ocp, x, u: ocp.add_cost(terminal=u), "terminal cost: may not depend on control"),
        (lambda ocp, x, u: ocp.add_cost(ca.SX.sym("stray")), "running cost: uses stray"),
        (lambda ocp, x, u: ocp.constrain(True), "constraint 1: is a constant truth value"),
        (lambda ocp, x, u: ocp.constrain([u <= 1, False]), "constraint 1: .*truth value"),
        (lambda ocp, x, u: ocp.constrain(u != 0), "constraint 1: "),
        (lambda ocp, x, u: ocp.constrain(ca.logic_and(u < 1, u > 0)), "constraint 1: "),
        (lambda ocp, x, u: ocp.constrain((u**2 >= 0) <= 1), "constraint 1: .*truth value"),
        (lambda ocp, x, u: ocp.constrain(u <= (ocp.time < 1)), "compares a truth value"),
        (lambda ocp, x, u: ocp.constrain((ocp.time >= 1) <= u), "compares a truth value"),
        (lambda ocp, x, u: ocp.constrain(u >= math.inf), "nothing can meet a bound of inf"),
        (lambda ocp, x, u: ocp.constrain(u <= math.nan), "nothing can meet a bound of nan"),
        (lambda ocp, x, u: ocp.constrain(u <= 1, at=10), "at: must be at most 9"),
        (lambda ocp, x, u: ocp.constrain(u <= 1, at=[]), "at is empty"),
        (lambda ocp, x, u: ocp.constrain(u <= 1, phase=1), "phase: must be at most 0"),
        (lambda ocp, x, u: ocp.constrain(u <= 1, soft=True), "soft: expected the cost"),
        (lambda ocp, x, u: ocp.constrain(u <= 1, soft=-1), "soft: must be positive"),
        (lambda ocp, x, u: ocp.constrain(x <= 1, soft=[1, 2, 3]), "soft: expected 1 or 2"),
        (lambda ocp, x, u: ocp.free_start(2 * x[0]), "free_start: expected entries"),
        (lambda ocp, x, u: ocp.parameter("p", (2, 3), value=np.ones((3, 2))), "p: expected 2 rows"),
        (lambda ocp, x, u: ocp.constrain_end(u <= 1, name="stop"), "stop: may not depend"),
        (lambda ocp, x, u: [ocp.parameter("p"), ocp.parameter("p")], "'p' is declared twice"),
        (lambda ocp, x, u: ocp.parameter("p", 2, value=1), "p: expected 2 numbers"),
    ],
)
def test_bad_terms(mistake, message):
    problem = cart()
    with pytest.raises(InputError, match=message):
        mistake(*problem)
        problem[0].stages()


def test_missing_dynamics_and_values():
    with pytest.raises(InputError, match="call set_dynamics"):
        Solver(OCP(X, U, steps=3, dt=1))
    ocp, _, u = cart()
    ocp.add_cost((u - ocp.parameter("wanted")) ** 2)
    with pytest.raises(InputError, match="'wanted': needs a value"):
        Solver(ocp, compiled=False).solve([0, 0])


@pytest.mark.parametrize(
    "option",
    [{"method": "sqp"}, {"complementarity": "min"}, {"cost_scale": 0}, {"state_scale": -1}],
)
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Solver(cart()[0], compiled=False, **option)


@pytest.fixture(scope="module")
def solver():
    return Solver(around_a_disc(), compiled=False)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"start": [0]}, "start: expected 2 numbers"),
        ({"start": [0, math.nan]}, "start: every entry must be a finite number"),
        ({"start": [0, [1, 2]]}, "start: expected numbers"),
        ({"controls": np.zeros((2, 12))}, r"controls: expected shape \(12, 2\)"),
        ({"controls": [[0, 0], [0]]}, "controls: expected numbers"),
        ({"states": np.zeros((12, 2))}, r"states: expected shape \(13, 2\)"),
        ({"parameters": {"gaol": [1, 1]}}, "'gaol' is not declared .*goal, radius"),
        ({"parameters": {"goal": [1, 2, 3]}}, "'goal': expected shape"),
        ({"attempts": 0}, "attempts: must be at least 1"),
        ({"seed": -1}, "seed: must be at least 0"),
        ({"time_limit": "1"}, "time_limit: expected a number"),
    ],
)
def test_bad_queries(solver, query, message):
    with pytest.raises(InputError, match=message):
        solver.solve(**{"start": [0, 0], **query})
