"""Where the curvature at a Kuhn-Tucker point is too small to decide, try the cost itself."""

from functools import cached_property

import numpy as np

from planner.checks import Array
from planner.continuation.options import OPTIMALITY
from planner.continuation.program import Mask, Program
from planner.continuation.quasidefinite import LinearMap, Matrix, Quasidefinite, scaled
from planner.continuation.second_order import unit_rows


class CostProbe:
    """Looks for feasible points of lower cost around x.

    It compares values of the Lagrangian, which a slight infeasibility cannot lower.
    """

    def __init__(
        self, program: Program, x: Array, mu: Array, binding: Mask, sizes: Array, scale: float
    ) -> None:
        self.program, self.x, self.mu, self.binding, self.sizes = program, x, mu, binding, sizes
        self.shifts = shifts = sizes * np.random.default_rng(0).uniform(-1, 1, (8, len(x)))
        self.level = self._lagrangian(x)
        # At a flat point every term vanishes, so what counts as soft depends on its surroundings.
        around = (program.slope(x + size * shifts[0], mu)[2] for size in (-1e-3, 1e-3))
        bends = [1e3 * np.abs(slope * sizes).max() for slope in around if np.isfinite(slope).all()]
        self.soft = OPTIMALITY.softness * max([scale, *bends])
        self._projection: _Projection | None = None

    @cached_property
    def noise(self) -> float:
        """A smaller change of the Lagrangian may be rounding error."""
        values = [self._lagrangian(self.x + 1e-9 * shift) for shift in self.shifts]
        return 8 * np.nanmax(
            [*np.abs(np.subtract(values, self.level)), np.spacing(abs(self.level))]
        )

    def descends(self, ray: Array, compliance: LinearMap) -> bool:
        """Each row that a probe runs into costs a factorisation, so first try without them."""
        if self.program.sparse and not self._falls(ray, compliance, blocked=False):
            return False
        return self._falls(ray, compliance, blocked=True)

    def _falls(self, ray: Array, compliance: LinearMap, blocked: bool) -> bool:
        """The nearest probe that rises above the noise, or falls below it, decides."""
        for distance in OPTIMALITY.probes:
            change, slope = self._settle(self.x + distance * self.sizes * ray, compliance, blocked)
            if change > self.noise:
                break
            if change < -self.noise and slope @ ray < 0:
                return True
        return False

    def _settle(self, trial: Array, compliance: LinearMap, blocked: bool) -> tuple[float, Array]:
        """The change of cost and its slope, once `trial` is feasible and on the valley's floor.

        `compliance` inverts the Hessian across the valley, which may be curved.
        """
        held, last = self.binding, np.inf
        for iteration in range(12):
            cost, rows, gradient = self.program.slope(trial, self.mu)
            if not (np.isfinite(cost) and np.isfinite(rows).all() and np.isfinite(gradient).all()):
                break
            held, gradient = held | (blocked & (rows > 0)), gradient * self.sizes
            step, offset = np.zeros(len(trial)), 0.0
            if held.any():
                projection = self._project(trial, held)
                if iteration > 3 and projection.offset(rows) > max(0.1 * last, 1e-13):
                    projection = self._project(trial, held, afresh=True)
                if (offset := projection.offset(rows)) > 1e-15:
                    step = projection.step(rows)
            sliding = compliance(gradient) if iteration < 2 else np.zeros(len(trial))
            if offset < 1e-13 and abs(gradient @ sliding) < self.noise / 8:
                return float(cost + self.mu @ rows - self.level), gradient
            step += sliding
            trial, last = trial - self.sizes * step, offset
        return np.nan, trial

    def _project(self, x: Array, held: Mask, afresh: bool = False) -> "_Projection":
        """Sparse factors are dear, so they are kept for as long as they serve."""
        kept = self._projection if self.program.sparse and not afresh else None
        if kept is None or (kept.held != held).any():
            self._projection = kept = _Projection(self.program.jacobian(x), held, self.sizes, x)
        return kept

    def _lagrangian(self, x: Array) -> float:
        cost, rows = self.program.values(x)
        return float(cost + self.mu @ rows)


class _Projection:
    """The shortest steps onto the `held` rows, in units of `sizes`."""

    def __init__(self, jacobian: Matrix, held: Mask, sizes: Array, x: Array) -> None:
        self.held, self.system = held, None
        self.slopes, self.norms = unit_rows(scaled(jacobian[held], 1.0, sizes))
        # Rounding goes with x, even where its size has been shrunk.
        self.spans = unit_rows(scaled(jacobian, 1.0, np.maximum(sizes, np.abs(x))))[1][held]
        if not isinstance(jacobian, np.ndarray):
            self.system = Quasidefinite(type(jacobian)((len(sizes),) * 2), self.slopes)
            self.system.factor(1.0, dual=1e-13)

    def offset(self, rows: Array) -> float:
        return np.abs(rows[self.held] / self.spans).max()

    def step(self, rows: Array) -> Array:
        offsets = rows[self.held] / self.norms
        if self.system is None:
            return least_squares(self.slopes, offsets, 1e-9)
        return self.system.solve(np.zeros(self.system.size), offsets)[0]


def least_squares(matrix: Array, side: Array, cutoff: float) -> Array:
    """The shortest solution, taking singular values below `cutoff` times the largest as zero."""
    from scipy.linalg import lstsq

    return lstsq(matrix, side, cond=cutoff, lapack_driver="gelsy")[0]
