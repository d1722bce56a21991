"""Figures 7 and 9 of Esterhuizen, Flaßkamp, Hoffmann and Worthmann, from runs of Algorithm 5.1.

A Dubins vehicle passes two discs, and then ten (their section 5.3). Each run follows one curve
from one random guess. The paper does not say how it draws a = (u⁰, b, c), which decides both the
path and the number of steps, so Figure 7 is drawn for four choices. METHOD may also be stagewise
or dense.

    python scenarios/paper_dubins.py [FOLDER [METHOD]]
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from matplotlib.figure import Figure

import planner
from planner.plotting import motion, style, world
from planner.plotting.files import save_figure

TWO, TEN = planner.example("paper-dubins-two"), planner.example("paper-dubins-ten")
SPEED, MAX_TURN_RATE = 1.0, 6.0  # among the two discs


class Draw(NamedTuple):
    """How `a` is drawn. Each row has b ≈ 1, and its c follows from its first multiplier."""

    controls: tuple[float, float]  # the range of u⁰
    product: float  # of each row's multiplier and slack at λ = 0


# The first is chosen to agree with the paper: one path, in about 30 steps.
DRAWS = [Draw(controls, product) for controls in ((0, 1), (-3, 3)) for product in (0.005, 0.05)]


class Run(NamedTuple):
    """The end of one curve."""

    status: str
    cost: float
    steps: int
    positions: np.ndarray


def problem() -> planner.OCP:
    """Equations (5.7) to (5.14), unscaled."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u")
    ocp = planner.OCP(x, u, steps=TWO.horizon.steps, dt=TWO.horizon.dt)
    ocp.set_dynamics([SPEED * ca.cos(x[2]), SPEED * ca.sin(x[2]), u], integrator="euler")
    ocp.add_cost(terminal=ca.sumsqr(x[:2] - ca.DM(TWO.goal.position)))
    for disc in TWO.obstacles:
        ocp.constrain(ca.sumsqr(x[:2] - ca.DM(disc.center)) >= ocp.lam * disc.radius**2)
    ocp.constrain(u**2 <= MAX_TURN_RATE**2)
    return ocp


def options(method: str, step: float) -> dict[str, Any]:
    return {
        "method": method,
        "tracker": planner.FixedStep(step=step) if method == "paper" else None,
    }


def follow(solver: planner.Solver, draw: Draw, seed: int) -> Run:
    """One attempt of `Solver.solve`, with b and c of our own."""
    rng, homotopy = np.random.default_rng(seed), solver.homotopy
    solver.pose(homotopy, {}, start_time=0)
    solver.guess(homotopy, rng, 0, TWO.start, controls=rng.uniform(*draw.controls, homotopy.steps))
    homotopy.relax(1, draw.product)
    homotopy.randomise(rng)
    walk = solver.method.tracker.begin(homotopy.anchor(0))
    walk.run()
    return Run(*solver.judge(homotopy, walk), walk.steps, homotopy.states[:, :2].copy())


def spread(runs: list[Run]) -> float:
    """The largest distance between two runs at one time."""
    positions = np.array([run.positions for run in runs])
    return float(np.linalg.norm(positions[:, None] - positions, axis=-1).max())


def figure_7(method: str = "paper", guesses: int = 5) -> tuple[Figure, list[list[Run]]]:
    solver = planner.Solver(problem(), compiled=False, **options(method, 0.25))
    results = [[follow(solver, draw, seed) for seed in range(guesses)] for draw in DRAWS]
    view = world.view_of(TWO, *(run.positions for runs in results for run in runs))
    figure = style.new_figure(9, 7.4)
    for axes, draw, runs in zip(figure.subplots(2, 2).flat, DRAWS, results, strict=True):
        world.draw_world(axes, TWO, view)
        for run in runs:
            color = style.BLUE if run.status == "solved" else style.RED
            axes.plot(*run.positions.T, color=color, lw=1, label=f"a run: {run.status}")
        steps = [run.steps for run in runs]
        style.title(
            axes,
            f"u⁰ in {list(draw.controls)}, μ⁰s⁰ = {draw.product:g}: "
            f"{min(steps)} to {max(steps)} steps, {spread(runs):.2f} m apart",
        )
    style.heading(
        figure, f"Figure 7. A Dubins vehicle among 2 discs, from {guesses} random guesses"
    )
    style.legend(figure, *figure.axes)
    return figure, results


def figure_9(method: str = "paper", guesses: int = 3) -> tuple[Figure, list[planner.Plan]]:
    """From the planner's own random guesses. All runs are drawn, the best in bold."""
    solver = planner.Planner(TEN, **options(method, 0.5))
    plans = [solver.solve(guess="random", attempts=1, seed=seed) for seed in range(guesses)]
    solved = sorted((plan for plan in plans if plan.solved), key=lambda plan: plan.cost)
    if not solved:
        sys.exit(f"{TEN.name}: {plans[0].message}")

    best, *others = solved
    view = world.view_of(TEN, *(plan.states for plan in solved))
    width, height = view[1] - view[0]
    figure = style.new_figure(8, 1.5 + 7.2 * height / width)
    axes = figure.subplots()
    world.draw_world(axes, TEN, view)
    motion.draw_path(axes, TEN, best).set_label("best run")
    for plan in others:
        axes.plot(*plan.states[:, :2].T, color=style.SKY, lw=1, label="other runs")
    style.heading(
        figure,
        "Figure 9. A Dubins vehicle among 10 discs",
        f"{len(solved)} of {guesses} random guesses solved; the best has cost {best.cost:.5f} and "
        f"took {best.stats['steps']} steps",
    )
    style.legend(figure, axes)
    return figure, plans


def main(folder: str = "out", method: str = "paper") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, redraw in ((7, figure_7), (9, figure_9)):
        path = Path(folder, f"figure-{number}.png")
        save_figure(redraw(method)[0], path)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:3])
