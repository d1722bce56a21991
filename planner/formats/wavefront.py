"""The faces of a Wavefront OBJ file.

trimesh (5.2) is not used here, because it loses obstacles: it skips indented faces, and counts
negative indices from the file's end. It also fills the notch of a concave face, such as a doorway.
"""

import re
from collections import defaultdict

import numpy as np
import shapely

from planner.checks import Array, InputError
from planner.formats import fields
from planner.formats.limits import MAX_TRIANGLES, enforce

_INDEX = re.compile(r"[+-]?\d{1,18}", re.ASCII)


def obj_triangles(text: str) -> Array:
    """Their corners, as (triangles, 3, 3). Materials, normals, lines and points are ignored."""
    vertices: list[list[float]] = []
    faces: dict[int, list[list[int]]] = defaultdict(list)  # by their number of corners
    count, words = 0, []
    for number, line in enumerate(f"{text}\n".split("\n"), 1):
        line = line.partition("#")[0].rstrip()
        words += line.removesuffix("\\").split()
        if not words or (line.endswith("\\") and words[0] in ("v", "f")):
            continue
        keyword = words.pop(0).lower()
        if keyword == "v":
            vertices.append(vertex(number, words[:3]))  # a weight or a colour may follow
        elif keyword in ("f", "fo"):
            faces[len(words)].append(_face(number, words, len(vertices)))
            enforce("triangles", count := count + len(words) - 2, MAX_TRIANGLES)
        elif keyword == "surf":
            raise InputError(f"line {number}: curved surfaces are not read; export polygons")
        words = []
    points = np.array(vertices)
    groups = [_triangulated(points[np.array(group)]) for group in faces.values()]
    return np.concatenate([np.empty((0, 3, 3)), *groups])


def vertex(line: int, words: list[str]) -> list[float]:
    """x, y and z, from the words on a line."""
    if len(words) != 3:
        raise InputError(f"line {line}: expected x, y and z, got {' '.join(words)!r:.60}")
    return [fields.number(f"line {line}", word) for word in words]


def _face(line: int, words: list[str], known: int) -> list[int]:
    """Indices count from 1, or if negative back from the last of the `known` vertices."""
    if len(words) < 3:
        raise InputError(f"line {line}: a face needs at least three corners, got {len(words)}")
    corners = []
    for word in words:
        typed = word.partition("/")[0]
        index = int(typed) if _INDEX.fullmatch(typed) else 0
        if not 0 < abs(index) <= known:
            raise InputError(f"line {line}: {word!r:.30} is none of the {known} vertices above it")
        corners.append(index - 1 if index > 0 else known + index)
    return corners


def _triangulated(polygons: Array) -> Array:
    """Fans from each first corner, unless a fan folds over and so covers too much."""
    hubs = np.broadcast_to(polygons[:, :1], polygons[:, 2:].shape)
    fans = np.stack([hubs, polygons[:, 1:-1], polygons[:, 2:]], axis=2)
    areas = np.cross(polygons[:, 1:-1] - hubs, polygons[:, 2:] - hubs)
    normals = areas.sum(axis=1)
    folded = (np.einsum("pti,pi->pt", areas, normals) < 0).any(axis=1)
    concave = map(_concave, polygons[folded], normals[folded], fans[folded])
    return np.concatenate([fans[~folded].reshape(-1, 3, 3), *concave])


def _concave(corners: Array, normal: Array, fan: Array) -> Array:
    """Triangulate it as seen along the axis nearest to its normal, which is carried as a height."""
    shift = 2 - int(np.abs(normal).argmax())
    outline = shapely.Polygon(np.roll(corners, shift, axis=1))
    if not outline.is_valid:  # a face with a hole goes to it and back along one edge
        outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    pieces = shapely.constrained_delaunay_triangles(outline)
    rings = shapely.get_coordinates(pieces, include_z=True).reshape(-1, 4, 3)
    return np.roll(rings[:, :3], -shift, axis=2) if len(rings) else fan
