"""Draw a solution path against its parameter, by kind of point and with its events."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from planner import checks
from planner.checks import InputError
from planner.continuation.paths import SolutionPath
from planner.formats import atomic_write

MOST_VARIABLES = 3  # drawn by default
_LINES = {
    "minimum": ("#0072b2", "-"),
    "saddle": ("#e69f00", "--"),
    "maximum": ("#d55e00", ":"),
    "singular": ("0.5", "-."),
}
_MARKERS = {
    "entry": "v",
    "exit": "^",
    "fold": "o",
    "bifurcation": "D",
    "degeneracy": "X",
    "sign change": "s",
}


def plot_solution_path(
    path: SolutionPath,
    file: str | os.PathLike[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
) -> Figure:
    """One panel for each of `values`, which maps a label to a number for each point.

    By default they are the first few variables and the cost. It is saved if `file` is given.
    """
    if not values:
        values = {f"x[{i}]": column for i, column in enumerate(path.x.T[:MOST_VARIABLES])}
        values["cost"] = path.cost
    figure = Figure(figsize=(7, 1.2 + 2 * len(values)), layout="constrained")
    panels = figure.subplots(len(values), sharex=True, squeeze=False)[:, 0]
    for axes, (label, column) in zip(panels, values.items(), strict=True):
        draw_path(axes, path, checks.array(f"values[{label!r}]", column, len(path.parameter)))
        axes.set_ylabel(label, parse_math=False)
    panels[-1].set_xlabel(path.name, parse_math=False)
    if path.status != "solved":
        panels[0].set_title(path.message, fontsize="small", wrap=True, parse_math=False)
    if len(path.parameter) > 1:
        handles, labels = panels[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False)
    if file is not None:
        with atomic_write(file) as draft:
            if draft.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
                raise InputError(f"{file}: expected a picture's suffix, such as .png, .svg or .pdf")
            figure.savefig(draft, dpi=150)
    return figure


def draw_path(axes: Axes, path: SolutionPath, values: Any, *, against: Any = None) -> None:
    """Draw `values` over the parameter, or over `against`, and label the parts for a legend."""
    points = np.column_stack([path.parameter if against is None else against, values])
    # A segment that ends at a singular point takes the kind of its other end, and one between two
    # singular points that of the segment before.
    kinds: list[str] = []
    for ends in itertools.pairwise(path.kinds):
        kinds.append(
            next((kind for kind in (*ends, *kinds[-1:]) if kind != "singular"), "singular")
        )
    first = 0
    for kind, run in itertools.groupby(kinds):
        last, (color, style) = first + len(list(run)), _LINES[kind]
        label = None if kind in kinds[:first] else kind
        axes.plot(*points[first : last + 1].T, color=color, linestyle=style, lw=2, label=label)
        first = last
    size = 7 if len(path.events) < 15 else 4.5
    for kind, marker in _MARKERS.items():
        if at := [event.index for event in path.events if event.kind == kind]:
            face = "white" if kind in ("entry", "exit") else "black"
            axes.plot(*points[at].T, marker, ms=size, mfc=face, mec="black", mew=0.8, label=kind)
    axes.grid(alpha=0.25)
