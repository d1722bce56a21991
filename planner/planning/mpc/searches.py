"""The work that is too slow for a step: global plans, detours, and cutting a map into pieces.

Nothing here changes what it is given, so it may run in another process. States are in the user's
frame, and obstacles are where they are as the robot leaves `start`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.goals import Goal, Waypoint
from planner.planning.mpc.environment import Snapshot
from planner.planning.mpc.options import OPTIONS
from planner.planning.options import DEFAULT
from planner.planning.pipeline import Pipeline, Request
from planner.planning.result import Plan, PlanStatus
from planner.planning.verify import STRICT
from planner.world.scene import Scene
from planner.world.shapes import Obstacle

_FINAL = (PlanStatus.SOLVED, PlanStatus.INVALID_START, PlanStatus.TIMEOUT)


@dataclass(frozen=True, kw_only=True)
class Errand:
    """What every search is given."""

    world: Snapshot
    start: Array
    seed: int
    seconds: float = math.inf
    attempts: int = OPTIONS.attempts


class SearchOutcome(NamedTuple):
    """Of a search. There is no plan if none was needed."""

    plan: Plan | None = None
    in_traffic: bool = False  # whether it was made among the moving obstacles, so its times matter
    is_loose: bool = False  # whether it needed all of the goal's tolerance
    rejoins: int = 0  # for a detour, the step of the reference at which it ends
    trouble: str = ""


class Searches:
    def __init__(self, pipeline: Pipeline, dt: float) -> None:
        self._pipeline, self._dt = pipeline, dt
        self._latest = pipeline.scenario.obstacles, pipeline  # whose scenes may serve again

    def prepare(self) -> None:
        """Compile or load all that a search needs."""
        self._pipeline.prepare()

    def chart(self, bulk: Snapshot) -> Scene:
        """The scene of some fixed obstacles."""
        return self._pipeline.formulation.scene(bulk.obstacles(moving=False))

    def plan(self, errand: Errand, goal: Goal, waypoints: Sequence[Waypoint]) -> SearchOutcome:
        """A global plan, from ever easier queries. What moves can be left to the horizon."""
        deadline, tight = _deadline(errand), _tightened(goal)
        queries = [(True, tight)] * errand.world.moves + [(False, tight), (False, goal)]
        marks = [_tightened(waypoint) for waypoint in waypoints]
        for moving, end in queries:
            via = waypoints if end is goal else marks
            plan = self._solve(errand, errand.world.obstacles(moving=moving), end, via, deadline)
            if plan.status in _FINAL:
                break
        return SearchOutcome(plan, moving, end is goal)

    def review(
        self, errand: Errand, goal: Goal, waypoints: Sequence[Waypoint], ahead: Array, moving: bool
    ) -> SearchOutcome:
        """The same, if an obstacle cuts the states `ahead`. With `moving`, any obstacle counts."""
        gaps = self._clearances(errand.world.obstacles(moving=moving), ahead)
        is_cut = gaps.min() < -OPTIONS.blocked * self._pipeline.scenario.robot.reach
        return self.plan(errand, goal, waypoints) if is_cut else SearchOutcome()

    def detour(self, errand: Errand, ahead: Array, sight: int, held: bool) -> SearchOutcome:
        """A way back to the states `ahead`, past a fixed obstacle on the first `sight` steps.

        If the robot is `held` back, one is sought even if they are clear, and what moves counts.
        """
        obstacles, formulation = errand.world.obstacles(moving=held), self._pipeline.formulation
        robot, mobility, at = (
            self._pipeline.scenario.robot,
            formulation.mobility,
            formulation.kinematics.position,
        )
        is_cut = self._clearances(obstacles, ahead) < formulation.scenario.margin - STRICT.clearance
        if not (held or is_cut[:sight].any()):
            return SearchOutcome()
        lead = OPTIONS.lead * formulation.size
        if mobility.along_heading:
            lead += mobility.turning_radius
        marks = np.append(0, np.cumsum(np.linalg.norm(np.diff(ahead[:, at], axis=0), axis=1)))
        clear = int(is_cut.argmax()) if is_cut[:sight].any() else 0  # from here on, as far as seen
        for step in np.flatnonzero(is_cut).tolist():
            if marks[step] <= marks[clear] + lead:
                clear = step + 1
        if is_cut[-1] and clear == len(is_cut):
            return SearchOutcome(trouble="the reference ends too near to an obstacle")

        step = min(int(np.searchsorted(marks, marks[clear] + lead)), len(ahead) - 1)
        tolerance = OPTIONS.goal_share * mobility.top_speed * self._dt
        goal = replace(Goal.of(ahead[step, at], robot=robot), tolerance=tolerance)
        if step < len(ahead) - 1:
            heading = float(ahead[step, robot.heading]) if mobility.along_heading else None
            goal = replace(goal, heading=heading, speed="any")
        plan = self._solve(errand, obstacles, goal, (), _deadline(errand))
        trouble = "" if plan.solved else f"there is no way back to the reference ({plan.message})"
        return SearchOutcome(plan, rejoins=step, trouble=trouble)

    def _clearances(self, obstacles: Sequence[Obstacle], states: Array) -> Array:
        """On each step between `states`, or at the only one."""
        verifier, times = self._among(obstacles).verifier, self._dt * np.arange(len(states))
        return verifier.check_path(states, times=times).step_clearances

    def _among(self, obstacles: Sequence[Obstacle]) -> Pipeline:
        known, pipeline = self._latest
        if tuple(obstacles) != known:
            pipeline = self._pipeline.with_obstacles(obstacles)
            self._latest = tuple(obstacles), pipeline
        return pipeline

    def _solve(
        self,
        errand: Errand,
        obstacles: Sequence[Obstacle],
        goal: Goal,
        waypoints: Sequence[Waypoint],
        deadline: float,
    ) -> Plan:
        asked = Request(
            start=errand.start, goal=goal, waypoints=tuple(waypoints), seed=errand.seed,
            attempts=errand.attempts, deadline=deadline,
        )  # fmt: skip
        return self._among(obstacles).solve(asked)


def _deadline(errand: Errand) -> float:
    return stopwatch.now() + min(errand.seconds, DEFAULT.search.time_limit)


def _tightened(place: Any) -> Any:
    """A goal or a waypoint with a share of its tolerances, which leaves the rest for tracking."""
    share = OPTIONS.goal_share
    return replace(
        place, tolerance=share * place.tolerance, heading_tolerance=share * place.angle_tolerance
    )
