"""What the planner returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from planner.checks import Array
from planner.planning.scenario import GeoOrigin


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

    Attributes:
        status: `solved` only if the independent verifier passed. The others are `invalid_start`,
            `invalid_goal`, `no_route`, `timeout` and `failed`; their arrays hold the last attempt.
        message: The reason for the status, with a remedy for a failure.
        state_names: Of the columns of `states`.
        control_names: Of the columns of `controls`.
        times: N + 1 of them, in seconds from 0.
        states: N + 1 rows. Angles are in radians, and not wrapped.
        controls: N rows.
        cost: The scenario's objective, as the verifier measured it.
        length: Of the reference point's path, in metres.
        clearance: The least distance from body to obstacle, in metres; infinite with none.
        stats: The effort spent, as plain JSON values.
        pinch: Where a failed path was squeezed.
        guess: The state path that the homotopy started from.
        trace: The zero curve, if `solve(trace=True)` asked for it.
        alternatives: Verified plans along other routes, best first.
        geo_origin: The scenario's, which places the plan on Earth.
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
    clearance: float = np.nan
    stats: dict[str, Any] = field(default_factory=dict)
    pinch: tuple[float, float] | None = None
    guess: Array | None = None
    trace: Trace | None = None
    alternatives: tuple["Plan", ...] = ()
    geo_origin: GeoOrigin | None = None

    @property
    def solved(self) -> bool:
        return self.status == PlanStatus.SOLVED

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0]) if len(self.times) else np.nan
