"""Receding-horizon control of a user's own OCP^λ.

A prediction is checked against the problem's own constraints and dynamics, at the nodes.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.status import Status
from planner.native import cache, stopwatch, sweeps
from planner.native.buffers import table
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import parallel, serial
from planner.ocp.problem import OCP
from planner.ocp.receding import COMPLEMENTARITY, Receding, Step
from planner.ocp.solver import FEASIBILITY, Solver
from planner.ocp.stages import DT, DURATIONS, START_TIME, Stages

COLD_NOISES = (1e-3, 0.5)  # on the guessed controls, for each curve from λ = 0
PROJECTIONS = 30


class Regulator:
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
        self.stages = stages = self._solver.stages
        if dt is not None and stages.free_time:
            raise InputError("dt: the problem has a free final time")
        if delay and stages.free_time:
            raise InputError("delay: needs a fixed dt, but the problem has a free final time")
        self.horizon, self.dt = horizon or stages.steps, dt or stages.dt
        self.receding = Receding(self._solver.engine, self._solver.method.tracker, self.horizon)
        self.receding.homotopy.shared[DT] = self.dt or 0.0
        size = stages.control_size
        self._brake = np.zeros(size) if brake is None else checks.flat("brake", brake, size)
        self._rng, self._given = np.random.default_rng(seed), set[str]()
        self._time: float | None = None
        self._plan: Step | None = None  # the last that was solved and verified
        self._pending = self._brake if delay else None  # the control under way
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_audit", "_admit")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def step(
        self, state: Any, now: float | None, deadline: float, changes: Mapping[str, Any]
    ) -> Step:
        """`changes` are new values of parameters."""
        stages, receding, homotopy = self.stages, self.receding, self.receding.homotopy
        state = checks.flat("state", state, stages.state_size - stages.free_time)
        stages.require(dict.fromkeys(self._given.union(changes)))
        stages.assign(homotopy.shared, homotopy.own, changes)
        self._given.update(changes)
        if self._pending is None:
            self._recede(now)
            return self._solve(state, deadline)
        if now is None:
            now = self._time or 0.0
        homotopy.shared[START_TIME] = now
        following = receding.advance(state, self._pending)
        state = np.where(np.isfinite(following), following, state)
        self._recede(now + homotopy.shared.item(DT))
        step = self._solve(state, deadline)
        self._pending = step.control.copy()
        return step

    def _solve(self, state: Array, deadline: float) -> Step:
        receding, homotopy = self.receding, self.receding.homotopy
        homotopy.states[0, : len(state)] = state
        receding.iterations, moved = 0, receding.point.copy()

        status = Status.TIMEOUT
        for noise in [0.0] * receding.is_warm + list(COLD_NOISES):
            if stopwatch.now() > deadline:
                break
            status = self._cold(state, moved, noise, deadline) if noise else receding.warm(deadline)
            if status is Status.SOLVED:
                step = self._checked("cold" if noise else "warm", len(state), self.horizon)
                if step.verified:
                    receding.is_warm, self._plan = True, step
                    return replace(step, controls=step.controls.copy())
                status = Status.SINGULAR_END
        step = self._fall_back(state, moved)
        step.message = "; ".join(filter(None, [status.message, step.message]))
        receding.point[:] = moved
        return step

    def _recede(self, now: float | None) -> None:
        """Set the clock, and move the last solution on to it."""
        receding, homotopy = self.receding, self.receding.homotopy
        if self._time is None:
            now = now or 0.0
        else:
            duration = float(np.ptp(homotopy.times()))
            now = self._time + (self.dt or duration / self.horizon) if now is None else now
            if not 0 <= now - self._time <= duration * (1 + 0.4 / self.horizon):
                receding.is_warm, self._plan = False, None
            elif self.dt:
                receding.shift(round((now - self._time) / self.dt))
            else:  # the steps keep their number, and shorten
                left = max(duration - (now - self._time), homotopy.shared[DURATIONS.start])
                homotopy.states[:, -1] = math.log(left)
        self._time = homotopy.shared[START_TIME] = now

    def _cold(self, state: Array, moved: Array, noise: float, deadline: float) -> Status:
        receding, homotopy = self.receding, self.receding.homotopy
        receding.point[:] = moved
        guess: dict[str, Any] = {"controls": self._brake}
        if receding.is_warm and noise == COLD_NOISES[0]:
            guess = {"controls": homotopy.controls.copy()}
        self._solver.guess(homotopy, self._rng, noise, state, **guess)
        homotopy.anchor(0.0)
        return receding.follow(receding.tracker, deadline)

    def _fall_back(self, state: Array, moved: Array) -> Step:
        homotopy, plan = self.receding.homotopy, self._plan
        self.receding.point[:] = moved
        if plan is not None:
            times = homotopy.times()
            index = np.searchsorted(plan.times, (times[:-1] + times[1:]) / 2) - 1
            if left := int(np.sum(index < self.horizon)):
                homotopy.controls[:left] = plan.controls[index[:left]]
                homotopy.roll_out()
                if (step := self._checked("previous", len(state), left, ends=False)).verified:
                    return step
        homotopy.controls[:] = self._brake
        for _ in range(PROJECTIONS):
            self._admit()
            homotopy.controls[:] = np.where(
                np.isfinite(self._admitted), self._admitted, self._brake
            )
        homotopy.roll_out()
        finite = np.isfinite(homotopy.states).all(axis=1)
        steps = self.horizon if finite.all() else max(int(finite.argmin()) - 1, 1)
        step = self._checked("braking", len(state), steps, ends=False)
        step.prediction = np.where(np.isfinite(step.prediction), step.prediction, state)
        return step

    def _checked(self, status: str, size: int, steps: int, *, ends: bool = True) -> Step:
        """The first `steps` steps in memory, with the first rule that they break."""
        homotopy, stages, message = self.receding.homotopy, self.stages, ""
        self._audit()
        for excess, names in (
            (self._excess[:steps], ("the cost", "the dynamics", *stages.row_names)),
            (self._end_excess[None][:ends], ("the cost", *stages.end_row_names)),
        ):
            if not message and not (excess <= FEASIBILITY).all():
                k, row = np.argwhere(~(excess <= FEASIBILITY))[0]
                finite = math.isfinite(excess[k, row])
                fault = f"is broken by {excess[k, row]:.3g}" if finite else "is not finite"
                where = "the end" if excess.base is self._end_excess else f"step {k}"
                message = f"{names[row]} {fault} at {where}"
        return Step(
            status=status,
            verified=not message,
            message=message,
            times=homotopy.times()[: steps + 1],
            prediction=homotopy.states[: steps + 1, :size].copy(),
            controls=homotopy.controls[:steps].copy(),
            iterations=self.receding.iterations,
        )

    def _bind(self) -> None:
        homotopy, stages = self.receding.homotopy, self.stages
        x, u, shared, own = homotopy.states, homotopy.controls, homotopy.shared, homotopy.own
        key = stages.key and cache.digest("audits", stages.key)
        compiled = self._solver.method.compiled
        library = sweeps.library(key, lambda: _audits(stages), compiled=compiled)
        self._excess = table(self.horizon, 2 + len(stages.row_names))
        self._end_excess, self._admitted = np.zeros(1 + len(stages.end_row_names)), table(*u.shape)
        self._audit = sweeps.bind(
            library.sweep("audit", [shared, x[:-1], u, x[1:], own], [self._excess]),
            library.sweep("audit_end", [x[-1], shared], [self._end_excess]),
        )
        self._admit = sweeps.bind(library.sweep("admit", [shared, u, own], [self._admitted]))


def _audits(stages: Stages) -> list[StageFunction]:
    """By how much a step and the end break each rule, and a projection onto the control limits."""
    _, x, u, y, shared, own = stages.step.sx_in()

    def excess(terms: tuple[ca.SX, ca.SX], equalities: tuple[bool, ...], *more: ca.SX) -> ca.SX:
        sides = [
            ca.fabs(terms[1][i]) if equal else terms[1][i] for i, equal in enumerate(equalities)
        ]
        return ca.densify(ca.vertcat(-ca.fabs(ca.sum1(terms[0])), *more, *sides))

    terms = stages.step(1, x, u, y, shared, own)
    defect = ca.norm_1((stages.transition(x, u, shared, own) - y) / (1 + ca.fabs(y)))
    admitted = u
    for row in ca.vertsplit(terms[1]):
        if ca.depends_on(row, u) and not ca.depends_on(row, ca.vertcat(x, y)):
            slope = ca.gradient(row, u)
            cut = ca.if_else(row > 0, row * slope / ca.sumsqr(slope), 0)
            admitted = ca.substitute(u - cut, u, admitted)
    at_end = excess(stages.end(1, y, shared), stages.end_equalities)
    return [
        parallel("audit", [shared], [x, u, y, own], [excess(terms, stages.equalities, defect)]),
        serial("audit_end", [y, shared], [at_end]),
        parallel("admit", [shared], [u, own], [admitted]),
    ]
