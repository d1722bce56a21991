"""A robot and its tasks as an OCP^λ. Every number is a parameter, so kernels are shared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from planner.checks import Array
from planner.native import cache
from planner.native.routines import Flags
from planner.ocp.problem import OCP
from planner.ocp.stages import Stages
from planner.planning.query import Query
from planner.planning.verify import Fault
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
    `leaving` and `arriving` are dt times the state's rate at either end. Rows should be scaled to
    about 1, for which `unit` is a length that suits the scene. `pad` is extra clearance.
    """

    def __init__(self, robot: Robot, scheme: Scheme) -> None:
        self.robot, self.scheme = robot, scheme
        n, m = len(robot.state_names), len(robot.control_names)
        self.state, controls = ca.SX.sym("x", n), ca.SX.sym("u", m + scheme.spares)
        self.control, self.spares = controls[:m], controls[m:, 0]
        clock: dict[str, Any] = {"duration": (1.0, 2.0)} if scheme.free_time else {"dt": 1.0}
        self.ocp = ocp = OCP(self.state, controls, steps=1, **clock)
        self.next_state = ocp.next_state
        self.unit, self.origin = ocp.parameter("unit"), ocp.parameter("origin", n)
        self.pad = ocp.parameter("pad", per_step=True)
        self.numbers = numbers = self.parameter("model", len(robot.equations.numbers))

        def rate(state: ca.SX) -> ca.SX:
            return robot.equations.function(state + self.origin, self.control, numbers)

        ocp.set_dynamics(rate(self.state), integrator=scheme.integrator, substeps=scheme.substeps)
        self.leaving = self.arriving = self.next_state - self.state
        if scheme.integrator == "rk4":
            self.leaving, self.arriving = ocp.dt * rate(self.state), ocp.dt * rate(self.next_state)
        self._clearance_rows: list[bool] = []
        self._links: list[tuple[ca.SX, ca.SX]] = []
        self._curved: list[bool] = []

    def parameter(self, name: str, size: int = 1, *, per_step: bool = False) -> ca.SX:
        """A symbol whose value a task gives under the same name. It may be empty."""
        return self.ocp.parameter(name, size, per_step=per_step) if size else ca.SX(0, 1)

    def constrain(self, rows: ca.SX, name: str, *, clearance: bool = False) -> None:
        """Require `rows` ≤ 0 on every step. Rows for `clearance` are relaxed as obstacles are."""
        self.ocp.constrain(rows, name=name)
        self._clearance_rows += [clearance] * rows.numel()

    def link(self, features: ca.SX, context: ca.SX, *, curved: bool) -> None:
        """Offer what a bank of slots sees of a step."""
        self._links.append((features, context))
        self._curved.append(curved)

    def finish(self) -> Transcription:
        stages = self.ocp.stages(self._links)
        _ = stages.key  # it is cached with them
        rows = np.array(self._clearance_rows, dtype=bool)
        return Transcription(stages, rows, tuple(self._curved))


def transcribe(robot: Robot, scheme: Scheme, tasks: Sequence[Task]) -> Transcription:
    """The problem, from the cache if one of the same structure has been stated before."""

    def build() -> Transcription:
        problem = Transcriber(robot, scheme)
        for task in tasks:
            task.declare(problem)
        return problem.finish()

    structure = [robot.key, *(task.structure for task in tasks)]
    known = all(part is not None for part in structure)
    return cache.remembered(cache.digest("problem", scheme, structure) if known else None, build)
