"""Periodic orbits of three unit masses in a plane, as minima of the action over a period of 2π.

The action is ∫(kinetic - potential energy) dt, as in Vanderbei's lecture on nonlinear optimization.
With each body free, the minimum is Lagrange's circle. The figure eight is then a saddle, and is a
minimum only among choreographies: motions in which the bodies follow each other on one curve.

Shifting or turning an orbit leaves its action alone, so each is a weak minimum.

    python scenarios/orbits.py [FOLDER]
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting import style

STEPS = 600  # a multiple of 3


def action(bodies: list[Any]) -> Any:
    """Each body is a matrix with one column for each time.

    The potential is taken halfway along each step. At the nodes it would reward a near collision
    between them, and the circle would be a saddle.
    """
    dt = 2 * np.pi / bodies[0].shape[1]
    kinetic = sum(ca.sumsqr(later(body, 1) - body) for body in bodies) / (2 * dt)
    middles = [(later(body, 1) + body) / 2 for body in bodies]
    distances = [ca.sqrt(ca.sum1((a - b) ** 2)) for a, b in itertools.combinations(middles, 2)]
    return kinetic + dt * ca.sum2(1 / ca.horzcat(*distances))


def later(curve: Any, steps: int) -> Any:
    return curve[:, np.roll(np.arange(curve.shape[1]), -steps).tolist()]


def followers(curve: Any) -> list[Any]:
    """Three bodies on one curve, a third of a period apart."""
    return [later(curve, i * curve.shape[1] // 3) for i in range(3)]


def free_bodies(steps: int = STEPS) -> dict[str, Any]:
    """Starts from an oval."""
    t, bodies = np.linspace(0, 2 * np.pi, steps, endpoint=False), ca.SX.sym("body", 2, steps, 3)
    guess = np.hstack(followers(np.array([1.2 * np.cos(t), 0.7 * np.sin(t)])))
    return {"x": ca.veccat(*bodies), "cost": action(bodies), "guess": guess.ravel(order="F")}


def choreography(steps: int = STEPS) -> dict[str, Any]:
    """Starts from a curve that crosses itself."""
    t, curve = np.linspace(0, 2 * np.pi, steps, endpoint=False), ca.SX.sym("curve", 2, steps)
    guess = np.array([np.sin(t), 0.5 * np.sin(2 * t)])
    return {"x": ca.vec(curve), "cost": action(followers(curve)), "guess": guess.ravel(order="F")}


def solve(steps: int = STEPS) -> list[Any]:
    """The circle and the figure eight."""
    problems = free_bodies(steps), choreography(steps)
    return [planner.minimize(**problem, method="interior-point") for problem in problems]


def draw(circle: Any, eight: Any) -> Figure:
    figure = style.new_figure(8, 3.6)
    panels = figure.subplots(1, 2, width_ratios=(2, 3), sharey=True)
    motions = np.hsplit(circle.x.reshape(-1, 2).T, 3), followers(eight.x.reshape(-1, 2).T)
    names = f"Free bodies: action {circle.cost:.3f}", f"On one curve: action {eight.cost:.3f}"
    for axes, bodies, name in zip(panels, motions, names, strict=True):
        for body, colour in zip(bodies, style.SERIES, strict=False):
            axes.plot(*body, color=style.RULE, lw=1, zorder=1)
            axes.plot(*body[:, -body.shape[1] // 5 :], color=colour, lw=2)
            axes.plot(*body[:, -1], "o", color=colour, ms=10)
        axes.set_aspect("equal", adjustable="datalim")
        style.tidy(axes, "x", "y" if axes is panels[0] else "", grid=False)
        style.title(axes, name)
    return figure


def main(folder: str = "out") -> None:
    orbits = solve()
    for name, orbit in zip(("circle", "figure eight"), orbits, strict=True):
        if orbit.status != "solved":
            sys.exit(orbit.message)
        print(f"{name}: action {orbit.cost:.4f}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(*orbits).savefig(Path(folder, "orbits.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
