"""`minimize`: published problems, and points that must not pass for minima."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

from benchmarks.hock_schittkowski import PROBLEMS
from benchmarks.trackers import TRACKERS
from planner.checks import InputError
from planner.continuation.envelope import ks_envelope
from planner.continuation.minimization import minimize
from planner.continuation.program_maps import MAPS

v = ca.SX.sym("v", 2)
x, y = v[0], v[1]


def rosenbrock(x, y):
    return 100 * (y - x * x) ** 2 + (1 - x) ** 2


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "HS13"])
def test_hock_schittkowski(name):
    case = PROBLEMS[name]
    found = case.solve()
    assert found.status == "solved"
    assert found.stats["iterations"] <= (600 if name == "HS38" else 130)
    # HS55's feasible set is a segment with a minimum at each end; HS106's value is imprecise.
    optimum = {"HS55": 20 / 3, "HS106": 7049.24802}.get(name, case.optimum)
    assert found.cost == pytest.approx(optimum, rel=1e-7, abs=1e-9)

    z, cost, g, h = case.expressions()
    mu, nu = found.inequality_multipliers, found.equality_multipliers
    gradient = ca.gradient(cost + ca.dot(ca.DM(found.multipliers), ca.vertcat(g, h)), z)
    gradient, g, h = (a.full().ravel() for a in ca.Function("f", [z], [gradient, g, h])(found.x))
    assert (len(mu), len(nu)) == (len(g), len(h))
    assert np.abs([*gradient, *h, *(mu * g), *np.maximum(g, 0)]).max() < 1e-8
    assert (mu >= 0).all()


def test_a_cusp_without_multipliers_is_not_claimed():
    assert PROBLEMS["HS13"].solve(attempts=3).status != "solved"


@pytest.mark.parametrize("family", MAPS)
@pytest.mark.parametrize("tracker", TRACKERS.values(), ids=TRACKERS)
def test_every_map_with_every_tracker(family, tracker):
    found = PROBLEMS["HS71"].solve(map=family, tracker=tracker, attempts=1)
    assert found.status == "solved"
    assert found.cost == pytest.approx(17.0140173)


@pytest.mark.parametrize("family", MAPS)
def test_every_map_without_constraints(family):
    assert minimize(v, rosenbrock(x, y), guess=[-1.2, 1], map=family).x == pytest.approx([1, 1])


DISTANT = [
    (1e-14 * rosenbrock(x, y), [-1.2, 1], [1, 1]),
    (1e14 * rosenbrock(x, y), [-1.2, 1], [1, 1]),
    (rosenbrock(x, y), [1e3, -1e3], [1, 1]),
    (rosenbrock(1e6 * x, 1e6 * y), [-1.2e-6, 1e-6], [1e-6, 1e-6]),
    (rosenbrock(1e4 * x, 1e-4 * y), [-1.2e-4, 1e4], [1e-4, 1e4]),
    (rosenbrock(1e-6 * x, 1e-6 * y), [0, 0], [1e6, 1e6]),
    ((x - 1e9) ** 2 + (y - 1) ** 2, [0, 0], [1e9, 1]),
    (1e10 * (x - 1) ** 2 + (y - 2) ** 2, [0, 0], [1, 2]),
    (x * ca.log(x) + y * ca.log(y), [3, 3], [1 / np.e, 1 / np.e]),
]


@pytest.mark.parametrize(("cost", "guess", "answer"), DISTANT)
def test_units_and_distances_do_not_matter(cost, guess, answer):
    found = minimize(v, cost, guess=guess)
    assert found.status == "solved"
    assert found.x == pytest.approx(answer, rel=1e-9)


WITHOUT_MINIMUM = [
    (x**2 - y**2, [1, 0], {}),
    (x**3 + y**2, [1, 1], {}),
    (x**2 - y**4, [1, 0], {}),
    ((y - x**2) * (y - 2 * x**2), [0, 0], {}),  # Peano's: a minimum along every line
    (1e10 * (x - 1) ** 2 - (y - 2) ** 2, [0, 2], {}),
    ((x - 1e9) ** 2 - y**2, [1e9, 0], {}),
    (ca.exp(-x) + y**2, [0, 0], {}),
    (x + y, [0, 0], {}),
    (y, [1, 1], {"equalities": y - x**3}),
    (x**2 + y**2 - 3 * x * y, [0, 0], {"inequalities": -v}),
    (x**2 + y**2, [0, 0], {"equalities": x**2 + 1}),
    (x**2 + y**2, [0, 0], {"inequalities": [1 + 1e-7 - x, x - 1]}),
]


@pytest.mark.parametrize(("cost", "guess", "constraints"), WITHOUT_MINIMUM)
def test_problems_without_a_minimum(cost, guess, constraints):
    assert minimize(v, cost, guess=guess, attempts=3, **constraints).status != "solved"


DEGENERATE = [
    ((x * x + y * y - 1) ** 2, {}, "weak minimum", 0),
    (x, {"inequalities": [-x, y - 1, -y]}, "weak minimum", 0),
    (0, {"inequalities": x * x + y * y - 1}, "weak minimum", 0),
    (x * y + (x - y) ** 2 / 10, {"inequalities": -v}, "minimum", 0),  # only on the cone
    (x * x + y * y, {"equalities": [x + y - 1, 2 * x + 2 * y - 2]}, "minimum", 0.5),
    (x * x + y * y, {"inequalities": [1 - x, x - 1]}, "minimum", 1),
    (x + 2 * y, {"inequalities": [-x, -y, -x - y]}, "minimum", 0),
]


@pytest.mark.parametrize(("cost", "constraints", "kind", "least"), DEGENERATE)
def test_degenerate_minima(cost, constraints, kind, least):
    found = minimize(v, cost, guess=[2, 3], **constraints)
    assert (found.status, found.kind) == ("solved", kind)
    assert found.cost == pytest.approx(least, abs=1e-10)
    assert found.violation < 1e-10


def test_a_guess_at_a_maximum_is_left():
    found = minimize(v, y, guess=[0, 1], equalities=x * x + y * y - 1)
    assert found.x == pytest.approx([0, -1], abs=1e-10)
    assert found.equality_multipliers == pytest.approx([0.5])


def test_a_saddle_is_named():
    found = minimize(v, x**3 + y**2, guess=[1, 1], attempts=1)
    assert (found.status, found.kind) == ("saddle", "saddle")


def test_mx_that_cannot_be_expanded():
    a, b = ca.MX.sym("a"), ca.MX.sym("b")
    solved = ca.solve(ca.diag(ca.vertcat(a, b)), ca.DM([1, 1]), "qr")
    found = minimize([a, b], ca.sumsqr(solved - ca.DM([2, 4])), guess=[1, 1], inequalities=0.4 - b)
    assert found.x == pytest.approx([0.5, 0.4])


def test_failures_say_why():
    found = minimize(v, x * x, guess=[-5, 0], inequalities=[y, ca.log(x)])
    assert found.status == "not_finite"
    assert "inequalities[1]" in found.message
    assert minimize(v, rosenbrock(x, y), guess=[0, 0], time_limit=0).status == "timeout"
    found = minimize(v, x * x + y * y, guess=[0, 0], inequalities=[y - 5, 1 - x, x], attempts=2)
    assert found.status == "diverged"
    assert "inequalities[1]" in found.message or "inequalities[2]" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": 2 * v}, "x: expected CasADi symbols"),
        ({"x": [x, x]}, "twice"),
        ({"cost": v}, "cost: expected a scalar"),
        ({"cost": x * ca.SX.sym("p")}, "not variables: p"),
        ({"cost": ca.MX.sym("m")}, "cost: expected SX"),
        ({"inequalities": [x <= 1]}, "comparison"),
        ({"equalities": x == 1}, "comparison"),
        ({"guess": [1, 2, 3]}, "guess"),
        ({"map": "newton"}, "map"),
        ({"attempts": 0}, "attempts"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"x": v, "cost": x * x, "guess": [0, 0]} | options)


def test_seeds_threads_and_pickles():
    def solve(seed):
        return pickle.loads(pickle.dumps(minimize(v, cost, guess=[2, 1], seed=seed))).x.tolist()

    cost = (x * x + y * y - 1) ** 2
    serial = [solve(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(4))) == serial
    assert serial[0] != serial[1]


def test_envelope_bounds():
    assert ks_envelope([3.0, 3.0, 3.0], error=0.1) == pytest.approx(3.1)
    assert ks_envelope([1e6, -1e6], error=1e-6) == 1e6
    assert ks_envelope([-2]) == -2


def test_envelope_as_a_constraint():
    found = minimize(v, -x - y, guess=[0, 0], inequalities=ks_envelope(v - 1, error=1e-3))
    assert found.x == pytest.approx([0.999, 0.999])
