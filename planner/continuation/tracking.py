"""The one predictor-corrector loop. A tracker chooses how to predict, correct, adapt and land."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol, cast

import numpy as np

from planner.checks import Array, InputError
from planner.continuation.curve import Curve
from planner.continuation.status import Status
from planner.native import stopwatch

SHORTEST_STEP = 1e-6
# A point this many times larger than at the start, once stuck, is on its way to infinity.
BLOW_UP = 1e3


class Tracker(Protocol):
    """An immutable choice of method and options."""

    def begin(self, curve: Curve) -> "Walk":
        """Start from the curve's current point, towards increasing λ."""
        ...


def checked_tracker(tracker: Any, default: Tracker) -> Tracker:
    """A user's `tracker`, if it is one, or `default` for `None`."""
    if tracker is None:
        return default
    if isinstance(tracker, type) or not callable(getattr(tracker, "begin", None)):
        raise InputError(
            f"tracker: expected one such as planner.Descent() or planner.EulerNewton(), "
            f"got {tracker!r:.60}"
        )
    return cast(Tracker, tracker)


class Walk(ABC):
    """One pass along one curve. Iterate over its points, or `run` it; then read `status`."""

    def __init__(self, curve: Curve, *, step: float, max_iterations: int) -> None:
        self.curve, self.step, self.max_iterations = curve, step, max_iterations
        self.shortest_step = SHORTEST_STEP
        self.deadline = math.inf  # on the clock of `stopwatch.now`
        self.status: Status | None = None
        self.iterations = 1  # evaluations of the Jacobian
        self.steps = self.rejections = self.turning_points = self.leaps = 0
        self.arc_length = self.chord = 0.0  # in all, and of the last step
        start = curve.frame[0].copy()
        distance, _, self.index, _ = curve.correct(math.inf)
        if not math.isfinite(distance):
            curve.frame[0] = start  # a diagnosis needs the point that gave the NaN
            self.status = Status.NOT_FINITE
        self.sign = -1.0 if curve.frame[1, 0] < 0 else 1.0
        self.frame = curve.frame.copy()  # at the last accepted point, its tangent pointing onwards
        if self.sign < 0:
            self.frame[1:] *= -1
        self.previous = self.frame.copy()
        self._origin = start

    @property
    def point(self) -> Array:
        """The last accepted point, λ first. Copy it to keep it."""
        return self.frame[0]

    @property
    def lam(self) -> float:
        return self.frame.item(0)

    def show_previous(self) -> float:
        """Put the curve at the accepted point before the last, and return its λ."""
        self.curve.frame[:] = self.previous
        return self.previous.item(0)

    def show_last(self) -> None:
        """Put the curve at the last accepted point."""
        self.curve.frame[:] = self.frame

    def __iter__(self) -> Iterator[Array]:
        while self.status is None:
            if self.arrived():
                self.status = self.land()
                self.frame[0] = self.curve.frame[0]
                yield self.frame[0]
            elif self.iterations >= self.max_iterations:
                self._stop(Status.ITERATION_LIMIT)
            elif self.is_late():
                self._stop(Status.TIMEOUT)
            elif self.attempt():
                self._accept()
                yield self.frame[0]
            else:
                self.rejections += 1
                if self.step < self.shortest_step:
                    self._stop(Status.STALLED)

    def run(self) -> Status:
        for _ in self:
            pass
        assert self.status is not None
        return self.status

    def is_late(self) -> bool:
        return stopwatch.now() > self.deadline

    def has_blown_up(self) -> bool:
        return bool(np.abs(self.frame[0]).max() > BLOW_UP * (1 + np.abs(self._origin).max()))

    @abstractmethod
    def attempt(self) -> bool:
        """Predict from `frame`, correct in `curve.frame`, and adapt `step`. Was it good?"""

    @abstractmethod
    def arrived(self) -> bool:
        """Is it time for the endgame?"""

    @abstractmethod
    def land(self) -> Status:
        """Leave the end point in `curve.frame`."""

    def _accept(self) -> None:
        before, frame = self.frame, self.previous
        frame[:] = self.curve.frame
        if self.sign < 0:
            frame[1:] *= -1
        self.previous, self.frame = before, frame
        self.steps += 1
        self.turning_points += frame.item(1, 0) * before.item(1, 0) < 0
        self.chord = float(frame[2].dot(frame[0] - before[0]))
        self.arc_length += abs(self.chord)

    def _stop(self, status: Status) -> None:
        if status is not Status.TIMEOUT:
            if self.has_blown_up():
                status = Status.DIVERGED
            elif not np.isfinite(self.curve.frame[0]).all():
                status = Status.NOT_FINITE
        self.show_last()
        self.status = status
