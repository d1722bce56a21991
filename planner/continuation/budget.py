"""The time limit and the effort of one call, which may follow several curves."""

import math
from typing import Any

import numpy as np

from planner import checks
from planner.continuation.curve import Curve
from planner.continuation.tracking import Tracker, Walk
from planner.native import stopwatch


class Budget:
    """The clock starts when this is made. `time_limit` is in seconds, or `None`."""

    def __init__(self, time_limit: float | None) -> None:
        self.begun, self.deadline = stopwatch.now(), math.inf
        if time_limit is not None:
            self.deadline = self.begun + checks.number("time_limit", time_limit, at_least=0)
        self.attempts = 1
        self.iterations = self.steps = self.rejections = self.turning_points = 0

    @property
    def late(self) -> bool:
        return stopwatch.now() >= self.deadline

    @property
    def remaining(self) -> float | None:
        """The time limit for a call within this one."""
        return None if self.deadline == math.inf else max(0.0, self.deadline - stopwatch.now())

    @property
    def seconds(self) -> float:
        return stopwatch.now() - self.begun

    @property
    def stats(self) -> dict[str, Any]:
        names = "attempts", "iterations", "steps", "rejections", "turning_points", "seconds"
        return {name: getattr(self, name) for name in names}

    def begin(self, tracker: Tracker, curve: Curve) -> Walk:
        """A walk along `curve` that stops at the deadline."""
        with np.errstate(all="ignore"):  # a start outside the domain is a status, not a warning
            walk = tracker.begin(curve)
        walk.deadline = self.deadline
        return walk

    def charge(self, walk: Walk) -> None:
        """Add the effort of a finished walk."""
        self.iterations += walk.iterations
        self.steps += walk.steps
        self.rejections += walk.rejections
        self.turning_points += int(walk.turning_points)
