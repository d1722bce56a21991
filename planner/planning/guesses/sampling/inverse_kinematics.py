"""Joint values that give a link of an arm its pose, by damped least squares from many starts."""

import functools

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.guesses.sampling.routes import spaces
from planner.planning.guesses.sampling.space import configuration_constraints
from planner.planning.guesses.search import Search
from planner.robots.frames import link_frames
from planner.robots.kinematics.placement import RowFunction
from planner.robots.robot import Robot
from planner.world import rotations

_DAMPING = 1e-4  # besides that which the error gives (Sugihara)
_INSIDE = 0.2  # how far within the robot's constraints a solution is sought


def solutions(search: Search) -> Array:
    """Distinct and free ones, the nearest to the start first. If none, `search.cause` says why."""
    robot, goal, options = search.scenario.robot, search.query.goal, search.trees
    start, angles = search.query.start[: robot.joints], list(robot.angles)
    lower, upper = (side[: robot.joints] for side in search.mobility.state_ranges)
    attitude = (
        np.zeros(9) if goal.quaternion is None else np.ravel(rotations.matrix(goal.quaternion))
    )
    rows = np.tile(
        [*start, *goal.position, *attitude, goal.quaternion is not None], (options.seeds, 1)
    )
    joints, step, reached = rows[:, : robot.joints], _step(robot, goal.link), False
    for _ in range(options.seedings):
        joints[1:] = search.rng.uniform(
            np.where(lower > -np.inf, lower, start - np.pi),
            np.where(upper < np.inf, upper, start + np.pi),
            joints[1:].shape,
        )
        for _ in range(options.ik_steps):
            moved = step(rows)
            np.minimum(np.maximum(moved[:, :-1], lower), upper, out=joints)
        close = max(
            options.ik_error, min(goal.tolerance / search.kinematics.lever, goal.angle_tolerance)
        )
        found = joints[moved[:, -1] < close]
        found[:, angles] -= 2 * np.pi * np.rint((found - start)[:, angles] / (2 * np.pi))
        reached |= bool(len(found))
        if len(found) and len(found := found[next(spaces(search)).are_free(found)]):
            return _distinct(found[np.linalg.norm(found - start, axis=1).argsort()], options.apart)
    search.cause = (
        f"all joint values that were found to give {goal.link} its pose are in collision"
        if reached
        else f"no joint values within the limits were found that give {goal.link} its pose"
    )
    return joints[:0]


def _distinct(rows: Array, apart: float) -> Array:
    kept = []
    while len(rows):
        kept.append(rows[0])
        rows = rows[np.linalg.norm(rows - rows[0], axis=1) > apart]
    return np.array(kept)


@functools.lru_cache(maxsize=16)
def _step(robot: Robot, link: str) -> RowFunction:
    """From the joints, the pose and whether its turn counts, to better joints and the old error."""
    assert robot.tree is not None
    with SYMBOLIC:
        state = ca.SX.sym("state", len(robot.state_names))
        position, attitude = ca.SX.sym("position", 3), ca.SX.sym("attitude", 3, 3)  # transposed
        joints, is_turned = state[: robot.joints], ca.SX.sym("is turned")
        rotation, origin = link_frames(robot.tree, joints)[link]
        error = ca.vertcat(
            (origin - position) / (robot.reach / 3),
            is_turned * ca.vec(rotation - attitude.T) / np.sqrt(2),
            ca.fmax(configuration_constraints(robot, state) + _INSIDE, 0) / 10,
        )
        slopes = ca.jacobian(error, joints)
        normal = slopes.T @ slopes + (ca.sumsqr(error) / 4 + _DAMPING) * ca.SX.eye(robot.joints)
        better = joints - ca.ldl_solve(slopes.T @ error, *ca.ldl(normal))
        given = ca.vertcat(joints, position, ca.vec(attitude), is_turned)
        found = ca.vertcat(better, ca.norm_2(error))
        return RowFunction(ca.Function("ik", [given], [found], {"cse": True}))
