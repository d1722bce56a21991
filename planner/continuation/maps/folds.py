"""Follow a sheet of solutions along a line in the box, as far as its fold.

At a fold α is no coordinate for the manifold, so Newton's method works on the whole Fritz John
system, with ‖(μ, μ₀)‖ = 1. The fold's own equation is σ = 0, where σ is the least singular value of
the α rows of an orthonormal basis of the tangent space.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.maps.manifold import Manifolds, Mask, Node
from planner.continuation.maps.options import MAPS
from planner.continuation.second_order import unit_rows


def continues(manifolds: Manifolds, node: Node, other: Node) -> bool:
    """Whether two nodes lie on one sheet, as each one's tangent leads to the other."""
    x, chord = manifolds.x, other.point[: manifolds.head] - node.point[: manifolds.head]
    step = chord[: manifolds.dimension]
    misses = chord[x] - node.tangent[x] @ step, chord[x] - other.tangent[x] @ step
    allowed = MAPS.bend**2 * (chord @ chord) + MAPS.converged**2
    return node.index == other.index and all(miss @ miss <= allowed for miss in misses)


def advance(manifolds: Manifolds, start: Node, target: Array, *, insist: bool) -> Node | None:
    """The node at `target`, or the singular node at which the sheet ends before it.

    `None` means that the sheet was lost. Unless told to `insist`, a hard stretch is not followed
    if a margin is about to turn negative, and the last node is returned.
    """
    node, done, length, fresh = start, 0.0, 1.0, True
    way_back = start.at - target
    for _ in range(MAPS.advances):
        share = min(1.0, done + length)
        reached = manifolds.solve(node.predict(target + (1 - share) * way_back), node.active)
        if reached and continues(manifolds, node, reached):
            if share == 1:
                return reached
            length = (share - done) * (1 + fresh)
            if reached.softest < node.softest:  # stop short of where the curvature would vanish
                ahead = (share - done) * reached.softest / (node.softest - reached.softest)
                length = min(length, MAPS.approach * ahead)
            node, done, fresh = reached, share, True
        elif not insist and _is_leaving(node, target):
            return node
        elif fresh and (fold := _fold_before(manifolds, node, target)):
            return fold
        else:
            length, fresh = (share - done) / 2, False
        if length < MAPS.shortest_step:
            break
    if node.softest < MAPS.softening * start.softest:  # a bifurcation
        return _singular(manifolds, node.point, node)
    return None


def _is_leaving(node: Node, target: Array) -> bool:
    return bool((node.margins + node.rates @ (target - node.at) / 2 < -node.noise).any())


def _fold_before(manifolds: Manifolds, node: Node, target: Array) -> Node | None:
    line = target - node.at
    normals = np.linalg.svd(line[None])[2][1:]
    fold = snap(manifolds, node.point, node, (), np.column_stack([-normals @ node.at, normals]))
    if fold is None or not 0 <= (fold.at - node.at) @ line <= (1 + MAPS.coincident) * line @ line:
        return None
    # On a parabola, the way to the apex is twice what the tangent predicts.
    way = (fold.point - node.point)[manifolds.x]
    miss = way - 2 * node.tangent[manifolds.x] @ (fold.at - node.at)
    return fold if miss @ miss <= MAPS.bend**2 * (way @ way) + MAPS.converged**2 else None


def snap(manifolds: Manifolds, point: Array, like: Node, tight: Any, planes: Array) -> Node | None:
    """The fold on the sheet of `like` where margins `tight` and `planes` times (1, α) vanish."""
    found = project(manifolds, point, like.active, tight=tight, planes=planes, fold=True)
    return None if found is None else _singular(manifolds, found, like)


def _singular(manifolds: Manifolds, point: Array, like: Node) -> Node:
    point, values = normalised(manifolds, point), manifolds.local(point).values
    margins = np.where(like.active, point[manifolds.head : -1], -values[:-1])
    return replace(
        like,
        point=point,
        cost=values[-1] / manifolds.weights[-1],
        margins=np.where(manifolds.equal, 1, margins),
        noise=np.full(len(margins), MAPS.coincident),
        tangent=0 * like.tangent,
        rates=0 * like.rates,
        singular=True,
        lifts={},
    )


def beyond(manifolds: Manifolds, fold: Node, near: Node) -> Iterator[Node]:
    """Nodes that may lie across a singular one from `near`: round a fold, or straight on."""
    way = fold.point - normalised(manifolds, near.point)
    d, x = manifolds.dimension, manifolds.x
    for share in (0.5, 0.1, 0.01):
        for sense in (-share, 1):
            point = fold.point + share * way
            point[:d] = fold.at + sense * share * way[:d]
            node = manifolds.solve(point, fold.active)
            if node and np.abs(node.point - point)[x].max() <= share * np.abs(way[: x.stop]).max():
                yield node


def normalised(manifolds: Manifolds, point: Array) -> Array:
    mu = point[manifolds.mu]
    return np.concatenate([point[: manifolds.head], mu / np.linalg.norm(mu)])


def project(
    manifolds: Manifolds,
    point: Array,
    active: Mask,
    *,
    units: Array | None = None,
    tight: Any = (),
    planes: Array | None = None,
    fold: bool = False,
    within: float = 0.0,
) -> Array | None:
    """The nearest point of the manifold, measured in `units`, that meets the other conditions."""
    point, d, head = normalised(manifolds, point), manifolds.dimension, manifolds.head
    kept = np.concatenate([np.ones(head, dtype=bool), active, [True]])
    scales = 1.0 if units is None else units[kept]

    def newton() -> tuple[float]:
        residual, jacobian, (values, slopes, _) = _linearize(manifolds, point, active, kept)
        if not np.isfinite(jacobian).all():
            return (np.nan,)
        extra = np.zeros((len(tight), 1 + len(point)))
        for line, row in zip(extra, tight, strict=True):
            if active[row]:
                line[0], line[1 + head + row] = point[head + row], 1
            else:
                line[0], line[1 : 1 + head] = values[row], slopes[row]
        sides, rows = [residual, extra[:, 0]], [jacobian, extra[:, 1:][:, kept]]
        if planes is not None:
            sides.append(planes[:, 0] + planes[:, 1:] @ point[:d])
            rows.append(planes[:, 1:] @ np.eye(d, kept.sum()))
        if fold:
            sigma, gradient = _fold_equation(manifolds, point, active, kept, jacobian)
            sides.append(np.array([sigma]))
            rows.append(gradient[None])
        matrix, side = np.vstack(rows) * scales, np.concatenate(sides)
        if not (np.isfinite(matrix).all() and np.isfinite(side).all()):
            return (np.nan,)
        matrix, lengths = unit_rows(matrix)
        step = scales * np.linalg.lstsq(matrix, -side / lengths, rcond=None)[0]
        point[kept] += step
        # Least squares also comes to rest where the equations cannot be met.
        return (max(np.abs(step).max(), np.abs(side / lengths * np.min(scales)).max()),)

    return point if manifolds.converges(newton, within=within) else None


def _linearize(
    manifolds: Manifolds, point: Array, active: Mask, kept: Mask
) -> tuple[Array, Array, Any]:
    values, slopes, hessian = local = manifolds.local(point)
    head, size, mu = manifolds.head, len(hessian), point[kept][manifolds.mu]
    gradients = slopes[kept[head:], manifolds.x].T
    jacobian = np.zeros((size + len(mu), head + len(mu)))
    jacobian[:size, :head], jacobian[:size, head:] = hessian, gradients
    jacobian[size:-1, :head], jacobian[-1, head:] = slopes[:-1][active], 2 * mu
    return np.concatenate([gradients @ mu, values[:-1][active], [mu @ mu - 1]]), jacobian, local


def _fold_equation(
    manifolds: Manifolds, point: Array, active: Mask, kept: Mask, jacobian: Array
) -> tuple[float, Array]:
    """σ and its gradient. Second derivatives commute, so one difference of Jacobians gives that."""
    d = manifolds.dimension
    left, singular_values, right = np.linalg.svd(jacobian)
    across, sigmas, along = np.linalg.svd(right[-d:, :d].T)
    weights = left @ (right[:-d, :d] @ across[:, -1] / singular_values)
    moved = point.copy()
    moved[kept] += MAPS.difference * along[-1] @ right[-d:]
    change = _linearize(manifolds, moved, active, kept)[1] - jacobian
    return sigmas[-1], -weights @ change / MAPS.difference
