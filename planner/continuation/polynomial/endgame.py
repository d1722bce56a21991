"""Where a path ends that does not reach a regular root.

Near t = 0 a path is a power series in t^(1/c), for a winding number c. A coordinate that tends to
zero therefore does so at a steady rate, and the mean over c turns round t = 0 is the path's end.
"""

from enum import StrEnum

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.polynomial import tracker
from planner.continuation.polynomial.circuit import Circuit
from planner.continuation.polynomial.options import ENDS, TRACKING
from planner.native.routines import PointMatrix, Points

CHECKPOINTS = -np.log(10) * np.array(ENDS.decades)


class EndKind(StrEnum):
    """What a path ended at. Each compares equal to its text."""

    REGULAR = "regular"  # a simple root
    SINGULAR = "singular"  # an isolated multiple root
    NOT_ISOLATED = "not isolated"  # a point on a curve or surface of roots
    AT_INFINITY = "at infinity"
    EXTRANEOUS = "extraneous"  # of an overdetermined system: a root of its mixtures alone
    FAILED = "failed"


def diverges(rates: Array) -> bool:
    """Whether a divisor still fell as a power of t when the path was lost to sight.

    `rates` has a row for each checkpoint, and a column for each divisor.
    """
    if len(rates) < 3:
        return False
    recent = rates[-3:]
    falling = recent.min(axis=0) > ENDS.slowest_growth
    return bool((falling & (recent[2] > ENDS.sustained * recent[0])).any())


def cauchy(
    circuit: Circuit, points: PointMatrix, tolerance: float, budget: Budget
) -> tuple[int, Points, Array] | None:
    """The winding number, the end and its errors, from a path's `points` at the checkpoints.

    A small circle suffers from noise, and a large one may enclose other branch points. So circles
    grow from the smallest for as long as successive means agree better, and are roots.
    """
    best, least, last = None, ENDS.inaccurate, None
    for k in reversed(range(len(points))):
        if budget.late:
            return None
        winding, *found, effort = tracker.encircle(
            circuit, points[k].tolist(), CHECKPOINTS[k], tolerance
        )
        charge(budget, effort)
        if not winding:
            continue
        mean, noise = map(np.array, found)
        if last is not None:
            errors = np.abs(mean - last) + noise
            nonzero = np.abs(mean) > TRACKING.margin * errors
            error = max(errors.max(), (errors / np.abs(mean))[nonzero].max(initial=0))
            if error < least and is_root(circuit, np.where(nonzero, mean, 0), errors):
                best, least = (winding, mean, errors), error
            elif best:
                break
            if least < ENDS.accurate:
                break
        last = mean
    return best


def is_root(circuit: Circuit, point: Points, errors: Array) -> bool:
    """Whether rounding and the point's errors explain the value of every row at t = 0."""
    values, uncertainty = circuit.uncertainty(point, errors)
    return bool((np.abs(values) <= TRACKING.margin * uncertainty).all())


def charge(budget: Budget, effort: tracker.Effort) -> None:
    budget.iterations += effort.iterations
    budget.steps += effort.steps
    budget.rejections += effort.rejections
