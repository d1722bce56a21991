"""The dense form is the paper as written. The stagewise form must trace the same curve."""

import functools
import math

import casadi as ca
import numpy as np
import pytest
from ocp_problems import around_a_disc, unicycle

from planner.continuation.complementarity import COMPLEMENTARITIES
from planner.continuation.euler_newton import EulerNewton
from planner.ocp.engine import Engine, Method
from planner.ocp.problem import OCP
from planner.ocp.stages import SETTINGS

PROBLEMS = {
    "linear": lambda: around_a_disc(6),
    "nonlinear": lambda: unicycle(5),
    "free time": lambda: unicycle(5, free_time=True),
}


@functools.cache
def engines(problem, complementarity):
    stages = PROBLEMS[problem]().stages()
    return [
        Engine(stages, Method.of(method, complementarity, compiled=False))
        for method in ("dense", "stagewise")
    ]


class Twins:
    """Both forms, anchored at λ = 0 with the same `a`."""

    def __init__(self, problem, complementarity):
        stages = engines(problem, complementarity)[0].stages
        self.stages, steps, m = stages, stages.steps, stages.control_size
        # The paper pulls each unknown with weight 1. The duration is a state at N + 1 nodes.
        pulls = np.append(np.ones(m), np.zeros(stages.state_size))
        pulls[-1] = stages.free_time / (steps + 1)
        self.dense, self.stagewise = (
            engine.take(steps) for engine in engines(problem, complementarity)
        )
        for homotopy in (self.dense, self.stagewise):
            rng = np.random.default_rng(1)
            homotopy.controls[:] = rng.uniform([0.6, 0.1], [1.0, 0.5], (steps, m))
            homotopy.states[0, -1] = stages.free_time * math.log(3)
            homotopy.relax(0.5, 0.4)
            homotopy.randomise(rng)
            homotopy.scale(np.ones(len(pulls)), pulls, 0.7)
            homotopy.roll_out()
        self.curve = self.dense.anchor(0.0)
        self.stagewise.anchor(0.0)

    def in_dense_order(self, vector):
        """(λ, u, log duration, μ) out of a stagewise vector."""
        h = self.stagewise
        point = h.frame[0].copy()
        h.frame[0] = vector
        duration = h.states[0, -1:] if self.stages.free_time else []
        parts = [vector[:1], h.controls, duration, h.multipliers, h.end_multipliers]
        result = np.concatenate([np.ravel(part) for part in parts])
        h.frame[0] = point
        return result

    def meet_off_the_curve(self):
        """Move both to one point near λ = 0.5, and measure steps in one norm."""
        for point in EulerNewton().begin(self.curve):
            if point[0] > 0.4:
                break
        rng = np.random.default_rng(2)
        self.curve.frame[0] = point * rng.uniform(0.98, 1.02, len(point))
        self.dense.read()
        h, lam = self.stagewise, self.curve.frame[0, 0]
        h.frame[0, 0] = lam
        for name in ("states", "controls", "multipliers", "end_multipliers"):
            getattr(h, name)[:] = getattr(self.dense, name)
        self._solve_for_costates(lam)
        h.metric[:] = 0
        h.metric[: self.stages.control_size] = 1
        h.metric[-1] = self.stages.free_time / h.steps
        first = 1 + self.dense.rho.size
        weight = h.settings[SETTINGS.index("multiplier_metric")]
        self.curve.scales[first:] = np.sqrt((1 + self.curve.frame[0, first:] ** 2) / weight)

    def _solve_for_costates(self, lam):
        """Single shooting has eliminated the states and costates, so their equations must hold."""
        h, stages = self.stagewise, self.stages
        y, nu = (ca.SX.sym(name, stages.state_size, h.steps) for name in ("y", "nu"))
        x, u, stage_params = ca.horzcat(h.states[0], y[:, :-1]), h.controls.T, h.stage_params.T
        costs, rows = stages.step.map(h.steps)(lam, x, u, y, h.global_params, stage_params)
        end_costs, end_rows = stages.end(lam, y[:, -1], h.global_params)
        value = 0.7 * ca.sum1(ca.veccat(costs, end_costs))
        value += ca.dot(rows, h.multipliers.T) + ca.dot(end_rows, ca.DM(h.end_multipliers))
        pull = h.weights[-1] * ca.sumsqr(y[-1, :] - math.log(3)) / 2
        defects = stages.transition.map(h.steps)(x, u, h.global_params, stage_params) - y
        slope = ca.gradient(lam * value + (1 - lam) * pull + ca.dot(nu, defects), ca.vec(y))
        system = ca.Function("adjoint", [y, nu], [ca.jacobian(slope, ca.vec(nu)), slope])
        matrix, offset = (part.full() for part in system(h.states[1:].T, 0))
        h.costates[:] = np.linalg.solve(matrix, -offset).reshape(h.costates.shape)


@pytest.fixture(params=[(p, c) for p in PROBLEMS for c in COMPLEMENTARITIES], ids=" ".join)
def twins(request):
    return Twins(*request.param)


def test_same_start(twins):
    start = twins.in_dense_order(twins.stagewise.frame[0])
    assert start == pytest.approx(twins.curve.frame[0], abs=1e-12)
    for curve in (twins.curve, twins.stagewise):
        assert curve.correct(math.inf)[0] < 1e-10


@pytest.mark.parametrize("firmness", [0.0, 5.0, math.inf])
def test_same_newton_step_and_tangent(twins, firmness):
    twins.meet_off_the_curve()
    dense, stagewise = twins.curve.correct(firmness), twins.stagewise.correct(firmness)
    assert dense[0] > 1e-3
    assert stagewise[0] == pytest.approx(dense[0], rel=1e-8)
    assert stagewise[2] % 2 == dense[2]
    for row in (0, 1):
        ours = twins.in_dense_order(twins.stagewise.frame[row])
        assert ours == pytest.approx(twins.curve.frame[row], abs=1e-9)


def test_same_end_point(twins):
    walks = [EulerNewton().begin(curve) for curve in (twins.curve, twins.stagewise)]
    assert [walk.run() for walk in walks] == ["solved", "solved"]
    assert twins.in_dense_order(walks[1].point) == pytest.approx(walks[0].point, abs=1e-6)


def test_jacobian_agrees_with_finite_differences(twins):
    twins.meet_off_the_curve()
    curve, point = twins.curve, twins.curve.frame[0]

    def rho(at):
        return [part.full() for part in curve.rho.function(at, curve.a, curve.parameters)]

    nudges = 1e-6 * np.eye(len(point))
    differences = np.hstack([rho(point + h)[0] - rho(point - h)[0] for h in nudges]) / 2e-6
    assert rho(point)[1] == pytest.approx(differences, rel=1e-6, abs=1e-7)


def test_stagewise_tangent_agrees_with_finite_differences(twins):
    """With pulls on the states and defects in the guess, where no dense form can vouch for it."""
    h = twins.stagewise
    h.weights[:] = 1
    h.states[1:, :2] += np.random.default_rng(3).uniform(-0.1, 0.1, (h.steps, 2))
    h.anchor(0.3)
    assert h.correct(math.inf)[0] < 1e-10
    tangent, ends = h.frame[1] / h.frame[1, 0], []
    for lam in (0.3 - 1e-5, 0.3 + 1e-5):
        h.frame[0, 0] = lam
        for _ in range(4):
            h.correct(math.inf)
        ends.append(h.frame[0].copy())
    assert tangent == pytest.approx((ends[1] - ends[0]) / 2e-5, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", COMPLEMENTARITIES)
def test_complementarity_is_the_textbook_function(name):
    mu, s, tau = symbols = [ca.SX.sym(name) for name in ("mu", "s", "tau")]
    textbook = {
        "cubic": mu**3 - ca.fabs(s - mu) ** 3 + s**3 - tau,
        "fischer-burmeister": mu + s - ca.sqrt(mu**2 + s**2 + 2 * tau),
        "minimum": (mu + s - ca.sqrt((mu - s) ** 2 + 4 * tau)) / 2,
    }[name]
    expected = ca.vertcat(textbook, ca.gradient(textbook, ca.vertcat(*symbols)))
    ours = ca.vertcat(*COMPLEMENTARITIES[name].linearize(mu, s, tau))
    error = ca.Function("error", [ca.vertcat(*symbols)], [ours - expected])
    points = np.random.default_rng(0).uniform([-2, -2, 0], 2, (200, 3))
    assert np.abs(error.map(200)(points.T).full()).max() < 1e-12


def test_a_control_that_cannot_be_fitted_is_kept():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = OCP(x, u, steps=2, dt=1)
    ocp.set_dynamics(u / x)
    ocp.add_cost(u**2)
    stages = ocp.stages()
    global_params, stage_params = stages.blank_values(2)
    assert float(stages.control_fit()(0, 0.5, 1, global_params, stage_params[0], [1, 1])) == 0.5
