"""Sources that join legs: from waypoint to waypoint, or from the end of a stop."""

import cmath
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.guesses.search import GuessSource, Search
from planner.planning.guesses.timing import Guess, as_points

_BRAKING_SAMPLES = 12
_SWERVES = (0.0, 0.3, -0.3, 0.8, -0.8)  # radians turned while braking


class Legs(NamedTuple):
    """One guess of `sources` for each leg between waypoints, timed as a whole."""

    sources: Sequence[GuessSource]

    def guesses(self, search: Search) -> Iterator[Guess]:
        mobility = search.mobility
        aims = [True, False] if mobility.along_heading and not mobility.pivots else [False]
        for rank, aim in itertools.product(range(2), aims):
            if guess := self._joined(search, rank, aim):
                yield guess

    def _joined(self, search: Search, rank: int, aim: bool) -> Guess | None:
        """From the guess of that `rank` on each leg. With `aim`, a free heading at a waypoint is
        set half way between the legs that meet there.
        """
        query = search.query
        position = search.kinematics.position
        heading = search.scenario.robot.heading
        corners = [
            complex(*state[position]) for state in (query.start, *query.places, query.target)
        ]
        legs, stops, rest, is_new = list[Guess](), list[int](), search, not rank
        ends = [*zip(query.waypoints, query.places, strict=True), (None, None)]
        for index, (waypoint, place) in enumerate(ends):
            leg = rest
            if waypoint is not None and place is not None:
                if aim and np.isnan(place[heading]):
                    place, (before, here, after) = place.copy(), corners[index : index + 3]
                    place[heading] = cmath.phase(_unit(here - before) + _unit(after - here))
                leg = rest.as_far_as(place, waypoint.tolerance)
            found = list(itertools.islice(_every(self.sources, leg), rank + 1))
            if not found:
                return None
            legs.append(found[-1])
            is_new |= len(found) > 1
            states = legs[-1].states
            assert states is not None
            velocity = (states[-1] - states[max(len(states) - 4, 0)])[position]
            if waypoint and waypoint.stop:
                stops.append(sum(len(each.times) - 1 for each in legs))
                velocity *= 0
            rest = search.onwards(states[-1], velocity, index + 1)
        if not is_new:
            return None
        states, gears = _concatenated(legs)
        points, angles = as_points(states[:, position]), states[:, search.kinematics.pose[2:]]
        guess = search.timing.timed(
            legs[0].kind, query, points, angles if angles.size else None, gears, stops
        )
        firmest = min((leg.style for leg in legs), key=lambda style: style.b)
        return guess._replace(style=firmest, growing=max(leg.growing for leg in legs))


class Braking(NamedTuple):
    """A stop from the present speed, straight or swerving, and then a guess of `sources`."""

    sources: Sequence[GuessSource]

    def guesses(self, search: Search) -> Iterator[Guess]:
        stops = [self._stop(search, swerve) for swerve in _SWERVES]
        depths = [-search.scene.gaps(search.poses(states), 0.0).min() for _, states in stops]
        for index in np.argsort(depths, kind="stable")[:2]:
            times, states = stops[index]
            rest = search.onwards(states[-1], 0 * search.query.velocity)
            for leg in itertools.islice(_every(self.sources, rest), 1):
                gears = None
                if leg.gears is not None:
                    facing = cmath.rect(1, states[0, search.scenario.robot.heading])
                    gear = np.sign((complex(*search.query.velocity) / facing).real)
                    gears = np.full(len(times) - 1, gear)
                length = search.query.speed * times[-1] / 2
                whole, gears = _concatenated([Guess("", times, states, length, gears), leg])
                yield leg._replace(
                    times=np.append(times, times[-1] + leg.times[1:]), states=whole, gears=gears,
                    length=length + leg.length, breaks=[times[-1] + time for time in leg.breaks],
                )  # fmt: skip

    @staticmethod
    def _stop(search: Search, swerve: float) -> tuple[Array, Array]:
        query, mobility, robot = search.query, search.mobility, search.scenario.robot
        clock, duration = np.linspace(0, 1, _BRAKING_SAMPLES), query.speed / mobility.accel
        share, length = clock * (2 - clock), query.speed * duration / 2
        sharpest = length * mobility.curvature[1] if mobility.along_heading else np.inf
        turns = share * np.clip(swerve, -sharpest, sharpest)
        course = _unit(complex(*query.velocity)) * np.exp(0.5j * (turns[1:] + turns[:-1]))
        way = np.append(0, np.cumsum(length * np.diff(share) * course))
        states = np.tile(query.start, (len(clock), 1))
        states[:, search.kinematics.position] += way[:, None].view(float)
        states[-1, list(robot.speeds)] = 0
        if mobility.along_heading:
            states[:, robot.heading] += turns
        return duration * clock, states


def _every(sources: Sequence[GuessSource], search: Search) -> Iterator[Guess]:
    return (guess for source in sources for guess in source.guesses(search))


def _concatenated(legs: Sequence[Guess]) -> tuple[Array, Array | None]:
    """The states and the gears of guesses that each begin where the one before ends."""
    states = [leg.states[bool(i) :] for i, leg in enumerate(legs) if leg.states is not None]
    gears = [leg.gears for leg in legs if leg.gears is not None]
    return np.vstack(states), np.concatenate(gears) if gears else None


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 0j
