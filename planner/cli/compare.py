"""`planner compare`: run this planner and its peers, and write a report."""

from typing import Annotated

import typer

import planner
from planner.cli import shared
from planner.cli.progress import progress_bar
from planner.cli.shared import Margin, say

JOURNAL = "journal.jsonl"


def compare(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Scenarios, Dynobench environments or TPCAP cases."),
    ],
    out: Annotated[
        str, typer.Option(metavar="FOLDER", help="For the report, the records and OMPL's logs.")
    ] = "comparison",
    peers: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Such as homotopy,fatrop:line,rrtstar,rrtconnect."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeds for each peer and scenario.")] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="The first of them.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="S", help="For one run.")] = 2.0,
    margin: Margin = None,
    first: Annotated[
        bool, typer.Option("--first", help="Stop the sampling planners at their first solution.")
    ] = False,
    workers: Annotated[
        int, typer.Option(metavar="N", help="Runs at a time. More than one can disturb timings.")
    ] = 1,
    executor: Annotated[
        str | None,
        typer.Option("--dask", "--executor", metavar="ADDRESS", help="Run on this Dask cluster."),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Repeat the runs that FOLDER already records.")
    ] = False,
) -> None:
    """Compare this planner with Fatrop, IPOPT and OMPL. An interrupted comparison resumes."""
    from planner.compare.comparison import make_folder
    from planner.compare.peers import chosen

    scenarios = [shared.load_scenario(file, margin) for file in files]
    listed = None if peers is None else chosen(peers.replace(",", " ").split())
    folder = make_folder(out)
    with progress_bar("setting up") as report:

        def progress(done: int, total: int) -> None:
            if report:
                report(f"{done} of {total} runs", done / total)

        comparison = planner.run_comparison(
            scenarios, peers=listed, runs=runs, seed=seed, time_limit=time_limit, first=first,
            executor=executor, workers=workers, journal=folder / JOURNAL, resume=not fresh,
            progress=progress,
        )  # fmt: skip
    with progress_bar("writing the report"):
        written = comparison.save_all(folder)
    say(comparison.table())
    if comparison.resumed:
        say(f"{comparison.resumed} runs were read from {folder / JOURNAL}; --fresh repeats them")
    say(f"wrote {written[0]}, with runs.csv, runs.json and OMPL's logs beside it")
    if not any(run.solved for run in comparison.runs):
        raise typer.Exit(shared.FAILED)
