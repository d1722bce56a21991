"""Make a solution map: find minima by the homotopy, cover their sheets, and report what is left."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.budget import Budget
from planner.continuation.maps import assembly
from planner.continuation.maps.accuracy import Gauge
from planner.continuation.maps.cover import Cover
from planner.continuation.maps.grid import Triangulation
from planner.continuation.maps.manifold import Manifolds
from planner.continuation.maps.options import MAPS
from planner.continuation.maps.result import SolutionMap, volumes
from planner.continuation.minimization import minimize
from planner.continuation.paths.fritz_john import FritzJohn
from planner.continuation.paths.trace import parametric_program
from planner.continuation.status import Status
from planner.native.buffers import SYMBOLIC

# (α, options of the solver) -> its result, and the unknowns
Search: TypeAlias = Callable[[Array, dict[str, Any]], tuple[Any, Array]]

_SINGULAR = (
    "every minimum that was found is singular, as when it is not isolated or equalities are "
    "redundant; add a small regularising cost"
)
_STOPS = {
    Status.TIMEOUT: "the time limit passed; raise it, or the tolerance",
    Status.ITERATION_LIMIT: "max_iterations ran out; raise it, or the tolerance",
    Status.STALLED: "in places the solution is too steep for the tolerance, singular or not smooth",
}


def solution_map(
    x: Any,
    cost: Any,
    parameters: Any,
    *,
    span: Any,
    guess: Any,
    inequalities: Any = None,
    equalities: Any = None,
    first: Any = None,
    tolerance: Any = None,
    step: float | None = None,
    max_iterations: int = 1_000_000,
    time_limit: float | None = None,
    seed: int = 0,
) -> SolutionMap:
    """Map the minima of `cost` over `x` while two or three `parameters` range over a box.

    The map goes on round folds, where the minima turn into saddles or maxima.

    Args:
        x: The unknowns: SX or MX symbols.
        cost: A scalar expression in `x` and `parameters`.
        parameters: Two or three symbols, of the same type as `x`.
        span: A range (least, greatest) for each parameter, or one for all.
        guess: For every search for a minimum.
        inequalities: Expressions that must be ≤ 0.
        equalities: Expressions that must be 0.
        first: The parameters' values at the first minimum. By default several points are tried.
        tolerance: The largest error of interpolation, in the units of `x`: one number, or one for
            each unknown, where `inf` waives it. By default 1% of each one's size, or 5% in three
            parameters.
        step: The width of the first grid's cells, as a share of the box's.
        max_iterations: The most Newton iterations.
        time_limit: In seconds.
        seed: Of the searches for minima.

    Returns:
        The map, as far as it was covered. See its `status`.

    Raises:
        InputError: If an argument is malformed.
    """
    with SYMBOLIC:
        x, alpha = expressions.symbols("x", x), expressions.symbols("parameters", parameters)
        if alpha.numel() not in (2, 3) or type(alpha) is not type(x) or ca.depends_on(x, alpha):
            raise InputError(
                "parameters: expected two or three symbols, of the same type as x but not in it; "
                "for one, use solution_path"
            )
        mapper = Mapper(ranges(span, alpha.numel()), first, step, max_iterations, time_limit)
        parts, system, rows = parametric_program(x, cost, alpha, inequalities, equalities)
        names = [str(alpha[i]) for i in range(alpha.numel())]
    guess = expressions.vector("guess", guess, system.size)

    def search(at: Array, options: dict[str, Any]) -> tuple[Any, Array]:
        with SYMBOLIC:
            f, g, h = parts(at, x)
        found = minimize(x, f, guess=guess, inequalities=g, equalities=h, seed=seed, **options)
        return found, found.x

    allowed = tolerances(tolerance, system.size)
    return mapper.map(system, search, guess, allowed, names=names, constraints=rows)


def ranges(span: Any, dimension: int) -> Array:
    """`span` as a rising pair for each parameter."""
    ends = checks.flat("span", span)
    if np.shape(span) not in ((2,), (dimension, 2)):
        raise InputError(
            f"span: expected a pair (least, greatest) for each of {dimension} parameters"
        )
    ends = np.broadcast_to(np.sort(ends.reshape(-1, 2)), (dimension, 2)).copy()
    if (ends[:, 0] == ends[:, 1]).any():
        raise InputError("span: expected a pair (least, greatest) for each parameter, which differ")
    return ends


def tolerances(tolerance: Any, size: int) -> Array:
    """One for each unknown. NaN stands for the default."""
    if tolerance is None:
        return np.full(size, np.nan)
    entries = np.ravel(np.array(tolerance, dtype=object)).tolist()
    given = [t if t == np.inf else checks.number("tolerance", t, positive=True) for t in entries]
    if len(given) not in (1, size) or min(given) == np.inf:
        raise InputError(f"tolerance: expected 1 or {size} numbers, of which one is finite")
    return np.broadcast_to(given, size).copy()


class Mapper:
    """The checked options and the limits of one call."""

    def __init__(
        self, span: Array, first: Any, step: Any, max_iterations: int, time_limit: float | None
    ) -> None:
        self.span, self.low, self.width = span, span[:, 0], span[:, 1] - span[:, 0]
        self.first = None if first is None else expressions.vector("first", first, len(span))
        if self.first is not None and ((self.first < self.low) | (self.first > span[:, 1])).any():
            raise InputError("first: lies outside the box")
        finest = 1e5 ** (-1 / len(span)) * len(span)  # at most a hundred thousand tiles
        self.step = None if step is None else checks.number("step", step, at_least=finest)
        self.max_iterations = checks.count("max_iterations", max_iterations)
        self.budget, self.searches, self._rescues = Budget(time_limit), 0, MAPS.rescues

    def map(
        self,
        system: FritzJohn,
        search: Search,
        guess: Array,
        tolerance: Array,
        *,
        names: Sequence[str],
        constraints: Sequence[str],
        minima_only: bool = False,
    ) -> SolutionMap:
        """Cover the sheets through the minima that `search` finds."""
        d = len(self.span)
        minima, failure = self._minima(system, search, guess)
        sizes = np.abs([x for _, x in minima] or [guess]).max(axis=0)
        sizes[sizes < (1e-6 if len(minima) > 2 else 1)] = 1  # it may be small only by chance
        tolerance = np.where(np.isnan(tolerance), MAPS.tolerances[d - 1] * sizes, tolerance)
        share = MAPS.law_resolution if minima_only else MAPS.map_resolution
        resolution = share * min((tolerance / sizes).min(), MAPS.loosest)
        grid = Triangulation(d, self.step or (1 if system.is_quadratic else MAPS.steps[d - 1]))
        with np.errstate(all="ignore"):
            samples = np.array([np.append(*pair) for pair in minima or [(self.low, guess)]])
            manifolds = Manifolds(system, self.span, sizes, samples, self.budget)
            gauge = Gauge(manifolds, tolerance / sizes, resolution, oblique=not minima_only)
            cover = Cover(gauge, grid, minima_only, self._spent)
            for node in filter(None, itertools.starmap(manifolds.enter, minima)):
                cover.plant(node)
            self._rescue(cover, search)
            while (finished := cover.refine()) and self._rescue(cover, search):
                pass
            pieces, tiles = assembly.harvest(cover, finished)
            fields = assembly.join(manifolds, pieces, constraints, resolution)
        gaps = np.reshape([grid.corners(tile) for tile in tiles], (-1, d + 1, d))
        if not minima:
            status, message = failure.status, f"no minimum was found: {failure.message}"
        elif not cover.stacks:
            status, message = Status.STALLED, _SINGULAR
        else:
            specks = volumes(gaps).sum() <= resolution ** min(d, 2)
            status = Status.SOLVED if specks and pieces else Status.STALLED
            if not finished:
                status = Status.TIMEOUT if self.budget.late else Status.ITERATION_LIMIT
            message = _summary(status, fields, tolerance, gaps)
        return SolutionMap(
            **fields,
            status=status,
            message=message,
            names=tuple(names),
            span=self.span,
            constraints=tuple(constraints),
            gaps=self.low + self.width * gaps,
            tolerance=tolerance,
            resolution=float(resolution),
            stats={
                "iterations": self.budget.iterations,
                "searches": self.searches,
                "seconds": self.budget.seconds,
            },
        )

    def _spent(self) -> bool:
        return self.budget.late or self.budget.iterations >= self.max_iterations

    def _search(self, search: Search, at: Array) -> tuple[Any, Array]:
        options = {"attempts": MAPS.attempts} if self.searches else {}
        self.searches += 1
        return search(at, {**options, "time_limit": self.budget.remaining})

    def _minima(
        self, system: FritzJohn, search: Search, guess: Array
    ) -> tuple[list[tuple[Array, Array]], Any]:
        """(α, x) for each minimum that is found, and the first search's result."""
        minima, results = [], []
        for at in self._starts() if self.first is None else [self.first]:
            found, x = self._search(search, at)
            results.append(found)
            if found.status == Status.SOLVED:
                minima.append((at, x))
            if self.budget.late or (minima and system.is_quadratic):
                break
        if not minima and not self.budget.late and self.first is None:
            minima = self._anywhere(system, guess)
        return minima, results[-1 if self.budget.late else 0]

    def _starts(self) -> Iterator[Array]:
        """The middle of the box, and then a sequence that fills it evenly."""
        strides = np.sqrt([2, 3, 5][: len(self.span)])
        return (self.low + self.width * ((0.5 + i * strides) % 1) for i in range(MAPS.starts))

    def _anywhere(self, system: FritzJohn, guess: Array) -> list[tuple[Array, Array]]:
        """Minimise over the parameters too, since the feasible ones may fill little of the box."""
        d, equal = len(self.span), system.equalities
        with SYMBOLIC:
            both = ca.MX.sym("both", d + system.size)
            cost, rows = system.problem(both[:d], both[d:])
            box = [self.low - both[:d], both[:d] - self.span[:, 1]]
            g, h = ([rows[i] for i in np.flatnonzero(mask).tolist()] for mask in (~equal, equal))
        start, limit = np.append(self.span.mean(axis=1), guess), self.budget.remaining
        found = minimize(
            both, cost, guess=start, inequalities=g + box, equalities=h, time_limit=limit
        )
        return [(found.x[:d], found.x[d:])] if found.status == Status.SOLVED else []

    def _rescue(self, cover: Cover, search: Search) -> bool:
        """Search where a minimum vanishes and no other is known. Return whether one was found."""
        found_any, rng = False, np.random.default_rng(self.searches)
        while self._rescues and not self._spent() and (bare := list(cover.bare())):
            at = self.low + self.width * bare[rng.integers(len(bare))]
            found, x = self._search(search, at)
            node = cover.manifolds.enter(at, x) if found.status == Status.SOLVED else None
            if node and cover.plant(node):
                found_any = True
            else:
                self._rescues -= 1
        return found_any


def _summary(status: Status, fields: dict[str, Any], tolerance: Array, gaps: Array) -> str:
    count, watched = len(fields["regions"]), np.isfinite(tolerance)
    errors, allowed = fields["errors"][watched], tolerance[watched]
    error = f"{errors.max():.2g}"
    if np.ptp(allowed):  # then their units may differ
        error = f"{(errors / allowed).max():.2g} times the tolerance"
    parts = [_STOPS[status]] if status in _STOPS else []
    parts.append(
        f"{count} region{'s' * (count != 1)} in {len(fields['cells']):,} cells, "
        f"with an error of {error}"
    )
    if len(gaps):
        parts.append(f"gaps make up {100 * volumes(gaps).sum():.2g}% of the box")
    return "; ".join(parts)
