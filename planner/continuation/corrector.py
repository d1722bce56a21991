"""Newton's loop. Callers supply the step, and say when the point is near enough."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from planner.continuation.budget import Budget

ROUNDING = 1e-14  # a relative step this short is rounding error


class Counter(Protocol):
    """Whatever pays for the steps: a `Walk` or a `Budget`."""

    iterations: int


def corrections(
    step: Callable[[], Sequence[float]],
    counter: Counter | None,
    *,
    limit: int,
    reach: float = math.inf,
    contraction: float | None = None,
    floor: float = 0.0,
) -> Iterator[Sequence[float]]:
    """Take Newton steps for as long as they may converge, and yield what each returns.

    Leave the loop once the point is near enough. If it ends by itself, the corrector has failed.

    Args:
        step: Moves the point, and returns the move's length first, as `Curve.correct` does.
        counter: Counts every step, even one that fails. `None` if the steps need no Jacobian.
        limit: The most steps.
        reach: A step this long fails, as does one of length NaN.
        contraction: If given, `reach` bounds only the first step, and each later one must be
            shorter than this multiple of the one before.
        floor: A later step shorter than this need not contract.
    """
    for _ in range(limit):
        correction = step()
        if counter is not None:
            counter.iterations += 1
        if not correction[0] < reach:
            return
        yield correction
        if contraction is not None:
            reach = max(contraction * correction[0], floor)


def polish(
    step: Callable[[], Sequence[float]],
    budget: Budget,
    is_solved: Callable[[], bool],
    *,
    limit: int,
    reach: float = math.inf,
) -> None:
    """Correct until `is_solved()`, and then for as long as the steps still gain digits.

    The steps' lengths must be relative to the size of the point.
    """
    last = math.inf
    for distance, *_ in corrections(step, budget, limit=limit, reach=reach):
        if budget.late or (is_solved() and not ROUNDING < distance < last):
            return
        last = distance
