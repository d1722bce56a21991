"""The benchmark problems. `data` is the folder of public sets that docs/data.md describes."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

import planner
from planner import Circle, Goal, Scenario, models

CASES = Path(__file__).parent.parent / "tests" / "cases"
DYNOBENCH_MARGIN = 0.02
PUBLISHED_SOLUTION = "idbastar_v0_solution_v0.yaml"
PLANAR_SYSTEMS = (
    "car1_v0", "integrator1_2d_v0", "integrator2_2d_v0", "quad2d_v0", "unicycle1_v0",
    "unicycle1_v2", "unicycle2_v0",
)  # fmt: skip
SPATIAL_MARGIN = 0.03
SPATIAL_SYSTEMS = ("quadrotor_v0", "quadrotor_v1", "acrobot_v0", "quad2dpole_v0")
JACKAL = [[0.21, 0.165], [-0.21, 0.165], [-0.21, -0.165], [0.21, -0.165]]


def case(name: str) -> Scenario:
    return planner.load(CASES / f"{name}.yaml")


def barn(data: Path) -> Iterator[Scenario]:
    robot = models.unicycle(max_speed=2, max_turn_rate=1.57, footprint=JACKAL)
    for path in _numbered(Path(data, "barn").glob("world_*.csv")):
        yield Scenario(
            robot=robot,
            start=[-2.25, 3, 1.57],
            goal=Goal([-2.25, 13]),
            obstacles=planner.load_obstacles(path),
            name=path.stem,
        )


def dynobench(data: Path) -> Iterator[Scenario]:
    """Every planar environment that has a robot, named system/problem."""
    for path in sorted(Path(data, "dynobench", "envs").glob("*/*.yaml")):
        if path.parent.name in PLANAR_SYSTEMS and "robots" in yaml.safe_load(path.read_text()):
            name = f"{path.parent.name}/{path.stem}"
            yield replace(planner.load(path), margin=DYNOBENCH_MARGIN, name=name)


def dynobench_spatial(data: Path) -> Iterator[Scenario]:
    """The environments of the quadrotors, the acrobot and the pole, named system/problem."""
    for system in SPATIAL_SYSTEMS:
        for path in sorted(Path(data, "dynobench", "envs", system).glob("*.yaml")):
            yield replace(planner.load(path), margin=SPATIAL_MARGIN, name=f"{system}/{path.stem}")


def published_duration(data: Path, name: str) -> float | None:
    """That of iDb-A*'s solution to a Dynobench environment, if there is one."""
    path = Path(data, "dynobench", "envs", name, PUBLISHED_SOLUTION)
    return float(yaml.safe_load(path.read_text())["cost"]) if path.exists() else None


def tpcap(data: Path) -> Iterator[Scenario]:
    return map(planner.load, _numbered(Path(data, "tpcap").glob("Case*.csv")))


def disc_fields(count: int, discs: int = 30) -> Iterator[Scenario]:
    """A unicycle crosses a 10 m square of seeded discs, which may overlap."""
    robot = models.unicycle(max_speed=1, max_turn_rate=2, radius=0.2)
    ends = np.array([[0, 0], [10, 10]])
    for seed in range(count):
        rng, field = np.random.default_rng(seed), []
        while len(field) < discs:
            center, radius = rng.uniform(0, 10, 2), rng.uniform(0.4, 1.0)
            if np.linalg.norm(ends - center, axis=1).min() > radius + 0.25:
                field.append(Circle(center, radius))
        yield Scenario(
            robot=robot,
            start=[0, 0, 0],
            goal=Goal(ends[1]),
            obstacles=field,
            objective=planner.Objective(time=1),
            name=f"field {seed}",
        )


def map_queries(path: Path, radius: float, count: int) -> Iterator[Scenario]:
    """Seeded starts and goals on a ROS or MovingAI map, anywhere that a disc of `radius` fits."""
    (grid,) = planner.load_obstacles(path)
    robot = models.unicycle(max_speed=0.5, min_speed=-0.35, max_turn_rate=1.9, radius=radius)
    rng, free = np.random.default_rng(0), np.argwhere(~grid.blocked)
    walls = np.argwhere(np.pad(grid.blocked, 1, constant_values=True)) - 0.5
    x, y, yaw = grid.origin

    def place() -> list[float]:
        while True:
            cell = free[rng.integers(len(free))] + rng.random(2)
            gaps = np.maximum(np.abs(walls - cell) - 0.5, 0)
            if np.hypot(*gaps.T).min() * grid.resolution > radius:
                point = complex(x, y) + np.exp(1j * yaw) * grid.resolution * complex(*cell[::-1])
                return [point.real, point.imag]

    for number in range(count):
        start = [*place(), rng.uniform(-np.pi, np.pi)]
        name = f"{path.stem} {number}"
        yield Scenario(robot=robot, start=start, goal=Goal(place()), obstacles=[grid], name=name)


def maps(data: Path) -> list[tuple[Path, float]]:
    """Each map, with the radius of the robot that drives on it."""
    ros = [(path, 0.22) for path in sorted(Path(data, "rosmaps").glob("*.yaml"))]
    return ros + [(path, 0.3) for path in sorted(Path(data, "movingai").glob("*.map"))]


def _numbered(paths: Iterator[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: (len(path.name), path.name))
