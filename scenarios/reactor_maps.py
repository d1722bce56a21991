"""Two chemical reactors, from chapter 6 of the dissertation on parametric programming.

A semi-batch reactor makes P from A and B, as fast as it can, while two side reactions have
uncertain rates. A stirred reactor trades its output against its heating, while its reaction's order
is uncertain. Units are litres, seconds, moles, kelvins and kilojoules.

    python scenarios/reactor_maps.py [FOLDER]
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca
from matplotlib.figure import Figure

import planner

FULL, FEED = 100.0, 0.5  # the volume of both reactors, and the fastest feed
ONSET = 0.02  # s: how soon the first P appears


def product(first_volume: Any, duration: Any, alpha: Any, steps: tuple[int, int]) -> Any:
    """The moles of P at the end of a batch that is fed at the fastest rate until it is full."""
    feed_stock = ca.DM([2.5, 3.0, 0.0, 1e-4])  # of A, B, C and P

    def rates(moles: Any, volume: Any, feed: float) -> Any:
        a, b, c, p = ca.vertsplit(moles / volume)
        main, decay, recovery = (
            8e-4 * a * b,
            1.6e-3 * alpha[0] * ca.sqrt(b),
            1e-2 * alpha[1] * c / p,
        )
        changes = ca.vertcat(-main - recovery, -main - decay, decay - recovery, main + recovery)
        return feed * feed_stock + volume * changes

    full_at = (FULL - first_volume) / FEED
    moles, volume = first_volume * feed_stock, first_volume
    for begin, end, feed, count in ((0, full_at, FEED, steps[0]), (full_at, duration, 0, steps[1])):
        # Runge-Kutta steps that grow with time, since the last reaction is stiff while P is scarce.
        growth = ((end + ONSET) / (begin + ONSET)) ** (1 / count)
        h = (begin + ONSET) * (growth - 1)
        for _ in range(count):
            slopes = [rates(moles, volume, feed)]
            for part in (0.5, 0.5, 1.0):
                slopes.append(rates(moles + part * h * slopes[-1], volume + part * h * feed, feed))
            moles += h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
            volume, h = volume + h * feed, h * growth
    return moles[3]


def semi_batch(
    *, start_full: bool = False, steps: tuple[int, int] = (24, 6), **options: Any
) -> planner.SolutionMap:
    """The first volume and the duration. The feed stays at its limit, as the dissertation finds.

    `steps` integrate the filling and the rest of the batch.
    """
    volume, duration = ca.SX.sym("volume"), ca.SX.sym("duration")
    alpha = ca.vertcat(ca.SX.sym("rate of decay"), ca.SX.sym("rate of recovery"))
    cost = -product(volume, duration, alpha, steps) / (duration + (volume + FULL) / FEED)
    limits = [0.01 - volume, volume - FULL, (FULL - volume) / FEED - duration]
    rows = {"equalities": limits[1]} if start_full else {"inequalities": limits}
    options = {"span": [(0.1, 2), (0, 2)], **rows, **options}
    guess = [FULL, 345] if start_full else [0.05, 450]
    return planner.solution_map([volume, duration], cost, alpha, guess=guess, **options)


def stirred(**options: Any) -> planner.SolutionMap:
    """The steady flow, temperature, concentration of A and heating, the last in megawatts."""
    flow, temperature, left, heating = x = [ca.SX.sym(name) for name in ("Q", "T", "cA", "heat")]
    weight, order = alpha = [ca.SX.sym("weight on output"), ca.SX.sym("order of the reaction")]
    made = FULL * 2e6 * (left / 2) ** order * ca.exp(-75 / (8.31451e-3 * temperature))
    capacity = 1000 * 3.8  # the source's density is 1000 kg a litre
    balances = [
        flow * (2 - left) - made,
        heating - (60 * made + flow * capacity * (temperature - 295)) / 1e3,
    ]
    bounded = (flow, 0.01, 10), (temperature, 250, 500), (heating, 0, 1e3)
    limits = [row for value, low, high in bounded for row in (low - value, value - high)]
    cost = -weight * (2 - left) * flow + (1 - weight) * heating * 1e3 / 60
    # Heat costs so much that the reactor runs only if nearly all the weight is on its output.
    options = {"span": [(0.9998, 1), (0.5, 3)], "guess": [1, 490, 1, 800], **options}
    return planner.solution_map(x, cost, alpha, inequalities=limits, equalities=balances, **options)


def named(found: planner.SolutionMap, *limits: str) -> planner.SolutionMap:
    """The map with its inequalities in words, for the legend."""
    words = dict(zip(found.constraints, limits, strict=False))
    regions = (replace(r, active=tuple(words[row] for row in r.active)) for r in found.regions)
    return replace(found, regions=tuple(regions))


def draw_semi_batch(found: planner.SolutionMap) -> Figure:
    values = {"Duration (s)": found.x[:, 1], "Output (mol/s)": -found.cost}
    return planner.plot_solution_map(named(found, "least volume", "full", "no rest"), values=values)


def draw_stirred(found: planner.SolutionMap) -> Figure:
    limits = [
        f"{end} {name}" for name in ("flow", "temperature", "heat") for end in ("least", "most")
    ]
    values = {"Flow (L/s)": found.x[:, 0], "Temperature (K)": found.x[:, 1]}
    return planner.plot_solution_map(named(found, *limits), values=values)


def main(folder: str = "out") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, cover, draw in (
        ("semi-batch", semi_batch, draw_semi_batch),
        ("stirred", stirred, draw_stirred),
    ):
        found = cover()
        print(found)
        draw(found).savefig(Path(folder, f"{name}-reactor.png"), dpi=150)
        if found.status != "solved":
            sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:2])
