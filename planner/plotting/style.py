"""One look for every picture. The colours are Okabe and Ito's, which suit colour-blind readers."""

import re
import textwrap
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY = "#cc79a7", "#56b4e9"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
INK, MUTED, RULE = "#1f2933", "#616e7c", "#cbd2d9"
OBSTACLE, OBSTACLE_EDGE, OUTSIDE = "#9aa5b1", "#616e7c", "#eef1f4"
MOVING, MOVING_EDGE, MOVING_INK = "#e5b8d1", "#a85584", "#7a2957"
ZONE, ZONE_INK, REVERSE = "#f0c93a", "#6b5200", "#f7bd94"
SPEEDS = ("#b5e36b", "#2fb5a8", BLUE, "#1b2a6b")  # from standing to the fastest
FONT = 9  # points
_BELOW: Any = "outside lower center"  # missing from Matplotlib's stubs


def new_figure(width: float = 7.0, height: float = 5.0) -> Figure:
    """A figure of this size in inches, which lays its panels out itself."""
    layout = ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.06)
    return Figure(figsize=(width, height), layout=layout)


def tidy(axes: Axes, xlabel: str = "", ylabel: str = "", *, grid: bool = True) -> None:
    """Label `axes` with plain text and quieten its frame. A chart has a grid, a map a full box."""
    axes.set_xlabel(plain(xlabel), parse_math=False, fontsize=FONT, color=INK)
    axes.set_ylabel(plain(ylabel), parse_math=False, fontsize=FONT, color=INK)
    axes.tick_params(which="both", labelsize=FONT - 1, color=RULE, labelcolor=MUTED)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set(fontsize=FONT - 1, color=MUTED)
    axes.spines[:].set_color(RULE)
    if grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=RULE, alpha=0.5, linewidth=0.6)
        axes.set_axisbelow(True)


def title(axes: Axes, text: str) -> None:
    axes.set_title(plain(text), loc="left", fontsize=FONT + 1, color=INK, parse_math=False)


def heading(figure: Figure, *paragraphs: str) -> int:
    """Write above the panels, wrapped to the figure's width. Return the number of lines."""
    columns = int(12.5 * figure.get_figwidth())
    lines = [textwrap.fill(plain(text), columns, max_lines=4) for text in paragraphs if text]
    figure.suptitle(
        "\n".join(lines), x=0.012, ha="left", fontsize=FONT + 1, color=INK, parse_math=False
    )
    return sum(line.count("\n") + 1 for line in lines)


def legend(figure: Figure, *panels: Axes) -> Legend:
    """One key, below the figure, to everything in `panels` that has a label."""
    entries: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(map(plain, labels), handles, strict=True))
    inches = [0.6 + 0.07 * len(label) for label in entries]
    room = figure.get_figwidth()
    columns = len(inches) if sum(inches) <= room else int(room / max(inches))
    key = figure.legend(
        list(entries.values()), list(entries), loc=_BELOW, ncols=max(columns, 1),
        frameon=False, fontsize=FONT, labelcolor=INK, columnspacing=1.4, handletextpad=0.6,
    )  # fmt: skip
    for text in key.get_texts():
        text.set_parse_math(False)
    for line in key.get_lines():
        line.set_markersize(min(line.get_markersize(), 11))
    return key


def plain(text: str) -> str:
    """`text` without the characters that fonts and SVG files cannot hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)
