"""What the search is told of a vehicle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.world.shapes import simple_polygon


@dataclass(frozen=True, kw_only=True, eq=False)
class Trailer:
    """A trailer hitched at the reference point: trailer' = v·sin(heading - trailer)/hitch_length.

    `outline` has its origin at the reference point and is turned by the trailer's heading.
    """

    hitch_length: float
    outline: Any
    max_hitch_angle: float = math.pi / 2

    def __post_init__(self) -> None:
        vars(self).update(
            hitch_length=checks.number("hitch_length", self.hitch_length, positive=True),
            outline=_outline("outline", self.outline),
            max_hitch_angle=_limit("max_hitch_angle", self.max_hitch_angle),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Vehicle:
    """A body, the points within `padding` of `outlines`, and the limits on its motion.

    Each outline is a polygon or a single point in the body's frame. `curvature` bounds the change
    of heading per signed length, and is infinite for a vehicle that turns on the spot. A speed of
    0 means that the gear is missing. Each cusp loses `gear_change_time` seconds.
    """

    outlines: Sequence[Any] = (((0.0, 0.0),),)
    padding: float = 0.0
    forward_speed: float = 1.0
    reverse_speed: float = 0.0
    curvature: tuple[float, float] = (-math.inf, math.inf)
    turn_rate: float = math.inf
    right_turn_rate: float | None = None  # if it differs
    gear_change_time: float = 0.0
    trailer: Trailer | None = None

    def __post_init__(self) -> None:
        for field in ("padding", "forward_speed", "reverse_speed", "gear_change_time"):
            vars(self)[field] = checks.number(field, getattr(self, field), at_least=0)
        checks.array("curvature", np.tanh(floats("curvature", self.curvature)), 2)
        vars(self).update(
            outlines=tuple(_outline("outlines", outline) for outline in self.outlines),
            curvature=tuple(map(float, self.curvature)),
            turn_rate=_limit("turn_rate", self.turn_rate),
        )
        if not self.outlines:
            raise InputError("outlines: needs at least one polygon or point")
        if self.top_speed == 0:
            raise InputError("forward_speed: must be positive unless reverse_speed is")
        if self.curvature[0] >= self.curvature[1]:
            raise InputError("curvature: the minimum must be below the maximum")

    @property
    def top_speed(self) -> float:
        return max(self.forward_speed, self.reverse_speed)

    @property
    def gears(self) -> tuple[int, ...]:
        return (1,) * (self.forward_speed > 0) + (-1,) * (self.reverse_speed > 0)


def floats(field: str, value: Any) -> Array:
    """`value` as an array that, unlike those of `checks.array`, may hold infinities and NaN."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{field}: expected numbers, got {value!r:.60}") from None


def _limit(field: str, value: Any) -> float:
    return math.inf if value == math.inf else checks.number(field, value, positive=True)


def _outline(field: str, value: Any) -> Array:
    vertices = checks.array(field, value, None, 2)
    if len(vertices) == 1:
        return vertices
    return np.array(simple_polygon(field, vertices).exterior.coords[:-1])
