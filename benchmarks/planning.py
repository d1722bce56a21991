"""Plans on the public sets and on seeded worlds, with default options, instance by instance."""

import argparse
import multiprocessing
import resource
import statistics
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

import planner
from benchmarks import sets
from benchmarks.markdown import table, verdict
from planner import Circle, Plan, Scenario

Run = tuple[Scenario, Plan, float]


def solve_each(scenarios: Iterable[Scenario]) -> list[Run]:
    """Times cover all of `planner.plan`, set-up included, with the kernel already in the cache."""
    runs = []
    for scenario in scenarios:
        planner.Planner(scenario)
        begun = time.perf_counter()
        plan = planner.plan(scenario)
        runs.append((scenario, plan, time.perf_counter() - begun))
    return runs


def barn(data: Path) -> str:
    runs = solve_each(sets.barn(data))
    met = solved(runs) == len(runs) and median(runs) < 1
    opening = f"{tally(runs)} Target, all solved with a median under 1 s: {verdict(met)}."
    return section("BARN", "A 0.42 × 0.33 m body at 2 m/s and 1.57 rad/s. " + opening, runs)


def dynobench(data: Path) -> str:
    runs = solve_each(sets.dynobench(data))
    published = [sets.published_duration(data, scenario.name) for scenario, _, _ in runs]
    ratios = [
        (plan.duration if plan.solved else np.inf) / theirs if theirs else None
        for (_, plan, _), theirs in zip(runs, published, strict=True)
    ]
    known = [ratio for ratio in ratios if ratio]
    close = sum(ratio <= 1.02 for ratio in known)
    met = solved(runs) == len(runs) and close >= 9 and max(known) <= 1.1 and median(runs) < 3
    opening = (
        f"Margin {sets.DYNOBENCH_MARGIN} m. {tally(runs)} Against the {len(known)} published "
        f"iDb-A* durations, {close} are within 2% or better and the worst ratio is "
        f"{max(known):.3f}. Target, all solved, 9 within 2%, none 10% worse and a median under "
        f"3 s: {verdict(met)}."
    )
    columns = {
        "iDb-A* (s)": [theirs or "" for theirs in published],
        "ratio": [f"{ratio:.3f}" if ratio else "" for ratio in ratios],
    }
    return section("Dynobench", opening, runs, columns)


def tpcap(data: Path) -> str:
    runs = solve_each(sets.tpcap(data))
    met = sum(plan.solved and seconds < 30 for _, plan, seconds in runs) >= 9
    return section("TPCAP", f"{tally(runs)} Target, 9 in under 30 s each: {verdict(met)}.", runs)


def disc_fields(count: int = 200) -> str:
    runs = solve_each(sets.disc_fields(count))
    return grouped("Fields of 30 overlapping discs", {f"{count} seeded fields": runs})


def maps(data: Path, queries: int = 20) -> str:
    groups = {
        f"{path.stem}, disc {radius}": solve_each(sets.map_queries(path, radius, queries))
        for path, radius in sets.maps(data)
    }
    text = grouped("ROS and MovingAI maps", groups)
    for path, radius in sets.maps(data):
        if path.stem == "warehouse":
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                megabytes = pool.apply(_peak_memory, (path, radius, queries))
            met = median(groups[f"{path.stem}, disc {radius}"]) < 3 and megabytes < 1000
            text += (
                f"\n\nA process that answers the warehouse queries peaks at {megabytes:.0f} MB. "
                f"Target, a median under 3 s in under 1 GB: {verdict(met)}."
            )
    return text


def far_obstacles(data: Path | None) -> str:
    """The solve alone: reading and indexing the obstacles is set-up."""
    rng = np.random.default_rng(0)
    far = [Circle(center, 0.3) for center in rng.uniform(60, 260, (10_000, 2))]
    scenarios = [sets.case("paper-linear"), sets.case("narrow-gap"), next(sets.disc_fields(1))]
    rows, ratios = [], []
    for scenario in [*scenarios, *([next(sets.barn(data))] if data else [])]:
        crowded = replace(scenario, obstacles=[*scenario.obstacles, *far])
        solvers = [planner.Planner(scenario), planner.Planner(crowded)]
        seconds = np.median([[_seconds(solver) for solver in solvers] for _ in range(15)], axis=0)
        ratios.append(seconds[1] / seconds[0])
        rows.append([scenario.name, *(f"{1e3 * s:.2f}" for s in seconds), f"{ratios[-1]:.2f}"])
    header = ["scenario", "solve (ms)", "with 10,000 more (ms)", "ratio"]
    closing = f"Target, at most twice the time: {verdict(max(ratios) <= 2)}."
    return f"### Obstacles far from the path\n\n{table(header, rows)}\n\n{closing}"


def run(data: Path | None = None) -> str:
    public = [barn(data), dynobench(data), tpcap(data), maps(data)] if data else []
    opening = (
        "## Vehicles and maps\n\nDefault options and minimum time. A time is that of one call of "
        "`planner.plan` with a warm kernel cache: set-up, route search, every curve and "
        "verification."
    )
    return "\n\n".join([opening, *public, disc_fields(), far_obstacles(data)])


def solved(runs: list[Run]) -> int:
    return sum(plan.solved for _, plan, _ in runs)


def median(runs: list[Run]) -> float:
    return statistics.median(seconds for _, _, seconds in runs)


def tally(runs: list[Run]) -> str:
    longest = max(seconds for _, _, seconds in runs)
    return (
        f"Solved {solved(runs)} of {len(runs)}; median {median(runs):.2f} s, "
        f"longest {longest:.2f} s."
    )


def section(title: str, opening: str, runs: list[Run], columns: dict | None = None) -> str:
    columns = columns or {}
    header = ["instance", "status", "duration (s)", *columns, "curves", "iterations", "time (s)"]
    rows = [
        [
            scenario.name,
            plan.status,
            f"{plan.duration:.2f}" if plan.solved else "",
            *(column[i] for column in columns.values()),
            plan.stats["attempts"],
            plan.stats["iterations"],
            f"{seconds:.2f}",
        ]
        for i, (scenario, plan, seconds) in enumerate(runs)
    ]
    return f"### {title}\n\n{opening}\n\n{table(header, rows)}"


def grouped(title: str, groups: dict[str, list[Run]]) -> str:
    """One row for each group, and a line for each query that was neither solved nor sealed."""
    rows, failures = [], []
    for name, runs in groups.items():
        sealed = sum(plan.status == "no_route" for _, plan, _ in runs)
        failed = [(s, plan) for s, plan, _ in runs if plan.status not in ("solved", "no_route")]
        failures += [f"- {scenario.name}: {plan.message}" for scenario, plan in failed]
        longest = max(seconds for _, _, seconds in runs)
        rows.append(
            [name, solved(runs), sealed, len(failed), f"{median(runs):.2f}", f"{longest:.2f}"]
        )
    header = ["queries", "solved", "proved to have no route", "failed", "median (s)", "longest (s)"]
    closing = f"Target, all that have a route solved: {verdict(not failures)}."
    return "\n\n".join([f"### {title}", table(header, rows), closing, *failures])


def _seconds(solver: planner.Planner) -> float:
    begun = time.perf_counter()
    plan = solver.solve()
    assert plan.solved, plan.message
    return time.perf_counter() - begun


def _peak_memory(path: Path, radius: float, queries: int) -> float:
    for scenario in sets.map_queries(path, radius, queries):
        planner.plan(scenario)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public sets")
    print(run(parser.parse_args().data))
