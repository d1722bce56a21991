"""A run of one of OMPL's geometric planners, in whatever space a subclass sets up."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any

from ompl import base, geometric, util

from planner.checks import Array
from planner.compare.runs import Answer, Milestone, RunStatus
from planner.planning.scenario import Scenario
from planner.planning.verify import Verifier

PAD = 2e-5  # of the scene's size
INFORMED_GOALS = 16  # Informed RRT* keeps an ellipse for each
REPORTS = 1.3  # the least ratio between the times at which a better path is read out
SIMPLIFYING = 0.2  # seconds, after RRT*


class GeometricPeer(ABC):
    """`algorithm` is OMPL's name: RRTstar, InformedRRTstar or RRTConnect. All seek short paths."""

    radius: float | None = None  # of turning
    range = 0.0  # the longest step of a tree; 0 leaves it to OMPL

    def __init__(self, scenario: Scenario, algorithm: str) -> None:
        self.scenario, self.algorithm, self.verifier = scenario, algorithm, Verifier(scenario)
        self.most_goals = INFORMED_GOALS if algorithm == "InformedRRTstar" else 2**30

    def __call__(self, seed: int, time_limit: float, first: bool) -> Answer:
        util.noOutputHandler()
        util.RNG.setSeed(seed + 1)  # it reseeds the source of all later generators; 0 is refused
        info, start, goal = self._pose(seed)
        problem = base.ProblemDefinition(info)
        problem.addStartState(start)
        problem.setGoal(goal)
        problem.setOptimizationObjective(base.PathLengthOptimizationObjective(info))
        planner, connects = getattr(geometric, self.algorithm)(info), self.algorithm == "RRTConnect"
        planner.setRange(self.range)
        planner.setProblemDefinition(problem)
        planner.setup()

        begun = time.perf_counter()
        if cause := self._find_goals(goal, seed):
            return Answer(message=cause, seconds=time.perf_counter() - begun)
        search = self._connect if connects else self._improve
        path, history = search(planner, problem, begun, time_limit, first)
        seconds = history[-1].seconds if connects and history else time.perf_counter() - begun
        figures = self._figures() | ({} if connects else {"iterations": planner.numIterations()})
        if path is None:
            message = "no path reached the goal" if seconds >= time_limit else "OMPL gave up"
            status = RunStatus.TIMEOUT if seconds >= time_limit else RunStatus.FAILED
            return Answer(status=status, message=message, seconds=seconds, figures=figures)
        poses = self._poses(info, path)
        if not connects:
            geometric.PathSimplifier(info).simplify(path, min(SIMPLIFYING, time_limit))
            simpler = self.verifier.check_path(self._poses(info, path), turning_radius=self.radius)
            figures["simplified_length"] = simpler.length if simpler.passed else history[-1].length
        return Answer(
            states=poses, turning_radius=self.radius, seconds=seconds, history=tuple(history),
            figures=figures,
        )  # fmt: skip

    @abstractmethod
    def _pose(self, seed: int) -> tuple[Any, Any, Any]:
        """OMPL's space information, start and goal. The counts of checks begin again."""

    @abstractmethod
    def _figures(self) -> dict[str, float]:
        """Those counts, as fields of a record."""

    @abstractmethod
    def _poses(self, info: Any, path: Any) -> Array:
        """The path for the verifier, which joins poses by straight lines."""

    def _find_goals(self, goal: Any, seed: int) -> str | None:
        """Add to `goal` any states that take time to find, or say why there are none."""
        return None

    def _length(self, path: Any) -> float:
        return float(path.length())

    def _connect(
        self, planner: Any, problem: Any, begun: float, time_limit: float, first: bool
    ) -> tuple[Any, list[Milestone]]:
        """Join two trees, and simplify the path for as long as that shortens it."""
        clock = time.perf_counter
        stop = base.timedPlannerTerminationCondition(begun + time_limit - clock())
        planner.solve(stop)
        if not problem.hasExactSolution():
            return None, []
        path = geometric.PathGeometric(problem.getSolutionPath())
        found = Milestone(clock() - begun, self._length(path))
        geometric.PathSimplifier(planner.getSpaceInformation()).simplify(path, stop)
        return path, [found, Milestone(clock() - begun, self._length(path))]

    def _improve(
        self, planner: Any, problem: Any, begun: float, time_limit: float, first: bool
    ) -> tuple[Any, list[Milestone]]:
        """Grow one tree, pausing now and then to read out a better path."""
        path, history, best = None, list[Milestone](), math.inf
        clock, next_report = time.perf_counter, begun

        def pause() -> bool:
            now = clock()
            return now - begun >= time_limit or (now >= next_report and cost() < best)

        def cost() -> float:
            return float(planner.bestCost().value())

        while True:
            problem.clearSolutionPaths()
            planner.solve(base.PlannerTerminationCondition(pause))
            seconds = clock() - begun
            if not (problem.hasExactSolution() and cost() < best):
                return path, history
            path, best = geometric.PathGeometric(problem.getSolutionPath()), cost()
            history.append(Milestone(seconds, self._length(path)))
            if first or seconds >= time_limit:
                return path, history
            next_report = begun + REPORTS * seconds
