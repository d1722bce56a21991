"""What the planner returns."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from planner import checks
from planner.checks import Array, InputError
from planner.planning import sampling
from planner.planning.scenario import GeoOrigin
from planner.robots.robot import Robot


class PlanStatus(StrEnum):
    """How a plan came out. Each compares equal to its name in lower case."""

    SOLVED = "solved"
    INVALID_START = "invalid_start"
    INVALID_GOAL = "invalid_goal"
    NO_ROUTE = "no_route"
    TIMEOUT = "timeout"
    FAILED = "failed"
    SAMPLED = "sampled"


@dataclass(frozen=True, eq=False)
class Trace:
    """How the homotopy reached a plan, at each accepted point of its curve."""

    arc_lengths: Array
    lambdas: Array
    states: tuple[Array, ...]  # the state path at each point; the first is the guess
    # Obstacle index -> the point it shrinks to at λ = 0. The others kept their size.
    pivots: dict[int, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A trajectory, or the reason there is none. Controls are held constant between times.

    Attributes:
        status: `solved` only if the independent verifier passed. The others are `invalid_start`,
            `invalid_goal`, `no_route`, `timeout` and `failed`; their arrays hold the last attempt.
            A solved plan's copy at a fixed rate is `sampled`.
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
        robot: The scenario's, whose dynamics `sample` follows.
        integrator: The scenario's.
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
    pinch: Any = None
    guess: Array | None = None
    trace: Trace | None = None
    alternatives: tuple["Plan", ...] = ()
    geo_origin: GeoOrigin | None = None
    robot: Robot | None = field(default=None, repr=False)
    integrator: str = "rk4"

    @property
    def solved(self) -> bool:
        return self.status == PlanStatus.SOLVED

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0]) if len(self.times) else np.nan

    def sample(self, times: ArrayLike) -> sampling.Samples:
        """The states and the controls at any times, on the motion that the verifier checks.

        That is the flow of the dynamics from the node before each time, or Euler's straight step
        if that is the integrator. Angles are continuous. A node has its own state, and the control
        that begins there. The last node keeps the last control, which is NaN if there is no step.

        Args:
            times: In seconds, in any order, from the plan's first time to its last.

        Returns:
            `states` and `controls`, with a row for each time. A single time gives single rows.

        Raises:
            InputError: If a time is outside the plan, or the plan has no motion or no robot.
        """
        arrays = self.times, self.states, self.controls
        if not len(self.times) or not all(np.isfinite(array).all() for array in arrays):
            raise InputError(f"plan: has no motion to sample; its status is `{self.status}`")
        if self.robot is None:
            raise InputError(
                "plan: sampling needs its robot's dynamics; read it with load_plan(path, scenario)"
            )
        if (np.diff(self.times) < 0).any():
            raise InputError("plan: its times must not decrease")
        return sampling.sample(self.robot, self.integrator, *arrays, times)

    def at_fixed_rate(self, period: float) -> Self:
        """A copy of a solved plan with a node every `period` seconds, and one at its end.

        Its states lie on the verified motion. But its controls, if held for a whole period, miss
        the instants at which the plan switches them. So its status is `sampled`, not `solved`.
        """
        period = checks.number("period", period, positive=True)
        if not self.solved:
            raise InputError(f"plan: is not solved; its status is `{self.status}`")
        times = sampling.ticks(self.times[0], self.times[-1], period)
        states, controls = self.sample(times)
        return replace(
            self, status=PlanStatus.SAMPLED, message=f"a solved plan, sampled every {period:g} s",
            times=times, states=states, controls=controls[:-1], alternatives=(),
        )  # fmt: skip
