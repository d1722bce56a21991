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
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.corrector import polish
from planner.continuation.options import OPTIMALITY
from planner.continuation.probing import CostProbe, least_squares
from planner.continuation.program import Expansion, Mask, Program, Scaling
from planner.continuation.quasidefinite import (
    Quasidefinite,
    entries,
    magnitudes,
    scaled,
)
from planner.continuation.second_order import NEGLIGIBLE, Curvature, SparseCurvature, unit_rows
from planner.continuation.status import PointKind, Status


class Diagnosis(NamedTuple):
    kind: PointKind | None  # `None` if time ran out
    descent: Array | None = None  # a way down, which changes no unknown by more than its size
    proven: bool = True  # false if it is called a saddle only because that is the safe side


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
        setbacks += length >= OPTIMALITY.contraction * last or (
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
        step = factors * least_squares(balanced, -factors * residual, 1e-14)
        if np.abs(step[: len(sizes)]).max() < OPTIMALITY.longest_step:
            change = np.zeros(len(mu))
            change[active] = step[len(sizes) :] * size / norms
            return sizes * step[: len(sizes)], change
    return None


def _sparse_step(
    system: Quasidefinite, near: Expansion, mu: Array, active: Mask, sizes: Array
) -> tuple[Array, Array] | None:
    """The same by a regularised factorisation, which likewise moves little where it is free to."""
    system.assign(near.hessian, scaled(near.jacobian, active.astype(float)))
    system.measure(near.gradient, sizes)
    system.factor(0.0, (~active).astype(float))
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
    probe = CostProbe(program, x, mu, binding, sizes, scale)
    curvature = along(hessian, slopes[binding], scale)
    if curvature.exceeds(probe.soft):
        return Diagnosis(PointKind.MINIMUM)
    free = (binding == program.equal).all() and not len(weak)
    # Ignoring the weak constraints errs on the safe side. Do so if there are too many faces to
    # search, or if each is dear and none can curve down.
    all_walls = slopes[weak]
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
            ray = rays[np.argmin(bends)]
            proven = any((sense * all_walls @ ray < NEGLIGIBLE).all() for sense in (1, -1))
            return Diagnosis(PointKind.MAXIMUM if peak else PointKind.SADDLE, sizes * ray, proven)
        if not complete:
            return Diagnosis(PointKind.SADDLE, proven=False)
        if min(bends, default=np.inf) <= flat:
            kind = PointKind.WEAK_MINIMUM
        for ray in rays[: OPTIMALITY.most_rays]:
            if budget.late:
                return Diagnosis(None)
            if probe.descends(ray, compliance):
                return Diagnosis(PointKind.SADDLE, sizes * ray)
    return Diagnosis(kind)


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
