"""Every tracker on every classic system, and users' own curves."""

import pickle

import casadi as ca
import numpy as np
import pytest
from scipy import sparse

from benchmarks.trackers import SYSTEMS, TRACKERS, exponential_cosine, follow
from planner.checks import InputError
from planner.continuation.augmented_jacobian import AugmentedJacobian
from planner.continuation.curve import DenseCurve, SparseCurve
from planner.continuation.following import track
from planner.continuation.normal_flow import NormalFlow
from planner.continuation.ode_flow import OdeFlow
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver

every_tracker = pytest.mark.parametrize("tracker", TRACKERS.values(), ids=TRACKERS)

# Steps allowed on a curve without turning points, and for each one.
CAPS = {
    "EulerNewton": (130, 20),
    "FixedStep": (250, 90),
    "NormalFlow": (20, 12),
    "AugmentedJacobian": (20, 12),
    "OdeFlow": (30, 12),
}
TURNS = {
    "exponential-cosine, 5": 10,
    "exponential-cosine, 8": 24,
    "exponential-cosine, 10": 48,
    "Freudenstein-Roth, 2": 2,
}


def folded(lam, x):
    """λ = x³ - 3x² + 2.5x turns at x = 1 ± 1/√6, and reaches 1 at x = 2."""
    return x**3 - 3 * x**2 + 2.5 * x - lam


def folded_jacobian(lam, x):
    return np.array([[-1, 3 * x[0] ** 2 - 6 * x[0] + 2.5]])


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("name", TRACKERS)
def test_classic_systems(name, system):
    zero = follow(SYSTEMS[system], TRACKERS[name])
    assert zero.status == "solved"
    assert np.abs(SYSTEMS[system].function(ca.DM(zero.x)).full()).max() <= 1e-10
    plain, per_turn = CAPS[name]
    assert zero.stats["steps"] <= plain + per_turn * TURNS.get(system, 0)
    if SYSTEMS[system].function is exponential_cosine:
        assert zero.x.sum() == pytest.approx(first_crossing(len(zero.x)), abs=1e-3)
        # A long step may pass over a pair of turning points that lie close together.
        assert 0.85 * TURNS.get(system, 0) <= zero.stats["turning_points"] <= TURNS.get(system, 0)


def first_crossing(size):
    """The curve is λ = σ / Σ exp(cos kσ) in σ = Σx, so its end is known without tracking."""
    sigma = np.arange(0, 30, 1e-4)
    lam = sigma / np.exp(np.cos(np.outer(sigma, np.arange(1, size + 1)))).sum(axis=1)
    return sigma[np.argmax(lam >= 1)]


@every_tracker
def test_points_lie_on_the_curve_through_its_turning_points(tracker):
    curve = track(folded, start=0, tracker=tracker)
    lam, x = np.array([(point.lam, *point.x) for point in curve]).T
    assert (lam[0], lam[-1]) == (0, 1)
    assert x[-1] == pytest.approx(2, abs=1e-12)
    assert np.abs(folded(lam, x)).max() < 1e-3
    assert (np.diff(x) > -1e-9).all()
    assert curve.run().stats["turning_points"] == 2


def test_iteration_is_lazy_and_repeatable():
    seen = []
    curve = track(lambda lam, x: seen.append(lam) or folded(lam, x), start=0)
    early = next(point for point in curve if point.lam > 0)
    assert max(seen) < 0.5
    assert list(curve)[1].lam == early.lam
    assert len(list(curve)) == len(pickle.loads(pickle.dumps(curve.run())).points)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_expressions_and_functions(kind, is_sparse):
    lam, x = kind.sym("lam"), kind.sym("x")
    function = ca.Function("rho", [lam, x], [folded(lam, x)])
    for given in ({"rho": folded(lam, x), "variables": (lam, x)}, {"rho": function}):
        assert track(**given, start=0, sparse=is_sparse).run().x == pytest.approx([2])


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])
def test_users_jacobians(form):
    zero = track(folded, jacobian=lambda *at: form(folded_jacobian(*at)), start=0.01).run()
    assert zero.x == pytest.approx([2])
    assert zero.points[0] == pytest.approx([0, 0], abs=1e-12)


def test_sparse_and_dense_steps_agree_in_length_and_orientation():
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 6, 7) * 4:
        residual, matrix = rng.normal(size=size), rng.normal(size=(size, size + 1))
        dense = DenseCurve(lambda _, r=residual, m=matrix: (r, m), np.zeros(size + 1))
        thin = SparseCurve(
            lambda _, r=residual, m=matrix: (r, sparse.csc_array(m)), np.zeros(size + 1)
        )
        thin.frame[1] = rng.normal(size=size + 1)  # chooses the border
        assert thin.correct() == pytest.approx(dense.correct())
        assert thin.frame == pytest.approx(dense.frame)


@pytest.mark.parametrize("name", ["EulerNewton", "NormalFlow", "OdeFlow"])
def test_sparse_curve_with_turning_points(name):
    zero = follow(SYSTEMS["exponential-cosine, 5"], TRACKERS[name], sparse=True)
    assert zero.x.sum() == pytest.approx(first_crossing(5), abs=1e-3)


def test_augmented_jacobian_asks_for_a_dense_curve():
    with pytest.raises(InputError, match="dense Jacobian"):
        follow(SYSTEMS["Bratu, 30"], AugmentedJacobian(), sparse=True)


def test_augmented_jacobian_needs_one_jacobian_a_step():
    stats = follow(SYSTEMS["exponential-cosine, 5"], AugmentedJacobian()).stats
    assert stats["iterations"] < 1.2 * stats["steps"]


@pytest.mark.parametrize("method", ["RK23", "RK45", "DOP853"])
def test_integrators(method):
    zero = follow(SYSTEMS["exponential-cosine, 5"], OdeFlow(method=method))
    assert zero.x.sum() == pytest.approx(first_crossing(5), abs=1e-3)


def test_ode_flow_reanchors_and_still_ends_at_the_zero():
    curve = DenseCurve(lambda p: (folded(p[0], p[1:]), folded_jacobian(p[0], p[1:])), np.zeros(2))
    walk = OdeFlow(closeness=1e-3, method="RK23").begin(curve)
    walk.frame[0, 1] += 0.01  # a drift
    assert walk.run() == "solved"
    assert abs(curve.shift[0]) > 0.01
    assert walk.point == pytest.approx([1, 2], abs=1e-3)


@pytest.mark.parametrize("name", ["NormalFlow", "AugmentedJacobian", "OdeFlow"])
def test_endgames_land_without_further_refinement(name):
    curve = DenseCurve(lambda p: (folded(p[0], p[1:]), folded_jacobian(p[0], p[1:])), np.zeros(2))
    walk = TRACKERS[name].begin(curve)
    assert walk.run() == "solved"
    assert walk.point[0] == pytest.approx(1, abs=1e-9)
    assert walk.point[1] == pytest.approx(2, abs=1e-4)


@every_tracker
def test_each_failure_has_its_status(tracker):
    def status(rho, **options):
        return track(rho, start=0, tracker=tracker, **options).run().status

    assert status(lambda lam, x: x * np.nan) == "not_finite"
    assert status(lambda lam, x: x - lam + 0 * np.log(0.5 - lam)) in ("not_finite", "stalled")
    assert status(lambda lam, x: (0.5 - lam) * x - lam) == "diverged"
    assert status(folded, time_limit=0) == "timeout"


def test_a_closed_loop_meets_the_iteration_limit():
    circle = track(
        lambda lam, x: lam**2 + x**2 - 0.25, start=0.5, tracker=NormalFlow(max_iterations=200)
    )
    assert circle.run().status == "iteration_limit"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": lambda lam, x: x**2 + 1}, "start: is not a zero"),
        ({"rho": lambda lam, x: [1, 2]}, "rho: returned 2 values"),
        ({"rho": lambda lam, x: None}, "rho: must return real"),
        ({"rho": ca.SX.sym("x")}, "variables"),
        ({"jacobian": lambda lam, x: [[1.0]]}, "derivative by λ first"),
        ({"tracker": NormalFlow}, "tracker"),
        ({"scale": -1}, "scale"),
        ({"start": [np.nan]}, "start"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        track(**{"rho": folded, "start": 0} | options)


def test_bad_options():
    with pytest.raises(InputError, match="closeness"):
        NormalFlow(closeness=0)
    with pytest.raises(InputError, match="method"):
        OdeFlow(method="Euler")


def detour(**options):
    """A unicycle passes a disc."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    ocp = OCP(x, u, steps=12, dt=0.3)
    ocp.set_dynamics(ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]))
    ocp.add_cost(0.1 * ca.sumsqr(u), terminal=ca.sumsqr(x[:2] - ca.DM([3, 0])))
    ocp.constrain(0.25 - ca.sumsqr(x[:2] - ca.DM([1.5, -0.3])))
    return Solver(ocp, compiled=False, **options).solve([0, 0, 0], controls=[0.5, 0.2], attempts=1)


@pytest.mark.parametrize("method", ["stagewise", "dense"])
@pytest.mark.parametrize("name", ["NormalFlow", "AugmentedJacobian", "OdeFlow"])
def test_optimal_control(name, method):
    if (name, method) == ("AugmentedJacobian", "stagewise"):
        with pytest.raises(InputError, match="dense Jacobian"):
            detour(tracker=TRACKERS[name])
    else:
        solution = detour(tracker=TRACKERS[name], method=method)
        assert solution.status == "solved"
        assert solution.cost == pytest.approx(detour().cost, rel=1e-6)
