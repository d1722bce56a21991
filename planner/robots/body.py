"""The space a vehicle takes up: rigid parts placed by its state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array
from planner.world.shapes import Point, simple_polygon


@dataclass(frozen=True, eq=False)
class Part:
    """A rigid part: the points within `radius` of `outline`, a polygon or a single point.

    The outline's frame is turned by the state entry `heading` (not at all if `None`). Its origin
    is the reference point (x, y) plus, for each of `links`, an offset turned by a state entry.
    """

    outline: Any = ((0.0, 0.0),)
    radius: float = 0.0
    heading: int | None = None
    links: tuple[tuple[int, Point], ...] = ()

    def __post_init__(self) -> None:
        outline = self.outline
        if not hasattr(outline, "exterior"):
            outline = checks.array("footprint", outline, None, 2)
        if hasattr(outline, "exterior") or len(outline) != 1:
            outline = np.array(simple_polygon("footprint", outline).exterior.coords[:-1])
        vars(self).update(outline=outline, radius=checks.number("radius", self.radius, at_least=0))

    @property
    def reach(self) -> float:
        """A bound on the distance from the reference point to any point of the part."""
        arm = sum(float(np.hypot(*offset)) for _, offset in self.links)
        return arm + float(np.hypot(*self.outline.T).max()) + self.radius

    @property
    def is_centered_disc(self) -> bool:
        return not self.links and not self.outline.any()

    def placed(self, states: Array) -> Array:
        """The outline's vertices at each of `states`, with shape (states, vertices, 2)."""
        origin = states[:, 0] + 1j * states[:, 1]
        for angle, offset in self.links:
            origin = origin + np.exp(1j * states[:, angle]) * complex(*offset)
        turn = 1.0 if self.heading is None else np.exp(1j * states[:, self.heading, None])
        points = origin[:, None] + turn * (self.outline[:, 0] + 1j * self.outline[:, 1])
        return np.stack([points.real, points.imag], axis=-1)
