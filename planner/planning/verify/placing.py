"""Where states put a body that is no planar vehicle's, by the verifier's own kinematics."""

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.verify.batch import Batch
from planner.robots.body import Part
from planner.robots.robot import Robot
from planner.robots.tree import KinematicTree
from planner.world import rotations


class Placer:
    """Three numbers for each part of the body: a ball's centre, or a planar part's x, y and angle.

    They depend on x, y and the state's further `entries`. x and y are measured from `origin`, in
    the state as in the result, unless they are joint values.
    """

    def __init__(self, robot: Robot, origin: Array) -> None:
        self._tree, self._first_two = robot.tree, origin
        self.origin = 0 * origin if robot.joints else origin  # of the world
        self.entries = list(range(2, robot.positions))
        if robot.tree is not None:
            self._links: dict[str, list[Array]] = {}
            for ball in robot.body:
                self._links.setdefault(ball.link, []).append(np.append(ball.center, 1))
            return
        with SYMBOLIC:
            local, shift = ca.SX.sym("state", len(robot.state_names)), ca.SX.sym("origin", 2)
            state = ca.vertcat(local[:2] + shift, local[2:, 0])
            placed = ca.horzcat(*(_place(robot, part, state) for part in robot.body))
            if not robot.joints:  # CasADi cancels the origin, so far-off places keep their digits
                placed[:2, :] -= ca.repmat(shift, 1, len(robot.body))
            later = range(robot.positions, local.numel())
            self.entries += [i for i in later if ca.depends_on(placed, local[i])]
            given = ca.vertcat(local[[0, 1, *self.entries]], shift)
            self._batch = Batch(ca.Function("place", [given], [ca.densify(ca.vec(placed))]))

    def __call__(self, poses: Array) -> Array:
        """For rows of x, y and the `entries`, an array of shape (rows, parts, 3)."""
        if self._tree is None:
            space = self._batch.workspace(len(poses))
            space.rows[:, :-2], space.rows[:, -2:] = poses, self._first_two
            return space.evaluate().reshape(len(poses), -1, 3)
        joints = poses.copy()
        joints[:, :2] += self._first_two
        frames = link_transforms(self._tree, joints)
        centres = [
            np.reshape(frames[link].reshape(-1, 4) @ np.transpose(points), (len(poses), 3, -1))
            for link, points in self._links.items()
        ]
        return np.concatenate(centres, axis=2).swapaxes(1, 2)


def link_transforms(tree: KinematicTree, joints: Array) -> dict[str, Array]:
    """For each link the upper three rows of its transform, at each row of joint values."""
    frames = {tree.root: np.tile(np.eye(3, 4), (len(joints), 1, 1))}
    for joint in tree.joints:
        frame = frames[joint.parent].reshape(-1, 4) @ joint.origin
        value = (joint.multiplier * joints[:, joint.state] + joint.offset).repeat(3)[:, None]
        twist, (x, y, z) = np.zeros((4, 4)), joint.axis
        if joint.kind == "prismatic":
            twist[:3, 3] = x, y, z
            frame += value * (frame @ twist)
        elif joint.kind == "revolute":
            twist[:3, :3] = [[0, -z, y], [z, 0, -x], [-y, x, 0]]
            across = frame @ twist
            frame += np.sin(value) * across + (1 - np.cos(value)) * (across @ twist)
        frames[joint.child] = frame.reshape(-1, 3, 4)
    return frames


def _place(robot: Robot, part: object, state: ca.SX) -> ca.SX:
    if isinstance(part, Part):
        if part.pose is not None:
            return part.pose(state)
        x, y = state[0], state[1]
        for entry, (ahead, left) in part.links:
            cos, sin = ca.cos(state[entry]), ca.sin(state[entry])
            x, y = x + cos * ahead - sin * left, y + sin * ahead + cos * left
        return ca.vertcat(x, y, 0 if part.heading is None else state[part.heading])
    centre = vars(part)["center"]
    if isinstance(centre, ca.Function):
        return centre(state)
    if robot.quaternion is None:
        return state[:3] + centre
    return state[:3] + ca.blockcat(rotations.matrix(state[robot.attitude])) @ centre
