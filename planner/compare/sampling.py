"""OMPL's geometric planners in the plane, in the space that is kindest to them.

A disc that can turn on the spot gets the plane, and another such body SE(2), where it may also
slide sideways. A vehicle with a turning radius gets Dubins or Reeds-Shepp curves. They minimise
length with OMPL's default settings, and ignore speed and acceleration.
"""

import itertools
import math
import random
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from ompl import base

from planner.checks import Array
from planner.compare.collisions import Checker, refuse_what_is_not_expressed
from planner.compare.geometric import PAD, GeometricPeer
from planner.compare.runs import Unsupported
from planner.planning.scenario import Scenario
from planner.robots.mobility import Mobility

Pose = tuple[float, float, float]


class Sampler(GeometricPeer):
    def __init__(self, scenario: Scenario, algorithm: str) -> None:
        super().__init__(scenario, algorithm)
        refuse_what_is_not_expressed(scenario)
        robot = scenario.robot
        if set(robot.angles) - {robot.heading} or any(part.links for part in robot.body):
            raise Unsupported("no geometric space of OMPL's holds an articulated body")
        mobility = Mobility.of(robot)
        steers = mobility.along_heading and not mobility.pivots
        self.radius = mobility.turning_radius if steers else None
        size = math.dist(scenario.start[:2], scenario.goal.position) + 4 * robot.reach or 1.0
        elbow_room = 0.1 * size + 2 * (robot.reach + scenario.margin + (self.radius or 0))
        self.checker = Checker(scenario, pad=PAD * size, elbow_room=elbow_room)
        self.lever = float(self.checker.levers.sum())
        self.planar = not steers and not self.lever
        self.reverses = mobility.reverse > 0

    def reader(self) -> Callable[[Any], Pose]:
        if self.planar:
            return lambda state: (state[0], state[1], 0.0)
        return lambda state: (state.getX(), state.getY(), state.getYaw())

    def write(self, state: Any, pose: Any) -> None:
        if self.planar:
            state[0], state[1] = pose[:2]
        else:
            state.setXY(pose[0], pose[1])
            state.setYaw((pose[2] + math.pi) % math.tau - math.pi)

    def _space(self) -> Any:
        if self.radius:
            kind = base.ReedsSheppStateSpace if self.reverses else base.DubinsStateSpace
            space = kind(self.radius)
        else:
            space = base.RealVectorStateSpace(2) if self.planar else base.SE2StateSpace()
        bounds = base.RealVectorBounds(2)
        for axis, (low, high) in enumerate(self.checker.box.T.tolist()):
            bounds.setLow(axis, low)
            bounds.setHigh(axis, high)
        space.setBounds(bounds)
        return space

    def _pose(self, seed: int) -> tuple[Any, Any, Any]:
        info = base.SpaceInformation(self._space())
        self._motions = motions = _Motions(info, self)
        info.setStateValidityChecker(motions.is_valid)
        info.setMotionValidator(motions)
        info.setup()
        start, heading = info.allocState(), self.scenario.start[self.scenario.robot.heading or 0]
        self.write(start, (*(self.scenario.start[:2] - self.checker.origin), heading))
        self.checker.world.checks = 0
        return info, start, _Goal(info, self, random.Random(seed))

    def _figures(self) -> dict[str, float]:
        return {
            "state_checks": self.checker.world.checks,
            "motion_checks": self._motions.count,
            "callback_seconds": self._motions.seconds,
        }

    def _length(self, path: Any) -> float:
        if self.radius:
            return float(path.length())
        corners = np.array(list(map(self.reader(), path.getStates())))[:, :2]
        return float(np.hypot(*np.diff(corners, axis=0).T).sum())

    def _poses(self, info: Any, path: Any) -> Array:
        scenario, read, states = self.scenario, self.reader(), path.getStates()
        rows = [read(states[0])]
        for here, there in itertools.pairwise(states):
            rows += self._curve(info, here, there) if self.radius else [read(there)]
        poses, robot = np.array(rows), scenario.robot
        poses[:, :2] += self.checker.origin
        if robot.heading is None:
            return poses[:, :2]
        if self.planar:  # a disc may face as it likes
            poses[:, 2] = scenario.start[robot.heading]
            poses[-1, 2] = np.nan_to_num(scenario.goal.target(robot)[robot.heading])
        return poses

    def _curve(self, info: Any, here: Any, there: Any) -> list[Pose]:
        """Poses after `here` whose chords keep within the pad, with one at each cusp."""
        assert self.radius is not None
        space, between, read = info.getStateSpace(), info.allocState(), self.reader()
        length = space.distance(here, there)

        # This must be in no reference cycle. A wrapper that outlives its state is handed out
        # again for the next state at that address, and the process crashes.
        def at(distance: float) -> Pose:
            space.interpolate(here, there, distance / length, between)
            return read(between)

        angle = max(1.9 * math.sqrt(self.checker.pad / (self.radius + self.lever)), 1e-3)
        marks = np.linspace(0, length, math.ceil(length / (angle * self.radius)) + 1).tolist()
        poses = [read(here)]
        for a, b in itertools.pairwise(marks):
            *inner, last = _halved(at, a, b, self.radius)
            gears = [_ahead(*pair) > 0 for pair in itertools.pairwise([poses[-1], *inner, last])]
            poses += [pose for i, pose in enumerate(inner) if gears[i] != gears[i + 1]] + [last]
        return poses[1:]


def _halved(at: Callable[[float], Pose], a: float, b: float, radius: float) -> list[Pose]:
    """Close in on any cusp. A step that holds one gets less far than its length would allow."""
    last, least = at(b), 0.9999 * radius * math.sin((b - a) / radius)
    if b - a < 1e-7 * radius or abs(_ahead(at(a), last)) > least:
        return [last]
    return _halved(at, a, (a + b) / 2, radius) + _halved(at, (a + b) / 2, b, radius)


def _ahead(one: Pose, other: Pose) -> float:
    return (other[0] - one[0]) * math.cos(one[2]) + (other[1] - one[1]) * math.sin(one[2])


class _Motions(base.MotionValidator):
    def __init__(self, info: Any, sampler: Sampler) -> None:
        super().__init__(info)
        self.count, self.seconds = 0, 0.0
        self._checker, self._read = sampler.checker, sampler.reader()
        self._space, self._curved = info.getStateSpace(), sampler.radius is not None
        self._between = self._space.allocState()  # one of `info`'s would keep it alive for ever
        # The most that a point of the body moves, for each metre of a curve.
        self._stretch = 1 + sampler.lever / (sampler.radius or math.inf)

    def is_valid(self, state: Any) -> bool:
        return bool(self._checker.room_at(*self._read(state)) >= self._checker.pad)

    def checkMotion(self, here: Any, there: Any, *_: Any) -> bool:
        begun, read = time.perf_counter(), self._read
        if self._curved:
            clear = self._is_curve_clear(here, there)
        else:
            clear = self._checker.is_straight_clear(*read(here), *read(there)) != 0
        self.count += 1
        self.seconds += time.perf_counter() - begun
        return clear

    def _is_curve_clear(self, here: Any, there: Any) -> bool:
        """The bisection of collisions.c, on OMPL's own curve, widest parts first."""
        room_at = self._checker.room_at
        pad = self._checker.pad
        read = self._read
        between = self._between
        if (at_end := room_at(*read(there))) < pad:
            return False
        travel = self._stretch * self._space.distance(here, there)
        parts = [(0.0, 1.0, room_at(*read(here)), at_end)]
        for a, b, at_a, at_b in parts:
            if at_a + at_b - pad < travel * (b - a):
                self._space.interpolate(here, there, middle := (a + b) / 2, between)
                if (room := room_at(*read(between))) < pad:
                    return False
                parts += (a, middle, at_a, room), (middle, b, room, at_b)
        return True


class _Goal(base.GoalSampleableRegion):
    """The scenario's goal set. A soft goal counts as a hard one."""

    def __init__(self, info: Any, sampler: Sampler, rng: random.Random) -> None:
        super().__init__(info)
        scenario, robot = sampler.scenario, sampler.scenario.robot
        self._sampler, self._read, self._rng = sampler, sampler.reader(), rng
        self._x, self._y = (scenario.goal.position - sampler.checker.origin).tolist()
        self._heading = math.nan
        if robot.heading and not sampler.planar and not scenario.objective.miss:
            self._heading = scenario.goal.target(robot).item(robot.heading)
        self._tolerance, self._swing = scenario.goal.tolerance, scenario.goal.angle_tolerance
        self.setThreshold(self._tolerance + 1e-9)

    def distanceGoal(self, state: Any) -> float:
        x, y, heading = self._read(state)
        turn = abs(math.remainder(heading - self._heading, math.tau))
        turn += self._tolerance - self._swing  # OMPL has one threshold for both
        return max(math.hypot(x - self._x, y - self._y), turn)  # `max` passes over a later NaN

    def sampleGoal(self, state: Any) -> None:
        rng, tolerance = self._rng, self._tolerance
        away, angle = tolerance * math.sqrt(rng.random()), rng.uniform(0, math.tau)
        heading = self._heading + rng.uniform(-self._swing, self._swing)
        if math.isnan(heading):
            heading = rng.uniform(0, math.tau)
        pose = self._x + away * math.cos(angle), self._y + away * math.sin(angle), heading
        self._sampler.write(state, pose)

    def maxSampleCount(self) -> int:
        return self._sampler.most_goals
