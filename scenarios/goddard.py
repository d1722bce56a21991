"""Goddard's rocket: burn a fixed mass of fuel so as to climb as high as possible.

    h' = v,    m v' = θ - σ v² exp(-h/h₀) - g m,    c m' = -θ,    0 ≤ θ ≤ θmax,    m ≥ m_min

The model and m(0) = 3 are from Vanderbei's lecture on nonlinear optimization, which gives no other
values. Those below are our choice, in feet, slugs and seconds. Drag makes full thrust wasteful, so
the answer has a throttled (singular) arc between the full burn and the coast.

    python scenarios/goddard.py [FOLDER]
"""

import sys
from pathlib import Path

import casadi as ca
from matplotlib.figure import Figure

import planner

GRAVITY, DRAG, SCALE_HEIGHT = 32.174, 5.5e-5, 23_800.0  # g, σ, h₀
EXHAUST_SPEED, MAX_THRUST = 1580.0, 193.0  # c, θmax
FULL, EMPTY = 3.0, 1.0
START = [0.0, 0.0, FULL]


def problem(steps: int = 100) -> planner.OCP:
    state, throttle = ca.SX.sym("state", 3), ca.SX.sym("throttle")
    height, speed, mass = ca.vertsplit(state)
    thrust = MAX_THRUST * throttle
    drag = DRAG * speed**2 * ca.exp(-height / SCALE_HEIGHT)
    ocp = planner.OCP(state, throttle, steps=steps, duration=(20, 80))
    ocp.set_dynamics([speed, (thrust - drag) / mass - GRAVITY, -thrust / EXHAUST_SPEED])
    ocp.constrain([throttle >= 0, throttle <= 1], name="throttle")
    ocp.constrain_end(mass >= EMPTY, name="fuel")  # the mass only falls, so the end decides
    ocp.add_cost(terminal=-height)
    return ocp


def solve(steps: int = 100, *, compiled: bool = True) -> planner.Solution:
    return planner.Solver(problem(steps), compiled=compiled).solve(START)


def draw(flight: planner.Solution) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    *panels, last = figure.subplots(2, 2, sharex=True).flat
    labels = ("height (ft)", "speed (ft/s)", "mass (slug)")
    for axes, values, label in zip(panels, flight.states.T, labels, strict=True):
        axes.plot(flight.times, values)
        axes.set_ylabel(label)
    last.stairs(MAX_THRUST * flight.controls[:, 0], flight.times, baseline=None, lw=1.5)
    last.set(xlabel="time (s)", ylabel="thrust (lbf)")
    panels[2].set_xlabel("time (s)")
    figure.suptitle(f"Goddard's rocket reaches {flight.states[-1, 0]:,.0f} ft")
    return figure


def main(folder: str = "out") -> None:
    flight = solve()
    if flight.status != "solved":
        sys.exit(flight.message)
    print(f"{flight.states[-1, 0]:.1f} ft after {flight.times[-1]:.2f} s")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(flight).savefig(Path(folder, "goddard.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
