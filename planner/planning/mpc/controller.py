"""The public controller, for a scenario or for a user's own OCP^λ."""

import math
from collections.abc import Mapping
from typing import Any, Self

from planner import checks
from planner.checks import InputError
from planner.native import stopwatch
from planner.ocp.mpc.general import GeneralMPC
from planner.ocp.mpc.result import ControlStep
from planner.ocp.problem import OCP
from planner.planning.mpc.tracking import TrackingMPC
from planner.planning.result import Plan
from planner.planning.scenario import Scenario

MAX_HORIZON = 10_000
_OPTIONS = {
    TrackingMPC: ("cushion", "expect", "offset_free", "background"),
    GeneralMPC: ("brake", "state_scale", "control_scale", "cost_scale"),
}


class MPC:
    """A receding-horizon controller. All symbolic work and compiling happen when it is made.

    It pickles, and serves one control loop: do not call `step` from two threads at once. One that
    plans in the background has a process, which ends with `close`, `with` or the controller.

    Args:
        problem: A `Scenario`, whose global plan it tracks, or an `OCP` to solve at each sample.
        horizon: The steps to look ahead. The default is 25, 24 for a drone, or the OCP's own.
        dt: The seconds in a step. The default is the OCP's own, or 0.1. It is less if the
            scenario's `max_dt` is, or if a drone could turn 0.4 rad in that time.
        deadline: The most seconds that a step may take.
        delay: Whether each control acts one step after it is asked for.
        seed: Decides the random choices of cold solves and of global plans.
        compiled: If false, the kernels run in CasADi's interpreter.
        **options: For a scenario, `cushion` is the clearance in metres to keep beyond the margin
            where there is room, and `expect` lists examples of the obstacles that may be added
            later. `offset_free` estimates a constant disturbance and cancels it; by default only if
            the robot needs effort to stand still. `background` makes global plans and cuts maps
            beside the loop; by default if there is a `deadline`. For an OCP, `brake` is the control
            of last resort, and `state_scale`, `control_scale` and `cost_scale` are those of
            `Solver`.

    Raises:
        InputError: If an argument is wrong.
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
        kind: Any = GeneralMPC if isinstance(problem, OCP) else TrackingMPC
        for key in options:
            checks.choice("option", key, _OPTIONS[kind])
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
        if kind is TrackingMPC and options.get("background") is None:
            options["background"] = self._deadline < math.inf
        self._loop: GeneralMPC | TrackingMPC = kind(problem, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the background process, if there is one. Any later step does its own planning."""
        if isinstance(self._loop, TrackingMPC):
            self._loop.close()

    @property
    def horizon(self) -> int:
        """The number of steps that it looks ahead."""
        return self._loop.horizon

    @property
    def dt(self) -> float | None:
        """The seconds in a step; `None` for an OCP with a free final time."""
        return self._loop.dt

    @property
    def plan(self) -> Plan | None:
        """In a scenario, the outcome of the last search for a global plan."""
        return self._loop.plan if isinstance(self._loop, TrackingMPC) else None

    def step(
        self,
        state: Any,
        time: float | None = None,
        *,
        goal: Any = None,
        reference: Any = None,
        speed: float | None = None,
        obstacles: Any = None,
        parameters: Mapping[str, Any] | None = None,
        deadline: float | None = None,
    ) -> ControlStep:
        """Find the control to apply now.

        `goal`, `reference`, `obstacles` and `parameters` stay in force until they are given again.
        For an OCP, the first three and `speed` set the parameters of the same names.

        Args:
            state: As measured. Angles may be wrapped.
            time: Of the measurement, in seconds. The default is one step after the last.
            goal: In any form that `Goal.of` takes.
            reference: Followed in place of the global plan until a goal is given: a `Plan`, or
                rows that begin with a position, one for `time` and each `dt` after it.
            speed: With it, `reference` is a path with no clock, to be followed at this many metres
                a second, or slower where the robot must.
            obstacles: All the obstacles. An object that the controller already holds moves on as
                predicted; a new one is where it is at `time`.
            parameters: New values of an OCP's parameters, by name.
            deadline: In seconds, for this step alone.

        Returns:
            The control, which is always finite, with its prediction and where it came from.

        Raises:
            InputError: If an argument is wrong. A solve that fails raises nothing.
        """
        allowed = self._deadline if deadline is None else checks.seconds("deadline", deadline)
        due = stopwatch.now() + allowed
        now = None if time is None else checks.number("time", time)
        named = {"goal": goal, "reference": reference, "speed": speed, "obstacles": obstacles}
        changes = {name: value for name, value in named.items() if value is not None}
        if isinstance(self._loop, GeneralMPC):
            return self._loop.step(state, now, due, {**changes, **(parameters or {})})
        if parameters:
            raise InputError("parameters: a scenario has none; use goal, reference or obstacles")
        return self._loop.step(state, now, due, **changes)
