"""Check users' CasADi expressions, SX or MX, and evaluate them."""

import contextlib
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.native.buffers import Bound


def symbols(field: str, value: Any) -> Any:
    """`value` as one column of symbols. A list is stacked, and a matrix taken by columns."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(all(isinstance(part, kind) for part in parts) for kind in (ca.SX, ca.MX)):
        stacked = ca.veccat(*parts)
        if stacked.numel() and stacked.is_valid_input() and stacked.is_dense():
            try:
                ca.Function("check", [stacked], [])
            except RuntimeError:
                raise InputError(f"{field}: a symbol appears twice") from None
            return stacked
    raise InputError(f"{field}: expected CasADi symbols (SX.sym or MX.sym), got {value!r:.60}")


def stack(field: str, value: Any, kind: type) -> Any:
    """`value`, which may be a list or `None`, as a dense column of this `kind`, SX or MX."""
    parts = [] if value is None else value if isinstance(value, list | tuple) else [value]
    try:
        parts = [part if isinstance(part, kind) else kind(part) for part in parts]
        return ca.densify(ca.veccat(kind(0, 1), *parts))
    except (NotImplementedError, RuntimeError, TypeError):
        raise InputError(
            f"{field}: expected {kind.__name__} expressions, like the variables; got {value!r:.60}"
        ) from None


def column(field: str, value: Any, variables: Any) -> Any:
    """`value`, which may be a list or `None`, as a dense column in `variables` alone."""
    return _checked_column(field, value, variables)[0]


def _checked_column(field: str, value: Any, variables: Any) -> tuple[Any, ca.Function]:
    stacked = stack(field, value, type(variables))
    function = ca.Function("check", [variables], [stacked], {"allow_free": True})
    if function.has_free():
        names = ", ".join(function.get_free()[:5])
        raise InputError(f"{field}: depends on symbols that are not variables: {names}")
    return stacked, function


def program_terms(cost: Any, inequalities: Any, equalities: Any, variables: Any) -> list[Any]:
    """The three parts of a nonlinear program, each as a column in `variables`."""
    terms = [column("cost", cost, variables)]
    if terms[0].numel() != 1:
        raise InputError(f"cost: expected a scalar, got {terms[0].numel()} entries")
    for field, rows in (("inequalities", inequalities), ("equalities", equalities)):
        rows, function = _checked_column(field, rows, variables)
        terms.append(rows)
        if isinstance(rows, ca.SX):
            # Looking at each of many rows is slow, and only those worth 0 or 1 can be comparisons.
            (values,) = Bound(function)(np.random.default_rng(0).random(variables.numel()))
            rows = rows[np.flatnonzero(np.isin(values, (0, 1))).tolist(), 0]
        refuse_comparisons(field, rows)
    return terms


def refuse_comparisons(field: str, rows: Any) -> None:
    """`x <= 1` is 0 or 1 to CasADi, and as a constraint would silently mean its opposite."""
    entries = ca.vertsplit(rows) if isinstance(rows, ca.SX) else _stacked_parts(rows)
    if any(entry.is_op(op) for entry in entries for op in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
        raise InputError(f"{field}: got a comparison; write a - b in place of a <= b or a == b")


def _stacked_parts(rows: Any) -> list[Any]:
    if not any(rows.is_op(op) for op in (ca.OP_VERTCAT, ca.OP_HORZCAT, ca.OP_RESHAPE)):
        return [rows]
    return [part for i in range(rows.n_dep()) for part in _stacked_parts(rows.dep(i))]


def numeric(inputs: list[Any], outputs: list[Any]) -> Bound:
    """A function of float arrays that returns the nonzeros of `outputs`."""
    return Bound(ca.Function("numeric", inputs, outputs))


def reciprocal(value: Any) -> Any:
    """1/`value`, to multiply by. CasADi would turn x·(1/y) back into a division, which is slow."""
    return 2 / (2 * value)


def scalar_function(name: str, inputs: list[Any], output: Any) -> ca.Function:
    """An SX function for a column of expressions, SX or MX.

    Rows that CasADi cannot expand, such as those with a linear solve, become one call.
    """
    function = ca.Function(name, inputs, [output])
    with contextlib.suppress(RuntimeError):
        return function.expand()
    given = [ca.SX.sym(f"input{i}", symbol.sparsity()) for i, symbol in enumerate(inputs)]
    rows, opaque = ca.SX.zeros(output.numel()), []
    for i in range(output.numel()):
        try:
            rows[i] = ca.Function(name, inputs, [output[i]]).expand().call(given)[0]
        except RuntimeError:
            opaque.append(i)
    # A call seems to depend on all that it is given, so it is given only what it uses.
    used = [i for i, symbol in enumerate(inputs) if ca.depends_on(output[opaque], symbol)]
    whole = ca.Function(name, inputs, [output[opaque]], {"never_inline": True})
    rows[opaque] = whole.call([x if i in used else 0 * x for i, x in enumerate(given)])[0]
    return ca.Function(name, given, [rows])


def vector(field: str, value: Any, size: int | None = None) -> Array:
    """Finite numbers as a flat array, from a number, a row, a column or a DM."""
    value = value.full() if isinstance(value, ca.DM) else value
    try:
        value = np.ravel(value, order="F")  # CasADi's order
    except Exception:  # ragged lists, and symbols, for which CasADi raises a bare Exception
        raise InputError(f"{field}: expected numbers, got {value!r:.60}") from None
    result = checks.array(field, value, size)
    if not result.size:
        raise InputError(f"{field}: is empty")
    return result


def typical_sizes(guess: Array, scale: Any) -> Array:
    """The user's `scale`, or else the guess's own sizes, taking 1 for small entries."""
    if scale is None:
        return np.maximum(np.abs(guess), 1.0)
    sizes = vector("scale", scale)
    if len(sizes) not in (1, len(guess)):
        raise InputError(f"scale: expected 1 or {len(guess)} numbers, got {len(sizes)}")
    checks.number("scale", sizes.min(), positive=True)
    return np.broadcast_to(sizes, guess.shape).copy()
