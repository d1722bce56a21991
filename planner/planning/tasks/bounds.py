"""The box that the reference point must stay in."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from planner.checks import Array
from planner.continuation.expressions import reciprocal
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber


class Bounds(Task):
    """`corners` are in the solver's frame, and bind the states `position`.

    With `room`, that spare control is the distance to keep from them, in units. A phase that
    recovers from a start outside them is free of them.
    """

    def __init__(self, position: slice, corners: Array, *, room: int | None = None) -> None:
        self.position, self.corners, self.room = position, corners, room

    @property
    def structure(self) -> Any:
        return "bounds", self.position, self.room

    def declare(self, problem: Transcriber) -> None:
        at, pad = self.position, problem.pad
        low, high = ca.vertsplit(
            problem.parameter("bounds", self.corners.size), len(self.corners.T)
        )
        last, bulge = problem.next_state[at], (problem.leaving - problem.arriving)[at] / 8
        rows = [low - last + pad / 2, last - high + pad / 2]
        if problem.scheme.swept and not ca.cse(bulge).is_zero():
            control_point = (problem.state[at] + last) / 2 + 2 * bulge
            rows += [low - control_point + pad, control_point - high + pad]
        room = 0 if self.room is None else problem.spares[self.room]
        room -= problem.parameter("bounds excused", per_step=True)
        problem.constrain(
            ca.vertcat(*rows) * reciprocal(problem.unit) + room, "the bounds", clearance=True
        )

    def constants(self) -> Mapping[str, Any]:
        return {"bounds": self.corners.ravel()}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        beyond = 0.0
        if query.is_recovering:
            beyond = max(*(self.corners[0] - query.ends[0]), *(query.ends[0] - self.corners[1]), 0)
        if not beyond:
            return {"bounds excused": 0}
        units = 1 + (2 * beyond + query.distance) / start.unit
        return {"bounds excused": units * start.on_steps([p.recovering for p in start.phases])}
