"""The part of an occupancy grid that a body can reach, by a flood fill that errs towards passing.

No point of a cell is further from another cell than their centres are apart. So a cell whose
centre is within r of a blocked cell's centre holds no place for a disc of radius r, and every
path of that disc stays within one connected component of the other cells.

Lengths are in cells here, and a point is the complex number column + i·row.
"""

import math
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.deadline import check_deadline
from planner.world.growth import components
from planner.world.pieces import Indices

Cells: TypeAlias = NDArray[np.bool_]


class Runs(NamedTuple):
    """Horizontal runs of cells, in reading order. `right` is one past the last column."""

    row: Indices
    left: Indices
    right: Indices

    @classmethod
    def of(cls, cells: Cells) -> Self:
        changes = np.flatnonzero(np.diff(cells, axis=1, prepend=False, append=False))
        row, column = np.divmod(changes, cells.shape[1] + 1)
        return cls(row[::2], column[::2], column[1::2])

    def take(self, which: Cells) -> "Runs":
        return Runs(self.row[which], self.left[which], self.right[which])

    def painted(self, shape: tuple[int, ...]) -> Cells:
        """A raster that is true on the runs."""
        ends = np.column_stack([self.left, self.right]) + self.row[:, None] * shape[1]
        lengths = np.diff(ends.ravel(), prepend=0, append=math.prod(shape))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(shape)

    def distances(self, point: complex) -> Array:
        across = np.clip(point.real, self.left, self.right) - point.real
        return np.hypot(across, np.clip(point.imag, self.row, self.row + 1) - point.imag)

    def labels(self, *, diagonal: bool, deadline: float) -> Indices:
        """The component of each run. Runs that share only a corner are joined if `diagonal`."""
        stride = self.right.max(initial=0) + 2
        begin, end = self.row * stride + self.left, self.row * stride + self.right
        first = np.searchsorted(end, begin + stride - diagonal, side="right")
        counts = np.searchsorted(begin, end + stride + diagonal) - first
        below = np.repeat(np.arange(len(begin)), counts)
        above = np.arange(len(below)) + (first - np.cumsum(counts) + counts)[below]
        return components(len(begin), below, above, deadline)


def passable(blocked: Cells, radius: float, deadline: float) -> tuple[Runs, Indices]:
    """The cells that may hold the centre of a clear disc, and the component of each run.

    All outside the raster counts as free. If `radius` is not positive the disc is a point, which
    slips between cells that meet at a corner.
    """
    runs = Runs.of(~dilated(blocked, radius, deadline))
    return runs, runs.labels(diagonal=radius <= 0, deadline=deadline)


def dilated(cells: Cells, radius: float, deadline: float = math.inf) -> Cells:
    """`cells`, and those whose centres are less than `radius` from one of theirs."""
    result, widened, width = cells.copy(), cells.copy(), 0
    height = min(math.ceil(radius), len(cells))
    for rise in reversed(range(height)):  # the rows of a disc, from the narrowest
        while width + 1 < cells.shape[1] and math.hypot(width + 1, rise) < radius:
            width += 1
            widened[:, width:] |= cells[:, :-width]
            widened[:, :-width] |= cells[:, width:]
            check_deadline(deadline)
        result[rise:] |= widened[: len(cells) - rise]
        result[: len(cells) - rise] |= widened[rise:]
        check_deadline(deadline)
    return result


def corners(blocked: Cells) -> int:
    """How many corners the outlines of the blocked cells have: about four for each piece."""
    edges = blocked[1:] != blocked[:-1]
    return int(np.count_nonzero(edges[:, 1:] != edges[:, :-1]))
