"""Close the loop round a simulated robot, and judge the motion that it really made.

The plant shares only the robot's equations with the controller. It takes ten Runge-Kutta steps in
each of the controller's, unless the scenario says that Euler's map is the truth. Noise is a drift
that is constant over each step, so the motion is continuous and can be checked for contact.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError
from planner.native.buffers import SYMBOLIC
from planner.ocp.receding import Step
from planner.planning.mpc.arrival import Arrival
from planner.planning.mpc.braking import Brake
from planner.planning.mpc.controller import MPC
from planner.planning.mpc.pilot import LARGEST
from planner.planning.result import Plan
from planner.planning.scenario import Scenario
from planner.planning.verify import Verdict, Verifier
from planner.robots.mobility import Mobility

SUBSTEPS = 10
PATIENCE, SPARE_STEPS = 3, 300  # the default limit: times the global plan's steps, plus these
TOUCH = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """A closed-loop run. `record` is the driven trajectory, and `steps` what the controller said.

    The record's status is `solved` if the robot arrived and touched nothing, and `recovered` if
    it started inside an obstacle or a margin, got out, and then did so.
    """

    record: Plan
    steps: tuple[Step, ...]
    latencies: Array  # seconds, for each of `steps`


def simulate(
    scenario: Scenario,
    *,
    seed: int = 0,
    noise: float = 0.0,
    mismatch: float = 0.0,
    delay: bool = False,
    max_steps: int | None = None,
    progress: Callable[[Step], None] | None = None,
    **options: Any,
) -> Run:
    """Drive from the scenario's start until the robot arrives, or for `max_steps`.

    `noise` is the standard deviation of what each step adds to x, y and every angle. With
    `mismatch`, each control's effect is off by a constant factor, drawn within 1 ± `mismatch`.
    With `delay`, a control takes effect one step after it was asked for. The other `options` are
    those of `MPC`.
    """
    noise = checks.number("noise", noise, at_least=0)
    mismatch = checks.number("mismatch", mismatch, at_least=0)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    limit = None if max_steps is None else checks.count("max_steps", max_steps, at_most=MAX_STEPS)
    if not isinstance(scenario, Scenario):
        raise InputError("scenario: expected a planner.Scenario, such as planner.load returns")
    controller = MPC(scenario, seed=seed, delay=delay, **options)
    robot, dt, plan = scenario.robot, controller.dt, controller.plan
    assert dt is not None and plan is not None
    if plan.status in ("no_route", "invalid_goal"):
        return Run(replace(plan, stats={}), (), np.empty(0))
    plant = _Plant(scenario, dt, 1 + mismatch * rng.uniform(-1, 1, len(robot.control_names)))
    arrival = Arrival(robot, scenario.goal, passing=not plant.brake.stops)
    pose, drift = [0, 1, *robot.angles], np.zeros(len(scenario.start))
    steps: list[Step] = []
    latencies, pending = [], plant.brake(scenario.start)
    while not arrival.is_met(plant.state) and len(steps) < (limit or SPARE_STEPS):
        begun = time.perf_counter()
        steps.append(controller.step(plant.state, time=len(steps) * dt))
        latencies.append(time.perf_counter() - begun)
        if limit is None and (plan := controller.plan) and plan.solved:
            limit = min(PATIENCE * math.ceil(plan.duration / dt) + SPARE_STEPS, MAX_STEPS)
        if progress:
            progress(steps[-1])
        control, pending = pending if delay else steps[-1].control, steps[-1].control
        drift[pose] = noise * rng.standard_normal(len(pose)) / dt
        if not plant.drive(control, drift, arrival):
            break
    record = _judged(scenario, plant, arrival.is_met(plant.state), bool(noise or mismatch or delay))
    return Run(replace(record, stats=_stats(steps, latencies)), tuple(steps), np.array(latencies))


class _Plant:
    """`times`, `states` and `controls` are the record. `track` is the time and state in between."""

    def __init__(self, scenario: Scenario, dt: float, gains: Array) -> None:
        robot, euler = scenario.robot, scenario.integrator == "euler"
        self._count = math.ceil(dt / (scenario.horizon.max_dt or dt) - 1e-9)
        self._dt, self._gains = dt / self._count, gains
        self.times, self.states, self.controls = [0.0], [scenario.start], list[Array]()
        self.track = [np.append(0.0, scenario.start)[None]]
        with SYMBOLIC:
            self.brake = Brake(robot, Mobility.of(robot), dt)
            (x, u), drift, span = (
                robot.dynamics.sx_in(),
                ca.SX.sym("drift", len(scenario.start)),
                ca.SX.sym("span"),
            )
            h, changes = span / (1 if euler else SUBSTEPS), [0 * x]
            for _ in range(1 if euler else SUBSTEPS):
                slopes = [robot.dynamics(x + changes[-1], u) + drift]
                for part in () if euler else (0.5, 0.5, 1.0):
                    slopes.append(
                        robot.dynamics(x + changes[-1] + part * h * slopes[-1], u) + drift
                    )
                mean = slopes[0] if euler else (sum(slopes) + slopes[1] + slopes[2]) / 6
                changes.append(changes[-1] + h * mean)
            self._flow = ca.Function("plant", [x, u, drift, span], [ca.horzcat(*changes[1:]).T])

    @property
    def state(self) -> Array:
        return self.states[-1]

    def drive(self, control: Array, drift: Array, arrival: Arrival) -> bool:
        """Hold `control` for a step, or until the goal is passed. Is the state still finite?"""
        for _ in range(self._count):
            span = self._dt
            states = self.state + self._flow(self.state, self._gains * control, drift, span).full()
            if not np.abs(states).max() <= LARGEST:
                return False
            if arrival.passing and (part := arrival.nearest(self.state, states[-1])) > 1e-6:
                cut = self._flow(self.state, self._gains * control, drift, part * span).full()
                if arrival.is_met(self.state + cut[-1]):
                    states, span = self.state + cut, part * span
            clock = self.times[-1] + span * np.arange(1, len(states) + 1) / len(states)
            self.track.append(np.column_stack([clock, states]))
            self.times.append((len(self.times) - 1) * self._dt + span)
            self.states.append(states[-1])
            self.controls.append(control)
            if arrival.passing and arrival.is_met(self.state):
                break
        return True


def _judged(scenario: Scenario, plant: _Plant, arrived: bool, disturbed: bool) -> Plan:
    """Undisturbed, the record must pass the verifier. Disturbed, the track must touch nothing."""
    robot, weights = scenario.robot, scenario.objective
    times, states = np.array(plant.times), np.array(plant.states)
    controls = np.array(plant.controls).reshape(len(times) - 1, len(robot.control_names))
    verifier, track = Verifier(replace(scenario, collision="swept")), np.vstack(plant.track)
    out = 0  # the first node from which the rules can be kept
    while out < len(times) and not verifier.check_horizon(times[[out]], states[[out]], []).passed:
        out += 1

    def check(first: int) -> Verdict:
        if not disturbed:
            return verifier.check_horizon(times[first:], states[first:], controls[first:])
        rest = track[track[:, 0] >= times[first] - 1e-9]
        return verifier.check_path(rest[:, 1:], times=np.maximum.accumulate(rest[:, 0]))

    whole = check(0)
    rest = check(out) if 0 < out < len(times) else whole
    opening = ""
    if 0 < out < len(times):
        fault = verifier.check_horizon(times[:1], states[:1], []).message.partition(" at node")[0]
        opening = f"at the start, {fault}; the robot drove out in {times[out]:.6g} s and "
    faults = [f for f in rest.faults if f.kind == "collision" or not disturbed]
    if disturbed and rest.clearance >= -TOUCH and (robot.reach or rest.clearance >= 0):
        faults = []
    if faults or out == len(times):
        status, message = "failed", Verdict(tuple(faults or rest.faults)).message
    elif not arrived:
        miss = math.dist(states[-1, :2], scenario.goal.position)
        status, message = (
            "timeout",
            f"{opening}had not arrived after {times[-1]:.6g} s, {miss:.3g} from the goal",
        )
    else:
        status, message = "recovered" if out else "solved", f"{opening}arrived with no contact"
        if disturbed:
            message += "; the disturbed motion need not obey the model, its limits or the margin"
    length = float(np.hypot(*np.diff(track[:, 1:3], axis=0).T).sum()) if disturbed else whole.length
    cost = (
        weights.time * times[-1]
        + weights.length * length
        + weights.effort * np.diff(times) @ np.sum(controls**2, axis=1)
        + weights.miss * math.dist(states[-1, :2], scenario.goal.position) ** 2
    )
    return Plan(
        status=status, message=message, state_names=robot.state_names,
        control_names=robot.control_names, times=times, states=states, controls=controls,
        cost=float(cost), length=length, clearance=whole.clearance,
    )  # fmt: skip


def _stats(steps: list[Step], latencies: list[float]) -> dict[str, Any]:
    statuses = [step.status for step in steps]
    stats: dict[str, Any] = {
        "steps": len(steps),
        "statuses": {status: statuses.count(status) for status in dict.fromkeys(statuses)},
        "replans": sum(step.replanned for step in steps),
    }
    if steps:
        levels = np.percentile(latencies, [50, 90, 99, 100]).tolist()
        stats["latency"] = dict(zip(("p50", "p90", "p99", "max"), levels, strict=True))
        stats["median_iterations"] = float(np.median([step.iterations for step in steps]))
    return stats
