"""Ever wider and finer views of a large world, so that work follows the trip and not the map.

In a window, the searches keep to a box round the trip. Large maps are cropped to it and filled in
where the body cannot go, and polygons of many vertices are replaced by slightly larger ones of
few. So a path that is clear in a window's box is clear in the world.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from planner.checks import Array, Tuning
from planner.native import cache
from planner.world.coarsening import coarsened
from planner.world.cropping import SLACK, Cells, GoalSealedOff, Trip, cropped
from planner.world.deadline import check_deadline
from planner.world.shapes import Grid, Obstacle, Polygon, unchecked

_OUTWARDS = np.array([-1, -1, 1, 1])  # boxes are xmin, ymin, xmax, ymax


@dataclass(frozen=True, kw_only=True)
class WindowOptions(Tuning):
    """What counts as large, and how windows grow."""

    most_corners: int = 20_000  # of a map: cutting and indexing more takes longer than a solve
    most_cells: int = 2**22  # a larger map is cropped without counting its corners first
    most_vertices: int = 1000  # of one polygon; more make slivers that crowd the solver's rows
    room: float = 1 / 4  # round the trip at first, over its length: holds detours of 12%
    finest: float = 1 / 64  # tolerance of an outline, over the body's half-width: costs little
    coarsest: float = 1 / 4  # the same for a ragged outline; more would close real passages


class Window(NamedTuple):
    """What the solver sees of the world."""

    obstacles: Sequence[Obstacle]
    owners: Sequence[int]  # for each, the index of the given obstacle that it stands for
    box: Array | None = None  # beyond which the reference point could meet what is not shown
    exact: bool = True  # it admits every path from the start that the world does
    longest: float = math.inf  # no path to the goal that is at most this long is cut off
    key: str = ""  # equal for windows of one world that show the same


class Windows:
    """The windows on `obstacles` for one body. It pickles; threads may share it.

    The body and its margin lie within `reach` of the reference point, and always cover the disc
    of radius `inradius` about it. Make that negative if there is no such disc, or if the body may
    jump obstacles between nodes. `bounds` is None or the corners of the reference point's box.
    Unless it `crops`, every world counts as small.
    """

    def __init__(
        self,
        obstacles: tuple[Obstacle, ...],
        reach: float,
        inradius: float,
        bounds: Array | None = None,
        options: WindowOptions = WindowOptions(),
        *,
        crops: bool = True,
    ) -> None:
        self.obstacles = obstacles
        if not crops:
            obstacles, bounds = (), None
        self.reach = reach
        self.inradius = inradius
        self.options = options
        # How far the body can go, outwards along each side of a box.
        self._limits = np.inf if bounds is None else np.ravel(bounds) * _OUTWARDS + 2 * reach
        self._maps = {
            index: grid
            for index, grid in enumerate(obstacles)
            if isinstance(grid, Grid) and self._is_large(grid.blocked)
        }
        polygons = {i: o for i, o in enumerate(obstacles) if isinstance(o, Polygon)}
        counts = shapely.get_num_coordinates([each.geometry for each in polygons.values()])
        self._outlines = {
            index: polygon
            for (index, polygon), count in zip(polygons.items(), counts.tolist(), strict=True)
            if count > options.most_vertices
        }

    def around(
        self, start: Array, goal: Array, tolerance: float, deadline: float = math.inf
    ) -> Iterator[Window]:
        """Ever wider and finer windows, of which the last is exact. A small world is its only one.

        The path ends within `tolerance` of `goal`; that is infinite if it may end anywhere.
        Windows depend on the query alone. In place of the next one, this may raise
        `GoalSealedOff`, or TimeoutError once `stopwatch.now()` has passed `deadline`.
        """
        if not self._maps and not self._outlines:
            yield Window(self.obstacles, range(len(self.obstacles)))
            return
        trip = Trip(complex(*start), complex(*goal), tolerance, self.reach, self.inradius)
        length, refinement = math.dist(start, goal) + 8 * self.reach or 1.0, 1
        room = self.options.room * length + 2 * self.reach
        while True:
            check_deadline(deadline)
            # Sides on multiples of a power of two give similar trips the same box.
            step = 2.0 ** math.floor(math.log2(room / 2))
            extent = np.append(np.minimum(start, goal), np.maximum(start, goal)) * _OUTWARDS + room
            box = np.minimum(np.ceil(extent / step) * step, self._limits) * _OUTWARDS
            if window := self._window(trip, box, refinement, deadline):
                yield window
                if window.exact:
                    return
                # A box that holds everything leaves only the outlines to blame.
                refinement *= 2 if window.longest < math.inf else 8
            room *= 2

    def _window(self, trip: Trip, box: Array, refinement: int, deadline: float) -> Window | None:
        """`None` if its maps alone keep the ends apart."""
        parts: dict[int, Sequence[Obstacle]] = {}
        leaves, is_whole, is_clipped, is_true = box * _OUTWARDS < self._limits, True, False, True
        for index, grid in self._maps.items():
            if (crop := cropped(grid, trip, box, deadline)) is None:
                if leaves.any():
                    return None
                raise GoalSealedOff
            parts[index], is_whole = [crop[0]], is_whole and crop[1]
        for index, polygon in self._outlines.items():
            extent = np.array(polygon.geometry.bounds)
            frame = extent + np.ptp(extent) * _OUTWARDS if polygon.moves else box
            area, tolerance = self._coarsened(polygon.geometry, trip, frame, refinement, deadline)
            is_clipped |= bool(((extent - frame) * _OUTWARDS > 0).any())
            is_true &= not tolerance
            parts[index] = [
                unchecked(Polygon, geometry=part, velocity=polygon.velocity, name=polygon.name)
                for part in shapely.get_parts(area)
                if part.area
            ]
        shown = [(i, part) for i, own in enumerate(self.obstacles) for part in parts.get(i, [own])]
        inner = box - trip.reach * _OUTWARDS
        is_whole = (is_whole and not is_clipped) or not leaves.any()
        return Window(
            obstacles=[part for _, part in shown],
            owners=[index for index, _ in shown],
            box=inner if is_clipped else None,
            exact=is_whole and is_true,
            longest=math.inf if is_whole else _shortest_way_out(trip, inner, leaves),
            key=cache.digest(box, *(_content(part) for each in parts.values() for part in each)),
        )

    def _coarsened(
        self, polygon: shapely.Polygon, trip: Trip, box: Array, refinement: int, deadline: float
    ) -> tuple[shapely.Geometry, float]:
        """It keeps its true outline where a larger one would crowd the start or the goal."""
        options, length = self.options, abs(trip.goal - trip.start) or 1.0
        size = (max(self.inradius, self.reach / 4) or length / 1000) / refinement
        tolerances, most = (options.finest * size, options.coarsest * size), options.most_vertices
        area, tolerance = coarsened(polygon, box, *tolerances, most * refinement, deadline)
        for end in (trip.start, trip.goal) if tolerance else ():
            point = shapely.Point(end.real, end.imag)
            if area.distance(point) < self.reach + SLACK:
                area -= point.buffer(self.reach + 4 * tolerance, cap_style="square") - polygon
        return area, tolerance

    def _is_large(self, blocked: Cells) -> bool:
        if blocked.size > self.options.most_cells:
            return True
        edges = blocked[1:] != blocked[:-1]
        return int(np.count_nonzero(edges[:, 1:] != edges[:, :-1])) > self.options.most_corners


def _shortest_way_out(trip: Trip, box: Array, sides: Cells) -> float:
    """A lower bound on the length of a path to the goal that touches one of `sides` of `box`."""
    ends = np.array([[end.real, end.imag] * 2 for end in (trip.start, trip.goal)])
    there, back = (box - ends) * _OUTWARDS
    by_reflection = np.hypot(there + back, np.abs(ends[1] - ends[0])[::-1]) - trip.tolerance
    return float(np.maximum(there, by_reflection)[sides].min())


def _content(shape: Obstacle) -> bytes:
    if isinstance(shape, Polygon):
        return bytes(shape.geometry.wkb)
    return np.packbits(shape.blocked).tobytes() if isinstance(shape, Grid) else b""
