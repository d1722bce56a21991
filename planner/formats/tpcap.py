"""TPCAP parking cases (Li et al., IEEE Transactions on Intelligent Vehicles 8(1), 2023).

A case is a row or a column of numbers: two poses, the number of polygons, the number of vertices
of each, and the vertices. The body is the organisers'; the limits are those of Bai Li's later
CommonParking benchmark. Coordinates stay as they are, however far from the origin.
"""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.formats import fields, tables
from planner.formats.files import within
from planner.planning.scenario import MAX_OBSTACLES, Goal, Objective, Scenario
from planner.robots import models
from planner.world.shapes import Polygon

_FOOTPRINT = ((-0.929, -0.971), (3.76, -0.971), (3.76, 0.971), (-0.929, 0.971))
_LEADING = 7  # two poses and the number of polygons


def is_tpcap(text: str, path: Path) -> bool:
    """Whether the file is bare numbers, or is a CSV file that holds no other kind of problem."""
    if re.search(r"""(?i)\b(robot|environment)["']?\s*+:""", text):
        return False
    return path.suffix.lower() == ".csv" or _is_numeric(text.lstrip().partition("\n")[0])


def _is_numeric(line: str) -> bool:
    cells = re.findall(r'[^\s,;|"]+', line[:1000])
    return not {":", "["} & set(line) and 2 * sum(map(tables.is_number, cells)) > len(cells)


def read_tpcap(text: str, path: Path) -> Scenario:
    values, gaps = _numbers(text)
    try:
        sizes = _sizes(values)
    except InputError:
        if not gaps:
            raise
        # Empty cells may be mere layout, but not if the numbers fail to add up without them.
        raise InputError(f"{', '.join(gaps[:4])}: the cell is empty") from None
    vertices = np.reshape(values[_LEADING + len(sizes) :], (-1, 2))
    obstacles = []
    for index, outline in enumerate(np.split(vertices, np.cumsum(sizes, dtype=int))[:-1]):
        with within(f"obstacles[{index}]", "."):
            obstacles.append(Polygon(outline, name=f"obstacles[{index}]"))
    robot = models.car(
        wheelbase=2.8, max_speed=2.5, max_accel=1.0, max_steer=0.7, max_steer_rate=0.5,
        footprint=_FOOTPRINT,
    )  # fmt: skip
    goal = Goal(values[3:5], heading=values[5])
    return Scenario(
        robot=robot, start=values[:3], goal=goal, obstacles=obstacles, objective=Objective(time=1),
        name=path.stem,
    )  # fmt: skip


def _sizes(values: list[float]) -> list[int]:
    """The number of vertices of each polygon."""
    if len(values) < _LEADING:
        raise InputError(f"a TPCAP case has at least {_LEADING} numbers, got {len(values)}")
    count = checks.count("number of obstacles", values[6], at_least=0, at_most=MAX_OBSTACLES)
    sizes = [
        checks.count(f"number of vertices of obstacles[{index}]", size, at_least=3)
        for index, size in enumerate(values[_LEADING : _LEADING + count])
    ]
    expected = _LEADING + count + 2 * sum(sizes)
    if len(values) != expected:
        raise InputError(
            f"a TPCAP case with these {count} obstacles has {expected} numbers, got {len(values)}"
        )
    return sizes


def _numbers(text: str) -> tuple[list[float], list[str]]:
    """The numbers, and the places of the empty cells before the last of them."""
    # Titles become blank lines, which keeps the line numbers.
    titles = list(takewhile(lambda line: not _is_numeric(line), text.split("\n")))
    text = "\n" * len(titles) + "\n".join(text.split("\n")[len(titles) :])
    lines = [line.strip() for line in text.split("\n") if line.strip(" \t,;")]
    delimiter = next((mark for mark in tables.DELIMITERS if mark in "".join(lines)), ",")
    if len(lines) >= _LEADING and all(tables.is_number(line) for line in lines):
        delimiter = ";"  # one column, in which a comma is a decimal mark
    rows = list(tables.rows(text, delimiter))
    if len(rows) > 1 and any(sum(map(bool, row)) > 1 for _, row in rows):
        raise InputError(
            "is neither a scenario nor a TPCAP case, which is one row or one column of numbers; "
            "a table of obstacles goes under `obstacles` in a scenario, as `- file: NAME`"
        )
    if len(rows) == 1:
        gaps = [f"number {index}" for index, cell in enumerate(rows[0][1], start=1) if not cell]
    else:
        filled = {line for line, _ in rows}
        first = len(titles) + 1 if "".join(titles).strip(' \t,;"') else 1
        gaps = [f"line {at}" for at in range(first, max(filled, default=0)) if at not in filled]
    cells = [(line, fields.tidy(cell)) for line, row in rows for cell in row if cell]
    mark = tables.decimal_mark(cells, delimiter)
    return [
        tables.read_number(f"number {index}", cell, mark)
        for index, (_, cell) in enumerate(cells, start=1)
    ], gaps
