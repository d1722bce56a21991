"""The obstacles a user can describe. Each is given at time 0 and may move at constant velocity."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from planner import checks
from planner.checks import InputError

Point: TypeAlias = tuple[float, float]


def _point(field: str, value: Any) -> Point:
    x, y = checks.array(field, value, 2).tolist()
    return x, y


@dataclass(frozen=True, kw_only=True, eq=False)
class _Shape:
    velocity: Point = (0.0, 0.0)
    name: str = ""  # how messages refer to it, such as "world.csv line 12"

    def __post_init__(self) -> None:
        self._set(velocity=_point("velocity", self.velocity))

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    @property
    def moves(self) -> bool:
        return self.velocity != (0.0, 0.0)


@dataclass(frozen=True)
class Circle(_Shape):
    """A disc."""

    center: Point
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            center=_point("center", self.center),
            radius=checks.number("radius", self.radius, at_least=0),
        )

    def translated(self, dx: float, dy: float) -> Self:
        return replace(self, center=(self.center[0] + dx, self.center[1] + dy))


@dataclass(frozen=True)
class Ellipse(_Shape):
    """An ellipse with half-axes `axes`, the first turned by `angle` from the x axis."""

    center: Point
    axes: Point
    angle: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            center=_point("center", self.center),
            axes=_point("axes", self.axes),
            angle=checks.number("angle", self.angle),
        )
        checks.number("axes", min(self.axes), positive=True)

    def translated(self, dx: float, dy: float) -> Self:
        return replace(self, center=(self.center[0] + dx, self.center[1] + dy))


@dataclass(frozen=True)
class Polygon(_Shape):
    """A polygon from its vertices or from Shapely; it may be concave and have holes."""

    geometry: shapely.Polygon

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(geometry=simple_polygon("polygon", self.geometry))

    def translated(self, dx: float, dy: float) -> Self:
        shift = np.array([dx, dy])
        return replace(self, geometry=shapely.transform(self.geometry, lambda xy: xy + shift))


@dataclass(frozen=True, eq=False)
class Grid(_Shape):
    """An occupancy grid. Blocked cells are full squares, and all outside the grid is blocked.

    `blocked[row, column]` counts rows upwards from `origin`, the pose (x, y, yaw) of the outer
    corner of cell [0, 0].
    """

    blocked: NDArray[np.bool_]
    resolution: float = 1.0
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            blocked=np.array(self.blocked, dtype=bool),
            resolution=checks.number("resolution", self.resolution, positive=True),
            origin=tuple(checks.array("origin", self.origin, 3).tolist()),
        )
        if self.blocked.ndim != 2 or not self.blocked.size:
            raise InputError("blocked: expected at least one row and one column of cells")
        if self.moves:
            raise InputError("velocity: a map cannot move")

    def translated(self, dx: float, dy: float) -> Self:
        x, y, yaw = self.origin
        return replace(self, origin=(x + dx, y + dy, yaw))


Obstacle: TypeAlias = Circle | Ellipse | Polygon | Grid
_Kind = TypeVar("_Kind", bound=_Shape)


def unchecked(kind: type[_Kind], **fields: Any) -> _Kind:
    """An obstacle from fields that are already valid and of the types that it keeps.

    The checks cost far more than the object does, which tells when a world holds many.
    """
    shape = object.__new__(kind)
    vars(shape).update(fields)
    return shape


def box(
    center: ArrayLike,
    size: ArrayLike,
    angle: float = 0.0,
    *,
    velocity: Point = (0.0, 0.0),
    name: str = "",
) -> Polygon:
    """A rectangle with full side lengths `size`, turned by `angle`."""
    sides = checks.array("size", size, 2)
    checks.number("size", sides.min(), positive=True)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * sides / 2
    turn = checks.number("angle", angle)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    vertices = checks.array("center", center, 2) + corners @ rotation
    return Polygon(vertices, velocity=velocity, name=name)


def simple_polygon(field: str, outline: Any) -> shapely.Polygon:
    """Return a valid, flat Shapely polygon without repeated vertices."""
    if isinstance(outline, shapely.Polygon):
        checks.array(field, shapely.get_coordinates(outline), None, 2)
        polygon = shapely.force_2d(outline)
    else:
        vertices = checks.array(field, outline, None, 2)
        polygon = shapely.Polygon(vertices if len(vertices) >= 3 else None)
    if polygon.convex_hull.area == 0:
        raise InputError(f"{field}: needs three vertices that are not on one line")
    if not polygon.is_valid:
        raise InputError(f"{field}: is not a simple polygon ({shapely.is_valid_reason(polygon)})")
    return shapely.remove_repeated_points(polygon)


def as_obstacles(item: Any, *, name: str = "") -> list[Obstacle]:
    """Return the obstacles in `item`: one of ours, or any Shapely geometry.

    A point is a disc of radius 0. A line is a wall a millionth of its length thick.
    """
    if isinstance(item, Circle | Ellipse | Polygon | Grid):
        return [item]
    if not isinstance(item, shapely.Geometry):
        raise InputError(f"expected an obstacle or a Shapely geometry, got {item!r:.60}")
    if item.is_empty:
        return []
    if isinstance(item, shapely.Point):
        return [Circle((item.x, item.y), 0.0, name=name)]
    if isinstance(item, shapely.Polygon):
        return [Polygon(item, name=name)]
    if isinstance(item, shapely.LineString):
        points = checks.array("line", shapely.get_coordinates(item), None, 2)
        if item.length == 0:
            return [Circle(points[0], 0.0, name=name)]
        # Far from the origin, GEOS would round a thinner wall away to nothing.
        half = max(item.length * 5e-7, 16 * np.spacing(np.abs(points).max()))
        wall = item.buffer(half, cap_style="square", join_style="mitre")
        return as_obstacles(wall, name=name)
    if isinstance(item, shapely.MultiPolygon):  # checked all at once, as there may be very many
        parts = shapely.force_2d(shapely.get_parts(item))
        if shapely.is_valid(parts).all() and (shapely.area(parts) > 0).all():
            parts = shapely.remove_repeated_points(parts)
            return [unchecked(Polygon, geometry=part, name=name) for part in parts]
    return [obstacle for part in item.geoms for obstacle in as_obstacles(part, name=name)]


def describe(obstacles: tuple[Obstacle, ...], index: int) -> str:
    """Name an obstacle for a message."""
    obstacle = obstacles[index]
    label = obstacle.name or f"obstacles[{index}]"
    if isinstance(obstacle, Grid):
        return f"{label} (map)"
    if isinstance(obstacle, Polygon):
        x, y = obstacle.geometry.centroid.coords[0]
    else:
        x, y = obstacle.center
    return f"{label} ({type(obstacle).__name__.lower()} at {spot(x, y)})"


def spot(x: float, y: float) -> str:
    """Coordinates for a message, to a tenth of a millimetre however far off they are."""
    return ", ".join(f"{round(value, 4) + 0.0:.14g}" for value in (x, y))
