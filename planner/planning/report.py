"""Turn the attempts of one solve into a `Plan`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.native import stopwatch
from planner.planning.attempt import Attempt, ranked
from planner.planning.formulation import Formulation
from planner.planning.guesses.timing import interpolated
from planner.planning.local import Work
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import Goal
from planner.robots.mobility import velocity_of

_SAMPLES = 100  # along each of two paths that are compared


class Report:
    """Its clock starts when it is made."""

    def __init__(self, formulation: Formulation, start: Array, goal: Goal) -> None:
        self.scenario, self.start, self.goal = formulation.scenario, start, goal
        self.position, self.size = formulation.kinematics.position, formulation.size
        self.method = formulation.method
        self.cost, self.mobility = formulation.cost, formulation.mobility
        self._begun, self._compiling = stopwatch.now(), stopwatch.compile_seconds()

    def refusal(self, status: PlanStatus, message: str, attempts: Sequence[Attempt] = ()) -> Plan:
        return self._plan(None, status=status, message=message, stats=self._stats(attempts))

    def no_route(self, attempts: Sequence[Attempt]) -> Plan:
        text = "no route: obstacles or bounds seal the goal off from the start for this body"
        return self.refusal(PlanStatus.NO_ROUTE, text, attempts)

    def plan(self, attempts: Sequence[Attempt], *, late: bool, cause: str = "") -> Plan:
        """The best that was verified, with those that take another way as its alternatives."""
        distinct: list[Attempt] = []
        for attempt in ranked(attempts, self.cost):
            if all(self._differ(attempt, other) for other in distinct):
                distinct.append(attempt)
        if not distinct:
            return self._failure(attempts, late, cause)
        stats = self._stats(attempts)
        others = tuple(self._verified(attempt, stats, late) for attempt in distinct[1:])
        return self._verified(distinct[0], stats, late, others)

    def _failure(self, attempts: Sequence[Attempt], late: bool, cause: str) -> Plan:
        status = PlanStatus.TIMEOUT if late else PlanStatus.FAILED
        message = "no plan within the time limit" if late else "no plan found"
        if not attempts:
            return self.refusal(status, f"{message}: {cause}" if cause else message)
        furthest = max(attempts, key=lambda attempt: (bool(attempt.pinch), attempt.lam))
        message += (
            f" in {len(attempts)} attempt{'s' * (len(attempts) > 1)}: {cause or furthest.reason}"
        )
        if not late and not cause:
            message += f". {self._remedy()}"
        stats = self._stats(attempts)
        return self._plan(
            furthest, status=status, message=message, pinch=furthest.pinch, stats=stats
        )

    def _remedy(self) -> str:
        horizon = self.scenario.horizon
        duration = (horizon.steps or np.inf) * (horizon.dt or horizon.max_dt or np.inf)
        distance = (
            0.0 if self.goal.link else math.dist(self.start[self.position], self.goal.position)
        )
        if duration * self.mobility.top_speed < distance:
            return f"The horizon of {duration:g} s looks too short for {distance:.4g} m"
        if speed := float(np.linalg.norm(velocity_of(self.scenario.robot, self.start))):
            room = speed**2 / (2 * self.mobility.accel)
            return f"It starts at {speed:.3g} m/s, and needs about {room:.3g} m to stop"
        return "More attempts, a smaller margin or a longer horizon may help"

    def _differ(self, one: Attempt, other: Attempt) -> bool:
        """Whether the two paths are anywhere further apart than about half the body."""
        first, second = (
            interpolated(np.linspace(0, a.times[-1], _SAMPLES), a.times, a.states[:, self.position])
            for a in (one, other)
        )
        first, second = first - first[0], second - first[0]
        squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
        farthest = math.sqrt(max(squares.min(axis=0).max(), squares.min(axis=1).max(), 0))
        return bool(farthest > self.size / 2 + np.linalg.norm(np.diff(first, axis=0), axis=1).max())

    def _verified(
        self, attempt: Attempt, stats: dict[str, Any], late: bool, others: tuple[Plan, ...] = ()
    ) -> Plan:
        verdict, minimum = attempt.verdict, attempt.status is Status.SOLVED
        if verdict is None or not verdict.passed:
            raise AssertionError("only a plan that the verifier passed may be called solved")
        message = "the verifier passed"
        if not minimum:
            message += ", but the plan is not confirmed as a local minimum"
        if late:
            message += "; it is the best found before the time limit"
        return self._plan(
            attempt,
            status=PlanStatus.SOLVED,
            message=message,
            cost=verdict.cost,
            length=verdict.length,
            clearance=verdict.clearance,
            stats=stats
            | {
                "guess": attempt.kind,
                "minimum": minimum,
                "gear_changes": verdict.gear_changes,
                "reverse_length": verdict.reverse_length,
            },
            alternatives=others,
        )

    def _plan(self, attempt: Attempt | None, **known: Any) -> Plan:
        if attempt is not None:
            arrays = {
                "times": attempt.times,
                "states": attempt.states,
                "controls": attempt.controls,
            }
            if attempt.verdict or all(np.isfinite(array).all() for array in arrays.values()):
                known |= arrays
            known |= {"guess": attempt.guess, "trace": attempt.trace}
        known["geo_origin"] = self.scenario.geo_origin
        robot = self.scenario.robot
        known |= {"robot": robot, "integrator": self.scenario.integrator}
        return Plan(state_names=robot.state_names, control_names=robot.control_names, **known)

    def _stats(self, attempts: Sequence[Attempt]) -> dict[str, Any]:
        work = Work()
        for attempt in attempts:
            work.add(attempt.work)
        return {
            "attempts": len(attempts),
            **vars(work),
            "compiled": bool(attempts) and self.method.is_native,
            "seconds": stopwatch.now() - self._begun,
            "compile_seconds": stopwatch.compile_seconds() - self._compiling,
        }
