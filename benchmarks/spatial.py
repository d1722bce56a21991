"""Drones, pendulums and arms with default options, each judged by an oracle of the tests too."""

import math
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import median

import numpy as np

import planner
from benchmarks import flights, panda, sets
from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.compare.figures import figure
from tests.dynobench_rules import broken_rules

# The shortest duration that any method has reached: in Dynobench's solution files, or in the tables
# of 2023 and 2024 that go with the iDb-A* paper. Those with one decimal are from the tables.
LOWEST = {
    "quadrotor_v0/empty_0_easy": 0.97, "quadrotor_v0/quad_one_obs": 2.99,
    "quadrotor_v0/recovery": 2.6, "quadrotor_v0/window": 2.4, "quadrotor_v1/empty_0_easy": 0.80,
    "quadrotor_v1/recovery": 1.8, "quadrotor_v1/window": 2.18, "acrobot_v0/swing_down_easy": 2.19,
    "acrobot_v0/swing_up_empty": 3.4, "acrobot_v0/swing_up_obs": 3.19,
    "quad2dpole_v0/move_with_down": 2.36, "quad2dpole_v0/move_with_up": 2.4,
    "quad2dpole_v0/up": 3.07, "quad2dpole_v0/window": 3.1, "quad2dpole_v0/window_easy": 3.2,
}  # fmt: skip
NO_SLOWER, MOST_RATIO, MOST_SECONDS, MOST_STEP = 12, 1.03, 0.5, 2  # the last in ms
NOISE = {"rk4": 0.005, "euler": 0.002}  # in one step, of which Euler's are the shorter
MISMATCH, ARRIVAL, WINDOW = 0.02, 0.15, "quadrotor_v0/window"
SAMPLES = 4000  # of an arm's motion


def dynobench_section(settings: Settings) -> Section:
    result = Section("Dynobench's quadrotors, acrobot and pole")
    if settings.data is None:
        result.paragraphs = ["Not run: it needs a folder of public sets."]
        return result
    rows, ratios, times, accepted = [], [], [], 0
    for scenario in islice(sets.dynobench_spatial(settings.data), 1 if settings.quick else None):
        plan, seconds = _timed(scenario)
        lowest = LOWEST.get(scenario.name, math.nan)
        ratios.append((plan.duration if plan.solved else math.inf) / lowest)
        times.append(seconds)
        accepted += plan.solved and _is_accepted(settings.data, scenario, plan)
        duration = f"{plan.duration:.3f}" if plan.solved else plan.status
        rows.append([scenario.name, duration, lowest, figure(ratios[-1]), figure(seconds)])
    result.paragraphs = [
        f"The margin is {sets.SPATIAL_MARGIN} m, and the time is that of a prepared planner's "
        "second solve. The lowest published duration is that of any method in the set's files or "
        "in the iDb-A\\* paper's tables, which give one decimal.",
        table(["Problem", "Duration, s", "Lowest published", "Ratio", "Solve, s"], rows),
    ]
    wins, worst, seconds = sum(ratio <= 1 for ratio in ratios), np.nanmax(ratios), median(times)
    result.targets = [
        ("All solved, and pass Dynobench's tests", f"{accepted}/{len(rows)}",
         accepted == len(rows)),
        (f"At least {NO_SLOWER} no slower than the lowest", str(wins), wins >= NO_SLOWER),
        (f"None over {MOST_RATIO} times it", figure(worst, 4), worst <= MOST_RATIO),
        (f"Median solve under {MOST_SECONDS} s", f"{figure(seconds)} s", seconds < MOST_SECONDS),
    ]  # fmt: skip
    return result


def flights_section(settings: Settings) -> Section:
    forests = [_timed(flights.forest(seed)) for seed in range(1 if settings.quick else 100)]
    room = _timed(flights.room())
    flown = sum(plan.solved for plan, _ in [*forests, room])
    result = Section("Forests and windows")
    result.targets = [
        ("Every forest and the room", f"{flown}/{len(forests) + 1}", flown > len(forests))
    ]
    windows, rows = [flights.room()], []
    if settings.data is not None:
        windows += [each for each in sets.dynobench_spatial(settings.data) if each.name == WINDOW]
    for scenario in windows:
        loop = replace(scenario, goal=planner.Goal(scenario.goal.position, tolerance=ARRIVAL))
        runs = [
            planner.simulate(loop, noise=NOISE[loop.integrator], mismatch=MISMATCH, seed=seed)
            for seed in range(1 if settings.quick else 20)
        ]
        steps = 1e3 * np.percentile(np.concatenate([run.latencies for run in runs]), [50, 90, 99])
        arrived = sum(run.record.solved for run in runs)
        clearance = min(run.record.clearance for run in runs)
        seen = f"{arrived}/{len(runs)}"
        rows.append([loop.name, NOISE[loop.integrator], seen, *map(figure, (clearance, *steps))])
        result.targets += [
            (f"{loop.name}: arrives with no contact", seen, arrived == len(runs)),
            (f"{loop.name}: a median step under {MOST_STEP} ms", f"{figure(steps[0])} ms",
             steps[0] < MOST_STEP),
        ]  # fmt: skip
    header = ["", "Noise", "Arrived", "Least clearance, m", "Median step, ms", "90%", "99%"]
    result.paragraphs = [
        "A Crazyflie, as a ball of 0.25 m, crosses 15 by 15 m with 100 seeded trunks, or a room "
        "that is one mesh, through a window of 0.9 m. The cost is the duration.",
        table(_HEADER, [_summary("Forests", forests), _summary("Room", [room])]),
        "In closed loop, each step adds noise in m and rad, each motor is off by up to "
        f"{MISMATCH:.0%}, and the goal's tolerance is {ARRIVAL}. The room has Runge-Kutta steps of "
        "0.03 s, and Dynobench's window has Euler's of 0.01 s. A step includes its verification.",
        table(header, rows),
    ]
    return result


def arms_section(settings: Settings) -> Section:
    result = Section("Arms")
    if settings.data is None:
        result.paragraphs = ["Not run: it needs a folder of public sets."]
        return result
    rows, urdf = [], settings.data / "arms" / "panda_spherized.urdf"
    for objective in ("length", "time"):
        scenarios = list(panda.problems(settings.data, objective))[: 1 if settings.quick else None]
        runs = list(map(_timed, scenarios))
        pairs = zip(scenarios, runs, strict=True)
        gaps = [_dense_clearance(urdf, each, plan) for each, (plan, _) in pairs if plan.solved]
        clear = sum(gap >= 0 for gap in gaps)
        rows.append(_summary(f"Panda, for {objective}", runs))
        seen = f"{clear}/{len(runs)}; at least {min(gaps, default=math.nan):.1e} m"
        result.targets.append((f"All solved for {objective}, and clear", seen, clear == len(runs)))
    result.paragraphs = [
        "MotionBenchMaker's problems for the Panda. The cost is in radians or in seconds. "
        f"Pinocchio and coal also measure each plan at {SAMPLES:,} times, from the world and from "
        "itself.",
        table(_HEADER, rows),
    ]
    return result


def _timed(scenario: planner.Scenario) -> tuple[planner.Plan, float]:
    solver = planner.Planner(scenario)
    solver.solve()
    begun = time.perf_counter()
    return solver.solve(), time.perf_counter() - begun


_HEADER = ["", "Solved", "Median cost", "Median iterations", "Median solve, ms", "Longest, ms"]


def _summary(name: str, runs: list[tuple[planner.Plan, float]]) -> list[str]:
    plans, times = zip(*runs, strict=True)
    return [
        name,
        f"{sum(plan.solved for plan in plans)}/{len(plans)}",
        figure(median(plan.cost if plan.solved else math.inf for plan in plans)),
        f"{median(plan.stats['iterations'] for plan in plans):.0f}",
        figure(1e3 * median(times)),
        figure(1e3 * max(times)),
    ]


def _is_accepted(data: Path, scenario: planner.Scenario, plan: planner.Plan) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        planner.save_plan(plan, solution := Path(folder, "solution.yaml"))
        return not broken_rules(data / "dynobench" / "envs" / f"{scenario.name}.yaml", solution)


def _dense_clearance(urdf: Path, scenario: planner.Scenario, plan: planner.Plan) -> float:
    from tests.dense_oracle import arm_clearances  # it needs the `test` extra

    joints = plan.sample(np.linspace(0, plan.duration, SAMPLES)).states
    return min(arm_clearances(urdf, plan.robot.tree.self_collisions, scenario.obstacles, joints))
