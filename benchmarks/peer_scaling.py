"""Solve time against the horizon, the number of obstacles and the state's dimension."""

from dataclasses import replace

import numpy as np

import planner
from benchmarks import sets
from benchmarks.results import Section, Settings, solved, wins
from planner import Circle, Goal, Horizon, Scenario, models
from planner.compare import charts
from planner.compare.comparison import figure, median
from planner.plotting import style

SOLVERS = ("homotopy", "fatrop", "ipopt")
TIME_LIMIT = 10.0
COVER = 0.15  # of the square, by the discs
LAG = 3.0  # seconds, of a whole chain


def with_steps(steps: int) -> Scenario:
    horizon = Horizon(steps=steps, dt=30 / steps)
    return replace(sets.case("paper-linear"), horizon=horizon, name=f"{steps} steps")


def with_discs(count: int) -> Scenario:
    """The same share of a 10 m square is covered, whatever the count."""
    radius = np.sqrt(COVER * 100 / (np.pi * count))
    centers = np.random.default_rng(count).uniform(0, 10, (count, 2))
    return Scenario(
        robot=models.unicycle(max_speed=1, max_turn_rate=2, radius=0.05),
        start=[-1.5, 4, 0],
        goal=Goal([11.5, 6]),
        obstacles=[Circle(center, radius) for center in centers],
        horizon=Horizon(steps=100),
        name=f"{count} discs",
    )


def with_states(size: int) -> Scenario:
    """paper-linear, with a chain of first-order lags between the control and the velocity."""
    lags = size // 2 - 1
    rates = np.array([1.0] + [lags / LAG] * lags)
    chain = rates[:, None] * (np.eye(lags + 1, lags + 2, 1) - np.diag([0, *[1] * lags, 0])[:-1])
    A, B = (np.kron(part, np.eye(2)) for part in (chain[:, :-1], chain[:, -1:]))
    robot, horizon = models.linear(A=A, B=B), Horizon(steps=60, dt=0.5)
    return replace(sets.case("paper-linear"), robot=robot, horizon=horizon, name=f"{size} states")


# What varies -> its scenario, its values, and the guess that all three solvers start from.
SERIES = {
    "steps": (with_steps, (25, 50, 100, 200, 400, 800, 1600), "line"),
    "discs": (with_discs, (4, 16, 64, 256, 1024), "route"),
    "states": (with_states, (2, 4, 6, 8, 10, 12), "line"),
}


def section(settings: Settings) -> Section:
    seeds = 1 if settings.quick else 3
    result, rows = Section("Scaling"), []
    chart = style.new_figure(charts.WIDTH, 3.5)
    panels = chart.subplots(1, len(SERIES), sharey=True)
    for axes, (label, (make, sizes, guess)) in zip(panels, SERIES.items(), strict=True):
        sizes = sizes[: 2 if settings.quick else None]
        peers = [f"{solver}:{guess}" for solver in SOLVERS]
        comparison = planner.run_comparison(
            map(make, sizes), peers=peers, runs=seeds, time_limit=TIME_LIMIT
        )
        result.wins += wins(comparison)
        grid = [[comparison.select(name, peer) for peer in peers] for name in comparison.scenarios]
        rows += [
            [name, *map(_cell, row)] for name, row in zip(comparison.scenarios, grid, strict=True)
        ]
        for solver, column in zip(SOLVERS, zip(*grid, strict=True), strict=True):
            _draw(axes, solver, np.array(sizes), column)
        if label != "states":
            charts.logarithmic(axes, "x")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        style.tidy(axes, label, "median solve (ms)" if axes is panels[0] else "")
    charts.logarithmic(panels[0], "y")
    style.legend(chart, *panels)
    result.paragraphs = [
        "Steps: paper-linear on finer grids, from the straight line. Discs: a unicycle takes 100 "
        f"steps across a square that the discs cover to {COVER:.0%}, from a route. States: "
        f"paper-linear with a chain of lags, from the straight line. Medians of {seeds} seeds, in "
        "ms, with route search and verification. A cross marks a size at which a run failed.",
        settings.image(chart, "peers-scaling", "Solve time against steps, discs and states"),
        settings.data_file("scaling", ["size", "ours, ms", "Fatrop, ms", "IPOPT, ms"], rows),
    ]
    return result


def _draw(axes, solver: str, sizes: np.ndarray, column) -> None:
    times = np.array([1e3 * median(runs, "solve_seconds") for runs in column])
    failed = [solved(runs) < len(runs) for runs in column]
    axes.plot(sizes, times, label=solver, markersize=4, **charts.look(solver))
    axes.plot(sizes[failed], times[failed], "x", color=style.INK, markersize=8)


def _cell(runs) -> str:
    failures = "" if solved(runs) == len(runs) else f" ({solved(runs)}/{len(runs)} solved)"
    return figure(1e3 * median(runs, "solve_seconds")) + failures
