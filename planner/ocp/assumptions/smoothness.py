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
from planner.ocp.assumptions.options import OPTIONS
from planner.ocp.assumptions.report import Finding, Standing, worst
from planner.ocp.assumptions.sampled_problem import SampledProblem, SampledTerm

_SMOOTH = {
    getattr(ca, f"OP_{name}")
    for name in "ADD SUB NEG TWICE MUL SQ EXP EXPM1 SIN COS ATAN SINH COSH TANH ASINH ERF".split()  # noqa: SIM905
}
# Operation -> its name, and an expression in its operands that is zero where it is not smooth.
_Singularity = tuple[str, Callable[..., ca.SX]]
_AT_ZERO: dict[int, _Singularity] = {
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
_UNLESS_POSITIVE: dict[int, _Singularity] = {
    ca.OP_SQRT: ("sqrt", lambda a: a),
    ca.OP_HYPOT: ("hypot", lambda a, b: a**2 + b**2),
    ca.OP_LOG: ("log", lambda a: a),
    ca.OP_LOG1P: ("log1p", lambda a: 1 + a),
    ca.OP_POW: ("a power", lambda a, b: a),
    ca.OP_CONSTPOW: ("a power", lambda a, b: a),
    ca.OP_ASIN: ("asin", lambda a: 1 - a**2),
    ca.OP_ACOS: ("acos", lambda a: 1 - a**2),
}


def smooth(problem: SampledProblem) -> Finding:
    findings = [_examine(problem, term, True) for term in problem.motion]
    findings += [_examine(problem, term, False) for term in (*problem.costs, *problem.rows)]
    return worst([f for f in findings if f], "no operation can reach a kink or a pole")


def hazards(problem: SampledProblem, term: SampledTerm) -> Iterator[tuple[str, ca.SX]]:
    """The operations in `term` that may not be smooth, each with what vanishes where it is not."""
    varying = {
        symbol.element_hash() for symbol in ca.vertsplit(problem.symbols[: problem.free.stop])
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
        name, indicator = (known[0], known[1](*operands)) if known else ("a switch", node)
        low, high = (bound[term.steps] for bound in problem.everywhere(indicator))
        if operation in _AT_ZERO:
            safe = (low > 0) | (high < 0)
        else:
            safe = low > 0 if operation in _UNLESS_POSITIVE else low == high
        if not safe.all():
            # A square never changes sign, so samples must watch its root.
            yield name, indicator.dep(0) if indicator.is_op(ca.OP_SQ) else indicator


def _is_monomial(operation: int, operands: list[ca.SX]) -> bool:
    if operation not in (ca.OP_POW, ca.OP_CONSTPOW) or not operands[1].is_constant():
        return False
    return float(operands[1]) >= 0 and float(operands[1]).is_integer()


def _examine(problem: SampledProblem, term: SampledTerm, is_motion: bool) -> Finding | None:
    suspects = list(hazards(problem, term))
    if not suspects and np.isfinite(problem.evaluate(term.value, _origin(problem, term))).all():
        return None
    points = problem.paths[:, :, term.steps].reshape(-1, *problem.current[term.steps].shape)
    along = _derivatives(problem, term)
    # A path that has run away overflows smooth terms too. The dynamics do not see y.
    seen = points[..., : problem.controls.stop if is_motion else problem.free.stop]
    in_reach = np.abs(seen).max(axis=-1) < problem.reach
    direction = np.zeros(points.shape[-1])
    direction[: problem.free.stop] = problem.rng.normal(size=problem.free.stop)
    if in_reach.any():
        values = along.map(int(in_reach.sum()))(points[in_reach].T, direction).full()
        if (steps := np.nonzero(in_reach)[1][~np.isfinite(values).all(axis=0)]).size:
            reason = f"{term.name} or a derivative is not finite {term.place(steps.min())}"
            return Finding(Standing.FAILS, reason, (term.name,))
    for name, indicator in suspects:
        side = ca.Function("side", [problem.symbols], [indicator > 0])
        positive = problem.evaluate(indicator, points)[..., 0] > 0
        crossings = np.argwhere((positive[1:] != positive[:-1]) & in_reach[1:] & in_reach[:-1])
        for sample, step in problem.rng.permutation(crossings)[: OPTIONS.crossings]:
            if _jumps(along, side, points[sample, step], points[sample + 1, step]):
                reason = f"{term.name} is not smooth {term.place(step)}, because of {name}"
                return Finding(Standing.FAILS, reason, (term.name,))
    if not suspects:
        return None
    reason = f"{term.name} has {suspects[0][0]}, but no sample found it singular"
    return Finding(Standing.SAMPLED, reason, (term.name,))


def _origin(problem: SampledProblem, term: SampledTerm) -> Array:
    """The term's parameters, with every variable at zero."""
    points = problem.current[term.steps].copy()
    points[:, problem.free] = 0
    return points


def _derivatives(problem: SampledProblem, term: SampledTerm) -> ca.Function:
    """(point, direction) -> the term and its first three derivatives in that direction."""
    direction, moving = ca.SX.sym("direction", problem.symbols.numel()), slice(problem.free.stop)
    series = [term.value]
    for _ in range(3):
        series.append(ca.jtimes(series[-1], problem.symbols[moving], direction[moving]))
    return ca.Function("along", [problem.symbols, direction], [ca.densify(ca.vertcat(*series))])


def _jumps(along: ca.Function, side: ca.Function, first: Array, last: Array) -> bool:
    direction, low, high, first_side = last - first, 0.0, 1.0, float(side(first))
    gap = OPTIONS.kink_gap
    while high - low > gap / 10:
        middle = (low + high) / 2
        same = float(side(first + middle * direction)) == first_side
        low, high = (middle, high) if same else (low, middle)
    # A smooth function changes across the gap about as much as beside it.
    outer, before, after, beyond = (
        along(first + (low + k * gap) * direction, direction).full().ravel() for k in (-3, -1, 1, 3)
    )
    beside = np.abs(before - outer) + np.abs(beyond - after)
    steady = np.abs(after - before) <= 2 * beside + 1e-9 * (1 + np.abs(before))
    pole = np.abs(before) > 2 * np.abs(outer) + 1
    return not steady.all() or bool(pole.any())
