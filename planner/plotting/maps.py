"""Draw a solution map or an explicit law: its regions, and a value over the box."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from textwrap import shorten
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.maps import SolutionMap
from planner.formats.files import PathLike
from planner.ocp.explicit import ExplicitLaw
from planner.plotting import style
from planner.plotting.files import save_figure

MOST_NAMED = 14  # regions in the legend, which would otherwise crowd out the picture
SECTIONS = (0.2, 0.5, 0.8)  # shares of the third parameter's range
# The triangles in which a plane cuts a tetrahedron, by the number of its corners that lie below.
# Each point of a triangle is on the edge between two corners, which are numbered upwards.
_CUTS = [
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
]
_KINDS = {"minimum": style.BLUE, "saddle": style.ORANGE, "maximum": style.RED}


def plot_solution_map(
    mapped: SolutionMap | ExplicitLaw,
    file: PathLike | None = None,
    *,
    values: Mapping[str, Any] | None = None,
) -> Figure:
    """The regions, and a panel for each of `values`, which maps a label to a number at each node.

    By default that is the first unknown, or a law's first controls. Where sheets overlap, a value
    is drawn as a surface. Three parameters are shown in sections. It is saved if `file` is given.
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
    shown = replace(mapped, x=np.column_stack(list(columns.values())))
    sections = dict(_sections(shown)) if len(mapped.span) == 3 else {"": shown}
    layered = any(region.kind != "minimum" for region in mapped.regions)
    grid = len(sections), 1 + len(columns)
    figure = style.new_figure(4.8 * grid[1], 1.8 + 3.2 * grid[0])
    places = itertools.count(1)
    for where, flat in sections.items():
        _draw_regions(axes := figure.add_subplot(*grid, next(places)), flat)
        style.title(axes, f"Regions{where}")
        for label, column in zip(columns, flat.x.T, strict=True):
            axes = figure.add_subplot(*grid, next(places), projection="3d" if layered else None)
            (_draw_surface if layered else _draw_values)(axes, flat, column)
            style.title(axes, f"{label}{where}")
    style.heading(figure, f"{mapped.status}: {mapped.message}")
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        style.legend(figure, *figure.axes)
    if file is not None:
        save_figure(figure, file)
    return figure


def _draw_regions(axes: Any, mapped: SolutionMap) -> None:
    """Colour the minima by region, and mark the folds and the gaps."""
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    palette = np.delete(palette, [7, 17], axis=0)  # grey is for where there is no minimum
    ranks = np.cumsum([region.kind == "minimum" for region in mapped.regions], dtype=int) - 1
    colours, cells = palette[ranks % len(palette)], _minima(mapped)
    corners, fill = mapped.parameters[mapped.cells[cells]], colours[mapped.cell_regions[cells]]
    axes.add_collection(PolyCollection(list(corners), fc=fill, lw=0, aa=False, rasterized=True))
    _draw_outlines(axes, mapped)
    for i in np.unique(mapped.cell_regions[cells]) if ranks.max(initial=0) < MOST_NAMED else ():
        label = ", ".join(mapped.regions[i].active) or "none active"
        axes.plot([], [], "s", color=colours[i], ms=8, label=shorten(label, 56, placeholder=" ..."))


def _draw_values(axes: Any, mapped: SolutionMap, values: Array) -> None:
    """Shade the minima by a value. Where several overlap, the cheapest is on top."""
    if len(cells := _minima(mapped)):
        corners = _subdivided(np.column_stack([mapped.parameters, values])[mapped.cells[cells]])
        east, north, heights = corners.reshape(-1, 3).T
        triangles = np.arange(len(heights)).reshape(-1, 3)
        shade = axes.tripcolor(east, north, triangles, heights, shading="gouraud", rasterized=True)
        axes.figure.colorbar(shade, ax=axes, shrink=0.85).ax.tick_params(labelsize=style.FONT - 1)
    _draw_outlines(axes, mapped)


def _draw_surface(axes: Any, mapped: SolutionMap, values: Array) -> None:
    """A value on three-dimensional axes, coloured by the kind of point."""
    _frame(axes, mapped)
    if not len(mapped.cells):
        return
    points = np.column_stack([mapped.parameters, values])
    # Matplotlib's own shading depends on the order of the corners, which is arbitrary here.
    corners = (points / np.ptp(points, axis=0).clip(1e-300))[mapped.cells]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.abs(normals @ [0.2, -0.5, 0.84]) / np.linalg.norm(normals, axis=1).clip(1e-300)
    colours = to_rgba_array([_KINDS[region.kind] for region in mapped.regions])
    lit = colours[mapped.cell_regions, :3] * (0.65 + 0.35 * light[:, None])
    surface = Poly3DCollection(points[mapped.cells], fc=lit, ec=0.85 * lit, lw=0.2, rasterized=True)
    axes.add_collection3d(surface)
    axes.set_zlim(*axes.zaxis.get_major_locator().nonsingular(values.min(), values.max()))
    for kind in dict.fromkeys(region.kind for region in mapped.regions):
        axes.plot([], [], "o", color=_KINDS[kind], ms=8, label=str(kind))


def _sections(mapped: SolutionMap) -> Iterator[tuple[str, SolutionMap]]:
    """Maps in two parameters, at fixed values of the third. They are fit only for drawing."""
    table = np.column_stack([mapped.parameters, mapped.cost, mapped.singular, mapped.x])
    gaps = mapped.gaps.reshape(-1, 3)
    for level in np.interp(SECTIONS, [0, 1], mapped.span[2]):
        nodes, cells, owners = _cut(table, mapped.cells, level)
        corners, holes, _ = _cut(gaps, np.arange(len(gaps)).reshape(-1, 4), level)
        runs = [range(*owners.searchsorted([r.cells.start, r.cells.stop])) for r in mapped.regions]
        regions = (replace(r, cells=run) for r, run in zip(mapped.regions, runs, strict=True))
        section = replace(
            mapped, span=mapped.span[:2], parameters=nodes[:, :2], cost=nodes[:, 3], x=nodes[:, 5:],
            singular=nodes[:, 4] == 1, cells=cells, regions=tuple(regions), gaps=corners[holes, :2],
        )  # fmt: skip
        yield f" at {mapped.names[2]} = {level:.4g}", section


def _cut(table: Array, cells: Any, level: float) -> tuple[Array, Any, Any]:
    """The nodes and triangles where column 2 of `table` is `level`, and each triangle's cell."""
    cells = np.take_along_axis(cells, np.argsort(table[cells, 2], axis=1), axis=1)
    below = (table[cells, 2] < level).sum(axis=1)
    owners = np.concatenate([np.flatnonzero(below == count) for count, _ in _CUTS])
    edges = np.concatenate([cells[below == count][:, pairs] for count, pairs in _CUTS])
    ends, triangles = np.unique(edges.reshape(-1, 2), axis=0, return_inverse=True)
    low, high = table[ends[:, 0]], table[ends[:, 1]]
    nodes = low + (level - low[:, 2:3]) / (high - low)[:, 2:3] * (high - low)
    order = np.argsort(owners)
    return nodes, triangles.reshape(-1, 3)[order], owners[order]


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


def _draw_outlines(axes: Any, mapped: SolutionMap) -> None:
    """The edges that only one cell of a region has, and the gaps."""
    cells = _minima(mapped)
    sides = np.sort(mapped.cells[cells][:, [[0, 1], [0, 2], [1, 2]]]).reshape(-1, 2)
    rows = np.column_stack([sides, np.repeat(mapped.cell_regions[cells], 3)])
    rows, counts = np.unique(rows, axis=0, return_counts=True)
    edges = rows[counts == 1, :2]
    axes.add_collection(LineCollection(list(mapped.parameters[edges]), color=style.INK, lw=0.4))
    if len(folds := edges[mapped.singular[edges].all(axis=1)]):
        lines = list(mapped.parameters[folds])
        axes.add_collection(LineCollection(lines, color=style.INK, lw=1.8, label="fold"))
    if len(mapped.gaps):
        axes.add_collection(PolyCollection(list(mapped.gaps), color="red", lw=1, label="gap"))
    axes.set_facecolor(style.OUTSIDE)
    _frame(axes, mapped)


def _frame(axes: Any, mapped: SolutionMap) -> None:
    style.tidy(axes, *mapped.names[:2], grid=False)
    axes.locator_params(nbins=5)
    axes.set(xlim=mapped.span[0], ylim=mapped.span[1])
