"""What a source of guesses is, and what it may know of the solve that it serves."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from planner.native import stopwatch
from planner.planning.guesses.timing import Guess, Timing
from planner.planning.query import Query
from planner.world.roadmap import Route

if TYPE_CHECKING:
    from planner.planning.formulation import Formulation, Surroundings


class GuessSource(Protocol):
    def guesses(self, search: "Search") -> Iterator[Guess]:
        """Timed guesses in the solver's frame, the best first. Each is made only when asked for."""


class Search:
    """`best` is the cost of the best plan so far, which the pipeline keeps up to date."""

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
        best: float,
    ) -> None:
        self.scenario, self.kinematics = formulation.scenario, formulation.kinematics
        self.mobility, self.size = formulation.mobility, formulation.size
        self.padding = formulation.padding
        self.options, self._cost = formulation.options.search, formulation.cost
        self.few = formulation.options.obstacles.most_discs
        self.query, self.scene, self.nearby = query, around.scene, around.nearby
        self.rng, self.deadline, self.alternatives = rng, deadline, alternatives
        self.timing = Timing(self.scenario.robot, self.mobility, self.size)
        self.breadth = min(max(self.options.breadth, alternatives + 1), attempts)  # of a source
        self.best = best

    @property
    def is_late(self) -> bool:
        return stopwatch.now() > self.deadline

    @cached_property
    def is_sealed(self) -> bool:
        """Whether it is proved that no plan exists."""
        if self.scenario.objective.miss or self.scenario.collision == "nodes":
            return False
        return self.scene.is_sealed(*self.query.ends, self.query.goal.tolerance, self.deadline)

    @cached_property
    def routes(self) -> list[Route]:
        """For a disc within the body, in distinct homotopy classes, the shortest first."""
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
        return known[0].length if known else self.query.distance

    def could_gain(self, length: float) -> bool:
        """Whether a path that is at least this long is worth a try."""
        least = self._cost.least(self.query, length)
        return bool(self.alternatives) or least < (1 - self.options.least_gain) * self.best
