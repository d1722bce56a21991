"""Solve a user's own OCP^λ: draw `a`, follow its curve, check the end, and restart if need be."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.budget import Budget
from planner.continuation.options import RESTARTS
from planner.continuation.restarts import restart
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.native.buffers import SYMBOLIC
from planner.ocp import diagnosis
from planner.ocp.engine import Engine, Method
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.stages import START_TIME, Stages

FEASIBILITY = 1e-6  # the largest violation in a solution; for the dynamics, relative to 1 + |x|


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The result of `Solver.solve`, in the units of the problem.

    Attributes:
        status: `solved` means a local minimum whose constraints and dynamics hold at the nodes.
        message: Why the search ended, with a remedy if it failed.
        times: Of the nodes, with shape (steps + 1,).
        states: With shape (steps + 1, n).
        controls: With shape (steps, m).
        cost: The running and terminal costs together.
        multipliers: With shape (steps, rows), in the order in which the constraints were given.
        terminal_multipliers: One for each terminal row.
        curve: Rows of (arc length, λ) along the last curve.
        stats: The attempts, iterations and seconds in all; the steps, turning points and leaps of
            the last curve; and whether compiled code ran.
    """

    status: Status
    message: str
    times: Array
    states: Array
    controls: Array
    cost: float
    multipliers: Array
    terminal_multipliers: Array
    curve: Array
    stats: dict[str, Any]


class _CurveEnd(NamedTuple):
    status: Status
    cost: float
    curve: Array
    walk: Walk


class Solver:
    """Solves one optimal control problem for many queries, from any thread.

    All symbolic work and compiling happen here, so a new query rebuilds nothing. The scales shape
    the curve but do not change the problem.

    Args:
        ocp: The problem.
        method: "stagewise", "dense" for single shooting, or "paper" for Algorithm 5.1 as published.
        complementarity: "fischer-burmeister", "cubic" or "minimum". By default the method's own.
        tracker: By default the method's own.
        compiled: Whether the stagewise method runs as machine code.
        state_scale: The typical size of the states: one number, or one for each.
        control_scale: The same for the controls.
        cost_scale: The typical size of the cost.

    Raises:
        InputError: If an argument is malformed.
    """

    def __init__(
        self,
        ocp: OCP | Stages,
        *,
        method: str = "stagewise",
        complementarity: str | None = None,
        tracker: Tracker | None = None,
        compiled: bool = True,
        state_scale: Any = 1.0,
        control_scale: Any = 1.0,
        cost_scale: float = 1.0,
    ) -> None:
        with SYMBOLIC:
            self.stages = stages = ocp if isinstance(ocp, Stages) else ocp.stages()
            self._terms = stages.step.map(stages.steps), stages.transition.map(stages.steps)
        self.method = Method.of(method, complementarity, tracker, compiled)
        self.engine, self._local = Engine(stages, self.method), threading.local()
        self._state_size = stages.state_size - stages.free_time
        self._sizes = np.concatenate([
            _rows("control_scale", control_scale, 1, stages.control_size)[0],
            _rows("state_scale", state_scale, 1, self._state_size)[0],
            np.ones(int(stages.free_time)),
        ])  # fmt: skip
        checks.number("state_scale, control_scale", self._sizes.min(), positive=True)
        self._cost_weight = 1 / checks.number("cost_scale", cost_scale, positive=True)
        _ = self.homotopy

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    @property
    def homotopy(self) -> Homotopy:
        """This thread's working arrays. They hold the end of its last curve."""
        if not hasattr(self._local, "homotopy"):
            self._local.homotopy = self.engine.take(self.stages.steps)
        return self._local.homotopy

    def solve(
        self,
        start: Any,
        *,
        parameters: Mapping[str, Any] | None = None,
        controls: Any = None,
        states: Any = None,
        duration: float | None = None,
        start_time: float = 0.0,
        seed: int = 0,
        attempts: int = 5,
        time_limit: float | None = None,
    ) -> Solution:
        """Follow up to `attempts` curves from the state `start`, and return the first minimum.

        The guesses need not be feasible, nor agree with each other.

        Args:
            start: The first state.
            parameters: The values of the problem's parameters, by name.
            controls: A guess, with a row for each step or one for all. By default it is random.
            states: A guess, with a row for each node or one for all. By default a roll-out.
            duration: A guess, if the duration is free.
            start_time: The time at the first node.
            seed: Of the random starts.
            attempts: The most curves to follow.
            time_limit: In seconds, compiling aside.

        Returns:
            The first minimum found, or else the end of the last curve. See its `status`.

        Raises:
            InputError: If an argument is malformed, or a parameter has no value.
        """
        budget = Budget(time_limit)
        rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
        homotopy = self.homotopy
        self.pose(homotopy, parameters or {}, start_time)

        def ends() -> Iterator[_CurveEnd]:
            noise = RESTARTS.control_noise if controls is None else RESTARTS.noise
            while True:
                self.guess(
                    homotopy, rng, noise, start, controls=controls, states=states, duration=duration
                )
                walk = budget.begin(self.method.tracker, homotopy.anchor(0.0))
                curve = [(0.0, 0.0), *((walk.arc_length, point[0]) for point in walk)]
                budget.charge(walk)
                yield _CurveEnd(*self.judge(homotopy, walk), np.array(curve), walk)
                noise = min(noise * RESTARTS.control_growth, RESTARTS.control_noise)

        return self._solution(homotopy, restart(ends(), attempts, budget), budget)

    def pose(self, homotopy: Homotopy, parameters: Mapping[str, Any], start_time: float) -> None:
        """Write a query's parameters."""
        self.stages.require(parameters)
        homotopy.global_params[:], homotopy.stage_params[:] = self.stages.blank_values(
            homotopy.steps
        )
        homotopy.global_params[START_TIME] = checks.number("start_time", start_time)
        self.stages.assign(homotopy.global_params, homotopy.stage_params, parameters)

    def guess(
        self,
        homotopy: Homotopy,
        rng: np.random.Generator,
        noise: float,
        start: Any,
        *,
        controls: Any = None,
        states: Any = None,
        duration: float | None = None,
    ) -> None:
        """Write a starting point and a random b and c."""
        n, m, steps = self._state_size, self.stages.control_size, homotopy.steps
        homotopy.forget_multipliers()
        homotopy.controls[:] = noise * self._sizes[:m] * rng.uniform(-1, 1, (steps, m))
        if controls is not None:
            homotopy.controls += _rows("controls", controls, steps, m)
        if self.stages.durations is not None:
            logs = np.log(self.stages.durations)
            given = None if duration is None else checks.number("duration", duration, positive=True)
            homotopy.states[:, n] = logs.mean() if given is None else math.log(given)
        pulls = self._sizes**-2.0
        if states is not None:
            homotopy.states[:, :n] = _rows("states", states, steps + 1, n)
        homotopy.states[0, :n] = checks.flat("start", start, n)
        if states is None:
            pulls[m : m + n] = 0  # as in the paper, only the controls are drawn to the guess
            homotopy.roll_out()
        homotopy.scale(self._sizes, pulls, self._cost_weight)
        homotopy.relax(RESTARTS.relaxation, RESTARTS.smoothing)
        homotopy.randomise(rng)

    def judge(self, homotopy: Homotopy, walk: Walk) -> tuple[Status, float]:
        """The walk's status, overruled if its end is infeasible or no minimum; and the cost."""
        assert walk.status is not None
        homotopy.read()
        x, y, u = homotopy.states[:-1].T, homotopy.states[1:].T, homotopy.controls.T
        global_params, stage_params = homotopy.global_params, homotopy.stage_params.T
        costs, rows = (
            term.full() for term in self._terms[0](1, x, u, y, global_params, stage_params)
        )
        end_costs, end_rows = (term.full() for term in self.stages.end(1, y[:, -1], global_params))
        cost = float(costs.sum() + end_costs.sum())
        if walk.status is not Status.SOLVED:
            return walk.status, cost
        if not math.isfinite(cost):  # its derivatives can be finite, as those of log(-x) are
            return Status.NOT_FINITE, cost
        excesses = [
            np.abs(self._terms[1](x, u, global_params, stage_params).full() - y) / (1 + np.abs(y)),
            rows,
            end_rows,
            -rows[list(self.stages.equalities)],
            -end_rows[list(self.stages.end_equalities)],
        ]
        if not all((excess <= FEASIBILITY).all() for excess in excesses):
            return Status.SINGULAR_END, cost
        return Status.SOLVED if homotopy.is_minimum(walk.index) else Status.SADDLE, cost

    def _solution(self, homotopy: Homotopy, end: _CurveEnd, budget: Budget) -> Solution:
        status, cost, curve, walk = end
        stats = {
            "attempts": budget.attempts,
            "iterations": budget.iterations,
            "steps": walk.steps,
            "turning_points": walk.turning_points,
            "leaps": walk.leaps,
            "compiled": self.method.is_native,
            "seconds": budget.seconds,
        }
        message = status.message
        if status not in (Status.SOLVED, Status.SADDLE, Status.TIMEOUT):
            with SYMBOLIC:
                cause = diagnosis.not_finite(homotopy) or diagnosis.tightest(homotopy)
            message += f" (at λ = {curve[-1, 1]:.6g}{', ' + cause if cause else ''})"
        end_rows = len(homotopy.end_multipliers) - 2 * self.stages.free_time
        return Solution(
            status=status,
            message=message,
            times=homotopy.times(),
            states=homotopy.states[:, : self._state_size].copy(),
            controls=homotopy.controls.copy(),
            cost=cost,
            multipliers=homotopy.multipliers.copy() / self._cost_weight,
            terminal_multipliers=homotopy.end_multipliers[:end_rows] / self._cost_weight,
            curve=curve,
            stats=stats,
        )


def _rows(field: str, value: Any, count: int, size: int) -> Array:
    """`value` as `count` rows of `size`; one row, or one number, stands for all."""
    given = checks.flat(field, value)
    if np.shape(value) == (count, size) or (size == 1 and np.shape(value) == (count,)):
        return given.reshape(count, size)
    if given.size not in (1, size):
        raise InputError(f"{field}: expected shape {(count, size)}, got {np.shape(value)}")
    return np.broadcast_to(given, (count, size))
