"""Follow a user's own ρ(λ, x) from λ = 0, and finish with Newton's method at λ = 1.

Trackers follow a curve only as closely as they need to, so the accuracy of an answer and the
verdict on it come from here, and are the same whichever tracker ran.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions, system
from planner.continuation.budget import Budget
from planner.continuation.corrector import polish
from planner.continuation.curve import MatrixCurve
from planner.continuation.normal_flow import NormalFlow
from planner.continuation.options import ZEROS
from planner.continuation.status import Status
from planner.continuation.system import System
from planner.continuation.tracking import BLOW_UP, Tracker, Walk, checked_tracker

ROUNDING = 4 * np.finfo(float).eps
MESSAGES = {  # in place of those that speak of constraints and costs
    Status.SINGULAR_END: (
        "the residual did not fall to the tolerance; check that a solution exists and that the "
        "Jacobian is right, or raise `tolerance` if the function is noisy"
    ),
    Status.DIVERGED: (
        "the curve ran off to infinity before λ = 1; check that a solution exists, or start "
        "elsewhere"
    ),
    Status.STALLED: (
        "the step size shrank to nothing; check that the function is smooth and its Jacobian "
        "right, or start elsewhere"
    ),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Zero:
    """The end of a zero curve.

    Attributes:
        status: `solved` means that the residual at `x` was checked.
        message: Why the curve ended, with a remedy if it failed.
        x: The zero, or else the last point reached.
        residual: The largest at `x`, for λ = 1.
        points: Rows of (λ, x) along the last curve.
        stats: Counts of attempts, iterations, steps, rejections and turning points, and seconds.
    """

    status: Status
    message: str
    x: Array
    residual: float
    points: Array
    stats: dict[str, Any]


class Point(NamedTuple):
    lam: float
    x: Array


class ZeroCurve:
    """One curve, followed as far as it is iterated. It yields pairs (λ, x)."""

    def __init__(
        self,
        curve: MatrixCurve,
        goal: System,
        tracker: Tracker,
        budget: Budget,
        *,
        sizes: Array,
        tolerance: float,
    ) -> None:
        """`goal` is the system in x that the end point must solve."""
        self._points = [curve.frame[0].copy()]
        self._result: Zero | None = None
        self._refine = partial(refine, goal, budget=budget, sizes=sizes, tolerance=tolerance)
        self._rest = self._follow(curve, goal, tracker, budget, sizes)

    def __iter__(self) -> Iterator[Point]:
        seen = 0
        while seen < len(self._points) or next(self._rest, False):
            yield Point(float(self._points[seen][0]), self._points[seen][1:].copy())
            seen += 1

    def run(self) -> Zero:
        """Follow the rest of the curve, and return its end."""
        for _ in self._rest:
            pass
        if self._result is None:
            raise RuntimeError("an exception ended this curve; call `track` again")
        return self._result

    def _follow(
        self, curve: MatrixCurve, goal: System, tracker: Tracker, budget: Budget, sizes: Array
    ) -> Iterator[bool]:
        walk = budget.begin(tracker, curve)
        for point in bounded_points(walk, curve.scales):
            if point[0] < 1 - ZEROS.near_end:  # the end itself is reported once it is refined
                self._points.append(point)
                yield True
        budget.charge(walk)
        assert walk.status is not None
        status, x = walk.status, curve.frame[0, 1:].copy()
        if status in (Status.SOLVED, Status.SINGULAR_END):
            x, good = self._refine(x)
            status = Status.SOLVED if good else unsettled(x / sizes, budget)
        if status is Status.SOLVED:
            self._points.append(np.append(1.0, x))
        message = MESSAGES.get(status, status.message)
        if status is not Status.SOLVED:
            message += f" (at λ = {self._points[-1][0]:.6g})"
        with np.errstate(all="ignore"):
            residual = float(np.abs(goal.value(x)).max())
        self._result = Zero(
            status=status,
            message=message,
            x=x,
            residual=residual,
            points=np.array(self._points),
            stats=budget.stats,
        )
        if status is Status.SOLVED:
            yield True


def track(
    rho: Any,
    *,
    start: Any,
    variables: Any = None,
    jacobian: Any = None,
    sparse: bool | None = None,
    tracker: Tracker | None = None,
    scale: Any = None,
    tolerance: float = 1e-10,
    time_limit: float | None = None,
) -> ZeroCurve:
    """Follow the zero curve of your own homotopy ρ(λ, x) from λ = 0 to λ = 1.

    Args:
        rho: A function of (λ, x), a CasADi `Function`, or a CasADi expression.
        start: A zero at λ = 0, or a point from which Newton's method reaches one.
        variables: The symbols `(lam, x)`, if `rho` is an expression.
        jacobian: For a Python `rho`, a function of (λ, x) that returns [∂ρ/∂λ, ∂ρ/∂x], dense or
            sparse. By default, central differences.
        sparse: Whether to use sparse LU in place of dense QR. By default the Jacobian decides.
        tracker: By default `NormalFlow()`.
        scale: The distances in x over which ρ changes markedly. By default |x|, at least 1.
        tolerance: On the largest residual at the end, unless rounding alone exceeds it.
        time_limit: In seconds from this call.

    Returns:
        The curve. Iterate over its points (λ, x), which are found on demand, or `run` it.

    Raises:
        InputError: If an argument is malformed, or there is no zero near `start`.
    """
    budget, tracker = Budget(time_limit), checked_tracker(tracker, NormalFlow())
    start = expressions.vector("start", start)
    sizes = expressions.typical_sizes(start, scale)
    tolerance = checks.number("tolerance", tolerance, positive=True)
    with np.errstate(all="ignore"):
        homotopy = system.from_user(
            "rho",
            rho,
            jacobian,
            variables,
            at=np.append(0.0, start),
            sizes=np.append(1.0, sizes),
            homotopy=True,
            sparse=sparse,
        )
        finite = np.isfinite(homotopy.value(np.append(0.0, start))).all()
    start, good = refine(_section(homotopy, 0.0), start, budget, sizes=sizes, tolerance=math.inf)
    if finite and not good and not budget.late:
        raise InputError("start: is not a zero of rho at λ = 0, and none was found near it")
    curve = measured_curve(homotopy, start, sizes, relative=scale is None)
    goal = _section(homotopy, 1.0)
    return ZeroCurve(curve, goal, tracker, budget, sizes=sizes, tolerance=tolerance)


def bounded_points(walk: Walk, scales: Array) -> Iterator[Array]:
    """Copies of the points of `walk`, which is stopped as diverged if they run away."""
    points = iter(walk)
    while True:
        # Trial points may overflow or leave the domain; the tracker sees NaN and backs off.
        with np.errstate(all="ignore"):
            point = next(points, None)
        if point is None:
            return
        if point[0] < -ZEROS.deepest_dip or np.abs(point / scales).max() > ZEROS.infinity:
            walk.status = Status.DIVERGED
            return
        yield point.copy()


def unsettled(scaled_point: Array, budget: Budget) -> Status:
    """Why Newton's method found no solution at the end of a curve."""
    if budget.late:
        return Status.TIMEOUT
    return Status.DIVERGED if np.abs(scaled_point).max() > BLOW_UP else Status.SINGULAR_END


def measured_curve(homotopy: System, start: Array, sizes: Array, *, relative: bool) -> MatrixCurve:
    """The curve from (0, `start`), with a metric in which steps of about 1 are long."""
    curve = homotopy.curve(np.append(0.0, start))
    # A finer discretisation of the same problem should not make its curve longer.
    spread = math.sqrt(max(1.0, len(start) / 10))
    curve.scales[1:] = spread * sizes
    if relative:
        curve.relative = np.append(0.0, np.full(len(start), spread))
    return curve


def refine(
    goal: System, x: Array, budget: Budget, *, sizes: Array, tolerance: float
) -> tuple[Array, bool]:
    """The best of Newton's iterates from `x`, and whether it is a zero.

    Each residual must be at the level of rounding, or else both below `tolerance` and small
    beside its own gradient. The latter refuses a function that is merely tiny, like exp(-50).
    """
    best, least, good = x, math.inf, False

    def linearize(point: Array) -> tuple[Array, Any]:
        nonlocal best, least, good
        residual, jacobian = goal.linearize(point[1:])
        reach = abs(jacobian) @ np.maximum(np.abs(point[1:]), sizes)
        noise = np.nan_to_num(ROUNDING * (abs(jacobian) @ np.abs(point[1:])), posinf=0.0)
        allowed = np.maximum(noise, np.fmin(tolerance, ZEROS.displacement * np.nan_to_num(reach)))
        # Where a function and its gradient have both underflowed, nothing is known.
        excess = np.where(reach < 1e-290, np.inf, np.abs(residual) / allowed).max()
        if excess < least:
            best, least, good = point[1:].copy(), excess, bool(excess <= 1)
        return residual, goal.beside(np.zeros(len(residual)), jacobian)

    curve = System(goal.value, linearize, goal.sparse).curve(np.append(1.0, x))
    curve.scales[1:] = np.maximum(np.abs(x), sizes)
    newton = partial(curve.correct, math.inf)
    with np.errstate(all="ignore"):
        polish(newton, budget, lambda: good, limit=ZEROS.refinements, reach=BLOW_UP)
    return best, good


def _section(homotopy: System, lam: float) -> System:
    """ρ(λ, ·) for one λ."""

    def linearize(x: Array) -> tuple[Array, Any]:
        residual, jacobian = homotopy.linearize(np.append(lam, x))
        return residual, jacobian[:, 1:]

    return System(lambda x: homotopy.value(np.append(lam, x)), linearize, homotopy.sparse)
