"""Symbolic linear algebra, and the means to pass sparse matrices between functions."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from planner.continuation.expressions import reciprocal
from planner.native.vector import StageFunction


class Tape:
    """Carries matrices to a later function, without their zeros, constants and repeats.

    One function returns `written`. Another takes `read`, and uses `matrices`.
    """

    def __init__(self, *matrices: ca.SX) -> None:
        entries: dict[int, tuple[ca.SX, ca.SX]] = {}

        def stand_in(entry: ca.SX) -> ca.SX:
            if entry.is_constant():
                return entry
            return entries.setdefault(entry.element_hash(), (entry, ca.SX.sym("tape")))[1]

        self.matrices = [
            ca.SX(matrix.sparsity(), column(*(stand_in(ca.SX(e)) for e in matrix.nonzeros())))
            for matrix in ca.cse([ca.SX(matrix) for matrix in matrices])
        ]
        self.written, self.read = (column(*(pair[i] for pair in entries.values())) for i in (0, 1))


class Quadratic:
    """Symbols for vᵀHv/2 + gᵀv with two columns in g, and some scalars, packed in one vector."""

    def __init__(self, size: int, scalars: int) -> None:
        self._upper = ca.SX.sym("hessian", ca.Sparsity.upper(size))
        self.hessian = ca.triu2symm(self._upper)
        self.gradient, self.scalars = ca.SX.sym("gradient", size, 2), ca.SX.sym("scalars", scalars)
        self.packed = self.pack(self._upper, self.gradient, self.scalars)

    def pack(self, hessian: ca.SX, gradient: ca.SX, *scalars: Any) -> ca.SX:
        """Other values in the order of `packed`."""
        upper = ca.project(hessian, self._upper.sparsity())
        return column(upper.nz[:], ca.vec(gradient), *scalars)


def eliminate(hessian: ca.SX, gradient: ca.SX, kept: int) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """Minimise a quadratic over all but its first `kept` variables.

    Returns the gain [K k] that gives the others as K·v + k, the Hessian and the gradient that
    remain, and the number of negative pivots.
    """
    first, rest = slice(0, kept), slice(kept, hessian.size1())
    gain, negative = solve(
        hessian[rest, rest], -ca.horzcat(hessian[rest, first], gradient[rest, :])
    )
    remains = ca.horzcat(hessian[first, first], gradient[first, :]) + hessian[first, rest] @ gain
    return gain, remains[:, :kept], remains[:, kept:], negative


def applied(gain: ca.SX, directions: ca.SX) -> ca.SX:
    """K·v + k for both columns of `directions`."""
    kept = directions.size1()
    return gain[:, :kept] @ directions + gain[:, kept:]


def solve(matrix: ca.SX, right: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Solve a symmetric system by LDLᵀ, and count the negative pivots.

    Elimination runs from the last unknown to the first. Helper variables, such as slacks, come
    last among the controls and touch few others, so this order adds little fill.
    """
    rows = [ca.horzcat(matrix[i, :], right[i, :]) for i in range(matrix.size1())]
    negative = ca.SX(0)
    for i in reversed(range(len(rows))):
        negative += rows[i][i] < 0
        pivot_row, rows[i] = rows[i], rows[i] * reciprocal(rows[i][i])
        for j in range(i):
            if pivot_row.has_nz(0, j):
                rows[j] = rows[j] - pivot_row[j] * rows[i]
    solution: list[ca.SX] = []
    for row in rows:
        value = row[len(rows) :]
        for j, known in enumerate(solution):
            if row.has_nz(0, j):
                value = value - row[j] * known
        solution.append(value)
    return ca.vertcat(ca.SX(0, right.size2()), *solution), negative


def symmetric(matrix: ca.SX) -> ca.SX:
    """Mirror the upper triangle, so that the lower one is never computed."""
    return ca.triu2symm(ca.triu(matrix))


def column(*entries: Any) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(ca.vec(entry) for entry in entries))


def serial(name: str, inputs: Sequence[ca.SX], outputs: Sequence[Any]) -> StageFunction:
    """A function that is called once, or in a recursion on its first input and output."""
    dense = [ca.densify(column(output)) for output in outputs]
    return StageFunction(ca.Function(name, list(map(column, inputs)), dense, {"cse": True}))


def parallel(
    name: str, uniform: Sequence[ca.SX], inputs: Sequence[ca.SX], outputs: Sequence[Any]
) -> StageFunction:
    """A function of values that all stages share, and of a stage's own."""
    return StageFunction(serial(name, [*uniform, *inputs], outputs).function, True, len(uniform))
