"""A robot and its tasks as an OCP^λ. Every number is a parameter, so kernels are shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.routines import Flags
from planner.ocp.homotopy import Homotopy
from planner.ocp.integrators import integrate
from planner.ocp.problem import OCP
from planner.ocp.stages import Stages
from planner.planning.query import Query
from planner.planning.verify import Fault
from planner.robots.attitude import stepped
from planner.robots.kinematics import direction, kinematics_of
from planner.robots.robot import Robot

if TYPE_CHECKING:
    from planner.planning.discretisation import StartingPoint


class Task(Protocol):
    """Something that is asked of a plan. It adds its own rows, costs and parameters."""

    @property
    def structure(self) -> Any:
        """All that `declare` depends on, told apart by `repr`; `None` to declare it every time."""
        return None

    def declare(self, problem: "Transcriber") -> None:
        """State the task in symbols."""

    def constants(self) -> Mapping[str, Any]:
        """The values of its parameters that are the same for every query."""
        return {}

    def values(self, query: Query, start: "StartingPoint", end: Array) -> Mapping[str, Any]:
        """The values of the others, for a curve whose guess ends in the state `end`."""
        return {}

    def faults(self, times: Array, states: Array, controls: Array) -> Sequence[Fault]:
        """How a plan breaks the task, in the user's frame. The verifier checks our own."""
        return ()


class Scheme(NamedTuple):
    """How a problem is discretised."""

    integrator: str
    substeps: int
    free_time: bool
    swept: bool  # whether rules on the body hold between the nodes too
    spares: int = 0  # controls after the robot's, for tasks to use
    phased: bool = False  # whether each phase has its own length of step
    timed: bool = False  # and whether the time is then a state too, as moving obstacles need
    remembers: bool = False  # whether the control of the step before is a state
    # Whether a coarse Euler step takes its slope so far ahead that it mimics the plan's short ones.
    predicts: bool = False


@dataclass(frozen=True, eq=False)
class Transcription:
    stages: Stages
    clearance_rows: Flags  # which of a step's own rows keep the body within a region
    curved: tuple[bool, ...]  # for each link, whether its part can leave the chord of a step

    def at(self, parameter: str) -> slice:
        return self.stages.parameters[parameter].at


class Transcriber:
    """The symbols of one step, for tasks to state their rows and costs in.

    `state` and `next_state` are relative to `origin`, so that far-off scenes keep their digits.
    `leaving` and `arriving` are `dt` times the state's rate at either end, and `velocity` is that
    of the reference point at the last. Rows should be scaled to about 1, for which `unit` is a
    length that suits the scene. `pad` is extra clearance.
    """

    def __init__(self, robot: Robot, scheme: Scheme) -> None:
        self.robot, self.scheme, self._parameters = robot, scheme, dict[str, ca.SX]()
        n, m = len(robot.state_names), len(robot.control_names)
        states = ca.SX.sym("x", n + m * scheme.remembers + scheme.timed + scheme.phased)
        controls = ca.SX.sym("u", m + scheme.spares + scheme.phased)
        is_even = scheme.free_time and not scheme.phased
        clock: dict[str, Any] = {"duration": (1.0, 2.0)} if is_even else {"dt": 1.0}
        self.ocp = ocp = OCP(states, controls, steps=1, **clock)
        self.state, self.next_state = states[:n], ocp.next_state[:n]
        self.control, self.spares = controls[:m], controls[m : m + scheme.spares, 0]
        self.control_before = states[n : n + m * scheme.remembers, 0]
        self.unit, self.origin = ocp.parameter("unit"), ocp.parameter("origin", n)
        self.pad = ocp.parameter("pad", per_step=True)
        self.numbers = self.parameter("model", len(robot.equations.numbers))

        self.time, self.dt, self.dt_before, further = ocp.time, ocp.dt, ocp.dt, []
        if scheme.phased:
            stretch, self.is_free = ca.vertsplit(
                self.parameter("changes of step", 2, per_step=True)
            )
            self.jump = controls[-1]
            self.log_dt = states[-1] + stretch + self.is_free * self.jump
            self.dt, self.dt_before = ca.exp(self.log_dt), ca.exp(states[-1])
            self.time = states[-2] if scheme.timed else ca.SX(0)
            further = [self.time + self.dt] * scheme.timed + [self.log_dt]
        ocp.set_transition([self._advanced(), *[self.control] * scheme.remembers, *further])
        self.leaving = self.arriving = self.next_state - self.state
        if scheme.integrator == "rk4":
            self.leaving, self.arriving = (
                self.dt * self.rate(x) for x in (self.state, self.next_state)
            )
        self.velocity = self.rate(self.next_state)[kinematics_of(robot).position]
        self._clearance_rows: list[bool] = []
        self._links: list[tuple[ca.SX, ca.SX]] = []
        self._curved: list[bool] = []

    def rate(self, state: ca.SX) -> ca.SX:
        """Under this step's control."""
        return self.robot.equations.function(state + self.origin, self.control, self.numbers)

    def ahead(self, vector: ca.SX, state: ca.SX | None = None) -> ca.SX:
        """The part of `vector` that lies along the heading, by default that of `next_state`."""
        heading = (self.next_state if state is None else state)[self.robot.heading]
        return ca.dot(vector, direction(heading))

    @staticmethod
    def switched(rows: ca.SX, is_on: ca.SX) -> ca.SX:
        """`rows` where the parameter `is_on` is 1, and rows that always hold where it is 0."""
        return is_on * rows + (is_on - 1)

    def parameter(self, name: str, size: int = 1, *, per_step: bool = False) -> ca.SX:
        """A symbol whose value a task gives under the same name. It may be empty."""
        if name not in self._parameters and size:
            self._parameters[name] = self.ocp.parameter(name, size, per_step=per_step)
        return self._parameters.get(name, ca.SX(0, 1))

    def constrain(self, rows: ca.SX, name: str, *, clearance: bool = False) -> None:
        """Require `rows` ≤ 0 on every step. Rows for `clearance` are relaxed as obstacles are."""
        self.ocp.constrain(rows, name=name)
        self._clearance_rows += [clearance] * rows.numel()

    def link(self, features: ca.SX, context: ca.SX, *, curved: bool) -> None:
        """Offer what a bank of slots sees of a step."""
        self._links.append((features, context))
        self._curved.append(curved)

    def _advanced(self) -> ca.SX:
        scheme, flow = self.scheme, lambda state, _: self.rate(state)
        if scheme.predicts:
            plan_dt, is_coarse = ca.vertsplit(self.parameter("coarse", 2))
            lead = is_coarse * (self.dt - plan_dt) / 2
            flow = lambda state, _: self.rate(state + lead * self.rate(state))  # noqa: E731
        reached = integrate(scheme.integrator, scheme.substeps, flow, self.state, 0, self.dt)
        if self.robot.quaternion is None:
            return reached
        return stepped(
            self.robot, self.state, reached - self.state, euler=scheme.integrator == "euler"
        )

    def finish(self) -> Transcription:
        stages = self.ocp.stages(self._links)
        _ = stages.key  # it is cached with them
        rows = np.array(self._clearance_rows, dtype=bool)
        return Transcription(stages, rows, tuple(self._curved))


def times_of(homotopy: Homotopy) -> Array:
    """Those of the nodes of a transcription's present point."""
    if "changes of step" not in homotopy.stages.parameters:
        return homotopy.times()
    times = np.exp(np.minimum(homotopy.states[:, -1], 700.0))  # a diverging curve would overflow
    times[0] = 0
    return np.add.accumulate(times)


def transcribe(robot: Robot, scheme: Scheme, tasks: Sequence[Task]) -> Transcription:
    """The problem, from the cache if one of the same structure has been stated before."""

    def build() -> Transcription:
        problem = Transcriber(robot, scheme)
        for task in tasks:
            task.declare(problem)
        return problem.finish()

    structure = [
        robot.key,
        (robot.heading, robot.joints, robot.dimension, robot.quaternion, robot.is_planar_vehicle),
        *(task.structure for task in tasks),
    ]
    known = all(part is not None for part in structure)
    return cache.remembered(cache.digest("problem", scheme, structure) if known else None, build)
