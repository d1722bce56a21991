"""The planner: set up once for a scenario, then asked any number of queries."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from planner import checks
from planner.checks import InputError
from planner.continuation.tracking import Tracker
from planner.native import stopwatch
from planner.ocp.engine import Method
from planner.planning.guesses import GuessSource, sources
from planner.planning.pipeline import Pipeline, Request
from planner.planning.result import Plan
from planner.planning.scenario import Goal, Scenario

if TYPE_CHECKING:
    from planner.ocp.assumptions import Report

ATTEMPTS = 16
TIME_LIMIT = 60.0


class Planner:
    """All symbolic work and compiling for `scenario` happen here. It pickles; threads may share it.

    Args:
        scenario: The problem. Its start and goal may be replaced in each solve.
        method: "stagewise", "dense", or "paper" for Algorithm 5.1 as published.
        complementarity: "fischer-burmeister", "minimum" or "cubic". By default the method's own.
        tracker: What follows the zero curves. By default the method's own.
        compiled: If false, the kernels run in CasADi's interpreter.

    Raises:
        InputError: If an argument is malformed.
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
        self._method = Method.of(method, complementarity, tracker, compiled)
        self._pipeline = Pipeline(scenario, self._method)
        self._pipeline.prepare()

    @property
    def scenario(self) -> Scenario:
        return self._pipeline.scenario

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
        threads: int = 1,
    ) -> Plan:
        """Plan from the start to the goal.

        Args:
            seed: The same seed gives the same plan, unless the time limit cuts in.
            guess: "auto", "line", "random", a `Plan`, or rows that begin with x and y.
            attempts: The most guesses to follow; by default 16.
            start: A state, in place of the scenario's.
            goal: A `Goal`, (x, y), (x, y, heading) or a whole state, in place of the scenario's.
            time_limit: In seconds, compiling aside; by default 60.
            alternatives: Ask for this many plans along other routes, even if they cannot win.
            trace: Whether to keep the zero curve, for plotting.
            progress: Called as `progress(attempt, λ)` at each point of a curve.
            threads: How many guesses may be followed at once. The plan does not depend on it.

        Returns:
            The best verified plan, or the reason why there is none. See its `status`.

        Raises:
            InputError: If an argument is malformed.
        """
        asked = request(
            self.scenario, stopwatch.now(), seed=seed, guess=guess, attempts=attempts, start=start,
            goal=goal, time_limit=time_limit, alternatives=alternatives, trace=trace,
            progress=progress, threads=threads,
        )  # fmt: skip
        return self._pipeline.solve(asked)

    def assumptions(self, *, seed: int = 0) -> "Report":
        """Which of the paper's assumptions hold for this scenario as its obstacles grow."""
        from planner.planning.assumptions import check_scenario

        asked = request(self.scenario, stopwatch.now(), seed=seed, guess="line", attempts=1)
        return check_scenario(self.scenario, self._method, asked)


def plan(scenario: Scenario, **options: Any) -> Plan:
    """Set up and solve, with the options of `Planner` and of `Planner.solve`.

    The time limit covers both, but no compiling. Only what this query needs is compiled.
    """
    begun, compiling = stopwatch.now(), stopwatch.compile_seconds()
    building = ("method", "complementarity", "tracker", "compiled")
    method = Method.of(**{key: options.pop(key) for key in building if key in options})
    result = Pipeline(scenario, method).solve(request(scenario, begun, **options))
    for each in (result, *result.alternatives):
        each.stats["compile_seconds"] = stopwatch.compile_seconds() - compiling
    return result


def request(
    scenario: Scenario,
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
    threads: int = 1,
) -> Request:
    """Check the options of `Planner.solve`. The time limit runs from `begun`."""
    limit = TIME_LIMIT if time_limit is None else checks.seconds("time_limit", time_limit)
    return Request(
        start=scenario.start if start is None else scenario.robot.full_state("start", start),
        goal=scenario.goal if goal is None else as_goal(goal, scenario.goal),
        deadline=begun + limit,
        attempts=ATTEMPTS if attempts is None else checks.count("attempts", attempts),
        seed=checks.count("seed", seed, at_least=0),
        sources=_sources(guess),
        alternatives=checks.count("alternatives", alternatives, at_least=0),
        threads=checks.count("threads", threads),
        trace=trace,
        progress=progress,
    )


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


def _sources(guess: Any) -> list[GuessSource] | None:
    if isinstance(guess, str):
        kind = checks.choice("guess", guess, ("auto", "line", "random"))
        return None if kind == "auto" else [sources.Line() if kind == "line" else sources.Random()]
    rows = checks.array("guess", guess.states if isinstance(guess, Plan) else guess, None, None)
    if rows.shape[1] < 2:
        raise InputError("guess: each row must begin with x and y")
    return [sources.Given(rows)]
