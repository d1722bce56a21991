"""The solver's geometry in space, against coal."""

import coal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from planner import Ball, ConvexHull, Cuboid, Cylinder, InputError, Mesh, Sphere, models
from planner.robots.kinematics import kinematics_of
from planner.world.proximity import Neighbours
from planner.world.spatial.scene import SpatialScene

RADIUS = 0.1
BALL = kinematics_of(models.double_integrator3d(radius=RADIUS))


def seeded_solid(kind, rng):
    """Ours, and coal's with its place."""
    centre, turn = rng.uniform(-1, 1, 3), Rotation.random(random_state=rng)
    (a, b, c), place = rng.uniform(0.2, 1.5, 3), coal.Transform3s(turn.as_matrix(), centre)
    if kind is Sphere:
        return Sphere(centre, a), coal.Sphere(a), place
    if kind is Cuboid:
        return Cuboid(centre, (a, b, c), turn.as_quat()), coal.Box(a, b, c), place
    if kind is Cylinder:
        return Cylinder(centre, a, b, turn.as_quat()), coal.Cylinder(a, b), place
    points = rng.uniform(-1, 1, (3 if kind is Mesh else rng.integers(5, 30), 3))
    if kind is Mesh:
        surface = coal.BVHModelOBBRSS()
        surface.beginModel(1, 3)
        surface.addTriangle(*points)
        surface.endModel()
        return Mesh(points, [[0, 1, 2]]), surface, coal.Transform3s()
    listed = coal.StdVec_Vec3s()
    listed.extend(list(points))
    return ConvexHull(points), coal.Convex.convexHull(listed, False, None), coal.Transform3s()


def coal_gap(ends, shape, place):
    """From the capsule that the ball sweeps."""
    chord = ends[1] - ends[0]
    turn = Rotation.align_vectors([chord], [(0, 0, 1)])[0].as_matrix()
    capsule, request = coal.Capsule(RADIUS, np.linalg.norm(chord)), coal.DistanceRequest()
    request.gjk_tolerance = 1e-9
    pose = coal.Transform3s(turn, ends.mean(axis=0))
    return coal.distance(capsule, pose, shape, place, request, coal.DistanceResult())


@pytest.mark.parametrize("kind", [Sphere, Cuboid, Cylinder, ConvexHull, Mesh])
def test_the_gap_to_a_step_is_coals(kind):
    rng, signs = np.random.default_rng(0), set()
    for _ in range(20):
        solid, shape, place = seeded_solid(kind, rng)
        scene = SpatialScene([solid], None, np.zeros(3))
        for ends in rng.uniform(-1.5, 1.5, (10, 2, 3)):
            motion = BALL.motion(ends, 0.0, swept=True, inner=False)
            found = scene.measure(Neighbours.none(1, 0, 3), None, motion, np.arange(2.0), 100.0)
            expected = coal_gap(ends, shape, place)
            signs.add(expected > 1e-6 - RADIUS)
            if expected > 1e-6 - RADIUS:
                assert found == pytest.approx(expected, abs=1e-4)
            else:  # the centre's own line meets it, and any direction gives a lower bound
                assert found <= 1e-6 - RADIUS
    assert signs == {True, False}


def test_a_run_of_poses_stops_at_the_first_that_touches():
    wall = Mesh([(1, -5, -5), (1, 5, -5), (1, 0, 5)], [[0, 1, 2]])
    scene = SpatialScene([wall, Sphere((0, 9, 0), 1, velocity=(1, 0, 0))], None, np.zeros(3))
    line = np.outer(np.arange(10) * 0.16, (1, 0, 0))
    poses = BALL.poses(np.vstack([line, line + np.array([0, 9, 0])]), 0.0)
    assert scene.first_blocked(poses, np.array([10, 20])).tolist() == [6, 20]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sphere((0, 0), 1), "center: expected 3 numbers"),
        (lambda: Cuboid((0, 0, 0), (1, 0, 1)), "size: must be positive"),
        (lambda: Cylinder((0, 0, 0), 1, 1, (0, 0, 1.57, 0)), "expected a unit quaternion"),
        (lambda: ConvexHull(np.eye(3)), "not in one plane"),
        (lambda: Mesh(np.eye(3), [[0, 1, 3]]), "whole numbers from 0 to 2"),
        (lambda: Sphere((0, 0, 0), 1, path=[(0, 1, 2)]), "path: expected rows of 4"),
        (lambda: Ball((0, 0), 1), "center: expected 3 numbers"),
    ],
)
def test_a_bad_shape_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_solid_is_the_same_on_a_later_clock():
    hull = ConvexHull(np.vstack([np.eye(3), np.zeros(3)]), velocity=(1, 2, 3))
    assert np.allclose(hull.later(2).vertices, hull.vertices + np.array([2, 4, 6]))
    box = Cuboid((0, 0, 0), (1, 1, 1), path=[(0, 1, 1, 1), (4, 5, 1, 9)])
    assert np.allclose(box.later(1).offsets([1.0]), box.offsets([2.0]))
