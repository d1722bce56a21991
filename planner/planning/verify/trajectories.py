"""The checks of a trajectory: its rules at the nodes and between them, its clearance, its cost."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planner import checks
from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.verify import driving, faults, waypoints
from planner.planning.verify.discs import SweptClearance
from planner.planning.verify.motion import Motion
from planner.planning.verify.recovery import NO_GRACE, Grace, grace_of
from planner.planning.verify.rough import passes_roughly
from planner.planning.verify.rules import constraint_wording
from planner.planning.verify.setting import Setting
from planner.planning.verify.stepper import LARGEST, SEAM, Arcs, Stepper
from planner.planning.verify.trace import StateSeries, carrying
from planner.planning.verify.verdict import Fault, Verdict
from planner.robots.robot import Robot

_DIVERGED = 1e6  # a plan that breaks a rule by this much is not worth sweeping
_PASSED = Verdict(())
_UNSETTLED = Fault("collision", None, "the motion could not be shown to be clear in time")


class Whole(NamedTuple):
    """What is asked of a plan, and not of a prediction."""

    start: Any
    goal: Goal
    waypoints: tuple[Waypoint, ...]


class _Followed(NamedTuple):
    """A trajectory, with the motion that it makes."""

    times: Array
    states: Array
    controls: Array
    table: Array  # a row for each step
    arcs: Arcs
    motion: Motion
    grace: Grace


def trajectory_verdict(
    setting: Setting,
    times: Any,
    states: Any,
    controls: Any,
    whole: Whole | None = None,
    *,
    hurried: bool | None = None,
) -> Verdict:
    """`hurried` is as for `Verifier.screen_horizon`, or `None` if figures are wanted anyway."""
    scenario, world, margin = setting.scenario, setting.world, setting.scenario.margin
    try:
        given = _read(scenario.robot, times, states, controls)
    except checks.InputError as error:
        return Verdict((Fault("shape", None, str(error)),))
    if hurried is not None and passes_roughly(setting, *given):
        return _PASSED
    found: list[Fault] = []
    plan = _follow(setting, *given, found, recovers=scenario.recover and whole is not None)
    if plan is None:
        return Verdict(tuple(found))
    if whole:
        found += setting.ends.faults(plan.states, whole.start, whole.goal)
        if whole.goal.final_speed is not None and not scenario.objective.miss:
            found += _final_speed_faults(setting, plan, whole.goal)
    if setting.stepper.traced:
        found += _trace_faults(setting, plan, whole.waypoints if whole else ())
    if setting.limits or setting.posture:
        found += _limit_faults(setting, plan, {fault.kind for fault in found})

    spare = 1.5 * SEAM if setting.stepper.curved else 0.0  # for the arcs' distance from the flow
    floor = setting.floor(spare) if setting.is_swept else -math.inf
    if hurried is not None and setting.is_swept:
        if not found and world.screens(plan.motion, margin, floor):
            return _PASSED
        if hurried:
            return Verdict(tuple(found) or (_UNSETTLED,))

    sweep = world.sweep(plan.motion, margin, floor)
    if setting.is_swept:
        found += _collisions(setting, plan.motion, sweep, plan.grace, spare)
    elif not sweep.lower.item(sweep.lower.argmin()) >= margin + 1e-6 * (1 + margin):
        found += _node_collisions(setting, plan)
    cost, length, reverse, changes = _figures(setting, plan, whole)
    steps = len(plan.controls)
    lower = plan.motion.per_step(sweep.lower, steps)[:steps]
    return Verdict(tuple(found), cost, length, sweep.least, lower, reverse, changes)


def _read(robot: Robot, times: Any, states: Any, controls: Any) -> tuple[Array, Array, Array]:
    n, m = len(robot.state_names), len(robot.control_names)
    try:
        times, states = np.asarray(times, float), np.asarray(states, float)
        controls = np.asarray(controls, float)
    except (TypeError, ValueError, OverflowError):
        raise checks.InputError("times, states and controls must be tables of numbers") from None
    if times.ndim != 1 or not len(times):
        raise checks.InputError("times: expected a list of at least one number")
    if len(times) == 1 and not controls.size:
        controls = np.empty((0, m))
    if states.shape != (len(times), n):
        raise checks.InputError(f"states: expected shape {len(times), n}, got {states.shape}")
    if controls.shape != (shape := (len(times) - 1, m)):
        raise checks.InputError(f"controls: expected shape {shape}, got {controls.shape}")
    return times, states, controls


def _follow(
    setting: Setting,
    times: Array,
    states: Array,
    controls: Array,
    found: list[Fault],
    *,
    recovers: bool,
) -> _Followed | None:
    """None if the motion cannot be followed. The faults that each step shows go into `found`."""
    stepper, report, grace = setting.stepper, setting.report, NO_GRACE
    if not len(controls):
        if not abs(times[0]) + np.abs(states).max() <= LARGEST:
            found.append(Fault("shape", 0, "the only node is not finite"))
            return None
        table = stepper.table(times, times, states, states, 0.0)
        found += report.broken_rules(stepper, table, states, nodes_only=True)
        motion = setting.nodes(times, states)
        return _Followed(times, states, controls, table[:0], Arcs(table[:0]), motion, grace)

    table = stepper.table(times[:-1], times[1:], states[:-1], states[1:], controls)
    plain = np.count_nonzero(table <= stepper.ceilings) == table.size
    if not plain and (unreadable := faults.unreadable(stepper, table)):
        found.append(unreadable)
        return None
    if recovers:
        grace = _grace(setting, table, times, states, found)
    arcs = Arcs(table) if plain else stepper.follow(table, times, states, controls)
    if not plain:
        grace.excuse(stepper, table)
        found += report.broken_rules(stepper, table, states)
        found += report.dynamics(stepper, table, states, setting.scenario.robot, setting.tolerances)
    if arcs is None or any(fault.amount > _DIVERGED for fault in found):
        return None
    motion = stepper.motion(*arcs)
    bounds, allowed = setting.scenario.bounds, setting.tolerances.limits
    may_leave = not plain and setting.is_swept and table[:, stepper.at["overhang"]].max() > allowed
    if may_leave and not any(fault.kind == "bounds" for fault in found):
        strict = np.flatnonzero(motion.steps >= (grace.node if grace.bounds else 0))
        found += report.out_of_bounds(motion.take(strict), bounds, allowed) if len(strict) else []
    return _Followed(times, states, controls, table, arcs, motion, grace)


def _grace(
    setting: Setting, table: Array, times: Array, states: Array, found: list[Fault]
) -> Grace:
    """What `recover` excuses. If the plan never recovers, nothing, and `found` says so."""
    floor, speeding = setting.floor(), setting.speeding(times, states)
    sweep = setting.world.sweep(setting.nodes(times, states), setting.scenario.margin, floor)
    close = sweep.lower < floor
    grace = grace_of(setting.stepper, table, speeding, close, setting.tolerances.limits)
    if grace is None:
        text = "the plan never recovers: no node keeps every rule"
        found.append(Fault("recover", len(table) - 1, text))
    return grace or NO_GRACE


def _final_speed_faults(setting: Setting, plan: _Followed, goal: Goal) -> Iterator[Fault]:
    last, steps = plan.states[-1], len(plan.controls)
    speed = setting.drive.speed(last, plan.controls[-1] if steps else None)
    miss = abs(speed - (goal.final_speed or 0.0))
    if not miss <= goal.tolerance + setting.tolerances.goal:
        text = (
            f"the final speed is {speed:.6g}, not {goal.final_speed:g} "
            f"(tolerance {goal.tolerance:g})"
        )
        place = setting.report.place(last)
        yield Fault("goal", max(steps - 1, 0), text, miss - goal.tolerance, place)


def _trace(stepper: Stepper, plan: _Followed) -> StateSeries:
    """The flow in order of time, and then the last node."""
    (rows, step), end, node = stepper.in_order(plan.arcs), plan.times[-1], plan.states[-1:]
    steps = len(plan.controls)
    last = stepper.table(end, end, node, node, plan.controls[-1:] if steps else 0.0)
    step = np.append(np.arange(len(rows)) if step is None else step, max(steps - 1, 0))
    return stepper.trace(np.concatenate([rows, last]), step)


def _trace_faults(setting: Setting, plan: _Followed, via: tuple[Waypoint, ...]) -> Iterator[Fault]:
    """Those of waypoints, zones and a vehicle's constraints between the nodes."""
    scenario, report, allowed = setting.scenario, setting.report, setting.tolerances.limits
    trace, grace, controlled = _trace(setting.stepper, plan), plan.grace, len(plan.controls)
    motion, early = trace.motion, trace.motion.steps < grace.node
    yield from waypoints.missed(scenario, via, motion, trace, setting.tolerances.goal, report)
    if setting.zones and (controlled or setting.drive.speed_is_state):
        for index, zone in enumerate(setting.zones):
            room = zone.room(trace, np.where(early, grace.zones.get(index, 0.0), 0.0), allowed)
            yield from report.breaches("zone", zone.wording, motion, room, allowed)
    for row in range(trace.constraints.shape[1] if controlled else 0):
        values, wording = trace.constraints[:, [row]], constraint_wording(scenario.robot, row)
        values[early, 0, 0] -= grace.constraints.get(row, 0.0)
        room = faults.room_below_zero(carrying(motion, values), allowed)
        yield from report.breaches("constraint", wording, motion, room, allowed)


def _limit_faults(setting: Setting, plan: _Followed, known: set[str]) -> Iterator[Fault]:
    """Those between the nodes, unless the nodes have shown their kinds, which are `known`."""
    stepper = setting.stepper
    if setting.limits and len(plan.controls) and not known & {"limit", "bounds"}:
        flow = stepper.in_order(plan.arcs)
        motion = plan.motion if flow is plan.arcs else stepper.motion(*flow)
        courses = stepper.courses(flow.rows)
        yield from setting.limits.faults(motion, courses, plan.grace, setting.report)
    if setting.posture and "constraint" not in known:
        yield from setting.posture.faults(plan.motion, plan.grace, setting.report)


def _collisions(
    setting: Setting,
    motion: Motion,
    sweep: SweptClearance,
    grace: Grace,
    spare: float,
    *,
    nodes: bool = False,
) -> list[Fault]:
    world, report, found = setting.world, setting.report, []
    if grace.margin:
        early, floor = motion.steps < grace.node, setting.floor(spare, margin=0.0)
        touch = world.sweep(motion, 0.0, floor)
        touch = touch._replace(lower=np.where(early, touch.lower, np.inf))
        found = report.collisions(world.obstacles, motion, touch, 0.0, floor, nodes=nodes)
        sweep = sweep._replace(lower=np.where(early, np.inf, sweep.lower))
    margin, floor = setting.scenario.margin, setting.floor(spare)
    return found + report.collisions(world.obstacles, motion, sweep, margin, floor, nodes=nodes)


def _node_collisions(setting: Setting, plan: _Followed) -> list[Fault]:
    floor = setting.floor()
    if setting.plainly_clear(plan.times, plan.states, floor):
        return []
    nodes = setting.nodes(plan.times, plan.states)
    sweep = setting.world.sweep(nodes, setting.scenario.margin, floor)
    return _collisions(setting, nodes, sweep, plan.grace, 0.0, nodes=True)


def _figures(
    setting: Setting, plan: _Followed, whole: Whole | None
) -> tuple[float, float, float, int]:
    """The cost, the length, that driven backwards and the number of gear changes."""
    scenario, at, times = setting.scenario, setting.stepper.at, plan.times
    weights, steps = scenario.objective, len(plan.controls)
    length, effort = np.add.reduce(plan.table[:, at["length"] : at["effort"] + 1]).tolist()
    reverse, changes = 0.0, 0
    if steps and (whole or weights.reverse or weights.gear_changes):
        reverse, changes = setting.drive.reversing(setting.stepper, plan.arcs)
    cost = weights.length * length + weights.effort * effort
    cost += weights.reverse * reverse + weights.gear_changes * changes
    if weights.time:
        cost += weights.time * float(times[-1] - times[0])
    if weights.miss:
        goal = (whole.goal if whole else scenario.goal).position.tolist()
        cost += weights.miss * math.dist(plan.states[-1, : len(goal)].tolist(), goal) ** 2
    if weights.smoothness:
        cost += weights.smoothness * driving.roughness(times, plan.controls)
    if weights.clearance and steps:
        lack = driving.lack_of_room(scenario, setting.world, plan.motion, times)
        cost += weights.clearance * lack
    return cost, length, reverse, changes
