"""The space a robot takes up: rigid parts in the plane, or balls in space, placed by its state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import shapely
from numpy.typing import NDArray

from planner import checks
from planner.checks import Array, InputError
from planner.native.buffers import SYMBOLIC
from planner.world.shapes import Point, simple_polygon

Points: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Part:
    """A rigid part: the points within `radius` of `outline`, a polygon or a single point.

    The outline's frame is turned by the state entry `heading` (not at all if `None`). Its origin
    is the reference point (x, y) plus, for each of `links`, an offset turned by a state entry.

    Any other frame is given as `pose`: x, y and an angle, as expressions in the state's symbols.
    `Robot.from_expressions` makes them a function of the state.
    """

    outline: Any = ((0.0, 0.0),)
    radius: float = 0.0
    heading: int | None = None
    links: tuple[tuple[int, Point], ...] = ()
    pose: Any = None

    def __post_init__(self) -> None:
        if self.pose is not None and (self.links or self.heading is not None):
            raise InputError("pose: places the part by itself; give no heading and no links")
        outline = self.outline
        if not hasattr(outline, "exterior"):
            outline = checks.array("footprint", outline, None, 2)
        if hasattr(outline, "exterior") or len(outline) != 1:
            outline = np.array(simple_polygon("footprint", outline).exterior.coords[:-1])
        vars(self).update(outline=outline, radius=checks.number("radius", self.radius, at_least=0))

    @property
    def reach(self) -> float:
        """A bound on the distance to any point of it from the reference point, or from `pose`."""
        arm = sum(float(np.hypot(*offset)) for _, offset in self.links)
        return arm + float(np.hypot(*self.outline.T).max()) + self.radius

    @property
    def is_centered_disc(self) -> bool:
        return not self.links and self.pose is None and not self.outline.any()

    @cached_property
    def turns(self) -> bool:
        """Whether its heading matters."""
        return (self.heading is not None or self.pose is not None) and bool(self.outline.any())

    @property
    def inradius(self) -> float:
        """The radius of the largest disc about the reference point in it; negative if none."""
        if self.links or self.pose is not None:
            return -math.inf
        if len(self.outline) == 1:
            return self.radius - float(np.hypot(*self.outline[0]))
        outline, reference = shapely.Polygon(self.outline), shapely.Point(0, 0)
        depth = outline.exterior.distance(reference)
        return float(self.radius + (depth if outline.covers(reference) else -depth))

    def frames(self, states: Array) -> tuple[Points, Points]:
        """The outline's origin and its turn at each of `states`, as complex numbers."""
        if self.pose is not None:
            with SYMBOLIC:
                x, y, angle = self.pose(states[:, : self.pose.numel_in(0)].T).full()
            return x + 1j * y, np.exp(1j * angle)
        origins = states[:, 0] + 1j * states[:, 1]
        for angle, offset in self.links:
            origins += np.exp(1j * states[:, angle]) * complex(*offset)
        if not self.turns:
            return origins, np.ones(len(origins), dtype=complex)
        return origins, np.exp(1j * states[:, self.heading])

    def placed(self, states: Array) -> Array:
        """The outline's vertices at each of `states`, with shape (states, vertices, 2)."""
        origins, turns = self.frames(states)
        points = origins[:, None] + turns[:, None] * (self.outline @ [1, 1j])
        return np.stack([points.real, points.imag], axis=-1)


@dataclass(frozen=True, eq=False)
class Ball:
    """A part of a body in three dimensions: the points within `radius` of `center`.

    Numbers give the centre from the reference point, and turn with the robot's quaternion if it has
    one. On an arm they are in the frame of `link`. Expressions in the state's symbols give it in
    the world's frame, and `Robot.from_expressions` makes them a function of the state.
    """

    center: Any = (0.0, 0.0, 0.0)
    radius: float = 0.0
    link: str = ""

    def __post_init__(self) -> None:
        vars(self).update(radius=checks.number("radius", self.radius, at_least=0))
        if not self.is_symbolic:
            vars(self).update(center=checks.array("center", self.center, 3))

    @property
    def is_symbolic(self) -> bool:
        entries = self.center if isinstance(self.center, list | tuple) else [self.center]
        return any(isinstance(entry, ca.SX | ca.MX | ca.Function) for entry in entries)
