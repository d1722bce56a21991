"""From a starting point to a local minimum: the protocol, and the homotopy that fulfils it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from planner.continuation.status import Status
from planner.continuation.tracking import Tracker, Walk
from planner.ocp.homotopy import Homotopy
from planner.planning.active_set import ActiveSet
from planner.world.growth import Growing


@dataclass
class Work:
    """What a local solve spent. These are a plan's `stats`."""

    iterations: int = 0
    steps: int = 0
    turning_points: int = 0
    leaps: int = 0
    refills: int = 0
    arc_length: float = 0.0

    def add(self, other: "Work | Walk") -> None:
        self.iterations += other.iterations
        self.steps += other.steps
        self.turning_points += other.turning_points
        self.leaps += other.leaps
        self.arc_length += other.arc_length
        self.refills += other.refills if isinstance(other, Work) else 0


class Iterate(NamedTuple):
    """A posed problem: its parameters and its point, and the obstacles that its steps hold."""

    homotopy: Homotopy
    obstacles: ActiveSet


class Allowance(NamedTuple):
    deadline: float  # on the clock of `stopwatch.now`
    effort: float = 1.0  # the share of the usual iteration limit
    rival: float = math.inf  # the cost that a minimum must beat to be of any use
    telling_gap: float = 0.0  # the 1-λ from which a curve's cost is held against that
    watch: Callable[[float, float], None] | None = None  # called with the arc length and λ


class LocalResult(NamedTuple):
    status: Status | None  # `None` if it gave up because it could not beat the rival
    lam: float  # how far it came, from 0 to 1
    work: Work


class LocalSolver(Protocol):
    def solve(self, iterate: Iterate, lam: float, budget: Allowance) -> LocalResult:
        """Move `iterate` to a local minimum, and keep its active obstacle set up to date.

        `lam` is 0 for a guess, and near 1 for a point that is almost a minimum already.
        """


class HomotopySolver(NamedTuple):
    """Follows the zero curve through the iterate.

    A change of the active set changes the map, so `a` is then solved for anew to put the current
    point on a curve of the new one (Watson's re-anchoring).
    """

    tracker: Tracker

    def solve(self, iterate: Iterate, lam: float, budget: Allowance) -> LocalResult:
        return _Curve(iterate, budget).follow(self.tracker, lam)


class _Curve:
    def __init__(self, iterate: Iterate, budget: Allowance) -> None:
        self.homotopy, self.obstacles = iterate
        self.options, self.budget, self.work = self.obstacles.options, budget, Work()
        self._setbacks = 0

    def follow(self, tracker: Tracker, lam: float) -> LocalResult:
        homotopy, work, step = self.homotopy, self.work, None
        while work.refills < self.options.most_refills:
            walk = tracker.begin(homotopy.anchor(lam))
            walk.deadline, walk.step = self.budget.deadline, step or walk.step
            walk.max_iterations = int(self.budget.effort * walk.max_iterations) - work.iterations
            resume = self._walk(walk)
            work.add(walk)
            if resume is None:
                homotopy.read()
                is_saddle = walk.status is Status.SOLVED and not homotopy.is_minimum(walk.index)
                return LocalResult(Status.SADDLE if is_saddle else walk.status, walk.lam, work)
            lam, step = resume
            work.refills += 1
        return LocalResult(Status.ITERATION_LIMIT, lam, work)

    def _walk(self, walk: Walk) -> tuple[float, float] | None:
        """Go on to the end, or until the active set changes: then the λ and step to resume with."""
        obstacles, watch = self.obstacles, self.budget.watch
        for _ in walk:
            self.homotopy.read()
            if watch:
                watch(self.work.arc_length + walk.arc_length, walk.lam)
            if walk.index:  # only a minimum may be re-anchored: elsewhere λ runs backwards
                continue
            if walk.status is None and self._cannot_win(walk.lam):
                return None
            due = not obstacles.complete and (walk.status is not None or obstacles.has_strayed())
            if due and (resume := self._refill(walk)):
                return resume
        return None

    def _cannot_win(self, lam: float) -> bool:
        """Near its end, a curve's cost is about that of its minimum, and seldom above it."""
        rival, gap = self.budget.rival, 1 - lam
        if rival == math.inf or gap > self.budget.telling_gap:
            return False
        return self.homotopy.cost() > rival * (1 + gap)

    def _refill(self, walk: Walk) -> tuple[float, float] | None:
        obstacles, options, lam, step = self.obstacles, self.options, walk.lam, walk.step
        depth = obstacles.intrusion()
        if depth <= (-obstacles.near if walk.status is None else 0):
            return None
        if (
            depth > options.deep
            and obstacles.growing < Growing.ALL
            and self._setbacks < options.most_setbacks
        ):
            self._setbacks += 1  # take the step again, knowing what lies ahead
            lam, step = walk.show_previous(), step / 4
            self.homotopy.read()
        if not obstacles.update():
            walk.show_last()
            return None
        return min(lam, 1 - min(options.retreat, 2 * max(depth, 0))), step
