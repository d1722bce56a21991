"""The built-in sources of guesses: when each applies, and the order in which they are asked."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from planner.planning.guesses.lattice import Evading, Hurried, Turned
from planner.planning.guesses.legs import Braking, Legs
from planner.planning.guesses.motions import (
    Delayed,
    Sampled,
    Straight,
    Swings,
    has_far_to_turn,
    only_grazes,
)
from planner.planning.guesses.paths import Detours, Line, Manoeuvres, Routes
from planner.planning.guesses.plans import FewerGears
from planner.planning.guesses.search import GuessSource, Search
from planner.planning.guesses.timing import Guess
from planner.robots.robot import Robot

SWINGS = 3  # batches of them
POLISHES = 3  # each drops at least one change of gear, and may leave room to drop another


def automatic(robot: Robot) -> list[GuessSource]:
    """The cheapest source that suits a query comes first."""
    if not robot.is_planar_vehicle:
        swings = _If(_may_swing, Swings())
        return [
            _If(only_grazes, Straight()),
            Sampled(),
            _If(_may_wait, Delayed()),
            _If(_may_grow, Straight()),
            *[swings] * SWINGS,
        ]
    paths: list[GuessSource] = [
        _If(_may_not_fit, Turned(Routes())),
        _If(_is_nimble, Routes()),
        _If(_needs_manoeuvres, Manoeuvres()),
        _If(_is_clumsy, Routes()),
    ]
    legs = _If(_has_waypoints, Legs([*paths, Line()]))
    braking, evading = Braking([legs, *paths, Line()]), _If(_meets_traffic, Evading())
    untimed = [
        _If(_overshoots, braking),
        _If(_is_open, Line()),
        legs,
        _If(_may_have_looped, Legs([Routes(), Line()])),
        *paths,
        _If(_has_zones, Detours()),
        _If(_may_have_to_brake, braking),
        _If(_is_desperate, Line()),
    ]
    timed = [each for source in untimed for each in (source, evading)]
    return [*timed, Hurried(), *[FewerGears()] * POLISHES]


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


def _is_open(search: Search) -> bool:
    """Whether the obstacles are few, and grow round a line without closing any gap on it."""
    few = len(search.nearby) <= search.few and not search.query.waypoints
    return few and _is_nimble(search) and search.scene.grows_safely(search.nearby)


def _may_not_fit(search: Search) -> bool:
    """Whether the body can face any way as it moves, and may have to."""
    turns = any(part.turns for part in search.kinematics.parts)
    return turns and not search.mobility.along_heading and search.scenario.robot.heading is not None


def _needs_manoeuvres(search: Search) -> bool:
    mobility = search.mobility
    if not mobility.along_heading or search.query.waypoints:
        return False
    if search.best < math.inf:  # a disc that turns on the spot can drive any route as it stands
        return not (search.scenario.robot.is_disc and mobility.pivots)
    return not search.is_sealed  # a proof is far quicker than a search in vain


def _is_clumsy(search: Search) -> bool:
    return not _is_nimble(search)


def _has_waypoints(search: Search) -> bool:
    return bool(search.query.waypoints)


def _may_have_looped(search: Search) -> bool:
    """An exact manoeuvre between near waypoints needs a loop, which their tolerances may save."""
    mobility, length = search.mobility, search.query.distance
    if not (search.query.waypoints and mobility.along_heading) or mobility.pivots:
        return False
    return search.could_gain(length + math.pi * mobility.turning_radius)


def _has_zones(search: Search) -> bool:
    return bool(search.zones)


def _meets_traffic(search: Search) -> bool:
    return search.scene.moves


def _can_brake(search: Search) -> bool:
    return search.query.speed > 0 and search.mobility.stops


def _overshoots(search: Search) -> bool:
    """Whether it is too fast to head for the goal straight away."""
    query = search.query
    if not _can_brake(search):
        return False
    onwards = query.velocity @ (query.ends[1] - query.ends[0]) / query.speed
    return bool(onwards < query.speed**2 / (2 * search.mobility.accel))


def _may_have_to_brake(search: Search) -> bool:
    return _can_brake(search) and _has_no_plan(search) and not _overshoots(search)


def _is_desperate(search: Search) -> bool:
    return _has_no_plan(search) and not _is_open(search) and not search.is_sealed


def _has_no_plan(search: Search) -> bool:
    return search.best == math.inf


def _may_wait(search: Search) -> bool:
    return _meets_traffic(search) and _has_no_plan(search)


def _may_grow(search: Search) -> bool:
    """Swings grow their obstacles too, but need a path to begin with."""
    return _has_no_plan(search) and not (search.mobility.is_underactuated and search.followed)


def _may_swing(search: Search) -> bool:
    mobility = search.mobility
    return mobility.is_underactuated and bool(
        mobility.period or has_far_to_turn(search) or _has_no_plan(search)
    )
