"""Draw solids and balls as a camera sees them, in flat tones that stay vectors.

All is translucent, and a room like glass, so that no wall hides a path. Solids are painted in the
order of their farthest points, which puts floors and back walls first. Many triangles of one tone
make a single path: that leaves no seams, and a large mesh costs little.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.path import Path

from planner.checks import Array
from planner.plotting import style
from planner.plotting.camera import LIGHT, Camera
from planner.plotting.outlines import add_outlines, polygon_outline
from planner.plotting.surfaces import Surface
from planner.world.solids import Mesh

TONES, SLABS = 12, 200
SOLID, GLASS, GHOST = 0.72, 0.15, 0.14  # opacities
MANY_LINES = 1500  # of one outline; a rough scan has far more, which are drawn fainter
MOST_VECTORS = 50_000  # points; more are embedded in an SVG or a PDF as an image

Layer = tuple[Path, Any, Any]  # with its fill and its line's colour
_union = Path.make_compound_path_from_polys


class Shown(NamedTuple):
    obstacle: Any
    surface: Surface
    offset: Array  # how far it has moved
    opacity: float


def draw_solids(axes: Axes, camera: Camera, solids: Sequence[Shown]) -> None:
    layers: list[Layer] = []
    order = sorted(solids, key=lambda it: camera.nearness(it.surface.vertices + it.offset).min())
    for obstacle, surface, offset, opacity in order:
        layers += _solid(replace(camera, target=camera.target - offset), obstacle, surface, opacity)
    _paint(axes, layers, linewidth=0.55, zorder=1)


def draw_balls(
    axes: Axes,
    camera: Camera,
    groups: Sequence[tuple[Array, Array]],
    colour: str,
    opacity: float,
    zorder: float,
) -> None:
    """Each group of centres and radii gets one outline, and covers the groups behind it."""
    tint = 1 - (1 - np.array(to_rgb(colour))) * (0.3 if opacity > 0.5 else 1)
    layers = []
    for centres, radii in sorted(groups, key=lambda group: camera.nearness(group[0]).mean()):
        discs = shapely.buffer(
            shapely.points(camera.project(centres)), radii * camera.scale(centres)
        )
        for part in shapely.get_parts(shapely.union_all(discs)):
            if not part.is_empty:
                edge = to_rgba(colour, min(0.3 + opacity, 1))
                layers.append((polygon_outline(part), (*tint, opacity), edge))
    _paint(axes, layers, linewidth=0.7, zorder=zorder)


def _solid(camera: Camera, obstacle: Any, surface: Surface, opacity: float) -> Iterator[Layer]:
    """Its faces, and then its outline."""
    light, dark = (style.MOVING, style.MOVING_EDGE) if obstacle.moves else (style.RULE, style.MUTED)
    flat, facing = camera.project(surface.vertices), camera.facing(surface)
    front = facing > 1e-9
    # All must wind the same way, or those that overlap in one path would cancel.
    corners = flat[np.where(front[:, None], surface.faces, surface.faces[:, ::-1])]
    lit = np.sign(facing) * (surface.normals @ (LIGHT @ camera.frame))
    tones = np.rint(TONES * np.clip((0.9 - lit) / 1.3, 0, 1))
    if isinstance(obstacle, Mesh):  # slab by slab, so that each further wall deepens the tone
        order = np.argsort(camera.nearness(surface.vertices)[surface.faces].sum(axis=1))
        for slab in np.array_split(order[np.abs(facing[order]) > 1e-9], SLABS):
            for tone in np.unique(tones[slab]):
                mixed = np.average([to_rgb(light), to_rgb(dark)], 0, [1.7 * TONES - tone, tone + 1])
                yield _union(corners[slab[tones[slab] == tone]]), (*mixed, opacity), "none"
    elif front.any():  # the whole shape, under its darker tones
        yield _union(corners[front]), to_rgba(light, opacity), "none"
        for tone in np.unique(tones[front & (tones > 0)]):
            shade = to_rgba(dark, 0.7 * opacity * tone / TONES)
            yield _union(corners[front & (tones == tone)]), shade, "none"
    ends, faces, is_sharp = surface.edges
    if isinstance(obstacle, Mesh):
        ends = surface.lines(is_sharp | _folds(flat, surface))
    else:
        ends = ends[(is_sharp & front[faces].any(axis=1)) | (front[faces].sum(axis=1) == 1)]
    if count := len(ends):
        lines = Path(flat[ends].reshape(-1, 2), [Path.MOVETO, Path.LINETO] * count)
        strength = min(0.4 + opacity, 0.9) * min(MANY_LINES / count, 1) ** 0.5
        yield lines, "none", to_rgba(dark, strength)


def _folds(flat: Array, surface: Surface) -> Any:
    """The edges that have both their triangles on one side, on the page."""
    ends, faces, _ = surface.edges
    points = flat @ [1, 1j]
    start, end = points[ends.T]
    sides = ((points[surface.faces].mean(axis=1)[faces.T] - start) * (end - start).conj()).imag
    return sides[0] * sides[1] > 0


def _paint(axes: Axes, layers: list[Layer], **look: Any) -> None:
    if layers:
        paths, fills, lines = map(list, zip(*layers, strict=True))
        drawn = add_outlines(axes, paths, facecolor=fills, edgecolor=lines, snap=False, **look)
        drawn.set_rasterized(sum(map(len, paths)) > MOST_VECTORS)
