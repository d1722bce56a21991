"""The kinematics of rigid parts in the plane: of a vehicle, or placed by any expressions."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.buffers import SYMBOLIC
from planner.robots.body import Part
from planner.robots.kinematics.base import Kinematics, direction, turned
from planner.robots.kinematics.placement import levers_of, placement
from planner.robots.robot import Robot
from planner.world.cutting import convex_parts
from planner.world.proximity import PartMotion


class Hitch(NamedTuple):
    """A trailer that hangs from the reference point."""

    heading: int  # the state that holds the trailer's
    length: float  # to its axle
    most: float  # the largest angle against the tractor


class PlanarKinematics(Kinematics):
    """The first two states are x and y, and the parts turn with angles among the others."""

    key: str | None = ""  # tells apart any expressions that place the parts

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        self.parts = [
            replace(part, outline=outline) if outline is not part.outline else part
            for part in robot.body
            for outline in (
                [part.outline] if len(part.outline) == 1 else convex_parts(part.outline)
            )
        ]
        self.girth, self.is_mobile = robot.reach, True
        self.inradius = max(part.inradius for part in robot.body)
        self.levers = np.zeros(len(robot.state_names))
        for part in self.parts:
            self.levers[[angle for angle, _ in part.links]] = self.reach
            if part.turns and part.heading is not None:
                self.levers[part.heading] = self.reach
        self.levers[self.position] = 1
        self.entries = np.flatnonzero(self.levers).tolist()

    @property
    def hitch(self) -> Hitch | None:
        """The trailer, if the body has a part whose axle lies straight behind the hitch."""
        for part in self.parts:
            match part.links:
                case [(angle, (behind, 0))] if angle == part.heading != self._robot.heading:
                    swings = [most for _, trailing, most in self._joints if trailing == angle]
                    if behind < 0:
                        return Hitch(angle, -behind, min([*swings, math.pi / 2]))
        return None

    @property
    def pose(self) -> list[int]:
        """The states of the position, then of the heading and the trailer's if there are any."""
        angles = self._robot.heading, self.hitch and self.hitch.heading
        return [0, 1, *(angle for angle in angles if angle is not None)]

    def outlines_at_rest(self) -> tuple[list[Array], list[Array]]:
        """Those that turn with the heading, and with the trailer's, when all angles are zero."""
        rest, (heading, *trailer) = np.zeros((1, len(self.levers))), self.pose[2:]
        tractor = [p.outline for p in self.parts if p.heading in (None, heading) and not p.links]
        towed = [part.placed(rest)[0] for part in self.parts if part.heading in trailer]
        return tractor or [np.zeros((1, 2))], towed

    def motion(self, part: Part, states: Array, padding: float = 0.0, *, swept: bool) -> PartMotion:
        """A padded part's path, as a scene measures it: between the nodes too if `swept`."""
        return _motion(part, padding, *part.frames(states), swept)

    def poses(self, configurations: Array, padding: float) -> list[Any]:
        states = np.zeros((len(configurations), len(self.levers)))
        states[:, self.entries] = configurations
        return [self.motion(part, states, padding, swept=False) for part in self.parts]


class PlanarLinkage(PlanarKinematics):
    """Expressions place some of the parts, and the position may be joint values."""

    pose = Kinematics.pose

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        with SYMBOLIC:
            state = ca.SX.sym("state", len(robot.state_names))
            frames = [
                symbolic_frame(part, state, ca.DM(np.ravel([offset for _, offset in part.links])))
                for part in self.parts
            ]
            whole = [ca.vertcat(frame, 1, 0)[:4] for frame in frames]
            self.entries, self._place = placement(robot, state, ca.horzcat(*whole))
            self.key = cache.fingerprint(self._place.function)
        self.levers, self.is_mobile = levers_of(robot, self.entries, self._vertices)
        self.girth = min(self.reach, max(part.reach for part in self.parts) / 2 or self.reach)
        # Half of what the thinnest part is wide.
        self.radius = min(
            np.ptp(part.outline, axis=0).min() / 2 + part.radius for part in self.parts
        )

    def motion(self, part: Part, states: Array, padding: float = 0.0, *, swept: bool) -> PartMotion:
        origins, turns = self._frames(states[:, self.entries])[self.parts.index(part)]
        return _motion(part, padding, origins, turns, swept)

    def poses(self, configurations: Array, padding: float) -> list[Any]:
        pairs = zip(self.parts, self._frames(configurations), strict=True)
        return [_motion(part, padding, origins, turns, False) for part, (origins, turns) in pairs]

    def _frames(self, configurations: Array) -> Any:
        """For each part its origins and its turns, as complex numbers."""
        frames = np.array(self._place(configurations), order="C").view(complex)
        return frames.T.reshape(len(self.parts), 2, -1)

    def _vertices(self, configurations: Array) -> Array:
        parts = self.poses(configurations, 0.0)
        points = np.hstack([p.origins[:, None] + p.turns[:, None] * p.outline for p in parts])
        return np.stack([points.real, points.imag], axis=-1)


def symbolic_frame(part: Part, state: ca.SX, offsets: ca.SX) -> ca.SX:
    """The origin of a part, then the cosine and the sine of its heading if it turns.

    `offsets` stand for those of its links.
    """
    pose = state[[0, 1, part.heading or 0]] if part.pose is None else part.pose(state)
    origin = pose[:2]
    for link, (angle, _) in enumerate(part.links):
        origin += turned(direction(state[angle]), offsets[2 * link : 2 * link + 2])
    return ca.vertcat(origin, direction(pose[2])) if part.turns else origin


def _motion(part: Part, padding: float, origins: Any, turns: Any, swept: bool) -> PartMotion:
    outline = np.ascontiguousarray(part.outline).view(complex)[:, 0]
    return PartMotion(outline, part.radius + padding, origins, turns, swept)
