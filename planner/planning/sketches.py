"""Turn geometric paths into timed state paths. They are guesses, and need not be drivable."""

import math
from dataclasses import dataclass

import numpy as np

from planner.checks import Array
from planner.planning.query import Query, whole_turns
from planner.robots.mobility import Mobility
from planner.robots.robot import Robot

SAMPLES = 40  # at least, along a polyline


@dataclass(frozen=True, eq=False)
class Sketch:
    """Positions and angles against time. The other entries of `states` are the start's."""

    kind: str  # line, route, manoeuvre or random
    times: Array
    states: Array
    length: float
    shortest: float = 0.0  # no path in its homotopy class is shorter
    cusps: int = 0

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def clear(self) -> bool:
        """Whether it was drawn round the obstacles, which then need not grow."""
        return self.kind in ("route", "manoeuvre")


def resampled(times: Array, rows: Array, count: int) -> Array:
    """`rows` interpolated at `count` evenly spaced times."""
    at = np.interp(np.arange(count) * (times[-1] / (count - 1)), times, np.arange(len(times)))
    before = np.minimum(at.astype(np.intp), len(times) - 2)
    earlier = rows[before]
    return earlier + (at - before)[:, None] * (rows[before + 1] - earlier)


class Sketcher:
    def __init__(self, robot: Robot, mobility: Mobility, size: float) -> None:
        self.robot, self.mobility, self.size = robot, mobility, size

    def along(
        self, kind: str, query: Query, polyline: Array, shortest: float = 0.0
    ) -> list[Sketch]:
        """The promising ways of driving along `polyline`, quickest first."""
        points = self._evenly(polyline)
        mobility, heading = self.mobility, self.robot.heading
        if not mobility.along_heading or heading is None:
            return [
                self.timed(kind, query, points, turn, None, shortest)
                for turn in self._free_turns(query, len(points))
            ]
        slopes = np.gradient(points)
        course = np.unwrap(np.angle(slopes)) if slopes.any() else np.zeros(len(points))
        ahead = np.ones(len(points))
        options = [
            gear * ahead for gear, top in ((1, mobility.forward), (-1, mobility.reverse)) if top
        ]
        if len(options) == 2 and mobility.pivots:
            # Changing gear in the sharpest bend turns the vehicle least.
            window = len(points) // 8
            bend = window + np.abs(course[2 * window :] - course[: -2 * window]).argmax()
            options += [np.where(np.arange(len(points)) <= bend, gear, -gear) for gear in (1, -1)]
        sketches = [self._driven(kind, query, points, course, gears, shortest) for gears in options]
        return sorted(sketches, key=lambda sketch: sketch.duration)

    def timed(
        self,
        kind: str,
        query: Query,
        points: Array,
        angles: Array | None,
        gears: Array | None,
        shortest: float = 0.0,
    ) -> Sketch:
        """Drive through `points` (complex) about as fast as the limits allow.

        `angles` are the heading and perhaps the robot's other angles, at each point. `gears` are
        1, -1 or 0 between points.
        """
        mobility, robot = self.mobility, self.robot
        lengths = np.abs(np.diff(points))
        speeds = np.full(len(lengths), mobility.top_speed)
        cusps = np.zeros(len(points), dtype=bool)
        if gears is not None:
            speeds = np.where(gears < 0, mobility.reverse or mobility.top_speed, speeds)
            cusps[1:-1] = gears[1:] != gears[:-1]
        least = lengths / speeds
        if angles is not None and mobility.turn_rate:
            turns, (right, left) = np.diff(angles[:, 0]), mobility.turn_rates
            least = np.maximum(least, np.maximum(-turns / right, turns / left))
        if math.isfinite(mobility.accel):
            least = np.maximum(least, self._accelerating(lengths, least, cusps))
        least += mobility.steering_time / 4 * (cusps[:-1] + 1.0 * cusps[1:])
        times = np.append(0.0, np.cumsum(least + 1e-6 * self.size / mobility.top_speed))

        states = np.tile(query.start, (len(points), 1))
        states[:, 0], states[:, 1] = points.real, points.imag
        if angles is not None:
            others = [i for i in robot.angles if i != robot.heading]
            states[:, robot.heading] = angles[:, 0]
            trailing = angles[:, 1:] if angles.shape[1] > 1 else angles
            if mobility.along_heading:
                states[1:, others] = trailing[1:]
        return Sketch(kind, times, states, float(lengths.sum()), shortest, int(cusps.sum()))

    def _evenly(self, polyline: Array) -> Array:
        corners = polyline[:, 0] + 1j * polyline[:, 1]
        marks = np.append(0.0, np.cumsum(np.abs(np.diff(corners))))
        count = int(min(max(SAMPLES, 3 * marks[-1] / self.size), 4000))
        return np.interp(np.linspace(0, marks[-1], count), marks, corners)

    def _free_turns(self, query: Query, count: int) -> list[Array | None]:
        """Headings for a vehicle that can face any way as it moves."""
        if self.robot.heading is None:
            return [None]
        first, last = query.start[self.robot.heading], query.target[self.robot.heading]
        turn = 0.0 if math.isnan(last) else last - first - whole_turns(last - first)
        turns = [turn, turn - math.copysign(math.tau, turn)] if abs(turn) > 2 else [turn]
        return [first + np.linspace(0, turn, count)[:, None] for turn in turns]

    def _driven(
        self, kind: str, query: Query, points: Array, course: Array, gears: Array, shortest: float
    ) -> Sketch:
        """Face along the path in the given gears, turning on the spot at either end."""
        first, last = query.start[self.robot.heading], query.target[self.robot.heading]
        headings = course + np.pi * (gears < 0)
        if gears[0] != gears[-1]:  # turn against the bend, which leaves less than half a turn
            window, at = len(points) // 8, int(np.argmax(gears != gears[0]))
            bend = course[min(at + window, len(course) - 1)] - course[max(at - window, 0)]
            headings[at:] = course[at:] + np.pi * (gears[0] < 0) - math.copysign(np.pi, bend)
        headings -= whole_turns(headings[0] - first)
        last = headings[-1] if math.isnan(last) else last - whole_turns(last - headings[-1])
        headings = np.concatenate([[first], headings, [last]])[:, None]
        points, gears = np.pad(points, 1, "edge"), np.append(gears, gears[-1])
        return self.timed(kind, query, points, headings, gears, shortest)

    def _accelerating(self, lengths: Array, least: Array, cusps: Array) -> Array:
        """The time on each stretch if the vehicle stops at the ends and at cusps."""
        caps = np.pad((lengths / (least + 1e-300)) ** 2, 1)
        caps = np.where(cusps, 0, np.minimum(caps[:-1], caps[1:]))
        # v² may change by 2·accel per length, so running minima find the fastest profile.
        ramp = 2 * self.mobility.accel * np.append(0.0, np.cumsum(lengths))
        caps = np.minimum.accumulate(caps - ramp) + ramp
        caps = np.minimum.accumulate((caps + ramp)[::-1])[::-1] - ramp
        speeds = np.sqrt(np.maximum(caps, 0))
        from_rest = np.sqrt(lengths * self.mobility.accel)
        return 2 * lengths / (np.maximum(speeds[:-1] + speeds[1:], from_rest) + 1e-300)
