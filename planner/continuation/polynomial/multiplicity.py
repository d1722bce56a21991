"""Tell an isolated multiple root from a point on a curve of roots.

The differential operators at a root that annul every multiple of the equations form its dual space.
The dimension of that space is the multiplicity, and is infinite unless the root is isolated.

The space is built order by order, and held as commuting matrices: Mⱼ says what each operator
becomes when its argument is first multiplied by xⱼ - rootⱼ. A polynomial evaluated at root + M
then has each operator's value in its first column. A new operator adds a row to each Mⱼ, and the
conditions on those rows are linear: the matrices still commute, and the equations still vanish.
"""

import itertools
import operator
from collections.abc import Sequence

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.polynomial.expansion import Polynomial
from planner.continuation.polynomial.options import ENDS
from planner.native.routines import PointMatrix, Points


def multiplicity(
    system: Sequence[Polynomial],
    root: Points,
    errors: Array,
    units: Array,
    limit: int,
    budget: Budget,
) -> int | None:
    """The multiplicity, or some number above `limit` if it exceeds that.

    Roots much nearer than `units` count as part of this one. The result is `None` if the root's
    `errors` are too large to tell, or if time ran out.
    """
    size = len(root)
    around = root + units * np.exp(1j * np.outer([1, 2, 3], np.arange(1, size + 1) ** 2)) / 2
    sizes = [
        np.abs(p.fold(list(around.T), np.array, operator.add, operator.mul)).max() for p in system
    ]
    tolerance = max(ENDS.rank, ENDS.rank_per_error * (errors / units).max())
    matrices = np.zeros((size, 1, 1), dtype=complex)
    while (known := matrices.shape[1]) <= limit:
        if budget.late:
            return None
        # Each entry of the new rows is given a row of its own, so one evaluation serves them all.
        entries = np.eye(size * known).reshape(-1, size, known).swapaxes(0, 1)
        identity = np.eye((size + 1) * known, known)
        x = root[:, None, None] * identity + units[:, None, None] * np.hstack([matrices, entries])
        values = (p.fold(list(x), identity.__mul__, operator.add, _product) for p in system)
        conditions = [value[known:, :1] / scale for value, scale in zip(values, sizes, strict=True)]
        for i, j in itertools.combinations(range(size), 2):
            conditions.append(entries[i] @ matrices[j] - entries[j] @ matrices[i])
        conditions.append(np.hstack(list(matrices[:, 1:])).conj().T)  # not an operator we have
        _, singular_values, basis = np.linalg.svd(np.hstack(conditions).T, full_matrices=False)
        new = basis[singular_values < tolerance].conj().reshape(-1, size, known).swapaxes(0, 1)
        if not new.size:
            return known
        matrices = np.pad(np.hstack([matrices, new]), [(0, 0), (0, 0), (0, new.shape[1])])
    return known if tolerance < ENDS.vague_rank else None


def _product(a: PointMatrix, b: PointMatrix) -> PointMatrix:
    """Of matrices [[A, 0], [B, cI]], given by their first columns, where c is also A's corner."""
    known = a.shape[1]
    product = a @ b[:known]
    product[known:] += a[0, 0] * b[known:]
    return product
