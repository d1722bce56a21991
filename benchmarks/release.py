"""This version against the first release, which is installed beside it. They take turns."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import peer_sets
from benchmarks.markdown import table, verdict
from benchmarks.results import Section, Settings, is_lower
from planner.compare import charts
from planner.compare.figures import figure
from planner.formats import example_text
from planner.plotting import style

RELEASE = "978b1da"
ROUNDS = 3
PLAN_TARGET, ITERATION_TARGET = 0.15, 0.25
HORIZONS = (60, 120, 240, 480, 960)
SPREAD = 1.5  # the most by which times for one step may differ, if they are to be called equal
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
COMMAND = ("-c", "from planner.cli import main; main()", "plan")

# In the order in which they are run, from an empty cache: the scenario and the target.
PROCESSES = {
    "The very first run: parking": (example_text("parking"), 0.8),
    "Parking with another top speed": (
        example_text("parking").replace("max_speed: 2", "max_speed: 1.9"),
        0.08,
    ),
    "A model not seen before: trailer": (example_text("trailer"), 0.25),
}


def section(settings: Settings) -> Section:
    result = Section("Against the first release")
    if settings.release is None or settings.data is None:
        result.paragraphs = ["Not run: it needs `--release` and `--data`."]
        return result
    result.paragraphs = [f"Commit {RELEASE} is installed beside this version, and they take turns."]
    pythons = Path(sys.executable), settings.release
    result.paragraphs += _processes(pythons, 1 if settings.quick else ROUNDS)
    with _probe(pythons[0]) as ours, _probe(pythons[1]) as theirs:
        result.paragraphs += _second_plans(settings, ours, theirs)
        result.paragraphs += _iterations(ours, theirs)
    return result


def _processes(pythons: tuple[Path, Path], rounds: int) -> list[str]:
    ours, bare = np.median(
        [[_from_nothing(python, compiler=False) for python in pythons] for _ in range(rounds)], 0
    )
    full = _from_nothing(pythons[1], compiler=True)
    rows = [
        [
            name,
            *(f"{seconds:.3g}" for seconds in (mine, *theirs)),
            target,
            *(f"{mine / other:.3f}, {verdict(mine / other <= target)}" for other in theirs),
        ]
        for (name, (_, target)), mine, *theirs in zip(
            PROCESSES.items(), ours, full, bare, strict=True
        )
    ]
    header = [
        "",
        "Ours",
        "Release",
        "Release, no compiler",
        "Target",
        "Ratio",
        "Ratio, no compiler",
    ]
    return [
        "### Whole processes",
        "Seconds for `planner plan`, run in this order from an empty cache. We have no C compiler "
        "on the `PATH`. The release is timed once with one, as it is meant to be used, and without "
        f"one, when it interprets everything. The other times are medians of {rounds} rounds.",
        table(header, rows),
    ]


def _from_nothing(python: Path, *, compiler: bool) -> list[float]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        path = os.environ["PATH"] if compiler else folder
        environment = {"PATH": path, "PLANNER_CACHE": f"{folder}/cache", **ONE_THREAD}
        for text, _ in PROCESSES.values():
            Path(folder, "scenario.yaml").write_text(text, encoding="utf-8")
            command, begun = [python, *COMMAND, "scenario.yaml"], time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - begun)
    return seconds


def _second_plans(settings: Settings, *probes) -> list[str]:
    rows, records = [], []
    chart = style.new_figure(charts.WIDTH, 3.2)
    axes = chart.subplots()
    for (name, instances), color in zip(peer_sets.SETS.items(), style.SERIES, strict=False):
        scenarios = list(instances(settings.data))[: 1 if settings.quick else None]
        pairs = [
            [probe("second_plan", name.lower(), str(settings.data), index) for probe in probes]
            for index in range(len(scenarios))
        ]
        records += [
            [name, scenario.name, *ours.values(), *theirs.values()]
            for scenario, (ours, theirs) in zip(scenarios, pairs, strict=True)
        ]
        rows.append([name, *_summary(pairs)])
        ours, theirs = np.array([[1e3 * run["seconds"] for run in pair] for pair in pairs]).T
        axes.plot(theirs, ours / theirs, "o", color=color, markersize=4, label=name)
    axes.axhline(PLAN_TARGET, color=style.MUTED, linestyle="--", label="target for the mean")
    charts.logarithmic(axes, "x")
    charts.logarithmic(axes, "y")
    style.tidy(axes, "the release's time (ms)", "ours / the release's")
    style.legend(chart, axes)
    columns = [f"{who}{what}" for who in ("", "release ") for what in pairs[0][0]]
    return [
        "### A second `planner.plan`",
        "Default options, with set-up, search and verification. The ratio is a geometric mean. Its "
        f"target is {PLAN_TARGET}, with no instance lost and a mean cost no higher. "
        + settings.data_file("release", ["set", "instance", *columns], records),
        table(
            ["Set", "Solved", "Lost", "Median, ms", "Ratio", "Mean cost", "Release's", "Target"],
            rows,
        ),
        settings.image(chart, "release", "Our time over the release's, for each instance"),
    ]


def _summary(pairs: list[list[dict]]) -> list[object]:
    ratio = statistics.geometric_mean(ours["seconds"] / theirs["seconds"] for ours, theirs in pairs)
    costs = [(ours["cost"], theirs["cost"]) for ours, theirs in pairs]
    lost = sum(ours is None and theirs is not None for ours, theirs in costs)
    ours, theirs = np.mean([pair for pair in costs if None not in pair], axis=0)
    return [
        f"{sum(cost is not None for cost, _ in costs)}/{len(pairs)}",
        lost,
        figure(1e3 * statistics.median(run["seconds"] for run, _ in pairs)),
        f"{ratio:.3f}",
        f"{ours:.4f}",
        f"{theirs:.4f}",
        verdict(ratio <= PLAN_TARGET and not lost and not is_lower(theirs, ours)),
    ]


def _iterations(*probes) -> list[str]:
    rounds = [[[probe("iteration", n) for n in HORIZONS] for probe in probes] for _ in range(5)]
    ours, theirs = np.median(rounds, axis=0)
    per_step, ratios = ours / HORIZONS, ours / theirs
    rows = [
        [n, figure(1e6 * mine), figure(1e6 * other), f"{mine / other:.3f}", figure(1e9 * mine / n)]
        for n, mine, other in zip(HORIZONS, ours, theirs, strict=True)
    ]
    return [
        "### A Newton iteration",
        "On parking, half way along the first curve. At most "
        f"{ITERATION_TARGET} of the release's time: {verdict(max(ratios) <= ITERATION_TARGET)}. "
        f"Linear in N, within a factor of {SPREAD}: "
        f"{verdict(max(per_step) < SPREAD * min(per_step))}.",
        table(["N", "Ours, µs", "Release, µs", "Ratio", "Ours for a step, ns"], rows),
    ]


@contextmanager
def _probe(python: Path) -> Iterator:
    """A function that has `probe.py` answer in another interpreter."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    with subprocess.Popen(
        [python, Path(__file__).with_name("probe.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | ONE_THREAD,
        text=True,
    ) as process:

        def ask(*request):
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask
