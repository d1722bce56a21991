"""The states and controls with which a robot follows given positions.

Each row's unknowns are fitted, by damped Gauss-Newton steps, so that the dynamics give the rates at
which the rows change. One pass finds the velocities, the next what drives those, and so on down to
the controls. For a differentially flat robot that is its flat map, though none is declared.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache, sweeps
from planner.native.buffers import table
from planner.native.routines import Flags
from planner.native.vector import StageFunction
from planner.ocp.kernels.algebra import parallel
from planner.planning.mpc.options import OPTIONS
from planner.robots.kinematics import kinematics_of
from planner.robots.mobility import Mobility, half_widths
from planner.robots.robot import Robot


class InverseDynamics:
    """It works on rows of a state and then a control, `rows` of them at a time."""

    def __init__(self, robot: Robot, rows: int, compiled: bool) -> None:
        self._arguments, mobility = (robot, rows, compiled), Mobility.of(robot)
        function, numbers, key, _ = robot.equations
        self._limits = np.hstack([mobility.state_ranges, mobility.control_ranges])
        self._sizes, n = half_widths(*self._limits), len(robot.state_names)
        scales = self._sizes[:n].copy()
        scales[kinematics_of(robot).position] = mobility.top_speed
        scales[list(robot.angles)] = mobility.turn_rate or 1.0

        key = key and cache.digest("inverse dynamics", key)
        library = sweeps.library(key, lambda: [_gauss_newton(function)], compiled=compiled)
        self._settings = np.zeros((3, len(self._sizes)))  # sizes, and lower and upper limits
        self._point, self._wanted, self._rates = (table(rows, k) for k in (len(self._sizes), n, n))
        given = [numbers, scales, *self._settings, self._point, self._wanted]
        self._step = sweeps.bind(library.sweep("invert", given, [self._point, self._rates]))

    def __reduce__(self) -> tuple[Any, ...]:
        return InverseDynamics, self._arguments

    def fit(self, points: Array, rates: Array, free: Flags) -> None:
        """Move the `free` columns of `points`, within the limits, until they have these `rates`."""
        self._settings[0], size = self._sizes * free, len(self._point)
        self._settings[1:] = np.where(free, self._limits, [[-np.inf], [np.inf]])
        for first in range(0, len(points), size):
            some = points[first : first + size]
            self._point[: len(some)], self._wanted[: len(some)] = some, rates[first : first + size]
            for _ in range(OPTIONS.fit_steps):
                self._step()
            some[:] = self._point[: len(some)]

    def cancel(self, points: Array, drift: Array, free: Flags) -> Array:
        """`points`, with the `free` columns moved so that they keep their rates under `drift`."""
        self._settings[:] = [[0.0], [-np.inf], [np.inf]]
        self._point[: len(points)] = points
        self._step()
        self._settings[0], self._wanted[:] = self._sizes * free, self._rates - drift
        for _ in range(OPTIONS.fit_steps):
            self._step()
        return self._point[: len(points)]

    def complete(
        self, states: Array, trim: Array, known: Flags, dt: float, *, euler: bool
    ) -> tuple[Array, Array]:
        """States at intervals of `dt`, of which the `known` columns are kept, and the controls."""
        n, points = states.shape[1], np.hstack([states, np.tile(trim, (len(states), 1))])
        states, free = points[:, :n], np.append(~known, np.ones(len(trim), dtype=bool))
        if len(states) < 2:
            return states, points[1:, n:]
        for _ in range(min(int(np.count_nonzero(~known)), OPTIONS.deepest)):
            self.fit(points, rates_of(states, euler=euler) / dt, free)
        steps, free[:n] = points[:-1].copy() if euler else (points[:-1] + points[1:]) / 2, False
        self.fit(steps, np.diff(states, axis=0) / dt, free)
        return states, steps[:, n:]


def rates_of(rows: Array, *, euler: bool = False) -> Array:
    """Their change in a step, at each of at least two rows. Euler's map looks only ahead."""
    if euler:
        return np.diff(rows, axis=0)[np.minimum(np.arange(len(rows)), len(rows) - 2)]
    return np.gradient(rows, axis=0, edge_order=2 if len(rows) > 2 else 1)


def headings(velocities: Array, mobility: Mobility, present: float) -> Array | None:
    """For a robot that moves along its heading and now has the `present` one; `None` at rest.

    If it can reverse, it does so after a cusp, and from the start if it faces away.
    """
    speeds = np.hypot(*velocities.T)
    if not len(moving := np.flatnonzero(speeds > OPTIONS.crawl * mobility.top_speed)):
        return None
    courses = np.arctan2(velocities[moving, 1], velocities[moving, 0])
    turns = (np.diff(courses, prepend=present) + math.pi) % math.tau - math.pi
    flips = (np.abs(turns) > OPTIONS.cusp) & (mobility.reverse > 0)
    if mobility.reverse < mobility.forward and speeds.max() > mobility.reverse:
        flips[0] = False
    if not mobility.forward:
        flips[0], flips[1:] = True, False
    turns -= np.copysign(math.pi, turns) * flips
    return np.interp(np.arange(len(speeds)), moving, present + np.cumsum(turns))


def _gauss_newton(dynamics: ca.Function) -> StageFunction:
    """One step, of at most a typical size in each entry, and the rates before it."""
    x, u, numbers = dynamics.sx_in()
    point, rates = ca.vertcat(x, u), ca.densify(dynamics(x, u, numbers))
    sizes, lower, upper = (ca.SX.sym(name, point.numel()) for name in ("sizes", "lower", "upper"))
    wanted, scales = (ca.SX.sym(name, x.numel()) for name in ("wanted", "scales"))
    miss = (rates - wanted) / scales
    slopes = ca.jacobian(miss, point) @ ca.diag(sizes)
    normal = slopes @ slopes.T + OPTIONS.fit_damping * ca.SX.eye(x.numel())
    step = slopes.T @ ca.ldl_solve(miss, *ca.ldl(normal))
    step = sizes * ca.if_else(ca.fabs(step) < np.inf, step / ca.fmax(ca.norm_inf(step), 1), 0)
    better = ca.fmin(ca.fmax(point - step, lower), upper)
    uniform = [numbers, scales, sizes, lower, upper]
    return parallel("invert", uniform, [point, wanted], [better, rates])
