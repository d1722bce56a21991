"""Plan many scenarios side by side."""

import functools
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from planner.checks import InputError
from planner.compare import executors
from planner.compare import workers as processes
from planner.planning.planner import plan
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import Scenario


def plan_many(
    scenarios: Iterable[Scenario],
    *,
    executor: Executor | str | None = None,
    workers: int | None = None,
    **options: Any,
) -> list[Plan]:
    """Plan many scenarios side by side.

    Args:
        scenarios: What to plan.
        executor: A `concurrent.futures` executor or a Dask scheduler's address. By default local
            processes share the work, and one that dies costs one plan.
        workers: How many local processes; by default one for each core.
        **options: As for `planner.plan`.

    Returns:
        The plans, in the order of the scenarios.
    """
    listed = as_scenarios(scenarios)
    task = functools.partial(_plan, options, executor is None)
    count = (os.cpu_count() or 1) if workers is None else workers
    with closing(executors.completed(task, listed, executor, count)) as ended:
        plans = {i: future.result() for i, future in ended}
    return [plans[i] for i in range(len(listed))]


def as_scenarios(scenarios: Any) -> list[Scenario]:
    listed = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not all(isinstance(scenario, Scenario) for scenario in listed):
        raise InputError(
            "scenarios: expected planner.Scenario objects, such as planner.load returns"
        )
    return listed


def _plan(options: dict[str, Any], isolate: bool, owner: str, scenario: Scenario) -> Plan:
    if not isolate:
        return plan(scenario, **options)
    try:
        return processes.call(owner, None, functools.partial(plan, **options), scenario)
    except processes.Lost as lost:
        robot = scenario.robot
        names: dict[str, Any] = {
            "state_names": robot.state_names,
            "control_names": robot.control_names,
            "geo_origin": scenario.geo_origin,
        }
        return Plan(status=PlanStatus.FAILED, message=f"no plan: {lost}", **names)
