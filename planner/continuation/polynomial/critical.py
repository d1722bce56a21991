"""A finite set of feasible points that holds a program's minimum, however degenerate that is.

The Kuhn-Tucker equations miss a minimum at a cusp, and give no real point of a valley of minima.
So the program is perturbed, with random a and b > 0, to

    minimise f + ε|x - a|²/2 + |h|²/2ε  subject to  g ≤ εb.

By Sard's theorem its critical points are all regular. For each set of active inequalities they are
found at one ε, and followed to ε = 0. Each bounded connected set of the program's own minima then
holds one of the limits, since the perturbed program has a minimum near it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array, InputError
from planner.continuation.budget import Budget
from planner.continuation.polynomial.circuit import (
    UNIT_ROUNDOFF,
    Assembler,
    Circuit,
    Form,
    affine_circuit,
)
from planner.continuation.polynomial.endgame import EndKind
from planner.continuation.polynomial.expansion import Polynomial, balance, polynomials
from planner.continuation.polynomial.homotopy import Ends, ProjectiveHomotopy, all_ends
from planner.continuation.polynomial.options import PROOFS, SIZES, TRACKING
from planner.continuation.polynomial.start import Structure, check_paths, smallest_structure
from planner.native.buffers import SYMBOLIC


class CriticalPoint(NamedTuple):
    """A real, feasible limit."""

    cost: float
    uncertainty: float  # of the cost
    x: Array
    errors: Array
    multipliers: Array  # of the inequalities and then the equalities; infinite if none exist
    slacks: Array  # of the inequalities: the least that they can be
    is_certain: bool  # to be next to a feasible point, and not only feasible to within rounding


class _Face(NamedTuple):
    """The equations of one active set, in the scaled unknowns and then the multipliers."""

    held: list[int]  # the rows, with the equalities
    exact: list[Polynomial]
    perturbed: list[Polynomial]
    structure: Structure


class CriticalPoints:
    """Searches programs in the unknowns `x`, whose typical sizes are `scales`."""

    def __init__(
        self,
        x: ca.SX,
        scales: Array,
        rng: np.random.Generator,
        budget: Budget,
        attempts: int,
        max_paths: int,
    ) -> None:
        self.x, self.scales, self.rng, self.budget = x, scales, rng, budget
        self.attempts, self.max_paths, self.paths = attempts, max_paths, 0

    def search(self, cost: ca.SX, g: ca.SX, h: ca.SX) -> tuple[list[CriticalPoint], bool]:
        """The candidates, cheapest first, and whether every path was accounted for."""
        with SYMBOLIC:
            terms = ca.vertcat(cost, g, h)
            system = polynomials("constraints", terms, self.x)
            weights = np.array([p.weight(self.scales) for p in system])
            scaled = ca.substitute(ca.DM(weights) * terms, self.x, ca.DM(self.scales) * self.x)
            faces = list(self._faces(scaled, system[1 : 1 + g.numel()]))
        circuit = affine_circuit(system, len(self.scales))
        found, complete = [], not self.budget.late
        for face in faces:
            ends, accounted = self._limits(face)
            complete &= accounted
            for point in self._feasible(ends, face, circuit, g.numel(), weights[1:] / weights[0]):
                if (point.errors < PROOFS.accurate * self.sizes(point.x)).all():
                    found.append(point)
                else:
                    complete = False
        return sorted(found, key=lambda point: point.cost), complete

    def sizes(self, x: Array) -> Array:
        return np.maximum(np.abs(x), self.scales)

    def _feasible(
        self, ends: Ends, face: _Face, circuit: Circuit, inequalities: int, weights: Array
    ) -> Iterator[CriticalPoint]:
        """The ends that may be real and feasible. `circuit` has the cost and the constraints."""
        size = len(self.scales)
        for kind, end, errors in zip(ends.kinds, ends.points, ends.errors[:, :size], strict=True):
            if (np.abs(end[:size].imag) > TRACKING.margin * errors).any():
                continue
            x, errors = end[:size].real * self.scales, errors * self.scales
            values, uncertainty = circuit.uncertainty(x, errors)
            cost, g, h = np.split(values.real, [1, 1 + inequalities])
            if (np.append(g, np.abs(h)) <= TRACKING.margin * uncertainty[1:]).all():
                mu, sizes = np.zeros(len(weights)), self.sizes(x)
                mu[face.held] = end[size:].real
                shift = PROOFS.displacement * sizes * np.exp(2j * np.pi * self.rng.random(size))
                nearby = x + shift, errors + UNIT_ROUNDOFF * sizes
                noise = max(uncertainty[0], circuit.uncertainty(*nearby)[1][0])
                slacks = -g - TRACKING.margin * uncertainty[1 : 1 + inequalities]
                certain = kind == EndKind.REGULAR and {*np.flatnonzero(slacks < 0)} <= {*face.held}
                yield CriticalPoint(cost[0], noise, x, errors, mu * weights, slacks, certain)

    def _faces(self, terms: ca.SX, inequalities: list[Polynomial]) -> Iterator[_Face]:
        """`terms` are the cost, the inequalities and the equalities, all scaled."""
        x, count, paths = self.x, len(inequalities), 0.0
        equalities = list(range(count, terms.numel() - 1))
        a, b = self.rng.uniform(-1, 1, x.numel()), self.rng.uniform(0.5, 1, count)
        epsilon = self.rng.uniform(0.5, 1)
        for active in _active_sets(inequalities):
            if self.budget.late:
                return
            held = [*active, *equalities]
            rows = ca.vertcat(ca.SX(0, 1), *(terms[1 + i] for i in held))
            mu = ca.SX.sym("mu", len(held))
            exact = ca.vertcat(ca.gradient(terms[0] + ca.dot(mu, rows), x), rows)
            shifts = [-b[i] if i < count else -mu[k] for k, i in enumerate(held)]
            perturbed = exact + epsilon * ca.vertcat(x - ca.DM(a), *shifts)
            systems = [polynomials("cost", s, ca.vertcat(x, mu)) for s in (exact, perturbed)]
            structure = smallest_structure(systems[1], self.budget)
            check_paths("cost and constraints", paths := paths + structure.paths, self.max_paths)
            yield _Face(held, systems[0], systems[1], structure)

    def _limits(self, face: _Face) -> tuple[Ends, bool]:
        """The ends at which x is finite, and whether there can be no others."""
        size, scaling = len(self.scales), balance(face.perturbed)
        groups = tuple(range(size)), tuple(range(size, size + len(face.held)))

        def start(i: int, a: Assembler) -> Form:
            return a.times(face.exact[i].weight(a.scales), a.polynomial(face.perturbed[i]))

        def roots() -> Ends:
            return all_ends(face.perturbed, face.structure, scaling, self.rng, self.budget)

        def limits() -> Ends:
            homotopy = ProjectiveHomotopy(
                face.exact, start, groups[: 1 + bool(face.held)], scaling, self.rng, 1
            )
            return homotopy.ends(starts.points / scaling[0], self.budget)

        starts, all_roots = self._retried(roots, [EndKind.REGULAR])
        ends, all_limits = self._retried(limits, [EndKind.REGULAR, EndKind.SINGULAR])
        return ends, all_roots and all_limits

    def _retried(self, follow: Callable[[], Ends], wanted: list[EndKind]) -> tuple[Ends, bool]:
        """The ends of the `wanted` kinds, and whether all the others are at infinity."""
        for attempt in range(1, self.attempts + 1):
            ends = follow()
            finite = np.isin(ends.kinds, wanted)
            self.paths += len(finite)
            self.budget.attempts = max(self.budget.attempts, attempt)
            if (accounted := all(ends.kinds[~finite] == EndKind.AT_INFINITY)) or self.budget.late:
                break
        return Ends._make(column[finite] for column in ends), accounted


def _active_sets(inequalities: list[Polynomial]) -> list[tuple[int, ...]]:
    """Those that can be active together once they are shifted at random.

    No more can be than there are unknowns in them, nor can two on the same single unknown.
    """
    occurs = [set(np.flatnonzero(p.exponents.any(axis=0))) for p in inequalities]
    sets: list[tuple[int, ...]] = [()]
    for active in sets:
        for i in range(max(active, default=-1) + 1, len(inequalities)):
            unknowns = occurs[i].union(*(occurs[j] for j in active))
            clashes = any(len(occurs[i] | occurs[j]) == 1 for j in active)
            if len(active) < len(unknowns) and not clashes:
                sets.append((*active, i))
        if len(sets) > SIZES.active_sets:
            raise InputError(
                f"inequalities: over {SIZES.active_sets:,} sets of them could be active, and each "
                "is a system to solve; leave out some, or use minimize for a local minimum"
            )
    return sets
