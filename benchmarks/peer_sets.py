"""The public sets: how many instances each peer solves, and our durations beside published ones."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import planner
from benchmarks import sets
from benchmarks.markdown import table
from benchmarks.results import (
    PUBLISHED_TIE,
    Section,
    Settings,
    against_published,
    solved,
    wins,
)
from planner import Limit
from planner.compare.comparison import Comparison
from planner.compare.figures import figure

SETS = {"BARN": sets.barn, "Dynobench": sets.dynobench, "TPCAP": sets.tpcap}
OPTIMISERS = ("fatrop", "ipopt", "paper")
SAMPLERS = ("rrtstar", "informed-rrtstar", "sst", "kinodynamic-rrt")
TARGET = "At least as many solved as any peer on BARN, Dynobench and TPCAP"
OUR_LIMIT, WORKERS = 20.0, 2
OPTIMISER_LEAST, OPTIMISER_EXTRA, SAMPLER_LEAST = 3.0, 5.0, 1.0  # seconds
FIELDS = ("scenario", "peer", "status", "cost", "length", "solve_seconds", "state_checks")
NEAR = 0.3  # a goal tolerance that suits a tree of random controls

# iDb-A*'s published solutions keep about this clear of obstacles, and end this near the goal.
IDBASTAR_MARGIN, IDBASTAR_TOLERANCE = 0.03, 0.001
# TPCKC won TPCAP (Guo et al., IEEE Transactions on Vehicular Technology, 2025). Its durations in
# seconds are read from the plots in the repository Easy121/visTPCKC, which lacks cases 7 and 19.
TPCKC_DURATIONS = {
    "Case1": 11.72, "Case3": 12.59, "Case5": 7.44, "Case9": 17.62, "Case11": 15.04,
    "Case13": 13.69, "Case15": 12.39, "Case17": 6.43,
}  # fmt: skip
TPCKC_MAX_STEER = 0.75


def section(settings: Settings) -> Section:
    result = Section("Public sets")
    if settings.data is None:
        result.paragraphs = ["Not run: no folder of public sets was given."]
        result.targets = [(TARGET, "no data", None)]
        return result
    count, limit = (1, 2.0) if settings.quick else (None, OUR_LIMIT)
    comparisons = {
        name: _compare(list(islice(instances(settings.data), count)), limit)
        for name, instances in SETS.items()
    }
    first = next(iter(comparisons.values()))
    result.paragraphs = [
        f"One run on each instance, {WORKERS} at a time. We have default options and "
        f"{limit:g} s. Fatrop, IPOPT and Algorithm 5.1 (`paper`) then get twice the time we "
        f"took, but no more than {OPTIMISER_EXTRA:g} s beyond it and no less than "
        f"{OPTIMISER_LEAST:g} s. OMPL's planners get our time, or {SAMPLER_LEAST:g} s if that is "
        "more, and stop at their first solution. These budgets are short: a peer that fails here "
        "may succeed with more time. RRT* and Informed RRT* need only a geometric path.",
        "Solved, out of the instances that the peer can express:",
        table(
            ["Peer", *comparisons],
            [
                [peer, *(_count(c.select(peer=peer)) for c in comparisons.values())]
                for peer in first.peers
            ],
        ),
    ]
    result.note_missing(first)
    margins = []
    for name, comparison in comparisons.items():
        ours, *theirs = (solved(comparison.select(peer=peer)) for peer in comparison.peers)
        margins.append((name, ours, max(theirs)))
        result.wins += wins(comparison)
    records = [
        [name, *(getattr(run, field) for field in FIELDS)]
        for name, comparison in comparisons.items()
        for run in comparison.runs
        if run.status != "unsupported"
    ]
    result.paragraphs.append(settings.data_file("sets", ["set", *FIELDS], records))
    measured = ", ".join(f"{name} {ours} against {best}" for name, ours, best in margins)
    result.targets = [(TARGET, measured, all(ours >= best for _, ours, best in margins))]
    return result


def published_section(settings: Settings) -> Section:
    """Plan under each published method's own conditions, and compare the durations."""
    result = Section("Against published durations")
    data, count = settings.data, 1 if settings.quick else None
    if data is None:
        result.paragraphs = ["Not run: no folder of public sets was given."]
        return result
    methods = {
        "iDb-A*": (
            _as_idbastar(data),
            f"Dynobench, with iDb-A*'s own margin of {IDBASTAR_MARGIN} m and goal tolerance of "
            f"{IDBASTAR_TOLERANCE}. Its durations are those of its solution files.",
        ),
        "TPCKC": (
            _as_tpckc(data),
            f"TPCAP, steering up to {TPCKC_MAX_STEER} rad as TPCKC, the competition's winner, may. "
            "Its durations are read from its authors' plots. We minimise the duration alone, "
            "whereas the competition also scored comfort and gear changes.",
        ),
    }
    for method, (instances, conditions) in methods.items():
        paragraphs = _against(method, islice(instances, count))
        result.paragraphs += [f"### Against {method}", conditions, *paragraphs]
    return result


def _as_idbastar(data: Path) -> Iterator[tuple[planner.Scenario, float]]:
    environments = data / "dynobench" / "envs"
    for path in sorted(environments.glob("*/*.yaml")):
        name = f"{path.parent.name}/{path.stem}"
        duration = sets.published_duration(data, name)
        if duration and path.parent.name in sets.PLANAR_SYSTEMS:
            scenario = planner.load(path)
            goal = replace(scenario.goal, tolerance=IDBASTAR_TOLERANCE)
            yield replace(scenario, margin=IDBASTAR_MARGIN, goal=goal, name=name), duration


def _as_tpckc(data: Path) -> Iterator[tuple[planner.Scenario, float]]:
    steering = Limit(("steer",), -TPCKC_MAX_STEER, TPCKC_MAX_STEER)
    for scenario in sets.tpcap(data):
        if duration := TPCKC_DURATIONS.get(scenario.name):
            limits = [
                steering if limit.names == steering.names else limit
                for limit in scenario.robot.limits
            ]
            yield replace(scenario, robot=replace(scenario.robot, limits=tuple(limits))), duration


def _against(method: str, instances: Iterable[tuple[planner.Scenario, float]]) -> list[str]:
    rows, tally = [], Counter[str]()
    for scenario, theirs in instances:
        plan = planner.plan(scenario)
        ours = plan.duration if plan.solved else math.nan
        outcome = against_published(ours, theirs)
        tally[outcome] += 1
        rows.append([scenario.name, figure(ours, 4), theirs, f"{ours / theirs:.3f}", outcome])
    counts = ", ".join(f"{outcome} {times}" for outcome, times in tally.most_common())
    summary = (
        f"These {len(rows)} instances are a sample of the set. With differences within "
        f"{PUBLISHED_TIE:.0%} counted as ties: {counts}."
    )
    return [summary, table(["Instance", "Ours, s", f"{method}, s", "Ratio", "Ours is"], rows)]


def _compare(scenarios: list[planner.Scenario], limit: float) -> Comparison:
    def run(peers, time_limit):
        return planner.run_comparison(
            scenarios, peers=peers, runs=1, time_limit=time_limit, first=True, workers=WORKERS
        )

    ours = run(["homotopy"], limit)
    took = {
        r.scenario: limit if math.isnan(r.solve_seconds) else r.solve_seconds for r in ours.runs
    }
    longer = {name: max(t + min(t, OPTIMISER_EXTRA), OPTIMISER_LEAST) for name, t in took.items()}
    optimisers = run(OPTIMISERS, longer)
    samplers = run(SAMPLERS, {name: max(t, SAMPLER_LEAST) for name, t in took.items()})
    runs = ours.runs + optimisers.runs + samplers.runs
    return Comparison(ours.scenarios, runs, optimisers.missing | samplers.missing)


def _count(runs) -> str:
    able = [run for run in runs if run.status != "unsupported"]
    count = f"{solved(able)}/{len(able)}"
    if any(not math.isnan(run.goal_miss) for run in able):
        count += f" ({sum(run.goal_miss <= NEAR for run in able)} came within {NEAR:g})"
    return count
