"""The verifier prepares only what is near a path, and answers as if it had prepared everything."""

import math

import numpy as np
import pytest
import shapely

from planner.planning.scenario import Scenario
from planner.planning.verify import Verifier, nearby
from planner.robots import models
from planner.world.shapes import Grid, Polygon, box

BODIES = [{"radius": 0.3}, {"footprint": [(-0.2, -0.3), (2, -0.3), (2, 0.3), (-0.2, 0.3)]}]


def verdict(obstacles, body, poses):
    robot = models.unicycle(**body)
    scenario = Scenario(robot=robot, start=poses[0], goal=poses[-1, :2], obstacles=obstacles)
    return Verifier(scenario).check_path(poses, times=np.arange(len(poses)))


def sparse_map(rng):
    blocked = rng.random((600, 700)) < 4e-4
    blocked[300:450, 100:300] = True
    return [Grid(blocked, 0.1, (5, -8, 0.3))]


def clumps(rng, velocity=(0, 0)):
    boxes = [box(rng.uniform(0, 60, 2), (0.3, 0.5), velocity=velocity) for _ in range(150)]
    slabs = [shapely.box(x, 20, x + 0.5, 40) for x in np.arange(5, 25, 0.5)]
    return boxes + [Polygon(slab, velocity=velocity) for slab in slabs]


@pytest.mark.parametrize("world", [sparse_map, clumps, lambda rng: clumps(rng, (2, -1))])
@pytest.mark.parametrize("body", BODIES)
def test_the_verdict_is_that_of_the_whole_world(world, body, monkeypatch):
    rng = np.random.default_rng(0)
    obstacles = world(rng)
    starts = [(15, 33), (-40, 20), *rng.uniform(0, 50, (8, 2))]  # deep inside, far outside, any
    paths = [np.append(start, 0) + rng.normal(0, 1.5, (3, 3)).cumsum(axis=0) for start in starts]
    paths.append(np.array([[30, 5, 0], [45, 55, 1.0]]))
    lazy = [verdict(obstacles, body, poses) for poses in paths]
    monkeypatch.setattr(nearby, "_FEW", math.inf)
    for ours, poses in zip(lazy, paths, strict=True):
        whole = verdict(obstacles, body, poses)
        assert ours.clearance == pytest.approx(whole.clearance, rel=2e-3, abs=2e-6)
        assert ours.passed == whole.passed
        assert not ours.passed or ours.clearance == pytest.approx(whole.clearance, abs=2e-6)
    assert {found.passed for found in lazy} == {True, False}


def test_a_noisy_map_is_measured_exactly_from_few_of_its_edges(monkeypatch):
    blocked = np.random.default_rng(0).random((2000, 2000)) < 0.3
    blocked[1000:1050, 500:740] = False
    counts, cells = [], nearby.Cells
    monkeypatch.setattr(nearby, "Cells", lambda *made: counts.append(len(made[0])) or cells(*made))
    poses = np.array([[26, 51, 0], [31, 51.7, 0], [36, 51.2, 0]])
    found = verdict([Grid(blocked, 0.05)], BODIES[0], poses)
    y, x = np.nonzero(blocked[950:1100, 450:790]) + np.array([[950], [450]])
    squares = shapely.box(*(0.05 * np.array([x, y, x + 1, y + 1])))
    least = shapely.distance(squares, shapely.LineString(poses[:, :2])).min()
    assert found.clearance == pytest.approx(least - 0.3, abs=1e-6)
    assert 0 < sum(counts) < 50_000
