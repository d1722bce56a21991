"""`planner check`: the verifier, on anyone's trajectory."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from planner.cli.shared import (
    FAILED,
    File,
    Margin,
    figures,
    load_scenario,
    reversing,
    say,
    say_rows,
)

if TYPE_CHECKING:
    from planner.planning.result import Plan

_SAMPLING = (
    "controls that are held for a whole period miss the instants at which a plan switches them, "
    "so check the plan as written without --sample"
)


class Rules(StrEnum):
    AUTO = "auto"
    STRICT = "strict"
    DYNOBENCH = "dynobench"


def check(
    file: File,
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help="JSON, CSV, our GeoJSON or a Dynobench solution.")
    ],
    margin: Margin = None,
    tolerances: Annotated[
        Rules,
        typer.Option(
            case_sensitive=False,
            help="auto is strict, except for a Dynobench solution in a Dynobench environment.",
        ),
    ] = Rules.AUTO,
) -> None:
    """Verify any planner's trajectory against a scenario."""
    from planner.formats import load_plan
    from planner.planning.verify import DYNOBENCH, STRICT, Verifier

    scenario = load_scenario(file, margin)
    trajectory = load_plan(plan, scenario)
    if tolerances is Rules.AUTO:
        theirs = trajectory.stats.get("source") == "dynobench" and _is_dynobench_environment(file)
        tolerances = Rules.DYNOBENCH if theirs else Rules.STRICT
    verifier = Verifier(scenario, tolerances=STRICT if tolerances is Rules.STRICT else DYNOBENCH)
    verdict = verifier.check(trajectory.times, trajectory.states, trajectory.controls)

    used = "strict" if tolerances is Rules.STRICT else "Dynobench's"
    say(f"{'passed' if verdict.passed else 'failed'} at {used} tolerances")
    say_rows((fault.kind, fault.message) for fault in verdict.faults)
    if verdict.passed:
        say_rows(
            figures(
                scenario.robot, duration=trajectory.duration, length=verdict.length,
                clearance=verdict.clearance, cost=verdict.cost,
                nodes_only=verifier.tolerances.nodes_only or scenario.collision == "nodes",
            )
            + reversing(verdict.reverse_length, verdict.gear_changes)
        )  # fmt: skip
        return
    if trajectory.status == "sampled":
        say(f"This file holds samples: {_SAMPLING}")
    elif _may_be_sampled(trajectory) and any(fault.kind == "dynamics" for fault in verdict.faults):
        say(f"If this file holds samples: {_SAMPLING}")
    raise typer.Exit(FAILED)


def _may_be_sampled(plan: "Plan") -> bool:
    """A table states no status, but its steps tell: they are equal, apart from the last."""
    steps = plan.times[1:-1] - plan.times[:-2]
    return plan.status == "unchecked" and len(steps) > 1 and steps.std() < 1e-6 * steps.mean()


def _is_dynobench_environment(file: str) -> bool:
    from planner.formats import documents, fields
    from planner.formats.files import as_path, read_text
    from planner.formats.tpcap import is_tpcap

    path = as_path(file)
    if not path.is_file():  # a pipe cannot be read twice
        return False
    text = read_text(path)
    return not is_tpcap(text, path) and not fields.has_key(documents.parse(text, path), "robot")
