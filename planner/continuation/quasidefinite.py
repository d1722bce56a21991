"""Sparse systems of the Kuhn-Tucker kind, and their inertia.

    [ H + P   Aᵀ ]        P and Q are diagonal, and Q ≥ 0
    [ A      -Q  ]

QDLDL factors these as LDLᵀ without pivoting, in an order that puts dense rows and columns last. So
no pivot may vanish, and both diagonals are moved away from zero, which also lets the rows of A be
dependent. The factors then precondition a Krylov method on the system that was asked for. Where
the shifts swamp too much of it, as along a state constraint, SuperLU's pivoted factors take over.

D has as many positive entries as H has rows just if H + P + AᵀQ⁻¹A is positive definite.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.linalg import norm

from planner.checks import Array, Tuning

Matrix: TypeAlias = Any  # an array, or SciPy's `csr_array`
LinearMap: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, kw_only=True)
class FactorOptions(Tuning):
    """Relative to the size of each row."""

    primal: float = 1e-10  # added to P. A pivot of this size costs as many digits
    dual: float = 1e-11  # added to Q
    pivoted: float = 1e-7  # the share of both that is left with pivoting, for singular systems
    flat: float = 1e-14  # a smaller eigenvalue is rounding error, and is not inverted
    accuracy: float = 1e-9  # of a solution's residual; Newton's method corrects the rest
    coupling: float = 1e-2  # the share of one block's solution in the terms of the other
    tolerable: float = 1e-7  # a larger residual calls for better factors
    inconsistent: float = 1e-4  # and a larger one still means that there is no solution
    iterations: int = 8  # about one is needed for each eigenvalue that the shifts swamp
    spread: float = 1e-6  # the typical curvature is at least this share of the largest


FACTORS = FactorOptions()


class Quasidefinite:
    """The systems that have the patterns of this `hessian` and `jacobian`."""

    def __init__(self, hessian: Matrix, jacobian: Matrix) -> None:
        from scipy.sparse import csc_array

        self.size = size = hessian.shape[0]
        order, rows = size + jacobian.shape[0], entry_rows(hessian)
        self._below = np.flatnonzero(hessian.indices < rows)
        # Each row of the lower triangle, with its diagonal last, is a column of the upper.
        counts = np.append(np.bincount(rows[self._below], minlength=size), np.diff(jacobian.indptr))
        starts = np.append(0, np.cumsum(counts + 1))
        self._diagonal = starts[1:] - 1
        self._others = np.delete(np.arange(starts[-1]), self._diagonal)
        indices = np.empty(starts[-1], dtype=int)
        indices[self._diagonal] = np.arange(order)
        indices[self._others] = np.append(hessian.indices[self._below], jacobian.indices)
        self._upper = csc_array((np.zeros(starts[-1]), indices, starts), shape=(order, order))
        self._lower = self._upper.T  # shares the entries
        self._couples = counts[size:] > 1  # a row of one entry is a bound
        self._coupled = np.zeros(size, dtype=bool)
        self._rows = entry_rows(jacobian)
        self._coupled[jacobian.indices[self._couples[self._rows]]] = True
        self._factors: Any = None
        self.assign(hessian, jacobian)

    def assign(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take new values, whose rows are all of size 1 unless `measure` is called."""
        self._hessian, self._jacobian = hessian, jacobian
        self._upper.data[self._others] = np.append(hessian.data[self._below], jacobian.data)
        self._bends = hessian.diagonal()
        self._scales, self._rounding = np.ones(len(self._diagonal)), 0.0

    def measure(self, gradient: Array, sizes: Array) -> None:
        """Find the size of each row, for a cost with this `gradient` and unknowns of `sizes`."""
        terms = sizes * np.maximum(magnitudes(self._hessian) @ sizes, np.abs(gradient))
        present, typical = terms > 1e-200, 1.0
        if present.any():
            typical = max(float(np.median(terms[present])), FACTORS.spread * terms.max())
        # An unknown that a constraint ties to others takes on their stiffness.
        terms = np.where(self._coupled | ~present, np.maximum(terms, typical), terms)
        self._rounding = 1e-16 * (typical * len(self._couples)) ** 0.5  # of the weighted rows
        columns, jacobian = terms / sizes**2, self._jacobian
        shares = jacobian.data**2 / columns[jacobian.indices]
        rows = np.bincount(self._rows, shares, jacobian.shape[0])
        self._scales = np.append(columns, np.where(rows > 1e-200, rows, 1 / typical))

    def factor(
        self, P: Array | float = 0.0, Q: Array | float = 0.0, *, dual: float | None = None
    ) -> bool:
        """Whether H + P is positive definite along A. `solve` works in either case.

        If `dual` is given, it is added to Q, and nothing to P.
        """
        import qdldl

        Q, self._may_pivot = Q + np.zeros(len(self._couples)), dual is None
        # A bound with a slack is eliminated first, and only adds to the diagonal.
        duals = (dual or FACTORS.dual) * (self._couples | (Q == 0))
        primals = np.full(self.size, 0.0 if dual else FACTORS.primal)
        self._shifts = self._scales * np.append(primals, -duals)
        self._upper.data[self._diagonal] = diagonal = np.append(self._bends + P, -Q) + self._shifts
        self._surplus = diagonal + self._shifts  # of the two triangles together
        self._weights = (self._scales + np.append(np.zeros(self.size), Q)) ** -0.5
        self._inverse: LinearMap | None = None
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except RuntimeError:  # a zero pivot, which `update` only leaves in D
            return False
        pivots = self._factors.factors()[1]
        if not (np.isfinite(pivots).all() and pivots.all()):
            return False
        self._inverse = self._factors.solve
        return np.count_nonzero(pivots > 0) == self.size

    def solve(self, top: Array, bottom: Array | float = 0.0) -> tuple[Array, Array]:
        """Both parts of the solution, which is NaN if there are no factors.

        If the system is not `consistent`, the shifts decide the solution, which is then huge.
        """
        side = np.append(top, bottom + np.zeros(len(self._couples)))
        solution, error = self._krylov(self._inverse, side)
        if self._may_pivot and error > FACTORS.tolerable:
            self._may_pivot, inverse = False, self._pivoted_inverse()
            if (other := self._krylov(inverse, side))[1] < error / 2:
                (solution, error), self._inverse = other, inverse
        self.consistent = error < FACTORS.inconsistent
        return solution[: self.size], solution[self.size :]

    def _pivoted_inverse(self) -> LinearMap | None:
        from scipy.sparse.linalg import splu

        matrix, columns = (self._upper + self._lower).tocsr(), self._weights
        matrix.setdiag(self._surplus - (2 - FACTORS.pivoted) * self._shifts)
        # A dense row would fill the factors if it were taken as a pivot, so it is made small.
        rows = columns * np.where(np.diff(matrix.indptr) > 10 * len(columns) ** 0.5, 1e-10, 1.0)
        try:
            factors = splu(scaled(matrix, rows, columns).tocsc())
        except RuntimeError:
            return None
        return lambda side: columns * factors.solve(rows * side)

    def _krylov(self, inverse: LinearMap | None, side: Array) -> tuple[Array, float]:
        """The solution by generalised conjugate residuals, and its relative residual."""
        if inverse is None:
            return np.full(len(side), np.nan), np.inf
        solution = inverse(side)
        balance = self._balance(side, solution)
        weights = self._weights * balance
        residual = weights * (side - self._times(solution))
        earlier: list[tuple[Array, Array]] = []
        while len(earlier) < FACTORS.iterations and norm(residual) > FACTORS.accuracy:
            step = inverse(residual / weights)
            image = weights * self._times(step)
            for old_step, old_image in earlier:
                overlap = old_image @ image
                step, image = step - overlap * old_step, image - overlap * old_image
            if not norm(image / balance) > FACTORS.flat * norm(step / self._weights):
                break
            step, image = step / norm(image), image / norm(image)
            earlier.append((step, image))
            share = image @ residual
            solution, residual = solution + share * step, residual - share * image
        return solution, float(norm(residual))

    def _times(self, vector: Array) -> Array:
        return self._upper @ vector + self._lower @ vector - self._surplus * vector

    def _balance(self, side: Array, step: Array) -> Array:
        """Weigh each block's residual by its own terms, lest large multipliers hide the rows."""
        n, side, step = self.size, side * self._weights, FACTORS.coupling * step / self._weights
        terms = np.array([norm(side[:n]) + norm(step[n:]), norm(side[n:]) + norm(step[:n])])
        terms[1] += self._rounding / FACTORS.tolerable
        return np.repeat(1 / np.maximum(terms, 1e-12 * terms.sum() or 1.0), [n, len(side) - n])


def entry_rows(matrix: Matrix) -> Any:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled(matrix: Matrix, rows: Array | float, columns: Array | float = 1.0) -> Matrix:
    """`matrix` with a factor on each row and column. A sparse one keeps its pattern."""
    if isinstance(matrix, np.ndarray):
        return matrix * columns * np.reshape(rows, (-1, 1))
    data = matrix.data * (columns[matrix.indices] if isinstance(columns, np.ndarray) else columns)
    data *= np.repeat(rows, np.diff(matrix.indptr)) if isinstance(rows, np.ndarray) else rows
    return with_entries(matrix, data)


def magnitudes(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix)
    return with_entries(matrix, np.abs(matrix.data))


def with_entries(pattern: Matrix, data: Array) -> Matrix:
    """SciPy's constructor would check the pattern again, which takes longer than a product."""
    matrix = copy.copy(pattern)
    matrix.data = data
    return matrix


def entries(matrix: Matrix) -> Array:
    """All that may be nonzero."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def row_maxima(matrix: Matrix) -> Array:
    """The largest magnitude in each row."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=1)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, entry_rows(matrix), np.abs(matrix.data))
    return largest
