"""Shortest Dubins paths in the paper's two worlds, against samplers with 100 times our time."""

from dataclasses import replace

import planner
from benchmarks import sets
from benchmarks.markdown import table
from benchmarks.results import Section, Settings, Win, solved, typical, wins
from planner import Horizon, Objective
from planner.compare import charts
from planner.compare.comparison import Comparison, figure, median

WORLDS = ("paper-dubins-two", "paper-dubins-ten")
SAMPLERS = ("rrtstar", "informed-rrtstar")
HANDICAP = 100
TARGET = f"Shorter than the best sampling peer's median when it has {HANDICAP} times our time"


def world(name: str) -> planner.Scenario:
    """With a hard goal, and clear of the discs during the whole of the true motion."""
    shortest = {"objective": Objective(length=1), "horizon": Horizon()}
    return replace(sets.case(name), **shortest, integrator="rk4", collision="swept")


def section(settings: Settings) -> Section:
    seeds = 1 if settings.quick else 5
    scenarios = [world(name) for name in WORLDS[: 1 if settings.quick else None]]
    ours = planner.run_comparison(scenarios, peers=["homotopy"], runs=seeds, time_limit=10)
    limits = {
        name: HANDICAP * median(ours.select(name), "solve_seconds") for name in ours.scenarios
    }
    theirs = planner.run_comparison(scenarios, peers=SAMPLERS, runs=seeds, time_limit=limits)
    both = Comparison(ours.scenarios, ours.runs + theirs.runs, theirs.missing)

    result = Section("Against RRT* on the Dubins worlds")
    result.wins = wins(both)
    rows, pictures, lengths = [], [], []
    for name, scenario in both.scenarios.items():
        runs = {peer: both.select(name, peer) for peer in both.peers}
        rows += [[name, peer, *_figures(own)] for peer, own in runs.items()]
        our_length = typical(runs["homotopy"], "length")
        if theirs.peers:
            best = min((typical(runs[peer], "length"), peer) for peer in theirs.peers)
            lengths.append((our_length, *best))
        result.wins += [
            Win(peer, respect, f"{name} ({figure(length, 5)} / {figure(our_length, 5)})")
            for peer in theirs.peers
            for respect, key in (("length", "length"), ("simplified length", "simplified_length"))
            if (length := typical(runs[peer], key)) < our_length
        ]
        pictures += [
            settings.image(charts.paths(scenario, runs), f"peers-{name}", f"Paths in {name}"),
            settings.image(
                charts.convergence(runs, ["length"]),
                f"peers-{name}-length",
                f"Length against time in {name}",
            ),
        ]
    header = ["World", "Planner", "Solved", "Time, ms", "Length", "Simplified", "Turning, rad"]
    result.paragraphs = [
        f"The goal is hard and the objective is length. Medians of {seeds} seeds. Our time "
        "includes route search and verification. The simplified length follows a pass of "
        "OMPL's path simplifier, which is not timed. The last column is the share of OMPL's time "
        "that is spent inside our collision checks.",
        table([*header, "Poses checked", "In checks"], rows),
        *pictures,
    ]
    result.note_missing(both)
    measured = ", ".join(
        f"{figure(a, 5)} m against {figure(b, 5)} m ({peer})" for a, b, peer in lengths
    )
    met = all(a < b for a, b, _ in lengths) if lengths else None
    result.targets = [(TARGET, measured or "OMPL is not installed", met)]
    return result


def _figures(runs) -> list[str]:
    seconds = median(runs, "solve_seconds")
    share = median(runs, "callback_seconds") / seconds
    return [
        f"{solved(runs)}/{len(runs)}",
        figure(1e3 * seconds),
        *(figure(typical(runs, name), 5) for name in ("length", "simplified_length")),
        *(figure(median(runs, name)) for name in ("turning", "state_checks")),
        f"{share:.0%}" if share >= 0 else "-",
    ]
