"""What a source of guesses is, and what it may know of the solve that it serves."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.goals import Goal
from planner.planning.guesses.timing import Guess, Timing
from planner.planning.query import Query
from planner.planning.verify import Verdict
from planner.world.proximity import Neighbours, Wanted
from planner.world.roadmap import Route
from planner.world.scene import Scene

if TYPE_CHECKING:
    from planner.planning.discretisation import Trajectory
    from planner.planning.formulation import Formulation, Surroundings


class GuessSource(Protocol):
    def guesses(self, search: "Search") -> Iterator[Guess]:
        """Timed guesses in the solver's frame, the best first. Each is made only when asked for."""


class Search:
    """The pipeline keeps `best`, `leader`, `followed` and `slowness` up to date."""

    def __init__(
        self,
        formulation: "Formulation",
        query: Query,
        around: "Surroundings",
        rng: np.random.Generator,
        *,
        deadline: float,
        alternatives: int,
        attempts: int,
    ) -> None:
        self.scenario, self.kinematics = formulation.scenario, formulation.kinematics
        self.mobility, self.size = formulation.mobility, formulation.size
        self.padding = formulation.padding
        self.options, self._cost = formulation.options.search, formulation.cost
        self.few = formulation.options.obstacles.most_discs
        self.query, self.scene, self.nearby = query, around.scene, around.nearby
        self._avoidance, self._slots = formulation.avoidance, around.slots
        self.rng, self.deadline, self.alternatives = rng, deadline, alternatives
        self.timing = Timing(
            self.scenario.robot, self.size, formulation.zones, compiled=formulation.method.compiled
        )
        self.breadth = min(max(self.options.breadth, alternatives + 1), attempts)  # of a source
        self.zones, self.lattice = formulation.zones, formulation.options.lattice
        self.trees, self.swings = formulation.options.trees, formulation.options.swings
        self.locks_gears, self.leeway = formulation.locks_gears, formulation.options.cost.leeway
        # Without phases of their own, binding gears would also fix the times of their changes.
        self.times_gears = self.locks_gears and formulation.scheme.phased
        if query.is_in_margin:
            self.padding -= self.scenario.margin
        self.best = math.inf  # the cost that a plan must be below to be preferred
        self.leader: tuple[Trajectory, Verdict] | None = None  # the best plan so far
        self.followed: list[Guess] = []  # sources may take from these what they have used
        self.slowness = 1.0  # of this pass over the sources
        self.cause = ""  # a source's finding that makes later passes pointless
        self.notes: dict[Any, Any] = {}  # what sources keep from one pass to the next

    @property
    def is_late(self) -> bool:
        return stopwatch.now() > self.deadline

    @cached_property
    def is_sealed(self) -> bool:
        """Whether it is proved that no plan exists."""
        scenario = self.scenario
        if (
            scenario.objective.miss
            or scenario.collision == "nodes"
            or not scenario.robot.is_planar_vehicle
        ):
            return False
        query, position = self.query, self.kinematics.position
        stops = zip(
            [*query.places, query.target],
            [*(w.tolerance for w in query.waypoints), query.goal.tolerance],
            strict=True,
        )
        return any(
            self.scene.is_sealed(query.ends[0], place[position], tolerance, self.deadline)
            for place, tolerance in stops
        )

    @cached_property
    def routes(self) -> list[Route]:
        """For a disc within the body, in distinct homotopy classes, the shortest first."""
        if self.query.waypoints:
            return []
        beyond_disc = self.kinematics.reach - max(self.kinematics.inradius, -self.scenario.margin)
        return self.scene.routes(
            *self.query.ends,
            count=self.breadth,
            tolerance=self.query.goal.tolerance,
            comfort=self.options.comfort * self.size + beyond_disc,
            deadline=self.deadline,
        )

    @property
    def shortest(self) -> float:
        """The best lower bound on the length of any path that is known so far."""
        known = vars(self).get("routes")
        slack = 2 * sum(waypoint.tolerance for waypoint in self.query.waypoints)
        return known[0].length if known else self.query.distance - slack

    def could_gain(self, length: float) -> bool:
        """Whether a path that is at least this long is worth a try."""
        least = self._cost.least(self.query, length)
        return bool(self.alternatives) or least < (1 - self.options.least_gain) * self.best

    def poses(self, states: Array) -> list[Any]:
        """The body's parts at each of `states`, as the scene measures them."""
        motion = self.kinematics.motion
        return [motion(part, states, self.padding, swept=False) for part in self.kinematics.parts]

    def least_gap(self, states: Array, times: Array) -> float:
        """Between any obstacle and the padded body on a timed path, if that is below its size."""
        steps = len(times) - 1
        every = Wanted(np.zeros(len(self.scene.discs)), np.ones(steps))
        motions = (self._avoidance.motion(slots, states) for slots in self._slots)
        return float(
            min(
                self.scene.measure(Neighbours.none(steps, 0, 1), every, motion, times, self.size)
                for motion in motions
            )
        )

    def onwards(self, start: Array, velocity: Array, passed: int = 0) -> Self:
        """The search from another state, once some of the waypoints have been passed."""
        query, position = self.query, self.kinematics.position
        return self._varied(
            query=replace(
                query, start=start, velocity=velocity, ends=(start[position], query.ends[1]),
                waypoints=query.waypoints[passed:], places=query.places[passed:],
            )
        )  # fmt: skip

    def as_far_as(self, target: Array, tolerance: float) -> Self:
        """The search that ends at `target`, with no waypoints."""
        first, last = self.query.ends[0], target[self.kinematics.position]
        return self._varied(
            query=replace(
                self.query, goal=Goal(last, tolerance=tolerance), target=target, ends=(first, last),
                distance=math.dist(first, last), waypoints=(), places=(),
            )
        )  # fmt: skip

    def within(self, scene: Scene) -> Self:
        return self._varied(scene=scene)

    def _varied(self, **changes: Any) -> Self:
        other = copy.copy(self)
        for name in ("routes", "is_sealed"):
            vars(other).pop(name, None)
        vars(other).update(changes, best=math.inf, notes={})
        return other
