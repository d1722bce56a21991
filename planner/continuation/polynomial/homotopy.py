"""The homotopy (1 - t)·F + t·γ·G in projective coordinates, and the ends of all its paths.

For a random complex γ no two paths meet before t = 0. So two that are found at one point have
jumped, and are followed again with shorter steps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.polynomial import endgame, tracker
from planner.continuation.polynomial.circuit import Assembler, Form
from planner.continuation.polynomial.endgame import CHECKPOINTS, EndKind
from planner.continuation.polynomial.expansion import Polynomial
from planner.continuation.polynomial.options import ENDS, SIZES, TRACKING
from planner.continuation.polynomial.start import Partition, StartSystem, Structure
from planner.continuation.polynomial.tracker import Stop
from planner.native.routines import IntVector, PointMatrix


class Ends(NamedTuple):
    """A row for each path. An unknown that went to infinity is infinite."""

    kinds: np.ndarray  # of `EndKind`: regular, singular, at infinity or failed
    points: PointMatrix
    errors: Array
    windings: IntVector
    steps: IntVector


class ProjectiveHomotopy:
    """Leads to the roots of `system`, F.

    Args:
        system: Square.
        start: Writes row i of G.
        partition: Each group of unknowns gets a projective space, cut by a random plane.
        scaling: What `balance` returns.
        rng: Draws γ and the planes.
        watched: A path is at infinity if one of the first so many groups is. By default, all.
    """

    def __init__(
        self,
        system: Sequence[Polynomial],
        start: Callable[[int, Assembler], Form],
        partition: Partition,
        scaling: tuple[Array, float],
        rng: np.random.Generator,
        watched: int | None = None,
    ) -> None:
        self.scales, spread = scaling
        size, a = len(system), Assembler(partition, self.scales)
        gamma = np.exp(2j * np.pi * rng.random())
        for i, p in enumerate(system):
            target = a.times(p.weight(self.scales), a.polynomial(p))
            target = a.multiply(target, a.add(a.constant(1), a.times(-1, a.t)))
            a.end_row(a.add(target, a.multiply(a.times(gamma, a.t), start(i, a))))
        self.group = np.empty(size + len(partition), dtype=int)  # of each coordinate
        self.plane = np.exp(2j * np.pi * rng.random(len(self.group)))
        self.plane[size:] *= 2  # keeps the pole off the unit circle, where scaling puts many roots
        for k, group in enumerate(partition):
            self.group[members := [*group, size + k]] = k
            cut = a.combination(self.plane[members], [Form(j, a.flat) for j in members])
            a.end_row(a.add(cut, a.constant(-1)))
        self.circuit = a.circuit()
        self.divisors = size + np.arange(len(partition))[:watched]
        self.least = 1 / (ENDS.infinity * spread**2)

    def ends(self, starts: PointMatrix, budget: Budget) -> Ends:
        """Follow a path from each root of G, given in scaled unknowns."""
        z = np.hstack([starts, np.ones((len(starts), self.group.max() + 1))])
        z /= (z * self.plane) @ (self.group[:, None] == self.group)
        kinds, counts = np.full(len(z), EndKind.FAILED, dtype=object), np.zeros((2, len(z)), int)
        ends = Ends(kinds, np.full_like(z, np.nan), np.full(z.shape, np.nan), *counts)
        marks = np.full((len(ENDS.compared), *z.shape), np.nan, dtype=complex)
        batch = max(1, SIZES.batch // sum(map(len, self.circuit.rows), z.shape[1] ** 3 // 10))
        pending = np.arange(len(z))
        for tolerance in TRACKING.tolerances:
            for first in range(0, len(pending), batch):
                if budget.late:
                    break
                self._follow(z, pending[first : first + batch], tolerance, ends, marks, budget)
            roots = np.where((kinds == EndKind.REGULAR)[:, None], ends.points, np.nan)
            labels = [clusters(roots, TRACKING.margin * ends.errors)]
            labels += [clusters(mark, ENDS.collision * np.abs(mark)) for mark in marks]
            met = np.any([np.bincount(label)[label] > 1 for label in labels], axis=0)
            pending = np.flatnonzero(met | (kinds == EndKind.FAILED))
            if budget.late or not len(pending):
                break
        # Paths that meet again at a late checkpoint may truly be that close to one singular end.
        doubled = np.array(labels if budget.late else labels[:2])
        kinds[np.any(doubled != np.arange(len(z)), axis=0)] = EndKind.FAILED
        return self._affine(ends)

    def _follow(
        self,
        starts: PointMatrix,
        paths: IntVector,
        tolerance: float,
        ends: Ends,
        marks: np.ndarray,
        budget: Budget,
    ) -> None:
        """Fill these paths' rows of `ends`, and of `marks`: the checkpoints that are compared."""
        z, shape = starts[paths], (len(paths), len(CHECKPOINTS), starts.shape[1])
        errors, points, rates = np.zeros(z.shape), np.full(shape, np.nan + 0j), np.zeros(shape)
        trails = tracker.Trails(
            z, errors, points.reshape(-1, shape[2]), rates.reshape(-1, shape[2])
        )
        course = tracker.Course(CHECKPOINTS, self.divisors, self.least, tolerance)
        results = tracker.follow(self.circuit, z, course, trails)
        marks[:, paths] = points[:, ENDS.compared].swapaxes(0, 1)
        for i, (stop, passed, effort) in enumerate(results):
            endgame.charge(budget, effort)
            growth, winding = rates[i, :passed][:, self.divisors], 0
            if stop == Stop.REGULAR:
                kind, winding = EndKind.REGULAR, 1
            elif stop == Stop.STALLED:
                kind = EndKind.FAILED
            elif stop == Stop.ESCAPED or endgame.diverges(growth):
                kind = EndKind.AT_INFINITY
            elif end := endgame.cauchy(self.circuit, points[i, :passed], tolerance, budget):
                kind, (winding, z[i], errors[i]) = EndKind.SINGULAR, end
            else:
                kind = EndKind.FAILED
            ends.kinds[paths[i]], ends.windings[paths[i]] = kind, winding
            ends.steps[paths[i]] += effort.steps
        z[np.abs(z) <= TRACKING.margin * errors] = 0
        ends.points[paths], ends.errors[paths] = z, errors

    def _affine(self, ends: Ends) -> Ends:
        z, size = ends.points, len(self.scales)
        infinite = (z[:, self.divisors] == 0).any(axis=1) & (ends.kinds != EndKind.FAILED)
        ends.kinds[infinite] = EndKind.AT_INFINITY
        below = size + self.group[:size]
        x = np.where(z[:, below] == 0, np.inf, z[:, :size] / z[:, below])
        errors = (ends.errors[:, :size] + np.abs(x) * ends.errors[:, below]) / np.abs(z[:, below])
        x *= self.scales
        return ends._replace(points=x, errors=errors * self.scales)


def all_ends(
    system: Sequence[Polynomial],
    structure: Structure,
    scaling: tuple[Array, float],
    rng: np.random.Generator,
    budget: Budget,
) -> Ends:
    """The ends from a start system of this structure. Each isolated root is among them."""
    start = StartSystem(structure, rng)
    homotopy = ProjectiveHomotopy(system, start.equation, structure.partition, scaling, rng)
    return homotopy.ends(start.roots(budget), budget)


def clusters(points: np.ndarray, radii: Array) -> IntVector:
    """For each point, the first that overlaps it in every coordinate. NaN overlaps nothing."""
    direction = np.exp(1j * np.arange(1, points.shape[1] + 1))
    keys, reach = (points @ direction).real, 2 * radii.sum(axis=1)
    order, labels = np.argsort(keys), np.arange(len(points))
    # Of two points that overlap, the vaguer finds the other within its reach along the direction.
    low = np.searchsorted(keys[order], keys - reach, "left")
    high = np.searchsorted(keys[order], keys + reach, "right")
    for i in np.flatnonzero((high - low > 1) & np.isfinite(keys + reach)):
        near = order[low[i] : high[i]]
        near = near[(np.abs(points[near] - points[i]) <= radii[near] + radii[i]).all(axis=1)]
        labels[near] = labels[near].min()
    while (labels != labels[labels]).any():
        labels = labels[labels]
    return labels
