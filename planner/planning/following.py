"""Follow a planning problem's curve to its end, handing slots to new obstacles on the way.

A change of slots changes the map, so `a` is solved for anew to put the current point on a curve
of the new one (Watson's re-anchoring). Rows that stay keep their b and c.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.planning.slots import Slots

STRAY = 0.4  # in units: how far a node may move before the slots are looked at again
RETREAT = 0.02  # the least 1-λ at which a newly violated row is taken on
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
            walk.max_iterations = int(self.effort * walk.max_iterations) - (
                self.tally.iterations - before
            )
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
        slots, homotopy = self.slots, self.homotopy
        if slots.complete and not self.watch:
            walk.run()
            return None
        surveyed = self._outline()
        for point in walk:
            homotopy.read()
            lam = point.item(0)
            if self.watch:
                self.watch(self.tally.arc_length + walk.arc_length, lam)
            if slots.complete:
                continue
            outline = self._outline()
            if walk.status is None and np.abs(outline - surveyed).max() < STRAY * slots.unit:
                continue
            surveyed, surveys = outline, slots.look()
            depth = slots.intrusion(surveys) / slots.unit
            if depth <= 0 and walk.status is not None:
                continue
            if walk.index:  # only a minimum may be re-anchored: elsewhere λ runs backwards
                continue
            step = walk.step
            if depth > 0.25 and not slots.grow and self._setbacks < MOST_SETBACKS:
                # Deep in a wall, the way out is no longer clear: take the step again.
                self._setbacks += 1
                walk.curve.frame[:] = walk.previous
                homotopy.read()
                lam, step = walk.previous.item(0, 0), step / 4
            if slots.take(surveys):
                return (min(lam, 1 - RETREAT * min(1, 100 * depth)) if depth > 0 else lam), step
            walk.curve.frame[:] = walk.frame
        return None

    def _outline(self) -> Array:
        """Numbers that change by about as much as the body moves among the obstacles."""
        slots, states = self.slots, self.homotopy.states
        columns = [part.placed(states).reshape(len(states), -1) for part in slots.site.parts]
        if len(slots.site.moving):
            speed = np.abs(slots.site.pieces.velocity[slots.site.moving]).max()
            columns.append(speed * self.homotopy.times()[:, None])
        return np.hstack(columns)
