"""A proof that no pose of a planar vehicle within a goal's tolerance is clear.

Clearance changes no faster than the body's points move, so a pose that is deep in an obstacle
rules out a whole cell of poses round it. Cells are halved until all are ruled out, a clear pose
turns up, or the work runs out. Only the first outcome condemns the goal.
"""

import math

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Motion, as_points
from planner.planning.verify.world import World

_MOST_POSES = 6000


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
