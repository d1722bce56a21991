"""Zeros, fixed points and nonlinear complementarity (Watson's survey, sections 3 and 5).

Each is a system G(x) = 0, joined to a trivial one by ρ_a(λ, x) = λG(x) + (1-λ)T(x; a):

    "watson"   T = d(x - a), d > 0       the survey's (2); d only reparametrises λ
    "affine"   T = G′(a)(x - a)          its (2a)
    "newton"   T = G(x) - G(a)           its (2a)
    "scaled"   T = D(x - a), D > 0       (2) after giving the equations one size

The theorems concern the first, and ask that G point outwards far away. An arbitrary system need
not, not even G(x) = 1 - x, so restarts take the maps in turn. The middle two do not depend on the
order, signs or units of the equations.
"""

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array
from planner.continuation import expressions, system
from planner.continuation.budget import Budget
from planner.continuation.complementarity import CUBIC
from planner.continuation.following import Zero, ZeroCurve, measured_curve
from planner.continuation.normal_flow import NormalFlow
from planner.continuation.options import RESTARTS, ZEROS
from planner.continuation.restarts import disturbances, restart
from planner.continuation.system import System
from planner.continuation.tracking import Tracker, checked_tracker
from planner.native.buffers import SYMBOLIC

MAPS = ("watson", "affine", "newton", "scaled")


def find_zero(function: Any, *, guess: Any, **options: Any) -> Zero:
    """Solve F(x) = 0, from a guess that need not be near.

    Args:
        function: A function of x, a CasADi `Function`, or a CasADi expression. Outside its domain
            it should return NaN.
        guess: Where the curves start.
        **options: Any of those below.

    Other Parameters:
        variables (SX | MX): The symbols x, if `function` is an expression.
        jacobian (Callable): For a Python `function`, a function of x that returns a dense or
            sparse matrix. By default, central differences.
        sparse (bool): Whether to use sparse LU for dense QR. By default the Jacobian decides.
        map (str): The homotopy: "watson", "affine", "newton" or "scaled". By default each in turn.
        tracker (Tracker): By default `NormalFlow()`.
        scale (ArrayLike): The distances in x over which F changes markedly. By default |x|, at
            least 1.
        tolerance (float): On the largest residual, unless rounding exceeds it. By default 1e-10.
        seed (int): Of the random starts. By default 0.
        attempts (int): The most curves to follow. By default 12.
        time_limit (float): In seconds.

    Returns:
        The first zero found, or else the end of the last curve. See its `status`.

    Raises:
        InputError: If an argument is malformed.
    """
    return _solve(lambda f, *_: (f, f), function, guess, positive=False, **options)


def fixed_point(function: Any, *, guess: Any, **options: Any) -> Zero:
    """Solve x = f(x).

    Args:
        function: f, in any of the forms that `find_zero` takes.
        guess: Where the curves start.
        **options: Those of `find_zero`.

    Returns:
        As `find_zero` does. The residual is the largest |x - f(x)|.
    """
    return _solve(_displacement, function, guess, positive=False, **options)


def solve_complementarity(function: Any, *, guess: Any, **options: Any) -> Zero:
    """Solve x ≥ 0, F(x) ≥ 0, x·F(x) = 0.

    Args:
        function: F, in any of the forms that `find_zero` takes.
        guess: Where the curves start, once it is made positive.
        **options: Those of `find_zero`.

    Returns:
        As `find_zero` does. The residual is the largest |min(x, F(x))|.
    """
    return _solve(_complementarity, function, guess, positive=True, **options)


def _solve(
    pose: Callable[[System, Array, Array], tuple[System, System]],
    function: Any,
    guess: Any,
    *,
    positive: bool,
    variables: Any = None,
    jacobian: Any = None,
    sparse: bool | None = None,
    map: str | None = None,
    tracker: Tracker | None = None,
    scale: Any = None,
    tolerance: float = 1e-10,
    seed: int = 0,
    attempts: int = 12,
    time_limit: float | None = None,
) -> Zero:
    """`pose` turns the user's function into the system to track and the system to check."""
    budget, tracker = Budget(time_limit), checked_tracker(tracker, NormalFlow())
    guess = expressions.vector("guess", guess)
    sizes = expressions.typical_sizes(guess, scale)
    maps = MAPS if map is None else (checks.choice("map", map, MAPS),)
    tolerance = checks.number("tolerance", tolerance, positive=True)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    if positive:
        guess = np.maximum(guess, ZEROS.interior * sizes)

    def zeros(tracked: System, goal: System) -> Iterator[Zero]:
        noise = RESTARTS.noise
        while True:
            for name in maps:
                for a in disturbances(guess, noise * sizes, rng):
                    a = np.abs(a) if positive else a
                    if np.isfinite(tracked.value(a)).all():
                        break
                homotopy = _homotopy(tracked, name, a, sizes)
                curve = measured_curve(homotopy, a, sizes, relative=scale is None)
                yield ZeroCurve(
                    curve, goal, tracker, budget, sizes=sizes, tolerance=tolerance
                ).run()
            noise = min(noise * RESTARTS.zero_growth, RESTARTS.most_noise)

    with np.errstate(all="ignore"):
        given = system.from_user(
            "function",
            function,
            jacobian,
            variables,
            at=guess,
            sizes=sizes,
            homotopy=False,
            sparse=sparse,
        )
        zero = restart(zeros(*pose(given, guess, sizes)), attempts, budget)
    zero.stats.update(budget.stats)
    return zero


def _homotopy(g: System, name: str, a: Array, sizes: Array) -> System:
    at_a, slopes = g.linearize(a)
    if name in ("watson", "scaled"):
        weights = _row_sizes(at_a, slopes, sizes) / sizes
        slopes = g.diagonal(weights if name == "scaled" else np.full(len(a), np.median(weights)))

    def trivial(x: Array, value: Array) -> Array:
        return value - at_a if name == "newton" else slopes @ (x - a)

    def rho(point: Array) -> Array:
        value = g.value(point[1:])
        return point[0] * value + (1 - point[0]) * trivial(point[1:], value)

    def linearize(point: Array) -> tuple[Array, Any]:
        lam, x = point[0], point[1:]
        value, jacobian = g.linearize(x)
        easy = trivial(x, value)
        by_x = jacobian if name == "newton" else lam * jacobian + (1 - lam) * slopes
        return lam * value + (1 - lam) * easy, g.beside(value - easy, by_x)

    return System(rho, linearize, g.sparse)


def _row_sizes(value: Array, jacobian: Any, sizes: Array) -> Array:
    """How large each equation is within a typical distance of a point."""
    largest = abs(jacobian * sizes).max(axis=1)
    slopes = largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()
    rows = np.fmax(np.abs(value), slopes)
    return np.where((rows > 0) & np.isfinite(rows), rows, 1.0)


def _displacement(f: System, *_: Array) -> tuple[System, System]:
    def linearize(x: Array) -> tuple[Array, Any]:
        value, jacobian = f.linearize(x)
        return x - value, f.diagonal(np.ones(len(x))) - jacobian

    displacement = System(lambda x: x - f.value(x), linearize, f.sparse)
    return displacement, displacement


def _complementarity(f: System, guess: Array, sizes: Array) -> tuple[System, System]:
    """Mangasarian's cubic to track, and min(x, F) to check: the cubic is flat where both vanish."""
    rows = _row_sizes(*f.linearize(guess), sizes)
    with SYMBOLIC:
        left, right = ca.SX.sym("x", len(guess)), ca.SX.sym("f", len(guess))
        cubic = expressions.numeric([left, right], list(CUBIC.linearize(left, right, 0 * left)[:3]))

    def terms(x: Array, value: Array) -> list[Array]:
        # CasADi's min and max drop a NaN, which must reach the tracker.
        return [term + 0 * value for term in cubic(x / sizes, value / rows)]

    def smooth(x: Array) -> tuple[Array, Any]:
        value, jacobian = f.linearize(x)
        k, by_x, by_f = terms(x, value)
        return k, f.diagonal(by_x / sizes) + f.scale_rows(by_f / rows, jacobian)

    def least(x: Array) -> tuple[Array, Any]:
        value, jacobian = f.linearize(x)
        bound = (x <= value).astype(float)
        return np.minimum(x, value), f.diagonal(bound) + f.scale_rows(1 - bound, jacobian)

    return (
        System(lambda x: terms(x, f.value(x))[0], smooth, f.sparse),
        System(lambda x: np.minimum(x, f.value(x)), least, f.sparse),
    )
