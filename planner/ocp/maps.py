"""The solution map of an optimal control problem, over its parameters or over its start.

The homotopy finds the first plans. The map is then covered on the problem stacked by single
shooting, at λ = 1, as a solution path is followed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.maps.result import SolutionMap
from planner.continuation.maps.trace import Mapper, ranges, tolerances
from planner.continuation.paths.fritz_john import FritzJohn
from planner.native.buffers import SYMBOLIC
from planner.ocp import shooting
from planner.ocp.problem import OCP
from planner.ocp.solver import Solution, Solver


def control_map(
    ocp: OCP | Solver,
    start: Any,
    varied: str | Sequence[str],
    *,
    span: Any,
    parameters: Mapping[str, Any] | None = None,
    watch: str = "controls",
    tolerance: float | None = None,
    first: Any = None,
    step: float | None = None,
    max_iterations: int = 1_000_000,
    time_limit: float | None = None,
    **query: Any,
) -> SolutionMap:
    """Map the plans from the state `start` while the named parameters range over a box.

    Args:
        ocp: The problem, or its `Solver` if it needs scales.
        start: The first state.
        varied: The name of a parameter, or of several, with two or three numbers in all.
        span: A range (least, greatest) for each of those numbers, or one for all.
        parameters: The values of the other parameters, by name.
        watch: What the tolerance applies to: "controls", or "duration" if that is free.
        tolerance: The largest error of interpolation, in the units of what is watched.
        first: As for `solution_map`.
        step: As for `solution_map`.
        max_iterations: The most Newton iterations.
        time_limit: In seconds.
        **query: Options of `Solver.solve` for the first plans, such as a guess.

    Returns:
        A map whose `x` holds the controls, step by step, and then the duration if that is free.
        On each step they are followed by a slack for each soft row and each kink of the cost.

    Raises:
        InputError: If an argument is malformed, or no parameter has such a name.
    """
    solver = solver_for(ocp)
    stages, declared = solver.stages, solver.stages.parameters
    chosen: list[Any] = list(varied) if isinstance(varied, list | tuple) else [varied]
    known = all(isinstance(name, str) and name in declared for name in chosen)
    sizes = [declared[name].size for name in chosen] if known else []
    if sum(sizes) not in (2, 3) or len(set(chosen)) < len(chosen):
        raise InputError(
            "varied: expected the names of parameters with two or three numbers in all "
            f"(declared: {', '.join(declared) or 'none'})"
        )
    mapper = Mapper(ranges(span, sum(sizes)), first, step, max_iterations, time_limit)
    watched = np.arange(stages.steps * stages.control_size + stages.free_time)
    if (
        checks.choice("watch", watch, ("controls", "duration")[: 1 + stages.free_time])
        == "duration"
    ):
        watched = watched[-1:]
    else:
        watched = watched[: len(watched) - stages.free_time]
    names = [
        f"{name}[{i}]" if size > 1 else name
        for name, size in zip(chosen, sizes, strict=True)
        for i in range(size)
    ]
    problem = StackedProblem(solver, start, chosen, parameters, query)
    return problem.map(mapper, watched, tolerances(tolerance, 1), names)


def solver_for(ocp: Any) -> Solver:
    if not isinstance(ocp, OCP | Solver):
        raise InputError(f"ocp: expected an OCP, got {type(ocp).__name__}")
    solver = ocp if isinstance(ocp, Solver) else Solver(ocp, compiled=False)
    stages = solver.stages
    if len(stages.phases) > 1 or len(stages.free_start) > stages.free_time:
        raise InputError("ocp: a map cannot have phases, a free start, or a soft or kinked end")
    return solver


class StackedProblem:
    """A query as a program in α, which is the `varied` parameters or, if none is, the start."""

    def __init__(
        self,
        solver: Solver,
        start: Any,
        varied: Sequence[str],
        parameters: Mapping[str, Any] | None,
        query: dict[str, Any],
    ) -> None:
        self.solver, self.start, self.query, self.given = solver, start, query, parameters or {}
        self.places, used = {}, 0
        for name in varied:
            size = solver.stages.parameters[name].size
            self.places[name], used = slice(used, used + size), used + size

    def map(
        self, mapper: Mapper, watched: Any, tolerance: Array, names: Sequence[str]
    ) -> SolutionMap:
        """The map, refined until the `watched` unknowns are within `tolerance`."""
        stages = self.solver.stages
        # This checks the query, and leaves its numbers and its guess in the solver's arrays.
        _, guess = self._search(mapper.span.mean(axis=1), {"time_limit": 0})
        with SYMBOLIC:
            equalities = stages.equalities * stages.steps + stages.end_equalities
            system = FritzJohn(self._stack(len(names)), equalities)
        allowed = np.full(system.size, np.inf)
        allowed[watched] = tolerance
        rows = [f"{name} at step {k}" for k in range(stages.steps) for name in stages.row_names]
        return mapper.map(
            system,
            self._search,
            guess,
            allowed,
            names=names,
            constraints=[*rows, *stages.end_row_names],
            minima_only=not self.places,
        )

    def _search(self, at: Array, options: dict[str, Any]) -> tuple[Solution, Array]:
        values = {**self.given, **{name: at[place] for name, place in self.places.items()}}
        start = self.start if self.places else at
        found = self.solver.solve(start, parameters=values, **{**options, **self.query})
        homotopy = self.solver.homotopy
        return found, np.append(homotopy.controls, [homotopy.duration] * homotopy.stages.free_time)

    def _stack(self, dimension: int) -> ca.Function:
        """(α, unknowns) -> (J, G). The last unknown is the duration itself, not its logarithm."""
        homotopy, stages = self.solver.homotopy, self.solver.stages
        nlp = shooting.stack(stages, homotopy.steps)
        alpha, unknowns = ca.SX.sym("alpha", dimension), nlp.sx_in(1)
        global_params, stage_params = ca.SX(homotopy.global_params), ca.SX(homotopy.stage_params.T)
        for name, place in self.places.items():
            parameter = stages.parameters[name]
            target = stage_params if parameter.per_step else global_params
            target[parameter.at, :] = ca.repmat(alpha[place], 1, target.size2())
            if parameter.final:
                global_params[parameter.final] = alpha[place]
        start = ca.SX(homotopy.states[0])
        if not self.places:
            start[:dimension] = alpha
        logged = ca.vertcat(unknowns[:-1], ca.log(unknowns[-1])) if stages.free_time else unknowns
        cost, rows, _ = nlp(1, logged, ca.veccat(1, start, global_params, stage_params))
        return ca.Function("problem", [alpha, unknowns], [cost, rows], {"cse": True})
