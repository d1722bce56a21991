"""Where the plan must end."""

import itertools
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.expressions import reciprocal
from planner.planning.discretisation import StartingPoint
from planner.planning.query import Query
from planner.planning.transcription import Task, Transcriber
from planner.robots.frames import link_frames
from planner.robots.kinematics import Kinematics
from planner.robots.mobility import half_widths
from planner.robots.robot import Robot
from planner.world import rotations

SIDES = 16  # of the polygon inscribed in the goal's disc; unlike the disc it may be a point
# In a ball, the polyhedron faces each of a cube's corners, edges and sides. Its radius at a vertex:
_CIRCUMRADIUS = float(np.linalg.norm(np.diff(np.sqrt([0, 1, 2, 3]))))


class Arrival(Task):
    """End with position and angles within the tolerance, and the other entries asked for exact.

    Joint values are exact too.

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

        if not robot.joints:
            constrain(
                _beyond(miss[position], tolerance[0]) * reciprocal(problem.unit), 0, "position"
            )
        attitude = range(len(robot.state_names))[robot.attitude]
        for i, name in list(enumerate(robot.state_names))[0 if robot.joints else position.stop :]:
            if i in attitude[:3]:  # three numbers, which are the same for either sign of the target
                turn = rotations.between(target[robot.attitude], problem.state[robot.attitude])
                chord = 2 * ca.sin(ca.fmin(tolerance[1], np.pi) / 2)
                constrain(_outside_cube(2 * turn[i - attitude[0]], chord), i, "attitude")
            elif i in robot.angles and i >= position.stop:
                constrain(ca.vertcat(miss[i], -miss[i]) - tolerance[1], i, name)
            elif i not in attitude:
                ocp.constrain_end(wanted[i] * miss[i] / sizes[i] == 0, name=f"goal {name}")

    def constants(self) -> Mapping[str, Any]:
        return {"state sizes": half_widths(*self.robot.ranges(self.robot.state_names))}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        if not self.binding:
            return {}
        target = self.kinematics.nearest(query.target, end)
        wanted = target == target
        if self.robot.quaternion is not None and not wanted[self.robot.attitude][3]:
            target[self.robot.attitude] = rotations.IDENTITY  # level, if the first two are wanted
        return {
            "target": np.where(target == target, target, 0),
            "wanted": wanted,
            "tolerances": (
                max(self.share * query.goal.tolerance - self.rounding, 0),
                self.share * query.goal.angle_tolerance,
            ),
        }


class LinkArrival(Task):
    """End with a link of an arm at the goal's pose. The solver uses `share` of the tolerances."""

    def __init__(self, robot: Robot, link: str, *, share: float) -> None:
        assert robot.tree is not None
        self.tree, self.link, self.share = robot.tree, link, share
        self._lever = robot.reach / 3

    @property
    def structure(self) -> Any:
        return "link", [[np.asarray(x).tolist() for x in j] for j in self.tree.chain(self.link)]

    def declare(self, problem: Transcriber) -> None:
        rotation, origin = link_frames(self.tree, problem.state)[self.link]
        target, attitude = problem.parameter("link position", 3), problem.parameter("link turn", 9)
        near, sine, is_turned, scale = ca.vertsplit(problem.parameter("link tolerances", 4))
        problem.ocp.constrain_end(_beyond(origin - target, near) * scale, name="goal position")
        turn = ca.inv_skew(ca.reshape(attitude, 3, 3) @ rotation)  # its axis, times its sine
        rows = problem.switched(_outside_cube(turn, sine), is_turned)
        problem.ocp.constrain_end(rows, name="goal attitude")

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        goal, is_turned = query.goal, query.goal.quaternion is not None
        sine = np.sin(min(self.share * goal.angle_tolerance, np.pi / 2))
        return {
            "link position": goal.position,
            "link turn": np.ravel(rotations.matrix(goal.quaternion)) if is_turned else 0,
            "link tolerances": (
                self.share * goal.tolerance, sine, is_turned, 1 / (start.unit * self._lever),
            ),
        }  # fmt: skip


def _beyond(miss: ca.SX, radius: ca.SX) -> ca.SX:
    """How far `miss` is beyond each side of a polytope that is inscribed in a ball."""
    if miss.numel() == 2:
        normals = np.exp(2j * np.pi * (np.arange(SIDES) + 0.5) / SIDES)
        sides = ca.DM(np.column_stack([normals.real, normals.imag])) @ miss
        return sides - radius * np.cos(np.pi / SIDES)
    ways = np.array([way for way in itertools.product((-1, 0, 1), repeat=3) if any(way)])
    return ca.DM(ways / np.linalg.norm(ways, axis=1, keepdims=True)) @ miss - radius / _CIRCUMRADIUS


def _outside_cube(entries: ca.SX, radius: ca.SX) -> ca.SX:
    return ca.vertcat(entries, -entries) - radius / np.sqrt(3)
