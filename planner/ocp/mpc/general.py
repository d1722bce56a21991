"""The general MPC: receding-horizon control of a user's own OCP^λ.

A prediction is checked against the problem's own constraints and dynamics, at the nodes.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.status import Status
from planner.native import cache, sweeps
from planner.native.buffers import table
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import parallel, serial
from planner.ocp.mpc.fallback import Assessment, FallbackLadder, Solve
from planner.ocp.mpc.receding import COMPLEMENTARITY, OPTIONS
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.ocp.problem import OCP
from planner.ocp.solver import FEASIBILITY, Solver
from planner.ocp.stages import DT, START_TIME, Stages


class GeneralMPC(FallbackLadder):
    """`brake` is the control of last resort. The other options are those of `Solver`."""

    def __init__(
        self,
        ocp: OCP,
        *,
        horizon: int | None,
        dt: float | None,
        seed: int,
        compiled: bool,
        delay: bool,
        brake: Any = None,
        **scales: Any,
    ) -> None:
        self._solver = Solver(ocp, complementarity=COMPLEMENTARITY, compiled=compiled, **scales)
        self._stages = stages = self._solver.stages
        if dt is not None and stages.free_time:
            raise InputError("dt: the problem has a free final time")
        if delay and stages.free_time:
            raise InputError("delay: needs a fixed dt, but the problem has a free final time")
        self.horizon, self.dt = horizon or stages.steps, dt or stages.dt
        super().__init__(self._solver.engine, self._solver.method.tracker, self.horizon)
        self.homotopy.global_params[DT] = self.dt or 0.0
        size = stages.control_size
        self._brake = np.zeros(size) if brake is None else checks.flat("brake", brake, size)
        self._rng, self._given, self._compiled = np.random.default_rng(seed), set[str](), compiled
        self._time: float | None = None
        self._state: Array  # at which this horizon begins
        self._pending = self._brake if delay else None  # the control under way
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_audit", "_admit")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def step(
        self, state: Any, now: float | None, deadline: float, changes: Mapping[str, Any]
    ) -> ControlStep:
        """As `MPC.step`. `changes` are new values of parameters."""
        stages, homotopy = self._stages, self.homotopy
        state = checks.flat("state", state, homotopy.model_size)
        stages.require(dict.fromkeys(self._given.union(changes)))
        stages.assign(homotopy.global_params, homotopy.stage_params, changes)
        self._given.update(changes)
        if self._pending is not None:
            now = (self._time or 0.0) if now is None else now
            homotopy.global_params[START_TIME] = now
            following = homotopy.advance(state, self._pending)
            state, now = np.where(np.isfinite(following), following, state), now + homotopy.dt
        self._recede(now)
        self._state = homotopy.states[0, : len(state)] = state
        step = self.choose(homotopy.times(), deadline)
        if self._pending is not None:
            self._pending = step.control.copy()
        return step

    def cold_starts(self, remaining: Array) -> Iterator[Solve]:
        guess = np.tile(self._brake, (self.horizon, 1))
        if len(remaining):
            guess = np.pad(remaining, [(0, self.horizon - len(remaining)), (0, 0)], mode="edge")
        yield partial(self._solve_cold, guess, OPTIONS.jitter)
        yield partial(self._solve_cold, self._brake, OPTIONS.restart_noise)

    def assess_solution(self, source: StepStatus, status: Status) -> Assessment | None:
        if status is not Status.SOLVED:
            return None
        return Assessment(self._checked(source, self.horizon, ends=True), harm=math.inf)

    def assess_previous(self, remaining: Array) -> Assessment:
        self.homotopy.controls[: len(remaining)] = remaining
        self.homotopy.roll_out()
        return Assessment(self._checked(StepStatus.PREVIOUS, len(remaining)), harm=math.inf)

    def assess_braking(self) -> Assessment:
        """Constraints are hard, so braking is preferred to any other motion that breaks one."""
        homotopy = self.homotopy
        homotopy.controls[:] = self._brake
        for _ in range(OPTIONS.projections):
            self._admit()
            homotopy.controls[:] = np.where(
                np.isfinite(self._admitted), self._admitted, self._brake
            )
        homotopy.roll_out()
        finite = np.isfinite(homotopy.states).all(axis=1)
        steps = self.horizon if finite.all() else max(int(finite.argmin()) - 1, 1)
        step = self._checked(StepStatus.BRAKING, steps)
        step.prediction = np.where(np.isfinite(step.prediction), step.prediction, self._state)
        return Assessment(step, harm=0.0)

    def _recede(self, now: float | None) -> None:
        """Set the clock, and move the last solution on to it."""
        homotopy = self.homotopy
        if self._time is None:
            now = now or 0.0
        else:
            now = self._time + homotopy.dt if now is None else now
            elapsed = now - self._time
            if elapsed < 0 or round(elapsed / homotopy.dt) > self.horizon:
                self.forget()
            elif (durations := self._stages.durations) is None:
                self.shift(round(elapsed / homotopy.dt))
            else:  # the steps keep their number and shorten; the last state is their log duration
                left = max(homotopy.duration - elapsed, durations.min())
                homotopy.states[:, homotopy.model_size] = math.log(left)
        self._time = homotopy.global_params[START_TIME] = now

    def _solve_cold(self, controls: Array, noise: float, deadline: float) -> Status:
        self._solver.guess(self.homotopy, self._rng, noise, self._state, controls=controls)
        self.homotopy.anchor(0.0)
        return self.follow(self.tracker, deadline)

    def _checked(self, status: StepStatus, steps: int, *, ends: bool = False) -> ControlStep:
        """The first `steps` steps in memory, with the first rule that they break."""
        homotopy, stages = self.homotopy, self._stages
        self._audit()
        message = _fault(self._excess[:steps], ("the cost", "the dynamics", *stages.row_names))
        if ends and not message:
            message = _fault(self._end_excess[None], ("the cost", *stages.end_row_names), "the end")
        return ControlStep(
            status=status,
            verified=not message,
            message=message,
            times=homotopy.times()[: steps + 1],
            prediction=homotopy.states[: steps + 1, : homotopy.model_size].copy(),
            controls=homotopy.controls[:steps].copy(),
        )

    def _bind(self) -> None:
        homotopy, stages = self.homotopy, self._stages
        x, u = homotopy.states, homotopy.controls
        p, q = homotopy.global_params, homotopy.stage_params
        key = stages.key and cache.digest("audits", stages.key)
        library = sweeps.library(key, lambda: _audits(stages), compiled=self._compiled)
        self._excess = table(self.horizon, 2 + len(stages.row_names))
        self._end_excess, self._admitted = np.zeros(1 + len(stages.end_row_names)), table(*u.shape)
        self._audit = sweeps.bind(
            library.sweep("audit", [p, x[:-1], u, x[1:], q], [self._excess]),
            library.sweep("audit_end", [x[-1], p], [self._end_excess]),
        )
        self._admit = sweeps.bind(library.sweep("admit", [p, u, q], [self._admitted]))


def _fault(excess: Array, names: tuple[str, ...], place: str = "") -> str:
    """The first broken rule in a table of excesses by step and rule, or "" if all hold."""
    holds = excess <= FEASIBILITY
    if holds.all():
        return ""
    step, row = np.argwhere(~holds)[0]
    amount = excess[step, row]
    fault = f"is broken by {amount:.3g}" if math.isfinite(amount) else "is not finite"
    return f"{names[row]} {fault} at {place or f'step {step}'}"


def _audits(stages: Stages) -> list[StageFunction]:
    """By how much a step and the end break each rule, and a projection onto the control limits."""
    _, x, u, y, p, q = stages.step.sx_in()

    def excess(terms: tuple[ca.SX, ca.SX], equalities: tuple[bool, ...], *more: ca.SX) -> ca.SX:
        sides = [
            ca.fabs(terms[1][i]) if equal else terms[1][i] for i, equal in enumerate(equalities)
        ]
        return ca.densify(ca.vertcat(-ca.fabs(ca.sum1(terms[0])), *more, *sides))

    terms = stages.step(1, x, u, y, p, q)
    defect = ca.norm_1((stages.transition(x, u, p, q) - y) / (1 + ca.fabs(y)))
    admitted = u
    for row in ca.vertsplit(terms[1]):
        if ca.depends_on(row, u) and not ca.depends_on(row, ca.vertcat(x, y)):
            slope = ca.gradient(row, u)
            cut = ca.if_else(row > 0, row * slope / ca.sumsqr(slope), 0)
            admitted = ca.substitute(u - cut, u, admitted)
    at_end = excess(stages.end(1, y, p), stages.end_equalities)
    return [
        parallel("audit", [p], [x, u, y, q], [excess(terms, stages.equalities, defect)]),
        serial("audit_end", [y, p], [at_end]),
        parallel("admit", [p], [u, q], [admitted]),
    ]
