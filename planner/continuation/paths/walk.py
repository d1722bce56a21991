"""Follow the Fritz John curve in one direction, switching the active set and locating events.

Four things are watched (the dissertation's section 3.3.3): the inactive constraints, the active
multipliers, μ₀, and the curvatures along the active constraints. A change of sign is located by
Brent's method on the curve itself. An entry or an exit cuts the step short, and the next branch
is taken in the direction in which the new multiplier, or the freed slack, grows. That is Lemke's
rule, so ties and vertices need no special case. Other singular points are stepped over, as the
Jacobian may lose rank there; for the same reason the tangent is oriented by continuity alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.paths.fritz_john import FLAT, SIGNLESS, FritzJohnCurve
from planner.continuation.status import Status
from planner.continuation.tracking import Walk

CORRECTIONS = 8
CONVERGED = 1e-9  # the last Newton step's length; the error left is about its square
IDEAL_ANGLE, LARGEST_ANGLE = 0.1, 0.3  # between successive tangents
OVERSHOOT = 1.2  # past the nearest predicted event, so that a brief one is not stepped over
CROSSED = 1e-10  # how far below zero a margin must fall to count


class Station(NamedTuple):
    """A point on the curve, with everything that is watched there."""

    frame: Array
    active: NDArray[np.bool_]
    # Positive while the branch is valid: each row's slack or multiplier, then the span's ends.
    margins: Array
    rates: Array  # of the margins, in arc length
    curvatures: Array
    kind: str
    event: str = ""
    row: int | None = None


class _Lost(Exception):
    """The corrector did not return to the curve."""


class PathWalk(Walk):
    """`stations` collects the points in order. It ends at the span's edge, or where it began."""

    curve: FritzJohnCurve

    def __init__(
        self,
        curve: FritzJohnCurve,
        span: Array,
        direction: float,
        *,
        step: float,
        release: bool,
        max_iterations: int,
    ) -> None:
        super().__init__(curve, step=step, max_iterations=max_iterations)
        self.span, self.release, self.longest = span, release, step
        self.shortest_step, self.sign = 1e-10, 1.0
        self.stations: list[Station] = []
        self.closed = self._left = False
        self._switches = 0  # since the point last moved
        self.frame[1:] *= direction
        try:
            self._here = self._start = self._settle(self.point, self.frame[1], hold=True)
            if self._here.kind == "singular":
                raise _Lost
            self.stations.append(self._here)
        except _Lost:
            self.status = Status.STALLED

    def arrived(self) -> bool:
        return self.closed or self._left

    def land(self) -> Status:
        return Status.SOLVED

    def attempt(self) -> bool:
        here = self._here
        closing = here.rates < -SIGNLESS
        ahead = (here.margins[closing] / -here.rates[closing]).min(initial=math.inf)
        length = min(self.step, OVERSHOOT * max(ahead, 0) + 1e-3 * self.longest)
        try:
            there = self._settle(here.frame[0] + length * here.frame[1], here.frame[1])
            angle = math.acos(min(1.0, there.frame[2] @ here.frame[1]))
            drift = self._distance(there.frame[0], here.frame[0] + length * here.frame[1])
            if angle > LARGEST_ANGLE or drift > LARGEST_ANGLE * length + CONVERGED:
                raise _Lost
            self._advance(here, there)
        except _Lost:
            self.curve.active, self.step = here.active.copy(), length / 3
            return False
        if length == self.step:
            self.step = min(self.longest, length * min(2.0, IDEAL_ANGLE / (angle + 1e-12)))
        self.curve.frame[:] = self._here.frame
        return True

    def _advance(self, here: Station, there: Station) -> None:
        """Record what happens between two stations, and stop at the first boundary."""
        crossed = None
        # Cutting the step at one crossing may reveal an earlier one.
        while (behind := np.flatnonzero(there.margins < -CROSSED)).size:
            before, after = np.maximum(here.margins[behind], 0), there.margins[behind]
            crossed = int(behind[np.argmin(before / (before - after))])
            there = self._locate(here, there, _margin(crossed))
            there.margins[crossed] = 0
        home = self._homecoming(here, there)
        if home is not None:
            there, crossed = home, None
        found = self._singular_points(here, there)
        if any((station.margins < -CROSSED).any() for station in found):
            raise _Lost  # the step left the branch and came back
        moved = self._distance(there.frame[0], here.frame[0]) > CONVERGED
        if crossed is not None and crossed < len(here.active):
            self._here = self._switch(there, crossed, moved)
            event = "exit" if here.active[crossed] else "entry"
            there = there._replace(kind="singular", event=event, row=crossed)
            self.stations += [*found, there]
            return
        self.stations += [*found, there] if moved else found
        if crossed is not None:
            self.stations[-1].frame[0, 0] = self.span[crossed - len(here.active)]
        self._here, self._left, self.closed = there, crossed is not None, home is not None
        self._switches = 0

    def _switch(self, at: Station, row: int, moved: bool) -> Station:
        self._switches = 0 if moved else self._switches + 1
        if self._switches > 10 + 2 * len(at.active):
            raise _Lost  # cycling among degenerate active sets
        self.curve.active[row] ^= True
        station = self._settle(at.frame[0], at.frame[1])
        # A constraint that is only touched gives no direction, and the old one is kept.
        if station.rates[row] < -SIGNLESS:
            station = self._observe(station.frame * [[1], [-1], [-1]])
        return station

    def _singular_points(self, here: Station, there: Station) -> list[Station]:
        """Folds, bifurcations and the like strictly between two stations, in order."""
        watched: list[tuple[str, int | None, Callable[[Station], float]]] = [
            ("degeneracy", None, lambda station: station.frame[0, -1]),
            ("fold", None, lambda station: station.frame[2, 0] * self.curve.scales[0]),
            *(("bifurcation", None, _curvature(i)) for i in range(len(here.curvatures))),
        ]
        if not self.release:
            rows = np.flatnonzero(here.active & ~self.curve.system.equalities).tolist()
            watched += [("sign change", row, _entry(self.curve.head + row)) for row in rows]
        found: list[Station] = []
        for event, row, test in watched:
            before, after = test(here), test(there)
            if (before < 0) == (after < 0) or max(abs(before), abs(after)) <= FLAT:
                continue
            station = self._locate(here, there, test)
            # One point often trips several tests, and the first names it.
            if all(self._distance(station.frame[0], other.frame[0]) > 1e-6 for other in found):
                found.append(station._replace(kind="singular", event=event, row=row))
        return sorted(found, key=lambda station: here.frame[2] @ station.frame[0])

    def _homecoming(self, here: Station, there: Station) -> Station | None:
        """The start, if the curve closes on it between two stations."""
        origin, _, normal = self._start.frame

        def height(station: Station) -> float:
            return float(normal @ (station.frame[0] - origin))

        near = self._distance(here.frame[0], origin) < 2 * self.longest
        if near and height(here) < -CONVERGED and height(there) >= -CONVERGED:
            station = self._locate(here, there, height) if height(there) > 0 else there
            if self._distance(station.frame[0], origin) < 1e-6:
                return station
        return None

    def _locate(self, here: Station, there: Station, test: Callable[[Station], float]) -> Station:
        """The zero of `test`. Hermite's cubic between the stations gives the trial points."""
        from scipy.optimize import brentq

        (p, dp), (q, dq) = here.frame[:2], there.frame[:2]
        chord, tried = self._distance(p, q), {0.0: here, 1.0: there}

        def value(t: float) -> float:
            if t not in tried:
                bend = (1 - t) * (chord * dp - (q - p)) - t * (chord * dq - (q - p))
                tried[t] = self._settle(p + t * (q - p) + t * (1 - t) * bend, dp, singular=True)
            return test(tried[t])

        if test(here) * test(there) >= 0:  # within rounding of zero at an end
            if abs(test(here)) > CROSSED or value(0.5) * test(there) >= 0:
                return self._copy(min(here, there, key=lambda station: abs(test(station))))
            return self._locate(tried[0.5], there, test)  # it left zero and came back
        try:
            brentq(value, 0, 1, xtol=1e-13, disp=False)
        except _Lost:  # Newton's method is erratic very near a bifurcation
            if min(abs(test(station)) for station in tried.values()) > 1e-6:
                raise
        return self._copy(min(tried.values(), key=lambda station: abs(test(station))))

    def _settle(
        self, point: Array, heading: Array, *, hold: bool = False, singular: bool = False
    ) -> Station:
        """Correct `point` onto the curve, with its tangent on the side of `heading`.

        `hold` fixes the parameter. If `singular`, a point on the curve need have no tangent.
        """
        frame, allowed = self.curve.frame, math.inf
        frame[0] = point
        for _ in range(CORRECTIONS):
            distance, residual, *_ = self.curve.correct(math.inf if hold else 0.0)
            self.iterations += 1
            if singular and math.isnan(distance) and residual < CONVERGED**1.5:
                frame[1], frame[2], distance = heading, heading / self.curve.scales**2, 0.0
            if distance < CONVERGED:
                sign = math.copysign(1, frame[2] @ heading)
                return self._observe(frame * [[1], [sign], [sign]])
            if not distance < allowed:
                break
            allowed = distance
        raise _Lost

    def _observe(self, frame: Array) -> Station:
        curve, (point, tangent, _) = self.curve, frame
        local, head = curve.local(point), curve.head
        if not all(np.isfinite(part).all() for part in local):
            raise _Lost
        margins = np.where(curve.active, point[head:-1], -local.values[:-1])
        rates = np.where(curve.active, tangent[head:-1], -local.slopes[:-1] @ tangent[:head])
        unwatched = curve.system.equalities if self.release else curve.active
        margins[unwatched], rates[unwatched] = 1, 0
        inward = np.array([1, -1]) / (self.span[1] - self.span[0])
        margins = np.append(margins, inward * (point[0] - self.span))
        rates = np.append(rates, inward * tangent[0])
        curvatures = curve.curvatures(local)
        kind = curve.kind(point, curvatures)
        return Station(frame, curve.active.copy(), margins, rates, curvatures, kind)

    def _distance(self, a: Array, b: Array) -> float:
        return float(np.linalg.norm((a - b) / self.curve.scales))

    @staticmethod
    def _copy(station: Station) -> Station:
        return station._replace(frame=station.frame.copy(), margins=station.margins.copy())


def _margin(index: int) -> Callable[[Station], float]:
    return lambda station: station.margins[index]


def _curvature(index: int) -> Callable[[Station], float]:
    return lambda station: station.curvatures[index]


def _entry(index: int) -> Callable[[Station], float]:
    return lambda station: station.frame[0, index]
