"""A collision element as triangles that enclose it."""

import io
import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.formats.files import read_text
from planner.formats.meshes import MESH_SUFFIXES, load_triangles
from planner.formats.urdf import markup
from planner.formats.urdf.description import Collision

_SIDES = 24  # of the polygon drawn round a circle, which sticks out by under 1% of the radius
_LOOKS = ("library_images", "library_effects", "library_materials", "bind_material")


def triangles_of(collision: Collision, files: Mapping[str, Path]) -> Array:
    """In the link's frame, with shape (n, 3, 3). `files` says where the meshes are."""
    if collision.shape == "mesh":
        triangles = _mesh(files[collision.filename]) * collision.size
    elif collision.shape == "box":
        corners = _revolved([(0, -0.5), (0.5, -0.5), (0.5, 0.5), (0, 0.5)], 4)
        triangles = corners * collision.size
    else:
        radius, half = collision.size[0], collision.size[1] / 2
        top = [(radius, half), (0.0, half)]
        if collision.shape == "capsule":
            arc = _polygon(_SIDES)[: _SIDES // 4] * radius
            top = [*((z.real, half + z.imag) for z in arc), (0.0, half + radius)]
        triangles = _revolved([*((r, -z) for r, z in top[::-1]), *top], _SIDES)
    return triangles @ collision.origin[:3, :3].T + collision.origin[:3, 3]


def _polygon(sides: int) -> np.ndarray:
    """The corners, as complex numbers, of one drawn round the unit circle. The first recurs."""
    return np.exp(1j * math.tau * (np.arange(sides + 1) + 0.5) / sides) / math.cos(math.pi / sides)


def _revolved(profile: list[tuple[float, float]], sides: int) -> Array:
    """The surface that a line of (radius, z) sweeps about z, with polygons round its circles."""
    rings = [[(r * c.real, r * c.imag, z) for c in _polygon(sides)] for r, z in profile]
    return np.array([
        triangle
        for low, high in itertools.pairwise(rings)
        for k in range(sides)
        for triangle in ((low[k], low[k + 1], high[k]), (high[k], low[k + 1], high[k + 1]))
    ])  # fmt: skip


def _mesh(path: Path) -> Array:
    if checks.choice("its suffix", path.suffix.lower(), (*MESH_SUFFIXES, ".dae")) != ".dae":
        return load_triangles(path)
    top = markup.parse(read_text(path), "COLLADA")
    try:
        triangles = _collada(top)
    except ImportError:
        raise InputError("needs pycollada: pip install 'homotopy-planner[arms]'") from None
    except Exception as error:  # the library raises errors of every kind
        raise InputError(f"cannot be read as COLLADA ({error!s:.100})") from None
    if not len(triangles):
        raise InputError("holds no triangles")
    return checks.array("vertices", triangles, None, 3, 3)


def _collada(top: Element) -> Array:
    """In metres, and with `up_axis` ignored as in ROS.

    trimesh would skip broken geometry in silence, and leave the file's unit unapplied.
    """
    import collada

    for parent in list(top.iter()):
        parent[:] = [child for child in parent if child.tag not in _LOOKS]
    document = collada.Collada(io.BytesIO(tostring(top)))
    parts = [np.empty((0, 3, 3))]
    for geometry in document.scene.objects("geometry"):
        for part in geometry.primitives():
            faces = part.triangleset() if hasattr(part, "triangleset") else part
            if len(faces) and faces.vertex_index.shape[1] == 3:  # lines take up no room
                parts.append(faces.vertex[faces.vertex_index])
    return np.concatenate(parts) * (document.assetInfo.unitmeter or 1.0)
