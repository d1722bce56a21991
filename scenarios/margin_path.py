"""What does safety cost? Trace a Dubins car's plan through three discs as the margin grows.

One curve gives every plan in the range, and the exact margins at which the path meets or leaves
each disc and each limit. The discs are avoided at the nodes.

    python scenarios/margin_path.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import planner
from planner.plotting.paths import draw_path

DISCS = [(1.5, -0.55, 0.4), (3.2, 0.7, 0.5), (4.7, -0.7, 0.35)]  # x, y, radius
START, GOAL = [0.0, 0.0, 0.0], [6.0, 0.0]
SPEED, MAX_TURN_RATE, EFFORT = 1.0, 1.0, 0.2  # the cost is the duration + EFFORT·∫ turn rate² dt
MARGINS = (0.0, 0.54)


def problem(steps: int = 30) -> planner.OCP:
    x, u = ca.SX.sym("x", 3), ca.SX.sym("turn_rate")
    ocp = planner.OCP(x, u, steps=steps, duration=(3, 12))
    margin = ocp.parameter("margin")
    ocp.set_dynamics([SPEED * ca.cos(x[2]), SPEED * ca.sin(x[2]), u])
    ocp.add_cost(EFFORT * u**2 * ocp.dt, terminal=ocp.duration)
    ocp.constrain([u >= -MAX_TURN_RATE, u <= MAX_TURN_RATE], name="turn rate")
    for i, (*center, radius) in enumerate(DISCS, 1):
        reach = ocp.lam * (radius + margin)
        ocp.constrain(ca.sumsqr(x[:2] - ca.DM(center)) >= reach**2, name=f"disc {i}")
    ocp.constrain_end(x[:2] == ca.DM(GOAL), name="goal")
    return ocp


def trace(steps: int = 30) -> Any:
    return planner.control_path(problem(steps), START, "margin", span=MARGINS, controls=0)


def draw(path: Any) -> Figure:
    figure = Figure(figsize=(8, 7), layout="constrained")
    world, price = figure.subplots(2, height_ratios=(5, 4))
    shades = ScalarMappable(Normalize(*MARGINS), colormaps["viridis"])
    for wanted in np.linspace(*MARGINS, 7):
        i = np.where(path.kinds == "minimum", np.abs(path.parameter - wanted), np.inf).argmin()
        world.plot(*path.states[i, :, :2].T, ".-", ms=4, color=shades.to_rgba(path.parameter[i]))
    for x, y, radius in DISCS:
        world.add_patch(Circle((x, y), radius, color="0.6"))
        world.add_patch(Circle((x, y), radius + MARGINS[1], fill=False, ls=":", color="0.4"))
    world.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="A plan as its margin grows")
    figure.colorbar(shades, ax=world, label="margin (m)")
    draw_path(price, path, path.cost)
    price.set(xlabel="margin (m)", ylabel="cost (s)")
    price.legend()
    return figure


def main(folder: str = "out") -> None:
    path = trace()
    print(path)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(path).savefig(Path(folder, "margin-path.png"), dpi=150)
    if path.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
