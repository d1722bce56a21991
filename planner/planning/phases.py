"""Phases: stretches of a plan that have their own duration, steps and rules.

Equal steps would lock a guess's timing in at a waypoint or a zone's edge, and starve a short
manoeuvre at the end of a long drive.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.planning.guesses.timing import Guess, interpolated
from planner.planning.query import Query
from planner.world.zones import SpeedMap

_SAMPLES = 1000  # of a guess, among which waypoints and the edges of zones are looked for
_BRIEFEST = 2e-3  # of a guess's duration: even a waypoint at the start has a phase


class Phase(NamedTuple):
    duration: float
    steps: int = 0
    gear: float = 0.0  # 1 or -1 if it may only be driven forwards or backwards
    speed: float = math.inf  # the limit of its zone; it keeps out of slower ones
    waypoint: int = -1  # the one that it ends at
    recovering: bool = False  # whether it may break the rules that the start breaks


def phases_of(
    guess: Guess, query: Query, position: slice, zones: SpeedMap, recovery: float
) -> list[Phase]:
    """Cut `guess` at waypoints, zones' edges, binding changes of gear and the end of `recovery`."""
    duration, cuts = guess.duration, {*guess.breaks, recovery, *guess.cusps * guess.keeps_gears}
    if not (any(cuts) or query.waypoints or zones):
        return [Phase(duration, gear=guess.gear_at(duration / 2) if guess.keeps_gears else 0.0)]
    passes = np.linspace(0, duration, len(query.waypoints) + 2)[1:-1]
    clock, speeds = guess.times[:1], np.array([math.inf])
    if guess.states is not None and (query.waypoints or zones):
        clock = np.linspace(0, duration, _SAMPLES)
        points = interpolated(clock, guess.times, guess.states[:, position])
        speeds = zones.at(points)
        cuts.update(clock[1:][speeds[1:] != speeds[:-1]].tolist())
        passes = clock[_nearest_in_order(points, [place[position] for place in query.places])]
    events = [(time, -1) for time in cuts if 0 < time < duration]
    phases, begun = list[Phase](), 0.0
    for time, waypoint in [*sorted([*events, *zip(passes, itertools.count())]), (duration, -1)]:
        middle = (begun + time) / 2
        phase = Phase(
            duration=max(time - begun, _BRIEFEST * duration),
            gear=guess.gear_at(middle) if guess.keeps_gears else 0.0,
            speed=speeds.item(np.searchsorted(clock, middle, "right") - 1),
            waypoint=waypoint,
            recovering=middle < recovery,
        )
        if time > begun or waypoint >= 0 or not phases or time == duration:
            phases.append(phase)
        begun = time
    return phases


def apportioned(phases: Sequence[Phase], steps: int, least: int) -> list[int]:
    """Share `steps` out by duration, with `least` for each phase where they suffice."""
    if len(phases) == 1:
        return [steps]
    durations = np.array([phase.duration for phase in phases])
    least = min(least, steps // len(phases))
    wanted = np.maximum(durations / durations.sum() * steps - least, 1e-9)
    edges = np.rint(np.cumsum(wanted) / wanted.sum() * (steps - least * len(phases)))
    return list(map(int, least + np.diff(edges, prepend=0)))


def node_times(phases: Sequence[Phase]) -> Array:
    if len(phases) == 1:
        return np.arange(phases[0].steps + 1, dtype=np.float64) * (
            phases[0].duration / phases[0].steps
        )
    steps = [phase.steps for phase in phases]
    return np.cumsum(np.repeat([0, *(p.duration / p.steps for p in phases)], [1, *steps]))


def _nearest_in_order(points: Array, places: Sequence[Array]) -> list[int]:
    """For each place an index into `points`, in order, whose distances have the least sum."""
    totals = [np.zeros(len(points))]
    for place in places:
        totals.append(np.minimum.accumulate(totals[-1]) + np.linalg.norm(points - place, axis=1))
    found = [len(points) - 1]
    for total in totals[:0:-1]:
        found.append(int(total[: found[-1] + 1].argmin()))
    return found[:0:-1]
