"""Smoothed complementarity: one equation K(μ, s, τ) = 0 that forces μ > 0 and s > 0 while τ > 0,
and becomes μ ≥ 0, s ≥ 0, μ·s = 0 at τ = 0. The homotopies use τ = (1-λ)c.

Each function returns its own derivatives, since differentiating the textbook formulas loses every
digit on an active constraint once τ is small.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from planner.continuation.expressions import reciprocal


class Linearized(NamedTuple):
    """K and its partial derivatives, entry by entry."""

    value: Any
    by_multiplier: Any
    by_slack: Any
    by_smoothing: Any


@dataclass(frozen=True)
class Complementarity:
    """A choice of K, on CasADi values."""

    linearize: Callable[[Any, Any, Any], Linearized]  # (μ, s, τ)
    smoothing: Callable[[Any, Any], Any]  # the τ that puts a positive (μ, s) on K = 0
    interior: bool  # whether Newton's method must stay where μ and s are positive

    def rows(self, mu: Any, s: Any, tau: Any, equalities: Iterable[bool]) -> Linearized:
        """K for inequalities, and the penalty s + τμ for equalities."""
        penalty = Linearized(s + tau * mu, tau, ca.SX.ones(mu.shape), mu)
        pairs = zip(self.linearize(mu, s, tau), penalty, strict=True)
        return Linearized(*(_by_kind(equalities, *pair) for pair in pairs))

    def anchor(
        self, mu: Any, g: Any, gap: Any, b: Any, c: Any, equalities: Iterable[bool]
    ) -> tuple[Any, Any, Any]:
        """μ, b and c that solve K = 0 for the rows `g` at 1-λ = `gap`, near the three given.

        μ is raised to where it suits `b` and `c`. A larger μ is kept, and the slack gives way.
        """
        per_gap = reciprocal(gap)
        raised = ca.fmax(mu, gap * c / (ca.fabs(g) + gap * b))
        slack = _by_kind(equalities, ca.fmax(-g, gap * c / raised), -gap * c * mu)
        smoothing = _by_kind(equalities, self.smoothing(raised, slack) * per_gap, c)
        return _by_kind(equalities, raised, mu), (slack + g) * per_gap, smoothing


def _by_kind(equalities: Iterable[bool], inequality: Any, equality: Any) -> Any:
    rows = ((equality if equal else inequality)[i] for i, equal in enumerate(equalities))
    return ca.vertcat(ca.SX(0, 1), *rows)


def _fischer_burmeister(mu: Any, s: Any, tau: Any) -> Linearized:
    """K = μ + s - sqrt(μ² + s² + 2τ), whose zeros have μ·s = τ."""
    root = ca.sqrt(mu**2 + s**2 + 2 * tau)
    leads = mu > s
    high, low = ca.if_else(leads, mu, s), ca.if_else(leads, s, mu)
    # Only root - high can cancel, since root ≥ √2·low if low is positive.
    beyond_high = (low**2 + 2 * tau) / (root + ca.fabs(high)) + (ca.fabs(high) - high)
    inverse = reciprocal(root)
    by_high, by_low = beyond_high * inverse, (root - low) * inverse
    slopes = ca.if_else(leads, by_high, by_low), ca.if_else(leads, by_low, by_high)
    return Linearized(low - beyond_high, *slopes, -inverse)


def _smoothed_minimum(mu: Any, s: Any, tau: Any) -> Linearized:
    """K = (μ + s - sqrt((μ - s)² + 4τ)) / 2, with the same zeros μ·s = τ.

    At τ = 0 it is min(μ, s), so Newton's method becomes an active-set method, which is quick
    from a warm start.
    """
    apart = ca.fabs(mu - s)
    root = ca.sqrt(apart**2 + 4 * tau)
    beyond, half = 4 * tau / (root + apart), 0.5 / root  # root - apart, without cancellation
    slopes = ((beyond + (apart + lead)) * half for lead in (s - mu, mu - s))
    return Linearized(ca.fmin(mu, s) - beyond / 2, next(slopes), next(slopes), -2 * half)


def _product(mu: Any, s: Any) -> Any:
    return mu * s


def _cubic(mu: Any, s: Any, tau: Any) -> Linearized:
    """Mangasarian's K = μ³ - |s - μ|³ + s³ - τ, as in the paper's (3.10)."""
    low, high = ca.fmin(mu, s), ca.fmax(mu, s)
    by_high = 3 * low * (2 * high - low)
    by_low = 3 * (low**2 + (high - low) ** 2)
    return Linearized(
        _cubic_smoothing(mu, s) - tau,
        ca.if_else(mu > s, by_high, by_low),
        ca.if_else(mu > s, by_low, by_high),
        -ca.SX.ones(tau.shape),
    )


def _cubic_smoothing(mu: Any, s: Any) -> Any:
    low, high = ca.fmin(mu, s), ca.fmax(mu, s)
    return low * (2 * low**2 + 3 * high * (high - low))


FISCHER_BURMEISTER = Complementarity(_fischer_burmeister, _product, interior=False)
CUBIC = Complementarity(_cubic, _cubic_smoothing, interior=True)
MINIMUM = Complementarity(_smoothed_minimum, _product, interior=False)
COMPLEMENTARITIES = {"fischer-burmeister": FISCHER_BURMEISTER, "cubic": CUBIC, "minimum": MINIMUM}
