"""What is to be planned: a robot, a start, a goal, a world and an objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError
from planner.robots.robot import Robot
from planner.world.shapes import as_obstacles

MAX_OBSTACLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Goal:
    """Where to end, at rest.

    Attributes:
        position: (x, y) of the reference point, in metres. By default that of `state`.
        heading: In radians, or `None` for any.
        tolerance: Metres for the position, and radians for the angles.
        state: The whole final state, in place of heading and rest.
    """

    position: Any = None
    heading: float | None = None
    tolerance: float = 0.01
    state: Any = None

    def __post_init__(self) -> None:
        if self.state is not None:
            vars(self).update(state=checks.array("goal.state", self.state, None))
            if self.position is None:
                vars(self).update(position=self.state[:2])
        elif self.position is None:
            raise InputError("goal: give a position or a state")
        vars(self).update(
            position=checks.array("goal.position", self.position, 2),
            tolerance=checks.number("goal.tolerance", self.tolerance, at_least=0),
        )
        if self.heading is not None:
            vars(self).update(heading=checks.number("goal.heading", self.heading))

    @classmethod
    def of(cls, given: Any, usual: "Goal | None" = None) -> "Goal":
        """A goal in any of the forms that files, scenarios, planners and controllers take.

        Args:
            given: A `Goal`, a mapping of its fields, (x, y), (x, y, heading) or a longer state.
            usual: The goal whose tolerance serves if none is given.
        """
        if isinstance(given, Goal):
            return given
        if not isinstance(given, Mapping):
            pose = checks.array("goal", given, None)
            if len(pose) < 2:
                raise InputError(f"goal: expected x, y and perhaps more, got {len(pose)} number(s)")
            more = (
                {"state": pose} if len(pose) > 3 else dict(zip(["heading"], pose[2:], strict=False))
            )
            given = {"position": pose[:2], **more}
        for key in given:
            checks.choice("goal", key, tuple(each.name for each in fields(cls)))
        return cls(**{"tolerance": (usual or cls).tolerance, **given})

    def target(self, robot: Robot) -> Array:
        """The final state asked of `robot`, with NaN where any value will do."""
        if self.state is not None:
            target = robot.full_state("goal.state", self.state)
        else:
            target = np.full(len(robot.state_names), np.nan)
            for speed in robot.speeds:
                target[speed] = 0.0
        target[:2] = self.position
        if self.heading is not None:
            if robot.heading is None:
                raise InputError(f"goal.heading: the {robot.name} model has no heading")
            target[robot.heading] = self.heading
        return target


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Weights of `time·T + length·L + effort·Σ‖u‖²·dt + miss·‖p_N - goal‖²`.

    With `miss` the goal is soft: nothing but that term draws the plan to it.
    """

    time: float = 0.0
    length: float = 0.0
    effort: float = 0.0
    miss: float = 0.0

    def __post_init__(self) -> None:
        for name in (weight.name for weight in fields(self)):
            vars(self)[name] = checks.number(f"objective.{name}", vars(self)[name], at_least=0)
        if not any(vars(self).values()):
            raise InputError("objective: at least one weight must be positive")


@dataclass(frozen=True, kw_only=True)
class Horizon:
    """The time grid. The planner chooses what is left out.

    Attributes:
        steps: Their number.
        dt: Their length in seconds. Without it the duration is free.
        max_dt: The longest that they may be, in seconds.
    """

    steps: int | None = None
    dt: float | None = None
    max_dt: float | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            vars(self).update(steps=checks.count("horizon.steps", self.steps, at_most=MAX_STEPS))
        for name in ("dt", "max_dt"):
            if vars(self)[name] is not None:
                vars(self)[name] = checks.number(f"horizon.{name}", vars(self)[name], positive=True)
        if self.dt and self.max_dt and self.dt > self.max_dt:
            raise InputError(f"horizon.dt: {self.dt:g} exceeds max_dt, {self.max_dt:g}")


@dataclass(frozen=True, kw_only=True)
class GeoOrigin:
    """The place on Earth where x = y = 0. x is metres east of it, and y north.

    Attributes:
        longitude: In degrees east, on WGS 84.
        latitude: In degrees north.
    """

    longitude: float
    latitude: float

    def __post_init__(self) -> None:
        for name, limit in (("longitude", 180), ("latitude", 90)):
            vars(self)[name] = value = checks.number(f"geo_origin.{name}", vars(self)[name])
            if abs(value) > limit:
                raise InputError(f"geo_origin.{name}: must be within ±{limit}°, got {value:g}")

    @classmethod
    def of(cls, value: Any) -> "GeoOrigin | None":
        """From a mapping, as in a file. A pair is refused, since both orders are common."""
        if value is None or isinstance(value, cls):
            return value
        if not isinstance(value, dict) or set(value) != {"longitude", "latitude"}:
            raise InputError(f"geo_origin: expected keys longitude and latitude, got {value!r:.60}")
        return cls(**value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """A planning problem. Vary one with `dataclasses.replace`.

    Attributes:
        robot: Its dynamics, limits and body.
        start: A state. Trailing entries that are left out are 0.
        goal: A `Goal`, or any form that `Goal.of` takes.
        obstacles: Our own or Shapely geometries. They are kept as a tuple of our own.
        bounds: [[x_min, y_min], [x_max, y_max]] in metres, for the reference point.
        margin: The least clearance, in metres.
        objective: By default the duration.
        horizon: By default the planner chooses the grid.
        integrator: "rk4", or "euler" for a model that is discrete in time.
        collision: "swept" for the whole motion, or "nodes" alone.
        name: For pictures and reports.
        geo_origin: A `GeoOrigin`, or a mapping of its fields. It moves no obstacle.
    """

    robot: Robot
    start: Any
    goal: Goal
    obstacles: Any = ()
    bounds: Any = None
    margin: float = 0.0
    objective: Objective = field(default_factory=lambda: Objective(time=1.0))
    horizon: Horizon = field(default_factory=Horizon)
    integrator: str = "rk4"
    collision: str = "swept"
    name: str = "scenario"
    geo_origin: GeoOrigin | None = None

    def __post_init__(self) -> None:
        for name, kind in (("robot", Robot), ("objective", Objective), ("horizon", Horizon)):
            if not isinstance(vars(self)[name], kind):
                raise InputError(f"{name}: expected a planner.{kind.__name__}")
        listed = self.obstacles if hasattr(self.obstacles, "__iter__") else [self.obstacles]
        vars(self).update(
            start=self.robot.full_state("start", self.start),
            goal=Goal.of(self.goal),
            obstacles=tuple(obstacle for item in listed for obstacle in as_obstacles(item)),
            margin=checks.number("margin", self.margin, at_least=0),
            geo_origin=GeoOrigin.of(self.geo_origin),
        )
        self.goal.target(self.robot)
        checks.choice("integrator", self.integrator, ("rk4", "euler"))
        checks.choice("collision", self.collision, ("swept", "nodes"))
        if len(self.obstacles) > MAX_OBSTACLES:
            raise InputError(f"obstacles: more than {MAX_OBSTACLES:,}")
        if self.bounds is not None:
            vars(self).update(bounds=checks.array("bounds", self.bounds, 2, 2))
            if not (self.bounds[0] < self.bounds[1]).all():
                raise InputError("bounds: expected [[x_min, y_min], [x_max, y_max]], min below max")
