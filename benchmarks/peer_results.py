"""What the sections of the peer benchmark share: their settings, their findings, who won."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from benchmarks.markdown import table
from planner.compare.comparison import Comparison
from planner.compare.figures import figure, median
from planner.compare.runs import RunRecord

TIE, ZERO = 1e-4, 1e-6  # costs this near, relatively or absolutely, are the same minimum
# Published durations are whole time steps or were read from plots, so they get a wider tie.
PUBLISHED_TIE = 0.01


@dataclass(frozen=True)
class Settings:
    data: Path | None
    quick: bool
    images: Path

    def image(self, chart, name: str, description: str) -> str:
        """Save a figure, and return Markdown that shows it from the folder above."""
        self.images.mkdir(parents=True, exist_ok=True)
        chart.savefig(self.images / f"{name}.png", dpi=100)
        return f"![{description}]({self.images.name}/{name}.png)"


class Win(NamedTuple):
    peer: str
    respect: str
    case: str


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    targets: list[tuple[str, str, bool | None]] = field(default_factory=list)  # None: not measured
    wins: list[Win] = field(default_factory=list)

    def note_missing(self, comparison: Comparison) -> None:
        self.paragraphs += [f"`{peer}` was not installed." for peer in comparison.missing]


def solved(runs: Iterable[RunRecord]) -> int:
    return sum(run.solved for run in runs)


def typical(runs: Iterable[RunRecord], name: str) -> float:
    """The median of a figure, with every failure counted as worse than any success."""
    return statistics.median(getattr(run, name) if run.solved else math.inf for run in runs)


def is_lower(one: float, other: float) -> bool:
    return one * (1 + TIE) + ZERO < other


def against_published(ours: float, published: float) -> str:
    """Whether our duration is `shorter`, a `tie` or `longer`. It is NaN if we have `no plan`."""
    if math.isnan(ours):
        return "no plan"
    if abs(ours - published) <= PUBLISHED_TIE * published:
        return "tie"
    return "shorter" if ours < published else "longer"


def wins(comparison: Comparison) -> list[Win]:
    """Where a peer beat the homotopy that had the same kind of guess: in success, cost or time."""
    found = []
    for scenario in comparison.scenarios:
        for peer in comparison.peers:
            guess = "random" if peer == "paper" else peer.partition(":")[2]
            ours = comparison.select(scenario, f"homotopy:{guess}" if guess else "homotopy")
            theirs = comparison.select(scenario, peer)
            if ours and solved(theirs) and not peer.startswith("homotopy"):
                found += [
                    Win(peer, respect, f"{scenario} ({values})")
                    for respect, values in _respects(theirs, ours)
                ]
    return found


def wins_table(found: list[Win]) -> str:
    cases = defaultdict(list)
    for win in found:
        cases[win.respect, win.peer].append(win.case)
    rows = [(*key, len(cases[key]), ", ".join(cases[key])) for key in sorted(cases)]
    return table(["In", "Peer", "Cases", "Which (the peer's figure / ours)"], rows)


def _respects(theirs: list[RunRecord], ours: list[RunRecord]) -> Iterable[tuple[str, str]]:
    if solved(theirs) / len(theirs) > solved(ours) / len(ours):
        yield "success", f"{solved(theirs)} / {solved(ours)}"
    costs = typical(theirs, "cost"), typical(ours, "cost")
    if is_lower(*costs) and math.isfinite(costs[1]):
        yield "cost", " / ".join(figure(round(cost, 8), 5) for cost in costs)
    # A sampling planner goes on until it is stopped, so only its first path has a time.
    sampled = not math.isnan(median(theirs, "state_checks"))
    name = "first_seconds" if sampled else "solve_seconds"
    times = typical(theirs, name), typical(ours, name)
    if times[0] < times[1] < math.inf:
        respect = "time to first solution, ms" if sampled else "time, ms"
        yield respect, " / ".join(figure(1e3 * seconds) for seconds in times)
