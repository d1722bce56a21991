"""Interval arithmetic on CasADi's expression graphs: the natural extension, operation by operation.

Bounds are arrays, so that one pass serves every step's parameters. They are not rounded outwards.
An operation without a rule is unbounded, which proves nothing and so is always safe.
"""

import functools
from collections.abc import Callable, Container, Iterator
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array

Interval = tuple[Any, Any]  # the least and the greatest value


class IntervalBox:
    """Bounds on expressions in `symbols`, when those lie between the rows of `low` and `high`."""

    def __init__(self, symbols: ca.SX, low: Array, high: Array) -> None:
        self._columns = low.shape[1:]
        # Each node is kept beside its bounds, or its address could be reused for another.
        self._known: dict[int, tuple[ca.SX, Interval]] = {
            symbol.element_hash(): (symbol, (low[i], high[i]))
            for i, symbol in enumerate(ca.vertsplit(symbols))
        }

    def __call__(self, expression: ca.SX) -> tuple[Array, Array]:
        root = ca.densify(expression)
        for node, operands in nodes(root, self._known):
            if node.is_constant():
                low = high = np.float64(float(node))
            else:
                rule = _RULES.get(node.op(), lambda *_: (-np.inf, np.inf))
                low, high = rule(*(self._known[operand.element_hash()][1] for operand in operands))
                low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN is no bound
            self._known[node.element_hash()] = node, (low, high)
        low, high = self._known[root.element_hash()][1]
        return np.broadcast_to(low, self._columns), np.broadcast_to(high, self._columns)


def nodes(root: ca.SX, skip: Container[int] = ()) -> Iterator[tuple[ca.SX, list[ca.SX]]]:
    """Each node of a scalar expression with its operands, the operands first."""
    seen: set[int] = set()
    stack: list[tuple[ca.SX, list[ca.SX] | None]] = [(root, None)]
    while stack:
        node, operands = stack.pop()
        if operands is not None:
            yield node, operands
        elif (key := node.element_hash()) not in seen and key not in skip:
            seen.add(key)
            operands = [] if node.is_leaf() else [node.dep(i) for i in range(node.n_dep())]
            stack += [(node, operands), *((operand, None) for operand in operands)]


def _product(a: Interval, b: Interval) -> Interval:
    corners = [np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b]
    return functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)


def _inverse(a: Interval) -> Interval:
    pole = (a[0] <= 0) & (a[1] >= 0)
    return np.where(pole, -np.inf, np.divide(1, a[1])), np.where(pole, np.inf, np.divide(1, a[0]))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(a: Interval, b: Interval) -> Interval:
    low, high = _product(_rising(np.log)(a), b)
    whole = (b[0] == b[1]) & (b[0] > 0) & (b[0] % 1 == 0)
    ends = [np.where(b[0] % 2 == 0, *pair) ** b[0] for pair in zip(_magnitude(a), a, strict=True)]
    return np.where(whole, ends[0], np.exp(low)), np.where(whole, ends[1], np.exp(high))


def _rising(function: Callable[..., Any]) -> Callable[..., Interval]:
    return lambda *operands: (
        function(*(a[0] for a in operands)),
        function(*(a[1] for a in operands)),
    )


def _wave(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda a: (
        np.where(a[0] == a[1], function(a[0]), -1),
        np.where(a[0] == a[1], function(a[0]), 1),
    )


def _truth(certain: Any, possible: Any) -> Interval:
    return 1.0 * certain, 1.0 * possible


def _nonzero(a: Interval) -> Interval:
    low, high = _magnitude(a)
    return _truth(low > 0, high > 0)


_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_ADD: _rising(np.add),
    ca.OP_SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_TWICE: _rising(lambda a: 2 * a),
    ca.OP_MUL: _product,
    ca.OP_INV: _inverse,
    ca.OP_DIV: lambda a, b: _product(a, _inverse(b)),
    ca.OP_FABS: _magnitude,
    ca.OP_SQ: lambda a: _rising(np.square)(_magnitude(a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _rising(np.sqrt),
    ca.OP_HYPOT: lambda a, b: _rising(np.hypot)(_magnitude(a), _magnitude(b)),
    ca.OP_EXP: _rising(np.exp),
    ca.OP_LOG: _rising(np.log),
    ca.OP_SIN: _wave(np.sin),
    ca.OP_COS: _wave(np.cos),
    ca.OP_ATAN: _rising(np.arctan),
    ca.OP_TANH: _rising(np.tanh),
    ca.OP_SINH: _rising(np.sinh),
    ca.OP_COSH: lambda a: _rising(np.cosh)(_magnitude(a)),
    ca.OP_SIGN: _rising(np.sign),
    ca.OP_FMIN: _rising(np.minimum),
    ca.OP_FMAX: _rising(np.maximum),
    ca.OP_LT: lambda a, b: _truth(a[1] < b[0], a[0] < b[1]),
    ca.OP_LE: lambda a, b: _truth(a[1] <= b[0], a[0] <= b[1]),
    ca.OP_NOT: lambda a: (1 - _nonzero(a)[1], 1 - _nonzero(a)[0]),
    ca.OP_IF_ELSE_ZERO: lambda a, b: _product(_nonzero(a), b),
}
