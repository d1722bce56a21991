"""Where a plan must go: its waypoints and its goal."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.robots.robot import Robot


@dataclass(frozen=True, eq=False)
class Goal:
    """Where to end. By default that is at rest, if the robot can stop.

    Attributes:
        position: (x, y) of the reference point, in metres. By default that of `state`.
        heading: In radians, or `None` for any.
        tolerance: Metres for the position, and for the other entries each in its own unit.
        state: The whole final state, in place of heading and speed.
        heading_tolerance: In radians, for every angle. By default `tolerance`.
        speed: In metres a second, or "any". It is negative in reverse, for a vehicle that moves
            along its heading.
    """

    position: Any = None
    heading: float | None = None
    tolerance: float = 0.01
    state: Any = None
    heading_tolerance: float | None = None
    speed: float | Literal["any"] | None = None

    def __post_init__(self) -> None:
        if self.state is not None:
            vars(self).update(state=checks.array("goal.state", self.state, None))
            if self.position is None:
                vars(self).update(position=self.state[:2])
            if self.speed is not None:
                raise InputError("goal.speed: goal.state holds the speed; give only one")
        elif self.position is None:
            raise InputError("goal: give a position or a state")
        _check_pose(self, "goal")
        if isinstance(self.speed, str) and self.speed != "any":
            raise InputError(f"goal.speed: expected a number or `any`, got {self.speed!r:.60}")
        if self.speed is not None and not isinstance(self.speed, str):
            vars(self).update(speed=checks.number("goal.speed", self.speed))

    @classmethod
    def of(cls, given: Any, usual: "Goal | None" = None) -> "Goal":
        """A goal in any of the forms that files, scenarios, planners and controllers take.

        Args:
            given: A `Goal`, a mapping of its fields, (x, y), (x, y, heading) or a longer state.
            usual: The goal whose tolerances serve if none is given.
        """
        if isinstance(given, Goal):
            return given
        named = _named(cls, "goal", given)
        if usual is not None and "tolerance" not in named:
            named = {"heading_tolerance": usual.heading_tolerance, **named}
            named["tolerance"] = usual.tolerance
        return cls(**named)

    @property
    def angle_tolerance(self) -> float:
        """That which holds for the angles."""
        return self.tolerance if self.heading_tolerance is None else self.heading_tolerance

    @property
    def final_speed(self) -> float | None:
        """`speed`, if it is a number other than 0. That is no entry of `target`."""
        return self.speed if isinstance(self.speed, float) and self.speed else None

    def target(self, robot: Robot) -> Array:
        """The final state asked of `robot`, with NaN where any value will do."""
        if self.state is not None:
            target = robot.full_state("goal.state", self.state)
        else:
            at_rest = self.speed == 0 or (self.speed is None and robot.can_rest)
            target = _blank(robot, at_rest)
        return _posed(target, self, robot, "goal")


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place to pass on the way, at a time that the planner chooses.

    Attributes:
        position: (x, y) of the reference point, in metres.
        heading: In radians, or `None` for any.
        tolerance: Metres for the position, and radians for the heading.
        stop: Whether to be at rest there, as at a goal.
        heading_tolerance: In radians. By default `tolerance`.
    """

    position: Any
    heading: float | None = None
    tolerance: float = 0.05
    stop: bool = False
    heading_tolerance: float | None = None

    def __post_init__(self) -> None:
        _check_pose(self, "waypoint")
        checks.number("waypoint.tolerance", self.tolerance, positive=True)
        if not isinstance(self.stop, bool | np.bool_):
            raise InputError(f"waypoint.stop: expected true or false, got {self.stop!r:.60}")

    @classmethod
    def of(cls, given: Any) -> Self:
        """From a `Waypoint`, a mapping of its fields, (x, y) or (x, y, heading)."""
        return given if isinstance(given, cls) else cls(**_named(cls, "waypoint", given))

    @property
    def angle_tolerance(self) -> float:
        """That which holds for the heading."""
        return self.tolerance if self.heading_tolerance is None else self.heading_tolerance

    def target(self, robot: Robot) -> Array:
        """The state asked of `robot`, with NaN where any value will do."""
        if self.stop and not robot.can_rest:
            raise InputError(f"waypoint.stop: the limits of the {robot.name} model forbid stopping")
        return _posed(_blank(robot, self.stop), self, robot, "waypoint")


def _named(kind: type, field: str, given: Any) -> dict[str, Any]:
    """The fields of a `kind`, from a mapping or from the leading entries of a state."""
    names = tuple(each.name for each in fields(kind))
    if isinstance(given, Mapping):
        if "position" not in given and "state" not in given:
            raise InputError(f"{field}.position: is missing")
        return {checks.choice(field, key, names): value for key, value in given.items()}
    pose = checks.array(field, given, None)
    if len(pose) > 3 and "state" in names:
        return {"state": pose}
    if len(pose) not in (2, 3):
        raise InputError(f"{field}: expected x, y and perhaps a heading, got {len(pose)} number(s)")
    return {"position": pose[:2], "heading": pose[2] if len(pose) == 3 else None}


def _check_pose(place: Goal | Waypoint, field: str) -> None:
    values = vars(place)
    values["position"] = checks.array(f"{field}.position", place.position, 2)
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
    target[:2] = place.position
    if place.heading is not None:
        if robot.heading is None:
            raise InputError(f"{field}.heading: the {robot.name} model has no heading")
        target[robot.heading] = place.heading
    return target
