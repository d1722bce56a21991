"""Which steps to take: those that lower the barrier function or the infeasibility.

The lecture compares a point with the last alone, which can cycle. Here it must also improve on
each point of a filter.
"""

from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.interior_point.options import BARRIER


class TrialPoint(NamedTuple):
    """A point of the line search."""

    x: Array
    w: Array
    residual: Array  # c + w
    infeasibility: float
    merit: float  # the barrier function


class Filter:
    def __init__(self, start: TrialPoint) -> None:
        self.ceiling = BARRIER.most_infeasible * max(1.0, start.infeasibility)
        self.points: list[tuple[float, float]] = []  # their infeasibility and merit

    def accepts(self, here: TrialPoint, trial: TrialPoint, expected: float, y: Array) -> bool:
        """`expected` is the change of merit to first order, and `y` has the new multipliers."""
        if not (np.isfinite(trial.merit) and trial.infeasibility < self.ceiling):
            return False
        # Differences within rounding error must not stop Newton's method.
        merit = trial.merit - 1e-13 * max(1.0, abs(here.merit))
        if max(here.infeasibility, trial.infeasibility) < BARRIER.feasible:
            merit -= np.abs(y) @ (np.abs(here.residual) + np.abs(trial.residual))
            return merit <= here.merit + BARRIER.decrease * min(expected, 0)
        # The cost may fall only because the rows are violated more. The Lagrangian shows that.
        worse = trial.infeasibility > max(here.infeasibility, BARRIER.nearly_feasible)
        if worse and merit + y @ (trial.residual - here.residual) > here.merit:
            return False
        if any(trial.infeasibility >= bad and merit >= high for bad, high in self.points):
            return False
        if here.infeasibility < BARRIER.nearly_feasible and -expected > here.infeasibility:
            return merit <= here.merit + BARRIER.decrease * expected
        margin = BARRIER.decrease * here.infeasibility
        bad, high = here.infeasibility - margin, here.merit - margin
        if trial.infeasibility >= bad and merit >= high:
            return False
        self.points.append((bad, high))
        return True
