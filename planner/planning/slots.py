"""Keep each step's few obstacle slots filled with the pieces that matter to it.

The cost of an iteration then follows the obstacles near the path, not all of them. A piece keeps
its slot, its line and its multipliers for as long as it stays among the chosen.
"""

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.ocp.homotopy import Homotopy
from planner.planning import survey
from planner.planning.site import Site
from planner.planning.survey import Survey
from planner.planning.transcription import Place, Transcription
from planner.world.pieces import Indices

HORIZON = 2.0  # in units: how far a step looks for pieces
HIDDEN = 0.5  # in units: the penalty on a piece that lies behind another
LOYALTY = 0.05  # in units: how much nearer a piece must be to take over a slot


class Slots:
    """The slots of one homotopy. With `grow`, obstacles grow from points as λ rises."""

    def __init__(
        self, site: Site, problem: Transcription, homotopy: Homotopy, *, swept: bool, grow: bool
    ) -> None:
        self.site, self.problem, self.homotopy = site, problem, homotopy
        self.swept, self.grow = swept, grow
        self.unit = homotopy.shared[problem.at("unit")].item()
        self.held: list[Indices] = []  # for each bank, the piece in each slot of each step, or -1
        self.complete = False  # whether every step holds the same pieces, all that matter

    def fill(self, nearby: Indices) -> None:
        """Start afresh: with all of `nearby` on every step if they fit, else with the nearest."""
        places, steps = self.problem.places, self.homotopy.steps
        shares = [self.site.shared_slots(place.bank, nearby, self.grow) for place in places]
        self.complete = all(share is not None for share in shares)
        self.held = [np.empty((steps, place.bank.count), dtype=np.intp) for place in places]
        for place, held, share in zip(places, self.held, shares, strict=True):
            held[:], self.homotopy.own[:, place.numbers] = (
                share if share and self.complete else (-1, 0)
            )
            if place.bank.vertices:
                self.homotopy.controls[:, place.lines] = 0
                if self.complete:
                    self._draw_lines(place, held, held >= 0)
        if not self.complete:
            self.take(self.look())

    def look(self) -> list[Survey]:
        """Measure the pieces near the current path."""
        return [
            survey.survey(self.site, place.bank, *self._motion(place), held, HORIZON * self.unit)
            for place, held in zip(self.problem.places, self.held, strict=True)
        ]

    def intrusion(self, surveys: list[Survey]) -> float:
        """How deep the path runs into a piece that has no slot there; negative if it does not."""
        return -min(
            (
                found.gaps[:, held.shape[1] :].min(initial=np.inf)
                for found, held in zip(surveys, self.held, strict=True)
            ),
            default=np.inf,
        )

    def take(self, surveys: list[Survey]) -> bool:
        """Give the slots to the most pressing pieces of `surveys`. Did any change hands?"""
        changed = False
        for place, held, found in zip(self.problem.places, self.held, surveys, strict=True):
            count = place.bank.count
            forces = self._by_slot(self.homotopy.multipliers, place.rows, count).sum(axis=2)
            # A piece that bears on the path would be run into as soon as it was dropped.
            bonus = np.zeros(found.gaps.shape)
            bearing = (forces > 0.01 * forces.max()) & (found.gaps[:, :count] < LOYALTY * self.unit)
            bonus[:, :count] = self.unit * (
                LOYALTY * (found.gaps[:, :count] > 0) + HIDDEN * bearing
            )
            bonus[:, count:] = 2 * HIDDEN * self.unit * (found.gaps[:, count:] < 0)
            chosen = np.zeros(found.gaps.shape, dtype=bool)
            columns = survey.choose(self.site, found, count, bonus, HIDDEN * self.unit)
            np.put_along_axis(chosen, columns, True, axis=1)
            # Both masks have as many entries on each step, so they pair off in order.
            vacated = ~chosen[:, :count]
            if vacated.any():
                held[vacated] = found.pieces[:, count:][chosen[:, count:]]
                self._seat(place, held, vacated)
                changed = True
        return changed

    def blamed(self) -> tuple[int, list[int]] | None:
        """The step on which obstacles press hardest, and those obstacles."""
        if not self.held:
            return None
        multipliers = self.homotopy.multipliers
        forces = np.hstack([
            self._by_slot(multipliers, place.rows, place.bank.count).sum(axis=2)
            for place in self.problem.places
        ])  # fmt: skip
        held = np.hstack(self.held)
        forces[held < 0] = 0
        if not forces.max() > 0:
            return None
        order = np.argsort(-forces, axis=None)
        strong = order[forces.flat[order] > 0.2 * forces.max()]
        owners = dict.fromkeys(self.site.pieces.owner[held.flat[strong]].tolist())
        return int(order[0]) // held.shape[1], list(owners)[:3]

    def _seat(self, place: Place, held: Indices, new: NDArray[np.bool_]) -> None:
        homotopy, count = self.homotopy, place.bank.count
        unique, inverse = np.unique(held[new], return_inverse=True)
        numbers = self.site.slot_numbers(place.bank, unique, self.grow) * (unique >= 0)[:, None]
        self._by_slot(homotopy.own, place.numbers, count)[new] = numbers[inverse]
        self._by_slot(homotopy.multipliers, place.rows, count)[new] = 0
        if place.bank.vertices:
            self._draw_lines(place, held, new)

    def _draw_lines(self, place: Place, held: Indices, new: NDArray[np.bool_]) -> None:
        """Put the lines of the `new` slots midway between body and piece."""
        points, times = self._motion(place)
        found = survey.measured(self.site, place.bank, points, times, np.where(new, held, -1))
        step, slot = np.nonzero(found.pieces >= 0)
        normals, piece = found.normals[step, slot], held[step, slot]
        points = survey.relative(self.site, points, times, step, piece)
        reference = self.homotopy.states[step + (not self.swept), :2]
        reference -= times[step, :1] * self.site.pieces.velocity[piece]
        far_side = np.einsum("kpi,ki->kp", points - reference[:, None], normals).max(axis=1)
        offsets = (far_side + found.gaps[step, slot] / 2) / self.unit
        lines = self._by_slot(self.homotopy.controls, place.lines, place.bank.count)
        lines[step, slot] = np.column_stack([np.arctan2(normals[:, 1], normals[:, 0]), offsets])

    def _motion(self, place: Place) -> tuple[Array, Array]:
        times = self.homotopy.times()
        clock = np.column_stack([times[:-1] if self.swept else times[1:], times[1:]])
        return survey.hulls(place.bank, self.homotopy.states, self.swept), clock

    @staticmethod
    def _by_slot(table: Array, columns: slice, count: int) -> Array:
        """A view of some columns, with a middle axis for the slot."""
        return table[:, columns].reshape(len(table), count, -1)
