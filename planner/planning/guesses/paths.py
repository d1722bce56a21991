"""Sources that draw a path from the start to the goal, and time it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning import options
from planner.planning.guesses.motions import Straight, Through
from planner.planning.guesses.search import Search
from planner.planning.guesses.timing import SAMPLES, Guess, Points, as_points, engaged
from planner.world.growth import Growing
from planner.world.scene import PlanarScene

_ALONG = np.linspace(0, 1, SAMPLES)
_BOW = np.sin(np.pi * _ALONG)


class Random:
    """No path at all: the controls are drawn at random."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        distance = search.query.distance
        times = np.array([0, 1.5 * max(distance, search.size) / search.mobility.top_speed])
        yield Guess("random", times, None, distance, style=options.RANDOM, growing=Growing.ALL)


class Line:
    """Straight lines by way of any waypoints, bowed a little at random to miss every pivot."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        if not search.scenario.robot.is_planar_vehicle:
            yield from Straight().guesses(search)
            return
        query, draw = search.query, search.rng.random() - 0.5
        start, goal = (complex(*end) for end in query.ends)
        bow = search.options.bow * (math.copysign(0.5, draw) + 2 * draw)
        points = start + (goal - start) * (_ALONG + 1j * bow * _BOW)
        if query.places:
            between = [place[search.kinematics.position] for place in query.places]
            points = search.timing.evenly(np.array([query.ends[0], *between, query.ends[1]]))
        yield ways(search, "line", points)[0]._replace(style=options.LINE, growing=Growing.ALL)


class Given(NamedTuple):
    """A user's rows, which begin with a position."""

    rows: Array

    def guesses(self, search: Search) -> Iterator[Guess]:
        if not search.scenario.robot.is_planar_vehicle:
            yield from Through(self.rows).guesses(search)
            return
        query, position = search.query, search.kinematics.position
        between = self.rows[:, position] - query.shift[position]
        polyline = np.vstack([query.ends[0], between, query.ends[1]])
        yield ways(search, "route", search.timing.evenly(polyline))[0]


class Routes:
    """The best way of driving each route that could win, and then the other ways."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        others: list[tuple[Guess, float]] = []
        for route in search.routes:
            if search.could_gain(route.length):
                best, *rest = ways(search, "route", search.timing.evenly(route.points))
                others += [(way, route.length) for way in rest]
                yield best
        for way, length in sorted(others, key=lambda other: other[0].duration):
            if search.could_gain(length):
                yield way


class Detours:
    """Routes that go round the zones, in place of crossing them slowly."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        if shapes := search.zones.avoidable(np.array(search.query.ends)):
            for guess in Routes().guesses(search.within(search.scene.with_shapes(shapes))):
                if search.could_gain(guess.length / search.options.slower_gears):
                    yield guess


class Manoeuvres:
    """Hybrid A*, for vehicles that move along their heading."""

    def guesses(self, search: Search) -> Iterator[Guess]:
        from planner.planning.guesses.hybrid_astar import Vehicle, manoeuvres

        kinematics = search.kinematics
        mobility = search.mobility
        query = search.query
        scene = search.scene
        assert isinstance(scene, PlanarScene)
        tractor, towed = kinematics.outlines_at_rest()
        stop = max(mobility.top_speed / mobility.accel, mobility.steering_time / 2)
        vehicle = Vehicle(
            tractor,
            padding=max(part.radius for part in kinematics.parts) + search.padding,
            inradius=kinematics.inradius + search.padding,
            speeds=(mobility.forward, mobility.reverse / (1 + _reluctance(search))),
            curvature=mobility.curvature,
            turn_rates=mobility.turn_rates,
            gear_change_time=search.options.cusp_share * stop + _in_seconds(search, "gear_changes"),
        )
        if hitch := kinematics.hitch:
            vehicle = vehicle._replace(towed=towed, hitch_length=hitch.length, max_hitch=hitch.most)
        if (kind := type(self)) not in search.notes:
            ends = query.start[kinematics.pose], query.target[kinematics.pose]
            search.notes[kind] = manoeuvres(
                vehicle, scene.pieces, scene.box, *ends, search.deadline
            )
        found, confinement = search.notes[kind]
        if confinement:
            end, room = confinement
            search.cause = (
                f"the {end} pose is boxed in: no manoeuvre was found that gets more than "
                f"{room:.2g} m from it. Give it more room, a smaller margin or a wider tolerance"
            )
        for poses, gears in found[: search.breadth]:
            guess = search.timing.timed(
                "manoeuvre", query, as_points(poses), poses[:, 2:], engaged(gears)
            )
            yield guess._replace(style=options.MANOEUVRE, keeps_gears=search.times_gears)


def ways(search: Search, kind: str, points: Points) -> list[Guess]:
    """The promising ways of driving through evenly spaced `points`, the best first."""
    found, query = search.timing.along(kind, search.query, points), search.query
    if len(found) == 1:
        return found
    heading = query.start[search.scenario.robot.heading]
    ahead = query.velocity @ [math.cos(heading), math.sin(heading)]

    def dislike(way: Guess) -> float:
        if way.gears is None:
            return way.duration
        backwards, turns_back = way.gears[0] < 0, way.gears[0] * ahead < 0
        extra = _reluctance(search) * backwards + search.options.turning_back * turns_back
        return float(way.duration * (1 + extra))

    found.sort(key=dislike)
    return [way for way in found if dislike(way) <= search.options.slower_gears * dislike(found[0])]


def _reluctance(search: Search) -> float:
    """What a second in reverse costs beyond one forwards, in seconds."""
    price = _in_seconds(search, "reverse") * search.mobility.top_speed
    return price + 2 * search.leeway * search.scenario.objective.manners


def _in_seconds(search: Search, weight: str) -> float:
    """One of the objective's weights, as the time at top speed that costs as much."""
    asked = search.scenario.objective
    rate = asked.time + asked.length * search.mobility.top_speed
    return float(getattr(asked, weight) / (rate or 1.0))
