"""`planner export`: write a scenario's tracking controller as C."""

import shlex
from typing import Annotated

import typer

import planner
from planner.cli import shared
from planner.cli.progress import progress_bar
from planner.cli.shared import File, Margin, Seed, say


def export(
    file: File,
    out: Annotated[str, typer.Option(metavar="FOLDER", help="Where to write the C code.")],
    name: Annotated[
        str, typer.Option(metavar="PREFIX", help="Of the C identifiers.")
    ] = "controller",
    horizon: Annotated[int, typer.Option(metavar="STEPS", help="How far to look ahead.")] = 25,
    dt: Annotated[
        float | None, typer.Option(metavar="S", help="The control period; 0.1 by default.")
    ] = None,
    discs: Annotated[
        int | None, typer.Option(metavar="N", help="Room for this many obstacles at run time.")
    ] = None,
    margin: Margin = None,
    seed: Seed = 0,
) -> None:
    """Write a controller that tracks the plan among discs, as a folder of C99."""
    scenario = shared.load_scenario(file, margin)
    with progress_bar("exporting"):
        folder = planner.export(
            scenario, out, name=name, horizon=horizon, dt=dt, discs=discs, seed=seed
        )
    say(f"wrote {folder}\nnext: make -C {shlex.quote(str(folder))} check")
