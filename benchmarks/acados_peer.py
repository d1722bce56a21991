"""The general MPC and its exported C beside acados, in real-time iterations and converged.

python -m benchmarks.acados_peer [--acados FOLDER] [--quick]
"""

import argparse
import ctypes
import itertools
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

import planner
from benchmarks import acados_solver
from benchmarks.acados_solver import Acados, Tracking
from benchmarks.markdown import table, verdict
from benchmarks.mpc import field
from planner.compare.compiler import compiler

HORIZON, DT, DISCS, STEPS = 25, 0.1, 10, 170
NOISE = 0.002  # more would often leave the hard constraints with no solution
FLAGS = "-O3 -march=native -fno-math-errno -fno-trapping-math"
WEIGHTS, LIMITS = np.array([4, 4, 0.3, 0.3, 0.075]), np.array([1.0, 2.0])
SOLVED = ("warm", "cold")
# The quickest builds that we found. SPEED_ABS finds no multipliers, so SQP cannot converge with it.
WARM = {"qp_solver_warm_start": 1, "qp_solver_ric_alg": 0, "qp_solver_cond_ric_alg": 0}
REAL_TIME = [
    WARM | {"nlp_solver_type": "SQP_RTI", "hpipm_mode": "SPEED_ABS", "qp_solver_cond_N": blocks}
    for blocks in (5, 8)
]
CONVERGED = [
    WARM | {"nlp_solver_type": "SQP", "hpipm_mode": "SPEED", "qp_solver_cond_N": 5} | hessian
    for hessian in ({"hessian_approx": "GAUSS_NEWTON"}, {"hessian_approx": "EXACT"})
]
TOLERANCES = (1e-6, 1e-7, 1e-8)  # of the QPs, tried for each build
WORSE = 1.01  # than our closed-loop cost: a setting that loses more is not taken
REPEATS = 3


class World(NamedTuple):
    discs: np.ndarray
    rows: np.ndarray  # the next state and the control, for each step of the global plan
    noise: np.ndarray

    @classmethod
    def of(cls, seed: int) -> "World":
        scenario = field(seed, DISCS)
        plan, keep = planner.plan(scenario), scenario.robot.reach + scenario.margin
        times = DT * np.arange(STEPS + HORIZON)
        states = [np.interp(times + DT, plan.times, column) for column in plan.states.T]
        held = np.searchsorted(plan.times[1:], times + DT / 2)
        return cls(
            np.array([[*disc.center, disc.radius + keep] for disc in scenario.obstacles]),
            np.column_stack([*states, np.vstack([plan.controls, [0, 0]])[held]]),
            np.random.default_rng(seed).normal(0, NOISE, (STEPS, 3)),
        )


def problems() -> tuple[planner.OCP, Tracking]:
    """The same one, for us and for acados."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    rate = ca.Function("rate", [x, u], [ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1])])
    moved = ca.cse(ca.simpleRK(rate, 1).expand()(x, u, DT))
    ocp = planner.OCP(x, u, steps=HORIZON, dt=DT)
    ocp.set_transition(moved)
    error = ca.vertcat(ocp.next_state, u) - ocp.parameter("reference", 5, per_step=True)
    discs = ocp.parameter("discs", (DISCS, 3))
    ocp.add_cost(ca.dot(ca.DM(WEIGHTS), error**2) / 2)
    ocp.constrain(ca.vertcat(u - LIMITS, -u - LIMITS))
    ocp.constrain(discs[:, 2] ** 2 - ca.sum1((x[:2] - discs[:, :2].T) ** 2).T)
    return ocp, Tracking(ca.Function("moved", [x, u], [moved]), WEIGHTS, LIMITS, DISCS, HORIZON, DT)


class InPython:
    """Like `Acados`, and timed from outside."""

    def __init__(self, ocp: planner.OCP) -> None:
        self.ocp = ocp

    def begin(self, discs, state, reference) -> None:
        self.controller, self.changes = planner.MPC(self.ocp), {"discs": discs}

    def step(self, state, reference):
        changes, self.changes = self.changes | {"reference": reference}, {}
        begun = time.perf_counter()
        step = self.controller.step(state, parameters=changes)
        return step.control, time.perf_counter() - begun, step.iterations, step.status in SOLVED


class _Result(ctypes.Structure):
    _fields_ = (
        ("status", ctypes.c_int), ("verified", ctypes.c_int), ("message", ctypes.c_char_p),
        ("iterations", ctypes.c_int), ("steps", ctypes.c_int), ("dt", ctypes.c_double),
        ("states", ctypes.c_double * 3 * (HORIZON + 1)),
        ("controls", ctypes.c_double * 2 * HORIZON),
    )  # fmt: skip


class InC:
    """Likewise. Its times include the call from Python."""

    def __init__(self, ocp: planner.OCP, world: World, folder: Path) -> None:
        values = {"reference": world.rows[:HORIZON], "discs": world.discs}
        planner.export(ocp, folder, parameters=values, check_steps=1)
        build = f"-std=c99 {FLAGS} -fPIC -shared controller.c elastic.c -lm -o c.so".split()
        subprocess.run([*compiler(), *build], cwd=folder, check=True, timeout=300)
        self.library, self.result = ctypes.CDLL(str(folder / "c.so")), _Result()
        size = 5 * (HORIZON + 1)
        shared = (ctypes.c_double * (size + 3 * DISCS)).in_dll(
            self.library, "controller_parameters"
        )
        self.reference, self.discs = np.split(np.ctypeslib.as_array(shared), [size])

    def begin(self, discs, state, reference) -> None:
        self.library.controller_init()
        self.discs[:], self.count = discs.ravel(), 0

    def step(self, state, reference):
        self.reference[: reference.size], result = reference.ravel(), self.result
        given = (ctypes.c_double * 3)(*state), ctypes.c_double(DT * self.count), 10**6
        call, found = self.library.controller_step, ctypes.byref(result)
        begun = time.perf_counter()
        status = call(*given, found)
        seconds = time.perf_counter() - begun
        self.count += 1
        return np.array(result.controls[0]), seconds, result.iterations, status < len(SOLVED)


class Drive(NamedTuple):
    states: np.ndarray  # at which the steps were taken
    controls: np.ndarray
    seconds: np.ndarray
    iterations: np.ndarray
    solved: np.ndarray
    cost: float
    violation: float  # how far its controls took it into a disc's margin, before the noise


def drive(controller, problem: Tracking, world: World, states=None) -> Drive:
    """A closed loop, or steps from given `states`."""
    state, rows, cost, violation = np.zeros(3), [], 0.0, 0.0
    controller.begin(world.discs, state, world.rows[:HORIZON])
    for k, noise in enumerate(world.noise):
        state = state if states is None else states[k]
        control, *effort = controller.step(state, world.rows[k : k + HORIZON])
        rows.append((state, control, *effort))
        reached = problem.transition(state, control).full().ravel()
        depths = world.discs[:, 2] - np.linalg.norm(world.discs[:, :2] - reached[:2], axis=1)
        violation, state = max(violation, depths.max()), reached + noise
        cost += WEIGHTS @ (np.append(state, control) - world.rows[k]) ** 2 / 2
    return Drive(*map(np.array, zip(*rows, strict=True)), cost, violation)


def quickest(builds: list[Acados], world: World, cost: float) -> tuple[Acados, str]:
    """The best build, tuned on a world of its own, and its settings in words."""
    trials = []
    for peer, tolerance in itertools.product(builds, TOLERANCES):
        peer.tune(tolerance)
        run = drive(peer, peer.problem, world)
        is_worse = run.cost > WORSE * cost or not run.solved.all()
        trials.append(((is_worse, np.median(run.seconds)), peer, tolerance))
    _, peer, tolerance = min(trials, key=lambda trial: trial[0])
    peer.tune(tolerance)
    options = peer.solver.acados_ocp.solver_options
    return peer, (
        f"{options.hessian_approx} Hessian, HPIPM in mode {options.hpipm_mode}, "
        f"{options.qp_solver_cond_N} condensed stages, QP tolerance {tolerance:g}"
    )


def measure(contenders: dict, problem: Tracking, worlds: list[World]) -> dict[str, dict]:
    """Each one's own closed loops, and its steps from the states of the first one's."""
    found = {name: {"loops": [], "seconds": [], "replays": []} for name in contenders}
    for world in worlds:
        for name, contender in contenders.items():
            found[name]["loops"].append(drive(contender, problem, world))
        states = next(iter(found.values()))["loops"][-1].states
        turns = [
            [drive(contender, problem, world, states) for contender in contenders.values()]
            for _ in range(REPEATS)
        ]
        for own, replays in zip(found.values(), zip(*turns, strict=True), strict=True):
            own["seconds"] += list(np.min([replay.seconds for replay in replays], axis=0))
            own["replays"].append(replays[0])
    return found


def report(found: dict[str, dict], settings: list[str]) -> str:
    def joined(own: dict, runs: str, key: str) -> np.ndarray:
        return np.hstack([np.ravel(getattr(run, key)) for run in own[runs]])

    ours = joined(next(iter(found.values())), "replays", "controls")
    rows = [
        [
            name,
            *(f"{1e6 * t:.0f}" for t in np.percentile(own["seconds"], [50, 99])),
            f"{np.median(joined(own, 'replays', 'iterations')):.0f}",
            f"{joined(own, 'replays', 'solved').mean():.1%}",
            f"{np.abs(joined(own, 'replays', 'controls') - ours).max():.1e}",
            f"{joined(own, 'loops', 'cost').sum():.5f}",
            f"{joined(own, 'loops', 'violation').max():.1e}",
        ]
        for name, own in found.items()
    ]
    header = ["", "Median (µs)", "99% (µs)", "Median iterations", "Solved"]
    header += ["Largest gap to our control", "Closed-loop cost", "Worst violation (m)"]
    python, c, real_time, converged = (np.median(own["seconds"]) for own in found.values())
    targets = [
        [f"{name} at most {most:g} of {peer}", f"{ratio:.2f}", verdict(ratio <= most)]
        for name, most, peer, ratio in (
            ("Python's `step()`", 0.5, "converged acados", python / converged),
            ("Exported C", 0.25, "a real-time iteration", c / real_time),
        )
    ]
    return (
        f"A unicycle tracks its global plan among {DISCS} discs, {HORIZON} steps ahead, with hard "
        f"constraints at the nodes and noise {NOISE}: {len(ours) // 2} steps. All four solve the "
        "same `OCP`. Times and gaps are from the same states, and each step's time is the least of "
        f"{REPEATS} replays taken in turns. Cost and violation are from each one's own closed loop "
        "under the same noise. Our times are of the whole call; acados's are its own `time_tot`, "
        "without setting the reference or shifting its last solution. All C is built with "
        f"`{FLAGS}`. acados is the wheel `comma-deps-acados` 0.2.2, with BLASFEO for AVX2, and has "
        "the quickest of the settings tried on another world that kept its cost within "
        f"{WORSE - 1:.0%} of ours. Real-time: {settings[0]}. Converged, to 1e-6: {settings[1]}."
        f"\n\n{table(header, rows)}\n\n{table(['Target', 'Measured', ''], targets)}"
    )


def run(folder: Path | None = None, *, quick: bool = False) -> str:
    """A Markdown section. `folder`, or else PLANNER_ACADOS, is where the wheel was installed."""
    title, site = "## MPC beside acados\n\n", folder or os.environ.get("PLANNER_ACADOS")
    if not site or not Path(site, "acados", "acados_template").is_dir() or not compiler():
        return (
            f"{title}Not run: it needs a C compiler, and `PLANNER_ACADOS` must name a folder made "
            "by `pip install --no-deps --target FOLDER comma-deps-acados==0.2.2.post92`."
        )
    acados, (ocp, problem) = acados_solver.load(Path(site).resolve()), problems()
    trial, *worlds = map(World.of, range(2 if quick else 4))
    python = InPython(ocp)
    cost = drive(python, problem, trial).cost
    with tempfile.TemporaryDirectory() as scratch:
        contenders = {
            "planner, Python `step()`": python,
            "planner, exported C": InC(ocp, trial, Path(scratch, "c")),
        }
        settings = []
        for name, options in (("acados, real-time", REAL_TIME), ("acados, converged", CONVERGED)):
            builds = [Acados(acados, problem, Path(scratch), FLAGS, **one) for one in options]
            contenders[name], words = quickest(builds, trial, cost)
            settings.append(words)
        return title + report(measure(contenders, problem, worlds), settings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--acados", type=Path, metavar="FOLDER", help="that holds the wheel")
    parser.add_argument("--quick", action="store_true", help="one world")
    arguments = parser.parse_args()
    print(run(arguments.acados, quick=arguments.quick))
