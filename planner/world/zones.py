"""Speed limits by place."""

from collections.abc import Sequence

import numpy as np
import shapely

from planner.checks import Array
from planner.world.scene import PlanarScene
from planner.world.shapes import Obstacle

_ARC_STEPS = 32  # chords in a quarter turn: a guess needs to know only roughly where an edge is


class SpeedMap:
    """`shapes` are in the user's frame, each with its limit, and are held relative to `origin`."""

    def __init__(self, shapes: Sequence[Obstacle], speeds: Sequence[float], origin: Array) -> None:
        self.shapes = shapes
        if shapes:
            self.scene = scene = PlanarScene(shapes, None, origin, 0.0)
            self.speeds = np.array(speeds)[scene.pieces.owner]  # of each piece
            every = list(range(len(scene.pieces)))
            self._tree = shapely.STRtree(scene.pieces.outlines(every, _ARC_STEPS))

    def __bool__(self) -> bool:
        return bool(self.shapes)

    def at(self, points: Array) -> Array:
        """The lowest limit at each of `points`; infinite outside every zone."""
        limits = np.full(len(points), np.inf)
        if self:
            point, piece = self._tree.query(shapely.points(points), "intersects")
            np.minimum.at(limits, point, self.speeds[piece])
        return limits

    def on_steps(self, positions: Array, distance: float) -> Array:
        """The lowest limit within `distance` of each chord between two positions."""
        ends = np.stack([positions[:-1], positions[1:]], axis=1)
        ends[:, 1] += 1e-6 * distance  # GEOS finds nothing near a line of no length
        step, piece = self._tree.query(shapely.linestrings(ends), "dwithin", distance)
        limits = np.full(len(ends), np.inf)
        np.minimum.at(limits, step, self.speeds[piece])
        return limits

    def avoidable(self, points: Array) -> list[Obstacle]:
        """The shapes that hold none of `points`."""
        held = self.scene.pieces.owner[self._tree.query(shapely.points(points), "intersects")[1]]
        return [shape for index, shape in enumerate(self.shapes) if index not in held]
