"""The small interface between the trackers and the linear algebra, and two implementations.

A dense Jacobian is factored by QR, which treats all columns alike (Watson's survey, section 4).
A sparse one is bordered with one unit row and factored by LU, which keeps it sparse.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from planner.checks import Array


class Curve(Protocol):
    """The zero set of a map ρ(λ, z), with room to work on one point of it.

    The rows of `frame` are the point (λ first), the unit tangent, and the cotangent, whose dot
    product with a vector is the tangent's inner product with it in the metric of arc length.
    """

    frame: Array

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        """Move the point by one Moore-Penrose Newton step, and set the tangent.

        `firmness` is extra weight on λ in the step's norm; infinity holds λ fixed. `damping` is
        added to the Hessian if ρ is a gradient system. The tangent's sign follows a determinant,
        so it is consistent along a curve. Returns

        - the length of the step;
        - a norm of the residual before it;
        - the index: the number of negative eigenvalues of ∂ρ/∂z, or its parity if that is all
          that is known. dλ/ds is negative where it is odd;
        - the linearisation error: a squared measure, below 1 where the linear model holds.
        """
        ...


class MatrixCurve(ABC):
    """A curve given by a function that returns ρ and its Jacobian matrix in (λ, z)."""

    crosses = True  # whether the curve goes on smoothly beyond λ = 1

    def __init__(self, evaluate: Callable[[Array], tuple[Array, Any]], start: Array) -> None:
        self.evaluate = evaluate
        self.value: Callable[[Array], Array] | None = None  # ρ alone, if that is cheaper
        self.frame = np.zeros((3, len(start)))
        self.frame[0] = start
        self.scales = np.ones(len(start))  # arc length is measured in point / scales
        self.relative: Array | None = None  # the scales grow with the point at these rates
        self.shift: Array | None = None  # (1-λ) times this is taken off ρ; see `reanchor`

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        residual, jacobian = self.evaluate(self.frame[0])
        if self.shift is not None:
            residual = residual - (1 - self.frame[0, 0]) * self.shift
            jacobian = self._add_to_first_column(jacobian, self.shift)
        return self._step(residual, jacobian, firmness)

    def residual(self, point: Array) -> Array:
        residual = self.value(point) if self.value else self.evaluate(point)[0]
        return residual if self.shift is None else residual - (1 - point[0]) * self.shift

    def reanchor(self, point: Array) -> None:
        """Go to `point`, and make the curve pass through it without changing ρ at λ = 1."""
        self.frame[0], self.shift = point, None
        self.shift = self.residual(point) / (1 - point[0])

    def sizes(self, point: Array) -> Array:
        """The units of arc length at `point`."""
        if self.relative is None:
            return self.scales
        return np.hypot(self.scales, self.relative * point)

    def _step(self, residual: Array, jacobian: Any, firmness: float) -> list[float]:
        norm, sizes = math.hypot(*residual), self.sizes(self.frame[0])
        solved = self._solve(residual, jacobian, sizes) if math.isfinite(norm) else None
        if solved is None:
            return [math.nan, norm, 0.0, 0.0]
        step, tangent = solved
        if firmness and tangent[0]:
            step = step - tangent * step[0] * tangent[0] / (1 / firmness + tangent[0] ** 2)
            step[0] *= firmness < math.inf
        self.frame[0] += step * sizes
        self.frame[1], self.frame[2] = tangent * sizes, tangent / sizes
        return [math.hypot(*step), norm, float(tangent[0] < 0), 0.0]

    @abstractmethod
    def _solve(self, residual: Array, jacobian: Any, sizes: Array) -> tuple[Array, Array] | None:
        """The least Newton step and the oriented unit kernel, in units of `sizes`, if any."""

    @abstractmethod
    def _add_to_first_column(self, jacobian: Any, column: Array) -> Any: ...


class DenseCurve(MatrixCurve):
    """The Jacobian is a NumPy array."""

    def _solve(self, residual: Array, jacobian: Array, sizes: Array) -> tuple[Array, Array] | None:
        from scipy.linalg import lapack  # slow to import, and the default solver does without

        if not np.isfinite(jacobian).all():
            return None
        # Rows of ρ can differ by many orders of magnitude; scaling them leaves the step as it is.
        scaled = jacobian * sizes
        rows = np.abs(scaled).max(axis=1)
        rows[rows == 0] = 1
        factors, reflectors, *_ = lapack.dgeqrf((scaled / rows[:, None]).T, lwork=32 * len(rows))
        solved, singular = lapack.dtrtrs(factors[:-1], -residual / rows, trans=1)
        if singular:
            return None
        self._factored = factors, reflectors, rows, sizes
        sides = np.zeros((len(factors), 2))
        sides[:-1, 0], sides[-1, 1] = solved, 1
        step, tangent = lapack.dormqr("L", "N", factors, reflectors, sides, 64)[0].T
        # det Q · det R overflows, so count signs. Moving λ from first to last adds one per row.
        flips = np.count_nonzero(reflectors) + np.sum(np.diag(factors) < 0) + len(residual)
        return step, -tangent if flips % 2 else tangent

    def _add_to_first_column(self, jacobian: Array, column: Array) -> Array:
        return np.column_stack([jacobian[:, 0] + column, jacobian[:, 1:]])

    def augmented_factors(self) -> tuple[Array, Array, Array, Array]:
        """Q and R of [Jᵀ ±t] for the last step's scaled Jacobian J and its kernel t, with the
        divisors of J's rows and the factors of its columns.
        """
        from scipy.linalg import lapack

        factors, reflectors, rows, sizes = self._factored
        square = np.column_stack([factors, np.eye(len(factors))[-1]])
        return lapack.dorgqr(square, reflectors)[0], np.triu(square), rows, sizes


class SparseCurve(MatrixCurve):
    """The Jacobian is a SciPy sparse matrix."""

    def _solve(self, residual: Array, jacobian: Any, sizes: Array) -> tuple[Array, Array] | None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count = len(residual)
        scaled = sparse.csr_array(jacobian @ sparse.diags_array(sizes))
        if not np.isfinite(scaled.data).all():
            return None
        rows = abs(scaled).max(axis=1).toarray().ravel()
        rows[rows == 0] = 1
        # The border holds the coordinate that moves fastest, so it is far from the row space.
        held = int(np.abs(self.frame[1] / sizes).argmax())
        border = sparse.eye_array(1, count + 1, k=held)
        try:
            lu = splu(sparse.vstack([sparse.diags_array(1 / rows) @ scaled, border], format="csc"))
        except RuntimeError:  # exactly singular
            return None
        sides = np.zeros((count + 1, 2))
        sides[:-1, 0], sides[-1, 1] = -residual / rows, 1
        step, kernel = lu.solve(sides).T
        flips = np.sum(lu.U.diagonal() < 0) + _swaps(lu.perm_r[lu.perm_c]) + count
        tangent = kernel / np.linalg.norm(kernel) * (-1 if flips % 2 else 1)
        return step - tangent * (tangent @ step), tangent

    def _add_to_first_column(self, jacobian: Any, column: Array) -> Any:
        from scipy import sparse

        return jacobian + sparse.csc_array(column[:, None]) @ sparse.eye_array(1, len(column) + 1)


def _swaps(permutation: Any) -> int:
    """How many exchanges make up a permutation: its length less its number of cycles."""
    from scipy.sparse import csgraph, csr_array

    size = len(permutation)
    graph = csr_array((np.ones(size), permutation, np.arange(size + 1, dtype=permutation.dtype)))
    return size - int(csgraph.connected_components(graph, return_labels=False))
