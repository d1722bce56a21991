"""Where states put a body that is no planar vehicle's, by the verifier's own kinematics."""

import itertools
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.verify.batch import Batch
from planner.robots.body import Part
from planner.robots.robot import Robot
from planner.robots.tree import KinematicTree
from planner.world import rotations

_PROBES = 64  # poses within a tolerance, at which a body that expressions place is looked at


class Placer:
    """Three numbers for each of `parts`: a ball's centre, or a planar part's x, y and angle.

    They depend on a pose: the state's first two entries less those of the start, and its further
    `entries`. The results are measured from `origin`, which is the start unless the base is fixed.
    """

    def __init__(self, robot: Robot, start: Array) -> None:
        self._robot, self.start = robot, start[:2]
        self.origin = np.zeros(2) if robot.joints else self.start
        self.entries = list(range(2, robot.positions))
        self.parts = list(robot.body)
        self._links: Links | None = None
        self._offsets: Array | None = None  # of balls that never turn
        if robot.tree is not None:
            self.parts.sort(key=lambda ball: ball.link)
            self._links = Links(robot.tree, [(ball.link, ball.center) for ball in self.parts])
            self.rates = _sum_by_state(robot, robot.tree, "revolute")
        else:
            self._batch = self._from_expressions()
            # By about how many radians each entry of the pose turns the body, for each unit.
            self.rates = np.ones(2 + len(self.entries))
            self.rates[: 0 if robot.joints else robot.dimension] = 0
            if self.is_rigid and len(self.rates) == 3:
                self._offsets = np.array([ball.center for ball in self.parts])[..., None]

    def __call__(self, poses: Array) -> Array:
        """For poses in columns, an array of shape (parts, 3, poses)."""
        if self._offsets is not None:
            return poses + self._offsets
        if self._links is not None:
            joints = poses.copy()
            joints[:2] += self.start[:, None]
            return self._links.points(joints)
        space = self._batch.workspace(poses.shape[1])
        space.rows[:, :-2], space.rows[:, -2:] = poses.T, self.start
        return space.evaluate().T.reshape(len(self.parts), 3, -1)

    def travel(self, pose: Array, tolerances: Array) -> float:
        """How far a point of the body can move, while each entry stays within its tolerance.

        That of the first stands for the distance, and that of a quaternion's for its angle. The
        result is a bound, unless expressions place the body: then it is twice the most seen.
        """
        robot = self._robot
        if robot.tree is not None:
            slides = _sum_by_state(robot, robot.tree, "prismatic") @ tolerances
            return float(slides + (robot.reach + slides) * (self.rates @ tolerances))
        if self.is_rigid:
            return float(tolerances[0] + robot.reach * tolerances[3:].max(initial=0.0))
        shares = np.random.default_rng(0).uniform(-2, 2, (len(pose), _PROBES)).clip(-1, 1)
        shares[:, 0] = 0
        placed = self(pose[:, None] + shares * tolerances[:, None])
        moves = placed - placed[..., :1]
        if robot.dimension == 2:
            moves[:, 2] *= [[part.reach] for part in self.parts]
        return 2 * float(np.abs(moves).sum(axis=1).max())

    @property
    def is_rigid(self) -> bool:
        return self._robot.dimension == 3 and not any(ball.is_symbolic for ball in self.parts)

    def _from_expressions(self) -> Batch:
        robot = self._robot
        with SYMBOLIC:
            local, shift = ca.SX.sym("state", len(robot.state_names)), ca.SX.sym("origin", 2)
            state = ca.vertcat(local[:2] + shift, local[2:, 0])
            placed = ca.horzcat(*(_place(robot, part, state) for part in self.parts))
            if not robot.joints:  # CasADi cancels the origin where it can, which keeps the digits
                placed[:2, :] -= ca.repmat(shift, 1, len(self.parts))
            later = range(robot.positions, local.numel())
            self.entries += [i for i in later if ca.depends_on(placed, local[i])]
            given = ca.vertcat(local[[0, 1, *self.entries]], shift)
            return Batch(ca.Function("place", [given], [ca.densify(ca.vec(placed))]))


class Links:
    """Forward kinematics of some points, each given in the frame of a link.

    Each moving joint gets a frame whose z is its axis, so that it only mixes x and y, or slides
    along z. Fixed joints are folded into what they carry.
    """

    def __init__(self, tree: KinematicTree, points: Iterable[tuple[str, Any]]) -> None:
        # For each link: the moving joint that carries it (0 is the base), and its frame from there.
        mounts, moving = {tree.root: (0, np.eye(4))}, []
        self._steps: list[tuple[int, Array, bool]] = []
        for joint in tree.joints:
            parent, frame = mounts[joint.parent]
            mounts[joint.child] = parent, frame @ joint.origin
            if joint.kind != "fixed":
                along = _with_z_along(joint.axis)
                step = (frame @ joint.origin @ along).T.copy()
                self._steps.append((parent, step, joint.kind == "prismatic"))
                moving.append(joint)
                mounts[joint.child] = len(moving), along.T
        self._states = np.array([joint.state for joint in moving], dtype=np.intp)
        self._multipliers = np.array([joint.multiplier for joint in moving])[:, None]
        self._offsets = np.array([joint.offset for joint in moving])[:, None]
        self._runs: list[tuple[int, slice, Array]] = []
        self._count = 0
        for carrier, run in itertools.groupby(points, lambda point: mounts[point[0]][0]):
            local = np.array([mounts[link][1] @ [*point, 1] for link, point in run])
            self._runs.append((carrier, slice(self._count, self._count + len(local)), local))
            self._count += len(local)

    def points(self, joints: Array) -> Array:
        """For joint values in columns, an array of shape (points, 3, columns)."""
        values = self._multipliers * joints[self._states] + self._offsets
        frames = [np.eye(4, 3).repeat(joints.shape[1], axis=1)]  # rows: three axes, and the origin
        for (parent, step, slides), value, cos, sin in zip(
            self._steps, values, np.cos(values), np.sin(values), strict=True
        ):
            frames.append(step @ frames[parent])
            x, y, z, origin = frames[-1].reshape(4, 3, -1)
            if slides:
                origin += value * z
            else:
                x[:], y[:] = cos * x + sin * y, cos * y - sin * x
        placed = np.empty((self._count, frames[0].shape[1]))
        for carrier, rows, local in self._runs:
            np.matmul(local, frames[carrier], out=placed[rows])
        return placed.reshape(self._count, 3, -1)


def _with_z_along(axis: Array) -> Array:
    across = np.cross(np.eye(3)[np.abs(axis).argmin()], axis)
    across /= np.linalg.norm(across)
    transform = np.eye(4)
    transform[:3, :3] = np.transpose([across, np.cross(axis, across), axis])
    return transform


def _sum_by_state(robot: Robot, tree: KinematicTree, kind: str) -> Array:
    """How fast the joints of one kind move in all, for each joint value."""
    rates = np.zeros(robot.joints)
    for joint in tree.joints:
        rates[joint.state] += abs(joint.multiplier) * (joint.kind == kind)
    return rates


def _place(robot: Robot, part: Any, state: ca.SX) -> ca.SX:
    if isinstance(part, Part):
        if part.pose is not None:
            return part.pose(state)
        x, y = state[0], state[1]
        for entry, (ahead, left) in part.links:
            cos, sin = ca.cos(state[entry]), ca.sin(state[entry])
            x, y = x + cos * ahead - sin * left, y + sin * ahead + cos * left
        return ca.vertcat(x, y, 0 if part.heading is None else state[part.heading])
    if part.is_symbolic:
        return part.center(state)
    if robot.quaternion is None:
        return state[:3] + part.center
    return state[:3] + ca.blockcat(rotations.matrix(state[robot.attitude])) @ part.center
