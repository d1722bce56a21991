"""The table of commands."""

from typing import Annotated

import typer

from planner.cli import check, compare, example, export, mpc, plan
from planner.cli.shared import refusing_bad_input, say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # errors stay one plain line, which scripts can search
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    plan.plan,
    mpc.mpc,
    export.export,
    check.check,
    compare.compare,
    example.example,
):
    app.command()(refusing_bad_input(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"planner {version('homotopy-planner')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan verified, near-optimal paths by homotopy.

    Exit 0: solved, or the check passed. Exit 1: no plan, or the check failed. Exit 2: bad input.
    """
