"""How many of the public sets' instances each peer solves."""

import math
from itertools import islice

import planner
from benchmarks import sets
from benchmarks.markdown import table
from benchmarks.peer_results import Section, Settings, solved, wins
from planner.compare.comparison import Comparison, figure

SETS = {"BARN": sets.barn, "Dynobench": sets.dynobench, "TPCAP": sets.tpcap}
OPTIMISERS = ("fatrop", "ipopt", "paper")
SAMPLERS = ("rrtstar", "informed-rrtstar", "sst", "kinodynamic-rrt")
TARGET = "At least as many solved as any peer on BARN, Dynobench and TPCAP"
OUR_LIMIT, WORKERS = 20.0, 2
OPTIMISER_LEAST, OPTIMISER_EXTRA, SAMPLER_LEAST = 3.0, 5.0, 1.0  # seconds
NEAR = 0.3  # a goal tolerance that suits a tree of random controls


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
        result.paragraphs += [f"### {name}", _instances(comparison)]
    result.paragraphs.append(
        "Cells give the cost, or for a geometric path its length, then the time in seconds and "
        "for OMPL the poses checked. A dash marks an instance that the peer cannot express."
    )
    measured = ", ".join(f"{name} {ours} against {best}" for name, ours, best in margins)
    result.targets = [(TARGET, measured, all(ours >= best for _, ours, best in margins))]
    return result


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


def _instances(comparison: Comparison) -> str:
    peers = [
        p
        for p in comparison.peers
        if any(r.status != "unsupported" for r in comparison.select(peer=p))
    ]
    rows = [
        [name, *(_cell(*comparison.select(name, peer)) for peer in peers)]
        for name in comparison.scenarios
    ]
    return table(["Instance", *peers], rows)


def _cell(run) -> str:
    if not run.solved:
        return "-" if run.status == "unsupported" else run.status
    value = f"{run.length:.4g} m" if math.isnan(run.cost) else f"{run.cost:.4g}"
    checks = "" if math.isnan(run.state_checks) else f"; {figure(run.state_checks)}"
    return f"{value}; {run.solve_seconds:.2g}{checks}"
