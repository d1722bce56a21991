"""A vehicle: continuous dynamics, limits and a body. Its first two states are x and y."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import Array, InputError
from planner.continuation.expressions import scalar_function
from planner.native import cache
from planner.native.buffers import SYMBOLIC
from planner.robots.body import Part


@dataclass(frozen=True)
class Limit:
    """`lower ≤ value ≤ upper`, where the value comes from states or from controls, by name.

    Several `names` stand for their Euclidean norm. With `minus`, the value is a difference; that
    of two angles is taken modulo 2π.
    """

    names: tuple[str, ...]
    lower: float = -math.inf
    upper: float = math.inf
    minus: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(names=(self.names,) if isinstance(self.names, str) else tuple(self.names))
        if not self.lower <= self.upper:
            raise InputError(f"{self}: the lower limit {self.lower:g} exceeds {self.upper:g}")
        if len(self.names) > 1 and (self.lower > 0 or self.upper <= 0 or self.minus):
            raise InputError(f"{self}: a norm takes a positive upper limit and nothing else")

    def __str__(self) -> str:
        if len(self.names) > 1:
            return f"‖{', '.join(self.names)}‖"
        return self.names[0] + (f" - {self.minus}" if self.minus else "")


class Equations(NamedTuple):
    """Dynamics with their numbers taken out, so that one kernel serves all vehicles of a kind."""

    function: ca.Function  # (state, control, numbers) -> the state's time derivative
    numbers: Array
    key: str | None  # tells `function` apart in the cache
    dynamics: ca.Function  # the same with `numbers` put in


@dataclass(frozen=True, eq=False, kw_only=True)
class Robot:
    """A vehicle model. Take one from `planner.models`, or make one with `from_expressions`."""

    name: str
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    dynamics: ca.Function  # (state, control) -> the state's time derivative
    limits: tuple[Limit, ...]
    body: tuple[Part, ...]
    heading: int | None = None  # the state that a goal's heading refers to
    angles: tuple[int, ...] = ()  # states that count modulo 2π, the heading among them
    speeds: tuple[int, ...] = ()  # states that are zero at rest
    constraints: ca.Function | None = None  # (state, control) -> values that must be ≤ 0
    # What the leading `constraints` limit, if they hold between nodes too. Each is a ratio less 1.
    swept_constraints: tuple[str, ...] = ()
    _equations: Equations | None = dataclasses.field(default=None, repr=False)
    # `constraints` as they were made, and the same with the numbers of `_equations` taken out.
    _constraints: tuple[ca.Function, ca.Function] | None = dataclasses.field(
        default=None, repr=False
    )

    @classmethod
    def from_expressions(
        cls,
        state: ca.SX | ca.MX,
        control: ca.SX | ca.MX,
        derivative: Any,
        *,
        state_names: Sequence[str] | None = None,
        control_names: Sequence[str] | None = None,
        limits: Mapping[str, tuple[float, float]] | Sequence[Limit] = (),
        constraints: Any = None,
        heading: str | None = None,
        angles: Sequence[str] = (),
        speeds: Sequence[str] = (),
        radius: float = 0.0,
        footprint: Any = None,
        body: Sequence[Part] | None = None,
        name: str = "custom",
        parameters: Sequence[tuple[Any, Any]] = (),
    ) -> Self:
        """Make a robot from CasADi symbols and the state's time derivative.

        Names default to those of the symbols. `limits` maps names to (lower, upper). The body is
        a disc of `radius`, a `footprint` that turns with `heading`, or a list of parts.
        `parameters` pairs further symbols in `derivative` and `constraints` with their values,
        which can then be changed without compiling again.
        """
        equations = _equations(state, control, derivative, parameters)
        dynamics = equations.dynamics
        states = _names("state_names", state_names, dynamics.sx_in(0), state)
        controls = _names("control_names", control_names, dynamics.sx_in(1), control)
        if len(states) < 2 or dynamics.numel_out(0) != len(states):
            raise InputError(
                f"derivative: expected one entry for each state, of which the first two are x and "
                f"y; got {dynamics.numel_out(0)} for {len(states)} states"
            )
        if len(set(states + controls)) < len(states + controls):
            raise InputError("state_names, control_names: every name must be different")
        if isinstance(limits, Mapping):
            limits = [Limit((key,), *bounds) for key, bounds in limits.items()]
        for limit in limits:
            group = states if limit.names[0] in states else controls
            for key in (*limit.names, *([limit.minus] if limit.minus else [])):
                checks.choice(
                    "limits", key, group if key in states + controls else states + controls
                )

        def indices(label: str, keys: Sequence[str]) -> tuple[int, ...]:
            return tuple(sorted({states.index(checks.choice(label, key, states)) for key in keys}))

        facing = indices("heading", [heading] if heading else [])
        index = facing[0] if facing else None
        if body is None:
            body = [Part(radius=radius) if footprint is None else Part(footprint, radius, index)]
        forms = None
        if constraints is not None:
            general = _function("constraints", _inputs(state, control, parameters), constraints)
            forms = _with_numbers(general, equations.numbers), general
        return cls(
            name=name,
            state_names=states,
            control_names=controls,
            dynamics=dynamics,
            limits=tuple(limits),
            body=tuple(body),
            heading=index,
            angles=tuple(sorted({*facing, *indices("angles", angles)})),
            speeds=indices("speeds", speeds),
            constraints=None if forms is None else forms[0],
            _equations=equations,
            _constraints=forms,
        )

    @cached_property
    def equations(self) -> Equations:
        """`dynamics` as kernels take them."""
        if self._equations is not None and self._equations.dynamics is self.dynamics:
            return self._equations
        with SYMBOLIC:  # `dynamics` were given directly, or replaced
            state, control = self.dynamics.sx_in()
            return _equations(state, control, self.dynamics(state, control), ())

    @cached_property
    def general_constraints(self) -> ca.Function | None:
        """`constraints` as kernels take them: of the state, control and `equations.numbers`."""
        if self.constraints is None:
            return None
        made, general = self._constraints or (None, None)
        if made is self.constraints and self.equations is self._equations:
            return general
        with SYMBOLIC:  # they or `dynamics` were given directly, or replaced
            inputs = self.equations.function.sx_in()
            return _function("constraints", inputs, self.constraints(*inputs[:2]))

    @cached_property
    def key(self) -> str | None:
        """Tells the form of its equations and its own constraints apart in the cache."""
        own = self.general_constraints is None or cache.fingerprint(self.general_constraints)
        return cache.digest(self.equations.key, own) if self.equations.key and own else None

    @cached_property
    def reach(self) -> float:
        """A bound on the distance from the reference point to any point of the body."""
        return max(part.reach for part in self.body)

    @cached_property
    def is_disc(self) -> bool:
        return len(self.body) == 1 and self.body[0].is_centered_disc

    @cached_property
    def can_rest(self) -> bool:
        """Whether the limits let all its `speeds` be zero."""
        lower, upper = (side[list(self.speeds)] for side in self.ranges(self.state_names))
        return bool(((lower <= 0) & (upper >= 0)).all())

    def ranges(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The smallest box that the limits put round the named states or controls."""
        lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
        for limit in self.limits:
            if limit.minus is None and limit.names[0] in names:
                at = [names.index(key) for key in limit.names]
                lower[at] = np.maximum(lower[at], -limit.upper if len(at) > 1 else limit.lower)
                upper[at] = np.minimum(upper[at], limit.upper)
        return lower, upper

    def full_state(self, field: str, value: Any) -> Array:
        """Return `value` as a state; trailing entries left out are 0."""
        given = checks.array(field, value, None)
        missing = len(self.state_names) - len(given)
        if missing < 0 or len(given) < 2:
            raise InputError(
                f"{field}: expected 2 to {len(self.state_names)} numbers "
                f"({', '.join(self.state_names)}), got {len(given)}"
            )
        return np.concatenate([given, np.zeros(missing)]) if missing else given


def _equations(
    state: Any, control: Any, derivative: Any, parameters: Sequence[tuple[Any, Any]]
) -> Equations:
    numbers = [checks.flat("parameters", value, symbol.numel()) for symbol, value in parameters]
    function = _function("derivative", _inputs(state, control, parameters), derivative)
    values = np.concatenate([np.empty(0), *numbers])
    return Equations(function, values, cache.fingerprint(function), _with_numbers(function, values))


def _inputs(state: Any, control: Any, parameters: Sequence[tuple[Any, Any]]) -> list[Any]:
    kind = ca.MX if isinstance(state, ca.MX) else ca.SX
    return [state, control, ca.vertcat(kind(0, 1), *(symbol for symbol, _ in parameters))]


def _with_numbers(function: ca.Function, values: Array) -> ca.Function:
    x, u, _ = function.sx_in()
    return ca.Function(function.name(), [x, u], [ca.densify(function(x, u, values))])


def _function(field: str, inputs: list[Any], value: Any) -> ca.Function:
    try:
        rows = ca.vertcat(*value) if isinstance(value, list | tuple) else value
        return scalar_function(field, inputs, ca.densify(ca.vec(rows)))
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"{field}: must be a CasADi expression in the state and control symbols alone "
            f"({str(error).strip().splitlines()[-1]})"
        ) from None


def _names(field: str, given: Sequence[str] | None, flat: ca.SX, symbols: Any) -> tuple[str, ...]:
    if given is None:
        named = (
            symbols
            if isinstance(symbols, ca.SX)
            else ca.vertcat(
                *(ca.SX.sym(part.name(), part.numel()) for part in symbols.primitives())
            )
        )
        return tuple(named[i].name() for i in range(flat.numel()))
    if len(given) != flat.numel():
        raise InputError(f"{field}: expected {flat.numel()} names, got {len(given)}")
    return tuple(given)
