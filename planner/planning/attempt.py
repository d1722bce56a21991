"""The record of one guess: where its curves began, how they ran and where they ended."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from planner.checks import Array
from planner.continuation.status import Status
from planner.native.buffers import SYMBOLIC
from planner.ocp import diagnosis
from planner.planning.discretisation import StartingPoint, Trajectory
from planner.planning.local import Iterate, LocalResult, Work
from planner.planning.query import Query
from planner.planning.result import Trace
from planner.planning.tasks.objective import Cost
from planner.planning.transcription import times_of
from planner.planning.verify import Verdict
from planner.world.shapes import spot

MOST_BLAMED = 3  # obstacles that a message names


@dataclass(eq=False)
class Attempt:
    """`times`, `states` and `controls` are those of its last local solve, in the user's frame."""

    kind: str  # of its guess
    query: Query
    start: StartingPoint
    iterate: Iterate
    progress: Callable[[float], None] | None = None
    pivots: dict[int, tuple[float, ...]] | None = None  # given if its first curve is traced
    work: Work = field(default_factory=Work)
    status: Status | None = None  # of its last local solve; `None` if another guess did better
    lam: float = 0.0
    estimate: float = math.inf  # the solver's own cost on the first grid
    verdict: Verdict | None = None  # only a passed one is kept
    reason: str = "another guess did better"
    pinch: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self.guess = self.states = self.query.for_user(self.iterate.homotopy.states)
        self.times, self.controls = np.empty(0), np.empty((0, 0))
        self._points: list[tuple[float, float, Array]] = []
        self._tracing = self.pivots is not None

    @property
    def cost(self) -> float:
        return self.verdict.cost if self.verdict else math.inf

    @property
    def trajectory(self) -> Trajectory:
        """In the solver's frame."""
        return Trajectory(self.times, self.states - self.query.shift, self.controls)

    @property
    def is_watched(self) -> bool:
        return self._tracing or self.progress is not None

    @property
    def trace(self) -> Trace | None:
        if not self._points or self.pivots is None:
            return None
        arcs, lambdas, states = zip(*self._points, strict=True)
        return Trace(np.array(arcs), np.array(lambdas), states, self.pivots)

    def watch(self, arc_length: float, lam: float) -> None:
        if self._tracing:
            self._points.append(
                (arc_length, lam, self.query.for_user(self.iterate.homotopy.states))
            )
        if self.progress:
            self.progress(lam)

    def record(self, result: LocalResult, controls: int, dt: float | None) -> None:
        """Take note of a local solve. The first `controls` are the robot's."""
        homotopy = self.iterate.homotopy
        self.status, self.lam, self._tracing = result.status, result.lam, False
        self.work.add(result.work)
        self.times, self.states = times_of(homotopy), self.query.for_user(homotopy.states)
        if self.start.is_fixed:  # without the solver's rounding
            self.times = np.arange(len(self.times)) * (dt or self.times[1])
        self.controls = homotopy.controls[:, :controls].copy()

    def reject(self, verdict: Verdict) -> None:
        """Give the verifier's reason for the failure."""
        self.reason = f"the verifier rejected the result: {verdict.message}"
        self.pinch = verdict.faults[0].position

    def explain(self, position: slice) -> None:
        """Say why the local solve failed. Its large multipliers name what pinched the path."""
        (homotopy, obstacles), status = self.iterate, self.status
        if status is None:
            return
        self.reason = status.message
        if status in (Status.TIMEOUT, Status.SADDLE, Status.SOLVED):
            return
        if status is Status.NOT_FINITE:
            with SYMBOLIC:
                self.reason = diagnosis.not_finite(homotopy) or status.message
        elif blamed := obstacles.blamed():
            step, names = blamed
            self.pinch = tuple(self.states[step + 1, position].tolist())
            self.reason = (
                f"the path was pinched near ({spot(*self.pinch)}) by "
                f"{' and '.join(names[:MOST_BLAMED])}, at λ = {self.lam:.4g}"
                + ", when the iterations ran out"
                * (status is Status.ITERATION_LIMIT)
            )
        else:
            rule = (diagnosis.tightest(homotopy) or "the dynamics").rpartition("that of ")[2]
            rule = re.sub(r"\[\d+]", "", rule)
            self.reason = f"no motion near the guess could meet {rule} (at λ = {self.lam:.4g})"


def ranked(attempts: Iterable[Attempt], cost: Cost) -> list[Attempt]:
    """Those that were verified, the one to prefer first."""
    verdicts = {attempt: attempt.verdict for attempt in attempts if attempt.verdict}
    lowest = min((verdict.cost for verdict in verdicts.values()), default=math.inf)
    return sorted(verdicts, key=lambda attempt: cost.rank(verdicts[attempt], lowest))
