"""This planner against its peers, side by side. Run it on a machine that is otherwise idle.

    python -m benchmarks.peers [SECTION...] [--data FOLDER] [--images FOLDER] [--quick]

It prints Markdown. `--quick` only shows that everything runs; its figures mean little.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks import peer_dubins, peer_optimisers, peer_scaling, peer_sets, sets
from benchmarks.markdown import table, verdict
from benchmarks.peer_results import TIE, Section, Settings, wins_table

IMAGES = Path(__file__).parent.parent / "docs" / "images"
PROCESS_TARGET = 1.0  # seconds


def whole_process(settings: Settings) -> Section:
    count = 1 if settings.quick else 9
    command = [sys.executable, "-c", "from planner.cli import main; main()"]
    seconds = []
    for _ in range(1 + count):  # the first fills the cache
        begun = time.perf_counter()
        subprocess.run(
            [*command, "plan", sets.CASES / "paper-linear.yaml"], check=True, capture_output=True
        )
        seconds.append(time.perf_counter() - begun)
    usual = statistics.median(seconds[1:])
    text = (
        f"`planner plan paper-linear.yaml` takes {usual:.2f} s from start to exit with a warm "
        f"cache: the median of {count} runs, of which the slowest took {max(seconds[1:]):.2f} s."
    )
    target = f"A whole `planner plan` process under {PROCESS_TARGET:g} s"
    return Section("A whole process", [text], [(target, f"{usual:.2f} s", usual < PROCESS_TARGET)])


SECTIONS = {
    "optimisers": peer_optimisers.section,
    "sets": peer_sets.section,
    "dubins": peer_dubins.section,
    "process": whole_process,
    "scaling": peer_scaling.section,
}


def run(
    data: Path | str | None = None,
    quick: bool = False,
    *,
    images: Path | str = IMAGES,
    sections: Iterable[str] = SECTIONS,
) -> str:
    """Markdown sections, for a page in the folder above `images`."""
    settings = Settings(None if data is None else Path(data), quick, Path(images))
    results = []
    for name in sections:
        begun = time.monotonic()
        results.append(SECTIONS[name](settings))
        print(f"peers: {name} took {time.monotonic() - begun:.0f} s", file=sys.stderr)
    parts = []
    if targets := [target for result in results for target in result.targets]:
        rows = [
            (what, seen, "not measured" if met is None else verdict(met))
            for what, seen, met in targets
        ]
        parts += ["## Targets against the peers", table(["Target", "Measured", "Verdict"], rows)]
    for result in results:
        parts += [f"## {result.title}", *result.paragraphs]
    wins = [win for result in results for win in result.wins]
    parts += [
        "## Where a peer wins",
        "Every case above in which a peer did better than the homotopy with the same kind of "
        f"guess. Costs within {TIE:.2%} are a tie.",
        wins_table(wins) if wins else "There is none.",
    ]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--data", type=Path, help="the folder of public sets")
    parser.add_argument("--images", type=Path, default=IMAGES, help="where figures are written")
    parser.add_argument("--quick", action="store_true", help="a few small runs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    if options.data and not all((options.data / name.lower()).is_dir() for name in peer_sets.SETS):
        parser.error(f"--data: {options.data} must hold the folders barn, dynobench and tpcap")
    print(
        run(
            options.data,
            options.quick,
            images=options.images,
            sections=options.sections or SECTIONS,
        )
    )


if __name__ == "__main__":
    main()
