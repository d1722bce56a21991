"""The configurations of a robot, and how far it can go along lines between them."""

import functools
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.guesses.search import Search
from planner.robots.kinematics import kinematics_of
from planner.robots.kinematics.placement import RowFunction
from planner.robots.robot import Robot
from planner.world.pieces import Indices

_PROJECTIONS = 6  # Newton steps on to the robot's constraints
_LONGEST = 0.5  # of one such step
_INSIDE = 0.2  # how far within a constraint they aim
_JUMP = 4.0  # in resolutions: neighbours that are projected so far apart are not joined
_MOST_SAMPLES = 2000  # on one line


class ConfigurationSpace:
    """A configuration is the states that place the body. Only fixed obstacles count.

    The body is swollen by `padding`, and lines are tested at poses about `spacing` metres apart. If
    the robot has constraints on its configuration, every pose is first projected on to them.
    """

    def __init__(self, search: Search, padding: float, spacing: float) -> None:
        self._kinematics, self._scene = search.kinematics, search.scene
        robot, self.entries = search.scenario.robot, search.kinematics.entries
        self._padding, self._spacing, self._project = padding, spacing, projection(robot)
        self._levers = search.kinematics.levers[self.entries]
        self.lower, self.upper = (side[self.entries] for side in search.mobility.state_ranges)
        if not robot.joints:
            low, high = np.reshape(search.scene.box, (2, -1))
            np.maximum(self.lower[: len(low)], low, out=self.lower[: len(low)])
            np.minimum(self.upper[: len(low)], high, out=self.upper[: len(low)])
        # Lengths are those of the position, as in the objective, and the rest counts for less.
        self.weights = self._levers / (2 * search.kinematics.lever)
        self.weights[: robot.positions] = 1

    def distances(self, moves: Array) -> Array:
        return np.sqrt(moves**2 @ self.weights**2)

    def resolutions(self, moves: Array) -> Array:
        """About how many spacings the body moves."""
        return np.sqrt(moves**2 @ self._levers**2) / self._spacing

    def are_free(self, configurations: Array) -> Any:
        ends = np.arange(1, len(configurations) + 1)
        return self._first_blocked(configurations, ends) == ends

    def advance(self, starts: Array, aims: Array) -> tuple[Array, Any]:
        """Where each line gets to, and whether that is its aim. One that is blocked stops short."""
        points, ends = self._along(starts, aims)
        blocked, firsts = self._first_blocked(points, ends), np.append(0, ends[:-1])
        if self._project is not None:
            before = np.roll(points, 1, axis=0)
            before[firsts] = starts
            jumps = np.append(np.flatnonzero(self.resolutions(points - before) > _JUMP), ends[-1])
            blocked = np.minimum(blocked, jumps[jumps.searchsorted(firsts)])
        arrived, free = blocked == ends, blocked - firsts
        kept = np.where(arrived, free, free - (free + 1) // 4)
        return np.where((kept > 0)[:, None], points[firsts + kept - 1], starts), arrived

    def may_reach(self, starts: Array, aims: Array, spacings: float) -> Any:
        """Whether each line is free at poses so many spacings apart."""
        points, ends = self._along(starts, aims, spacings)
        return self._first_blocked(points, ends) == ends

    def filled(self, corners: Array) -> Array:
        """The path that lines between `corners` stand for."""
        if self._project is None:
            return corners
        return np.vstack([corners[:1], self._along(corners[:-1], corners[1:])[0]])

    def projected(self, configurations: Array) -> Array:
        if self._project is None:
            return configurations
        return np.clip(self._project(configurations)[:, :-1], self.lower, self.upper)

    def _along(self, starts: Array, aims: Array, spacings: float = 1.0) -> tuple[Array, Indices]:
        """Poses on each line, without its start, and where each line's poses end."""
        moves = aims - starts
        counts = np.minimum(self.resolutions(moves) / spacings, _MOST_SAMPLES).astype(np.intp) + 1
        ends = counts.cumsum()
        left = (ends.repeat(counts) - np.arange(1, ends[-1] + 1))[:, None]
        strides = (moves / counts[:, None]).repeat(counts, axis=0)
        points = aims.repeat(counts, axis=0) - left * strides
        return self.projected(points), ends

    def _first_blocked(self, points: Array, ends: Indices) -> Indices:
        blocked = self._scene.first_blocked(self._kinematics.poses(points, self._padding), ends)
        if self._project is not None:
            broken = np.append(np.flatnonzero(~(self._project(points)[:, -1] <= _INSIDE)), ends[-1])
            blocked = np.minimum(blocked, broken[broken.searchsorted(np.append(0, ends[:-1]))])
        return np.asarray(blocked)


def configuration_constraints(robot: Robot, state: ca.SX) -> ca.SX:
    """Those of the robot's own constraints that depend on its configuration alone."""
    if robot.constraints is None:
        return ca.SX(0, 1)
    control, entries = ca.SX.sym("control", len(robot.control_names)), kinematics_of(robot).entries
    others = ca.vertcat(control, *(state[i] for i in range(state.numel()) if i not in entries))
    rows = ca.vertsplit(robot.constraints(state, control))
    return ca.vertcat(ca.SX(0, 1), *(row for row in rows if not ca.depends_on(row, others)))


@functools.lru_cache(maxsize=16)
def projection(robot: Robot) -> RowFunction | None:
    """To a configuration nearby that keeps those constraints, and then the worst of them before."""
    with SYMBOLIC:
        state = ca.SX.sym("state", len(robot.state_names))
        if not (rows := configuration_constraints(robot, state)).numel():
            return None
        given, worst = state[kinematics_of(robot).entries], ca.mmax(rows)
        slope = ca.gradient(worst, given)
        steepness = ca.norm_2(slope) + 1e-12
        length = ca.if_else(worst > 0, ca.fmin((worst + _INSIDE) / steepness, _LONGEST), 0)
        step, found = ca.Function("step", [given], [given - length / steepness * slope]), given
        for _ in range(_PROJECTIONS):
            found = step(found)
        return RowFunction(ca.Function("project", [given], [ca.vertcat(found, worst)]))
