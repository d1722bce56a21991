"""A map cut down to a box, with all that the body cannot reach filled in.

No point of a cell is further from another cell than their centres are apart. So a cell whose
centre is within r of a blocked cell's centre holds no place for a disc of radius r, and every
path of that disc stays within one connected component of the other cells.
"""

import cmath
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.deadline import check_deadline
from planner.world.shapes import Grid

Cells: TypeAlias = NDArray[np.bool_]

SLACK = 1e-5  # metres that a proof concedes: ten times what the verifier does
_DIAGONAL = 1.5  # of a cell, rounded up


class Trip(NamedTuple):
    """A query, and the body that makes it. See `Windows` for the meaning of each number."""

    start: complex
    goal: complex
    tolerance: float
    reach: float
    inradius: float


class GoalSealedOff(Exception):
    """It is proved that no path leads from the start to the goal."""


def cropped(grid: Grid, trip: Trip, box: Array, deadline: float) -> tuple[Grid, bool] | None:
    """A map that blocks all that `grid` does and perhaps all outside `box`, and whether it admits
    every path from the start that `grid` does. `None` if it admits none to the goal.

    Raises `GoalSealedOff` if `grid` itself admits none.
    """
    from scipy import ndimage

    origin, cell = complex(*grid.origin[:2]), cmath.rect(grid.resolution, grid.origin[2])
    frame = (box[[0, 2, 2, 0]] + 1j * box[[1, 1, 3, 3]] - origin) / cell
    frame, size = np.array([frame.imag, frame.real]), np.array(grid.blocked.shape)
    low = np.clip(np.floor(frame.min(axis=1)), 0, size - 1).astype(int)
    high = np.clip(np.ceil(frame.max(axis=1)), low + 1, size).astype(int)
    # A rim of one cell stands for the outside: free where the map goes on, else blocked.
    ends = np.column_stack([low == 0, high == size])
    blocked = np.pad(grid.blocked[low[0] : high[0], low[1] : high[1]], 1, constant_values=ends)
    origin += cell * complex(low[1] - 1, low[0] - 1)

    slack = max(SLACK / grid.resolution, 1e-3)
    radius = trip.inradius / grid.resolution - slack
    touch = trip.reach / grid.resolution + _DIAGONAL
    free = ~dilated(blocked, radius, deadline)
    # A point slips between cells that meet at a corner.
    labels, _ = ndimage.label(free, np.ones((3, 3)) if radius <= 0 else None)
    at_start = _labels_near(labels, (trip.start - origin) / cell, slack)
    reached = np.ones_like(free)
    if trip.inradius >= 0 and at_start:  # else nothing is known of where the body goes
        near, goal = trip.tolerance / grid.resolution + slack, (trip.goal - origin) / cell
        reached, at_goal = np.isin(labels, list(at_start)), _labels_near(labels, goal, near)
        if not at_start & at_goal:
            exits = {*labels[[0, -1]].flat, *labels[:, [0, -1]].flat}
            if at_start & exits and (at_goal & exits or not _is_inside(labels, goal, near)):
                return None
            raise GoalSealedOff
    touched = dilated(reached, touch, deadline)
    blocked |= ~touched
    is_whole = blocked[[0, -1]].all() and blocked[:, [0, -1]].all()
    origin += cell * (1 + 1j)
    pose = origin.real, origin.imag, grid.origin[2]
    return Grid(blocked[1:-1, 1:-1], grid.resolution, pose, name=grid.name), bool(is_whole)


def dilated(cells: Cells, radius: float, deadline: float = math.inf) -> Cells:
    """`cells`, and those whose centres are less than `radius` from one of theirs.

    Row by row of the disc, this is far quicker than SciPy's dilation or its distance transform.
    """
    result, widened, width = cells.copy(), cells.copy(), 0
    for rise in reversed(range(min(math.ceil(radius), len(cells)))):
        while width + 1 < cells.shape[1] and math.hypot(width + 1, rise) < radius:
            width += 1
            widened[:, width:] |= cells[:, :-width]
            widened[:, :-width] |= cells[:, width:]
            check_deadline(deadline)
        result[rise:] |= widened[: len(cells) - rise]
        result[: len(cells) - rise] |= widened[rise:]
        check_deadline(deadline)
    return result


def _labels_near(labels: NDArray[np.int32], point: complex, distance: float) -> set[int]:
    """Of the free cells that come within `distance` of `point`, which is column + i·row."""
    down, across = (
        np.maximum(np.abs(np.arange(size) + 0.5 - at) - 0.5, 0)
        for size, at in zip(labels.shape, (point.imag, point.real), strict=True)
    )
    rows, columns = down <= distance, across <= distance
    near = np.hypot(down[rows, None], across[columns]) <= distance
    return set(np.unique(labels[np.ix_(rows, columns)][near]).tolist()) - {0}


def _is_inside(labels: NDArray[np.int32], point: complex, distance: float) -> bool:
    rows, columns = labels.shape
    return distance < min(point.real, point.imag, columns - point.real, rows - point.imag)
