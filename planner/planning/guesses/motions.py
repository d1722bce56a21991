"""Sources for robots that are no planar vehicles: drones, arms, and whatever else has a body.

Each draws a path of whole states. The search gives those that place the body, and the other angles
and the attitude go evenly from the start to one of the ways in which the goal can be meant.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning import options
from planner.planning.guesses.sampling.inverse_kinematics import solutions
from planner.planning.guesses.sampling.routes import Router, spaces
from planner.planning.guesses.search import Search
from planner.planning.guesses.timing import SAMPLES, Guess, interpolated
from planner.world.growth import Growing

_FAR_ROUND = 2.0  # radians: a longer turn may be quicker the other way


class Straight:
    """Lines by way of any waypoints, bowed a little at random, among obstacles that grow."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        for end in ends_of(search)[: search.breadth]:
            corners = np.array([each[search.kinematics.entries] for each in _stops(search, end)])
            guess = _along(search, "line", corners, end, bow=search.options.bow)
            yield guess._replace(style=options.LINE, growing=Growing.ALL)


class Through(NamedTuple):
    """A user's rows, which begin with a position."""

    rows: Array

    def guesses(self, search: Search) -> Iterator[Guess]:
        query, position = search.query, search.kinematics.position
        between = self.rows[:, position] - query.shift[position]
        ends = sorted(ends_of(search), key=lambda end: math.dist(end[position], between[-1]))
        for end in ends[:1]:
            yield _along(search, "route", np.vstack([query.ends[0], between, end[position]]), end)


class Sampled:
    """Routes in several classes, the shortest first. A line that is free is the only one."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        for route, end in itertools.islice(routes_of(search), search.breadth):
            # Towards a link's pose, the plan's end may slide far from that of its route.
            slack = search.trees.slack * (search.query.goal.link is None)
            if search.could_gain(slack * _length(search, route)):
                yield _along(search, "route", route, end)._replace(style=options.SAMPLED)
            if search.leader and search.scenario.robot.tree and not _has_choice(search):
                return


class Delayed:
    """The first route, after the briefest wait at the start that lets the traffic pass."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        for guess in [guess for guess in search.followed if guess.kind == "route"][:1]:
            assert guess.states is not None
            paths = [obstacle.path[-1][0] for obstacle in search.scene.obstacles if obstacle.path]
            longest = max([search.trees.longest_wait * guess.duration, *paths])
            waits = np.linspace(0, longest, search.trees.waits)[1:]
            states = np.vstack([guess.states[:1], guess.states])
            clocks = [np.append(0, wait + search.slowness * guess.times) for wait in waits]
            gaps = np.array([search.least_gap(states, times) for times in clocks])
            times = clocks[np.argmax(gaps >= min(gaps.max(), 0) - 1e-9)]
            yield guess._replace(
                kind="delayed route", times=times, states=states, style=options.DELAYED,
                growing=Growing.NOTHING, is_timed=True,
            )  # fmt: skip


class Swings:
    """For an underactuated robot, whose best motion may be far from any plain path.

    Random controls take turns with routes that have random waves on them, in random durations.
    """

    def guesses(self, search: Search) -> Iterator[Guess]:
        robot, rng, pose = search.scenario.robot, search.rng, search.kinematics.pose
        drawn = [guess for guess in search.followed if guess.kind in ("route", "line")]
        sizes = np.where(np.isin(pose, range(robot.positions)), search.size / 2, 1.0)
        sizes[np.isin(pose, robot.angles)] = 1.0
        sizes[np.isin(pose, range(len(robot.state_names))[robot.attitude])] = 0.25
        while drawn:
            guess, swing = drawn[rng.integers(len(drawn))], search.swings
            assert guess.states is not None
            times = guess.times * math.exp(rng.uniform(0, math.log(swing.slowest)))
            if search.mobility.period and len(search.followed) % swing.random_every == 0:
                yield Guess(
                    "random", times[[0, -1]], None, guess.length, None, options.RANDOM, Growing.ALL
                )
                continue
            waves = np.sin(np.pi * np.outer(times / times[-1], 1 + np.arange(swing.waves)))
            states = guess.states.copy()
            states[:, pose] += (
                waves @ rng.normal(0, swing.amplitude, (swing.waves, len(pose))) * sizes
            )
            states[:, robot.attitude] /= np.linalg.norm(states[:, robot.attitude], axis=1)[:, None]
            states = np.clip(states, *search.mobility.state_ranges)
            yield Guess("swing", times, states, guess.length, None, options.SWING, Growing.ALL)


def only_grazes(search: Search) -> bool:
    """Whether the line to the goal meets obstacles, but with no more than the body's skin."""
    if search.query.places or len(ends := ends_of(search)) != 1:
        return False
    line = (state[None, search.kinematics.entries] for state in (search.query.start, ends[0]))
    (start, end), (whole, *_, core) = line, spaces(search)
    return bool(core.advance(start, end)[1][0] and not whole.advance(start, end)[1][0])


def has_far_to_turn(search: Search) -> bool:
    """Whether the goal can be meant in more than one way that is worth a try."""
    return len(ends_of(search)) > 1


def ends_of(search: Search) -> list[Array]:
    """The states that meet the goal: each winding of its angles, and each sign of its quaternion.

    For a link's pose they are solutions of the inverse kinematics. The nearest come first.
    """
    if ends_of not in search.notes:
        query, robot = search.query, search.scenario.robot
        target = search.kinematics.nearest(query.target, query.start)
        end = np.where(target == target, target, query.start)
        ways = [
            _windings(search, end, angle)
            for angle in robot.angles
            if target[angle] == target[angle]
        ]
        ends = [end + sum(turns) for turns in itertools.islice(itertools.product(*ways), 16)]
        if query.goal.link is not None:
            ends = [np.append(q, end[robot.joints :]) for q in solutions(search)]
        if robot.quaternion is not None:
            norm = np.linalg.norm(end[robot.attitude])
            for each in ends:
                each[robot.attitude] = end[robot.attitude] / norm if norm > 1e-6 else (0, 0, 0, 1)
            if ends[0][robot.attitude] @ query.start[robot.attitude] < math.cos(_FAR_ROUND / 2):
                sign = np.ones(len(end))
                sign[robot.attitude] = -1
                ends += [each * sign for each in ends]
        search.notes[ends_of] = sorted(ends, key=lambda each: math.dist(each, query.start))
    return list(search.notes[ends_of])


def routes_of(search: Search) -> Iterator[tuple[Array, Array]]:
    """Routes of configurations, each with the state that it ends in."""
    entries, is_found = search.kinematics.entries, False
    for end in ends_of(search)[: search.breadth]:
        stops = [each[entries] for each in _stops(search, end)]
        routers = [Router(search, a, b[None]) for a, b in itertools.pairwise(stops)]
        lines = [router.line() for router in routers]
        legs = [
            [line] if line is not None else r.routes()
            for line, r in zip(lines, routers, strict=True)
        ]
        for rank in range(max(map(len, legs)) * all(legs)):
            chosen = [leg[min(rank, len(leg) - 1)] for leg in legs]
            is_found = True
            yield np.vstack([chosen[0], *(leg[1:] for leg in chosen[1:])]), end
    if ends_of(search) and not (is_found or search.is_late):
        search.cause = "no route was found, even for a thinner body. The goal may be walled off"


def _has_choice(search: Search) -> bool:
    return bool(search.alternatives) or has_far_to_turn(search)


def _windings(search: Search, end: Array, angle: int) -> list[Array]:
    """What may be added to `end` in one angle, within its limits."""
    turn, (lower, upper) = end[angle] - search.query.start[angle], search.mobility.state_ranges
    turns = [0.0, -math.copysign(math.tau, turn)]
    allowed = [each for each in turns if lower[angle] <= end[angle] + each <= upper[angle]] or [0.0]
    return [each * np.eye(len(end))[angle] for each in allowed[: 1 + (abs(turn) > _FAR_ROUND)]]


def _stops(search: Search, end: Array) -> list[Array]:
    """The start, the waypoints and the end. What a waypoint leaves open stays as it was."""
    stops = [search.query.start]
    for place in search.query.places:
        place = search.kinematics.nearest(place, stops[-1])
        stops.append(np.where(place == place, place, stops[-1]))
    return [*stops, end]


def _length(search: Search, route: Array) -> float:
    return float(
        np.linalg.norm(np.diff(route[:, search.kinematics.position], axis=0), axis=1).sum()
    )


def _along(search: Search, kind: str, corners: Array, end: Array, *, bow: float = 0.0) -> Guess:
    """`corners` hold the leading entries of a configuration."""
    start, entries = search.query.start, search.kinematics.entries[: corners.shape[1]]
    legs = np.linalg.norm(np.diff(corners, axis=0), axis=1) + 1e-9 * search.size
    marks = np.append(0, legs.cumsum()) / legs.sum()
    shares = np.union1d(np.linspace(0, 1, SAMPLES), marks)
    states = start + shares[:, None] * (end - start)
    states[:, entries] = interpolated(shares, marks, corners)
    if bow:
        aside = search.rng.standard_normal(search.scenario.robot.positions)
        aside *= bow * _length(search, corners) / np.linalg.norm(aside)
        states[:, search.kinematics.position] += np.outer(np.sin(np.pi * shares), aside)
    return search.timing.through(kind, search.query, states)
