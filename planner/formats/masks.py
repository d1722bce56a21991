"""Nav2's filter masks: ROS maps whose cells mark where to keep out, or how fast to go.

Unlike a map, a mask says nothing of the space round it. So its cells become polygons.
"""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from planner import checks
from planner.checks import InputError
from planner.formats import fields
from planner.formats.limits import MAX_RUNS, enforce
from planner.formats.rosmap import UNKNOWN, RosImage, blocks_unknown
from planner.planning.scenario import Zone
from planner.robots.robot import Robot
from planner.world.shapes import Obstacle, as_obstacles

_NUMBERED_TYPES = {"1": "percent", "2": "absolute"}  # as in Nav2's CostmapFilterInfo


def read_keep_out_mask(
    document: Any, path: Path, *, unknown: str = "free", blocked_from: float | None = None
) -> list[Obstacle]:
    """As in Nav2, only fully occupied cells forbid entry, unless the options say otherwise."""
    image = RosImage.read(document, path)
    lowest = checks.count(
        "blocked_from", 100 if blocked_from is None else blocked_from, at_most=100
    )
    cells = image.occupancies()
    if blocked_from is None and (count := np.count_nonzero((cells > 0) & (cells < 100))):
        checks.warn(
            f"{path}: {count:,} of the cells are partly occupied, and so are free. Give this file "
            "the option `blocked_from: 1` to keep out of them, or `blocked_from: 100` to allow them"
        )
    blocked = (cells >= lowest) | ((cells == UNKNOWN) & blocks_unknown(unknown))
    return [shape for area in _areas(blocked, image, path).values() for shape in area]


def read_speed_mask(
    document: Any, path: Path, robot: Robot | None, *, type: Any = "percent", base: float = 0.0,
    multiplier: float = 1.0,
) -> list[Zone]:  # fmt: skip
    """A cell's limit is `base + multiplier * occupancy`. A cell or a limit of 0 means none."""
    kind = _NUMBERED_TYPES.get(str(type).removesuffix(".0"), type)
    percent = fields.word("type", kind, _NUMBERED_TYPES.values()) == "percent"
    unit = _top_speed(robot) / 100 if percent else 1.0
    base, multiplier = checks.number("base", base), checks.number("multiplier", multiplier)
    image = RosImage.read(document, path)
    cells = image.occupancies()
    if count := np.count_nonzero(cells == UNKNOWN):
        checks.warn(
            f"{path}: {count:,} of the cells are unknown, and set no speed limit. Shades of grey "
            "need `mode: scale` or `mode: raw`"
        )
    areas: dict[float, list[Obstacle]] = {}
    for occupancy, area in _areas(np.maximum(cells, 0), image, path).items():
        areas.setdefault(round(base + multiplier * occupancy, 9), []).extend(area)
    if wrong := [limit for limit in areas if limit < 0 or (percent and limit > 100)]:
        checks.warn(
            f"{path}: `base` and `multiplier` give some cells a limit of {wrong[0]:g}"
            f"{'%' if percent else ' m/s'}. As in Nav2, those set no limit"
        )
    limits = sorted(areas.keys() - {0, *wrong})
    return [Zone(areas[limit], limit * unit, path.name) for limit in limits]


def read_marked_cells(document: Any, path: Path) -> list[Obstacle]:
    """All that is neither free nor unknown."""
    return read_keep_out_mask(document, path, blocked_from=1)


def _top_speed(robot: Robot | None) -> float:
    if robot is not None:
        names = (*robot.state_names, *robot.control_names)
        for name, upper in zip(names, robot.ranges(names)[1], strict=True):
            if name in ("speed", "vx") and np.isfinite(upper):
                return float(upper)
    raise InputError("type: limits in per cent need a robot with a `max_speed`; use `absolute`")


def _areas(cells: NDArray[Any], image: RosImage, path: Path) -> dict[int, list[Obstacle]]:
    """For each value but 0, its cells merged into polygons. Row 0 is the lowest."""
    values, *sides = _rectangles(cells)
    boxes, (x, y, yaw) = shapely.box(*sides), image.origin
    turn = image.resolution * np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    areas = {}
    for value in np.unique(values).tolist():
        # Merged in whole numbers, where neighbours meet exactly.
        merged = shapely.simplify(shapely.union_all(boxes[values == value]), 0)
        placed = shapely.transform(merged, lambda corners: corners @ turn + (x, y))
        areas[value] = as_obstacles(placed, name=path.name)
    return areas


def _rectangles(cells: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """The value, left, bottom, right and top of each run of like cells, over repeated rows."""
    bottoms = np.flatnonzero(np.append(True, (cells[1:] != cells[:-1]).any(axis=1)))
    tops, padded = np.append(bottoms[1:], len(cells)), np.pad(cells[bottoms], ((0, 0), (1, 1)))
    edges, marked = padded[:, 1:] != padded[:, :-1], padded != 0
    starts, ends = edges & marked[:, 1:], edges & marked[:, :-1]
    enforce("runs of like cells in a mask", int(np.count_nonzero(starts)), MAX_RUNS)
    (rows, left), (_, right) = np.nonzero(starts), np.nonzero(ends)
    return padded[rows, left + 1].astype(int), left, bottoms[rows], right, tops[rows]
