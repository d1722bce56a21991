"""`planner mpc`: drive a simulated robot with the receding-horizon controller."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import planner
from planner.cli import shared
from planner.cli.progress import progress_bar
from planner.cli.shared import File, Margin, Out, Plot, Seed, figures, say, say_rows

if TYPE_CHECKING:
    from planner.planning.mpc import ControlStep
    from planner.planning.result import Plan
    from planner.robots.robot import Robot


def mpc(
    file: File,
    out: Out = None,
    plot: Plot = None,
    seed: Seed = 0,
    horizon: Annotated[int, typer.Option(metavar="STEPS", help="How far to look ahead.")] = 25,
    dt: Annotated[
        float | None, typer.Option(metavar="S", help="The control period; 0.1 by default.")
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="SIGMA", help="Added to position and angles on each step.")
    ] = 0.0,
    mismatch: Annotated[
        float, typer.Option(metavar="SHARE", help="How far off each control's effect may be.")
    ] = 0.0,
    delay: Annotated[bool, typer.Option("--delay", help="Controls act one step late.")] = False,
    margin: Margin = None,
    max_steps: Annotated[
        int | None, typer.Option(metavar="N", help="Give up after this many steps.")
    ] = None,
) -> None:
    """Drive to the goal in closed loop, and check the motion driven."""
    from planner.planning.mpc import LoopStatus
    from planner.robots.kinematics import kinematics_of

    shared.check_outputs(file, out=out, plot=plot)
    scenario = shared.load_scenario(file, margin, out=out)
    shared.check_plot(scenario, plot)
    position = kinematics_of(scenario.robot).position
    with progress_bar("preparing") as report:

        def progress(step: "ControlStep") -> None:
            if report:
                left = math.dist(step.prediction[0, position], scenario.goal.position)
                whole = math.dist(scenario.start[position], scenario.goal.position) or 1.0
                report(f"t = {step.times[0]:.1f} s, {step.status}", max(1 - left / whole, 0))

        run = planner.simulate(
            scenario, horizon=horizon, dt=dt, seed=seed, noise=noise, mismatch=mismatch,
            delay=delay, max_steps=max_steps, progress=progress,
        )  # fmt: skip
    if out is not None:  # before printing, which fails if a pipe's reader has gone
        planner.save_plan(run.record, out)
    if plot is not None:
        with progress_bar("drawing"):
            planner.plot_run(scenario, run, plot)
    _summarise(scenario.robot, run.record, [path for path in (out, plot) if path is not None])
    if run.record.status not in (LoopStatus.SOLVED, LoopStatus.RECOVERED):
        raise typer.Exit(shared.FAILED)


def _summarise(robot: "Robot", record: "Plan", written: list[str]) -> None:
    say(f"{record.status}: {record.message}")
    rows = figures(
        robot, duration=record.duration, length=record.length, clearance=record.clearance
    )
    if (stats := record.stats).get("steps"):
        kinds = ", ".join(f"{count} {status}" for status, count in stats["statuses"].items())
        levels = ", ".join(f"{key} {1e3 * value:.3g} ms" for key, value in stats["latency"].items())
        rows += [
            ("steps", f"{stats['steps']}: {kinds}"),
            ("replans", str(stats["replans"])),
            ("iterations", f"median {stats['median_iterations']:g}"),
            ("latency", levels),
        ]
    say_rows(rows + [("wrote", path) for path in written])
