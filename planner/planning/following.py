"""Follow a planning problem's curve to its end, handing slots to new obstacles on the way.

A change of slots changes the map, so `a` is solved for anew to put the current point on a curve
of the new one (Watson's re-anchoring).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.planning.slots import Slots

# Lengths are in units.
STRAY = 0.4  # how far a node may move before the slots are looked at again
NEAR = 0.15  # pieces without a slot that are further off than this can wait for the next look
DEEP = 0.25  # so far into a piece without a slot, the way out is no longer clear
RETREAT = 0.02  # the 1-λ at which a newly violated row is taken on, at least
MOST_REFILLS, MOST_SETBACKS = 200, 12


@dataclass
class Tally:
    """Work done, summed over curves."""

    iterations: int = 0
    steps: int = 0
    turning_points: int = 0
    leaps: int = 0
    refills: int = 0
    arc_length: float = 0.0

    def add(self, walk: Walk) -> None:
        self.iterations += walk.iterations
        self.steps += walk.steps
        self.turning_points += walk.turning_points
        self.leaps += walk.leaps
        self.arc_length += walk.arc_length


class Follower:
    """`watch(arc length, λ)` is called at each accepted point, with the homotopy up to date."""

    def __init__(
        self,
        slots: Slots,
        tracker: Tracker,
        tally: Tally,
        deadline: float,
        watch: Callable[[float, float], None] | None = None,
    ) -> None:
        self.slots, self.homotopy, self.tracker = slots, slots.homotopy, tracker
        self.tally, self.deadline, self.watch = tally, deadline, watch
        self.lam = 0.0
        self.effort = 1.0  # the share of the tracker's iteration limit that may be spent
        self._setbacks = 0

    def run(self, lam: float = 0.0) -> Status:
        """Anchor at `lam` and go to the end."""
        step, before = None, self.tally.iterations
        for _ in range(MOST_REFILLS):
            walk = self.tracker.begin(self.homotopy.anchor(lam))
            walk.deadline, walk.step = self.deadline, step or walk.step
            spent = self.tally.iterations - before
            walk.max_iterations = int(self.effort * walk.max_iterations) - spent
            resume = self._walk(walk)
            self.tally.add(walk)
            self.lam = walk.point.item(0)
            if resume is None:
                assert walk.status is not None
                self.homotopy.read()
                if walk.status is Status.SOLVED and not self.homotopy.is_minimum(walk.index):
                    return Status.SADDLE
                return walk.status
            lam, step = resume
            self.tally.refills += 1
        return Status.ITERATION_LIMIT

    def _walk(self, walk: Walk) -> tuple[float, float] | None:
        """Go on until the walk ends, or until slots change: then the λ and step to resume with."""
        slots = self.slots
        if slots.complete and not self.watch:
            walk.run()
            return None
        surveyed = self._outline()
        for point in walk:
            self.homotopy.read()
            if self.watch:
                self.watch(self.tally.arc_length + walk.arc_length, point.item(0))
            # Only a minimum may be re-anchored: elsewhere λ runs backwards.
            if slots.complete or walk.index:
                continue
            outline = self._outline()
            if walk.status is not None or np.abs(outline - surveyed).max() > STRAY * slots.unit:
                surveyed = outline
                if resume := self._refill(walk):
                    return resume
        return None

    def _refill(self, walk: Walk) -> tuple[float, float] | None:
        slots, lam, step = self.slots, walk.point.item(0), walk.step
        surveys = slots.look()
        depth = slots.intrusion(surveys) / slots.unit
        if depth <= (-NEAR if walk.status is None else 0):
            return None
        if depth > DEEP and not slots.grow and self._setbacks < MOST_SETBACKS:
            self._setbacks += 1  # take the step again, knowing what lies ahead
            walk.curve.frame[:] = walk.previous
            self.homotopy.read()
            lam, step = walk.previous.item(0, 0), step / 4
        if not slots.take(surveys):
            walk.curve.frame[:] = walk.frame
            return None
        return min(lam, 1 - RETREAT * min(1, 100 * max(depth, 0))), step

    def _outline(self) -> Array:
        """Numbers that change by about as much as the body moves among the obstacles."""
        site, states = self.slots.site, self.homotopy.states
        columns = [part.placed(states).reshape(len(states), -1) for part in site.parts]
        if len(site.moving):
            speed = np.abs(site.pieces.velocity[site.moving]).max()
            columns.append(speed * self.homotopy.times()[:, None])
        return np.hstack(columns)
