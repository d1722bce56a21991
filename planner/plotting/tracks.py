"""The one point of a robot whose track stands for its motion in a picture.

It is the reference point. A robot with a fixed base has none, and its hand serves: the link that
the goal names, or else the far end of the chain.
"""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.goals import Goal, Waypoint
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.robots.frames import link_frames
from planner.robots.kinematics import kinematics_of
from planner.robots.tree import KinematicTree

NUDGE = 1e-6  # seconds, over which a hand's velocity is differenced


def track(scenario: Scenario, states: ArrayLike) -> Array:
    """The point at each of `states`, in the world."""
    robot, rows = scenario.robot, np.atleast_2d(np.asarray(states, dtype=float))
    if not robot.joints or not len(rows):
        return rows[:, : robot.dimension]
    if robot.tree:
        return hand_poses(scenario, robot.tree, rows)[:, :, 3]
    if robot.dimension == 3:
        return kinematics_of(robot).centres(rows)[:, -1]
    part = robot.body[-1]
    distances = np.hypot(*part.outline.T)
    return part.placed(rows)[:, np.isclose(distances, distances.max())].mean(axis=1)


def velocities(scenario: Scenario, states: Array, rates: Array) -> Array:
    """Of the point, where `states` change at `rates`."""
    if not scenario.robot.joints:
        return rates[:, : scenario.robot.dimension]
    return (track(scenario, states + NUDGE * rates) - track(scenario, states)) / NUDGE


def state_at(scenario: Scenario, place: Goal | Waypoint) -> Array:
    """The state that `place` asks for. What it leaves free is as at the start."""
    target = place.target(scenario.robot)
    return np.where(np.isnan(target), scenario.start, target)


def point_at(scenario: Scenario, place: Goal | Waypoint) -> Array:
    """Where `place` asks the point to be."""
    if isinstance(place, Goal) and place.link is not None:
        return np.asarray(place.position)
    return track(scenario, state_at(scenario, place))[0]


def pinch_point(scenario: Scenario, plan: Plan) -> Array | None:
    """Where to ring the pinch, which is either a node's leading states or a point in the world."""
    if plan.pinch is None:
        return None
    pinch = np.array(plan.pinch, dtype=float)
    if len(plan.states) and (found := (plan.states[:, : len(pinch)] == pinch).all(axis=1)).any():
        return track(scenario, plan.states[found.argmax()])[0]
    return pinch if len(pinch) == scenario.robot.dimension else None


def hand_poses(scenario: Scenario, tree: KinematicTree, states: Array) -> Array:
    """At each of `states` a 3 by 4 matrix: the hand's rotation, then its origin."""
    with SYMBOLIC:
        state = ca.SX.sym("state", states.shape[1])
        frame = link_frames(tree, state)[scenario.goal.link or _hand(tree)]
        poses = ca.Function("hand", [state], [ca.horzcat(*frame)])(states.T).full()
    return np.asarray(poses).reshape(3, -1, 4).transpose(1, 0, 2)


def _hand(tree: KinematicTree) -> str:
    """The link that the most joints carry or, if it is one of several fingers, their parent."""
    chains = sorted(map(tree.chain, tree.links), key=len)
    last, rival = chains[-1][-1], chains[-2][-1]
    return last.parent if last.parent == rival.parent else last.child
