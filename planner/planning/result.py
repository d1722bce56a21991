"""What the planner returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from planner.checks import Array


class PlanStatus(StrEnum):
    """How a plan came out. Each compares equal to its name in lower case."""

    SOLVED = "solved"
    INVALID_START = "invalid_start"
    INVALID_GOAL = "invalid_goal"
    NO_ROUTE = "no_route"
    TIMEOUT = "timeout"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Trace:
    """How the homotopy reached a plan, at each accepted point of its curve."""

    arc_lengths: Array
    lambdas: Array
    states: tuple[Array, ...]  # the state path at each point; the first is the guess
    # Obstacle index -> the point it shrinks to at λ = 0. The others kept their size.
    pivots: dict[int, tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A trajectory, or the reason there is none. Controls are held constant between times.

    `status` is `solved` only if the independent verifier passed. The others are `invalid_start`,
    `invalid_goal`, `no_route`, `timeout` and `failed`; their arrays hold the last attempt, if any.
    """

    status: str
    message: str
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    times: Array = field(default_factory=lambda: np.empty(0))
    states: Array = field(default_factory=lambda: np.empty((0, 0)))
    controls: Array = field(default_factory=lambda: np.empty((0, 0)))
    cost: float = np.nan
    length: float = np.nan
    clearance: float = np.nan  # least distance from body to obstacle; infinite with no obstacles
    stats: dict[str, Any] = field(default_factory=dict)  # plain JSON values
    pinch: tuple[float, float] | None = None  # where a failed path was squeezed
    guess: Array | None = None  # the state path that the homotopy started from
    trace: Trace | None = None  # kept on request: `solve(trace=True)`
    alternatives: tuple["Plan", ...] = ()  # verified plans along other routes, best first

    @property
    def solved(self) -> bool:
        return self.status == PlanStatus.SOLVED

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0]) if len(self.times) else np.nan
