"""Goals: whether a link has its pose, and a proof that no pose within a tolerance is clear.

Clearance changes no faster than the body's points move, so a pose that is deep in an obstacle
rules out a whole cell of poses round it. Cells are halved until all are ruled out, a clear pose
turns up, or the work runs out. Only the first outcome condemns the goal.
"""

import math
from collections.abc import Iterator

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal
from planner.planning.verify.motion import Motion, as_points
from planner.planning.verify.placing import link_transforms
from planner.planning.verify.verdict import Fault
from planner.planning.verify.world import World
from planner.robots.robot import Robot
from planner.world import rotations

_MOST_POSES = 6000


def link_faults(robot: Robot, states: Array, goal: Goal, allowed: float) -> Iterator[Fault]:
    """How the last of `states` misses the pose that `goal` asks of a link."""
    assert robot.tree is not None and goal.link is not None
    (frame,) = link_transforms(robot.tree, states[-1:])[goal.link]
    misses = [("position", math.dist(frame[:, 3], goal.position), goal.tolerance)]
    if goal.quaternion is not None:
        chord = np.linalg.norm(frame[:, :3] - rotations.matrix(goal.quaternion)) / math.sqrt(8)
        misses.append(("attitude", 2 * math.asin(np.minimum(chord, 1)), goal.angle_tolerance))
    for respect, miss, asked in misses:
        if not miss <= asked + allowed:
            text = f"{goal.link} misses the goal by {miss:.6g} in {respect} (tolerance {asked:g})"
            yield Fault("goal", max(len(states) - 2, 0), text, miss - asked, (0.0, 0.0))


def certainly_blocked(
    world: World, pose: Array, tolerances: Array, bounds: Array | None, reach: float, floor: float
) -> bool:
    """`pose` is x, y and the placing angles, NaN where free. Positions are the world's own."""
    free = np.isnan(pose)
    cells = np.where(free, 0.0, pose)[None]
    half, tolerance = np.where(free, math.pi, tolerances), tolerances[0]
    lever = np.array([1.0, 1.0, *[reach] * (len(pose) - 2)])
    budget = _MOST_POSES
    while (budget := budget - len(cells)) > 0:
        count = len(cells)
        poses = Motion.resting(np.zeros(count), as_points(cells), cells[:, 2:])
        spans = poses.spans(np.arange(count), np.zeros((count, 2)))
        clearance = world.measure(spans, max(floor, 0.0), 0.0)[1][:, 0]
        away = np.abs(cells[:, :2] - pose[:2])
        outside = np.zeros_like(away)
        if bounds is not None:
            outside = np.maximum(bounds[0] - cells[:, :2], cells[:, :2] - bounds[1])
        allowed = (np.hypot(*away.T) <= tolerance) & (outside <= 0).all(axis=1)
        if (allowed & (clearance >= floor)).any():
            return False
        slack = math.hypot(*half[:2]) + reach * half[2:].sum()
        cells = cells[
            (clearance + slack >= floor)
            & (np.hypot(*np.maximum(away - half[:2], 0).T) <= tolerance)
            & (outside <= half[:2]).all(axis=1)
        ]
        if not len(cells):
            return True
        while True:  # several cuts to a round: a few poses cost as much to measure as one
            shift = np.zeros_like(half)
            axis = (half * lever).argmax()
            shift[axis] = half[axis] = half[axis] / 2
            cells = np.concatenate([cells - shift, cells + shift])
            if len(cells) >= 32:
                break
    return False
