"""Read CasADi expressions as polynomials, and choose scales for them.

A polynomial is kept in two forms. Its terms give degrees and scales. Its sums and products, as the
user wrote them, give values: expanding (x - 1)(x - 2)…(x - 20) would cost its roots 14 digits.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import casadi as ca
import numpy as np

from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.polynomial.options import SIZES
from planner.native.routines import IntMatrix

T = TypeVar("T")
# For each tuple of exponents, the coefficient and the sum of the sizes of all that went into it.
Terms: TypeAlias = dict[tuple[int, ...], tuple[float, float]]
Step: TypeAlias = float | tuple[bool, int, int]  # a constant, or (is a product, left, right)

_NAMES = {code: name[3:].lower() for name, code in vars(ca).items() if name.startswith("OP_")}
_CANCELLED = 4 * np.finfo(float).eps


class Polynomial(NamedTuple):
    """Operands are numbered with the unknowns first, and then the results of the steps."""

    steps: list[Step]
    exponents: IntMatrix  # one row for each term
    coefficients: Array

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max(initial=0))

    def fold(
        self,
        unknowns: Sequence[T],
        constant: Callable[[float], T],
        add: Callable[[T, T], T],
        multiply: Callable[[T, T], T],
    ) -> T:
        """The value in any ring."""
        values = list(unknowns)
        for step in self.steps:
            if isinstance(step, tuple):
                values.append((multiply if step[0] else add)(values[step[1]], values[step[2]]))
            else:
                values.append(constant(step))
        return values[-1]

    def weight(self, scales: Array) -> float:
        """The power of two that brings the largest term near 1, for unknowns of these sizes."""
        sizes = np.log2(np.abs(self.coefficients)) + self.exponents @ np.log2(scales)
        return 2.0 ** -np.clip(sizes.max().round(), -1000, 1000) if len(sizes) else 1.0


def power(base: T, exponent: int, multiply: Callable[[T, T], T]) -> T:
    """By repeated squaring. The exponent is at least 1."""
    if exponent == 1:
        return base
    half = power(base, exponent // 2, multiply)
    square = multiply(half, half)
    return multiply(square, base) if exponent % 2 else square


def scalar_form(x: Any, *columns: Any) -> list[ca.SX]:
    """The symbols `x` and each column as SX, whether they are SX or MX."""
    if x.numel() > SIZES.unknowns:
        raise InputError(f"x: has {x.numel():,} unknowns, and the limit is {SIZES.unknowns}")
    if isinstance(x, ca.SX):
        return [x, *columns]
    symbols = ca.SX.sym("x", x.numel())
    return [symbols, *(expressions.scalar_function("rows", [x], c)(symbols) for c in columns)]


def polynomials(field: str, rows: ca.SX, x: ca.SX) -> list[Polynomial]:
    """Each of `rows` as a polynomial in `x`, or an `InputError` that names what is not one."""
    found = []
    for i, row in enumerate(rows.elements()):
        try:
            steps = _steps(ca.Function("row", [x], [ca.SX(row)], {"cse": True}))
            found.append(_expanded(steps, x.numel()))
        except InputError as error:
            raise InputError(f"{field}{'' if field == 'cost' else [i]}: {error}") from None
    return found


def _steps(function: ca.Function) -> list[Step]:
    """CasADi's instructions, as sums and products alone."""
    size = function.numel_in(0)
    steps: list[Step] = []
    operands: dict[int, int] = {}  # by CasADi's register

    def push(step: Step) -> int:
        steps.append(step)
        return size + len(steps) - 1

    def times(left: int, right: int) -> int:
        return push((True, left, right))

    def number(operand: int) -> float | None:
        return None if operand < size or isinstance(s := steps[operand - size], tuple) else s

    for k in range(function.n_instructions()):
        code, given = function.instruction_id(k), function.instruction_input(k)
        match _NAMES[code], [] if code == ca.OP_INPUT else [operands.get(i, 0) for i in given]:
            case "input", _:
                result = given[1]
            case "const", _:
                result = push(function.instruction_constant(k))
            case "output", [a]:
                if not steps or a != size + len(steps) - 1:
                    times(a, push(1.0))
                break
            case ("add" | "mul") as name, [a, b]:
                result = push((name == "mul", a, b))
            case "sub", [a, b]:
                result = push((False, a, push(-c) if (c := number(b)) else times(b, push(-1.0))))
            case "neg", [a]:
                result = times(a, push(-1.0))
            case ("sq" | "twice") as name, [a]:
                result = push((name == "sq", a, a))
            case "div", [a, b] if divisor := number(b):
                result = times(a, push(1 / divisor))
            case "pow" | "constpow", [a, b] if (n := number(b)) and n > 0 and n.is_integer():
                result = power(a, _checked_degree(int(n)), times)
            case name, _:
                raise InputError(f"is not a polynomial: it has {_described(name)}")
        operands[function.instruction_output(k)[0]] = result
    return steps


def _described(operation: str) -> str:
    if operation in ("div", "inv"):
        return "a division by an unknown; multiply through by the denominator"
    if operation in ("pow", "constpow"):
        return "a power whose exponent is not a whole number"
    if operation == "call":
        return "a call to a function that CasADi cannot expand"
    return f"the operation {operation}"


def _checked_degree(degree: int) -> int:
    if degree > SIZES.degree:
        raise InputError(f"has degree {degree:,} or more, and the limit is {SIZES.degree:,}")
    return degree


def _expanded(steps: list[Step], size: int) -> Polynomial:
    """Terms that cancel to within rounding are dropped, lest they raise the degree."""
    unknowns = [{(0,) * j + (1,) + (0,) * (size - j - 1): (1.0, 1.0)} for j in range(size)]
    bare = Polynomial(steps, np.zeros((0, size), dtype=np.int64), np.zeros(0))
    terms: Terms = bare.fold(unknowns, lambda c: {(0,) * size: (c, abs(c))}, _sum, _product)
    if not all(math.isfinite(bulk) for _, bulk in terms.values()):
        raise InputError("has a coefficient that is not finite")
    kept = {key: c for key, (c, bulk) in terms.items() if abs(c) > _CANCELLED * bulk}
    exponents = np.array(list(kept), dtype=np.int64).reshape(-1, size)
    return Polynomial(steps, exponents, np.array(list(kept.values())))


def _sum(left: Terms, right: Terms) -> Terms:
    total = left | right
    for key in left.keys() & right.keys():
        total[key] = left[key][0] + right[key][0], left[key][1] + right[key][1]
    return total


def _product(left: Terms, right: Terms) -> Terms:
    _checked_degree(max(map(sum, left)) + max(map(sum, right)))
    if len(left) * len(right) > SIZES.products:
        raise InputError(f"is too large to expand: {len(left):,} terms times {len(right):,}")
    total: Terms = {}
    for these, (a, a_bulk) in left.items():
        for those, (b, b_bulk) in right.items():
            c, bulk = total.get(key := tuple(map(operator.add, these, those)), (0.0, 0.0))
            total[key] = c + a * b, bulk + a_bulk * b_bulk
    return total


def balance(system: Sequence[Polynomial]) -> tuple[Array, float]:
    """Sizes for the unknowns that even out each equation's terms, and the ratio that remains.

    It is a least-squares fit to the logarithms, reweighted so that one stray coefficient, such as
    cos(π/2), counts for little. The sizes are powers of two, so scaling rounds nothing.
    """
    rows = [np.column_stack([p.exponents, np.log2(np.abs(p.coefficients))]) for p in system]
    table, owner = np.vstack(rows), np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    members = (owner == np.unique(owner)[:, None]).astype(float)
    weights, logs = np.ones(len(table)), np.zeros(table.shape[1] - 1)
    for _ in range(4):
        means = (members * weights) @ table / (members @ weights)[:, None]
        centred = table - members.T @ means
        weighted = centred * np.sqrt(weights)[:, None]
        logs = np.linalg.lstsq(weighted[:, :-1], -weighted[:, -1], rcond=1e-9)[0]
        weights = 1 / np.maximum(np.abs(centred @ np.append(logs, 1)), 4)
    logs = np.clip(logs.round(), -500, 500)
    spreads = (np.ptp(row @ np.append(logs, 1)) for row in rows if len(row))
    return 2.0**logs, 2.0 ** min(max(spreads, default=0), 200)
