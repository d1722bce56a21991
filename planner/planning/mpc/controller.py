"""The public controller, for a scenario or for a user's own OCP^λ."""

import math
from collections.abc import Mapping
from typing import Any

from planner import checks
from planner.checks import InputError
from planner.native import stopwatch
from planner.ocp.problem import OCP
from planner.ocp.receding import Step
from planner.ocp.regulator import Regulator
from planner.planning.mpc.pilot import Pilot
from planner.planning.result import Plan
from planner.planning.scenario import Scenario

MAX_HORIZON = 10_000
_OPTIONS = {
    Scenario: ("cushion", "expect"),
    OCP: ("brake", "state_scale", "control_scale", "cost_scale"),
}


class MPC:
    """A receding-horizon controller. All symbolic work and compiling happen here.

    It looks `horizon` steps of `dt` seconds ahead. `deadline` is the most seconds that a step may
    spend on solving. With `delay`, each control is taken to act one step after it is asked for.
    The controller pickles, and serves one control loop.

    For a scenario, `cushion` is the clearance to keep beyond the margin where there is room, and
    `expect` lists examples of the obstacles that may be added later. For an OCP, `brake` is the
    control of last resort, and the scales are those of `Solver`.
    """

    def __init__(
        self,
        problem: Scenario | OCP,
        horizon: int | None = None,
        dt: float | None = None,
        *,
        deadline: float | None = None,
        delay: bool = False,
        seed: int = 0,
        compiled: bool = True,
        **options: Any,
    ) -> None:
        if not isinstance(problem, Scenario | OCP):
            raise InputError("problem: expected a planner.Scenario or a planner.OCP")
        for key in options:
            checks.choice("option", key, _OPTIONS[OCP if isinstance(problem, OCP) else Scenario])
        if horizon is not None:
            horizon = checks.count("horizon", horizon, at_most=MAX_HORIZON)
        options |= {
            "horizon": horizon,
            "dt": None if dt is None else checks.number("dt", dt, positive=True),
            "seed": checks.count("seed", seed, at_least=0),
            "compiled": compiled,
            "delay": delay,
        }
        self._deadline = math.inf if deadline is None else checks.seconds("deadline", deadline)
        self._loop = (
            Regulator(problem, **options) if isinstance(problem, OCP) else Pilot(problem, **options)
        )

    @property
    def horizon(self) -> int:
        return self._loop.horizon

    @property
    def dt(self) -> float | None:
        """None for an OCP with a free final time."""
        return self._loop.dt

    @property
    def plan(self) -> Plan | None:
        """In a scenario, the outcome of the last search for a global plan."""
        return self._loop.guide.plan if isinstance(self._loop, Pilot) else None

    def step(
        self,
        state: Any,
        time: float | None = None,
        *,
        goal: Any = None,
        reference: Any = None,
        obstacles: Any = None,
        parameters: Mapping[str, Any] | None = None,
        deadline: float | None = None,
    ) -> Step:
        """The control to apply from `state` at `time`, which defaults to one step after the last.

        Whatever else is given stays in force. `goal` is a `Goal`, (x, y) or (x, y, heading).
        `reference` replaces the global plan: a `Plan`, or rows that begin with x and y, one for
        `time` and each `dt` after it. `obstacles` replaces them all; a new one is taken to be
        where it is at `time`. For an OCP these three set the `parameters` of the same names.
        `deadline` holds for this step alone.
        """
        due = stopwatch.now() + (
            self._deadline if deadline is None else checks.seconds("deadline", deadline)
        )
        now = None if time is None else checks.number("time", time)
        if isinstance(self._loop, Pilot):
            if parameters:
                raise InputError(
                    "parameters: a scenario has none; use goal, reference or obstacles"
                )
            return self._loop.step(state, now, due, goal, reference, obstacles)
        named = {"goal": goal, "reference": reference, "obstacles": obstacles}
        changes = {name: value for name, value in named.items() if value is not None}
        return self._loop.step(state, now, due, {**changes, **(parameters or {})})
