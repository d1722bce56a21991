"""The second-order test: the Lagrangian's curvature along the constraints that hold a point."""

from typing import NamedTuple

import numpy as np

from planner.checks import Array

# A curvature or a singular value below this share of its scale counts as zero. A degenerate point
# is found to about the root of the rounding unit, 1e-8, and its matrices are no more exact.
NEGLIGIBLE = 1e-7


class ReducedHessian(NamedTuple):
    """The Hessian on the null space of the constraints' gradients."""

    curvatures: Array  # its eigenvalues, in rising order
    directions: Array  # its unit eigenvectors in the full space, one a row
    dependencies: Array  # the combinations of the gradients that vanish, one a row

    def signs(self, scale: float = 1.0) -> Array:
        """-1, 0 or 1 for each curvature, in a problem whose cost has about this `scale`."""
        return np.sign(self.curvatures) * (np.abs(self.curvatures) > NEGLIGIBLE * scale)


def reduced_hessian(hessian: Array, gradients: Array, rank: int | None = None) -> ReducedHessian:
    """Project `hessian` along `gradients`, one a row, whose `rank` is found unless it is given.

    Gradients that are nearly dependent count as dependent. That frees more directions, so it
    cannot make a saddle look like a minimum.
    """
    combinations, singular_values, basis = np.linalg.svd(gradients)
    if rank is None:
        rank = int(np.sum(singular_values > NEGLIGIBLE * singular_values.max(initial=0)))
    free = basis[rank:]
    curvatures, vectors = np.linalg.eigh(free @ hessian @ free.T)
    return ReducedHessian(curvatures, vectors.T @ free, combinations.T[rank:])


def unit_rows(matrix: Array) -> tuple[Array, Array]:
    """`matrix` with each nonzero row scaled to length 1, and the divisors."""
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1
    return matrix / norms[:, None], norms
