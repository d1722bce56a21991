"""RRT-Connect (Kuffner and LaValle), in batches, and the shortening of the paths that it finds."""

from collections.abc import Callable

import numpy as np

from planner.checks import Array
from planner.planning.guesses.sampling.space import ConfigurationSpace
from planner.planning.guesses.timing import interpolated
from planner.planning.options import TreeOptions
from planner.world.pieces import Indices


class _Tree:
    """A root is its own parent."""

    def __init__(self, roots: Array, weights: Array) -> None:
        self.nodes, self._parents = roots, np.arange(len(roots))
        self._squared_weights = weights**2
        self._halves = roots**2 @ self._squared_weights / 2

    def nearest(self, points: Array) -> Indices:
        return ((points * self._squared_weights) @ self.nodes.T - self._halves).argmax(axis=1)

    def add(self, points: Array, parents: Indices) -> Indices:
        """Those that differ from their parents are new nodes. Returns the place of each."""
        is_new = (points != self.nodes[parents]).any(axis=1)
        places = np.where(is_new, len(self.nodes) + is_new.cumsum() - 1, parents)
        self.nodes = np.concatenate([self.nodes, new := points[is_new]])
        self._parents = np.concatenate([self._parents, parents[is_new]])
        self._halves = np.concatenate([self._halves, new**2 @ self._squared_weights / 2])
        return places

    def branch(self, node: int) -> Array:
        """From a node to its root."""
        path = [node]
        while (parent := self._parents.item(path[-1])) != path[-1]:
            path.append(parent)
        return self.nodes[path]


def connect(
    space: ConfigurationSpace,
    start: Array,
    goals: Array,
    draw: Callable[[int, int], Array | None],
    options: TreeOptions,
) -> list[Array]:
    """The corners of the first paths to any of `goals`, the shortest first.

    `draw(count, round)` gives configurations to grow towards, or `None` to give up. The smaller
    tree grows, as it is the one that is confined.
    """
    trees, rounds = (_Tree(start[None], space.weights), _Tree(goals, space.weights)), 0
    while (aims := draw(min(options.batch + rounds, options.largest_batch), rounds)) is not None:
        grown, other = sorted(trees, key=lambda tree: len(tree.nodes))
        rounds, near = rounds + 1, grown.nearest(aims)
        origins, count = grown.nodes[near], len(grown.nodes)
        apart = space.resolutions(aims - origins)
        if not (is_new := apart > options.crowded).any():
            continue
        near, origins, aims = near[is_new], origins[is_new], aims[is_new]
        shares = np.minimum(options.stride / apart[is_new], 1)
        tips = grown.add(
            space.advance(origins, origins + shares[:, None] * (aims - origins))[0], near
        )
        if not len(tips := tips[tips >= count]):
            continue
        near = other.nearest(grown.nodes[tips])
        reached, arrived = space.advance(other.nodes[near], grown.nodes[tips])
        other.add(reached, near)
        if arrived.any():
            pairs = zip(tips[arrived].tolist(), near[arrived].tolist(), strict=True)
            paths = [
                np.vstack([grown.branch(tip)[::-1], other.branch(node)]) for tip, node in pairs
            ]
            paths.sort(key=lambda path: length_of(space, path))
            return paths if grown is trees[0] else [path[::-1] for path in paths]
    return []


def shortened(space: ConfigurationSpace, corners: Array, options: TreeOptions) -> Array:
    """The shortest way through points along a path, by the free lines between any two of them."""
    for _ in range(options.shortcuts):
        marks = _marks(space, corners)
        at = np.unique(np.append(marks, np.linspace(0, marks[-1], options.waypoints)))
        points = interpolated(at, marks, corners)
        first, last = np.triu_indices(len(at), 2)
        lengths = space.distances(points[last] - points[first])
        gains = at[last] - at[first] - lengths
        tried = np.argsort(-gains)[: min(options.most_shortcuts, (gains > 1e-9 * at[-1]).sum())]
        if not len(tried):
            break
        tried = tried[space.may_reach(points[first[tried]], points[last[tried]], options.glance)]
        costs = np.full((len(at), len(at)), np.inf)
        costs[last[tried], first[tried]] = lengths[tried]
        costs[np.arange(1, len(at)), np.arange(len(at) - 1)] = np.diff(at)
        path, length = _shortest_free(space, points, costs)
        corners = points[path]
        if length > options.worthwhile * at[-1]:
            break
    return corners


def _shortest_free(space: ConfigurationSpace, points: Array, costs: Array) -> tuple[Indices, float]:
    """Only those lines are tested that the shortest way would take. Neighbours are joined."""
    is_free = np.eye(len(points), k=-1, dtype=bool)
    while True:
        totals, before = np.zeros(len(points)), [0]
        for node in range(1, len(points)):
            before.append(int((ways := totals + costs[node]).argmin()))
            totals[node] = ways[before[-1]]
        backwards = [len(points) - 1]
        while backwards[-1]:
            backwards.append(before[backwards[-1]])
        path = np.array(backwards[::-1])
        is_new = ~is_free[path[1:], path[:-1]]
        first, last = path[:-1][is_new], path[1:][is_new]
        if not len(first) or (arrived := space.advance(points[first], points[last])[1]).all():
            return path, totals[-1]
        is_free[last, first], costs[last[~arrived], first[~arrived]] = arrived, np.inf


def are_alike(space: ConfigurationSpace, one: Array, other: Array, options: TreeOptions) -> bool:
    """Whether straight lines deform one path into the other, and meet no obstacle."""
    shares = np.linspace(0, 1, 2 * options.waypoints)[1:]
    marks = [_marks(space, path) for path in (one, other)]
    starts, aims = map(interpolated, (shares * each[-1] for each in marks), marks, (one, other))
    return bool(np.allclose(one[-1], other[-1]) and space.advance(starts, aims)[1].all())


def length_of(space: ConfigurationSpace, corners: Array) -> float:
    return float(space.distances(corners[1:] - corners[:-1]).sum())


def _marks(space: ConfigurationSpace, corners: Array) -> Array:
    return np.append(0.0, space.distances(corners[1:] - corners[:-1]).cumsum())
