"""OMPL's geometric planners in three dimensions: in x, y and z, or in the joint space of an arm.

A continuous joint is unrolled over a turn each way from the start, and the goal is there twice.
"""

import functools
import itertools
import math
import random
import struct
from typing import Any

import numpy as np
from ompl import base

from planner.checks import Array
from planner.compare.balls import BallChecker, outline
from planner.compare.geometric import INFORMED_GOALS, PAD, GeometricPeer
from planner.planning.guesses.sampling.inverse_kinematics import solutions
from planner.planning.guesses.search import Search
from planner.planning.pipeline import Pipeline
from planner.planning.scenario import Scenario

# The longest steps in joint space: the best of those that were tried on an arm of seven joints.
CONNECT_RANGE = 1.0  # radians
STAR_RANGE = 0.4  # of the space's diagonal, where OMPL's own is 0.2


class SpatialSampler(GeometricPeer):
    def __init__(self, scenario: Scenario, algorithm: str) -> None:
        super().__init__(scenario, algorithm)
        robot = scenario.robot
        self._start = scenario.start[: robot.positions]
        self._turning = [angle for angle in robot.angles if angle < robot.joints]
        distance = 0.0 if robot.joints else math.dist(self._start, scenario.goal.position)
        size = distance + (1 if robot.joints else 4) * robot.reach or 1.0
        self.checker = BallChecker(scenario, pad=PAD * size)
        self.box = self._sampled_box(size).T.tolist()  # the least and the most of each axis
        if robot.joints:
            diagonal = math.hypot(*(high - low for low, high in self.box))
            self.range = CONNECT_RANGE if algorithm == "RRTConnect" else STAR_RANGE * diagonal
        if scenario.goal.link is not None:
            self._inverse_kinematics(0)  # so that no run compiles it

    def _pose(self, seed: int) -> tuple[Any, Any, Any]:
        axes, world = len(self._start), self.checker.world
        space, bounds = base.RealVectorStateSpace(axes), base.RealVectorBounds(axes)
        for axis, (low, high) in enumerate(self.box):
            bounds.setLow(axis, low)
            bounds.setHigh(axis, high)
        space.setBounds(bounds)
        info = base.SpaceInformation(space)
        valid, pack, whole = self.checker.valid, struct.Struct(f"{axes}d").pack, slice(0, axes)
        info.setStateValidityChecker(lambda state: valid(pack(*state[whole])) != 0)
        info.setMotionValidator(_motion_validator(info, self.checker, axes))
        info.setup()
        world.checks = world.motions = 0
        goal = base.GoalStates(info) if self.scenario.robot.joints else _Ball(info, self, seed)
        return info, _state(info, self._start), goal

    def _find_goals(self, goal: Any, seed: int) -> str | None:
        if not self.scenario.robot.joints:
            return None
        asked = self.scenario.goal
        ends, cause = self._inverse_kinematics(seed) if asked.link else ([asked.position], "")
        copies = [copy for end in ends for copy in self._windings(end)]
        for end in sorted(copies, key=lambda end: math.dist(end, self._start))[:INFORMED_GOALS]:
            goal.addState(_state(goal.getSpaceInformation(), end))
        return cause

    def _figures(self) -> dict[str, float]:
        world = self.checker.world
        return {"state_checks": world.checks, "motion_checks": world.motions}

    def _poses(self, info: Any, path: Any) -> Array:
        """Whole states. The verifier turns a joint the short way, so no step is half a turn."""
        robot, axes = self.scenario.robot, len(self._start)
        corners = np.array([state[0:axes] for state in path.getStates()])
        rows = [corners[0]]
        for here, there in itertools.pairwise(corners):
            steps = 1 + int(np.abs(there - here)[self._turning].max(initial=0) / 3)
            rows += list(np.linspace(here, there, steps + 1)[1:])
        states = np.tile(self.scenario.start, (max(len(rows), 2), 1))
        states[:, :axes] = rows
        # The rest does not place the body, so it may be as the goal asks.
        target = self.scenario.goal.target(robot)
        if np.isnan(target[robot.attitude]).any():
            target[robot.attitude] = 0, 0, 0, 1
        states[-1, axes:] = np.where(np.isnan(target), states[-1], target)[axes:]
        return states

    def _sampled_box(self, size: float) -> Array:
        """The limits and the bounds; else room round the ends and the obstacles between them."""
        scenario, robot, start = self.scenario, self.scenario.robot, self._start
        limits = np.array(robot.ranges(robot.state_names[: robot.positions]))
        ends = np.array([start, start if scenario.goal.link else scenario.goal.position])
        sides, ends = np.array([[-1], [1]]), np.sort(ends, axis=0)
        if robot.joints:
            ends[:, self._turning] = start[self._turning]
            box = np.where(np.isfinite(limits), limits, ends + sides * math.tau)
        elif (box := scenario.bounds) is None:
            room = sides * (0.1 * size + 2 * (robot.reach + scenario.margin))
            (low, high), near = ends + room, [ends]
            for points in map(outline, scenario.obstacles):
                if (points.min(axis=0) <= high).all() and (points.max(axis=0) >= low).all():
                    near.append(np.clip(points, low - 2 * size, high + 2 * size))
            box = np.sort(np.vstack(near), axis=0)[[0, -1]] + room
        box = np.clip(box, *limits)
        return np.clip(box, [[-np.inf] * len(start), ends[1]], [ends[0], [np.inf] * len(start)])

    def _windings(self, end: Array) -> list[tuple[float, ...]]:
        """`end`, with each continuous joint turned either way from the start."""
        choices = [[value] for value in end.tolist()]
        for joint in self._turning:
            ahead = self._start[joint] + (end[joint] - self._start[joint]) % math.tau
            choices[joint] = [ahead, ahead - math.tau]
        return list(itertools.product(*choices))

    @functools.cached_property
    def _pipeline(self) -> Pipeline:
        return Pipeline(self.scenario, verifier=self.verifier)

    def _inverse_kinematics(self, seed: int) -> tuple[Any, str]:
        """The planner's own solutions, and the cause if there are none."""
        pipeline = self._pipeline
        query = pipeline.query(self.scenario.start, self.scenario.goal)
        _, around = next(pipeline.surroundings(query, math.inf))
        search = Search(
            pipeline.formulation, query, around, np.random.default_rng(seed),
            deadline=math.inf, alternatives=0, attempts=1,
        )  # fmt: skip
        return solutions(search), search.cause


def _state(info: Any, values: Any) -> Any:
    state = info.allocState()
    state[0 : len(values)] = list(values)
    return state


def _motion_validator(info: Any, checker: BallChecker, axes: int) -> Any:
    """OMPL's bindings take no C function, so a line of Python hands each whole motion to ours."""
    clear, pack, whole = checker.clear, struct.Struct(f"{2 * axes}d").pack, slice(0, axes)

    class _Motions(base.MotionValidator):
        def checkMotion(self, here: Any, there: Any, *_: Any) -> bool:
            return bool(clear(pack(*here[whole], *there[whole])))

    return _Motions(info)


class _Ball(base.GoalSampleableRegion):
    """The positions within the goal's tolerance. A soft goal counts as a hard one."""

    def __init__(self, info: Any, sampler: SpatialSampler, seed: int) -> None:
        super().__init__(info)
        goal, self._most, self._rng = sampler.scenario.goal, sampler.most_goals, random.Random(seed)
        self._centre, self._tolerance = goal.position.tolist(), goal.tolerance
        self._box = sampler.box
        self.setThreshold(self._tolerance + 1e-9)

    def distanceGoal(self, state: Any) -> float:
        return math.dist(state[0:3], self._centre)

    def sampleGoal(self, state: Any) -> None:
        way = [self._rng.gauss(0, 1) for _ in range(3)]
        scale = self._tolerance * self._rng.random() ** (1 / 3) / math.hypot(*way)
        state[0:3] = [
            min(max(centre + scale * step, low), high)
            for centre, step, (low, high) in zip(self._centre, way, self._box, strict=True)
        ]

    def maxSampleCount(self) -> int:
        return self._most
