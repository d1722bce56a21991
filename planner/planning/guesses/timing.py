"""Turn geometric paths into timed state paths. They are guesses, and need not be drivable."""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.options import ROUTE, Style
from planner.planning.query import Query
from planner.robots.kinematics import kinematics_of, whole_turns
from planner.robots.lifting import admissible
from planner.robots.mobility import Mobility
from planner.robots.robot import Robot
from planner.world.growth import Growing
from planner.world.pieces import Indices
from planner.world.zones import SpeedMap

Points: TypeAlias = NDArray[np.complex128]

SAMPLES = 40  # at least, along a polyline
_SLOWNESSES = 1.3 ** np.arange(12)  # that a guess may take on for a constraint
_JUMP = 0.6  # in their logarithm from one stretch to the next, beyond which a new phase begins


class Guess(NamedTuple):
    """States against time. Without `controls`, only the position and the angles count."""

    kind: str  # its name in a plan's `stats`
    times: Array  # from 0
    states: Array | None  # `None` for random controls
    length: float
    gears: Array | None = None  # 1 or -1 between the times, if the vehicle has gears
    style: Style = ROUTE
    growing: Growing = Growing.TRAFFIC
    controls: Array | None = None
    is_timed: bool = False  # whether its times matter, and must not be stretched
    keeps_gears: bool = False  # whether its gears bind the plan
    breaks: Sequence[float] = ()  # the times at which its speed limit jumps

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def is_clear(self) -> bool:
        """Whether it was drawn round the fixed obstacles."""
        return self.growing < Growing.ALL

    @property
    def cusps(self) -> list[float]:
        """The times at which it changes gear."""
        if self.gears is None:
            return []
        return self.times[1:-1][self.gears[1:] != self.gears[:-1]].tolist()

    def gear_at(self, time: float) -> float:
        assert self.gears is not None
        return self.gears.item(np.searchsorted(self.times[1:-1], time))


def interpolated(at: Array, times: Array, rows: Array) -> Array:
    """`rows`, which belong to `times`, at other times."""
    result = np.empty((len(at), rows.shape[1]))
    for column in range(rows.shape[1]):
        result[:, column] = np.interp(at, times, rows[:, column])
    return result


def as_points(rows: Array) -> Points:
    return rows[:, 0] + 1j * rows[:, 1]


def engaged(gears: Array) -> Array:
    """With each 0, for standing or turning on the spot, replaced by the gear that it is left in."""
    driving = np.flatnonzero(gears)
    if not len(driving):
        return np.ones(len(gears))
    return gears[
        driving[np.maximum(np.searchsorted(driving, np.arange(len(gears)), "right") - 1, 0)]
    ]


class Timing:
    """It is on the path of the quickest solves, so it keeps to NumPy's plainest operations."""

    def __init__(self, robot: Robot, size: float, zones: SpeedMap, *, compiled: bool) -> None:
        self.robot, self.size, self._zones, self._compiled = robot, size, zones, compiled
        self.mobility = mobility = Mobility.of(robot)
        self.position = kinematics_of(robot).position
        self._gears = [gear for gear, top in ((1, mobility.forward), (-1, mobility.reverse)) if top]
        self._trailing = [i for i in robot.angles if i != robot.heading and mobility.along_heading]

    def evenly(self, polyline: Array) -> Points:
        """Points at equal distances along `polyline`."""
        corners = as_points(polyline)
        marks = _running_sum(np.abs(corners[1:] - corners[:-1]))
        count = int(min(max(SAMPLES, 3 * marks[-1] / self.size), 4000))
        return np.interp(np.arange(count) * (marks[-1] / (count - 1)), marks, corners)

    def along(self, kind: str, query: Query, points: Points) -> list[Guess]:
        """The promising ways of driving through evenly spaced `points`."""
        if not self.mobility.along_heading:
            turns = self._free_turns(query, len(points))
            return [self.timed(kind, query, points, turn, None) for turn in turns]
        slopes = points[_neighbours(len(points), 1)] - points[_neighbours(len(points), -1)]
        bends = slopes[1:] * slopes[:-1].conj()
        course = cmath.phase(slopes[0]) + _running_sum(np.arctan2(bends.imag, bends.real))
        return [self._driven(kind, query, points, course, gear) for gear in self._gears]

    def timed(
        self,
        kind: str,
        query: Query,
        points: Points,
        angles: Array | None,
        gears: Array | None,
        stops: Sequence[int] = (),
    ) -> Guess:
        """Drive through `points` about as fast as the limits allow, and halt at those of `stops`.

        `angles` are the heading and perhaps the robot's other angles, at each point. `gears` are
        1 or -1 between points.
        """
        mobility, states = self.mobility, np.empty((len(points), len(query.start)))
        states[:] = query.start
        states[:, self.position] = points[:, None].view(float)
        if angles is not None:
            states[:, self.robot.heading] = angles[:, 0]
            if self._trailing:
                states[1:, self._trailing] = angles[1:, 1:] if angles.shape[1] > 1 else angles[1:]

        lengths, cusps = np.abs(points[1:] - points[:-1]), np.empty(0, dtype=np.intp)
        least = (lengths + 1e-6 * self.size) / mobility.top_speed
        if gears is not None and mobility.reverse:
            least *= np.where(gears < 0, mobility.top_speed / mobility.reverse, 1)
            cusps = 1 + np.flatnonzero(gears[1:] != gears[:-1])
        if angles is not None and mobility.turn_rate:
            turns, (right, left) = angles[1:, 0] - angles[:-1, 0], mobility.turn_rates
            least = np.maximum(least, np.maximum(turns / -right, turns / left))
        if self._zones:
            middles = (states[1:, self.position] + states[:-1, self.position]) / 2
            least = np.maximum(least, lengths / self._zones.at(middles))
        jumps = cusps[:0]
        if self.robot.constraints is not None:
            slowness = self._slowness(states, _running_sum(least))
            least = least * slowness
            jumps = 1 + np.flatnonzero(abs(np.diff(np.log(slowness))) > _JUMP)
        if math.isfinite(mobility.accel):
            ends = self._end_speeds(query, points)
            least = np.maximum(least, self._accelerating(lengths, least, [*cusps, *stops], ends))
        if mobility.steering_time:
            least[np.append(cusps - 1, cusps)] += mobility.steering_time / 4
        times, length = _running_sum(least), float(np.add.reduce(lengths))
        return Guess(kind, times, states, length, gears, breaks=times[jumps].tolist())

    def through(self, kind: str, query: Query, states: Array) -> Guess:
        """The same for a robot that is no planar vehicle, through the poses among `states`."""
        mobility, attitude = self.mobility, self.robot.attitude
        pose = kinematics_of(self.robot).pose
        assert mobility.top_rates is not None
        states[:, attitude] /= np.linalg.norm(states[:, attitude], axis=1, keepdims=True)
        moves = states[1:] - states[:-1]
        lengths = np.linalg.norm(moves[:, self.position], axis=1)
        least = (np.abs(moves[:, pose]) / mobility.top_rates[pose]).max(axis=1)
        least = (
            np.maximum(least, lengths / mobility.speed_bound)
            + 1e-6 * self.size / mobility.top_speed
        )
        if math.isfinite(mobility.accel):  # what turns is taken to gather speed as what moves does
            first = max(query.velocity @ moves[0, self.position], 0) / (lengths[0] or 1.0)
            ends = first, self._last_speed(query)
            ways = np.maximum(lengths, least * mobility.top_speed)
            least = np.maximum(least, self._accelerating(ways, least, [], ends))
        times = _running_sum(least)
        if mobility.is_underactuated:  # however near the goal, it must swing or tilt to get there
            times *= (
                1 + (mobility.period or math.tau / (mobility.turn_rate or math.inf)) / times[-1]
            )
        return Guess(kind, times, states, float(lengths.sum()))

    def _slowness(self, states: Array, times: Array) -> Array:
        """By how much to slow each stretch for the robot's own constraints, if that helps."""
        slowness = np.zeros(len(times) - 1)
        for factor in _SLOWNESSES:
            fits = admissible(self.robot, states, factor * times, compiled=self._compiled)
            slowness[fits & (slowness == 0)] = factor
            if slowness.all():
                break
        return np.maximum(slowness, 1)

    def _end_speeds(self, query: Query, points: Points) -> tuple[float, float]:
        """At most, along the path."""
        way, velocity = points[min(3, len(points) - 1)] - points[0], complex(*query.velocity)
        first = max((velocity * way.conjugate()).real, 0) / abs(way) if way else 0.0
        return first, self._last_speed(query)

    def _last_speed(self, query: Query) -> float:
        is_free = np.isnan(query.target[list(self.robot.speeds)]).any()
        return abs(query.goal.final_speed or (math.inf if is_free else 0.0))

    def _free_turns(self, query: Query, count: int) -> list[Array | None]:
        """Headings for a vehicle that can face any way as it moves."""
        if self.robot.heading is None:
            return [None]
        first, last = query.start[self.robot.heading], query.target[self.robot.heading]
        turn = 0.0 if math.isnan(last) else last - first - whole_turns(last - first)
        turns = [turn, turn - math.copysign(math.tau, turn)] if abs(turn) > 2 else [turn]
        return [first + np.linspace(0, turn, count)[:, None] for turn in turns]

    def _driven(self, kind: str, query: Query, points: Points, course: Array, gear: int) -> Guess:
        """Face along the path in one gear, turning on the spot at either end."""
        first, last = query.start[self.robot.heading], query.target[self.robot.heading]
        headings = course + np.pi * (gear < 0)
        headings -= whole_turns(headings[0] - first)
        last = headings[-1] if math.isnan(last) else last - whole_turns(last - headings[-1])
        doubled = _ends_doubled(len(points))
        headings = headings[doubled]
        headings[0], headings[-1] = first, last
        return self.timed(
            kind, query, points[doubled], headings[:, None], np.full(len(points) + 1, gear)
        )

    def _accelerating(
        self, lengths: Array, least: Array, stops: list[int], ends: tuple[float, float]
    ) -> Array:
        """The time on each stretch, given the speeds at the ends and a halt at `stops`."""
        caps = np.concatenate([ends[:1], lengths / least, ends[1:]]) ** 2
        caps = np.minimum(caps[:-1], caps[1:])
        caps[stops] = 0
        # v² may change by 2·accel per length, so running minima find the fastest profile.
        ramp = 2 * self.mobility.accel * _running_sum(lengths)
        caps = np.minimum.accumulate(caps - ramp) + ramp
        caps = np.minimum.accumulate((caps + ramp)[::-1])[::-1] - ramp
        speeds = np.sqrt(np.maximum(caps, 0))
        from_rest = np.sqrt(lengths * self.mobility.accel)
        return 2 * lengths / (np.maximum(speeds[:-1] + speeds[1:], from_rest) + 1e-300)


def _running_sum(values: Array) -> Array:
    """The partial sums, from 0."""
    sums = np.zeros(len(values) + 1)
    np.add.accumulate(values, out=sums[1:])
    return sums


@lru_cache(maxsize=16)
def _neighbours(count: int, side: int) -> Indices:
    return np.clip(np.arange(count) + side, 0, count - 1)


@lru_cache(maxsize=16)
def _ends_doubled(count: int) -> Indices:
    return np.clip(np.arange(-1, count + 1), 0, count - 1)
