"""Trace a solution path: find one minimum by the homotopy, then walk from it in both directions."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation import expressions
from planner.continuation.budget import Budget
from planner.continuation.minimization import minimize
from planner.continuation.paths.fritz_john import FritzJohn, FritzJohnCurve
from planner.continuation.paths.result import Event, EventKind, SolutionPath
from planner.continuation.paths.walk import PathNode, PathWalk
from planner.continuation.status import Status
from planner.native.buffers import SYMBOLIC

_REVERSED: dict[EventKind | None, EventKind] = {
    EventKind.ENTRY: EventKind.EXIT,
    EventKind.EXIT: EventKind.ENTRY,
}
_SINGULAR_START = (
    "the first minimum is singular, as when it is not isolated or constraints are redundant; "
    "start at another value, or add a small regularising cost"
)
_STOPS = {
    Status.DIVERGED: "the solution runs off to infinity; narrow the span",
    Status.STALLED: "the steps shrank to nothing; the problem is not smooth or regular there",
    Status.NOT_FINITE: "a function or a derivative is NaN or infinite; narrow the span",
    Status.ITERATION_LIMIT: "the path is too long for max_iterations, and may run off to infinity",
    Status.TIMEOUT: "the time limit passed",
}


def solution_path(
    x: Any,
    cost: Any,
    parameter: Any,
    *,
    span: tuple[float, float],
    guess: Any,
    inequalities: Any = None,
    equalities: Any = None,
    first: float | None = None,
    release: bool = True,
    step: float = 0.05,
    max_iterations: int = 20_000,
    time_limit: float | None = None,
    seed: int = 0,
) -> SolutionPath:
    """Follow a local minimum of `cost` over `x` while the symbol `parameter` moves through `span`.

    The path goes on round folds, where it turns into saddles or maxima.

    Args:
        x: The unknowns: SX or MX symbols.
        cost: A scalar expression in `x` and `parameter`.
        parameter: One symbol, of the same type as `x`.
        span: The parameter's range. The path sets out from `span[0]` towards `span[1]`.
        guess: For the first minimum.
        inequalities: Expressions that must be ≤ 0.
        equalities: Expressions that must be 0.
        first: The parameter's value at the first minimum. By default `span[0]`, and failing that
            the middle and `span[1]`.
        release: If false, a constraint stays active where its multiplier passes zero.
        step: The longest step, roughly as a fraction of the span.
        max_iterations: The most Newton iterations in each direction.
        time_limit: In seconds.
        seed: Of the search for the first minimum.

    Returns:
        The points and events of the path, as far as it was traced. See its `status`.

    Raises:
        InputError: If an argument is malformed.
    """
    tracer = Tracer(span, first, release, step, max_iterations, time_limit)
    with SYMBOLIC:
        x, parameter = expressions.symbols("x", x), expressions.symbols("parameter", parameter)
        if parameter.numel() != 1 or type(parameter) is not type(x) or ca.depends_on(x, parameter):
            raise InputError("parameter: expected one symbol, of the same type as x but not in it")
        parts, system, names = parametric_program(x, cost, parameter, inequalities, equalities)
        name = parameter.name() if parameter.is_symbolic() else "parameter"
    paths = []
    for value in tracer.firsts:
        with SYMBOLIC:
            f, g, h = parts(value, x)
        found = minimize(
            x,
            f,
            guess=guess,
            inequalities=g,
            equalities=h,
            seed=seed,
            time_limit=tracer.budget.remaining,
        )
        paths.append(tracer.trace(system, value, found, found.x, name=name, constraints=names))
        if len(paths[-1].parameter):
            return paths[-1]
    return paths[0]


def parametric_program(
    x: Any, cost: Any, parameters: Any, inequalities: Any, equalities: Any
) -> tuple[ca.Function, FritzJohn, list[str]]:
    """A user's checked (α, x) -> (f, g, h), its derivatives, and the names of its rows."""
    f, g, h = expressions.program_terms(cost, inequalities, equalities, ca.vertcat(x, parameters))
    expressions.refuse_comparisons("cost", f)
    problem = ca.Function("problem", [parameters, x], [f, ca.vertcat(g, h)])
    counts = {"inequalities": g.numel(), "equalities": h.numel()}
    return (
        ca.Function("parts", [parameters, x], [f, g, h]),
        FritzJohn(problem, [False] * g.numel() + [True] * h.numel()),
        [f"{field}[{i}]" for field, count in counts.items() for i in range(count)],
    )


class Tracer:
    """The checked options and the time limit of one call."""

    def __init__(
        self,
        span: Any,
        first: float | None,
        release: bool,
        step: float,
        max_iterations: int,
        time_limit: float | None,
    ) -> None:
        ends = checks.array("span", span, 2)
        if ends[0] == ends[1]:
            raise InputError("span: its two ends must differ")
        self.span, self.direction = np.sort(ends), math.copysign(1, ends[1] - ends[0])
        self.firsts = [ends[0], ends.mean(), ends[1]]
        if first is not None:
            self.firsts = [checks.number("first", first)]
            if not self.span[0] <= first <= self.span[1]:
                raise InputError(f"first: {first:g} lies outside the span")
        self.options: dict[str, Any] = {
            "release": release,
            "step": checks.number("step", step, positive=True),
            "max_iterations": checks.count("max_iterations", max_iterations),
        }
        self.budget = Budget(time_limit)

    def trace(
        self,
        system: FritzJohn,
        value: float,
        found: Any,
        x: Array,
        *,
        name: str,
        constraints: Sequence[str],
    ) -> SolutionPath:
        """The path through `x`, where `found` is the result of minimising at `value`."""
        walks = self._walk(system, value, x) if found.status == Status.SOLVED else []
        nodes = [node for walk in walks[:1] for node in walk.nodes]
        for walk in walks[1:]:
            earlier = [s._replace(event=_REVERSED.get(s.event, s.event)) for s in walk.nodes]
            nodes = earlier[:0:-1] + nodes
        status, message = _outcome(walks, found, name, value)
        points = np.reshape([s.frame[0] for s in nodes], (-1, system.size + len(constraints) + 2))
        head = 1 + system.size
        weighted = points[:, head:] * (walks[0].curve.weights if walks else 1)
        with np.errstate(all="ignore"):
            multipliers = np.where(weighted[:, :-1], weighted[:, :-1] / weighted[:, -1:], 0.0)
        return SolutionPath(
            status=status,
            message=message,
            name=name,
            parameter=points[:, 0],
            x=points[:, 1:head],
            cost=np.array([system(point[:head], point[head:]).values[-1] for point in points]),
            kinds=np.array([s.kind for s in nodes], dtype=str),
            constraints=tuple(constraints),
            multipliers=multipliers,
            active=np.array([s.active for s in nodes], dtype=bool).reshape(multipliers.shape),
            events=tuple(_events(nodes, constraints, np.ptp(self.span))),
            closed=any(walk.closed for walk in walks),
            stats={
                "iterations": sum(walk.iterations for walk in walks),
                "steps": sum(walk.steps for walk in walks),
                "seconds": self.budget.seconds,
            },
        )

    def _walk(self, system: FritzJohn, value: float, x: Array) -> list[PathWalk]:
        walks: list[PathWalk] = []
        for direction in (self.direction, -self.direction):
            with np.errstate(all="ignore"):
                curve = FritzJohnCurve(system, value, x, self.span[1] - self.span[0])
                walks.append(PathWalk(curve, self.span, direction, **self.options))
                walks[-1].deadline = self.budget.deadline
                walks[-1].run()
            if walks[-1].closed or not walks[-1].nodes:
                break
        return walks


def _outcome(walks: list[PathWalk], found: Any, name: str, value: float) -> tuple[Status, str]:
    if not walks:
        return found.status, f"no minimum was found at {name} = {value:g}: {found.message}"
    if not walks[0].nodes:
        return Status.STALLED, f"at {name} = {value:g} {_SINGULAR_START}"
    for walk in walks:
        if walk.status in _STOPS:
            assert walk.status is not None
            return walk.status, f"at {name} = {walk.point[0]:.6g} {_STOPS[walk.status]}"
    if walks[0].closed:
        return Status.SOLVED, "the path is a closed loop"
    low, high = (walk.point[0] for walk in reversed(walks))
    return Status.SOLVED, f"the path runs from {name} = {low:g} to {high:g}"


def _events(nodes: list[PathNode], constraints: Sequence[str], width: float) -> Iterator[Event]:
    values = np.array([node.frame[0, 0] for node in nodes])
    for index, node in enumerate(nodes):
        if node.event:
            offsets = values - values[index]
            before, after = (
                side[np.abs(side) > 1e-9 * width][:1]
                for side in (offsets[index::-1], offsets[index:])
            )
            yield Event(
                kind=node.event,
                index=index,
                parameter=float(values[index]),
                constraint=None if node.row is None else constraints[node.row],
                reverses=bool((before * after > 0).any()),
            )
