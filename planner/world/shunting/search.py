"""The query: direct shots first, then two trees that are joined by shots.

One tree grows from each end, and the more confined one gets the larger share of the work. Effort
is counted in expanded nodes, not in time, so that the answers do not depend on the machine.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner import checks
from planner.checks import Array, InputError
from planner.native import stopwatch
from planner.world.pieces import Indices, Pieces
from planner.world.shunting.clearance import Points, Sweeper
from planner.world.shunting.guide import survey
from planner.world.shunting.shortcuts import shortened
from planner.world.shunting.steering import Path, Steering, end_gears, joined
from planner.world.shunting.tree import Tree
from planner.world.shunting.vehicle import Vehicle, floats, wrapped

_MOST_NODES = 60_000
_NODES_FOR_ANOTHER = 2_000  # at least; or as many again as the first manoeuvre took
_CLEARLY_QUICKER = 0.9
_WORTH_A_TRY = 1.5  # cost of a different manoeuvre, against the best
_SHOTS = 24  # tested for collision after each batch
_POSES_PER_STEP = 8


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A collision-free way from the start to the goal.

    The trailer's heading may drift from its equation by about a tenth of a radian where two
    stretches were joined. All else is exact.
    """

    poses: Array  # (K, 3), or (K, 4) with the trailer's heading; angles are continuous
    gears: NDArray[np.int_]  # (K - 1,) 1 forwards, -1 in reverse, 0 turning on the spot
    times: Array  # (K,) at the speed limits, with the time lost at cusps

    @property
    def duration(self) -> float:
        return float(self.times[-1])


class Shunter:
    """Finds manoeuvres among the static `pieces`.

    `bounds`, ((xmin, ymin), (xmax, ymax)) or `None`, limit the reference point.
    """

    def __init__(self, pieces: Pieces, vehicle: Vehicle, bounds: ArrayLike | None = None) -> None:
        limits = floats("bounds", [[-np.inf] * 2, [np.inf] * 2] if bounds is None else bounds)
        if limits.shape != (2, 2) or not (limits[0] <= limits[1]).all():
            raise InputError("bounds: expected ((xmin, ymin), (xmax, ymax))")
        self.vehicle = vehicle
        self._sweeper = Sweeper(pieces, vehicle, limits)

    def search(
        self, start: ArrayLike, goal: ArrayLike, *, count: int = 1, deadline: float = math.inf
    ) -> Iterator[Manoeuvre]:
        """Lazily yield up to `count` manoeuvres, each unlike or clearly quicker than those before.

        The ends are (x, y, heading), then the trailer's heading if there is one. NaN marks a free
        entry of `goal`. Nothing comes if an end is in collision, and nothing more once the effort
        is spent or `stopwatch.now()` passes `deadline`. That does not prove that no way exists.
        """
        size = 4 if self.vehicle.trailer else 3
        start, goal = checks.array("start", start, size), floats("goal", goal)
        checks.array("goal", np.where(np.isnan(goal), 0, goal), size)
        return self._manoeuvres(start, goal, checks.count("count", count), deadline)

    def _manoeuvres(
        self, start: Array, goal: Array, count: int, deadline: float
    ) -> Iterator[Manoeuvre]:
        query = _Query(self._sweeper, start, goal, deadline)
        for number, path in enumerate(query.paths(), start=1):
            yield _manoeuvre(query.steering, path, start)
            if number == count:
                return


class _Kind(NamedTuple):
    """What tells manoeuvres apart."""

    gears: tuple[float, ...]
    turns: int  # whole turns of the heading beyond the shortest
    track: Points
    cost: float


class _Query:
    """The state of one search."""

    def __init__(self, sweeper: Sweeper, start: Array, goal: Array, deadline: float) -> None:
        self.steering = Steering(sweeper, float(np.hypot(*np.nan_to_num(goal - start)[:2])))
        self.deadline = deadline
        self.start = np.r_[start[:3], wrapped(start[2] - start[-1])]
        self.roots = self._free(self._goal_poses(goal))
        self.goals = self.roots.copy()  # as shots aim at them
        if len(goal) == 4 and np.isnan(goal[3]):
            self.goals = self.goals[np.unique(self.goals[:, :3], axis=0, return_index=True)[1]]
            self.goals[:, 3] = np.nan
        self.found: list[_Kind] = []
        self.tried: list[_Kind] = []

    def paths(self) -> Iterator[Path]:
        if self._late() or not len(self.roots) or not len(self._free(self.start[None])):
            return
        steering = self.steering
        origins = np.broadcast_to(self.start, self.goals.shape)
        shots = steering.shots(origins, self.goals, each=4)
        shots = shots.only(np.argsort(shots.cost, kind="stable")[:6])
        price = shots.cost + steering.surcharge(origins[shots.pair], shots.moves)
        # Searching cannot do much better than a shot that is almost as quick as the quickest.
        for shot in np.argsort(price, kind="stable"):
            if price[shot] > shots.cost[0] * (_WORTH_A_TRY if self.found else 1.1):
                break
            path = steering.shot_path(self.start, shots.moves[shot], self.goals[shots.pair[shot]])
            if self._admit(path, price[shot], self.found):
                yield path
        if not (self.found and price[0] == shots.cost[0]):
            yield from self._searched()

    def _searched(self) -> Iterator[Path]:
        guide = survey(self.steering, self.start, self.roots, self.deadline)
        if guide is None:
            return
        trees = (
            Tree(self.steering, guide, self.start[None], self.roots, 1),
            Tree(self.steering, guide, self.roots, self.start[None], -1),
        )
        spent, budget = 0, _NODES_FOR_ANOTHER if self.found else _MOST_NODES
        while spent < budget and not any(tree.frontier.exhausted for tree in trees):
            for tree, other in (trees, trees[::-1]):
                if self._late():
                    return
                share = max(min(other.frontier.spread / tree.frontier.spread, 1), 0.2)
                grown = tree.grow(round(share * min(24 + spent // 40, 160)))
                spent += max(len(grown), 8)
                for path, cost in self._joins(tree, other, grown):
                    if not self._admit(path, cost, self.tried):
                        continue
                    spent += 100
                    path, cost = self._polished(path)
                    if self._admit(path, cost, self.found):
                        if len(self.found) == 1:
                            budget = min(budget, spent + max(spent, _NODES_FOR_ANOTHER))
                        yield path

    def _joins(self, tree: Tree, other: Tree, grown: Indices) -> Iterator[tuple[Path, float]]:
        """The cheapest path through a shot between the nodes just grown and the other tree."""
        if not len(grown):
            return
        steering = self.steering
        distance, nearest = other.nearest(tree.nodes["pose"][grown])
        # Shots across a wide gap seldom succeed, so most batches go without.
        if distance.min() > 6 * steering.step and tree.batches % 4 != 1:
            return
        # A shot between close poses has to wriggle, so aim further up the other tree as well.
        close = np.argsort(distance, kind="stable")[:8]
        ours = np.tile(grown[close], 3)
        theirs = np.concatenate([other.ancestors(nearest[close], up) for up in (0, 2, 5)])
        ours, theirs = np.r_[ours, grown[:4]], np.r_[theirs, other.ancestors(nearest[:4], 30)]
        outward, homeward = (tree, other)[:: tree.sense]
        tails, heads = np.unique([ours, theirs], axis=1)[:: tree.sense]
        tail, head = outward.nodes[tails], homeward.nodes[heads]
        targets = head["pose"].copy()
        if np.isnan(self.goals[0, 3]):
            targets[heads < len(self.roots), 3] = np.nan

        shots = steering.shots(tail["pose"], targets, each=2)
        tail, head = tail[shots.pair], head[shots.pair]
        first, last = end_gears(shots.moves)
        cusps = 1 * (tail["gear"] * first < 0) + (last * head["gear"] < 0)
        total = tail["cost"] + shots.cost + head["cost"] + steering.cusp_time * cusps
        # A shot much shorter than the way round the obstacles must run into them.
        detour = tree.guide.distance(1, tail["pose"]) - tree.guide.distance(1, head["pose"])
        plausible = abs(detour) <= 1.5 * abs(shots.moves[..., 0]).sum(axis=1) + 4 * tree.guide.cell
        order = np.flatnonzero(plausible)[np.argsort(total[plausible], kind="stable")][:_SHOTS]
        price = total[order] + steering.surcharge(tail["pose"][order], shots.moves[order])
        if np.isfinite(price).any():
            best = order[price.argmin()]
            pair = shots.pair[best]
            shot = steering.shot_path(tail["pose"][best], shots.moves[best], targets[pair])
            rest = homeward.path(heads[pair])
            paths = [outward.path(tails[pair]), shot] + [rest] * bool(len(rest.moves))
            yield joined(paths), price.min()

    def _polished(self, path: Path) -> tuple[Path, float]:
        cost = math.inf
        for _ in range(3):
            before = cost
            path, cost = shortened(self.steering, path, self.goals)
            if cost > 0.97 * before or self._late():
                break
        return path, cost

    def _admit(self, path: Path, cost: float, known: list[_Kind]) -> bool:
        """Add `path` to `known` if it is unlike each of them or clearly quicker, and not slow."""
        gears = tuple(gear for gear, _ in groupby(np.sign(path.moves[:, 0])) if gear)
        turns = round(float(path.moves[:, 1].sum() - wrapped(path.moves[:, 1].sum())) / math.tau)
        track = path.poses[:, 0] + 1j * path.poses[:, 1]
        kind = _Kind(tuple(gear for gear, _ in groupby(gears)), turns, track, cost)
        if any(
            cost > _WORTH_A_TRY * other.cost
            or (cost >= _CLEARLY_QUICKER * other.cost and self._alike(kind, other))
            for other in known
        ):
            return False
        known.append(kind)
        return True

    def _alike(self, one: _Kind, other: _Kind) -> bool:
        """Whether the gears agree and no obstacle lies between the tracks."""
        if (one.gears, one.turns) != (other.gears, other.turns):
            return False
        scenery, loop = self.steering.sweeper.scenery, np.r_[one.track, other.track[::-1]]
        rays = loop[:, None] - scenery.centers[scenery.around(loop[:, None], 0.0)[1]]
        return bool((abs(np.angle(rays[1:] * rays[:-1].conj()).sum(axis=0)) < np.pi).all())

    def _goal_poses(self, goal: Array) -> Array:
        """The goal, or samples of it if some entries are free."""
        start, steering, trailer = self.start, self.steering, self.steering.vehicle.trailer
        free = np.isnan(goal)
        offsets = np.array([0, 1, -1, 2, -2, 4, -4, 8, -8, 16, -16])[: 5 if free[:2].all() else 11]
        xs, ys = (start[i] + 2 * steering.step * offsets if free[i] else [goal[i]] for i in (0, 1))
        dx, dy = xs[0] - start[0], ys[0] - start[1]
        bearing = math.atan2(dy, dx) if dx or dy else start[2]
        circle = np.linspace(0, math.tau, 4 if free[:2].any() else 16, endpoint=False)
        headings, hitches = bearing + circle if free[2] else [goal[2]], np.zeros(1)
        if trailer and free[2:].any():
            hitches = min(trailer.max_hitch_angle, math.pi / 2) * np.array([0, 0.7, -0.7])
        if trailer and not free[3]:
            if free[2]:
                return np.array([(x, y, goal[3] + h, h) for x, y, h in product(xs, ys, hitches)])
            hitches = wrapped(goal[2:3] - goal[3])
        return np.array(list(product(xs, ys, headings, hitches)))

    def _free(self, poses: Array) -> Array:
        free, _ = self.steering.sweeper.travel(poses, np.zeros((len(poses), 2)), 0.0, whole=True)
        return poses[free == 1]

    def _late(self) -> bool:
        return stopwatch.now() > self.deadline


def _manoeuvre(steering: Steering, path: Path, start: Array) -> Manoeuvre:
    """Sample `path` densely, with its angles continued from those of `start`."""
    vehicle = steering.vehicle
    if not len(path.moves):
        return Manoeuvre(np.array([start, start]), np.array(vehicle.gears[:1]), np.zeros(2))
    owner, poses, moves = steering.cut(path.poses[:-1], path.moves[:, None], 1 / _POSES_PER_STEP)
    if vehicle.trailer:
        # Spread each gap in the hitch angle over the move that leaves it.
        gaps = wrapped(path.poses[1:, 3] - vehicle.swing(path.poses[:-1, 3], path.moves))
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        poses[:, 3] += gaps[owner] * rank / np.bincount(owner)[owner]
    poses = np.vstack([poses, path.poses[-1]])
    poses[:, 3] = poses[:, 2] - poses[:, 3]
    poses = poses[:, : len(start)]
    poses[0] = start
    poses[:, 2:] = np.unwrap(poses[:, 2:], axis=0)
    gears, lasts = np.sign(moves[:, 0]).astype(int), vehicle.duration(moves)
    driving = np.flatnonzero(gears)
    lasts[driving[1:][np.diff(gears[driving]) != 0]] += vehicle.gear_change_time
    return Manoeuvre(poses, gears, np.r_[0, np.cumsum(lasts)])
