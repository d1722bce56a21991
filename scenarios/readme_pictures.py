"""Draw the pictures of bundled examples that the README shows.

python scenarios/readme_pictures.py docs/images
"""

import sys
from pathlib import Path

import planner
from planner.plotting.files import save_figure

EXAMPLES = Path(planner.__file__).parent / "examples"
STILLS = {"field": True, "parking": False, "trailer": False}  # with charts, or without


def main(folder: str = "out") -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, details in STILLS.items():
        scenario = planner.load(EXAMPLES / f"{name}.yaml")
        plan = planner.plan(scenario, trace=True)
        figure = planner.plot(scenario, plan, details=details)
        save_figure(figure, Path(folder, f"{name}.png"), dpi=100)
        print(f"{name}: {plan.status}")
    # Obstacles grow only from a guess that ignores them.
    scenario = planner.load(EXAMPLES / "overlap.yaml")
    plan = planner.plan(scenario, guess="line", attempts=1, trace=True)
    planner.plot(scenario, plan, Path(folder, "homotopy.gif"))
    print(f"homotopy: {plan.status}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
