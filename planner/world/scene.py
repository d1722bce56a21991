"""The world as the solver sees it: near the origin, in convex pieces, and indexed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags
from planner.world.boxtree import EVERYWHERE, Box
from planner.world.growth import Growing, Growth
from planner.world.pieces import Indices, Pieces
from planner.world.proximity import (
    Neighbours,
    Preferences,
    Traffic,
    Wanted,
    lower_gaps,
    lower_gaps_to_traffic,
)
from planner.world.roadmap import Roadmap, Route
from planner.world.shapes import Obstacle, describe
from planner.world.window import Window


class Scene(ABC):
    """What the pipeline needs to know of the obstacles. A `motion` is what `Kinematics` gives."""

    box: Any  # the lower and the upper corner of where the reference point may be, in one row
    discs: Flags  # for each convex piece, whether it is round
    corners: int  # the most that a piece has
    has_ovals: bool
    moves: bool  # whether any piece does
    has_paths: bool  # and whether any does so but at constant velocity
    top_speed: float
    obstacles: Sequence[Any]
    _followers: list[Any]  # the obstacles that have paths

    @abstractmethod
    def measure(
        self, near: Neighbours, wanted: Wanted, motion: Any, times: Array, horizon: float
    ) -> float:
        """List the `wanted` pieces near each step; the least gap to one that is not held."""

    @abstractmethod
    def choose(self, near: Neighbours, forces: Array, bearing: float, prefer: Preferences) -> bool:
        """Hold the most pressing of those on each step. Did any place change hands?"""

    @abstractmethod
    def separate(
        self,
        near: Neighbours,
        motion: Any,
        times: Array,
        old: Indices,
        unit: float,
        lines: Array,
        numbers: Array,
    ) -> None:
        """Draw a line, or a plane, to each held piece that is not among the `old`.

        `lines` and `numbers` are the helper variables and the parameters of the slots.
        """

    @abstractmethod
    def described(self, index: Indices, corners: int, ovals: bool, growing: Growing) -> Array:
        """A row of numbers for each piece, as its slot reads them. The piece -1 has zeros."""

    @abstractmethod
    def follow_paths(self, rows: Array, corners: int, index: Indices, spans: Array) -> None:
        """In such `rows`, make a piece with a path move along its chord over a span of time."""

    @abstractmethod
    def first_blocked(self, poses: Sequence[Any], ends: Indices) -> Indices:
        """In each run of single `poses`, the first that meets something fixed; else its end."""

    @abstractmethod
    def shrunk(self, index: Indices, growing: Growing) -> dict[int, tuple[float, ...]]:
        """For each obstacle that grows, the point in the user's frame that it grows from."""

    @abstractmethod
    def name(self, piece: int) -> str:
        """A piece's obstacle, for a message."""

    def chord_error(self, times: Array, later: Array) -> float:
        """How far chords between `times` are from the paths, once those have become `later`."""
        delays, error = (later - times)[:, None], 0.0
        for obstacle in self._followers:
            before, after = obstacle.offsets(np.array([times, later]))
            velocity, moved = np.diff(before, axis=0) / np.diff(times)[:, None], after - before
            misses = moved[:-1] - velocity * delays[:-1], moved[1:] - velocity * delays[1:]
            error = max(error, float(np.linalg.norm(misses, axis=2).max()))
        return error

    def _set_motion(self, movers: Sequence[Any]) -> None:
        self._followers = [obstacle for obstacle in movers if obstacle.path]
        self.moves, self.has_paths = bool(movers), bool(self._followers)
        speeds = [math.hypot(*obstacle.velocity) for obstacle in movers]
        for legs in (np.diff(obstacle.path, axis=0) for obstacle in self._followers):
            speeds.extend(np.linalg.norm(legs[:, 1:], axis=1) / legs[:, 0])
        self.top_speed = float(max(speeds, default=0.0))


class PlanarScene(Scene):
    """`obstacles` and `bounds` are given in the user's frame, and held relative to `origin`.

    With a `window` on them, it holds what that shows. Cutting raises TimeoutError at `deadline`.
    `inradius` is that of a disc which the body always covers, or negative if there is none.
    """

    def __init__(
        self,
        obstacles: Sequence[Obstacle],
        bounds: Array | None,
        origin: Array,
        inradius: float,
        window: Window | None = None,
        deadline: float = math.inf,
    ) -> None:
        self.obstacles, self.origin, self._inradius = tuple(obstacles), origin, inradius
        shown, self._owners, limits, *_ = window or Window(obstacles, range(len(obstacles)))
        if origin.any():
            shown = [obstacle.translated(*-origin) for obstacle in shown]
        self.pieces = pieces = Pieces.of(shown, deadline)
        boxes = [np.reshape(box, (2, 2)) for box in (EVERYWHERE, bounds, limits) if box is not None]
        low, high = np.array(boxes).swapaxes(0, 1) - origin
        self.box = Box(*low.max(axis=0).tolist(), *high.min(axis=0).tolist())  # of the searches
        self.moving: Indices = np.flatnonzero(pieces.moves)
        self._shown, self._columns = shown, np.where(pieces.moves, np.cumsum(pieces.moves) - 1, -1)
        movers = dict.fromkeys(pieces.owner[self.moving].tolist())
        self._paths = [owner for owner in movers if shown[owner].path]
        self._set_motion([shown[owner] for owner in movers])
        self.discs = (pieces.counts == 1) & ~pieces.oval
        self.corners, self.has_ovals = int(pieces.counts.max(initial=1)), bool(pieces.oval.any())
        self._roadmap = Roadmap(pieces, max(inradius, 0.0), self.box)
        self._growth = Growth(*self._roadmap)
        self._descriptions: dict[tuple[int, bool, Growing], Array] = {}

    def around(self, start: Array, goal: Array, room: float) -> Indices:
        """The pieces that a fairly direct path between two points could meet."""
        (x0, y0), (x1, y1) = start.tolist(), goal.tolist()
        box = Box(min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))
        found = self.pieces.tree.meeting(box.widened(math.hypot(x1 - x0, y1 - y0) / 2 + room))
        return np.array(sorted(found) + self.moving.tolist(), dtype=np.intp)

    def measure(
        self, near: Neighbours, wanted: Wanted, motion: Any, times: Array, horizon: float
    ) -> float:
        return near.measure(self.pieces, self._traffic(times), wanted, motion, horizon)

    def choose(self, near: Neighbours, forces: Array, bearing: float, prefer: Preferences) -> bool:
        return near.choose(self.pieces, forces, bearing, prefer)

    def separate(
        self,
        near: Neighbours,
        motion: Any,
        times: Array,
        old: Indices,
        unit: float,
        lines: Array,
        numbers: Array,
    ) -> None:
        near.separating_lines(self.pieces, self._traffic(times), motion, old, unit, lines)

    def described(self, index: Indices, corners: int, ovals: bool, growing: Growing) -> Array:
        """1, whether it grows, its radius, pivot, velocity, first `corners` and, with `ovals`, its
        quadratic form. Rows are made on demand.
        """
        pieces, key = self.pieces, (corners, ovals, growing)
        if (table := self._descriptions.get(key)) is None:
            table = np.full((len(pieces) + 1, 7 + 2 * corners + 3 * ovals), np.nan)
            table[-1], self._descriptions[key] = 0, table
        rows = table[index]
        if math.isnan(np.add.reduce(rows, axis=None)):
            new = np.flatnonzero(np.bincount(index[np.isnan(rows).any(axis=1)]))
            grows, pivots = self._pivots(new, growing)
            points = np.column_stack([pivots, pieces.velocity[new], pieces.corners[new, :corners]])
            columns = [np.ones(len(new)), grows, pieces.radius[new], points.view(float)]
            table[new] = np.column_stack(columns + [pieces.form[new]] * ovals)
            rows = table[index]
        return rows

    def follow_paths(self, rows: Array, corners: int, index: Indices, spans: Array) -> None:
        for owner in self._paths:
            mine = (self.pieces.owner[index] == owner) & (index >= 0)
            (begin, end), (first, last) = spans[mine].T, self._shifts(owner, spans[mine]).T
            velocity = (last - first) / (end - begin)
            points = np.ascontiguousarray(rows[mine, 3 : 7 + 2 * corners]).view(complex)
            points += (first - velocity * begin)[:, None]
            points[:, 1] = velocity
            rows[mine, 3 : 7 + 2 * corners] = points.view(float)

    def first_blocked(self, poses: Sequence[Any], ends: Indices) -> Indices:
        blocked = np.append(np.flatnonzero(self.gaps(poses, 0.0) < 0), ends[-1])
        return np.minimum(blocked[blocked.searchsorted(np.append(0, ends[:-1]))], ends)

    def gaps(self, poses: Sequence[Any], most: float) -> Array:
        """The body's distance from what is fixed, up to `most`, given its parts' single poses."""
        gaps = np.full(len(poses[0].origins), most)
        for part in poses:
            lower_gaps(self.pieces, part, gaps)
        return gaps

    def gaps_to_traffic(self, poses: Sequence[Any], span: Array, gaps: Array) -> None:
        """Lower the positive `gaps` to the distance from what moves, during a span of time."""
        traffic = self._traffic(span)
        for part in poses:
            lower_gaps_to_traffic(self.pieces, traffic, part, gaps)

    def with_shapes(self, shapes: Sequence[Obstacle]) -> "Scene":
        """This scene with further obstacles, for searches."""
        near = [*self._shown, *(shape.translated(*-self.origin) for shape in shapes)]
        return PlanarScene(near, np.reshape(self.box, (2, 2)), 0 * self.origin, self._inradius)

    def routes(self, start: Array, goal: Array, **options: Any) -> list[Route]:
        """For a disc within the body, in distinct homotopy classes, the shortest first."""
        return self._roadmap.routes(start, goal, **options)

    def is_sealed(self, start: Array, goal: Array, tolerance: float, deadline: float) -> bool:
        """Whether it is proved that the body cannot get to within `tolerance` of `goal`."""
        return self._inradius >= 0 and self._roadmap.disconnected(start, goal, tolerance, deadline)

    def grows_safely(self, index: Indices) -> bool:
        """Whether these pieces can grow from points without closing any gap."""
        return all(self._growth.kernel_point(piece) is not None for piece in index.tolist())

    def shrunk(self, index: Indices, growing: Growing) -> dict[int, tuple[float, ...]]:
        grows, pivots = self._pivots(index, growing)
        owners, points = self.pieces.owner[index[grows]], pivots[grows] + complex(*self.origin)
        pairs = zip(owners.tolist(), points.tolist(), strict=True)
        return {self._owners[owner]: (point.real, point.imag) for owner, point in pairs}

    def name(self, piece: int) -> str:
        return describe(self.obstacles, self._owners[self.pieces.owner[piece]])

    def _traffic(self, times: Array) -> Traffic:
        shifts = times[:, None] * self.pieces.velocity[self.moving]
        for owner in self._paths:
            shifts[:, self.pieces.owner[self.moving] == owner] = self._shifts(owner, times)[:, None]
        return Traffic(self.moving, self._columns, shifts)

    def _shifts(self, owner: int, times: Array) -> Array:
        return self._shown[owner].offsets(times) @ [1, 1j]

    def _pivots(self, index: Indices, growing: Growing) -> tuple[Flags, Array]:
        """Which of these pieces grow with λ, and the points that they grow from.

        A map's edge never does.
        """
        pieces = self.pieces
        grows = (
            ~pieces.frame[index] if growing is Growing.ALL else pieces.moves[index] & bool(growing)
        )
        pivots = pieces.corners[index, 0]
        pivots[grows] = [self._growth.pivot(piece) for piece in index[grows].tolist()]
        return grows, pivots
