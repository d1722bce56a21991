"""Run every peer on every scenario with every seed."""

import pickle
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing

from planner import checks
from planner.checks import InputError
from planner.compare import executors
from planner.compare.batch import as_scenarios
from planner.compare.comparison import Comparison
from planner.compare.journal import Journal, fingerprint
from planner.compare.peers import Peer, chosen, usual
from planner.compare.runs import RunRecord, RunStatus
from planner.compare.trial import Trial, isolated
from planner.formats.files import PathLike
from planner.planning.scenario import Scenario

RUNS, TIME_LIMIT = 5, 2.0
LARGEST_SEED = 2**31 - 1  # OMPL's seeds have 32 bits


def run_comparison(
    scenarios: Scenario | Iterable[Scenario],
    *,
    peers: Iterable[str | Peer] | None = None,
    runs: int = RUNS,
    seed: int = 0,
    time_limit: float | Mapping[str, float] = TIME_LIMIT,
    first: bool = False,
    executor: Executor | str | None = None,
    workers: int = 1,
    journal: PathLike | None = None,
    resume: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run each peer on each scenario, in worker processes, and verify every result.

    Args:
        scenarios: One scenario or several.
        peers: Names of built-in peers, or `Peer` objects. By default those that suit each robot.
        runs: How many runs each peer has on each scenario.
        seed: That of the first run; the others count up from it.
        time_limit: Seconds for one run, or such a limit for each scenario by name.
        first: Whether the sampling planners stop at their first solution.
        executor: A `concurrent.futures` executor or a Dask scheduler's address, to run elsewhere.
        workers: How many runs at a time, if there is no executor.
        journal: A file to which each run is added as it ends.
        resume: Whether runs that the journal already holds are reused.
        progress: Called as `progress(done, total)` after each run.

    Returns:
        A record of every run, and the peers that are not installed.
    """
    named, missing = _named(as_scenarios(scenarios)), dict[str, str]()
    listed = None if peers is None else chosen(peers)
    seed = checks.count("seed", seed, at_least=0, at_most=LARGEST_SEED)
    seeds = range(seed, seed + checks.count("runs", runs, at_most=100_000))
    trials: dict[str, Trial] = {}
    for name, scenario in named.items():
        everyone = listed or chosen(usual(scenario))
        present = [peer for peer in everyone if not peer.missing]
        missing |= {peer.name: peer.missing for peer in everyone if peer.missing}
        limit = _limit(time_limit, name)
        pickled = pickle.dumps(scenario)
        digest = fingerprint(scenario)
        for number in seeds:  # peers take turns, so a drift in the machine's speed touches all
            for peer in present:
                key = fingerprint([digest, name, peer.name, number, limit, bool(first)])
                trials[key] = Trial(name, pickled, peer, number, limit, first)

    book = None if journal is None else Journal(journal)
    known = book.runs if book and resume else {}
    done: dict[str, RunRecord] = {key: known[key] for key in trials if key in known}
    resumed, waiting = len(done), [key for key in trials if key not in done]
    ending = executors.completed(isolated, [trials[key] for key in waiting], executor, workers)
    with closing(ending):
        for i, future in ending:
            key = waiting[i]
            try:
                done[key] = future.result()
            except Exception as error:  # the executor's fault, so it is tried again on resuming
                message = f"the executor failed: {error!r:.300}"
                done[key] = trials[key].record(RunStatus.ERROR, message)
            if book and done[key].status != RunStatus.ERROR:
                book.add(key, done[key])
            if progress:
                progress(len(done), len(trials))
    return Comparison(named, tuple(done[key] for key in trials), missing, resumed)


def _named(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """By name, with a number after any name that is taken."""
    if not scenarios:
        raise InputError("scenarios: give at least one")
    named: dict[str, Scenario] = {}
    for scenario in scenarios:
        name, number = str(scenario.name), 1
        while name in named:
            name = f"{scenario.name} ({(number := number + 1)})"
        named[name] = scenario
    return named


def _limit(time_limit: float | Mapping[str, float], name: str) -> float:
    if isinstance(time_limit, Mapping):
        if name not in time_limit:
            raise InputError(f"time_limit: has no entry for {name!r}")
        time_limit = time_limit[name]
    return checks.number("time_limit", time_limit, positive=True)
