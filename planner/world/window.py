"""Ever wider and finer views of a large world, so that work follows the trip and not the map.

A window keeps what lies in a box round the trip and blocks everything else. Its maps are filled
in where the body cannot go, and its polygons of many vertices are replaced by slightly larger
ones of few. So a path that is clear in a window is clear in the world.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from planner import checks
from planner.checks import Array
from planner.world.coarsening import Bracket, Outline
from planner.world.cropping import OUTWARDS, SLACK, Crop, Trip, spacing
from planner.world.deadline import check_deadline
from planner.world.pieces import Pieces
from planner.world.raster import Cells, corners
from planner.world.roadmap import Roadmap
from planner.world.shapes import Circle, Ellipse, Grid, Obstacle, Polygon, unchecked

FENCE = -1  # the owner of the obstacle that blocks the outside of a window


@dataclass(frozen=True, kw_only=True)
class WindowOptions:
    """What counts as large, and how windows grow."""

    most_pieces: int = 5000  # cutting and indexing this many takes as long as a typical solve
    most_cells: int = 2**22  # a larger map is cropped without counting its corners first
    most_vertices: int = 1000  # of one polygon; more make slivers that crowd the solver's rows
    narrowest: float = 1 / 8  # room round the trip, over its length: holds detours of 3%
    usual: float = 1 / 2  # the same if pieces are few: holds detours of 41%, and so most plans
    finest: float = 1 / 64  # tolerance of an outline, over the body's half-width: costs little
    coarsest: float = 1 / 4  # the same for a ragged outline; more would close real passages

    def __post_init__(self) -> None:
        for option in fields(self):
            checks.number(option.name, getattr(self, option.name), positive=True)
        checks.number("coarsest", self.coarsest, at_least=self.finest)


class Window(NamedTuple):
    """What the solver sees of the world."""

    obstacles: tuple[Obstacle, ...]
    owners: Sequence[int]  # for each, the index of the given obstacle that it stands for, or FENCE
    exact: bool  # it admits every path from the start that the world does
    longest: float  # no path to the goal that is at most this long leaves the window's box
    key: bytes  # equal for windows of one world that have the same obstacles


class GoalSealedOff(Exception):
    """It is proved that no path leads from the start to the goal."""


class Windows:
    """The windows on `obstacles` for one body. It pickles; threads may share it.

    The body and its margin lie within `reach` of the reference point, and always cover the disc
    of radius `inradius` about it. Make that negative if there is no such disc, or if the body may
    jump obstacles between nodes. `bounds` is None or the corners of the reference point's box.
    """

    def __init__(
        self,
        obstacles: tuple[Obstacle, ...],
        reach: float,
        inradius: float,
        bounds: Array | None = None,
        options: WindowOptions = WindowOptions(),
    ) -> None:
        self.obstacles, self.reach, self.inradius = obstacles, reach, inradius
        self.bounds, self.options = bounds, options
        self.whole = Window(obstacles, range(len(obstacles)), True, math.inf, b"")
        self._maps = {
            index: grid
            for index, grid in enumerate(obstacles)
            if isinstance(grid, Grid) and self._is_large(grid.blocked)
        }
        polygons = {i: o.geometry for i, o in enumerate(obstacles) if isinstance(o, Polygon)}
        counts = shapely.get_num_coordinates(list(polygons.values())).tolist() if polygons else []
        self._outlines = {
            index: Outline(polygon)
            for (index, polygon), count in zip(polygons.items(), counts, strict=True)
            if count > options.most_vertices
        }
        # Four vertices make a piece. A disc needs no cutting, and costs about as much as a vertex.
        pieces = (len(obstacles) - len(polygons) + sum(counts)) // 4
        self._crops_shapes = bool(self._outlines) or pieces > options.most_pieces

    def around(
        self, start: Array, goal: Array, tolerance: float, deadline: float = math.inf
    ) -> Iterator[Window]:
        """Ever wider and finer windows, of which the last is exact. A small world is its only one.

        The path ends within `tolerance` of `goal`; that is infinite if it may end anywhere.
        Windows depend on the query alone. In place of the next one, this may raise
        `GoalSealedOff`, or TimeoutError once `stopwatch.now()` has passed `deadline`.
        """
        if not self._maps and not self._crops_shapes:
            return iter((self.whole,))
        bounds = None if self.bounds is None else np.ravel(self.bounds)
        ends = complex(start[0], start[1]), complex(goal[0], goal[1])
        return self._widening(Trip(*ends, tolerance, self.reach, self.inradius, bounds), deadline)

    def _widening(self, trip: Trip, deadline: float) -> Iterator[Window]:
        options, refinement = self.options, 1
        length = abs(trip.goal - trip.start) + 8 * self.reach or 1.0
        size = max(self.inradius, self.reach / 4) or spacing(length) / 256
        for doublings in itertools.count():
            check_deadline(deadline)
            share = options.narrowest * 2**doublings
            room = share * length + 2 * self.reach
            crops = {i: Crop(grid, trip, room, deadline) for i, grid in self._maps.items()}
            if any(crop.sealed for crop in crops.values()):
                raise GoalSealedOff
            if not all(crop.connected for crop in crops.values()):
                continue
            kept, box, way_out = self._select(trip, room)
            longest = min([way_out, *(crop.longest for crop in crops.values())])
            if share < options.usual and longest < math.inf:
                pieces = len(kept) + sum(corners(c.outer.blocked) for c in crops.values()) / 4
                if pieces <= options.most_pieces:
                    continue

            brackets = {
                index: self._bracket(index, trip, box, size, refinement, deadline)
                for index in sorted(self._outlines.keys() & kept)
            }
            fence = _fence(box, spacing(room)) if way_out < math.inf else None
            exact = longest == math.inf and not any(b.tolerance for b in brackets.values())
            yield self._window(kept, crops, brackets, fence, exact, longest)
            if exact:
                return
            if self._is_sealed(trip, kept, crops, brackets, deadline):
                raise GoalSealedOff
            # A box that holds everything leaves only the outlines to blame.
            refinement *= 2 if longest < math.inf else 8

    def _select(self, trip: Trip, room: float) -> tuple[list[int], Array, float]:
        """The obstacles that meet a box round the trip, the box, and the shortest way out of it."""
        box, leaves = trip.box(room)
        if not self._crops_shapes:
            return list(self.whole.owners), box, math.inf
        boxes = self._boxes
        apart = ((boxes[:, :2] > box[2:]) | (boxes[:, 2:] < box[:2])).any(axis=1)
        hidden = ((boxes - box) * OUTWARDS > 0).any(axis=0)
        fenced = (hidden & leaves).any()
        way_out = _shortest_way_out(trip, box, leaves) if fenced else math.inf
        return np.flatnonzero(~apart).tolist(), box, way_out

    def _bracket(
        self, index: int, trip: Trip, box: Array, size: float, refinement: int, deadline: float
    ) -> Bracket:
        """A fine polygon coarsened, except where that would crowd the start or the goal."""
        options, outline, size = self.options, self._outlines[index], size / refinement
        if self.obstacles[index].moves:
            box = np.array(outline.polygon.bounds) + size * OUTWARDS
        vertices = options.most_vertices * refinement
        bracket = outline.bracket(
            box, options.finest * size, options.coarsest * size, vertices, deadline
        )
        outer, clear = bracket.outer, self.reach + 4 * bracket.tolerance
        for end in (trip.start, trip.goal) if bracket.tolerance else ():
            point = shapely.Point(end.real, end.imag)
            if outer.distance(point) < self.reach + SLACK:
                outer = outline.restored(outer, point.buffer(clear, cap_style="square"))
        return bracket._replace(outer=outer)

    def _window(
        self,
        kept: list[int],
        crops: dict[int, Crop],
        brackets: dict[int, Bracket],
        fence: Grid | None,
        exact: bool,
        longest: float,
    ) -> Window:
        parts: dict[int, Sequence[Obstacle]] = {i: [crop.outer] for i, crop in crops.items()}
        for index, bracket in brackets.items():
            parts[index] = _polygons(bracket.outer, self.obstacles[index])
        if fence is not None:
            kept, parts[FENCE] = [*kept, FENCE], [fence]
        listed = [
            (index, shape)
            for index in kept
            for shape in (parts[index] if index in parts else [self.obstacles[index]])
        ]
        owners, obstacles = tuple(i for i, _ in listed), tuple(shape for _, shape in listed)
        key = _digest(owners, [shape for shapes in parts.values() for shape in shapes])
        return Window(obstacles, owners, exact, longest, key)

    def _is_sealed(
        self,
        trip: Trip,
        kept: list[int],
        crops: dict[int, Crop],
        brackets: dict[int, Bracket],
        deadline: float,
    ) -> bool:
        """Whether the goal is sealed off even with no fence and no outline larger than it is."""
        if self.inradius < 0 or trip.tolerance == math.inf:
            return False
        fewer: list[Obstacle] = []
        for index in kept:
            if index in crops:
                fewer += [unchecked(Polygon, geometry=cells) for cells in crops[index].inner()]
            elif index in brackets:
                fewer += _polygons(brackets[index].inner, self.obstacles[index])
            else:
                fewer.append(self.obstacles[index])
        check_deadline(deadline)
        roadmap = Roadmap(Pieces.of(fewer, deadline), self.inradius, self.bounds)
        start, goal = ((end.real, end.imag) for end in (trip.start, trip.goal))
        return roadmap.disconnected(start, goal, trip.tolerance, deadline)

    def _is_large(self, blocked: Cells) -> bool:
        options = self.options
        return blocked.size > options.most_cells or corners(blocked) > 4 * options.most_pieces

    @cached_property
    def _boxes(self) -> Array:
        """A box round each obstacle. It is NaN for maps and what moves, which are always kept."""
        boxes = np.full((len(self.obstacles), 4), np.nan)
        discs, polygons = {}, {}
        for index, shape in enumerate(self.obstacles):
            if isinstance(shape, Circle | Ellipse) and not shape.moves:
                radius = shape.radius if isinstance(shape, Circle) else max(shape.axes)
                discs[index] = (*shape.center, radius)
            elif isinstance(shape, Polygon) and not shape.moves:
                polygons[index] = shape.geometry
        table = np.array(list(discs.values())).reshape(-1, 3)
        boxes[list(discs)] = table[:, [0, 1, 0, 1]] + table[:, 2:] * OUTWARDS
        boxes[list(polygons)] = shapely.bounds(np.array(list(polygons.values()), dtype=object))
        return boxes


def _shortest_way_out(trip: Trip, box: Array, sides: Cells) -> float:
    """A lower bound on the length of a path on which the body touches one of `sides` of `box`."""
    ends = np.array([[end.real, end.imag] * 2 for end in (trip.start, trip.goal)])
    there, back = np.maximum((box - ends) * OUTWARDS - trip.reach, 0)
    along = np.abs(ends[1] - ends[0])[::-1]
    by_reflection = np.hypot(there + back, along) - trip.tolerance
    return float(np.maximum(there, by_reflection)[sides].min())


def _fence(box: Array, cell: float) -> Grid:
    """An empty map, which blocks all outside `box`."""
    columns, rows = np.maximum(np.rint((box[2:] - box[:2]) / cell), 1).astype(int)
    return Grid(np.zeros((rows, columns), dtype=bool), cell, (box[0], box[1], 0.0))


def _polygons(area: shapely.Geometry, like: Obstacle) -> list[Polygon]:
    return [
        unchecked(Polygon, geometry=part, velocity=like.velocity, name=like.name)
        for part in shapely.get_parts(area)
        if part.area
    ]


def _digest(owners: Sequence[int], derived: Sequence[Obstacle]) -> bytes:
    digest = hashlib.blake2b(np.array(owners).tobytes())
    for shape in derived:
        if isinstance(shape, Grid):
            digest.update(np.array([*shape.origin, shape.resolution, *shape.blocked.shape]).data)
            digest.update(np.packbits(shape.blocked).data)
        elif isinstance(shape, Polygon):
            digest.update(shape.geometry.wkb)
    return digest.digest()
