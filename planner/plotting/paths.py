"""Draw a solution path against its parameter, by kind of point and with its events."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner import checks
from planner.checks import InputError
from planner.continuation.paths import SolutionPath
from planner.formats.files import as_path
from planner.plotting import STILL_SUFFIXES, style
from planner.plotting.files import save_figure

MOST_VARIABLES = 3  # drawn by default
_LINES = {
    "minimum": (style.BLUE, "-"),
    "saddle": (style.ORANGE, "--"),
    "maximum": (style.RED, ":"),
    "singular": (style.MUTED, "-."),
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
    figure = style.new_figure(7, 1.2 + 2 * len(values))
    panels = figure.subplots(len(values), sharex=True, squeeze=False)[:, 0]
    for axes, (label, column) in zip(panels, values.items(), strict=True):
        draw_path(axes, path, checks.array(f"values[{label!r}]", column, len(path.parameter)))
        style.tidy(axes, path.name if axes is panels[-1] else "", label)
    if path.status != "solved":
        style.heading(figure, path.message)
    if len(path.parameter) > 1:
        style.legend(figure, panels[0])
    if file is not None:
        if as_path(file).suffix.lower() not in STILL_SUFFIXES:
            raise InputError(f"{file}: expected a picture's suffix: {', '.join(STILL_SUFFIXES)}")
        save_figure(figure, file)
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
        last, (color, dashes) = first + len(list(run)), _LINES[kind]
        label = None if kind in kinds[:first] else kind
        axes.plot(*points[first : last + 1].T, color=color, linestyle=dashes, lw=2, label=label)
        first = last
    size = 7 if len(path.events) < 15 else 4.5
    for kind, marker in _MARKERS.items():
        if at := [event.index for event in path.events if event.kind == kind]:
            face = "white" if kind in ("entry", "exit") else "black"
            axes.plot(*points[at].T, marker, ms=size, mfc=face, mec="black", mew=0.8, label=kind)
    style.tidy(axes, axes.get_xlabel(), axes.get_ylabel())
