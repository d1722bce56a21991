"""Scherk's minimal surface: the soap film on a square frame that follows z = ln(cos y / cos x).

The unknowns are the heights at the inner nodes of a grid on [-1, 1]², as in Vanderbei's lecture on
nonlinear optimization. Each cell counts as a plane with the mean slopes of its edges.

    python scenarios/scherk.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting import style

NODES = 64  # along each side


def exact(nodes: int) -> np.ndarray:
    profile = np.log(np.cos(np.linspace(-1, 1, nodes)))
    return profile - profile[:, None]


def problem(nodes: int = NODES, kind: Any = ca.SX) -> dict[str, Any]:
    inner, spacing = kind.sym("z", nodes - 2, nodes - 2), 2 / (nodes - 1)
    z = kind(ca.DM(exact(nodes)))
    z[1:-1, 1:-1] = inner
    # The squares of the two diagonals' slopes add up to the squared gradient.
    diagonals = (z[1:, 1:] - z[:-1, :-1]) ** 2 + (z[1:, :-1] - z[:-1, 1:]) ** 2
    area = spacing * ca.sum(ca.sqrt(spacing**2 + diagonals / 2))
    return {"x": ca.vec(inner), "cost": area, "guess": np.zeros(inner.numel())}


def solve(nodes: int = NODES) -> Any:
    return planner.minimize(**problem(nodes), method="interior-point")


def heights(film: Any) -> np.ndarray:
    side = round(len(film.x) ** 0.5)
    z = exact(side + 2)
    z[1:-1, 1:-1] = film.x.reshape(side, side, order="F")
    return z


def draw(film: Any) -> Figure:
    z, figure = heights(film), style.new_figure(8, 3.8)
    x, y = np.meshgrid(*[np.linspace(-1, 1, len(z))] * 2, indexing="ij")
    surface = figure.add_subplot(1, 2, 1, projection="3d")
    surface.plot_surface(x, y, z, cmap="viridis", rcount=32, ccount=32, antialiased=False)
    surface.set(xlabel="x", ylabel="y", xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-0.5, 0, 0.5])
    surface.tick_params(labelsize=style.FONT - 1, labelcolor=style.MUTED)
    style.title(surface, f"Scherk's surface, of area {film.cost:.5f}")
    errors = figure.add_subplot(1, 2, 2, aspect="equal")
    bands = errors.contourf(x, y, 1e6 * (z - exact(len(z))), 12, cmap="RdBu_r")
    figure.colorbar(bands, shrink=0.8).ax.tick_params(labelsize=style.FONT - 1)
    errors.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    style.tidy(errors, "x", "y", grid=False)
    style.title(errors, "Height less the exact one, in millionths")
    return figure


def main(folder: str = "out") -> None:
    film = solve()
    if film.status != "solved":
        sys.exit(film.message)
    print(f"area {film.cost:.5f} with {len(film.x):,} unknowns")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(film).savefig(Path(folder, "scherk.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
