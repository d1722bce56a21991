"""Measurements of the path in a homotopy's arrays, in the units in which it is held."""

from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.native.sweeps import Library, Program, bind
from planner.ocp.homotopy import Homotopy
from planner.ocp.options import SCALING


class Ranges(NamedTuple):
    """Each has an entry for each state and control. Bounds are infinite where there are none."""

    high: Array
    low: Array
    waves: Array  # the steepest slope of an angle or an exponent
    slope: Array  # of the cost, if the variable moves alike on all steps
    curvature: Array
    end_high: Array
    end_low: Array


class Sensitivity(NamedTuple):
    """What changes when each variable moves by its size."""

    cost: float  # its value
    first_order: float
    second_order: float
    along_path: float  # the first-order change over the path's own sizes, as last measured
    excess: float  # the worst violation, as a share of its row's change
    rows: Array  # the change of each row where it is tightest, and then of each end row
    violations: Array


class Stationarity(NamedTuple):
    """Of the Lagrangian, with the multipliers in the arrays."""

    gain: float  # to first order, from moving each unknown by its size
    slackness: float  # Σ|μg| + Σ|νd|
    violation: float  # Σμg + Σνd
    defect: float  # the worst, as a share of its state's size


class Measures:
    """Arrays that it returns are views, which the next such measurement overwrites."""

    def __init__(self, homotopy: Homotopy, library: Library) -> None:
        self._homotopy, self._library, stages = homotopy, library, homotopy.stages
        n, m = stages.state_size, stages.control_size
        self._sizes, self._least, self._floored, self._spans = np.zeros((4, n + m))
        self._moves = ~np.isin(np.arange(n + m), stages.log_durations)
        self._push, self._weights = np.zeros(m), np.zeros(2)
        self._extent, extent = self._recursion("extent", start=-np.inf)
        self._size = bind(
            library.sweep("sizes", [extent, self._least], [self._floored, self._spans])
        )
        self._limits = self._recursion(
            "limits", start=np.repeat([-np.inf, 0], [2 * (n + m), 5 * (n + m)])
        )
        self._response = self._recursion("response", self._push, _pattern(homotopy.steps, m))
        self._variation = self._recursion("variation", self._sizes, self._spans)
        duals = homotopy.costates, homotopy.multipliers, homotopy.end_multipliers
        self._stationarity = self._recursion("stationarity", self._sizes, self._weights, *duals)

    def sizes(self, least: float | Array) -> Array:
        """The range of each state and the magnitude of each control, but at least `least`."""
        self._least[:] = least
        self._extent()
        self._size()
        return self._floored

    @property
    def spans(self) -> Array:
        """The last `sizes` without their floor, and with 0 for the durations."""
        return self._spans * self._moves

    def limits(self) -> Ranges:
        run, found = self._limits
        run()
        limits = Ranges(*found.reshape(len(Ranges._fields), -1))
        limits.low[:] *= -1
        limits.end_low[:] *= -1
        return limits

    def response(self, push: Array) -> tuple[Array, Array]:
        """How far a `push` on the controls moves each state, and the sum of its defects."""
        run, found = self._response
        self._push[:] = push
        run()
        _, moves, defects = found.reshape(3, -1)
        return moves, defects

    def variation(self, sizes: Array) -> Sensitivity:
        run, found = self._variation
        self._sizes[:] = sizes
        run()
        return Sensitivity(*found[:5].tolist(), *found[5:].reshape(2, -1))

    def stationarity(self, sizes: Array, cost_weight: float, lam: float = 1.0) -> Stationarity:
        run, found = self._stationarity
        self._sizes[:], self._weights[:] = sizes, (cost_weight, lam)
        run()
        return Stationarity(*found[:4].tolist())

    def _recursion(
        self, name: str, *inputs: Array, start: float | Array = 0.0
    ) -> tuple[Program, Array]:
        """A program, and where it leaves its findings."""
        h = self._homotopy
        found = np.zeros((h.steps + 1, self._library.entries[name].outputs[0]))
        found[0] = start
        path = h.states[:-1], h.controls, h.states[1:], h.global_params, h.stage_params
        return bind(self._library.sweep(name, [found[:-1], *inputs, *path], [found[1:]])), found[-1]


def _pattern(steps: int, controls: int) -> Array:
    """For each step: whether it is within a window, and that window's sign for each control."""
    windows = np.arange(steps) * SCALING.windows // steps
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SCALING.windows, controls))
    return np.column_stack([np.diff(windows, prepend=-1) == 0, signs[windows]])
