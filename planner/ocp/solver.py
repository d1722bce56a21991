"""Solve a user's own OCP^λ: draw `a`, follow its curve, check the end, and restart if need be."""

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.budget import Budget
from planner.continuation.restarts import restart
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.native.buffers import SYMBOLIC
from planner.ocp import diagnosis
from planner.ocp.engine import Engine, Method
from planner.ocp.guesses import Departure, StateGuess, UserGuess
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.quiet import quietly
from planner.ocp.scaling import scaled
from planner.ocp.search import CurveEnd, CurveSearch
from planner.ocp.stages import START_TIME, Stages


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The result of `Solver.solve`, in the units of the problem.

    Attributes:
        status: `solved` means a local minimum whose constraints and dynamics hold at the nodes,
            to tolerances that do not depend on units.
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


class Solver:
    """Solves one optimal control problem for many queries, from any thread.

    All symbolic work and compiling happen here, so a new query rebuilds nothing. Scales are
    estimated for each query unless they are given. They shape the curve, but not the problem.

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
        state_scale: Any = None,
        control_scale: Any = None,
        cost_scale: float | None = None,
    ) -> None:
        if not isinstance(ocp, OCP | Stages):
            raise InputError(f"ocp: expected an OCP, got {type(ocp).__name__}")
        self.method = Method.of(method, complementarity, tracker, compiled)
        with SYMBOLIC:
            self.stages = stages = scaled((ocp if isinstance(ocp, Stages) else ocp.stages()).flat)
        if method == "paper":  # as published, it scales nothing unless it is told to
            given = state_scale, control_scale, cost_scale
            state_scale, control_scale, cost_scale = (1.0 if v is None else v for v in given)
        (n, m), self._cost_scale = stages.own, cost_scale
        self._sizes = np.concatenate([
            _sizes("state_scale", state_scale, n), np.zeros(stages.added.states),
            _sizes("control_scale", control_scale, m), np.zeros(stages.added.controls),
        ])  # fmt: skip
        self._sizes[stages.log_durations] = 1
        if cost_scale is not None:
            self._cost_scale = checks.number("cost_scale", cost_scale, positive=True)
        self._blank = stages.blank_values(stages.steps)
        self.engine, self._local = Engine(stages, self.method), threading.local()
        _ = self.search

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    @property
    def search(self) -> CurveSearch:
        """This thread's working memory. It holds the end of its last curve."""
        if not hasattr(self._local, "search"):
            self._local.search = self.search_in(self.engine.take(self.stages.steps))
        return self._local.search

    @property
    def homotopy(self) -> Homotopy:
        """The arrays of `search`, brought back to the problem's own units."""
        search = self.search
        search.rescale(search.units._replace(cost=search.at_guess.cost))
        return search.homotopy

    def search_in(self, homotopy: Homotopy) -> CurveSearch:
        """Working memory around one of the engine's homotopies."""
        return CurveSearch(homotopy, self.method, self._sizes, self._cost_scale)

    def solve(
        self,
        start: Any,
        *,
        parameters: Mapping[str, Any] | None = None,
        controls: Any = None,
        states: Any = None,
        duration: Any = None,
        start_time: float = 0.0,
        seed: int = 0,
        attempts: int = 5,
        time_limit: float | None = None,
    ) -> Solution:
        """Follow up to `attempts` curves from the state `start`, and return the first minimum.

        The guesses need not be feasible, nor agree with each other.

        Args:
            start: The first state. Entries that are free are a guess.
            parameters: The values of the problem's parameters, by name.
            controls: A guess, with a row for each step or one for all. By default each is the
                cheapest value within its bounds, or their middle.
            states: A guess, with a row for each node or one for all. By default a roll-out
                of the given controls, or else a straight line to where the problem leads.
            duration: A guess, if the duration is free. With phases, one for each.
            start_time: The time at the first node.
            seed: Of the random starts.
            attempts: The most curves to follow.
            time_limit: In seconds, compiling aside.

        Returns:
            The first minimum found, or else the end of a curve that failed. See its `status`.

        Raises:
            InputError: If an argument is malformed, or a parameter has no value.
        """
        budget = Budget(time_limit)
        rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
        given, search = self._guess(start, controls, states, duration), self.search
        self.pose(search.homotopy, parameters or {}, start_time)
        tried: list[Solution] = []

        def solutions() -> Iterator[Solution]:
            for departure in given.departures():
                end = search.run(given, departure, rng, budget)
                tried.append(self._solution(end, given.start))
                yield tried[-1]

        with quietly(self.stages.has_calls):
            found = restart(solutions(), attempts, budget, _merit)
        conflicts = [solution for solution in tried if solution.status is Status.INFEASIBLE]
        if 2 * len(conflicts) >= len(tried) and found.status not in (Status.SOLVED, Status.SADDLE):
            found = conflicts[0]
        effort = {name: getattr(budget, name) for name in ("attempts", "iterations", "seconds")}
        return replace(found, stats=effort | found.stats)

    def pose(self, homotopy: Homotopy, parameters: Mapping[str, Any], start_time: float) -> None:
        """Write a query's parameters."""
        self.stages.require(parameters)
        homotopy.global_params[:], homotopy.stage_params[:] = self._blank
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
        duration: Any = None,
    ) -> None:
        """Write a starting point and a random b and c, unscaled, for a walk of your own."""
        search = self.search_in(homotopy)
        route = StateGuess.ROLLED_OUT if states is None else StateGuess.GIVEN
        with quietly(self.stages.has_calls):
            search.begin(
                self._guess(start, controls, states, duration), Departure(route, noise), rng
            )
            search.rescale(search.units)

    def judge(self, homotopy: Homotopy, walk: Walk) -> tuple[Status, float]:
        """The status and the cost at the end of such a walk, which is carried on if it is short."""
        search = self.search_in(homotopy)
        with quietly(self.stages.has_calls):
            search.scales = search.units._replace(cost=search.units.cost / homotopy.cost_weight)
            end = search.conclude(walk, np.empty((0, 2)), Budget(None))
            search.rescale(search.units)
        return end.status, end.cost

    def _guess(self, start: Any, controls: Any, states: Any, duration: Any) -> UserGuess:
        (n, m), steps, phases = self.stages.own, self.stages.steps, self.stages.phases
        if duration is not None:
            duration = checks.flat("duration", duration, len(phases))
            for phase, length in zip(phases, duration, strict=True):
                checks.number("duration", length, at_least=0, positive=phase.is_free)
        return UserGuess(
            checks.flat("start", start, n),
            None if controls is None else _rows("controls", controls, steps, m),
            None if states is None else _rows("states", states, steps + 1, n),
            duration,
        )

    def _solution(self, end: CurveEnd, start: Array) -> Solution:
        search, (status, cost, curve, walk, conflict) = self.search, end
        message = status.message
        if conflict:
            message += f" (these cannot hold together with the dynamics: {', '.join(conflict)})"
        elif status not in (Status.SOLVED, Status.SADDLE, Status.TIMEOUT):
            with SYMBOLIC:
                cause = diagnosis.not_finite(search.homotopy) or diagnosis.tightest(search.homotopy)
            message += f" (at λ = {curve[-1, 1]:.6g}{', ' + cause if cause else ''})"
        states, (multipliers, terminal_multipliers) = search.states, search.multipliers
        fixed = [i for i in range(len(start)) if i not in self.stages.free_start]
        states[0, fixed] = start[fixed]  # to the last bit, which scaling may have changed
        return Solution(
            status=status,
            message=message,
            times=search.homotopy.times(),
            states=states,
            controls=search.controls,
            cost=cost,
            multipliers=multipliers,
            terminal_multipliers=terminal_multipliers,
            curve=curve,
            stats={
                "steps": walk.steps,
                "turning_points": walk.turning_points,
                "leaps": walk.leaps,
                "compiled": self.method.is_native,
            },
        )


def _merit(failure: Solution) -> float:
    """A curve that got to its end says most. A conflict says nothing, unless most curves agree."""
    return {Status.SADDLE: 2, Status.SINGULAR_END: 1, Status.INFEASIBLE: -1}.get(failure.status, 0)


def _sizes(field: str, value: Any, size: int) -> Array:
    if value is None:
        return np.full(size, np.nan)
    (sizes,) = _rows(field, value, 1, size)
    checks.number(field, sizes.min(initial=1), positive=True)
    return sizes


def _rows(field: str, value: Any, count: int, size: int) -> Array:
    """`value` as `count` rows of `size`; one row, or one number, stands for all."""
    given = checks.flat(field, value)
    if np.shape(value) == (count, size) or (size == 1 and np.shape(value) == (count,)):
        return given.reshape(count, size)
    if given.size not in (1, size):
        raise InputError(f"{field}: expected shape {(count, size)}, got {np.shape(value)}")
    return np.broadcast_to(given, (count, size))
