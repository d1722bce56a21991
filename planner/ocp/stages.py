"""An OCP^λ frozen as functions of one stage: what both forms of the homotopy are built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.native import cache
from planner.native.buffers import SYMBOLIC, table
from planner.native.vector import is_compilable

# The first shared parameters. As inputs, they let one kernel serve every time grid.
CLOCK = ("steps", "dt", "start_time", "shortest", "longest")
STEPS, DT, START_TIME, DURATIONS = 0, 1, 2, slice(3, 5)
# Scalars that steer a Newton step, and those that it reports.
SETTINGS = ("firmness", "damping", "cost_weight", "multiplier_metric", "steps")
SUMMARY = ("distance", "residual", "negative_pivots", "linearisation_error")
PREVIOUS_CONTROL = "previous_control"  # the parameter of problems with rates; infinite if unknown


@dataclass(frozen=True, eq=False)
class Parameter:
    at: slice  # its place among the global parameters, or the stage parameters
    per_step: bool
    default: Array | None
    shape: tuple[int, ...] = ()
    # If a value per step is also used at nodes or at the end: the places of its change over the
    # step, among the stage parameters, and of its last row, among the global ones.
    rise: slice | None = None
    final: slice | None = None

    @property
    def size(self) -> int:
        return int(self.at.stop - self.at.start)

    def rows(self, name: str, value: Any, steps: int) -> Array:
        """A user's value as one row, or as a row for each step or node."""
        given, shape = checks.flat(name, value), np.shape(value)
        own = self.shape or (self.size,)
        for count in (1, steps, steps + 1) if self.per_step else (1,):
            if len(_squeezed(own)) > 1:  # a matrix must not be taken for its transpose
                fits = _squeezed(shape) == _squeezed((count, *own))
            else:
                fits = count == 1 or _squeezed(shape)[:1] in ([count], [given.size])
            if fits and given.size == count * self.size:
                return given.reshape(count, self.size)
        more = f", or that for each of {steps} steps or {steps + 1} nodes" * self.per_step
        raise InputError(f"{name}: expected shape {own}{more}; got {shape}")

    def write(self, global_params: Array, stage_params: Array, rows: Array) -> None:
        if not self.per_step:
            global_params[self.at] = rows[0]
            return
        stage_params[:, self.at] = rows[: len(stage_params)]
        if self.rise:
            stage_params[:, self.rise] = (
                np.diff(rows, axis=0) if len(rows) > len(stage_params) else 0
            )
        if self.final:
            global_params[self.final] = rows[-1]


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


class GridPhase(NamedTuple):
    """A run of equal steps, whose duration lies between `least` and `most`."""

    first: int
    steps: int
    least: float
    most: float
    state: int | None = None  # which holds the logarithm of the duration, if that is free

    @property
    def is_free(self) -> bool:
        return self.least < self.most

    @property
    def indices(self) -> range:
        return range(self.first, self.first + self.steps)


class Added(NamedTuple):
    """How many of each come after the user's own, and are left out of results."""

    states: int = 0
    controls: int = 0
    rows: int = 0
    end_rows: int = 0
    # Pairs (i, j): entry i has the units of entry j, among the states, controls, rows and end rows.
    units: tuple[tuple[int, int], ...] = ()
    slacks: tuple[int, ...] = ()  # of soft rows, among the states and controls


@dataclass(frozen=True, eq=False)
class Bank:
    """Inequality rows of which each step carries `count` copies, called slots.

    A slot sees its step only through the features and the context that one of the problem's links
    gives. It has helper variables and numbers of its own. The first number is 1, or 0 in an empty
    slot, which costs nothing.
    """

    name: str
    link: int
    terms: ca.Function  # (λ, features, context, helpers, numbers) -> cost terms, constraint rows
    count: int
    key: str | None  # tells `terms` apart in the cache

    @cached_property
    def sizes(self) -> "Sizes":
        """Of one slot."""
        return Sizes(self.terms.nnz_out(1), self.terms.nnz_in(3), self.terms.nnz_in(4))


class Sizes(NamedTuple):
    rows: int
    controls: int
    params: int


class Columns(NamedTuple):
    """Where something stands among a step's rows, its controls and its parameters."""

    rows: slice
    controls: slice
    params: slice


@dataclass(frozen=True, eq=False, kw_only=True)
class Stages:
    """A problem as functions of one step, whose first state is x and whose last is y.

    The global parameters p hold the clock and what is the same on every step. The stage parameters
    q hold the step's index and what is not. With a free final time, the last state is the logarithm
    of the duration, and its initial value is an unknown.

    The slots of `banks` come after a step's rows, controls and stage parameters. The functions and
    names here leave them out; those of `flat` include them.
    """

    transition: ca.Function  # (x, u, p, q) -> y
    step: ca.Function  # (λ, x, u, y, p, q) -> cost terms, constraint rows
    end: ca.Function  # (λ, x, p) -> cost terms, constraint rows
    cost_names: tuple[str, ...]
    end_cost_names: tuple[str, ...]
    row_names: tuple[str, ...]
    end_row_names: tuple[str, ...]
    equalities: tuple[bool, ...]  # which rows are = 0 rather than ≤ 0
    end_equalities: tuple[bool, ...]
    parameters: dict[str, Parameter]
    steps: int  # this and the next two are defaults for the clock
    dt: float | None
    durations: Array | None
    links: tuple[ca.Function, ...] = ()  # (x, u, y, p, q) -> features, context
    banks: tuple[Bank, ...] = ()
    free_start: tuple[int, ...] = ()  # the states whose initial values are unknowns
    phases: tuple[GridPhase, ...] = ()
    added: Added = Added()  # noqa: RUF009
    indexed: bool = False  # whether terms are tied to certain steps, which fixes their number
    scales: slice = field(default_factory=lambda: slice(0))  # among the global parameters

    @cached_property
    def key(self) -> str | None:
        """Tells the problem without its banks apart in the cache."""
        functions = cache.fingerprint(self.transition, self.step, self.end, *self.links)
        kinds = self.equalities, self.end_equalities, self.free_start, self.added
        return functions and cache.digest(functions, kinds)

    def with_banks(self, banks: Sequence[Bank]) -> Self:
        other = replace(self, banks=tuple(banks))
        vars(other)["key"] = self.key  # it is slow to work out
        return other

    @cached_property
    def columns(self) -> list[Columns]:
        """Of the step itself, and then of each bank."""
        core = Sizes(len(self.row_names), self.control_size, self.transition.nnz_in(3))
        blocks = [core, *([bank.count * size for size in bank.sizes] for bank in self.banks)]
        edges = np.cumsum([(0, 0, 0), *blocks], axis=0).tolist()
        return [Columns(*map(slice, *pair)) for pair in pairwise(edges)]

    @property
    def sizes(self) -> Sizes:
        """Of a step with all its slots."""
        return Sizes(*(part.stop for part in self.columns[-1]))

    @cached_property
    def flat(self) -> "Stages":
        """The same problem with every slot written out, for solvers that know of no banks."""
        if not self.banks and not self.links:
            return self
        with SYMBOLIC:
            return self._flattened()

    @property
    def free_time(self) -> bool:
        return self.durations is not None

    @cached_property
    def state_size(self) -> int:
        return int(self.transition.nnz_in(0))

    @cached_property
    def control_size(self) -> int:
        return int(self.transition.nnz_in(1))

    @cached_property
    def log_durations(self) -> list[int]:
        """Which states they are."""
        return [phase.state for phase in self.phases if phase.state is not None]

    @cached_property
    def has_calls(self) -> bool:
        """Of tables, integrators or solvers."""
        return not all(map(is_compilable, (self.transition, self.step, self.end)))

    @cached_property
    def own(self) -> tuple[int, int]:
        """The numbers of the user's own states and controls."""
        return self.state_size - self.added.states, self.control_size - self.added.controls

    def control_fit(self) -> ca.Function:
        """(x, u, y, shared, own, sizes of u and x) -> u after a Gauss-Newton step towards y."""
        x, u, p, q = self.transition.sx_in()
        y, sizes = ca.SX.sym("y", x.numel()), ca.SX.sym("sizes", u.numel() + x.numel())
        miss = (self.transition(x, u, p, q) - y) / sizes[u.numel() :]
        slopes = ca.jacobian(miss, u) @ ca.diag(sizes[: u.numel()])
        normal = slopes.T @ slopes
        normal += (1e-4 * ca.trace(normal) + 1e-30) * ca.SX.eye(u.numel())
        step = sizes[: u.numel()] * ca.ldl_solve(slopes.T @ miss, *ca.ldl(normal))
        # Not `step == step`: CasADi simplifies that to true, which lets NaN through.
        fitted = u - ca.if_else(ca.fabs(step) < np.inf, step, 0)
        return ca.Function("fit", [x, u, y, p, q, sizes], [ca.densify(fitted)], {"cse": True})

    def blank_values(self, steps: int) -> tuple[Array, Array]:
        """The global parameters and every step's own, with the clock and the defaults filled in."""
        global_params = np.zeros(self.transition.nnz_in(2))
        stage_params = table(steps, self.sizes.params)
        global_params[STEPS], global_params[DT] = steps, self.dt or 0.0
        if self.durations is not None:
            global_params[DURATIONS] = self.durations
        stage_params[:, 0], global_params[self.scales] = np.arange(steps), 1
        for parameter in self.parameters.values():
            if parameter.default is not None:
                parameter.write(global_params, stage_params, parameter.default[None])
        return global_params, stage_params

    def assign(self, global_params: Array, stage_params: Array, values: Mapping[str, Any]) -> None:
        """Write a user's parameter values, by name. A per-step value may be one row for all."""
        for name, value in values.items():
            if name not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise InputError(f"parameters: {name!r} is not declared (declared: {known})")
            parameter = self.parameters[name]
            rows = parameter.rows(f"parameter {name!r}", value, len(stage_params))
            parameter.write(global_params, stage_params, rows)

    def require(self, given: Mapping[str, Any]) -> None:
        """Refuse to go on while a parameter has neither a value nor a default."""
        for name, parameter in self.parameters.items():
            if parameter.default is None and name not in given:
                raise InputError(f"parameter {name!r}: needs a value")

    def _flattened(self) -> "Stages":
        lam, x, _, y, p, _ = self.step.sx_in()
        u, q = ca.SX.sym("u", self.sizes.controls), ca.SX.sym("q", self.sizes.params)
        core = x, u[self.columns[0].controls], y, p, q[self.columns[0].params]
        links, terms = [link(*core) for link in self.links], [self.step(lam, *core)]
        cost_names, row_names = list(self.cost_names), list(self.row_names)
        for bank, columns in zip(self.banks, self.columns[1:], strict=True):
            helpers, numbers = u[columns.controls, 0], q[columns.params, 0]
            _, width, length = bank.sizes
            for slot in range(bank.count):
                given = numbers[slot * length : (slot + 1) * length]
                mine = helpers[slot * width : (slot + 1) * width, 0]
                costs, rows = bank.terms(lam, *links[bank.link], mine, given)
                terms.append((given[0] * costs, given[0] * rows + (given[0] - 1)))
                name = f"{bank.name} {len(terms) - 2}"
                cost_names += [f"the cost of {name}"] * costs.numel()
                row_names += [f"{name}[{i}]" for i in range(rows.numel())]
        stacked = [ca.densify(ca.vertcat(*column)) for column in zip(*terms, strict=True)]
        reached = self.transition(*core[:2], *core[3:])
        return replace(
            self,
            transition=ca.Function("transition", [x, u, p, q], [reached]),
            step=ca.Function("step", [lam, x, u, y, p, q], stacked),
            cost_names=tuple(cost_names),
            row_names=tuple(row_names),
            equalities=self.equalities + (False,) * (len(row_names) - len(self.row_names)),
            links=(),
            banks=(),
        )
