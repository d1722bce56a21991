"""How a vehicle is driven: its speed, its gears, and the terms of the cost that weigh manners."""

import itertools
import math
from functools import cached_property

import numpy as np

from planner.checks import Array
from planner.native.buffers import SYMBOLIC
from planner.planning.scenario import Scenario
from planner.planning.verify.motion import Motion, Points
from planner.planning.verify.scenery import Scenery
from planner.planning.verify.stepper import SPLIT, Arcs, Stepper
from planner.robots.robot import Robot

_STANDING = 1e-4  # of a plan's top speed
_NOISE = 1e-6  # a speed that is standing in any plan, in metres a second
_SAMPLES = 16


class Drive:
    """What the dynamics, sampled within the limits, show of the reference point's velocity."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot

    @cached_property
    def follows_heading(self) -> bool:
        """Whether the vehicle moves only along its heading, so that its speed has a sign."""
        velocity = self._samples[1]
        if self._robot.heading is None or self._robot.positions > 2 or not len(velocity):
            return False
        return bool((np.abs(velocity.imag) <= 1e-9 * np.abs(velocity)).all())

    @cached_property
    def speed_is_state(self) -> bool:
        """Whether the velocity does not depend on the control."""
        with SYMBOLIC:
            return (
                min(self._robot.dynamics.jac_sparsity(0, 1).row(), default=math.inf)
                >= self._robot.positions
            )

    @cached_property
    def speed_range(self) -> tuple[float, float]:
        """What the limits allow if the speed is constant, an entry or the norm of two; else all."""
        robot, (entries, velocity) = self._robot, self._samples
        names = robot.state_names + robot.control_names
        lower, upper = robot.ranges(names)
        speed = velocity.real if self.follows_heading else np.abs(velocity)
        least = -math.inf if self.follows_heading else 0.0

        def is_speed(values: Array) -> bool:
            return len(speed) == _SAMPLES and np.allclose(values, speed, rtol=1e-12, atol=0)

        if is_speed(speed[:1]):
            return float(speed[0]), float(speed[0])
        for i in range(len(names)):
            if is_speed(entries[i]):
                return float(lower[i]), float(upper[i])
        sizes = np.maximum(-lower, upper)
        for i, j in itertools.combinations(range(len(names)), 2):
            if is_speed(np.hypot(entries[i], entries[j])):
                norms = [
                    each.upper for each in robot.limits if {names[i], names[j]} <= {*each.names}
                ]
                return least, min([math.hypot(sizes[i], sizes[j]), *norms])
        return least, math.inf

    def speed(self, state: Array, control: Array | None) -> float:
        """Negative in reverse. With no control it is 0, unless the state alone gives it."""
        if control is None:
            if not self.speed_is_state:
                return 0.0
            control = np.zeros(len(self._robot.control_names))
        velocity = self._velocities(state[:, None], control[:, None])[0]
        return float(velocity.real if self.follows_heading else abs(velocity))

    def reversing(self, stepper: Stepper, arcs: Arcs) -> tuple[float, int]:
        """The length that is driven backwards, and the number of gear changes."""
        block = stepper.block.get("forward")
        if block is None or arcs.rows[:, block].min() >= -_NOISE or not self.follows_heading:
            return 0.0, 0
        rows = stepper.in_order(arcs).rows
        speeds = rows[:, block]
        moving = np.abs(speeds) > max(_STANDING * np.abs(speeds).max(), _NOISE)
        changes = np.count_nonzero(np.diff(speeds[moving] > 0))
        # Each arc's length is shared out as if the speed were linear between its three samples.
        speeds = speeds * moving
        ahead, back = (v[:, :-1] + v[:, 1:] for v in (speeds.clip(min=0), (-speeds).clip(min=0)))
        weights = np.array([SPLIT, 1 - SPLIT]) / (ahead + back + 1e-200)
        ahead, back = ((v**2 * weights).sum(axis=1) for v in (ahead, back))
        return float(rows[:, stepper.at["length"]] @ (back / (ahead + back + 1e-200))), int(changes)

    @cached_property
    def _samples(self) -> tuple[Array, Points]:
        """Columns of states and controls within the limits, and their velocities where finite."""
        robot, n = self._robot, len(self._robot.state_names)
        lower, upper = robot.ranges(robot.state_names + robot.control_names)
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 3.0) - 6.0)
        high = np.where(np.isfinite(upper), upper, np.maximum(low, -3.0) + 6.0)
        entries = np.random.default_rng(0).uniform(low, high, (_SAMPLES, len(low))).T
        velocity = self._velocities(entries[:n], entries[n:])
        return entries[:, np.isfinite(velocity)], velocity[np.isfinite(velocity)]

    def _velocities(self, states: Array, controls: Array) -> Points:
        """For each column, in the frame of any heading. Out of the plane, only the speed."""
        with SYMBOLIC:
            rates = self._robot.dynamics(states, controls).full()
        if self._robot.positions > 2:
            return np.asarray(np.linalg.norm(rates[: self._robot.positions], axis=0), dtype=complex)
        heading = 0.0 if self._robot.heading is None else states[self._robot.heading]
        return (rates[0] + 1j * rates[1]) * np.exp(-1j * heading)


def roughness(times: Array, controls: Array) -> float:
    """What `Objective.smoothness` weighs."""
    between_middles = (times[2:] - times[:-2]) / 2
    return float(((np.diff(controls, axis=0) ** 2).sum(axis=1) / between_middles).sum())


def lack_of_room(scenario: Scenario, world: Scenery, motion: Motion, times: Array) -> float:
    """What `Objective.clearance` weighs."""
    reach = scenario.robot.reach or 1.0
    lower = world.sweep(motion, scenario.margin + reach, -math.inf).lower
    room = np.minimum((motion.per_step(lower, len(times) - 1) - scenario.margin) / reach, 1.0)
    return float(np.diff(times) @ (1 - room) ** 2)
