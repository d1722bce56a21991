"""What the one-call solvers share: typical sizes, random restarts, and a watched walk."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.curve import MatrixCurve
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker
from planner.native import stopwatch

INFINITY = 1e12  # times the typical size; steps grow with the point, so this is soon reached
LOWEST = -10.0  # a curve may dip below λ = 0, but from here it is not coming back
COUNTS = ("iterations", "steps", "rejections", "turning_points")


class Run:
    """The clock and the counts of one call, which may follow several curves."""

    def __init__(self, tracker: Tracker, time_limit: float | None) -> None:
        if isinstance(tracker, type) or not hasattr(tracker, "begin"):
            raise InputError(f"tracker: expected one such as NormalFlow(), got {tracker!r:.60}")
        self.tracker, self.begun, self.deadline = tracker, stopwatch.now(), math.inf
        if time_limit is not None:
            self.deadline = self.begun + checks.number("time_limit", time_limit, at_least=0)
        self.counts = Counter(dict.fromkeys(("attempts", *COUNTS), 0))
        self.status = Status.TIMEOUT  # of the last walk

    @property
    def late(self) -> bool:
        return stopwatch.now() >= self.deadline

    @property
    def stats(self) -> dict[str, Any]:
        return {**self.counts, "seconds": stopwatch.now() - self.begun}

    def follow(self, curve: MatrixCurve) -> Iterator[Array]:
        """The points of `curve` after its start. Afterwards `status` says how it ended."""
        # Trial points may overflow or leave the domain; the tracker sees NaN and backs off.
        with np.errstate(all="ignore"):
            walk = self.tracker.begin(curve)
        walk.deadline, points = self.deadline, iter(walk)
        while True:
            with np.errstate(all="ignore"):
                point = next(points, None)
            if point is None or point[0] < LOWEST or np.abs(point / curve.scales).max() > INFINITY:
                break
            yield point.copy()
        self.status = (walk.status if point is None else None) or Status.DIVERGED
        self.counts.update({name: int(getattr(walk, name)) for name in COUNTS})


def typical_sizes(guess: Array, scale: Any) -> Array:
    """The user's `scale`, or else the guess's own sizes, taking 1 for small entries."""
    if scale is None:
        return np.maximum(np.abs(guess), 1.0)
    sizes = expressions.vector("scale", scale)
    if len(sizes) not in (1, len(guess)):
        raise InputError(f"scale: expected 1 or {len(guess)} numbers, got {len(sizes)}")
    checks.number("scale", sizes.min(), positive=True)
    return np.broadcast_to(sizes, guess.shape).copy()


def disturbances(guess: Array, spread: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Random points ever nearer to `guess`, and then itself. Take the first in the domain."""
    for shrinkage in 0.5 ** np.arange(10):
        yield guess + shrinkage * spread * rng.uniform(-1, 1, len(guess))
    yield guess
