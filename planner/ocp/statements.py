"""What an `OCP` has been told, in SX, and the rewriting that leaves only smooth, hard terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import casadi as ca

from planner.checks import Array
from planner.ocp.stages import GridPhase


class Place(StrEnum):
    """Where a term's `state` is taken."""

    STEP = "step"  # at the beginning of a step
    NODE = "node"  # at its end
    END = "end"  # at the last node


@dataclass(frozen=True, eq=False)
class Term:
    """One cost term or one row."""

    name: str
    value: ca.SX
    place: Place
    steps: frozenset[int] | None = None  # on which it applies; by default all
    equality: bool = False
    soft: ca.SX | None = None  # the cost of a unit of violation
    added: bool = False  # whether it is hidden from the user's multipliers


class Dynamics(NamedTuple):
    value: ca.SX
    integrator: str  # empty for discrete dynamics
    substeps: int


class Declared(NamedTuple):
    """A parameter. The entries of a matrix are in NumPy's order."""

    entries: ca.SX
    shape: tuple[int, ...]
    per_step: bool
    default: Array | None


class Helper(NamedTuple):
    """An unknown that rewriting adds. It has the units of the `rows` that it eases."""

    symbol: ca.SX
    at_end: bool
    rows: list[Term]
    is_slack: bool = False


@dataclass(eq=False)
class Statements:
    symbols: dict[str, ca.SX]  # by the names of the attributes of `OCP`
    phases: tuple[GridPhase, ...]
    dt: float | None  # of a single phase
    parameters: dict[str, Declared] = field(default_factory=dict)
    motions: dict[int | None, Dynamics] = field(default_factory=dict)  # by phase
    costs: list[Term] = field(default_factory=list)
    rows: list[Term] = field(default_factory=list)
    free_start: set[int] = field(default_factory=set)
    helpers: list[Helper] = field(default_factory=list)

    def stacked(self, *names: str) -> ca.SX:
        return ca.vertcat(*(self.symbols[name] for name in names))

    @property
    def variables(self) -> ca.SX:
        """The symbols for states and controls."""
        return self.stacked(*STEPWISE, "state", "initial_state")

    def rewritten(self) -> "Statements":
        """A copy with rows on the free start, and helpers in place of soft rows and of kinks."""
        other = replace(self, costs=[], rows=[], helpers=[])
        for term in self.costs:
            other.costs.append(replace(term, value=other._without_kinks(term, term.value)))
        for row in self.rows:
            for part in self._with_start(row):
                other._add_row(part)
        return other

    def elastic(self, weights: str) -> tuple["Statements", list[Term]]:
        """A copy in which the hard rows on the state are soft, and those rows.

        Their weights are a new parameter of that name.
        """
        states = self.stacked("state", "next_state", "initial_state")
        eased = [row for row in self.rows if row.soft is None and ca.depends_on(row.value, states)]
        symbols = ca.SX.sym("weights", len(eased))
        soft = dict(zip(eased, ca.vertsplit(symbols) if eased else [], strict=True))
        declared = Declared(symbols, (len(eased),), False, None)
        rows = [replace(row, soft=soft.get(row, row.soft)) for row in self.rows]
        return replace(self, rows=rows, parameters=self.parameters | {weights: declared}), eased

    def _with_start(self, row: Term) -> Iterator[Term]:
        """Node 0 ends no step, so it has a row of its own: if asked for, or if it is free."""
        yield row
        if row.place is Place.NODE and (row.steps is None or -1 in row.steps):
            free = ca.vertcat(ca.SX(0, 1), *(self.symbols["state"][i] for i in self.free_start))
            if ca.depends_on(row.value, free):
                yield replace(row, place=Place.STEP, steps=frozenset([0]), added=True)

    def _add_row(self, row: Term) -> None:
        """A soft row gives way by slacks that are paid for: an exact penalty."""
        if row.soft is not None:
            slacks = ca.vertsplit(ca.SX.sym("slack", 1 + row.equality))
            place = Place.END if row.place is Place.END else Place.STEP
            for slack in slacks:
                self.costs.append(Term(f"the penalty on {row.name}", row.soft * slack, place))
                self.rows.append(Term(f"the slack of {row.name}", -slack, place, added=True))
            row = replace(row, value=row.value - slacks[0] + sum(slacks[1:]), soft=None)
            self.helpers += [Helper(slack, place is Place.END, [row], True) for slack in slacks]
        self.rows.append(row)

    def _without_kinks(self, term: Term, value: ca.SX) -> ca.SX:
        """`value`, with a bound from above for each |e| or max(a, b) that it rises with."""
        graph = ca.Function("cost", ca.symvar(value), [value])
        operations = map(graph.instruction_id, range(graph.n_instructions()))
        if {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN}.isdisjoint(operations):
            return value
        parts = (
            factor * self._bounded(term, part, sign) for factor, sign, part in self._summands(value)
        )
        return sum(parts, ca.SX(0))

    def _summands(self, value: ca.SX) -> Iterator[tuple[ca.SX, float, ca.SX]]:
        """Factor, the factor's sign, and part. Parameters and times count as not negative."""
        variables, pending = self.variables, [(ca.SX(1), 1.0, value)]
        while pending:
            factor, sign, part = pending.pop()
            sides = [part.dep(i) for i in range(part.n_dep())]
            fixed = [not ca.depends_on(side, variables) for side in sides]
            if part.is_op(ca.OP_ADD):
                pending += [(factor, sign, side) for side in sides]
            elif part.is_op(ca.OP_SUB):
                pending += [(factor, sign, sides[0]), (-factor, -sign, sides[1])]
            elif part.is_op(ca.OP_NEG):
                pending.append((-factor, -sign, sides[0]))
            elif part.is_op(ca.OP_TWICE):
                pending.append((2 * factor, sign, sides[0]))
            elif part.is_op(ca.OP_MUL) and any(fixed):
                weight, rest = sides if fixed[0] else sides[::-1]
                pending.append((factor * weight, sign * _sign(weight), rest))
            elif part.is_op(ca.OP_DIV) and fixed[1]:
                pending.append((factor / sides[1], sign * _sign(sides[1]), sides[0]))
            else:
                yield factor, sign, part

    def _bounded(self, term: Term, part: ca.SX, sign: float) -> ca.SX:
        """A helper in place of `part`, if `sign` times it is the largest of several pieces."""
        pieces = _pieces(part, sign)
        if len(pieces) == 1 or not ca.depends_on(part, self.variables):
            return part
        bound, name = ca.SX.sym("bound"), f"a kink of {term.name}"
        rows = [
            replace(term, name=name, value=self._without_kinks(term, piece) - bound, added=True)
            for piece in pieces
        ]
        self.rows += rows
        self.helpers.append(Helper(bound, term.place is Place.END, rows))
        return sign * bound


STEPWISE = ("control", "next_state", "previous_control", "control_rate")


def _sign(weight: ca.SX) -> float:
    ones = ca.vertcat(ca.SX(0, 1), *ca.symvar(weight))
    return -1.0 if float(ca.evalf(ca.substitute(weight, ones, ca.SX.ones(ones.shape)))) < 0 else 1.0


def _pieces(part: ca.SX, sign: float) -> list[ca.SX]:
    """Expressions whose largest is `sign` times `part`."""
    if sign > 0 and part.is_op(ca.OP_FABS):
        return [part.dep(0), -part.dep(0)]
    if part.is_op(ca.OP_FMAX if sign > 0 else ca.OP_FMIN):
        return _pieces(part.dep(0), sign) + _pieces(part.dep(1), sign)
    return [sign * part]
