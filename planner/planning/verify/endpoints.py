"""Refusals: a start, goal or waypoint that certainly admits no plan, and why."""

import math

import numpy as np

from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.verify import faults
from planner.planning.verify.blocking import certainly_blocked
from planner.planning.verify.rules import Rule, entry_tolerances
from planner.planning.verify.scenery import Scenery
from planner.planning.verify.setting import Setting
from planner.planning.verify.world import World

Broken = list[tuple[Rule, float]]  # with the amounts


def refusal(
    setting: Setting, start: Array, goal: Goal, via: tuple[Waypoint, ...]
) -> tuple[str, str] | None:
    """The status and message of `Verifier.check_endpoints`."""
    scenario, world = setting.scenario, setting.world
    target = setting.ends.target(goal)
    at_start, at_goal = _broken(setting, start, target)
    is_open = setting.place is not None and np.isnan(target[[0, 1, *setting.entries]]).any()
    ends = np.array([start] if is_open else [start, target])
    clear = setting.plainly_clear(None, ends, setting.floor())

    breaches = [f"{rule.wording} by {amount:.3g}" for rule, amount in at_start]
    if not clear and (text := _obstruction(setting, world, start, scenario.margin)):
        if contact := _obstruction(setting, world, start, 0.0):
            return "invalid_start", f"at the start, {contact}"
        breaches.append(text)
    if setting.zones:
        speeding = setting.speeding(np.zeros(1), start[None])[:, 0]
        for zone, amount in zip(setting.zones, speeding, strict=True):
            if amount > setting.tolerances.limits:
                breaches.append(f"{zone.wording} by {amount:.3g}")
    if breaches and not scenario.recover:
        return "invalid_start", f"at the start, {breaches[0]}; `recover: true` allows that"

    # A waypoint may lie between nodes, or be passed before the plan has recovered.
    for index, waypoint in enumerate(via if setting.is_swept and not breaches else ()):
        place = waypoint.target(scenario.robot)
        if text := _unreachable(setting, waypoint, place, _broken(setting, start, place)[1]):
            return "invalid_goal", f"at waypoints[{index}], {text}"
    if scenario.objective.miss:
        return None
    text = _unreachable(setting, goal, target, at_goal) if at_goal or not clear else None
    if text := text or _too_fast(setting, goal) or _too_far(setting, goal):
        return "invalid_goal", f"at the goal, {text}"
    return None


def _broken(setting: Setting, start: Array, target: Array) -> tuple[Broken, ...]:
    """The rules that each of two states breaks."""
    stepper = setting.stepper
    excess = stepper.table(0.0, 0.0, start[None], target[None], 0.0)[0, stepper.block["excess"]]
    pairs = zip(stepper.rules, excess.tolist(), strict=True)
    broken = [(rule, amount) for rule, amount in pairs if amount > rule.tolerance]
    return tuple([pair for pair in broken if pair[0].node == node] for node in (0, 1))


def _too_fast(setting: Setting, goal: Goal) -> str | None:
    if (speed := goal.final_speed) is None:
        return None
    low, high = setting.drive.speed_range
    slack = goal.tolerance + setting.tolerances.goal + 2 * setting.tolerances.limits
    if low - slack <= speed <= high + slack:
        return None
    return f"a speed of {speed:g} is beyond the limits ({low:g} to {high:g})"


def _too_far(setting: Setting, goal: Goal) -> str | None:
    robot, tolerances = setting.scenario.robot, setting.tolerances
    if goal.link is None or robot.tree is None:
        return None
    extents = np.abs(robot.ranges(robot.state_names)).max(axis=0) + tolerances.limits
    reach, distance = robot.tree.reach(goal.link, extents), math.hypot(*goal.position)
    if not distance > reach + goal.tolerance + tolerances.goal:
        return None
    return f"{goal.link} is {distance:.3g} from the base, and reaches at most {reach:.3g}"


def _unreachable(
    setting: Setting, place: Goal | Waypoint, target: Array, broken: Broken
) -> str | None:
    """Why no state within the tolerances of `place` keeps the rules, if that is certain.

    A plan ends exactly on a goal's joint values, so those have no tolerance.
    """
    robot, allowed = setting.scenario.robot, setting.tolerances.goal
    is_exact = bool(robot.joints) and isinstance(place, Goal) and place.link is None
    for rule, amount in broken:
        tolerance = place.angle_tolerance if rule.quantity.is_angle else place.tolerance
        slack = rule.give * (tolerance + allowed)
        if amount > rule.tolerance + (0 if is_exact and _is_on_joints(setting, rule) else slack):
            return f"{rule.wording} by {amount:.3g}"
    entries = [0, 1, *setting.entries]
    pose, tolerances = target[entries], np.add(entry_tolerances(robot, place), allowed)[entries]
    pose[:2] -= setting.world.origin
    if setting.place is None:
        return _blocked(setting, target, pose, tolerances)
    if np.isnan(pose).any():
        return None
    travel = 0.0 if is_exact else setting.place.travel(pose, tolerances)
    if not travel < math.inf:
        return None
    return _obstruction(setting, setting.world.fixed, target, setting.scenario.margin, travel)


def _is_on_joints(setting: Setting, rule: Rule) -> bool:
    robot, quantity = setting.scenario.robot, rule.quantity
    if quantity.source == "constraint":
        return setting.posture is not None and quantity.entries[0] < len(robot.swept_constraints)
    return max(*quantity.entries, quantity.minus or 0) < robot.joints


def _blocked(setting: Setting, target: Array, pose: Array, tolerances: Array) -> str | None:
    """For a planar vehicle, whose poses are few enough to search."""
    scenario, world = setting.scenario, setting.world.fixed
    assert isinstance(world, World)
    if not (text := _obstruction(setting, world, np.nan_to_num(target), scenario.margin)):
        return None
    bounds = scenario.bounds
    if bounds is not None:
        bounds = bounds - world.origin + setting.tolerances.limits * np.array([[-1], [1]])
    if certainly_blocked(world, pose, tolerances, bounds, scenario.robot.reach, setting.floor()):
        return f"{text}; no pose within its tolerance is clear"
    return None


def _obstruction(
    setting: Setting, world: Scenery, state: Array, margin: float, slack: float = 0.0
) -> str | None:
    """What `state` is nearer to than `margin`, by more than `slack`."""
    node, floor = setting.nodes(np.zeros(1), state[None]), setting.floor(margin=margin) - slack
    if isinstance(world, World) and world.plainly_clear(None, node.position[:, 0], floor):
        return None
    sweep = world.sweep(node, margin, floor)
    if sweep.lower[0] >= floor:
        return None
    return faults.nearness(world.obstacles, sweep.contact(0), margin)
