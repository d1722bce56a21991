"""What a plan costs."""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca

from planner.checks import Array
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.scenario import Objective
from planner.planning.transcription import Task, Transcriber
from planner.robots.mobility import Mobility, half_widths

TIE_BREAK = 1e-3  # the weight on time, against length, that singles out one shortest path
ROUNDING = 0.02  # of a step's length: how far the kink of the speed at rest is rounded off
TYPICAL_EFFORT = 0.1  # of that of full controls


class Cost(Task):
    """A scenario's objective. If `specialised`, terms that have no weight are left out."""

    def __init__(
        self, weights: Objective, position: slice, mobility: Mobility, *, specialised: bool
    ) -> None:
        self.weights, self.position, self._top_speed = weights, position, mobility.top_speed
        self._terms = [
            name
            for name in ("time", "length", "effort", "miss")
            if getattr(weights, name) or not specialised
        ]
        self._full_effort = float((half_widths(*mobility.control_ranges) ** 2).sum())
        self.time_weight = weights.time
        if not weights.time and not weights.effort:
            self.time_weight = TIE_BREAK * weights.length * mobility.top_speed

    @property
    def structure(self) -> Any:
        return "cost", self._terms, self.position

    def declare(self, problem: Transcriber) -> None:
        ocp, at = problem.ocp, self.position
        time, length, effort, miss = ca.vertsplit(problem.parameter("weights", 4))
        rounding, aim = problem.parameter("rounding"), problem.parameter("aim", at.stop - at.start)
        if problem.scheme.free_time:
            ocp.add_cost(time * ocp.dt)
        if "length" in self._terms:
            ends = problem.leaving[at], problem.arriving[at]
            ocp.add_cost(length * sum(ca.sqrt(ca.sumsqr(end) + rounding**2) for end in ends) / 2)
        if "effort" in self._terms:
            ocp.add_cost(effort * ca.sumsqr(problem.control) * ocp.dt)
        if "miss" in self._terms:
            ocp.add_cost(terminal=miss * ca.sumsqr(problem.state[at] - aim))

    def constants(self) -> Mapping[str, Any]:
        asked = self.weights
        return {"weights": (self.time_weight, asked.length, asked.effort, asked.miss)}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        rounding = ROUNDING * max(query.distance, start.unit) / start.steps
        return {"rounding": rounding, "aim": query.ends[1]}

    def typical(self, query: Query, start: StartingPoint) -> float:
        """The size of the cost, for scaling."""
        asked = self.weights
        return (
            (asked.time + asked.effort * TYPICAL_EFFORT * self._full_effort) * start.duration
            + asked.length * max(query.distance, start.unit)
            + asked.miss * start.unit**2
        )

    def least(self, query: Query, length: float) -> float:
        """A lower bound on the cost of a path that is at least this long."""
        asked = self.weights
        length = 0.0 if asked.miss else max(length - query.goal.tolerance, 0)
        return length * (asked.length + asked.time / self._top_speed)

    def is_within(
        self, factor: float, query: Query, cost: float, length: float, end: Array, shortest: float
    ) -> bool:
        """Whether a plan of this cost, length and last state is within `factor` of the best.

        No path to the goal is shorter than `shortest`.
        """
        asked = self.weights
        if not asked.miss and not asked.effort:
            return cost <= factor * self.least(query, shortest)
        if asked.miss and cost <= asked.miss * query.goal.tolerance**2:
            return True
        # No bound on the cost is known, so a plan that goes straight and arrives must do.
        miss = math.dist(end[self.position].tolist(), query.goal.position.tolist())
        return asked.miss * miss**2 <= (factor - 1) * cost and length + miss <= factor * shortest
