"""How often a step keeps its deadline, while goals and maps change and plans are made."""

import time
from collections import Counter

import numpy as np

import planner
from benchmarks.markdown import table, verdict
from planner import Circle, Scenario

DEADLINE, TARGET, NOISE = 0.005, 0.999, 0.01
PAUSE = 0.002  # between steps; a real loop would leave the planner fifty times as long
BETWEEN_MAPS = 70  # steps


def shuttle(scenario: Scenario, steps: int) -> list[object]:
    """Drive to and fro. Now and then a disc drops on the way ahead, and the last one goes."""
    rng, state, changes = np.random.default_rng(0), scenario.start, {}
    ends = [scenario.start[:2], scenario.goal.position]
    latencies, statuses, trips, replans = [], Counter[str](), 0, 0
    with planner.MPC(scenario, deadline=DEADLINE) as controller:
        for count in range(1, steps + 1):
            begun, used = time.perf_counter(), time.thread_time()
            step = controller.step(state, **changes)
            latencies.append((time.perf_counter() - begun, time.thread_time() - used))
            statuses[step.status.value] += 1
            state, changes = step.prediction[1] + rng.normal(0, NOISE, len(state)), {}
            trips, replans = trips + step.arrived, replans + step.replanned
            if step.arrived:
                changes["goal"] = ends[0]
                ends.reverse()
            place = step.prediction[-1, :2]
            is_apart = np.linalg.norm([*ends, state[:2]] - place, axis=1).min() > 1
            if count % BETWEEN_MAPS == 0:
                changes["obstacles"] = [*scenario.obstacles, *[Circle(place, 0.3)] * int(is_apart)]
            time.sleep(PAUSE)
    seconds = np.array(latencies)
    kept, kept_alone = np.mean(seconds <= DEADLINE, axis=0)
    return [
        f"{kept:.2%}, {verdict(kept >= TARGET)}",
        f"{kept_alone:.2%}",
        " / ".join(f"{1e3 * t:.2f}" for t in np.percentile(seconds[:, 0], [50, 99, 100])),
        trips,
        replans,
        ", ".join(f"{count} {status}" for status, count in statuses.most_common()),
    ]


def section(worlds: dict[str, Scenario], steps: int) -> str:
    rows = [[name, *shuttle(scenario, steps)] for name, scenario in worlds.items()]
    header = [
        "World",
        "Kept",
        "By its own CPU time",
        "Median / 99% / longest (ms)",
        "Trips",
        "Replans",
        "Steps",
    ]
    return (
        f"A deadline of {1e3 * DEADLINE:g} ms, to be kept on {TARGET:.1%} of {steps:,} steps, "
        f"by the wall clock. The robot shuttles under noise {NOISE}; each arrival brings a "
        f"new goal, and every {BETWEEN_MAPS} steps a disc drops on its way. The loop pauses "
        f"for {1e3 * PAUSE:g} ms between steps.\n\n{table(header, rows)}"
    )
