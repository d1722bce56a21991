"""Finish a curve's end at λ = 1, and judge it on the user's own unscaled program.

Newton's method on the active constraints makes complementarity exact. Its steps are least-squares
solutions, which redundant constraints and flat valleys do not upset.

Every test is relative to the terms at the point itself, so neither units nor a distant guess can
loosen it. Second order is tested on the critical cone, face by face: a quadratic form that is
negative somewhere on a polyhedral cone has such an eigenvector on one of its faces. Where the
curvature is zero it decides nothing, as for x³, and the cost itself is probed.
"""

import itertools
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.corrector import polish
from planner.continuation.options import OPTIMALITY
from planner.continuation.program import Expansion, Program, Scaling
from planner.continuation.second_order import NEGLIGIBLE, reduced_hessian, unit_rows
from planner.continuation.status import PointKind

Mask: TypeAlias = NDArray[np.bool_]


def refine(
    program: Program, scaling: Scaling, x: Array, mu: Array, floor: Array, budget: Budget
) -> tuple[Array, Array] | None:
    """The Kuhn-Tucker point next to (x, μ), if any. `floor` is the least size of each unknown."""
    found = None
    rows = program.values(x)[1]
    active = program.equal | (mu * scaling.cost / scaling.rows + rows * scaling.rows > 0)

    def newton() -> tuple[float]:
        nonlocal x, mu, active, found
        mu = np.where(active, np.where(program.equal, mu, np.maximum(mu, 0)), 0.0)
        near, sizes = program.expand(x, mu), np.maximum(np.abs(x), floor)
        if not near.finite:
            return (np.nan,)
        if mu.any() and not near.gradient.any():  # a constant cost: μ would only tend to 0
            mu = np.zeros_like(mu)
            return newton()
        if _is_kuhn_tucker(near, mu, program.equal, sizes):
            found = x, mu
        step = _newton_step(near, mu, active, sizes)
        if step is None:
            return (np.nan,)
        x, mu = x + step[0], mu + step[1]
        active = program.equal | np.where(active, mu > 0, program.values(x)[1] > 0)
        return (np.abs(step[0] / sizes).max(),)

    polish(newton, budget, lambda: found is not None, limit=OPTIMALITY.refinements)
    return found


def _newton_step(
    near: Expansion, mu: Array, active: Mask, sizes: Array
) -> tuple[Array, Array] | None:
    """The changes of x and μ, with the matrix equilibrated or else without.

    Equilibration keeps a soft unknown from being lost beside a stiff one, but it also magnifies
    the rounding errors along a flat valley.
    """
    slopes, norms = unit_rows(near.jacobian[active] * sizes)
    size = _magnitude(near, sizes) or 1.0
    hessian = near.hessian * sizes * sizes[:, None] / size
    matrix = np.block([[hessian, slopes.T], [slopes, np.zeros((len(slopes),) * 2)]])
    gradient = (near.gradient + mu @ near.jacobian) * sizes / size
    residual = np.append(gradient, near.rows[active] / norms)
    if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
        return None
    largest = np.abs(matrix).max(axis=1)
    for factors in (np.where(largest > 1e-200, largest, 1.0) ** -0.5, np.ones(len(matrix))):
        balanced = matrix * factors * factors[:, None]
        step = factors * _least_squares(balanced, -factors * residual, 1e-14)
        if np.abs(step[: len(sizes)]).max() < OPTIMALITY.longest_step:
            change = np.zeros(len(mu))
            change[active] = step[len(sizes) :] * size / norms
            return sizes * step[: len(sizes)], change
    return None


def classify(
    program: Program, x: Array, mu: Array, floor: Array, budget: Budget
) -> PointKind | None:
    """The kind of a Kuhn-Tucker point, or `None` if time ran out."""
    near, sizes = program.expand(x, mu), np.maximum(np.abs(x), floor)
    kind = _classify(program, near, x, mu, sizes, budget)
    bends = np.abs(np.diag(near.hessian)) * sizes**2
    if kind != PointKind.WEAK_MINIMUM or not bends.any():
        return kind
    # What looked flat may only be soft beside stiff unknowns. Look again with those shrunk.
    shrinkage = np.sqrt(bends[bends > 0].min() / np.where(bends > 0, bends, 1e-300))
    return _classify(program, near, x, mu, sizes * np.clip(shrinkage, 1e-4, 1), budget)


def _classify(
    program: Program, near: Expansion, x: Array, mu: Array, sizes: Array, budget: Budget
) -> PointKind | None:
    flat = NEGLIGIBLE * _magnitude(near, sizes)
    slopes, norms = unit_rows(near.jacobian * sizes)
    binding = program.equal | (mu * norms > flat)  # other active rows are only weakly active
    weak = np.flatnonzero(~binding & (near.rows > -10 * OPTIMALITY.displacement * norms))
    hessian = near.hessian * sizes * sizes[:, None]
    probe = _Probe(program, x, mu, binding, sizes)
    curvatures = reduced_hessian(hessian, slopes[binding]).curvatures
    if (curvatures > probe.soft).all():
        return PointKind.MINIMUM
    if (curvatures < -probe.soft).all() and (binding == program.equal).all() and not len(weak):
        return PointKind.MAXIMUM
    # With too many faces to search, ignoring the weak constraints errs on the safe side.
    weak = weak if len(weak) <= OPTIMALITY.most_weak else weak[:0]
    kind = PointKind.MINIMUM
    for face in _subsets(weak.tolist()):
        held = np.vstack([slopes[binding], slopes[face]])
        curvatures, directions, _ = reduced_hessian(hessian, held)
        stiff = curvatures > probe.soft
        compliance = directions[stiff].T / curvatures[stiff] @ directions[stiff]
        rays = [ray for ray in _rays(directions[~stiff]) if (slopes[weak] @ ray < NEGLIGIBLE).all()]
        least = min((ray @ hessian @ ray for ray in rays), default=np.inf)
        if least < -flat:
            return PointKind.SADDLE
        if least <= flat:
            kind = PointKind.WEAK_MINIMUM
        for ray in rays[: OPTIMALITY.most_rays]:
            if budget.late:
                return None
            if probe.descends(ray, compliance):
                return PointKind.SADDLE
    return kind


class _Probe:
    """Looks for feasible points of lower cost around x.

    It compares values of the Lagrangian, which a slight infeasibility cannot lower.
    """

    def __init__(self, program: Program, x: Array, mu: Array, binding: Mask, sizes: Array) -> None:
        self.program, self.x, self.mu, self.binding, self.sizes = program, x, mu, binding, sizes
        shifts = sizes * np.random.default_rng(0).uniform(-1, 1, (8, len(x)))
        self.level = self._lagrangian(x)
        changes = [abs(self._lagrangian(x + 1e-9 * shift) - self.level) for shift in shifts]
        self.noise = 8 * np.nanmax([*changes, np.spacing(abs(self.level))])
        # At a flat point every term vanishes, so what counts as soft depends on its surroundings.
        around = (program.expand(x + size * shifts[0], mu) for size in (-1e-3, 0, 1e-3))
        largest = max(_magnitude(near, sizes) for near in around if near.finite)
        self.soft = OPTIMALITY.softness * largest

    def descends(self, ray: Array, compliance: Array) -> bool:
        """The nearest probe that rises above the noise, or falls below it, decides."""
        for distance in OPTIMALITY.probes:
            change, slope = self._settle(self.x + distance * self.sizes * ray, compliance)
            if change > self.noise:
                break
            if change < -self.noise and slope @ ray < 0:
                return True
        return False

    def _settle(self, trial: Array, compliance: Array) -> tuple[float, Array]:
        """The change of cost and its slope, once `trial` is feasible and on the valley's floor.

        `compliance` inverts the Hessian across the valley, which may be curved.
        """
        held = self.binding.copy()
        for iteration in range(8):
            near = self.program.expand(trial)
            if not near.finite:
                break
            held |= near.rows > 0
            slopes, norms = unit_rows(near.jacobian[held] * self.sizes)
            offsets = near.rows[held] / norms
            gradient = (near.gradient + self.mu @ near.jacobian) * self.sizes
            if iteration >= 2 and np.abs(offsets).max(initial=0) < 1e-13:
                return float(near.cost + self.mu @ near.rows - self.level), gradient
            step = _least_squares(slopes, offsets, 1e-9) if held.any() else 0
            trial = trial - self.sizes * (step + (iteration < 2) * compliance @ gradient)
        return np.nan, trial

    def _lagrangian(self, x: Array) -> float:
        cost, rows = self.program.values(x)
        return float(cost + self.mu @ rows)


def _is_kuhn_tucker(near: Expansion, mu: Array, equal: Mask, sizes: Array) -> bool:
    """μ is already nonnegative on the inequalities."""
    excess = np.where(equal | (mu > 0), np.abs(near.rows), near.rows)
    terms = np.abs(near.gradient) + np.abs(mu) @ np.abs(near.jacobian)
    allowed = OPTIMALITY.cancellation * terms
    allowed += OPTIMALITY.displacement * np.abs(near.hessian) @ sizes
    size = _magnitude(near, sizes)
    slopes = np.abs(unit_rows(near.jacobian * sizes)[0])[equal | (mu > 0)]
    allowed += 1e-14 * size * slopes.sum(axis=0) / sizes  # rounding in the multipliers
    return bool(
        (excess <= OPTIMALITY.displacement * np.abs(near.jacobian) @ sizes).all()
        and (np.abs(near.gradient + mu @ near.jacobian) <= allowed).all()
        # At a cusp no multipliers exist, but huge ones turn a tiny violation into a real gain.
        and np.abs(mu) @ np.abs(near.rows)
        <= OPTIMALITY.cancellation * np.abs(near.gradient) @ sizes + 1e-14 * size
    )


def _rays(basis: Array) -> Iterator[Array]:
    """Both senses of a few mixtures, since x·y·z is zero on every axis, and then of each row."""
    mixtures = np.random.default_rng(0).normal(size=(4 * (len(basis) > 1), len(basis))) @ basis
    for ray in (*mixtures, *basis):
        yield from (sense * ray / np.linalg.norm(ray) for sense in (1, -1))


def _subsets(items: list[int]) -> Iterator[list[int]]:
    for count in range(len(items) + 1):
        yield from map(list, itertools.combinations(items, count))


def _magnitude(near: Expansion, sizes: Array) -> float:
    """The largest slope or curvature, in units of `sizes`."""
    bend = np.abs(near.hessian * sizes * sizes[:, None]).max()
    return float(max(np.abs(near.gradient * sizes).max(), bend))


def _least_squares(matrix: Array, side: Array, cutoff: float) -> Array:
    """The shortest solution, taking singular values below `cutoff` times the largest as zero."""
    from scipy.linalg import lstsq

    return lstsq(matrix, side, cond=cutoff, lapack_driver="gelsy")[0]
