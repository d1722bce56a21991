"""Rules on the speed of single steps: a phase's gear, a zone's limit and the goal's speed."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber
from planner.robots.mobility import Mobility

BAND = 1e-4  # of the goal's speed: how far from it a plan may end, if the tolerance allows


class Gears(Task):
    """For a vehicle that moves along its heading, either way."""

    def __init__(self, mobility: Mobility) -> None:
        self.mobility = mobility

    @property
    def structure(self) -> Any:
        return "gears"

    def declare(self, problem: Transcriber) -> None:
        gear, pace = problem.parameter("gear", per_step=True), problem.parameter("pace")
        problem.constrain(gear**2 - 1 - gear * pace * problem.ahead(problem.velocity), "the gear")

    def constants(self) -> Mapping[str, Any]:
        return {"pace": 1 / self.mobility.top_speed}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        if len(start.phases) == 1:
            return {"gear": start.phases[0].gear}
        return {"gear": start.on_steps([phase.gear for phase in start.phases])}


class Speeds(Task):
    """A range for the speed at the end of each step. It is signed along the heading, if the vehicle
    moves so, and else squared.
    """

    def __init__(self, mobility: Mobility) -> None:
        self.mobility = mobility

    @property
    def structure(self) -> Any:
        return "speeds", self.mobility.along_heading

    def declare(self, problem: Transcriber) -> None:
        velocity, pad = problem.velocity, problem.parameter("speed pad", per_step=True)
        value = problem.ahead(velocity) if self.mobility.along_heading else ca.sumsqr(velocity)
        bounds, factors = ca.vertsplit(problem.parameter("speeds", 4, per_step=True), 2)
        rows = (value - bounds) * factors + pad
        problem.constrain(ca.if_else(factors, rows, -1), "the speed asked for")

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        limits = start.on_steps([phase.speed for phase in start.phases])[:, 0]
        if np.isfinite(self.mobility.accel):  # the speed at a node belongs to both its steps
            limits[:-1] = np.minimum(limits[:-1], limits[1:])
        if query.is_recovering:
            excused = start.on_steps([phase.recovering for phase in start.phases])[1:, 0]
            limits[:-1][excused] = np.maximum(limits[:-1][excused], query.speed)
        bounds = np.column_stack(
            [-limits if self.mobility.along_heading else limits + np.inf, limits]
        )
        if (speed := query.goal.final_speed) is not None:
            band = min(BAND * abs(speed), query.goal.tolerance / 2)
            bounds[-1] = speed - band, min(speed + band, limits[-1])
        bounds, binds = bounds ** (2 - self.mobility.along_heading), np.isfinite(bounds)
        factors = np.array([-1, 1]) / np.abs(bounds) / (2 - self.mobility.along_heading)
        return {"speeds": np.hstack([np.where(binds, bounds, 0), factors]), "speed pad": 0}
