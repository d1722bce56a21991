"""Close the loop round a simulated robot."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, InputError
from planner.ocp.mpc.result import ControlStep
from planner.planning.mpc.braking import Brake
from planner.planning.mpc.controller import MPC
from planner.planning.mpc.options import OPTIONS
from planner.planning.mpc.plant import Plant
from planner.planning.mpc.record import ClosedLoop, Judge
from planner.planning.result import PlanStatus
from planner.planning.scenario import Scenario
from planner.world import rotations


class Disturbances(NamedTuple):
    noise: float
    mismatch: float
    delay: bool


def simulate(
    scenario: Scenario,
    *,
    seed: int = 0,
    noise: float = 0.0,
    mismatch: float = 0.0,
    delay: bool = False,
    max_steps: int | None = None,
    progress: Callable[[ControlStep], None] | None = None,
    **options: Any,
) -> ClosedLoop:
    """Drive a simulated robot with `MPC` from the scenario's start until it arrives.

    Args:
        scenario: The robot, its start, its goal and its world.
        seed: Decides the noise, the mismatch and the controller's random choices.
        noise: The standard deviation of what each step adds to the position, in metres, and to
            every angle and each axis of an attitude, in radians.
        mismatch: Each control's effect is off by a constant factor within 1 ± `mismatch`.
        delay: Whether a control takes effect one step after it was asked for.
        max_steps: When to give up. The default is 300 plus three times the global plan's steps.
        progress: Called with what the controller returns at each step.
        **options: Those of `MPC`. The simulated clock does not wait for a plan, so `background`
            is false unless it is given.

    Returns:
        The driven trajectory with its status, and each of the controller's steps.

    Raises:
        InputError: If an argument is wrong. A run that fails raises nothing.
    """
    noise = checks.number("noise", noise, at_least=0)
    mismatch = checks.number("mismatch", mismatch, at_least=0)
    rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
    limit = None if max_steps is None else checks.count("max_steps", max_steps, at_most=MAX_STEPS)
    if not isinstance(scenario, Scenario):
        raise InputError("scenario: expected a planner.Scenario, such as planner.load returns")
    with MPC(scenario, seed=seed, delay=delay, **{"background": False, **options}) as controller:
        return _drive(
            controller, scenario, rng, Disturbances(noise, mismatch, delay), limit, progress
        )


def _drive(
    controller: MPC,
    scenario: Scenario,
    rng: np.random.Generator,
    disturbances: Disturbances,
    limit: int | None,
    progress: Callable[[ControlStep], None] | None,
) -> ClosedLoop:
    noise, mismatch, delay = disturbances
    robot, dt, plan = scenario.robot, controller.dt, controller.plan
    assert dt is not None and plan is not None
    if plan.status in (PlanStatus.NO_ROUTE, PlanStatus.INVALID_GOAL):
        return ClosedLoop(replace(plan, stats={}), (), np.empty(0))

    brake, gains = Brake(robot, dt), 1 + mismatch * rng.uniform(-1, 1, len(robot.control_names))
    plant, pending = Plant(scenario, dt, gains, stops=brake.stops), brake(scenario.start)
    pose = sorted({*range(robot.positions), *robot.angles})
    drift, steps, latencies = np.zeros(len(scenario.start)), list[ControlStep](), []
    allowed, legs = OPTIONS.spare_steps, plant.stops_left + 1  # each has a plan of its own
    while not plant.has_arrived and len(steps) < (limit or min(allowed, MAX_STEPS)):
        begun = time.perf_counter()
        steps.append(step := controller.step(plant.state, time=len(steps) * dt))
        latencies.append(time.perf_counter() - begun)
        if legs and (plan := controller.plan) and plan.solved and plant.stops_left < legs:
            allowed += OPTIONS.slowness * math.ceil(plan.duration / dt)
            legs -= 1
        if progress:
            progress(step)
        control, pending = pending if delay else step.control, step.control
        drift[pose] = noise * rng.standard_normal(len(pose)) / dt
        if robot.quaternion is not None:
            turn = np.append(noise * rng.standard_normal(3) / (2 * dt), 0)
            drift[robot.attitude] = rotations.product(plant.state[robot.attitude], turn)
        if not plant.drive(control, drift):
            break
    record = Judge(scenario, plant, disturbed=any(disturbances)).record()
    record = replace(record, stats=_stats(steps, latencies))
    return ClosedLoop(record, tuple(steps), np.array(latencies))


def _stats(steps: list[ControlStep], latencies: list[float]) -> dict[str, Any]:
    stats: dict[str, Any] = {
        "steps": len(steps),
        "statuses": dict(Counter(step.status.value for step in steps)),
        "replans": sum(step.replanned for step in steps),
    }
    if steps:
        levels = np.percentile(latencies, [50, 90, 99, 100]).tolist()
        stats["latency"] = dict(zip(("p50", "p90", "p99", "max"), levels, strict=True))
        stats["median_iterations"] = float(np.median([step.iterations for step in steps]))
    return stats
