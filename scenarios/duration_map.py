"""How long a moving point mass needs to stop at each goal, with a limit on each acceleration.

The plans minimise duration + weight·effort. One map holds them all, for every goal in a box.

    python scenarios/duration_map.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
from matplotlib.figure import Figure

import planner

START = [0.0, 0.0, 0.0, 1.0]  # at the origin, and heading north at 1 m/s
GOALS = [(1.0, 6.0), (-3.0, 4.0)]  # the ranges of x and y
MAX_ACCEL, WEIGHT = 1.0, 0.5


def problem(steps: int = 6) -> planner.OCP:
    x, a = ca.SX.sym("x", 4), ca.SX.sym("a", 2)
    ocp = planner.OCP(x, a, steps=steps, duration=(0.5, 30))
    ocp.set_dynamics([x[2:], a])
    ocp.add_cost(WEIGHT * ca.sumsqr(a) * ocp.dt, terminal=ocp.duration)
    for name, push in {"east": a[0], "west": -a[0], "north": a[1], "south": -a[1]}.items():
        ocp.constrain(push <= MAX_ACCEL, name=name)
    ocp.constrain_end(x == ca.vertcat(ocp.parameter("goal", 2), 0, 0), name="goal")
    return ocp


def cover(**options: Any) -> planner.SolutionMap:
    options = {"span": GOALS, "tolerance": 0.02, **options}
    return planner.control_map(problem(), START, "goal", watch="duration", **options)


def draw(durations: planner.SolutionMap) -> Figure:
    figure = planner.plot_solution_map(durations, values={"Duration (s)": durations.x[:, -1]})
    for axes in figure.axes[:2]:
        axes.set(xlabel="goal, east (m)", ylabel="goal, north (m)")
    return figure


def main(folder: str = "out") -> None:
    durations = cover()
    print(durations)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(durations).savefig(Path(folder, "duration-map.png"), dpi=150)
    if durations.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
