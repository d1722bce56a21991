"""The planner: set up once for a scenario, then asked any number of queries."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.tracking import Tracker
from planner.native import stopwatch
from planner.planning.attempt import Attempt
from planner.planning.posing import start_from
from planner.planning.query import Query
from planner.planning.result import Plan
from planner.planning.scenario import Goal, Scenario
from planner.planning.search import PASSES, Options, Search
from planner.planning.setup import Setup

if TYPE_CHECKING:
    from planner.ocp.assumptions import Report

ATTEMPTS = 16
TIME_LIMIT = 60.0
COMPILING_SHARE = 0.7  # of a time limit that also covers set-up


class Planner:
    """All symbolic work and compiling for `scenario` happen here. It pickles; threads may share it.

    `method` is "stagewise", "dense", or "paper" for Algorithm 5.1 as published. `complementarity`
    is "fischer-burmeister", "minimum" or "cubic". With `compiled=False` no C compiler is used.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        method: str = "stagewise",
        complementarity: str | None = None,
        tracker: Tracker | None = None,
        compiled: bool = True,
    ) -> None:
        self._setup = Setup(
            scenario,
            method=method,
            complementarity=complementarity,
            tracker=tracker,
            compiled=compiled,
        )
        self._setup.prepare()

    @property
    def scenario(self) -> Scenario:
        return self._setup.scenario

    def solve(
        self,
        *,
        seed: int = 0,
        guess: Any = "auto",
        attempts: int | None = None,
        start: Any = None,
        goal: Any = None,
        time_limit: float | None = None,
        alternatives: int = 0,
        trace: bool = False,
        progress: Callable[[int, float], None] | None = None,
    ) -> Plan:
        """Return the best verified plan, or the reason why there is none.

        `guess` is "auto", "line", "random", a `Plan`, or rows that begin with x and y. At most
        `attempts` curves are followed, for at most `time_limit` seconds. `start` and `goal`
        replace the scenario's; a goal is a `Goal`, (x, y) or (x, y, heading). `alternatives` asks
        for that many plans along other routes, even if they cannot be better. `trace` keeps the
        curve for plotting, and `progress(attempt, λ)` is called at each of its points.
        """
        return solve(
            self._setup, stopwatch.now(), seed=seed, guess=guess, attempts=attempts, start=start,
            goal=goal, time_limit=time_limit, alternatives=alternatives, trace=trace,
            progress=progress,
        )  # fmt: skip

    def assumptions(self, *, seed: int = 0) -> "Report":
        """Which of the paper's assumptions hold for this scenario as its obstacles grow."""
        from planner.ocp.assumptions import check_homotopy

        setup, scenario = self._setup, self.scenario
        query = Query.of(scenario, setup.site, scenario.start, scenario.goal)
        rng = np.random.default_rng(checks.count("seed", seed, at_least=0))
        attempt = Attempt(setup, query, rng, stopwatch.now() + TIME_LIMIT)
        line = setup.guesses.lines(query, rng)[0]
        outcome = attempt.run(start_from(setup, query, line, *PASSES[0]))
        return check_homotopy(attempt.homotopy, solved=outcome.verified, seed=seed)


def plan(scenario: Scenario, **options: Any) -> Plan:
    """Set up and solve, with the options of `Planner` and of `Planner.solve`.

    The time limit covers both. A query that can be refused at once compiles nothing.
    """
    begun = stopwatch.now()
    building = ("method", "complementarity", "tracker", "compiled")
    engine = {key: options.pop(key) for key in building if key in options}
    if options.get("time_limit") is not None:
        engine["compile_seconds"] = COMPILING_SHARE * checks.seconds(
            "time_limit", options["time_limit"]
        )
    return solve(Setup(scenario, **engine), begun, **options)


def solve(
    setup: Setup,
    begun: float,
    *,
    seed: int = 0,
    guess: Any = "auto",
    attempts: int | None = None,
    start: Any = None,
    goal: Any = None,
    time_limit: float | None = None,
    alternatives: int = 0,
    trace: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> Plan:
    scenario = setup.scenario
    start = scenario.start if start is None else scenario.robot.full_state("start", start)
    goal = scenario.goal if goal is None else as_goal(goal, scenario.goal)
    query = Query.of(scenario, setup.site, start, goal)
    options = Options(
        guess=_guess(guess, query),
        attempts=ATTEMPTS if attempts is None else checks.count("attempts", attempts),
        alternatives=checks.count("alternatives", alternatives, at_least=0),
        deadline=begun
        + (TIME_LIMIT if time_limit is None else checks.seconds("time_limit", time_limit)),
        trace=trace,
        progress=progress,
    )
    search = Search(setup, query, options, checks.count("seed", seed, at_least=0))
    if refusal := setup.verifier.check_endpoints(start, goal):
        return search.report.refusal(*refusal)
    return search.run()


def as_goal(goal: Any, usual: Goal) -> Goal:
    """A `Goal` from (x, y), (x, y, heading), a longer state or a mapping; tolerance as usual."""
    if isinstance(goal, Goal):
        return goal
    if isinstance(goal, dict):
        for key in goal:
            checks.choice("goal", key, ("position", "heading", "tolerance", "state"))
        return Goal(**{"position": None, "tolerance": usual.tolerance, **goal})
    pose = checks.array("goal", goal, None)
    if len(pose) < 2:
        raise InputError(f"goal: expected x, y and perhaps more, got {len(pose)} number(s)")
    if len(pose) > 3:
        return Goal(pose[:2], tolerance=usual.tolerance, state=pose)
    return Goal(pose[:2], pose[2] if len(pose) == 3 else None, usual.tolerance)


def _guess(guess: Any, query: Query) -> str | Array:
    if isinstance(guess, str):
        return checks.choice("guess", guess, ("auto", "line", "random"))
    rows = checks.array("guess", guess.states if isinstance(guess, Plan) else guess, None, None)
    if rows.shape[1] < 2:
        raise InputError("guess: each row must begin with x and y")
    return np.vstack([query.start[:2], rows[:, :2] - query.shift[:2], query.target[:2]])
