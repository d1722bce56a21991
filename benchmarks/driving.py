"""Problems that are feasible by construction: every plan should beat the drive that made one."""

import statistics

import planner
from benchmarks import drives
from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.compare.figures import figure

SOLVED = 0.99


def section(settings: Settings) -> Section:
    runs = []
    for seed in range(3 if settings.quick else 500):
        scenario, drive = drives.problem(seed)
        plan = planner.plan(scenario)
        ratio = plan.duration / drive.duration if plan.solved else float("inf")
        runs.append((seed, scenario.robot.name, plan.status, ratio, plan.stats["iterations"]))
    rows = []
    for model in dict.fromkeys(run[1] for run in runs):
        _, _, statuses, ratios, counts = zip(*(run for run in runs if run[1] == model), strict=True)
        spread = figure(statistics.median(ratios)), figure(max(ratios))
        solved = f"{statuses.count('solved')}/{len(statuses)}"
        rows.append([model, solved, *spread, statistics.median_low(counts)])
    ratios = [ratio for _, _, status, ratio, _ in runs if status == "solved"]
    slower, header = sum(r > 1 for r in ratios), ["seed", "model", "status", "ratio", "iterations"]
    return Section(
        "Random drives",
        [
            "A vehicle with random numbers is driven at random, from rest or at speed. Walls, "
            "zones, traffic and waypoints are then placed just clear of that drive. The ratio is "
            "our duration over the drive's, with default options. "
            + settings.data_file("drives", header, runs),
            table(["Model", "Solved", "Median ratio", "Worst", "Median iterations"], rows),
        ],
        [
            (
                f"{SOLVED:.0%} solved",
                f"{len(ratios)}/{len(runs)}",
                len(ratios) >= SOLVED * len(runs),
            ),
            ("None slower than its drive", f"{slower} slower", not slower),
        ],
    )
