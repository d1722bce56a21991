"""The stagewise form of the zero curve: the kernel's functions bound to memory for one horizon.

A point is λ, x_0, then (μ, ν, u, y) for each step, then the terminal μ. Each step's x is the y
just before it.
"""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import as_strided

from planner.checks import Array
from planner.ocp.homotopy import Homotopy
from planner.ocp.kernel import SETTINGS, SUMMARY, TOTALS
from planner.ocp.stages import Stages
from planner.ocp.sweeps import Library, Sweep

MULTIPLIER_METRIC = 0.1  # the weight of a multiplier in arc length, beside a state's


class StagewiseHomotopy(Homotopy):
    """It is its own curve: the arrays are views of the point."""

    def __init__(self, stages: Stages, library: Library, steps: int) -> None:
        super().__init__(stages, steps)
        n, m, rows = stages.state_size, stages.control_size, len(stages.row_names)
        self._head, self._width = 1 + n, rows + 2 * n + m
        self.frame = np.zeros((3, self._head + steps * self._width + len(stages.end_row_names)))
        self._point = self.frame[0]
        _, blocks, self.end_multipliers = self._split(self._point)
        self.multipliers, self.costates = blocks[:, :rows], blocks[:, rows : rows + n]
        self.controls = blocks[:, rows + n : -n]
        self.states = as_strided(self._point[1:], (steps + 1, n), blocks.strides)
        self.settings = np.ones(len(SETTINGS) + 2 * (m + n))
        self.weights, self.metric = self.settings[len(SETTINGS) :].reshape(2, -1)
        self.settings[SETTINGS.index("multiplier_metric")] = MULTIPLIER_METRIC / steps
        self.a = np.zeros((steps, library.functions["backward"].nnz_in(6)))
        self.end_a, self._start_a = np.zeros(self.end_wishes.size), np.zeros(2)
        self._source = np.zeros_like(self._point)  # kernels must not write where they read
        self._summaries = np.zeros((steps + 2, len(SUMMARY)))
        self._summary = self._summaries[-1]
        self._correct = library.bind(*self._newton_sweeps(library))
        self._anchor = library.bind(*self._anchor_sweeps())
        self._roll_out = library.bind(
            Sweep(
                "transition",
                [self.states[:-1], self.controls, self.shared, self.own],
                [self.states[1:]],
            )
        )
        self._sizes, self._fitted = np.ones(m + n), np.zeros((steps, m))
        x, y = self.states[:-1], self.states[1:]
        self._fit = library.bind(
            Sweep("fit", [x, self.controls, y, self.shared, self.own, self._sizes], [self._fitted])
        )

    def fit_controls(self, sizes: Array) -> None:
        self._sizes[:] = sizes
        self._fit()
        self.controls[:] = self._fitted

    def scale(self, sizes: Array, pulls: Array, cost_weight: float) -> None:
        self.weights[:] = pulls
        self.metric[:] = 1 / (self.steps * sizes * sizes)
        self.settings[SETTINGS.index("cost_weight")] = cost_weight

    def roll_out(self) -> None:
        self._roll_out()

    def anchor(self, lam: float) -> Self:
        self._point[0] = lam
        self._source[:] = self._point
        self._anchor()
        return self

    def read(self) -> None:
        pass

    def is_minimum(self, index: float) -> bool:
        return index == 0

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> list[float]:
        self._source[:] = self._point
        settings = self.settings
        settings[0], settings[1] = firmness, damping
        self._correct()
        return self._summary.tolist()

    def _split(self, vector: Array) -> tuple[Array, Array, Array]:
        last = self._head + self.steps * self._width
        return (
            vector[: self._head],
            vector[self._head : last].reshape(self.steps, -1),
            vector[last:],
        )

    def _inputs(self) -> tuple[list[Array], Array, Array, Array, Array]:
        head, blocks, end = self._split(self._source)
        states = as_strided(self._source[1:], self.states.shape, self.states.strides)
        return [head[:1], self.settings, self.shared], head, states, blocks, end

    def _newton_sweeps(self, library: Library) -> list[Sweep]:
        N = self.steps
        common, head, x, blocks, end = self._inputs()

        def room(function: str, output: int, *rows: int) -> Array:
            return np.zeros((*rows, library.functions[function].nnz_out(output)))

        to_go, tape, end_tape = (
            room("backward", 0, N + 1),
            room("backward", 2, N),
            room("backward_end", 2),
        )
        dx, found, end_found = (
            room("forward", 0, N + 2),
            room("forward", 2, N),
            room("forward_end", 2),
        )
        back, forth = np.zeros((N + 1, len(TOTALS))), np.zeros((N + 2, len(TOTALS)))
        mix, summaries = np.zeros(2), self._summaries
        heads, middles, ends = zip(*(self._split(row) for row in self.frame), strict=True)
        return [
            Sweep("backward_end", [*common, x[N], end, self.end_a], [to_go[N], back[N], end_tape]),
            Sweep(
                "backward",
                [*common, self.own, x[:N], blocks, self.a, to_go[1:], back[1:]],
                [to_go[:N], back[:N], tape],
            ).reversed(),
            Sweep("turn", [*common[:2], x[0], self._start_a, to_go[0], back[0]], [dx[0], forth[0]]),
            Sweep(
                "forward",
                [self.settings, blocks, tape, dx[:N], forth[:N]],
                [dx[1:-1], forth[1:-1], found],
            ),
            Sweep(
                "forward_end",
                [self.settings, end, end_tape, dx[N], forth[N]],
                [dx[-1], forth[-1], end_found],
            ),
            Sweep("project", [self.settings, head, dx[0], forth[-1]], [mix, *heads, summaries[0]]),
            Sweep(
                "update",
                [mix, self.shared, blocks, tape, found, summaries[:N]],
                [*middles, summaries[1:-1]],
            ),
            Sweep(
                "update_end",
                [mix, self.shared, end, end_tape, end_found, summaries[N]],
                [*ends, summaries[-1]],
            ),
        ]

    def _anchor_sweeps(self) -> list[Sweep]:
        N = self.steps
        common, _, x, blocks, end = self._inputs()
        onward = np.zeros(x.shape)
        return [
            Sweep(
                "anchor_end",
                [*common, x[N], end, self.end_wishes.reshape(-1)],
                [self.end_multipliers, self.end_a, onward[N]],
            ),
            Sweep(
                "anchor",
                [*common, self.own, x[:N], blocks, self.wishes.reshape(N, -1), onward[1:]],
                [self.multipliers, self.a, onward[:N]],
            ).reversed(),
            Sweep("anchor_start", [common[0], x[0], onward[0]], [self._start_a]),
        ]
