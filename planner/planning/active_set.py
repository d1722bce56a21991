"""The active obstacle set: each step holds the few pieces that matter to it, in slots.

The cost of an iteration then follows the obstacles near the path, not all of them. A piece keeps
its slot, its separating line and its multipliers for as long as it stays among the chosen.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.native.routines import Flags
from planner.ocp.homotopy import Homotopy
from planner.planning.options import ObstacleOptions
from planner.planning.tasks.avoidance import Avoidance, Slots
from planner.world.pieces import Indices
from planner.world.proximity import Neighbours, PartMotion, Preferences
from planner.world.scene import Scene

STRONG = 0.2  # of the largest force: obstacles that press this hard share the blame for a failure


class _Bank(NamedTuple):
    """Some slots, and views of their memory by step and slot."""

    slots: Slots
    neighbours: Neighbours
    rows: slice
    controls: slice
    numbers: Array
    multipliers: Array


class ActiveSet:
    """The slots of one homotopy. With `grow`, obstacles grow from points as λ rises."""

    def __init__(
        self,
        homotopy: Homotopy,
        avoidance: Avoidance,
        slots: Sequence[Slots],
        options: ObstacleOptions,
    ) -> None:
        self._homotopy, self._avoidance, self.options = homotopy, avoidance, options
        self._bind(
            [
                (each, Neighbours.none(homotopy.steps, each.count, options.shortlist))
                for each in slots
            ]
        )
        self.unit, self.grow = 1.0, False
        self.complete = False  # whether every step holds the same pieces, all that matter
        self._scene: Scene
        self._measured: tuple[Array, float]  # the states and the duration at the last measurement

    def __getstate__(self) -> dict[str, Any]:
        """Views do not survive pickling, so they are made anew."""
        return vars(self) | {"_banks": [bank[:2] for bank in self._banks]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(state["_banks"])

    def fill(self, scene: Scene, nearby: Indices, *, unit: float, grow: bool) -> None:
        """Start afresh: with all of `nearby` on every step if they fit, else with the nearest."""
        self._move_to(scene)
        self.unit, self.grow = unit, grow
        shares = [nearby[suited[nearby]] for suited in self._suited]
        pairs = list(zip(self._banks, shares, strict=True))
        self.complete = all(len(share) <= bank.slots.count for bank, share in pairs)
        # A separating line is dear, so a step holds only the pieces in reach, unless they grow.
        self.complete &= grow or not any(bank.slots.corners for bank in self._banks)
        for bank, share in pairs:
            held = bank.neighbours.held
            held[:], bank.numbers[:], bank.multipliers[:] = -1, 0, 0
            if bank.slots.corners:
                self._homotopy.controls[:, bank.controls] = 0
            if self.complete:
                held[:, : len(share)] = share
                numbers = self._numbers(bank, share)
                bank.numbers[:, : len(share), : numbers.shape[1]] = numbers
                self._draw_lines(bank)
        if not self.complete:
            self.intrusion()
            self.update()

    def intrusion(self) -> float:
        """Measure the pieces near the path. How many units deep is it in one without a slot?"""
        self._measured = self._homotopy.states.copy(), self._homotopy.duration
        horizon, least = self.options.horizon * self.unit, np.inf
        for bank, suited in zip(self._banks, self._suited, strict=True):
            gap = self._scene.measure(bank.neighbours, suited, self._motion(bank), horizon)
            least = min(least, gap)
        return -least / self.unit

    def has_strayed(self) -> bool:
        """Whether the body has moved far among the obstacles since they were measured."""
        (states, duration), n = self._measured, self._homotopy.model_size
        moved = self._avoidance.kinematics.displacement(self._homotopy.states[:, :n], states[:, :n])
        drift = self._scene.top_speed * abs(self._homotopy.duration - duration)
        return moved + drift > self.options.stray * self.unit

    def update(self) -> bool:
        """Give the slots to the most pressing pieces of the last measurement. Did any change?"""
        options, changed = self.options, False
        prefer = Preferences(
            *(self.unit * x for x in (options.horizon, options.hidden, options.loyalty))
        )
        for bank in self._banks:
            held, forces = bank.neighbours.held, bank.multipliers.sum(axis=2)
            old, bearing = held.copy(), options.bearing * forces.max()
            if self._scene.choose(bank.neighbours, forces, bearing, prefer):
                bank.multipliers[new := held != old] = 0
                self._write_numbers(bank, new)
                self._draw_lines(bank, old)
                changed = True
        return changed

    def carry_over(self, scene: Scene) -> bool:
        """Keep the slots for a scene in which the same pieces have moved, if `scene` is one."""
        if not np.array_equal(scene.discs, self._scene.discs):
            return False
        if scene is not self._scene:
            self._move_to(scene)
            for bank in self._banks:
                self._write_numbers(bank, np.ones(bank.neighbours.held.shape, dtype=bool))
        return True

    def shift(self) -> None:
        """Move every step's pieces to the step before."""
        for bank in self._banks if not self.complete else ():
            for table in (bank.numbers, bank.neighbours.held):
                table[:-1] = table[1:]

    def hold_lines(self) -> None:
        """Draw the lines of soft slots to where they are now."""
        for bank in self._banks:
            if bank.slots.corners:
                lines = self._homotopy.controls[:, bank.controls]
                bank.numbers[..., -2:] = lines.reshape(len(lines), -1, 2)

    def relax_clusters(self) -> None:
        """Set b and c on the rows of discs that share their pivot with others."""
        homotopy = self._homotopy
        for bank in self._banks if self.grow else ():
            if bank.slots.corners:
                continue
            if np.count_nonzero(clustered := self._avoidance.is_clustered(bank.numbers)):
                rows = clustered.repeat(bank.multipliers.shape[2], axis=1)
                homotopy.relaxation[:, bank.rows][rows] = self.options.cluster_b
                homotopy.smoothing[:, bank.rows][rows] = self.options.cluster_c

    def idle_controls(self) -> Flags:
        """Which controls are the lines of empty slots, on which nothing depends."""
        idle = np.zeros(self._homotopy.controls.shape, dtype=bool)
        for bank in self._banks:
            if bank.slots.corners:
                idle[:, bank.controls] = (bank.neighbours.held < 0).repeat(2, axis=1)
        return idle

    def blamed(self) -> tuple[int, list[str]] | None:
        """The step on which obstacles press hardest, and the names of those obstacles."""
        if not self._banks:
            return None
        held = np.hstack([bank.neighbours.held for bank in self._banks])
        forces = np.hstack([bank.multipliers.sum(axis=2) for bank in self._banks])
        forces[held < 0] = 0
        if not forces.max() > 0:
            return None
        order = np.argsort(-forces, axis=None)
        strong = dict.fromkeys(
            held.flat[order[forces.flat[order] > STRONG * forces.max()]].tolist()
        )
        return int(order[0]) // held.shape[1], list(dict.fromkeys(map(self._scene.name, strong)))

    def _bind(self, banks: Sequence[tuple[Slots, Neighbours]]) -> None:
        homotopy, self._banks = self._homotopy, list[_Bank]()
        for (slots, neighbours), columns in zip(banks, homotopy.stages.columns[1:], strict=True):
            tables = homotopy.stage_params[:, columns.params], homotopy.multipliers[:, columns.rows]
            views = (table.reshape(homotopy.steps, slots.count, -1) for table in tables)
            self._banks.append(_Bank(slots, neighbours, columns.rows, columns.controls, *views))

    def _move_to(self, scene: Scene) -> None:
        self._scene = scene
        self._suited = [self._avoidance.suited(scene, bank.slots) for bank in self._banks]

    def _numbers(self, bank: _Bank, pieces: Indices) -> Array:
        return self._scene.described(pieces, bank.slots.corners or 1, bank.slots.ovals, self.grow)

    def _write_numbers(self, bank: _Bank, which: Flags) -> None:
        numbers = self._numbers(bank, bank.neighbours.held[which])
        bank.numbers[which, : numbers.shape[1]] = numbers

    def _draw_lines(self, bank: _Bank, old: Indices | None = None) -> None:
        """Separate the body from each piece that was not among the `old` ones in its place."""
        if bank.slots.corners:
            old = np.full_like(bank.neighbours.held, -1) if old is None else old
            lines, motion = self._homotopy.controls[:, bank.controls], self._motion(bank)
            self._scene.separate(bank.neighbours, motion, old, self.unit, lines)

    def _motion(self, bank: _Bank) -> PartMotion:
        return self._avoidance.motion(bank.slots, self._homotopy.states, self._homotopy.times())
