"""Judge the motion that a simulated robot really made."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from planner.checks import Array
from planner.ocp.mpc.result import ControlStep
from planner.planning.mpc.plant import Plant
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.planning.verify import STRICT, Fault, Verdict, Verifier
from planner.robots.kinematics import kinematics_of


class LoopStatus(StrEnum):
    """How a closed loop ended. Each compares equal to its name in lower case.

    Attributes:
        SOLVED: The robot arrived and touched nothing.
        RECOVERED: It started inside an obstacle or a margin, got out, and then did so.
        FAILED: It made contact or, undisturbed, broke a rule.
        TIMEOUT: It had not arrived by the last step.
    """

    SOLVED = "solved"
    RECOVERED = "recovered"
    FAILED = "failed"
    TIMEOUT = "timeout"


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """What `simulate` returns.

    Attributes:
        record: The driven trajectory. Its status is a `LoopStatus`, or the global planner's
            refusal if nothing was driven.
        steps: What the controller returned at each sample.
        latencies: The seconds that each of `steps` took.
    """

    record: Plan
    steps: tuple[ControlStep, ...]
    latencies: Array


class Judge:
    """Undisturbed, the record must pass the verifier. Disturbed, the motion must touch nothing."""

    def __init__(self, scenario: Scenario, plant: Plant, *, disturbed: bool) -> None:
        self._scenario, self._disturbed, self._arrived = scenario, disturbed, plant.has_arrived
        self._verifier = Verifier(replace(scenario, collision="swept"))
        self._times, self._states = np.array(plant.times), np.array(plant.states)
        self._controls = np.reshape(plant.controls, (-1, len(scenario.robot.control_names)))
        self._fine_times = np.maximum.accumulate(plant.fine_times)
        self._fine_states = np.array(plant.fine_states)
        self._positions = self._fine_states[:, kinematics_of(scenario.robot).position]
        self._miss = math.dist(self._positions[-1], scenario.goal.position)

    def record(self) -> Plan:
        """The driven trajectory, with its status and its cost."""
        robot, weights, whole = self._scenario.robot, self._scenario.objective, self._check_from(0)
        status, message = self._outcome(whole)
        length, cost = whole.length, whole.cost
        if self._disturbed:  # the length is that of the true motion, not of the model's
            length = float(np.linalg.norm(np.diff(self._positions, axis=0), axis=1).sum())
            modelled = self._verifier.check_horizon(self._times, self._states, self._controls)
            cost = modelled.cost + weights.length * (length - modelled.length)
        return Plan(
            status=status, message=message, state_names=robot.state_names,
            control_names=robot.control_names, times=self._times, states=self._states,
            controls=self._controls, cost=float(cost), length=length, clearance=whole.clearance,
            geo_origin=self._scenario.geo_origin, robot=robot, integrator=self._scenario.integrator,
        )  # fmt: skip

    def _outcome(self, whole: Verdict) -> tuple[LoopStatus, str]:
        """Rules count from the first node at which the state keeps them."""
        times, opening = self._times, ""
        first = next((node for node in range(len(times)) if self._check_at(node).passed), None)
        if first is None:
            return LoopStatus.FAILED, Verdict(self._faults(whole) or whole.faults).message
        if faults := self._faults(self._check_from(first) if first else whole):
            return LoopStatus.FAILED, Verdict(faults).message
        if first:
            fault = self._check_at(0).message.partition(" at node")[0]
            opening = f"at the start, {fault}; the robot drove out in {times[first]:.6g} s and "
        if not self._arrived:
            ending = f"had not arrived after {times[-1]:.6g} s, {self._miss:.3g} from the goal"
            return LoopStatus.TIMEOUT, opening + ending
        if not self._disturbed:
            found = self._verifier.check(times, self._states, self._controls).faults
            if missed := tuple(fault for fault in found if fault.kind in ("waypoint", "goal")):
                return LoopStatus.FAILED, Verdict(missed).message
        ending = "arrived with no contact"
        if self._disturbed:
            ending += "; the disturbed motion need not obey the model, its limits or the margin"
        return LoopStatus.RECOVERED if first else LoopStatus.SOLVED, opening + ending

    def _faults(self, verdict: Verdict) -> tuple[Fault, ...]:
        """Those that count. A body may graze an obstacle, but a point may not be inside one."""
        if not self._disturbed:
            return verdict.faults
        robot = self._scenario.robot
        # In space a point crosses a surface at no depth at all.
        least = -STRICT.clearance if robot.reach else STRICT.clearance * (robot.dimension == 3)
        if verdict.clearance >= least:
            return ()
        return tuple(fault for fault in verdict.faults if fault.kind == "collision")

    def _check_at(self, node: int) -> Verdict:
        return self._verifier.check_horizon(self._times[[node]], self._states[[node]], [])

    def _check_from(self, node: int) -> Verdict:
        if not self._disturbed:
            rest = self._times[node:], self._states[node:], self._controls[node:]
            return self._verifier.check_horizon(*rest)
        later = self._fine_times >= self._times[node] - 1e-9
        return self._verifier.check_path(self._fine_states[later], times=self._fine_times[later])
