"""Solve the tracking problem on one horizon, warm or cold, with its obstacle slots kept filled."""

from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.descent import Descent
from planner.continuation.status import Status
from planner.ocp.engine import Engine
from planner.ocp.receding import COMPLEMENTARITY, Receding
from planner.planning.following import Follower, Tally
from planner.planning.mpc.reference import Layout
from planner.planning.site import Site
from planner.planning.slots import Slots
from planner.planning.transcription import Transcription

PAD = 2e-3  # in strides: for what a parabola leaves out of the motion between nodes
# Wishes for b and c from λ = 0. Firm ones hold the guess's route; loose ones shorten the curve.
FIRM, LOOSE = ((0.1,), (0.02,)), ((1.0,), (1.0,))
JITTER = 1e-3  # on a cold guess, which breaks symmetries
REFILLS = 3
TRACKER = Descent(max_iterations=300)  # a longer curve is not worth waiting for


class Horizon:
    def __init__(
        self, problem: Transcription, site: Site, layout: Layout, *, seed: int, compiled: bool
    ) -> None:
        self.problem, self.layout, self._rng = problem, layout, np.random.default_rng(seed)
        engine = Engine(
            problem.stages, complementarity=COMPLEMENTARITY, tracker=TRACKER, compiled=compiled
        )
        self.receding = Receding(engine, layout.horizon)
        self._write_constants(site)
        self._bind(site)

    def __getstate__(self) -> tuple[Any, ...]:
        kept = {key: vars(self)[key] for key in ("problem", "layout", "_rng", "receding")}
        return kept, self.slots.site, self.slots.held, self.slots.complete

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(state[0])
        self._bind(state[1])
        self.slots.held, self.slots.complete = state[2:]

    def shift(self, count: int) -> None:
        self.receding.shift(count)
        if not self.slots.complete:
            for table in [self._slot_numbers, *self.slots.held] * count:
                table[:-1] = table[1:]

    def pose(self, site: Site, state: Array, clock: float, aim: Array, focus: float) -> None:
        """Write this step's data. `focus` divides the weight on the controls."""
        homotopy = self.receding.homotopy
        homotopy.states[0], homotopy.shared[2] = state, clock
        self._aim[:], self._focus[0] = aim, focus
        if site is not self.slots.site:
            self._move_to(site)

    def warm(self, deadline: float) -> Status:
        slots = self.slots
        if not slots.complete:
            slots.take(slots.look())
        self._hold_lines()
        return self.receding.warm(deadline)

    def refill(self) -> bool:
        """Give slots to obstacles that the solution runs into unawares. Were there any?"""
        if self.slots.complete:
            return False
        surveys = self.slots.look()
        return self.slots.intrusion(surveys) > 0 and self.slots.take(surveys)

    def cold(self, states: Array, controls: Array, deadline: float, *, loose: bool) -> Status:
        """Follow a curve from λ = 0 at a guess, which need not obey the dynamics."""
        homotopy, tally = self.receding.homotopy, Tally()
        homotopy.forget_multipliers()
        homotopy.controls[:] = 0
        for array, guess, sizes in (
            (homotopy.states[1:], states[1:], self.layout.scales.states),
            (homotopy.controls, controls, self.layout.scales.controls),
        ):
            array[:, : len(sizes)] = guess + JITTER * sizes * self._rng.uniform(-1, 1, guess.shape)
        self.slots.fill(np.arange(len(self.slots.site.pieces)))
        self._hold_lines()
        spread = self._rng.uniform(0.8, 1.2, homotopy.wishes.shape)
        homotopy.wishes[:] = spread * (LOOSE if loose else FIRM)
        status = Follower(self.slots, self.receding.engine.tracker, tally, deadline).run()
        self.receding.iterations += tally.iterations
        return status

    def restore(self, point: Array) -> None:
        """Go back to an earlier point. The slots may have changed hands since."""
        self.receding.point[:] = point
        if not self.slots.complete:
            self.slots.fill(np.arange(len(self.slots.site.pieces)))

    def _move_to(self, site: Site) -> None:
        """If the obstacles are much as they were, each keeps its slots, lines and multipliers."""
        slots, own = self.slots, self.receding.homotopy.own
        alike, slots.site = np.array_equal(site.discs, slots.site.discs), site
        if not self.receding.is_warm:
            return
        if not alike:
            self.receding.homotopy.multipliers[:, self.problem.limit_rows : -2] = 0
            slots.fill(np.arange(len(site.pieces)))
            return
        for place, held in zip(self.problem.places, slots.held, strict=True):
            unique, inverse = np.unique(held, return_inverse=True)
            numbers = np.zeros((len(unique), place.bank.width))
            numbers[unique >= 0] = site.slot_numbers(place.bank, unique[unique >= 0], False)
            own[:, place.numbers] = numbers[inverse].reshape(len(own), -1)

    def _hold_lines(self) -> None:
        if self._lines.size:
            self._lines[:] = self.receding.homotopy.controls[:, -self._lines.shape[1] :]

    def _write_constants(self, site: Site) -> None:
        homotopy, at, scales = self.receding.homotopy, self.problem.at, self.layout.scales
        shared = homotopy.shared
        shared[at("unit")], shared[at("span")] = scales.unit, scales.span
        shared[at("origin")], shared[at("control sizes")] = site.origin, scales.controls
        shared[at("weights")] = scales.weights
        if site.bounds is not None:
            shared[at("bounds")] = (site.bounds + site.rounding * np.array([[1], [-1]])).ravel()
        homotopy.own[:, at("pad")] = PAD * scales.stride
        lines = [2.0, 3.0] * sum(p.bank.count for p in self.problem.places if p.bank.vertices)
        spares = np.ones(homotopy.controls.shape[1] - len(scales.controls) - len(lines))
        sizes = np.concatenate([scales.controls, spares, lines, scales.states])
        homotopy.scale(sizes, sizes**-2.0, 1.0)

    def _bind(self, site: Site) -> None:
        homotopy, problem = self.receding.homotopy, self.problem
        self.slots = Slots(site, problem, homotopy, swept=True, grow=False)
        self._aim = homotopy.own[:, problem.at("aim")]
        self._focus = homotopy.shared[problem.at("focus")]
        numbers = slice(problem.places[0].numbers.start, problem.places[-1].numbers.stop)
        self._slot_numbers = homotopy.own[:, numbers]
        has_lines = "lines" in problem.stages.parameters
        self._lines = homotopy.own[:, problem.at("lines") if has_lines else slice(0)]
