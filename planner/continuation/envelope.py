"""The Kreisselmeier-Steinhauser envelope, which merges constraints (Watson's survey, section 9)."""

import math
from typing import Any

import casadi as ca

from planner import checks
from planner.checks import InputError
from planner.continuation import expressions


def ks_envelope(constraints: Any, *, error: float = 1e-2) -> Any:
    """A smooth K with max g ≤ K ≤ max g + `error`, so that K ≤ 0 implies every g ≤ 0.

    Args:
        constraints: The g, as CasADi expressions or numbers.
        error: In the units of g. A smaller one means a sharper bend where the largest g changes.

    Returns:
        K: an expression if any g is one, and otherwise a number.

    Raises:
        InputError: If there are no constraints, or `error` is not positive.
    """
    error = checks.number("error", error, positive=True)
    parts = constraints if isinstance(constraints, list | tuple) else [constraints]
    symbolic = any(isinstance(part, ca.SX | ca.MX) for part in parts)
    g = ca.veccat(*parts) if symbolic else ca.DM(expressions.vector("constraints", constraints))
    if not g.numel():
        raise InputError("constraints: is empty")
    envelope = g
    if g.numel() > 1:
        sharpness = math.log(g.numel()) / error  # (61)
        largest = ca.mmax(g)  # (58), which cannot overflow
        envelope = largest + ca.log(ca.sum1(ca.exp(sharpness * (g - largest)))) / sharpness
    return envelope if symbolic else float(envelope)
