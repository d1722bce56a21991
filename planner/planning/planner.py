"""The planner: set up once for a scenario, then asked any number of queries."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from planner import checks
from planner.checks import InputError
from planner.continuation.tracking import Tracker
from planner.native import stopwatch
from planner.ocp.engine import Method
from planner.planning.guesses import GuessSource
from planner.planning.guesses.paths import Given, Line, Random
from planner.planning.guesses.plans import Planned
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline, Request
from planner.planning.result import Plan
from planner.planning.scenario import Goal, Scenario
from planner.robots.robot import Robot

if TYPE_CHECKING:
    from planner.ocp.assumptions import Report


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
        self._prepare()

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
            guess: "auto", "line", "random", a `Plan`, or rows that begin with a position.
            attempts: The most guesses to follow; by default 16.
            start: A state, in place of the scenario's.
            goal: In place of the scenario's, in any form that `Goal.of` takes.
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
        scenario, usual = self.scenario, DEFAULT.search
        return self._pipeline.solve(
            Request(
                start=scenario.start
                if start is None
                else scenario.robot.full_state("start", start),
                goal=scenario.goal
                if goal is None
                else Goal.of(goal, scenario.goal, scenario.robot),
                deadline=stopwatch.now() + _seconds(time_limit),
                attempts=usual.attempts if attempts is None else checks.count("attempts", attempts),
                seed=checks.count("seed", seed, at_least=0),
                sources=_sources(guess, scenario.robot),
                alternatives=checks.count("alternatives", alternatives, at_least=0),
                threads=checks.count("threads", threads),
                trace=trace,
                progress=progress,
            )
        )

    def assumptions(self, *, seed: int = 0) -> "Report":
        """Which of the paper's assumptions hold for this scenario as its obstacles grow."""
        from planner.planning.assumptions import check_scenario

        return check_scenario(self.scenario, self._method, checks.count("seed", seed, at_least=0))

    def _prepare(self) -> None:
        self._pipeline.prepare()


class _Unprepared(Planner):
    def _prepare(self) -> None:
        """Leave it to the query to compile what it turns out to need."""


def plan(scenario: Scenario, **options: Any) -> Plan:
    """Set up and solve, with the options of `Planner` and of `Planner.solve`.

    The time limit covers both, but no compiling. Only what this query needs is compiled.
    """
    deadline = stopwatch.now() + _seconds(options.pop("time_limit", None))
    compiling = stopwatch.compile_seconds()
    building = ("method", "complementarity", "tracker", "compiled")
    solver = _Unprepared(scenario, **{key: options.pop(key) for key in building if key in options})
    result = solver.solve(time_limit=max(deadline - stopwatch.now(), 0), **options)
    for each in (result, *result.alternatives):
        each.stats["compile_seconds"] = stopwatch.compile_seconds() - compiling
    return result


def _seconds(time_limit: Any) -> float:
    return (
        DEFAULT.search.time_limit
        if time_limit is None
        else checks.seconds("time_limit", time_limit)
    )


def _sources(guess: Any, robot: Robot) -> list[GuessSource] | None:
    if isinstance(guess, str):
        kind = checks.choice("guess", guess, ("auto", "line", "random"))
        return None if kind == "auto" else [Line() if kind == "line" else Random()]
    rows = checks.array("guess", guess.states if isinstance(guess, Plan) else guess, None, None)
    if rows.shape[1] < robot.positions:
        *others, last = robot.state_names[: robot.positions]
        raise InputError(f"guess: each row must begin with {', '.join(others)} and {last}")
    if isinstance(guess, Plan) and _is_whole(guess, robot):
        times = checks.array("guess.times", guess.times, len(rows))
        controls = checks.array("guess.controls", guess.controls, len(rows) - 1, None)
        if len(rows) > 1 and (times[1:] > times[:-1]).all():
            return [Planned(times, rows, controls)]
    return [Given(rows)]


def _is_whole(plan: Plan, robot: Robot) -> bool:
    """Whether a plan has this robot's states and controls. A file need not name its columns."""
    if len(plan.control_names) != len(robot.control_names):
        return False
    unnamed = tuple(f"state_{i}" for i in range(len(robot.state_names)))
    names = plan.state_names, plan.control_names
    return plan.state_names == unnamed or names == (robot.state_names, robot.control_names)
