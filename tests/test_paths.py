"""Solution paths against closed forms, singular points included."""

import pickle

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, cart

from planner import InputError, Solver, control_path, plot_solution_path, solution_path

U, X, ALPHA = ca.SX.sym("u"), ca.SX.sym("x", 2), ca.SX.sym("alpha")


def events(path):
    return [(event.kind, round(event.parameter, 8) + 0.0) for event in path.events]


def kinds(path, where):
    return set(path.kinds[where])


@pytest.fixture(scope="module")
def sphere():
    return solution_path(U, U**3 / 3 - U * (1 - ALPHA**2), ALPHA, span=(-2, 2), guess=1)


def test_the_dissertations_sphere(sphere):
    u = sphere.x[:, 0]
    assert (sphere.status, sphere.closed) == ("solved", True)
    assert u**2 + sphere.parameter**2 == pytest.approx(1, abs=1e-12)
    assert events(sphere) == [("fold", 1), ("fold", -1)]
    assert u[[event.index for event in sphere.events]] == pytest.approx(0, abs=1e-10)
    assert (kinds(sphere, u > 1e-9), kinds(sphere, u < -1e-9)) == ({"minimum"}, {"maximum"})
    assert kinds(sphere, abs(u) < 1e-9) == {"singular"}
    assert sphere.cost == pytest.approx(-2 * u**3 / 3, abs=1e-12)
    assert sphere.stats["iterations"] <= 600


@pytest.mark.parametrize("span", [(-1, 1), (1, -1), (-1.0001, 1.0001)])
def test_the_sphere_with_folds_at_the_edge_of_the_span(span):
    path = solution_path(U, U**3 / 3 - U * (1 - ALPHA**2), ALPHA, span=span, guess=1)
    assert path.closed
    assert sorted(events(path)) == [("fold", -1), ("fold", 1)]


def test_a_fold_just_outside_the_span_is_not_reached():
    path = solution_path(U, U**3 / 3 - U * (1 - ALPHA**2), ALPHA, span=(0, 0.99999), guess=1)
    assert (path.status, path.events, path.parameter[-1]) == ("solved", (), 0.99999)
    assert path.x[-1, 0] == pytest.approx((1 - 0.99999**2) ** 0.5)


def test_the_sphere_in_several_variables():
    """All curvatures vanish at once, where other branches cross."""
    u = ca.SX.sym("u", 4)
    path = solution_path(
        u, ca.sum1(u**3 / 3 - u * (1 - ALPHA**2)), ALPHA, span=(-2, 2), guess=[1] * 4
    )
    assert path.closed
    assert events(path) == [("fold", 1), ("fold", -1)]
    assert (path.x**2).T + path.parameter**2 == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
@pytest.mark.parametrize("slope", [0, 0.5, -2])
@pytest.mark.parametrize("release", [True, False])
def test_the_dissertations_small_qp(symbols, slope, release):
    u, alpha = symbols.sym("u", 2), symbols.sym("alpha")
    row = u[0] + slope * u[1] - alpha
    path = solution_path(
        u, ca.sumsqr(u), alpha, span=(-1, 1), guess=[0, 0], inequalities=row, release=release
    )
    held = (np.minimum(path.parameter, 0) if release else path.parameter) / (1 + slope**2)
    assert (path.status, path.parameter[0], path.parameter[-1]) == ("solved", -1, 1)
    assert path.x == pytest.approx(np.outer(held, [1, slope]), abs=1e-12)
    assert path.multipliers[:, 0] == pytest.approx(-2 * held, abs=1e-12)
    assert events(path) == [("exit" if release else "sign change", 0)]
    assert path.events[0].constraint == "inequalities[0]"
    assert kinds(path, path.parameter < -1e-9) == {"minimum"}
    assert kinds(path, path.parameter > 1e-9) == {"minimum" if release else "saddle"}
    assert path.stats["iterations"] <= 300


def test_the_small_qp_in_its_other_parameter():
    row = X[0] + ALPHA * X[1] + 1
    path = solution_path(X, ca.sumsqr(X), ALPHA, span=(-3, 3), guess=[0, 0], inequalities=row)
    alpha = path.parameter
    assert pytest.approx(-np.array([alpha**0, alpha]) / (1 + alpha**2), abs=1e-12) == path.x.T
    assert (path.status, path.events) == ("solved", ())


@pytest.mark.parametrize("first", [None, -1, 0.3, 1, 2])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_clipping_from_any_first_value_and_in_any_units(first, unit):
    """Two rows switch at once, and one is given twice."""
    rows = [X - 1, (-1 - X) * unit, 2 * X[0] - 2]
    cost = ca.sumsqr(X - ALPHA) / unit
    path = solution_path(X, cost, ALPHA, span=(-2, 2), guess=[0, 0], inequalities=rows, first=first)
    assert (path.status, path.parameter[0], path.parameter[-1]) == ("solved", -2, 2)
    assert (np.diff(path.parameter) > -1e-9).all()
    assert path.x[:, 1] == pytest.approx(np.clip(path.parameter, -1, 1), abs=1e-9)
    assert events(path) == [("exit", -1)] * 2 + [("entry", 1)] * 2


@pytest.mark.parametrize("seed", range(9))
def test_random_quadratic_programs_keep_the_kuhn_tucker_conditions(seed):
    """A third are not convex, and whole-number rows make ties and dependent rows common."""
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 4)
    root, (drift, offset) = rng.normal(size=(4, 4)), 2 * rng.normal(size=(2, 4))
    H = root @ root.T + 0.1 * np.eye(4) if seed % 3 else root + root.T
    A = np.vstack([rng.integers(-1, 2, (6, 4)), np.eye(4), -np.eye(4)])
    cost = ca.bilin(ca.DM(H), x) / 2 + ca.dot(ca.DM(drift) * ALPHA + ca.DM(offset), x)
    rows = ca.DM(A) @ x - 1
    path = solution_path(x, cost, ALPHA, span=(-2, 2), guess=np.zeros(4), inequalities=rows)
    assert path.status == "solved"
    slack, gradient = 1 - path.x @ A.T, path.x @ H + np.outer(path.parameter, drift) + offset
    assert gradient + path.multipliers @ A == pytest.approx(0, abs=1e-8)
    assert np.minimum(slack, path.multipliers) == pytest.approx(0, abs=1e-8)


def test_a_brief_contact_is_not_stepped_over():
    row = 1e-4 - (U - 0.337) ** 2 + X[0]
    x = ca.vertcat(U, X[0])
    path = solution_path(
        x, (U - ALPHA) ** 2 + X[0] ** 2, ALPHA, span=(-5, 5), guess=[-5, 0], inequalities=row
    )
    assert events(path) == [("entry", 0.327), ("exit", 0.347)]


def test_a_linear_program_pivots_at_a_vertex():
    rows = [-X, X[0] - 1, X[1] - ALPHA]
    path = solution_path(
        X,
        -X[0] - 2 * X[1],
        ALPHA,
        span=(0.1, 2),
        guess=[0, 0],
        inequalities=[*rows, ca.sum1(X) - 1.5],
    )
    alpha = np.minimum(path.parameter, 1.5)
    assert pytest.approx(np.array([np.minimum(1, 1.5 - alpha), alpha]), abs=1e-10) == path.x.T
    assert events(path) == [("entry", 0.5), ("exit", 0.5), ("entry", 1.5), ("exit", 1.5)]
    assert kinds(path, path.kinds != "singular") == {"minimum"}


def test_hysteresis_between_two_wells():
    cost = X[0] ** 4 / 4 - X[0] ** 2 / 2 - ALPHA * X[0] + X[1] ** 2
    path = solution_path(X, cost, ALPHA, span=(-1, 1), guess=[-1, 0])
    turn = round(2 / 27**0.5, 8)
    assert events(path) == [("fold", turn), ("fold", -turn)]
    assert kinds(path, 3 * path.x[:, 0] ** 2 < 1 - 1e-8) == {"saddle"}


def test_a_turn_at_a_corner():
    """The minimum at the bound meets a maximum, and both vanish."""
    path = solution_path(U, -(U**2) / 2 - ALPHA * U, ALPHA, span=(-1, 1), guess=0, inequalities=-U)
    assert (events(path), path.events[0].reverses) == ([("exit", 0)], True)
    assert (path.kinds[0], path.kinds[-1]) == ("minimum", "maximum")
    assert (path.parameter[-1], path.x[-1, 0]) == pytest.approx((-1, 1))


def test_a_pitchfork_is_located_and_crossed():
    cost = X[0] ** 4 - (ALPHA - 0.2) * X[0] ** 2 + (X[1] - ALPHA) ** 2
    path = solution_path(X, cost, ALPHA, span=(-1, 1), guess=[0, 0])
    assert events(path) == [("bifurcation", 0.2)]
    assert (path.kinds[0], path.kinds[-1], path.parameter[-1]) == ("minimum", "saddle", 1)


@pytest.mark.parametrize("field", ["inequalities", "equalities"])
def test_a_feasible_set_that_shrinks_to_a_point(field):
    row = {field: ca.sumsqr(X) - ALPHA}
    path = solution_path(X, X[0], ALPHA, span=(1, -1), guess=[-1, 0.1], **row)
    x = path.x[:, 0]
    assert events(path) == [("degeneracy", 0)]
    assert x**2 == pytest.approx(path.parameter, abs=1e-12)
    assert path.multipliers[abs(x) > 1e-6, 0] == pytest.approx(-0.5 / x[abs(x) > 1e-6])
    assert (kinds(path, x < -1e-9), kinds(path, x > 1e-9)) == ({"minimum"}, {"maximum"})


def test_failures_say_where_and_keep_what_was_traced():
    path = solution_path(U, ALPHA * U**2 - U, ALPHA, span=(1, -1), guess=0, max_iterations=300)
    assert path.status != "solved"
    assert "infinity" in path.message
    assert path.x[:, 0] == pytest.approx(0.5 / path.parameter)

    path = solution_path(U, (U - ca.sqrt(ALPHA + 1) ** 3) ** 2, ALPHA, span=(1, -2), guess=0)
    assert path.status != "solved"
    assert path.parameter[-1] == pytest.approx(-1, abs=1e-3)

    path = solution_path(X, (X[0] - ALPHA) ** 2, ALPHA, span=(0, 1), guess=[0, 0])
    assert (path.status, path.x.shape) == ("stalled", (0, 2))
    assert "not isolated" in path.message

    path = solution_path(U, U**2, ALPHA, span=(0, 1), guess=0, time_limit=0)
    assert path.status == "timeout"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameter": X}, "parameter: expected one symbol"),
        ({"parameter": U}, "parameter: expected one symbol"),
        ({"parameter": 0.5}, "parameter: expected CasADi symbols"),
        ({"cost": X[0]}, "cost: depends on symbols"),
        ({"cost": [U, U]}, "cost: expected a scalar"),
        ({"inequalities": U <= 1}, "inequalities: got a comparison"),
        ({"span": (1, 1)}, "span: its two ends must differ"),
        ({"span": 1}, "span: expected 2 numbers"),
        ({"first": 2}, "first: 2 lies outside"),
        ({"guess": [1, 2]}, "guess: expected 1 numbers"),
        ({"step": 0}, "step: must be positive"),
    ],
)
def test_bad_input(change, message):
    good = {"x": U, "cost": U**2, "parameter": ALPHA, "span": (0, 1), "guess": 0}
    with pytest.raises(InputError, match=message):
        solution_path(**good | change)


def test_a_plan_as_its_obstacle_grows():
    ocp, guess = around_a_disc(), {"controls": [1, 0.3]}
    path = control_path(ocp, [0, 0], "radius", span=(0.1, 0.8), **guess)
    assert path.status == "solved"
    assert path.events[0].constraint == "disc at step 5"
    solver = Solver(ocp, compiled=False)
    for i in np.flatnonzero(path.kinds == "minimum")[::5]:
        solution = solver.solve([0, 0], parameters={"radius": path.parameter[i]}, **guess)
        assert path.cost[i] == pytest.approx(solution.cost)
        assert path.states[i] == pytest.approx(solution.states, abs=1e-5)
        assert path.multipliers[i] == pytest.approx(solution.multipliers.ravel(), abs=1e-4)
    with pytest.raises(InputError, match=r"declared: radius"):
        control_path(ocp, [0, 0], "goal", span=(0, 1))


@pytest.mark.parametrize("per_step", [False, True])
def test_free_time_against_effort(per_step):
    """Effort is E/T³ with E = 12N²/(N² - 1), so T + w·effort is least at T⁴ = 3wE."""
    ocp, x, u = cart(10, duration=(0.5, 3))
    weight = ocp.parameter("weight", per_step=per_step)
    ocp.add_cost(weight * u**2 * ocp.dt, terminal=ocp.duration)
    ocp.constrain_end(x == ca.DM([1, 0]))
    path = control_path(ocp, [0, 0], "weight", span=(0.1, 4), start_time=1)
    durations = np.minimum((3 * path.parameter * 1200 / 99) ** 0.25, 3)
    assert path.times[:, -1] == pytest.approx(1 + durations)
    assert events(path) == [("entry", 27 * 99 / 1200)]
    assert path.controls.shape == (len(durations), 10, 1)


def test_printing_pickling_and_plotting(sphere, tmp_path):
    assert str(pickle.loads(pickle.dumps(sphere))).count("fold") == 2
    figure = plot_solution_path(sphere, tmp_path / "sphere.png")
    assert [text.get_text() for text in figure.legends[0].texts] == ["minimum", "maximum", "fold"]
    assert (tmp_path / "sphere.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="picture's suffix"):
        plot_solution_path(sphere, tmp_path / "sphere.txt")
    assert len(list(tmp_path.iterdir())) == 1
