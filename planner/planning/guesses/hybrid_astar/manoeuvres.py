"""The way in from Python: run a search against the clock, and rank what it finds."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.guesses.hybrid_astar.motion import Pose, wrapped
from planner.planning.guesses.hybrid_astar.options import OPTIONS, HybridAStarOptions
from planner.planning.guesses.hybrid_astar.search import Kind, begin
from planner.planning.guesses.hybrid_astar.vehicle import Vehicle
from planner.world.boxtree import Box
from planner.world.pieces import Pieces

_HEADINGS = 16  # samples of a free heading
_HITCHES = (0.0, 0.7, -0.7)  # and of a free hitch angle, as shares of its limit


class Manoeuvre(NamedTuple):
    """A collision-free way from the start to the goal.

    The trailer's heading may drift from its equation by about a tenth of a radian where two
    stretches were joined. All else is exact.
    """

    poses: Array  # (K, 3), or (K, 4) with the trailer's heading; angles are continuous
    gears: Array  # (K - 1,) 1 forwards, -1 in reverse, 0 turning on the spot


class Findings(NamedTuple):
    manoeuvres: list[Manoeuvre]
    confinement: tuple[str, float] | None = None  # the end that no search got far from, and how far


def manoeuvres(
    vehicle: Vehicle,
    pieces: Pieces,
    bounds: Box,
    start: Array,
    goal: Array,
    deadline: float = math.inf,
    options: HybridAStarOptions = OPTIONS,
) -> Findings:
    """The best manoeuvre of each kind among the static `pieces`, the best first.

    The ends are (x, y, heading), then the trailer's heading if there is one. NaN marks a free angle
    of `goal`. There is none if an end is in collision, the effort is spent in vain or
    `stopwatch.now()` passes `deadline`. That does not prove that no way exists.
    """
    first, last = _pose(start, vehicle), _pose(goal, vehicle)
    model = vehicle.model(abs(last.point - first.point), options)
    bearing = cmath.phase(last.point - first.point)
    headings = [bearing + math.tau * index / _HEADINGS for index in range(_HEADINGS)]
    roots = [
        Pose(last.point, heading, hitch)
        for heading in (headings if math.isnan(last.heading) else [last.heading])
        for hitch in (
            [s * model.max_hitch for s in _HITCHES] if math.isnan(last.hitch) else last[2:]
        )
    ]
    search = begin(model, vehicle.body(bounds, options), pieces, first, roots, last)
    while search.resume():
        if stopwatch.now() > deadline:
            return Findings([])
    found, cheapest = sorted(search.results()), dict[Kind, Manoeuvre]()
    for (cost, kind), samples in found:
        if cost <= options.worth_trying * found[0][0].cost and len(samples) > 1:
            rows = np.array(samples)
            rows[:, 3] = np.unwrap(np.r_[start[-1], rows[1:, 2] - rows[1:, 3]])
            cheapest.setdefault(kind, Manoeuvre(rows[:, : len(start)], np.sign(rows[1:, 4])))
    ranges = dict(zip(("start", "goal"), search.ranges(), strict=True))
    end = min(ranges, key=ranges.__getitem__)
    is_confined = not found and ranges[end] < options.confined * max(vehicle.size[1], model.radius)
    return Findings(list(cheapest.values()), (end, ranges[end]) if is_confined else None)


def _pose(entries: Array, vehicle: Vehicle) -> Pose:
    x, y, heading, *towed = entries.tolist()
    return Pose(complex(x, y), heading, wrapped(heading - towed[0]) if vehicle.towed else 0.0)
