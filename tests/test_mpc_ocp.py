"""Receding-horizon control of a user's own problem."""

import pickle

import casadi as ca
import numpy as np
import pytest
from ocp_problems import cart
from scipy.linalg import solve_discrete_are

import planner

# The double integrator of section 5.3 of the dissertation on parametric nonlinear programming.
PERIOD = 0.05
A, B = np.array([[1, PERIOD], [0, 1]]), np.array([[PERIOD**2], [PERIOD]])
Q, R = np.diag([1.0, 0.0]), np.eye(1)
P = solve_discrete_are(A, B, Q, R)


def regulation(steps, *, limited):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=steps, dt=PERIOD)
    ocp.set_transition(ca.DM(A) @ x + ca.DM(B) @ u)
    error = x - ocp.parameter("goal", 2, value=[0, 0])
    ocp.add_cost(ca.bilin(Q, error, error) + u**2, terminal=ca.bilin(P, error, error))
    if limited:
        ocp.constrain([u >= -1, u <= 1], name="force")
        ocp.constrain([x[1] >= -0.5, x[1] <= 0.5], name="speed")
    return ocp


def test_unconstrained_mpc_is_lqr():
    gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    controller, rng = planner.MPC(regulation(10, limited=False)), np.random.default_rng(0)
    state = np.array([2.0, -1.0])
    for k in range(50):
        step = controller.step(state)
        assert step.control == pytest.approx(-gain @ state, abs=1e-7)
        assert step.status == ("warm" if k else "cold") and step.verified
        assert k == 0 or step.iterations <= 3
        state = A @ state + B @ step.control + rng.normal(0, 0.01, 2)


def test_the_dissertations_example_matches_a_qp_solver():
    controls, start = ca.SX.sym("U", 2), ca.SX.sym("alpha", 2)
    middle = ca.DM(A) @ start + ca.DM(B) @ controls[0]
    end = ca.DM(A) @ middle + ca.DM(B) @ controls[1]
    cost = start[0] ** 2 + middle[0] ** 2 + ca.sumsqr(controls) + ca.bilin(P, end, end)
    assert ca.evalf(ca.hessian(cost, controls)[0]).full() / 2 == pytest.approx(
        np.array([[1.0786, 0.0759], [0.0759, 1.0733]]), abs=1e-4
    )  # its equation 5.20
    problem = {"x": controls, "p": start, "f": cost, "g": ca.vertcat(middle[1], end[1])}
    quiet = {"print_header": False, "print_iter": False, "print_info": False}
    qp = ca.qpsol("qp", "qrqp", problem, quiet)
    controller, active = planner.MPC(regulation(2, limited=True)), set()
    for state in np.random.default_rng(0).uniform([-4, -0.5], [4, 0.5], (8, 2)):
        for _ in range(40):
            step = controller.step(state)
            found = qp(p=state, lbx=-1, ubx=1, lbg=-0.5, ubg=0.5)
            assert step.verified
            assert step.controls == pytest.approx(found["x"].full(), abs=1e-6)
            active.add(tuple(np.sign(np.append(found["lam_x"].full(), found["lam_g"].full()))))
            state = A @ state + B @ step.control
    assert len(active) >= 6


def test_parameters_and_the_horizon_can_be_changed():
    controller = planner.MPC(regulation(2, limited=True), horizon=30)
    state = np.zeros(2)
    for k in range(300):
        step = controller.step(state, **({"goal": [1, 0]} if k == 0 else {}))
        state = step.prediction[1]
    assert step.prediction.shape == (31, 2) and state == pytest.approx([1, 0], abs=1e-3)
    assert controller.step(state, parameters={"goal": [-5, 0]}).control == pytest.approx([-1])
    with pytest.raises(planner.InputError, match="'reference' is not declared"):
        controller.step(state, reference=[0, 0])


def test_a_missed_deadline_runs_out_the_last_plan_and_then_brakes():
    controller = planner.MPC(regulation(4, limited=True), brake=[-7])
    plan = step = controller.step([1, 0])
    for k in range(1, 4):
        step = controller.step(step.prediction[1], deadline=0)
        assert step.status == "previous" and step.verified and "time limit" in step.message
        assert step.control == pytest.approx(plan.controls[k])
    step = controller.step(step.prediction[1], deadline=0)
    assert step.status == "braking" and step.control == pytest.approx([-1])
    assert controller.step(step.prediction[1]).status in ("warm", "cold")


def test_a_clock_that_runs_backwards_drops_the_last_plan():
    controller = planner.MPC(regulation(4, limited=True))
    assert controller.step([1, 0], time=5).verified
    assert controller.step([1, 0], time=1, deadline=0).status == "braking"


def test_an_infeasible_state_is_reported_not_raised():
    controller = planner.MPC(regulation(5, limited=True))
    controller.step([0, 0.4])
    step = controller.step([0, 2.0])
    assert step.status == "escaping" and not step.verified
    assert "speed[1] is broken by 1.45 at step 0" in step.message and "least" in step.message
    assert step.controls == pytest.approx(-1)
    assert controller.step([0, 0.4]).verified


@pytest.mark.parametrize(("unit", "cost"), [(1, 1), (1e3, 1e-4), (1e-3, 1e4)])
def test_a_push_at_a_bound_is_resisted(unit, cost):
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=20, dt=0.1)
    ocp.set_dynamics([unit * x[1], u])
    ocp.add_cost(cost * ((ocp.next_state[0] / unit - 2) ** 2 + 1e-3 * u**2))
    ocp.constrain([u <= 2, u >= -2, x[0] <= unit * ocp.parameter("wall")])
    controller, state, steps = planner.MPC(ocp, compiled=unit == 1), np.zeros(2), []
    for _ in range(150 if unit == 1 else 30):
        steps.append(controller.step(state, parameters={"wall": 1}))
        accel = steps[-1].control[0] + 0.05
        state = state + np.array([unit * (0.1 * state[1] + 0.005 * accel), 0.1 * accel])
        assert state[0] < 1.02 * unit
    assert {step.status for step in steps} - {"cold", "warm"} == {"escaping"}
    assert all(step.verified == (step.status != "escaping") for step in steps)
    assert state[0] > 0.98 * unit and steps[-1].verified


def test_an_end_out_of_reach_is_approached_and_braking_is_not_called_verified():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=5, dt=0.1)
    ocp.set_dynamics(u)
    ocp.add_cost(u**2)
    ocp.constrain([u <= 1, u >= -1])
    ocp.constrain_end(x == 1, name="home")
    controller = planner.MPC(ocp, compiled=False)
    step = controller.step([0], deadline=0)
    assert step.status == "braking" and not step.verified and "home is broken by 1" in step.message
    steps = [controller.step([0.11 * k]) for k in range(7)]
    assert [step.status for step in steps] == ["escaping"] * 5 + ["warm"] * 2
    assert [step.control[0] for step in steps] == pytest.approx([1] * 5 + [0.9, 0.68], abs=1e-5)


def test_a_model_that_gives_nan_gives_no_nan():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=5, dt=0.1)
    ocp.set_dynamics(u + ca.sqrt(x))
    ocp.add_cost((x - 1) ** 2 + u**2)
    controller = planner.MPC(ocp, compiled=False)
    step = controller.step([-1])
    assert not step.verified and "not finite" in step.message
    assert np.isfinite(step.prediction).all() and np.isfinite(step.controls).all()
    assert controller.step([1]).verified


def test_a_free_final_time_shrinks():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=10, duration=(0.1, 10))
    ocp.set_dynamics(u)
    ocp.add_cost(ocp.dt * (1 + u**2))
    ocp.constrain_end(x == 3)
    controller = planner.MPC(ocp, compiled=False)
    for now in (0, 0.5, 1.0, 1.5):
        step = controller.step([now], time=now)
        assert step.status == ("warm" if now else "cold")
        assert step.control == pytest.approx([1], abs=1e-6) and step.times[-1] == pytest.approx(3)


def test_delay_plans_from_where_the_pending_control_leads():
    controller = planner.MPC(regulation(10, limited=True), delay=True)
    state = np.array([1.0, 0.2])
    first = controller.step(state, time=0)
    second = controller.step(A @ state)
    assert first.prediction[0] == pytest.approx(A @ state)
    assert second.prediction[0] == pytest.approx(first.prediction[1])
    assert second.times[0] == pytest.approx(2 * PERIOD) and second.status == "warm"


def test_a_pickled_controller_carries_on():
    controller = planner.MPC(regulation(10, limited=True))
    state = controller.step([3, 0], goal=[1, 0]).prediction[1]
    copy = pickle.loads(pickle.dumps(controller))
    ours, theirs = controller.step(state), copy.step(state)
    assert theirs.status == "warm" and np.array_equal(ours.controls, theirs.controls)


def drive(controller, state, count, parameters, delay=False):
    steps = []
    for k in range(count):
        steps.append(controller.step(state, parameters=parameters(k)))
        state = steps[-1].prediction[1 - delay]
    assert all(step.verified for step in steps)
    return steps


def test_units_change_nothing():
    def controls(metre, newton, unit_cost):
        ocp, x, u = cart(20, dt=0.1)
        ocp.set_dynamics([x[1], metre * (u / newton - ca.sin(x[0] / metre))])
        errors = x / metre - ca.vertcat(ocp.parameter("goal"), 0)
        ocp.add_cost(unit_cost * (ca.sumsqr(errors) + 0.01 * (u / newton) ** 2))
        ocp.constrain([u <= 2 * newton, u >= -2 * newton])
        controller = planner.MPC(ocp, compiled=False)
        steps = drive(controller, [0, 0], 30, lambda k: {"goal": float(k > 2)})
        assert {step.status for step in steps[1:]} == {"warm"}
        return np.array([step.control / newton for step in steps])

    usual = controls(1, 1, 1)
    assert usual.max() == pytest.approx(2)
    assert controls(1e-4, 1e3, 1e-7) == pytest.approx(usual, abs=1e-5)
    assert controls(1e4, 1e-3, 1e7) == pytest.approx(usual, abs=1e-5)


def test_a_cost_that_shrinks_between_steps_is_still_minimised():
    ocp, x, u = cart(20, dt=0.1)
    ocp.add_cost(ocp.parameter("weight") * (x[0] ** 2 + 0.01 * u**2))
    steady, changing = (
        drive(planner.MPC(ocp), [1, 0], 9, lambda k, w=weights: {"weight": w[k // 3]})
        for weights in ([1, 1, 1], [1, 1e-10, 1e6])
    )
    for ours, expected in zip(changing, steady, strict=True):
        assert ours.controls == pytest.approx(expected.controls, abs=1e-5)


@pytest.mark.parametrize("delay", [False, True])
def test_rates_soft_rows_and_references_in_a_loop(delay):
    ocp, x, u = cart(20, dt=0.1)
    error = x[0] - ocp.parameter("reference", per_step=True)
    ocp.add_cost(error**2 + 0.1 * x[1] ** 2 + 0.01 * ca.fabs(u), terminal=error**2)
    ocp.constrain([u <= 1, u >= -1, ocp.control_rate <= 2, ocp.control_rate >= -2])
    ocp.constrain(x[1] <= 0.5, soft=1e3)
    ocp.constrain(x[1] <= 0.1, at=-1)
    first = {"reference": np.full(21, 2), "previous_control": 0}
    steps = drive(planner.MPC(ocp, delay=delay), [0, 0.9], 80, lambda k: {} if k else first, delay)
    controls, states = (
        [getattr(step, key)[0] for step in steps] for key in ("control", "prediction")
    )
    assert np.abs(np.diff([0, *controls])).max() == pytest.approx(0.2)
    assert np.max(states[10:], axis=0)[1] == pytest.approx(0.5)
    assert states[-1] == pytest.approx([2, 0], abs=0.02)
    assert steps[0].controls.shape == (20, 1) and steps[0].prediction.shape == (21, 2)


def test_a_fallback_may_break_a_soft_row():
    ocp, x, u = cart(5, dt=0.1)
    ocp.add_cost(ca.fabs(u - 1))
    ocp.constrain(x[1] <= 0.5, soft=1)
    step = planner.MPC(ocp, compiled=False, brake=[-1]).step([0, 2], deadline=0)
    assert step.status == "braking" and step.verified and step.control == pytest.approx([-1])


def test_what_cannot_recede_is_refused_by_name():
    (free, _, _), (indexed, x, _) = cart(), cart()
    free.free_start()
    indexed.constrain(x <= 1, at=3)
    for ocp, name in [(free, "free_start"), (indexed, "`at`"), (cart([2, 2], dt=1)[0], "phases")]:
        with pytest.raises(planner.InputError, match=name):
            planner.MPC(ocp, horizon=7, compiled=False)
