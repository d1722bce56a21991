"""The general MPC: receding-horizon control of a user's own OCP^λ.

Each cold solve finds scales, and the warm ones keep them for as long as their solutions pass the
test of optimality. Any prediction is checked against the problem's own constraints and dynamics.
If the first solve of a sample fails, a second controller solves the elastic problem.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.budget import Budget
from planner.continuation.status import Status
from planner.native import cache, sweeps
from planner.native.buffers import table
from planner.native.vector import StageFunction
from planner.ocp.acceptance import examine
from planner.ocp.guesses import Departure, StateGuess, UserGuess
from planner.ocp.kernels.algebra import parallel
from planner.ocp.mpc.elastic import Elastic
from planner.ocp.mpc.fallback import Assessment, FallbackLadder, Solve
from planner.ocp.mpc.receding import COMPLEMENTARITY, CORRECTOR, OPTIONS
from planner.ocp.mpc.result import ControlStep, StepStatus
from planner.ocp.options import ACCEPTANCE
from planner.ocp.problem import OCP
from planner.ocp.quiet import quietly
from planner.ocp.scaling import Scales
from planner.ocp.solver import Solver
from planner.ocp.stages import DT, PREVIOUS_CONTROL, START_TIME, Stages


class GeneralMPC(FallbackLadder):
    """`brake` is the control of last resort. The other options are those of `Solver`."""

    def __init__(
        self,
        ocp: OCP | Stages,
        *,
        horizon: int | None,
        dt: float | None,
        seed: int,
        compiled: bool,
        delay: bool,
        brake: Any = None,
        **scales: Any,
    ) -> None:
        solver = Solver(ocp, complementarity=COMPLEMENTARITY, compiled=compiled, **scales)
        self._stages = stages = solver.stages
        _refuse_misfits(stages, horizon, dt, delay)
        self.horizon, self.dt = horizon or stages.steps, dt or stages.dt
        super().__init__(solver.engine, solver.method.tracker, self.horizon)
        self._search = solver.search_in(self.homotopy)
        self.homotopy.global_params[DT] = self.dt or 0.0
        size = stages.own[1]
        self._brake = np.zeros(size) if brake is None else checks.flat("brake", brake, size)
        self._rng, self._given, self._compiled = np.random.default_rng(seed), set[str](), compiled
        self._time: float | None = None
        self._state: Array  # at which this horizon begins
        self._pending = self._brake if delay else None  # the control under way
        self._is_escaping = False  # whether the last step came from the elastic problem
        self._elastic = Elastic.of(ocp, stages) if isinstance(ocp, OCP) else None
        # It is compiled now, since it is first needed when there is least time.
        self._rescuer = self._elastic and GeneralMPC(
            self._elastic.stages, horizon=horizon, dt=dt, seed=seed, compiled=compiled, delay=False,
            **scales,
        )  # fmt: skip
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
        stages, homotopy, n = self._stages, self.homotopy, self._stages.own[0]
        state = checks.flat("state", state, n)
        stages.require(dict.fromkeys(self._given.union(changes)))
        stages.assign(homotopy.global_params, homotopy.stage_params, changes)
        self._given.update(changes)
        with quietly(stages.has_calls):
            if self._pending is not None:
                now = (self._time or 0.0) if now is None else now
                state, now = self._after(state, self._pending, now), now + homotopy.dt
            step = self.choose(self._begin(state, now), deadline)
        self._is_escaping = step.status is StepStatus.ESCAPING
        if self._pending is None:
            self._remember(step.control)
        else:
            self._pending = step.control.copy()
        return step

    def save(self) -> Array:
        """With its scales, which a cold solve changes."""
        variables, rows, cost = self._search.scales
        return np.concatenate([self.homotopy.frame[0], variables, rows, [cost]])

    def restore(self, point: Array) -> None:
        counts = self.homotopy.frame.shape[1], *map(len, self._search.scales[:2])
        self.homotopy.frame[0], variables, rows, cost = np.split(point, np.cumsum(counts))
        self._search.use(Scales(variables, rows, cost.item()))

    def solve_warm(self, deadline: float) -> Status:
        """A start that is too far off for the corrector may have outlived its scales too."""
        self.anchor_warm()
        status = self._tested(self.follow(CORRECTOR, deadline))
        if status in (Status.SOLVED, Status.TIMEOUT):
            return status
        self._search.adapt()
        self.anchor_warm()
        return self._tested(self.follow(self.tracker, deadline, OPTIONS.warm_iterations))

    def solves(self, times: Array) -> Iterator[tuple[StepStatus, Solve]]:
        """The elastic problem comes second, or first for as long as it is needed."""
        for tried, solve in enumerate(super().solves(times)):  # lazily, as the first mostly does
            if self._rescuer and tried == (not self._is_escaping):
                yield StepStatus.ESCAPING, partial(self._solve_elastic, self.remaining(times))
            yield solve

    def cold_starts(self, remaining: Array) -> Iterator[Solve]:
        fresh = UserGuess(self._state)
        if len(remaining):
            controls = np.pad(remaining, [(0, self.horizon - len(remaining)), (0, 0)], mode="edge")
            yield partial(
                self._solve_cold, fresh._replace(controls=controls), StateGuess.ROLLED_OUT
            )
        yield partial(self._solve_cold, fresh, StateGuess.STRAIGHT)
        yield partial(self._solve_cold, fresh, StateGuess.ROLLED_OUT, noise=OPTIONS.restart_noise)

    def assess_solution(self, source: StepStatus, status: Status) -> Assessment | None:
        """The solves have tested it, unless it is of the elastic problem."""
        if status is not Status.SOLVED:
            return None
        if source is not StepStatus.ESCAPING:
            return Assessment(self._motion(source, self.horizon))
        step = self._checked(source, self.horizon, ends=True)
        if step.verified:
            step.status = StepStatus.WARM if self._is_escaping else StepStatus.COLD
        else:
            step.remark("no motion was found that keeps every rule, and this one breaks them least")
        return Assessment(step, harm=-1.0, is_final=self._is_escaping)

    def assess_previous(self, remaining: Array) -> Assessment:
        scaled = self._scaled(remaining)
        self.homotopy.controls[: len(scaled), : scaled.shape[1]] = scaled
        self.homotopy.roll_out()
        return Assessment(self._checked(StepStatus.PREVIOUS, len(remaining)), harm=math.inf)

    def assess_braking(self) -> Assessment:
        """If it breaks a rule, only a solution of the elastic problem is preferred to it."""
        homotopy, brake = self.homotopy, np.zeros(self._stages.control_size)
        brake[: len(self._brake)] = self._scaled(self._brake)
        homotopy.controls[:] = brake
        for _ in range(OPTIONS.projections):
            self._admit()
            homotopy.controls[:] = np.where(np.isfinite(self._admitted), self._admitted, brake)
        homotopy.roll_out()
        finite = np.isfinite(homotopy.states).all(axis=1)
        steps = self.horizon if finite.all() else max(int(finite.argmin()) - 1, 1)
        step = self._checked(StepStatus.BRAKING, steps, ends=True)
        step.prediction = np.where(np.isfinite(step.prediction), step.prediction, self._state)
        return Assessment(step, harm=0.0)

    def _begin(self, state: Array, now: float | None) -> Array:
        """Move the horizon to this state and time, and return the times of its nodes."""
        self._recede(now)
        self._state, sizes = state, self._search.scales.variables[: len(state)]
        self.homotopy.states[0, : len(state)] = state / sizes
        return self.homotopy.times()

    def _solve_elastic(self, remaining: Array, deadline: float) -> Status:
        """Leave the roll-out of its solution in this problem's arrays."""
        rescuer, homotopy = self._rescuer, self.homotopy
        assert rescuer and self._elastic
        self._elastic.pose(rescuer.homotopy, homotopy, self._search.at_guess)
        if not self._is_escaping:
            rescuer.forget()
        rescuer._begin(self._state, self._time)
        rescuer.iterations, status = 0, Status.TIMEOUT
        for solve in [rescuer.solve_warm] * rescuer.is_warm + [*rescuer.cold_starts(remaining)]:
            if (status := solve(deadline)) in (Status.SOLVED, Status.TIMEOUT):
                break
        self.iterations += rescuer.iterations
        rescuer.is_warm = status is Status.SOLVED
        if rescuer.is_warm:
            controls = self._scaled(rescuer._search.controls)
            homotopy.forget_multipliers()
            homotopy.controls[:], homotopy.states[0, len(self._state) :] = 0, 0
            homotopy.controls[:, : controls.shape[1]] = controls
            homotopy.states[0, self._stages.log_durations] = math.log(rescuer.homotopy.duration)
            homotopy.roll_out()
        return status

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
                left = max(homotopy.duration - elapsed, durations.min() or homotopy.dt)
                homotopy.states[:, homotopy.model_size] = math.log(left)
        self._time = homotopy.global_params[START_TIME] = now

    def _after(self, state: Array, control: Array, now: float) -> Array:
        """Where a control that is under way leads."""
        homotopy, sizes = self.homotopy, self._search.scales.variables[: len(state)]
        homotopy.global_params[START_TIME], homotopy.states[0, : len(state)] = now, state / sizes
        following = homotopy.advance(homotopy.states[0], self._scaled(control))[: len(state)]
        self._remember(control)
        return np.where(np.isfinite(following), following * sizes, state)

    def _remember(self, control: Array) -> None:
        """For the rate on the next horizon's first step."""
        if parameter := self._stages.parameters.get(PREVIOUS_CONTROL):
            self.homotopy.global_params[parameter.at] = control

    def _scaled(self, controls: Array) -> Array:
        sizes = self._search.scales.variables[self._stages.state_size :]
        return controls / sizes[: len(self._brake)]

    def _tested(self, status: Status) -> Status:
        """A warm solve's status, overruled if one more Newton step does not make it optimal."""
        if status is not Status.SOLVED or self._is_optimal():
            return status
        _, _, index, _ = self.homotopy.correct(math.inf, CORRECTOR.flatness)
        self.iterations += 1
        return Status.SOLVED if not index and self._is_optimal() else Status.SINGULAR_END

    def _is_optimal(self) -> bool:
        measures, weight = self._search.measures, self.homotopy.cost_weight
        return examine(measures, weight, 1.0, ACCEPTANCE.receding_curvature).is_optimal

    def _solve_cold(
        self, guess: UserGuess, route: StateGuess, deadline: float, noise: float = OPTIONS.jitter
    ) -> Status:
        search, budget = self._search, Budget(None)
        budget.deadline = deadline
        status = search.run(guess, Departure(route, noise), self._rng, budget).status
        self.iterations += budget.iterations
        if status is Status.SOLVED:
            # A path at rest has tiny scales of its own, which would not suit the next disturbance.
            search.rescale(search.at_guess)
        return status

    def _motion(self, status: StepStatus, steps: int, fault: str = "") -> ControlStep:
        """The first `steps` steps in memory."""
        prediction = self._search.states[: steps + 1]
        prediction[0] = self._state
        return ControlStep(
            status=status,
            verified=not fault,
            message=fault,
            times=self.homotopy.times()[: steps + 1],
            prediction=prediction,
            controls=self._search.controls[:steps],
        )

    def _checked(self, status: StepStatus, steps: int, *, ends: bool = False) -> ControlStep:
        """A roll-out, with the first rule that it breaks. If it `ends`, the terminal ones count."""
        self._audit()
        self._excess[: steps - ends, 2 + len(self._stages.row_names) :] = 0
        broken = np.argwhere(~(self._excess[:steps] <= ACCEPTANCE.feasibility))
        if not len(broken):
            return self._motion(status, steps)
        step, rule = broken[0]
        amount = self._excess[step, rule] * [1, 1, *self._search.scales.rows][rule]
        fault = f"is broken by {amount:.3g}" if math.isfinite(amount) else "is not finite"
        name = ("the cost", "the dynamics", *self._stages.row_names, *self._stages.end_row_names)[
            rule
        ]
        return self._motion(status, steps, f"{name} {fault} at step {step}")

    def _bind(self) -> None:
        homotopy, stages = self.homotopy, self._stages
        x, u = homotopy.states, homotopy.controls
        p, q = homotopy.global_params, homotopy.stage_params
        key = stages.key and cache.digest("audits", stages.key)
        library = sweeps.library(key, lambda: _audits(stages), compiled=self._compiled)
        self._excess, self._admitted = library.room("audit", 0, self.horizon), table(*u.shape)
        self._audit = sweeps.bind(library.sweep("audit", [p, x[:-1], u, x[1:], q], [self._excess]))
        self._admit = sweeps.bind(library.sweep("admit", [p, u, q], [self._admitted]))


def _refuse_misfits(stages: Stages, horizon: int | None, dt: float | None, delay: bool) -> None:
    if len(stages.phases) > 1:
        raise InputError("steps: an MPC cannot have phases, since its horizon recedes")
    if any(i < stages.own[0] for i in stages.free_start):
        raise InputError("free_start: an MPC starts from the measured state")
    if stages.indexed and horizon not in (None, stages.steps):
        raise InputError("horizon: must be the problem's steps, since a constraint uses `at`")
    if dt is not None and stages.free_time:
        raise InputError("dt: the problem has a free final time")
    if delay and stages.free_time:
        raise InputError("delay: needs a fixed dt, but the problem has a free final time")


def _audits(stages: Stages) -> list[StageFunction]:
    """By how much a step breaks each hard rule, and a projection onto the control limits."""
    _, x, u, y, p, q = stages.step.sx_in()
    costs, rows = stages.step(1, x, u, y, p, q)
    defect = ca.norm_1((stages.transition(x, u, p, q) - y) / (1 + ca.fabs(y)))
    excesses, admitted = [-ca.fabs(ca.sum1(costs)), defect], u
    for row, equality in zip(ca.vertsplit(rows), stages.equalities, strict=True):
        if ca.depends_on(row, u[stages.own[1] :, 0]):  # a helper can mend it
            excesses.append(0)
            continue
        excesses.append(ca.fabs(row) if equality else row)
        if ca.depends_on(row, u) and not ca.depends_on(row, ca.vertcat(x, y)):
            slope = ca.gradient(row, u)
            cut = ca.if_else(row > 0, row * slope / ca.sumsqr(slope), 0)
            admitted = ca.substitute(u - cut, u, admitted)
    slacks = ca.vertcat(ca.SX(0, 1), *(y[i] for i in stages.added.slacks if i < y.numel()))
    own = len(stages.end_row_names) - stages.added.end_rows
    for row, equality in zip(
        ca.vertsplit(stages.end(1, y, p)[1])[:own], stages.end_equalities, strict=False
    ):
        excesses.append(0 if ca.depends_on(row, slacks) else ca.fabs(row) if equality else row)
    return [
        parallel("audit", [p], [x, u, y, q], [ca.vertcat(*excesses)]),
        parallel("admit", [p], [u, q], [admitted]),
    ]
