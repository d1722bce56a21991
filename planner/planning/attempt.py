"""From one guess to a verified plan: follow its curve, then mend what the verifier finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planner.checks import MAX_STEPS, Array
from planner.continuation.status import Status
from planner.planning import posing
from planner.planning.failures import explain
from planner.planning.following import RETREAT, Tally
from planner.planning.posing import Start
from planner.planning.query import Query
from planner.planning.result import Trace
from planner.planning.setup import Setup
from planner.planning.sketches import resampled
from planner.planning.verify import Verdict

MOST_MENDS = 8
SPARE_EFFORT = 0.2  # of the iteration limit, once there is a plan to fall back on
MOST_SUBSTEPS = 16
NEARLY_THERE = 1e-5  # 1-λ at which a curve that failed may still have a plan worth verifying


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an attempt ended, in the user's frame."""

    times: Array
    states: Array
    controls: Array
    status: Status  # of the last curve
    lam: float
    verdict: Verdict | None = None
    reason: str = ""
    pinch: tuple[float, float] | None = None

    @property
    def verified(self) -> bool:
        return self.verdict is not None and self.verdict.passed

    @property
    def cost(self) -> float:
        return self.verdict.cost if self.verdict else math.inf


class Attempt:
    def __init__(
        self,
        setup: Setup,
        query: Query,
        rng: np.random.Generator,
        deadline: float,
        *,
        trace: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.setup, self.query, self.rng, self.deadline = setup, query, rng, deadline
        self.tally, self.progress = Tally(), progress
        self.substeps = 1
        self._points: list[tuple[float, float, Array]] | None = [] if trace else None
        self._recording = False

    def run(self, start: Start, rival: float = math.inf) -> Outcome:
        """A plan that costs much more than `rival` on a coarse grid is not worth refining."""
        self._recording = self._points is not None
        self._pose(start)
        if rival < math.inf:
            self.follower.effort = SPARE_EFFORT
        self.guess, self._grew = self._states(), start.grow
        self._watch(0.0, 0.0)
        status = self.follower.run()
        self._recording = False
        for _ in range(MOST_MENDS):
            if status is not Status.SOLVED and 1 - self.follower.lam > NEARLY_THERE:
                break
            outcome = self._outcome(status, verify=True)
            finer = self._on_asked_grid(outcome)
            if outcome.verified and finer is None:
                return outcome
            if outcome.cost > 1.02 * rival or status is Status.TIMEOUT:
                reason = status.message if status is Status.TIMEOUT else "another guess did better"
                return replace(outcome, verdict=None, reason=reason)
            assert outcome.verdict is not None
            kinds = {fault.kind for fault in outcome.verdict.faults}
            if finer is None and kinds <= {"collision", "bounds"} and self._widen(outcome.verdict):
                status = self.follower.run(1 - RETREAT / 4)
            elif finer := finer or self._finer(kinds):
                self._pose(finer)
                status = self.follower.run()
            else:
                break
        else:
            outcome = self._outcome(status, verify=True)
            if outcome.verified and self._on_asked_grid(outcome) is None:
                return outcome
        return self._failure(status)

    def trace(self) -> Trace | None:
        if not self._points:
            return None
        arcs, lambdas, states = zip(*self._points, strict=True)
        site, index = self.setup.site, self.query.nearby
        grows = site.growing(index, self._grew)
        pivots = site.growth.select(index[grows])[0] + site.origin
        owners = site.pieces.owner[index[grows]].tolist()
        shrunk = {owner: (x, y) for owner, (x, y) in zip(owners, pivots.tolist(), strict=True)}
        return Trace(np.array(arcs), np.array(lambdas), states, shrunk)

    def _pose(self, start: Start) -> None:
        problem, engine = self.setup.kernels(self.substeps)
        self.start, self.homotopy = start, engine.homotopy(start.steps)
        slots = posing.pose(self.setup, problem, self.homotopy, self.query, start, self.rng)
        watch = self._watch if self.progress or self._recording else None
        self.follower = self.setup.follower(slots, engine.tracker, self.tally, self.deadline, watch)

    def _watch(self, arc_length: float, lam: float) -> None:
        if self._recording and self._points is not None:
            self._points.append((arc_length, lam, self._states()))
        if self.progress:
            self.progress(lam)

    def _states(self) -> Array:
        states = self.homotopy.states[:, : len(self.query.start)] + self.query.shift
        states[0] = self.query.given_start
        return states

    def _outcome(self, status: Status, *, verify: bool) -> Outcome:
        scenario, query = self.setup.scenario, self.query
        times, states = self.homotopy.times(), self._states()
        if self.start.durations[0] == self.start.durations[1]:
            times = np.arange(len(times)) * (scenario.horizon.dt or times[1])
        controls = self.homotopy.controls[:, : len(scenario.robot.control_names)].copy()
        verdict = None
        if verify:
            check = self.setup.verifier.check
            verdict = check(times, states, controls, start=query.given_start, goal=query.goal)
        return Outcome(times, states, controls, status, self.follower.lam, verdict)

    def _on_asked_grid(self, outcome: Outcome) -> Start | None:
        """A start on a grid that obeys `dt` or `max_dt`, if the present one does not."""
        horizon, duration = self.setup.scenario.horizon, outcome.times[-1]
        if horizon.steps:
            return None
        if horizon.dt and self.start.durations[0] < self.start.durations[1]:
            steps = math.ceil(1.002 * duration / horizon.dt)
            return self._refined(steps, (steps * horizon.dt,) * 2)
        if horizon.max_dt and duration > self.start.steps * horizon.max_dt:
            steps = 10 * math.ceil(1.03 * duration / horizon.max_dt / 10)
            return self._refined(
                steps, (self.start.durations[0], 0.999999 * steps * horizon.max_dt)
            )
        return None

    def _finer(self, kinds: set[str]) -> Start | None:
        """Twice the steps if we may choose them, else a finer integrator."""
        scenario, start = self.setup.scenario, self.start
        if not kinds <= {"dynamics", "collision", "bounds", "max_dt"}:
            return None
        if not scenario.horizon.steps and not scenario.horizon.dt:
            return self._refined(2 * start.steps, start.durations)
        if "dynamics" in kinds and scenario.integrator == "rk4" and self.substeps < MOST_SUBSTEPS:
            self.substeps *= 4
            return self._refined(start.steps, start.durations)
        return None

    def _refined(self, steps: int, durations: tuple[float, float]) -> Start:
        homotopy, robot, times = self.homotopy, self.setup.scenario.robot, self.homotopy.times()
        steps = min(max(steps, 1), MAX_STEPS)
        middles = ((np.arange(steps) + 0.5) * homotopy.steps / steps).astype(int)
        return replace(
            self.start,
            style=posing.STYLES["refined"],
            steps=steps,
            duration=min(max(times[-1], durations[0]), durations[1]),
            durations=durations,
            grow=False,
            states=resampled(times, homotopy.states[:, : len(robot.state_names)], steps + 1),
            controls=homotopy.controls[middles, : len(robot.control_names)],
        )

    def _widen(self, verdict: Verdict) -> bool:
        """Let the slots see the whole world, and pad the steps that came too close."""
        slots, scenario = self.follower.slots, self.setup.scenario
        slots.complete = False
        surveys = slots.look()
        if slots.intrusion(surveys) > 0 and slots.take(surveys):
            return True
        shortfall = np.maximum(scenario.margin - verdict.step_clearances, 0)
        for fault in verdict.faults:
            if fault.kind == "bounds":
                shortfall += fault.amount
        if not slots.swept or shortfall.max() > 0.05 * slots.unit:
            return False
        # Contacts slide a little when the plan changes, so the neighbours are padded too.
        spread = np.lib.stride_tricks.sliding_window_view(np.pad(shortfall, 2), 5).max(axis=1)
        spread[[0, -1]] = shortfall[[0, -1]]
        self.homotopy.own[:, slots.problem.at("pad")] += 5 * spread[:, None]
        return True

    def _failure(self, status: Status) -> Outcome:
        reached = status is Status.SOLVED
        outcome = self._outcome(status, verify=reached)
        if outcome.verdict is not None and outcome.verdict.faults:
            reason = f"the verifier rejected the result: {outcome.verdict.message}"
            return replace(
                outcome, verdict=None, reason=reason, pinch=outcome.verdict.faults[0].position
            )
        reason, pinch = explain(self.follower.slots, status, outcome.lam, outcome.states)
        return replace(outcome, verdict=None, reason=reason, pinch=pinch)
