"""The robot's limits and its own constraints."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.planning.transcription import Task, Transcriber
from planner.robots.mobility import half_widths
from planner.robots.robot import Limit, Robot


class Limits(Task):
    """With `excess`, rules on the state may be broken by as much as that spare control."""

    def __init__(self, robot: Robot, *, excess: int | None = None) -> None:
        self.robot, self.excess = robot, excess

    @property
    def structure(self) -> Any:
        robot = self.robot
        shapes = [(limit.names, limit.minus, len(list(_sides(limit)))) for limit in robot.limits]
        return ("limits", robot.state_names, robot.control_names, shapes, self.excess)

    def declare(self, problem: Transcriber) -> None:
        robot, control = self.robot, problem.control
        first, last = problem.state + problem.origin, problem.next_state + problem.origin
        entries = ca.vertsplit(ca.vertcat(last, control))
        named = dict(zip(robot.state_names + robot.control_names, entries, strict=True))
        numbers = iter(ca.vertsplit(problem.parameter("limits", len(self.constants()["limits"]))))
        for limit in robot.limits:
            value = ca.vertcat(*(named[name] for name in limit.names))
            if value.numel() > 1:
                value = ca.sumsqr(value)
            elif limit.minus:
                value -= named[limit.minus]
            if rows := [(value - next(numbers)) * next(numbers) for _ in _sides(limit)]:
                self._constrain(problem, ca.vertcat(*rows), f"the limit on {limit}")
        if (constraints := robot.general_constraints) is not None:
            rows = constraints(last, control, problem.numbers)
            mixed = [i for i, row in enumerate(ca.vertsplit(rows)) if ca.depends_on(row, control)]
            at_first = constraints(first, control, problem.numbers)[mixed, 0]
            self._constrain(problem, ca.vertcat(rows, at_first), "the robot's constraints")

    def constants(self) -> Mapping[str, Any]:
        return {
            "limits": [x for limit in self.robot.limits for side in _sides(limit) for x in side]
        }

    def _constrain(self, problem: Transcriber, rows: ca.SX, name: str) -> None:
        if self.excess is not None:
            states = ca.vertcat(problem.state, problem.next_state)
            on_state = ca.DM([ca.depends_on(row, states) for row in ca.vertsplit(rows)])
            rows -= on_state * problem.spares[self.excess]
        problem.constrain(rows, name)


def _sides(limit: Limit) -> Iterator[tuple[float, float]]:
    """The bound and the factor of each row, (value - bound)·factor ≤ 0. A norm is squared."""
    if len(limit.names) > 1:
        yield limit.upper**2, 0.5 / limit.upper**2
        return
    size = half_widths(np.array(limit.lower), np.array(limit.upper)).item()
    for sign, bound in ((1, limit.upper), (-1, limit.lower)):
        if math.isfinite(bound):
            yield bound, sign / size
