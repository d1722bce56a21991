"""Sources that begin from a whole plan: a user's, or the best so far."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning import options
from planner.planning.guesses.paths import Given
from planner.planning.guesses.search import Search
from planner.planning.guesses.timing import Guess, engaged
from planner.world.growth import Growing


class Planned(NamedTuple):
    """A user's plan with all its states and controls, and then its path alone if that fails."""

    times: Array
    states: Array
    controls: Array

    def guesses(self, search: Search) -> Iterator[Guess]:
        query, kinematics, times = search.query, search.kinematics, self.times - self.times[0]
        states = self.states - query.shift
        states += kinematics.nearest(states[0], query.start) - states[0]
        # Its ends are drawn to this query's, and the rest less and less.
        target = kinematics.nearest(query.target, states[-1])
        first = query.start - states[0]
        last = np.nan_to_num(target - states[-1]) * (not search.scenario.objective.miss)
        share = (times / times[-1])[:, None]
        states += first * (1 - share) ** 2 + last * share**2
        yield _whole(search, "plan", times, states, self.controls)
        yield from Given(self.states).guesses(search) if search.leader is None else ()


class FewerGears:
    """The best plan so far, bound to its gears but for its briefest runs in one of them."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        asked, leader = search.scenario.objective, search.leader
        if leader is None or not search.locks_gears or not (asked.manners or asked.gear_changes):
            return
        motion, verdict = leader
        if not verdict.gear_changes or search.notes.get(type(self)) is verdict:
            return
        search.notes[type(self)] = verdict
        guess = _whole(search, "fewer gears", *motion)._replace(keeps_gears=True)
        gears = guess.gears
        assert gears is not None
        lengths = np.linalg.norm(
            np.diff(motion.states[:, search.kinematics.position], axis=0), axis=1
        )
        # First without the shuffles, if it has any, and then without one more run.
        while (runs := _runs(gears, lengths))[1:]:
            is_shuffle = runs[0][0] < search.options.shuffle * search.size
            gears = gears.copy()
            gears[runs[0][1]] *= -1
            if (
                not is_shuffle
                or _runs(gears, lengths)[0][0] >= search.options.shuffle * search.size
            ):
                yield guess._replace(gears=gears)
            if not is_shuffle:
                return


def _runs(gears: Array, lengths: Array) -> list[tuple[float, slice]]:
    """The length and the steps of each run in one gear, the shortest first."""
    edges = [0, *(1 + np.flatnonzero(np.diff(gears))).tolist(), len(gears)]
    steps = itertools.starmap(slice, itertools.pairwise(edges))
    return sorted(((lengths[run].sum(), run) for run in steps), key=lambda run: run[0])


def _whole(search: Search, kind: str, times: Array, states: Array, controls: Array) -> Guess:
    ways, gears = np.diff(states[:, search.kinematics.position], axis=0), None
    if search.mobility.has_gears:
        headings = states[:, search.scenario.robot.heading]
        ahead = (ways @ [1, 1j] * np.exp(-0.5j * (headings[1:] + headings[:-1]))).real
        gears = engaged(np.sign(ahead) * (np.abs(ahead) > 1e-6 * np.abs(ahead).max()))
    length = float(np.linalg.norm(ways, axis=1).sum())
    return Guess(
        kind, times, states, length, gears, options.WHOLE, Growing.NOTHING, controls, is_timed=True
    )
