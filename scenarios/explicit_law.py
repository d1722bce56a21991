"""The explicit law of a linear MPC: a double integrator with limits on its force and its speed.

It has 13 regions. This is section 5.3 of the dissertation on parametric programming.

    python scenarios/explicit_law.py [FOLDER]
"""

import sys
from pathlib import Path

import casadi as ca
import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import solve_discrete_are

import planner

PERIOD = 0.05  # s
A, B = np.array([[1, PERIOD], [0, 1]]), np.array([[PERIOD**2], [PERIOD]])
Q, R = np.diag([1.0, 0.0]), np.eye(1)
MAX_FORCE, MAX_SPEED = 1.0, 0.5


def problem(steps: int = 2) -> planner.OCP:
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=steps, dt=PERIOD)
    ocp.set_transition(A @ x + B @ u)
    ocp.add_cost(x.T @ Q @ x + u.T @ R @ u, terminal=x.T @ solve_discrete_are(A, B, Q, R) @ x)
    ocp.constrain(u <= MAX_FORCE, name="push")
    ocp.constrain(u >= -MAX_FORCE, name="pull")
    ocp.constrain(x[1] <= MAX_SPEED, name="fast")
    ocp.constrain(x[1] >= -MAX_SPEED, name="back")
    return ocp


def tabulate() -> planner.ExplicitLaw:
    return planner.explicit_mpc(problem(), bounds=[[-2.5, -0.7], [2.5, 0.7]])


def draw(law: planner.ExplicitLaw) -> Figure:
    figure = planner.plot_solution_map(law, values={"Force": law.controls[:, 0]})
    for axes in figure.axes[:2]:
        axes.set(xlabel="position", ylabel="speed")
    return figure


def main(folder: str = "out") -> None:
    law = tabulate()
    print(law)
    print("Unconstrained gain:", law.region([0, 0]).gain)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(law).savefig(Path(folder, "explicit-law.png"), dpi=150)
    if law.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
