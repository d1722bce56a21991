"""The built-in robots. Each function's keywords are that model's keys in a scenario file.

A planar vehicle takes `radius` for a disc body or `footprint` for a polygon; with both, the polygon
is rounded by the radius. In three dimensions the body is a ball of `radius`.
"""

from collections.abc import Callable

from planner.robots.models.pendulums import acrobot, quadrotor_pole
from planner.robots.models.spatial import double_integrator3d, quadrotor3d
from planner.robots.models.vehicles import (
    car,
    car_trailer,
    double_integrator,
    dubins,
    linear,
    omni,
    quadrotor,
    single_integrator,
    unicycle,
    unicycle2,
)
from planner.robots.robot import Robot

__all__ = [  # noqa: RUF022
    "single_integrator", "double_integrator", "dubins", "unicycle", "unicycle2", "car",
    "car_trailer", "quadrotor", "linear", "omni", "double_integrator3d", "quadrotor3d", "acrobot",
    "quadrotor_pole",
]  # fmt: skip

MODELS: dict[str, Callable[..., Robot]] = {name: globals()[name] for name in __all__}
VEHICLES = {name: model for name, model in MODELS.items() if "footprint" in model.__kwdefaults__}  # type: ignore[operator]
