"""OCP^λ, the optimal control problem whose constraints may tighten as λ goes from 0 to 1."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from planner import checks
from planner.checks import MAX_STEPS, InputError
from planner.ocp import grid
from planner.ocp.conditions import Reader
from planner.ocp.integrators import INTEGRATORS
from planner.ocp.lowering import Lowering
from planner.ocp.stages import PREVIOUS_CONTROL, GridPhase, Stages
from planner.ocp.statements import STEPWISE, Declared, Dynamics, Place, Statements, Term


class OCP:
    """Build a discrete-time optimal control problem from CasADi expressions, SX or MX.

        minimise   Σ running cost + terminal cost
        subject to the dynamics, constraints on every step and constraints at the end.

    Expressions may use `state`, `control`, parameters, and the symbols below.

    Args:
        state: A column of symbols.
        control: Another, of the same kind.
        steps: The number of steps, or a list with the number in each phase.
        dt: The length of a step, or a list with one for each phase.
        duration: In place of `dt`: a number, or (least, most) if it is free, or a list with either
            for each phase. `least` may be 0, and `most` may be `None` or infinite.

    Attributes:
        time: At the step or node where an expression is taken.
        dt: The length of the step.
        duration: Of the whole path.
        durations: Of each phase.
        next_state: At the end of the step.
        initial_state: At the first node.
        previous_control: On the step before. Before the first step, it is the parameter
            "previous_control" if that is given, and else the first control.
        control_rate: (`control` - `previous_control`) / `dt`.
        lam: The homotopy's λ, for constraints.
    """

    def __init__(
        self,
        state: ca.SX | ca.MX,
        control: ca.SX | ca.MX,
        *,
        steps: int | Sequence[int],
        dt: float | Sequence[float] | None = None,
        duration: Any = None,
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
        phases = tuple(grid.read_phases(steps, dt, duration))
        self.steps = checks.count("steps", sum(p.steps for p in phases), at_most=MAX_STEPS)
        self._reader = Reader(type(state))
        symbols = {"state": state, "control": control}

        def declare(name: str, size: int = 1) -> Any:
            return symbols.setdefault(name, type(state).sym(name, size))

        self.state, self.control = state, control
        self.next_state = declare("next_state", state.numel())
        self.initial_state = declare("initial_state", state.numel())
        self.previous_control = declare("previous_control", control.numel())
        self.control_rate = declare("control_rate", control.numel())
        self.lam, self.dt, self.duration, self.time = map(
            declare, ("lam", "dt", "duration", "time")
        )
        self.durations = declare("durations", len(phases))
        fixed_dt = None
        if len(phases) == 1 and not phases[0].is_free:
            fixed_dt = phases[0].least / self.steps if dt is None else np.ravel(dt).item()
        scalars = {name: self._reader.column(name, symbol) for name, symbol in symbols.items()}
        self._given = Statements(scalars, phases, fixed_dt and float(fixed_dt))
        self._counts = Counter[str]()

    def parameter(
        self,
        name: str,
        size: int | tuple[int, int] = 1,
        *,
        value: Any = None,
        per_step: bool = False,
    ) -> Any:
        """A symbol whose value is given at each solve, with `value` as its default.

        `size` is a length, or the shape of a matrix. With `per_step`, a value has a row for each
        step, or for each node, or one for all. The end takes the last row.
        """
        if name in self._given.parameters or name == PREVIOUS_CONTROL:
            raise InputError(f"parameter {name!r} is declared twice")
        sizes = size if isinstance(size, tuple | list) and len(size) == 2 else [size]
        shape = tuple(checks.count("size", length) for length in sizes)
        default = None
        if value is not None:
            is_vector = max(shape) == math.prod(shape)
            numbers = checks.flat(name, value) if is_vector else checks.array(name, value, *shape)
            default = checks.flat(name, numbers, math.prod(shape))
        symbol = self._reader.kind.sym("parameter", *shape)
        entries = self._reader.column(name, symbol.T)
        self._given.parameters[name] = Declared(entries, shape, per_step, default)
        return symbol

    def set_dynamics(
        self,
        derivative: Any,
        *,
        integrator: str = "rk4",
        substeps: int = 1,
        phase: int | None = None,
    ) -> None:
        """Continuous dynamics, with the control held over each step.

        `integrator` is "rk4", "euler", or "radau", which is implicit and suits stiff models.
        Dynamics for a `phase` take the place of those for all.
        """
        name = checks.choice("integrator", integrator, tuple(INTEGRATORS))
        self._set_motion(derivative, name, checks.count("substeps", substeps), phase)

    def set_transition(self, next_state: Any, *, phase: int | None = None) -> None:
        """Discrete dynamics."""
        self._set_motion(next_state, "", 1, phase)

    def free_start(self, states: Any = None) -> None:
        """Let the solver choose the first value of these entries of the state, by default of all.

        The `start` of a solve is then only a guess for them.
        """
        own = [entry.element_hash() for entry in ca.vertsplit(self._given.symbols["state"])]
        chosen = self._reader.column("free_start", self.state if states is None else states)
        hashes = [entry.element_hash() for entry in ca.vertsplit(chosen)]
        if not set(hashes) <= set(own):
            raise InputError("free_start: expected entries of the state, such as x[0]")
        self._given.free_start.update(map(own.index, hashes))

    def add_cost(
        self, running: Any = None, *, terminal: Any = None, phase: int | None = None
    ) -> None:
        """Add to the cost of each step, or of the end: of the whole path, or of a `phase`.

        For an integral, multiply by `dt`. Terms |e| and max(a, b) are exact, and need no smoothing.
        """
        steps = None if phase is None else frozenset(self._phase(phase).indices)
        for kind, term in (("running cost", running), ("terminal cost", terminal)):
            if term is not None:
                name = self._numbered(kind).removesuffix(" 1")
                value = self._reader.column(name, term)
                if value.numel() != 1:
                    raise InputError(f"{name}: expected one number, got {value.numel()}")
                place = (Place.STEP, steps) if kind == "running cost" else self._end(phase)
                if kind == "terminal cost":
                    self._check_end(name, value)
                self._given.costs.append(Term(name, value, *place))

    def constrain(
        self,
        condition: Any,
        *,
        name: str = "",
        soft: Any = None,
        at: int | Sequence[int] | None = None,
        phase: int | None = None,
    ) -> None:
        """Require `a <= b`, `a >= b`, `a == b` or `expression ≤ 0`, or a list of them.

        A row on the state alone holds at nodes 1 to N, and at node 0 if that is free. Any other
        holds on steps 0 to N-1.

        Args:
            condition: Its rows are placed one by one.
            name: For messages.
            soft: Lets each row be broken, at this cost for each unit of violation on each step.
                One weight, or one for each row.
            at: The only nodes, or steps, at which it holds. -1 is the last.
            phase: The only phase in which it holds, or within which `at` counts.
        """
        name = self._numbered("constraint", name)
        span = range(self.steps) if phase is None else self._phase(phase).indices
        stepwise = self._given.stacked(*STEPWISE)

        def place(value: ca.SX) -> tuple[Place, frozenset[int] | None]:
            on_nodes = not ca.depends_on(value, stepwise)
            chosen = frozenset(grid.chosen(name, at, range(span.start, span.stop + on_nodes)))
            if not on_nodes or chosen == {0}:
                return Place.STEP, None if at is None and phase is None else chosen
            steps = frozenset(node - 1 for node in chosen)
            return Place.NODE, None if at is None and phase is None else steps

        self._given.rows += [
            Term(label, value, *place(value), equality, weight)
            for label, value, equality, weight in self._rows(name, condition, soft)
        ]

    def constrain_end(
        self, condition: Any, *, name: str = "", soft: Any = None, phase: int | None = None
    ) -> None:
        """Require a condition of the final state, or of that of a `phase`. See `constrain`."""
        name = self._numbered("terminal constraint", name)
        rows = self._rows(name, condition, soft)
        for _, value, _, _ in rows:
            self._check_end(name, value)
        self._given.rows += [
            Term(label, value, *self._end(phase), equality, weight)
            for label, value, equality, weight in rows
        ]

    def stages(self, links: Sequence[tuple[Any, Any]] = ()) -> Stages:
        """Freeze the problem as functions of one stage. `links` are the features and the context
        that banks of slots are to see of a step.
        """
        seen = [[self._reader.column("link", part) for part in link] for link in links]
        return Lowering(self._given).stages(seen)

    def _set_motion(self, value: Any, integrator: str, substeps: int, phase: int | None) -> None:
        motion, size = self._reader.column("dynamics", value), self.state.numel()
        if motion.numel() != size:
            raise InputError(f"dynamics: expected {size} entries, got {motion.numel()}")
        key = None if phase is None else self._given.phases.index(self._phase(phase))
        self._given.motions[key] = Dynamics(motion, integrator, substeps)

    def _rows(self, name: str, condition: Any, soft: Any) -> list[tuple[str, ca.SX, bool, Any]]:
        """The name, value, kind and weight of each row."""
        given = self._given
        unknowns = ca.vertcat(given.variables, given.stacked("dt", "duration", "durations"))
        rows = self._reader.rows(name, condition, unknowns)
        if isinstance(soft, bool):
            raise InputError("soft: expected the cost of a unit of violation, not a truth value")
        weights = [None] if soft is None else ca.vertsplit(self._reader.column("soft", soft))
        if len(weights) not in (1, len(rows)):
            raise InputError(f"soft: expected 1 or {len(rows)} weights, got {len(weights)}")
        for weight in weights:
            if weight is not None and weight.is_constant():
                checks.number("soft", float(weight), positive=True)
        return [
            (name + f"[{i}]" * (len(rows) > 1), *row, weights[i % len(weights)])
            for i, row in enumerate(rows)
        ]

    def _phase(self, index: int) -> GridPhase:
        phases = self._given.phases
        return phases[checks.count("phase", index, at_least=-len(phases), at_most=len(phases) - 1)]

    def _end(self, phase: int | None) -> tuple[Place, frozenset[int] | None]:
        last = self.steps - 1 if phase is None else self._phase(phase).indices[-1]
        return (Place.END, None) if last == self.steps - 1 else (Place.NODE, frozenset([last]))

    def _check_end(self, name: str, value: ca.SX) -> None:
        for key in ("control", "next_state", "control_rate"):
            if ca.depends_on(value, self._given.symbols[key]):
                raise InputError(f"{name}: may not depend on {key}")

    def _numbered(self, kind: str, name: str = "") -> str:
        self._counts[kind] += 1
        return name or f"{kind} {self._counts[kind]}"


def statements_of(ocp: OCP) -> Statements:
    """For the package's own use."""
    return ocp._given
