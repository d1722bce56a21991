"""The heuristic: how far the reference point must go round the obstacles, heading aside.

It is the distance on an 8-connected grid (Dolgov, Thrun, Montemerlo and Diebel, 2010). The grid has
no edge, and is explored only as far as is asked, by resumable A* (Silver, 2005). A cell is left out
only if no pose in it can be free, so an end that the grid encloses is enclosed indeed.
"""

import heapq
import math
from dataclasses import dataclass

from planner.native.routines.containers import IntMap, int_map
from planner.planning.guesses.hybrid_astar.collision import Body
from planner.world.distance import Hull, separation
from planner.world.pieces import Pieces

_WALL_TOLL = 30.0  # on length: cells too coarse to show that a wall is solid still make it dear


@dataclass
class Cell:
    place: complex  # in whole cells from the grid's origin
    toll: float
    distance: float  # in cells
    closed: bool


@dataclass
class DistanceField:
    """Distances from a source. It grows towards `aim`, which is the centre of a cell."""

    body: Body
    pieces: Pieces
    aim: complex
    size: float  # of a cell
    cells: list[Cell]
    indices: IntMap
    queue: list[tuple[float, int]]
    probe: Hull
    near: list[int]

    def reaches(self, point: complex, effort: int) -> bool:
        """Whether the distance to `point` is known after closing at most `effort` more cells."""
        wanted = self.cells[self.index((point - self.aim) / self.size)]
        while effort and self.queue and not wanted.closed:
            cell = self.cells[heapq.heappop(self.queue)[1]]
            if cell.closed:
                continue
            cell.closed, effort = True, effort - 1
            for offset in (1 + 0j, 1 + 1j, 1j, -1 + 1j, -1 + 0j, -1 - 1j, -1j, 1 - 1j):
                index = self.index(cell.place + offset)
                toll = (cell.toll + self.cells[index].toll) / 2
                self.relax(index, cell.distance + toll * abs(offset))
        return wanted.closed

    def distance(self, point: complex, effort: int) -> float:
        """The distance to `point`, or an estimate if that takes more than `effort` cells."""
        self.reaches(point, effort)
        cell = self.cells[self.index((point - self.aim) / self.size)]
        if math.isinf(cell.distance) and self.queue:
            return self.size * (self.queue[0][0] + _octile(cell.place))
        return self.size * cell.distance

    def relax(self, index: int, distance: float) -> None:
        cell = self.cells[index]
        if distance < cell.distance and not cell.closed:
            cell.distance = distance
            heapq.heappush(self.queue, (distance + _octile(cell.place), index))

    def index(self, place: complex) -> int:
        column, row = round(place.real), round(place.imag)
        index = self.indices.get((column << 24) + row, -1)
        if index < 0:
            index, place = len(self.cells), complex(column, row)
            self.indices.put((column << 24) + row, index)
            self.cells.append(
                Cell(place, self._toll(self.aim + self.size * place), math.inf, False)
            )
        return index

    def _toll(self, center: complex) -> float:
        inradius, box = self.body.inradius, self.body.bounds.widened(self.size / 2)
        if not (box.left <= center.real <= box.right and box.bottom <= center.imag <= box.top):
            return math.inf
        self.probe.vertices[0] = center
        room = max(inradius - self.size / 2, self.size / 2)
        self.pieces.tree.find(self.probe.box().widened(room), self.near)
        for piece in self.near:
            room = min(room, separation(self.probe, self.pieces, piece).gap)
        if room < inradius - self.size * math.sqrt(0.5):
            return math.inf
        return _WALL_TOLL if room < self.size / 2 else 1.0


def new_field(
    body: Body, pieces: Pieces, source: complex, aim: complex, size: float
) -> DistanceField:
    field = DistanceField(body, pieces, aim, size, [], int_map(), [], Hull([aim], []), [])
    field.relax(field.index((source - aim) / size), 0.0)
    return field


def _octile(offset: complex) -> float:
    """The length of the shortest way on an empty grid."""
    x, y = abs(offset.real), abs(offset.imag)
    return max(x, y) + (math.sqrt(2) - 1) * min(x, y)
