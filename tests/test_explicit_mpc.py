"""Explicit laws against the online solver, and against the shapes of their feasible sets."""

import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import planner
from planner import OCP, InputError, NotCovered, Solver, explicit_mpc

LINEAR = runpy.run_path(str(Path(__file__).parent.parent / "scenarios" / "explicit_law.py"))


def within_cells(law, count):
    """States in random cells, so that small and thin ones are tried too."""
    rng = np.random.default_rng(0)
    corners = law.states[law.cells[rng.integers(len(law.cells), size=count)]]
    return [rng.dirichlet(np.ones(len(cell))) @ cell for cell in corners]


def largest_miss(ocp, law, states):
    solver = Solver(ocp, compiled=False)
    plans = [solver.solve(state, controls=0) for state in states]
    assert all(plan.status == "solved" for plan in plans)
    return max(
        np.abs(law(x) - plan.controls[0]).max() for x, plan in zip(states, plans, strict=True)
    )


def regulator(x, u, derivative, steps, dt):
    ocp = OCP(x, u, steps=steps, dt=dt)
    ocp.set_dynamics(derivative)
    ocp.add_cost(ca.sumsqr(x) + 0.5 * ca.sumsqr(u), terminal=3 * ca.sumsqr(x))
    ocp.constrain([u <= 1, u >= -1], name="input")
    return ocp


@pytest.mark.parametrize("size", [2, 3, 10, 1e4])
def test_the_linear_mpc_has_thirteen_regions(size):
    law = explicit_mpc(LINEAR["problem"](), bounds=[[-size, -size], [size, size]])
    assert law.status == "solved" and len(law.regions) == 13
    assert law.region([0, 0]).gain[0] == pytest.approx([-0.965259, -1.365509], abs=1e-6)
    # One step can change the speed by 0.05, so that much beyond its limit is feasible.
    assert sum(region.share for region in law.regions) == pytest.approx(0.55 / size)
    assert law.map.stats["iterations"] < 400


def test_the_linear_law_is_the_online_solvers():
    law = LINEAR["tabulate"]()
    states = within_cells(law, 80)
    assert len({law.region(state) for state in states}) == 13
    assert largest_miss(LINEAR["problem"](), law, states) < 1e-6
    for state in states:
        region = law.region(state)
        assert region.gain @ state + region.offset == pytest.approx(law(state), abs=1e-9)
    assert len(LINEAR["draw"](law).legends[0].texts) == 13


def test_a_state_without_a_control_is_reported():
    law = explicit_mpc(LINEAR["problem"](), bounds=[-2, 2])
    assert law([2, 0.55]) == pytest.approx(-1)
    for state, reason in ([0, 0.550001], "infeasible"), ([2.000001, 0], "box"):
        assert not law.covers(state)
        with pytest.raises(NotCovered) as caught:
            law(state)
        assert caught.value.reason == reason
    for state in [0, np.nan], [0, 0, 0]:
        with pytest.raises(InputError, match="state"):
            law(state)


def test_a_feasible_set_that_every_start_misses_is_found():
    law = explicit_mpc(LINEAR["problem"](), bounds=[[-2, -2], [100, 50]])
    assert law.status == "solved" and len(law.regions) == 13


@pytest.mark.parametrize("size", [2, 3])
def test_degenerate_constraints_leave_no_hole_and_no_overlap(size):
    """Whole numbers make many rows tie, and two are given twice."""
    x, u = ca.SX.sym("x", size), ca.SX.sym("u")
    ocp = regulator(x, u, ca.vertcat(x[1:], u), steps=4, dt=1)
    ocp.constrain([x[-1] <= 1, x[-1] >= -1, 2 * x[-1] <= 2, u <= 1, x[0] <= 4])
    law = explicit_mpc(ocp, bounds=[-4, 4])
    covered = sum(region.share for region in law.regions) * 8**size
    assert law.status == "solved" and covered == pytest.approx(ConvexHull(law.states).volume)
    assert largest_miss(ocp, law, within_cells(law, 15)) < 1e-6
    assert planner.plot_solution_map(law).axes


def test_a_nonlinear_law_keeps_its_stated_error():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = regulator(x, u, [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u], steps=3, dt=0.3)
    ocp.constrain(x[1] <= 0.8)
    law = explicit_mpc(ocp, bounds=[-1.5, 1.5], tolerance=0.02, step=0.25)
    assert law.status == "solved" and not len(law.map.gaps) and law.region([0, 0]).gain is None
    assert law.error / 4 < largest_miss(ocp, law, within_cells(law, 100)) <= law.error <= 0.02
    assert law.map.stats["iterations"] < 12_000


def test_no_cell_reaches_into_a_curved_hole_in_the_feasible_set():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = regulator(x, u, [0, u], steps=1, dt=1)
    ocp.constrain(x[1] <= x[0] ** 2 - 1)  # so it is feasible below the parabola x₁ = x₀²
    law = explicit_mpc(ocp, bounds=[-1, 1], tolerance=0.05, step=0.5)
    assert law.status == "solved"
    for a in np.linspace(-0.95, 0.95, 77):
        assert not law.covers([a, a**2 + 1e-7])
        assert law.covers([a, a**2 - 10 * law.map.resolution])


def test_one_state_and_a_given_parameter():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = regulator(x, u, ca.sin(x) + u, steps=4, dt=0.2)
    ocp.add_cost(ocp.parameter("push", value=0) * u)
    law = explicit_mpc(ocp, bounds=[-2, 2], parameters={"push": 0.3})
    plan = Solver(ocp, compiled=False).solve([0.2], parameters={"push": 0.3})
    assert law(0.2) == pytest.approx(plan.controls[0], abs=law.error) and law.error <= 1e-3


def test_a_saved_law_comes_back(tmp_path):
    planner.save_map(law := LINEAR["tabulate"](), tmp_path / "law.npz")
    loaded = planner.load_map(tmp_path / "law.npz")
    assert loaded([0.1, 0.2]) == law([0.1, 0.2]) and len(loaded.regions) == 13


@pytest.mark.parametrize(
    "bounds", [[2, -2], [[-2, 2], [-2, 2]], [[0] * 3, [1] * 3], 2, [0, np.inf]]
)
def test_bad_bounds(bounds):
    with pytest.raises(InputError, match="bounds"):
        explicit_mpc(LINEAR["problem"](), bounds=bounds)


def test_too_many_states():
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u")
    with pytest.raises(InputError, match="up to three states"):
        explicit_mpc(regulator(x, u, -x + u, steps=2, dt=1), bounds=[-1, 1])


def test_a_law_with_a_soft_row_has_only_the_users_controls():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=2, dt=0.5)
    ocp.set_dynamics(u)
    ocp.add_cost(ocp.next_state**2 + u**2)
    ocp.constrain(x <= 0.5, soft=2)
    law, solver = planner.explicit_mpc(ocp, bounds=[-3, 3]), planner.Solver(ocp, compiled=False)
    for state in np.linspace(-2.9, 2.9, 9):
        assert law([state]) == pytest.approx(solver.solve([state]).controls[0], abs=1e-5)
    ocp.free_start()
    with pytest.raises(planner.InputError, match="a free start"):
        planner.explicit_mpc(ocp, bounds=[-3, 3])
