"""Keep the body clear of obstacles, by a few slots on each step for each convex part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.routines import Flags
from planner.ocp.stages import Bank
from planner.planning.options import ObstacleOptions
from planner.planning.tasks import clearance
from planner.planning.tasks.clearance import Link, SlotKind
from planner.planning.transcription import Task, Transcriber, Transcription
from planner.robots.kinematics import PlanarKinematics, symbolic_frame
from planner.world.pieces import Indices
from planner.world.proximity import PartMotion
from planner.world.scene import Scene


@dataclass(frozen=True)
class Slots:
    """`count` slots of one kind on every step, for one convex part of the body."""

    part: int
    count: int
    corners: int  # of the pieces that they hold; 0 for a disc among discs, which needs no line
    ovals: bool = False
    moving: bool = False


class Avoidance(Task):
    """The body keeps `padding` from every piece.

    With `room`, that spare control is a further clearance in units, and each separating line is
    held where it was.
    """

    def __init__(
        self, kinematics: PlanarKinematics, padding: float, *, swept: bool, room: int | None = None
    ) -> None:
        self.kinematics, self.parts, self.padding = kinematics, kinematics.parts, padding
        self.swept, self.room = swept, room
        self._is_disc = [not part.outline.any() for part in self.parts]

    @property
    def structure(self) -> Any:
        parts = [
            (len(part.outline), part.turns and part.heading, [angle for angle, _ in part.links])
            for part in self.parts
        ]
        return "avoidance", parts, self.room

    def declare(self, problem: Transcriber) -> None:
        """Link each part's frames to its slots, in the order that `clearance.Link` describes."""
        ocp, state = problem.ocp, problem.state
        room = [] if self.room is None else [problem.spares[self.room]]
        for index, part in enumerate(self.parts):
            shape = problem.parameter(f"part {index}", 1 + part.outline.size)
            frame = symbolic_frame(
                part, state, problem.parameter(f"links {index}", 2 * len(part.links))
            )
            last = ca.substitute(frame, state, problem.next_state)
            features, curved = [last, ocp.time + ocp.dt], False
            if self.swept:
                leaving = ca.jacobian(frame, state) @ problem.leaving
                arriving = ca.jacobian(last, problem.next_state) @ problem.arriving
                curved = not ca.cse(leaving - arriving).is_zero()
                later = [last, (frame + last) / 2 + (leaving - arriving) / 4][: 1 + curved]
                origin = ca.vertcat(frame[:2], ca.SX.zeros(frame.numel() - 2))
                features = [frame, ocp.time, *(each - origin for each in later), ocp.dt]
            context = ca.vertcat(problem.unit, problem.pad, shape)
            problem.link(ca.vertcat(*features, *room), context, curved=curved)

    def constants(self) -> Mapping[str, Any]:
        values = {}
        for index, part in enumerate(self.parts):
            values[f"part {index}"] = np.append(part.radius + self.padding, part.outline)
            values[f"links {index}"] = np.ravel([offset for _, offset in part.links])
        return values

    def slots_for(self, scene: Scene, nearby: Indices, options: ObstacleOptions) -> list[Slots]:
        """Slots that suit a scene, and hold all of `nearby` at once where that is cheap."""
        moving, found = scene.top_speed > 0, []
        discs, near = int(np.count_nonzero(scene.discs)), int(np.count_nonzero(scene.discs[nearby]))
        for index, is_disc in enumerate(self._is_disc):
            if is_disc and discs:
                count = max(near, min(discs, options.line_slots))
                count = options.disc_slots if near > options.most_discs else count
                found.append(Slots(index, count, 0, moving=moving))
            if others := len(scene.discs) - discs * is_disc:
                corners = 4 if scene.corners > 1 else 1
                count = min(others, options.line_slots)
                found.append(Slots(index, count, corners, scene.has_ovals, moving))
        return found

    def banks(self, problem: Transcription, slots: Sequence[Slots]) -> list[Bank]:
        """Their rows."""
        banks = []
        for each in slots:
            part, curved = self.parts[each.part], problem.curved[each.part]
            link = Link(len(part.outline), part.turns, self.swept, curved, self.room is not None)
            kind = SlotKind(link, each.corners, each.ovals, each.moving)
            key = cache.digest("clearance", kind)
            terms = cache.remembered(key, kind.terms)
            banks.append(Bank("obstacle slot", each.part, terms, each.count, key))
        return banks

    def suited(self, scene: Scene, slots: Slots) -> Flags:
        """Which pieces are for `slots` to hold."""
        if not self._is_disc[slots.part]:
            return np.ones_like(scene.discs)
        return scene.discs != bool(slots.corners)

    def motion(self, slots: Slots, states: Array, times: Array) -> PartMotion:
        return self.kinematics.motion(slots.part, states, times, self.padding, swept=self.swept)

    @staticmethod
    def is_clustered(numbers: Array) -> Flags:
        """Which discs grow from another point than their centre, by their `numbers`."""
        apart = numbers[..., clearance.PIVOT] != numbers[..., clearance.CENTER]
        return apart[..., 0] | apart[..., 1]
