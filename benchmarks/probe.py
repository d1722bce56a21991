"""Answer requests for timings, one JSON line each, with whichever `planner` is installed.

It is run as a script, and uses only what the first release has too.
"""

import json
import math
import statistics
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import sets

import planner


class Timed(Exception):
    """Ends a solve with the seconds that a Newton iteration took."""


class TimingTracker:
    """Follows a curve half way, and then repeats one iteration."""

    def begin(self, curve):
        walk, seconds = planner.Descent().begin(curve), []
        next((point for point in walk if point[0] > 0.5), None)
        for _ in range(60):
            begun = time.perf_counter()
            curve.correct(math.inf)
            seconds.append(time.perf_counter() - begun)
        raise Timed(statistics.median(seconds))


@cache
def instances(group: str, data: str) -> list[planner.Scenario]:
    return list(getattr(sets, group)(Path(data)))


def second_plan(group: str, data: str, index: int) -> dict:
    scenario = instances(group, data)[index]
    planner.plan(scenario, time_limit=3600)  # so that no compiler is cut short
    begun = time.perf_counter()
    plan = planner.plan(scenario)
    seconds = time.perf_counter() - begun
    cost = plan.cost if plan.solved else None
    return {"cost": cost, "seconds": seconds, "iterations": plan.stats["iterations"]}


@cache
def parking(steps: int) -> planner.Planner:
    scenario = replace(planner.example("parking"), horizon=planner.Horizon(steps=steps))
    return planner.Planner(scenario, tracker=TimingTracker())


def iteration(steps: int) -> float:
    try:
        parking(steps).solve(attempts=1)
    except Timed as timed:
        return timed.args[0]
    raise RuntimeError("no curve was begun")


def mpc_steps(data: str, index: int) -> list[float]:
    scenario = instances("barn", data)[index]
    return planner.simulate(scenario, max_steps=200).latencies.tolist()


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        probes = {"second_plan": second_plan, "iteration": iteration, "mpc_steps": mpc_steps}
        answer = probes[name](*arguments)
        print(json.dumps(answer), flush=True)
