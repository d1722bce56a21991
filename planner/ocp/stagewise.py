"""The stagewise form of the zero curve: the kernels bound to memory for one horizon.

A point is λ and the terminal μ, then a table with a row for each step: μ, ν, y and u. It is stored
by columns, as vector code needs, and each state's column begins with x_0. The padding between the
columns stays zero, and so does the tangent in an empty slot.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from planner.checks import Array
from planner.native.buffers import LINE, aligned, pitch, table
from planner.native.sweeps import Library, Program, Sweep, bind
from planner.ocp.homotopy import Homotopy
from planner.ocp.stages import SETTINGS, SUMMARY, Columns, Stages

MULTIPLIER_METRIC = 0.1  # the weight of a multiplier in arc length, beside a state's
_COST_WEIGHT = SETTINGS.index("cost_weight")


class _Parts(NamedTuple):
    """Views of one row of the frame."""

    lam: Array
    end_multipliers: Array
    multipliers: Array
    costates: Array
    states: Array
    controls: Array
    unknowns: Array  # ν, y and the controls that belong to no slot


class _Slot(NamedTuple):
    library: Library
    link: int
    columns: Columns
    numbers: Array
    a: Array


class StagewiseHomotopy(Homotopy):
    """It is its own curve: the arrays are views of the point.

    `libraries` are the stage's, and then one for each bank. `remake(steps)` makes another like
    it, which is how it pickles.
    """

    def __init__(
        self, stages: Stages, libraries: Sequence[Library], steps: int, remake: Callable[[int], Any]
    ) -> None:
        super().__init__(stages, steps)
        self._remake = remake
        n, (rows, m, _) = stages.state_size, stages.sizes
        self._head = LINE * (1 + len(stages.end_row_names) // LINE)
        size = self._head + (rows + 2 * n + m) * pitch(steps + 1) + LINE
        self.frame = aligned(3 * size).reshape(3, size)
        self._parts = [self._split(row) for row in self.frame]
        self._lam, self.end_multipliers, self.multipliers, self.costates = self._parts[0][:4]
        self.states, self.controls = self._parts[0][4:6]
        self.settings = np.array([1.0, 1.0, 1.0, MULTIPLIER_METRIC / steps, steps])
        self.scales = np.ones((2, m + n))
        self.weights, self.metric = self.scales  # W, and the weights of arc length, for (u, y)

        self.library = library = libraries[0]
        self._a = table(steps, library.entries["linearise"].inputs[-1])
        self._end_a = np.zeros(2 * len(self.end_multipliers))
        self._start_a = np.zeros(2 * len(stages.free_start))
        self._slots = list(self._bind_slots(libraries[1:]))
        # The features, the sums and the dynamics are also read by the slots or the recursion.
        self._linearised = [
            (library.room if at in (0, 1, 4) else library.scratch)("linearise", at, steps)
            for at in range(len(library.entries["linearise"].outputs))
        ]
        self._summaries = table(steps + 2, len(SUMMARY))
        self._summary = self._summaries[-1]
        self._correct, self._anchor = bind(*self._newton()), bind(*self._anchoring())

    def __reduce__(self) -> tuple[Any, ...]:
        """With its point and its parameters, but without machine code."""
        return _restored, (self._remake, self.steps, self._kept())

    def _kept(self) -> list[Array]:
        return [self.frame[0], self.global_params, self.stage_params, self.settings, self.scales]

    @property
    def cost_weight(self) -> float:
        return self.settings.item(_COST_WEIGHT)

    def fit_controls(self, sizes: Array) -> None:
        fit, typical = self._fit
        m = self.stages.control_size
        typical[:m], typical[m:] = sizes[:m], sizes[self.controls.shape[1] :]
        fit()

    def scale(self, sizes: Array, pulls: Array, cost_weight: float) -> None:
        self.weights[:] = pulls
        self.metric[:] = 1 / (self.steps * sizes * sizes)
        self.settings[_COST_WEIGHT] = cost_weight

    def roll_out(self) -> None:
        self._roll_out()

    def anchor(self, lam: float) -> Self:
        self._lam[0] = lam
        self.frame[1:] = 0
        self._anchor()
        return self

    def read(self) -> None:
        pass

    def cost(self) -> float:
        evaluate, costs = self._cost
        evaluate()
        return float(costs.sum())

    def advance(self, state: Array, control: Array) -> Array:
        """The first step's next state. `control` may leave out entries that do not move it."""
        transition, x, u, y = self._advance
        x[:], u[: len(control)] = state, control
        transition()
        return y.copy()

    def is_minimum(self, index: float, size: float = 1.0) -> bool:
        return index == 0

    def correct(self, firmness: float = 0.0, damping: float = 0.0) -> list[float]:
        settings = self.settings
        settings[0], settings[1] = firmness, damping
        self._correct()
        return self._summary.tolist()

    @cached_property
    def _roll_out(self) -> Program:
        x, u, p, q = self._core
        given = [x[:-1], u, p, q]
        return bind(self.library.sweep("transition", given, [x[1:]]))

    @cached_property
    def _advance(self) -> tuple[Program, Array, Array, Array]:
        (x, y), u = np.zeros((2, self.stages.state_size)), np.zeros(self.stages.control_size)
        given = [x, u, self.global_params, self.stage_params[0, self.stages.columns[0].params]]
        return bind(self.library.sweep("transition", given, [y])), x, u, y

    @cached_property
    def _cost(self) -> tuple[Program, Array]:
        """Slots only regularise, so their costs do not count."""
        (x, u, p, q), sweep, costs = self._core, self.library.sweep, table(self.steps + 1, 1)
        on_steps = sweep("cost", [p, x[:-1], u, x[1:], q], [costs[:-1]])
        return bind(on_steps, sweep("cost_end", [x[-1], p], [costs[-1]])), costs

    @cached_property
    def _fit(self) -> tuple[Program, Array]:
        x, u, p, q = self._core
        sizes = np.ones(u.shape[1] + x.shape[1])
        return bind(self.library.sweep("fit", [p, sizes, x[:-1], u, x[1:], q], [u])), sizes

    @property
    def _core(self) -> tuple[Array, Array, Array, Array]:
        """The states, the controls and both kinds of parameter, without those of the slots."""
        _, controls, params = self.stages.columns[0]
        x, u, p, q = self.states, self.controls, self.global_params, self.stage_params
        return x, u[:, controls], p, q[:, params]

    def _split(self, vector: Array) -> _Parts:
        stages, steps = self.stages, self.steps
        n, rows = stages.state_size, stages.sizes.rows
        # Steps begin on a cache line, which leaves x_0 at the end of the column before.
        nodes = vector[self._head + LINE - 1 : -1].reshape(-1, pitch(steps + 1)).T[: steps + 1]
        on_steps = nodes[1:]
        return _Parts(
            lam=vector[:1],
            end_multipliers=vector[1 : 1 + len(stages.end_row_names)],
            multipliers=on_steps[:, :rows],
            costates=on_steps[:, rows : rows + n],
            states=nodes[:, rows + n : rows + 2 * n],
            controls=on_steps[:, rows + 2 * n :],
            unknowns=on_steps[:, rows : rows + 2 * n + stages.control_size],
        )

    def _bind_slots(self, libraries: Sequence[Library]) -> Iterator[_Slot]:
        stages = self.stages
        for bank, columns, library in zip(stages.banks, stages.columns[1:], libraries, strict=True):
            for slot in range(bank.count):
                mine = Columns(*(
                    slice(whole.start + slot * size, whole.start + (slot + 1) * size)
                    for whole, size in zip(columns, bank.sizes, strict=True)
                ))  # fmt: skip
                a = library.scratch("anchor", 1, self.steps)
                yield _Slot(library, bank.link, mine, self.stage_params[:, mine.params], a)

    def _by_link(self, whole: Array, widths: Sequence[int]) -> list[Array]:
        return [whole[:, a:b] for a, b in pairwise(accumulate(widths, initial=0))]

    @cached_property
    def _links(self) -> tuple[list[int], list[Array], list[Array]]:
        """For each link: its number of features, their table with the context, and its sums."""
        counts = [link.nnz_out(0) for link in self.stages.links]
        seen = [link.nnz_out() for link in self.stages.links]
        summed = [count * (count + 1) // 2 + 3 * count + 2 for count in counts]
        features, sums = self._linearised[:2]
        return counts, self._by_link(features, seen), self._by_link(sums, summed)

    def _stage_inputs(self) -> tuple[list[Array], list[Array]]:
        """What all stages share, and each stage's own values."""
        core, point = self.stages.columns[0], self._parts[0]
        params, mu = self.stage_params[:, core.params], self.multipliers[:, core.rows]
        uniform = [self._lam, self.settings, self.global_params]
        return uniform, [params, self.states[:-1], mu, point.unknowns]

    def _slot_inputs(self, slot: _Slot) -> list[Array]:
        rows, controls, _ = slot.columns
        features = self._links[1][slot.link]
        return [features, slot.numbers, self.multipliers[:, rows], self.controls[:, controls]]

    def _for_stage(self, scale: Array) -> list[Array]:
        """The entries for u and for y."""
        return [scale[: self.stages.control_size], scale[self.controls.shape[1] :]]

    def _linearise(self) -> Sweep:
        uniform, given = self._stage_inputs()
        inputs = [*uniform, *self._for_stage(self.weights), *given, self._a]
        return self.library.sweep("linearise", inputs, self._linearised)

    def _newton(self) -> list[Sweep]:
        N, library, settings, x = self.steps, self.library, self.settings, self.states
        sweep, room, core = library.sweep, library.room, self.stages.columns[0]
        uniform, (_, _, mu, unknowns) = self._stage_inputs()
        _, sums, alone, slopes, dynamics, recovery, slacks = self._linearised
        weights, metric = self._for_stage(self.weights), self._for_stage(self.metric)

        model, adjoint = room("assemble", 0, N), library.scratch("assemble", 1, N)
        to_go, gains = room("backward", 0, N + 1), room("backward", 1, N)
        dx, du = room("forward", 0, N + 1), room("forward", 1, N)
        found, dz = library.scratch("recover", 1, N), room("recover", 2, N)
        products, totals, errors = table(N + 1, 3), table(N + 2, 3), table(N + 1, 2)
        end_recovery, end_slacks = (room("linearise_end", i, 1)[0] for i in (1, 2))
        end_found, mu_end = room("recover_end", 1, 1)[0], self.end_multipliers
        counts, mix, nothing, no_errors = np.zeros(2), np.zeros(2), np.zeros(0), table(N, 2)
        frame = [view for p in self._parts for view in (p.multipliers[:, core.rows], p.unknowns)]
        end_frame = [view for p in self._parts for view in (p.end_multipliers, nothing)]
        condense, recover, update = self._slot_sweeps(dz, products[:N], mix, errors[:N])
        return [
            self._linearise(),
            *condense,
            sweep("assemble", [alone, slopes, dynamics, sums], [model, adjoint]),
            sweep(
                "linearise_end",
                [*uniform, x[N], mu_end, self._end_a],
                [to_go[N], end_recovery, end_slacks],
            ),
            sweep("backward", [to_go[1:], model, dynamics], [to_go[:N], gains]).reversed(),
            sweep(
                "start", [*uniform[:2], weights[1], x[0], self._start_a, to_go[0]], [dx[0], counts]
            ),
            sweep("forward", [dx[:N], gains, dynamics], [dx[1:], du]),
            sweep(
                "recover",
                [settings, *metric, mu, dx[:N], du, dx[1:], to_go[1:], adjoint, slopes, recovery],
                [products[:N], found, dz],
            ),
            *recover,
            sweep("recover_end", [settings, mu_end, dx[N], end_recovery], [products[N], end_found]),
            sweep("add", [totals[:-1], products], [totals[1:]]),
            sweep(
                "project",
                [settings, self._lam, x[0], dx[0], counts, totals[-1]],
                [mix, self.frame[:, 0], x[0], self._parts[1].states[0], self._summaries[0]],
            ),
            sweep(
                "update",
                [mix, *metric, mu, unknowns, slacks, found, no_errors],
                [*frame, errors[:N]],
            ),
            *update,
            sweep(
                "update_end",
                [mix, mu_end, nothing, end_slacks, end_found, no_errors[0]],
                [*end_frame, errors[N]],
            ),
            sweep("judge", [self._summaries[:-1], errors, settings], [self._summaries[1:]]),
        ]

    def _slot_sweeps(
        self, dz: Array, products: Array, mix: Array, errors: Array
    ) -> tuple[list[Sweep], list[Sweep], list[Sweep]]:
        """Each slot's share in the three parallel passes of a Newton step."""
        condense, recover, update = [], [], []
        counts, _, link_sums = self._links
        moves = self._by_link(dz, [2 * count for count in counts])
        for slot in self._slots:
            library, (rows, controls, _), filled = slot.library, slot.columns, slot.numbers[:, 0]
            given = self._slot_inputs(slot)
            sums = link_sums[slot.link]
            metric = self.metric[controls]
            gains, recovery, slacks = (
                library.scratch("condense", i, self.steps) for i in (1, 2, 3)
            )
            found, (mu, helpers) = library.scratch("recover", 1, self.steps), given[2:]
            frame = [
                v for p in self._parts for v in (p.multipliers[:, rows], p.controls[:, controls])
            ]
            inputs = [self._lam, self.settings, self.weights[controls], *given, slot.a, sums]
            condense.append(
                library.sweep("condense", inputs, [sums, gains, recovery, slacks], filled)
            )
            inputs = [self.settings, metric, mu, moves[slot.link], gains, recovery, products]
            recover.append(library.sweep("recover", inputs, [products, found], filled))
            inputs = [mix, metric, mu, helpers, slacks, found, errors]
            update.append(library.sweep("update", inputs, [*frame, errors], filled))
        return condense, recover, update

    def _anchoring(self) -> list[Sweep]:
        N, sweep, x, core = self.steps, self.library.sweep, self.states, self.stages.columns[0]
        (uniform, given), (counts, _, link_sums) = self._stage_inputs(), self._links
        tilted = self.stages.control_size + self.stages.state_size
        later, slope = table(N + 1, self.stages.state_size), table(N, tilted)
        in_slots = []
        for slot in self._slots:
            rows, slopes = slot.columns.rows, link_sums[slot.link][:, -counts[slot.link] :]
            asked = [self.relaxation[:, rows], self.smoothing[:, rows]]
            inputs = [*uniform[:2], *self._slot_inputs(slot), *asked, slopes]
            outputs = [self.multipliers[:, rows], slot.a, slopes]
            in_slots.append(slot.library.sweep("anchor", inputs, outputs, slot.numbers[:, 0]))
        asked = [self.relaxation[:, core.rows], self.smoothing[:, core.rows]]
        return [
            *([self._linearise(), *in_slots] if in_slots else []),
            sweep(
                "anchor",
                [*uniform, *given, *asked, self._linearised[1]],
                [self.multipliers[:, core.rows], self._a[:, :-tilted], later[:N], slope],
            ),
            sweep(
                "anchor_end",
                [*uniform, x[N], self.end_multipliers, self.end_relaxation, self.end_smoothing],
                [self.end_multipliers, self._end_a, later[N]],
            ),
            sweep("tilt", [self._lam, slope, later[1:]], [self._a[:, -tilted:]]),
            sweep("anchor_start", [self._lam, x[0], later[0]], [self._start_a]),
        ]


def _restored(remake: Callable[[int], Any], steps: int, saved: list[Array]) -> StagewiseHomotopy:
    homotopy: StagewiseHomotopy = remake(steps)
    for array, values in zip(homotopy._kept(), saved, strict=True):
        array[:] = values
    return homotopy
