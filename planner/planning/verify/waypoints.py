"""Waypoints, each taken at the first instant at which all that it asks holds.

The first instant leaves the most motion for those that follow. Spans that may hold an earlier one
are cut up, and only a state that has been evaluated can pass a waypoint.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.planning.goals import Waypoint
from planner.planning.scenario import Scenario
from planner.planning.verify.faults import Reporter
from planner.planning.verify.motion import (
    Motion,
    Points,
    Spans,
    as_points,
    as_xy,
    to_segment,
    wrapped,
)
from planner.planning.verify.rules import entry_tolerances
from planner.planning.verify.trace import StateSeries, carrying
from planner.planning.verify.verdict import Fault

_CUTS = np.linspace(0, 1, 33)
_ROUNDS = 8  # of cuts, which leave spans of 3e-11 of an arc
_MOST_SPANS = 512  # cut in one round


class _Asked(NamedTuple):
    """A position, and a value for each entry that the motion carries."""

    point: complex
    values: Array
    is_angle: NDArray[np.bool_]
    tolerances: Array  # the position's, then the entries'
    further: int  # of the entries, the leading ones that belong to the position
    turning: tuple[bool, bool]  # whether the point's own two are joints that count modulo 2π

    def excess(self, spans: Spans) -> tuple[Array, Array]:
        """A lower bound on the worst over each span, and that of each part at the two ends."""
        offset, errors = spans.point - self.point, spans.angles - self.values[:, None]
        if any(self.turning):
            nearest, offset = self._on_torus(offset)
        else:
            nearest = to_segment(offset[:, 0], offset[:, 1] - offset[:, 0])[0]
        nearest -= spans.accel / 8
        swing = np.abs(errors[..., 1] - errors[..., 0]) / 2 + spans.angle_accel / 8
        middle = errors.mean(axis=2)
        least = np.abs(np.where(self.is_angle, wrapped(middle), middle)) - swing
        errors = np.where(self.is_angle[:, None], wrapped(errors), errors)
        ends = np.concatenate([np.abs(offset)[:, None], np.abs(errors)], axis=1)
        lower, position = np.column_stack([nearest, least]), slice(1 + self.further)
        if self.further:
            lower[:, 0] = np.linalg.norm(np.maximum(lower[:, position], 0), axis=1)
            ends[:, 0] = np.linalg.norm(ends[:, position], axis=1)
        return (lower - self.tolerances).max(axis=1), ends - self.tolerances[:, None]

    def _on_torus(self, offset: Points) -> tuple[Array, Points]:
        """A lower bound on the distance along each chord, and the short way to its two ends."""
        xy = as_xy(offset)
        middle, swing = xy.mean(axis=1), np.abs(xy[:, 1] - xy[:, 0]) / 2
        least = np.abs(np.where(self.turning, wrapped(middle), middle)) - swing
        ends = as_points(np.where(self.turning, wrapped(xy), xy))
        return np.linalg.norm(np.maximum(least, 0), axis=1), ends


class _Instant(NamedTuple):
    arc: int
    fraction: float
    excess: float = math.inf
    part: int = 0  # of what is asked, in which the excess is greatest


def missed(
    scenario: Scenario,
    waypoints: tuple[Waypoint, ...],
    motion: Motion,
    trace: StateSeries | None,
    allowed: float,
    report: Reporter,
) -> Iterator[Fault]:
    """A fault for each waypoint that is not passed in turn. With no `trace`, positions alone."""
    robot, origin, since = scenario.robot, complex(*scenario.start[:2]), _Instant(0, 0.0)
    further, turning = robot.positions - 2, (0 in robot.angles, 1 in robot.angles)
    for index, waypoint in enumerate(waypoints):
        target, entries = waypoint.target(robot), list(range(2, robot.positions))
        if trace is None:
            carried = motion._replace(
                angles=motion.angles[:, :further], angle_accel=motion.angle_accel[:, :further]
            )
        else:
            entries = np.flatnonzero(~np.isnan(target))[2:].tolist()
            carried = carrying(motion, trace.states[:, entries])
        tolerances = np.array(entry_tolerances(robot, waypoint))[[0, *entries]]
        point, is_angle = complex(*target[:2]) - origin, np.isin(entries, robot.angles)
        asked = _Asked(point, target[entries], is_angle, tolerances, further, turning)
        best = _first(carried, asked, since, allowed)
        if best.excess <= allowed:
            since = best
            continue
        respect = ["position", *(robot.state_names[entry] for entry in entries)][best.part]
        text = (
            f"waypoints[{index}] is missed by {best.excess + tolerances[best.part]:.3g} in "
            f"{respect} (tolerance {tolerances[best.part]:g})"
            + (", after those before it" if since.excess <= allowed else "")
        )
        place = report.spot(*motion.at(best.arc, best.fraction)[1:])
        yield Fault("waypoint", int(motion.steps[best.arc]), text, best.excess, place)


def _first(motion: Motion, asked: _Asked, since: _Instant, allowed: float) -> _Instant:
    """The first instant from `since` on that passes, or failing that the nearest miss."""
    arc = np.arange(since.arc, len(motion.time))
    ends = np.tile([0.0, 1.0], (len(arc), 1))
    ends[0, 0] = since.fraction
    best = _Instant(since.arc, since.fraction)
    for _ in range(_ROUNDS):
        lower, parts = asked.excess(motion.spans(arc, ends))
        excess = np.maximum(parts.max(axis=1), allowed)  # all that pass are equally good
        span, end = divmod(int(excess.argmin()), 2)
        if excess[span, end] <= best.excess:
            part = int(parts[span, :, end].argmax())
            best = _Instant(int(arc[span]), float(ends[span, end]), float(excess[span, end]), part)
        if best.excess <= allowed:
            earlier = (arc < best.arc) | ((arc == best.arc) & (ends[:, 0] < best.fraction))
            cut = np.flatnonzero(earlier & (lower <= allowed))[:_MOST_SPANS]
        else:
            cut = np.flatnonzero(lower <= max(0.999 * best.excess, allowed))
            cut = np.sort(cut[lower[cut].argsort()[:_MOST_SPANS]])
        if not len(cut):
            break
        marks = ends[cut, :1] * (1 - _CUTS) + ends[cut, 1:] * _CUTS
        ends = np.stack([marks[:, :-1].ravel(), marks[:, 1:].ravel()], axis=1)
        arc = arc[cut].repeat(len(_CUTS) - 1)
    return best
