"""The kinematics of a body of balls: a drone, an arm, or whatever expressions place."""

import itertools
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.buffers import SYMBOLIC
from planner.robots.body import Ball
from planner.robots.frames import Screws, link_frames
from planner.robots.kinematics.base import Kinematics
from planner.robots.kinematics.placement import levers_of, placement
from planner.robots.robot import Robot
from planner.world import rotations
from planner.world.spatial.proximity import BallBody, BallMotion


class SpatialKinematics(Kinematics):
    """`follow` gives any ball's centre. It takes the `entries`, what the function `shared` makes of
    them for all balls alike, and the ball's row of `body.numbers`.
    """

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        self.parts = balls = list(robot.body)
        runs = [[ball] for ball in balls]
        if robot.tree:
            runs = [list(run) for _, run in itertools.groupby(balls, lambda ball: ball.link)]
        every = [*balls, *map(_enclosing, runs)]
        with SYMBOLIC:
            state = ca.SX.sym("state", len(robot.state_names))
            centres = _centres(robot, every, state)
            self.entries, self._place = placement(robot, state, centres)
            own = centres[:, : len(balls)]
            self.follow, self.shared, numbers = _follower(robot, state[self.entries], own)
            self.key = cache.fingerprint(self.follow, self.shared)
        index = {run[0].link: i for i, run in enumerate(runs)}
        pairs = robot.tree.self_collisions if robot.tree else ()
        apart = [(index[a], index[b]) for a, b in pairs if a in index and b in index]
        self.body = BallBody(
            np.array([ball.radius for ball in every]),
            np.cumsum([0, *map(len, runs)]),
            np.array(apart, dtype=np.int64).reshape(-1, 2),
            numbers,
        )
        self.levers, self.is_mobile = levers_of(robot, self.entries, self._own_centres)
        self.radius = float(np.median([ball.radius for ball in balls]))  # a typical one
        self.girth = self.reach / 8 if robot.joints else self.reach
        self.inradius = -np.inf

    def centres(self, states: Array) -> Array:
        """Of the balls at each of `states`, with shape (states, balls, 3)."""
        return self._own_centres(states[:, self.entries]).copy()

    def poses(self, configurations: Array, padding: float) -> list[Any]:
        return [BallMotion(self.body, self._place(configurations), padding)]

    def motion(self, states: Array, padding: float, *, swept: bool, inner: bool) -> BallMotion:
        """The padded body's path, as a scene measures it: between the nodes too if `swept`."""
        rows = states[:, self.entries]
        if swept:
            rows = rows.repeat(2, axis=0)
            rows = (rows[1:] + rows[:-1]) / 2
        return BallMotion(self.body, self._place(rows), padding, swept, inner)

    def _own_centres(self, configurations: Array) -> Array:
        return self._place(configurations)[:, : 3 * len(self.parts)].reshape(-1, len(self.parts), 3)


def _enclosing(run: list[Ball]) -> Ball:
    if len(run) == 1:
        return run[0]
    centres, radii = np.array([ball.center for ball in run]), np.array([[b.radius] for b in run])
    middle = ((centres - radii).min(axis=0) + (centres + radii).max(axis=0)) / 2
    return Ball(middle, (np.linalg.norm(centres - middle, axis=1) + radii[:, 0]).max(), run[0].link)


def _centres(robot: Robot, balls: list[Ball], state: ca.SX) -> ca.SX:
    frames = link_frames(robot.tree, state) if robot.tree else {}
    turn = ca.SX.eye(3)
    if robot.quaternion is not None:
        turn = ca.blockcat(rotations.matrix(state[robot.attitude]))

    def centre(ball: Ball) -> ca.SX:
        if ball.is_symbolic:
            return ball.center(state)
        return frames[ball.link].place(ball.center) if frames else state[:3] + turn @ ball.center

    return ca.horzcat(*map(centre, balls))


def _follower(
    robot: Robot, configuration: ca.SX, centres: ca.SX
) -> tuple[ca.Function, ca.Function, Array]:
    if robot.tree:
        screws = Screws(robot.tree, configuration.numel())
        common, numbers = screws.sines(configuration), ca.SX.sym("ball", screws.size)
        given = ca.SX.sym("shared", common.shape)
        centre = screws.place(configuration, given, numbers)
        rows = np.array([screws.numbers(ball.link, ball.center) for ball in robot.body])
    else:
        count, common, given = centres.shape[1], ca.SX(0, 1), ca.SX(0, 1)
        numbers, rows = ca.SX.sym("ball", count - 1), np.eye(count)[:, 1:].copy()
        centre = centres[:, 0] + (centres[:, 1:] - ca.repmat(centres[:, 0], 1, count - 1)) @ numbers
    follow = ca.Function("follow", [configuration, ca.vec(given), numbers], [ca.densify(centre)])
    return follow, ca.Function("shared", [configuration], [ca.vec(common)]), rows
