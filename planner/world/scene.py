"""The world as the solver sees it: near the origin, in convex pieces, and indexed."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags
from planner.world.boxtree import Box
from planner.world.growth import Growth
from planner.world.pieces import Indices, Pieces, distinct
from planner.world.proximity import Neighbours, PartMotion
from planner.world.roadmap import Roadmap
from planner.world.shapes import Obstacle, describe
from planner.world.window import FENCE, Window


class Scene(Protocol):
    """What the pipeline needs to know of the obstacles."""

    top_speed: float  # of any of them

    def around(self, start: Array, goal: Array, room: float) -> Indices:
        """The pieces that a fairly direct path between two points could meet."""

    def measure(self, neighbours: Any, wanted: Flags, motion: Any, horizon: float) -> float:
        """List the `wanted` pieces near each step; the least gap to one that is not held."""

    def is_sealed(self, start: Array, goal: Array, tolerance: float, deadline: float) -> bool:
        """Whether it is proved that the body cannot get to within `tolerance` of `goal`."""

    def name(self, piece: int) -> str:
        """A piece's obstacle, for a message."""


class PlanarScene:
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
        self._owners = window.owners if window else range(len(obstacles))
        obstacles = window.obstacles if window else obstacles
        if origin.any():
            obstacles = [obstacle.translated(*-origin) for obstacle in obstacles]
        self.pieces = pieces = Pieces.of(obstacles, deadline)
        self.bounds = None if bounds is None else bounds - origin
        self.moving: Indices = np.flatnonzero(pieces.moves)
        self.top_speed = float(np.abs(pieces.velocity[self.moving]).max(initial=0))
        self.discs = (pieces.counts == 1) & ~pieces.oval
        self._growth = Growth(pieces, max(inradius, 0.0), self.bounds)
        self._descriptions: dict[tuple[int, bool, bool], Array] = {}

    @cached_property
    def roadmap(self) -> Roadmap:
        return Roadmap(self.pieces, max(self._inradius, 0.0), self.bounds)

    def around(self, start: Array, goal: Array, room: float) -> Indices:
        (x0, y0), (x1, y1) = start.tolist(), goal.tolist()
        box = Box(min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))
        found = self.pieces.tree.meeting(box.widened(math.hypot(x1 - x0, y1 - y0) / 2 + room))
        return np.array(sorted(found) + self.moving.tolist(), dtype=np.intp)

    def measure(
        self, neighbours: Neighbours, wanted: Flags, motion: PartMotion, horizon: float
    ) -> float:
        return neighbours.measure(self.pieces, self.moving, wanted, motion, horizon)

    def is_sealed(self, start: Array, goal: Array, tolerance: float, deadline: float) -> bool:
        return self._inradius >= 0 and self.roadmap.disconnected(start, goal, tolerance, deadline)

    def name(self, piece: int) -> str:
        owner = self._owners[self.pieces.owner[piece]]
        return (
            "the edge of the area searched" if owner == FENCE else describe(self.obstacles, owner)
        )

    def grows_safely(self, index: Indices) -> bool:
        """Whether these pieces can grow from points without closing any gap."""
        return bool(self._growth.select(index)[1].all())

    def pivots(self, index: Indices, grow: bool) -> tuple[Flags, Array]:
        """Which of these pieces grow with λ, and the points that they grow from.

        What moves always grows, and a map's edge never does.
        """
        pieces = self.pieces
        grows = ~pieces.frame[index] if grow else pieces.moves[index]
        pivots = pieces.vertices[index, 0]
        if grows.any():
            pivots[grows] = self._growth.select(index[grows])[0]
        return grows, pivots

    def described(self, index: Indices, corners: int, ovals: bool, grow: bool) -> Array:
        """A row for each piece: 1, whether it grows, its radius, pivot, velocity, first `corners`
        and, with `ovals`, its quadratic form. The piece -1 has zeros. Rows are made on demand.
        """
        pieces, key = self.pieces, (corners, ovals, grow)
        if (table := self._descriptions.get(key)) is None:
            table = np.full((len(pieces) + 1, 7 + 2 * corners + 3 * ovals), np.nan)
            table[-1], self._descriptions[key] = 0, table
        rows = table[index]
        if math.isnan(np.add.reduce(rows, axis=None)):
            new = distinct(index[np.isnan(rows).any(axis=1)])
            grows, pivots = self.pivots(new, grow)
            shape = pieces.vertices[new, :corners].reshape(len(new), -1)
            columns = [np.ones(len(new)), grows, pieces.radius[new], pivots, pieces.velocity[new]]
            table[new] = np.column_stack([*columns, shape, *([pieces.form[new]] * ovals)])
            rows = table[index]
        return rows

    def shrunk(self, index: Indices, grow: bool) -> dict[int, tuple[float, float]]:
        """For each obstacle that grows, the point in the user's frame that it grows from."""
        grows, pivots = self.pivots(index, grow)
        owners, points = self.pieces.owner[index[grows]], pivots[grows] + self.origin
        return {
            self._owners[owner]: (x, y)
            for owner, (x, y) in zip(owners.tolist(), points.tolist(), strict=True)
        }
