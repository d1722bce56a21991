"""From statements to functions of one stage.

Whatever spans several steps is carried by added states: the last control, the first state, the
logarithm of each free duration, and the end's helpers. The last two are constant, and their initial
values are unknowns. The steps' helpers are added controls. A term for some steps only is switched
by the step's index.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import InputError
from planner.continuation.expressions import reciprocal
from planner.ocp.integrators import integrate
from planner.ocp.stages import CLOCK, PREVIOUS_CONTROL, Added, Parameter, Stages
from planner.ocp.statements import Dynamics, Place, Statements, Term


class Lowering:
    def __init__(self, statements: Statements) -> None:
        self.given = given = statements.rewritten()
        self.n, self.m = (given.symbols[name].numel() for name in ("state", "control"))
        values = [term.value for term in given.costs + given.rows]
        values += [motion.value for motion in given.motions.values()]
        everything, symbols = _stack(values), given.symbols
        self._rates = given.stacked("previous_control", "control_rate")
        self._kept_controls = sorted({i % self.m for i in _used(self._rates, everything)})
        self._kept_states = _used(symbols["initial_state"], everything)
        self._helpers, self._end_helpers = (
            [helper for helper in given.helpers if helper.at_end == at_end]
            for at_end in (False, True)
        )
        free_phases = sum(phase.is_free for phase in given.phases)
        counts = [len(self._kept_controls), len(self._kept_states), len(self._end_helpers)]
        *self._edges, size = np.cumsum([self.n, *counts, free_phases]).tolist()
        self.x, self.y = ca.SX.sym("x", size), ca.SX.sym("y", size)
        self.u, self.lam = ca.SX.sym("u", self.m + len(self._helpers)), ca.SX.sym("lam")
        logs = iter(range(self._edges[-1], size))
        self.phases = [p._replace(state=next(logs)) if p.is_free else p for p in given.phases]
        self._lay_out_parameters()
        self._set_clock()
        self._bind_symbols()

    def stages(self, links: Sequence[Sequence[ca.SX]]) -> Stages:
        x, u, y, p, q, lam, given = self.x, self.u, self.y, self.p, self.q, self.lam, self.given
        ordered = sorted([*given.rows, *self._duration_rows()], key=lambda row: row.added)
        (costs, end_costs), (rows, end_rows) = (
            [[term for term in terms if (term.place is Place.END) == end] for end in (False, True)]
            for terms in (given.costs, ordered)
        )
        on_steps = [self._costs(costs), self._rows(rows)]
        at_end = [self._costs(end_costs), self._rows(end_rows)]
        seen = [[self._translate("link", part, ["lam"]) for part in link] for link in links]
        single = self.phases[0] if len(self.phases) == 1 else None
        free_time = single is not None and single.is_free
        return Stages(
            transition=ca.Function("transition", [x, u, p, q], [self._transition()]),
            step=ca.Function("step", [lam, x, u, y, p, q], on_steps),
            end=ca.Function("end", [lam, x, p], at_end),
            cost_names=tuple(term.name for term in costs),
            end_cost_names=tuple(term.name for term in end_costs),
            row_names=tuple(row.name for row in rows),
            end_row_names=tuple(row.name for row in end_rows),
            equalities=tuple(row.equality for row in rows),
            end_equalities=tuple(row.equality for row in end_rows),
            parameters=self.parameters,
            steps=sum(phase.steps for phase in self.phases),
            dt=given.dt,
            durations=np.array([single.least, single.most]) if single and free_time else None,
            links=tuple(ca.Function("link", [x, u, y, p, q], parts) for parts in seen),
            free_start=(*sorted(given.free_start), *range(self._edges[2], x.numel())),
            phases=tuple(self.phases),
            added=self._added(rows, end_rows),
            indexed=single is None or any(term.steps is not None for term in given.rows),
        )

    def _lay_out_parameters(self) -> None:
        used = {False: len(CLOCK), True: 1}

        def room(size: int, per_step: bool) -> slice:
            used[per_step] += size
            return slice(used[per_step] - size, used[per_step])

        given = self.given
        self.parameters = {
            name: Parameter(room(entries.numel(), per_step), per_step, default, shape)
            for name, (entries, shape, per_step, default) in given.parameters.items()
        }
        for place, key in ((Place.NODE, "rise"), (Place.END, "final")):
            there = _stack(t.value for t in (*given.costs, *given.rows) if t.place is place)
            for name, (entries, _, per_step, _) in given.parameters.items():
                if per_step and ca.depends_on(there, entries):
                    more: Any = {key: room(entries.numel(), place is Place.NODE)}
                    self.parameters[name] = replace(self.parameters[name], **more)
        if self._kept_controls:
            unknown = np.full(self.m, np.inf)
            self.parameters[PREVIOUS_CONTROL] = Parameter(room(self.m, False), False, unknown)
        self.p = ca.SX.sym("global_params", used[False])
        self.q = ca.SX.sym("stage_params", used[True])

    def _set_clock(self) -> None:
        """A free duration is the exponential of a state: positive, and well scaled."""
        steps, dt, start_time = ca.vertsplit(self.p[:3])
        index, logs = self.q[0], [phase.state for phase in self.phases]
        if len(logs) == 1:
            lengths = [steps * dt if logs[0] is None else ca.exp(self.x[-1])]
            dt = dt if logs[0] is None else lengths[0] * reciprocal(steps)
            now = start_time + index * dt
        else:
            lengths = [
                ca.SX(p.least) if p.state is None else ca.exp(self.x[p.state]) for p in self.phases
            ]
            now, dt = start_time, 0
            for phase, length in zip(self.phases, lengths, strict=True):
                now += ca.fmin(ca.fmax(index - phase.first, 0), phase.steps) * length / phase.steps
                dt += self._is_among(phase.indices) * length / phase.steps
        duration = sum(lengths[1:], lengths[0])
        self._clock = {"dt": dt, "duration": duration, "time": now, "durations": _stack(lengths)}
        self._end_clock = {"time": start_time + duration}
        if len(logs) > 1:
            self._end_clock["dt"] = lengths[-1] / self.phases[-1].steps

    def _bind_symbols(self) -> None:
        """The value of each of the user's symbols on a step, and how it differs elsewhere."""
        x, y, p, q, n = self.x, self.y, self.p, self.q, self.n
        controls, states, helpers = (x[a:b, 0] for a, b in pairwise(self._edges))
        control, is_first = self.u[: self.m], q[0] == 0
        last, first = ca.SX(control), ca.SX(x[:n])
        last[self._kept_controls, 0], first[self._kept_states, 0] = controls, states
        before, self._has_previous = control, ca.SX(1)
        if self._kept_controls:
            stated = p[self.parameters[PREVIOUS_CONTROL].at]
            before = ca.if_else(stated[0] < np.inf, stated, control)
            self._has_previous = ca.logic_or(q[0] > 0, stated[0] < np.inf)
        previous = ca.if_else(is_first, before, last)
        values = self._clock | {
            "state": x[:n], "control": control, "next_state": y[:n], "lam": self.lam,
            "previous_control": previous, "control_rate": (control - previous) / self._clock["dt"],
            "initial_state": ca.if_else(is_first, x[:n], first),
        }  # fmt: skip
        self._known = {key: (symbol, values[key]) for key, symbol in self.given.symbols.items()}
        self._known["helpers"] = (
            _stack(helper.symbol for helper in (*self._helpers, *self._end_helpers)),
            _stack([self.u[self.m :, 0], helpers]),
        )
        self._changes: dict[Place, dict[str, ca.SX]] = {
            Place.STEP: {},
            Place.NODE: {
                "state": y[:n],
                "time": values["time"] + values["dt"],
                "previous_control": control,
            },
            Place.END: self._end_clock | {"previous_control": last, "initial_state": first},
        }
        for name, (entries, *_) in self.given.parameters.items():
            key, parameter = f"parameter {name!r}", self.parameters[name]
            self._known[key] = entries, (q if parameter.per_step else p)[parameter.at]
            if parameter.rise:
                self._changes[Place.NODE][key] = q[parameter.at] + q[parameter.rise]
            if parameter.final:
                self._changes[Place.END][key] = p[parameter.final]

    def _transition(self) -> ca.SX:
        motions = self.given.motions
        moved = {phase: self._moved(motion) for phase, motion in motions.items()}
        for i in range(len(self.phases)):
            if i not in moved and None not in moved:
                where = f" for phase {i}" * bool(moved)
                raise InputError(f"dynamics: call set_dynamics or set_transition{where} first")
        state = moved.pop(None, ca.SX.zeros(self.n))
        for i, phase in enumerate(self.phases):
            if i in moved:
                state = ca.if_else(self._is_among(phase.indices), moved[i], state)
        first = self._known["initial_state"][1][self._kept_states, 0]
        return _stack([state, self.u[self._kept_controls, 0], first, self.x[self._edges[2] :, 0]])

    def _moved(self, motion: Dynamics) -> ca.SX:
        flow = partial(self._flow, motion.value)
        start = self.x[: self.n], self._clock["time"]
        if not motion.integrator:
            return flow(*start)
        return integrate(motion.integrator, motion.substeps, flow, *start, self._clock["dt"])

    def _flow(self, value: ca.SX, state: ca.SX, time: ca.SX) -> ca.SX:
        return self._translate("dynamics", value, ["lam", "next_state"], state=state, time=time)

    def _duration_rows(self) -> list[Term]:
        """The symbols are the stage's own, which `_rows` leaves as they are."""
        rows = []
        for i, phase in enumerate(self.phases):
            if phase.state is not None:
                is_single, log = len(self.phases) == 1, self.x[phase.state]
                least, most = ca.vertsplit(self.p[3:5]) if is_single else (phase.least, phase.most)
                sides = [
                    ca.log(least) - log if phase.least else ca.SX(-1),
                    log - ca.log(most) if phase.most < np.inf else ca.SX(-1),
                ]
                name = "duration" if is_single else f"duration of phase {i}"
                rows += [
                    Term(f"{name}[{side}]", value, Place.END, added=True)
                    for side, value in enumerate(sides)
                ]
        return rows

    def _costs(self, terms: list[Term]) -> ca.SX:
        return _stack(self._switched(*pair, 0) for pair in self._placed(terms, ["lam"]))

    def _rows(self, terms: list[Term]) -> ca.SX:
        values = []
        for term, value in self._placed(terms, []):
            idle, is_own_step = term.equality - 1, term.place is Place.STEP and not term.added
            if self._kept_controls and is_own_step and ca.depends_on(term.value, self._rates):
                values.append(
                    self._switched(term, ca.if_else(self._has_previous, value, idle), idle)
                )
            else:
                values.append(self._switched(term, value, idle))
        return _stack(values)

    def _placed(self, terms: list[Term], barred: list[str]) -> Iterator[tuple[Term, ca.SX]]:
        """The rows of one statement are translated together, so that they share their parts."""
        for (name, place), group in groupby(terms, lambda t: (t.name.partition("[")[0], t.place)):
            alike = list(group)
            values = _stack(term.value for term in alike)
            placed = self._translate(name, values, barred, **self._changes[place])
            yield from zip(alike, ca.vertsplit(placed), strict=True)

    def _switched(self, term: Term, value: ca.SX, idle: float) -> ca.SX:
        return value if term.steps is None else ca.if_else(self._is_among(term.steps), value, idle)

    def _is_among(self, steps: Iterable[int]) -> ca.SX:
        index, chosen = self.q[0], set(steps)
        firsts, lasts = (sorted(k for k in chosen if k + side not in chosen) for side in (-1, 1))
        runs = zip(firsts, lasts, strict=True)
        return sum((ca.logic_and(index >= a, index <= b) for a, b in runs), ca.SX(0))

    def _translate(self, name: str, value: ca.SX, barred: list[str], **changes: ca.SX) -> ca.SX:
        """A user's expression in the stage's own symbols."""
        for key in barred:
            if ca.depends_on(value, self._known[key][0]):
                raise InputError(f"{name}: may not depend on {key}")
        inputs = [symbol for symbol, _ in self._known.values()]
        function = ca.Function("rows", [*inputs, self.x, self.p], [value], {"allow_free": True})
        if function.has_free():
            raise InputError(
                f"{name}: uses {', '.join(function.get_free())}, which is not a state, a control "
                "or a parameter of this problem"
            )
        values = (changes.get(key, value) for key, (_, value) in self._known.items())
        return ca.densify(function(*values, self.x, self.p))

    def _added(self, rows: list[Term], end_rows: list[Term]) -> Added:
        size, first_row = self.x.numel(), self.x.numel() + self.u.numel()
        places = [*range(self._edges[2], self._edges[3]), *range(size + self.m, first_row)]
        helpers = list(zip(places, (*self._end_helpers, *self._helpers), strict=True))
        copied = [*(size + i for i in self._kept_controls), *self._kept_states]
        units = list(enumerate(copied, start=self.n))
        units += [(i, first_row + (rows + end_rows).index(r)) for i, h in helpers for r in h.rows]
        return Added(
            states=size - self.n,
            controls=len(self._helpers),
            rows=sum(row.added for row in rows),
            end_rows=sum(row.added for row in end_rows),
            units=tuple(units),
            slacks=tuple(i for i, helper in helpers if helper.is_slack),
        )


def _used(symbols: ca.SX, values: ca.SX) -> list[int]:
    return [i for i, used in enumerate(ca.which_depends(values, symbols, 1, False)) if used]


def _stack(rows: Iterable[ca.SX]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *rows))
