"""Where a state puts the body, and how states compare."""

import functools
from typing import Any

from planner.robots.kinematics.base import Kinematics, direction, turned, whole_turns
from planner.robots.kinematics.planar import PlanarKinematics, PlanarLinkage
from planner.robots.robot import Robot

__all__ = [
    "Kinematics", "PlanarKinematics", "direction", "kinematics_of", "turned",
    "whole_turns",
]  # fmt: skip


@functools.lru_cache(maxsize=16)
def kinematics_of(robot: Robot) -> Any:
    """The `Kinematics` that suits its body."""
    if robot.dimension == 3:
        # Imported routines get compiled, which a planar robot should not wait for.
        from planner.robots.kinematics.spatial import SpatialKinematics

        return SpatialKinematics(robot)
    return PlanarKinematics(robot) if robot.is_planar_vehicle else PlanarLinkage(robot)
