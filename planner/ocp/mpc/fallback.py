"""The fallback ladder: which motions a controller tries at each sample, and which it takes.

The rungs are a warm solve, cold solves, the rest of the last verified solution, and braking. The
first motion that passes the controller's check is taken. If none passes, the least harmful is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.continuation.tracking import Tracker
from planner.native import stopwatch
from planner.ocp.engine import Engine
from planner.ocp.mpc.receding import RecedingHorizon
from planner.ocp.mpc.result import ControlStep, StepStatus

Solve = Callable[[float], Status]  # moves the point to a minimum, by a deadline
_LATE = "the time limit passed before a solution was found; allow a longer deadline"


class Assessment(NamedTuple):
    """A motion that has been checked. The last two matter only if it did not pass."""

    step: ControlStep
    harm: float = 0.0
    is_final: bool = False  # whether the lower rungs can do no better


class FallbackLadder(RecedingHorizon, ABC):
    """A receding horizon that always has a control. A subclass supplies the rungs."""

    def __init__(self, engine: Engine, tracker: Tracker, steps: int) -> None:
        super().__init__(engine, tracker, steps)
        self._verified: tuple[Array, Array] | None = None  # the last solution's times and controls
        self._failure = ""  # why the last solve gave no motion

    @abstractmethod
    def cold_starts(self, remaining: Array) -> Iterator[Solve]:
        """The solves to try from λ = 0. `remaining` are the last verified controls still ahead."""

    @abstractmethod
    def assess_solution(self, source: StepStatus, status: Status) -> Assessment | None:
        """Check the point at which a solve ended, unless its `status` rules it out."""

    @abstractmethod
    def assess_previous(self, remaining: Array) -> Assessment:
        """Check the motion under these controls, from the present state."""

    @abstractmethod
    def assess_braking(self) -> Assessment:
        """Check the motion of last resort."""

    def forget(self) -> None:
        """Drop the last solution, as when the clock has jumped."""
        self.is_warm, self._verified = False, None

    def choose(self, times: Array, deadline: float) -> ControlStep:
        """Go down the ladder on a horizon with these `times`. Solving stops at `deadline`.

        The point is left at the chosen solution, or where it was if a fallback is chosen.
        """
        self.iterations, shifted = 0, self.save()
        rejected: list[tuple[Assessment, Array | None]] = []
        for found in self._solutions(times, deadline):
            if found.step.verified:
                self._verified = found.step.times.copy(), found.step.controls.copy()
                self.is_warm, found.step.iterations = True, self.iterations
                return found.step
            rejected.append((found, self.save()))
            if found.is_final:
                return self._settle_for(*min(rejected, key=_harm), shifted)
        self.restore(shifted)
        for found in self._fallbacks(times):
            if found.step.verified:
                return self._settle_for(found, None, shifted)
            rejected.append((found, None))
        return self._settle_for(*min(rejected, key=_harm), shifted)

    def _solutions(self, times: Array, deadline: float) -> Iterator[Assessment]:
        for source, solve in self.solves(times):
            status = Status.TIMEOUT if stopwatch.now() > deadline else solve(deadline)
            if status is Status.TIMEOUT:
                self._failure = _LATE
                return
            found = self.assess_solution(source, status)
            self._failure = "no solution passed the check" if found else status.message
            if found:
                yield found

    def solves(self, times: Array) -> Iterator[tuple[StepStatus, Solve]]:
        """Those to try, in order, each with the status that its motion would have."""
        if self.is_warm:
            yield StepStatus.WARM, self.solve_warm
        for solve in self.cold_starts(self.remaining(times)):
            yield StepStatus.COLD, solve

    def _fallbacks(self, times: Array) -> Iterator[Assessment]:
        if len(remaining := self.remaining(times)):
            yield self.assess_previous(remaining)
        self._verified = None
        yield self.assess_braking()

    def _settle_for(self, found: Assessment, solution: Array | None, shifted: Array) -> ControlStep:
        """Take a fallback, or a `solution` that did not pass."""
        self.restore(shifted if solution is None else solution)
        if solution is None:
            found.step.remark(self._failure)
        else:
            self.is_warm = True
        found.step.iterations = self.iterations
        return found.step

    def remaining(self, times: Array) -> Array:
        """The last verified solution's controls, at the middle of each step that it covers."""
        if self._verified is None:
            return np.empty((0, 0))
        nodes, controls = self._verified
        index = np.searchsorted(nodes[1:], (times[:-1] + times[1:]) / 2)
        return controls[index[index < len(controls)]]


def _harm(entry: tuple[Assessment, Array | None]) -> float:
    return entry[0].harm
