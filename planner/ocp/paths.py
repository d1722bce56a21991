"""The solution path of an optimal control problem in one of its parameters.

The homotopy finds the first plan. The path is then followed on the problem stacked by single
shooting, at λ = 1, so a step costs the cube of the number of controls.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import Array, InputError
from planner.continuation.paths.fritz_john import FritzJohn
from planner.continuation.paths.result import SolutionPath
from planner.continuation.paths.trace import Tracer
from planner.native.buffers import SYMBOLIC
from planner.ocp import shooting
from planner.ocp.homotopy import Homotopy
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver
from planner.ocp.stages import Parameter


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ControlPath(SolutionPath):
    """A solution path whose points are trajectories.

    `x` holds each one's controls, and then the free entries of its start. A free duration is
    among those, as its logarithm.

    Attributes:
        times: With shape (points, steps + 1).
        states: With shape (points, steps + 1, n).
        controls: With shape (points, steps, m).
    """

    times: Array
    states: Array
    controls: Array


def control_path(
    ocp: OCP | Solver,
    start: Any,
    parameter: str,
    *,
    span: tuple[float, float],
    parameters: Mapping[str, Any] | None = None,
    first: float | None = None,
    release: bool = True,
    step: float = 0.05,
    max_iterations: int = 20_000,
    time_limit: float | None = None,
    **query: Any,
) -> ControlPath:
    """Follow a plan from the state `start` while the named parameter moves through `span`.

    Args:
        ocp: The problem, or its `Solver`.
        start: The first state.
        parameter: The name of one of the problem's scalar parameters.
        span: The parameter's range. The path sets out from `span[0]` towards `span[1]`.
        parameters: The values of the other parameters, by name.
        first: As for `solution_path`.
        release: As for `solution_path`.
        step: The longest step, roughly as a fraction of the span.
        max_iterations: The most Newton iterations in each direction.
        time_limit: In seconds.
        **query: Options of `Solver.solve` for the first plan, such as a guess.

    Returns:
        The plans and events of the path, as far as it was traced. See its `status`.

    Raises:
        InputError: If an argument is malformed, or no scalar parameter has that name.
    """
    tracer = Tracer(span, first, release, step, max_iterations, time_limit)
    if not isinstance(ocp, OCP | Solver):
        raise InputError(f"ocp: expected an OCP, got {type(ocp).__name__}")
    solver = ocp if isinstance(ocp, Solver) else Solver(ocp, compiled=False)
    stages = solver.stages
    varied = stages.parameters.get(parameter) if isinstance(parameter, str) else None
    if varied is None or varied.size != 1:
        names = ", ".join(name for name, p in stages.parameters.items() if p.size == 1) or "none"
        raise InputError(f"parameter: expected the name of a single number (declared: {names})")
    rows = [f"{name} at step {k}" for k in range(stages.steps) for name in stages.row_names]
    rows += stages.end_row_names
    paths: list[SolutionPath] = []
    for value in tracer.firsts:
        values = {**(parameters or {}), parameter: value}
        found = solver.solve(start, parameters=values, time_limit=tracer.budget.remaining, **query)
        homotopy = solver.homotopy
        if not paths:
            with SYMBOLIC:
                problem, trajectory = _stack(homotopy, varied)
                system = FritzJohn(
                    problem, stages.equalities * stages.steps + stages.end_equalities
                )
        x = np.append(homotopy.controls, homotopy.states[0, list(stages.free_start)])
        paths.append(tracer.trace(system, value, found, x, name=parameter, constraints=rows))
        if len(paths[-1].parameter):
            break
    path = paths[-1] if len(paths[-1].parameter) else paths[0]
    return _unstack(path, trajectory, homotopy)


def _stack(homotopy: Homotopy, varied: Parameter) -> tuple[ca.Function, ca.Function]:
    """(parameter, unknowns) -> (J, G), and -> states, with all else fixed as in `homotopy`."""
    stages = homotopy.stages
    nlp = shooting.stack(stages, homotopy.steps)
    value, unknowns = ca.SX.sym("value"), nlp.sx_in(1)
    global_params, stage_params = ca.SX(homotopy.global_params), ca.SX(homotopy.stage_params.T)
    (stage_params if varied.per_step else global_params)[varied.at, :] = value
    if varied.final:
        global_params[varied.final] = value
    start = homotopy.states[0]
    cost, rows, states = nlp(1, unknowns, ca.veccat(1, start, global_params, stage_params))
    return (
        ca.Function("problem", [value, unknowns], [cost, rows]),
        ca.Function("trajectory", [value, unknowns], [states.T]),
    )


def _unstack(path: SolutionPath, trajectory: ca.Function, homotopy: Homotopy) -> ControlPath:
    count, steps, stages = len(path.parameter), homotopy.steps, homotopy.stages
    states = [trajectory(*point).full() for point in zip(path.parameter, path.x, strict=True)]
    stacked = np.reshape(states, (count, steps + 1, stages.state_size))
    controls = path.x[:, : steps * stages.control_size].reshape(count, steps, stages.control_size)
    return ControlPath(
        **vars(path),
        times=np.reshape([homotopy.times(start) for start in stacked[:, 0]], (count, steps + 1)),
        states=stacked[..., : stages.own[0]],
        controls=controls[..., : stages.own[1]],
    )
