"""Where the plan must end."""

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

SIDES = 16  # of the polygon inscribed in the goal's disc; unlike the disc it may be a point


class Arrival(Task):
    """End with position and angles within the tolerance, and the other entries asked for exact.

    The solver uses `share` of the tolerance, less `rounding`. Unless `binding`, nothing is asked.
    """

    def __init__(
        self, robot: Robot, kinematics: Kinematics, *, share: float, rounding: float, binding: bool
    ) -> None:
        self.robot, self.kinematics = robot, kinematics
        self.share, self.rounding, self.binding = share, rounding, binding

    @property
    def structure(self) -> Any:
        return "goal", self.robot.state_names, self.robot.angles

    def declare(self, problem: Transcriber) -> None:
        ocp, robot, position = problem.ocp, self.robot, self.kinematics.position
        target, wanted, sizes = (
            problem.parameter(name, len(robot.state_names))
            for name in ("target", "wanted", "state sizes")
        )
        miss, tolerance = problem.state - target, problem.parameter("tolerances", 2)

        def constrain(rows: ca.SX, entry: int, name: str) -> None:
            ocp.constrain_end(problem.switched(rows, wanted[entry]), name=f"goal {name}")

        normals = np.exp(2j * np.pi * (np.arange(SIDES) + 0.5) / SIDES)
        sides = ca.DM(np.column_stack([normals.real, normals.imag])) @ miss[position]
        inradius = tolerance[0] * np.cos(np.pi / SIDES)
        constrain((sides - inradius) * reciprocal(problem.unit), position.start, "position")
        for i, name in list(enumerate(robot.state_names))[position.stop :]:
            if i in robot.angles:
                constrain(ca.vertcat(miss[i], -miss[i]) - tolerance[1], i, name)
            else:
                ocp.constrain_end(wanted[i] * miss[i] / sizes[i] == 0, name=f"goal {name}")

    def constants(self) -> Mapping[str, Any]:
        return {"state sizes": half_widths(*self.robot.ranges(self.robot.state_names))}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        if not self.binding:
            return {}
        target = self.kinematics.nearest(query.target, end)
        wanted = target == target
        return {
            "target": np.where(wanted, target, 0),
            "wanted": wanted,
            "tolerances": (
                max(self.share * query.goal.tolerance - self.rounding, 0),
                self.share * query.goal.angle_tolerance,
            ),
        }
