"""The small interface between the trackers and the linear algebra, and its dense implementation."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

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
        - the strain: the square of the largest relative change of a complementary pair.
        """
        ...


class DenseCurve:
    """A curve given by a function that returns ρ and its Jacobian in (λ, z), solved by QR."""

    def __init__(self, evaluate: Callable[[Array], tuple[Array, Array]], start: Array) -> None:
        self.evaluate = evaluate
        self.frame = np.zeros((3, len(start)))
        self.frame[0] = start
        self.scales = np.ones(len(start))  # arc length is measured in point / scales

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> Sequence[float]:
        residual, jacobian = self.evaluate(self.frame[0])
        return self._step(residual, jacobian, firmness)

    def _step(self, residual: Array, jacobian: Array, firmness: float) -> list[float]:
        from scipy.linalg import lapack  # slow to import, and the default solver does without

        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            return [math.nan, math.nan, 0.0, 0.0]
        # Rows of ρ can differ by many orders of magnitude; scaling them leaves the step as it is.
        scaled = jacobian * self.scales
        sizes = np.abs(scaled).max(axis=1)
        sizes[sizes == 0] = 1
        factors, reflectors, *_ = lapack.dgeqrf((scaled / sizes[:, None]).T)
        solved, singular = lapack.dtrtrs(factors[:-1], -residual / sizes, trans=1)
        if singular:
            return [math.nan, float(np.linalg.norm(residual)), 0.0, 0.0]
        sides = np.zeros((len(factors), 2))
        sides[:-1, 0], sides[-1, 1] = solved, 1
        step, tangent = lapack.dormqr("L", "N", factors, reflectors, sides, 64)[0].T
        # det Q · det R overflows, so count signs. Moving λ from first to last adds one per row.
        flips = np.count_nonzero(reflectors) + np.sum(np.diag(factors) < 0) + len(residual)
        tangent = -tangent if flips % 2 else tangent
        if firmness and tangent[0]:
            step = step - tangent * step[0] * tangent[0] / (1 / firmness + tangent[0] ** 2)
            step[0] *= firmness < math.inf
        self.frame[0] += step * self.scales
        self.frame[1], self.frame[2] = tangent * self.scales, tangent / self.scales
        return [math.hypot(*step), float(np.linalg.norm(residual)), float(tangent[0] < 0), 0.0]
