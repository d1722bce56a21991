"""Putting on an uneven green: strike the ball so that it reaches the hole as slowly as possible.

The ball stays on the surface z(x, y) under gravity, the normal force N and friction μ‖N‖ against
its velocity, as in Vanderbei's lecture on nonlinear optimization. The lecture gives no values, so
the green and the constants are our choice, in metres and seconds. The hole is on a slope steeper
than μ. On a gentler one the best putt would stop dead at the hole, where friction is not smooth.

The unknowns are the initial velocity and the time of arrival; RK4 gives the rest.

    python scenarios/putting.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner

GRAVITY, FRICTION = 9.81, 0.07
BALL, HOLE = (0.0, 0.0), (4.0, 0.0)
STEPS = 60
GUESS = [2.5, 1.0, 2.5]  # the velocity and the time


def elevation(x: Any, y: Any) -> Any:
    """A green that falls to the right of the putt, with a tier halfway."""
    return 0.09 * y + 0.06 * ca.tanh(2 * (x - 2)) + 0.02 * ca.sin(x)


def rolling() -> ca.Function:
    """(x, y, vx, vy) -> its rate of change."""
    position, velocity = ca.SX.sym("position", 2), ca.SX.sym("velocity", 2)
    curvature, slope = ca.hessian(elevation(*ca.vertsplit(position)), position)
    tilt = ca.sqrt(1 + ca.sumsqr(slope))
    normal = (GRAVITY + ca.bilin(curvature, velocity)) / tilt  # ‖N‖ per unit mass
    speed = ca.norm_2(ca.vertcat(velocity, ca.dot(slope, velocity)))
    acceleration = -normal * (slope / tilt + FRICTION * velocity / speed)
    state = ca.vertcat(position, velocity)
    return ca.Function("rolling", [state], [ca.vertcat(velocity, acceleration)])


def track(putt: Any) -> Any:
    """The ball's states, one a column."""
    rate, dt = rolling(), putt[2] / STEPS
    states = [ca.vertcat(*BALL, putt[:2])]
    for _ in range(STEPS):
        x = states[-1]
        k1 = rate(x)
        k2 = rate(x + dt / 2 * k1)
        k3 = rate(x + dt / 2 * k2)
        states.append(x + dt / 6 * (k1 + 2 * (k2 + k3) + rate(x + dt * k3)))
    return ca.horzcat(*states)


def problem() -> dict[str, Any]:
    putt = ca.SX.sym("putt", 3)
    end = track(putt)[:, -1]
    return {
        "x": putt,
        "cost": ca.sumsqr(end[2:]),
        "inequalities": 0.1 - putt[2],
        "equalities": end[:2] - ca.DM(HOLE),
    }


def solve() -> Any:
    return planner.minimize(**problem(), guess=GUESS)


def draw(putt: np.ndarray) -> Figure:
    states = track(ca.DM(putt)).full()
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    green, speeds = figure.subplots(2, height_ratios=(5, 2))
    x, y = np.meshgrid(np.linspace(-0.5, 5, 111), np.linspace(-0.5, 1.8, 47))
    heights = green.contourf(x, y, 100 * elevation(ca.DM(x), ca.DM(y)).full(), 14, cmap="YlGn_r")
    figure.colorbar(heights, label="elevation (cm)")
    green.plot(*states[:2], color="black")
    green.plot(*BALL, "o", mfc="white", mec="black", ms=8, label="ball")
    green.plot(*HOLE, "o", color="black", ms=10, label="hole")
    green.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title="The gentlest putt that drops")
    green.legend(loc="upper left")
    speeds.plot(np.linspace(0, putt[2], STEPS + 1), np.hypot(*states[2:]))
    speeds.set(xlabel="time (s)", ylabel="speed (m/s)", ylim=(0, None))
    return figure


def main(folder: str = "out") -> None:
    best = solve()
    if best.status != "solved":
        sys.exit(best.message)
    vx, vy, time = best.x
    print(f"strike at ({vx:.4f}, {vy:.4f}) m/s; arrive at {best.cost**0.5:.4f} m/s in {time:.2f} s")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(best.x).savefig(Path(folder, "putting.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
