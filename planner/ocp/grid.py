"""Read what users say of the time grid: its phases, and chosen steps."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from planner import checks
from planner.checks import MAX_STEPS, InputError
from planner.ocp.stages import GridPhase


def read_phases(steps: Any, dt: Any, duration: Any) -> Iterator[GridPhase]:
    """From the arguments of `OCP`."""
    if (dt is None) == (duration is None):
        raise InputError("give either dt, or duration=(least, most) for a free final time")
    field, lengths = ("dt", dt) if duration is None else ("duration", duration)
    if not _is_list(steps):
        steps, lengths = [steps], [lengths]
    elif dt is not None and not _is_list(dt):
        lengths = [dt] * len(steps)
    if not _is_list(lengths) or len(lengths) != len(steps) or not len(steps):
        raise InputError(f"{field}: expected a list with an entry for each phase in steps")
    first = 0
    for given, length in zip(steps, lengths, strict=True):
        count = checks.count("steps", given, at_most=MAX_STEPS)
        if dt is None and _is_list(length):
            least, most = _range(length)
        else:  # among several phases, one that takes no time is a jump
            least = checks.number(field, length, at_least=0, positive=len(steps) == 1)
            least = most = least * (1 if dt is None else count)
        yield GridPhase(first, count, least, most)
        first += count


def _range(pair: Any) -> tuple[float, float]:
    if len(pair) == 2:
        least = checks.number("duration", pair[0])
        most = math.inf if pair[1] is None else checks.seconds("duration", pair[1])
        if 0 <= least < most:
            return least, most
    raise InputError("duration: expected (least, most) with 0 ≤ least < most")


def chosen(name: str, at: Any, places: range) -> Sequence[int]:
    """The `places` that an argument `at` picks."""
    if at is None:
        return places
    if not len(indices := at if _is_list(at) else [at]):
        raise InputError(f"{name}: at is empty")
    limits = {"at_least": -len(places), "at_most": len(places) - 1}
    return [places[checks.count(f"{name}: at", index, **limits)] for index in indices]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
