"""Routes through the configuration space, in distinct homotopy classes."""

from collections.abc import Iterator

import numpy as np

from planner.checks import Array
from planner.planning.guesses.sampling import trees
from planner.planning.guesses.sampling.space import ConfigurationSpace
from planner.planning.guesses.search import Search


def spaces(search: Search) -> Iterator[ConfigurationSpace]:
    """For the true body, and then for ever thinner ones: the homotopy can widen a tight passage.

    Poses are a body's thickness apart, so that it cannot pass a wall between two of them. An arm's
    links are long enough for that. A free body that is nearly a point is made thicker.
    """
    kinematics, options = search.kinematics, search.trees
    own = kinematics.radius + search.padding
    spacing = max(own, options.thinnest * search.size * kinematics.lever)
    for share in options.thinning ** np.arange(options.levels):
        if search.scenario.robot.joints:
            yield ConfigurationSpace(search, share * own - kinematics.radius, spacing)
        else:
            yield ConfigurationSpace(search, share * spacing - kinematics.radius, share * spacing)


class Router:
    """Finds routes from a start to any of some goals. It keeps to the first space that has one."""

    def __init__(self, search: Search, start: Array, goals: Array) -> None:
        self._search, self._options, self._start, self._goals = search, search.trees, start, goals
        self._efforts = ((space, n) for n in search.trees.rounds for space in spaces(search))
        self.space: ConfigurationSpace | None
        self.space, self._rounds = next(self._efforts)

    def line(self) -> Array | None:
        """The line to the first goal, if it is free."""
        assert self.space is not None
        is_free = self.space.advance(self._start[None], self._goals[:1])[1][0]
        return self.space.filled(np.array([self._start, self._goals[0]])) if is_free else None

    def routes(self) -> list[Array]:
        """The shortest of each class that a few searches find."""
        found, options, is_arm = list[Array](), self._options, self._search.scenario.robot.joints
        searches = options.arm_searches if is_arm else options.searches
        searches *= 1 + self._search.alternatives
        while len(found) < searches and (space := self.space) and not self._search.is_late:
            if paths := self._connect(space):
                # The shortest at first, and then in turn, lest all be of one class.
                corners = paths[len(found) % len(paths)]
                found.append(trees.shortened(space, corners, options))
                line = float(space.distances(corners[-1] - corners[0]))
                is_direct = trees.length_of(space, found[-1]) < options.direct * line
                if is_arm and is_direct and not self._search.alternatives:
                    break
            elif found:
                break
            else:
                self.space, self._rounds = next(self._efforts, (None, 0))
        if (space := self.space) is None:
            return []
        # Routes graze obstacles, so only a thinner body can tell whether one lies between them.
        distinct, (*_, core) = list[Array](), spaces(self._search)
        for route in sorted(found, key=lambda route: trees.length_of(space, route)):
            if not any(trees.are_alike(core, route, old, options) for old in distinct):
                distinct.append(route)
        return [space.filled(route) for route in distinct]

    def _connect(self, space: ConfigurationSpace) -> list[Array]:
        search, options, robot = self._search, self._options, self._search.scenario.robot
        ends = np.vstack([self._start, self._goals])
        is_free = space.are_free(ends)
        if not (is_free[0] and is_free[1:].any()):
            return []
        low, high = ends.min(axis=0), ends.max(axis=0)
        # The position is sought near the ends at first. An attitude stays between them.
        room, widens = np.full(len(low), np.pi), np.arange(len(low)) < robot.positions
        room[np.isin(space.entries, range(len(robot.state_names))[robot.attitude])] = 0
        room[widens] = (
            options.room * np.linalg.norm((high - low)[widens]) + options.berth * search.size
        )

        def draw(count: int, rounds: int) -> Array | None:
            if rounds >= self._rounds or search.is_late:
                return None
            reach = room * (1 + widens * options.widening * rounds * search.rng.random())
            lower = np.maximum(low - reach, space.lower)
            upper = np.minimum(high + reach, space.upper)
            return lower + (upper - lower) * search.rng.random((count, len(low)))

        return trees.connect(space, self._start, self._goals[is_free[1:]], draw, options)
