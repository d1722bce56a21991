"""Seeded worlds for drones."""

import itertools

import numpy as np

from planner import Cylinder, Mesh, Robot, Scenario, models

DRONE = models.quadrotor3d(radius=0.25)
MARGIN = 0.03
_SIDES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def forest(seed: int, robot: Robot = DRONE, trunks: int = 100, side: float = 15.0) -> Scenario:
    """Leaning trunks of 0.1 to 0.35 m in radius. They may overlap, and reach above the bounds."""
    rng = np.random.default_rng(seed)
    obstacles = [
        Cylinder(
            (*rng.uniform(0, side, 2), 2),
            rng.uniform(0.1, 0.35),
            8,
            (*rng.normal(0, 0.03, 2), 0, 1),
        )
        for _ in range(trunks)
    ]
    return Scenario(
        robot=robot,
        start=[-1.5, rng.uniform(0, side), 1],
        goal=[side + 1.5, rng.uniform(0, side), 2],
        obstacles=obstacles,
        bounds=[[-2, 0, 0.3], [side + 2, side, 3.5]],
        margin=MARGIN,
        name=f"forest {seed}",
    )


def room(robot: Robot = DRONE, window: float = 0.9) -> Scenario:
    """One mesh: a closed room of 6 by 6 by 3 m, halved by a wall that has a square window."""
    (x, z), half = (1.5, 1.9), window / 2
    slabs = [
        ((0, 0, 0), (6, 6, 3)),
        ((0, 2.9, 0), (x - half, 3.1, 3)),
        ((x + half, 2.9, 0), (6, 3.1, 3)),
        ((x - half, 2.9, 0), (x + half, 3.1, z - half)),
        ((x - half, 2.9, z + half), (x + half, 3.1, 3)),
    ]
    vertices = [corner for slab in slabs for corner in itertools.product(*zip(*slab, strict=True))]
    faces = np.array([face for a, b, c, d in _SIDES for face in ((a, b, c), (a, c, d))])
    mesh = Mesh(vertices, np.vstack([faces + 8 * i for i in range(len(slabs))]), name="room")
    return Scenario(
        robot=robot,
        start=[4.5, 1, 1],
        goal=[4.5, 5, 1],
        obstacles=[mesh],
        margin=MARGIN,
        name="room",
    )
