"""The checks that a trajectory, a geometric path or a query must pass."""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from planner import checks
from planner.checks import Array
from planner.planning.scenario import Goal, Scenario
from planner.planning.verify import faults
from planner.planning.verify.body import convex_pieces, placing_angles
from planner.planning.verify.curvature import excess_turn
from planner.planning.verify.goals import certainly_blocked
from planner.planning.verify.motion import Motion, as_points, wrapped
from planner.planning.verify.rules import distance_groups, separation
from planner.planning.verify.stepper import LARGEST, SEAM, Stepper
from planner.planning.verify.verdict import STRICT, Fault, Tolerances, Verdict
from planner.planning.verify.world import World
from planner.world.shapes import Circle, as_obstacles

_DIVERGED = 1e6  # a plan that breaks a rule by this much is not worth sweeping


class Verifier:
    """Checks trajectories against a scenario. All set-up happens here; threads may share it."""

    def __init__(self, scenario: Scenario, *, tolerances: Tolerances = STRICT) -> None:
        self.scenario, self.tolerances = scenario, tolerances
        robot = scenario.robot
        self._angles = placing_angles(robot)
        self._groups = distance_groups(robot, tolerances)
        self._stepper = Stepper(scenario, tolerances, self._angles)
        self._swept = scenario.collision == "swept" and not tolerances.nodes_only
        self._origin = complex(*scenario.start[:2])
        self._start = scenario.start.tolist()
        self._target = scenario.goal.target(robot).tolist()
        self._disc = robot.is_disc
        self._world = World(
            scenario.obstacles, convex_pieces(robot), scenario.start[:2], disc=self._disc
        )
        self._world.index()
        self._own_endpoints: list[tuple[str, str] | None] = []  # the answer, once it is known

    def with_obstacles(self, obstacles: Iterable[Any]) -> Self:
        """This verifier with other obstacles, given at time 0. Cheap if only circles differ."""
        listed = tuple(obstacles)
        if not all(type(item) is Circle for item in listed):
            listed = tuple(obstacle for item in listed for obstacle in as_obstacles(item))
        other, old = copy.copy(self), self._world
        other._world = World(listed, old.pieces, old.origin, disc=self._disc, previous=old)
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
    ) -> Verdict:
        """Check a whole plan. `start` and `goal` default to the scenario's."""
        return self._check(times, states, controls, start, goal, whole=True)

    def check_horizon(self, times: ArrayLike, states: ArrayLike, controls: ArrayLike) -> Verdict:
        """Check a prediction, which may begin and end anywhere. Obstacles move with `times`."""
        return self._check(times, states, controls, None, None, whole=False)

    def check_path(
        self,
        poses: ArrayLike,
        *,
        turning_radius: float | None = None,
        times: ArrayLike | None = None,
        start: ArrayLike | None = None,
        goal: Goal | ArrayLike | None = None,
    ) -> Verdict:
        """Check a geometric path: ends, bounds, clearance between poses and perhaps curvature.

        A pose is x and y, then the robot's angles if it has any; whole states will also do. Only
        moving obstacles call for `times`. A path has no cost.
        """
        scenario, robot = self.scenario, self.scenario.robot
        if turning_radius is not None:
            turning_radius = checks.number("turning_radius", turning_radius, positive=True)
        try:
            states, clock = self._read_path(poses, times)
        except checks.InputError as error:
            return Verdict((Fault("shape", None, str(error)),))
        points, angles = as_points(states) - self._origin, states[:, self._angles]
        chords, turns = np.diff(points), wrapped(np.diff(angles, axis=0))
        motion = Motion.straight(
            clock[:-1], np.diff(clock), points[:-1], chords, angles[:-1], turns
        )

        found = list(self._end_faults(states, start, self._goal(goal)))
        if scenario.bounds is not None:
            found += self._bounds_faults(motion)
        if turning_radius is not None:
            headings = None if robot.heading is None else states[:, robot.heading]
            known = headings is not None and not np.isnan(headings[0])
            excess = excess_turn(chords, headings if known else None, turning_radius)
            found += faults.curvature(excess, states, turning_radius, self.tolerances.limits)
        floor = self._floor()
        sweep = self._world.sweep(motion, scenario.margin, floor)
        found += faults.collisions(self._world, motion, sweep, scenario.margin, floor)
        length = float(np.abs(chords).sum())
        return Verdict(tuple(found), math.nan, length, sweep.least, sweep.lower)

    def check_endpoints(
        self, start: ArrayLike | None = None, goal: Goal | ArrayLike | None = None
    ) -> tuple[str, str] | None:
        """The status and message if the start or the goal certainly admits no plan, else None."""
        scenario = self.scenario
        if (start is None or start is scenario.start) and (goal is None or goal is scenario.goal):
            if not self._own_endpoints:
                self._own_endpoints.append(self._refusal(scenario.start, scenario.goal))
            return self._own_endpoints[0]
        state = scenario.start if start is None else scenario.robot.full_state("start", start)
        return self._refusal(state, self._goal(goal))

    def _check(
        self, times: Any, states: Any, controls: Any, start: Any, goal: Any, *, whole: bool
    ) -> Verdict:
        scenario, stepper, at = self.scenario, self._stepper, self._stepper.at
        try:
            times, states, controls = self._read(times, states, controls)
        except checks.InputError as error:
            return Verdict((Fault("shape", None, str(error)),))
        steps = len(controls)
        found: list[Fault] = []
        motion: Motion | None
        if steps:
            table = stepper.table(times[:-1], times[1:], states[:-1], states[1:], controls)
            if np.count_nonzero(table <= stepper.ceilings) == table.size:
                motion = stepper.motion(table)
            elif unreadable := faults.unreadable(stepper, table):
                return Verdict((unreadable,))
            else:
                motion = stepper.follow(table, times, states, controls)
                found += faults.broken_rules(stepper, table, states)
                found += faults.dynamics(stepper, table, states, scenario.robot, self.tolerances)
                if motion is None or any(fault.amount > _DIVERGED for fault in found):
                    return Verdict(tuple(found))
                if self._leaves_between_nodes(table, found):
                    found += self._bounds_faults(motion)
            length, effort = np.add.reduce(table[:, at["length"] : at["effort"] + 1]).tolist()
        else:
            if not abs(times[0]) + np.abs(states).max() <= LARGEST:
                return Verdict((Fault("shape", 0, "the only node is not finite"),))
            table = stepper.table(times, times, states, states, 0.0)
            found += faults.broken_rules(stepper, table, states, nodes_only=True)
            motion, length, effort = self._nodes(times, states), 0.0, 0.0

        goal, weights = self._goal(goal), scenario.objective
        if whole:
            found += self._end_faults(states, start, goal)
        cost = weights.length * length + weights.effort * effort
        if weights.time:
            cost += weights.time * float(times[-1] - times[0])
        if weights.miss:
            cost += weights.miss * math.dist(states[-1, :2].tolist(), goal.position.tolist()) ** 2

        world, margin, floor = self._world, scenario.margin, self._floor()
        if self._swept and stepper.curved:
            floor = self._floor(spare=1.5 * SEAM)  # for the arcs' distance from the true flow
        sweep = world.sweep(motion, margin, floor if self._swept else -math.inf)
        if self._swept:
            found += faults.collisions(world, motion, sweep, margin, floor)
        elif sweep.least < margin + 1e-6 * (1 + margin):
            found += self._node_collisions(world, times, states)
        lower = motion.per_step(sweep.lower, steps)[:steps]
        return Verdict(tuple(found), cost, length, sweep.least, lower)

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
        elif poses.shape[1] == 2 and not self._angles:
            pose = [0, 1]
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
        return (states, clock) if len(poses) > 1 else (states[[0, 0]], clock[[0, 0]])

    def _goal(self, goal: Any) -> Goal:
        return self.scenario.goal if goal is None else Goal.of(goal, self.scenario.goal)

    def _floor(self, spare: float = 0.0) -> float:
        """The least clearance that passes. A wall thinner than the tolerance is still a wall."""
        allowed = max(self.tolerances.clearance - spare, 0.0)
        return max(self.scenario.margin - allowed, -self._world.shallowest / 2)

    def _nodes(self, times: Array, states: Array) -> Motion:
        return Motion.resting(times, as_points(states) - self._origin, states[:, self._angles])

    def _node_collisions(self, world: World, times: Array, states: Array) -> list[Fault]:
        margin, floor = self.scenario.margin, self._floor()
        points = np.ascontiguousarray(states[:, :2]).view(np.complex128)[:, 0] - self._origin
        if world.plainly_clear(times, points, floor):
            return []
        nodes = self._nodes(times, states)
        sweep = world.sweep(nodes, margin, floor)
        return faults.collisions(world, nodes, sweep, margin, floor, nodes=True)

    def _leaves_between_nodes(self, table: Array, found: list[Fault]) -> bool:
        """Whether the bounds, kept at the nodes, could be broken between them."""
        if self.scenario.bounds is None or not self._swept or not self._stepper.curved:
            return False
        if any(fault.kind == "bounds" for fault in found):
            return False
        return table[:, self._stepper.at["overhang"]].max() > self.tolerances.limits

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
        if not scenario.objective.miss:
            target = self._target if goal is scenario.goal else goal.target(robot).tolist()
            miss, respect = separation(robot, self._groups, last, target)
            asked = 0.0 if self._groups else goal.tolerance
            if miss > asked + tolerances.goal:
                text = (
                    f"the last state misses the goal by {miss:.6g} in {respect} "
                    f"(tolerance {asked or tolerances.goal:g})"
                )
                yield Fault("goal", max(len(states) - 2, 0), text, miss - asked, (last[0], last[1]))

    def _refusal(self, start: Array, goal: Goal) -> tuple[str, str] | None:
        stepper, world = self._stepper, self._world
        target = goal.target(self.scenario.robot)
        # A step from the start to the goal, whose rules at either node are all that is read.
        excess = stepper.table(0.0, 0.0, start[None], target[None], 0.0)[0, stepper.block["excess"]]
        broken = [
            (rule, amount)
            for rule, amount in zip(stepper.rules, excess.tolist(), strict=True)
            if amount > rule.tolerance and rule.node is not None
        ]
        points = np.array([complex(*end[:2].tolist()) - self._origin for end in (start, target)])
        if not broken and world.plainly_clear(None, points, self._floor()):
            return None

        for rule, amount in broken:
            if rule.node == 0:
                return "invalid_start", f"at the start, {rule.wording} by {amount:.3g}"
        if text := self._obstruction(world, start):
            return "invalid_start", f"at the start, {text}"
        if self.scenario.objective.miss:
            return None
        tolerance = goal.tolerance + self.tolerances.goal
        for rule, amount in broken:
            if amount > rule.tolerance + rule.give * tolerance:
                return "invalid_goal", f"at the goal, {rule.wording} by {amount:.3g}"
        text = self._obstruction(world.fixed, np.nan_to_num(target))
        if text and self._goal_is_blocked(target, tolerance):
            return "invalid_goal", f"at the goal, {text}; no pose within its tolerance is clear"
        return None

    def _obstruction(self, world: World, state: Array) -> str | None:
        hit = self._node_collisions(world, np.zeros(1), state[None])
        return faults.nearness(world, hit[0], self.scenario.margin) if hit else None

    def _goal_is_blocked(self, target: Array, tolerance: float) -> bool:
        scenario, world = self.scenario, self._world.fixed
        pose = target[[0, 1, *self._angles]]
        pose[:2] -= world.origin
        bounds = None
        if scenario.bounds is not None:
            bounds = scenario.bounds - world.origin + self.tolerances.limits * np.array([[-1], [1]])
        reach = scenario.robot.reach
        return certainly_blocked(world, pose, tolerance, bounds, reach, self._floor())
