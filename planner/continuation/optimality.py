"""Finish a solver's last point, and judge it on the user's own unscaled program, dense or sparse.

Newton's method on the active constraints makes complementarity exact. Its steps are least-squares
solutions, which redundant constraints and flat valleys do not upset.

Every test is relative to the terms at the point itself, so neither units nor a distant guess can
loosen it. Second order is tested on the critical cone, face by face: a quadratic form that is
negative somewhere on a polyhedral cone has such an eigenvector on one of its faces. Where the
curvature is zero it decides nothing, as for x³, and the cost itself is probed.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.corrector import polish
from planner.continuation.options import OPTIMALITY
from planner.continuation.program import Expansion, Program, Scaling
from planner.continuation.quasidefinite import (
    LinearMap,
    Matrix,
    Quasidefinite,
    entries,
    magnitudes,
    scaled,
)
from planner.continuation.second_order import NEGLIGIBLE, Curvature, SparseCurvature, unit_rows
from planner.continuation.status import PointKind, Status

Mask: TypeAlias = NDArray[np.bool_]


class Diagnosis(NamedTuple):
    kind: PointKind | None  # `None` if time ran out
    descent: Array | None = None  # a way down, which changes no unknown by more than its size


def refine(
    program: Program, scaling: Scaling, x: Array, mu: Array, floor: Array, budget: Budget
) -> tuple[Array, Array] | None:
    """The Kuhn-Tucker point next to (x, μ), if any. `floor` is the least size of each unknown."""
    rows = program.values(x)[1]
    active = program.equal | (mu * scaling.cost / scaling.rows + rows * scaling.rows > 0)
    return refine_on(program, active, x, mu, floor, budget)


def refine_on(
    program: Program,
    active: Mask,
    x: Array,
    mu: Array,
    floor: Array,
    budget: Budget,
    system: Quasidefinite | None = None,
) -> tuple[Array, Array] | None:
    """As `refine`, from a guess at the `active` rows.

    A sparse program needs the interior-point method's `system`. That method can always come back
    with a better point, so if it is given, a refinement that goes badly is dropped sooner.
    """
    found, setbacks, last = None, 0, np.inf

    def newton() -> tuple[float]:
        nonlocal x, mu, active, found, setbacks, last
        mu = np.where(active, np.where(program.equal, mu, np.maximum(mu, 0)), 0.0)
        near, sizes = program.expand(x, mu), np.maximum(np.abs(x), floor)
        if not near.finite:
            return (np.nan,)
        if mu.any() and not near.gradient.any():  # a constant cost: μ would only tend to 0
            mu = np.zeros_like(mu)
            return newton()
        if _is_kuhn_tucker(near, mu, program.equal, sizes):
            found = x, mu
            if system and last < OPTIMALITY.settled:
                return (0.0,)
        solve = partial(_sparse_step, system) if system and program.sparse else _newton_step
        step = solve(near, mu, active, sizes)
        if step is None:
            return (np.nan,)
        x, mu = x + step[0], mu + step[1]
        before, length = active, np.abs(step[0] / sizes).max()
        active = program.equal | np.where(active, mu > 0, program.values(x)[1] > 0)
        setbacks += length > OPTIMALITY.contraction * last or (
            length > NEGLIGIBLE and (active != before).any()
        )
        last = length
        return (np.nan if system and setbacks > OPTIMALITY.setbacks else length,)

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


def _sparse_step(
    system: Quasidefinite, near: Expansion, mu: Array, active: Mask, sizes: Array
) -> tuple[Array, Array] | None:
    """The same by a regularised factorisation, which likewise moves little where it is free to."""
    system.assign(near.hessian, scaled(near.jacobian, 1.0 * active))
    system.measure(near.gradient, sizes)
    system.factor(0.0, 1.0 * ~active)
    step, change = system.solve(-near.gradient - mu @ near.jacobian, -near.rows * active)
    return (step, change) if np.abs(step / sizes).max() < OPTIMALITY.longest_step else None


def classify(
    program: Program, x: Array, mu: Array, floor: Array, budget: Budget
) -> PointKind | None:
    """The kind of a Kuhn-Tucker point, or `None` if time ran out."""
    return diagnose(program, x, mu, floor, budget).kind


def diagnose(program: Program, x: Array, mu: Array, floor: Array, budget: Budget) -> Diagnosis:
    """As `classify`, with a way down if one was found."""
    near, sizes = program.expand(x, mu), np.maximum(np.abs(x), floor)
    first = _diagnose(program, near, x, mu, sizes, budget)
    bends = np.abs(near.hessian.diagonal()) * sizes**2
    if first.kind != PointKind.WEAK_MINIMUM or not bends.any():
        return first
    # What looked flat may only be soft beside stiff unknowns. Look again with those shrunk.
    shrinkage = np.sqrt(bends[bends > 0].min() / np.where(bends > 0, bends, 1e-300))
    if shrinkage.min() > 0.5:
        return first
    second = _diagnose(program, near, x, mu, sizes * np.clip(shrinkage, 1e-4, 1), budget)
    return first if second.kind == PointKind.SADDLE and second.descent is None else second


def status(kind: PointKind | None) -> Status:
    """Of a search that ends at a Kuhn-Tucker point of this kind."""
    if kind is None:
        return Status.TIMEOUT
    return Status.SOLVED if kind in (PointKind.MINIMUM, PointKind.WEAK_MINIMUM) else Status.SADDLE


def _diagnose(
    program: Program, near: Expansion, x: Array, mu: Array, sizes: Array, budget: Budget
) -> Diagnosis:
    scale = _magnitude(near, sizes)
    flat, along = NEGLIGIBLE * scale, SparseCurvature if program.sparse else Curvature
    slopes, norms = unit_rows(scaled(near.jacobian, 1.0, sizes))
    binding = program.equal | (mu * norms > flat)  # other active rows are only weakly active
    weak = np.flatnonzero(~binding & (near.rows > -10 * OPTIMALITY.displacement * norms))
    hessian = scaled(near.hessian, sizes, sizes)
    probe = _Probe(program, x, mu, binding, sizes, scale)
    curvature = along(hessian, slopes[binding], scale)
    if curvature.exceeds(probe.soft):
        return Diagnosis(PointKind.MINIMUM)
    free = (binding == program.equal).all() and not len(weak)
    # Ignoring the weak constraints errs on the safe side. Do so if there are too many faces to
    # search, or if each is dear and none can curve down.
    if len(weak) > OPTIMALITY.most_weak or (
        len(weak) and program.sparse and curvature.exceeds(-flat)
    ):
        weak = weak[:0]
    kind, walls = PointKind.MINIMUM, slopes[weak]
    for face in _subsets(weak.tolist()):
        if budget.late:
            return Diagnosis(None)
        if face:
            curvature = along(hessian, slopes[np.append(np.flatnonzero(binding), face)], scale)
        directions, compliance, complete = curvature.below(probe.soft)
        rays = [
            ray for ray in _rays(directions, program.sparse) if (walls @ ray < NEGLIGIBLE).all()
        ]
        bends = [ray @ (hessian @ ray) for ray in rays]
        rays = [ray / np.abs(ray).max() for ray in rays]
        if min(bends, default=np.inf) < -flat:
            peak = free and along(-hessian, slopes[binding], scale).exceeds(probe.soft)
            descent = sizes * rays[np.argmin(bends)]
            return Diagnosis(PointKind.MAXIMUM if peak else PointKind.SADDLE, descent)
        if not complete:
            return Diagnosis(PointKind.SADDLE)
        if min(bends, default=np.inf) <= flat:
            kind = PointKind.WEAK_MINIMUM
        for ray in rays[: OPTIMALITY.most_rays]:
            if budget.late:
                return Diagnosis(None)
            if probe.descends(ray, compliance):
                return Diagnosis(PointKind.SADDLE, sizes * ray)
    return Diagnosis(kind)


class _Probe:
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
                # Sparse factors are dear, so they are kept for as long as they serve.
                old = self._projection if self.program.sparse else None
                slow = iteration > 3 and old and old.offset(rows) > max(0.1 * last, 1e-13)
                if old is None or slow or (old.held != held).any():
                    old = _Projection(self.program.jacobian(trial), held, self.sizes, trial)
                self._projection, offset = old, old.offset(rows)
                step = old.step(rows) if offset >= 1e-15 else step
            if iteration >= 2 and offset < 1e-13:
                return float(cost + self.mu @ rows - self.level), gradient
            step += compliance(gradient) if iteration < 2 else 0.0
            trial, last = trial - self.sizes * step, offset
        return np.nan, trial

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
            return _least_squares(self.slopes, offsets, 1e-9)
        return self.system.solve(np.zeros(self.system.size), offsets)[0]


def _is_kuhn_tucker(near: Expansion, mu: Array, equal: Mask, sizes: Array) -> bool:
    """μ is already nonnegative on the inequalities."""
    excess = np.where(equal | (mu > 0), np.abs(near.rows), near.rows)
    terms = np.abs(near.gradient) + np.abs(mu) @ magnitudes(near.jacobian)
    allowed = OPTIMALITY.cancellation * terms
    allowed += OPTIMALITY.displacement * (magnitudes(near.hessian) @ sizes)
    size = _magnitude(near, sizes)
    slopes = (equal | (mu > 0)) @ magnitudes(unit_rows(scaled(near.jacobian, 1.0, sizes))[0])
    allowed += 1e-14 * size * slopes / sizes  # rounding in the multipliers
    return bool(
        (excess <= OPTIMALITY.displacement * (magnitudes(near.jacobian) @ sizes)).all()
        and (np.abs(near.gradient + mu @ near.jacobian) <= allowed).all()
        # At a cusp no multipliers exist, but huge ones turn a tiny violation into a real gain.
        and np.abs(mu) @ np.abs(near.rows)
        <= OPTIMALITY.cancellation * np.abs(near.gradient) @ sizes + 1e-14 * size
    )


def _rays(basis: Array, few: bool) -> Iterator[Array]:
    """Both senses of some mixtures, since x·y·z is zero on every axis, and then of the rows."""
    count = (1 if few else 4) * (len(basis) > 1)
    mixtures = np.random.default_rng(0).normal(size=(count, len(basis))) @ basis
    for ray in (*mixtures, *basis[: 1 if few else None]):
        yield from (sense * ray / np.linalg.norm(ray) for sense in (1, -1))


def _subsets(items: list[int]) -> Iterator[list[int]]:
    for count in range(len(items) + 1):
        yield from map(list, itertools.combinations(items, count))


def _magnitude(near: Expansion, sizes: Array) -> float:
    """The largest slope or curvature, in units of `sizes`."""
    bend = np.abs(entries(scaled(near.hessian, sizes, sizes))).max(initial=0)
    return float(max(np.abs(near.gradient * sizes).max(), bend))


def _least_squares(matrix: Array, side: Array, cutoff: float) -> Array:
    """The shortest solution, taking singular values below `cutoff` times the largest as zero."""
    from scipy.linalg import lstsq

    return lstsq(matrix, side, cond=cutoff, lapack_driver="gelsy")[0]
