"""Expressions in a robot's configuration, compiled and evaluated on many rows at once."""

import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache, sweeps
from planner.native.buffers import SYMBOLIC, table
from planner.ocp.kernels.algebra import parallel
from planner.robots.robot import Robot

_SAMPLES = 200  # of the state, at which levers are measured
_NUDGE = 1e-6
_MOST_KEPT = 4096  # rows of a table that a thread keeps bound


class RowFunction:
    """A CasADi function of one vector, as machine code. It pickles, and threads may share it."""

    def __init__(self, function: ca.Function) -> None:
        def build() -> list[Any]:
            (given,) = function.sx_in()
            return [parallel("rows", [], [given], [function(given)])]

        self.function, self._local = function, threading.local()
        with SYMBOLIC:
            key = cache.fingerprint(function)
        self._library = sweeps.library(key and cache.digest("rows", key), build, compiled=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return RowFunction, (self.function,)

    def __call__(self, rows: Array) -> Array:
        """A row for each of `rows`. The next call from this thread may overwrite it."""
        unit = max(16, 1 << max(len(rows).bit_length() - 3, 0))  # few sizes, and little waste
        size = unit * -(-len(rows) // unit) or unit
        kept: dict[Any, Any] = vars(self._local)
        if (bound := kept.get(size)) is None:
            given, found = table(size, rows.shape[1]), self._library.room("rows", 0, size)
            bound = given, found, sweeps.bind(self._library.sweep("rows", [given], [found]))
            if size <= _MOST_KEPT:
                kept[size] = bound
        given, found, run = bound
        given[: len(rows)] = rows
        run()
        return np.asarray(found[: len(rows)])


def placement(robot: Robot, state: ca.SX, placed: ca.SX) -> tuple[list[int], RowFunction]:
    """The position and the other states on which `placed` depends, and it as their function."""
    later = range(robot.positions, state.numel())
    entries = [*range(robot.positions), *(i for i in later if ca.depends_on(placed, state[i]))]
    function = ca.Function("place", [state[entries]], [ca.densify(ca.vec(placed))], {"cse": True})
    return entries, RowFunction(function)


def levers_of(
    robot: Robot, entries: list[int], points: Callable[[Array], Array]
) -> tuple[Array, bool]:
    """`Kinematics.levers` and `is_mobile`, by sampling. `points` has the axes row, point, axis."""
    samples, levers = robot.sample_states(_SAMPLES)[:, entries], np.zeros(len(robot.state_names))
    here, is_mobile = points(samples).copy(), not robot.joints
    for entry, nudge in zip(entries, _NUDGE * np.eye(len(entries)), strict=True):
        rates = np.nan_to_num(points(samples + nudge) - here) / _NUDGE
        levers[entry] = np.linalg.norm(rates, axis=2).max()
        if is_mobile and entry < robot.dimension:
            is_mobile = np.allclose(rates, np.eye(robot.dimension)[entry], atol=1e-6)
    return levers, is_mobile
