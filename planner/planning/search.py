"""One solve: which guesses are followed, in what order, and when to stop."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.checks import Array
from planner.native import stopwatch
from planner.planning.attempt import Attempt
from planner.planning.posing import start_from
from planner.planning.query import Query
from planner.planning.report import Report, Trial
from planner.planning.result import Plan
from planner.planning.setup import Setup
from planner.planning.sketches import Sketch

BREADTH = 3  # routes to choose from
GOOD_ENOUGH = 1.1  # against a lower bound: no other route can gain much on such a plan
# For each pass over the guesses: their slowness, fineness and laxity (see `start_from`).
PASSES = ((1.2, 1.0, 1.0), (2.0, 1.0, 0.005), (1.0, 2.0, 0.05), (3.0, 3.0, 0.005))
Variation = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Options:
    guess: str | Array  # auto, line, random, or a polyline in the solver's frame
    attempts: int
    alternatives: int
    deadline: float
    trace: bool
    progress: Callable[[int, float], None] | None


class Search:
    def __init__(self, setup: Setup, query: Query, options: Options, seed: int) -> None:
        self.setup, self.query, self.options = setup, query, options
        self.rng, self.report = np.random.default_rng(seed), Report(setup, query)
        self.solved: list[Trial] = []  # best first
        self.shortest = query.distance  # a lower bound on the length of any path
        self.sealed = False

    def run(self) -> Plan:
        for sketch, variation in itertools.islice(self._guesses(), self.options.attempts):
            if self._late():
                break
            self._follow(sketch, variation)
        if self.solved:
            return self.report.success(self.solved, late=self._late())
        if self.sealed or (not self._late() and self._is_sealed):
            text = "no route: obstacles or bounds seal the goal off from the start for this body"
            return self.report.refusal("no_route", text)
        return self.report.failure(late=self._late())

    def _guesses(self) -> Iterator[tuple[Sketch, Variation]]:
        """Guesses for as long as they could help. Later passes are only for failures."""
        known: list[Sketch] = []
        for sketch in self._first_pass():
            known.append(sketch)
            yield sketch, PASSES[0]
            if sketch.kind == "manoeuvre" and not self.solved:
                yield sketch, PASSES[1]  # it is known to be drivable, so hold on to it harder
        for variation in itertools.cycle([*PASSES[1:], PASSES[0]]):
            for sketch in self._fresh() or known:
                if self.solved or self.sealed:
                    return
                yield sketch, variation
            if not known:
                return

    def _fresh(self) -> list[Sketch]:
        """New random guesses, if that is the kind asked for."""
        guess, guesses = self.options.guess, self.setup.guesses
        if not isinstance(guess, str) or guess == "auto":
            return []
        lines = (
            guesses.lines(self.query, self.rng) if guess == "line" else [guesses.blind(self.query)]
        )
        return lines[:1]

    def _first_pass(self) -> Iterator[Sketch]:
        guess, guesses, query = self.options.guess, self.setup.guesses, self.query
        if not isinstance(guess, str):
            yield from guesses.along(query, guess)[:1]
            return
        if guess != "auto":
            yield from self._fresh()
            return
        straight_first = self.setup.site.grows_safely(query.nearby) and guesses.is_nimble(query)
        if straight_first:
            yield guesses.lines(query, self.rng)[0]
            if self._is_settled():
                return
        sources = [self._routes, self._manoeuvres]
        for source in sources if guesses.is_nimble(query) else sources[::-1]:
            if self.sealed or self._is_settled():
                return
            yield from self._promising(source())
        if not self.solved and not self.sealed and not straight_first:
            yield from guesses.lines(query, self.rng)[:1]

    def _routes(self) -> Iterator[Sketch]:
        """The quickest way of driving each route, and then the other ways."""
        guesses, count = self.setup.guesses, max(self.options.alternatives + 1, BREADTH)
        routes = guesses.routes(self.query, count, self.options.deadline)
        if routes:
            self.shortest = routes[0].length
        elif not self._late():
            self.sealed = self._is_sealed
        others: list[Sketch] = []
        for route in routes:
            if self._could_gain(route.length):
                best, *rest = guesses.along(self.query, route.points, route.length)
                others += rest
                yield best
        yield from sorted(others, key=lambda sketch: sketch.duration)

    def _manoeuvres(self) -> Iterator[Sketch]:
        guesses = self.setup.guesses
        if not guesses.is_nimble(self.query):
            self.sealed = self._is_sealed  # a proof is far quicker than a search in vain
        elif self.solved and self.setup.scenario.robot.is_disc and self.setup.mobility.pivots:
            return  # such a robot can drive any route as it stands
        if not self.sealed:
            yield from guesses.manoeuvres(self.query, self.options.deadline)

    def _promising(self, sketches: Iterable[Sketch]) -> Iterator[Sketch]:
        enough = len(self.solved) + max(BREADTH, self.options.alternatives + 1)
        for sketch in sketches:
            if self._could_gain(sketch.shortest):
                yield sketch
            if len(self.solved) >= enough:
                return

    def _could_gain(self, length: float) -> bool:
        return bool(self.options.alternatives) or self._least_cost(length) < 0.995 * self._best()

    def _follow(self, sketch: Sketch, variation: Variation) -> None:
        options, number = self.options, len(self.report.trials) + 1
        report = options.progress
        attempt = Attempt(
            self.setup, self.query, self.rng, options.deadline, trace=options.trace,
            progress=(lambda lam: report(number, lam)) if report else None,
        )  # fmt: skip
        start = start_from(self.setup, self.query, sketch, *variation)
        outcome = attempt.run(start, math.inf if options.alternatives else self._best())
        self.report.trials.append(Trial(sketch.kind, attempt, outcome))
        if outcome.verified:
            self.solved.append(self.report.trials[-1])
            self.solved.sort(key=lambda trial: trial.outcome.cost)

    def _best(self) -> float:
        return self.solved[0].outcome.cost if self.solved else math.inf

    def _least_cost(self, length: float) -> float:
        """A lower bound on the cost of a path that is at least this long."""
        asked = self.setup.scenario.objective
        length = 0.0 if asked.miss else max(length - self.query.goal.tolerance, 0)
        return length * (asked.length + asked.time / self.setup.mobility.top_speed)

    def _is_settled(self) -> bool:
        if not self.solved or self.options.alternatives:
            return False
        outcome, asked = self.solved[0].outcome, self.setup.scenario.objective
        assert outcome.verdict is not None
        miss = math.dist(outcome.states[-1, :2].tolist(), self.query.goal.position.tolist())
        if asked.miss and outcome.cost <= asked.miss * self.query.goal.tolerance**2:
            return True
        if asked.miss or asked.effort:
            # No bound on the cost is known, so a plan that goes straight and arrives must do.
            arrives = asked.miss * miss**2 <= (GOOD_ENOUGH - 1) * outcome.cost
            return arrives and outcome.verdict.length + miss <= GOOD_ENOUGH * self.shortest
        return outcome.cost <= GOOD_ENOUGH * self._least_cost(self.shortest)

    @cached_property
    def _is_sealed(self) -> bool:
        """Whether it is proved that no plan exists."""
        scenario, site, query = self.setup.scenario, self.setup.site, self.query
        if scenario.objective.miss or scenario.collision == "nodes" or site.inradius < 0:
            return False
        return site.roadmap.disconnected(query.start[:2], query.target[:2], query.goal.tolerance)

    def _late(self) -> bool:
        return stopwatch.now() > self.options.deadline
