"""What the smallest solve costs, and what a new kind of scenario costs to compile."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import planner
from benchmarks import sets
from benchmarks.markdown import table

EXAMPLES = ("field", "parking", "trailer", "quadrotor")
SET_UP = (
    "import sys, planner; from planner.native import stopwatch; "
    "planner.Planner(planner.example(sys.argv[1])); print(stopwatch.compile_seconds())"
)


def smallest_solve() -> str:
    scenario, times = sets.case("paper-linear"), []
    solvers = planner.Planner(scenario), planner.Planner(scenario, compiled=False)
    for solver in solvers:
        for seed in range(100):
            begun = time.perf_counter()
            solver.solve(seed=seed)
            times.append(time.perf_counter() - begun)
    compiled, interpreted = 1e3 * np.median(np.reshape(times, (2, -1)), axis=1)
    return (
        f"Over 100 seeds the median solve of paper-linear, verification included, takes "
        f"{compiled:.2f} ms, or {interpreted:.1f} ms with `compiled=False`."
    )


def compiling() -> str:
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"PLANNER_CACHE": empty}
        commands = ([sys.executable, "-c", SET_UP, name] for name in EXAMPLES)
        seconds = [float(subprocess.check_output(each, env=environment)) for each in commands]
    return (
        "Seconds that a `Planner` compiles for, in this order from an empty cache. The first also "
        "compiles the searches, which all share.\n\n"
        + table(EXAMPLES, [[f"{value:.1f}" for value in seconds]])
    )


def run() -> str:
    return "\n\n".join(["## The kernel", smallest_solve(), compiling()])
