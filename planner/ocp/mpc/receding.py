"""A horizon that recedes: the last solution, moved one step on, starts the next.

The moved solution is put exactly on a zero curve at a λ near 1, by solving for the `a` that fits
it (Watson's re-anchoring; survey, equation 6). Only the last hundredth of a curve then remains.
"""

import math
from dataclasses import dataclass

from planner.checks import Array, Tuning
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker
from planner.continuation.warm_start import WarmStartCorrector
from planner.ocp.engine import Engine
from planner.ocp.stagewise import StagewiseHomotopy

COMPLEMENTARITY = "minimum"  # the quickest from a warm start


@dataclass(frozen=True, kw_only=True)
class RecedingOptions(Tuning):
    """How a solve on one horizon starts, and how long it may take."""

    warm_lambda: float = 0.99  # near the end, with room for constraints to change sides
    # With this b and c, a row that is about to bind gets a slack and a multiplier of about 1e-3.
    warm_b: float = 0.1
    warm_c: float = 1e-4
    warm_iterations: int = 150  # beyond these, a curve from λ = 0 is the better bet
    jitter: float = 1e-3  # on a cold guess, in typical sizes: it breaks symmetries
    restart_noise: float = 0.5  # on the controls of a last guess, to reach another basin
    # Of violating a row by its typical size on one step, as a multiple of the cost's variation.
    violation_price: float = 100.0
    actuator_price: float = 100.0  # times that, for a row with a control, which may be physical
    projections: int = 30  # rounds of cyclic projection, for limits that meet at an angle


OPTIONS = RecedingOptions()
CORRECTOR = WarmStartCorrector()


class RecedingHorizon:
    """The solver's memory for one horizon. It pickles with its solution."""

    def __init__(self, engine: Engine, tracker: Tracker, steps: int) -> None:
        homotopy = engine.new(steps)
        assert isinstance(homotopy, StagewiseHomotopy)
        self.homotopy, self.tracker = homotopy, tracker
        self.iterations = 0
        self.is_warm = False  # whether the point is a solution from an earlier step

    def shift(self, count: int) -> None:
        """Drop the first steps, and repeat the last one's motion in their place."""
        homotopy, states = self.homotopy, self.homotopy.states
        for _ in range(count):
            last = 2 * states[-1] - states[-2]
            for array in (states, homotopy.controls, homotopy.multipliers, homotopy.costates):
                array[:-1] = array[1:]
            states[-1] = last

    def save(self) -> Array:
        """A copy of the point."""
        return self.homotopy.frame[0].copy()

    def restore(self, point: Array) -> None:
        """Go back to a point that was saved."""
        self.homotopy.frame[0] = point

    def anchor_warm(self) -> None:
        """Put a curve through the point, near its end."""
        self.homotopy.relax(OPTIONS.warm_b, OPTIONS.warm_c)
        self.homotopy.anchor(OPTIONS.warm_lambda)

    def solve_warm(self, deadline: float) -> Status:
        """Re-anchor at the point, and go to the end: in one predictor step if possible."""
        self.anchor_warm()
        status = self.follow(CORRECTOR, deadline)
        if status in (Status.SOLVED, Status.TIMEOUT):
            return status
        return self.follow(self.tracker, deadline, OPTIONS.warm_iterations)

    def follow(self, tracker: Tracker, deadline: float, iterations: float = math.inf) -> Status:
        """Track the anchored curve from its current point."""
        walk = tracker.begin(self.homotopy)
        walk.deadline, walk.max_iterations = deadline, int(min(walk.max_iterations, iterations))
        status = walk.run()
        self.iterations += walk.iterations
        return Status.SADDLE if status is Status.SOLVED and walk.index else status
