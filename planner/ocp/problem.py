"""OCP^λ, the optimal control problem whose constraints may tighten as λ goes from 0 to 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, Array, InputError
from planner.continuation.expressions import reciprocal, scalar_function
from planner.ocp.stages import CLOCK, Parameter, Stages


@dataclass(frozen=True)
class _Rows:
    name: str
    value: Any  # ≤ 0, or = 0 if `equality`
    equality: bool = False


class OCP:
    """Build a discrete-time optimal control problem from CasADi expressions, SX or MX.

        minimise   Σ running cost + terminal cost
        subject to the dynamics, constraints on every step and constraints at the end.

    Give `dt` for a fixed final time, or `duration=(least, most)` for a free one. Expressions may
    use `state`, `control`, parameters, and the symbols `dt`, `duration` and `time` of this object.
    Constraints may also use `lam` and `next_state`.
    """

    def __init__(
        self,
        state: ca.SX | ca.MX,
        control: ca.SX | ca.MX,
        *,
        steps: int,
        dt: float | None = None,
        duration: tuple[float, float] | None = None,
    ) -> None:
        for field, symbol in (("state", state), ("control", control)):
            is_symbol = isinstance(symbol, ca.SX | ca.MX) and symbol.is_valid_input()
            if not is_symbol or type(symbol) is not type(state) or not symbol.is_column():
                raise InputError(f"{field}: expected a column of CasADi symbols, all SX or all MX")
        if control.is_empty():
            raise InputError("control: expected at least one symbol")
        both = ca.vertcat(state, control)
        if sum(symbol.numel() for symbol in ca.symvar(both)) < both.numel():
            raise InputError("state, control: a symbol is listed twice")
        if (dt is None) == (duration is None):
            raise InputError("give either dt, or duration=(least, most) for a free final time")
        self.steps = checks.count("steps", steps, at_most=MAX_STEPS)
        self._fixed_dt = None if dt is None else checks.number("dt", dt, positive=True)
        self._durations = None if duration is None else checks.array("duration", duration, 2)
        if self._durations is not None and not 0 < self._durations[0] < self._durations[1]:
            raise InputError("duration: expected (least, most) with 0 < least < most")
        self._type = type(state)
        self.state, self.control = state, control
        self.next_state = self._type.sym("next_state", state.numel())
        self.lam, self.dt, self.duration, self.time = (
            self._type.sym(name) for name in ("lam", "dt", "duration", "time")
        )
        self._parameters: dict[str, tuple[Any, bool, Array | None]] = {}
        self._motion: Any = None
        self._integrator = ""
        self._substeps = 1
        self._running_costs: list[_Rows] = []
        self._terminal_costs: list[_Rows] = []
        self._constraints: list[_Rows] = []
        self._terminal_constraints: list[_Rows] = []

    def parameter(
        self, name: str, size: int = 1, *, value: Any = None, per_step: bool = False
    ) -> Any:
        """A symbol whose value is given at each solve, with `value` as its default."""
        if name in self._parameters:
            raise InputError(f"parameter {name!r} is declared twice")
        size = checks.count("size", size)
        default = None if value is None else checks.array(name, np.atleast_1d(value), size)
        self._parameters[name] = (self._type.sym("parameter", size), per_step, default)
        return self._parameters[name][0]

    def set_dynamics(self, derivative: Any, *, integrator: str = "rk4", substeps: int = 1) -> None:
        """Continuous dynamics, with the control held over each step."""
        self.set_transition(derivative)
        self._integrator = checks.choice("integrator", integrator, ("rk4", "euler"))
        self._substeps = checks.count("substeps", substeps)

    def set_transition(self, next_state: Any) -> None:
        """Discrete dynamics."""
        motion = self._column("dynamics", next_state)
        if motion.numel() != self.state.numel():
            raise InputError(
                f"dynamics: expected {self.state.numel()} entries, got {motion.numel()}"
            )
        self._motion, self._integrator = motion, ""

    def add_cost(self, running: Any = None, *, terminal: Any = None) -> None:
        """Add to the cost of each step, or of the end. For an integral, multiply by `dt`."""
        for kind, term, terms in (
            ("running", running, self._running_costs),
            ("terminal", terminal, self._terminal_costs),
        ):
            if term is not None:
                name = f"{kind} cost" + (f" {len(terms) + 1}" if terms else "")
                value = self._column(name, term)
                if value.numel() != 1:
                    raise InputError(f"{name}: expected one number, got {value.numel()}")
                terms.append(_Rows(name, value))

    def constrain(self, condition: Any, *, name: str = "") -> None:
        """Require `a <= b`, `a >= b`, or `expression ≤ 0`, along the whole path.

        A condition on the state alone holds at nodes 1 to N; any other holds on steps 0 to N-1.
        """
        name = name or f"constraint {len(self._constraints) + 1}"
        self._constraints.append(self._rows(name, condition))

    def constrain_end(self, condition: Any, *, name: str = "") -> None:
        """Require an inequality, or an equality `a == b`, of the final state."""
        name = name or f"terminal constraint {len(self._terminal_constraints) + 1}"
        self._terminal_constraints.append(self._rows(name, condition))

    def stages(self, links: Sequence[tuple[Any, Any]] = ()) -> Stages:
        """Freeze the problem as functions of one stage. `links` are the features and the context
        that banks of slots are to see of a step.
        """
        if self._motion is None:
            raise InputError("dynamics: call set_dynamics or set_transition first")
        size, free = self.state.numel(), self._durations is not None
        # A free final time is one more state, its logarithm: constant, positive and well scaled.
        x, y = ca.SX.sym("x", size + free), ca.SX.sym("y", size + free)
        u, lam = ca.SX.sym("u", self.control.numel()), ca.SX.sym("lam")
        parameters = dict(self._layout())
        global_params, stage_params = (
            ca.SX.sym(name, first + sum(p.size for p in parameters.values() if p.per_step == mine))
            for name, first, mine in (
                ("global_params", len(CLOCK), False),
                ("stage_params", 1, True),
            )
        )
        steps, fixed_dt, start_time, shortest, longest = ca.vertsplit(global_params[: len(CLOCK)])
        duration = ca.exp(x[-1]) if free else steps * fixed_dt
        dt = duration * reciprocal(steps) if free else fixed_dt
        now = start_time + stage_params[0] * dt
        values = {
            "state": x[:size], "control": u, "next_state": y[:size], "lam": lam,
            "dt": dt, "duration": duration, "time": now,
        }  # fmt: skip
        known = {key: (getattr(self, key), value) for key, value in values.items()}
        for name, parameter in parameters.items():
            source = stage_params if parameter.per_step else global_params
            known[f"parameter {name!r}"] = (self._parameters[name][0], source[parameter.at])
        stepwise = ["control", "next_state"]
        stepwise += [f"parameter {name!r}" for name, p in parameters.items() if p.per_step]
        end = {"time": start_time + duration}

        def on_path(rows: _Rows) -> ca.SX:
            if ca.depends_on(rows.value, ca.vertcat(self.control, self.next_state)):
                return _translate(rows, known)
            return _translate(rows, known, state=y[:size], time=now + dt)

        def flow(state: ca.SX, time: ca.SX) -> ca.SX:
            rows = _Rows("dynamics", self._motion)
            return _translate(rows, known, ["lam", "next_state"], state=state, time=time)

        terminal_rows = [_translate(r, known, stepwise, **end) for r in self._terminal_constraints]
        terminal_groups = list(self._terminal_constraints)
        if free:
            terminal_rows.append(ca.vertcat(ca.log(shortest) - x[-1], x[-1] - ca.log(longest)))
            terminal_groups.append(_Rows("duration", terminal_rows[-1]))
        running = [_translate(term, known, ["lam"]) for term in self._running_costs]
        final = [_translate(t, known, ["lam", *stepwise], **end) for t in self._terminal_costs]
        advanced = _stack([self._advance(flow, x[:size], now, dt), x[size:, 0]])
        return Stages(
            transition=ca.Function("transition", [x, u, global_params, stage_params], [advanced]),
            step=ca.Function(
                "step",
                [lam, x, u, y, global_params, stage_params],
                [_stack(running), _stack([on_path(rows) for rows in self._constraints])],
            ),
            end=ca.Function("end", [lam, x, global_params], [_stack(final), _stack(terminal_rows)]),
            cost_names=tuple(term.name for term in self._running_costs),
            end_cost_names=tuple(term.name for term in self._terminal_costs),
            row_names=_row_names(self._constraints),
            end_row_names=_row_names(terminal_groups),
            equalities=_equalities(self._constraints),
            end_equalities=_equalities(terminal_groups),
            parameters=parameters,
            steps=self.steps,
            dt=self._fixed_dt,
            durations=self._durations,
            links=tuple(
                ca.Function(
                    "link",
                    [x, u, y, global_params, stage_params],
                    [_stack([_translate(_Rows("link", part), known, ["lam"])]) for part in link],
                )
                for link in links
            ),
        )

    def _layout(self) -> Iterator[tuple[str, Parameter]]:
        used = {False: len(CLOCK), True: 1}
        for name, (symbol, per_step, default) in self._parameters.items():
            first, used[per_step] = used[per_step], used[per_step] + symbol.numel()
            yield name, Parameter(slice(first, used[per_step]), per_step, default)

    def _advance(self, flow: Any, x: ca.SX, time: ca.SX, dt: ca.SX) -> ca.SX:
        if not self._integrator:
            return flow(x, time)
        h = dt / self._substeps
        for _ in range(self._substeps):
            slope = flow(x, time)
            if self._integrator == "rk4":
                k2 = flow(x + h / 2 * slope, time + h / 2)
                k3 = flow(x + h / 2 * k2, time + h / 2)
                slope = (slope + 2 * (k2 + k3) + flow(x + h * k3, time + h)) * (1 / 6)
            x, time = x + h * slope, time + h
        return ca.cse(x)

    def _column(self, name: str, value: Any) -> Any:
        try:
            stacked = ca.vertcat(*value) if isinstance(value, list | tuple) else value
            return ca.densify(ca.vec(self._type(stacked)))
        except (RuntimeError, NotImplementedError, TypeError):
            raise InputError(f"{name}: expected an {self._type.__name__} expression") from None

    def _rows(self, name: str, condition: Any) -> _Rows:
        sides = [_difference(name, term) for term in self._terms(name, condition)]
        if len({equality for _, equality in sides}) > 1:
            raise InputError(f"{name}: give equalities and inequalities in separate calls")
        rows = self._column(name, [value for value, _ in sides])
        return _Rows(name, rows, any(equality for _, equality in sides))

    def _terms(self, name: str, condition: Any) -> list[Any]:
        if isinstance(condition, bool | np.bool_):
            raise InputError(f"{name}: is a constant truth value, not a CasADi expression")
        if isinstance(condition, list | tuple):
            return [term for item in condition for term in self._terms(name, item)]
        if isinstance(condition, ca.MX) and self._type is ca.MX:
            return [condition]
        return list(ca.vertsplit(self._column(name, condition)))


def _difference(name: str, term: Any) -> tuple[Any, bool]:
    """`a <= b` as (a - b, False) and `a == b` as (a - b, True). CasADi stores ≥ as ≤."""
    if any(term.is_op(operation) for operation in (ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)):
        raise InputError(f"{name}: use <=, >= or ==, and a list for several conditions")
    if term.is_op(ca.OP_EQ) and term.dep(0).is_constant():  # MX moves constants to the left
        return term.dep(1) - term.dep(0), True
    for operation in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
        if term.is_op(operation):
            return term.dep(0) - term.dep(1), operation == ca.OP_EQ
    return term, False


def _translate(
    rows: _Rows, known: dict[str, tuple[Any, ca.SX]], barred: Any = (), **changes: ca.SX
) -> ca.SX:
    """A user's expression in the stage's own symbols."""
    for key in barred:
        if ca.depends_on(rows.value, known[key][0]):
            raise InputError(f"{rows.name}: may not depend on {key}")
    inputs = [symbol for symbol, _ in known.values()]
    function = ca.Function("rows", inputs, [rows.value], {"allow_free": True})
    if function.has_free():
        raise InputError(
            f"{rows.name}: uses {', '.join(function.get_free())}, which is not a state, a control "
            "or a parameter of this problem"
        )
    function = scalar_function("rows", inputs, rows.value)
    return function(*(changes.get(key, value) for key, (_, value) in known.items()))


def _stack(rows: list[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *rows))


def _row_names(groups: list[_Rows]) -> tuple[str, ...]:
    return tuple(
        rows.name + (f"[{i}]" if rows.value.numel() > 1 else "")
        for rows in groups
        for i in range(rows.value.numel())
    )


def _equalities(groups: list[_Rows]) -> tuple[bool, ...]:
    return tuple(rows.equality for rows in groups for _ in range(rows.value.numel()))
