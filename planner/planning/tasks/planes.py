"""Keep a body of balls clear of solids and of itself, by separating planes.

A slot holds a pair: one ball and one piece, or two balls. Which ball it follows is a matter of its
numbers, so all the balls share a few slots on each step. Over a step the centre follows a parabola,
which lies in the triangle of its ends and its Bézier control point. Those three keep to one side of
a plane, and the piece's corners to the other. The plane is among the unknowns, so it rolls round
edges as the path moves. Growth and `pad` are as in the plane.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.continuation.expressions import reciprocal
from planner.native import cache
from planner.native.routines import Flags
from planner.ocp.stages import Bank
from planner.planning.options import ObstacleOptions
from planner.planning.tasks.avoidance import Avoidance, Slots
from planner.planning.tasks.clearance import HOLD
from planner.planning.transcription import Transcriber, Transcription
from planner.robots.kinematics.spatial import SpatialKinematics
from planner.world.pieces import Indices
from planner.world.spatial import pieces
from planner.world.spatial.proximity import PLANE, BallMotion
from planner.world.spatial.scene import FLAGS

OUTER, INNER = 0, 1  # the `part` of slots for obstacles, and for the body's own balls
_CAP = (2e-3, 0.1)  # of a cylinder's radius: the dome that smooths its ends, at λ = 1 and more at 0


class SpatialAvoidance(Avoidance):
    kinematics: SpatialKinematics
    helper_sizes = (1.0, 1.0, 3.0)
    point = INNER + 1

    @property
    def holds_pieces(self) -> bool:
        return len(self.kinematics.parts) == 1

    @property
    def structure(self) -> Any:
        if (key := self.kinematics.key) is None:
            return None
        return "planes", self.kinematics.entries, key, self.room, self.swelling, bool(self.recover)

    def declare(self, problem: Transcriber) -> None:
        """Link the configurations at a step's last node, its first and perhaps its middle."""
        entries = self.kinematics.entries
        first, last = problem.state[entries], problem.next_state[entries]
        bulge = ca.cse((problem.leaving - problem.arriving)[entries]) / 8
        curved = self.swept and not bulge.is_zero()
        poses = [last, first, (first + last) / 2 + bulge][: 1 + 2 * self.swept]
        features = ca.vertcat(*poses[: 2 + curved], problem.time, problem.dt, *self._spare(problem))
        shared = map(self.kinematics.shared, poses)
        unit, price = self._unit(problem), problem.parameter("tilt price")
        context = ca.vertcat(unit, problem.pad, self._excused(problem), price, *shared)
        problem.link(features, context, curved=curved)

    def slots_for(
        self, scene: Any, nearby: Indices, options: ObstacleOptions, *, zones: bool = False
    ) -> list[Slots]:
        pairs = len(scene.discs) * len(self.kinematics.parts)
        outer, *inner = self.slots_for_any(options, meshes=scene.has_meshes)
        outer = Slots(OUTER, min(pairs, outer.count), scene.corners, moving=scene.moves)
        return [outer] * bool(pairs) + inner

    def slots_for_any(self, options: ObstacleOptions, *, meshes: bool) -> list[Slots]:
        """Slots that any solid fits, whether it moves or not."""
        count = options.plane_slots if self.holds_pieces else options.pair_slots
        outer = Slots(
            OUTER, max(count, options.mesh_slots * meshes), pieces.MOST_CORNERS, moving=True
        )
        return [
            outer,
            *[Slots(INNER, options.inner_slots, 1)] * bool(len(self.kinematics.body.apart)),
        ]

    def banks(self, problem: Transcription, slots: Sequence[Slots]) -> list[Bank]:
        banks, follow = [], self.kinematics.follow
        for each in slots:
            kind = _PlaneKind(
                1 + self.swept + problem.curved[0], each.corners, each.moving, each.part == INNER,
                self.room is not None, self.swelling is not None,
            )  # fmt: skip
            key = self.kinematics.key and cache.digest("planes", kind, self.kinematics.key)
            terms = cache.remembered(key, lambda kind=kind: kind.terms(follow))  # type: ignore[misc]
            banks.append(Bank("obstacle slot", 0, terms, each.count, key))
        return banks

    def horizon(self, slots: Slots, options: ObstacleOptions) -> float:
        if slots.part == INNER:
            return options.inner_horizon
        return options.horizon if self.holds_pieces else options.pair_horizon

    def suited(self, scene: Any, slots: Slots) -> Flags:
        return np.ones_like(scene.discs)

    def motion(self, slots: Slots, states: Array) -> BallMotion:
        inner = slots.part == INNER
        return self.kinematics.motion(states, self.padding, swept=self.swept, inner=inner)

    def _shapes(self) -> Mapping[str, Any]:
        return {}


class _PlaneKind(NamedTuple):
    poses: int  # that the link gives
    corners: int
    moving: bool
    inner: bool
    soft: bool  # whether the last feature is a room in units, and the plane is held
    swells: bool  # or else a room in metres

    def terms(self, follow: ca.Function) -> ca.Function:
        """The function of a `Bank`. The tilt of a plane is a stereographic coordinate."""
        lam, plane = ca.SX.sym("lam"), ca.SX.sym("plane", PLANE)
        poses = ca.SX.sym("poses", follow.numel_in(0), self.poses)
        shared = ca.SX.sym("shared", follow.numel_in(1), 3 if self.poses > 1 else 1)
        time, dt, unit, pad, excused, price = ca.vertsplit(ca.SX.sym("scalars", 6))
        room = ca.SX.sym("room", int(self.soft or self.swells))
        flags, piece = ca.SX.sym("flags", FLAGS), ca.SX.sym("piece", pieces.CORNERS)
        corners, axes = ca.SX.sym("corners", 3, self.corners), ca.SX.sym("axes", 3, 3)
        radius, held = ca.SX.sym("radius"), ca.SX.sym("held", PLANE)
        balls = [ca.SX.sym("ball", follow.numel_in(2)) for _ in range(1 + self.inner)]

        def centre(index: int) -> ca.SX:
            """At the step's end, start or middle, as the piece or the other ball sees it."""
            pose = poses[:, index] if index < self.poses else (poses[:, 0] + poses[:, 1]) / 2
            point, *other = (follow(pose, shared[:, index], ball) for ball in balls)
            if self.inner:
                return point - other[0]
            shift = piece[pieces.VELOCITY : pieces.DISC] * (time + (dt, 0, dt / 2)[index])
            return point - shift * self.moving - piece[pieces.PIVOT : pieces.VELOCITY]

        tilt, offset, scale = plane[:2], plane[2], reciprocal(unit)
        normal = axes @ ca.vertcat(1 - ca.sumsqr(tilt) / 4, tilt) / (1 + ca.sumsqr(tilt) / 4)
        first = last = ca.dot(normal, centre(0))
        near = [0]
        if self.poses > 1:
            first = ca.dot(normal, centre(1))
            near.append(last - first + pad / 2)
            if self.poses > 2 or not ca.is_linear(centre(0), poses[:, 0]):
                middle = ca.dot(normal, centre(2))
                near.append(2 * middle - (3 * first + last) / 2 + pad)
            else:
                near = [pad / 2 + row for row in near]

        size, thickness = 1 - flags[1] * (1 - lam), radius
        if not self.inner:
            dome, along = _CAP[0] + _CAP[1] * (1 - lam), ca.dot(normal, piece[pieces.AXIS :])
            rim = piece[pieces.DISC] * ca.sqrt(1 - (1 - dome**2) * along**2)
            thickness += piece[pieces.RADIUS] + rim - excused + ca.sum1(room) * self.swells
        far = size * (corners.T @ normal - thickness) - first
        rows = ca.vertcat(ca.vertcat(*near) * scale - offset, offset - far * scale)
        rows += ca.sum1(room) / 2 * (self.soft and not self.inner)  # half on either side
        cost = (HOLD * ca.sumsqr(plane - held) if self.soft else price * ca.sumsqr(tilt)) / 2
        numbers = ca.vertcat(flags, piece, ca.vec(corners), ca.vec(axes), radius, *balls, held)
        inputs = [
            ca.vertcat(ca.vec(poses), time, dt, room),
            ca.vertcat(unit, pad, excused, price, ca.vec(shared)),
        ]
        outputs = [cost, ca.densify(rows)]
        return ca.Function("planes", [lam, *inputs, plane, numbers], outputs, {"cse": True})
