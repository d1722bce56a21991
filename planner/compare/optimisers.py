"""The planner's own pipeline, with the homotopy or an NLP solver at its heart.

Guesses, transcription, slots, verification and mending are the same code for all. Only the way
from a guess to a minimum differs. An NLP solver may leap over obstacles that its slots do not
hold, where the tracker would meet them step by step; so after such a leap it starts again, inside
a trust region on the positions, until the region no longer binds.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from planner.compare import workers
from planner.compare.nlp import NlpPeer
from planner.compare.runs import Answer, Milestone, Unsupported
from planner.continuation.status import Status
from planner.native import stopwatch
from planner.ocp.engine import LARGEST_DENSE, dense_order
from planner.ocp.kernel import SETTINGS
from planner.ocp.stages import Stages
from planner.planning import planner, posing
from planner.planning.attempt import Attempt
from planner.planning.following import Follower
from planner.planning.query import Query
from planner.planning.scenario import Scenario
from planner.planning.search import PASSES
from planner.planning.setup import Setup
from planner.planning.verify import Verdict, Verifier

MOST_SOLVES = 30  # for one guess
WARM_BARRIER = 1e-3
DEEP = 0.25  # in units: an intrusion from which the way out is no longer clear
FIRST_REACH = 1.0  # in units
FEASIBLE = 1e-6


class Optimiser:
    """`solver` is homotopy, paper, fatrop or ipopt. A `guess` but "auto" means one attempt."""

    def __init__(self, scenario: Scenario, *, solver: str, guess: str) -> None:
        self.solver, self.guess = solver, guess
        self.spent: dict[str, float] = defaultdict(float)
        self._nlps: dict[tuple[Stages, int, bool, float], NlpPeer] = {}
        self._history: list[Milestone] = []
        self._begun, self._cut_off = 0.0, 1.0
        self.setup = _TimedSetup(
            scenario, self, method="paper" if solver == "paper" else "stagewise"
        )
        if solver == "paper":
            self._refuse_if_large()
        self.setup.prepare()
        if solver in ("fatrop", "ipopt"):
            self.nlp(self.setup.kernels()[0].stages, scenario.horizon.steps or 1, warm=False)

    def __call__(self, seed: int, time_limit: float, first: bool) -> Answer:
        self._cut_off = time_limit
        answer = self._solve(seed, time_limit)
        if answer.status == "timeout" and self.spent["building"] > 0.02 * time_limit:
            answer = self._solve(seed, time_limit)  # building ate into its time, and is now done
        return answer

    def nlp(self, stages: Stages, steps: int, *, warm: bool) -> NlpPeer:
        # Fatrop has no time limit of its own, and is left to the worker's watchdog.
        cut_off = self._cut_off if self.solver == "ipopt" else 0.0
        if (key := (stages, steps, warm, cut_off)) not in self._nlps:
            with self.timing("building"), workers.excused():
                barrier = WARM_BARRIER if warm else None
                options = {"max_wall_time": cut_off} if cut_off else {}
                peer = NlpPeer(stages, steps, self.solver, barrier=barrier, options=options)
                self._nlps[key] = peer
        return self._nlps[key]

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        """Add the time inside to `part`. Building is set-up, and counts towards nothing else."""
        begun = self._clock()
        yield
        self.spent[part] += self._clock() - begun

    def note(self, verdict: Verdict) -> None:
        if verdict.passed and (not self._history or verdict.cost < self._history[-1].cost):
            self._history.append(
                Milestone(self._clock() - self._begun, verdict.length, verdict.cost)
            )

    def _clock(self) -> float:
        return time.perf_counter() - self.spent["building"]

    def _solve(self, seed: int, time_limit: float) -> Answer:
        # These are made by the first route search and kept. Every run is to pay for them.
        vars(self.setup.site).pop("roadmap", None)
        vars(self.setup.guesses).pop("_shunter", None)
        self.spent.clear()
        self._history, self._begun = [], self._clock()
        result, status, message, iterations = self._plan(seed, time_limit)
        seconds, arrays = self._clock() - self._begun, {}
        if status == "solved":
            arrays = {name: getattr(result, name) for name in ("times", "states", "controls")}
        figures = {f"{part}_seconds": self.spent[part] for part in ("optimiser", "verify")}
        figures |= {"iterations": iterations, "setup_seconds": self.spent["building"]}
        return Answer(
            **arrays, status=status, message=message, seconds=seconds,
            history=tuple(self._history), figures=figures,
        )  # fmt: skip

    def _plan(self, seed: int, time_limit: float) -> tuple[Any, str, str, int]:
        setup, begun = self.setup, stopwatch.now()
        if self.guess != "route":
            plan = planner.solve(
                setup, begun, seed=seed, guess=self.guess, time_limit=time_limit,
                attempts=None if self.guess == "auto" else 1,
            )  # fmt: skip
            return plan, plan.status, plan.message, plan.stats["iterations"]
        query, deadline = self._query(), begun + time_limit
        if not (routes := setup.guesses.routes(query, 1, deadline)):
            return None, "failed", "no route was found", 0
        attempt = Attempt(setup, query, np.random.default_rng(seed), deadline)
        sketch = setup.guesses.along(query, routes[0].points)[0]
        outcome = attempt.run(posing.start_from(setup, query, sketch, *PASSES[0]))
        failure = "timeout" if outcome.status is Status.TIMEOUT else "failed"
        status = "solved" if outcome.verified else failure
        return outcome, status, outcome.reason, attempt.tally.iterations

    def _query(self) -> Query:
        scenario = self.setup.scenario
        return Query.of(scenario, self.setup.site, scenario.start, scenario.goal)

    def _refuse_if_large(self) -> None:
        setup, query = self.setup, self._query()
        steps = posing.start_from(setup, query, setup.guesses.blind(query), *PASSES[0]).steps
        order = dense_order(setup.kernels()[0].stages, steps)
        if order > LARGEST_DENSE:
            raise Unsupported(f"a dense Jacobian of order {order} is too large for Algorithm 5.1")


class _TimedSetup(Setup):
    def __init__(self, scenario: Scenario, owner: Optimiser, **engine_options: Any) -> None:
        super().__init__(scenario, **engine_options)
        self._owner, self._built = owner, set[int]()
        self.verifier = _TimedVerifier(scenario, owner)

    def kernels(self, substeps: int = 1) -> Any:
        if substeps not in self._built:
            self._built.add(substeps)
            with self._owner.timing("building"), workers.excused():
                super().kernels(substeps)
        return super().kernels(substeps)

    def follower(self, *arguments: Any) -> Follower:
        kind = _NlpFollower if self._owner.solver in ("fatrop", "ipopt") else _TimedFollower
        return kind(self._owner, *arguments)


class _TimedVerifier(Verifier):
    def __init__(self, scenario: Scenario, owner: Optimiser) -> None:
        super().__init__(scenario)
        self._owner = owner

    def check(self, *arrays: Any, **ends: Any) -> Verdict:
        with self._owner.timing("verify"):
            verdict = super().check(*arrays, **ends)
        self._owner.note(verdict)
        return verdict


class _TimedFollower(Follower):
    def __init__(self, owner: Optimiser, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.owner = owner

    def run(self, lam: float = 0.0) -> Status:
        with self.owner.timing("optimiser"):
            return self.optimise(lam)

    def optimise(self, lam: float) -> Status:
        return super().run(lam)


class _NlpFollower(_TimedFollower):
    """Its `lam` is 1 if it holds a feasible point, which is then worth verifying, and else 0."""

    def optimise(self, lam: float) -> Status:
        slots, homotopy = self.slots, self.homotopy
        warm, reach, self.lam = lam > 0, None, 0.0
        for _ in range(MOST_SOLVES):
            if stopwatch.now() > self.deadline:
                return Status.TIMEOUT
            states, controls = homotopy.states.copy(), homotopy.controls.copy()
            status = self._solve(warm, reach)
            if status is None:
                return Status.STALLED
            surveys = None if slots.complete else slots.look()
            depth = -math.inf if surveys is None else slots.intrusion(surveys) / slots.unit
            moved = np.abs(homotopy.states[:, :2] - states[:, :2]).max()
            if surveys is None or (depth <= 0 and (reach is None or moved < 0.99 * reach)):
                self.lam = 1.0
                return status
            warm = True
            if depth > DEEP and not slots.grow:
                homotopy.states[:], homotopy.controls[:] = states, controls
                warm, reach = False, min(FIRST_REACH * slots.unit, moved / 2)
            slots.take(surveys)
            self.tally.refills += 1
        return Status.ITERATION_LIMIT

    def _solve(self, warm: bool, reach: float | None) -> Status | None:
        """Solve with the slots as they are. `None` if that gave no feasible point."""
        homotopy, slots = self.homotopy, self.slots
        peer = self.owner.nlp(homotopy.stages, homotopy.steps, warm=warm)
        idle = np.zeros(homotopy.controls.shape, dtype=bool)
        for place, held in zip(slots.problem.places, slots.held, strict=True):
            if place.bank.vertices:
                idle[:, place.lines] = np.repeat(held < 0, 2, axis=1)
        if warm:
            peer.take_duals(homotopy)
        weight = homotopy.settings.item(SETTINGS.index("cost_weight"))  # type: ignore[attr-defined]
        result = peer.solve(homotopy, cost_weight=weight, idle=idle, reach=reach)
        self.tally.iterations += result.iterations
        if not result.converged and not peer.violation() < FEASIBLE:
            return None
        peer.write(homotopy)
        return Status.SOLVED if result.converged else Status.SINGULAR_END
