"""The built-in sources of guesses, and the order in which they are asked."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning import options
from planner.planning.guesses.search import GuessSource, Search
from planner.planning.guesses.timing import SAMPLES, Guess
from planner.world.scene import PlanarScene

_ALONG = np.linspace(0, 1, SAMPLES)
_BOW = np.sin(np.pi * _ALONG)


def automatic() -> list[GuessSource]:
    """The cheapest source that suits a query comes first."""
    return [
        _If(_is_open, Line()),
        _If(_is_nimble, Routes()),
        _If(_needs_manoeuvres, Manoeuvres()),
        _If(_is_clumsy, Routes()),
        _If(_is_desperate, Line()),
    ]


class Random:
    """No path at all: the controls are drawn at random."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        distance = search.query.distance
        duration = 1.5 * max(distance, search.size) / search.mobility.top_speed
        times = np.array([0, duration])
        yield Guess("random", times, None, distance, style=options.RANDOM, is_clear=False)


class Line:
    """The straight line, bowed a little at random so that it misses every pivot."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        start, goal = (complex(*end) for end in search.query.ends)
        draw = search.rng.random() - 0.5
        bow = search.options.bow * (math.copysign(0.5, draw) + 2 * draw)
        points = start + (goal - start) * (_ALONG + 1j * bow * _BOW)
        quickest = search.timing.along("line", search.query, points)[0]
        yield quickest._replace(style=options.LINE, is_clear=False)


class Given(NamedTuple):
    """A user's rows, which begin with a position."""

    rows: Array

    def guesses(self, search: Search) -> Iterator[Guess]:
        query, position = search.query, search.kinematics.position
        between = self.rows[:, position] - query.shift[position]
        yield _ways(search, np.vstack([query.ends[0], between, query.ends[1]]))[0]


class Routes:
    """The quickest way of driving each route that could win, and then the other ways."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        others: list[tuple[Guess, float]] = []
        for route in search.routes:
            if search.could_gain(route.length):
                quickest, *rest = _ways(search, route.points)
                others += [(way, route.length) for way in rest]
                yield quickest
        for way, length in sorted(others, key=lambda other: other[0].duration):
            if search.could_gain(length):
                yield way


class Manoeuvres:
    """Hybrid A*, for vehicles that move along their heading."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        from planner.planning.guesses.hybrid_astar import Vehicle, manoeuvres

        kinematics, mobility, query = search.kinematics, search.mobility, search.query
        hitch, pose = kinematics.hitch, kinematics.pose
        tractor, towed = kinematics.outlines_at_rest()
        stop = max(mobility.top_speed / mobility.accel, mobility.steering_time / 2)
        vehicle = Vehicle(
            tractor,
            padding=max(part.radius for part in kinematics.parts) + search.padding,
            inradius=kinematics.inradius + search.padding,
            speeds=(mobility.forward, mobility.reverse),
            curvature=mobility.curvature,
            turn_rates=mobility.turn_rates,
            gear_change_time=search.options.cusp_share * stop,
        )
        if hitch:
            vehicle = vehicle._replace(towed=towed, hitch_length=hitch.length, max_hitch=hitch.most)
        scene, ends = search.scene, (query.start[pose], query.target[pose])
        assert isinstance(scene, PlanarScene)
        found = manoeuvres(vehicle, scene.pieces, scene.box, *ends, search.deadline)
        for poses, gears in found[: search.breadth]:
            guess = search.timing.timed(
                "manoeuvre", query, poses[:, 0] + 1j * poses[:, 1], poses[:, 2:], gears
            )
            yield guess._replace(style=options.MANOEUVRE)


class _If(NamedTuple):
    applies: Callable[[Search], bool]
    source: GuessSource

    def guesses(self, search: Search) -> Iterator[Guess]:
        return self.source.guesses(search) if self.applies(search) else iter(())


def _is_nimble(search: Search) -> bool:
    """Whether the vehicle can roughly follow a path drawn with no regard to its turning."""
    mobility = search.mobility
    tight = search.scenario.robot.is_disc and mobility.turning_radius < search.query.distance / 4
    return not mobility.along_heading or mobility.pivots or tight


def _is_clumsy(search: Search) -> bool:
    return not _is_nimble(search)


def _is_open(search: Search) -> bool:
    """Whether the obstacles are few, and grow round a line without closing any gap on it."""
    few = len(search.nearby) <= search.few
    return few and _is_nimble(search) and search.scene.grows_safely(search.nearby)


def _needs_manoeuvres(search: Search) -> bool:
    mobility = search.mobility
    if not mobility.along_heading:
        return False
    if search.best < math.inf:  # a disc that turns on the spot can drive any route as it stands
        return not (search.scenario.robot.is_disc and mobility.pivots)
    return not search.is_sealed  # a proof is far quicker than a search in vain


def _is_desperate(search: Search) -> bool:
    return search.best == math.inf and not _is_open(search) and not search.is_sealed


def _ways(search: Search, polyline: Array) -> list[Guess]:
    """The ways of driving a path that keeps clear of the obstacles, quickest first."""
    ways = search.timing.along("route", search.query, search.timing.evenly(polyline))
    return [way for way in ways if way.duration <= search.options.slower_gears * ways[0].duration]
