"""The best laminate for each thickness, after section 8 of Watson's survey of homotopy methods.

A simply supported [0/90/±45]s plate is compressed along its length. Its layers' thicknesses are
chosen to maximise the lowest buckling load, and one solution path in their sum gives every optimal
design. The survey's four transitions are the path's events: a layer meets or leaves a bound, or a
second mode begins or ceases to buckle at the same load.

The survey gives no values. Ours are for graphite-epoxy, with moduli in GPa. The ±45° plies are
taken as finely mixed, so bending and twisting do not couple and the modes are products of sines.

    python scenarios/composite_plate.py [FOLDER]
"""

import math
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting import style
from planner.plotting.files import save_figure

E1, E2, SHEAR, POISSON = 181.0, 10.3, 7.17, 0.28
ASPECT = 1.5  # length / width
LAYERS = {"0°": 0.0, "90°": math.pi / 2, "±45°": math.pi / 4}  # from the face to the middle
THINNEST, THICKEST = 0.1, 1.0
MODES = (1, 2, 3)  # half-waves along the load; one across it is always the weakest
SPAN = (0.301, 2.999)  # of the half-thickness: just inside the two ends, where one design is left
ROWS = [
    *(f"mode {m}" for m in MODES),
    *(f"{name} layer at its {bound}" for bound in ("thinnest", "thickest") for name in LAYERS),
]


def ply_stiffness(angle: float) -> ca.DM:
    """Q₁₁, Q₁₂ + 2Q₆₆ and Q₂₂ of a ply whose fibres lie at `angle` to the load."""
    along, across, coupling = np.array([E1, E2, POISSON * E2]) / (1 - POISSON**2 * E2 / E1)
    mixed, c2, s2 = coupling + 2 * SHEAR, math.cos(angle) ** 2, math.sin(angle) ** 2
    return ca.DM([
        along * c2**2 + 2 * mixed * c2 * s2 + across * s2**2,
        mixed + 3 * (along + across - 2 * mixed) * c2 * s2,
        along * s2**2 + 2 * mixed * c2 * s2 + across * c2**2,
    ])  # fmt: skip


def buckling_loads(thicknesses: Any) -> Any:
    """Each mode's load per width N, as N·width² / thickness³ in GPa.

    For a given thickness that has the same optimum as N, and it varies far less along the path.
    """
    bending, outer = 0, 1  # the layer's outer face, as a fraction of the half-thickness
    for i, angle in enumerate(LAYERS.values()):
        inner = outer - thicknesses[i] / ca.sum1(thicknesses)
        bending, outer = bending + ply_stiffness(angle) * (outer**3 - inner**3) / 12, inner
    waves = ca.DM(MODES) / ASPECT
    return math.pi**2 * (bending[0] * waves**2 + 2 * bending[1] + bending[2] / waves**2)


def trace() -> Any:
    """The unknowns are the layers' thicknesses, and a load that no mode's may be below."""
    layers, load = ca.SX.sym("layers", len(LAYERS)), ca.SX.sym("load")
    half, unit = ca.SX.sym("half-thickness"), E1  # so that the load is about as large as a layer
    return planner.solution_path(
        ca.vertcat(layers, load),
        -load,
        half,
        span=SPAN,
        guess=[THINNEST] * len(LAYERS) + [0],
        inequalities=[load - buckling_loads(layers) / unit, THINNEST - layers, layers - THICKEST],
        equalities=ca.sum1(layers) - half,
    )


def draw(path: Any) -> Figure:
    figure = style.new_figure(7, 6.4)
    design, strength = figure.subplots(2, sharex=True)
    half, layers = path.parameter, path.x[:, :-1]
    loads = ca.horzcat(*(buckling_loads(ca.DM(row)) for row in layers)).full()
    for name, thickness, color in zip(LAYERS, layers.T, style.SERIES[1:], strict=False):
        design.plot(half, thickness, color=color, lw=2, label=f"{name} layer")
    strength.plot(half, loads.min(axis=0), color=style.SKY, lw=6, alpha=0.6, label="lowest load")
    for m, load, dashes in zip(MODES, loads, ("--", ":", "-."), strict=True):
        strength.plot(half, load, dashes, color=style.INK, lw=1.2, label=f"mode {m}")
    for event in path.events:
        for axes in (design, strength):
            axes.axvline(event.parameter, color=style.MUTED, lw=0.7, label="event")
    style.tidy(design, "", "thickness of the layer")
    style.tidy(strength, path.name, "load × width² / thickness³ (GPa)")
    style.heading(figure, "The [0/90/±45]s plate that buckles last, for each thickness")
    style.legend(figure, design, strength)
    return figure


def main(folder: str = "out") -> None:
    path = trace()
    if path.status != "solved":
        sys.exit(path.message)
    names = dict(zip(path.constraints, ROWS, strict=False))
    for event in path.events:
        print(f"{path.name} {event.parameter:.6f}: {event.kind} of {names.get(event.constraint)}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    save_figure(draw(path), Path(folder, "composite-plate.png"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
