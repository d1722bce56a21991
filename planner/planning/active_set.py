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
from planner.planning.tasks.clearance import is_clustered
from planner.planning.transcription import times_of
from planner.world.growth import Growing
from planner.world.pieces import Indices
from planner.world.proximity import Neighbours, Preferences, Wanted
from planner.world.scene import Scene
from planner.world.zones import SpeedMap

STRONG = 0.2  # of the largest force: obstacles that press this hard share the blame for a failure


class _Bank(NamedTuple):
    """Some slots, and views of their memory by step and slot."""

    slots: Slots
    neighbours: Neighbours
    rows: slice
    controls: slice
    params: slice
    numbers: Array
    multipliers: Array


class _View(NamedTuple):
    """What a bank's slots may hold: obstacles, or zones."""

    scene: Scene
    wanted: Wanted
    growing: Growing


class ActiveSet:
    """The slots of one homotopy."""

    def __init__(
        self,
        homotopy: Homotopy,
        avoidance: Avoidance,
        slots: Sequence[Slots],
        options: ObstacleOptions,
    ) -> None:
        self._homotopy, self._avoidance, self.options = homotopy, avoidance, options
        self.near = options.near if avoidance.holds_pieces else options.pair_near
        self._bind(
            [
                (each, Neighbours.none(homotopy.steps, each.count, options.shortlist))
                for each in slots
            ]
        )
        self.unit, self.growing = 1.0, Growing.TRAFFIC
        self.complete = False  # whether every step holds the same pieces, all that matter
        self._scene: Scene
        self._zones: tuple[SpeedMap, Array]
        self._measured: tuple[Array, Array]  # the states and the times at the last measurement
        self._chord_times: Array  # between which the slots take paths for straight
        self._is_stale = False  # whether those have come to differ from the paths

    def __getstate__(self) -> dict[str, Any]:
        """Views do not survive pickling, so they are made anew."""
        return vars(self) | {"_banks": [bank[:2] for bank in self._banks]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(state["_banks"])

    def keep_out_of(self, zones: SpeedMap, speeds: Array) -> None:
        """Before `fill`: each step is to avoid the zones that are slower than its own speed."""
        self._zones = zones, speeds

    def fill(
        self, scene: Scene, nearby: Indices, *, unit: float, growing: Growing = Growing.TRAFFIC
    ) -> None:
        """Start afresh: with all of `nearby` on every step if they fit, else with the nearest."""
        self.unit, self.growing = unit, growing
        self._move_to(scene)
        self.complete = not scene.has_paths and all(view.scene is scene for view in self._views)
        self.complete &= self._avoidance.holds_pieces
        # A separating line is dear, so a step holds only the pieces in reach, unless they grow.
        self.complete &= growing is Growing.ALL or not any(b.slots.corners for b in self._banks)
        shares = [
            nearby[view.wanted.ranks[nearby] < 1] if self.complete else nearby
            for view in self._views
        ]
        self.complete &= all(
            len(s) <= b.slots.count for s, b in zip(shares, self._banks, strict=True)
        )
        for bank, view, share in zip(self._banks, self._views, shares, strict=True):
            held = bank.neighbours.held
            held[:], bank.numbers[:], bank.multipliers[:] = -1, 0, 0
            if bank.slots.corners:
                self._homotopy.controls[:, bank.controls] = 0
            if self.complete:
                held[:, : len(share)] = share
                numbers = scene.described(share, bank.slots.corners or 1, bank.slots.ovals, growing)
                bank.numbers[:, : len(share), : numbers.shape[1]] = numbers
                self._draw_lines(bank, view)
        if not self.complete:
            self.intrusion()
            self.update()

    def intrusion(self) -> float:
        """Measure the pieces near the path. How many units deep is it in one without a slot?

        A slot whose piece has left its path counts likewise.
        """
        self._measured = states, times = self._homotopy.states.copy(), times_of(self._homotopy)
        least = np.inf
        for bank, (scene, wanted, _) in zip(self._banks, self._views, strict=True):
            motion = self._avoidance.motion(bank.slots, states)
            horizon = self.unit * self._avoidance.horizon(bank.slots, self.options)
            least = min(least, scene.measure(bank.neighbours, wanted, motion, times, horizon))
        error = self._scene.chord_error(self._chord_times, times) if self._scene.has_paths else 0.0
        self._is_stale = error > self.options.chord_error * self.unit
        return max(-least, error if self._is_stale else -np.inf) / self.unit

    def has_strayed(self) -> bool:
        """Whether the body has moved far among the obstacles since they were measured."""
        states, times = self._measured
        moved = self._avoidance.kinematics.displacement(self._homotopy.states, states)
        if self._scene.moves:
            moved += self._scene.top_speed * np.abs(times_of(self._homotopy) - times).max()
        return bool(moved > self.options.stray * self.unit)

    def update(self) -> bool:
        """Give the slots to the most pressing pieces of the last measurement. Did any change?"""
        options, changed = self.options, self._is_stale
        if self._is_stale:
            self._chord_times = self._measured[1]
        for bank, view in zip(self._banks, self._views, strict=True):
            held, forces = bank.neighbours.held, bank.multipliers.sum(axis=2)
            horizon = self._avoidance.horizon(bank.slots, options)
            prefer = Preferences(
                *(self.unit * x for x in (horizon, options.hidden, options.loyalty))
            )
            old, bearing = held.copy(), options.bearing * forces.max()
            if view.scene.choose(bank.neighbours, forces, bearing, prefer) or self._is_stale:
                bank.multipliers[new := held != old] = 0
                self._write_numbers(bank, view, new | self._is_stale)
                self._draw_lines(bank, view, old)
                changed = True
        self._is_stale = False
        return changed

    def carry_over(self, scene: Scene) -> bool:
        """Keep the slots for a scene in which the same pieces have moved, if `scene` is one."""
        if not np.array_equal(scene.discs, self._scene.discs):
            return False
        if scene is not self._scene:
            self._move_to(scene)
            for bank, view in zip(self._banks, self._views, strict=True):
                self._write_numbers(bank, view, np.ones(bank.neighbours.held.shape, dtype=bool))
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
                lines = lines.reshape(len(lines), bank.slots.count, -1)
                bank.numbers[..., -lines.shape[2] :] = lines

    def relax_clusters(self) -> None:
        """Set b and c on the rows of discs that share their pivot with others."""
        homotopy = self._homotopy
        for bank in self._banks if self.growing is Growing.ALL else ():
            if bank.slots.corners:
                continue
            if np.count_nonzero(clustered := is_clustered(bank.numbers)):
                rows = clustered.repeat(bank.multipliers.shape[2], axis=1)
                homotopy.relaxation[:, bank.rows][rows] = self.options.cluster_b
                homotopy.smoothing[:, bank.rows][rows] = self.options.cluster_c

    def idle_controls(self) -> Flags:
        """Which controls are the lines of empty slots, on which nothing depends."""
        idle = np.zeros(self._homotopy.controls.shape, dtype=bool)
        for bank in self._banks:
            if bank.slots.corners:
                width = len(self._avoidance.helper_sizes)
                idle[:, bank.controls] = (bank.neighbours.held < 0).repeat(width, axis=1)
        return idle

    def blamed(self) -> tuple[int, list[str]] | None:
        """The step on which obstacles press hardest, and the names of those obstacles."""
        banks = [bank for bank in self._banks if bank.slots.part < self._avoidance.point]
        if not banks:
            return None
        held = np.hstack([bank.neighbours.held for bank in banks])
        forces = np.hstack([bank.multipliers.sum(axis=2) for bank in banks])
        forces[held < 0] = 0
        if not forces.max() > self.options.blameless * np.abs(self._homotopy.end_multipliers).max(
            initial=0
        ):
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
            self._banks.append(_Bank(slots, neighbours, *columns, *views))

    def _move_to(self, scene: Scene) -> None:
        self._scene, self._views, levels = scene, list[_View](), np.ones(self._homotopy.steps)
        if scene.has_paths:
            self._chord_times = times_of(self._homotopy)
        for bank in self._banks:
            if bank.slots.part == self._avoidance.point:
                zones, speeds = self._zones
                ranks = np.where(
                    self._avoidance.suited(zones.scene, bank.slots), zones.speeds, np.inf
                )
                self._views.append(_View(zones.scene, Wanted(ranks, speeds), Growing.NOTHING))
            else:
                ranks = np.where(self._avoidance.suited(scene, bank.slots), 0.0, np.inf)
                self._views.append(_View(scene, Wanted(ranks, levels), self.growing))

    def _write_numbers(self, bank: _Bank, view: _View, which: Flags) -> None:
        held, corners = bank.neighbours.held[which], bank.slots.corners or 1
        numbers = view.scene.described(held, corners, bank.slots.ovals, view.growing)
        if view.scene.has_paths:
            spans = self._chord_times[np.add.outer(np.nonzero(which)[0], np.arange(2))]
            view.scene.follow_paths(numbers, corners, held, spans)
        bank.numbers[which, : numbers.shape[1]] = numbers

    def _draw_lines(self, bank: _Bank, view: _View, old: Indices | None = None) -> None:
        """Separate the body from each piece that was not among the `old` ones in its place."""
        if bank.slots.corners:
            homotopy = self._homotopy
            old = np.full_like(bank.neighbours.held, -1) if old is None else old
            lines = homotopy.controls[:, bank.controls]
            motion = self._avoidance.motion(bank.slots, homotopy.states)
            times, numbers = times_of(homotopy), homotopy.stage_params[:, bank.params]
            view.scene.separate(bank.neighbours, motion, times, old, self.unit, lines, numbers)
