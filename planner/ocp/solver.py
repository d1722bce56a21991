"""Solve a user's own OCP^λ: draw `a`, follow its curve, check the end, and restart if need be."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.native import stopwatch
from planner.native.buffers import SYMBOLIC
from planner.ocp import diagnosis
from planner.ocp.engine import Engine, Method
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.stages import START_TIME, Stages

# Typical b and c, for constraints scaled to about 1. Smaller values hold the guess more firmly.
RELAXATION, SMOOTHING = 0.5, 0.05
FEASIBILITY = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """`solved` means a local minimum whose constraints and dynamics were checked at the nodes."""

    status: Status
    message: str
    times: Array
    states: Array
    controls: Array
    cost: float
    multipliers: Array  # (steps, rows), in the order the constraints were given
    terminal_multipliers: Array
    curve: Array  # rows of (arc length, λ) along the last curve
    stats: dict[str, Any]


class Solver:
    """All symbolic work and compiling for `ocp` happen here; a new query rebuilds nothing.

    `method` is "stagewise", "dense", or "paper" for Algorithm 5.1 as published. `complementarity`
    is "fischer-burmeister" or "cubic". The scales are typical sizes; they shape the curve but do
    not change the problem.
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
        """This thread's memory. It holds whatever the last solve left in it."""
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

        `controls`, `states` and `duration` are optional guesses, and need not agree with each
        other. Without `controls` the guess is random.
        """
        begun = stopwatch.now()
        limit = (
            math.inf if time_limit is None else checks.number("time_limit", time_limit, at_least=0)
        )
        rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
        homotopy = self.homotopy
        self.pose(homotopy, parameters or {}, start_time)
        iterations = 0
        for attempt in range(checks.count("attempts", attempts)):
            # A guess is disturbed a little, which breaks symmetries, and more on each restart.
            noise = 0.5 if controls is None else min(0.5, 1e-3 * 10**attempt)
            self.guess(
                homotopy, rng, noise, start, controls=controls, states=states, duration=duration
            )
            walk = self.method.tracker.begin(homotopy.anchor(0.0))
            walk.deadline = begun + limit
            curve = [(0.0, 0.0), *((walk.arc_length, point[0]) for point in walk)]
            iterations += walk.iterations
            status, cost = self.judge(homotopy, walk)
            if status in (Status.SOLVED, Status.TIMEOUT):
                break
        stats = {
            "attempts": attempt + 1,
            "iterations": iterations,
            "steps": walk.steps,
            "turning_points": walk.turning_points,
            "leaps": walk.leaps,
            "compiled": self.method.is_native,
            "seconds": stopwatch.now() - begun,
        }
        return self._solution(homotopy, status, cost, np.array(curve), stats)

    def pose(self, homotopy: Homotopy, parameters: Mapping[str, Any], start_time: float) -> None:
        """Write a query's parameters."""
        self.stages.require(parameters)
        homotopy.shared[:], homotopy.own[:] = self.stages.blank_values(homotopy.steps)
        homotopy.shared[START_TIME] = checks.number("start_time", start_time)
        self.stages.assign(homotopy.shared, homotopy.own, parameters)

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
            pulls[m : m + n] = 0  # as in the paper
            homotopy.roll_out()
        homotopy.scale(self._sizes, pulls, self._cost_weight)
        homotopy.relax(RELAXATION, SMOOTHING)
        homotopy.randomise(rng)

    def judge(self, homotopy: Homotopy, walk: Walk) -> tuple[Status, float]:
        """The walk's status, overruled if its end is infeasible or no minimum; and the cost."""
        assert walk.status is not None
        homotopy.read()
        x, y, u = homotopy.states[:-1].T, homotopy.states[1:].T, homotopy.controls.T
        shared, own = homotopy.shared, homotopy.own.T
        costs, rows = (term.full() for term in self._terms[0](1, x, u, y, shared, own))
        end_costs, end_rows = (term.full() for term in self.stages.end(1, y[:, -1], shared))
        cost = float(costs.sum() + end_costs.sum())
        if walk.status is not Status.SOLVED:
            return walk.status, cost
        if not math.isfinite(cost):  # its derivatives can be finite, as those of log(-x) are
            return Status.NOT_FINITE, cost
        excesses = [
            np.abs(self._terms[1](x, u, shared, own).full() - y) / (1 + np.abs(y)),
            rows,
            end_rows,
            -rows[list(self.stages.equalities)],
            -end_rows[list(self.stages.end_equalities)],
        ]
        if not all((excess <= FEASIBILITY).all() for excess in excesses):
            return Status.SINGULAR_END, cost
        return Status.SOLVED if homotopy.is_minimum(walk.index) else Status.SADDLE, cost

    def _solution(
        self, homotopy: Homotopy, status: Status, cost: float, curve: Array, stats: dict[str, Any]
    ) -> Solution:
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
