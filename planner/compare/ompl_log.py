"""One scenario's runs in the log format that `ompl_benchmark_statistics` and Planner Arena read."""

import math
import platform
import re
import time
from importlib.metadata import version

from planner.compare.runs import RunRecord, RunStatus

# OMPL's name and type for a property -> our field. Ours keep their own names where it has none.
PROPERTIES = {
    "time REAL": "solve_seconds",
    "solved BOOLEAN": "solved",
    "solution length REAL": "length",
    "simplified solution length REAL": "simplified_length",
    "solution clearance REAL": "clearance",
    "iterations INTEGER": "iterations",
    "best cost REAL": "cost",
    "time to first solution REAL": "first_seconds",
    "setup time REAL": "setup_seconds",
    "compile time REAL": "compile_seconds",
    "solution turning REAL": "turning",
    "state checks INTEGER": "state_checks",
    "motion checks INTEGER": "motion_checks",
    "seed INTEGER": "seed",
}
# OMPL's own list, because a database keeps the first that it meets; and our statuses' places.
STATUSES = (
    "Unknown status", "Invalid start", "Invalid goal", "Unrecognized goal type", "Timeout",
    "Approximate solution", "Exact solution", "Crash", "Abort",
)  # fmt: skip
PLACES: dict[str, int] = {
    RunStatus.INVALID_START: 1,
    RunStatus.INVALID_GOAL: 2,
    RunStatus.TIMEOUT: 4,
    RunStatus.HUNG: 4,
    RunStatus.SOLVED: 6,
    RunStatus.CRASHED: 7,
}


def log(scenario: str, runs: list[RunRecord]) -> str:
    by_peer: dict[str, list[RunRecord]] = {}
    for run in runs:
        if run.status != RunStatus.UNSUPPORTED:
            by_peer.setdefault(run.peer, []).append(run)
    total = sum(run.solve_seconds for run in runs if run.solve_seconds > 0)
    lines = [
        f"homotopy-planner version {version('homotopy-planner')}",
        f"Experiment {_word(scenario)}",
        f"Running on {_word(platform.node())}",
        f"Starting at {time.strftime('%Y-%m-%d %H:%M:%S')}",
        "<<<|",
        "Every solved run passed the verifier. The progress property best cost is path length.",
        "|>>>",
        f"{min((run.seed for run in runs), default=0)} is the random seed",
        f"{max((run.time_limit for run in runs), default=0)} seconds per run",
        "0 MB per run",
        f"{len({run.seed for run in runs})} runs per planner",
        f"{total} seconds spent to collect the data",
        "1 enum type",
        "|".join(["status", *STATUSES]),
        f"{len(by_peer)} planners",
    ]
    for peer, own in by_peer.items():
        lines += [_word(peer), "0 common properties"]
        lines += [f"{len(PROPERTIES) + 1} properties for each run", *PROPERTIES, "status ENUM"]
        lines += [f"{len(own)} runs", *map(_values, own)]
        lines += ["2 progress properties for each run", "time REAL", "best cost REAL"]
        lines += [f"{len(own)} runs", *map(_progress, own), "."]
    return "\n".join(lines) + "\n"


def _values(run: RunRecord) -> str:
    values = [*(getattr(run, name) for name in PROPERTIES.values()), PLACES.get(run.status, 8)]
    return "".join(f"{value:.12g}; " if math.isfinite(value) else "; " for value in values)


def _progress(run: RunRecord) -> str:
    return "".join(f"{entry.seconds:.12g},{entry.length:.12g},;" for entry in run.history)


def _word(name: str) -> str:
    """The reader splits lines at spaces, in whatever encoding its locale has."""
    return re.sub(r"[^A-Za-z0-9_.:*+-]", "_", name) or "_"
