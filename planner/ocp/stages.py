"""An OCP^λ frozen as functions of one stage: what both forms of the homotopy are built from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError

# The first shared parameters. As inputs, they let one kernel serve every time grid.
CLOCK = ("steps", "dt", "start_time", "shortest", "longest")


@dataclass(frozen=True, eq=False)
class Parameter:
    at: slice  # its place among the shared parameters, or among a step's own
    per_step: bool
    default: Array | None

    @property
    def size(self) -> int:
        return int(self.at.stop - self.at.start)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stages:
    """Here x is a step's first state and y its last. `shared` holds the clock and the parameters;
    `own` holds the step's index and its per-step parameters. With a free final time, the last
    state is the logarithm of the duration, and its initial value is an unknown.
    """

    transition: ca.Function  # (x, u, shared, own) -> y
    step: ca.Function  # (λ, x, u, y, shared, own) -> cost terms, constraint rows
    end: ca.Function  # (λ, x, shared) -> cost terms, constraint rows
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

    @property
    def free_time(self) -> bool:
        return self.durations is not None

    @property
    def state_size(self) -> int:
        return int(self.transition.nnz_in(0))

    @property
    def control_size(self) -> int:
        return int(self.transition.nnz_in(1))

    def control_fit(self) -> ca.Function:
        """(x, u, y, shared, own, sizes of u and x) -> u after a Gauss-Newton step towards y."""
        x, u, shared, own = self.transition.sx_in()
        y, sizes = ca.SX.sym("y", x.numel()), ca.SX.sym("sizes", u.numel() + x.numel())
        miss = (self.transition(x, u, shared, own) - y) / sizes[u.numel() :]
        slopes = ca.jacobian(miss, u) @ ca.diag(sizes[: u.numel()])
        normal = slopes.T @ slopes
        normal += (1e-4 * ca.trace(normal) + 1e-30) * ca.SX.eye(u.numel())
        step = sizes[: u.numel()] * ca.ldl_solve(slopes.T @ miss, *ca.ldl(normal))
        # Not `step == step`: CasADi simplifies that to true, which lets NaN through.
        fitted = u - ca.if_else(ca.fabs(step) < np.inf, step, 0)
        return ca.Function(
            "fit", [x, u, y, shared, own, sizes], [ca.densify(fitted)], {"cse": True}
        )

    def blank_values(self, steps: int) -> tuple[Array, Array]:
        """`shared`, and `own` for every step, with the clock and the defaults filled in."""
        shared = np.zeros(self.transition.nnz_in(2))
        own = np.zeros((steps, self.transition.nnz_in(3)))
        shared[:2] = steps, self.dt or 0.0
        if self.durations is not None:
            shared[3:5] = self.durations
        own[:, 0] = np.arange(steps)
        for parameter in self.parameters.values():
            if parameter.default is not None:
                (own if parameter.per_step else shared)[..., parameter.at] = parameter.default
        return shared, own

    def assign(self, shared: Array, own: Array, values: Mapping[str, Any]) -> None:
        """Write a user's parameter values, by name. A per-step value may be one row for all."""
        for name, value in values.items():
            if name not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise InputError(f"parameters: {name!r} is not declared (declared: {known})")
            parameter = self.parameters[name]
            target = (own if parameter.per_step else shared)[..., parameter.at]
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
