"""What the commands share: options, the handling of bad input, and plain output."""

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from planner.plotting import PICTURE_SUFFIXES

if TYPE_CHECKING:
    from planner.planning.scenario import Scenario
    from planner.robots.robot import Robot

FAILED, BAD_INPUT = 1, 2
LEAST_REVERSING = 1e-3  # metres that are worth a line

# Paths stay strings, which the library checks with messages of its own.
File = Annotated[
    str, typer.Argument(metavar="FILE", help="A scenario, Dynobench environment or TPCAP case.")
]
Out = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Write it: .json, .csv, .geojson, or .yaml for Dynobench."),
]
Plot = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Draw it: .png, .svg, .pdf; .html or .gif to play."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")]
Margin = Annotated[
    float | None, typer.Option(metavar="M", help="Clearance in metres, in place of the file's.")
]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SPELT_OUT = {"λ": "lambda", "μ": "mu", "π": "pi", "‖": "||", "′": "'", "≤": "<=", "≥": ">="}


def refusing_bad_input(command: Callable[..., None]) -> Callable[..., None]:
    """Make an `InputError` in `command` one message and exit 2."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        from planner.checks import InputError

        try:
            with _plain_warnings():
                command(**options)
        except InputError as error:
            message = str(error)
            field = message.partition(":")[0]
            if isinstance(options.get(field), int | float):  # name it as it was typed
                message = f"--{field.replace('_', '-')}{message.removeprefix(field)}"
            say(f"planner: {message}", error=True)
            raise typer.Exit(BAD_INPUT) from None

    return guarded


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each `InputWarning` once, as it arises, with no line of source code."""
    from planner.checks import InputWarning

    said, show_other = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in said:
            said.add(str(message))
            say(f"planner: warning: {message}", error=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def load_scenario(
    file: str, margin: float | None = None, *, out: str | None = None, format: str | None = None
) -> "Scenario":
    """The scenario in `file`, provided that its plan could be written to `out`."""
    from planner.formats import load
    from planner.formats.plans import check_meaningful

    scenario = load(file)
    if out is not None:
        check_meaningful(out, scenario.robot, scenario.geo_origin, format)
    return scenario if margin is None else replace(scenario, margin=margin)


def check_outputs(file: str, *, out: str | None = None, plot: str | None = None) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace the input."""
    from planner.checks import InputError
    from planner.formats import PLAN_SUFFIXES, check_writable
    from planner.formats.files import as_path, within

    for option, path, suffixes in (
        ("--out", out, PLAN_SUFFIXES),
        ("--plot", plot, PICTURE_SUFFIXES),
    ):
        if path is not None:
            source = as_path(file)
            with within(option):
                target = check_writable(path, suffixes)
                if os.path.exists(source) and target.exists() and target.samefile(source):
                    raise InputError(f"{target}: is the input file; choose another name")


def check_plot(scenario: "Scenario", plot: str | None) -> None:
    """Refuse, before any planning, a kind of picture that `scenario` cannot have."""
    if plot is not None:
        from planner.formats.files import within
        from planner.plotting.files import check_picture

        with within("--plot"):
            check_picture(scenario, plot)


def say(text: str, *, error: bool = False) -> None:
    """Print `text` as it is, but for what would steer a terminal or that it cannot encode."""
    stream = sys.stderr if error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = _CONTROL_CHARACTERS.sub("?", text)
    for symbol, spelling in _SPELT_OUT.items():
        if not symbol.encode(encoding, "ignore"):
            text = text.replace(symbol, spelling)
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_rows(rows: Iterable[tuple[str, str]], *, indent: int = 2) -> None:
    """Print names and values in two columns."""
    listed = list(rows)
    width = max((len(name) for name, _ in listed), default=0)
    for name, value in listed:
        say(f"{'':{indent}}{name:{width}}  {value}")


def figures(robot: "Robot", *, nodes_only: bool = False, **values: float) -> list[tuple[str, str]]:
    """Rows for `say_rows`, of such of duration, length, clearance and cost as are finite."""
    remark = " over the whole motion; only the nodes must be clear" if nodes_only else ""
    units = {"duration": " s", "length": _length_unit(robot), "clearance": f" m{remark}"}
    return [
        (name, f"{value:.{3 if name == 'clearance' else 6}g}{units.get(name, '')}")
        for name, value in values.items()
        if abs(value) < float("inf")
    ]


def _length_unit(robot: "Robot") -> str:
    if not robot.joints:
        return " m"
    slides = robot.tree and any(joint.kind == "prismatic" for joint in robot.tree.joints)
    return " in joint space, of radians and metres" if slides else " rad in joint space"


def reversing(length: float, gear_changes: int) -> list[tuple[str, str]]:
    """Rows for `say_rows`, if anything was driven backwards."""
    if not gear_changes and not length >= LEAST_REVERSING:
        return []
    return [("reversing", f"{length:.3g} m"), ("gear changes", str(gear_changes))]
