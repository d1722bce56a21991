"""The robot's limits and its own constraints."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber
from planner.robots.mobility import half_widths
from planner.robots.robot import Limit, Robot


class Limits(Task):
    """With `excess`, rules on the state may be broken by as much as that spare control.

    With `recover`, a recovering phase may break them as far as the start does, but for its end.
    Unless the robot is a planar vehicle, a state that bends between nodes keeps its limits there
    too, by the control point of its parabola.
    """

    def __init__(self, robot: Robot, *, excess: int | None = None, recover: bool = False) -> None:
        self.robot, self.excess, self.recover = robot, excess, recover
        self._sweeps = not robot.is_planar_vehicle

    @property
    def structure(self) -> Any:
        robot = self.robot
        shapes = [(limit.names, limit.minus, len(list(sides_of(limit)))) for limit in robot.limits]
        return ("limits", robot.state_names, robot.control_names, shapes, self.excess, self.recover)

    def declare(self, problem: Transcriber) -> None:
        robot, control = self.robot, problem.control
        first, last = problem.state + problem.origin, problem.next_state + problem.origin
        entries = ca.vertsplit(ca.vertcat(last, control))
        named = dict(zip(robot.state_names + robot.control_names, entries, strict=True))
        numbers = iter(ca.vertsplit(problem.parameter("limits", len(self.constants()["limits"]))))
        bulge = ca.cse(problem.leaving - problem.arriving) / 8
        control_point = (first + last) / 2 + 2 * bulge
        between = dict(zip(robot.state_names, ca.vertsplit(control_point), strict=True))
        bent = {name for i, name in enumerate(robot.state_names) if not bulge[i].is_zero()}
        pad = problem.parameter("limit pad", int(self._sweeps), per_step=True)
        for limit in robot.limits:
            sides = [(next(numbers), next(numbers)) for _ in sides_of(limit)]
            rows = [(value_of(limit, named) - bound) * factor for bound, factor in sides]
            if self._sweeps and problem.scheme.swept and bent & {*limit.names, limit.minus}:
                rows = [row + pad / 2 for row in rows]
                rows += [
                    (value_of(limit, between) - bound) * factor + pad for bound, factor in sides
                ]
            if rows:
                self._constrain(problem, ca.vertcat(*rows), f"the limit on {limit}")
        if (constraints := robot.general_constraints) is not None:
            rows = constraints(last, control, problem.numbers)
            mixed = [i for i, row in enumerate(ca.vertsplit(rows)) if ca.depends_on(row, control)]
            at_first = constraints(first, control, problem.numbers)[mixed, 0]
            rows = ca.vertcat(rows, at_first) + problem.parameter("constraint pad", per_step=True)
            self._constrain(problem, rows, "the robot's constraints")

    def constants(self) -> Mapping[str, Any]:
        return {
            "limits": [x for limit in self.robot.limits for side in sides_of(limit) for x in side]
        }

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        values: dict[str, Any] = {} if self.robot.constraints is None else {"constraint pad": 0}
        if self.recover:
            excused = start.on_steps([phase.recovering for phase in start.phases])
            values |= {"start": query.start, "limits excused": np.vstack([excused[1:], [0]])}
        return values

    def _constrain(self, problem: Transcriber, rows: ca.SX, name: str) -> None:
        if self.excess is not None:
            states = ca.vertcat(problem.state, problem.next_state)
            on_state = ca.DM([ca.depends_on(row, states) for row in ca.vertsplit(rows)])
            rows -= on_state * problem.spares[self.excess]
        if self.recover:
            on_state = ca.DM(
                [not ca.depends_on(row, problem.control) for row in ca.vertsplit(rows)]
            )
            at_start = ca.substitute(
                ca.sparsify(on_state) * rows,
                problem.next_state,
                problem.parameter("start", problem.state.numel()),
            )
            rows -= problem.parameter("limits excused", per_step=True) * ca.fmax(at_start, 0)
        problem.constrain(rows, name)


def value_of(limit: Limit, named: Mapping[str, ca.SX]) -> ca.SX:
    """What a limit bounds, given the states and controls by name. A norm is squared."""
    if len(limit.names) > 1:
        return ca.sumsqr(ca.vertcat(*(named[name] for name in limit.names)))
    return named[limit.names[0]] - (named[limit.minus] if limit.minus else 0)


def sides_of(limit: Limit) -> Iterator[tuple[float, float]]:
    """The bound and the factor of each row, (value - bound)·factor ≤ 0."""
    if len(limit.names) > 1:
        yield limit.upper**2, 0.5 / limit.upper**2
        return
    size = half_widths(np.array(limit.lower), np.array(limit.upper)).item()
    for sign, bound in ((1, limit.upper), (-1, limit.lower)):
        if math.isfinite(bound):
            yield bound, sign / size
