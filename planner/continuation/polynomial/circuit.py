"""Polynomials as data for one native routine, which gives values, gradients and rounding errors.

A row is a list of sums and products. A pass backwards over it finds each result's influence on the
row. That gives the gradient, and also the row's noise: how far rounding each result could move it.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.polynomial.expansion import Polynomial, power
from planner.native.routines import PointMatrix, Points, Vector, native

UNIT_ROUNDOFF = 2.0**-53


class Instruction(NamedTuple):
    """A sum or a product of two registers."""

    is_product: bool
    left: int
    right: int
    target: int


@dataclass(frozen=True)
class Circuit:
    """Rows of instructions with their working memory, so it belongs to one thread."""

    rows: list[list[Instruction]]
    registers: Points  # the coordinates, t, and then constants and results
    adjoints: Points
    matrix: PointMatrix  # a row has its derivatives, then its value, then room for one more entry
    noise: Vector

    def at(self, point: Points, t: float = 0.0) -> tuple[Points, PointMatrix, Vector]:
        """The rows' values, their derivatives in the coordinates, and their noise."""
        evaluate(self, point.tolist(), t)
        return self.matrix[:, -2].copy(), self.matrix[:, :-3].copy(), self.noise.copy()

    def uncertainty(self, point: Points, errors: Array) -> tuple[Points, Array]:
        """The rows' values at t = 0, and how far rounding and the point's errors may move them."""
        values, jacobian, noise = self.at(point)
        return values, noise + np.abs(jacobian) @ errors


def size_of(z: complex) -> float:
    """Within √2 of the modulus, but quicker, and it cannot underflow."""
    return abs(z.real) + abs(z.imag)


@native
def evaluate(circuit: Circuit, point: list[complex], t: complex) -> None:
    """Fill the circuit's matrix and noise."""
    values, adjoints, inputs = circuit.registers, circuit.adjoints, len(point) + 1
    for j, z in enumerate(point):
        values[j] = z
    values[len(point)] = t
    for i, row in enumerate(circuit.rows):
        for j in range(inputs):
            adjoints[j] = 0j
        for is_product, left, right, target in row:
            a, b = values[left], values[right]
            values[target], adjoints[target] = a * b if is_product else a + b, 0j
        adjoints[row[-1].target], noise = 1.0, 0.0
        for is_product, left, right, target in reversed(row):
            adjoint = adjoints[target]
            noise += size_of(adjoint) * size_of(values[target])
            adjoints[left] += adjoint * values[right] if is_product else adjoint
            adjoints[right] += adjoint * values[left] if is_product else adjoint
        entries = circuit.matrix[i]
        for j in range(inputs):
            entries[j] = adjoints[j]
            noise += size_of(adjoints[j]) * size_of(values[j])
        entries[inputs], circuit.noise[i] = values[row[-1].target], UNIT_ROUNDOFF * noise


class Form(NamedTuple):
    """A register, and the degree of its value in each group of coordinates."""

    register: int
    degrees: tuple[int, ...]


class Assembler:
    """Writes a circuit whose rows are homogeneous in each group of a partition.

    The coordinates are the unknowns over their `scales`, and then one for each group, by which the
    group's others are divided. With no groups the circuit is affine.
    """

    def __init__(self, partition: Sequence[Sequence[int]], scales: Array) -> None:
        self.partition, self.scales = partition, scales
        size, self.flat = len(scales), (0,) * len(partition)
        self.unknowns = [Form(j, tuple(int(j in g) for g in partition)) for j in range(size)]
        self.divisors = [
            Form(size + k, self.unknowns[group[0]].degrees) for k, group in enumerate(partition)
        ]
        self.t = Form(size + len(partition), self.flat)
        self.registers: list[complex] = [0j] * (self.t.register + 1)
        self.rows: list[list[Instruction]] = []
        self._row: dict[tuple[bool, int, int], int] = {}  # each result is computed once

    def constant(self, value: complex) -> Form:
        self.registers.append(value)
        return Form(len(self.registers) - 1, self.flat)

    def multiply(self, a: Form, b: Form) -> Form:
        degrees = tuple(map(int.__add__, a.degrees, b.degrees))
        return Form(self._result(True, a, b), degrees)

    def add(self, a: Form, b: Form) -> Form:
        degrees = tuple(map(max, a.degrees, b.degrees))
        a, b = self._raised(a, degrees), self._raised(b, degrees)
        return Form(self._result(False, a, b), degrees)

    def times(self, factor: complex, form: Form) -> Form:
        return form if factor == 1 else self.multiply(self.constant(factor), form)

    def product(self, powers: Iterable[tuple[Form, int]]) -> Form:
        factors = [power(form, n, self.multiply) for form, n in powers if n]
        return functools.reduce(self.multiply, factors) if factors else self.constant(1)

    def combination(self, factors: Iterable[complex], forms: Iterable[Form]) -> Form:
        terms = [self.times(c, form) for c, form in zip(factors, forms, strict=True) if c]
        return functools.reduce(self.add, terms) if terms else self.constant(0)

    def polynomial(self, p: Polynomial) -> Form:
        """As it was written, or by terms if its highest cancel."""
        scales = np.where(p.exponents.any(axis=0), self.scales, 1.0)
        x = list(map(self.times, scales, self.unknowns))
        before = dict(self._row)
        form = p.fold(x, self.constant, self.add, self.multiply)
        if form.degrees == tuple(group_degrees(p, self.partition)):
            return form
        self._row = before
        monomials = [self.product(zip(x, row, strict=True)) for row in p.exponents.tolist()]
        return self.combination(p.coefficients, monomials)

    def end_row(self, form: Form) -> None:
        if form.register != next(reversed(self._row.values()), None):
            self.multiply(form, self.constant(1))
        self.rows.append([Instruction(*key, target) for key, target in self._row.items()])
        self._row = {}

    def circuit(self) -> Circuit:
        registers, rows = np.array(self.registers, dtype=complex), len(self.rows)
        matrix = np.zeros((rows, self.t.register + 3), dtype=complex)
        return Circuit(self.rows, registers, np.zeros_like(registers), matrix, np.zeros(rows))

    def _raised(self, form: Form, degrees: tuple[int, ...]) -> Form:
        if form.degrees == degrees:
            return form
        missing = map(int.__sub__, degrees, form.degrees)
        return self.multiply(form, self.product(zip(self.divisors, missing, strict=True)))

    def _result(self, is_product: bool, a: Form, b: Form) -> int:
        key = is_product, a.register, b.register
        if key not in self._row:
            self._row[key] = self.constant(0).register
        return self._row[key]


def group_degrees(p: Polynomial, partition: Sequence[Sequence[int]]) -> list[int]:
    return [int(p.exponents[:, group].sum(axis=1).max(initial=0)) for group in partition]


def affine_circuit(system: Sequence[Polynomial], size: int) -> Circuit:
    """The polynomials as they are, in `size` unknowns."""
    assembler = Assembler([], np.ones(size))
    for p in system:
        assembler.end_row(assembler.polynomial(p))
    return assembler.circuit()
