"""A robot: continuous dynamics, limits and a body. Its first states are its position."""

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
from planner.robots.body import Ball, Part
from planner.robots.tree import KinematicTree
from planner.world import rotations

_SAMPLES = 256  # of the state, at which a body that expressions place is measured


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
    """A robot's model. Take one from `planner.models` or `load_urdf`, or use `from_expressions`.

    Its position is x and y of a reference point, then z in three dimensions. A robot with a fixed
    base has no such point, and its position is the values of its `joints`.
    """

    name: str
    state_names: tuple[str, ...]
    control_names: tuple[str, ...]
    dynamics: ca.Function  # (state, control) -> the state's time derivative
    limits: tuple[Limit, ...]
    body: tuple[Any, ...]  # each a `Part` in the plane, and a `Ball` in space
    heading: int | None = None  # the state that a goal's heading refers to
    angles: tuple[int, ...] = ()  # states that count modulo 2π, the heading among them
    speeds: tuple[int, ...] = ()  # states that are zero at rest
    constraints: ca.Function | None = None  # (state, control) -> values that must be ≤ 0
    # What the leading `constraints` limit, if they hold between nodes too. Each is a ratio less 1.
    swept_constraints: tuple[str, ...] = ()
    dimension: int = 2  # of its world
    joints: int = 0  # the number of leading states that are joint values, if its base is fixed
    quaternion: int | None = None  # the first of the four states of its attitude: x, y, z and w
    tree: KinematicTree | None = None  # of an arm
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
        body: Sequence[Part] | Sequence[Ball] | None = None,
        name: str = "custom",
        parameters: Sequence[tuple[Any, Any]] = (),
        dimension: int | None = None,
        joints: int = 0,
        quaternion: str | None = None,
    ) -> Self:
        """Make a robot from CasADi symbols and the state's time derivative.

        Names default to those of the symbols. `limits` maps names to (lower, upper). The body is
        a disc of `radius`, a `footprint` that turns with `heading`, or a list of parts.
        `parameters` pairs further symbols in `derivative` and `constraints` with their values,
        which can then be changed without compiling again.

        With `dimension` 3, the states begin with x, y and z, and the body is a ball of `radius` or
        a list of balls. `quaternion` names the first of four states that hold an attitude. With
        `joints`, so many leading states are joint values in place of x and y, and expressions must
        place the body.
        """
        equations = _equations(state, control, derivative, parameters)
        dynamics = equations.dynamics
        states = _names("state_names", state_names, dynamics.sx_in(0), state)
        controls = _names("control_names", control_names, dynamics.sx_in(1), control)
        if dimension is None:
            dimension = 2 + any(isinstance(part, Ball) for part in body or ())
        dimension = checks.count("dimension", dimension, at_least=2, at_most=3)
        joints = joints and checks.count("joints", joints, at_least=2, at_most=len(states))
        if len(states) < (joints or dimension) or dynamics.numel_out(0) != len(states):
            first = "two are x and y" if dimension == 2 else "three are x, y and z"
            raise InputError(
                f"derivative: expected one entry for each state, of which the first {first}; "
                f"got {dynamics.numel_out(0)} for {len(states)} states"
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
        (attitude,) = indices("quaternion", [quaternion]) if quaternion else [None]
        if attitude is not None and (
            dimension < 3 or joints or not 3 <= attitude <= len(states) - 4
        ):
            raise InputError("quaternion: expected the first of four states that follow x, y and z")
        if dimension == 3 and footprint is not None:
            raise InputError("footprint: is 2-D; in 3-D give a radius, or a body of balls")
        if body is None and dimension == 3:
            body = [Ball(radius=radius)]
        elif body is None:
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
            body=tuple(_placed(part, state, dimension, joints) for part in body),
            heading=index,
            angles=tuple(sorted({*facing, *indices("angles", angles)})),
            speeds=indices("speeds", speeds),
            constraints=None if forms is None else forms[0],
            dimension=dimension,
            joints=joints,
            quaternion=attitude,
            _equations=equations,
            _constraints=forms,
        )

    @property
    def positions(self) -> int:
        """The number of leading states that are its position."""
        return self.joints or self.dimension

    @property
    def attitude(self) -> slice:
        """The states of its quaternion, which are none if it has none."""
        return (
            slice(0, 0) if self.quaternion is None else slice(self.quaternion, self.quaternion + 4)
        )

    @cached_property
    def is_planar_vehicle(self) -> bool:
        """Whether x, y and some angles among the states place its body, with no expression."""
        return self.dimension == 2 and all(part.pose is None for part in self.body)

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
        """A bound on the distance to any point of the body from the reference point, or the base.

        Where expressions place the body, it is the most that a sample of states shows.
        """
        if self.is_planar_vehicle:
            return float(max(part.reach for part in self.body))
        states = self.sample_states(_SAMPLES)
        base = np.zeros((1, self.dimension)) if self.joints else states[:, : self.dimension]
        extents = np.abs(self.ranges(self.state_names)).max(axis=0)

        def of(part: Any) -> float:
            planar = isinstance(part, Part)
            own, place = (part.reach, part.pose) if planar else (part.radius, part.center)
            if isinstance(place, ca.Function):
                with SYMBOLIC:
                    place = place(states.T).full().T[:, : self.dimension] - base
            elif planar:
                return float(own)
            carried = self.tree.reach(part.link, extents) if self.tree else 0.0
            return float(own + carried + np.nanmax(np.linalg.norm(place, axis=-1)))

        return max(map(of, self.body))

    @cached_property
    def is_disc(self) -> bool:
        return self.dimension == 2 and len(self.body) == 1 and self.body[0].is_centered_disc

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

    def sample_states(self, count: int) -> Array:
        """Always the same states, spread within the limits, or over ±π where there are none."""
        lower, upper = self.ranges(self.state_names)
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, math.pi) - math.tau)
        high = np.where(np.isfinite(upper), upper, np.maximum(low, -math.pi) + math.tau)
        states = np.random.default_rng(0).uniform(low, high, (count, len(low)))
        states[:, self.attitude] /= np.linalg.norm(states[:, self.attitude], axis=1, keepdims=True)
        return states

    def full_state(self, field: str, value: Any) -> Array:
        """Return `value` as a state; trailing entries left out are 0, and an attitude is level."""
        given = checks.array(field, value, None)
        missing = len(self.state_names) - len(given)
        if missing < 0 or len(given) < self.positions:
            raise InputError(
                f"{field}: expected {self.positions} to {len(self.state_names)} numbers "
                f"({', '.join(self.state_names)}), got {len(given)}"
            )
        state = np.concatenate([given, np.zeros(missing)]) if missing else given
        if self.quaternion is not None:
            attitude = state[self.attitude] if len(given) > self.quaternion else rotations.IDENTITY
            names = ", ".join(self.state_names[self.attitude])
            state[self.attitude] = rotations.checked(f"{field} ({names})", attitude)
        return state


def _placed(part: Any, state: Any, dimension: int, joints: int) -> Any:
    """`part`, with any expressions that place it made a function of the state."""
    kind, field = (Part, "pose") if dimension == 2 else (Ball, "center")
    if not isinstance(part, kind):
        raise InputError(f"body: in {dimension}-D each part must be a planner.{kind.__name__}")
    if part.pose is None if isinstance(part, Part) else not part.is_symbolic:
        if joints and not getattr(part, "link", ""):
            raise InputError(f"body: with no x and y, each part needs expressions as its `{field}`")
        return part
    if not isinstance(place := getattr(part, field), ca.Function):
        place = _function(field, [state], place)
    if place.numel_out(0) != 3:
        raise InputError(f"{field}: expected 3 entries, got {place.numel_out(0)}")
    return dataclasses.replace(part, **{field: place})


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
