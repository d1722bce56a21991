"""The second-order test: the Lagrangian's curvature along the constraints that hold a point.

Dense matrices give every eigenvalue. Sparse ones give bounds on the least, by the inertia of the
shifted Kuhn-Tucker matrix, and the softest few directions, by inverse iteration.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.checks import Array, Tuning
from planner.continuation.quasidefinite import LinearMap, Matrix, Quasidefinite, entry_rows, scaled

# A curvature or a singular value below this share of its scale counts as zero. A degenerate point
# is found to about the root of the rounding unit, 1e-8, and its matrices are no more exact.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True, kw_only=True)
class InverseIterationOptions(Tuning):
    block: int = 5  # directions; more than the symmetries of a figure in the plane
    rounds: int = 2  # enough, since the shift is lowered until the block stands out
    lowering: float = 30.0  # of the shift
    least_shift: float = 1e-13  # a smaller curvature is rounding error
    raising: float = 3.0  # of the shift past a negative curvature, which then gains 1.5 a round
    saddle_rounds: int = 30  # so that it stands out from a million flat directions


INVERSE_ITERATION = InverseIterationOptions()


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


class SoftDirections(NamedTuple):
    """The directions along the constraints in which the curvature is small or negative."""

    directions: Array  # unit vectors, one a row, from the lowest curvature up
    compliance: LinearMap  # inverts the Hessian on the other directions
    complete: bool = True  # false if a negative curvature could be neither found nor ruled out


class Curvature:
    """Of `hessian` along `gradients`, which are unit rows, for a cost of about this `scale`."""

    def __init__(self, hessian: Array, gradients: Array, scale: float) -> None:
        self.reduced = reduced_hessian(hessian, gradients)

    def exceeds(self, level: float) -> bool:
        """Whether it does in every direction."""
        return bool((self.reduced.curvatures > level).all())

    def below(self, level: float) -> SoftDirections:
        curvatures, directions, _ = self.reduced
        stiff = curvatures > level
        compliance = directions[stiff].T / curvatures[stiff] @ directions[stiff]
        return SoftDirections(directions[~stiff], lambda force: compliance @ force)


class SparseCurvature(Curvature):
    """The inertia tests H + AᵀA/δ, which equals H along A, so a saddle cannot pass for any δ."""

    def __init__(self, hessian: Matrix, gradients: Matrix, scale: float) -> None:
        self.scale = scale or 1.0
        self.system = Quasidefinite(scaled(hessian, 1 / self.scale), gradients)

    def exceeds(self, level: float) -> bool:
        return self._is_definite(-level / self.scale)

    def below(self, level: float) -> SoftDirections:
        level = max(level / self.scale, NEGLIGIBLE)
        curvatures, directions, complete = self._lowest()
        soft = directions[curvatures <= level]
        self._is_definite(level)

        def compliance(force: Array) -> Array:
            return self.system.solve(force - soft @ force @ soft)[0] / self.scale

        return SoftDirections(soft, compliance, complete)

    def _is_definite(self, shift: float) -> bool:
        # Rounding disturbs H by 1e-16/δ, which must stay well below the curvature in question.
        dual = 2e-15 / np.clip(abs(shift), NEGLIGIBLE, 1e-3)
        return self.system.factor(shift, dual=dual)

    def _lowest(self) -> tuple[Array, Array, bool]:
        options, size, shift = INVERSE_ITERATION, self.system.size, NEGLIGIBLE
        block = np.random.default_rng(0).normal(size=(min(options.block, size), size))
        if not self._is_definite(shift):
            while shift < size and not self._is_definite(shift := shift * options.raising):
                pass
            curvatures, block = self._iterate(block, shift, options.saddle_rounds)
            return curvatures, block, curvatures[0] < -NEGLIGIBLE
        while True:
            curvatures, block = self._iterate(block, shift, options.rounds)
            unresolved = options.least_shift < np.abs(curvatures).max() < 10 * shift
            shift /= options.lowering
            if not (unresolved and shift > options.least_shift and self._is_definite(shift)):
                return curvatures, block, True

    def _iterate(self, block: Array, shift: float, rounds: int) -> tuple[Array, Array]:
        """Better curvatures and directions, from the factors at `shift`."""
        for _ in range(rounds):
            basis = np.linalg.qr(block.T)[0].T
            block = np.nan_to_num([self.system.solve(vector)[0] for vector in basis])
        inverses, mixtures = np.linalg.eigh(-basis @ block.T)
        return 1 / np.maximum(-inverses, 1e-300) - shift, unit_rows(mixtures.T @ block)[0]


def unit_rows(matrix: Matrix) -> tuple[Matrix, Array]:
    """`matrix` with each nonzero row scaled to length 1, and the divisors."""
    if isinstance(matrix, np.ndarray):
        norms = np.linalg.norm(matrix, axis=1)
        norms[norms == 0] = 1
        return matrix / norms[:, None], norms
    norms = np.sqrt(np.bincount(entry_rows(matrix), matrix.data**2, matrix.shape[0]))
    norms[norms == 0] = 1
    return scaled(matrix, 1 / norms), norms
