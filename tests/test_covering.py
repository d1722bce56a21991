"""Covers of balls, against points drawn from the solids themselves."""

import numpy as np
import pytest
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

from planner.formats.urdf.description import Collision
from planner.formats.urdf.shapes import triangles_of
from planner.robots import covering

OVERHANG = 0.02


def box_distance(points, size):
    return np.linalg.norm(np.maximum(np.abs(points) - size / 2, 0), axis=1)


def cylinder_distance(points, size):
    flat = np.column_stack([np.hypot(*points[:, :2].T), points[:, 2]])
    return box_distance(flat, size * [2, 1])


def capsule_distance(points, size):
    return np.maximum(box_distance(points, np.array([0, 0, size[1]])) - size[0], 0)


def excess(points, centres, radii):
    return (distance.cdist(points, centres) - radii).min(axis=1)


def directions(rng, count):
    return Rotation.from_quat(rng.normal(size=(count, 4))).apply([1, 0, 0])


@pytest.mark.parametrize(
    ("shape", "size", "measure", "most"),
    [
        ("box", [0.3, 0.08, 0.06], box_distance, 30),
        ("box", [0.15, 0.15, 0.15], box_distance, 50),
        ("box", [0.2, 0.15, 0], box_distance, 70),
        ("box", [0.001, 0.002, 0.001], box_distance, 1),
        ("cylinder", [0.04, 0.4], cylinder_distance, 20),
        ("cylinder", [0, 0.3], cylinder_distance, 12),
        ("cylinder", [0.1, 0.02], cylinder_distance, 35),
        ("capsule", [0.05, 0.3], capsule_distance, 6),
        ("capsule", [0.08, 0], capsule_distance, 1),
    ],
)
def test_a_shape_is_held_tightly_by_few_balls(shape, size, measure, most):
    rng, size, origin = np.random.default_rng(0), np.array(size, float), np.eye(4)
    origin[:3] = np.column_stack([Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix(), [4, -2, 1]])
    centres, radii = covering.cover(triangles_of(Collision("", origin, shape, size), {}), OVERHANG)
    centres = (centres - origin[:3, 3]) @ origin[:3, :3]
    half = size / 2 if shape == "box" else size[0] + np.array([0, 0, size[1] / 2])
    points = rng.uniform(-1.3, 1.3, (60_000, 3)) * half
    # A point outside steps to the nearest of the shape, so faces, edges and corners get many.
    steps = [measure(points + h, size) - measure(points - h, size) for h in 1e-7 * np.eye(3)]
    points -= measure(points, size)[:, None] * np.transpose(steps) / 2e-7
    points = points[measure(points, size) < 1e-10]
    assert len(points) > 30_000
    assert excess(points, centres, radii).max() < 1e-10
    skin = (centres[:, None] + radii[:, None, None] * directions(rng, 300)).reshape(-1, 3)
    assert measure(skin, size).max() < 1.25 * OVERHANG
    assert len(radii) <= most


@pytest.mark.parametrize("seed", range(3))
def test_every_point_of_loose_triangles_is_held(seed):
    rng = np.random.default_rng(seed)
    triangles = rng.uniform(0, 0.15, (6, 3, 3))
    triangles[0, 1], triangles[1] = triangles[0, 0], triangles[1, 0]  # a line and a point
    centres, radii = covering.cover(triangles, OVERHANG)
    points = (rng.dirichlet([0.3] * 3, 10_000) @ triangles).reshape(-1, 3)
    assert excess(points, centres, radii).max() <= 0
    again = covering.cover(triangles, OVERHANG)
    assert np.array_equal(centres, again[0]) and np.array_equal(radii, again[1])


def test_a_ring_keeps_its_hole_and_a_shell_is_filled_whichever_way_faces_turn():
    trimesh = pytest.importorskip("trimesh")
    ring = trimesh.creation.torus(0.1, 0.03).triangles.copy()
    ring[::2] = ring[::2, ::-1]
    assert excess(np.zeros((1, 3)), *covering.cover(ring, OVERHANG)) > 0.07 - 1.25 * OVERHANG
    shell = np.concatenate([trimesh.creation.box([side] * 3).triangles for side in (0.12, 0.11)])
    inside = np.random.default_rng(0).uniform(-0.06, 0.06, (50_000, 3))
    assert excess(inside, *covering.cover(shell, OVERHANG)).max() <= 0


def test_a_cavity_is_found_and_an_open_hollow_is_not():
    centres = np.vstack([np.eye(3), -np.eye(3)])  # the gaps between three close at √(2/3)
    assert len(covering._cavities(centres, np.full(6, 0.81))) == 0
    found = covering._cavities(centres, np.full(6, 0.82))
    assert len(found) and np.allclose(found, 0)
    assert len(covering._cavities(centres, np.full(6, 1.01))) == 0


def test_the_inside_is_plugged_if_small_balls_hold_the_surface(monkeypatch):
    candidates = covering._candidates

    def small(grown, samples):
        centres, radii, holds = candidates(grown, samples)
        return centres[radii < 2], radii[radii < 2], holds[:, radii < 2]

    monkeypatch.setattr(covering, "_candidates", small)
    cube = triangles_of(Collision("", np.eye(4), "box", np.full(3, 0.1)), {})
    monkeypatch.setattr(covering, "_set_cover", lambda holds: list(range(0, holds.shape[1], 8)))
    centres, radii = covering.cover(cube, OVERHANG)
    inside = np.random.default_rng(0).uniform(-0.05, 0.05, (20_000, 3))
    assert excess(inside, centres, radii).max() <= 0
    assert excess(np.zeros((1, 3)), centres[:-1], radii[:-1]) > 0
