"""Small optimal control problems, and IPOPT on the same transcription as their oracle."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from planner.ocp.problem import OCP


def around_a_disc(steps=12):
    """Linear dynamics; the straight line to the goal crosses a disc that grows with λ."""
    p, v = ca.SX.sym("p", 2), ca.SX.sym("v", 2)
    ocp = OCP(p, v, steps=steps, dt=3 / steps)
    goal = ocp.parameter("goal", 2, value=[3, 0])
    radius = ocp.parameter("radius", value=0.6)
    ocp.set_dynamics(v, integrator="euler")
    ocp.add_cost(ca.sumsqr(v) * ocp.dt, terminal=10 * ca.sumsqr(p - goal))
    ocp.constrain(ca.sumsqr(v) <= 4, name="speed")
    ocp.constrain(ca.sumsqr(p - ca.DM([1.5, -0.2])) >= (ocp.lam * radius) ** 2, name="disc")
    return ocp


def unicycle(steps=10, *, free_time=False):
    """Nonlinear dynamics, a row that spans a step, and terminal equalities."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    clock = {"duration": (1, 8)} if free_time else {"dt": 3 / steps}
    ocp = OCP(x, u, steps=steps, **clock)
    ocp.set_dynamics([u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]])
    ocp.add_cost(ca.sumsqr(u) * ocp.dt, terminal=ocp.duration + 0.1 * x[2] ** 2)
    ocp.constrain([u <= 1.2, u >= -1.2], name="limits")
    middle = (x[:2] + ocp.next_state[:2]) / 2
    ocp.constrain(ca.sumsqr(middle - ca.DM([1.2, 0.1])) >= (0.5 * ocp.lam) ** 2, name="disc")
    ocp.constrain_end(x[:2] == ca.DM([2.5, 0.5]), name="goal")
    return ocp


def cart(steps=10, symbols=ca.SX, **clock):
    """A mass on a line, with neither cost nor constraints yet."""
    x, u = symbols.sym("x", 2), symbols.sym("u")
    ocp = OCP(x, u, steps=steps, **(clock or {"dt": 1 / steps}))
    ocp.set_dynamics([x[1], u])
    return ocp, x, u


class Answer(NamedTuple):
    cost: float
    states: np.ndarray
    controls: np.ndarray
    multipliers: np.ndarray


def ipopt(ocp, states, controls, duration=None, *, warm=False):
    """Multiple shooting on the problem's stage functions, from the given guess."""
    stages = ocp.stages()
    steps, size = stages.steps, np.shape(states)[1]
    global_params, stage_params = stages.blank_values(steps)
    later, u = ca.SX.sym("x", size, steps), ca.SX.sym("u", stages.control_size, steps)
    log_duration = ca.SX.sym("log_duration", int(stages.free_time))
    x = ca.horzcat(states[0], later)
    if stages.free_time:
        x = ca.vertcat(x, ca.repmat(log_duration, 1, steps + 1))
    costs, rows = stages.step.map(steps)(1, x[:, :-1], u, x[:, 1:], global_params, stage_params.T)
    end_costs, end_rows = stages.end(1, x[:, -1], global_params)
    defects = (
        stages.transition.map(steps)(x[:, :-1], u, global_params, stage_params.T) - x[:, 1:]
    )[:size, :]
    equal = stages.equalities * steps + stages.end_equalities + (True,) * defects.numel()
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    if warm:  # IPOPT's usual first barrier would push any start well inside the feasible set
        options |= {"mu_init": 1e-8, "slack_bound_push": 1e-8, "slack_bound_frac": 1e-8}
    problem = {
        "x": ca.veccat(later, u, log_duration),
        "f": ca.sum1(ca.veccat(ca.SX(1, 1), costs, end_costs)),
        "g": ca.veccat(rows, end_rows, defects),
    }
    solver = ca.nlpsol("oracle", "ipopt", problem, {"ipopt": options, "print_time": False})
    guess = [np.ravel(states[1:]), np.ravel(controls), np.log([duration] if duration else [])]
    found = solver(x0=np.concatenate(guess), lbg=np.where(equal, 0, -np.inf), ubg=0)
    assert solver.stats()["success"], solver.stats()["return_status"]
    path, moves, _ = np.split(found["x"].full().ravel(), np.cumsum([later.numel(), u.numel()]))
    return Answer(
        float(found["f"]),
        np.vstack([states[0], path.reshape(steps, -1)]),
        moves.reshape(steps, -1),
        found["lam_g"].full()[: rows.numel()].reshape(steps, -1),
    )
