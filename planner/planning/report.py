"""Turn the attempts of one solve into a `Plan`."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from planner.continuation.status import Status
from planner.native import stopwatch
from planner.planning.attempt import Attempt, Outcome
from planner.planning.following import Tally
from planner.planning.query import Query
from planner.planning.result import Plan
from planner.planning.setup import Setup
from planner.planning.sketches import resampled

_COUNTS = tuple(field.name for field in fields(Tally))
_SAMPLES = 100  # along each of two paths that are compared


class Trial(NamedTuple):
    guess: str  # its kind
    attempt: Attempt
    outcome: Outcome


class Report:
    def __init__(self, setup: Setup, query: Query) -> None:
        self.setup, self.query, self.begun = setup, query, stopwatch.now()
        self.trials: list[Trial] = []

    def refusal(self, status: str, message: str) -> Plan:
        return self._plan(None, status=status, message=message, stats=self._stats())

    def success(self, solved: list[Trial], *, late: bool) -> Plan:
        """The first of `solved`, with those that take another way as its alternatives."""
        distinct = solved[:1]
        for trial in solved[1:]:
            if all(self._differ(trial.outcome, other.outcome) for other in distinct):
                distinct.append(trial)
        others = tuple(self._verified(trial, late) for trial in distinct[1:])
        return self._verified(distinct[0], late, others)

    def failure(self, *, late: bool) -> Plan:
        status = "timeout" if late else "failed"
        message = "no plan within the time limit" if late else "no plan found"
        if not self.trials:
            return self.refusal(status, message)
        trial = max(self.trials, key=lambda trial: (bool(trial.outcome.pinch), trial.outcome.lam))
        count = len(self.trials)
        message += f" in {count} attempt{'s' * (count > 1)}: {trial.outcome.reason}"
        if not late:
            message += f". {self._remedy()}"
        pinch = trial.outcome.pinch
        return self._plan(trial, status=status, message=message, pinch=pinch, stats=self._stats())

    def _remedy(self) -> str:
        horizon, distance = self.setup.scenario.horizon, self.query.distance
        duration = (horizon.steps or np.inf) * (horizon.dt or horizon.max_dt or np.inf)
        if duration * self.setup.mobility.top_speed < distance:
            return f"The horizon of {duration:g} s looks too short for {distance:.4g} m"
        return "More attempts, a smaller margin or a longer horizon may help"

    def _differ(self, one: Outcome, other: Outcome) -> bool:
        """Whether the two paths are anywhere further apart than about half the body."""
        first, second = (
            resampled(outcome.times, outcome.states[:, :2], _SAMPLES).view(complex)
            for outcome in (one, other)
        )
        apart = np.abs(first - second.T)
        farthest = max(apart.min(axis=0).max(), apart.min(axis=1).max())
        return bool(farthest > 0.5 * self.setup.size + np.abs(np.diff(first, axis=0)).max())

    def _verified(self, trial: Trial, late: bool, alternatives: tuple[Plan, ...] = ()) -> Plan:
        verdict, minimum = trial.outcome.verdict, trial.outcome.status is Status.SOLVED
        if verdict is None or not verdict.passed:
            raise AssertionError("only a plan that the verifier passed may be called solved")
        message = "the verifier passed"
        if not minimum:
            message += ", but the plan is not confirmed as a local minimum"
        if late:
            message += "; it is the best found before the time limit"
        return self._plan(
            trial,
            status="solved",
            message=message,
            cost=verdict.cost,
            length=verdict.length,
            clearance=verdict.clearance,
            stats=self._stats() | {"guess": trial.guess, "minimum": minimum},
            alternatives=alternatives,
        )

    def _plan(self, trial: Trial | None, **known: Any) -> Plan:
        if trial is not None:
            outcome = trial.outcome
            arrays = {
                "times": outcome.times,
                "states": outcome.states,
                "controls": outcome.controls,
            }
            if outcome.verified or all(np.isfinite(array).all() for array in arrays.values()):
                known |= arrays
            known |= {"guess": trial.attempt.guess, "trace": trial.attempt.trace()}
        robot = self.setup.scenario.robot
        return Plan(state_names=robot.state_names, control_names=robot.control_names, **known)

    def _stats(self) -> dict[str, Any]:
        stats: dict[str, Any] = {"attempts": len(self.trials), **dict.fromkeys(_COUNTS, 0)}
        for trial in self.trials:
            for key, value in vars(trial.attempt.tally).items():
                stats[key] += value
        stats["compiled"] = bool(self.trials) and self.setup.kernels()[1].compiled
        stats["seconds"] = stopwatch.now() - self.begun
        return stats
