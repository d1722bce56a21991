"""MovingAI grid maps and their queries (Sturtevant, Benchmarks for Grid-Based Pathfinding, 2012).

Cell (x, y) is the square [x, x+1] × [y, y+1], with y the row's index in the file. Queries thus
keep their coordinates, and a plot with y upwards shows the file's text upside down.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.formats import fields
from planner.formats.files import PathLike, as_path, read_text, within
from planner.formats.limits import MAX_PIXELS, enforce
from planner.world.shapes import Grid, Obstacle, Point

_FREE = ".GS"
_BLOCKED = "@OTW"  # water cannot be entered from land
_STRANGER = re.compile(f"[^{_FREE}{_BLOCKED}]")
_QUERY = ("bucket", "map", "width", "height", "start x", "start y", "goal x", "goal y", "length")


@dataclass(frozen=True, kw_only=True)
class MapQuery:
    """One line of a `.scen` file. `start` and `goal` are the centres of their cells."""

    start: Point
    goal: Point
    length: float  # of the shortest path on the 8-connected grid
    bucket: int
    map_name: str
    map_size: tuple[int, int]  # width and height, in cells


def is_movingai_map(text: str) -> bool:
    return bool(re.match(r"\s*+type[ \t]++\w++\s++(height|width)\s", text, re.IGNORECASE))


def read_movingai_map(text: str, path: Path, *, cell_size: float = 1.0) -> list[Obstacle]:
    lines = _lines(text)
    header = dict([*line.lower().split(), ""][:2] for _, line in lines[:4])
    for key in ("height", "width", "map"):
        if key not in header:
            raise InputError(f"{key}: is missing from the first four lines")
    height, width = (_whole(key, header[key], at_least=1) for key in ("height", "width"))
    enforce("cells", height * width, MAX_PIXELS)
    rows = [(number, line.upper()) for number, line in lines[4:]]
    if len(rows) != height:
        raise InputError(f"height: is {height}, but the map has {len(rows)} rows")
    for number, row in rows:
        if stranger := _STRANGER.search(row):
            raise InputError(f"line {number}: {stranger[0]!r} is not one of {_FREE}{_BLOCKED}")
        if len(row) != width:
            raise InputError(f"line {number}: has {len(row)} cells, but width is {width}")
    cells = np.frombuffer("".join(row for _, row in rows).encode(), dtype=np.uint8)
    blocked = np.isin(np.arange(256), list(_BLOCKED.encode()))[cells].reshape(height, width)
    return [Grid(blocked, checks.number("cell_size", cell_size, positive=True), name=path.name)]


def load_queries(path: PathLike, *, cell_size: float = 1.0) -> list[MapQuery]:
    """Read a MovingAI `.scen` file.

    Args:
        path: The file.
        cell_size: The side of a cell in metres, as given when loading the map.

    Returns:
        A query for each line, with `start`, `goal` and the `length` of the shortest grid path.
    """
    file = as_path(path)
    with within(file):
        cell_size = checks.number("cell_size", cell_size, positive=True)
        (_, first), *lines = _lines(read_text(file))
        if not re.fullmatch(r"version\s+1(\.0)?", first, re.IGNORECASE):
            raise InputError(f"version: expected 'version 1' on the first line, got {first!r:.60}")
        queries = []
        for number, line in lines:
            with within(f"line {number}"):
                queries.append(_query(line.split(), cell_size))
        return queries


def _query(words: list[str], cell_size: float) -> MapQuery:
    if len(words) < len(_QUERY):
        raise InputError(f"expected {', '.join(_QUERY)}; got {len(words)} fields")
    # Counted from the end, because the map's name may hold spaces.
    width, height, *cells = map(_whole, _QUERY[2:8], words[-7:-1])
    for name, cell, size in zip(_QUERY[4:8], cells, (width, height) * 2, strict=True):
        checks.count(name, cell, at_least=0, at_most=size - 1)
    x0, y0, x1, y1 = ((cell + 0.5) * cell_size for cell in cells)
    return MapQuery(
        start=(x0, y0),
        goal=(x1, y1),
        length=checks.number("length", fields.number("length", words[-1]), at_least=0) * cell_size,
        bucket=_whole("bucket", words[0]),
        map_name=" ".join(words[1:-7]),
        map_size=(width, height),
    )


def _lines(text: str) -> list[tuple[int, str]]:
    numbered = enumerate((line.strip() for line in text.split("\n")), start=1)
    return [(number, line) for number, line in numbered if line]


def _whole(field: str, text: str, at_least: int = 0) -> int:
    return checks.count(field, fields.number(field, text), at_least=at_least)
