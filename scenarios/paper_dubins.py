"""Figures 7 and 9 of Esterhuizen, Flaßkamp, Hoffmann and Worthmann, from runs of Algorithm 5.1.

A Dubins vehicle passes two discs, and then ten (their section 5.3). Each run follows one curve
from one random guess. All runs are drawn, the best in bold. METHOD may also be stagewise or dense.

    python scenarios/paper_dubins.py [FOLDER [METHOD]]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import planner
from planner.plotting import motion, style, world
from planner.plotting.files import save_figure

EXAMPLES = Path(planner.__file__).parent / "examples"
# Figure -> its scenario, the step h of Algorithm 5.1, and the number of random guesses.
FIGURES = {7: ("paper-dubins-two", 0.25, 5), 9: ("paper-dubins-ten", 0.5, 3)}


def redraw(number: int, method: str = "paper") -> tuple[Figure, list[planner.Plan]]:
    name, step, runs = FIGURES[number]
    scenario = planner.load(EXAMPLES / f"{name}.yaml")
    tracker = planner.FixedStep(step=step) if method == "paper" else None
    solver = planner.Planner(scenario, method=method, tracker=tracker)
    plans = [solver.solve(guess="random", attempts=1, seed=seed) for seed in range(runs)]
    solved = sorted((plan for plan in plans if plan.solved), key=lambda plan: plan.cost)
    if not solved:
        sys.exit(f"{name}: {plans[0].message}")

    best, *others = solved
    view = world.view_of(scenario, *(plan.states for plan in solved))
    width, height = view[1] - view[0]
    figure = style.new_figure(8, 1.5 + 7.2 * height / width)
    axes = figure.subplots()
    world.draw_world(axes, scenario, view)
    motion.draw_path(axes, scenario, best).set_label("best run")
    for plan in others:
        axes.plot(*plan.states[:, :2].T, color=style.SKY, lw=1, label="other runs")
    style.heading(
        figure,
        f"Figure {number}. A Dubins vehicle among {len(scenario.obstacles)} discs",
        f"{len(solved)} of {runs} random guesses solved; the best has cost {best.cost:.5f} and "
        f"took {best.stats['steps']} steps",
    )
    style.legend(figure, axes)
    return figure, plans


def main(folder: str = "out", method: str = "paper") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number in FIGURES:
        path = Path(folder, f"figure-{number}.png")
        save_figure(redraw(number, method)[0], path)
        print(path)


if __name__ == "__main__":
    main(*sys.argv[1:3])
