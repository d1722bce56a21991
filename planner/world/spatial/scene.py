"""The `Scene` of a world in three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.world.growth import Growing
from planner.world.pieces import Indices
from planner.world.proximity import Neighbours, Preferences, Wanted
from planner.world.scene import Scene
from planner.world.shapes import describe
from planner.world.solids import Mesh, Solid
from planner.world.spatial import pieces, proximity
from planner.world.spatial.pieces import SolidPieces
from planner.world.spatial.proximity import PIECE, BallMotion, Drift, Encounter

FLAGS = 2  # that come before a piece's numbers in a slot: that it is filled, and that it grows
_PIVOT = slice(FLAGS + pieces.PIVOT, FLAGS + pieces.VELOCITY)
_VELOCITY = slice(FLAGS + pieces.VELOCITY, FLAGS + pieces.DISC)
_SIZES = (2, 4, pieces.MOST_CORNERS)  # of slots, in corners; few, so that kernels are shared


class SpatialScene(Scene):
    """`solids` and `bounds` are given in the user's frame, and held relative to `origin`.

    A convex solid grows from its centre, and each triangle of a mesh from its own.
    """

    def __init__(self, solids: Sequence[Solid], bounds: Array | None, origin: Array) -> None:
        self.obstacles, self.origin = tuple(solids), origin
        self.pieces = found = SolidPieces.of(solids, origin)
        self.box = np.repeat([-np.inf, np.inf], 3) if bounds is None else (bounds - origin).ravel()
        self.discs = np.zeros(len(found), dtype=bool)
        most = found.table[:, pieces.COUNT].max()
        self.corners, self.has_ovals = next(size for size in _SIZES if size >= most), False
        self.has_meshes = any(isinstance(solid, Mesh) for solid in solids)
        self._movers = [i for i, solid in enumerate(solids) if solid.moves]
        self._set_motion([solids[i] for i in self._movers])
        self._moving = np.flatnonzero(found.moves)
        self._columns = np.where(found.moves, 3 * np.searchsorted(self._movers, found.owner), -1)
        self._at_rest = Drift(self._moving[:0], 0 * self._columns - 1, np.zeros((0, 0)))

    def measure(
        self, near: Neighbours, wanted: Wanted, motion: BallMotion, times: Array, horizon: float
    ) -> float:
        return self._encounter(motion, times).measure(near, horizon)

    def choose(self, near: Neighbours, forces: Array, bearing: float, prefer: Preferences) -> bool:
        return proximity.choose(near, self.pieces, forces, bearing, prefer)

    def separate(
        self,
        near: Neighbours,
        motion: BallMotion,
        times: Array,
        old: Indices,
        unit: float,
        lines: Array,
        numbers: Array,
    ) -> None:
        self._encounter(motion, times).separating_planes(near, old, unit, lines, numbers)

    def described(self, index: Indices, corners: int, ovals: bool, growing: Growing) -> Array:
        """The two flags, and then the numbers of the piece up to its first `corners`."""
        piece, is_filled = _pieces_of(index), index >= 0
        rows = np.empty((len(index), FLAGS + pieces.CORNERS + 3 * corners))
        rows[:, 0], rows[:, 1] = is_filled, self._grows(piece, growing)
        rows[:, FLAGS:] = self.pieces.table[piece, : rows.shape[1] - FLAGS]
        return rows

    def follow_paths(self, rows: Array, corners: int, index: Indices, spans: Array) -> None:
        owners = self.pieces.owner[_pieces_of(index)]
        for owner in (owner for owner in self._movers if self.obstacles[owner].path):
            mine = owners == owner
            begin, end = spans[mine].T[..., None]
            first, last = self.obstacles[owner].offsets(spans[mine].T)
            rows[mine, _VELOCITY] = velocity = (last - first) / (end - begin)
            rows[mine, _PIVOT] += first - velocity * begin

    def first_blocked(self, poses: Sequence[Any], ends: Indices) -> Indices:
        blocked = np.empty_like(ends)
        Encounter(poses[0], self.pieces, self._at_rest).first_blocked(ends, blocked)
        return blocked

    def shrunk(self, index: Indices, growing: Growing) -> dict[int, tuple[float, ...]]:
        owners = self.pieces.owner[index[self._grows(index, growing)]]
        return {owner: self.obstacles[owner].center for owner in dict.fromkeys(owners.tolist())}

    def name(self, piece: int) -> str:
        owner = self.pieces.owner[piece & PIECE]
        return describe(self.obstacles, owner) if owner < len(self.obstacles) else "the arm itself"

    def _grows(self, piece: Indices, growing: Growing) -> Any:
        if growing is Growing.ALL:
            return self.pieces.owner[piece] < len(self.obstacles)
        return self.pieces.moves[piece] & bool(growing)

    def _encounter(self, motion: BallMotion, times: Array) -> Encounter:
        if not self.moves:
            return Encounter(motion, self.pieces, self._at_rest)
        shifts = np.hstack([self.obstacles[owner].offsets(times) for owner in self._movers])
        return Encounter(motion, self.pieces, Drift(self._moving, self._columns, shifts))


def _pieces_of(pairs: Indices) -> Indices:
    """-1, for an empty slot, stays, and so stands for the point at the origin."""
    return np.where(pairs < 0, -1, pairs & PIECE)
