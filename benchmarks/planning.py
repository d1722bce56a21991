"""Plans on maps, in seeded fields and in large worlds, with default options."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import planner
from benchmarks import large_worlds, sets
from benchmarks.markdown import table, verdict
from benchmarks.release import COMMAND
from benchmarks.results import Section, Settings
from planner import Circle, Scenario
from planner.compare.figures import figure

LARGE_SECONDS, LARGE_MEGABYTES = 3, 1000


def section(settings: Settings) -> Section:
    fields, queries = (2, 1) if settings.quick else (200, 20)
    groups = {"Seeded fields of 30 overlapping discs": sets.disc_fields(fields)}
    for path, radius in sets.maps(settings.data) if settings.data else []:
        groups[f"{path.stem}, disc of {radius} m"] = sets.map_queries(path, radius, queries)
    header = ["Queries", "Solved", "Proved to have no route", "Failed", "Median, ms", "Longest, ms"]
    return Section(
        "Maps and large worlds",
        [
            "A time is that of one `planner.plan` with a warm cache: set-up, search and "
            "verification. The maps are ROS's and MovingAI's, with seeded starts and goals.",
            table(header, [[name, *_tally(group)] for name, group in groups.items()]),
            *_large_worlds(),
            *_far_obstacles(settings.data),
        ],
    )


def _tally(scenarios: Iterable[Scenario]) -> list[object]:
    statuses, times = [], []
    for scenario in scenarios:
        begun = time.perf_counter()
        plan = planner.plan(scenario)
        times.append(1e3 * (time.perf_counter() - begun - plan.stats["compile_seconds"]))
        statuses.append(plan.status)
    solved, sealed = statuses.count("solved"), statuses.count("no_route")
    failed = len(statuses) - solved - sealed
    return [solved, sealed, failed, figure(statistics.median(times)), figure(max(times))]


def _large_worlds() -> list[str]:
    worlds = {
        "A noisy map of 4,000 × 4,000 cells": large_worlds.noisy_map,
        "A polygon of 50,000 vertices": large_worlds.round_polygon,
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, write in worlds.items():
            path = write(Path(folder))
            seconds, megabytes = np.median([_process(path) for _ in range(4)][1:], axis=0)
            met = seconds < LARGE_SECONDS and megabytes < LARGE_MEGABYTES
            rows.append([name, f"{seconds:.2f}", f"{megabytes:.0f}", verdict(met)])
    return [
        "### Large worlds",
        "Whole `planner plan` processes with a warm cache, reading included; medians of three. "
        f"The target is a plan in under {LARGE_SECONDS} s and {LARGE_MEGABYTES:,} MB.",
        table(["World", "Seconds", "Peak memory, MB", "Target"], rows),
    ]


def _process(path: Path) -> tuple[float, float]:
    """Seconds and megabytes. The child reads its own peak, as `ru_maxrss` would inherit ours."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read())); "
    flag, script, command = COMMAND
    begun = time.perf_counter()
    output = subprocess.check_output([sys.executable, flag, report + script, command, path])
    return time.perf_counter() - begun, int(re.findall(rb"VmHWM:\s*(\d+)", output)[0]) / 1024


def _far_obstacles(data: Path | None) -> list[str]:
    far = [Circle(center, 0.3) for center in np.random.default_rng(0).uniform(60, 260, (10_000, 2))]
    scenarios = [sets.case("paper-linear"), sets.case("narrow-gap"), next(sets.disc_fields(1))]
    rows = []
    for scenario in [*scenarios, *([next(sets.barn(data))] if data else [])]:
        crowded = replace(scenario, obstacles=[*scenario.obstacles, *far])
        solvers = [planner.Planner(scenario), planner.Planner(crowded)]
        few, many = np.median([[_seconds(solver) for solver in solvers] for _ in range(15)], axis=0)
        ratio = f"{many / few:.2f}, {verdict(many <= 2 * few)}"
        rows.append([scenario.name, figure(1e3 * few), figure(1e3 * many), ratio])
    return [
        "### Obstacles far from the path",
        "The solve alone, since reading and indexing are set-up. The target is a ratio of 2.",
        table(["Scenario", "Solve, ms", "With 10,000 more, ms", "Ratio"], rows),
    ]


def _seconds(solver: planner.Planner) -> float:
    begun = time.perf_counter()
    plan = solver.solve()
    assert plan.solved, plan.message
    return time.perf_counter() - begun
