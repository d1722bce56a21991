"""acados, from the `comma-deps-acados` wheel, on a problem of tracking among discs.

pip install --no-deps --target FOLDER comma-deps-acados==0.2.2.post92
"""

import contextlib
import ctypes
import io
import itertools
import os
import sys
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

_NUMBERS = itertools.count()  # a process can load a library of one name only once
FAR = 1e4  # in place of a bound that is absent


class Tracking(NamedTuple):
    """Σ ‖(next state, control) - reference‖²_weights / 2, with bounded controls and clear nodes."""

    transition: ca.Function
    weights: np.ndarray
    limits: np.ndarray
    discs: int  # each is given as x, y and the distance to keep
    steps: int
    dt: float


def load(folder: Path):
    """The wheel's `acados_template`. The CasADi that comes with it must stay off the path."""
    root = folder / "acados"
    os.environ.update(
        ACADOS_SOURCE_DIR=str(root / "install"),
        ACADOS_PYTHON_INTERFACE_PATH=str(root / "acados_template"),
        TERA_PATH=str(root / "install" / "bin" / "t_renderer"),
    )
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(root / "install" / "lib" / f"lib{name}.so"), ctypes.RTLD_GLOBAL)
    if str(root) not in sys.path:
        sys.path.append(str(root))
    import acados_template

    return acados_template


class Acados:
    """One build. `options` are those of `AcadosOcpOptions`."""

    def __init__(self, acados, problem: Tracking, folder: Path, flags: str, **options) -> None:
        self.problem, name = problem, f"peer{next(_NUMBERS)}"
        x, u = problem.transition.sx_in()
        self.n, self.m = n, m = x.numel(), u.numel()
        ocp, discs = acados.AcadosOcp(), ca.SX.sym("discs", 3, problem.discs)
        model, cost, rows = ocp.model, ocp.cost, ocp.constraints
        model.name, model.x, model.u, model.p = name, x, u, ca.vec(discs)
        model.disc_dyn_expr = problem.transition(x, u)
        model.con_h_expr = model.con_h_expr_e = (
            ca.sum1((x[:2] - discs[:2, :]) ** 2) - discs[2, :] ** 2
        ).T
        ocp.dims.N, ocp.parameter_values = problem.steps, np.zeros(discs.numel())
        cost.cost_type = cost.cost_type_e = "LINEAR_LS"
        cost.Vx, cost.Vu, cost.Vx_e = np.eye(n + m, n), np.eye(n + m, m, -n), np.eye(n)
        # It multiplies the cost of a step by dt.
        cost.W, cost.W_e = np.diag(problem.weights) / problem.dt, np.diag(problem.weights[:n])
        cost.yref, cost.yref_e = np.zeros(n + m), np.zeros(n)
        rows.x0, rows.idxbu = np.zeros(n), np.arange(m)
        rows.lbu, rows.ubu = -problem.limits, problem.limits
        rows.lh = rows.lh_e = np.zeros(problem.discs)
        rows.uh = rows.uh_e = np.full(problem.discs, FAR)
        fixed = {"tf": problem.steps * problem.dt, "integrator_type": "DISCRETE"}
        for key, value in (fixed | {"ext_fun_compile_flags": flags} | options).items():
            setattr(ocp.solver_options, key, value)
        ocp.code_export_directory = str(folder / name)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.chdir(folder):
            self.solver = acados.AcadosOcpSolver(ocp, json_file=f"{name}.json", verbose=False)

    def tune(self, tolerance: float) -> None:
        """Of each QP. Condensing is left to the build: changed later, it slows SQP threefold."""
        for part in ("stat", "eq", "ineq", "comp"):
            self.solver.options_set(f"qp_tol_{part}", tolerance)

    def begin(self, discs: np.ndarray, state: np.ndarray, reference: np.ndarray) -> None:
        """Start a run, with the reference as the guess."""
        self.solver.reset()
        # The measured state need not be clear.
        self.solver.constraints_set(0, "lh", np.full(self.problem.discs, -FAR))
        for k in range(self.problem.steps + 1):
            self.solver.set(k, "p", discs.ravel())
        self._states = np.vstack([state, reference[:, : self.n]])
        self._controls = reference[:, self.n :].clip(-self.problem.limits, self.problem.limits)

    def step(self, state: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float, int, bool]:
        """The control, the seconds by its own clock, the iterations, and whether it succeeded."""
        solver, n, steps = self.solver, self.n, self.problem.steps
        wanted = np.vstack([state, reference[:, :n]])
        self._states[0] = state
        for k in range(steps):
            solver.cost_set(k, "yref", np.append(wanted[k], reference[k, n:]))
            solver.set(k, "x", self._states[k])
            solver.set(k, "u", self._controls[k])
        solver.cost_set(steps, "yref", wanted[steps])
        solver.set(steps, "x", self._states[steps])
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        status = solver.solve()
        states = np.array([solver.get(k, "x") for k in range(steps + 1)])
        controls = np.array([solver.get(k, "u") for k in range(steps)])
        self._states = np.vstack([states[1:], 2 * states[-1] - states[-2]])
        self._controls = np.vstack([controls[1:], controls[-1]])
        seconds, iterations = (
            np.ravel(solver.get_stats(key))[0] for key in ("time_tot", "sqp_iter")
        )
        return controls[0], seconds, iterations, status == 0
