"""Figures 3 to 6 of Esterhuizen, Flaßkamp, Hoffmann and Worthmann, from runs of Algorithm 5.1.

A point passes two discs (their section 5.2). The paper gives neither its guesses nor the centres
of the overlapping discs, so those are ours. Figure 6 shows its failure beside our cure.

    python scenarios/paper_linear.py [FOLDER]
"""

import sys
from pathlib import Path

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import planner
from planner.plotting import style, world
from planner.plotting.files import save_figure

EXAMPLES = Path(planner.__file__).parent / "examples"
APART = planner.load(EXAMPLES / "paper-linear.yaml")
OVERLAPPING = planner.load(EXAMPLES / "overlap.yaml")
STEPS = 30


def problem(scenario: planner.Scenario, *, bound: float, beta: float) -> planner.OCP:
    """Equations (5.1) to (5.6), in which each disc shrinks to its own centre."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    ocp = planner.OCP(x, u, steps=STEPS, dt=1)
    ocp.set_dynamics(u, integrator="euler")
    miss = x - ca.DM(scenario.goal.position)
    ocp.add_cost(ca.sumsqr(u) / 2, terminal=beta * ca.sumsqr(miss) / 2)
    for disc in scenario.obstacles:
        ocp.constrain(ca.sumsqr(x - ca.DM(disc.center)) >= ocp.lam * disc.radius**2)
    ocp.constrain(ca.sumsqr(u) <= bound**2)
    return ocp


def bowed(scenario: planner.Scenario, sideways: float) -> np.ndarray:
    """A path from start to goal whose middle lies `sideways` to the left of the straight line."""
    along, (dx, dy) = np.linspace(0, 1, STEPS + 1)[:, None], scenario.goal.position - scenario.start
    left = np.array([-dy, dx]) / np.hypot(dx, dy)
    return scenario.start + along * [dx, dy] + sideways * np.sin(np.pi * along) * left


def track(
    ocp: planner.OCP, guesses: list[np.ndarray], tracker: planner.FixedStep
) -> list[planner.Solution]:
    solver = planner.Solver(ocp, method="paper", tracker=tracker)
    return [solver.solve(path[0], controls=np.diff(path, axis=0), attempts=1) for path in guesses]


def draw_paths(
    axes: Axes, scenario: planner.Scenario, guesses: list, ends: list, labels: list, colors: tuple
) -> None:
    """Crosses for each guess and circles for where it ended, as in the paper."""
    world.draw_world(axes, scenario, world.view_of(scenario, *guesses, *ends))
    for guess, end, label, color in zip(guesses, ends, labels, colors, strict=False):
        axes.plot(*guess.T, "x", color=color, ms=4, alpha=0.6)
        axes.plot(*end.T, "o-", color=color, ms=4, mfc="white", lw=1, label=label)
    axes.plot([], [], "x", color=style.MUTED, ms=4, label="guess")


def paths_figure(
    caption: str, scenario: planner.Scenario, guesses: list, runs: list[planner.Solution]
) -> Figure:
    figure = style.new_figure(6.4, 6.2)
    axes = figure.subplots()
    labels = [f"{i}: {run.status.value}, cost {run.cost:.4f}" for i, run in enumerate(runs, 1)]
    draw_paths(axes, scenario, guesses, [run.states for run in runs], labels, style.SERIES)
    style.heading(figure, caption)
    style.legend(figure, axes)
    return figure


def figures_3_and_4() -> tuple[Figure, Figure, list[planner.Solution]]:
    guesses = [bowed(APART, sideways) for sideways in (0, 4, -4)]
    runs = track(problem(APART, bound=1, beta=1), guesses, planner.FixedStep(step=0.5))
    paths = paths_figure("Figure 3. The minimum depends on the guess", APART, guesses, runs)
    curves = style.new_figure(6.4, 3.8)
    axes = curves.subplots()
    for i, (run, color) in enumerate(zip(runs, style.SERIES, strict=False), 1):
        label = f"{i}: arc length {run.curve[-1, 0]:.2f}"
        axes.plot(run.curve[:, 1], "o-", color=color, ms=3.5, lw=1.2, label=label)
    axes.xaxis.get_major_locator().set_params(integer=True)
    style.tidy(axes, "predictor-corrector step", "λ")
    style.heading(curves, "Figure 4. λ along the curves of Figure 3, with h = 0.5")
    style.legend(curves, axes)
    return paths, curves, runs


def figure_5() -> tuple[Figure, list[planner.Solution]]:
    guesses = [bowed(OVERLAPPING, sideways) for sideways in (2, -2)]
    runs = track(problem(OVERLAPPING, bound=1, beta=1), guesses, planner.FixedStep(step=0.5))
    caption = "Figure 5. Overlapping discs, from guesses that pass outside both centres"
    return paths_figure(caption, OVERLAPPING, guesses, runs), runs


def figure_6(iterations: int = 1500) -> tuple[Figure, planner.Solution, planner.Plan]:
    """Both runs have the same guess and tracker. The planner shrinks the discs to one point."""
    tracker = planner.FixedStep(step=0.1, max_iterations=iterations)
    cured = planner.Planner(OVERLAPPING, method="paper", tracker=tracker).solve(
        guess="line", attempts=1, trace=True
    )
    (stuck,) = track(problem(OVERLAPPING, bound=0.5, beta=20), [cured.guess], tracker)

    figure = style.new_figure(9, 7.4)
    (failure, cure), (lengths, lambdas) = figure.subplots(2, 2, height_ratios=(5, 2.4))
    centres = [disc.center for disc in OVERLAPPING.obstacles]
    cured_curve = np.column_stack([cured.trace.arc_lengths, cured.trace.lambdas])
    for axes, name, run, curve, pivots, color in (
        (failure, "own centres", stuck, stuck.curve, centres, style.RED),
        (cure, "shared point", cured, cured_curve, list(cured.trace.pivots.values()), style.BLUE),
    ):
        draw_paths(axes, OVERLAPPING, [cured.guess], [run.states], [name], (color,))
        axes.plot(*np.transpose(pivots), "P", color=style.INK, label="disc at λ = 0")
        solved = f"solved, cost {run.cost:.4f}"
        outcome = solved if run.status == "solved" else f"stuck at λ = {curve[-1, 1]:.3f}"
        style.title(axes, f"{name.capitalize()}: {outcome}")
        lengths.plot(curve[:, 0], color=color, lw=3 if run is cured else 1.5)
        lambdas.plot(*curve.T, color=color, lw=1.5)
    style.tidy(lengths, "predictor-corrector step", "arc length")
    style.tidy(lambdas, "arc length", "λ")
    style.heading(
        figure, "Figure 6. A gap closes on the path, unless the discs grow from one point"
    )
    style.legend(figure, failure, cure)
    return figure, stuck, cured


def main(folder: str = "out") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    figures = (*figures_3_and_4()[:2], figure_5()[0], figure_6()[0])
    for number, figure in enumerate(figures, 3):
        path = Path(folder, f"figure-{number}.png")
        save_figure(figure, path)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
