"""The checks of a geometric path, whose poses are joined by straight lines."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array
from planner.planning.goals import Goal
from planner.planning.verify import waypoints
from planner.planning.verify.curvature import excess_turn
from planner.planning.verify.faults import Reporter
from planner.planning.verify.limits import SweptLimits
from planner.planning.verify.motion import Motion, as_points, wrapped
from planner.planning.verify.recovery import NO_GRACE
from planner.planning.verify.setting import Setting
from planner.planning.verify.stepper import LARGEST
from planner.planning.verify.verdict import Fault, Verdict


def path_verdict(
    setting: Setting, poses: Any, times: Any, radius: float | None, start: Any, goal: Goal
) -> Verdict:
    """That of `Verifier.check_path`."""
    scenario, robot, tolerances = setting.scenario, setting.scenario.robot, setting.tolerances
    try:
        states, clock = _read(setting, poses, times)
    except checks.InputError as error:
        return Verdict((Fault("shape", None, str(error)),))
    report, entries = setting.report._replace(is_timed=times is not None), setting.entries
    moves = np.diff(states, axis=0)
    turning = entries if robot.is_planar_vehicle else list(robot.angles)
    moves[:, turning] = wrapped(moves[:, turning])
    points, chords = as_points(states[:-1]) - setting.origin, as_points(moves)
    motion = Motion.straight(
        clock[:-1], np.diff(clock), points, chords, states[:-1, entries], moves[:, entries]
    )

    found = list(setting.ends.faults(states, start, goal))
    found += waypoints.missed(scenario, scenario.waypoints, motion, None, tolerances.goal, report)
    if not robot.is_planar_vehicle:
        found += _broken_limits(setting, motion, np.stack([states[:-1], moves], axis=-1), report)
    elif scenario.bounds is not None:
        found += report.out_of_bounds(motion, scenario.bounds, tolerances.limits)
    if radius is not None:
        headings = None if robot.heading is None else states[:, robot.heading]
        known = headings is not None and not np.isnan(headings[0])
        excess = excess_turn(chords, headings if known else None, radius)
        found += report.curvature(excess, states, radius, tolerances.limits)
    floor = setting.floor()
    sweep = setting.world.sweep(motion, scenario.margin, floor)
    found += report.collisions(setting.world.obstacles, motion, sweep, scenario.margin, floor)
    length = float(np.hypot.reduce(moves[:, : robot.positions], axis=1).sum())
    return Verdict(tuple(found), math.nan, length, sweep.least, sweep.lower)


def _broken_limits(
    setting: Setting, motion: Motion, lines: Array, report: Reporter
) -> Iterator[Fault]:
    """The bounds, and whatever limits and constraints concern the pose alone."""
    known = np.flatnonzero(~np.isnan(lines[0, :, 0])).tolist()
    limits = SweptLimits(setting.stepper.rules, lines.shape[1], known)
    yield from limits.faults(motion, np.nan_to_num(lines), NO_GRACE, report)
    if setting.posture:
        yield from setting.posture.faults(motion, NO_GRACE, report)


def _read(setting: Setting, poses: Any, times: Any) -> tuple[Array, Array]:
    """States with NaN in the entries that a path does not give, and their times."""
    robot = setting.scenario.robot
    poses = checks.array("poses", poses, None, None)
    pose = sorted({0, 1, *robot.angles, *setting.entries})
    if poses.shape[1] == len(robot.state_names):
        poses = poses[:, pose]
    elif poses.shape[1] == 2 + len(setting.entries) == robot.positions:
        pose = pose[: robot.positions]
    if poses.shape[1] != len(pose) or not len(poses) or np.abs(poses).max() > LARGEST:
        names = ", ".join(robot.state_names[index] for index in pose)
        raise checks.InputError(f"poses: expected one or more rows of {names}")
    if times is None and any(obstacle.moves for obstacle in setting.world.obstacles):
        raise checks.InputError("times: needed, because obstacles move")
    clock = np.zeros(len(poses)) if times is None else checks.array("times", times, len(poses))
    if (np.diff(clock) < 0).any():
        raise checks.InputError("times: must not decrease")
    if np.abs(clock).max() > LARGEST:
        raise checks.InputError("times: must be finite")
    states = np.full((len(poses), len(robot.state_names)), np.nan)
    states[:, pose] = poses
    attitudes = states[:, robot.attitude]  # each takes the sign that is nearer to the last
    flips = np.where((attitudes[1:] * attitudes[:-1]).sum(axis=1) < 0, -1, 1)
    attitudes[1:] *= flips.cumprod()[:, None]
    return (states, clock) if len(poses) > 1 else (states[[0, 0]], clock[[0, 0]])
