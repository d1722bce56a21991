"""Clearances at dense samples, by Pinocchio's kinematics and coal's distances.

None of the package's geometry is used. A sample is skipped only where the bodies have not moved far
enough since the last to beat the least distance, so the result is that of measuring them all.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple
from xml.etree import ElementTree

import coal
import numpy as np
import pinocchio as pin
from scipy.spatial import ConvexHull as Qhull
from scipy.spatial.transform import Rotation

from planner import ConvexHull, Cuboid, Cylinder, Sphere

_POINT = coal.Sphere(0.0)


class Body(NamedTuple):
    """A shape at each sample, within `radius` of `centres`."""

    shape: Any
    rotations: np.ndarray
    places: np.ndarray
    centres: np.ndarray
    radius: float
    travel: np.ndarray  # since the first sample: no point of it has gone further
    # Of a point inside, in its frame. coal's can be to a face that is not the nearest.
    depth: Any = None

    @classmethod
    def of(cls, shape, places, rotations=None):
        rotations = np.broadcast_to(
            np.eye(3) if rotations is None else rotations, (len(places), 3, 3)
        )
        if isinstance(shape, coal.Sphere):
            centres, radius, turns = places, shape.radius, 0.0
        else:
            shape.computeLocalAABB()
            centres, radius = places + rotations @ shape.aabb_center, shape.aabb_radius
            turns = np.linalg.norm(np.diff(rotations, axis=0), axis=(1, 2))
        steps = np.linalg.norm(np.diff(centres, axis=0), axis=1) + radius * turns
        return cls(shape, rotations, places, centres, radius, np.append(0, steps.cumsum()))

    def during(self, samples):
        return Body._make(each[samples] if np.ndim(each) else each for each in self)


def solid_body(solid, times):
    """One of our solids at `times`."""
    centre, rotation, depth = np.array(solid.center), None, None
    if isinstance(solid, Sphere):
        shape = coal.Sphere(solid.radius)
    elif isinstance(solid, Cuboid | Cylinder):
        rotation = Rotation.from_quat(solid.quaternion).as_matrix()
        if isinstance(solid, Cuboid):
            shape = coal.Box(*solid.size)
        else:
            shape = coal.Cylinder(solid.radius, solid.height)

            def depth(point):
                return min(solid.radius - math.hypot(*point[:2]), solid.height / 2 - abs(point[2]))

    elif isinstance(solid, ConvexHull):
        points, faces = coal.StdVec_Vec3s(), coal.StdVec_Triangle()
        points.extend(list(solid.vertices - centre))
        faces.extend([coal.Triangle(*face) for face in Qhull(solid.vertices).simplices.tolist()])
        shape, surface = coal.Convex(points, faces), _surface(solid)

        def depth(point):
            here, there, request = (
                coal.Transform3s(point),
                coal.Transform3s(),
                coal.DistanceRequest(),
            )
            return coal.distance(_POINT, here, surface, there, request, coal.DistanceResult())

    else:
        shape = _surface(solid)
    places = centre + np.outer(times, solid.velocity)
    if solid.path:
        knots, *track = np.transpose(solid.path)
        places = np.transpose([np.interp(times, knots, axis) for axis in track])
    return Body.of(shape, places, rotation)._replace(depth=depth)


def least_distance(pairs):
    """The least signed distance between the two bodies of any pair, at any sample."""
    request, best, queue = coal.DistanceRequest(), math.inf, []
    request.gjk_tolerance = request.epa_tolerance = 1e-9
    for one, other in pairs:
        apart = one.centres - other.centres
        bounds = np.sqrt(np.einsum("ij,ij->i", apart, apart)) - (one.radius + other.radius)
        queue.append((bounds.min(), bounds, one, other))
    queue.sort(key=lambda entry: entry[0])
    for lowest, bounds, one, other in queue:  # a first look, so that the second can skip more
        if lowest < best:
            best = min(best, _distance(one, other, bounds.argmin(), request))
    for lowest, bounds, one, other in queue:
        if lowest >= best:
            break
        samples, at = np.flatnonzero(bounds < best), 0
        travel = (one.travel + other.travel)[samples]
        while at < len(samples):
            distance = _distance(one, other, samples[at], request)
            best = min(best, distance)
            at = travel.searchsorted(travel[at] + (distance - best), "right")
    return best


def arm_bodies(urdf, joints, names=None, packages=()):
    """For each link, its collision shapes at each row of `joints`.

    `names` are those of the columns; by default the file's movable joints that mimic none.
    """
    model, geometry, elements = _read(str(urdf), tuple(map(str, packages)))
    names = names or [name for name, mimic in elements.items() if mimic is None]
    values = dict(zip(names, np.transpose(joints), strict=False))
    turns = np.zeros((len(joints), model.nv))
    for name, mimic in elements.items():
        value = values[name if mimic is None else mimic.get("joint")]
        if mimic is not None:
            value = float(mimic.get("multiplier", 1)) * value + float(mimic.get("offset", 0))
        turns[:, model.joints[model.getJointId(name)].idx_v] = value
    data, neutral, frames = model.createData(), pin.neutral(model), []
    for row in turns:
        pin.forwardKinematics(model, data, pin.integrate(model, neutral, row))
        frames.append([frame.homogeneous for frame in data.oMi.tolist()])
    frames, bodies = np.array(frames), {}
    for each in geometry.geometryObjects:
        placed = frames[:, each.parentJoint] @ each.placement.homogeneous
        body = Body.of(each.geometry, placed[:, :3, 3].copy(), placed[:, :3, :3])
        bodies.setdefault(model.frames[each.parentFrame].name, []).append(body)
    return bodies


def arm_clearances(urdf, link_pairs, solids, joints, *, times=None, names=None, packages=()):
    """An arm's least clearance from `solids` and from itself, over the rows of `joints`."""
    links = arm_bodies(urdf, joints, names, packages)
    times = np.zeros(len(joints)) if times is None else times
    obstacles = [solid_body(solid, times) for solid in solids]
    own = (itertools.product(links.get(a, ()), links.get(b, ())) for a, b in link_pairs)
    return (
        least_distance(itertools.product(itertools.chain(*links.values()), obstacles)),
        least_distance(itertools.chain(*own)),
    )


def _surface(solid):
    shape = coal.BVHModelOBBRSS()
    shape.beginModel(len(solid.faces), len(solid.vertices))
    shape.addVertices(solid.vertices - solid.center)
    shape.addTriangles(solid.faces.astype(np.int64))
    shape.endModel()
    return shape


def _distance(one, other, sample, request):
    shape, radius = one.shape, 0.0
    if isinstance(shape, coal.Sphere) and isinstance(other.shape, coal.BVHModelBase):
        shape, radius = _POINT, shape.radius  # coal gives no depth in a mesh
    here, there = (coal.Transform3s(b.rotations[sample], b.places[sample]) for b in (one, other))
    distance = coal.distance(shape, here, other.shape, there, request, coal.DistanceResult())
    if isinstance(shape, coal.Sphere) and other.depth and distance < -shape.radius:
        local = (one.places[sample] - other.places[sample]) @ other.rotations[sample]
        return -other.depth(local) - shape.radius
    return distance - radius


@functools.lru_cache(maxsize=4)
def _read(urdf, packages):
    model = pin.buildModelFromUrdf(urdf)
    geometry = pin.buildGeomFromUrdf(model, urdf, pin.COLLISION, package_dirs=list(packages))
    joints = ElementTree.parse(urdf).getroot().findall("joint")
    movable = [joint for joint in joints if joint.get("type") != "fixed"]
    return model, geometry, {joint.get("name"): joint.find("mimic") for joint in movable}
