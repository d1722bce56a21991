"""The problem under examination: its terms as scalar expressions, and sampled paths to try them on.

A point holds all that one step can see: λ, then (x, u, y), then the parameters. Terminal terms are
written in the last step's y.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.ocp.assumptions.intervals import IntervalBox
from planner.ocp.assumptions.options import OPTIONS
from planner.ocp.homotopy import Homotopy

EVERY_STEP, LAST_STEP = slice(None), slice(-1, None)


class SampledTerm(NamedTuple):
    name: str
    value: ca.SX
    steps: slice
    equality: bool = False

    def place(self, step: int) -> str:
        return "at the end" if self.steps == LAST_STEP else f"at step {step}"


class SampledProblem:
    """One query of an OCP^λ, with bounds on its terms and random paths through it.

    `paths` has the shape (3, samples, steps, point). The controls of `paths[1]` lie midway between
    those of `paths[0]` and `paths[2]`.
    """

    def __init__(self, homotopy: Homotopy, rng: np.random.Generator, samples: int) -> None:
        self.homotopy, self.stages, self.rng = homotopy, homotopy.stages.flat, rng
        stages = self.stages
        self.lam, self.x, self.u, self.y, global_params, stage_params = inputs = stages.step.sx_in()
        self.symbols, self.variables = ca.vertcat(*inputs), ca.vertcat(*inputs[1:4])
        self._places = {s.element_hash(): i for i, s in enumerate(ca.vertsplit(self.symbols))}
        self.free = slice(1, 1 + self.variables.numel())  # the variables' place in a point
        self.controls = slice(1 + stages.state_size, self.free.stop - stages.state_size)
        motion = stages.transition(self.x, self.u, global_params, stage_params)
        costs, rows = stages.step(*inputs)
        end_costs, end_rows = stages.end(self.lam, self.y, global_params)
        names = tuple(f"dynamics[{i}]" for i in range(stages.state_size))
        self.motion = _terms(names, motion, EVERY_STEP)
        self.costs = _terms(stages.cost_names, costs, EVERY_STEP)
        self.costs += _terms(stages.end_cost_names, end_costs, LAST_STEP)
        self.rows = _terms(stages.row_names, rows, EVERY_STEP, stages.equalities)
        self.rows += _terms(stages.end_row_names, end_rows, LAST_STEP, stages.end_equalities)
        self.current = self._points(homotopy.states, homotopy.controls)
        known = self.current[:, self.free]
        self.reach = OPTIONS.reach * np.abs(known[np.isfinite(known)]).max(initial=1)
        self.everywhere = self.box()
        self.paths = self._sample(samples)

    def box(
        self, *, lam: tuple[float, float] = (0, 1), beyond: tuple[int, float] | None = None
    ) -> IntervalBox:
        """All states and controls, or those whose control `beyond[0]` is past `beyond[1]`."""
        low, high = self.current.T.copy(), self.current.T.copy()
        low[0], high[0] = lam
        low[self.free], high[self.free] = -np.inf, np.inf
        if self.stages.free_time:
            durations = [self.controls.start - 1, self.free.stop - 1]
            low[durations], high[durations] = -OPTIONS.log_duration, OPTIONS.log_duration
        if beyond is not None:
            (low if beyond[1] > 0 else high)[self.controls.start + beyond[0]] = beyond[1]
        return IntervalBox(self.symbols, low, high)

    def evaluate(self, values: ca.SX, points: Array, lam: float | None = None) -> Array:
        """`values` at each point, along a new last axis."""
        flat = points.reshape(-1, points.shape[-1])
        # Passing only what is used matters, since a step may carry hundreds of parameters.
        used = sorted({0, *(self._places[symbol.element_hash()] for symbol in ca.symvar(values))})
        given = flat[:, used]
        if lam is not None:
            given[:, 0] = lam
        function = ca.Function("terms", [self.symbols[used]], [ca.densify(ca.vec(values))])
        return function.map(len(given))(given.T).full().T.reshape(*points.shape[:-1], -1)

    def _points(self, states: Array, controls: Array) -> Array:
        h = self.homotopy
        global_params = np.tile(h.global_params, (h.steps, 1))
        return np.column_stack(
            [np.ones(h.steps), states[:-1], controls, states[1:], global_params, h.stage_params]
        )

    def _sample(self, count: int) -> Array:
        h, rng = self.homotopy, self.rng
        guess, start = (np.where(np.isfinite(a), a, 0) for a in (h.controls, h.states[0]))
        spreads = np.geomspace(*OPTIONS.spreads, count)[:, None, None] * np.abs(guess).max(
            0, initial=1
        )

        def noise() -> Array:
            # A part that is held over all steps carries the path much further than white noise.
            held = rng.normal(size=(count, 1, guess.shape[1]))
            return spreads * (held + rng.normal(size=(count, *guess.shape)))

        middle, offset = guess + noise(), noise()
        middle[0], middle[1:2] = 0, guess  # zero controls are where norms have their kinks
        stretch = np.minimum(spreads[:, 0, 0], 1) * rng.normal(size=count) * self.stages.free_time
        roll_out = self.stages.transition.mapaccum(h.steps)
        paths = np.empty((3, count, *self.current.shape))
        for side, sample in np.ndindex(3, count):
            controls, first = middle[sample] + (side - 1) * offset[sample], start.copy()
            first[-1] += (side - 1) * stretch[sample]
            states = roll_out(first, controls.T, h.global_params, h.stage_params.T).full().T
            paths[side, sample] = self._points(np.vstack([first, states]), controls)
        paths[..., 0] = rng.uniform(size=(3, count, 1))
        return paths


def _terms(
    names: tuple[str, ...], values: ca.SX, steps: slice, equalities: tuple[bool, ...] = ()
) -> list[SampledTerm]:
    kinds = equalities or (False,) * len(names)
    return [
        SampledTerm(name, ca.densify(values[i]), steps, kinds[i]) for i, name in enumerate(names)
    ]
