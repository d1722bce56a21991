"""Explicit MPC: the first control of an optimal control problem, tabulated over its start."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.maps.result import Region, SolutionMap
from planner.continuation.maps.trace import Mapper, tolerances
from planner.continuation.status import Status
from planner.ocp.maps import StackedProblem, solver_for
from planner.ocp.problem import OCP
from planner.ocp.solver import Solver

_AFFINE = 1e-7  # of the controls' size: a region whose fit misses by less has an affine law


@dataclass(frozen=True, eq=False, kw_only=True)
class LawRegion(Region):
    """A region of an explicit law.

    Attributes:
        gain: With `offset`, the law here is `gain @ state + offset`. `None` if it is not affine.
        offset: See `gain`.
    """

    gain: Array | None
    offset: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class ExplicitLaw:
    """A control law that is linear in each of a table of simplices. Call it with a state.

    Attributes:
        map: The whole plan at each node. Only the first control is held to the tolerance.
        control_size: The number of controls on one step.
    """

    map: SolutionMap
    control_size: int

    def __call__(self, state: Any) -> Array:
        """The first control.

        Raises:
            NotCovered: If the state lies outside the box or the feasible set, or in a gap.
        """
        return self.map(self._state(state))[: self.control_size]

    def covers(self, state: Any) -> bool:
        """Whether the law has a control for this state."""
        return self.map.covers(self._state(state))

    def region(self, state: Any) -> LawRegion:
        """The region that a state lies in. It raises as a call does."""
        return self.regions[self.map.regions.index(self.map.minimum(self._state(state)).region)]

    @property
    def status(self) -> Status:
        """`solved` means that the law reaches the boundaries of the feasible set and the box."""
        return self.map.status

    @property
    def message(self) -> str:
        """What is covered, and what is not."""
        return self.map.message

    @property
    def error(self) -> float:
        """The largest error of any control, as estimated with a margin."""
        return self.map.error

    @property
    def states(self) -> Array:
        """At each node."""
        return self.map.parameters

    @property
    def controls(self) -> Array:
        """The first control at each node."""
        return self.map.x[:, : self.control_size]

    @property
    def cells(self) -> Any:
        """The numbers of each simplex's nodes."""
        return self.map.cells

    @cached_property
    def regions(self) -> tuple[LawRegion, ...]:
        """One for each active set, the largest first."""
        return tuple(LawRegion(**vars(region), **self._fit(region)) for region in self.map.regions)

    def __repr__(self) -> str:
        return repr(self.map)

    def _state(self, state: Any) -> Array:
        return expressions.vector("state", state, len(self.map.span))

    def _fit(self, region: Region) -> dict[str, Any]:
        nodes = np.unique(self.cells[region.cells])
        states, controls = self.states[nodes], self.controls[nodes]
        centre, level = states.mean(axis=0), controls.mean(axis=0)
        gain = np.linalg.lstsq(states - centre, controls - level, rcond=None)[0].T
        miss = np.abs((states - centre) @ gain.T + level - controls).max()
        # Any function is affine on the nodes of one cell.
        shown = len(region.cells) > 1 or self.error <= _AFFINE * np.abs(self.controls).max()
        if shown and miss <= _AFFINE * np.abs(self.controls).max():
            return {"gain": gain, "offset": level - gain @ centre}
        return {"gain": None, "offset": None}


def explicit_mpc(
    ocp: OCP | Solver,
    *,
    bounds: Any,
    tolerance: Any = None,
    parameters: Mapping[str, Any] | None = None,
    first: Any = None,
    step: float | None = None,
    max_iterations: int = 1_000_000,
    time_limit: float | None = None,
    **query: Any,
) -> ExplicitLaw:
    """Solve a problem with up to three states for every start in a box, ahead of time.

    With linear dynamics and constraints and a convex quadratic cost, the law is exact.

    Args:
        ocp: The problem, or its `Solver` if it needs scales.
        bounds: The box, as `[low, high]`. Each is a state, or one number for all its entries.
        tolerance: The largest error, in the units of the controls: one number, or one for each. By
            default 1% of each one's size, or 5% with three states.
        parameters: The values of the problem's parameters, by name.
        first: A feasible state to begin from. By default several are tried.
        step: As for `solution_map`.
        max_iterations: The most Newton iterations.
        time_limit: In seconds.
        **query: Options of `Solver.solve` for the first plans, such as a guess.

    Returns:
        The law, as far as it was covered. See its `status`.

    Raises:
        InputError: If an argument is malformed, or the problem has more than three states.
    """
    solver = solver_for(ocp)
    stages = solver.stages
    size, controls = stages.own
    if not 1 <= size <= 3:
        raise InputError(f"ocp: an explicit law takes up to three states, and this has {size}")
    mapper = Mapper(_box(bounds, size), first, step, max_iterations, time_limit)
    problem = StackedProblem(solver, None, (), parameters, query)
    names = [f"state[{i}]" for i in range(size)]
    found = problem.map(mapper, slice(controls), tolerances(tolerance, controls), names)
    return ExplicitLaw(found, controls)


def _box(bounds: Any, size: int) -> Array:
    ends = checks.flat("bounds", bounds)
    if len(ends) not in (2, 2 * size) or np.shape(bounds)[0] != 2:
        raise InputError(f"bounds: expected [low, high], each with 1 or {size} numbers")
    low, high = np.broadcast_to(ends.reshape(2, -1), (2, size))
    if (low >= high).any():
        raise InputError("bounds: expected [low, high], with low below high in every entry")
    return np.column_stack([low, high])
