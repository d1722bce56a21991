"""Read users' expressions and conditions, SX or MX, as scalar SX rows."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import InputError
from planner.continuation.expressions import scalar_function

_ORDERS = (ca.OP_LE, ca.OP_LT)  # CasADi stores ≥ as ≤
_COMPARISONS = (*_ORDERS, ca.OP_EQ)
_LOGIC = (ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_STACKS = (ca.OP_VERTCAT, ca.OP_HORZCAT, ca.OP_RESHAPE, ca.OP_TRANSPOSE)


class Row(NamedTuple):
    value: ca.SX  # ≤ 0, or = 0 if `equality`
    equality: bool


class Reader:
    """Turns expressions of one `kind` into SX. Each MX symbol gets one SX twin."""

    def __init__(self, kind: Any) -> None:
        self.kind, self._twins = kind, dict[int, tuple[ca.MX, ca.SX]]()

    def column(self, name: str, value: Any) -> ca.SX:
        """`value`, which may be a list or a matrix, as a dense column."""
        return ca.densify(ca.vec(self._scalar(self._expression(name, value))))

    def rows(self, name: str, condition: Any, unknowns: ca.SX) -> list[Row]:
        """Comparisons, chains `low <= e <= high` of an `e` in the `unknowns`, and expressions that
        must be ≤ 0, in any nest of lists and stacks.
        """
        rows, compared = [], False
        for term in self._terms(name, condition):
            comparisons = list(self._comparisons(name, term, unknowns))
            compared |= bool(comparisons)
            rows += comparisons or [Row(term, False)]
        # CasADi folds some comparisons to 0 or 1, and with them the rest of a chain.
        folded = [value for value, _ in rows if value.is_constant() and float(value) in (0, 1)]
        if any(compared or len(folded) == len(rows) or float(value) for value in folded):
            raise InputError(
                f"{name}: has a row that is a constant truth value, as `u**2 >= 0` is to CasADi; "
                "leave out what always holds, and give the sides of a range as a list"
            )
        return rows

    def _terms(self, name: str, condition: Any) -> Iterator[Any]:
        """Each is an SX scalar, or an MX comparison whose sides may not expand."""
        if isinstance(condition, bool | np.bool_):
            raise InputError(f"{name}: is a constant truth value, not a CasADi expression")
        if isinstance(condition, list | tuple):
            for item in condition:
                yield from self._terms(name, item)
            return
        term = self._expression(name, condition)
        if isinstance(term, ca.MX) and _is(term, *_COMPARISONS, *_LOGIC):
            yield term
        elif isinstance(term, ca.MX) and _is(term, *_STACKS) and _holds_comparison(term):
            yield from self._terms(name, [term.dep(i) for i in range(term.n_dep())])
        else:
            yield from ca.vertsplit(self.column(name, term))

    def _comparisons(self, name: str, term: Any, unknowns: ca.SX) -> Iterator[Row]:
        if _is(term, *_LOGIC):
            raise InputError(f"{name}: use <=, >= or ==, and a list for several conditions")
        if not _is(term, *_COMPARISONS):
            return
        left, right, equality = term.dep(0), term.dep(1), term.is_op(ca.OP_EQ)
        is_nested = not equality and _is(left, *_ORDERS)
        if is_nested and ca.depends_on(self._scalar(left.dep(1)), unknowns):
            yield from self._comparisons(name, left, unknowns)
            left = left.dep(1)
        if equality and left.is_constant():  # MX moves constants to the left
            left, right = right, left
        ones = ca.DM.ones(term.shape)
        sides = (ca.vertsplit(ca.densify(ca.vec(self._scalar(e) * ones))) for e in (left, right))
        for low, high in zip(*sides, strict=True):
            yield _difference(name, low, high, equality)

    def _expression(self, name: str, value: Any) -> Any:
        try:
            return self.kind(ca.veccat(*value) if isinstance(value, list | tuple) else value)
        except (RuntimeError, NotImplementedError, TypeError):
            raise InputError(f"{name}: expected an {self.kind.__name__} expression") from None

    def _scalar(self, value: Any) -> ca.SX:
        if isinstance(value, ca.SX):
            return value
        symbols = ca.symvar(value)
        for symbol in symbols:
            if hash(symbol) not in self._twins:
                self._twins[hash(symbol)] = symbol, ca.SX.sym(symbol.name(), symbol.sparsity())
        function = scalar_function("rows", symbols, ca.densify(ca.vec(value)))
        (rows,) = function.call([self._twins[hash(symbol)][1] for symbol in symbols])
        return ca.reshape(ca.SX(rows), value.shape)


def _is(term: Any, *operations: int) -> bool:
    return any(term.is_op(operation) for operation in operations)


def _holds_comparison(term: ca.MX) -> bool:
    if _is(term, *_STACKS):
        return any(_holds_comparison(term.dep(i)) for i in range(term.n_dep()))
    return _is(term, *_COMPARISONS)


def _difference(name: str, low: ca.SX, high: ca.SX, equality: bool) -> Row:
    if any(_is(side, *_COMPARISONS, *_LOGIC) for side in (low, high)):
        raise InputError(
            f"{name}: compares a truth value; write a range as `(low <= e) <= high` or as a list, "
            "and a switch as `if_else(condition, a, b)`"
        )
    for side, absent in ((low, -math.inf), (high, math.inf)):
        if side.is_constant() and not math.isfinite(float(side)):
            if equality or float(side) != absent:
                raise InputError(f"{name}: nothing can meet a bound of {float(side)}")
            return Row(ca.SX(-1), False)  # it keeps its place among the multipliers
    value = low - high
    return Row(ca.SX(-1), False) if value.is_zero() else Row(value, equality)
