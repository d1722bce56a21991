"""Drones in forests and through a window, against RRT* by length and Fatrop and IPOPT by time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import planner
from benchmarks.markdown import table
from benchmarks.results import Section, Settings, solved, typical, wins
from planner import Cuboid, Cylinder, Objective, Scenario, models
from planner.compare.figures import figure, median

SOLVERS = ("homotopy", "fatrop", "ipopt")
SAMPLERS = ("rrtstar", "informed-rrtstar")
FORESTS, TRUNKS, RADIUS, MARGIN = 2, 40, 0.2, 0.03
TIME_LIMIT, SAMPLING = 4.0, 0.5  # seconds


def section(settings: Settings) -> Section:
    robots = [
        models.double_integrator3d(max_speed=2, max_accel=3, radius=RADIUS),
        models.quadrotor3d(radius=RADIUS),
    ]
    count = 1 if settings.quick else None
    quickest = [each for robot in robots[:count] for each in list(scenarios(robot))[:count]]
    shortest = [replace(each, objective=Objective(length=1)) for each in quickest]
    peers = [f"{solver}:route" for solver in SOLVERS]
    optimisers = planner.run_comparison(quickest, peers=peers, runs=1, time_limit=TIME_LIMIT)
    ours = planner.run_comparison(shortest, peers="homotopy", runs=1, time_limit=TIME_LIMIT)
    samplers = planner.run_comparison(shortest, peers=SAMPLERS, runs=1, time_limit=SAMPLING)
    result = Section("Drones, against Fatrop, IPOPT and RRT*", wins=wins(optimisers))
    result.paragraphs = [
        f"{FORESTS} seeded forests of {TRUNKS} leaning trunks, and a wall with a window. Each "
        f"solver has the same one guess and {TIME_LIMIT:g} s to minimise the duration. Times "
        "include the search for that guess and verification.",
        table(
            ["Problem", "Ours, ms", "Ours / Fatrop", "Ours / IPOPT", "Durations, s"],
            [_by_time(optimisers, name) for name in optimisers.scenarios],
        ),
        "Solved: "
        + ", ".join(
            f"{peer} {solved(optimisers.select(peer=peer))}/{len(quickest)}"
            for peer in optimisers.peers
        )
        + f". For length we have default options, and OMPL has {SAMPLING:g} s. Its paths have "
        "corners and obey no dynamics.",
        table(
            ["Problem", "Ours, ms", "Ours, m", *(f"Ours / {peer}" for peer in samplers.peers)],
            [_by_length(ours, samplers, name) for name in ours.scenarios],
        ),
    ]
    result.note_missing(optimisers)
    result.note_missing(samplers)
    return result


def scenarios(robot: planner.Robot) -> Iterator[Scenario]:
    worlds = {f"forest {seed}": _forest(seed) for seed in range(FORESTS)} | {"window": _window()}
    for name, obstacles in worlds.items():
        yield Scenario(
            robot=robot, start=[0, 0, 1], goal=[10, 0, 1.5], obstacles=obstacles, margin=MARGIN,
            bounds=[[-1, -3, 0], [11, 3, 3]], objective=Objective(time=1),
            name=f"{robot.name}, {name}",
        )  # fmt: skip


def _forest(seed: int) -> list[Cylinder]:
    rng = np.random.default_rng(seed)
    return [
        Cylinder(
            rng.uniform([1.5, -3, 1.5], [8.5, 3, 1.5]),
            rng.uniform(0.08, 0.2),
            height=4,
            quaternion=[*rng.uniform(-0.05, 0.05, 2), 0, 1],
        )
        for _ in range(TRUNKS)
    ]


def _window() -> list[Cuboid]:
    """A wall across the whole space, open from y = 1 to 1.8 and from z = 1.8 to 2.6."""
    panes = [(-4, 1, -1, 4), (1.8, 4, -1, 4), (1, 1.8, -1, 1.8), (1, 1.8, 2.6, 4)]
    return [
        Cuboid([5, (left + right) / 2, (low + high) / 2], [0.2, right - left, high - low])
        for left, right, low, high in panes
    ]


def _by_time(comparison: planner.Comparison, name: str) -> list[str]:
    runs = [comparison.select(name, f"{solver}:route") for solver in SOLVERS]
    ours, *theirs = (median(own, "solve_seconds") for own in runs)
    durations = " / ".join(figure(median(own, "duration"), 4) for own in runs)
    ratios = [
        figure(ours / seconds, 2) if solved(own) else "it failed"
        for seconds, own in zip(theirs, runs[1:], strict=True)
    ]
    return [name, figure(1e3 * ours), *ratios, durations]


def _by_length(ours: planner.Comparison, samplers: planner.Comparison, name: str) -> list[str]:
    length = typical(ours.select(name), "length")
    if length == math.inf:
        return [name, "-", "we failed", *["-"] * len(samplers.peers)]
    theirs = [typical(samplers.select(name, peer), "length") for peer in samplers.peers]
    ratios = [figure(length / each, 4) if each < math.inf else "it failed" for each in theirs]
    return [
        name,
        figure(1e3 * median(ours.select(name), "solve_seconds")),
        figure(length, 4),
        *ratios,
    ]
