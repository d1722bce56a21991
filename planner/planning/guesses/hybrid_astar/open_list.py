"""The open list of a tree: which node is worth expanding next.

Hybrid A* expands one node in each cell of a grid. No single grid serves a car park, which needs
coarse cells, and the slot in it, which needs fine ones. So a node whose cell is taken is kept, and
waits for the next finer grid of a series; coarse grids are served first.

Refining all of the pose at once multiplies the cells by eight a level. Two more series therefore
look at the position alone and at the heading alone, in the spirit of Lipovetzky and Geffner's
width-based search. They descend quickly, and follow whichever move gains ground or angle.
"""

import heapq
import math
from dataclasses import dataclass

from planner.native.routines.containers import IntMap, int_map
from planner.planning.guesses.hybrid_astar.motion import Pose

_FINEST = 7  # level of the finest grid; each level halves the cells of the one before
_HEADINGS = 16  # cells in a full turn at level 0
_CELL = 0.7  # steps at level 0, so that any whole step leaves its cell
# A key holds x, y, heading and hitch on the finest grid, and then two bits of mode.
_BITS = (19, 19, 11, 11)
_MODE_SHIFT = sum(_BITS)
_IGNORED = -99


def _mask(position: int, heading: int, hitch: int, mode: int = 3) -> int:
    """The bits of a key that name its cell on the grid with these levels."""
    mask = mode
    for bits, level in zip(_BITS, (position, position, heading, hitch), strict=True):
        dropped = _FINEST - level
        mask = mask << bits | ((1 << bits) - 1) >> dropped << dropped
    return mask


# Three series of `_FINEST` grids. Headings are compared within a wide region.
_SERIES = (
    *(_mask(n, n, min(n, 3)) for n in range(_FINEST)),
    *(_mask(n + 1, _IGNORED, _IGNORED) for n in range(_FINEST)),
    *(_mask(-3, n + 1, _IGNORED) for n in range(_FINEST)),
)
# Ever wider cells, in which to look for a node near a given pose.
_NEIGHBOURHOODS = (
    _mask(0, 0, 0, mode=0),
    _mask(-1, -1, -1, mode=0),
    _mask(-2, -2, _IGNORED, mode=0),
    _mask(-3, _IGNORED, _IGNORED, mode=0),
)
_MASKS, _QUEUED = _SERIES + _NEIGHBOURHOODS, len(_SERIES)


@dataclass
class CellGrid:
    mask: int
    taken: IntMap  # the first node expanded in each cell
    queue: list[tuple[float, int]]


@dataclass
class OpenList:
    """Nodes are numbered in the order in which they are added."""

    origin: complex
    step: float
    grids: list[CellGrid]
    keys: list[int]  # -1 once the node is expanded
    count: int  # of expanded nodes
    turn: int  # counts the calls of `_serve_series`
    is_spent: bool = False

    def spread(self) -> float:
        """Coarse cells reached for each node expanded: small while the tree is confined."""
        return (self.grids[0].taken.count + 1) / (self.count + 1)

    def add(self, pose: Pose, mode: int, priority: float) -> None:
        """Nodes of different `mode`, 0 to 3, never compete for a cell. Low priority goes first."""
        for first in (0, _FINEST, 2 * _FINEST):
            heapq.heappush(self.grids[first].queue, (priority, len(self.keys)))
        self.keys.append(self._key(pose) | mode << _MODE_SHIFT)

    def pop(self) -> int:
        """The next node to expand, or -1 if there is none."""
        # The coarsest grid and the series take turns. An empty one passes its turn on.
        node = self._serve(0) if self.count % 2 else -1
        if node < 0:
            node = self._serve_series()
        self.is_spent = node < 0
        if node >= 0:
            for grid in self.grids:
                if grid.taken.get(self.keys[node] & grid.mask, -1) < 0:
                    grid.taken.put(self.keys[node] & grid.mask, node)
            self.keys[node], self.count = -1, self.count + 1
        return node

    def _serve_series(self) -> int:
        """The series take turns. Finer grids get some, as a narrow passage may lie anywhere."""
        self.turn += 1
        first = self.turn % 3 * _FINEST + (self.turn % 4 == 0)
        for index in range(first, first + _QUEUED):
            if (node := self._serve(index % _QUEUED)) >= 0:
                return node
        return -1

    def near(self, pose: Pose) -> int:
        """An expanded node in the smallest cell round `pose` that has one, or -1."""
        key = self._key(pose)
        for index in range(_QUEUED, len(self.grids)):
            grid = self.grids[index]
            if (node := grid.taken.get(key & grid.mask, -1)) >= 0:
                return node
        return -1

    def _serve(self, index: int) -> int:
        """The best node that waits for a grid and finds its cell vacant, or -1."""
        grid = self.grids[index]
        while grid.queue:
            priority, node = heapq.heappop(grid.queue)
            if self.keys[node] < 0:
                continue
            if grid.taken.get(self.keys[node] & grid.mask, -1) < 0:
                return node
            if (index + 1) % _FINEST:
                heapq.heappush(self.grids[index + 1].queue, (priority, node))
        return -1

    def _key(self, pose: Pose) -> int:
        place, key = (pose.point - self.origin) / (_CELL * self.step), 0
        turns = complex(pose.heading, pose.hitch) * (_HEADINGS / math.tau)
        for index, cells in enumerate((place.real, place.imag, turns.real, turns.imag)):
            # The offset of a third keeps the origin away from the cells' borders on every grid.
            cell = math.floor((cells + 16 / 3) * (1 << _FINEST))
            key = (key << _BITS[index]) | (cell & ((1 << _BITS[index]) - 1))
        return key


def new_open_list(origin: complex, step: float) -> OpenList:
    return OpenList(origin, step, [CellGrid(mask, int_map(), []) for mask in _MASKS], [], 0, 0)
