"""The places to pass on the way. Each is the last node of a phase."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.expressions import reciprocal
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber
from planner.robots.kinematics import Kinematics
from planner.robots.mobility import half_widths
from planner.robots.robot import Robot

AT_REST = 1e-7  # a speed that counts as none


class Passage(Task):
    """The solver uses `share` of each tolerance."""

    def __init__(self, robot: Robot, kinematics: Kinematics, *, share: float) -> None:
        self.robot, self.kinematics, self.share = robot, kinematics, share
        self._entries = [*([] if robot.heading is None else [robot.heading]), *robot.speeds]

    @property
    def structure(self) -> Any:
        return "waypoints", self._entries

    def declare(self, problem: Transcriber) -> None:
        n, position = len(self.robot.state_names), self.kinematics.position
        row = problem.parameter("waypoint", 3 * n, per_step=True)
        (target, wanted, tolerance), sizes = ca.vertsplit(row, n), problem.parameter("spreads", n)
        miss, radius = problem.next_state - target, tolerance[position.start]
        # A distance, rounded off within the tolerance so that it is smooth at the waypoint.
        beyond = ca.sqrt(ca.sumsqr(miss[position]) + radius**2) - np.sqrt(2) * radius
        rows = [problem.switched(beyond * reciprocal(problem.unit), wanted[position.start])]
        for i in self._entries:
            sides = (ca.vertcat(miss[i], -miss[i]) - tolerance[i]) * reciprocal(sizes[i])
            rows.append(problem.switched(sides, wanted[i]))
        problem.constrain(ca.vertcat(*rows), "a waypoint")

    def constants(self) -> Mapping[str, Any]:
        sizes = half_widths(*self.robot.ranges(self.robot.state_names))
        sizes[list(self.robot.angles)] = 1
        return {"spreads": sizes}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        table = np.zeros((start.steps, 3, len(end)))
        table[:, 2] = 1
        for phase, step in zip(start.phases, start.last_steps, strict=True):
            if phase.waypoint >= 0:
                waypoint, target = query.waypoints[phase.waypoint], query.places[phase.waypoint]
                if start.states is not None:
                    target = self.kinematics.nearest(target, start.states[step + 1])
                tolerance = np.full(len(end), AT_REST)
                tolerance[self.kinematics.position] = self.share * waypoint.tolerance
                tolerance[list(self.robot.angles)] = self.share * waypoint.angle_tolerance
                table[step] = np.nan_to_num(target), target == target, tolerance
        return {"waypoint": table.reshape(start.steps, -1)}
