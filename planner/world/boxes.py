"""`box`, which makes a rectangle of two numbers and a cuboid of three."""

from typing import Any

from numpy.typing import ArrayLike

from planner import checks
from planner.checks import InputError
from planner.world import rotations, shapes
from planner.world.solids import Cuboid


def box(
    center: ArrayLike,
    size: ArrayLike,
    angle: float | None = None,
    *,
    quaternion: Any = None,
    velocity: Any = None,
    name: str = "",
    path: Any = (),
) -> shapes.Polygon | Cuboid:
    """A box with full side lengths `size`, in metres.

    With two numbers in `center` it is a `Polygon`, turned by `angle` in radians. With three it is a
    `Cuboid`, turned by `quaternion`, which is x, y, z and w.
    """
    common = {"name": name, "path": path} | ({} if velocity is None else {"velocity": velocity})
    if len(checks.array("center", center, None)) != 3:
        if quaternion is not None:
            raise InputError("quaternion: turns a 3-D box, but this one is 2-D; give an `angle`")
        return shapes.box(center, size, 0.0 if angle is None else angle, **common)
    if angle is not None:
        raise InputError("angle: turns a 2-D box, but this one is 3-D; give a `quaternion`")
    return Cuboid(center, size, rotations.IDENTITY if quaternion is None else quaternion, **common)
