"""What does time buy? Trace the best clearance of a slalom as its time budget grows.

A point mass with bounded acceleration weaves between three discs, from rest to rest. As with the
composite plate, the least of several quantities is maximised for each amount of a resource.

The plan is split into phases with their own durations, which meet where it passes closest to each
disc. So the clearance is that of the motion itself, and no node slides past a disc.

    python scenarios/clearance_path.py [FOLDER]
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
from planner.plotting import style
from planner.plotting.files import save_figure
from planner.plotting.paths import draw_path

DISCS = [(3.0, -0.45, 0.5), (6.0, 1.5, 0.6), (9.0, -1.1, 0.4)]  # x, y, radius; passed in this order
GOAL = [12.0, 0.0]  # the start is the origin
MAX_ACCEL = 2.0
BUDGETS = (4.91, 5.6)  # seconds; a straight dash through the first disc would take 4.899
PHASES, STEPS = len(DISCS) + 1, 4  # the steps are those of one phase


def nodes(unknowns: Any) -> tuple[Any, Any]:
    """Positions and velocities, a column for each node.

    The unknowns are the clearance, the phases' durations, and then each step's acceleration.
    """
    positions, velocities = [ca.DM.zeros(2)], [ca.DM.zeros(2)]
    for k, accel in enumerate(ca.vertsplit(unknowns[1 + PHASES :], 2)):
        dt = unknowns[1 + k // STEPS] / STEPS
        positions.append(positions[-1] + dt * velocities[-1] + dt**2 / 2 * accel)
        velocities.append(velocities[-1] + dt * accel)
    return ca.horzcat(*positions), ca.horzcat(*velocities)


def trace() -> Any:
    unknowns, budget = ca.SX.sym("unknowns", 1 + PHASES * (1 + 2 * STEPS)), ca.SX.sym("budget")
    clearance, durations, accels = unknowns[0], unknowns[1 : 1 + PHASES], unknowns[1 + PHASES :]
    positions, velocities = nodes(unknowns)
    inequalities, equalities = [], [positions[:, -1] - ca.DM(GOAL), velocities[:, -1]]
    for phase, (*center, radius) in enumerate(DISCS, 1):
        offset = positions[:, phase * STEPS] - ca.DM(center)
        inequalities.append(clearance + radius - ca.norm_2(offset))
        equalities.append(ca.dot(offset, velocities[:, phase * STEPS]))
    inequalities += [ca.sum1(durations) - budget, -durations]
    inequalities += [ca.sumsqr(accel) - MAX_ACCEL**2 for accel in ca.vertsplit(accels, 2)]
    # The guess goes straight, speeding up for half the way and then braking.
    straight = np.repeat([[MAX_ACCEL, 0], [-MAX_ACCEL, 0]], PHASES * STEPS // 2, axis=0)
    guess = [0, *BUDGETS[0] * np.array([0.35, 0.15, 0.15, 0.35]), *straight.ravel()]
    return planner.solution_path(
        unknowns,
        -clearance,
        budget,
        span=BUDGETS,
        guess=guess,
        inequalities=inequalities,
        equalities=equalities,
    )


def outline(unknowns: np.ndarray) -> np.ndarray:
    """Points along the plan, which is a parabola on each step."""
    positions, velocities = (part.full().T[:, None] for part in nodes(ca.DM(unknowns)))
    dt = np.repeat(unknowns[1 : 1 + PHASES] / STEPS, STEPS)[:, None, None]
    s = np.linspace(0, 1, 10)[:, None]
    points = positions[:-1] + dt * (s * velocities[:-1] + s**2 / 2 * np.diff(velocities, axis=0))
    return points.reshape(-1, 2)


def draw(path: Any) -> Figure:
    figure = style.new_figure(8, 6.2)
    world, gain = figure.subplots(2)
    shades = ScalarMappable(Normalize(*BUDGETS), colormaps["viridis"])
    for wanted in np.linspace(*BUDGETS, 6):
        i = np.abs(path.parameter - wanted).argmin()
        world.plot(*outline(path.x[i]).T, color=shades.to_rgba(path.parameter[i]))
    for number, (x, y, radius) in enumerate(DISCS, 1):
        world.add_patch(Circle((x, y), radius, fc="0.7", ec=style.MUTED))
        world.text(x, y, str(number), ha="center", va="center", color=style.INK)
    world.set(aspect="equal", ylim=(-2, 2.5))
    style.tidy(world, "x (m)", "y (m)", grid=False)
    style.tidy(figure.colorbar(shades, ax=world).ax, "", "time budget (s)", grid=False)
    draw_path(gain, path, path.x[:, 0])
    discs = {path.constraints[i]: f"disc {i + 1}" for i in range(len(DISCS))}
    for event in path.events:
        at = event.parameter, path.x[event.index, 0]
        name = discs.get(event.constraint, "acceleration limit")
        gain.annotate(name, at, (8, -7), textcoords="offset points", size="small")
    style.tidy(gain, "time budget (s)", "best clearance (m)")
    style.heading(figure, "The clearance that each time budget allows")
    style.legend(figure, gain)
    return figure


def main(folder: str = "out") -> None:
    path = trace()
    print(path)
    if path.status != "solved":
        sys.exit(1)
    Path(folder).mkdir(parents=True, exist_ok=True)
    save_figure(draw(path), Path(folder, "clearance-path.png"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
