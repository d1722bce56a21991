"""Where a state puts the body, and how states compare."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.robots.body import Part
from planner.robots.robot import Robot
from planner.world.cutting import convex_parts
from planner.world.proximity import PartMotion


class Kinematics(Protocol):
    """What the pipeline needs to know of the space that a robot moves in."""

    position: slice  # the states that hold the reference point
    parts: list[Part]  # convex

    def motion(self, part: Part, states: Array, padding: float = 0.0, *, swept: bool) -> Any:
        """A padded part's path, as a scene measures it: between the nodes too if `swept`."""

    def displacement(self, states: Array, others: Array) -> float:
        """A true bound on how far any point of the body moves from a state to its other."""

    def offset(self, state: Array, origin: Array) -> Array:
        """What to take off `state` to measure it from `origin`, with its joints within limits."""

    def nearest(self, target: Array, state: Array) -> Array:
        """Of the states that mean the same as `target`, the nearest to `state`. NaN stays NaN."""


class Hitch(NamedTuple):
    """A trailer that hangs from the reference point."""

    heading: int  # the state that holds the trailer's
    length: float  # to its axle
    most: float  # the largest angle against the tractor


class PlanarKinematics:
    """The first two states are x and y, and the parts turn with angles among the others."""

    position = slice(0, 2)

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self.parts = [
            replace(part, outline=outline) if outline is not part.outline else part
            for part in robot.body
            for outline in (
                [part.outline] if len(part.outline) == 1 else convex_parts(part.outline)
            )
        ]
        self.reach = robot.reach
        # The radius of the largest disc about the reference point in the body; negative if none.
        self.inradius = max(part.inradius for part in robot.body)
        self._levers = np.zeros(len(robot.state_names))
        self._levers[self.position] = 1
        for part in self.parts:
            self._levers[[angle for angle, _ in part.links]] = self.reach
            if part.turns:
                self._levers[part.heading] = self.reach
        # A limit between two angles counts modulo 2π, but the solver's row does not.
        angles = {robot.state_names[angle]: angle for angle in robot.angles}
        self._joints = [
            (angles[limit.names[0]], angles[limit.minus], limit.upper)
            for limit in robot.limits
            if limit.names[0] in angles and limit.minus in angles
        ]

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
        rest, (heading, *trailer) = np.zeros((1, len(self._levers))), self.pose[2:]
        tractor = [p.outline for p in self.parts if p.heading in (None, heading) and not p.links]
        towed = [part.placed(rest)[0] for part in self.parts if part.heading in trailer]
        return tractor or [np.zeros((1, 2))], towed

    def motion(self, part: Part, states: Array, padding: float = 0.0, *, swept: bool) -> PartMotion:
        outline = np.ascontiguousarray(part.outline).view(complex)[:, 0]
        return PartMotion(outline, part.radius + padding, *part.frames(states), swept)

    def displacement(self, states: Array, others: Array) -> float:
        moves = np.abs(states - others)[:, : len(self._levers)].dot(self._levers)
        return moves.item(moves.argmax())

    def offset(self, state: Array, origin: Array) -> Array:
        offset = np.zeros(len(state))
        offset[self.position] = origin
        for leading, trailing, _ in self._joints:
            offset[trailing] = whole_turns(state[trailing] - state[leading] + offset[leading])
        return offset

    def nearest(self, target: Array, state: Array) -> Array:
        target = target.copy()
        for angle in self._robot.angles:
            if not math.isnan(turn := target.item(angle) - state.item(angle)):
                target[angle] -= whole_turns(turn)
        return target


@functools.lru_cache(maxsize=16)
def kinematics_of(robot: Robot) -> PlanarKinematics:
    return PlanarKinematics(robot)


def symbolic_frame(part: Part, state: ca.SX, offsets: ca.SX) -> ca.SX:
    """The origin of a part, then the cosine and the sine of its heading if it turns.

    `offsets` stand for those of its links.
    """
    origin = state[PlanarKinematics.position]
    for link, (angle, _) in enumerate(part.links):
        origin += turned(direction(state[angle]), offsets[2 * link : 2 * link + 2])
    return ca.vertcat(origin, direction(state[part.heading])) if part.turns else origin


def turned(turn: ca.SX, point: ca.SX) -> ca.SX:
    """The product of two complex numbers, each a column of its parts."""
    cos, sin = turn[0], turn[1]
    return ca.vertcat(cos * point[0] - sin * point[1], sin * point[0] + cos * point[1])


def whole_turns(angle: float) -> float:
    """The multiple of 2π nearest to `angle`."""
    return math.tau * round(angle / math.tau)


def direction(angle: ca.SX) -> ca.SX:
    return ca.vertcat(ca.cos(angle), ca.sin(angle))
