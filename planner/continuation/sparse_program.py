"""A program whose Jacobian and Hessian are sparse matrices, found from their products with vectors.

Columns that cannot be confused share a colour, and one product gives them all. CasADi would build
an expression for each colour, and building one takes as long as fifty evaluations or more. So one
product is built, and evaluated once for each colour.
"""

import contextlib
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array, InputError, Tuning
from planner.continuation.budget import Budget
from planner.continuation.expressions import numeric
from planner.continuation.program import Expansion, Mask, Program
from planner.continuation.quasidefinite import Matrix, entry_rows, scaled, with_entries
from planner.native.buffers import Bound


@dataclass(frozen=True, kw_only=True)
class SparsityOptions(Tuning):
    small: int = 100  # unknowns and rows: up to here the dense optimality test is the faster
    most_entries: int = 4_000_000  # of a matrix: a dense one takes seconds to factor, each time
    samples: int = 5  # columns, from whose median the entries are estimated
    scalar_nodes: float = 0.25  # for each unknown: an MX graph with more is faster when expanded


SPARSITY = SparsityOptions()


class SparseProgram(Program):
    """It has no scaled form for the homotopies. A dear matrix is NaN once `budget` has run out."""

    def __init__(
        self, x: Any, cost: Any, inequalities: Any, equalities: Any, budget: Budget | None = None
    ) -> None:
        self._budget = budget or Budget(None)
        super().__init__(x, cost, inequalities, equalities)

    def _differentiate(self, x: Any, cost: Any, rows: Any) -> None:
        self.sparse = self.size + len(self.equal) > SPARSITY.small
        x, cost, rows = _fastest_form(x, cost, rows)
        v = type(x).sym("v", self.size)
        slope = ca.densify(ca.gradient(cost, x))
        self._cost, self._rows = numeric([x], [cost, slope]), numeric([x], [rows])
        self._prepare_jacobian(x, v, rows)
        self._prepare_hessian(x, v, slope, rows)
        # Each iterate is first tried, then expanded, and may then be judged.
        self._first_order, self._jacobian_at = _Latest(self._evaluate), _Latest(self._slopes)
        self._hessian_at = _Latest(self._bends)

    def _prepare_jacobian(self, x: Any, v: Any, rows: Any) -> None:
        _refuse_dense("Jacobian", lambda x: self._rows(x)[0], rows.numel(), self.size)
        self._jacobian = _compression(self._rows.function.jac_sparsity(0, 0))
        self._along = numeric([v, x], [ca.densify(ca.jtimes(rows, x, v))])
        self._curved = _varies(self._along)
        # Many rows are linear, and those need no reverse derivative unless they are dense.
        self._pulled = self._curved | _dense_rows(self._jacobian.pattern)

    def _prepare_hessian(self, x: Any, v: Any, slope: Any, rows: Any) -> None:
        mu, weight = type(x).sym("mu", int(self._pulled.sum())), type(x).sym("weight")
        pull = ca.gradient(ca.dot(mu, rows[np.flatnonzero(self._pulled).tolist(), 0]), x)
        self._pull = numeric([mu, x], [ca.densify(pull)])
        n = self.size
        _refuse_dense("Hessian", lambda x: self._cost(x)[1] + self._pull(1.0, x)[0], n, n)
        bends = self._cost.function.jac_sparsity(1, 0) + self._pull.function.jac_sparsity(0, 1)
        self._hessian = _symmetric_compression(bends)
        bend = ca.jtimes(weight * slope + pull, x, v)
        self._bend = numeric([v, x, mu, weight], [ca.densify(bend)])
        self._quadratic = self._hessian.dear and not _varies(self._bend).any()

    def values(self, x: Array) -> tuple[float, Array]:
        cost, _, rows = self._first_order(x)
        return cost, rows

    def slope(self, x: Array, multipliers: Array) -> tuple[float, Array, Array]:
        cost, gradient, rows = self._first_order(x)
        constant = (multipliers * ~self._pulled) @ self._linear_slopes
        return cost, rows, gradient + constant + self._pull(multipliers[self._pulled], x)[0]

    def jacobian(self, x: Array) -> Matrix:
        jacobian = self.sparse_jacobian(x)
        return jacobian if self.sparse else jacobian.toarray()

    def expand(self, x: Array, multipliers: Array | float = 0.0) -> Expansion:
        near = self.expand_sparse(x, multipliers)
        if self.sparse:
            return near
        return near._replace(jacobian=near.jacobian.toarray(), hessian=near.hessian.toarray())

    def expand_sparse(self, x: Array, multipliers: Array | float, weight: float = 1.0) -> Expansion:
        """With a `weight` on the cost. The patterns never change."""
        cost, gradient, rows = self._first_order(x)
        mu = (multipliers * self._curved)[self._pulled]
        point = np.zeros(self.size) if self._quadratic else x
        if mu.any():
            hessian = self._hessian_at(point, mu, weight)
        else:  # one matrix serves every weight
            hessian = scaled(self._hessian_at(point, mu, 1.0), weight)
        return Expansion(weight * cost, weight * gradient, rows, self.sparse_jacobian(x), hessian)

    def sparse_jacobian(self, x: Array) -> Matrix:
        return self._jacobian_at(x if self._curved.any() else np.zeros(self.size))

    def _evaluate(self, x: Array) -> tuple[float, Array, Array]:
        cost, gradient = self._cost(x)
        return cost.item(), gradient, self._rows(x)[0]

    def _slopes(self, x: Array) -> Matrix:
        pull = _product(self._pull, x)
        along = _product(self._along, x)
        return self._jacobian.matrix(self._budget, along, lambda mu: pull(mu[self._pulled]))

    @cached_property
    def _linear_slopes(self) -> Matrix:
        jacobian = self._slopes(np.zeros(self.size))
        pulled = self._pulled[entry_rows(jacobian)]
        return with_entries(jacobian, np.where(pulled, 0, jacobian.data))

    def _bends(self, x: Array, multipliers: Array | float, weight: float) -> Matrix:
        return self._hessian.matrix(self._budget, _product(self._bend, x, multipliers, weight))


class _Latest:
    """A function of arrays that remembers its last result."""

    def __init__(self, method: Callable[..., Any]) -> None:
        # A strong reference would form a cycle, and keep the expression graphs until it is found.
        self.method: Any = weakref.WeakMethod(method)
        self.key: list[bytes] = []

    def __call__(self, *arguments: Array | float) -> Any:
        if (key := [np.asarray(argument).tobytes() for argument in arguments]) != self.key:
            self.result, self.key = self.method()(*arguments), key
        return self.result


class _Compression:
    """Where to find each entry of a matrix among its products.

    Entry k is number `places[k]` of the product with the indicator of colour `sources[k]`. A row
    whose source is -1 - i is read from the transpose's product with the i-th unit vector.
    """

    def __init__(self, pattern: Matrix, colours: Any, sources: Any, places: Any) -> None:
        self.pattern, self.colours = pattern, colours
        order = np.argsort(sources)
        groups = np.split(order, np.flatnonzero(np.diff(sources[order])) + 1)
        self.groups = [(sources[group[0]], group, places[group]) for group in groups if len(group)]
        self.dear = len(self.groups) > SPARSITY.small

    def matrix(
        self, budget: Budget, product: Callable[[Any], Array], transposed: Any = None
    ) -> Matrix:
        pattern, data = self.pattern, np.full(self.pattern.nnz, np.nan)
        for source, members, places in self.groups:
            if self.dear and budget.late:
                break
            if source >= 0:
                data[members] = product(self.colours == source)[places]
            else:
                data[members] = transposed(np.arange(pattern.shape[0]) == -1 - source)[places]
        return with_entries(pattern, data)


def _refuse_dense(name: str, function: Callable[[Array], Array], rows: int, columns: int) -> None:
    """Even the derivative's pattern might not fit in memory. NaN shows what depends on what."""
    if rows * columns <= SPARSITY.most_entries:
        return
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 0.9, columns)
    sound, samples = ~np.isnan(function(x)), rng.integers(columns, size=SPARSITY.samples)
    spoilt = (function(np.where(np.arange(columns) == j, np.nan, x)) for j in samples)
    estimate = columns * np.median([np.isnan(values[sound]).sum() for values in spoilt])
    if estimate > SPARSITY.most_entries:
        raise InputError(
            f"the {name} is dense, with about {estimate:,.0f} entries where the most is "
            f"{SPARSITY.most_entries:,}. If a long sum is used nonlinearly or in many rows, make "
            "it an unknown of its own, tied by an equality"
        )


def _varies(product: Bound) -> Mask:
    """Marks the entries of a function of (v, x, ...) that depend on x."""
    return np.array(product.function.which_depends("i1", ["o0"], 1, True), dtype=bool)


def _compression(sparsity: ca.Sparsity) -> _Compression:
    """Columns of one colour share no row, except for the dense rows, which are found singly."""
    pattern = _pattern(sparsity)
    rows, columns, dense = entry_rows(pattern), pattern.indices, _dense_rows(pattern)
    rest = _sparsity(pattern[~dense]).T if dense.any() else sparsity
    colours = _colours(rest.uni_coloring()) if rest.nnz() else np.zeros(pattern.shape[1], int)
    sources = np.where(dense[rows], -1 - rows, colours[columns])
    return _Compression(pattern, colours, sources, np.where(dense[rows], columns, rows))


def _symmetric_compression(sparsity: ca.Sparsity) -> _Compression:
    """In a star colouring, each entry or its mirror image is alone of its colour in its row."""
    sparsity = sparsity + sparsity.T
    pattern = _pattern(sparsity)
    rows, columns, dense = entry_rows(pattern), pattern.indices, _dense_rows(pattern)
    dense |= 4 * pattern.nnz > len(dense) ** 2  # colouring would take long, and save little
    colours = np.cumsum(dense) - 1
    if not dense.all():
        rest = _sparsity(pattern[~dense][:, ~dense]) if dense.any() else sparsity
        colours[~dense] = dense.sum() + _colours(rest.star_coloring2())
    pairs = rows * (colours.max() + 1) + colours[columns]
    alone = np.bincount(pairs)[pairs] == 1
    sources = colours[np.where(alone, columns, rows)]
    return _Compression(pattern, colours, sources, np.where(alone, rows, columns))


def _dense_rows(pattern: Matrix) -> Any:
    """Those to take singly. Each costs a product, and the rest one for each entry of a row."""
    counts = np.diff(pattern.indptr)
    longest = np.append(np.sort(counts)[::-1], 0)
    return counts > longest[np.argmin(2 * np.arange(len(longest)) + longest)]


def _pattern(sparsity: ca.Sparsity) -> Matrix:
    from scipy.sparse import csc_array

    parts = np.ones(sparsity.nnz()), np.array(sparsity.row(), int), np.array(sparsity.colind())
    return csc_array(parts, shape=sparsity.shape).tocsr()


def _sparsity(pattern: Matrix) -> ca.Sparsity:
    """Of the transpose."""
    return ca.Sparsity(*pattern.shape[::-1], pattern.indptr.tolist(), pattern.indices.tolist())


def _colours(colouring: ca.Sparsity) -> Any:
    colours = np.zeros(colouring.size1(), dtype=int)
    colours[colouring.row()] = colouring.get_col()
    return colours


def _product(function: Bound, *point: Array | float) -> Callable[[Any], Array]:
    """`function` of its first argument alone. The next call overwrites the result."""
    for array, value in zip(function.inputs[1:], point, strict=True):
        array[:] = value

    def product(vector: Any) -> Array:
        function.inputs[0][:] = vector
        function.run()
        return function.outputs[0]

    return product


def _fastest_form(x: Any, cost: Any, rows: Any) -> list[Any]:
    """MX that works on whole vectors is kept. MX that was built entry by entry becomes SX."""
    if isinstance(x, ca.MX):
        terms = ca.Function("terms", [x], [cost, rows])
        if terms.n_instructions() > SPARSITY.scalar_nodes * x.numel():
            with contextlib.suppress(RuntimeError):  # such as a linear solve
                scalar = ca.SX.sym("x", x.numel())
                return [scalar, *terms.expand()(scalar)]
    return [x, cost, rows]
