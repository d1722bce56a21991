"""Follow the Fritz John curve in one direction, switching the active set and locating events.

Four things are watched: the inactive constraints, the active multipliers, μ₀, and the curvatures
along the active constraints. A change of sign is located by Brent's method on the curve itself. An
entry or an exit cuts the step short, and the next branch is taken in the direction in which the new
multiplier, or the freed slack, grows. That is Lemke's rule, so ties and vertices need no special
case. Other singular points are stepped over, as the Jacobian may lose rank there; for the same
reason the tangent is oriented by continuity alone.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.corrector import corrections
from planner.continuation.options import PATHS
from planner.continuation.paths.fritz_john import FritzJohnCurve
from planner.continuation.paths.result import EventKind
from planner.continuation.status import PointKind, Status
from planner.continuation.tracking import Walk


class PathNode(NamedTuple):
    """A point on the curve, with everything that is watched there."""

    frame: Array
    active: NDArray[np.bool_]
    # Positive while the branch is valid: each row's slack or multiplier, then the span's ends.
    margins: Array
    rates: Array  # of the margins, in arc length
    curvatures: Array
    kind: PointKind
    event: EventKind | None = None
    row: int | None = None


class _StepFailed(Exception):
    """The corrector did not return to the curve, or may have reached another branch."""


class PathWalk(Walk):
    """`nodes` collects the points in order. It ends at the span's edge, or where it began."""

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
        self.shortest_step, self.sign = PATHS.shortest_step, 1.0
        self.nodes: list[PathNode] = []
        self.closed = self._at_edge = False
        self._switches = 0  # since the point last moved
        self.frame[1:] *= direction
        try:
            self._here = self._start = self._project(self.point, self.frame[1], hold=True)
            if self._here.kind == PointKind.SINGULAR:
                raise _StepFailed
            self.nodes.append(self._here)
        except _StepFailed:
            self.status = Status.STALLED

    def arrived(self) -> bool:
        return self.closed or self._at_edge

    def land(self) -> Status:
        return Status.SOLVED

    def attempt(self) -> bool:
        here = self._here
        closing = here.rates < -PATHS.signless
        ahead = (here.margins[closing] / -here.rates[closing]).min(initial=math.inf)
        length = min(self.step, PATHS.overshoot * max(ahead, 0) + 1e-3 * self.longest)
        predicted = here.frame[0] + length * here.frame[1]
        try:
            there = self._project(predicted, here.frame[1])
            angle = math.acos(min(1.0, there.frame[2] @ here.frame[1]))
            drift = self._distance(there.frame[0], predicted) - PATHS.converged
            if angle > PATHS.largest_angle or drift > PATHS.largest_angle * length:
                raise _StepFailed
            self._advance(here, there)
        except _StepFailed:
            self.curve.active, self.step = here.active.copy(), length / 3
            return False
        if length == self.step:
            self.step = min(self.longest, length * min(2.0, PATHS.ideal_angle / (angle + 1e-12)))
        self.curve.frame[:] = self._here.frame
        return True

    def _advance(self, here: PathNode, there: PathNode) -> None:
        """Record what happens between two nodes, and stop at the first boundary."""
        crossed = None
        # Cutting the step at one crossing may reveal an earlier one.
        while (behind := np.flatnonzero(there.margins < -PATHS.crossed)).size:
            before, after = np.maximum(here.margins[behind], 0), there.margins[behind]
            crossed = int(behind[np.argmin(before / (before - after))])
            there = self._locate(here, there, _margin(crossed))
            there.margins[crossed] = 0
        closure = self._closure(here, there)
        if closure is not None:
            there, crossed = closure, None
        found = self._singular_points(here, there)
        if any((node.margins < -PATHS.crossed).any() for node in found):
            raise _StepFailed  # the step left the branch and came back
        moved = self._distance(there.frame[0], here.frame[0]) > PATHS.converged
        if crossed is not None and crossed < len(here.active):
            self._here = self._switch(there, crossed, moved)
            event = EventKind.EXIT if here.active[crossed] else EventKind.ENTRY
            there = there._replace(kind=PointKind.SINGULAR, event=event, row=crossed)
            self.nodes += [*found, there]
            return
        self.nodes += [*found, there] if moved else found
        if crossed is not None:
            self.nodes[-1].frame[0, 0] = self.span[crossed - len(here.active)]
        self._here, self._at_edge, self.closed = there, crossed is not None, closure is not None
        self._switches = 0

    def _switch(self, at: PathNode, row: int, moved: bool) -> PathNode:
        self._switches = 0 if moved else self._switches + 1
        if self._switches > 10 + 2 * len(at.active):
            raise _StepFailed  # cycling among degenerate active sets
        self.curve.active[row] ^= True
        node = self._project(at.frame[0], at.frame[1])
        # A constraint that is only touched gives no direction, and the old one is kept.
        if node.rates[row] < -PATHS.signless:
            node = self._observe(node.frame * [[1], [-1], [-1]])
        return node

    def _singular_points(self, here: PathNode, there: PathNode) -> list[PathNode]:
        """Folds, bifurcations and the like strictly between two nodes, in order."""
        watched: list[tuple[EventKind, int | None, Callable[[PathNode], float]]] = [
            (EventKind.DEGENERACY, None, lambda node: node.frame[0, -1]),
            (EventKind.FOLD, None, lambda node: node.frame[2, 0] * self.curve.scales[0]),
            *((EventKind.BIFURCATION, None, _curvature(i)) for i in range(len(here.curvatures))),
        ]
        if not self.release:
            head = self.curve.head
            rows = np.flatnonzero(here.active & ~self.curve.system.equalities).tolist()
            watched += [(EventKind.SIGN_CHANGE, row, _coordinate(head + row)) for row in rows]
        found: list[PathNode] = []
        for event, row, test in watched:
            before, after = test(here), test(there)
            if (before < 0) == (after < 0) or max(abs(before), abs(after)) <= PATHS.signless:
                continue
            node = self._locate(here, there, test)
            # One point often trips several tests, and the first names it.
            gaps = (self._distance(node.frame[0], other.frame[0]) for other in found)
            if all(gap > PATHS.coincident for gap in gaps):
                found.append(node._replace(kind=PointKind.SINGULAR, event=event, row=row))
        return sorted(found, key=lambda node: here.frame[2] @ node.frame[0])

    def _closure(self, here: PathNode, there: PathNode) -> PathNode | None:
        """The start, if the curve closes on it between two nodes."""
        origin, _, normal = self._start.frame

        def height(node: PathNode) -> float:
            return float(normal @ (node.frame[0] - origin))

        near = self._distance(here.frame[0], origin) < 2 * self.longest
        if near and height(here) < -PATHS.converged and height(there) >= -PATHS.converged:
            node = self._locate(here, there, height) if height(there) > 0 else there
            if self._distance(node.frame[0], origin) < PATHS.coincident:
                return node
        return None

    def _locate(
        self, here: PathNode, there: PathNode, test: Callable[[PathNode], float]
    ) -> PathNode:
        """The zero of `test`. Hermite's cubic between the nodes gives the trial points."""
        from scipy.interpolate import CubicHermiteSpline
        from scipy.optimize import brentq

        (p, dp), (q, dq) = here.frame[:2], there.frame[:2]
        chord, tried = self._distance(p, q), {0.0: here, 1.0: there}
        cubic = CubicHermiteSpline([0, 1], [p, q], [chord * dp, chord * dq])

        def value(t: float) -> float:
            if t not in tried:
                tried[t] = self._project(cubic(t), dp, singular=True)
            return test(tried[t])

        if test(here) * test(there) >= 0:  # within rounding of zero at an end
            if abs(test(here)) > PATHS.crossed or value(0.5) * test(there) >= 0:
                return self._copy(min(here, there, key=lambda node: abs(test(node))))
            return self._locate(tried[0.5], there, test)  # it left zero and came back
        try:
            brentq(value, 0, 1, xtol=1e-13, disp=False)
        except _StepFailed:  # Newton's method is erratic very near a bifurcation
            if min(abs(test(node)) for node in tried.values()) > PATHS.coincident:
                raise
        return self._copy(min(tried.values(), key=lambda node: abs(test(node))))

    def _project(
        self, point: Array, heading: Array, *, hold: bool = False, singular: bool = False
    ) -> PathNode:
        """Correct `point` onto the curve, with its tangent on the side of `heading`.

        `hold` fixes the parameter. If `singular`, a point on the curve need have no tangent.
        """
        frame, newton = self.curve.frame, partial(self.curve.correct, math.inf if hold else 0.0)
        frame[0] = point
        for distance, *_ in corrections(newton, self, limit=PATHS.corrections, contraction=1):
            if distance < PATHS.converged:
                sign = math.copysign(1, frame[2] @ heading)
                return self._observe(frame * [[1], [sign], [sign]])
        if singular and self.curve.residual() < PATHS.converged**1.5:
            return self._observe(np.array([frame[0], heading, heading / self.curve.scales**2]))
        raise _StepFailed

    def _observe(self, frame: Array) -> PathNode:
        curve, (point, tangent, _) = self.curve, frame
        local, head = curve.local(point), curve.head
        if not all(np.isfinite(part).all() for part in local):
            raise _StepFailed
        margins = np.where(curve.active, point[head:-1], -local.values[:-1])
        rates = np.where(curve.active, tangent[head:-1], -local.slopes[:-1] @ tangent[:head])
        unwatched = curve.system.equalities if self.release else curve.active
        margins[unwatched], rates[unwatched] = 1, 0
        inward = np.array([1, -1]) / (self.span[1] - self.span[0])
        margins = np.append(margins, inward * (point[0] - self.span))
        rates = np.append(rates, inward * tangent[0])
        curvatures = curve.curvatures(local)
        kind = curve.kind(point, curvatures)
        return PathNode(frame, curve.active.copy(), margins, rates, curvatures, kind)

    def _distance(self, a: Array, b: Array) -> float:
        return float(np.linalg.norm((a - b) / self.curve.scales))

    @staticmethod
    def _copy(node: PathNode) -> PathNode:
        return node._replace(frame=node.frame.copy(), margins=node.margins.copy())


def _margin(index: int) -> Callable[[PathNode], float]:
    return lambda node: node.margins[index]


def _curvature(index: int) -> Callable[[PathNode], float]:
    return lambda node: node.curvatures[index]


def _coordinate(index: int) -> Callable[[PathNode], float]:
    return lambda node: node.frame[0, index]
