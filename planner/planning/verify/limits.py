"""Limits on the state, and the bounds, between the nodes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.planning.verify import faults
from planner.planning.verify.motion import Spans, wrapped
from planner.planning.verify.rules import Rule
from planner.planning.verify.search import minimise
from planner.planning.verify.trace import StateSeries, bernstein
from planner.planning.verify.verdict import Fault


class SweptLimits:
    """Those of `rules` that the user set on the state. Each allows a convex set of values."""

    def __init__(self, rules: Sequence[Rule], states: int) -> None:
        self._rules = [
            rule
            for rule in rules
            if rule.quantity.source == "state" and rule.node == 0 and rule.is_convex
        ]
        # A row for each entry of each rule.
        entries = [(rule.quantity, i) for rule in self._rules for i in rule.quantity.entries]
        self._rows = np.zeros((len(entries), states))
        for row, (quantity, entry) in zip(self._rows, entries, strict=True):
            row[entry] = 1
            if quantity.minus is not None:
                row[quantity.minus] = -1
        self._counts = np.array([len(rule.quantity.entries) for rule in self._rules], dtype=np.intp)
        self._firsts = self._counts.cumsum() - self._counts
        self._ranges = np.reshape([(rule.lower, rule.upper) for rule in self._rules], (-1, 2)).T

    def faults(self, trace: StateSeries, excused: Any, origin: Array) -> Iterator[Fault]:
        """A polynomial lies in the hull of its Bernstein coefficients, which settles most rules."""
        if not self._rules:
            return
        values = self._rows @ trace.states[~excused]
        hulls = values @ bernstein(values.shape[2])
        norms = np.sqrt(np.add.reduceat(hulls**2, self._firsts, axis=1))
        hulls = np.where(self._counts[:, None] > 1, norms, hulls[:, self._firsts])
        low, high = hulls.min(axis=(0, 2), initial=np.inf), hulls.max(axis=(0, 2), initial=-np.inf)
        for index in np.flatnonzero((low < self._ranges[0]) | (high > self._ranges[1])):
            rule, first = self._rules[index], self._firsts[index]
            motion = trace.carrying(
                self._rows[first : first + self._counts[index]] @ trace.states
            ).take(np.flatnonzero(~excused))
            room = minimise(motion, _Room(rule), 0.0, -rule.tolerance)
            yield from faults.breaches(
                rule.kind, rule.wording, motion, room, origin, rule.tolerance
            )


class _Room:
    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    def __call__(self, spans: Spans, best: float) -> tuple[Array, Array]:
        rule, values = self._rule, spans.angles
        value = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
        if rule.quantity.is_angle:
            value = value - (value - wrapped(value))[:, :1]
        ends = rule.upper - value
        if values.shape[1] == 1:
            ends = np.minimum(ends, value - rule.lower)
        bulge = np.linalg.norm(spans.angle_accel, axis=1) / 8
        return ends.min(axis=1) - bulge, np.minimum(ends, 0.0)
