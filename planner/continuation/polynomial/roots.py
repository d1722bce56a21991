"""Every isolated root of a system of polynomials."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.budget import Budget
from planner.continuation.polynomial.circuit import affine_circuit
from planner.continuation.polynomial.endgame import EndKind, is_root
from planner.continuation.polynomial.expansion import Polynomial, balance, polynomials, scalar_form
from planner.continuation.polynomial.homotopy import Ends, all_ends, clusters
from planner.continuation.polynomial.multiplicity import multiplicity
from planner.continuation.polynomial.options import SIZES, TRACKING
from planner.continuation.polynomial.start import (
    Partition,
    Structure,
    check_paths,
    smallest_structure,
)
from planner.continuation.restarts import restart
from planner.continuation.status import Status
from planner.native.buffers import SYMBOLIC
from planner.native.routines import IntVector, PointMatrix, Points


class PathEnd(NamedTuple):
    """Where one path ended.

    Attributes:
        kind: "regular", "singular", "not isolated", "at infinity", "extraneous" or "failed".
        x: The end. At infinity or after a failure it is the last point reached, if any.
        multiplicity: Of an isolated root, and otherwise 0.
        winding: The turns round t = 0 after which the path closes, or 0 if that is not known.
        steps: Those taken along the path.
    """

    kind: EndKind
    x: Points
    multiplicity: int
    winding: int
    steps: int


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Roots:
    """The result of `solve_polynomials`.

    Attributes:
        status: `solved` means that every path was accounted for, so no isolated root is missing.
            It is `incomplete` if a path was lost, or `timeout`. The roots listed are still roots.
        message: What the paths ended at.
        solutions: The finite isolated roots, complex, each once and one a row. Real ones are first.
        multiplicities: One for each solution.
        errors: An estimate for each entry of `solutions`.
        real: The real solutions, as floats, in lexical order.
        paths: A `PathEnd` for each path.
        partition: The groups of unknowns that gave the start system, as indices into `x`.
        stats: Counts of attempts, iterations, steps and rejections, and seconds.
    """

    status: Status
    message: str
    solutions: PointMatrix
    multiplicities: IntVector
    errors: Array
    real: Array
    paths: tuple[PathEnd, ...]
    partition: Partition
    stats: dict[str, Any]

    def __repr__(self) -> str:
        return f"Roots({self.status}: {self.message})"


def solve_polynomials(
    x: Any,
    equations: Any,
    *,
    partition: Any = None,
    seed: int = 0,
    attempts: int = 3,
    max_paths: int = SIZES.paths,
    time_limit: float | None = None,
) -> Roots:
    """Find every isolated root of a system of polynomials, real or complex. No guess is needed.

    Args:
        x: The unknowns: CasADi symbols, SX or MX, taken by columns.
        equations: Polynomials in `x` that must be 0, at least one for each unknown.
        partition: Groups of indices into `x` for an m-homogeneous start system, or
            "total-degree". By default, one with few paths is searched for.
        seed: Of the random start system.
        attempts: The most start systems to try, if paths are lost.
        max_paths: A system that needs more is refused.
        time_limit: In seconds. It cannot interrupt the expansion of the equations.

    Returns:
        The roots, and the end of every path. See its `status`.

    Raises:
        InputError: If an argument is malformed, an equation is not a polynomial, or there are too
            few equations or too many paths.
    """
    budget = Budget(time_limit)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    with SYMBOLIC:
        x = expressions.symbols("x", x)
        rows = expressions.column("equations", equations, x)
        expressions.refuse_comparisons("equations", rows)
        x, rows = scalar_form(x, rows)
        system = polynomials("equations", rows, x)
        square = _squared(x, rows, system, rng)
    system = [p for p in system if len(p.coefficients)]
    if partition is None:
        structure = smallest_structure(square, budget)
    else:
        structure = Structure(square, _checked_partition(partition, len(square)))
    check_paths("equations", structure.paths, max_paths)

    def outcomes() -> Iterator[Roots]:
        while True:
            yield _roots(
                system, all_ends(square, structure, balance(square), rng, budget), structure, budget
            )

    with np.errstate(all="ignore"):
        best = restart(outcomes(), attempts, budget, lambda roots: len(roots.solutions))
    best.stats.update(budget.stats)
    return best


def _checked_partition(partition: Any, size: int) -> Partition:
    if isinstance(partition, str) and partition == "total-degree":
        return (tuple(range(size)),)
    try:
        groups = tuple(tuple(checks.count("", j, at_least=0) for j in group) for group in partition)
    except (TypeError, InputError):
        groups = ()
    if not all(groups) or sorted(itertools.chain(*groups)) != list(range(size)):
        raise InputError(
            f'partition: expected "total-degree", or lists that hold each index from 0 to '
            f"{size - 1} once; got {partition!r:.60}"
        )
    return groups


def _squared(
    x: ca.SX, rows: ca.SX, system: list[Polynomial], rng: np.random.Generator
) -> list[Polynomial]:
    """One equation for each unknown. Random multiples of any more, the lowest, are added to them.

    That keeps every isolated root isolated, but brings in other roots.
    """
    size, used = x.numel(), [i for i, p in enumerate(system) if len(p.coefficients)]
    if len(used) < size:
        raise InputError(
            f"equations: {size} unknowns need at least {size} that are not identically zero, got "
            f"{len(used)}; with fewer, no root is isolated"
        )
    if len(used) == size:
        return [system[i] for i in used]
    used.sort(key=lambda i: -system[i].degree)
    scales = balance(system)[0]
    rows = rows[used] * ca.DM([system[i].weight(scales) for i in used])
    mixture = rng.normal(size=(size, len(used) - size))
    return polynomials("equations", rows[:size] + ca.DM(mixture) @ rows[size:], x)


def _roots(system: Sequence[Polynomial], ends: Ends, structure: Structure, budget: Budget) -> Roots:
    kinds, x = ends.kinds, ends.points
    labels, counts = _isolated(system, ends, budget)
    is_real = (np.abs(x.imag) <= TRACKING.margin * ends.errors).all(axis=1) & (counts > 0)
    x[is_real] = x[is_real].real
    # Single precision, lest rounding decide the order of equal entries.
    keys = np.hstack([~is_real[:, None], x.real, x.imag]).astype(np.float32)
    labels = labels[np.lexsort(keys[labels].T[::-1])]
    tally, status = Counter(kinds), Status.SOLVED
    message = (
        f"{len(labels):,} isolated roots, {is_real[labels].sum():,} real, from {len(x):,} paths"
    )
    message += "".join(f"; {tally[kind]:,} {kind}" for kind in EndKind if tally[kind])
    if tally[EndKind.FAILED]:
        status = Status.TIMEOUT if budget.late else Status.INCOMPLETE
        message += ". Roots may be missing: " + ("time ran out" if budget.late else status.message)
    return Roots(
        status=status,
        message=message,
        solutions=x[labels],
        multiplicities=counts[labels],
        errors=ends.errors[labels],
        real=x[labels[is_real[labels]]].real.copy(),
        paths=tuple(map(PathEnd, kinds, x, *(a.tolist() for a in (counts, *ends[3:])))),
        partition=structure.partition,
        stats={},  # filled in after the last attempt
    )


def _isolated(
    system: Sequence[Polynomial], ends: Ends, budget: Budget
) -> tuple[IntVector, IntVector]:
    """One path to each isolated root, and every path's multiplicity. It refines `ends.kinds`."""
    kinds, size = ends.kinds, ends.points.shape[1]
    circuit, scales = affine_circuit(system, size), balance(system)[0]
    counts, regular = np.zeros(len(kinds), dtype=np.int64), np.flatnonzero(kinds == EndKind.REGULAR)
    singular = np.flatnonzero(kinds == EndKind.SINGULAR)
    labels = clusters(ends.points[singular], TRACKING.margin * ends.errors[singular])
    chosen = []
    for paths in (*regular[:, None], *(singular[labels == label] for label in set(labels))):
        best = paths[ends.errors[paths].sum(axis=1).argmin()]
        if not is_root(circuit, ends.points[best], ends.errors[best]):
            kinds[paths] = EndKind.EXTRANEOUS if len(system) > size else EndKind.FAILED
        elif kinds[best] == EndKind.REGULAR:
            counts[paths] = 1
        else:
            root, others = ends.points[best], np.delete(ends.points, paths, axis=0)
            units = np.where(root == 0, scales, np.abs(root))
            units *= np.fmin.reduce(np.abs((others - root) / units).max(axis=1), initial=1)
            found = multiplicity(system, root, ends.errors[best], units, 2 * len(paths), budget)
            kinds[paths], counts[paths] = _singular_kind(found, len(paths), len(system) == size)
        if counts[best]:
            chosen.append(best)
    return np.array(chosen, dtype=np.int64), counts


def _singular_kind(found: int | None, paths: int, is_square: bool) -> tuple[EndKind, int]:
    """The kind and multiplicity of the end of so many `paths`, given its dual space's dimension.

    As many paths as its multiplicity lead to an isolated root of a square system. An inexact root's
    dimension may come out a little too high.
    """
    if found is not None and found > 2 * paths:
        return EndKind.NOT_ISOLATED, 0
    if found is None or (is_square and (found < paths or paths == 1)):
        return EndKind.FAILED, 0
    count = min(found, paths)
    return (EndKind.SINGULAR if count > 1 else EndKind.REGULAR), count
