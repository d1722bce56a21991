"""Explicit laws against the online solver: python -m benchmarks.explicit_laws"""

import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

import planner
from benchmarks.markdown import table

SAMPLES = 200


def regulator(flow: Callable[[Any, Any], Any], size: int, steps: int, dt: float) -> planner.OCP:
    x, u = ca.SX.sym("x", size), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=steps, dt=dt)
    ocp.set_dynamics(flow(x, u))
    ocp.add_cost(ca.sumsqr(x) + 0.5 * u**2, terminal=3 * ca.sumsqr(x))
    ocp.constrain([u <= 1, u >= -1, x[1] <= 0.8, x[1] >= -0.8])
    return ocp


# The dynamics, states, steps and period; and the box's half-width.
PROBLEMS = {
    "Double integrator": ((lambda x, u: [x[1], u], 2, 10, 0.2), 2),
    "Triple integrator": ((lambda x, u: [x[1], x[2], u], 3, 5, 0.4), 2),
    "Van der Pol": ((lambda x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u], 2, 6, 0.2), 2),
    "Lagged pendulum": ((lambda x, u: [x[1], ca.sin(x[0]) + x[2], u - x[2]], 3, 3, 0.3), 1),
}


def measure(ocp: planner.OCP, half_width: float) -> list[object]:
    begun = time.process_time()
    law = planner.explicit_mpc(ocp, bounds=[-half_width, half_width])
    building = time.process_time() - begun
    solver, rng = planner.Solver(ocp), np.random.default_rng(0)
    misses, seconds = [], []
    for cell in law.states[law.cells[rng.integers(len(law.cells), size=SAMPLES)]]:
        state = rng.dirichlet(np.ones(len(cell))) @ cell
        clock = [time.process_time()]
        control = law(state)
        clock.append(time.process_time())
        plan = solver.solve(state, controls=0)
        seconds.append(np.diff([*clock, time.process_time()]))
        if plan.status == "solved":
            misses.append(np.abs(control - plan.controls[0]).max())
    ours, online = np.median(seconds, axis=0)
    return [
        law.status, len(law.regions), f"{len(law.cells):,}", f"{building:.1f}", f"{law.error:.2g}",
        f"{max(misses):.2g} in {len(misses)}", f"{1e6 * ours:.0f}", f"{ours / online:.2f}",
    ]  # fmt: skip


def run() -> str:
    header = [
        "Problem", "States", "Steps", "Status", "Regions", "Cells", "Built in, s", "Stated error",
        "Largest miss", "A call, µs", "Over the solver's time",
    ]  # fmt: skip
    rows = [
        [name, *model[1:3], *measure(regulator(*model), half_width)]
        for name, (model, half_width) in PROBLEMS.items()
    ]
    return (
        "## Explicit laws\n\nEach problem limits its input and its second state, and has the "
        f"default tolerance. The law is compared with `Solver.solve`, compiled, at {SAMPLES} "
        "states in random cells, wherever that succeeds from zero controls. The miss includes "
        "that solver's own error.\n\n" + table(header, rows)
    )


if __name__ == "__main__":
    print(run())
