"""MotionBenchMaker's problems for the Franka Panda. `data` is the folder of public sets."""

import json
from collections.abc import Iterator
from pathlib import Path

from planner import Cuboid, Cylinder, Goal, Objective, Scenario
from planner.formats.urdf import load_urdf


def problems(data: Path, objective: str = "length") -> Iterator[Scenario]:
    """Named scene/number. They share one robot, and `objective` is `length` or `time`."""
    folder = Path(data, "arms")
    robot = load_urdf(folder / "panda_spherized.urdf", folder / "panda.srdf")
    for path in sorted((folder / "problems").glob("*.json")):
        for problem in json.loads(path.read_text())["problems"]:
            yield Scenario(
                robot=robot,
                start=problem["start"],
                goal=Goal(joints=problem["goal"]),
                obstacles=[_solid(entry) for entry in problem["obstacles"]],
                objective=Objective(**{objective: 1}),
                name=f"{path.stem}/{problem['index']}",
            )


def _solid(entry: dict) -> Cuboid | Cylinder:
    center, turn, name = entry["position"], entry["quaternion_xyzw"], entry["name"]
    if entry["type"] == "box":
        return Cuboid(center, entry["size"], turn, name=name)
    return Cylinder(center, entry["radius"], entry["height"], turn, name=name)
