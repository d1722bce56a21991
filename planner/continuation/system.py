"""A user's equations and their Jacobian, whether from CasADi or from NumPy callables.

Without a Jacobian, central differences supply it. Their error of about 1e-10 slows Newton's
method a little, and does not limit the residual that it reaches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.curve import DenseCurve, MatrixCurve, SparseCurve
from planner.continuation.options import ZEROS
from planner.native.buffers import SYMBOLIC

DIFFERENCE = 6e-6  # the cube root of the rounding unit


@dataclass(frozen=True)
class System:
    """Functions of one vector. `linearize` returns the value and the Jacobian."""

    value: Callable[[Array], Array]
    linearize: Callable[[Array], tuple[Array, Any]]
    sparse: bool

    def curve(self, start: Array) -> MatrixCurve:
        """The zero curve of a system with one more unknown than equations."""
        curve = (SparseCurve if self.sparse else DenseCurve)(self.linearize, start)
        curve.value = self.value
        return curve

    def diagonal(self, entries: Array) -> Any:
        """A diagonal matrix of the Jacobian's kind."""
        from scipy import sparse

        return sparse.diags_array(entries) if self.sparse else np.diag(entries)

    def scale_rows(self, factors: Array, matrix: Any) -> Any:
        return self.diagonal(factors) @ matrix if self.sparse else factors[:, None] * matrix

    def beside(self, column: Array, matrix: Any) -> Any:
        """[column matrix], of the Jacobian's kind."""
        from scipy import sparse

        if self.sparse:
            return sparse.hstack([sparse.csc_array(column[:, None]), sparse.csc_array(matrix)])
        return np.column_stack([column, matrix])


def from_expression(variables: Any, rows: Any, *, sparse: bool | None) -> System:
    """`rows` as a function of the column `variables`. The caller holds the symbolic lock."""
    from scipy.sparse import csc_array

    jacobian = ca.jacobian(rows, variables)
    if sparse is None:
        large = rows.numel() >= ZEROS.sparse_rows
        sparse = large and jacobian.nnz() <= ZEROS.sparse_share * jacobian.numel()
    pattern, shape = jacobian.sparsity(), jacobian.shape
    indices = np.array(pattern.row(), dtype=np.int32), np.array(pattern.colind(), dtype=np.int32)
    value = expressions.numeric([variables], [rows])
    both = expressions.numeric([variables], [rows, jacobian if sparse else ca.densify(jacobian)])

    def linearize(point: Array) -> tuple[Array, Any]:
        residual, entries = both(point)
        if sparse:
            return residual, csc_array((entries, *indices), shape=shape)
        return residual, entries.reshape(shape, order="F")

    return System(lambda point: value(point)[0], linearize, sparse)


def from_user(
    field: str,
    function: Any,
    jacobian: Any,
    variables: Any,
    *,
    at: Array,
    sizes: Array,
    homotopy: bool,
    sparse: bool | None,
) -> System:
    """Check a user's F(x), or ρ(λ, x) if `homotopy`, at the point `at` of typical `sizes`."""
    count = len(at) - homotopy
    if variables is None and not isinstance(function, ca.Function):
        if not callable(function):
            raise InputError(
                f"{field}: expected a function, or a CasADi expression with its symbols in "
                f"`variables`; got {function!r:.60}"
            )
        if jacobian is not None and not callable(jacobian):
            raise InputError(f"jacobian: expected a function, got {jacobian!r:.60}")
        return _from_callables(field, function, jacobian, at, sizes, homotopy, sparse)
    if jacobian is not None:
        raise InputError("jacobian: CasADi supplies the Jacobian of its expressions; leave it out")
    with SYMBOLIC:
        if isinstance(function, ca.Function):
            if (function.n_in(), function.n_out()) != (1 + homotopy, 1):
                raise InputError(f"{field}: expected {1 + homotopy} input(s) and one output")
            variables = function.mx_in()
            function = function(*variables)
        variables = expressions.symbols("variables", variables)
        if variables.numel() != len(at):
            wanted = f"λ and {count} more" if homotopy else count
            raise InputError(f"variables: expected {wanted}, got {variables.numel()}")
        rows = expressions.column(field, function, variables)
        expressions.refuse_comparisons(field, rows)
        if rows.numel() != count:
            raise InputError(f"{field}: has {rows.numel()} equations for {count} unknowns")
        return from_expression(variables, rows, sparse=sparse)


def _from_callables(
    field: str,
    function: Callable[..., Any],
    jacobian: Callable[..., Any] | None,
    at: Array,
    sizes: Array,
    homotopy: bool,
    sparse: bool | None,
) -> System:
    from scipy.sparse import csc_array, issparse

    shape = (len(at) - homotopy, len(at))

    def call(given: Callable[..., Any], point: Array) -> Any:
        # Copies, in and out: users' functions may write to their argument or reuse their result.
        return given(point[0], point[1:].copy()) if homotopy else given(point.copy())

    def value(point: Array) -> Array:
        if not np.isfinite(point).all():
            return np.full(shape[0], math.nan)
        result = _real(field, call(function, point)).ravel()
        if len(result) != shape[0]:
            raise InputError(f"{field}: returned {len(result)} values for {shape[0]} unknowns")
        return result

    def matrix(point: Array) -> Any:
        if jacobian is None:
            return _differences(value, point, sizes)
        result = call(jacobian, point)
        result = result if issparse(result) else np.atleast_2d(_real("jacobian", result))
        if result.shape != shape:
            order = ", with the derivative by λ first" if homotopy else ""
            raise InputError(f"jacobian: expected shape {shape}{order}; got {result.shape}")
        return result

    if sparse is None:
        sparse = jacobian is not None and issparse(matrix(at))

    def linearize(point: Array) -> tuple[Array, Any]:
        residual, slopes = value(point), matrix(point)
        if sparse:
            return residual, csc_array(slopes, dtype=float, copy=True)
        return residual, slopes.toarray() if issparse(slopes) else slopes

    return System(value, linearize, sparse)


def _real(field: str, value: Any) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{field}: must return real numbers, got {value!r:.60}") from None


def _differences(value: Callable[[Array], Array], point: Array, sizes: Array) -> Array:
    columns = []
    for i, size in enumerate(np.maximum(sizes, np.abs(point))):
        move = np.zeros(len(point))
        move[i] = width = DIFFERENCE * size
        ahead, behind = value(point + move), value(point - move)
        slope = (ahead - behind) / (2 * width)
        if not np.isfinite(slope).all():  # at the edge of the domain, one side may still do
            here = value(point)
            slope = (ahead - here if np.isfinite(ahead).all() else here - behind) / width
        columns.append(slope)
    return np.column_stack(columns)
