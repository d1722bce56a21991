"""An OCP^λ frozen as functions of one stage: what both forms of the homotopy are built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.native import cache
from planner.native.buffers import SYMBOLIC, table

# The first shared parameters. As inputs, they let one kernel serve every time grid.
CLOCK = ("steps", "dt", "start_time", "shortest", "longest")
STEPS, DT, START_TIME, DURATIONS = 0, 1, 2, slice(3, 5)
# Scalars that steer a Newton step, and those that it reports.
SETTINGS = ("firmness", "damping", "cost_weight", "multiplier_metric", "steps")
SUMMARY = ("distance", "residual", "negative_pivots", "linearisation_error")


@dataclass(frozen=True, eq=False)
class Parameter:
    at: slice  # its place among the global parameters, or the stage parameters
    per_step: bool
    default: Array | None

    @property
    def size(self) -> int:
        return int(self.at.stop - self.at.start)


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

    @cached_property
    def key(self) -> str | None:
        """Tells the problem without its banks apart in the cache."""
        functions = cache.fingerprint(self.transition, self.step, self.end, *self.links)
        kinds = self.equalities, self.end_equalities, self.free_time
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
        stage_params[:, 0] = np.arange(steps)
        for parameter in self.parameters.values():
            if parameter.default is not None:
                values = stage_params if parameter.per_step else global_params
                values[..., parameter.at] = parameter.default
        return global_params, stage_params

    def assign(self, global_params: Array, stage_params: Array, values: Mapping[str, Any]) -> None:
        """Write a user's parameter values, by name. A per-step value may be one row for all."""
        for name, value in values.items():
            if name not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise InputError(f"parameters: {name!r} is not declared (declared: {known})")
            parameter = self.parameters[name]
            target = (stage_params if parameter.per_step else global_params)[..., parameter.at]
            given = checks.flat(f"parameter {name!r}", value)
            if given.size not in (parameter.size, target.size):
                raise InputError(
                    f"parameter {name!r}: expected shape {target.shape}, got {np.shape(value)}"
                )
            target[...] = given.reshape(target.shape if given.size == target.size else -1)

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
