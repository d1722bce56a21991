"""What is to be planned: a robot, a start, a goal, a world and an objective."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, InputError
from planner.planning.goals import Goal, Waypoint
from planner.robots.robot import Robot
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, as_obstacles, box, check_dimension

MAX_OBSTACLES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The cost is the sum of these weights, each times what it names.

    Attributes:
        time: The duration.
        length: That of the reference point's path; for an arm, that in joint space.
        effort: Σ‖u‖²·dt.
        miss: ‖p_N - goal‖². With it the goal is soft: nothing else draws the plan there.
        reverse: The length that is driven backwards.
        gear_changes: The number of changes between forwards and backwards.
        smoothness: The squared rate of the controls: Σ‖u_k - u_(k-1)‖² / h_k, where h_k is the time
            between the middles of the two steps.
        clearance: The lack of room: Σ dt·(1 - room)², where a step's room is its least clearance
            beyond the margin, over the body's reach, and is at most 1.
        manners: Whether to prefer forwards, fewer gear changes and calmer controls among plans that
            cost at most 5% more than the best. A scenario that gives no objective has them.
    """

    time: float = 0.0
    length: float = 0.0
    effort: float = 0.0
    miss: float = 0.0
    reverse: float = 0.0
    gear_changes: float = 0.0
    smoothness: float = 0.0
    clearance: float = 0.0
    manners: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        for name in (weight.name for weight in fields(self) if weight.type is float):
            vars(self)[name] = checks.number(f"objective.{name}", vars(self)[name], at_least=0)
        _check_flag("objective.manners", self.manners)
        if not (self.time or self.length or self.effort or self.miss):
            raise InputError(
                "objective: at least one weight must be positive, of time, length, effort or miss"
            )


@dataclass(frozen=True, eq=False)
class Zone:
    """An area in which the reference point must keep to a speed.

    Attributes:
        area: A fixed circle, ellipse or polygon, a Shapely geometry, or a list of those. It is kept
            as a tuple of our own shapes.
        max_speed: In metres a second.
        name: For messages.
    """

    area: Any
    max_speed: float
    name: str = ""

    def __post_init__(self) -> None:
        vars(self).update(
            area=_shapes(self.area),
            max_speed=checks.number("zone.max_speed", self.max_speed, at_least=0),
        )
        if not self.max_speed:
            raise InputError("zone.max_speed: must be positive; to keep out, make it an obstacle")
        if any(shape.moves or isinstance(shape, Grid) for shape in self.area):
            raise InputError("zone.area: expected shapes that do not move, and no map")
        if any(shape.dimension != 2 for shape in self.area):
            raise InputError("zone.area: expected 2-D shapes")

    @classmethod
    def of(cls, given: Any) -> "Zone":
        """From a `Zone`, or a mapping of `max_speed` and either `area` or a shape's kind."""
        if isinstance(given, Zone):
            return given
        kinds: dict[str, Any] = {
            "circle": Circle,
            "ellipse": Ellipse,
            "box": box,
            "polygon": Polygon,
        }
        named = dict(given) if isinstance(given, Mapping) else {}
        try:
            for kind in kinds.keys() & named.keys():
                shape, make = named.pop(kind), kinds[kind]
                named["area"] = make(**shape) if isinstance(shape, Mapping) else make(shape)
            return cls(**named)
        except TypeError:
            raise InputError(f"zone: expected a shape and max_speed, got {given!r:.80}") from None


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
        bounds: [[x_min, y_min], [x_max, y_max]] in metres, for the reference point; in three
            dimensions with z.
        margin: The least clearance from obstacles, in metres.
        objective: By default the duration, with good manners.
        horizon: By default the planner chooses the grid.
        integrator: "rk4", or "euler" for a model that is discrete in time.
        collision: "swept" for the whole motion, or "nodes" alone.
        name: For pictures and reports.
        geo_origin: A `GeoOrigin`, or a mapping of its fields. It moves no obstacle.
        waypoints: To be passed in order, each in any form that `Waypoint.of` takes.
        zones: With speed limits, each in any form that `Zone.of` takes.
        recover: Whether a start outside a limit, the bounds or the margin is allowed. The plan then
            returns within them as soon as it can, and touches nothing.
    """

    robot: Robot
    start: Any
    goal: Goal
    obstacles: Any = ()
    bounds: Any = None
    margin: float = 0.0
    objective: Objective = field(default_factory=lambda: Objective(time=1.0, manners=True))
    horizon: Horizon = field(default_factory=Horizon)
    integrator: str = "rk4"
    collision: str = "swept"
    name: str = "scenario"
    geo_origin: GeoOrigin | None = None
    waypoints: Any = ()
    zones: Any = ()
    recover: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("robot", Robot), ("objective", Objective), ("horizon", Horizon)):
            if not isinstance(vars(self)[name], kind):
                raise InputError(f"{name}: expected a planner.{kind.__name__}")
        vars(self).update(
            start=self.robot.full_state("start", self.start),
            goal=Goal.of(self.goal, robot=self.robot),
            obstacles=_shapes(self.obstacles),
            margin=checks.number("margin", self.margin, at_least=0),
            geo_origin=GeoOrigin.of(self.geo_origin),
            waypoints=_each("waypoints", self.waypoints, self._waypoint),
            zones=_each("zones", self.zones, Zone.of),
        )
        self.goal.target(self.robot)
        _check_flag("recover", self.recover)
        checks.choice("integrator", self.integrator, ("rk4", "euler"))
        checks.choice("collision", self.collision, ("swept", "nodes"))
        if len(self.obstacles) > MAX_OBSTACLES:
            raise InputError(f"obstacles: more than {MAX_OBSTACLES:,}")
        robot = self.robot
        check_dimension(self.obstacles, robot.dimension, robot.name)
        if self.zones and not robot.is_planar_vehicle:
            raise InputError(
                f"zones: are for vehicles in the plane, not for the {robot.name} model"
            )
        if self.goal.link is not None and self.objective.miss:
            raise InputError("objective.miss: needs a goal of joint values, not a link's pose")
        if self.bounds is not None:
            if robot.joints:
                raise InputError(f"bounds: the {robot.name} model has no reference point to bound")
            vars(self).update(bounds=checks.array("bounds", self.bounds, 2, robot.dimension))
            if not (self.bounds[0] < self.bounds[1]).all():
                raise InputError("bounds: expected [[x_min, y_min], [x_max, y_max]], min below max")

    def _waypoint(self, given: Any) -> Waypoint:
        waypoint = Waypoint.of(given, self.robot)
        waypoint.target(self.robot)
        return waypoint


def _shapes(given: Any) -> tuple[Any, ...]:
    listed = given if hasattr(given, "__iter__") else [given]
    return tuple(shape for item in listed for shape in as_obstacles(item))


def _each(name: str, items: Any, read: Callable[[Any], Any]) -> tuple[Any, ...]:
    """Errors name the item by its place in the list."""
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"{name}: expected a list, got {items!r:.60}")
    found = []
    for index, item in enumerate(items):
        try:
            found.append(read(item))
        except InputError as error:
            cause = str(error).removeprefix(name[:-1])
            raise InputError(f"{name}[{index}]{'' if cause[0] in '.:' else ': '}{cause}") from None
    return tuple(found)


def _check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}: expected true or false, got {value!r:.60}")
