"""Follow a user's own ρ(λ, x) from λ = 0, and finish with Newton's method at λ = 1.

Trackers follow a curve only as closely as they need to, so the accuracy of an answer and the
verdict on it come from here, and are the same whichever tracker ran.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions, system
from planner.continuation.curve import MatrixCurve
from planner.continuation.normal_flow import NormalFlow
from planner.continuation.runs import Run, typical_sizes
from planner.continuation.status import Status
from planner.continuation.system import System
from planner.continuation.tracking import BLOW_UP, Tracker

REFINEMENTS = 60  # convergence to a multiple zero is only linear
NEAR_END = 2e-9
ROUNDING = 4 * np.finfo(float).eps
NEARNESS = 1e-5  # the relative change of x that may explain a residual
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
    """The end of a zero curve. `solved` means that the residual at `x` was checked."""

    status: Status
    message: str
    x: Array
    residual: float  # the largest, at λ = 1
    points: Array  # rows of (λ, x) along the last curve
    stats: dict[str, Any]


class Point(NamedTuple):
    lam: float
    x: Array


class Track:
    """One curve, followed as far as it is iterated. `run` follows the rest."""

    def __init__(
        self, curve: MatrixCurve, goal: System, run: Run, *, sizes: Array, tolerance: float
    ) -> None:
        """`goal` is the system in x that the end point must solve."""
        self._points = [curve.frame[0].copy()]
        self._result: Zero | None = None
        self._rest = self._follow(curve, goal, run, sizes, tolerance)

    def __iter__(self) -> Iterator[Point]:
        seen = 0
        while seen < len(self._points) or next(self._rest, False):
            yield Point(float(self._points[seen][0]), self._points[seen][1:].copy())
            seen += 1

    def run(self) -> Zero:
        for _ in self._rest:
            pass
        if self._result is None:
            raise RuntimeError("an exception ended this curve; call `track` again")
        return self._result

    def _follow(
        self, curve: MatrixCurve, goal: System, run: Run, sizes: Array, tolerance: float
    ) -> Iterator[bool]:
        run.counts["attempts"] += 1
        for point in run.follow(curve):
            if point[0] < 1 - NEAR_END:  # the end itself is reported once it is refined
                self._points.append(point)
                yield True
        status, x = run.status, curve.frame[0, 1:].copy()
        if status in (Status.SOLVED, Status.SINGULAR_END):
            x, good = refine(goal, x, run, sizes=sizes, tolerance=tolerance)
            far = np.abs(x / sizes).max() > BLOW_UP
            status = Status.DIVERGED if far else Status.SINGULAR_END
            status = Status.SOLVED if good else Status.TIMEOUT if run.late else status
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
            stats=run.stats,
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
) -> Track:
    """The zero curve of ρ(λ, x) from (0, `start`) to λ = 1, to iterate over or to `run`.

    `rho` is a function of (λ, x), or a CasADi expression in `variables=(lam, x)`. A `jacobian` is
    a function of (λ, x) that returns [∂ρ/∂λ, ∂ρ/∂x], dense or sparse. `start` need only be within
    reach of Newton's method. `scale` gives the distances in x over which ρ changes markedly.
    """
    run = Run(NormalFlow() if tracker is None else tracker, time_limit)
    start = expressions.vector("start", start)
    sizes = typical_sizes(start, scale)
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
    start, good = refine(_section(homotopy, 0.0), start, run, sizes=sizes, tolerance=math.inf)
    if finite and not good and not run.late:
        raise InputError("start: is not a zero of rho at λ = 0, and none was found near it")
    curve = measured_curve(homotopy, start, sizes, relative=scale is None)
    return Track(curve, _section(homotopy, 1.0), run, sizes=sizes, tolerance=tolerance)


def measured_curve(homotopy: System, start: Array, sizes: Array, *, relative: bool) -> MatrixCurve:
    """The curve from (0, `start`), with a metric in which steps of about 1 are long."""
    curve = homotopy.curve(np.append(0.0, start))
    # A finer discretisation of the same problem should not make its curve longer.
    crowd = math.sqrt(max(1.0, len(start) / 10))
    curve.scales[1:] = crowd * sizes
    if relative:
        curve.relative = np.append(0.0, np.full(len(start), crowd))
    return curve


def refine(
    goal: System, x: Array, run: Run, *, sizes: Array, tolerance: float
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
        allowed = np.maximum(noise, np.fmin(tolerance, NEARNESS * np.nan_to_num(reach)))
        # Where a function and its gradient have both underflowed, nothing is known.
        excess = np.where(reach < 1e-290, np.inf, np.abs(residual) / allowed).max()
        if excess < least:
            best, least, good = point[1:].copy(), excess, bool(excess <= 1)
        return residual, goal.beside(np.zeros(len(residual)), jacobian)

    curve = System(goal.value, linearize, goal.sparse).curve(np.append(1.0, x))
    curve.scales[1:] = np.maximum(np.abs(x), sizes)
    last = math.inf
    with np.errstate(all="ignore"):
        for _ in range(REFINEMENTS):
            distance = curve.correct(math.inf)[0]
            run.counts["iterations"] += 1
            if not distance < BLOW_UP or run.late or (good and not 1e-14 < distance < last):
                break
            last = distance
    return best, good


def _section(homotopy: System, lam: float) -> System:
    """ρ(λ, ·) for one λ."""

    def linearize(x: Array) -> tuple[Array, Any]:
        residual, jacobian = homotopy.linearize(np.append(lam, x))
        return residual, jacobian[:, 1:]

    return System(lambda x: homotopy.value(np.append(lam, x)), linearize, homotopy.sparse)
