"""`minimize` by the interior-point method, and the optimality test on sparse matrices."""

import importlib
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import casadi as ca
import numpy as np
import pytest
from test_minimize import DEGENERATE, DISTANT, WITHOUT_MINIMUM, v, x, y

import planner
from benchmarks import sparse_programs as models
from benchmarks.hock_schittkowski import PROBLEMS
from planner.checks import InputError
from planner.continuation import optimality, sparse_program
from planner.continuation.budget import Budget
from planner.continuation.interior_point import search
from planner.continuation.interior_point.options import HandoverOptions
from planner.continuation.program import Program
from planner.continuation.sparse_program import SparseProgram
from scenarios import crossover, orbits, scherk

minimize = partial(planner.minimize, method="interior-point")
z = ca.SX.sym("z", 500)
ZERO = np.zeros(500)


@pytest.fixture(params=["dense", "sparse"])
def either_test(request, monkeypatch):
    """Small programs get the dense optimality test. Make them face the sparse one too."""
    if request.param == "sparse":
        monkeypatch.setattr(sparse_program, "SPARSITY", sparse_program.SparsityOptions(small=0))


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "HS13"])
def test_hock_schittkowski(name, either_test):
    case = PROBLEMS[name]
    found = case.solve(method="interior-point")
    assert found.status == "solved" and found.stats["iterations"] <= 80
    optimum = {"HS55": 20 / 3, "HS106": 7049.24802}.get(name, case.optimum)
    assert found.cost == pytest.approx(optimum, rel=1e-7, abs=1e-9)
    assert_kuhn_tucker(found, *case.expressions())


def assert_kuhn_tucker(found, x, cost, g, h):
    gradient = ca.gradient(cost + ca.dot(ca.DM(found.multipliers), ca.vertcat(g, h)), x)
    gradient, g, h = (a.full().ravel() for a in ca.Function("f", [x], [gradient, g, h])(found.x))
    mu = found.inequality_multipliers
    assert np.abs([*gradient, *h, *(mu * g), *np.maximum(g, 0)]).max() < 1e-7
    assert (mu >= 0).all()


def test_a_cusp_without_multipliers_is_not_claimed(either_test):
    assert PROBLEMS["HS13"].solve(method="interior-point", attempts=1).status != "solved"


def test_steps_are_cut_where_newtons_method_diverges():
    found = minimize(x, ca.sqrt(1 + x**2), guess=10)
    assert found.status == "solved" and abs(found.x[0]) < 1e-10


def test_the_example_of_waechter_and_biegler_does_not_jam():
    u = ca.SX.sym("u", 3)
    rows = [u[0] ** 2 - u[1] - 1, u[0] - u[2] - 0.5]
    found = minimize(u, u[0], guess=[-2, 1, 1], equalities=rows, inequalities=-u[1:])
    assert (found.status, found.stats["attempts"]) == ("solved", 1)
    assert found.x == pytest.approx([1, 0, 0.5], abs=1e-10)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_scherks_surface(kind):
    film = planner.minimize(**scherk.problem(kind=kind))
    assert (film.status, film.kind) == ("solved", "minimum")
    assert film.stats["iterations"] <= 12
    assert film.cost == pytest.approx(5.69711, abs=5e-6)
    assert scherk.heights(film) == pytest.approx(scherk.exact(64), abs=1e-4)
    coarse = minimize(**scherk.problem(22, kind))  # with three times the spacing
    assert (9 * film.cost - coarse.cost) / 8 == pytest.approx(5.69751, abs=5e-6)


def test_the_crossover():
    design = crossover.solve()
    assert design.status == "solved" and design.cost == pytest.approx(0.00146566, abs=5e-9)
    frequencies = (np.arange(5000) + 0.5) / 10_000
    gains = crossover.responses(design, frequencies)
    assert np.mean((gains.sum(axis=0) - 1) ** 2) == pytest.approx(1e-4, rel=1e-4)
    assert np.mean(gains[0, frequencies > 0.2] ** 2) ** 0.5 == pytest.approx(design.cost, rel=1e-4)


def test_the_orbits_tend_to_the_continuous_actions():
    coarse, fine = orbits.solve(150), orbits.solve(300)
    assert {(orbit.status, orbit.kind) for orbit in coarse + fine} == {("solved", "weak minimum")}
    limits = [(4 * b.cost - a.cost) / 3 for a, b in zip(coarse, fine, strict=True)]
    assert limits == pytest.approx([19.6043, 24.3719], abs=5e-5)


def test_the_eight_is_a_saddle_for_free_bodies():
    curve = minimize(**orbits.choreography(90)).x.reshape(-1, 2).T
    problem = orbits.free_bodies(90) | {"guess": np.hstack(orbits.followers(curve)).ravel("F")}
    assert minimize(**problem, attempts=1).status == "saddle"


@pytest.mark.parametrize("name", ["scherk", "crossover", "orbits"])
def test_scripts(name, tmp_path):
    importlib.import_module(f"scenarios.{name}").main(str(tmp_path))
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def bounded_slide(steps=1000):
    """Bryson and Denham's problem, whose rows along the bound are very nearly dependent."""
    p, speed, u = ca.SX.sym("p", steps + 1), ca.SX.sym("v", steps + 1), ca.SX.sym("u", steps)
    rows = [ca.diff(p) - (speed[:-1] + u / (2 * steps)) / steps, ca.diff(speed) - u / steps]
    return {
        "x": ca.vertcat(p, speed, u),
        "cost": ca.sumsqr(u) / (2 * steps),
        "equalities": ca.vertcat(*rows, p[0], p[-1], speed[0] - 1, speed[-1] + 1),
        "inequalities": p - 1 / 9,
        "guess": np.zeros(3 * steps + 2),
    }


@pytest.mark.parametrize(
    ("build", "iterations"),
    [
        (partial(models.obstacle, 20), 20),
        (partial(models.chain, 200), 15),
        (partial(models.rocket, 100), 60),
        (partial(models.rocket, 100, ca.MX), 60),
        (partial(models.oscillator, 100), 25),
        (partial(models.network, 15), 20),
        (bounded_slide, 45),
    ],
)
def test_sparse_models_match_ipopt(build, iterations):
    model = build()
    arguments, peer = models.with_bounds_as_rows(model), models.ipopt(model)
    found = planner.minimize(**arguments)
    assert peer.solved and found.status == "solved"
    assert found.cost == pytest.approx(peer.cost, rel=1e-5)
    assert found.stats["iterations"] <= iterations
    rows = arguments["inequalities"], arguments.get("equalities", ca.DM(0, 1))
    assert_kuhn_tucker(found, model["x"], model["cost"], *rows)


def test_the_benchmark_gives_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "MODELS", {"Small": partial(models.oscillator, 50)})
    section = models.section(models.Settings(None, True, tmp_path))
    assert "| Small | 152 |" in section.paragraphs[1] and "failed" not in section.paragraphs[1]


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_compressed_derivatives_equal_casadis(kind):
    rng, u = np.random.default_rng(0), kind.sym("u", 120)
    a, b, c = (u[rng.integers(120, size=150).tolist()] for _ in range(3))
    cost = ca.sum1(ca.sin(a * b)) + u[0] ** 2 * ca.sumsqr(u)
    terms = u, cost, u[1] * a * ca.exp(c), [ca.sum1(u**3), ca.dot(a, b), 0]
    point, mu = rng.normal(size=120), rng.normal(size=153)
    ours, theirs = (form(*terms).expand(point, mu) for form in (SparseProgram, Program))
    assert ours.jacobian.toarray() == pytest.approx(theirs.jacobian)
    assert ours.hessian.toarray() == pytest.approx(theirs.hessian)


@pytest.mark.parametrize(("cost", "guess", "answer"), DISTANT)
def test_units_and_distances_do_not_matter(cost, guess, answer, either_test):
    found = minimize(v, cost, guess=guess)
    assert found.status == "solved"
    assert found.x == pytest.approx(answer, rel=1e-8)


@pytest.mark.parametrize(("cost", "guess", "constraints"), WITHOUT_MINIMUM)
def test_problems_without_a_minimum(cost, guess, constraints, either_test, monkeypatch):
    monkeypatch.setattr(search, "HANDOVER", HandoverOptions(iterations=250))
    assert minimize(v, cost, guess=guess, attempts=1, **constraints).status != "solved"


@pytest.mark.parametrize(("cost", "constraints", "kind", "least"), DEGENERATE)
def test_degenerate_minima(cost, constraints, kind, least, either_test):
    found = minimize(v, cost, guess=[2, 3], **constraints)
    assert (found.status, found.kind) == ("solved", kind)
    assert found.cost == pytest.approx(least, abs=1e-10)


def buckled(order, load):
    """A string or a beam, straight at z = 0, and stable under a `load` of less than 1."""
    bends = ca.diff(ca.vertcat(0, z, 0), order)
    least = (2 * np.sin(np.pi / 1002)) ** (2 * order)
    return ca.sumsqr(bends) - load * least * (ca.sumsqr(z) - ca.sumsqr(z**2))


REST = ca.sumsqr(z[3:])
LINKS = ca.diff(z[1:])


@pytest.mark.parametrize(
    ("cost", "inequalities", "equalities", "kind"),
    [
        (ca.sumsqr(z[1:]) - 1e-6 * z[0] ** 2, None, None, "saddle"),
        (ca.sumsqr(z[1:]) + z[0] ** 3, None, None, "saddle"),
        (ca.sumsqr(z[1:] ** 2) + z[0] ** 3, None, None, "saddle"),
        (ca.sumsqr(z[1:]) + z[0] ** 3, -z[0], None, "weak minimum"),
        (REST + z[0] * z[1] * z[2], None, None, "saddle"),
        (REST + (z[1] - z[0] ** 2) * (z[1] - 2 * z[0] ** 2) + z[2] ** 2, None, None, "saddle"),
        (1e10 * ca.sumsqr(z[1:]) - z[0] ** 2, None, None, "saddle"),
        (-ca.sumsqr(z), None, None, "maximum"),
        (buckled(1, 1.1), None, None, "saddle"),
        (buckled(1, 0.9), None, None, "minimum"),
        (buckled(2, 1.5), None, None, "saddle"),
        (buckled(2, 0.5), None, None, "weak minimum"),
        (ca.sumsqr(z[1:]) - z[0] ** 2, None, [z[0], 2 * z[0]], "minimum"),
        (ca.sumsqr(z[2:]) - 490 * z[1] ** 2 + z[0] ** 2, None, [LINKS, LINKS], "minimum"),
        (ca.sumsqr(z[2:]) - 500 * z[1] ** 2 + z[0] ** 2, None, [LINKS, LINKS], "saddle"),
        (REST + z[0] * z[1] + ca.sumsqr(z[:3]) / 10, -z[:2], None, "minimum"),
        (REST - z[0] * z[1] + ca.sumsqr(z[:3]) / 10, -z[:2], None, "saddle"),
    ],
)
def test_the_kind_of_a_large_stationary_point(cost, inequalities, equalities, kind):
    program = SparseProgram(z, cost, inequalities, equalities)
    mu = np.zeros(len(program.equal))
    assert optimality.classify(program, ZERO, mu, ZERO + 1, Budget(None)) == kind


def test_a_saddle_that_is_not_proven_says_so():
    """The minimum is at 0, where 500 bounds have no multipliers and the cost curves down."""
    cost = ca.sumsqr(z) / 10 + ca.dot(z[1:], z[:-1])
    found = minimize(z, cost, guess=ZERO + 1, inequalities=-z, attempts=1)
    assert found.status == "saddle" and "too degenerate to confirm" in found.message


def test_a_saddle_is_named_and_then_left():
    cost = buckled(1, 2)
    assert minimize(z, cost, guess=ZERO, attempts=1).status == "saddle"
    found = minimize(z, cost, guess=ZERO)
    assert (found.status, found.stats["attempts"]) == ("solved", 2) and found.cost < 0


@pytest.mark.parametrize(
    ("cost", "constraints", "status"),
    [
        (ca.sumsqr(z), {"inequalities": [z - 1, 501 - ca.sum1(z)]}, "infeasible"),
        (ca.sumsqr(z), {"equalities": [ca.diff(z), z[0], z[-1] - 1]}, "infeasible"),
        (ca.sumsqr(z), {"equalities": [ca.sum1(z), ca.sum1(z) - 1e-3]}, "infeasible"),
        (ca.sum1(z), {"inequalities": [ca.sumsqr(z) - 1, 2 - z[7]]}, "infeasible"),
        (ca.sum1(z), {"inequalities": [1 - z, z[3]]}, "infeasible"),
        (z[0], {"equalities": z[1] ** 2 + 1}, "infeasible"),
        (ca.sum1(z), {}, "unbounded"),
        (-z[0] + ca.sumsqr(ca.diff(z)), {"inequalities": -z}, "unbounded"),
        (ca.sum1(z), {"equalities": ca.diff(z) - 1}, "unbounded"),
        (-ca.sumsqr(z), {"inequalities": 1 - z}, "unbounded"),
        (-ca.sum1(ca.log(z)), {"inequalities": -z}, "unbounded"),
        (ca.sumsqr(z), {"inequalities": ca.log(z[4] - 3)}, "not_finite"),
    ],
)
def test_failures_say_why(cost, constraints, status):
    found = minimize(z, cost, guess=ZERO, attempts=2, **constraints)
    assert found.status == status
    assert {"not_finite": "inequalities[0]"}.get(status, status) in found.message
    assert found.stats["iterations"] <= 250


def test_iterates_keep_to_the_bounds():
    found = minimize(
        z, ca.dot(z, ca.log(z)), guess=ZERO - 1, inequalities=-z, equalities=ca.sum1(z) - 1
    )
    assert found.status == "solved" and found.x == pytest.approx(1 / 500)


def test_bounds_may_fix_an_unknown():
    found = minimize(z, ca.sumsqr(ca.diff(z)), guess=ZERO, inequalities=[z[0] - 2, 2 - z[0]])
    assert found.status == "solved" and found.x == pytest.approx(2)


def test_the_time_limit_is_checked_at_each_step(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr("planner.native.stopwatch.now", lambda: next(ticks))
    found = minimize(**models.with_bounds_as_rows(models.rocket(100)), time_limit=20)
    assert found.status == "timeout" and 0 < found.stats["iterations"] < 20


def test_a_dense_hessian_of_moderate_size():
    u, matrix = ca.MX.sym("u", 150), np.random.default_rng(0).normal(size=(200, 150))
    cost = ca.sumsqr(ca.DM(matrix) @ u - 1)
    found = minimize(u, cost, guess=ZERO[:150])
    assert found.x == pytest.approx(np.linalg.lstsq(matrix, np.ones(200), rcond=None)[0])
    assert not SparseProgram(u, cost, None, None, Budget(0)).expand(found.x).finite
    assert minimize(u, cost, guess=ZERO[:150], time_limit=0).status == "timeout"


def test_mx_that_cannot_be_expanded():
    a = ca.MX.sym("a", 2)
    solved = ca.solve(ca.diag(a), ca.DM([1, 1]), "qr")
    found = minimize(a, ca.sumsqr(solved - ca.DM([2, 4])), guess=[1, 1], inequalities=0.4 - a[1])
    assert found.x == pytest.approx([0.5, 0.4])


def test_the_method_is_chosen_by_size():
    assert "curve" in planner.minimize(v, x**2 + y**2, guess=[1, 1]).message
    assert "interior-point" in planner.minimize(z, ca.sumsqr(z), guess=ZERO + 1).message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "homotopy"}, 'got 5,000. Use method="interior-point"'),
        ({"map": "watson"}, "the homotopy is dense"),
        ({"method": "interior-point", "map": "watson"}, "no map or tracker"),
        ({"method": "ipopt"}, "method: expected one of"),
        ({}, "the Hessian is dense"),
    ],
)
def test_refusals(options, message):
    u = ca.SX.sym("u", 5000)
    with pytest.raises(InputError, match=message):
        planner.minimize(u, ca.sum1(u) ** 4, guess=np.ones(5000), **options)


def test_a_dense_jacobian_is_refused():
    u = ca.SX.sym("u", 5000)
    with pytest.raises(InputError, match="the Jacobian is dense"):
        planner.minimize(u, u[0], guess=np.ones(5000), inequalities=u - ca.sum1(u))


def test_threads_and_pickles():
    def solve(_):
        return pickle.loads(pickle.dumps(minimize(**problem))).x.tolist()

    problem = models.chain(100)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, range(3))) == [solve(0)] * 3
