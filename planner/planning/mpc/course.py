"""A motion to follow, made from a plan, from rows on the clock or from a path and a speed."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError
from planner.native.routines import Flags
from planner.planning.guesses.timing import interpolated
from planner.planning.mpc.design import Design
from planner.planning.mpc.feedforward import headings, rates_of
from planner.planning.mpc.options import OPTIONS
from planner.planning.result import Plan


class DesiredMotion(NamedTuple):
    """In the solver's frame, from time 0. The state `last` is held for ever."""

    times: Array
    states: Array
    controls: Array
    asked: Flags  # which entries of the states count
    last: Array  # NaN where any value will do

    @classmethod
    def along(cls, design: Design, plan: Plan, target: Array | None = None) -> Self:
        """A plan, which ends on `target` if it is given."""
        states = _local(design, plan.states)
        last = states[-1] if target is None else design.kinematics.nearest(target, states[-1])
        asked = np.ones(len(last), dtype=bool)
        return cls(plan.times - plan.times[0], states, plan.controls, asked, last)

    @classmethod
    def through(cls, design: Design, rows: Array, present: Array) -> Self:
        """States at intervals of `dt`, in the solver's frame. Columns of NaN are derived."""
        last, dt = rows[-1].copy(), design.dt
        if len(rows) > 1:
            velocities = rates_of(rows[:, design.kinematics.position], euler=design.euler) / dt
            rows = _with_headings(design, rows, velocities, present)
        known = ~np.isnan(rows[0])
        states = np.where(known, rows, design.brake.rest)
        asked = known | (len(rows) > 1)
        if design.mobility.along_heading:  # no derivative gives a trailer's angle
            for angle in (angle for angle in design.robot.angles if not known[angle]):
                heading = design.robot.heading
                states[:, angle] = rows[:, heading] if known[heading] else present[angle]
                known[angle], asked[angle] = True, False
        trim = design.brake.trim
        states, controls = design.inverse.complete(states, trim, known, dt, euler=design.euler)
        attitudes = states[:, design.robot.attitude]
        attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
        return cls(dt * np.arange(len(rows), dtype=np.float64), states, controls, asked, last)

    @classmethod
    def at_speed(cls, design: Design, rows: Array, speed: float, present: Array) -> Self:
        """The polyline through `rows` from its point nearest to the robot, to a stop at its end."""
        position, speed = design.kinematics.position, min(speed, design.mobility.top_speed)
        marks = _distances(rows[:, position])
        _check_steps(marks[-1] / speed / design.dt)
        count = math.ceil(OPTIONS.path_points * marks[-1] / speed / design.dt)
        points = interpolated(np.linspace(0, marks[-1], count + 1), marks, rows)
        apart = np.linalg.norm(points[:, position] - present[position], axis=1)
        first = int(np.argmax(apart <= apart.min() + design.stride))  # a loop begins where it ends
        first += int(np.argmax(np.diff(apart[first:], append=math.inf) >= 0))
        if len(points := points[first:]) < 2:
            return cls.through(design, points, present)
        spacing = marks[-1] / count
        tangents = rates_of(points[:, position]) / spacing
        if design.mobility.along_heading and not design.mobility.pivots:  # it must round corners
            tangents = _averaged(tangents, round(design.mobility.turning_radius / spacing / 2))
        points = _with_headings(design, points, speed * tangents, present)
        times = _schedule(design, points, tangents, spacing, speed)
        _check_steps(steps := times[-1] / design.dt)
        clock = design.dt * np.arange(math.ceil(steps) + 1)
        motion = cls.through(design, interpolated(clock, times, points), present)
        return motion._replace(last=rows[-1])

    def ending_at(self, design: Design, speed: float) -> Self:
        """With a last stretch at `speed`, for a robot whose speed is a control.

        Its plan may keep the goal's speed for less than one of the controller's steps.
        """
        dt, marks = design.dt, _distances(self.states[:, design.kinematics.position])
        is_late = marks[1:] > marks[-1] - OPTIONS.approach * speed * dt
        spans = np.maximum(np.diff(self.times), is_late * np.diff(marks) / speed)
        times = np.append(0.0, np.cumsum(spans))
        clock = times[-1] - dt * np.arange(math.ceil(times[-1] / dt), -1, -1)
        poses = interpolated(clock, times, poses_of(design, self.states))
        return self.through(design, poses, self.states[0])._replace(last=self.last)

    def extended(self, dt: float) -> Self:
        """With one more step, for a robot that passes through its goal."""
        times, states, controls = self[:3]
        share = min(dt / (span := times[-1] - times[-2]), 2)
        return self._replace(
            times=np.append(times, times[-1] + share * span),
            states=np.vstack([states, states[-1] + share * (states[-1] - states[-2])]),
            controls=np.vstack([controls, controls[-1]]),
        )


def checked_plan(design: Design, plan: Plan) -> Plan:
    """A user's plan, if it is a motion of this robot."""
    robot, steps = design.robot, len(plan.times) - 1
    if steps < 1 or plan.state_names != robot.state_names:
        raise InputError("reference: the plan holds no motion of this robot")
    if not (np.diff(checks.array("reference", plan.times, None)) > 0).all():
        raise InputError("reference: the plan's times must increase")
    checks.array("reference", plan.states, steps + 1, len(robot.state_names))
    checks.array("reference", plan.controls, steps, len(robot.control_names))
    return plan


def checked_rows(design: Design, given: Any) -> Array:
    """A user's rows of leading state entries, as whole states of the solver's with NaN."""
    rows, size = checks.array("reference", given, None, None), len(design.shift)
    least = design.kinematics.position.stop
    if not len(rows) or not least <= rows.shape[1] <= size:
        raise InputError(f"reference: expected rows of {least} to {size} leading state entries")
    states = np.full((len(rows), size), np.nan)
    states[:, : rows.shape[1]] = rows
    return _local(design, states)


def poses_of(design: Design, states: Array) -> Array:
    """`states` with NaN in the entries that depend on how fast their path is driven."""
    kept = np.r_[design.kinematics.position].tolist()
    kept += design.robot.angles if design.mobility.along_heading else []
    poses = np.full(states.shape, np.nan)
    poses[:, kept] = states[:, kept]
    return poses


def _schedule(design: Design, points: Array, tangents: Array, gap: float, speed: float) -> Array:
    """The times at points `gap` apart: later than `speed` says where the robot cannot keep it."""
    mobility, heading = design.mobility, design.robot.heading
    speeds = np.minimum(speed, design.zones.at(points[:, design.kinematics.position]))
    accel = OPTIONS.comfort * mobility.accel
    bends = np.linalg.norm(rates_of(tangents), axis=1) / gap
    with np.errstate(divide="ignore"):
        if not mobility.along_heading:
            speeds = np.minimum(speeds, np.sqrt(accel / bends))
        elif mobility.pivots:
            turns = np.abs(rates_of(points[:, heading]))
            speeds = np.fmin(speeds, OPTIONS.comfort * mobility.turn_rate * gap / turns)
    if math.isfinite(accel) and design.brake.stops:
        speeds[-1], gained = 0.0, 2 * accel * gap * np.arange(len(speeds))
        squares = np.minimum.accumulate((speeds**2 + gained)[::-1])[::-1] - gained
        speeds = np.sqrt(np.maximum(np.minimum.accumulate(squares - gained) + gained, 0))
    return np.append(0.0, np.cumsum(2 * gap / (speeds[:-1] + speeds[1:])))


def _with_headings(design: Design, rows: Array, velocities: Array, present: Array) -> Array:
    heading = design.robot.heading
    if heading is None or not design.mobility.along_heading or not math.isnan(rows[0, heading]):
        return rows
    rows, found = rows.copy(), headings(velocities, design.mobility, present[heading])
    rows[:, heading] = np.nan if found is None else found
    return rows


def _averaged(rows: Array, reach: int) -> Array:
    """The mean of each row and of `reach` on either side."""
    reach = min(reach, len(rows))
    sums = np.cumsum(np.pad(rows, [(reach + 1, reach), (0, 0)], mode="edge"), axis=0)
    return (sums[2 * reach + 1 :] - sums[: len(rows)]) / (2 * reach + 1)


def _distances(points: Array) -> Array:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def _check_steps(steps: float) -> None:
    if not steps <= MAX_STEPS:
        raise InputError(f"speed: the path would take more than {MAX_STEPS:,} steps")


def _local(design: Design, states: Array) -> Array:
    states = states - design.shift
    for angle in design.robot.angles:
        if not math.isnan(states[0, angle]):
            states[:, angle] = np.unwrap(states[:, angle])
    attitudes = states[:, design.robot.attitude]
    flips = np.where((attitudes[1:] * attitudes[:-1]).sum(axis=1) < 0, -1, 1)
    attitudes[1:] *= flips.cumprod()[:, None]
    return states
