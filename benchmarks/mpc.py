"""The controller: its latency and its deadline, its memory, and how its closed loops end.

python -m benchmarks.mpc [--data FOLDER] [--release PYTHON] [--quick]
"""

import argparse
import copy
import gc
import sys
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np

import planner
from benchmarks import mpc_deadline, mpc_walkers, sets
from benchmarks.markdown import table, verdict
from benchmarks.release import _probe
from planner import Circle, Goal, Scenario, models
from planner.compare.nlp import NlpPeer
from planner.ocp.stages import Stages
from planner.planning.mpc import ClosedLoop
from planner.planning.mpc.options import OPTIONS

HORIZON, DT = 25, 0.1
POSED = ("global_params", "stage_params", "states", "controls")
NOISE, MARGIN, TOLERANCE = 0.01, 0.05, 0.05
BARRIERS = (1e-3, 1e-5, 1e-6, 1e-7)  # Fatrop's first barrier parameter
PEER_TOLERANCE = 1e-6
RELEASE_TARGET = 0.25
BUG_TRAP = "dynobench/envs/unicycle1_v0/bugtrap_0.yaml"


def field(seed: int, fixed: int, moving: int = 0) -> Scenario:
    """A unicycle crosses a 10 m square. Moving discs cut its diagonal about when it gets there."""
    rng, ends, discs = np.random.default_rng(seed), np.array([[0, 0], [10, 10]]), []
    while len(discs) < fixed:
        center, radius = rng.uniform(1, 9, 2), rng.uniform(0.4, 0.9)
        if np.linalg.norm(ends - center, axis=1).min() > radius + 0.5:
            discs.append(Circle(center, radius))
    while len(discs) < fixed + moving:
        share, angle = rng.uniform(0.25, 0.75), rng.uniform(0, 2 * np.pi)
        velocity = rng.uniform(0.2, 0.6) * np.array([np.cos(angle), np.sin(angle)])
        center = share * (ends[1] - 15 * velocity)
        if np.linalg.norm(center) > 1.5:
            discs.append(Circle(center, rng.uniform(0.3, 0.5), velocity=velocity))
    return Scenario(
        robot=models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2), start=[0, 0, 0],
        goal=Goal(ends[1], tolerance=TOLERANCE), obstacles=discs, margin=MARGIN,
        name=f"field {seed}",
    )  # fmt: skip


class Drive:
    """Our steps along one noisy run, timed, with the problem that each solved and its answer."""

    def __init__(self, seed: int) -> None:
        self.scenario = scenario = field(seed, 10)
        states = planner.simulate(scenario, seed=seed, noise=NOISE).record.states[:-1]
        controller = planner.MPC(scenario, horizon=HORIZON, dt=DT, seed=seed)
        self.solver, self.rows, self.posed = controller._loop.solver, [], []
        memory = self.solver.homotopy
        self.stages = memory.stages
        for state in states:
            begun = time.perf_counter()
            step = controller.step(state)
            self.rows.append((time.perf_counter() - begun, step.iterations))
            self.posed.append(
                SimpleNamespace(**{key: getattr(memory, key).copy() for key in POSED})
            )

    def fatrop(self, barrier: float, *, plain: bool = False) -> list[tuple[float, ...]]:
        """Seconds, iterations, success and the gap to our control, for each of our problems."""
        stages = self._plain() if plain else self.stages.flat
        peer = NlpPeer(stages, HORIZON, tolerance=PEER_TOLERANCE, barrier=barrier)
        rows, warm = [], False
        for ours in self.posed:
            guess = copy.deepcopy(ours)  # with no answer of its own, it is given ours
            if plain:
                guess.global_params, guess.stage_params = stages.blank_values(HORIZON)
                guess.stage_params[:, 1:] = ours.stage_params[
                    :, self.stages.parameters["reference"].at
                ]
                guess.controls = guess.controls[:, :2]
            if warm:
                guess.states[1:-1] = peer.states[2:]
                guess.states[-1] = 2 * peer.states[-1] - peer.states[-2]
                guess.controls[:-1], guess.controls[-1] = peer.controls[1:], peer.controls[-1]
            result = peer.solve(guess)
            warm, apart = (
                result.converged,
                np.abs(peer.controls[0, :2] - ours.controls[0, :2]).max(),
            )
            rows.append((result.seconds, result.iterations, warm, apart))
        return rows

    def _plain(self) -> Stages:
        """The textbook problem: the same tracking, with hard constraints at the nodes only."""
        scenario, design = self.scenario, self.solver.design
        x, u = scenario.robot.dynamics.sx_in()
        ocp = planner.OCP(x, u, steps=HORIZON, dt=DT)
        ocp.set_dynamics(scenario.robot.dynamics(x, u))
        aim = ocp.parameter("aim", 9, per_step=True)
        ocp.add_cost(ca.dot(ca.DM(design.weights) * aim[5:8], (ocp.next_state - aim[:3]) ** 2) / 2)
        ocp.add_cost(
            OPTIONS.control_weight * ca.sumsqr((u - aim[3:5]) / ca.DM(design.control_sizes)) / 2
        )
        ocp.constrain([u <= ca.DM(design.control_sizes), -u <= ca.DM(design.control_sizes)])
        for number, disc in enumerate(scenario.obstacles):
            reach = disc.radius + scenario.robot.reach + MARGIN
            given = ocp.parameter(f"disc {number}", 3, value=[*disc.center, reach])
            ocp.constrain(ca.sumsqr(x[:2] - given[:2]) >= given[2] ** 2)
        return ocp.stages()


def latency(seeds: int) -> str:
    trial = Drive(seeds)
    barriers = [
        min(BARRIERS, key=lambda barrier: np.median(trial.fatrop(barrier, plain=plain), axis=0)[0])
        for plain in (False, True)
    ]
    runs: list[list] = [[], [], []]
    for drive in map(Drive, range(seeds)):
        runs[0] += drive.rows
        runs[1] += drive.fatrop(barriers[0])
        runs[2] += drive.fatrop(barriers[1], plain=True)
    ours, same, plain = map(np.array, runs)
    (median, worst), iterations = np.percentile(ours[:, 0], [50, 99]), np.median(ours[:, 1])
    ratios = [median / np.median(peer[:, 0]) for peer in (same, plain)]
    names = ["planner, whole `step()`", "Fatrop, same problem", "Fatrop, plain problem"]
    rows = [
        [name, *(f"{1e3 * t:.3f}" for t in np.percentile(found[:, 0], [50, 90, 99]))]
        + [f"{count:.0f}" for count in np.percentile(found[:, 1], [50, 99])]
        for name, found in zip(names, (ours, same, plain), strict=True)
    ]
    header = ["", "Median (ms)", "90% (ms)", "99% (ms)", "Median iterations", "99% iterations"]
    targets = [
        ["Median iterations at most 5", f"{iterations:.0f}", verdict(iterations <= 5)],
        ["Median under 1 ms", f"{1e3 * median:.3f}", verdict(median < 1e-3)],
        ["99th percentile under 5 ms", f"{1e3 * worst:.3f}", verdict(worst < 5e-3)],
        ["At most 0.5 of Fatrop, same problem", f"{ratios[0]:.2f}", verdict(ratios[0] <= 0.5)],
        ["The same ratio on the plain problem", f"{ratios[1]:.2f}", "for comparison"],
    ]
    return (
        f"Unicycle, {HORIZON} steps, 10 discs, noise {NOISE}: {len(ours)} steps of {seeds} seeded "
        "runs. Our time includes the reference, the verifier and each run's cold first step. "
        "Fatrop's is the solve alone, compiled, on the same states, from its own last answer moved "
        "on; CasADi's interface cannot hand it multipliers. Its tolerance is "
        f"{PEER_TOLERANCE:g}, and its first barrier parameter the quickest of {len(BARRIERS)} "
        f"tried ({barriers[0]:g} and {barriers[1]:g}). On the same problem it converged on "
        f"{same[:, 2].mean():.1%} of the steps, and its control was within 1e-3 of ours on "
        f"{np.mean(same[:, 3] < 1e-3):.1%}. The plain problem is an easier one, with no cushion "
        f"and hard constraints at the nodes only; there it converged on {plain[:, 2].mean():.1%}."
        f"\n\n{table(header, rows)}\n\n{table(['Target', 'Measured', ''], targets)}"
    )


def memory(steps: int) -> str:
    """Shuttle between two goals under noise, with a disc that is replaced now and then."""
    scenario, rng = field(0, 10), np.random.default_rng(0)
    controller, state = planner.MPC(scenario), scenario.start
    goals, readings = [scenario.start[:2], scenario.goal.position], []
    for count in range(1, steps + 1):
        changes = {}
        if count % 200 == 0:
            changes["goal"] = goals[0]
            goals.reverse()
        if count % 50 == 0:
            changes["obstacles"] = [*scenario.obstacles[1:], Circle((20, rng.uniform(0, 10)), 0.5)]
        state = controller.step(state, **changes).prediction[1] + rng.normal(0, NOISE, 3)
        if count % (steps // 5) == 0:
            gc.collect()
            readings.append([f"{count:,}", f"{sys.getallocatedblocks():,}", _resident()])
    return (
        "One controller shuttles between two goals, replanning, while its obstacles change.\n\n"
        + table(["Steps", "Python blocks", "Resident (MB)"], readings)
    )


def outcomes(name: str, scenarios: Iterable[Scenario], **options: float) -> list[str]:
    runs: dict[str, ClosedLoop] = {
        scenario.name: planner.simulate(scenario, seed=seed, **options)
        for seed, scenario in enumerate(scenarios)
    }
    records = {key: run.record for key, run in runs.items()}
    statuses = Counter(step.status for run in runs.values() for step in run.steps)
    latencies = np.concatenate([run.latencies for run in runs.values()])
    return [
        name,
        f"{sum(record.solved for record in records.values())} of {len(runs)}",
        str(sum(record.clearance < -1e-6 for record in records.values())),
        f"{np.nanmin([record.clearance for record in records.values()]):.3f}",
        " / ".join(f"{1e3 * t:.2f}" for t in np.percentile(latencies, [50, 99])),
        ", ".join(f"{count} {status}" for status, count in statuses.most_common()),
        str(sum(record.stats.get("replans", 0) for record in records.values())),
        ", ".join(f"{key} ({r.status})" for key, r in records.items() if not r.solved) or "none",
    ]


def closed_loops(data: Path | None, count: int) -> str:
    fields = [field(seed, 12, 3) for seed in range(count)]
    rows = [
        outcomes(
            f"12 fixed and 3 moving discs, noise {NOISE}, margin {MARGIN}", fields, noise=NOISE
        ),
        outcomes(
            "The same, with 10% mismatch and delay", fields, noise=NOISE, mismatch=0.1, delay=True
        ),
    ]
    if data is not None:
        worlds = list(sets.barn(data))[:count]
        noisy = [
            replace(s, margin=0.02, goal=Goal(s.goal.position, None, TOLERANCE)) for s in worlds
        ]
        rows += [
            outcomes("BARN", worlds),
            outcomes("BARN, noise 0.005, margin 0.02", noisy, noise=0.005),
            outcomes("Dynobench unicycle bug trap", [planner.load(data / BUG_TRAP)]),
        ]
    header = ["Runs, 25 steps ahead", "Solved", "With contact", "Least clearance (m)"]
    return table([*header, "Median / 99% step (ms)", "Steps", "Replans", "Not solved"], rows)


def against_release(data: Path, release: Path, worlds: range) -> str:
    """Each version drives by itself, in a process of its own. They take turns, world by world."""
    with _probe(Path(sys.executable)) as ours, _probe(release) as theirs:
        runs = [[ask("mpc_steps", str(data), index) for ask in (ours, theirs)] for index in worlds]
    mine, other = (1e3 * np.concatenate(side) for side in zip(*runs, strict=True))
    rows = [
        [name, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}", verdict(a / b <= RELEASE_TARGET)]
        for name, summary in (("Median", np.median), ("Mean", np.mean))
        for a, b in [(summary(mine), summary(other))]
    ]
    header = ["Whole `step()`", "Ours (ms)", "Release (ms)", "Ratio", f"At most {RELEASE_TARGET}"]
    return f"Every step from start to goal on {len(worlds)} BARN worlds.\n\n{table(header, rows)}"


def deadlines(data: Path | None, steps: int) -> str:
    worlds = {"10 discs": field(0, 10)}
    if data is not None:
        world = list(sets.barn(data))[14]
        goal = Goal(world.goal.position, None, TOLERANCE)
        worlds[f"BARN {world.name}"] = replace(world, goal=goal, margin=0.02)
    return mpc_deadline.section(worlds, steps)


def run(data: Path | None = None, release: Path | None = None, *, quick: bool = False) -> str:
    """A Markdown section. Without `data`, the public sets are left out."""
    parts = {"Latency": latency(2 if quick else 5)}
    if data and release:
        parts["Against the release"] = against_release(
            data, release, range(0, 30, 15 if quick else 3)
        )
    parts |= {
        "Deadline": deadlines(data, 300 if quick else 5000),
        "Among walkers": mpc_walkers.section(3 if quick else 200),
        "Closed loops": closed_loops(data, 3 if quick else 30),
        "Memory": memory(1000 if quick else 15_000),
    }
    return "## MPC\n\n" + "\n\n".join(f"### {title}\n\n{text}" for title, text in parts.items())


def _resident() -> str:
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((f"{int(x.split()[1]) / 1024:.1f}" for x in lines if x.startswith("VmRSS")), "-")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="of the public sets")
    parser.add_argument("--release", type=Path, metavar="PYTHON", help="with the first release")
    parser.add_argument("--quick", action="store_true", help="a few runs of each kind")
    arguments = parser.parse_args()
    print(run(arguments.data, arguments.release, quick=arguments.quick))
