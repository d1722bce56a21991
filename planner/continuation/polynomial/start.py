"""Start systems with a given m-homogeneous structure, and the search for the smallest.

A partition of the unknowns gives each equation a degree in each group. The Bézout number counts
the ways to deal the equations to the groups, one for each unknown, weighted by those degrees. One
group gives the total degree. See section 12 of Watson's survey.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.continuation.budget import Budget
from planner.continuation.polynomial.circuit import Assembler, Form, group_degrees
from planner.continuation.polynomial.expansion import Polynomial
from planner.continuation.polynomial.options import SIZES
from planner.native.routines import PointMatrix

Partition: TypeAlias = tuple[tuple[int, ...], ...]


class Structure:
    """A system's degrees in the groups of a partition, and its Bézout number, `paths`.

    That is infinite if it would take too long to count.
    """

    def __init__(self, system: Sequence[Polynomial], partition: Partition) -> None:
        self.partition = partition
        self.degrees = [group_degrees(p, partition) for p in system]
        # After each equation: the weighted ways to leave so many unknowns open in each group.
        self._ways = [{tuple(map(len, partition)): 1}]
        self.effort, self.paths = 0, math.inf
        for degrees in self.degrees:
            self.effort += (len(self._ways[-1]) + 5) * len(partition)
            if self.effort > SIZES.count:
                return
            ways: dict[tuple[int, ...], int] = {}
            for room, count in self._ways[-1].items():
                for k, degree in enumerate(degrees):
                    if degree and room[k]:
                        left = _changed(room, k, -1)
                        ways[left] = ways.get(left, 0) + degree * count
            self._ways.append(ways)
        self.paths = sum(self._ways[-1].values())

    def deals(self) -> Iterator[tuple[int, ...]]:
        """Each way to give every equation a group. Dealing from the last meets no dead end."""
        stack = [(room, tuple[int, ...]()) for room in self._ways[-1]]
        while stack:
            room, deal = stack.pop()
            if (i := len(self.degrees) - len(deal) - 1) < 0:
                yield deal
                continue
            for k, degree in enumerate(self.degrees[i]):
                if degree and (before := _changed(room, k, 1)) in self._ways[i]:
                    stack.append((before, (k, *deal)))


def _changed(room: tuple[int, ...], group: int, change: int) -> tuple[int, ...]:
    return (*room[:group], room[group] + change, *room[group + 1 :])


def smallest_structure(system: Sequence[Polynomial], budget: Budget) -> Structure:
    """Descend from a few partitions, for a time in proportion to the paths that could be saved."""
    unknowns = tuple(range(len(system)))
    best, effort = Structure(system, (unknowns,)), 0
    known, per_path = {best.partition: best.paths}, SIZES.search_per_path * len(system) ** 2
    for current in (_alike(system), best.partition, tuple((j,) for j in unknowns)):
        previous = None
        while current != previous:
            previous = current
            for partition in itertools.chain([previous], _neighbours(previous)):
                allowed = max(SIZES.least_search, per_path * best.paths)
                if effort > min(allowed, SIZES.most_search) or best.paths <= 1 or budget.late:
                    return best
                if partition not in known:
                    structure = Structure(system, partition)
                    known[partition], effort = structure.paths, effort + structure.effort
                    best = min(best, structure, key=lambda s: (s.paths, len(s.partition)))
                current = min(current, partition, key=known.__getitem__)
    return best


def check_paths(field: str, paths: float, max_paths: int) -> None:
    if paths > checks.count("max_paths", max_paths):
        raise InputError(
            f"{field}: at least {min(paths, 1e18):,.0f} paths are needed, and max_paths is "
            f"{max_paths:,}; lower the degrees, eliminate unknowns, or raise max_paths"
        )


def _alike(system: Sequence[Polynomial]) -> Partition:
    """Groups of unknowns that never share a term, as on each side of a bilinear form."""
    occurs = np.vstack([p.exponents for p in system]) > 0
    meet, groups = occurs.T @ occurs, [list[int]() for _ in system]
    for j in range(len(system)):
        next(group for group in groups if not meet[j, group].any()).append(j)
    return tuple(tuple(group) for group in groups if group)


def _neighbours(partition: Partition) -> Iterator[Partition]:
    """Merge two groups, or move one unknown to another group or to a new one."""
    groups = [*map(set, partition), set()]
    for moved in (*groups[:-1], *({j} for group in partition for j in group)):
        for home in groups:
            changed = (group | moved if group is home else group - moved for group in groups)
            yield tuple(sorted(tuple(sorted(group)) for group in changed if group))


class StartSystem:
    """Equation i is the product over the groups k of Lᵢₖ(z)^dᵢₖ - 1, with random linear forms L."""

    def __init__(self, structure: Structure, rng: np.random.Generator) -> None:
        self.structure, self.forms = structure, []
        for group, degrees in zip(
            structure.partition, np.transpose(structure.degrees), strict=True
        ):
            forms = np.exp(2j * np.pi * rng.random((len(degrees), len(group))))
            if np.count_nonzero(degrees) == len(group):  # all go to this group: one unknown each
                forms[degrees > 0] *= np.eye(len(group))
            else:
                forms /= math.sqrt(len(group))
            self.forms.append(forms)

    def equation(self, i: int, a: Assembler) -> Form:
        factors = []
        for k, (group, degree) in enumerate(
            zip(a.partition, self.structure.degrees[i], strict=True)
        ):
            if degree:
                linear = a.combination(self.forms[k][i], [a.unknowns[j] for j in group])
                factors.append((a.add(a.product([(linear, degree)]), a.constant(-1)), 1))
        return a.product(factors)

    def roots(self, budget: Budget) -> PointMatrix:
        """All of them, one a row. They are NaN from where time ran out."""
        degrees, filled = np.array(self.structure.degrees), 0
        roots = np.full((int(self.structure.paths), len(degrees)), np.nan, dtype=complex)
        for deal in map(np.array, self.structure.deals()):
            if budget.late:
                break
            orders = degrees[np.arange(len(deal)), deal]
            turns = np.arange(orders.prod())[:, None] // (orders.cumprod() // orders) % orders
            unity, block = np.exp(2j * np.pi * turns / orders), roots[filled : filled + len(turns)]
            for k, group in enumerate(self.structure.partition):
                block[:, group] = np.linalg.solve(self.forms[k][deal == k], unity[:, deal == k].T).T
            filled += len(block)
        return roots
