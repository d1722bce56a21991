"""What the two sources of a reference share: one search at a time, and waits between searches."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.mpc.design import Design
from planner.planning.mpc.environment import Environment
from planner.planning.mpc.options import OPTIONS
from planner.planning.mpc.searches import Errand, SearchOutcome
from planner.planning.mpc.worker import Job, Worker
from planner.planning.result import Plan, PlanStatus


class Situation(NamedTuple):
    """Where and when a horizon begins."""

    given: Array  # the state in the user's frame
    state: Array  # and in the solver's
    time: float
    world: Environment
    deadline: float  # for solving, on the clock of `stopwatch.now`
    due: float  # for the whole step


class Guide(ABC):
    """It keeps a reference up to date. Each failed search doubles the wait for the next."""

    def __init__(self, design: Design, worker: Worker, seed: int) -> None:
        self._design, self._worker, self._seed = design, worker, seed
        self.trouble = ""  # why there is nothing better to follow
        self.found: Plan | None = None  # the outcome of a search that ended in the last update
        self.is_rerouted = False  # whether that update gave the reference another route
        self._job: Job | None = None
        self._age = 0.0  # steps since the job began
        self._wait, self._next_wait = 0, OPTIONS.patience  # in steps, until a search is allowed
        self._stalled = 0  # steps without progress

    @property
    @abstractmethod
    def window(self) -> Array:
        """For each step of the horizon, the parameter that the `Tracking` task reads."""

    @property
    @abstractmethod
    def is_route(self) -> bool:
        """Whether the window was drawn round the obstacles."""

    @abstractmethod
    def is_content(self, state: Array) -> bool:
        """Whether the robot is where it should be for now, so that standing still is no fault."""

    def update(self, now: Situation, steps: float) -> None:
        """Move on by the `steps` that have passed, start a search if due, and take its outcome."""
        self.found, self.is_rerouted = None, False
        self._wait, self._age = self._wait - 1, self._age + steps
        self._advance(now.state, steps)
        if self._job is None and self._wait <= 0:
            self._consider(now)
        self._collect(now)

    @abstractmethod
    def _advance(self, state: Array, steps: float) -> None: ...

    @abstractmethod
    def _consider(self, now: Situation) -> None:
        """Begin a search, if one is due."""

    @abstractmethod
    def _adopt(self, outcome: SearchOutcome, now: Situation) -> None: ...

    def _begin(self, search: str, now: Situation, *arguments: Any, **options: Any) -> None:
        if not self._worker.is_background:
            options["seconds"] = now.deadline - stopwatch.now()
        world = now.world.snapshot(now.time)
        errand = Errand(world=world, start=now.given, seed=self._seed, **options)
        self._job, self._age = self._worker.submit(search, errand, *arguments), 0.0
        self._seed += 1

    def _collect(self, now: Situation) -> None:
        if self._job is not None and self._job.done:
            outcome, self._job = self._job.result or SearchOutcome(), None
            self._back_off(outcome.plan)
            self._adopt(outcome, now)

    def _note_progress(self, progress: float, steps: float) -> None:
        self._stalled = self._stalled + 1 if progress < OPTIONS.stalled * steps else 0

    def _back_off(self, plan: Plan | None) -> None:
        if plan is None:
            self._wait = OPTIONS.patience
        elif plan.status != PlanStatus.INVALID_START:  # that refusal is quick, and soon out of date
            self.found, self._wait = plan, OPTIONS.patience if plan.solved else self._next_wait
            self._next_wait = min((2 - plan.solved) * self._wait, OPTIONS.longest_wait)
        self._stalled *= plan is None
