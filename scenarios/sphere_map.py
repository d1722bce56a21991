"""The stationary points of u³/3 - u(1 - ‖α‖²) form the sphere u² + ‖α‖² = 1.

Its upper half is minima and its lower half maxima. They meet in a fold, which a mesh of the
parameters alone would miss. This is section 5.1 of the dissertation on parametric programming.

    python scenarios/sphere_map.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
from matplotlib.figure import Figure

import planner


def cover(dimension: int = 2, **options: Any) -> planner.SolutionMap:
    u, alpha = ca.SX.sym("u"), ca.SX.sym("alpha", dimension)
    cost = u**3 / 3 - u * (1 - ca.sumsqr(alpha))
    return planner.solution_map(u, cost, alpha, span=(-1.2, 1.2), guess=1, **options)


def draw(sphere: planner.SolutionMap) -> Figure:
    figure = planner.plot_solution_map(sphere, values={"u": sphere.x[:, 0]})
    figure.axes[0].set_aspect("equal")
    figure.axes[1].set_aspect("equal")
    figure.axes[1].view_init(elev=15)
    return figure


def main(folder: str = "out") -> None:
    sphere = cover()
    print(sphere)
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(sphere).savefig(Path(folder, "sphere-map.png"), dpi=150)
    if sphere.status != "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
