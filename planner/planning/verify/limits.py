"""Between the nodes: limits on the state, the bounds, and an arm's constraints on its joints."""

import math
from collections.abc import Iterator, Sequence, Set

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.verify import faults
from planner.planning.verify.batch import Batch
from planner.planning.verify.motion import Motion, Spans, wrapped
from planner.planning.verify.placing import Placer
from planner.planning.verify.recovery import Grace
from planner.planning.verify.rules import Rule, constraint_wording
from planner.planning.verify.search import Minima, minimise
from planner.planning.verify.trace import TO_POWERS, bernstein, carrying
from planner.planning.verify.tracks import Closest, tracks_of
from planner.planning.verify.verdict import Fault
from planner.robots.robot import Robot


class SweptLimits:
    """Those of `rules` that keep some of the `known` states within a convex set.

    If `among` is given, only those that concern one of these states are taken.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        states: int,
        known: Sequence[int],
        among: Set[int] | None = None,
    ) -> None:
        self.rules = {
            index: rule
            for index, rule in enumerate(rules)
            if _can_be_swept(rule, known)
            and (among is None or among & {*rule.quantity.entries, rule.quantity.minus})
        }
        quantities = [rule.quantity for rule in self.rules.values()]
        # A row for each entry of each rule.
        entries = [(quantity, entry) for quantity in quantities for entry in quantity.entries]
        self._rows = np.zeros((len(entries), states))
        for row, (quantity, entry) in zip(self._rows, entries, strict=True):
            row[entry] = 1
            if quantity.minus is not None:
                row[quantity.minus] = -1
        self._counts = np.array([len(quantity.entries) for quantity in quantities], dtype=np.intp)
        self._firsts = self._counts.cumsum() - self._counts
        ranges = [np.add(_range(r), [-r.tolerance, r.tolerance]) for r in self.rules.values()]
        self._low, self._high = np.reshape(ranges, (-1, 2)).T[..., None]

    def are_kept(self, states: Array, doubt: float) -> bool:
        """True if that is plain, even with each entry of the polynomials off by `doubt`."""
        hulls, room = self._hulls(states), 2 * doubt * self._counts[:, None]
        return bool(((hulls >= self._low + room) & (hulls <= self._high - room)).all())

    def faults(
        self, motion: Motion, states: Array, grace: Grace, report: faults.Reporter
    ) -> Iterator[Fault]:
        """`states` holds a polynomial for each arc and entry."""
        (arcs, _, terms), hulls = states.shape, self._hulls(states)
        outside = (hulls < self._low) | (hulls > self._high)
        if not np.count_nonzero(outside):
            return
        outside = outside.reshape(-1, terms, arcs).any(axis=1)
        for row, (index, rule) in enumerate(self.rules.items()):
            excused = np.where(motion.steps < grace.node, grace.rules.get(index, 0.0), 0.0)
            if not len(which := np.flatnonzero(outside[row] & (excused < np.inf))):
                continue
            own = self._rows[self._firsts[row] :][: self._counts[row]] @ states[which]
            allowance = np.zeros((len(which), 1, terms))
            allowance[:, 0, 0], some = excused[which], motion.take(which)
            carried = carrying(some, np.concatenate([allowance, own], axis=1))
            room = minimise(carried, _Room(rule), 0.0, -rule.tolerance)
            yield from report.breaches(rule.kind, rule.wording, some, room, rule.tolerance)

    def _hulls(self, states: Array) -> Array:
        """Each rule at the Bernstein coefficients, whose hull holds a polynomial."""
        arcs, _, terms = states.shape
        hulls = bernstein(terms).T @ states.reshape(-1, terms).T
        hulls = self._rows @ hulls.reshape(terms * arcs, -1).T
        if len(hulls) == len(self.rules):
            return np.asarray(hulls)
        norms = np.sqrt(np.add.reduceat(hulls**2, self._firsts))
        return np.where(self._counts[:, None] > 1, norms, hulls[self._firsts])


class SweptPosture:
    """An arm's constraints that hold all along, such as `upright`. They depend on its joints."""

    def __init__(self, robot: Robot, place: Placer, tolerance: float) -> None:
        assert robot.constraints is not None
        self._robot, self._place, self._tolerance = robot, place, tolerance
        with SYMBOLIC:
            joints = ca.SX.sym("joints", robot.joints)
            state = ca.vertcat(joints, ca.SX(len(robot.state_names) - robot.joints, 1))
            values = robot.constraints(state, 0)[: len(robot.swept_constraints)]
            self._batch = Batch(ca.Function("posture", [joints], [ca.densify(values)]))

    def faults(self, motion: Motion, grace: Grace, report: faults.Reporter) -> Iterator[Fault]:
        count, tolerance = len(self._robot.swept_constraints), self._tolerance
        rooms, lost = [Closest(len(motion.time)) for _ in range(count)], 0 * motion.accel
        for tracks in tracks_of(motion, self._values, self._place.rates, lost):
            span, spans = np.arange(len(tracks.arc)), motion.take(tracks.arc)
            for row, room in enumerate(rooms):
                values = tracks.series[:, 0, row].T @ TO_POWERS
                values[:, 0] += tracks.error[0, row]
                values[spans.steps < grace.node, 0] -= grace.constraints.get(row, 0.0)
                minima = faults.room_below_zero(carrying(spans, values[:, None]), tolerance)
                room.note(tracks, span, minima, span, span)
        for row, room in enumerate(rooms):
            minima = Minima(np.minimum(room.lower, lost), room.found, room.at)
            wording = constraint_wording(self._robot, row)
            yield from report.breaches("constraint", wording, motion, minima, tolerance)

    def _values(self, poses: Array) -> Array:
        space = self._batch.workspace(poses.shape[1])
        space.rows[:] = poses.T
        space.rows[:, :2] += self._place.start
        return space.evaluate().T[None]


class _Room:
    """The measure of a rule, on spans that carry what is excused and then the rule's entries."""

    def __init__(self, rule: Rule) -> None:
        self._is_angle, self._range = rule.quantity.is_angle, _range(rule)

    def __call__(self, spans: Spans, best: float) -> tuple[Array, Array]:
        excused, values = spans.angles[:, 0], spans.angles[:, 1:]
        value = along = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
        if self._is_angle:
            value = wrapped(along)
            along = along - (along - value)[:, :1]
        low, high = self._range
        through, ends = (np.minimum(high - v, v - low) + excused for v in (along, value))
        bulge = np.linalg.norm(spans.angle_accel, axis=1) / 8
        return through.min(axis=1) - bulge, np.minimum(ends, 0.0)


def _can_be_swept(rule: Rule, known: Sequence[int]) -> bool:
    quantity = rule.quantity
    if quantity.source != "state" or rule.node != 0 or not rule.is_convex:
        return False
    if quantity.is_angle and rule.lower <= -math.pi and rule.upper >= math.pi:
        return False  # every angle keeps it
    return {*quantity.entries, quantity.minus} <= {*known, None}


def _range(rule: Rule) -> tuple[float, float]:
    if len(rule.quantity.entries) > 1:
        return -math.inf, rule.upper
    most = math.pi if rule.quantity.is_angle else math.inf
    return max(rule.lower, -most), min(rule.upper, most)
