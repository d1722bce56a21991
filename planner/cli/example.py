"""`planner example`: the bundled scenarios."""

from typing import Annotated

import typer

from planner.cli.shared import say, say_rows


def example(
    which: Annotated[str | None, typer.Argument(metavar="[NAME]", help="One to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one or a file that it names.

    Start your own from one: planner example field > field.yaml
    """
    from planner.formats import example_names, example_text

    if which is not None:
        say(example_text(which).rstrip("\n"))
        return
    headers = {name: example_text(name).partition("\n")[0] for name in example_names()}
    say_rows(((name, header.lstrip("# ")) for name, header in headers.items()), indent=0)
