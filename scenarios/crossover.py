"""A loudspeaker's crossover: three FIR filters that add up to a flat response.

Each has the response H(ν) = h₀ + 2 Σ hₖ cos 2πkν. Minimise ρ, the largest root-mean-square
response of a filter in its stop band, with ∫(H_woofer + H_midrange + H_tweeter - 1)² ≤ ε. The model
and its bands are from Vanderbei's lecture on nonlinear optimization; ε is our choice. The
integrals are quadratic forms in h, and are taken exactly.

    python scenarios/crossover.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting import style

LENGTH, FLATNESS = 14, 1e-4  # n and ε
# In cycles a sample. A response is even and has period 1, so [0, 0.5] holds all of it.
STOP_BANDS = {"woofer": [(0.2, 0.5)], "midrange": [(0, 0.1), (0.4, 0.5)], "tweeter": [(0, 0.3)]}
ORDERS = np.arange(LENGTH)
WEIGHTS = np.where(ORDERS > 0, 2.0, 1.0)


def mean_square(h: Any, bands: list[tuple[float, float]]) -> Any:
    """Of the response of the coefficients `h`, over `bands`."""
    beats = np.array([ORDERS + ORDERS[:, None], ORDERS - ORDERS[:, None]])
    products = sum(b * np.sinc(2 * beats * b) - a * np.sinc(2 * beats * a) for a, b in bands)
    width = sum(b - a for a, b in bands)
    return ca.bilin(ca.DM(products.mean(axis=0) * np.outer(WEIGHTS, WEIGHTS) / width), h)


def problem() -> dict[str, Any]:
    h, rho = ca.SX.sym("h", LENGTH, 3), ca.SX.sym("rho")
    leaks = [ca.sqrt(mean_square(h[:, i], bands)) for i, bands in enumerate(STOP_BANDS.values())]
    impulse = 1.0 * (ORDERS == 0)
    ripple = mean_square(ca.sum2(h) - ca.DM(impulse), [(0, 0.5)])
    return {
        "x": [h, rho],
        "cost": rho,
        "inequalities": [ripple - FLATNESS, *(leak - rho for leak in leaks)],
        "guess": np.append(np.tile(impulse / 3, 3), 1),
    }


def solve() -> Any:
    return planner.minimize(**problem(), method="interior-point")


def responses(design: Any, frequencies: np.ndarray) -> np.ndarray:
    """One row for each filter."""
    waves = np.cos(2 * np.pi * np.outer(ORDERS, frequencies))
    return design.x[:-1].reshape(3, LENGTH) * WEIGHTS @ waves


def draw(design: Any) -> Figure:
    frequencies = np.linspace(0, 0.5, 1001)
    gains, figure = responses(design, frequencies), style.new_figure(7, 3.8)
    axes = figure.subplots()
    for name, gain, colour in zip(STOP_BANDS, gains, style.SERIES, strict=False):
        axes.plot(frequencies, 20 * np.log10(np.abs(gain)), color=colour, label=name)
    axes.plot(frequencies, 20 * np.log10(gains.sum(axis=0)), ":", color=style.INK, label="sum")
    axes.axhline(20 * np.log10(design.cost), color=style.MUTED, ls="--", lw=1, label="ρ")
    axes.set(xlim=(0, 0.5), ylim=(-80, 5))
    style.tidy(axes, "frequency (cycles a sample)", "gain (dB)")
    style.title(axes, f"A crossover that leaks ρ = {design.cost:.6f} in each stop band")
    style.legend(figure, axes)
    return figure


def main(folder: str = "out") -> None:
    design = solve()
    if design.status != "solved":
        sys.exit(design.message)
    print(f"rho = {design.cost:.8f}")
    Path(folder).mkdir(parents=True, exist_ok=True)
    draw(design).savefig(Path(folder, "crossover.png"), dpi=150)


if __name__ == "__main__":
    main(*sys.argv[1:2])
