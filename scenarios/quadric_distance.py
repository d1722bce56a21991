"""The distance between two quadrics, the first example of section 12 of Watson's survey.

Every segment that is normal to both surfaces solves Lagrange's equations, and the shortest gives
the distance. A good partition of the unknowns cuts the paths from 256 to 36.

    python scenarios/quadric_distance.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import planner
from planner.plotting.files import save_figure
from planner.plotting.style import BLUE, MUTED, RED, SERIES, heading, legend, new_figure


class Ellipsoid(NamedTuple):
    """The unit sphere, stretched along its axes, turned by a rotation vector, and moved."""

    radii: tuple[float, ...]
    turn: tuple[float, ...]
    centre: tuple[float, ...]

    @property
    def axes(self) -> np.ndarray:
        return Rotation.from_rotvec(self.turn).as_matrix() * self.radii

    def equation(self, point: ca.SX) -> ca.SX:
        return ca.sumsqr(ca.DM(np.linalg.inv(self.axes)) @ (point - ca.DM(self.centre))) - 1


FIRST = Ellipsoid((2.0, 1.0, 0.6), (0.3, -0.7, 0.4), (0.0, 0.0, 0.0))
SECOND = Ellipsoid((0.7, 1.2, 1.8), (0.4, -0.4, 0.2), (4.2, 0.6, 0.3))
P, Q = ca.SX.sym("p", 3), ca.SX.sym("q", 3)


def common_normals(surfaces: ca.SX, **options: Any) -> Any:
    """The roots (p, q, multipliers) of Lagrange's equations, for equations in `P` and in `Q`."""
    multipliers = ca.SX.sym("r", 2)
    lagrangian = ca.sumsqr(P - Q) + ca.dot(multipliers, surfaces)
    unknowns = ca.vertcat(P, Q, multipliers)
    return planner.solve_polynomials(unknowns, ca.gradient(lagrangian, unknowns), **options)


def solve() -> tuple[Any, Any]:
    """The common normals of the two ellipsoids, and the minimum of the squared distance."""
    surfaces = ca.vertcat(FIRST.equation(P), SECOND.equation(Q))
    nearest = planner.minimize_polynomial([P, Q], ca.sumsqr(P - Q), equalities=surfaces)
    return common_normals(surfaces), nearest


def draw(normals: Any, nearest: Any) -> Figure:
    figure = new_figure(7, 4.2)
    heading(figure, f"The {len(normals.real)} real common normals of two ellipsoids")
    axes = figure.add_subplot(projection="3d", computed_zorder=False)
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(0, np.pi, 21))
    sphere = np.stack([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)], axis=-1)
    for shape, colour in ((FIRST, BLUE), (SECOND, SERIES[2])):
        surface = np.moveaxis(sphere @ shape.axes.T + shape.centre, -1, 0)
        axes.plot_surface(*surface, color=colour, alpha=0.18, lw=0)
    for root in normals.real:
        axes.plot(*root[:6].reshape(2, 3).T, ".-", color=MUTED, lw=0.8, label="normal to both")
    label = f"the distance, {np.sqrt(nearest.cost):.4f}"
    axes.plot(*nearest.x.reshape(2, 3).T, "o-", color=RED, lw=2.5, ms=5, label=label)
    axes.set(xlim=(-1.8, 5.4), ylim=(-2, 2), zlim=(-2, 2))
    axes.set_box_aspect((7.2, 4, 4), zoom=1.9)
    axes.view_init(15, -85)
    axes.set_axis_off()
    for artist in axes.get_children():
        artist.set(clip_on=False, in_layout=False)
    legend(figure, axes)
    return figure


def main(folder: str = "out") -> None:
    normals, nearest = solve()
    lengths = np.linalg.norm(normals.real[:, :3] - normals.real[:, 3:6], axis=1)
    print(normals.message, f"lengths of the normals: {np.sort(lengths).round(4)}", sep="\n")
    print(f"distance {np.sqrt(nearest.cost):.9f}, {nearest.message}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    save_figure(draw(normals, nearest), Path(folder, "quadric-distance.png"), dpi=150)
    if not normals.status == nearest.status == "solved":
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
