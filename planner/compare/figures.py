"""Medians of runs, and numbers as the tables and charts print them."""

import math
import statistics
from collections.abc import Iterable

from planner.compare.runs import RunRecord
from planner.robots.robot import Robot

LEGEND = (
    "Medians; times in ms. First, cost, length (m, or rad of joints) and turning (rad) are of "
    "solved runs."
)


def length_unit(robot: Robot) -> str:
    """With a fixed base the path is in joint space, where a metre of sliding counts as 1 rad."""
    return "rad" if robot.joints else "m"


def median(runs: Iterable[RunRecord], name: str) -> float:
    """Of one field, over the runs that have it; NaN if none does."""
    values = [value for run in runs if not math.isnan(value := getattr(run, name))]
    return statistics.median(values) if values else math.nan


def figure(value: float, digits: int = 3) -> str:
    """`value` to so many digits, but with no exponent if it is large; a dash for NaN."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
