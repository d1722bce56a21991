"""Straighten a path by replacing stretches of it with shots.

The poses of the path, its moves and the free shots between its poses form an acyclic graph. The
cheapest way through it, with the gear as part of the state, is found by dynamic programming.
"""

import math

import numpy as np

from planner.checks import Array
from planner.world.shunting.steering import Path, Steering, end_gears, joined

_MOST_ANCHORS = 40
_SPANS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])


def shortened(steering: Steering, path: Path, goals: Array) -> tuple[Path, float]:
    """A path from the same start to one of `goals` that costs no more, and its cost."""
    poses, moves = path
    count = len(moves)
    if not count:
        return path, 0.0
    gears, locks = np.sign(moves[:, 0]), steering.lock(moves)
    # The path's own moves are known to be free, even if a graze now fails to be proved so.
    own = steering.effort(moves)
    own += np.minimum(steering.surcharge(poses[:-1], moves[:, None]), own)
    own += steering.misalignment(steering.vehicle.swing(poses[:-1, 3], moves) - poses[1:, 3])
    own[1:] += steering.switching(np.zeros(count - 1), locks[:-1], gears[1:], locks[1:])
    cusps = np.r_[0, np.cumsum(gears[1:] * gears[:-1] < 0), 0] * steering.cusp_time
    cusps[-1] = cusps[-2]
    spent = np.r_[0, np.cumsum(own)]

    begin, end, targets = _pairs(poses, goals)
    shots = steering.shots(poses[begin], targets, each=2)
    saving = spent[end] - spent[begin] + cusps[end] - cusps[np.maximum(begin - 1, 0)]
    shots = shots.only(shots.cost < saving[shots.pair] - 0.01 * steering.step_time)
    price = shots.cost + steering.surcharge(poses[begin[shots.pair]], shots.moves)
    shots, price = shots.only(np.isfinite(price)), price[np.isfinite(price)]

    first, last = end_gears(shots.moves)
    edges = zip(
        np.r_[:count, begin[shots.pair]].tolist(),
        np.r_[1 : count + 1, end[shots.pair]].tolist(),
        np.r_[gears, first].tolist(),
        np.r_[gears, last].tolist(),
        np.r_[own, price].tolist(),
        range(count + len(price)),
        strict=True,
    )
    best: list[dict[float, tuple[float, tuple[int, ...]]]] = [{} for _ in poses]
    best[0][0] = (0.0, ())
    for source, sink, enters, leaves, cost, edge in sorted(edges):
        for gear, (before, route) in best[source].items():
            total = before + cost + steering.cusp_time * (gear * enters < 0)
            if total < best[sink].get(leaves or gear, (math.inf,))[0]:
                best[sink][leaves or gear] = (total, (*route, edge))

    total, route = min(best[-1].values())
    stretches = []
    for edge in route:
        if edge < count:
            stretches.append(Path(poses[edge : edge + 2], moves[edge : edge + 1]))
        else:
            pair, word = shots.pair[edge - count], shots.moves[edge - count]
            stretches.append(steering.shot_path(poses[begin[pair]], word, targets[pair]))
    return joined(stretches), total


def _pairs(poses: Array, goals: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    """Where along the path each shot begins and ends, and the pose it aims at."""
    last = len(poses) - 1
    anchors = np.unique(np.rint(np.linspace(0, last, _MOST_ANCHORS)).astype(np.intp))
    rank, span = np.nonzero(np.arange(len(anchors))[:, None] + _SPANS < len(anchors) - 1)
    begin, end = anchors[rank], anchors[rank + _SPANS[span]]
    # Every anchor may aim at the goal; where there is a choice of goals, fewer aim at each.
    back = anchors[:-1] if len(goals) == 1 else anchors[np.maximum(-1 - _SPANS, -len(anchors))]
    homing, goal = (grid.ravel() for grid in np.meshgrid(np.unique(back), np.arange(len(goals))))
    targets = np.vstack([poses[end], goals[goal]])
    return np.r_[begin, homing], np.r_[end, np.full(len(homing), last)], targets
