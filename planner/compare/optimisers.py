"""The planner's own pipeline, with the homotopy or an NLP solver as its local solver.

Guesses, transcription, the active obstacle set, verification and repair are the same code for all.
Only the way from a guess to a minimum differs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from planner.checks import Array, InputError
from planner.compare import workers
from planner.compare.nlp import NlpPeer
from planner.compare.runs import Answer, Milestone, Unsupported
from planner.continuation.status import Status
from planner.native import stopwatch
from planner.ocp.engine import Method
from planner.ocp.homotopy import Homotopy
from planner.planning.guesses import GuessSource
from planner.planning.guesses.motions import Sampled
from planner.planning.guesses.paths import Line, Random, Routes
from planner.planning.local import (
    Allowance,
    HomotopySolver,
    Iterate,
    LocalResult,
    LocalSolver,
    Work,
)
from planner.planning.pipeline import Pipeline, Request
from planner.planning.scenario import Scenario
from planner.planning.verify import Verdict, Verifier
from planner.robots.robot import Robot
from planner.world.growth import Growing

MOST_SOLVES = 30  # for one guess
WARM_BARRIER = 1e-3
FIRST_REACH = 1.0  # in units
FEASIBLE = 1e-6
MOST_TILT = 2.0  # a right angle
_SOURCES: dict[str, list[GuessSource]] = {
    "line": [Line()],
    "random": [Random()],
    "route": [Routes()],
}


class NlpSolver:
    """IPOPT or Fatrop as a local solver. Its λ is 1 if it holds a feasible point, and else 0.

    It may leap over obstacles that its steps do not hold, where the tracker would meet them one by
    one. After such a leap it starts again, inside a trust region on the positions, until the region
    no longer binds.
    """

    def __init__(self, solver: str, robot: Robot) -> None:
        self.solver, self.robot = solver, robot
        self.cut_off = 0.0  # IPOPT's limit on one solve. Fatrop has none, and is left to a watchdog
        self._peers: dict[tuple[Any, ...], NlpPeer] = {}

    def solve(self, iterate: Iterate, lam: float, budget: Allowance) -> LocalResult:
        (homotopy, obstacles), work = iterate, Work()
        warm, reach = lam > 0, None
        for _ in range(MOST_SOLVES):
            if stopwatch.now() > budget.deadline:
                return LocalResult(Status.TIMEOUT, 0.0, work)
            states, controls = homotopy.states.copy(), homotopy.controls.copy()
            peer = self._peer(homotopy, warm)
            if warm:
                peer.take_duals(homotopy)
            idle = obstacles.idle_controls()
            result = peer.solve(
                homotopy, cost_weight=homotopy.cost_weight, idle=idle, reach=reach,
                positions=self.robot.positions, largest=self._largest_controls(homotopy),
            )  # fmt: skip
            work.iterations += result.iterations
            if not result.converged and not peer.violation() < FEASIBLE:
                return LocalResult(Status.STALLED, 0.0, work)
            peer.write(homotopy)
            depth = -math.inf if obstacles.complete else obstacles.intrusion()
            moved = np.abs(homotopy.states - states)[:, : self.robot.positions].max()
            if depth <= 0 and (reach is None or moved < 0.99 * reach):
                return LocalResult(
                    Status.SOLVED if result.converged else Status.SINGULAR_END, 1.0, work
                )
            warm = True
            if depth > obstacles.options.deep and obstacles.growing < Growing.ALL:
                homotopy.states[:], homotopy.controls[:] = states, controls
                warm, reach = False, min(FIRST_REACH * obstacles.unit, moved / 2)
            obstacles.update()
            work.refills += 1
        return LocalResult(Status.ITERATION_LIMIT, 0.0, work)

    def _largest_controls(self, homotopy: Homotopy) -> Array | None:
        """A plane's tilt is stereographic, and an unbounded one can run off to the far pole."""
        if self.robot.dimension == 2:
            return None
        largest = np.full(homotopy.controls.shape[1], np.inf)
        for bank, columns in zip(homotopy.stages.banks, homotopy.stages.columns[1:], strict=True):
            largest[columns.controls].reshape(-1, bank.sizes.controls)[:, :2] = MOST_TILT
        return largest

    def _peer(self, homotopy: Homotopy, warm: bool) -> NlpPeer:
        cut_off = self.cut_off if self.solver == "ipopt" else 0.0
        if (key := (homotopy.stages, homotopy.steps, warm, cut_off)) not in self._peers:
            with stopwatch.compiling():
                self._peers[key] = NlpPeer(
                    homotopy.stages.flat, homotopy.steps, self.solver,
                    barrier=WARM_BARRIER if warm else None,
                    options={"max_wall_time": cut_off} if cut_off else {},
                )  # fmt: skip
        return self._peers[key]


class Optimiser:
    """`solver` is homotopy, paper, fatrop or ipopt. A `guess` but "auto" means one attempt."""

    def __init__(self, scenario: Scenario, *, solver: str, guess: str) -> None:
        self.scenario, self.guess, self._timer = scenario, guess, _Timer()
        method = Method.of("paper" if solver == "paper" else "stagewise")
        robot = scenario.robot
        self._nlp = NlpSolver(solver, robot) if solver in ("fatrop", "ipopt") else None
        self._sources = _SOURCES.get(guess)
        if guess == "route" and not robot.is_planar_vehicle:
            self._sources = [Sampled()]
        self.pipeline = Pipeline(
            scenario,
            method,
            solver=_TimedSolver(self._nlp or HomotopySolver(method.tracker), self._timer),
            verifier=_TimedVerifier(scenario, self._timer),
            specialised=solver != "homotopy",
        )
        with _too_large_is_unsupported():
            self.pipeline.prepare()

    def __call__(self, seed: int, time_limit: float, first: bool) -> Answer:
        timer, single = self._timer, self.guess != "auto"
        if self._nlp:
            self._nlp.cut_off = time_limit
        compiling = stopwatch.compile_seconds()
        with _compiling_excused(), _too_large_is_unsupported():
            timer.reset()
            asked = Request(
                start=self.scenario.start, goal=self.scenario.goal, seed=seed,
                deadline=timer.begun + time_limit, sources=self._sources,
            )  # fmt: skip
            plan = self.pipeline.solve(replace(asked, attempts=1) if single else asked)
            seconds = stopwatch.now() - timer.begun
        arrays = {
            name: getattr(plan, name) for name in ("times", "states", "controls") if plan.solved
        }
        figures = {f"{part}_seconds": timer.spent[part] for part in ("optimiser", "verify")}
        figures["iterations"] = plan.stats["iterations"]
        figures["setup_seconds"] = stopwatch.compile_seconds() - compiling
        return Answer(
            **arrays, status=str(plan.status), message=plan.message, seconds=seconds,
            history=tuple(timer.history), figures=figures,
        )  # fmt: skip


class _Timer:
    """Where the time of one run went, compiling aside, and when its plan improved."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.spent: dict[str, float] = defaultdict(float)
        self.history: list[Milestone] = []
        self.begun = stopwatch.now()


class _TimedSolver:
    def __init__(self, solver: LocalSolver, timer: _Timer) -> None:
        self._solver, self._timer = solver, timer

    def solve(self, iterate: Iterate, lam: float, budget: Allowance) -> LocalResult:
        begun = stopwatch.now()
        result = self._solver.solve(iterate, lam, budget)
        self._timer.spent["optimiser"] += stopwatch.now() - begun
        return result


class _TimedVerifier(Verifier):
    def __init__(self, scenario: Scenario, timer: _Timer) -> None:
        super().__init__(scenario)
        self._timer = timer

    def check(self, *arrays: Any, **ends: Any) -> Verdict:
        timer, begun = self._timer, stopwatch.now()
        verdict, now = super().check(*arrays, **ends), stopwatch.now()
        timer.spent["verify"] += now - begun
        if verdict.passed and (not timer.history or verdict.cost < timer.history[-1].cost):
            timer.history.append(Milestone(now - timer.begun, verdict.length, verdict.cost))
        return verdict


@contextmanager
def _too_large_is_unsupported() -> Iterator[None]:
    """The dense form has a largest size, which a solve may meet only on choosing its grid."""
    try:
        yield
    except InputError as error:
        raise Unsupported(str(error)) from None


@contextmanager
def _compiling_excused() -> Iterator[None]:
    """Hold off the worker's watchdog for as long as something compiles."""
    with ExitStack() as excuse:

        def listen(compiling: bool) -> None:
            if compiling:
                excuse.enter_context(workers.excused())
            else:
                excuse.close()

        with stopwatch.listening(listen):
            yield
