"""The obstacles of a world in three dimensions. They move as planar ones do."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.world import rotations
from planner.world.shapes import Shape


@dataclass(frozen=True, kw_only=True, eq=False)
class _Solid(Shape):
    dimension: ClassVar[int] = 3
    velocity: Any = (0.0, 0.0, 0.0)

    def translated(self, dx: float, dy: float, dz: float) -> Self:
        return replace(self, **self._place_moved((dx, dy, dz)), path=self._path_moved(dx, dy, dz))

    def _place_moved(self, shift: tuple[float, ...]) -> dict[str, Any]:
        return {"center": np.add(vars(self)["center"], shift)}


@dataclass(frozen=True)
class Sphere(_Solid):
    """A ball."""

    center: Any
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            center=_triple("center", self.center),
            radius=checks.number("radius", self.radius, at_least=0),
        )


@dataclass(frozen=True)
class Cuboid(_Solid):
    """A box with full side lengths `size`, turned by `quaternion`, which is x, y, z and w."""

    center: Any
    size: Any
    quaternion: Any = rotations.IDENTITY

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            center=_triple("center", self.center),
            size=_triple("size", self.size),
            quaternion=tuple(rotations.checked("quaternion", self.quaternion).tolist()),
        )
        checks.number("size", min(self.size), positive=True)


@dataclass(frozen=True)
class Cylinder(_Solid):
    """A cylinder of full `height` along z, turned by `quaternion`, which is x, y, z and w."""

    center: Any
    radius: float
    height: float
    quaternion: Any = rotations.IDENTITY

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            center=_triple("center", self.center),
            radius=checks.number("radius", self.radius, positive=True),
            height=checks.number("height", self.height, positive=True),
            quaternion=tuple(rotations.checked("quaternion", self.quaternion).tolist()),
        )


@dataclass(frozen=True, eq=False)
class _Polyhedron(_Solid):
    vertices: Any

    @property
    def center(self) -> tuple[float, ...]:
        """The middle of the box round its vertices, which is what a `path` places."""
        return tuple(((self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2).tolist())

    def _place_moved(self, shift: tuple[float, ...]) -> dict[str, Any]:
        return {"vertices": self.vertices + shift}


@dataclass(frozen=True, eq=False)
class ConvexHull(_Polyhedron):
    """The smallest convex solid that holds `vertices`. Its triangles are kept as `faces`."""

    faces: ClassVar[Any]

    def __post_init__(self) -> None:
        from scipy import spatial

        super().__post_init__()
        vertices = checks.array("vertices", self.vertices, None, 3)
        try:
            faces = spatial.ConvexHull(vertices - vertices[0]).simplices
        except (spatial.QhullError, IndexError):
            raise InputError("vertices: needs four that are not in one plane") from None
        self._set(**_compacted(vertices, faces))


@dataclass(frozen=True, eq=False)
class Mesh(_Polyhedron):
    """A surface of triangles, each a row of `faces` that counts `vertices` from 0.

    It need not be closed. The body may be on either side of it, so a closed one can be a room.
    """

    faces: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        vertices = checks.array("vertices", self.vertices, None, 3)
        faces = checks.array("faces", self.faces, None, 3)
        if not len(faces):
            raise InputError("faces: needs at least one triangle")
        if (faces % 1).any() or faces.min() < 0 or faces.max() >= len(vertices):
            raise InputError(f"faces: expected whole numbers from 0 to {len(vertices) - 1}")
        self._set(**_compacted(vertices, faces.astype(np.intp)))


Solid: TypeAlias = Sphere | Cuboid | Cylinder | ConvexHull | Mesh


def _triple(field: str, value: Any) -> tuple[float, ...]:
    return tuple(checks.array(field, value, 3).tolist())


def _compacted(vertices: Array, faces: Any) -> dict[str, Any]:
    """Without the vertices that no face uses."""
    used, renumbered = np.unique(faces, return_inverse=True)
    return {"vertices": vertices[used], "faces": renumbered.reshape(-1, 3)}
