"""The trade-off of time against effort, for a point mass that moves round a disc from rest to rest.

Each minimum of duration + weight·effort is a point of the Pareto front, and one solution path in
the logarithm of the weight gives them all. The disc is avoided at the nodes.

    python scenarios/time_against_effort.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting.paths import draw_path

START, GOAL = [0.0, 0.0, 0.0, 0.0], [4.0, 0.0, 0.0, 0.0]
CENTER, RADIUS = [1.7, -0.3], 0.8
MAX_SPEED, MAX_ACCEL = 1.5, 1.0
EXPONENTS = (1.0, -1.5)  # of the weight, to base 10


def problem(steps: int = 24) -> planner.OCP:
    x, a = ca.SX.sym("x", 4), ca.SX.sym("a", 2)
    ocp = planner.OCP(x, a, steps=steps, duration=(1, 30))
    weight = 10 ** ocp.parameter("log10 weight")
    ocp.set_dynamics([x[2:], a])
    ocp.add_cost(weight * ca.sumsqr(a) * ocp.dt, terminal=ocp.duration)
    ocp.constrain(ca.sumsqr(a) <= MAX_ACCEL**2, name="acceleration")
    ocp.constrain(ca.sumsqr(x[2:]) <= MAX_SPEED**2, name="speed")
    ocp.constrain(ca.sumsqr(x[:2] - ca.DM(CENTER)) >= (ocp.lam * RADIUS) ** 2, name="disc")
    ocp.constrain_end(x == ca.DM(GOAL), name="goal")
    return ocp


def trace(steps: int = 24) -> Any:
    return planner.control_path(problem(steps), START, "log10 weight", span=EXPONENTS, controls=0)


def front(path: Any) -> tuple[np.ndarray, np.ndarray]:
    """The duration and the effort at each point."""
    durations = path.times[:, -1]
    return durations, durations * (path.controls**2).sum(axis=2).mean(axis=1)


def draw(path: Any) -> Figure:
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    trade, speeds = figure.subplots(1, 2)
    durations, efforts = front(path)
    draw_path(trade, path, efforts, against=durations)
    trade.set(xlabel="duration (s)", ylabel="effort, ∫‖a‖² dt", title="Time against effort")
    trade.legend()
    for wanted in np.linspace(*EXPONENTS, 5):
        i = np.where(path.kinds == "minimum", np.abs(path.parameter - wanted), np.inf).argmin()
        label = f"weight {10 ** path.parameter[i]:.2g}"
        speeds.plot(path.times[i], np.hypot(*path.states[i, :, 2:].T), label=label)
    speeds.axhline(MAX_SPEED, color="0.5", ls=":", label="limit")
    speeds.set(xlabel="time (s)", ylabel="speed (m/s)", title="Plans along the front")
    speeds.legend()
    return figure


def main(folder: str = "out") -> None:
    path = trace()
    print(path)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(path).savefig(Path(folder, "time-against-effort.png"), dpi=150)
    if path.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
