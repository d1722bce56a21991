"""What the two forms of the homotopy share: the arrays that describe a query, and its `a`."""

from abc import ABC, abstractmethod

import numpy as np

from planner.checks import Array
from planner.continuation.curve import Curve
from planner.ocp.stages import Stages


class Homotopy(ABC):
    """Memory for one solve at a time, on one number of steps.

    Write the parameters and a guess into the arrays, `anchor` a curve there, and track it. After
    `read`, the arrays hold the curve's current point.
    """

    states: Array  # (steps + 1, n); the first row is the start
    controls: Array
    multipliers: Array  # (steps, rows)
    end_multipliers: Array
    costates: Array

    def __init__(self, stages: Stages, steps: int) -> None:
        self.stages, self.steps = stages, steps
        self.shared, self.own = stages.blank_values(steps)
        # The wished-for b and c of each row, which `anchor` reads.
        self.wishes = np.ones((steps, 2, len(stages.row_names)))
        self.end_wishes = np.ones((2, len(stages.end_row_names)))

    @abstractmethod
    def scale(self, sizes: Array, pulls: Array, cost_weight: float) -> None:
        """Set the typical size of each of (u, x), the weight W that draws each to the guess, and
        the factor on the cost.
        """

    @abstractmethod
    def roll_out(self) -> None:
        """Fill `states` from the start and `controls`."""

    @abstractmethod
    def anchor(self, lam: float) -> Curve:
        """Choose `a` so that a curve passes through the arrays' point at `lam`."""

    @abstractmethod
    def read(self) -> None:
        """Bring the arrays up to date with the curve."""

    @abstractmethod
    def is_minimum(self, index: float) -> bool:
        """The second-order check at the end point, given the tracker's last index."""

    def fit_controls(self, sizes: Array) -> None:
        """Move the controls towards those that lead from each state to the next."""
        states = self.states
        fit = self.stages.control_fit()
        fitted = fit(states[:-1].T, self.controls.T, states[1:].T, self.shared, self.own.T, sizes)
        self.controls[:] = fitted.full().T

    def times(self) -> Array:
        steps, dt, start_time = self.shared[:3].tolist()
        if self.stages.free_time:
            dt = np.exp(self.states[0, -1]) / steps
        return start_time + dt * np.arange(self.steps + 1.0)

    def forget_multipliers(self) -> None:
        self.multipliers[:] = 0
        self.end_multipliers[:] = 0
        self.costates[:] = 0
