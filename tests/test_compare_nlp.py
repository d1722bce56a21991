"""Fatrop and IPOPT are given the very problem that the homotopy solves."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import planner
from planner import Circle, Goal, Scenario, models
from planner.compare.nlp import SOLVERS, NlpPeer
from planner.compare.optimisers import Optimiser
from planner.compare.runs import Unsupported
from planner.planning.verify import Verifier


@pytest.fixture(scope="module")
def solver():
    """Free time, with bounds, an equality, and rows on x, on the next state and on both."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    ocp = planner.OCP(x, u, steps=12, duration=(1, 20))
    radius = ocp.parameter("radius", per_step=True)
    ocp.set_dynamics(ca.vertcat(u[0], u[1] + 0.2 * ca.sin(x[0])))
    ocp.add_cost(ocp.dt * (1 + 0.1 * ca.sumsqr(u)) + 0.01 * ca.sumsqr(ocp.next_state - x))
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain(ocp.lam * radius**2 <= ca.sumsqr(ocp.next_state - ca.DM([2, -0.2])))
    ocp.constrain(ca.sumsqr(ocp.next_state - x) <= 0.2)
    ocp.constrain_end(x[0] == 4)
    ocp.constrain_end(x[1] ** 2 <= 0.01)
    return planner.Solver(ocp)


def posed(solver):
    homotopy = solver.engine.take(12)
    solver.pose(homotopy, {"radius": np.linspace(0.5, 0.9, 12)}, 0.0)
    arch = np.column_stack([np.linspace(0, 4, 13), np.sin(np.linspace(0, np.pi, 13))])
    solver.guess(homotopy, np.random.default_rng(0), 0.0, [0, 0], states=arch, duration=5)
    return homotopy, arch


@pytest.mark.parametrize("name", SOLVERS)
def test_a_peer_finds_our_minimum_compiled_or_not(solver, name):
    homotopy, arch = posed(solver)
    radii = {"radius": np.linspace(0.5, 0.9, 12)}
    ours = solver.solve([0, 0], parameters=radii, states=arch, controls=[0.8, 0], duration=5)
    assert ours.status == "solved"
    results = []
    for compiled in (True, False):  # the second has CasADi's own derivatives
        peer = NlpPeer(solver.stages, 12, name, compiled=compiled)
        results.append(peer.solve(homotopy, cost_weight=2.0))
        assert peer.compiled == (compiled and solver.method.is_native)
        assert results[-1].converged and peer.violation() < 1e-6
        assert results[-1].cost == pytest.approx(ours.cost, rel=1e-5)
        assert peer.states[:, :2] == pytest.approx(ours.states, abs=1e-3)
    assert results[0].iterations == results[1].iterations < 60


@pytest.mark.parametrize("name", SOLVERS)
def test_a_warm_start_saves_iterations(solver, name):
    homotopy, _ = posed(solver)
    cold, warm = (NlpPeer(solver.stages, 12, name, barrier=mu) for mu in (None, 1e-4))
    first = cold.solve(homotopy)
    cold.write(homotopy)
    warm.take_duals(homotopy)
    again = warm.solve(homotopy)
    assert again.converged and again.iterations < first.iterations
    assert again.cost == pytest.approx(first.cost, rel=1e-5)


def test_a_trust_region_holds_the_positions(solver):
    homotopy, arch = posed(solver)
    peer = NlpPeer(solver.stages, 12, "ipopt")
    assert peer.solve(homotopy, reach=0.1).converged
    assert np.abs(peer.states[:, :2] - arch).max() == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_peer_refills_slots_and_passes_the_verifier(name):
    centers = np.random.default_rng(3).uniform([1, -3], [9, 3], (40, 2))
    scenario = Scenario(
        robot=models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2),
        start=[0, 0, 0],
        goal=Goal([10, 0]),
        obstacles=[Circle(center, 0.25) for center in centers],
    )
    verdicts = []
    for solver in ("homotopy", name):
        answer = Optimiser(scenario, solver=solver, guess="route")(0, 60.0, False)
        verdicts.append(Verifier(scenario).check(answer.times, answer.states, answer.controls))
        assert verdicts[-1].passed
        assert (
            0
            < answer.figures["optimiser_seconds"] + answer.figures["verify_seconds"]
            < answer.seconds
        )
    assert verdicts[1].cost == pytest.approx(verdicts[0].cost, rel=0.02)


def test_our_entry_is_the_planner_itself(cases):
    scenario = planner.load(cases / "paper-linear.yaml")
    answer = Optimiser(scenario, solver="homotopy", guess="random")(4, 60.0, False)
    assert (
        answer.states == planner.plan(scenario, seed=4, guess="random", attempts=1).states
    ).all()


def test_the_dense_algorithm_declines_a_large_problem(cases):
    long = planner.Horizon(steps=3000, dt=0.01)
    scenario = replace(planner.load(cases / "paper-linear.yaml"), horizon=long)
    with pytest.raises(Unsupported, match="too large"):
        Optimiser(scenario, solver="paper", guess="random")
