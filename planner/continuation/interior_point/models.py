"""The two problems that the barrier method is run on: the user's, and that of its feasibility."""

from typing import Protocol

import numpy as np

from planner.checks import Array
from planner.continuation.interior_point.options import BARRIER
from planner.continuation.program import Expansion, Mask
from planner.continuation.quasidefinite import row_maxima, scaled
from planner.continuation.sparse_program import SparseProgram


class BarrierModel(Protocol):
    """Minimise a cost subject to rows: first the inequalities ≤ 0, then the equalities."""

    inequalities: int
    bounds: Mask  # marks the inequalities that are simple bounds
    floor: Array  # the least size of each unknown

    def values(self, x: Array) -> tuple[float, Array]: ...

    def expand(self, x: Array, y: Array) -> Expansion: ...


class SimpleBounds:
    """The inequalities that are linear in one unknown. Iterates keep to them, as log x needs."""

    def __init__(self, program: SparseProgram, guess: Array, sizes: Array) -> None:
        shifted = guess + sizes * np.random.default_rng(0).uniform(0.1, 1, len(guess))
        there, here = (program.sparse_jacobian(x) for x in (shifted, guess))
        rows = np.flatnonzero(np.diff(here.indptr)[: program.inequalities] == 1)
        slopes = here.data[here.indptr[rows]]
        linear = (slopes == there.data[here.indptr[rows]]) & (slopes != 0) & np.isfinite(slopes)
        rows, slopes = rows[linear], slopes[linear]
        unknowns = here.indices[here.indptr[rows]]
        limits = guess[unknowns] - program.values(guess)[1][rows] / slopes
        self.lower, self.upper = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
        np.fmax.at(self.lower, unknowns[slopes < 0], limits[slopes < 0])
        np.fmin.at(self.upper, unknowns[slopes > 0], limits[slopes > 0])
        # Bounds that leave no room between them can only be met in the limit.
        roomy = self.upper - self.lower > 1e-12 * sizes
        self.rows = np.zeros(program.inequalities, dtype=bool)
        self.rows[rows] = roomy[unknowns]

    def inside(self, x: Array, sizes: Array) -> Array:
        inset = BARRIER.inset * np.minimum(sizes, np.maximum(self.upper - self.lower, 0))
        return np.clip(x, self.lower + inset, self.upper - inset)


class Weighted:
    """The user's program, with factors that make its slopes about 1 at `x`."""

    def __init__(
        self, program: SparseProgram, bounds: SimpleBounds, x: Array, floor: Array
    ) -> None:
        self.program, self.inequalities = program, program.inequalities
        self.bounds, self.floor = bounds.rows, floor
        near, sizes = program.expand_sparse(x, 0.0), np.maximum(np.abs(x), floor)
        # Curvature stands in for the slope near a stationary point, and the value for a row's.
        bends = row_maxima(scaled(near.hessian, sizes, sizes))
        changes = np.maximum(np.abs(near.gradient * sizes), bends)
        # The barrier raises the cost by μ for each inequality, so they share what it can gain.
        unit = min(changes.max(), BARRIER.gap * changes.sum() / max(self.inequalities, 1))
        self.cost = 1 / (unit or 1.0)
        slopes = row_maxima(scaled(near.jacobian, 1.0, sizes))
        slopes = np.maximum(slopes, np.minimum(np.abs(near.rows), 1))
        self.rows = 1 / np.where(slopes > 0, slopes, 1.0)

    def values(self, x: Array) -> tuple[float, Array]:
        cost, rows = self.program.values(x)
        return self.cost * cost, self.rows * rows

    def expand(self, x: Array, y: Array, weight: float = 1.0) -> Expansion:
        near = self.program.expand_sparse(x, self.rows * y, weight * self.cost)
        return near._replace(rows=self.rows * near.rows, jacobian=scaled(near.jacobian, self.rows))

    def multipliers(self, y: Array | float) -> Array:
        """In the user's units."""
        return y * self.rows / self.cost

    def violations(self, x: Array) -> Array:
        rows = self.values(x)[1]
        return np.where(self.program.equal, rows, np.maximum(rows, 0))


class Feasibility:
    """Minimise ½‖r‖² over (x, r), with each row of `model` but the bounds relaxed by its own r.

    The cost is divided by the largest violation at `x`, so that the multipliers are about 1.
    """

    def __init__(self, model: Weighted, x: Array) -> None:
        from scipy.sparse import eye_array

        self.model, self.size = model, len(x)
        self.inequalities, self.bounds = model.inequalities, model.bounds
        violations = model.violations(x)
        relaxed = np.delete(np.arange(len(violations)), np.flatnonzero(model.bounds))
        self.unit = np.abs(violations).max()
        self.start = np.append(x, violations[relaxed])
        self.floor = np.append(model.floor, np.ones(len(relaxed)))
        self._relaxation = -eye_array(len(violations), format="csr")[:, relaxed]
        self._bend = eye_array(len(relaxed), format="csr") / self.unit

    def values(self, point: Array) -> tuple[float, Array]:
        x, r = np.split(point, [self.size])
        return r @ r / (2 * self.unit), self.model.values(x)[1] + self._relaxation @ r

    def expand(self, point: Array, y: Array) -> Expansion:
        from scipy.sparse import block_diag, hstack

        x, r = np.split(point, [self.size])
        near = self.model.expand(x, y, weight=0.0)
        return Expansion(
            r @ r / (2 * self.unit),
            np.append(near.gradient, r / self.unit),
            near.rows + self._relaxation @ r,
            hstack([near.jacobian, self._relaxation], format="csr"),
            block_diag([near.hessian, self._bend], format="csr"),
        )
