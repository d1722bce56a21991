"""Where a plan must go: its waypoints and its goal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.robots.robot import Robot
from planner.world import rotations


@dataclass(frozen=True, eq=False)
class Goal:
    """Where to end. By default that is at rest, if the robot can stop, and then level.

    Attributes:
        position: Of the reference point or of `link`, in metres. By default that of `state`, or
            the `joints`.
        heading: In radians, or `None` for any. A robot with a quaternion is then level.
        tolerance: Metres for the position, and for the other entries each in its own unit.
        state: The whole final state, in place of heading and speed.
        heading_tolerance: In radians, for every angle. By default `tolerance`.
        speed: In metres a second, or "any". It is negative in reverse, for a vehicle that moves
            along its heading.
        joints: The joint values of an arm. A plan ends exactly on them.
        link: The link of an arm whose frame is to have `position`, and perhaps `quaternion`.
        quaternion: The attitude, as x, y, z and w. Its angle is held to `heading_tolerance`.
    """

    position: Any = None
    heading: float | None = None
    tolerance: float = 0.01
    state: Any = None
    heading_tolerance: float | None = None
    speed: float | Literal["any"] | None = None
    joints: Any = None
    link: str | None = None
    quaternion: Any = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.state, self.joints, self.link)) > 1:
            raise InputError("goal: give only one of state, joints and link")
        if self.quaternion is not None:
            vars(self).update(quaternion=rotations.checked("goal.quaternion", self.quaternion))
            if any(given is not None for given in (self.state, self.joints, self.heading)):
                raise InputError("goal.quaternion: cannot be given with state, joints or heading")
        if self.state is not None:
            vars(self).update(state=checks.array("goal.state", self.state, None))
            if self.position is None:
                vars(self).update(position=self.state[:2])
            if self.speed is not None:
                raise InputError("goal.speed: goal.state holds the speed; give only one")
        elif self.position is None and self.joints is None:
            raise InputError("goal: give a position or a state")
        _check_pose(self, "goal")
        if isinstance(self.speed, str) and self.speed != "any":
            raise InputError(f"goal.speed: expected a number or `any`, got {self.speed!r:.60}")
        if self.speed is not None and not isinstance(self.speed, str):
            vars(self).update(speed=checks.number("goal.speed", self.speed))

    @classmethod
    def of(cls, given: Any, usual: "Goal | None" = None, robot: Robot | None = None) -> "Goal":
        """A goal in any of the forms that files, scenarios, planners and controllers take.

        Args:
            given: A `Goal`, a mapping of its fields, (x, y), (x, y, heading) or a longer state.
            usual: The goal whose tolerances serve if none is given.
            robot: For one in three dimensions, three numbers are x, y and z. For an arm, a list of
                numbers is its joint values.
        """
        if isinstance(given, Goal):
            if robot is None or given.state is None or len(given.position) == robot.positions:
                return given
            return replace(given, position=given.state[: robot.positions])
        named = _named(cls, "goal", given, robot)
        if usual is not None and "tolerance" not in named:
            named = {"heading_tolerance": usual.heading_tolerance, **named}
            named["tolerance"] = usual.tolerance
        return cls.of(cls(**named), robot=robot)

    @property
    def angle_tolerance(self) -> float:
        """That which holds for the angles."""
        return self.tolerance if self.heading_tolerance is None else self.heading_tolerance

    @property
    def final_speed(self) -> float | None:
        """`speed`, if it is a number other than 0. That is no entry of `target`."""
        return self.speed if isinstance(self.speed, float) and self.speed else None

    def target(self, robot: Robot) -> Array:
        """The final state asked of `robot`, with NaN where any value will do.

        A quaternion of (0, 0, NaN, NaN) is level, with any heading.
        """
        if self.state is not None:
            target = robot.full_state("goal.state", self.state)
            return _posed(target, Goal.of(self, robot=robot), robot, "goal")
        at_rest = self.speed == 0 or (self.speed is None and robot.can_rest)
        target = _blank(robot, at_rest)
        if self.link is not None:
            if robot.tree is None:
                raise InputError(f"goal.link: the {robot.name} model has no links")
            checks.choice("goal.link", self.link, robot.tree.links)
            checks.array("goal.position", self.position, 3)
            return _headed(target, self, robot, "goal")
        if self.quaternion is not None:
            if robot.quaternion is None:
                raise InputError(f"goal.quaternion: the {robot.name} model has no attitude")
            target[robot.attitude] = self.quaternion
        elif at_rest:
            target[robot.attitude][:2] = 0
        return _posed(target, self, robot, "goal")


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place to pass on the way, at a time that the planner chooses.

    Attributes:
        position: Of the reference point, in metres. By default the `joints`.
        heading: In radians, or `None` for any.
        tolerance: Metres for the position, and radians for the heading.
        stop: Whether to be at rest there, as at a goal.
        heading_tolerance: In radians. By default `tolerance`.
        joints: The joint values of an arm. `tolerance` is then their Euclidean distance.
    """

    position: Any = None
    heading: float | None = None
    tolerance: float = 0.05
    stop: bool = False
    heading_tolerance: float | None = None
    joints: Any = None

    def __post_init__(self) -> None:
        _check_pose(self, "waypoint")
        checks.number("waypoint.tolerance", self.tolerance, positive=True)
        if not isinstance(self.stop, bool | np.bool_):
            raise InputError(f"waypoint.stop: expected true or false, got {self.stop!r:.60}")

    @classmethod
    def of(cls, given: Any, robot: Robot | None = None) -> Self:
        """From a `Waypoint`, a mapping of its fields, (x, y, heading) or the robot's position."""
        return given if isinstance(given, cls) else cls(**_named(cls, "waypoint", given, robot))

    @property
    def angle_tolerance(self) -> float:
        """That which holds for the heading."""
        return self.tolerance if self.heading_tolerance is None else self.heading_tolerance

    def target(self, robot: Robot) -> Array:
        """The state asked of `robot`, with NaN where any value will do."""
        if self.stop and not robot.can_rest:
            raise InputError(f"waypoint.stop: the limits of the {robot.name} model forbid stopping")
        if self.heading is not None and robot.quaternion is not None:
            raise InputError("waypoint.heading: an attitude can be asked only of the goal")
        return _posed(_blank(robot, self.stop), self, robot, "waypoint")


def _named(kind: type, field: str, given: Any, robot: Robot | None) -> dict[str, Any]:
    """The fields of a `kind`, from a mapping or from the leading entries of a state."""
    names = tuple(each.name for each in fields(kind))
    if isinstance(given, Mapping):
        if not given.keys() & {"position", "state", "joints"}:
            raise InputError(f"{field}.position: is missing")
        return {checks.choice(field, key, names): value for key, value in given.items()}
    pose = checks.array(field, given, None)
    if robot is not None and (robot.joints or robot.dimension == 3):
        if len(pose) > robot.positions and "state" in names:
            return {"state": pose}
        return {"joints" if robot.joints else "position": pose}
    if len(pose) > 3 and "state" in names:
        return {"state": pose}
    if len(pose) not in (2, 3):
        raise InputError(f"{field}: expected x, y and perhaps a heading, got {len(pose)} number(s)")
    return {"position": pose[:2], "heading": pose[2] if len(pose) == 3 else None}


def _check_pose(place: Goal | Waypoint, field: str) -> None:
    values = vars(place)
    if place.joints is not None:
        values["joints"] = checks.array(f"{field}.joints", place.joints, None)
        if place.position is not None and not np.array_equal(place.position, place.joints):
            raise InputError(f"{field}: give either joints or a position")
        values["position"] = place.joints
    elif place.position is None:
        raise InputError(f"{field}.position: is missing")
    else:
        values["position"] = checks.array(f"{field}.position", place.position, None)
        if len(place.position) != 3 and values.get("state") is None:
            checks.array(f"{field}.position", place.position, 2)
    values["tolerance"] = checks.number(f"{field}.tolerance", place.tolerance, at_least=0)
    for name, least in (("heading", -np.inf), ("heading_tolerance", 0)):
        if values[name] is not None:
            values[name] = checks.number(f"{field}.{name}", values[name], at_least=least)


def _blank(robot: Robot, at_rest: bool) -> Array:
    target = np.full(len(robot.state_names), np.nan)
    if at_rest:
        target[list(robot.speeds)] = 0.0
    return target


def _posed(target: Array, place: Goal | Waypoint, robot: Robot, field: str) -> Array:
    key = "joints" if robot.joints else "position"
    if (place.joints is not None) != bool(robot.joints) and vars(place).get("state") is None:
        wanted = "a link with it, or joints" if robot.tree and field == "goal" else f"`{key}`"
        given = "position" if robot.joints else "joints"
        raise InputError(f"{field}.{given}: the {robot.name} model needs {wanted}")
    if len(place.position) != robot.positions:
        checks.array(f"{field}.{key}", place.position, robot.positions)
    target[: robot.positions] = place.position
    return _headed(target, place, robot, field)


def _headed(target: Array, place: Goal | Waypoint, robot: Robot, field: str) -> Array:
    if place.heading is not None and robot.quaternion is not None:
        target[robot.attitude] = 0, 0, math.sin(place.heading / 2), math.cos(place.heading / 2)
    elif place.heading is not None:
        if robot.heading is None:
            raise InputError(f"{field}.heading: the {robot.name} model has no heading")
        target[robot.heading] = place.heading
    return target
