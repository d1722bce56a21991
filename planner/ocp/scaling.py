"""Typical sizes for the variables, the rows and the cost, and the problem in those units.

Every estimate is a ratio of the problem's own quantities, so it changes with the units and the
scaled problem does not. States are sized by how far they move, which makes offsets harmless.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.ocp.homotopy import Homotopy
from planner.ocp.measures import Measures, Ranges
from planner.ocp.options import SCALING
from planner.ocp.stages import Stages


class Scales(NamedTuple):
    variables: Array  # states, then controls
    rows: Array  # of a step, then of the end
    cost: float


def scaled(stages: Stages) -> Stages:
    """The problem in units that are global parameters: the `Scales` of the variables, and then the
    reciprocals of those of the states and of the rows. They are 1 until they are written.
    """
    lam, x, u, y, p, q = stages.step.sx_in()
    counts = [x.numel(), u.numel(), x.numel(), len(stages.row_names), len(stages.end_row_names)]
    scales = ca.SX.sym("scales", sum(counts))
    states, controls, per_state, per_row, per_end_row = ca.vertsplit(
        scales, np.cumsum([0, *counts]).tolist()
    )
    wider, given = ca.vertcat(p, scales), (states * x, controls * u)
    moved = per_state * stages.transition(*given, p, q)
    held = ca.vertsplit(stages.transition(x, u, p, q) - x)
    for i in (i for i, change in enumerate(held) if change.is_zero()):
        moved[i] = x[i]
    costs, rows = stages.step(lam, *given, states * y, p, q)
    end_costs, end_rows = stages.end(lam, given[0], p)
    other = replace(
        stages,
        transition=ca.Function("transition", [x, u, wider, q], [moved]),
        step=ca.Function("step", [lam, x, u, y, wider, q], [costs, per_row * rows]),
        end=ca.Function("end", [lam, x, wider], [end_costs, per_end_row * end_rows]),
        scales=slice(p.numel(), wider.numel()),
    )
    vars(other)["key"] = stages.key and cache.digest("scaled", stages.key)
    return other


def estimate(homotopy: Homotopy, measures: Measures, given: Array, trusts_bounds: bool) -> Scales:
    """Scales for the guess in the arrays. `given` are the variables' sizes, or NaN for none."""
    stages, limits = homotopy.stages, measures.limits()
    n, spans = stages.state_size, measures.sizes(0.0)
    caps = _caps(limits, n)
    stated = np.where(np.isnan(given) & trusts_bounds & (caps < SCALING.plausible), caps, given)
    controls, moves = _controls(measures, stated[n:], caps[n:], spans[n:])

    # A state moves as far as the guess and the end make it, or as the controls and the cost may.
    last, cheapest = homotopy.states[-1], np.abs(limits.slope / limits.curvature)[:n]
    certain = np.fmax(spans[:n], np.fmax(limits.end_low[:n] - last, last - limits.end_high[:n]))
    likely = np.fmax(moves, np.where(limits.curvature[:n] > 0, cheapest, 0))
    states = np.maximum(certain, np.minimum(likely, caps[:n]))
    if not _is_size(states).all():
        states = np.where(_is_size(states), states, np.minimum(positive(np.abs(last)), caps[:n]))
    sizes = np.where(np.isnan(given), np.concatenate([states, controls]), given)

    if stages.added.units:
        added, sources = np.transpose(stages.added.units)
        for _ in range(2):  # a helper's rows may hold a copied state
            found = np.concatenate([sizes, measures.variation(sizes).rows])[sources]
            sizes[added] = 0
            np.maximum.at(sizes, added, found)
        sizes = positive(sizes)
    variation = measures.variation(sizes)
    rows, cost = positive(variation.rows), variation.first_order + variation.second_order
    if stages.added.slacks:  # a heavy penalty that is seldom paid must not drown the other terms
        hard = sizes.copy()
        hard[list(stages.added.slacks)] = 0
        variation = measures.variation(hard)
        cost = min(
            cost, SCALING.penalties * (variation.first_order + variation.second_order) or cost
        )
    return Scales(sizes, rows, cost if 0 < cost < math.inf else 1.0)


def positive(sizes: Array) -> Array:
    """With 1 in place of the sizes that say nothing."""
    return np.where(_is_size(sizes), sizes, 1.0)


def _is_size(sizes: Array) -> Any:
    return (sizes > 0) & (sizes < np.inf)


def shortfall(homotopy: Homotopy, measures: Measures) -> float:
    """How many windows' worth of the controls' bounds the guess's hardest job needs; or 0."""
    limits, n = measures.limits(), homotopy.stages.state_size
    sizes = _caps(limits, n)[n:]
    sizes[homotopy.stages.own[1] :] = 0
    if sizes.max() == np.inf:
        return 0.0
    return SCALING.push * max(_probe(measures, SCALING.push * sizes)[1], default=0.0)


def _caps(limits: Ranges, states: int) -> Array:
    """The largest sizes that bounds, angles and exponents allow."""
    widths = limits.high - limits.low
    widths[states:] /= 2
    return np.minimum(np.where(widths > 0, widths, np.inf), SCALING.wave / limits.waves)


def _controls(measures: Measures, given: Array, caps: Array, guess: Array) -> tuple[Array, Array]:
    """Sizes for the controls, and how far such controls move the states.

    A control's bounds give its size, unless they are absent or far beyond what it needs.
    """
    is_open, loose = np.isnan(given), SCALING.loose**2  # to overrule one bound among sound ones
    sizes = np.where(is_open, caps, given)
    if sizes.max() < np.inf:
        moves, shortfalls, cheapest = _probe(measures, SCALING.push * sizes)
        share = SCALING.lever * SCALING.push
        if SCALING.loose * share * max([cheapest, *shortfalls]) < 1:
            loose = SCALING.loose
        elif len(sizes) == 1 or loose * share * min(shortfalls, default=np.inf) > 1:
            return sizes, _carried(moves, shortfalls)
    for j in np.flatnonzero(is_open):
        needed = max(_needed(measures, np.eye(len(sizes))[j], sizes[j]), guess[j])
        if 0 < loose * needed < sizes[j]:
            sizes[j] = needed
        elif sizes[j] == np.inf:
            sizes[j] = 1.0
    return sizes, _carried(*_probe(measures, SCALING.push * sizes)[:2])


def _carried(moves: Array, shortfalls: list[float]) -> Array:
    """The moves under a full push, kept up for as many windows as the hardest job takes."""
    windows = (SCALING.push * max(shortfalls, default=0.0)) ** 0.5
    return moves * (min(max(windows, SCALING.carry), SCALING.windows) / SCALING.push)


def _needed(measures: Measures, direction: Array, cap: float) -> float:
    """The size of one control at which it does its work, or 0 if it has none.

    That is its hardest job, unless it has no `cap` and others can help: a weak effect on some row
    must not swell it then.
    """
    size, is_helped = cap if cap < np.inf else 1.0, cap == np.inf and len(direction) > 1
    for _ in range(SCALING.searches):
        push = SCALING.push**2 * size
        _, shortfalls, cheapest = _probe(measures, push * direction)
        cheap, *jobs = (SCALING.lever * push * factor for factor in (cheapest, *shortfalls))
        jobs = [job for job in jobs if _is_plausible(job)] or [0.0]
        job = max(min(jobs), max(jobs) / SCALING.spread) if is_helped else max(jobs)
        before, size = size, max(job, cheap * _is_plausible(cheap))
        if not size or size > cap or math.isclose(size, before, rel_tol=1e-3):
            break
    return size


def _is_plausible(size: float) -> bool:
    return 1 / SCALING.plausible < size < SCALING.plausible


def _probe(measures: Measures, push: Array) -> tuple[Array, list[float], float]:
    """The states' moves under `push`, and by what factors it falls short in one window: of mending
    each violated row or state with defects, and of reaching the least cost.
    """
    moves, defects = measures.response(push)
    seen = measures.variation(np.concatenate([moves, push]))
    factors = np.concatenate([defects / moves, seen.violations / seen.rows])
    cheapest = seen.first_order / (2 * seen.second_order) if seen.second_order > 0 else 0.0
    drift = defects * (SCALING.push / SCALING.windows)
    return np.maximum(moves, drift), factors[_is_size(factors)].tolist(), cheapest
