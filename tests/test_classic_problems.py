"""The scripts in scenarios/ that solve classic problems, against IPOPT and closed forms."""

import importlib

import casadi as ca
import numpy as np
import pytest
from ocp_problems import ipopt
from scipy.integrate import solve_ivp

import planner
from scenarios import goddard, margin_path, putting, time_against_effort


def test_goddard_matches_ipopt():
    """IPOPT starts from a crude guess of its own."""
    ours = goddard.solve(compiled=False)
    guess = np.linspace(goddard.START, [10_000, 300, goddard.EMPTY], 101)
    theirs = ipopt(goddard.problem(), guess, np.full(100, 0.35), 40)
    assert ours.status == "solved"
    assert ours.cost == pytest.approx(theirs.cost, rel=5e-6)
    assert ours.states[-1, 0] == pytest.approx(theirs.states[-1, 0], rel=1e-5)
    throttle = ours.controls[:, 0]
    assert (throttle[0], throttle[-1]) == pytest.approx((1, 0), abs=1e-5)
    assert np.sum((throttle > 0.2) & (throttle < 0.5)) >= 10  # the singular arc


@pytest.fixture(scope="module")
def putt():
    return putting.solve()


def test_putting_matches_ipopt(putt):
    problem = putting.problem()
    rows = ca.vertcat(problem["inequalities"], problem["equalities"])
    options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}, "print_time": False}
    solver = ca.nlpsol(
        "oracle", "ipopt", {"x": problem["x"], "f": problem["cost"], "g": rows}, options
    )
    theirs = solver(x0=putting.GUESS, lbg=[-np.inf, 0, 0], ubg=0)
    assert solver.stats()["success"] and putt.status == "solved"
    assert putt.cost == pytest.approx(float(theirs["f"]), abs=1e-5)
    assert putt.x == pytest.approx(theirs["x"].full().ravel(), abs=1e-5)


def test_the_putt_drops_when_integrated_finely(putt):
    rate = putting.rolling()
    start = [*putting.BALL, *putt.x[:2]]
    roll = solve_ivp(
        lambda _, x: rate(x).full().ravel(), (0, putt.x[2]), start, rtol=1e-9, atol=1e-9
    )
    assert roll.y[:2, -1] == pytest.approx(putting.HOLE, abs=1e-3)


def test_the_margin_path_ends_where_a_fresh_solve_does():
    path = margin_path.trace(steps=20)
    solver = planner.Solver(margin_path.problem(20), compiled=False)
    fresh = solver.solve(margin_path.START, parameters={"margin": path.parameter[-1]}, controls=0)
    assert path.status == fresh.status == "solved"
    assert path.parameter[-1] == margin_path.MARGINS[1]
    assert path.cost[-1] == pytest.approx(fresh.cost)
    for *center, radius in margin_path.DISCS:
        clearance = np.linalg.norm(path.states[..., :2] - center, axis=2).min(axis=1) - radius
        assert (clearance >= path.parameter - 1e-9).all()


def test_less_time_takes_more_effort():
    path = time_against_effort.trace(steps=12)
    durations, efforts = time_against_effort.front(path)
    assert path.status == "solved"
    assert path.cost == pytest.approx(durations + 10**path.parameter * efforts)
    assert (np.diff(durations) < 1e-9).all() and (np.diff(efforts) > -1e-9).all()


@pytest.mark.parametrize("script", ["goddard", "putting", "margin_path", "time_against_effort"])
def test_each_script_draws_a_picture(script, tmp_path):
    importlib.import_module(f"scenarios.{script}").main(str(tmp_path / "out"))
    (picture,) = (tmp_path / "out").iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")
