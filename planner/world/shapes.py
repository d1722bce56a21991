"""What all obstacles share, and those of the plane. Each may move, steadily or along a path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from planner import checks
from planner.checks import Array, InputError

Point: TypeAlias = tuple[float, float]

_KINDS = {"cuboid": "box", "convexhull": "hull"}  # as scenario files call them


def _point(field: str, value: Any) -> Point:
    x, y = checks.array(field, value, 2).tolist()
    return x, y


@dataclass(frozen=True, kw_only=True, eq=False)
class Shape:
    dimension: ClassVar[int] = 2
    velocity: Any = (0.0, 0.0)
    name: str = ""  # how messages refer to it, such as "world.csv line 12"
    # Rows of a time and its centre, or a `Plan`. It stays at the first row and at the last.
    path: Any = ()

    def __post_init__(self) -> None:
        self._set(velocity=tuple(checks.array("velocity", self.velocity, self.dimension).tolist()))
        path = self.path
        if hasattr(path, "states"):  # another robot's plan
            if not len(path.times):
                raise InputError("path: the plan holds no motion")
            path = np.column_stack([path.times, path.states[:, : self.dimension]])
        if path is None or (isinstance(path, tuple) and not path):
            self._set(path=())
            return
        rows = checks.array("path", path, None, 1 + self.dimension)
        if not len(rows) or (np.diff(rows[:, 0]) <= 0).any():
            axes = "x and y" if self.dimension == 2 else "x, y and z"
            raise InputError(f"path: expected rows of time, {axes}, whose times increase")
        if any(self.velocity):
            raise InputError("path: give either a path or a velocity")
        self._set(path=tuple(map(tuple, rows.tolist())))

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    @property
    def moves(self) -> bool:
        return any(self.velocity) or bool(self.path)

    def offsets(self, times: ArrayLike) -> Array:
        """How far it is at each of `times` from where its shape is drawn, as a row for each."""
        if not self.path:
            return np.multiply.outer(np.asarray(times, dtype=float), self.velocity)
        knots, *track = np.transpose(self.path)
        places = [np.interp(np.asarray(times, dtype=float), knots, axis) for axis in track]
        return np.stack(places, axis=-1) - centre_of(self)

    def _path_moved(self, *shift: float, dt: float = 0.0) -> Any:
        return self.path and np.add(self.path, (dt, *shift))

    def translated(self, *shift: Any, **named: Any) -> Self:
        raise NotImplementedError

    def later(self, seconds: float) -> Self:
        """The same obstacle, on a clock that starts so much later."""
        if self.path:
            return replace(self, path=self._path_moved(*[0] * self.dimension, dt=-seconds))
        return self.translated(*self.offsets(seconds)) if self.moves and seconds else self


@dataclass(frozen=True)
class Circle(Shape):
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
        return replace(
            self, center=(self.center[0] + dx, self.center[1] + dy), path=self._path_moved(dx, dy)
        )


@dataclass(frozen=True)
class Ellipse(Shape):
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
        return replace(
            self, center=(self.center[0] + dx, self.center[1] + dy), path=self._path_moved(dx, dy)
        )


@dataclass(frozen=True)
class Polygon(Shape):
    """A polygon from its vertices or from Shapely; it may be concave and have holes."""

    geometry: shapely.Polygon

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(geometry=simple_polygon("polygon", self.geometry))

    def translated(self, dx: float, dy: float) -> Self:
        shift = np.array([dx, dy])
        return replace(
            self,
            geometry=shapely.transform(self.geometry, lambda xy: xy + shift),
            path=self._path_moved(dx, dy),
        )


@dataclass(frozen=True, eq=False)
class Grid(Shape):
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
            raise InputError(f"{'path' if self.path else 'velocity'}: a map cannot move")

    def translated(self, dx: float, dy: float) -> Self:
        x, y, yaw = self.origin
        return replace(self, origin=(x + dx, y + dy, yaw))


Obstacle: TypeAlias = Circle | Ellipse | Polygon | Grid
_Kind = TypeVar("_Kind", bound=Shape)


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
    path: Any = (),
) -> Polygon:
    """A rectangle with full side lengths `size`, turned by `angle`."""
    sides = checks.array("size", size, 2)
    checks.number("size", sides.min(), positive=True)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * sides / 2
    turn = checks.number("angle", angle)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    vertices = checks.array("center", center, 2) + corners @ rotation
    return Polygon(vertices, velocity=velocity, name=name, path=path)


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


def as_obstacles(item: Any, *, name: str = "") -> list[Any]:
    """Return the obstacles in `item`: one of ours, or any Shapely geometry.

    A point is a disc of radius 0. A line is a wall a millionth of its length thick.
    """
    if isinstance(item, Shape):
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


def describe(obstacles: Sequence[Any], index: int) -> str:
    """Name an obstacle for a message."""
    obstacle = obstacles[index]
    label = obstacle.name or f"obstacles[{index}]"
    if isinstance(obstacle, Grid):
        return f"{label} (map)"
    centre = obstacle.path[0][1:] if obstacle.path else centre_of(obstacle)
    kind = type(obstacle).__name__.lower()
    return f"{label} ({_KINDS.get(kind, kind)} at {spot(*centre)})"


def check_dimension(obstacles: Sequence[Any], dimension: int, model: str) -> None:
    """Refuse, by name, an obstacle that is not of the world in which a robot `model` moves."""
    for index, obstacle in enumerate(obstacles):
        if obstacle.dimension != dimension:
            raise InputError(
                f"{describe(obstacles, index)} is {obstacle.dimension}-D, but the {model} model "
                f"moves in {dimension}-D; shapes of the plane and of space cannot be mixed"
            )


def centre_of(shape: Any) -> tuple[float, ...]:
    """Of any shape but a map, as it is drawn."""
    return tuple(shape.geometry.centroid.coords[0] if isinstance(shape, Polygon) else shape.center)


def spot(*coordinates: float) -> str:
    """Coordinates for a message, to a tenth of a millimetre however far off they are."""
    return ", ".join(f"{round(value, 4) + 0.0:.14g}" for value in coordinates)
