"""Solve the tracking problem on one horizon, warm or cold, with its obstacle slots kept filled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.descent import Descent
from planner.continuation.status import Status
from planner.ocp.receding import Receding
from planner.ocp.stages import DT, DURATIONS, START_TIME
from planner.planning.active_set import ActiveSet
from planner.planning.formulation import Formulation
from planner.planning.local import Budget, HomotopySolver, Iterate
from planner.planning.mpc.problem import tracking_problem
from planner.planning.mpc.reference import Layout
from planner.planning.tasks.avoidance import Slots
from planner.world.scene import PlanarScene

PAD = 2e-3  # in strides: for what a parabola leaves out of the motion between nodes
# The b and c of a curve from λ = 0. Small ones keep to the guess; large ones shorten the curve.
FIRM, LOOSE = (0.1, 0.02), (1.0, 1.0)
JITTER = 1e-3  # on a cold guess, which breaks symmetries
REFILLS = 3
TRACKER = Descent(max_iterations=300)  # a longer curve is not worth waiting for


class Horizon:
    def __init__(
        self, formulation: Formulation, slots: Sequence[Slots], layout: Layout, *, seed: int
    ) -> None:
        problem, avoidance = tracking_problem(formulation, layout.scales, slots, layout.dt)
        self.problem, self.layout, self._rng = (
            problem.transcription,
            layout,
            np.random.default_rng(seed),
        )
        self.receding = Receding(problem.engine, TRACKER, layout.horizon)
        homotopy = self.receding.homotopy
        homotopy.shared[DT], homotopy.shared[DURATIONS.stop :] = (
            layout.dt,
            problem.shared[DURATIONS.stop :],
        )
        homotopy.own[:, self.problem.at("pad")] = PAD * layout.scales.stride
        homotopy.scale(problem.sizes, problem.sizes**-2.0, 1.0)
        self.obstacles = ActiveSet(homotopy, avoidance, slots, formulation.options.obstacles)
        self._scene: PlanarScene

    def shift(self, count: int) -> None:
        self.receding.shift(count)
        for _ in range(count):
            self.obstacles.shift()

    def pose(
        self, scene: PlanarScene, state: Array, clock: float, aim: Array, focus: float
    ) -> None:
        """Write this step's data. `focus` divides the weight on the controls."""
        homotopy, at, self._scene = self.receding.homotopy, self.problem.at, scene
        homotopy.states[0], homotopy.shared[START_TIME] = state, clock
        homotopy.own[:, at("aim")], homotopy.shared[at("focus")] = aim, focus
        if self.receding.is_warm and not self.obstacles.carry_over(scene):
            self._fill()

    def warm(self, deadline: float) -> Status:
        if not self.obstacles.complete:
            self.obstacles.intrusion()
            self.obstacles.update()
        self.obstacles.hold_lines()
        return self.receding.warm(deadline)

    def refill(self) -> bool:
        """Give slots to obstacles that the solution runs into unawares. Were there any?"""
        obstacles = self.obstacles
        return not obstacles.complete and obstacles.intrusion() > 0 and obstacles.update()

    def cold(self, states: Array, controls: Array, deadline: float, *, loose: bool) -> Any:
        """Follow a curve from λ = 0 at a guess, which need not obey the dynamics."""
        homotopy = self.receding.homotopy
        homotopy.forget_multipliers()
        homotopy.controls[:] = 0
        for array, guess, sizes in (
            (homotopy.states[1:], states[1:], self.layout.scales.states),
            (homotopy.controls, controls, self.layout.scales.controls),
        ):
            array[:, : len(sizes)] = guess + JITTER * sizes * self._rng.uniform(-1, 1, guess.shape)
        self._fill()
        self.obstacles.hold_lines()
        homotopy.relax(*(LOOSE if loose else FIRM))
        homotopy.randomise(self._rng)
        iterate = Iterate(homotopy, self.obstacles)
        result = HomotopySolver(TRACKER).solve(iterate, 0.0, Budget(deadline))
        self.receding.iterations += result.work.iterations
        return result.status

    def restore(self, point: Array) -> None:
        """Go back to an earlier point. The slots may have changed hands since."""
        self.receding.point[:] = point
        if not self.obstacles.complete:
            self._fill()

    def _fill(self) -> None:
        everything = np.arange(len(self._scene.discs))
        self.obstacles.fill(self._scene, everything, unit=self.layout.scales.unit, grow=False)
