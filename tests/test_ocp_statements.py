"""Each kind of statement against a known answer, or against IPOPT on a transcription of its own."""

import casadi as ca
import numpy as np
import pytest
from ocp_problems import cart
from scipy.integrate import solve_ivp

import planner
from planner import OCP, InputError, Solver

N, DT = 20, 0.1


def solve(ocp, start=(0, 0), method="stagewise", **query):
    solution = Solver(ocp, method=method, compiled=False).solve(start, **query)
    assert solution.status == "solved", solution.message
    return solution


class Peer(ca.Opti):
    """The cart in CasADi's own modelling language."""

    def __init__(self, start=(0, 0)):
        super().__init__()
        self.X, self.U = self.variable(2, N + 1), self.variable(1, N)
        speeds = self.X[1, :-1]
        moves = ca.vertcat(speeds + DT / 2 * self.U, self.U)
        self.subject_to(self.X[:, 1:] == self.X[:, :-1] + DT * moves)
        for i, value in enumerate(start):
            if value is not None:
                self.subject_to(self.X[i, 0] == value)

    def confirm(self, ours, cost):
        self.minimize(cost)
        options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
        self.solver("ipopt", {"print_time": False}, options)
        theirs = self.solve()
        assert ours.cost == pytest.approx(theirs.value(cost), rel=1e-6)
        assert ours.states == pytest.approx(theirs.value(self.X).T, abs=1e-4)
        assert ours.controls.shape == (N, 1)


def move(symbols=ca.SX):
    """Rest to rest over 1 m with least effort. Unlimited, the largest control is 1.43."""
    ocp, x, u = cart(N, symbols, dt=DT)
    ocp.add_cost(u**2 * ocp.dt)
    ocp.constrain_end(x == ca.DM([1, 0]))
    return ocp, x, u


@pytest.mark.parametrize(
    ("symbols", "limit"),
    [
        (ca.MX, lambda u: ca.Opti.bounded(-1.2, u, 1.2)),
        (ca.MX, lambda u: ca.Opti.bounded([-1.2, -np.inf], ca.vertcat(u, 2 * u), [np.inf, 2.4])),
        (ca.MX, lambda u: ca.vertcat(u <= 1.2, u >= -1.2)),
        (ca.MX, lambda u: ca.horzcat(u <= 1.2, u >= -1.2).T),
        (ca.MX, lambda u: (ca.vertcat(u, 9 * u, -u) <= 1.2)[::2]),
        (ca.MX, lambda u: [ca.vertcat(u - 1.2, u >= -1.2)]),
        (ca.SX, lambda u: (u >= -1.2) <= 1.2),
        (ca.SX, lambda u: ca.vertcat(u, u, -u) <= ca.DM([np.inf, 1.2, 1.2])),
        (ca.SX, lambda u: ca.fabs(u) <= 1.2),
        (ca.SX, lambda u: u**2 < 1.44),
    ],
)
def test_a_range_written_every_way(symbols, limit):
    ocp, _, u = move(symbols)
    ocp.constrain(limit(u))
    controls = solve(ocp).controls
    assert (controls.min(), controls.max()) == pytest.approx((-1.2, 1.2), abs=1e-6)


def test_a_list_is_placed_row_by_row():
    x, u = ca.SX.sym("x"), ca.SX.sym("u", 2)
    ocp = OCP(x, u, steps=5, dt=1)
    ocp.set_dynamics(u[0])
    ocp.add_cost(0.01 * ca.sumsqr(u), terminal=-x)
    ocp.constrain([u[0] <= 5, u[1] == 2 * u[0], x <= 1])
    solution = solve(ocp, [0])
    assert solution.controls == pytest.approx(np.tile([0.2, 0.4], (5, 1)))


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        (lambda x, u: [u <= 0.5, u >= -0.5], {"limit[0]", "limit[1]", "terminal constraint 1[0]"}),
        (lambda x, u: [x[1] <= 0.3, u <= 50], {"limit[0]", "terminal constraint 1[0]"}),
        (lambda x, u: [u >= 2, u <= 1], {"limit[0]", "limit[1]"}),
        (lambda x, u: ca.SX(2), {"limit"}),
        (lambda x, u: x[1] == 0, {"limit", "terminal constraint 1[0]"}),
        (lambda x, u: 1e-9 * ca.sumsqr(x) <= 0.5e-9, {"limit", "terminal constraint 1[0]"}),
    ],
)
def test_an_infeasible_problem_names_the_rows_at_fault(limits, named):
    ocp, x, u = move()
    ocp.constrain(limits(x, u), name="limit")
    solution = Solver(ocp).solve([0, 0], attempts=1)
    assert solution.status == "infeasible"
    listed = set(solution.message.removesuffix(")").rpartition(": ")[2].split(", "))
    assert named <= listed <= named | {"terminal constraint 1[0]", "terminal constraint 1[1]"}


def test_a_failing_integrator_raises_and_prints_nothing(capfd):
    a, b, z = ca.SX.sym("a"), ca.SX.sym("b"), ca.SX.sym("z")
    dae = {"x": a, "u": b, "z": z, "ode": z, "alg": z**2 + 1 + b**2}
    x, u = ca.MX.sym("x"), ca.MX.sym("u")
    ocp = OCP(x, u, steps=2, dt=0.1)
    ocp.set_transition(ca.integrator("flow", "idas", dae, 0, 0.1)(x0=x, u=u)["xf"])
    ocp.add_cost(u**2 + x**2)
    for method in ("stagewise", "dense"):
        solution = Solver(ocp, method=method, compiled=False).solve([1], attempts=3)
        assert solution.status == "not_finite" and "integrator" in solution.message
    assert not planner.MPC(ocp, compiled=False).step([1]).verified
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["stagewise", "dense"])
def test_a_partly_free_start_keeps_the_path_constraints(method):
    ocp, x, _ = move()
    ocp.free_start(x[1])
    ocp.constrain(x[1] <= 0.7)
    peer = Peer((0, None))
    peer.subject_to([peer.X[:, -1] == [1, 0], peer.X[1, :] <= 0.7])
    ours = solve(ocp, method=method)
    peer.confirm(ours, ca.sumsqr(peer.U) * DT)
    assert ours.states[0] == pytest.approx([0, 0.7], abs=1e-4) and ours.multipliers.shape == (N, 1)


def test_a_periodic_path():
    ocp, x, u = cart(N, dt=DT)
    ocp.free_start()
    ocp.constrain_end(x == ocp.initial_state)
    ocp.add_cost((x[0] - 3 - ca.cos(np.pi * ocp.time)) ** 2 + 0.01 * u**2)
    peer, wanted = Peer((None, None)), 3 + np.cos(np.pi * DT * np.arange(N))
    peer.subject_to(peer.X[:, -1] == peer.X[:, 0])
    peer.confirm(solve(ocp), ca.sumsqr(peer.X[0, :-1].T - wanted) + 0.01 * ca.sumsqr(peer.U))


@pytest.mark.parametrize(("before", "lowest"), [(None, -1.6), (-0.3, -2.4)])
def test_costs_and_limits_on_the_rate_of_a_control(before, lowest):
    ocp, _, u = move()
    ocp.add_cost((u - ocp.previous_control) ** 2)
    ocp.constrain([ocp.control_rate <= 6, ocp.control_rate >= lowest])
    ours = solve(ocp, parameters={"previous_control": before} if before else {})
    peer = Peer()
    changes = ca.diff(ca.horzcat(before, peer.U) if before else peer.U, 1, 1)
    peer.subject_to([peer.X[:, -1] == [1, 0], changes / DT <= 6])
    peer.subject_to(changes / DT >= lowest)
    peer.confirm(ours, ca.sumsqr(peer.U) * DT + ca.sumsqr(changes))


def test_constraints_at_chosen_steps():
    ocp, x, u = cart(N, dt=DT)
    ocp.free_start(x[1])
    ocp.add_cost(u**2)
    ocp.constrain(x[0] == 1, at=8)
    ocp.constrain(x[1] <= -1, at=[0, -1])
    ocp.constrain(u >= 1, at=range(12, 15))
    peer = Peer((0, None))
    peer.subject_to([peer.X[0, 8] == 1, peer.X[1, [0, N]] <= -1, peer.U[12:15] >= 1])
    peer.confirm(solve(ocp), ca.sumsqr(peer.U))


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_phases_have_their_own_durations_and_dynamics(symbols):
    """Speed up at 1, coast for a second, bounce back at half the speed, and brake at 2."""
    x, u = symbols.sym("x", 2), symbols.sym("u")
    ocp = OCP(x, u, steps=[5, 3, 1, 4], duration=[(0.1, None), 1, 0, (0, 9)])
    ocp.set_dynamics([x[1], u])
    ocp.set_dynamics([x[1], 0], phase=1)
    ocp.set_transition([x[0], -x[1] / 2], phase=2)
    ocp.constrain(u <= 1, phase=0)
    ocp.constrain([u <= 2, u >= -2])
    ocp.constrain_end(x[0] == 4, phase=1)
    ocp.constrain_end(x[1] == 0)
    ocp.add_cost(ocp.dt, phase=0)
    ocp.add_cost(terminal=0.1 * ocp.durations[3])
    solution = solve(ocp)
    assert solution.times[[5, 8, 9, 13]] == pytest.approx([2, 3, 3, 3.5])
    assert solution.states[-1] == pytest.approx([3.75, 0], abs=1e-6)
    assert solution.cost == pytest.approx(2.05)


@pytest.mark.parametrize("duration", [(0.01, None), (1, np.inf), (0, np.inf), (0, 1e4)])
@pytest.mark.parametrize("distance", [1, 1e4])
def test_a_duration_with_an_open_bound(duration, distance):
    ocp, x, u = cart(10, duration=duration)
    ocp.add_cost(terminal=ocp.duration)
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain_end([x[0] == ocp.parameter("distance"), x[1] == 0])
    solution = solve(ocp, parameters={"distance": distance})
    assert solution.times[-1] == pytest.approx(2 * distance**0.5)


def test_a_reference_for_each_node_reaches_rows_and_the_end():
    ocp, x, u = cart(N, dt=DT)
    wanted = ocp.parameter("reference", 2, per_step=True)
    ocp.add_cost(ca.sumsqr(x - wanted) + 0.01 * u**2, terminal=10 * ca.sumsqr(x - wanted))
    ocp.constrain(x[0] >= wanted[0] - 0.02)
    reference = np.column_stack([np.linspace(0, 1, N + 1) ** 3, np.zeros(N + 1)])
    peer = Peer()
    errors = peer.X - reference.T
    peer.subject_to(errors[0, 1:] >= -0.02)
    cost = ca.sumsqr(errors) + 9 * ca.sumsqr(errors[:, -1]) + 0.01 * ca.sumsqr(peer.U)
    peer.confirm(solve(ocp, parameters={"reference": reference}), cost)
    with pytest.raises(InputError, match="20 steps or 21 nodes; got \\(2, 21\\)"):
        solve(ocp, parameters={"reference": reference.T})


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_matrix_parameters(symbols):
    x, u = symbols.sym("x", 2), symbols.sym("u", 3)
    ocp = OCP(x, u, steps=2, dt=1)
    A, B = np.array([[1, 2], [0, 3]]), np.arange(12.0).reshape(2, 2, 3)
    given = ocp.parameter("A", (2, 2), value=ca.DM(A)), ocp.parameter("B", (2, 3), per_step=True)
    ocp.set_transition(given[0] @ x + given[1] @ u)
    ocp.add_cost(ca.sumsqr(u - ca.DM([1, 0, 2])))
    expected = A @ (A @ [1, 1] + B[0] @ [1, 0, 2]) + B[1] @ [1, 0, 2]
    assert solve(ocp, [1, 1], parameters={"B": B}).states[-1] == pytest.approx(expected)
    with pytest.raises(InputError, match=r"'B': expected shape \(2, 3\)"):
        solve(ocp, parameters={"B": B[0].T})


@pytest.mark.parametrize("weight", [0.3, 1e4])
def test_soft_constraints_are_exact_penalties(weight):
    ocp, x, u = cart(N, dt=DT)
    ocp.add_cost(u**2 * ocp.dt)
    ocp.constrain(x[1] <= 0.6, soft=weight)
    ocp.constrain_end(x == ca.DM([1, 0]), soft=[10 * weight, weight])
    ours, peer = solve(ocp), Peer()
    over, off = peer.variable(1, N), peer.variable(2)
    miss = peer.X[:, -1] - [1, 0]
    peer.subject_to([peer.X[1, 1:] - 0.6 <= over, over >= 0, miss <= off, -miss <= off])
    peer.confirm(ours, ca.sumsqr(peer.U) * DT + weight * (ca.sum2(over) + 10 * off[0] + off[1]))
    assert (abs(ours.states[-1, 1]) < 1e-6) == (weight > 1)
    assert ours.multipliers.shape == (N, 1) and ours.terminal_multipliers.shape == (2,)


@pytest.mark.parametrize(
    ("symbols", "fuel"),
    [
        (ca.SX, lambda u: ca.fabs(u)),
        (ca.MX, lambda u: ca.norm_1(ca.vertcat(u, 3 * u)) / 4),
        (ca.SX, lambda u: ca.fmax(u, 0) - ca.fmin(u, 0)),
        (ca.SX, lambda u: ca.norm_inf(ca.vertcat(u, u / 2))),
    ],
)
def test_least_fuel_is_bang_off_bang(symbols, fuel):
    ocp, x, u = cart(N, symbols, dt=DT)
    ocp.add_cost(fuel(u) * ocp.dt, terminal=5 * ca.fabs(x[1]))
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain_end(x[0] == 0.75)
    solution = solve(ocp)
    assert solution.cost == pytest.approx(1)
    assert solution.controls[:, 0] == pytest.approx([1] * 5 + [0] * 10 + [-1] * 5, abs=1e-5)


def robertson(x, u):
    fed, fast, faster = 0.04 * u * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return [fast - fed, fed - fast - faster, faster]


def test_the_implicit_integrator_follows_a_stiff_model():
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u")
    ocp = OCP(x, u, steps=10, dt=2)
    ocp.set_dynamics(robertson(x, u), integrator="radau")
    ocp.add_cost((u - 1) ** 2)
    ocp.constrain([u >= 0.1, u <= 5])
    ocp.constrain_end(x[2] >= 0.3)
    solution, state = solve(ocp, [1, 0, 0]), [1, 0, 0]
    for (control,) in solution.controls:
        flow = solve_ivp(
            lambda _, x, u=control: robertson(x, u), (0, 2), state, "LSODA", rtol=1e-9, atol=1e-13
        )
        state = flow.y[:, -1]
    assert solution.states[-1] == pytest.approx(state, rel=1e-3)
    assert state[2] == pytest.approx(0.3, rel=1e-3) and solution.stats["iterations"] <= 25


def test_the_implicit_integrator_has_exact_derivatives():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = OCP(x, u, steps=1, dt=0.05)
    ocp.set_dynamics(-u * x**2, integrator="radau")
    stages = ocp.stages()
    p, q = stages.blank_values(1)
    both = [stages.transition(x, u, p, q[0]), x / (1 + 0.05 * u * x)]
    parts = [ca.veccat(end, *ca.hessian(end, ca.vertcat(x, u))) for end in both]
    ours, exact = ca.Function("both", [x, u], parts)(1.5, 2)
    assert ours.full() == pytest.approx(exact.full(), rel=1e-6)
