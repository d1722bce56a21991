"""The way in from Python: check a query, run its search against the clock, rank what it finds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner import checks
from planner.checks import Array, InputError
from planner.native import stopwatch
from planner.planning.guesses.hybrid_astar.motion import Pose, wrapped
from planner.planning.guesses.hybrid_astar.options import HybridAStarOptions
from planner.planning.guesses.hybrid_astar.paths import Kind
from planner.planning.guesses.hybrid_astar.scales import body_of, model_of
from planner.planning.guesses.hybrid_astar.search import Candidate, begin
from planner.planning.guesses.hybrid_astar.vehicle import Vehicle, floats
from planner.world.boxtree import Box
from planner.world.pieces import Pieces

_DEFAULTS = HybridAStarOptions()
_OFFSETS = (0, 2, -2, 4, -4, 8, -8, 16, -16, 32, -32)  # steps from the start, of a free coordinate
_HITCHES = (0.0, 0.7, -0.7)  # shares of its limit, of a free hitch angle


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A collision-free way from the start to the goal.

    The trailer's heading may drift from its equation by about a tenth of a radian where two
    stretches were joined. All else is exact.
    """

    poses: Array  # (K, 3), or (K, 4) with the trailer's heading; angles are continuous
    gears: NDArray[np.int_]  # (K - 1,) 1 forwards, -1 in reverse, 0 turning on the spot
    times: Array  # (K,) at the speed limits, with the time lost at cusps
    nodes: int  # that the search spent

    @property
    def duration(self) -> float:
        return float(self.times[-1])


class HybridAStar:
    """Finds manoeuvres among the static `pieces`. Threads may share it.

    `bounds`, ((xmin, ymin), (xmax, ymax)) or `None`, limit the reference point.
    """

    def __init__(
        self,
        pieces: Pieces,
        vehicle: Vehicle,
        bounds: ArrayLike | None = None,
        options: HybridAStarOptions = _DEFAULTS,
    ) -> None:
        limits = floats("bounds", [[-np.inf] * 2, [np.inf] * 2] if bounds is None else bounds)
        if limits.shape != (2, 2) or not (limits[0] <= limits[1]).all():
            raise InputError("bounds: expected ((xmin, ymin), (xmax, ymax))")
        self.pieces, self.vehicle, self.options = pieces, vehicle, options
        self._body = body_of(vehicle, Box(*limits.ravel().tolist()), options)

    def search(
        self, start: ArrayLike, goal: ArrayLike, *, count: int = 1, deadline: float = math.inf
    ) -> Iterator[Manoeuvre]:
        """Yield up to `count` manoeuvres of different kinds, the best first.

        The ends are (x, y, heading), then the trailer's heading if there is one. NaN marks a free
        entry of `goal`. No work is done until the first is asked for. Nothing comes if an end is in
        collision, the effort is spent in vain or `stopwatch.now()` passes `deadline`. That does not
        prove that no way exists.
        """
        size = 4 if self.vehicle.trailer else 3
        start, goal = checks.array("start", start, size), floats("goal", goal)
        checks.array("goal", np.where(np.isnan(goal), 0, goal), size)
        return self._manoeuvres(start, goal, checks.count("count", count), deadline)

    def _manoeuvres(
        self, start: Array, goal: Array, count: int, deadline: float
    ) -> Iterator[Manoeuvre]:
        x, y, heading, *_ = start.tolist()
        origin = Pose(complex(x, y), heading, wrapped(heading - float(start[-1])))
        distance = math.hypot(*(d for d in (goal - start)[:2].tolist() if not math.isnan(d)))
        model = model_of(self.vehicle, distance, self.options)
        roots, goals = self._goal_poses(origin, goal.tolist(), model.step)
        search, running = begin(model, self._body, self.pieces, origin, roots, goals), True
        while running:
            if stopwatch.now() > deadline:
                return
            running, nodes, candidates = search.resume()
        # Shortcuts must not turn the alternatives into copies of the best.
        chosen = self._ranked(candidates)[:count]
        finished = [search.finish(index, index != chosen[0]) for index in chosen]
        for index in self._ranked([candidate for candidate, _ in finished]):
            yield self._manoeuvre(finished[index][1], start, nodes)

    def _ranked(self, candidates: list[Candidate]) -> list[int]:
        """The cheapest of each kind that is worth trying, cheapest first."""
        order = sorted(range(len(candidates)), key=candidates.__getitem__)
        cheapest: dict[Kind, int] = {}
        for index in order:
            if candidates[index].cost <= self.options.worth_trying * candidates[order[0]].cost:
                cheapest.setdefault(candidates[index].kind, index)
        return list(cheapest.values())

    def _goal_poses(
        self, start: Pose, goal: list[float], step: float
    ) -> tuple[list[Pose], list[Pose]]:
        """Samples of the goal: with every entry set, and with free angles left as NaN."""
        x, y, heading, towed = (*goal, math.nan)[:4]
        offsets = _OFFSETS[:5] if math.isnan(x) and math.isnan(y) else _OFFSETS
        xs = [start.point.real + step * offset for offset in offsets] if math.isnan(x) else [x]
        ys = [start.point.imag + step * offset for offset in offsets] if math.isnan(y) else [y]
        points = [complex(*point) for point in product(xs, ys)]
        trailer = self.vehicle.trailer
        limit = min(trailer.max_hitch_angle, math.pi / 2) if trailer else 0.0
        hitches = [share * limit for share in _HITCHES] if trailer else [0.0]
        if not math.isnan(towed):
            headings = [towed + hitch for hitch in hitches] if math.isnan(heading) else [heading]
            roots = [Pose(p, h, wrapped(h - towed)) for p, h in product(points, headings)]
            return roots, roots
        headings = [heading]
        if math.isnan(heading):
            chord, count = points[0] - start.point, 16 if len(points) == 1 else 4
            bearing = math.atan2(chord.imag, chord.real) if chord else start.heading
            headings = [bearing + math.tau * index / count for index in range(count)]
        roots = [Pose(*entries) for entries in product(points, headings, hitches)]
        return roots, [Pose(point, heading, math.nan) for point in points]

    def _manoeuvre(self, samples: list[float], start: Array, nodes: int) -> Manoeuvre:
        rows = np.array(samples).reshape(-1, 6)
        if len(rows) == 1:
            gears = np.array(self.vehicle.gears[:1])
            return Manoeuvre(np.array([start, start]), gears, np.zeros(2), nodes)
        poses, gears = rows[:, : len(start)].copy(), np.sign(rows[1:, 4]).astype(int)
        if self.vehicle.trailer:
            poses[:, 3] = np.unwrap(np.r_[start[3], poses[1:, 2] - poses[1:, 3]])
        durations, driving = rows[:, 5], np.flatnonzero(gears)
        durations[1 + driving[1:][np.diff(gears[driving]) != 0]] += self.vehicle.gear_change_time
        return Manoeuvre(poses, gears, np.cumsum(durations), nodes)
