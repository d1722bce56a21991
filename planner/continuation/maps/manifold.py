"""Points on the Fritz John manifolds, of which each active set has one.

A point is (α, x, μ, μ₀), with α in the unit cube and μ zero off the active set. Away from folds
μ₀ = 1, so that a quadratic program's manifolds are flat. Each row has a margin: its multiplier if
it is active, and otherwise its slack. An active set holds where no margin is negative, but its
manifold goes on beyond there.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.corrector import corrections
from planner.continuation.maps.options import MAPS
from planner.continuation.paths.fritz_john import Derivatives, FritzJohn, fit_multipliers
from planner.continuation.second_order import NEGLIGIBLE, reduced_hessian, unit_rows

Mask: TypeAlias = NDArray[np.bool_]


@dataclass(eq=False, slots=True)
class Node:
    """A stationary point. At a fold or a bifurcation it is `singular`, and its slopes are zero."""

    point: Array
    active: Mask
    index: int  # the number of negative curvatures along the active rows
    softest: float  # the size of the smallest curvature
    cost: float
    margins: Array
    noise: Array  # of the margins
    tangent: Array  # of the point, in α
    rates: Array  # of the margins, in α
    singular: bool = False
    lifts: dict[int, Any] = field(default_factory=dict)  # where it leads, by vertex of the grid

    @property
    def at(self) -> Array:
        return self.point[: self.tangent.shape[1]]

    @property
    def sheet(self) -> tuple[bytes, int]:
        return self.active.tobytes(), self.index

    @property
    def holds(self) -> bool:
        return bool((self.margins >= -self.noise).all())

    def predict(self, at: Array) -> Array:
        point = self.point + self.tangent @ (at - self.at)
        point[: len(at)] = at  # without rounding
        return point


class Infeasible(Exception):
    """A row is violated, and no move that the active rows allow can mend it."""


class Manifolds:
    """The problem over the box `span`, with x in units of `sizes`.

    Each function is divided by how much it varies near the `samples`, which are rows of (α, x).
    """

    def __init__(
        self, system: FritzJohn, span: Array, sizes: Array, samples: Array, budget: Budget
    ) -> None:
        self.system, self.budget, self.equal = system, budget, system.equalities
        self.dimension = d = len(span)
        self.head = d + system.size
        self.x, self.mu = slice(d, self.head), slice(self.head, None)
        self.origin = np.append(span[:, 0], np.zeros(system.size))
        self.scales = np.append(span[:, 1] - span[:, 0], sizes)
        spreads = np.fmax.reduce([self._spreads(sample, sizes) for sample in samples])
        self.weights = 1 / np.where(spreads > 0, spreads, 1)
        self._factors = self.weights[:, None] * self.scales, sizes[:, None] * self.scales
        shares = np.random.default_rng(0).uniform(0.1, 1, len(self.equal))
        self._loosening = MAPS.tie_break * shares * ~self.equal

    def _spreads(self, sample: Array, sizes: Array) -> Array:
        values, slopes, hessian = self.system(sample, np.append(np.zeros(len(self.equal)), 1))
        curvature = np.linalg.norm(hessian[:, self.x] * sizes * sizes[:, None])
        steepness = np.linalg.norm(slopes[:, self.x] * sizes, axis=1)
        return np.maximum(steepness, np.append(np.abs(values[:-1]), curvature))

    def local(self, point: Array) -> Derivatives:
        at = self.origin + self.scales * point[: self.head]
        values, slopes, hessian = self.system(at, self.weights * point[self.mu])
        return Derivatives(
            self.weights * values, self._factors[0] * slopes, self._factors[1] * hessian
        )

    def enter(self, at: Array, x: Array) -> Node | None:
        """The node for a minimum in the user's units. It is moved a little, off any boundary."""
        point = np.zeros(self.head + len(self.weights))
        point[: self.head], point[-1] = (np.append(at, x) - self.origin) / self.scales, 1
        values, slopes, _ = self.local(point)
        point[self.head : -1] = fit_multipliers(values, slopes[:, self.x], self.equal)
        node = self.solve(point, self.equal | (point[self.head : -1] > 0))
        if node is None:
            return None
        for offset in np.random.default_rng(0).uniform(-1e-6, 1e-6, (8, self.dimension)):
            try:
                if moved := self.settle(node.predict(np.clip(node.at + offset, 0, 1)), node.active):
                    return self.solve(moved.point, moved.active)
            except Infeasible:
                continue
        return node

    def solve(
        self,
        point: Array,
        active: Mask,
        tight: Any = (),
        planes: Array | None = None,
        *,
        loosened: bool = False,
    ) -> Node | None:
        """Correct `point` onto the manifold, or return `None` if that fails or it is singular.

        α stays fixed unless `planes` is given. It then moves as little as will zero the margins
        `tight`, and `planes` times (1, α).
        """
        point, d, held = point.copy(), self.dimension, np.flatnonzero(active)
        point[self.mu] *= np.append(active, True) / point[-1]
        unknowns = np.concatenate([np.arange(d, self.head), self.head + held])
        moves = np.zeros((len(point), 1 + d))  # Newton's step at a fixed α, and then the tangent
        moves[:d, 1:] = np.eye(d)
        local: Any = None
        margins: Any = None

        def newton() -> tuple[float]:
            nonlocal local, margins
            values, slopes, hessian = local = self.local(point)
            rows = values[:-1] - self._loosening if loosened else values[:-1]
            sides = np.empty((len(unknowns), 1 + d))
            sides[:, 0] = np.concatenate([point[self.mu] @ slopes[:, d:], rows[held]])
            sides[:, 1:] = np.concatenate([hessian[:, :d], slopes[held, :d]])
            moves[unknowns] = self._solve_linear(local, held, -sides)
            margins = -slopes[:-1] @ moves[: self.head]
            margins[:, 0] -= rows
            margins[held] = moves[self.head + held]
            margins[held, 0] += point[self.head + held]
            step = moves[:, 0]
            if planes is not None and np.isfinite(margins).all():
                wanted = np.vstack([margins[tight], planes])
                wanted[len(tight) :, 0] += wanted[len(tight) :, 1:] @ point[:d]
                normals, lengths = unit_rows(wanted[:, 1:])
                shift = np.linalg.lstsq(normals, -wanted[:, 0] / lengths, rcond=NEGLIGIBLE)[0]
                step = step + moves[:, 1:] @ shift
                margins[:, 0] += margins[:, 1:] @ shift
            point[:] += step
            values[-1] += slopes[-1] @ step[: self.head]
            sizes = 1 + np.abs(point)
            sizes[self.mu] = sizes[self.mu].max()
            return (np.abs(step / sizes).max(),)

        if not self.converges(newton, patient=planes is not None):
            return None
        gradients = unit_rows(local.slopes[held, d:])[0]
        curvatures, _, dependencies = reduced_hessian(local.hessian[:, d:], gradients)
        softest = np.abs(curvatures).min(initial=np.inf)
        if len(dependencies) or softest <= MAPS.singular * np.abs(local.hessian[:, d:]).max():
            return None
        margins[self.equal] = np.eye(1, 1 + d)
        noise = MAPS.noise + MAPS.blur * np.abs(margins[:, 1:]).sum(axis=1)
        noise[held] += MAPS.blur * np.abs(point[self.mu]).max()
        index, cost = int((curvatures < 0).sum()), local.values[-1] / self.weights[-1]
        slopes = moves[:, 1:], margins[:, 1:]
        return Node(point, active, index, softest, cost, margins[:, 0], noise, *slopes)

    def converges(self, newton: Any, *, patient: bool = False, within: float = 0.0) -> bool:
        """Take Newton steps until one is shorter than usual, or than `within`."""
        floor = 1.0 if patient else MAPS.wander
        steps = corrections(newton, self.budget, limit=MAPS.corrections, contraction=1, floor=floor)
        return any(length < max(MAPS.converged, within) for length, *_ in steps)

    def settle(self, point: Array, active: Mask) -> Node | None:
        """The solution near `point` at the same α, with whichever active set holds there.

        Raises:
            Infeasible: If there is no feasible point nearby.
        """
        seen: set[bytes] = set()
        while active.tobytes() not in seen and len(seen) < MAPS.pivots:
            seen.add(active.tobytes())
            node = self.solve(point, active, loosened=True)
            if node is None or node.holds:
                return node
            point, active = node.point, active.copy()
            shortfalls = np.where(node.margins < -node.noise, node.margins, 0)
            if shortfalls[active].any():
                active[np.argmin(shortfalls * active)] = False
            else:
                point = self._admit(node, int(np.argmin(shortfalls)), active)
        return None

    def _admit(self, node: Node, row: int, active: Mask) -> Array:
        """Make a violated row active, in place of the first whose multiplier that would zero.

        This is the ratio test of a dual active-set method. It also serves where the row depends on
        the active ones, so that the multipliers jump.
        """
        local, held, size = self.local(node.point), np.flatnonzero(active), self.system.size
        gradient, gradients = local.slopes[row, self.x], local.slopes[held, self.x]
        move = self._solve_linear(local, held, np.append(-gradient, np.zeros(len(held))))
        across = gradient - np.linalg.lstsq(gradients.T, gradient, rcond=None)[0] @ gradients
        independent = np.linalg.norm(across) > NEGLIGIBLE * np.linalg.norm(gradient)
        full = node.margins[row] / (gradient @ move[:size]) if independent else np.inf
        falling = ~self.equal[held] & (move[size:] < -MAPS.noise * np.abs(move).max())
        ratios = np.append(np.where(falling, node.margins[held] / -move[size:], np.inf), full)
        if (length := ratios.min()) == np.inf:
            raise Infeasible
        active[held[ratios.argmin() :][:1]], active[row] = False, True
        point = node.point.copy()
        point[self.x] += length * move[:size]
        point[self.head + held] += length * move[size:]
        point[self.head + row] = length
        return point

    def _solve_linear(self, local: Derivatives, held: Any, sides: Array) -> Array:
        """With the Kuhn-Tucker matrix of the rows `held`. The result is NaN if that is singular."""
        size, gradients = self.system.size, local.slopes[held, self.x]
        matrix = np.zeros((len(sides), len(sides)))
        matrix[:size, :size] = local.hessian[:, self.x]
        matrix[size:, :size], matrix[:size, size:] = gradients, gradients.T
        *_, solution, failed = dgesv(matrix, sides)
        return solution * np.nan if failed else solution
