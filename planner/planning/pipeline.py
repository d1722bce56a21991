"""One solve, from top to bottom: scene, guesses, local solves, verification, repair, plan."""

import contextlib
import copy
import functools
import importlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from planner.checks import Array, InputError
from planner.continuation.status import Status
from planner.native import routines, stopwatch
from planner.ocp.engine import Method
from planner.planning.attempt import Attempt, ranked
from planner.planning.discretisation import Discretiser, StartingPoint
from planner.planning.formulation import Formulation, Surroundings
from planner.planning.goals import Goal, Waypoint
from planner.planning.guesses import Guess, GuessSource, Search, automatic
from planner.planning.local import Allowance, HomotopySolver, LocalSolver
from planner.planning.options import DEFAULT, Options, Variation
from planner.planning.query import Query
from planner.planning.report import Report
from planner.planning.result import Plan, PlanStatus
from planner.planning.scenario import Scenario
from planner.planning.tasks.avoidance import Slots
from planner.planning.transcription import Task
from planner.planning.verify import Verdict, Verifier
from planner.world.cropping import GoalSealedOff
from planner.world.scene import Scene
from planner.world.shapes import Obstacle
from planner.world.window import Window

SCENES_KEPT = 4  # windows on a large world, which similar queries share
# By the kind of fault that they cure.
_PADS = {"zone": "speed pad", "constraint": "constraint pad", "limit": "limit pad"}
_BY_PADDING = {"collision", "bounds", *_PADS}
_BY_REFINING = {"dynamics", "max_dt", *_BY_PADDING}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `Planner.solve`, checked. `sources` default to the pipeline's own."""

    start: Array
    goal: Goal
    deadline: float = math.inf  # on the clock of `stopwatch.now`
    attempts: int = DEFAULT.search.attempts
    waypoints: Sequence[Waypoint] | None = None  # some of the scenario's; by default all
    seed: int = 0
    sources: Sequence[GuessSource] | None = None
    alternatives: int = 0
    threads: int = 1
    trace: bool = False
    progress: Callable[[int, float], None] | None = None


class Pipeline:
    """All that is prepared once for a scenario. It pickles, and threads may share it.

    `tasks` are asked besides the scenario's own, and `sources` replace the usual guesses. `solver`
    replaces the homotopy. `slots` fixes the obstacle slots, which otherwise suit each query. A
    `specialised` problem has no terms without weight, for solvers that would pay for them.
    """

    def __init__(
        self,
        scenario: Scenario,
        method: Method | None = None,
        *,
        tasks: Sequence[Task] = (),
        sources: Sequence[GuessSource] | None = None,
        solver: LocalSolver | None = None,
        verifier: Verifier | None = None,
        slots: Sequence[Slots] | None = None,
        specialised: bool = False,
        options: Options = DEFAULT,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError("scenario: expected a planner.Scenario, such as planner.load returns")
        method = method or Method.of()
        self.scenario, self.options, self.slots = scenario, options, slots
        self.sources = automatic(scenario.robot) if sources is None else sources
        self.solver = solver or HomotopySolver(method.tracker)
        self.verifier = verifier or Verifier(scenario)
        specialised = specialised or not method.is_stagewise
        self.formulation = formulation = Formulation(
            scenario, method, options, tasks=tasks, specialised=specialised
        )
        self.discretiser = Discretiser(
            scenario, formulation.size, formulation.reach, formulation.zones, options.grid,
            time_costs=formulation.cost.time_weight > 0, phased=formulation.scheme.phased,
        )  # fmt: skip
        self._windows = formulation.windows(scenario.obstacles)
        self._scenes: dict[str, Scene] = {}
        self._own_query = Query.of(
            scenario, formulation.origin, scenario.start, scenario.goal, scenario.waypoints
        )

    def with_obstacles(self, obstacles: Sequence[Obstacle]) -> Self:
        """This pipeline, and its kernels, in another world."""
        other = copy.copy(self)
        other.verifier = self.verifier.with_obstacles(obstacles)
        other._windows, other._scenes = self.formulation.windows(tuple(obstacles)), {}
        return other

    def query(self, start: Array, goal: Goal, waypoints: Sequence[Waypoint] | None = None) -> Query:
        scenario, query = self.scenario, self._own_query
        if start is not scenario.start or goal is not scenario.goal or waypoints is not None:
            waypoints = scenario.waypoints if waypoints is None else waypoints
            query = Query.of(scenario, self.formulation.origin, start, goal, waypoints)
        if not scenario.recover:
            return query
        broken = {fault.kind for fault in self.verifier.check_horizon([0], [start], []).faults}
        return replace(query, is_recovering=bool(broken), is_in_margin="collision" in broken)

    def surroundings(self, query: Query, deadline: float) -> Iterator[tuple[Window, Surroundings]]:
        """Ever wider views of the world round a query. A small world is its only one."""
        start, goal = query.given_start[self.formulation.kinematics.position], query.goal
        tolerance = math.inf if self.scenario.objective.miss else goal.tolerance
        for window in self._windows.around(start, goal.position, tolerance, deadline):
            if (scene := self._scenes.get(window.key)) is None:
                scene = self.formulation.scene(self._windows.obstacles, window, deadline)
                # Replaced, not changed in place: another thread may be reading it.
                self._scenes = dict([*self._scenes.items(), (window.key, scene)][-SCENES_KEPT:])
            yield window, self.formulation.surroundings(scene, query, self.slots)

    def prepare(self) -> None:
        """Compile now the searches, and the kernels that the scenario's own query could need."""
        if self.formulation.mobility.along_heading:
            importlib.import_module("planner.planning.guesses.hybrid_astar")
        routines.prepare()
        with contextlib.suppress(GoalSealedOff):
            _, around = next(self.surroundings(self._own_query, math.inf))
            self.formulation.prepare(self._own_query, around)

    def solve(self, request: Request) -> Plan:
        """The best verified plan, or the reason why there is none."""
        report = Report(self.formulation, request.start, request.goal)
        if refusal := self.verifier.check_endpoints(request.start, request.goal, request.waypoints):
            return report.refusal(PlanStatus(refusal[0]), refusal[1])
        attempts, sealed, cause = self.search(request)
        if sealed:
            return report.no_route(attempts)
        return report.plan(attempts, late=stopwatch.now() > request.deadline, cause=cause)

    def search(self, request: Request) -> tuple[list[Attempt], bool, str]:
        """Every attempt, whether it is proved that none can succeed, and any likely cause."""
        solve = _Solve(self, request)
        try:
            for window, around in self.surroundings(solve.query, request.deadline):
                solve.run(around, exact=window.exact)
                if solve.is_spent or solve.has_plan_within(window.longest):
                    break
            sealed = window.exact and not solve.solved and solve.search.is_sealed
        except GoalSealedOff:
            sealed = not solve.solved
        except TimeoutError:
            sealed = False
        return solve.attempts, sealed, solve.cause


class _Solve:
    """The state of one solve."""

    def __init__(self, pipeline: Pipeline, request: Request) -> None:
        self.request = request
        self.query = pipeline.query(request.start, request.goal, request.waypoints)
        self.scenario, self.options = pipeline.scenario, pipeline.options
        self.formulation, self.discretiser = pipeline.formulation, pipeline.discretiser
        self.solver, self.verifier = pipeline.solver, pipeline.verifier
        self.sources = pipeline.sources if request.sources is None else request.sources
        self.rng = np.random.default_rng(request.seed)
        self.attempts: list[Attempt] = []
        self.solved: list[Attempt] = []  # best first
        self.cause = ""  # why there may be no plan, if a source has found out

    @property
    def is_spent(self) -> bool:
        return (
            stopwatch.now() > self.request.deadline or len(self.attempts) >= self.request.attempts
        )

    def has_plan_within(self, length: float) -> bool:
        return any(best.verdict and best.verdict.length <= length for best in self.solved[:1])

    def run(self, around: Surroundings, *, exact: bool) -> None:
        """Go through the sources until a plan is good enough. Later passes are for failures.

        Unless `around` is `exact`, half of the attempts are kept for a wider view.
        """
        request, sources, self.around = self.request, self.sources, around
        if around.scene.moves:
            self.query = replace(self.query, meets_traffic=True)
        left = request.attempts - len(self.attempts)
        self._limit = request.attempts - (0 if exact else left // 2)
        self.search = Search(
            self.formulation, self.query, around, self.rng, deadline=request.deadline,
            alternatives=request.alternatives, attempts=left,
        )  # fmt: skip
        self._publish()
        if not exact and self.search.is_sealed:
            return
        barren = set[int]()  # sources that gave nothing, and will not unless there is a plan
        for variation in itertools.cycle(self.options.search.passes):
            self.search.slowness = variation.slowness
            for index, source in enumerate(sources):
                before = len(self.attempts)
                if self.solved or index not in barren:
                    self._follow(source.guesses(self.search), variation)
                if len(self.attempts) == before:
                    barren.add(index)
                self.cause = self.search.cause
                if self._is_over():
                    return
            if self.solved or self.cause or len(barren) == len(sources):
                return

    def _is_over(self) -> bool:
        if self.search.is_late or len(self.attempts) >= self._limit:
            return True
        if not self.solved or self.request.alternatives:
            return False
        best = self.solved[0]
        assert best.verdict is not None
        if self.formulation.cost.rudeness(best.verdict) > self.options.search.least_gain:
            return False
        return self.formulation.cost.is_within(
            self.options.search.good_enough, self.query,
            best.cost, best.verdict.length, best.states[-1], self.search.shortest,
        )  # fmt: skip

    def _follow(self, guesses: Iterator[Guess], variation: Variation) -> None:
        """Take guesses one by one until there is a plan, and then in batches that race against it.

        A batch does not depend on the number of threads, so neither does the plan.
        """
        wanted = self.search.breadth
        while wanted > 0 and not self.search.is_late:
            left = self._limit - len(self.attempts)
            taken = itertools.islice(guesses, min(wanted if self.solved else 1, left))
            timely = itertools.takewhile(lambda _: not (self.solved and self.search.is_late), taken)
            begun = (self._begin(guess, variation) for guess in timely)
            if not (batch := _map(self._explore, begun, self.request.threads)):
                return
            for attempt in sorted(batch, key=lambda attempt: attempt.estimate):
                self._finish(attempt)
                wanted -= attempt.estimate < math.inf or attempt.status is None

    def _begin(self, guess: Guess, variation: Variation) -> Attempt:
        start = self.discretiser.first(self.query, guess, variation)
        iterate = self.formulation.pose(self.query, self.around, start, self.rng)
        progress, (scene, nearby, _) = self.request.progress, self.around
        attempt = Attempt(
            guess.kind, self.query, start, iterate,
            progress=progress and functools.partial(progress, len(self.attempts) + 1),
            pivots=scene.shrunk(nearby, start.growing) if self.request.trace else None,
        )  # fmt: skip
        self.attempts.append(attempt)
        self.search.followed.append(guess)
        return attempt

    def _explore(self, attempt: Attempt) -> Attempt:
        """The first local solve. It reads nothing that another attempt of its batch writes."""
        if attempt.is_watched:
            attempt.watch(0.0, 0.0)
        if self._descend(attempt, 0.0, rival=self._rival()):
            attempt.estimate = attempt.iterate.homotopy.cost()
        return attempt

    def _finish(self, attempt: Attempt) -> None:
        """Refine, verify and repair an attempt that could win."""
        if attempt.estimate == math.inf:
            attempt.explain(self.formulation.kinematics.position)
        elif attempt.estimate <= self._rival() and not self._is_known(attempt):
            self._verify_and_repair(attempt)
        self.formulation.release(attempt.iterate)
        if attempt.verdict:
            self.solved = ranked([*self.solved, attempt], self.formulation.cost)
            self._publish()

    def _is_known(self, attempt: Attempt) -> bool:
        """Whether its cost says that a plan has its minimum. Sampled guesses often share one."""
        if self.scenario.robot.is_planar_vehicle or self.request.alternatives:
            return False
        gain = self.options.search.least_gain * attempt.estimate
        return any(abs(attempt.estimate - other.estimate) < gain for other in self.solved)

    def _publish(self) -> None:
        """Tell the sources of the best plan, and of the cost that another may have and yet win."""
        if self.solved and (verdict := self.solved[0].verdict):
            leeway = min(self.formulation.cost.rudeness(verdict), self.options.cost.leeway)
            self.search.best = verdict.cost + leeway * min(attempt.cost for attempt in self.solved)
            self.search.leader = self.solved[0].trajectory, verdict

    def _verify_and_repair(self, attempt: Attempt) -> None:
        options, coarser = self.options.repair, None
        for repairs_left in reversed(range(options.most_repairs + 1)):
            grid = self.discretiser.required(attempt.start, attempt.trajectory)
            if grid is None:
                verdict = self._verdict(attempt)
                if verdict.passed:
                    attempt.verdict = verdict
                    return
                kinds = {fault.kind for fault in verdict.faults}
                beaten = verdict.cost > self.search.best and not self.request.alternatives
                is_curable = kinds <= _BY_REFINING or attempt.status is not Status.SOLVED
                if beaten or not repairs_left or not is_curable:
                    return attempt.reject(verdict)
                if not (kinds <= _BY_PADDING and self._widen(attempt, verdict)):
                    if coarser is None or _is_milder(verdict, coarser, options.least_relief):
                        grid, coarser = self._finer(attempt, kinds), verdict
                    if grid is None:
                        return attempt.reject(verdict)
            if not (
                self._regrid(attempt, grid) if grid else self._descend(attempt, options.padded_lam)
            ):
                return attempt.explain(self.formulation.kinematics.position)

    def _finer(self, attempt: Attempt, kinds: set[str]) -> StartingPoint | None:
        return self.discretiser.finer(
            attempt.start, attempt.trajectory, dynamics="dynamics" in kinds
        )

    def _descend(self, attempt: Attempt, lam: float, rival: float = math.inf) -> bool:
        """One local solve, with little effort if it has a `rival`. Is its end worth verifying?"""
        options = self.options.search
        effort = options.spare_effort if rival < math.inf else 1.0
        if not (lam or self.scenario.robot.is_planar_vehicle):
            effort = min(effort, options.sampled_effort)
        watch = attempt.watch if attempt.is_watched else None
        budget = Allowance(self.request.deadline, effort, rival, options.telling_gap, watch)
        result = self.solver.solve(attempt.iterate, lam, budget)
        attempt.record(result, len(self.scenario.robot.control_names), self.scenario.horizon.dt)
        return result.status is Status.SOLVED or 1 - result.lam <= self.options.repair.nearly_there

    def _rival(self) -> float:
        """The cost on a first grid beyond which an attempt cannot win."""
        if not self.solved or self.request.alternatives:
            return math.inf
        estimate, cost = self.solved[0].estimate, self.solved[0].cost
        doubt = max(self.options.search.coarse_error * estimate, estimate - cost)
        return max(estimate, cost) + doubt + self.search.best - cost

    def _verdict(self, attempt: Attempt) -> Verdict:
        plan = attempt.times, attempt.states, attempt.controls
        start, goal, waypoints = self.query.given_start, self.query.goal, self.request.waypoints
        verdict = self.verifier.check(*plan, start=start, goal=goal, waypoints=waypoints)
        faults = [fault for task in self.formulation.tasks for fault in task.faults(*plan)]
        return replace(verdict, faults=(*verdict.faults, *faults)) if faults else verdict

    def _widen(self, attempt: Attempt, verdict: Verdict) -> bool:
        """Let the steps see the whole world, or pad those that came too close. Might that do?"""
        obstacles, options = attempt.iterate.obstacles, self.options.repair
        obstacles.complete = False
        if obstacles.intrusion() > 0 and obstacles.update():
            return True
        top_speed = self.formulation.mobility.top_speed
        units = {"zone": top_speed, "constraint": 1.0, "limit": min(top_speed, 1.0)}
        for fault in (fault for fault in verdict.faults if fault.kind in _PADS):
            share, name = fault.amount / units[fault.kind], _PADS[fault.kind]
            amounts = np.full(len(verdict.step_clearances), options.rule_pad_factor * share)
            is_slight = share <= options.most_rule_pad
            if not (is_slight and self.formulation.pad(attempt.iterate, name, amounts)):
                return False
        if all(fault.kind in _PADS for fault in verdict.faults):
            return True
        shortfalls = np.maximum(self.scenario.margin - verdict.step_clearances, 0)
        shortfalls += sum(fault.amount for fault in verdict.faults if fault.kind == "bounds")
        is_deep = shortfalls.max() > options.most_pad * obstacles.unit
        if is_deep or self.scenario.collision != "swept":
            return False
        # Contacts slide a little when the plan changes, so the neighbours are padded too.
        spread = np.lib.stride_tricks.sliding_window_view(np.pad(shortfalls, 2), 5).max(axis=1)
        spread[[0, -1]] = shortfalls[[0, -1]]
        return self.formulation.pad(attempt.iterate, "pad", options.pad_factor * spread)

    def _regrid(self, attempt: Attempt, start: StartingPoint) -> bool:
        """Solve on another grid. Is the end worth verifying?"""
        attempt.start = start
        # A coarse grid that mimics Euler's steps may have minima of its own, which lead nowhere.
        rival = self._rival() if self.formulation.scheme.predicts else math.inf
        for lam in self.options.repair.regridded_lams:
            self.formulation.release(attempt.iterate)
            attempt.iterate = self.formulation.pose(self.query, self.around, start, self.rng)
            if (
                (arrived := self._descend(attempt, lam, rival))
                or self.search.is_late
                or rival < math.inf
            ):
                break
        return arrived


def _is_milder(verdict: Verdict, before: Verdict, relief: float) -> bool:
    """Whether some kind of fault has gone, or has shrunk by that share."""
    return any(
        all(
            new.amount < (1 - relief) * old.amount for new in verdict.faults if new.kind == old.kind
        )
        for old in before.faults
    )


def _map(
    work: Callable[[Attempt], Attempt], items: Iterator[Attempt], threads: int
) -> list[Attempt]:
    if threads == 1:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, list(items)))
