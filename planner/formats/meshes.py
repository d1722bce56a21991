"""Triangle meshes from STL and OBJ files. Only the named file is opened."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.formats import fields
from planner.formats.files import read_bytes, read_text
from planner.formats.limits import MAX_MAGNITUDE, MAX_TRIANGLES, enforce
from planner.formats.wavefront import obj_triangles, vertex
from planner.world import rotations
from planner.world.solids import ConvexHull, Mesh, Solid

MESH_SUFFIXES = (".stl", ".obj")
_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes; the header ends with the number of triangles


def read_mesh(
    triangles: Array, path: Path, *, scale: Any = 1.0, quaternion: Any = rotations.IDENTITY,
    position: Any = (0.0, 0.0, 0.0), convex: bool = False,
) -> list[Solid]:  # fmt: skip
    """Scale about the file's origin, turn about it, and then move it to `position`."""
    factors = checks.flat("scale", scale)
    if len(factors) not in (1, 3) or not factors.all():
        raise InputError("scale: expected one number or three, none of them 0")
    turn = np.array(rotations.matrix(rotations.checked("quaternion", quaternion)))
    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    vertices = (vertices * factors) @ turn.T + checks.array("position", position, 3)
    if fields.flag("convex", convex):
        return [ConvexHull(vertices, name=path.name)]
    return [Mesh(vertices, faces.reshape(-1, 3), name=path.name)]


def load_triangles(path: Path) -> Array:
    """The corners of the file's triangles, as (triangles, 3, 3)."""
    is_obj = path.suffix.lower() == ".obj"
    triangles = obj_triangles(read_text(path)) if is_obj else _stl_triangles(path)
    if not len(triangles):
        raise InputError("holds no triangles")
    if not (np.abs(triangles) <= MAX_MAGNITUDE).all():
        raise InputError(f"every coordinate must be a finite number within ±{MAX_MAGNITUDE:g}")
    return triangles


def _stl_triangles(path: Path) -> Array:
    try:
        from trimesh.exchange.stl import load_stl
    except ImportError:
        raise InputError(
            "reading STL needs trimesh: pip install 'homotopy-planner[mesh]'"
        ) from None
    data = read_bytes(path)
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    if len(data) != _STL_HEADER + _STL_TRIANGLE * count:  # both kinds may begin with "solid"
        data, count = _ascii_stl(path)
    enforce("triangles", count, MAX_TRIANGLES)
    if not count:
        return np.empty((0, 3, 3))
    return np.array(load_stl(io.BytesIO(data))["vertices"], dtype=float).reshape(count, 3, 3)


def _ascii_stl(path: Path) -> tuple[bytes, int]:
    """Its vertices alone, and the number of triangles. trimesh passes over what is damaged."""
    try:
        text = read_text(path).lower()
    except InputError as error:
        raise InputError(f"{error}, and its length is not that of a binary STL file") from None
    if "endsolid" not in text[max(text.rfind("endfacet"), text.rfind("outer loop"), 0) :]:
        raise InputError("does not end with `endsolid`; it is cut short, or is not an STL file")
    lines, count = [], 0
    for number, line in enumerate(text.split("\n"), 1):
        keyword, *words = line.split() or [""]
        if keyword == "vertex":
            lines.append("vertex {} {} {}\n".format(*vertex(number, words)))
        elif keyword in ("endfacet", "endsolid"):
            count += keyword == "endfacet"
            if len(lines) != 3 * count:
                raise InputError(f"line {number}: expected three vertices in each facet")
    return f"solid\n{''.join(lines)}endsolid\n".encode(), count
