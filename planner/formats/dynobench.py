"""Dynobench environments (Ortiz-Haro et al., iDb-A*, arXiv:2311.03553).

Its steps are explicit Euler steps of the model's `dt`; ours may be shorter, never longer.
"""

from pathlib import Path
from typing import Any

from planner import checks
from planner.checks import Array, InputError
from planner.formats import fields
from planner.formats.dynobench_models import find_model, planar
from planner.formats.files import within
from planner.formats.limits import enforce
from planner.planning.scenario import MAX_OBSTACLES, Goal, Horizon, Objective, Scenario
from planner.world.boxes import box
from planner.world.shapes import Circle, Shape
from planner.world.solids import Sphere


def read_dynobench(document: Any, path: Path) -> Scenario:
    top = fields.mapping(
        "", document, ("environment", "robots"), required=("environment", "robots"), foreign=True
    )
    _refuse_ours("", document, "waypoints", "zones", "recover")
    robots = fields.sequence("robots", top["robots"])
    if len(robots) != 1:
        raise InputError(f"robots: expected exactly one robot, got {len(robots)}")
    needed = ("type", "start", "goal")
    task = fields.mapping("robots[0]", robots[0], needed, required=needed, foreign=True)
    _refuse_ours("robots[0].", robots[0], "waypoints", "recover")
    with within("robots[0].type"):
        robot, dt = find_model(fields.label("type", task["type"]), path)
    start, goal = (
        fields.vector(f"robots[0].{key}", task[key], len(robot.state_names))
        for key in ("start", "goal")
    )
    corners = () if robot.joints else ("min", "max")  # the acrobot's are there, but mean nothing
    world = fields.mapping(
        "environment", top["environment"], (*corners, "obstacles"), required=corners, foreign=True
    )
    _refuse_ours("environment.", top["environment"], "waypoints", "zones")
    bounds = [_place(f"environment.{key}", world[key], robot.dimension) for key in corners]
    if bounds and not (bounds[0] < bounds[1]).all():
        raise InputError("environment.min: must be below environment.max")
    listed = fields.sequence("environment.obstacles", world.get("obstacles"))
    enforce("obstacles", len(listed), MAX_OBSTACLES)
    return Scenario(
        robot=robot,
        start=start,
        goal=Goal(state=goal),
        obstacles=[
            _obstacle(f"environment.obstacles[{index}]", item, robot.dimension)
            for index, item in enumerate(listed)
        ],
        bounds=bounds or None,
        objective=Objective(time=1),
        horizon=Horizon(max_dt=dt),
        integrator="euler",
        name=path.stem,
    )


def _refuse_ours(prefix: str, value: Any, *keys: str) -> None:
    """Other unknown keys are ignored, but whoever adds one of these expects it to be obeyed."""
    for key in keys:
        if fields.has_key(value, key):
            raise InputError(f"{prefix}{key}: Dynobench's format cannot hold this; use a scenario")


def _obstacle(field: str, value: Any, dimension: int) -> Shape:
    needed = ("type", "center", "size")
    keys = fields.mapping(field, value, needed, required=needed, foreign=True)
    _refuse_ours(f"{field}.", value, "path", "quaternion")
    with within(field, "."):
        center = _place("center", keys["center"], dimension)
        if fields.word("type", keys["type"], ("box", "sphere")) == "box":
            return box(center, _place("size", keys["size"], dimension), name=field)
        radius = fields.vector("size", fields.sequence("size", keys["size"])[:1], 1)[0]
        ball: Any = Sphere if dimension == 3 else Circle
        return ball(center, checks.number("size", radius, at_least=0), name=field)


def _place(field: str, value: Any, dimension: int) -> Array:
    return fields.vector(field, value, 3) if dimension == 3 else planar(field, value)
