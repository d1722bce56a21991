"""Turn geometric paths into timed state paths. They are guesses, and need not be drivable."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.options import ROUTE, Style
from planner.planning.query import Query
from planner.robots.kinematics import kinematics_of, whole_turns
from planner.robots.mobility import Mobility
from planner.robots.robot import Robot
from planner.world.pieces import Indices

Points: TypeAlias = NDArray[np.complex128]

SAMPLES = 40  # at least, along a polyline


class Guess(NamedTuple):
    """States against time, of which only the position and the angles count."""

    kind: str  # its name in a plan's `stats`
    times: Array  # from 0
    states: Array | None  # `None` for random controls
    length: float
    cusps: int = 0
    style: Style = ROUTE
    is_clear: bool = True  # whether it was drawn round the obstacles, which then need not grow

    @property
    def duration(self) -> float:
        return float(self.times[-1])


def resampled(times: Array, rows: Array, count: int) -> Array:
    """`rows` interpolated at `count` evenly spaced times."""
    at, result = np.arange(count) * (times[-1] / (count - 1)), np.empty((count, rows.shape[1]))
    for column in range(rows.shape[1]):
        result[:, column] = np.interp(at, times, rows[:, column])
    return result


class Timing:
    """It is on the path of the quickest solves, so it keeps to NumPy's plainest operations."""

    def __init__(self, robot: Robot, mobility: Mobility, size: float) -> None:
        self.robot, self.mobility, self.size = robot, mobility, size
        self.position = kinematics_of(robot).position
        self._gears = [gear for gear, top in ((1, mobility.forward), (-1, mobility.reverse)) if top]
        self._trailing = [i for i in robot.angles if i != robot.heading and mobility.along_heading]

    def evenly(self, polyline: Array) -> Points:
        """Points at equal distances along `polyline`."""
        corners = polyline[:, 0] + 1j * polyline[:, 1]
        marks = _running_sum(np.abs(corners[1:] - corners[:-1]))
        count = int(min(max(SAMPLES, 3 * marks[-1] / self.size), 4000))
        return np.interp(np.arange(count) * (marks[-1] / (count - 1)), marks, corners)

    def along(self, kind: str, query: Query, points: Points) -> list[Guess]:
        """The promising ways of driving through evenly spaced `points`, quickest first."""
        if not self.mobility.along_heading:
            turns = self._free_turns(query, len(points))
            return [self.timed(kind, query, points, turn, None) for turn in turns]
        slopes = points[_neighbours(len(points), 1)] - points[_neighbours(len(points), -1)]
        bends = slopes[1:] * slopes[:-1].conj()
        course = cmath.phase(slopes[0]) + _running_sum(np.arctan2(bends.imag, bends.real))
        ways = [self._driven(kind, query, points, course, gear) for gear in self._gears]
        return sorted(ways, key=lambda way: way.duration)

    def timed(
        self,
        kind: str,
        query: Query,
        points: Points,
        angles: Array | None,
        gears: Array | None,
    ) -> Guess:
        """Drive through `points` about as fast as the limits allow.

        `angles` are the heading and perhaps the robot's other angles, at each point. `gears` are
        1, -1 or 0 between points.
        """
        mobility = self.mobility
        lengths = np.abs(points[1:] - points[:-1])
        least, cusps = lengths / mobility.top_speed, np.empty(0, dtype=np.intp)
        if gears is not None and mobility.reverse:
            least = lengths / np.where(gears < 0, mobility.reverse, mobility.top_speed)
            cusps = 1 + np.flatnonzero(gears[1:] != gears[:-1])
        if angles is not None and mobility.turn_rate:
            turns, (right, left) = angles[1:, 0] - angles[:-1, 0], mobility.turn_rates
            least = np.maximum(least, np.maximum(turns / -right, turns / left))
        if math.isfinite(mobility.accel):
            least = np.maximum(least, self._accelerating(lengths, least, cusps))
        if mobility.steering_time:
            least[np.append(cusps - 1, cusps)] += mobility.steering_time / 4
        times = _running_sum(least + 1e-6 * self.size / mobility.top_speed)

        states = np.empty((len(points), len(query.start)))
        states[:] = query.start
        states[:, self.position] = points[:, None].view(float)
        if angles is not None:
            states[:, self.robot.heading] = angles[:, 0]
            if self._trailing:
                states[1:, self._trailing] = angles[1:, 1:] if angles.shape[1] > 1 else angles[1:]
        return Guess(kind, times, states, float(np.add.reduce(lengths)), len(cusps))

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

    def _accelerating(self, lengths: Array, least: Array, cusps: Indices) -> Array:
        """The time on each stretch if the vehicle stops at the ends and at cusps."""
        caps = np.pad((lengths / (least + 1e-300)) ** 2, 1)
        caps = np.minimum(caps[:-1], caps[1:])
        caps[cusps] = 0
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
