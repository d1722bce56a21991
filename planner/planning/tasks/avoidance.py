"""Keep the body clear of obstacles, by a few slots on each step for each convex part."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.routines import Flags
from planner.ocp.stages import Bank
from planner.planning.discretisation import StartingPoint
from planner.planning.options import ObstacleOptions
from planner.planning.query import Query
from planner.planning.tasks import clearance
from planner.planning.tasks.clearance import Link, SlotKind
from planner.planning.transcription import Task, Transcriber, Transcription
from planner.robots.body import Part
from planner.robots.kinematics import Kinematics, PlanarKinematics
from planner.robots.kinematics.planar import symbolic_frame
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
    held where it was. With `swelling`, that one is a further clearance in reaches of the body. With
    `zones`, the reference point is one more part, which keeps out of those that are slower than
    its phase. With `recover`, a phase that recovers from within the margin gives that much up.
    """

    helper_sizes: tuple[float, ...]  # typical, of the variables of a slot that has any
    point: int  # the `part` of slots for zones, which follows those of the body

    def __init__(
        self,
        kinematics: Kinematics,
        padding: float,
        *,
        swept: bool,
        room: int | None = None,
        swelling: int | None = None,
        zones: bool = False,
        recover: float = 0.0,
    ) -> None:
        self.kinematics, self.padding, self.swept = kinematics, padding, swept
        self.room, self.swelling, self.recover = room, swelling, recover
        self._zones = zones

    @property
    def holds_pieces(self) -> bool:
        """Whether a slot is told only of a piece, and not of a part of the body too."""
        return True

    def horizon(self, slots: Slots, options: ObstacleOptions) -> float:
        """How far a step looks for pieces to hold in `slots`, in units."""
        return options.horizon

    def constants(self) -> Mapping[str, Any]:
        values = {"lever": self.kinematics.lever, **self._shapes()}
        return values if self.swelling is None else values | {"reach": self.kinematics.reach or 1.0}

    def values(self, query: Query, start: StartingPoint, end: Array) -> Mapping[str, Any]:
        if not self.recover:
            return {}
        excused = start.on_steps([phase.recovering for phase in start.phases])
        return {"margin excused": self.recover * query.is_in_margin * excused}

    @abstractmethod
    def slots_for(
        self, scene: Scene, nearby: Indices, options: ObstacleOptions, *, zones: bool = False
    ) -> list[Slots]:
        """Slots that suit a scene, and hold all of `nearby` at once where that is cheap."""

    @abstractmethod
    def banks(self, problem: Transcription, slots: Sequence[Slots]) -> list[Bank]:
        """Their rows."""

    @abstractmethod
    def suited(self, scene: Scene, slots: Slots) -> Flags:
        """Which pieces are for `slots` to hold."""

    @abstractmethod
    def motion(self, slots: Slots, states: Array) -> Any:
        """That of the body, as a scene measures it for `slots`."""

    @abstractmethod
    def _shapes(self) -> Mapping[str, Any]:
        """The values of the parameters that describe the body."""

    def _unit(self, problem: Transcriber) -> ca.SX:
        """In metres, which an arm's position is not."""
        return problem.unit * problem.parameter("lever")

    def _spare(self, problem: Transcriber) -> list[ca.SX]:
        if self.swelling is not None:
            return [problem.spares[self.swelling] * problem.parameter("reach")]
        return [] if self.room is None else [problem.spares[self.room]]

    def _excused(self, problem: Transcriber) -> ca.SX:
        return problem.parameter("margin excused", per_step=True) if self.recover else ca.SX(0)


class PlanarAvoidance(Avoidance):
    kinematics: PlanarKinematics
    helper_sizes = clearance.LINE_SIZES

    def __init__(self, kinematics: PlanarKinematics, padding: float, **options: Any) -> None:
        super().__init__(kinematics, padding, **options)
        self.parts, self.point = [*kinematics.parts, *[Part()] * self._zones], len(kinematics.parts)
        # A disc's rows leave a step's first node to the step before, which may be in the zone.
        self._is_disc = [not part.outline.any() for part in kinematics.parts]
        self._is_disc += [False] * self._zones

    @property
    def structure(self) -> Any:
        parts = [
            (len(part.outline), part.turns and part.heading, [angle for angle, _ in part.links])
            for part in self.parts
        ]
        if (key := self.kinematics.key) is None:
            return None
        return "avoidance", parts, key, self.point, self.room, self.swelling, bool(self.recover)

    def declare(self, problem: Transcriber) -> None:
        """Link each part's frames to its slots, in the order that `clearance.Link` describes."""
        state, time, dt = problem.state, problem.time, problem.dt
        for index, part in enumerate(self.parts):
            shape = problem.parameter(f"part {index}", 1 + part.outline.size)
            room = self._spare(problem) if index < self.point else []
            if index < self.point:
                shape = ca.vertcat(shape[0] - self._excused(problem), shape[1:])
            frame = symbolic_frame(
                part, state, problem.parameter(f"links {index}", 2 * len(part.links))
            )
            last = ca.substitute(frame, state, problem.next_state)
            features, curved = [last, time + dt], False
            if self.swept or index == self.point:
                leaving = ca.jacobian(frame, state) @ problem.leaving
                arriving = ca.jacobian(last, problem.next_state) @ problem.arriving
                curved = not ca.cse(leaving - arriving).is_zero()
                later = [last, (frame + last) / 2 + (leaving - arriving) / 4][: 1 + curved]
                origin = ca.vertcat(frame[:2], ca.SX.zeros(frame.numel() - 2))
                features = [frame, time, *(each - origin for each in later), dt]
            context = ca.vertcat(self._unit(problem), problem.pad, shape)
            problem.link(ca.vertcat(*features, *room), context, curved=curved)

    def _shapes(self) -> Mapping[str, Any]:
        values: dict[str, Any] = {}
        for index, part in enumerate(self.parts):
            values[f"part {index}"] = np.append(part.radius + self._padding(index), part.outline)
            values[f"links {index}"] = np.ravel([offset for _, offset in part.links])
        return values

    def slots_for(
        self, scene: Scene, nearby: Indices, options: ObstacleOptions, *, zones: bool = False
    ) -> list[Slots]:
        moving, found = scene.moves, []
        discs, near = int(np.count_nonzero(scene.discs)), int(np.count_nonzero(scene.discs[nearby]))
        for index in [self.point] if zones else range(self.point):
            is_disc = self._is_disc[index]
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
        banks = []
        for each in slots:
            part, curved = self.parts[each.part], problem.curved[each.part]
            is_body = each.part < self.point
            link = Link(
                len(part.outline), part.turns, self.swept or not is_body, curved,
                self.room is not None, self.swelling is not None and is_body,
            )  # fmt: skip
            kind = SlotKind(link, each.corners, each.ovals, each.moving)
            key = cache.digest("clearance", kind)
            terms = cache.remembered(key, kind.terms)
            banks.append(Bank("obstacle slot", each.part, terms, each.count, key))
        return banks

    def suited(self, scene: Scene, slots: Slots) -> Flags:
        if not self._is_disc[slots.part]:
            return np.ones_like(scene.discs)
        return scene.discs != bool(slots.corners)

    def motion(self, slots: Slots, states: Array) -> PartMotion:
        swept, padding = self.swept or slots.part == self.point, self._padding(slots.part)
        return self.kinematics.motion(self.parts[slots.part], states, padding, swept=swept)

    def _padding(self, part: int) -> float:
        return self.padding if part < self.point else 0.0
