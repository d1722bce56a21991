"""`planner plan`: from a scenario file to a verified plan."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

import planner
from planner.cli import shared
from planner.cli.interrupts import abandoned_on_interrupt
from planner.cli.progress import progress_bar
from planner.cli.shared import File, Margin, Out, Plot, Seed, figures, reversing, say, say_rows

if TYPE_CHECKING:
    from planner.planning.result import Plan
    from planner.planning.scenario import Scenario


NOTICEABLE = 0.05  # seconds of compiling that are worth a line


class GuessChoice(StrEnum):
    AUTO = "auto"
    LINE = "line"
    RANDOM = "random"


class MethodChoice(StrEnum):
    STAGEWISE = "stagewise"
    DENSE = "dense"
    PAPER = "paper"


class FormatChoice(StrEnum):
    JOINT_TRAJECTORY = "joint-trajectory"


def plan(
    file: File,
    out: Out = None,
    sample: Annotated[
        float | None, typer.Option(metavar="S", help="Write --out with a row every S seconds.")
    ] = None,
    format: Annotated[
        FormatChoice | None,
        typer.Option(case_sensitive=False, help="Write an arm's --out in the fields of ROS."),
    ] = None,
    plot: Plot = None,
    seed: Seed = 0,
    guess: Annotated[
        GuessChoice, typer.Option(case_sensitive=False, help="Where the homotopy starts.")
    ] = GuessChoice.AUTO,
    attempts: Annotated[
        int | None, typer.Option(metavar="N", help="Follow at most this many curves.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Then return the best plan so far.")
    ] = None,
    margin: Margin = None,
    method: Annotated[
        MethodChoice,
        typer.Option(case_sensitive=False, help="paper is Algorithm 5.1 as published."),
    ] = MethodChoice.STAGEWISE,
    alternatives: Annotated[
        int, typer.Option(metavar="N", help="Also look for this many plans along other routes.")
    ] = 0,
    threads: Annotated[
        int, typer.Option(metavar="N", help="Follow this many guesses at once, for the same plan.")
    ] = 1,
    assumptions: Annotated[
        bool, typer.Option("--assumptions", help="Report which of the theorem's assumptions hold.")
    ] = False,
) -> None:
    """Plan a path and verify it."""
    shared.check_outputs(file, out=out, plot=plot)
    _check_writing(out, sample, format)
    scenario = shared.load_scenario(file, margin, out=out, format=format)
    shared.check_plot(scenario, plot)
    if assumptions:
        from planner.planning.assumptions import check_applies

        check_applies(scenario)
    with progress_bar("preparing") as report, abandoned_on_interrupt():

        def progress(attempt: int, lam: float) -> None:
            if report:
                report(f"attempt {attempt}, λ = {lam:.3f}", lam)

        result = planner.plan(
            scenario, method=method.value, seed=seed, guess=guess.value, attempts=attempts,
            time_limit=time_limit, alternatives=alternatives, trace=plot is not None,
            progress=progress if report else None, threads=threads,
        )  # fmt: skip
    written = []
    if out is not None:  # before printing, which fails if a pipe's reader has gone
        written.append(_save(result, out, sample, format))
    if plot is not None:
        with progress_bar("drawing"):
            planner.plot(scenario, result, plot)
        written.append(plot)
    _summarise(scenario, result, written)
    if assumptions:
        with progress_bar("checking the assumptions"), abandoned_on_interrupt():
            findings = planner.Planner(scenario, method=method.value).assumptions()
        say(f"\n{findings}")
    if not result.solved:
        raise typer.Exit(shared.FAILED)


def _check_writing(out: str | None, period: float | None, format: str | None) -> None:
    from planner import checks

    if period is not None:
        checks.number("sample", period, positive=True)
        if out is None:
            raise checks.InputError("sample: needs --out, the file to write the samples to")
    if format is not None and out is None:
        raise checks.InputError("--format: needs --out, the file to write")
    if format is not None and period is not None:
        raise checks.InputError("--format: cannot go with --sample, whose rows would cut corners")


def _save(result: "Plan", out: str, period: float | None, format: str | None) -> str:
    """Return what to say of the file."""
    from planner.formats.files import within

    if format is not None and not result.solved:
        return f"nothing to {out}, since a JointTrajectory cannot say that it failed"
    remark = ""
    if period is not None and result.solved:
        with within("sample"):
            result = result.at_fixed_rate(period)
        remark = f", sampled every {period:g} s"
    elif period is not None:
        remark = ", not sampled"
    planner.save_plan(result, out, format=format)
    return out + remark


def _summarise(scenario: "Scenario", result: "Plan", written: list[str]) -> None:
    say(f"{result.status}: {result.message}")
    rows, stats, robot = [], result.stats, scenario.robot
    if result.solved:
        rows += figures(
            robot, duration=result.duration, length=result.length, clearance=result.clearance,
            cost=result.cost, nodes_only=scenario.collision == "nodes",
        )  # fmt: skip
        rows += reversing(stats.get("reverse_length", 0.0), stats.get("gear_changes", 0))
    for number, other in enumerate(result.alternatives, 1):
        values = figures(robot, duration=other.duration, length=other.length, cost=other.cost)
        rows.append((f"alternative {number}", ", ".join(" ".join(pair) for pair in values)))
    if attempts := stats["attempts"]:
        work = f"{attempts} attempt{'s' * (attempts > 1)}, {stats['iterations']} Newton iterations"
        kernels = "compiled" if stats["compiled"] else "interpreted"
        rows.append(("search", f"{stats['seconds']:.3g} s, {work}, {kernels}"))
    if stats["compile_seconds"] >= NOTICEABLE:
        rows.append(("compiling", f"{stats['compile_seconds']:.3g} s, apart from the search"))
    say_rows(rows + [("wrote", path) for path in written])
