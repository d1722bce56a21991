"""The Panda's problems: our time and length against RRT-Connect's and RRT*'s, taken in turns."""

import csv
import math
import time
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import planner
from benchmarks import panda
from benchmarks.markdown import table
from benchmarks.results import Section, Settings
from planner.compare.figures import figure
from planner.compare.peers import catalogue
from planner.compare.runs import Answer
from planner.planning.verify import Verifier

SEEDS = 5  # of RRT-Connect on each problem, since its time varies widely
CONNECT_LIMIT = 10.0  # seconds
PATIENCE = 100  # RRT*'s time over ours
MOST_RATIO, MOST_SECONDS, MOST_LENGTH = 3.0, 0.1, 0.92


class Race(NamedTuple):
    """One problem. A length is infinite if there is no verified path."""

    problem: str
    seconds: float
    length: float
    reference_length: float
    connect_seconds: float
    connect_length: float
    star_seconds: float
    star_length: float
    star_simplified_length: float


def section(settings: Settings) -> Section:
    result = Section("Arms, against RRT-Connect and RRT*")
    if settings.data is None or catalogue()["rrtconnect"].missing:
        result.paragraphs = ["Not run: it needs OMPL and a folder of public sets."]
        return result
    references = _reference_lengths(settings.data)
    problems = islice(panda.problems(settings.data), 2 if settings.quick else None)
    races = [_race(each, references[each.name], settings.quick) for each in problems]
    result.paragraphs = [
        f"{len(races)} of MotionBenchMaker's problems for the Panda, for length in joint space. We "
        "have default options, and the time is that of a prepared planner's second solve, with its "
        f"verification. RRT-Connect's figures are the medians of {SEEDS} seeds, with its "
        f"simplifier and without verification. RRT* has {PATIENCE} times our time on each problem. "
        "The reference is one simplified RRT-Connect path for each problem, which comes with the "
        "set. In every median a failure counts as infinitely long.",
        _table(races),
        settings.data_file("arms-peers", Race._fields, races),
    ]
    result.targets = _targets(races)
    return result


def _reference_lengths(data: Path) -> dict[str, float]:
    with open(data / "arms" / "reference_lengths.csv", encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return {f"{row['scene']}/{row['index']}": float(row["rrt_connect"]) for row in rows}


def _race(scenario: planner.Scenario, reference: float, quick: bool) -> Race:
    ours, verifier = planner.Planner(scenario), Verifier(scenario)
    connect, star = (catalogue()[name].prepare(scenario) for name in ("rrtconnect", "rrtstar"))

    def length(answer: Answer) -> float:
        if answer.states is None:
            return math.inf
        verdict = verifier.check_path(answer.states)
        return verdict.length if verdict.passed else math.inf

    ours.solve()
    begun = time.perf_counter()
    plan = ours.solve()
    seconds = time.perf_counter() - begun
    connect(SEEDS, CONNECT_LIMIT, False)  # its warm-up
    connected = [connect(seed, CONNECT_LIMIT, False) for seed in range(SEEDS)]
    improved = star(0, seconds * (1 if quick else PATIENCE), False)
    return Race(
        scenario.name, seconds, plan.length if plan.solved else math.inf, reference,
        median(answer.seconds for answer in connected), median(map(length, connected)),
        improved.seconds, length(improved), improved.figures.get("simplified_length", math.inf),
    )  # fmt: skip


def _table(races: list[Race]) -> str:
    def row(name: str, lengths: str, seconds: str | None) -> list[str]:
        pairs = [(race.length, getattr(race, lengths)) for race in races]
        both = [ours / theirs for ours, theirs in pairs if theirs < math.inf]
        return [
            name,
            f"{len(both)}/{len(races)}",
            figure(1e3 * _median(races, seconds)) if seconds else "-",
            figure(_median(races, lengths), 4),
            figure(_median(races, "length") / _median(races, lengths) or math.nan),
            figure(median(both) if both else math.nan),
            str(sum(theirs < 0.999 * ours for ours, theirs in pairs)),
        ]

    header = [
        "Planner", "Solved", "Median ms", "Median length, rad", "Our median over its",
        "Median of our length over its, where it solved", "Shorter than ours by 0.1%",
    ]  # fmt: skip
    rows = [
        [*row("Ours", "length", "seconds")[:4], "", "", ""],
        row("Reference", "reference_length", None),
        row("RRT-Connect, simplified", "connect_length", "connect_seconds"),
        row("RRT*", "star_length", "star_seconds"),
        row("RRT*, then simplified", "star_simplified_length", None),
    ]
    return table(header, rows)


def _targets(races: list[Race]) -> list[tuple[str, str, bool | None]]:
    seconds, length = _median(races, "seconds"), _median(races, "length")
    slower = seconds / _median(races, "connect_seconds")
    shares = (
        length / _median(races, "reference_length"),
        median(race.length / race.reference_length for race in races),
    )
    # RRT*'s failures would win this for us, so it is judged where RRT* has a path.
    found = [race for race in races if race.star_length < math.inf]
    ours, theirs = (_median(found, name) for name in ("length", "star_length"))
    return [
        (f"Median time at most {MOST_RATIO:g} times RRT-Connect's", figure(slower),
         slower <= MOST_RATIO),
        (f"Median time under {MOST_SECONDS:g} s", f"{figure(seconds)} s", seconds < MOST_SECONDS),
        (f"Median length at most {MOST_LENGTH} of the reference's",
         f"{shares[0]:.3f}; the median ratio is {shares[1]:.3f}", max(shares) <= MOST_LENGTH),
        (f"Shorter than RRT* with {PATIENCE} times our time",
         f"{figure(ours, 4)} against {figure(theirs, 4)}, on the {len(found)} that it solved",
         ours < theirs if found else None),
    ]  # fmt: skip


def _median(races: list[Race], name: str) -> float:
    return median(getattr(race, name) for race in races) if races else math.nan
