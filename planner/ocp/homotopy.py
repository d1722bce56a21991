"""What the two forms of the homotopy share: the arrays that describe a query, and its `a`."""

import math
from abc import ABC, abstractmethod

import numpy as np

from planner.checks import Array
from planner.continuation.curve import Curve
from planner.continuation.options import RESTARTS
from planner.native.buffers import LINE, aligned, pitch
from planner.ocp.stages import DT, START_TIME, Stages

_LARGEST_EXPONENT = 700.0  # of a double; a curve that diverges can pass it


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
        self.model_size = stages.state_size - stages.free_time  # without the log of the duration
        self._nodes = np.arange(steps + 1.0)
        self.shares = self._nodes / steps  # of the steps that lie before each node
        self.global_params, self.stage_params = stages.blank_values(steps)
        # The b and the c that `anchor` aims for on each row.
        rows, room = stages.sizes.rows, pitch(steps)
        size = rows * room + LINE * -(-len(stages.end_row_names) // LINE)
        self._asked = aligned(2 * size).reshape(2, size)
        on_steps = self._asked[:, : rows * room].reshape(2, rows, room)[..., :steps]
        self.relaxation, self.smoothing = on_steps.transpose(0, 2, 1)
        at_end = self._asked[:, rows * room :][:, : len(stages.end_row_names)]
        self.end_relaxation, self.end_smoothing = at_end
        self.relax(1.0, 1.0)

    @property
    @abstractmethod
    def cost_weight(self) -> float:
        """The factor on the cost that the multipliers go with."""

    def relax(self, b: float, c: float) -> None:
        """Ask for the same b and c on every row."""
        self._asked[0], self._asked[1] = b, c

    def randomise(self, rng: np.random.Generator) -> None:
        """Spread b and c at random, as convergence with probability one requires."""
        factors = rng.random(self._asked.shape)
        factors *= 2 * RESTARTS.spread
        factors += 1 - RESTARTS.spread
        self._asked *= factors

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
    def cost(self) -> float:
        """At the arrays' point, without its weight."""

    @abstractmethod
    def is_minimum(self, index: float, size: float = 1.0) -> bool:
        """The second-order check at the end point, given the tracker's last index."""

    def fit_controls(self, sizes: Array) -> None:
        """Move the controls towards those that lead from each state to the next."""
        states = self.states
        fit = self.stages.flat.control_fit()
        fitted = fit(
            states[:-1].T,
            self.controls.T,
            states[1:].T,
            self.global_params,
            self.stage_params.T,
            sizes,
        )
        self.controls[:] = fitted.full().T

    @property
    def dt(self) -> float:
        if self.stages.free_time:
            return math.exp(min(self.states.item(0, -1), _LARGEST_EXPONENT)) / self.steps
        return self.global_params.item(DT)

    @property
    def duration(self) -> float:
        return self.dt * self.steps

    def times(self, start: Array | None = None) -> Array:
        """Of the nodes, with the free durations in the state `start`; by default the present."""
        begin, phases = self.global_params.item(START_TIME), self.stages.phases
        if len(phases) < 2 and (start is None or not self.stages.free_time):
            return begin + self.dt * self._nodes
        logs = np.minimum(self.states[0] if start is None else start, _LARGEST_EXPONENT)
        steps = [
            (p.least if p.state is None else math.exp(logs[p.state])) / p.steps for p in phases
        ]
        return begin + np.append(0, np.repeat(steps, [p.steps for p in phases]).cumsum())

    def forget_multipliers(self) -> None:
        self.multipliers[:] = 0
        self.end_multipliers[:] = 0
        self.costates[:] = 0
