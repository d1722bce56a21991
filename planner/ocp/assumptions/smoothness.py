"""(A1′): every term has three continuous derivatives.

A term is smooth by construction if none of its operations can reach a kink or a pole. Otherwise we
look for a sampled point where a derivative is not finite, and for two points on either side of a
kink, between which bisection shows whether a derivative really jumps.
"""

import math
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.ocp.assumptions.intervals import nodes
from planner.ocp.assumptions.report import Finding, Verdict, worst
from planner.ocp.assumptions.subject import Subject, Term

_SMOOTH = {
    getattr(ca, f"OP_{name}")
    for name in "ADD SUB NEG TWICE MUL SQ EXP EXPM1 SIN COS ATAN SINH COSH TANH ASINH ERF".split()  # noqa: SIM905
}
# Operation -> its name, and an expression in its operands that is zero where it is not smooth.
_Trouble = tuple[str, Callable[..., ca.SX]]
_AT_ZERO: dict[int, _Trouble] = {
    ca.OP_DIV: ("a division", lambda a, b: b),
    ca.OP_INV: ("a division", lambda a: a),
    ca.OP_TAN: ("tan", ca.cos),
    ca.OP_FABS: ("fabs", lambda a: a),
    ca.OP_SIGN: ("sign", lambda a: a),
    ca.OP_COPYSIGN: ("copysign", lambda a, b: a * b),
    ca.OP_FMIN: ("fmin", lambda a, b: a - b),
    ca.OP_FMAX: ("fmax", lambda a, b: a - b),
    ca.OP_LT: ("a comparison", lambda a, b: a - b),
    ca.OP_LE: ("a comparison", lambda a, b: a - b),
    ca.OP_FLOOR: ("floor", lambda a: ca.sin(math.pi * a)),
    ca.OP_CEIL: ("ceil", lambda a: ca.sin(math.pi * a)),
    ca.OP_FMOD: ("fmod", lambda a, b: ca.sin(math.pi * a / b)),
    ca.OP_ATAN2: ("atan2", lambda a, b: a + ca.copysign(ca.fmax(b, 0), a)),
}
# The same, for an expression that must stay positive.
_UNLESS_POSITIVE: dict[int, _Trouble] = {
    ca.OP_SQRT: ("sqrt", lambda a: a),
    ca.OP_HYPOT: ("hypot", lambda a, b: a**2 + b**2),
    ca.OP_LOG: ("log", lambda a: a),
    ca.OP_LOG1P: ("log1p", lambda a: 1 + a),
    ca.OP_POW: ("a power", lambda a, b: a),
    ca.OP_CONSTPOW: ("a power", lambda a, b: a),
    ca.OP_ASIN: ("asin", lambda a: 1 - a**2),
    ca.OP_ACOS: ("acos", lambda a: 1 - a**2),
}
CROSSINGS = 8  # examined for each kink
GAP = 1e-7  # on either side of a kink, as a fraction of the segment that crosses it


def smooth(subject: Subject) -> Finding:
    findings = [_examine(subject, term, True) for term in subject.motion]
    findings += [_examine(subject, term, False) for term in (*subject.costs, *subject.rows)]
    return worst([f for f in findings if f], "no operation can reach a kink or a pole")


def hazards(subject: Subject, term: Term) -> Iterator[tuple[str, ca.SX]]:
    """The operations in `term` that may not be smooth, each with what vanishes at its trouble."""
    varying = {
        symbol.element_hash() for symbol in ca.vertsplit(subject.symbols[: subject.free.stop])
    }
    for node, operands in nodes(term.value):
        if not any(operand.element_hash() in varying for operand in operands):
            continue
        varying.add(node.element_hash())
        operation = node.op()
        if operation in _SMOOTH or _is_monomial(operation, operands):
            continue
        if operation == ca.OP_IF_ELSE_ZERO and operands[0].element_hash() not in varying:
            continue
        known = _AT_ZERO.get(operation) or _UNLESS_POSITIVE.get(operation)
        name, trouble = (known[0], known[1](*operands)) if known else ("a switch", node)
        low, high = (bound[term.steps] for bound in subject.everywhere(trouble))
        if operation in _AT_ZERO:
            safe = (low > 0) | (high < 0)
        else:
            safe = low > 0 if operation in _UNLESS_POSITIVE else low == high
        if not safe.all():
            # A square never changes sign, so samples must watch its root.
            yield name, trouble.dep(0) if trouble.is_op(ca.OP_SQ) else trouble


def _is_monomial(operation: int, operands: list[ca.SX]) -> bool:
    if operation not in (ca.OP_POW, ca.OP_CONSTPOW) or not operands[1].is_constant():
        return False
    return float(operands[1]) >= 0 and float(operands[1]).is_integer()


def _examine(subject: Subject, term: Term, is_motion: bool) -> Finding | None:
    suspects = list(hazards(subject, term))
    if not suspects and np.isfinite(subject.evaluate(term.value, _origin(subject, term))).all():
        return None
    points = subject.paths[:, :, term.steps].reshape(-1, *subject.current[term.steps].shape)
    along = _derivatives(subject, term)
    # A path that has run away overflows smooth terms too. The dynamics do not see y.
    seen = points[..., : subject.controls.stop if is_motion else subject.free.stop]
    sane = np.abs(seen).max(axis=-1) < subject.reach
    direction = np.zeros(points.shape[-1])
    direction[: subject.free.stop] = subject.rng.normal(size=subject.free.stop)
    values = along.map(int(sane.sum()))(points[sane].T, direction).full() if sane.any() else None
    if values is not None and not np.isfinite(values).all():
        step = np.nonzero(sane)[1][~np.isfinite(values).all(axis=0)].min()
        reason = f"{term.name} or a derivative is not finite {term.place(step)}"
        return Finding(Verdict.FAILS, reason, (term.name,))
    for name, trouble in suspects:
        side = ca.Function("side", [subject.symbols], [trouble > 0])
        positive = subject.evaluate(trouble, points)[..., 0] > 0
        crossings = np.argwhere((positive[1:] != positive[:-1]) & sane[1:] & sane[:-1])
        for sample, step in subject.rng.permutation(crossings)[:CROSSINGS]:
            if _jumps(along, side, points[sample, step], points[sample + 1, step]):
                reason = f"{term.name} is not smooth {term.place(step)}, because of {name}"
                return Finding(Verdict.FAILS, reason, (term.name,))
    if not suspects:
        return None
    reason = f"{term.name} has {suspects[0][0]}, but no sample found it singular"
    return Finding(Verdict.SAMPLED, reason, (term.name,))


def _origin(subject: Subject, term: Term) -> Array:
    """The term's parameters, with every variable at zero."""
    points = subject.current[term.steps].copy()
    points[:, subject.free] = 0
    return points


def _derivatives(subject: Subject, term: Term) -> ca.Function:
    """(point, direction) -> the term and its first three derivatives in that direction."""
    direction, moving = ca.SX.sym("direction", subject.symbols.numel()), slice(subject.free.stop)
    series = [term.value]
    for _ in range(3):
        series.append(ca.jtimes(series[-1], subject.symbols[moving], direction[moving]))
    return ca.Function("along", [subject.symbols, direction], [ca.densify(ca.vertcat(*series))])


def _jumps(along: ca.Function, side: ca.Function, first: Array, last: Array) -> bool:
    direction, low, high, first_side = last - first, 0.0, 1.0, float(side(first))
    while high - low > GAP / 10:
        middle = (low + high) / 2
        same = float(side(first + middle * direction)) == first_side
        low, high = (middle, high) if same else (low, middle)
    # A smooth function changes across the gap about as much as beside it.
    outer, before, after, beyond = (
        along(first + (low + k * GAP) * direction, direction).full().ravel() for k in (-3, -1, 1, 3)
    )
    beside = np.abs(before - outer) + np.abs(beyond - after)
    steady = np.abs(after - before) <= 2 * beside + 1e-9 * (1 + np.abs(before))
    pole = np.abs(before) > 2 * np.abs(outer) + 1
    return not steady.all() or bool(pole.any())
