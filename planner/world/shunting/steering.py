"""The moves the search may make, and what they cost.

Cost is travel time, a little dearer near obstacles, plus a price on each cusp and each swing of
the steering. All lengths derive from the body's size and its turning radius.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.world.pieces import Indices
from planner.world.shunting.clearance import Sweeper
from planner.world.shunting.vehicle import wrapped
from planner.world.shunting.words import words

STEP_TURN = 0.4  # radians in one step at full lock
_STRIDE = 3  # steps in a long straight move
_COMFORT = 0.15  # clearance beyond which more is worth nothing, in body widths
_CRAMPED = 0.3  # extra cost of driving with no clearance at all
_HITCH_GAP = 0.1  # radians by which a shot may miss the trailer's heading
_HITCH_GAP_COST = 4  # hitch lengths of driving that a radian of such a miss costs
# A towing vehicle's moves: the hitch angle they end at, as a share of its limit, and their steps.
_AIMS = [(0, 1), (0.45, 1), (-0.45, 1), (0.998, 1), (-0.998, 1), (0.998, 0.45), (-0.998, 0.45)]


class Path(NamedTuple):
    """`moves[i]` leads from `poses[i]` to `poses[i + 1]`, but for a small gap in the hitch."""

    poses: Array
    moves: Array


class Shots(NamedTuple):
    """Words that join pairs of poses."""

    pair: Indices
    moves: Array  # (shots, 5, 2)
    cost: Array

    def only(self, which: np.ndarray) -> "Shots":
        return Shots(*(field[which] for field in self))


class Steering:
    """The primitives, shots and costs for one query; `distance` scales a body with no size."""

    def __init__(self, sweeper: Sweeper, distance: float) -> None:
        self.sweeper = sweeper
        self.vehicle = vehicle = sweeper.vehicle
        right, left = vehicle.curvature
        tightest = 1 / max(-right, left)
        cruising = max(tightest, vehicle.top_speed / vehicle.turn_rate)
        size = sweeper.length or tightest or min(cruising, distance / 10) or distance / 10 or 1.0
        if trailer := vehicle.trailer:
            # The tightest circle that can be held without passing the hitch limit.
            steady = trailer.hitch_length / math.sin(min(trailer.max_hitch_angle, math.pi / 2))
            cruising = max(cruising, steady)
            radii = [cruising, max(tightest, cruising / 2), max(tightest, cruising / 5)]
        else:
            radii = [cruising, max(tightest, min(cruising / 3, size)), tightest]
        self.radius = cruising or size
        self.step = max(STEP_TURN * tightest, size / (2 if radii[-1] < size / 2 else 4))
        self.comfort = _COMFORT * (sweeper.width or self.step)
        self.step_time = self.step / vehicle.top_speed
        self.cusp_time = max(vehicle.gear_change_time, self.step_time / 4)
        with np.errstate(divide="ignore"):
            locks = np.clip(np.outer(1 / np.unique(radii), [1, -1]), right, left)
            self._radii = np.where(locks == 0, np.nan, 1 / locks)
        self._arcs = self._fixed_moves(locks)

    def primitives(self, poses: Array, sense: int) -> Array:
        """The moves (poses, moves, 2) that leave `poses`, or with `sense` -1 arrive at them."""
        vehicle, trailer = self.vehicle, self.vehicle.trailer
        if trailer is None:
            return np.broadcast_to(self._arcs, (len(poses), *self._arcs.shape))
        # Fixed arcs would jackknife in reverse, so each is bent to end at a set hitch angle.
        shares, steps = np.array(_AIMS).T
        aims = min(trailer.max_hitch_angle, math.pi / 2) * shares
        lengths = sense * self.step * np.outer(vehicle.gears, steps).ravel()
        aims, hitch = np.tile(aims, len(vehicle.gears)), poses[:, 3:]
        moves = np.zeros((len(poses), len(aims), 2))
        moves[..., 0] = lengths
        least, most = np.sort(np.outer(vehicle.curvature, lengths), axis=0).clip(-0.8, 0.8)
        slope = np.exp(-lengths / (2 * trailer.hitch_length))  # of hitch by turn, roughly
        for _ in range(3):
            miss = aims - vehicle.swing(hitch, moves)
            moves[..., 1] = np.clip(moves[..., 1] + miss / slope, least, most)
        strides = self._arcs[abs(self._arcs[:, 0]) > self.step]
        return np.hstack([sense * moves, np.broadcast_to(strides, (len(poses), *strides.shape))])

    def _fixed_moves(self, locks: Array) -> Array:
        bends = np.r_[locks[0], locks[-1], np.clip(0, *self.vehicle.curvature)]
        if len(locks) == 1 or np.isinf(locks[-1]).any():
            bends = np.r_[bends, np.clip(np.array([0.4, -0.4]) / self.radius, *locks[0, ::-1])]
        moves = []
        for bend in np.unique(bends).tolist():
            if math.isinf(bend):
                moves.append((0.0, math.copysign(STEP_TURN, bend)))
                continue
            lengths = [min(self.step, 1.5 * STEP_TURN / abs(bend))] if bend else [self.step]
            lengths += [] if bend else [_STRIDE * self.step]
            moves += [(g * s, g * s * bend) for g in self.vehicle.gears for s in lengths]
        return np.array(moves)

    def lock(self, moves: Array) -> Array:
        """How far the steering is turned, from -1 to 1."""
        length, turn = moves[..., 0], moves[..., 1] * self.radius
        size = np.maximum(abs(length), abs(turn)) + 1e-300
        return np.asarray(np.where(length < 0, -turn, turn) / size)

    def effort(self, moves: Array) -> Array:
        """The duration of each move, but never nothing for a turn on the spot."""
        return np.maximum(self.vehicle.duration(moves), abs(moves[..., 1]) * self.step_time / 4)

    def crowding(self, moves: Array, clearance: Array) -> Array:
        """The cost of making `moves` with so little clearance."""
        return np.asarray(self.effort(moves) * _CRAMPED * (1 - clearance / self.comfort))

    def switching(self, gear: Array, lock: Array, next_gear: Array, next_lock: Array) -> Array:
        """The cost of changing from one gear and lock to the next."""
        swing = 0.1 * self.step_time * abs(next_lock - lock)
        return np.asarray(self.cusp_time * (gear * next_gear < 0) + swing)

    def misalignment(self, gap: Array) -> Array:
        """The cost of missing the trailer's heading by `gap`."""
        arm = self.vehicle.trailer.hitch_length if self.vehicle.trailer else 0.0
        return _HITCH_GAP_COST * abs(gap) * arm / self.vehicle.top_speed

    def cost(self, moves: Array) -> Array:
        """The cost of sequences of moves (..., length, 2), clearance aside."""
        gear = _held(np.sign(moves[..., 0]), moves[..., 0] != 0)
        lock = _held(self.lock(moves), abs(moves).sum(axis=-1) > 0)
        switching = self.switching(gear[..., :-1], lock[..., :-1], gear[..., 1:], lock[..., 1:])
        return np.asarray(self.effort(moves).sum(axis=-1) + switching.sum(axis=-1))

    def shots(self, origins: Array, targets: Array, *, each: int) -> Shots:
        """The cheapest few words for each pair. A target's hitch may be NaN, for any."""
        vehicle, trailer = self.vehicle, self.vehicle.trailer
        moves = np.hstack([words(origins, targets, r, vehicle.gears) for r in self._radii])
        moves[..., 0][abs(moves[..., 0]) < 1e-7 * self.step] = 0
        # Travel time alone is cheap to find, and rules out most words.
        time = np.nan_to_num(self.effort(moves).sum(axis=-1), nan=np.inf, posinf=np.inf)
        order = np.argsort(time, axis=1, kind="stable")[:, : 3 * each + (20 if trailer else 6)]
        time = np.take_along_axis(time, order, axis=1)
        moves = moves[np.arange(len(moves))[:, None], order]
        usable = np.isfinite(time)
        moves[~usable] = 0
        # Several words may spell the same path.
        totals = (moves + abs(moves) / 3).sum(axis=2) / (self.step, STEP_TURN)
        usable[:, 1:] &= abs(np.diff(totals, axis=1)).max(axis=-1) > 1e-9
        if vehicle.curvature[0] > 0 or vehicle.curvature[1] < 0:  # it cannot drive straight
            usable &= ~((moves[..., 0] != 0) & (moves[..., 1] == 0)).any(axis=-1)
        cost = self.cost(moves)
        if trailer:
            hitch = origins[:, 3:]
            for move in np.moveaxis(moves, 2, 0):
                hitch = vehicle.swing(hitch, move)
                usable &= abs(hitch) <= trailer.max_hitch_angle + 1e-6
            gap = np.nan_to_num(abs(wrapped(hitch - targets[:, 3:])))
            towed = abs(moves[..., 0]).sum(axis=-1) / trailer.hitch_length
            usable &= gap <= _HITCH_GAP * np.minimum(towed, 1) + 1e-9
            cost += self.misalignment(gap)
        cost[~usable] = np.inf
        best = np.argsort(cost, axis=1, kind="stable")[:, :each]
        pair = np.repeat(np.arange(len(cost)), best.shape[1])
        shots = Shots(pair, moves[pair, best.ravel()], cost[pair, best.ravel()])
        return shots.only(np.isfinite(shots.cost))

    def cut(self, origins: Array, moves: Array, steps: float) -> tuple[Indices, Array, Array]:
        """Cut sequences of moves into parts of at most `steps` steps: sequence, pose and move."""
        starts = [origins]
        for move in np.moveaxis(moves, 1, 0)[:-1]:
            starts.append(self.vehicle.advance(starts[-1], move))
        poses, flat = np.stack(starts, axis=1).reshape(-1, 4), moves.reshape(-1, 2)
        size = (abs(flat) / (self.step, STEP_TURN)).max(axis=1)
        parts = np.ceil(size / steps * (1 - 1e-9)).astype(np.intp)
        whole = np.repeat(np.arange(len(flat)), parts)
        rank = np.arange(len(whole)) - (np.cumsum(parts) - parts)[whole]
        part = flat[whole] / parts[whole, None]
        begins = self.vehicle.advance(poses[whole], part * rank[:, None])
        return whole // moves.shape[1], begins, part

    def surcharge(self, origins: Array, moves: Array) -> Array:
        """The cost of crowding for each sequence of moves; infinite if it is not free."""
        owner, poses, parts = self.cut(origins, moves, 1.5)
        total = np.zeros(len(origins))
        rank = np.arange(len(owner)) % 4
        # Most blocked sequences are blocked for long, so a sample of the parts finds them.
        for stage in (rank == 0, rank > 0) if len(owner) > 100 else (rank >= 0,):
            some = stage & np.isfinite(total[owner])
            if some.any():
                free, gap = self.sweeper.travel(poses[some], parts[some], self.comfort, whole=True)
                price = np.where(free < 1, np.inf, self.crowding(parts[some], gap))
                np.add.at(total, owner[some], price)
        return total

    def shot_path(self, origin: Array, moves: Array, target: Array) -> Path:
        """A shot as a path of short moves."""
        _, poses, parts = self.cut(origin[None], moves[None], 1.5)
        end = self.vehicle.advance(poses[-1], parts[-1]) if len(parts) else origin
        return Path(np.vstack([poses, np.where(np.isnan(target), end, target)]), parts)


def joined(paths: list[Path]) -> Path:
    """Paths end to end."""
    poses = np.vstack([path.poses[:-1] for path in paths] + [paths[-1].poses[-1:]])
    return Path(poses, np.vstack([path.moves for path in paths]))


def end_gears(moves: Array) -> tuple[Array, Array]:
    """The first and the last gear in which sequences of moves drive; 0 if they only turn."""
    gears = _held(np.sign(moves[..., 0]), moves[..., 0] != 0)
    return gears[..., 0], gears[..., -1]


def _held(values: Array, valid: np.ndarray) -> Array:
    """Along the last axis, replace invalid entries by the last valid one, or else the first."""
    index = np.where(valid, np.arange(values.shape[-1]), valid.argmax(axis=-1)[..., None])
    return np.take_along_axis(values, np.maximum.accumulate(index, axis=-1), axis=-1)
