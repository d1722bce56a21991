"""Draw a solution map or an explicit law: its regions, and a value over the box."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.maps import SolutionMap
from planner.formats.files import PathLike
from planner.ocp.explicit import ExplicitLaw
from planner.plotting import style
from planner.plotting.files import save_figure

MOST_NAMED = 14  # regions in the legend, which would otherwise crowd out the picture
_KINDS = {"minimum": style.BLUE, "saddle": style.ORANGE, "maximum": style.RED}


def plot_solution_map(
    mapped: SolutionMap | ExplicitLaw,
    file: PathLike | None = None,
    *,
    values: Mapping[str, Any] | None = None,
) -> Figure:
    """The regions, and a panel for each of `values`, which maps a label to a number at each node.

    By default that is the first unknown, or a law's first controls. Where sheets overlap, a value
    is drawn as a surface. In three parameters the box is cut open. It is saved if `file` is given.
    """
    if isinstance(mapped, ExplicitLaw):
        default = {f"control[{i}]": column for i, column in enumerate(mapped.controls.T[:2])}
        mapped, values = mapped.map, values or default
    if not isinstance(mapped, SolutionMap) or len(mapped.span) == 1:
        raise InputError("expected a solution map or an explicit law, in two or three parameters")
    columns = {
        label: checks.array(f"values[{label!r}]", column, len(mapped.x))
        for label, column in (values or {"x[0]": mapped.x[:, 0]}).items()
    }
    count, solid = 1 + len(columns), len(mapped.span) == 3
    figure = style.new_figure(4.8 * count, 5)
    first = figure.add_subplot(1, count, 1, projection="3d" if solid else None)
    draw_regions(first, mapped)
    layered = any(region.kind != "minimum" for region in mapped.regions)
    for place, (label, column) in enumerate(columns.items(), start=2):
        axes = figure.add_subplot(1, count, place, projection="3d" if solid or layered else None)
        (draw_surface if layered and not solid else draw_values)(axes, mapped, column, label)
    style.heading(figure, f"{mapped.status}: {mapped.message}")
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        style.legend(figure, *figure.axes)
    if file is not None:
        save_figure(figure, file)
    return figure


def draw_regions(axes: Any, mapped: SolutionMap) -> None:
    """Colour the minima by region, and mark the folds and the gaps."""
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    palette = np.delete(palette, [7, 17], axis=0)  # grey is for where there is no minimum
    colours = palette[np.arange(len(mapped.regions)) % len(palette)]
    cells = _minima(mapped)
    shown = np.unique(mapped.cell_regions[cells])
    if len(mapped.span) == 3:
        _draw_solid(axes, mapped, cells, colours[mapped.cell_regions])
    else:
        fill = colours[mapped.cell_regions[cells]]
        corners = mapped.parameters[mapped.cells[cells]]
        axes.add_collection(PolyCollection(list(corners), fc=fill, lw=0, aa=False, rasterized=True))
        _draw_outlines(axes, mapped)
    _frame(axes, mapped)
    style.title(axes, "Regions, by their active constraints")
    for i in shown if len(shown) <= MOST_NAMED else ():
        label = ", ".join(mapped.regions[i].active) or "none active"
        label = label if len(label) < 64 else f"{label[:60]} ..."
        axes.plot([], [], "s", color=colours[i], ms=8, label=label)


def draw_values(axes: Any, mapped: SolutionMap, values: Array, label: str) -> None:
    """Shade the minima by a value. Where several overlap, the cheapest is on top."""
    cells = _minima(mapped)
    if len(cells):
        seen = values[mapped.cells[cells]]
        scale = {"cmap": "viridis", "norm": Normalize(seen.min(), seen.max())}
        if len(mapped.span) == 3:
            shades = colormaps["viridis"](scale["norm"](values[mapped.cells].mean(axis=1)))
            _draw_solid(axes, mapped, cells, shades)
            shading = PolyCollection([], **scale)
        else:
            corners = _subdivided(np.column_stack([mapped.parameters, values])[mapped.cells[cells]])
            east, north, heights = corners.reshape(-1, 3).T
            triangles = np.arange(len(heights)).reshape(-1, 3)
            shading = axes.tripcolor(east, north, triangles, heights, shading="gouraud", **scale)
            shading.set_rasterized(True)
            _draw_outlines(axes, mapped)
        axes.figure.colorbar(shading, ax=axes, shrink=0.85).ax.tick_params(labelsize=style.FONT - 1)
    _frame(axes, mapped)
    style.title(axes, label)


def draw_surface(axes: Any, mapped: SolutionMap, values: Array, label: str) -> None:
    """A value over two parameters, on three-dimensional axes, coloured by the kind of point."""
    points = np.column_stack([mapped.parameters, values])
    colours = to_rgba_array([_KINDS[region.kind] for region in mapped.regions])
    _draw_triangles(axes, points, mapped.cells, colours[mapped.cell_regions])
    for kind in dict.fromkeys(region.kind for region in mapped.regions):
        axes.plot([], [], "o", color=_KINDS[kind], ms=8, label=str(kind))
    _frame(axes, mapped)
    axes.set_zlim(*axes.zaxis.get_major_locator().nonsingular(values.min(), values.max()))
    style.title(axes, label)


def _minima(mapped: SolutionMap) -> Any:
    """The numbers of their cells, the dearest first."""
    is_minimum = np.array([region.kind == "minimum" for region in mapped.regions], dtype=bool)
    cells = np.flatnonzero(is_minimum[mapped.cell_regions])
    return cells[np.argsort(-mapped.cost[mapped.cells[cells]].mean(axis=1))]


def _subdivided(corners: Array) -> Array:
    """Shading blends colours and not values, which shows on large triangles."""
    while len(corners) < 4000:
        points = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        corners = points[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3, 3)
    return corners


def _skin(cells: Any, groups: Any) -> tuple[Any, Any]:
    """The faces that only one cell of a group has, and that cell's place in `cells`."""
    size = cells.shape[1]
    faces = np.sort(cells[:, list(itertools.combinations(range(size), size - 1))], axis=2)
    rows = np.column_stack([faces.reshape(-1, size - 1), np.repeat(groups, size)])
    _, first, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
    return rows[first[counts == 1], :-1], first[counts == 1] // size


def _draw_outlines(axes: Any, mapped: SolutionMap) -> None:
    cells = _minima(mapped)
    edges = _skin(mapped.cells[cells], mapped.cell_regions[cells])[0]
    axes.add_collection(LineCollection(list(mapped.parameters[edges]), color=style.INK, lw=0.4))
    if len(folds := edges[mapped.singular[edges].all(axis=1)]):
        lines = list(mapped.parameters[folds])
        axes.add_collection(LineCollection(lines, color=style.INK, lw=1.8, label="fold"))
    if len(mapped.gaps):
        axes.add_collection(PolyCollection(list(mapped.gaps), color="red", lw=1, label="gap"))
    axes.set_facecolor(style.OUTSIDE)


def _draw_solid(axes: Any, mapped: SolutionMap, cells: Any, colours: Array) -> None:
    """Tetrahedra, without those in the quarter of the box that faces the viewer."""
    middles = mapped.parameters[mapped.cells[cells]].mean(axis=1) - mapped.span.mean(axis=1)
    cells = cells[(middles[:, 1] > 0) | (middles[:, 2] < 0)]
    faces, owners = _skin(mapped.cells[cells], np.zeros_like(cells))
    _draw_triangles(axes, mapped.parameters, faces, colours[cells[owners]])


def _draw_triangles(axes: Any, points: Array, triangles: Any, colours: Array) -> None:
    """Matplotlib's own shading depends on the order of the corners, which is arbitrary here."""
    if not len(triangles):
        return
    corners = (points / np.ptp(points, axis=0).clip(1e-300))[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.abs(normals @ [0.2, -0.5, 0.84]) / np.linalg.norm(normals, axis=1).clip(1e-300)
    lit = colours[:, :3] * (0.65 + 0.35 * light[:, None])
    surface = Poly3DCollection(points[triangles], fc=lit, ec=0.85 * lit, lw=0.2, rasterized=True)
    axes.add_collection3d(surface)


def _frame(axes: Any, mapped: SolutionMap) -> None:
    style.tidy(axes, *mapped.names[:2], grid=False)
    axes.locator_params(nbins=5)
    axes.set(**dict(zip(("xlim", "ylim", "zlim"), mapped.span, strict=False)))
    if len(mapped.span) == 3:
        axes.set_zlabel(style.plain(mapped.names[2]), parse_math=False, fontsize=style.FONT)
