"""An arm as a `Robot`: its states are its joint values, and its body is spheres on its links."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.robots.body import Ball
from planner.robots.frames import link_frames
from planner.robots.robot import Limit, Robot
from planner.robots.tree import KinematicTree

UPRIGHT = {"link": None, "axis": (0, 0, 1), "tolerance": 0.1}  # its keys, with their defaults


class Actuator(NamedTuple):
    """A joint that has a state of its own. One that turns without limits counts modulo 2π."""

    name: str
    lower: float
    upper: float
    max_speed: float

    @property
    def is_continuous(self) -> bool:
        return math.isinf(self.upper - self.lower)


def arm(
    name: str,
    tree: KinematicTree,
    actuators: Sequence[Actuator],
    body: Sequence[Ball],
    *,
    max_accel: Any = None,
    upright: Any = None,
) -> Robot:
    """Its controls are the joints' speeds or, with `max_accel`, their accelerations.

    `upright` names a link, or maps `link`, `axis` and `tolerance`: that axis of the link's frame is
    to stay within so many radians of the world's z.
    """
    if len(actuators) < 2:
        raise InputError(f"an arm needs at least two movable joints, and this has {len(actuators)}")
    names = [each.name for each in actuators]
    layers = [names, [f"{joint} speed" for joint in names]]
    bounds = [[each.max_speed for each in actuators]]
    if max_accel is not None:
        layers.append([f"{joint} accel" for joint in names])
        bounds.append(per_joint("max_accel", max_accel, len(names)).tolist())
    limits = [Limit((a.name,), a.lower, a.upper) for a in actuators if not a.is_continuous]
    for layer, most in zip(layers[1:], bounds, strict=True):
        limits += [Limit((key,), -bound, bound) for key, bound in zip(layer, most, strict=True)]
    *states, control = (ca.vertcat(*map(ca.SX.sym, layer)) for layer in layers)
    wording, tilt = (None, None) if upright is None else _tilt(tree, states[0], upright)
    robot = Robot.from_expressions(
        ca.vertcat(*states), control, [*states[1:], control],
        name=name, joints=len(names), limits=limits, constraints=tilt,
        body=sorted(body, key=lambda ball: tree.links.index(ball.link)),
        angles=[each.name for each in actuators if each.is_continuous],
        speeds=layers[1] if max_accel is not None else (),
    )  # fmt: skip
    return replace(robot, dimension=3, tree=tree, swept_constraints=(wording,) if wording else ())


def per_joint(field: str, value: Any, count: int) -> Array:
    """A positive limit for each joint, from one number or from a list."""
    if not isinstance(value, list | tuple | np.ndarray):
        value = [checks.number(field, value)] * count
    limits = checks.array(field, value, count)
    checks.number(field, limits.min(), positive=True)
    return limits


def _tilt(tree: KinematicTree, joints: ca.SX, given: Any) -> tuple[str, ca.SX]:
    """What `upright` limits, and a ratio less 1 that rises about as the angle does."""
    named = given if isinstance(given, Mapping) else {"link": given}
    keys = UPRIGHT | {checks.choice("upright", key, tuple(UPRIGHT)): named[key] for key in named}
    link = checks.choice("upright.link", keys["link"], tree.links)
    axis = checks.array("upright.axis", keys["axis"], 3)
    tolerance = checks.number("upright.tolerance", keys["tolerance"], positive=True)
    if not axis.any() or tolerance >= math.pi:
        raise InputError("upright: needs an axis that is not zero, and a tolerance below π radians")
    height = link_frames(tree, joints)[link].rotation[2, :] @ ca.DM(axis / np.linalg.norm(axis))
    squared_ratio = (1 - height) / (1 - math.cos(tolerance))
    return f"the tilt of {link}", ca.sqrt(2 + 2 * squared_ratio) - 2
