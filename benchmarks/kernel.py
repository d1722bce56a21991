"""What the stagewise kernel costs to build, to compile and to run, against the horizon."""

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import planner
from benchmarks import sets
from benchmarks.markdown import table, verdict

HORIZONS = (50, 150, 500, 1500, 5000)
SPREAD = 1.5  # the most by which figures that should be equal may differ


def seconds(action: Callable[[], object], repeats: int) -> float:
    """The median of `repeats` calls."""
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        action()
        times.append(time.perf_counter() - begun)
    return float(np.median(times))


def in_turns(actions: Sequence[Callable[[], object]], rounds: int, repeats: int) -> np.ndarray:
    """Median times, taken in turns so that a drift in the machine's speed touches all alike."""
    return np.median([[seconds(a, repeats) for a in actions] for _ in range(rounds)], axis=0)


def first_set_up(scenario: planner.Scenario) -> None:
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, PLANNER_CACHE=empty):
        planner.Planner(scenario)


def paper_linear() -> str:
    scenario = sets.case("paper-linear")
    build = seconds(lambda: planner.Planner(scenario, compiled=False), 9)
    solvers = planner.Planner(scenario), planner.Planner(scenario, compiled=False)
    solves = [
        [seconds(partial(solver.solve, seed=seed, **options), 1) for seed in range(100)]
        for solver in solvers
        for options in ({}, {"guess": "random", "attempts": 1})
    ]
    auto, random, slow_auto, slow_random = 1e3 * np.median(solves, axis=1)
    return (
        f"On paper-linear the whole symbolic set-up takes {build:.3f} s (target 0.1 s: "
        f"{verdict(build < 0.1)}). Over 100 seeds the median compiled solve, verification "
        f"included, takes {auto:.2f} ms by default and {random:.2f} ms from a random guess "
        f"(target 5 ms: {verdict(max(auto, random) < 5)}). Interpreted, they take "
        f"{slow_auto:.1f} and {slow_random:.1f} ms."
    )


def horizons() -> str:
    base = sets.case("paper-linear")
    scenarios = [replace(base, horizon=planner.Horizon(steps=n, dt=30 / n)) for n in HORIZONS]
    solvers = [planner.Planner(scenario) for scenario in scenarios]
    plans = [solver.solve() for solver in solvers]
    curves = [s._setup.kernels()[1].homotopy(n) for s, n in zip(solvers, HORIZONS, strict=True)]
    compiling = in_turns([partial(first_set_up, scenario) for scenario in scenarios], 5, 1)
    iterating = in_turns([partial(curve.correct, np.inf) for curve in curves], 50, 5)
    per_stage = iterating / HORIZONS
    rows = [
        [n, f"{c:.2f}", f"{1e6 * t:.0f}", f"{1e9 * t / n:.0f}", p.status, p.stats["iterations"]]
        for n, c, t, p in zip(HORIZONS, compiling, iterating, plans, strict=True)
    ]
    header = [
        "N",
        "set-up and compile (s)",
        "iteration (µs)",
        "per step (ns)",
        "status",
        "iterations",
    ]
    linear, constant = (max(values) < SPREAD * min(values) for values in (per_stage, compiling))
    return (
        f"{table(header, rows)}\n\nWithin a factor of {SPREAD}, time per iteration linear in N: "
        f"{verdict(linear)}; compile time independent of N: {verdict(constant)}."
    )


def first_runs() -> str:
    names = ("field", "parking", "trailer")
    rows = [
        [name, f"{seconds(partial(first_set_up, planner.example(name)), 1):.1f}"] for name in names
    ]
    return "Each new kind of scenario is compiled once:\n\n" + table(
        ["example", "first set-up (s)"], rows
    )


def run() -> str:
    return "\n\n".join(["## The kernel", paper_linear(), horizons(), first_runs()])


if __name__ == "__main__":
    print(run())
