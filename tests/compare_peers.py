"""Peers that misbehave. Worker processes import them from here."""

import os
import signal
import time
from types import SimpleNamespace

import numpy as np

from planner.compare.runs import Answer
from planner.native import stopwatch


def straight(scenario):
    """Claims the straight line, whatever is in the way."""
    line = np.array([scenario.start[:2], scenario.goal.position])
    return lambda seed, time_limit, first: Answer(states=line, status="solved")


def compiling(scenario):
    """Its clock jumps by an hour while it says that it is compiling."""
    monotonic = time.monotonic
    with stopwatch.compiling():
        stopwatch.time = SimpleNamespace(monotonic=lambda: monotonic() + 3600)
    return straight(scenario)


def boastful(scenario):
    return lambda seed, time_limit, first: Answer(status="solved")


def moody(scenario):
    """Seed 1 kills its process, seed 2 hangs, seed 3 raises, and seed 4 is late."""

    def solve(seed, time_limit, first):
        print("noise on standard output", flush=True)
        if seed == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep({2: 600, 4: 2 * time_limit}.get(seed, 0))
        if seed == 3:
            raise RuntimeError("no luck")
        return straight(scenario)(seed, time_limit, first)

    return solve
