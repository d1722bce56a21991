"""Everything that is prepared once for a scenario: its world, its kernels and its verifier."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from planner.checks import InputError
from planner.continuation.expressions import SYMBOLIC
from planner.ocp.engine import Engine
from planner.planning.following import Follower
from planner.planning.guesses import Guesses
from planner.planning.scenario import Scenario
from planner.planning.site import Site
from planner.planning.transcription import Transcription, transcribe
from planner.planning.verify import Verifier
from planner.robots.lifting import Lifter
from planner.robots.mobility import Mobility, half_widths
from planner.world.shapes import Obstacle


class Setup:
    """Kernels are built on first use, so that a hopeless query is refused without them."""

    def __init__(self, scenario: Scenario, **engine_options: Any) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError("scenario: expected a planner.Scenario, such as planner.load returns")
        self.scenario, self._engine_options = scenario, engine_options
        self.site = site = Site(scenario)
        with SYMBOLIC:
            self.verifier = Verifier(scenario)
            self.mobility = Mobility.of(scenario.robot)
            self.lifter = Lifter(scenario.robot, self.mobility)
        start, goal = scenario.start[:2] - site.origin, scenario.goal.position - site.origin
        self.banks = site.banks(site.around(start, goal))
        self.moving = bool(len(site.moving))  # this and the banks are read by the first `kernels`
        self.size = site.reach or math.dist(start, goal) / 20 or self.mobility.top_speed
        self.guesses = Guesses(scenario, site, self.mobility, self.size)
        self._kernels: dict[int, tuple[Transcription, Engine]] = {}

    def with_obstacles(self, obstacles: Sequence[Obstacle]) -> Self:
        """This set-up, and its kernels, in another world that its banks can hold."""
        other = copy.copy(self)
        other.site = Site(self.scenario, obstacles)
        other.verifier = self.verifier.with_obstacles(obstacles)
        other.guesses = self.guesses.on(other.site)
        return other

    def prepare(self) -> None:
        """Do now what would otherwise be done by the first query."""
        engine = self.kernels()[1]
        if self.scenario.horizon.steps:
            engine.homotopy(self.scenario.horizon.steps)
        self.site.growth.select([])

    def kernels(self, substeps: int = 1) -> tuple[Transcription, Engine]:
        """The problem with `substeps` Runge-Kutta steps in each of its own, and its engine."""
        if substeps not in self._kernels:
            with SYMBOLIC:
                problem = transcribe(
                    self.scenario, self.banks, moving=self.moving, substeps=substeps
                )
            self._kernels[substeps] = problem, Engine(problem.stages, **self._engine_options)
        return self._kernels[substeps]

    def follower(self, *arguments: Any) -> Follower:
        """What takes a posed guess to a minimum. A comparison puts its peers here."""
        return Follower(*arguments)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Typical sizes of the controls, lines and states. Those of x and y await the query."""
        lines = sum(bank.count for bank in self.banks if bank.vertices)
        states = half_widths(*self.mobility.state_ranges)
        states[list(self.scenario.robot.angles)] = 1
        duration = np.ones(int(self.kernels()[0].stages.free_time))
        return np.concatenate(
            [half_widths(*self.mobility.control_ranges), [2.0, 3.0] * lines, states, duration]
        )
