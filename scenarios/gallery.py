"""Draw the pictures of the manual's gallery, some of which the README and other pages show too.

python scenarios/gallery.py [FOLDER [NAME...]]
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import clearance_path
import composite_plate
import crossover
import duration_map
import explicit_law
import margin_path
import orbits
import paper_dubins
import paper_linear
import quadric_distance
import reactor_maps
import rendezvous
import scherk
import six_joint_arm
import sphere_map
import time_against_effort
from matplotlib.figure import Figure
from PIL import Image

import planner
from planner.plotting.files import save_figure


def planned(name: str, *, details: bool = False) -> Figure:
    scenario = planner.example(name)
    plan = planner.plan(scenario, trace=True)
    if not plan.solved:
        sys.exit(f"{name}: {plan.message}")
    return planner.plot(scenario, plan, details=details)


def closed_loop(name: str) -> Figure:
    scenario = planner.example(name)
    return planner.plot_run(scenario, planner.simulate(scenario))


def animate_growth(path: Path) -> None:
    """Obstacles grow only from a guess that ignores them."""
    scenario = planner.example("overlap")
    planner.plot(scenario, planner.plan(scenario, guess="line", attempts=1, trace=True), path)


def save_small(figure: Figure, path: Path) -> None:
    """A drawing has few colours, so a palette makes its file much smaller."""
    save_figure(figure, path, dpi=100)
    with Image.open(path) as image:
        reduced = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    reduced.save(path, optimize=True)


STILLS: dict[str, Callable[[], Figure]] = {
    "field": partial(planned, "field", details=True),
    "parking": partial(planned, "parking"),
    "trailer": partial(planned, "trailer"),
    "bugtrap": partial(planned, "bugtrap"),
    "quadrotor": partial(planned, "quadrotor"),
    "crossing": partial(planned, "crossing"),
    "drone": partial(planned, "drone"),
    "arm": partial(planned, "arm"),
    "closed-loop": partial(closed_loop, "crossing"),
    "shared-point": lambda: paper_linear.figure_6()[0],
    "margin-path": lambda: margin_path.draw(margin_path.trace()),
    "time-against-effort": lambda: time_against_effort.draw(time_against_effort.trace()),
    "composite-plate": lambda: composite_plate.draw(composite_plate.trace()),
    "clearance-path": lambda: clearance_path.draw(clearance_path.trace()),
    "rendezvous": lambda: rendezvous.draw(rendezvous.transfers()),
    "figure-7": lambda: paper_dubins.figure_7()[0],
    "sphere-map": lambda: sphere_map.draw(sphere_map.cover()),
    "explicit-law": lambda: explicit_law.draw(explicit_law.tabulate()),
    "semi-batch-reactor": lambda: reactor_maps.draw_semi_batch(reactor_maps.semi_batch()),
    "stirred-reactor": lambda: reactor_maps.draw_stirred(reactor_maps.stirred()),
    "duration-map": lambda: duration_map.draw(duration_map.cover()),
    "quadric-distance": lambda: quadric_distance.draw(*quadric_distance.solve()),
    "six-joint-arm": lambda: six_joint_arm.draw(six_joint_arm.solve()[1]),
    "scherk": lambda: scherk.draw(scherk.solve()),
    "crossover": lambda: crossover.draw(crossover.solve()),
    "orbits": lambda: orbits.draw(*orbits.solve()),
}


def main(folder: str = "out", *names: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names or [*STILLS, "homotopy"]:
        if name == "homotopy":
            animate_growth(path := Path(folder, "homotopy.gif"))
        else:
            save_small(STILLS[name](), path := Path(folder, f"{name}.png"))
        print(path, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
