"""A map cut down to a box round a trip, with all that the body cannot reach filled in."""

import cmath
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from planner.checks import Array
from planner.world.cutting import rectangles
from planner.world.raster import Cells, Runs, dilated, passable
from planner.world.shapes import Grid

OUTWARDS = np.array([-1, -1, 1, 1])  # boxes are xmin, ymin, xmax, ymax
SLACK = 1e-5  # metres that a proof concedes: ten times what the verifier does
_DIAGONAL = 1.5  # of a cell, rounded up


class Trip(NamedTuple):
    """A query, and the body that makes it. See `Windows` for the meaning of each number."""

    start: complex
    goal: complex
    tolerance: float
    reach: float
    inradius: float
    bounds: Array | None  # a box

    def seen_from(self, corner: complex, unit: complex) -> "Trip":
        """This trip in the frame whose origin is `corner` and whose first axis is `unit`."""
        bounds = self.bounds
        if bounds is not None:
            points = (bounds[[0, 2, 2, 0]] + 1j * bounds[[1, 1, 3, 3]] - corner) / unit
            x, y = points.real, points.imag
            bounds = np.array([x.min(), y.min(), x.max(), y.max()])
        start, goal = (self.start - corner) / unit, (self.goal - corner) / unit
        scale = abs(unit)
        return Trip(
            start, goal, self.tolerance / scale, self.reach / scale, self.inradius / scale, bounds
        )

    def box(self, room: float) -> tuple[Array, Cells]:
        """A box with at least `room` round both ends, and the sides by which the body can leave.

        Its sides lie on multiples of `spacing(room)`, so that similar trips get the same box. It
        does not go much further than the bounds let the body go.
        """
        x, y = np.sort([[self.start.real, self.goal.real], [self.start.imag, self.goal.imag]])
        extent = np.array([x[0], y[0], x[1], y[1]]) * OUTWARDS + room
        limit = np.inf if self.bounds is None else self.bounds * OUTWARDS + 2 * self.reach
        step = spacing(room)
        extent = (np.floor(np.minimum(extent, limit) / step) + 1) * step
        return extent * OUTWARDS, extent <= limit


def spacing(room: float) -> float:
    """The power of two that is between a quarter and a half of `room`."""
    return 2.0 ** math.floor(math.log2(room / 2))


class Crop:
    """The cells of `grid` within `room` of a trip's box, and where the body can go among them.

    `connected` is false if no path leads to the goal within the crop, and `sealed` is true if
    none does in the whole map. Any path of length `longest` or less keeps the body in the crop.
    """

    def __init__(self, grid: Grid, trip: Trip, room: float, deadline: float) -> None:
        x, y, yaw = grid.origin
        self._grid, self._deadline = grid, deadline
        self._unit = cmath.rect(grid.resolution, yaw)
        local = trip.seen_from(complex(x, y), self._unit)
        self._touch = local.reach + _DIAGONAL  # between the centres of two cells under the body
        room = room / grid.resolution + 2 * _DIAGONAL
        box, leaves = local.box(room)
        self._blocked, self._offset, cut = _cropped(grid.blocked, box)
        start, goal = local.start - self._offset, local.goal - self._offset

        slack = max(SLACK / grid.resolution, 1e-3)
        obstructed = self._blocked if trip.inradius >= 0 else np.zeros_like(self._blocked)
        self._runs, labels = passable(obstructed, local.inradius - slack, deadline)
        at_start = np.isin(labels, labels[self._runs.distances(start) <= slack])
        at_goal = np.isin(labels, labels[self._runs.distances(goal) <= local.tolerance + slack])
        exits = _along_sides(self._blocked.shape, cut & leaves, math.ceil(self._touch))
        at_exit = np.isin(labels, labels[_meet(self._runs, exits)])

        self.connected = bool((at_start & at_goal).any())
        if trip.inradius < 0 or not at_start.any():  # nothing is known about where the body goes
            at_start[:], self.connected = True, True
        goal_inside = local.tolerance + self._touch + 1 < room
        goal_open = (at_goal & at_exit).any() or not goal_inside
        start_open = (at_start & at_exit).any()
        self.sealed = not (self.connected or (start_open and goal_open))
        self._reached, self._reachable = at_start, at_start | (at_exit & start_open)
        way_out = _shortest_through(self._runs.take(at_start), exits, start, goal, local.tolerance)
        self.longest = way_out * grid.resolution

    @cached_property
    def outer(self) -> Grid:
        """A map that blocks all that the whole one does, and all outside the crop."""
        blocked = self._filled(self._reached)
        rows, columns = _extent(~blocked)
        corner = self._placed(complex(columns.start, rows.start))
        origin = corner.real, corner.imag, self._grid.origin[2]
        return Grid(blocked[rows, columns], self._grid.resolution, origin, name=self._grid.name)

    def inner(self) -> list[shapely.Polygon]:
        """Rectangles that block no path from the start which the whole map admits."""
        boxes = rectangles(self._filled(self._reachable), self._deadline)
        points = self._placed(boxes[:, [0, 2, 2, 0]] + 1j * boxes[:, [1, 1, 3, 3]])
        return list(shapely.polygons(np.stack([points.real, points.imag], axis=-1)))

    def _placed(self, points: Any) -> Any:
        """From the crop's cells to the world. The rounding does not depend on the crop."""
        return complex(*self._grid.origin[:2]) + self._unit * (self._offset + points)

    def _filled(self, which: Cells) -> Cells:
        """The blocked cells, and all that the body cannot touch from some of the runs."""
        visited = self._runs.take(which).painted(self._blocked.shape)
        near = _extent(visited, math.ceil(self._touch))
        filled = np.ones_like(visited)
        filled[near] = self._blocked[near] | ~dilated(visited[near], self._touch, self._deadline)
        return filled


def _cropped(blocked: Cells, box: Array) -> tuple[Cells, complex, Cells]:
    """The cells in `box`, the corner of the first, and the sides beyond which the map goes on.

    On the other sides, one layer of blocked cells stands for the map's outside.
    """
    size = np.array(blocked.shape[::-1])
    low = np.clip(np.floor(box[:2]), 0, size - 1).astype(int)
    high = np.clip(np.ceil(box[2:]), low + 1, size).astype(int)
    cut = np.append(low > 0, high < size)
    left, bottom, right, top = (~cut).astype(int).tolist()
    cells = blocked[low[1] : high[1], low[0] : high[0]]
    cells = np.pad(cells, ((bottom, top), (left, right)), constant_values=True)
    return cells, complex(low[0] - left, low[1] - bottom), cut


def _along_sides(shape: tuple[int, ...], sides: Cells, width: int) -> Array:
    """Strips along some sides of a raster, as boxes."""
    rows, columns = shape
    strips = [
        (0, 0, width, rows),
        (0, 0, columns, width),
        (columns - width, 0, columns, rows),
        (0, rows - width, columns, rows),
    ]
    return np.array(strips)[sides]


def _meet(runs: Runs, boxes: Array) -> Cells:
    """Which runs have a cell in any of `boxes`."""
    left, bottom, right, top = boxes.T[:, :, None]
    inside = (runs.right > left) & (runs.left < right) & (runs.row >= bottom) & (runs.row < top)
    return np.asarray(inside.any(axis=0))


def _shortest_through(
    runs: Runs, boxes: Array, start: complex, goal: complex, tolerance: float
) -> float:
    """A lower bound on the length of a path that visits a cell of `runs` within some box."""
    shortest = math.inf
    for box in boxes:
        row, left, right = runs.take(_meet(runs, box[None]))
        if not len(row):
            continue
        left, right = np.maximum(left, box[0]), np.minimum(right, box[2])
        shape = row.max() + 1 - row.min(), right.max() - left.min()
        strip = Runs(row - row.min(), left - left.min(), right - left.min()).painted(shape)
        y, x = np.nonzero(strip)
        centres = x + left.min() + 0.5 + 1j * (y + row.min() + 0.5)
        lengths = abs(centres - start) + np.maximum(abs(centres - goal) - tolerance, 0)
        shortest = min(shortest, float(lengths.min()) - _DIAGONAL)
    return shortest


def _extent(marked: Cells, spare: int = 0) -> tuple[slice, ...]:
    """The rows and columns that hold marked cells, and `spare` more; never none."""
    used = (np.flatnonzero(marked.any(axis=axis)).tolist() or [0] for axis in (1, 0))
    return tuple(slice(max(lines[0] - spare, 0), lines[-1] + 1 + spare) for lines in used)
