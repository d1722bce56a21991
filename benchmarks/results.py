"""What the sections of the peer benchmark share: their settings, their findings, who won."""

import csv
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from benchmarks.markdown import table, verdict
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
    docs: Path
    release: Path | None = None  # a Python interpreter

    def image(self, chart, name: str, description: str) -> str:
        """Save a figure, and return Markdown that shows it."""
        (self.docs / "images").mkdir(exist_ok=True)
        chart.savefig(self.docs / "images" / f"{name}.png", dpi=100)
        return f"![{description}](images/{name}.png)"

    def data_file(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
        """Save a table that is too long for the page, and return a sentence that links to it."""
        (self.docs / "figures").mkdir(exist_ok=True)
        with open(self.docs / "figures" / f"{name}.csv", "w", encoding="utf-8", newline="") as file:
            cells = ([f"{x:.6g}" if isinstance(x, float) else x for x in row] for row in rows)
            csv.writer(file, lineterminator="\n").writerows([header, *cells])
        return f"Each case is in [{name}.csv](figures/{name}.csv)."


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

    def markdown(self, settings: Settings, name: str) -> str:
        parts = [f"## {self.title}", *self.paragraphs]
        if self.targets:
            rows = [
                (what, seen, "not measured" if met is None else verdict(met))
                for what, seen, met in self.targets
            ]
            parts.append(table(["Target", "Measured", "Verdict"], rows))
        if self.wins:
            counts = Counter((win.respect, win.peer) for win in self.wins)
            header = ["peer", "better in", "case (the peer's figure / ours)"]
            parts += [
                "Cases in which a peer did better with the same kind of guess. Costs within "
                f"{TIE:.2%} are a tie. " + settings.data_file(f"{name}-wins", header, self.wins),
                table(["In", "Peer", "Cases"], [(*key, counts[key]) for key in sorted(counts)]),
            ]
        return "\n\n".join(parts)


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
