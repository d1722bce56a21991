"""From a URDF's joints to a tree, and to the joints that have states."""

import math
from collections import defaultdict
from typing import Any

from planner.checks import InputError
from planner.formats.files import within
from planner.formats.urdf.description import Description, UrdfJoint
from planner.robots.arms import Actuator, per_joint
from planner.robots.tree import Joint, KinematicTree


def linked(description: Description) -> tuple[KinematicTree, list[Actuator]]:
    root, ordered = _outwards(description)
    movable = {joint.name: joint for joint in description.joints if joint.kind != "fixed"}
    leaders = [name for name, joint in movable.items() if joint.mimic is None]
    if len(leaders) < 2:
        raise InputError(f"an arm needs at least two movable joints, and this has {len(leaders)}")
    actuators = [Actuator(name, -math.inf, math.inf, math.inf) for name in leaders]
    joints, aperiodic = [], {}
    for joint in ordered:
        place = joint.parent, joint.child, joint.origin, joint.axis
        if joint.kind == "fixed":
            joints.append(Joint("fixed", *place))
            continue
        with within(f"joint {joint.name:.60}"):
            leader, multiplier, offset = _followed(joint, movable)
            state = leaders.index(leader)
            actuators[state] = _narrowed(actuators[state], joint, multiplier, offset)
        if multiplier % 1:
            aperiodic[leader] = joint.name
        kind: Any = "prismatic" if joint.kind == "prismatic" else "revolute"
        joints.append(Joint(kind, *place, state, multiplier, offset))
    for each in actuators:
        if each.is_continuous and each.name in aperiodic:
            raise InputError(
                f"joint {each.name:.60}: a whole turn of it does not bring "
                f"{aperiodic[each.name]:.60} back; make it revolute, with limits"
            )
    return KinematicTree(root, tuple(joints)), actuators


def with_speeds(actuators: list[Actuator], max_speed: Any) -> list[Actuator]:
    if max_speed is not None:
        speeds = per_joint("max_speed", max_speed, len(actuators)).tolist()
        return [a._replace(max_speed=speed) for a, speed in zip(actuators, speeds, strict=True)]
    if unknown := [each.name for each in actuators if math.isinf(each.max_speed)]:
        raise InputError(
            f"no positive <limit velocity> is given for {', '.join(unknown):.200}; "
            f"add it, or give `max_speed` as one number or a list of {len(actuators)}"
        )
    return actuators


def _outwards(description: Description) -> tuple[str, list[UrdfJoint]]:
    """The root link, and the joints with each after the one that carries it."""
    links, carried = set(description.links), defaultdict(list)
    carrier: dict[str, str] = {}
    for joint in description.joints:
        for link in (joint.parent, joint.child):
            if link not in links:
                raise InputError(f"joint {joint.name:.60}: there is no link {link:.60}")
        if joint.child in carrier:
            raise InputError(
                f"joints {carrier[joint.child]:.60} and {joint.name:.60} both carry "
                f"{joint.child:.60}: a closed chain cannot be planned for"
            )
        carrier[joint.child] = joint.name
        carried[joint.parent].append(joint)
    if not links:
        raise InputError("has no <link>")
    roots = [link for link in description.links if link not in carrier]
    if len(roots) > 1:
        raise InputError(f"no joints lead from link {roots[0]:.60} to {roots[1]:.60}")
    ordered, waiting = [], carried.pop(roots[0], [])[::-1] if roots else []
    while waiting:
        ordered.append(joint := waiting.pop())
        waiting += carried.pop(joint.child, [])[::-1]
    if carried:
        stray = ", ".join(joint.name for joints in carried.values() for joint in joints)
        raise InputError(f"a closed chain cannot be planned for; see joints {stray:.200}")
    return roots[0], ordered


def _followed(joint: UrdfJoint, movable: dict[str, UrdfJoint]) -> tuple[str, float, float]:
    """The joint at the head of a line of mimics, and how this one's value depends on it."""
    multiplier, offset = 1.0, 0.0
    for _ in movable:
        if joint.mimic is None:
            return joint.name, multiplier, offset
        leader, factor, shift = joint.mimic
        if leader not in movable:
            raise InputError(f"mimics {leader:.60}, which is not a movable joint")
        joint, multiplier, offset = (
            movable[leader],
            multiplier * factor,
            offset + multiplier * shift,
        )
    raise InputError("mimics joints that mimic each other in a circle")


def _narrowed(actuator: Actuator, joint: UrdfJoint, multiplier: float, offset: float) -> Actuator:
    """`actuator`, held to the limits of a joint that it moves, which may be its own."""
    if multiplier == 0:
        if not joint.lower <= offset <= joint.upper:
            raise InputError(f"stays at {offset:g}, which is outside its limits")
        return actuator
    if joint.lower >= joint.upper:
        raise InputError(
            f"its limits of {joint.lower:g} to {joint.upper:g} leave no room to move; "
            "correct them, or make it fixed or continuous"
        )
    lower, upper = sorted((end - offset) / multiplier for end in (joint.lower, joint.upper))
    lower, upper = max(lower, actuator.lower), min(upper, actuator.upper)
    if lower >= upper:
        raise InputError(f"its limits and a mimic's leave {actuator.name:.60} no room to move")
    speed = min(actuator.max_speed, joint.max_speed / abs(multiplier))
    return Actuator(actuator.name, lower, upper, speed)
