"""IPOPT and Fatrop, through CasADi, on the problem at the end of a homotopy."""

import contextlib
import functools
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from planner import checks
from planner.checks import Array
from planner.compare import assembly
from planner.compare.stacking import Blocks, Stacked
from planner.native.buffers import SYMBOLIC, Bound
from planner.ocp.homotopy import Homotopy
from planner.ocp.stages import Stages

SOLVERS = ("fatrop", "ipopt")
# Our tracker goes on to a residual of 1e-8. Asked for that, Fatrop often doubles its iterations
# on digits that no plan needs; so the peers may stop sooner, if they are as feasible as we are.
TOLERANCE, FEASIBILITY = 1e-6, 1e-8
MOST_ITERATIONS = 1000


class NlpResult(NamedTuple):
    converged: bool
    status: str  # in the peer's words
    iterations: int
    cost: float
    seconds: float  # of setting the bounds and solving; not of reading the statistics


class NlpPeer:
    """A solver for `stages` at λ = 1 on `steps` steps. It belongs to one thread at a time.

    `options` go to the solver itself. With `barrier` it is set up for warm starts: the barrier
    parameter begins there, the guess is pushed only that far off its bounds, and IPOPT starts from
    the multipliers of `take_duals`. CasADi's interface gives Fatrop none.

    `states` and `controls` hold the last answer.
    """

    def __init__(
        self,
        stages: Stages,
        steps: int,
        solver: str = "fatrop",
        *,
        compiled: bool = True,
        tolerance: float = TOLERANCE,
        barrier: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.stages, self.steps = stages, checks.count("steps", steps)
        self.solver = checks.choice("solver", solver, SOLVERS)
        with SYMBOLIC:
            self._pieces = _pieces(stages, solver == "fatrop")
            self._nlp = nlp = Stacked(self._pieces, steps)
            self._assembly = None
            if code := compiled and assembly.compiled(self._pieces):
                with contextlib.suppress(RuntimeError):  # with no cache, the file is gone already
                    self._assembly = assembly.Assembly(nlp, code)
            settings = self._settings(tolerance, barrier)
            settings[solver].update(options or {})
            self._function = ca.nlpsol("peer", solver, nlp.problem(), settings)
            self._bounds = nlp.bounds()
        self._bind()

    @property
    def compiled(self) -> bool:
        return self._assembly is not None

    def solve(
        self,
        homotopy: Homotopy,
        *,
        cost_weight: float = 1.0,
        idle: NDArray[np.bool_] | None = None,
        reach: float | None = None,
        positions: int = 2,
        largest: Array | None = None,
    ) -> NlpResult:
        """Start from the homotopy's arrays, and leave them as they are.

        The first state is fixed, but for a free duration. `idle` marks controls that nothing
        depends on; they are fixed too, since they would make the Hessian singular. With
        `reach`, the first `positions` states each stay within that distance of the guess. `largest`
        bounds the size of each control.
        """
        begun = time.perf_counter()
        given, (states, controls) = self._given, self._guess
        states[:], controls[:] = homotopy.states, homotopy.controls
        given["p"][1] = cost_weight
        self._global_params[:] = homotopy.global_params
        self._stage_params[:] = homotopy.stage_params
        self._bounder.run()
        fixed = self.stages.state_size - self.stages.free_time
        for side, tighter, sign in ((given["lbx"], np.maximum, -1), (given["ubx"], np.minimum, 1)):
            if reach is not None:
                held = self._views(side)[0][:, :positions]
                tighter(held, states[:, :positions] + sign * reach, out=held)
            if largest is not None:
                held = self._views(side)[1]
                tighter(held, sign * largest, out=held)
            side[:fixed] = states[0, :fixed]
            if idle is not None:
                self._views(side)[1][idle] = controls[idle]
        self._solver.run()
        seconds = time.perf_counter() - begun
        stats = self._solver.stats()
        iterations = stats.get("fatrop", {}).get("iterations_count", stats.get("iter_count", 0))
        cost = self._found["f"].item() / cost_weight
        converged = bool(stats["success"] and np.isfinite(cost))
        return NlpResult(converged, str(stats["return_status"]), iterations, cost, seconds)

    def violation(self) -> float:
        """The most by which the last answer breaks a row or a bound."""
        given, x, rows = self._given, self._found["x"], self._found["g"]
        excesses = [rows, given["lbg"] - rows, given["lbx"] - x, x - given["ubx"]]
        return float(np.concatenate(excesses).max())

    def write(self, homotopy: Homotopy) -> None:
        """Copy the last answer into the homotopy's arrays. Rows that became bounds get no μ."""
        homotopy.states[:], homotopy.controls[:] = self.states, self.controls
        duals, n = self._found["lam_g"], self.stages.state_size
        homotopy.forget_multipliers()
        homotopy.costates[:] = -duals[self._nlp.rows[:, :n]]
        homotopy.multipliers[:, self._pieces.step.kept] = duals[self._nlp.rows[:, n:]]
        homotopy.end_multipliers[self._pieces.end.kept] = duals[self._nlp.end_rows[0]]

    def take_duals(self, homotopy: Homotopy) -> None:
        """Start the next solve from the homotopy's multipliers."""
        duals, n = self._given["lam_g0"], self.stages.state_size
        duals[self._nlp.rows[:, :n]] = -homotopy.costates
        duals[self._nlp.rows[:, n:]] = homotopy.multipliers[:, self._pieces.step.kept]
        duals[self._nlp.end_rows[0]] = homotopy.end_multipliers[self._pieces.end.kept]

    def _settings(self, tolerance: float, barrier: float | None) -> dict[str, Any]:
        nlp, n, m = self._nlp, self.stages.state_size, self.stages.control_size
        specific: dict[str, Any] = {
            "print_level": 0,
            "max_iter": MOST_ITERATIONS,
            "constr_viol_tol": min(tolerance, FEASIBILITY),
        }
        if barrier is not None:
            specific |= {"mu_init": barrier, "bound_push": barrier, "bound_frac": barrier}
        settings = {
            **({"cache": self._assembly.functions} if self._assembly else {"expand": True}),
            "equality": nlp.equalities.tolist(),
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
        }
        if self.solver == "fatrop":
            return settings | {
                "structure_detection": "manual",
                "N": self.steps,
                "nx": [n] * (self.steps + 1),
                "nu": [m] * self.steps + [0],
                "ng": nlp.stage_rows,
                "fatrop": specific | {"tolerance": tolerance},
            }
        if barrier is not None:
            pushes = ("bound_push", "bound_frac", "slack_bound_push", "mult_bound_push")
            specific |= {f"warm_start_{push}": barrier for push in pushes}
            specific["warm_start_init_point"] = "yes"
        return settings | {"ipopt": specific | {"tol": tolerance, "sb": "yes"}}

    def _bind(self) -> None:
        """Attach arrays once, so that a solve converts nothing."""
        self._solver = solver = Bound(self._function)
        self._given = dict(zip(self._function.name_in(), solver.inputs, strict=True))
        self._found = dict(zip(self._function.name_out(), solver.outputs, strict=True))
        self._given["lbg"][~self._nlp.equalities] = -np.inf
        sides = [self._given["lbx"], self._given["ubx"]]
        self._bounder = Bound(self._bounds, [self._given["p"]], sides)
        self._given["p"][0] = self._assembly.address if self._assembly else 0
        self._global_params, stage_params = np.split(
            self._given["p"][2:], [self.stages.transition.nnz_in(2)]
        )
        self._stage_params = stage_params.reshape(self.steps, -1)
        self.states, self.controls = self._views(self._found["x"])
        self._guess = self._views(self._given["x0"])

    def _views(self, unknowns: Array) -> tuple[Array, Array]:
        """The states and the controls among the unknowns."""
        n = self.stages.state_size
        blocks = unknowns[:-n].reshape(self.steps, -1)
        return as_strided(unknowns, (self.steps + 1, n), blocks.strides), blocks[:, n:]


@functools.lru_cache(maxsize=8)
def _pieces(stages: Stages, staged: bool) -> Blocks:
    return Blocks(stages, staged=staged)
