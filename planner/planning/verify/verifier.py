"""The checks that a trajectory, a geometric path or a query must pass."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from planner import checks
from planner.checks import Array
from planner.planning.goals import Goal, Waypoint
from planner.planning.scenario import Scenario
from planner.planning.verify import driving, faults
from planner.planning.verify import waypoints as passing
from planner.planning.verify.body import convex_pieces, placing_angles
from planner.planning.verify.curvature import excess_turn
from planner.planning.verify.discs import SweptClearance
from planner.planning.verify.goals import certainly_blocked, link_faults
from planner.planning.verify.limits import SweptLimits
from planner.planning.verify.linkage import LinkageWorld
from planner.planning.verify.motion import Motion, as_points, wrapped
from planner.planning.verify.placing import Placer
from planner.planning.verify.recovery import NO_GRACE, Grace, grace_of
from planner.planning.verify.rules import (
    Rule,
    constraint_wording,
    distance_groups,
    entry_tolerances,
    goal_miss,
    separation,
)
from planner.planning.verify.space import Space
from planner.planning.verify.stepper import LARGEST, SEAM, Arcs, Stepper
from planner.planning.verify.trace import StateSeries
from planner.planning.verify.verdict import STRICT, Fault, Tolerances, Verdict
from planner.planning.verify.world import World
from planner.planning.verify.zones import SpeedZone
from planner.world.shapes import Circle, as_obstacles, check_dimension

_DIVERGED = 1e6  # a plan that breaks a rule by this much is not worth sweeping
_PASSED = Verdict(())
_UNSETTLED = Fault("collision", None, "the motion could not be shown to be clear in time")


class Verifier:
    """Checks trajectories against a scenario. All set-up happens here; threads may share it."""

    def __init__(self, scenario: Scenario, *, tolerances: Tolerances = STRICT) -> None:
        self.scenario, self.tolerances = scenario, tolerances
        robot = scenario.robot
        self._world, self._angles = _world_of(scenario)
        self._groups = distance_groups(robot, tolerances)
        self._swept = scenario.collision == "swept" and not tolerances.nodes_only
        # Euler's steps are straight, so they keep any limit that their nodes do.
        sweeps_limits = self._swept and scenario.integrator == "rk4" and not robot.is_planar_vehicle
        traced = bool(scenario.waypoints or scenario.zones) or sweeps_limits
        self._stepper = Stepper(scenario, tolerances, self._angles, traced=traced)
        self._limits = SweptLimits(self._stepper.rules * sweeps_limits, len(scenario.start))
        self._drive = driving.Drive(robot)
        self._zones = [SpeedZone(z, i, scenario.start[:2]) for i, z in enumerate(scenario.zones)]
        self._origin = complex(*scenario.start[:2])
        self._start = scenario.start.tolist()
        self._target = scenario.goal.target(robot).tolist()
        self._own_endpoints: list[tuple[str, str] | None] = []  # the answer, once it is known

    def with_obstacles(self, obstacles: Iterable[Any]) -> Self:
        """This verifier with other obstacles, given at time 0. Cheap if only circles differ."""
        listed = tuple(obstacles)
        if not all(type(item) is Circle for item in listed):
            listed = tuple(obstacle for item in listed for obstacle in as_obstacles(item))
        check_dimension(listed, self.scenario.robot.dimension, self.scenario.robot.name)
        other = copy.copy(self)
        other._world = self._world.with_obstacles(listed)
        other._own_endpoints = []
        return other

    def check(
        self,
        times: ArrayLike,
        states: ArrayLike,
        controls: ArrayLike,
        *,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
        waypoints: Iterable[Any] | None = None,
    ) -> Verdict:
        """Check a whole plan. `start`, `goal` and `waypoints` default to the scenario's."""
        via = self._waypoints(waypoints)
        verdict = self._check(times, states, controls, start, goal, via, whole=True)
        return self._located(verdict, states)

    def check_horizon(self, times: ArrayLike, states: ArrayLike, controls: ArrayLike) -> Verdict:
        """Check a prediction, which may begin and end anywhere. Obstacles move with `times`."""
        verdict = self._check(times, states, controls, None, None, (), whole=False)
        return self._located(verdict, states)

    def screen_horizon(
        self, times: ArrayLike, states: ArrayLike, controls: ArrayLike, *, hurried: bool = False
    ) -> Verdict:
        """As `check_horizon`, but sooner: a verdict that passes may have no figures.

        If `hurried`, nor has one that fails, and a motion fails unless quick bounds pass it.
        """
        return self._check(times, states, controls, None, None, (), whole=False, hurried=hurried)

    def check_path(
        self,
        poses: ArrayLike,
        *,
        turning_radius: float | None = None,
        times: ArrayLike | None = None,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
    ) -> Verdict:
        """Check a geometric path: ends, waypoints, bounds, clearance and perhaps curvature.

        A pose is the position, then any angles and other states that place the body; whole states
        will also do. Only moving obstacles call for `times`. A path has no cost.
        """
        scenario, robot = self.scenario, self.scenario.robot
        if turning_radius is not None:
            turning_radius = checks.number("turning_radius", turning_radius, positive=True)
        try:
            states, clock = self._read_path(poses, times)
        except checks.InputError as error:
            return Verdict((Fault("shape", None, str(error)),))
        points, angles = as_points(states) - self._origin, states[:, self._angles]
        moves = self._moves(states)
        chords, turns = as_points(moves), moves[:, self._angles]
        motion = Motion.straight(
            clock[:-1], np.diff(clock), points[:-1], chords, angles[:-1], turns
        )

        found = list(self._end_faults(states, start, self._goal(goal)))
        found += passing.missed(scenario, scenario.waypoints, motion, None, self.tolerances.goal)
        if scenario.bounds is not None and robot.dimension == 2:
            found += self._bounds_faults(motion)
        elif scenario.bounds is not None:
            found += faults.nodes_out_of_bounds(states, scenario.bounds, self.tolerances.limits)
        if turning_radius is not None:
            headings = None if robot.heading is None else states[:, robot.heading]
            known = headings is not None and not np.isnan(headings[0])
            excess = excess_turn(chords, headings if known else None, turning_radius)
            found += faults.curvature(excess, states, turning_radius, self.tolerances.limits)
        floor = self._floor()
        sweep = self._world.sweep(motion, scenario.margin, floor)
        found += faults.collisions(self._world, motion, sweep, scenario.margin, floor)
        length = float(np.hypot.reduce(moves[:, : robot.positions], axis=1).sum())
        return self._located(
            Verdict(tuple(found), math.nan, length, sweep.least, sweep.lower), states
        )

    def check_endpoints(
        self,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
        waypoints: Iterable[Any] | None = None,
    ) -> tuple[str, str] | None:
        """The status and message if the start, goal or a waypoint certainly admits no plan."""
        scenario, via = self.scenario, self._waypoints(waypoints)
        own_ends = (start is None or start is scenario.start) and (
            goal is None or goal is scenario.goal
        )
        if own_ends and via == scenario.waypoints:
            if not self._own_endpoints:
                self._own_endpoints.append(self._refusal(scenario.start, scenario.goal, via))
            return self._own_endpoints[0]
        state = scenario.start if start is None else scenario.robot.full_state("start", start)
        return self._refusal(state, self._goal(goal), via)

    @cached_property
    def _tracer(self) -> Stepper:
        """For waypoints that the scenario does not have."""
        return Stepper(self.scenario, self.tolerances, self._angles, traced=True)

    def _check(
        self,
        times: Any,
        states: Any,
        controls: Any,
        start: Any,
        goal: Any,
        via: tuple[Waypoint, ...],
        *,
        whole: bool,
        hurried: bool | None = None,  # `None` if the figures are wanted in any case
    ) -> Verdict:
        scenario = self.scenario
        stepper = self._tracer if via and not self._stepper.traced else self._stepper
        try:
            times, states, controls = self._read(times, states, controls)
        except checks.InputError as error:
            return Verdict((Fault("shape", None, str(error)),))
        steps, at, grace = len(controls), stepper.at, NO_GRACE
        found: list[Fault] = []
        arcs: Arcs | None
        if steps:
            table = stepper.table(times[:-1], times[1:], states[:-1], states[1:], controls)
            plain = np.count_nonzero(table <= stepper.ceilings) == table.size
            if not plain and (unreadable := faults.unreadable(stepper, table)):
                return Verdict((unreadable,))
            if whole and scenario.recover:
                grace = self._grace(stepper, table, times, states, found)
            arcs = Arcs(table) if plain else stepper.follow(table, times, states, controls)
            if not plain:
                grace.excuse(stepper, table)
                found += faults.broken_rules(stepper, table, states)
                found += faults.dynamics(stepper, table, states, scenario.robot, self.tolerances)
            if arcs is None or any(fault.amount > _DIVERGED for fault in found):
                return Verdict(tuple(found))
            motion = stepper.motion(*arcs)
            if not plain and self._leaves_between_nodes(table[:, at["overhang"]], found):
                strict = np.flatnonzero(motion.steps >= (grace.node if grace.bounds else 0))
                found += self._bounds_faults(motion.take(strict)) if len(strict) else []
        else:
            if not abs(times[0]) + np.abs(states).max() <= LARGEST:
                return Verdict((Fault("shape", 0, "the only node is not finite"),))
            table = stepper.table(times, times, states, states, 0.0)
            found += faults.broken_rules(stepper, table, states, nodes_only=True)
            arcs, motion = Arcs(table[:0]), self._nodes(times, states)

        goal, weights = self._goal(goal), scenario.objective
        if whole:
            found += self._end_faults(states, start, goal)
            if goal.final_speed is not None and not weights.miss:
                found += self._final_speed_faults(states, controls, goal)
        if stepper.traced:
            trace = self._trace(stepper, arcs, times, states, controls)
            found += passing.missed(scenario, via, trace.motion, trace, self.tolerances.goal)
            found += self._trace_faults(trace, grace, controlled=bool(steps))
            if not any(fault.kind in ("limit", "bounds") for fault in found):
                found += self._limits.faults(
                    trace, trace.motion.steps < grace.node, self._world.origin
                )

        world, margin = self._world, scenario.margin
        spare = 1.5 * SEAM if stepper.curved else 0.0  # for the arcs' distance from the true flow
        floor = self._floor(spare) if self._swept else -math.inf
        if hurried is not None and self._swept:
            if not found and world.screens(motion, margin, floor):
                return _PASSED
            if hurried:
                return Verdict(tuple(found) or (_UNSETTLED,))

        length, effort = np.add.reduce(table[:steps, at["length"] : at["effort"] + 1]).tolist()
        reverse, changes = 0.0, 0
        if steps and (whole or weights.reverse or weights.gear_changes):
            reverse, changes = self._drive.reversing(stepper, arcs)
        cost = weights.length * length + weights.effort * effort
        cost += weights.reverse * reverse + weights.gear_changes * changes
        if weights.time:
            cost += weights.time * float(times[-1] - times[0])
        if weights.miss:
            end = states[-1, : len(goal.position)].tolist()
            cost += weights.miss * math.dist(end, goal.position.tolist()) ** 2
        if weights.smoothness:
            cost += weights.smoothness * driving.roughness(times, controls)
        if weights.clearance and steps:
            cost += weights.clearance * driving.lack_of_room(scenario, self._world, motion, times)

        sweep = world.sweep(motion, margin, floor)
        if self._swept:
            found += self._collisions(motion, sweep, grace, spare)
        elif sweep.least < margin + 1e-6 * (1 + margin):
            found += self._node_collisions(times, states, grace)
        lower = motion.per_step(sweep.lower, steps)[:steps]
        return Verdict(tuple(found), cost, length, sweep.least, lower, reverse, changes)

    def _grace(
        self, stepper: Stepper, table: Array, times: Array, states: Array, found: list[Fault]
    ) -> Grace:
        """What `recover` excuses. If the plan never recovers, nothing, and `found` says so."""
        floor = self._floor()
        close = self._world.sweep(self._nodes(times, states), self.scenario.margin, floor)
        speeding = self._speeding(times, states)
        grace = grace_of(stepper, table, speeding, close.lower < floor, self.tolerances.limits)
        if grace is None:
            text = "the plan never recovers: no node keeps every rule"
            found.append(Fault("recover", len(table) - 1, text))
        return grace or NO_GRACE

    def _speeding(self, times: Array, states: Array) -> Array:
        """By how much each state alone (a column) is too fast for each zone (a row)."""
        if not self._zones or not self._drive.speed_is_state:
            return np.zeros((len(self._zones), len(times)))
        nodes = self._stepper.trace(self._stepper.table(times, times, states, states, 0.0))
        return np.array([zone.excess(nodes, self.tolerances.limits) for zone in self._zones])

    def _trace(
        self, stepper: Stepper, arcs: Arcs, times: Array, states: Array, controls: Array
    ) -> StateSeries:
        """The flow in order of time, and then the last node."""
        rows, step = stepper.in_order(arcs)
        control = controls[-1:] if len(controls) else 0.0
        last = stepper.table(times[-1], times[-1], states[-1:], states[-1:], control)
        step = np.append(np.arange(len(rows)) if step is None else step, max(len(controls) - 1, 0))
        return stepper.trace(np.concatenate([rows, last]), step)

    def _trace_faults(
        self, trace: StateSeries, grace: Grace, *, controlled: bool
    ) -> Iterator[Fault]:
        allowed, early = self.tolerances.limits, trace.motion.steps < grace.node
        if self._zones and (controlled or self._drive.speed_is_state):
            for index, zone in enumerate(self._zones):
                excused = np.where(early, grace.zones.get(index, 0.0), 0.0)
                yield from zone.faults(trace, excused, allowed)
        for row in range(trace.constraints.shape[1] if controlled else 0):
            values = trace.constraints[:, [row]]
            values[early, 0, 0] -= grace.constraints.get(row, 0.0)
            wording, origin = constraint_wording(self.scenario.robot, row), self._world.origin
            yield from faults.swept_constraint(trace.carrying(values), wording, origin, allowed)

    def _read(self, times: Any, states: Any, controls: Any) -> tuple[Array, Array, Array]:
        robot = self.scenario.robot
        n, m = len(robot.state_names), len(robot.control_names)
        try:
            times, states = np.asarray(times, float), np.asarray(states, float)
            controls = np.asarray(controls, float)
        except (TypeError, ValueError, OverflowError):
            raise checks.InputError(
                "times, states and controls must be tables of numbers"
            ) from None
        if times.ndim != 1 or not len(times):
            raise checks.InputError("times: expected a list of at least one number")
        if len(times) == 1 and not controls.size:
            controls = np.empty((0, m))
        if states.shape != (len(times), n):
            raise checks.InputError(f"states: expected shape {len(times), n}, got {states.shape}")
        if controls.shape != (shape := (len(times) - 1, m)):
            raise checks.InputError(f"controls: expected shape {shape}, got {controls.shape}")
        return times, states, controls

    def _read_path(self, poses: Any, times: Any) -> tuple[Array, Array]:
        """States with NaN in the entries that a path does not give, and their times."""
        robot = self.scenario.robot
        poses = checks.array("poses", poses, None, None)
        pose = [0, 1, *sorted({*robot.angles, *self._angles})]
        if poses.shape[1] == len(robot.state_names):
            poses = poses[:, pose]
        elif poses.shape[1] == 2 + len(self._angles) == robot.positions:
            pose = pose[: robot.positions]
        if poses.shape[1] != len(pose) or not len(poses) or np.abs(poses).max() > LARGEST:
            names = ", ".join(robot.state_names[index] for index in pose)
            raise checks.InputError(f"poses: expected one or more rows of {names}")
        if times is None and any(obstacle.moves for obstacle in self._world.obstacles):
            raise checks.InputError("times: needed, because obstacles move")
        clock = np.zeros(len(poses)) if times is None else checks.array("times", times, len(poses))
        if (np.diff(clock) < 0).any():
            raise checks.InputError("times: must not decrease")
        states = np.full((len(poses), len(robot.state_names)), np.nan)
        states[:, pose] = poses
        attitudes = states[:, robot.attitude]  # each takes the sign that is nearer to the last
        flips = np.where((attitudes[1:] * attitudes[:-1]).sum(axis=1) < 0, -1, 1)
        attitudes[1:] *= flips.cumprod()[:, None]
        return (states, clock) if len(poses) > 1 else (states[[0, 0]], clock[[0, 0]])

    def _moves(self, states: Array) -> Array:
        """From each state of a path to the next, with angles going the short way round."""
        robot, moves = self.scenario.robot, np.diff(states, axis=0)
        turning = self._angles if robot.is_planar_vehicle else list(robot.angles)
        moves[:, turning] = wrapped(moves[:, turning])
        return moves

    def _located(self, verdict: Verdict, states: Any) -> Verdict:
        """With whole positions for faults, which are found with x and y alone."""
        robot = self.scenario.robot
        if robot.is_planar_vehicle or verdict.passed:
            return verdict

        def located(fault: Fault) -> Fault:
            if fault.position is None or fault.step is None:
                return fault
            place = np.asarray(states, float)[fault.step, : robot.positions]
            return fault._replace(position=tuple(place.tolist()))

        return replace(verdict, faults=tuple(map(located, verdict.faults)))

    def _goal(self, goal: Any) -> Goal:
        scenario = self.scenario
        return scenario.goal if goal is None else Goal.of(goal, scenario.goal, scenario.robot)

    def _waypoints(self, given: Iterable[Any] | None) -> tuple[Waypoint, ...]:
        if given is None:
            return self.scenario.waypoints
        return tuple(Waypoint.of(each, self.scenario.robot) for each in given)

    def _floor(self, spare: float = 0.0, margin: float | None = None) -> float:
        """The least clearance that passes. A wall thinner than the tolerance is still a wall."""
        allowed = max(self.tolerances.clearance - spare, 0.0)
        margin = self.scenario.margin if margin is None else margin
        return max(margin - allowed, -self._world.shallowest / 2)

    def _nodes(self, times: Array, states: Array) -> Motion:
        return Motion.resting(times, as_points(states) - self._origin, states[:, self._angles])

    def _collisions(
        self, motion: Motion, sweep: SweptClearance, grace: Grace, spare: float, nodes: bool = False
    ) -> list[Fault]:
        world, found = self._world, []
        if grace.margin:
            early, floor = motion.steps < grace.node, self._floor(spare, margin=0.0)
            touch = world.sweep(motion, 0.0, floor)
            touch = touch._replace(lower=np.where(early, touch.lower, np.inf))
            found = faults.collisions(world, motion, touch, 0.0, floor, nodes=nodes)
            sweep = sweep._replace(lower=np.where(early, np.inf, sweep.lower))
        margin, floor = self.scenario.margin, self._floor(spare)
        return found + faults.collisions(world, motion, sweep, margin, floor, nodes=nodes)

    def _node_collisions(self, times: Array, states: Array, grace: Grace) -> list[Fault]:
        points = np.ascontiguousarray(states[:, :2]).view(np.complex128)[:, 0] - self._origin
        if self._world.plainly_clear(times, points, self._floor()):
            return []
        nodes = self._nodes(times, states)
        sweep = self._world.sweep(nodes, self.scenario.margin, self._floor())
        return self._collisions(nodes, sweep, grace, 0.0, nodes=True)

    def _leaves_between_nodes(self, overhang: Array, found: list[Fault]) -> bool:
        """Whether the bounds, kept at the nodes, could be broken between them."""
        if self.scenario.bounds is None or not self._swept or not self._stepper.curved:
            return False
        if any(fault.kind == "bounds" for fault in found):
            return False
        return overhang.max() > self.tolerances.limits

    def _bounds_faults(self, motion: Motion) -> list[Fault]:
        bounds, origin = self.scenario.bounds, self._world.origin
        return faults.out_of_bounds(motion, bounds, origin, self.tolerances.limits)

    def _end_faults(self, states: Array, start: Any, goal: Goal) -> Iterator[Fault]:
        scenario, robot, tolerances = self.scenario, self.scenario.robot, self.tolerances
        if start is None or start is scenario.start:
            start = self._start
        else:
            start = robot.full_state("start", start).tolist()
        first, last = states[0].tolist(), states[-1].tolist()
        if first != start:
            miss, respect = separation(robot, self._groups, first, start)
            if miss > tolerances.start:
                text = f"the first state is {miss:.3g} from the start in {respect}"
                yield Fault("start", 0, text, miss, (first[0], first[1]))
        if goal.link is not None:
            yield from link_faults(robot, states, goal, tolerances.goal)
        if not scenario.objective.miss:
            target = self._target if goal is scenario.goal else goal.target(robot).tolist()
            if self._groups:
                (miss, respect), asked = separation(robot, self._groups, last, target), 0.0
            else:
                miss, respect, asked = goal_miss(robot, last, target, goal)
            if miss > asked + tolerances.goal:
                text = (
                    f"the last state misses the goal by {miss:.6g} in {respect} "
                    f"(tolerance {asked or tolerances.goal:g})"
                )
                yield Fault("goal", max(len(states) - 2, 0), text, miss - asked, (last[0], last[1]))

    def _final_speed_faults(self, states: Array, controls: Array, goal: Goal) -> Iterator[Fault]:
        speed = self._drive.speed(states[-1], controls[-1] if len(controls) else None)
        miss = abs(speed - (goal.final_speed or 0.0))
        if not miss <= goal.tolerance + self.tolerances.goal:
            text = (
                f"the final speed is {speed:.6g}, not {goal.final_speed:g} "
                f"(tolerance {goal.tolerance:g})"
            )
            x, y = states[-1, :2].tolist()
            yield Fault("goal", max(len(controls) - 1, 0), text, miss - goal.tolerance, (x, y))

    def _refusal(
        self, start: Array, goal: Goal, via: tuple[Waypoint, ...]
    ) -> tuple[str, str] | None:
        scenario, world = self.scenario, self._world
        target = goal.target(scenario.robot)
        at_start, at_goal = self._broken(start, target)
        points = np.array([complex(*end[:2].tolist()) - self._origin for end in (start, target)])
        clear = world.plainly_clear(None, points, self._floor())

        breaches = [f"{rule.wording} by {amount:.3g}" for rule, amount in at_start]
        if not clear and (text := self._obstruction(world, start, scenario.margin)):
            if contact := self._obstruction(world, start, 0.0):
                return "invalid_start", f"at the start, {contact}"
            breaches.append(text)
        if self._zones:
            speeding = self._speeding(np.zeros(1), start[None])[:, 0]
            for zone, amount in zip(self._zones, speeding, strict=True):
                if amount > self.tolerances.limits:
                    breaches.append(f"{zone.wording} by {amount:.3g}")
        if breaches and not scenario.recover:
            return "invalid_start", f"at the start, {breaches[0]}; `recover: true` allows that"

        # A waypoint may lie between nodes, or be passed before the plan has recovered.
        for index, waypoint in enumerate(via if self._swept and not breaches else ()):
            place = waypoint.target(scenario.robot)
            if text := self._unreachable(waypoint, place, self._broken(start, place)[1]):
                return "invalid_goal", f"at waypoints[{index}], {text}"
        if scenario.objective.miss:
            return None
        if (at_goal or not clear) and (text := self._unreachable(goal, target, at_goal)):
            return "invalid_goal", f"at the goal, {text}"
        if (speed := goal.final_speed) is not None:
            low, high = self._drive.speed_range
            slack = goal.tolerance + self.tolerances.goal + 2 * self.tolerances.limits
            if not low - slack <= speed <= high + slack:
                text = f"a speed of {speed:g} is beyond the limits ({low:g} to {high:g})"
                return "invalid_goal", f"at the goal, {text}"
        return None

    def _broken(self, start: Array, target: Array) -> tuple[list[tuple[Rule, float]], ...]:
        """The rules that each of two states breaks, and by how much."""
        stepper = self._stepper
        excess = stepper.table(0.0, 0.0, start[None], target[None], 0.0)[0, stepper.block["excess"]]
        pairs = zip(stepper.rules, excess.tolist(), strict=True)
        broken = [(rule, amount) for rule, amount in pairs if amount > rule.tolerance]
        return tuple([pair for pair in broken if pair[0].node == node] for node in (0, 1))

    def _unreachable(
        self, place: Goal | Waypoint, target: Array, broken: list[tuple[Rule, float]]
    ) -> str | None:
        """Why no state within the tolerances of `place` keeps the rules, if that is certain."""
        scenario, world = self.scenario, self._world.fixed
        tolerances = np.add(entry_tolerances(scenario.robot, place), self.tolerances.goal)
        for rule, amount in broken:
            tolerance = place.angle_tolerance if rule.quantity.is_angle else place.tolerance
            if amount > rule.tolerance + rule.give * (tolerance + self.tolerances.goal):
                return f"{rule.wording} by {amount:.3g}"
        entries = [0, 1, *self._angles]
        if not scenario.robot.is_planar_vehicle:
            return self._buried(place, target, tolerances[entries])
        if not (text := self._obstruction(world, np.nan_to_num(target), scenario.margin)):
            return None
        pose, bounds = target[entries], None
        pose[:2] -= world.origin
        if scenario.bounds is not None:
            bounds = scenario.bounds - world.origin + self.tolerances.limits * np.array([[-1], [1]])
        reach = scenario.robot.reach
        if certainly_blocked(world, pose, tolerances[entries], bounds, reach, self._floor()):
            return f"{text}; no pose within its tolerance is clear"
        return None

    def _buried(self, place: Goal | Waypoint, target: Array, tolerances: Array) -> str | None:
        """The same by depth alone, if `target` places the whole body. Joint goals are exact."""
        scenario, robot = self.scenario, self.scenario.robot
        if np.isnan(target[[0, 1, *self._angles]]).any():
            return None
        is_exact = robot.joints and isinstance(place, Goal)
        turning = robot.reach * tolerances[0 if robot.joints else robot.positions :].sum()
        slack = 0.0 if is_exact else tolerances[0] + turning
        return self._obstruction(self._world.fixed, target, scenario.margin, slack)

    def _obstruction(
        self, world: Any, state: Array, margin: float, slack: float = 0.0
    ) -> str | None:
        node, floor = self._nodes(np.zeros(1), state[None]), self._floor(margin=margin) - slack
        if world.plainly_clear(None, node.position[:, 0], floor):
            return None
        if not isinstance(world, World) and world.screens(node, margin, floor):
            return None
        sweep = world.sweep(node, margin, floor)
        return None if sweep.lower[0] >= floor else faults.nearness(world, sweep.contact(0), margin)


def _world_of(scenario: Scenario) -> tuple[Any, list[int]]:
    """The obstacles as the body sees them, and the states besides the first two that place it."""
    robot, obstacles, origin = scenario.robot, scenario.obstacles, scenario.start[:2]
    if robot.is_planar_vehicle:
        world = World(obstacles, convex_pieces(robot), origin, disc=robot.is_disc)
        world.index()
        return world, placing_angles(robot)
    place = Placer(robot, origin)
    return (Space if robot.dimension == 3 else LinkageWorld)(obstacles, robot, place), place.entries
