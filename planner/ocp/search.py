"""One curve from one guess: scale the problem, follow the curve, and test or refine its end."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.corrector import corrections
from planner.continuation.options import RESTARTS
from planner.continuation.status import Status
from planner.continuation.tracking import Walk
from planner.ocp import acceptance, guesses, kernels, scaling
from planner.ocp.acceptance import Examination
from planner.ocp.engine import Method
from planner.ocp.guesses import Departure, StateGuess, UserGuess
from planner.ocp.homotopy import Homotopy
from planner.ocp.measures import Measures
from planner.ocp.options import ACCEPTANCE, GUESSES, SCALING
from planner.ocp.scaling import Scales

_REFINABLE = (Status.SINGULAR_END, Status.STALLED, Status.DIVERGED)


class CurveEnd(NamedTuple):
    status: Status
    cost: float
    curve: Array
    walk: Walk
    conflict: list[str]  # the rows at fault, if it is infeasible


class CurveSearch:
    """A homotopy of a `scaled` problem, with its present scales. It serves one thread.

    `sizes` are the variables' given sizes, NaN where they are to be estimated. `cost_scale` is the
    cost's, or `None`.
    """

    def __init__(
        self, homotopy: Homotopy, method: Method, sizes: Array, cost_scale: float | None
    ) -> None:
        self.homotopy, self._method, stages = homotopy, method, homotopy.stages
        self._sizes, self._cost_scale, self._pulls = sizes, cost_scale, np.ones(len(sizes))
        rows = len(stages.row_names) + len(stages.end_row_names)
        self.units = Scales(np.ones(len(sizes)), np.ones(rows), SCALING.cost * homotopy.steps)
        self.scales = self.at_guess = self.units
        self._smoothing = [
            np.where(kinds, SCALING.compliance, SCALING.smoothing)
            for kinds in (stages.equalities, stages.end_equalities)
        ]
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "measures"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    @property
    def states(self) -> Array:
        """The user's own, in the user's units; and likewise the next two."""
        n = self.homotopy.stages.own[0]
        return self.homotopy.states[:, :n] * self.scales.variables[:n]

    @property
    def controls(self) -> Array:
        n, m = self.homotopy.stages.state_size, self.homotopy.stages.own[1]
        return self.homotopy.controls[:, :m] * self.scales.variables[n : n + m]

    @property
    def multipliers(self) -> tuple[Array, Array]:
        h, units = self.homotopy, self.scales.rows * self.homotopy.cost_weight
        count, added = h.multipliers.shape[1], h.stages.added
        on_steps, at_end = h.multipliers / units[:count], h.end_multipliers / units[count:]
        return on_steps[:, : count - added.rows], at_end[: len(at_end) - added.end_rows]

    def run(
        self, guess: UserGuess, departure: Departure, rng: np.random.Generator, budget: Budget
    ) -> CurveEnd:
        """Follow a curve, and again with larger sizes if the path outgrows them."""
        sizes, is_open = self._sizes, np.isnan(self._sizes)
        if departure.is_fresh:
            guess = UserGuess(guess.start)
        if self.homotopy.stages.log_durations:
            guess = self._stretched(guess, departure)
        if departure.samples:
            guess = self._sampled(guess, departure, rng, budget)
        for growths in reversed(range(1 + SCALING.regrowths * is_open.any())):
            self.begin(guess, departure, rng, sizes)
            walk, curve, growth = self._follow(budget, watch=growths > 0)
            if growth is None:
                break
            sizes = np.where(is_open, self.scales.variables * growth, sizes)
        return self.conclude(walk, curve, budget)

    def use(self, scales: Scales) -> None:
        """Take the arrays to be in these `scales`."""
        homotopy, n = self.homotopy, self.homotopy.stages.state_size
        self.scales, values = scales, [scales.variables, 1 / scales.variables[:n], 1 / scales.rows]
        np.concatenate(values, out=homotopy.global_params[homotopy.stages.scales])
        homotopy.scale(self.units.variables, self._pulls, self.units.cost / scales.cost)

    def rescale(self, scales: Scales) -> None:
        """Keep the point, in other `scales`."""
        h, n, old = self.homotopy, self.homotopy.stages.state_size, self.scales
        sizes, weight = old.variables / scales.variables, old.cost / scales.cost
        rows, count = weight * scales.rows / old.rows, h.multipliers.shape[1]
        h.states *= sizes[:n]
        h.controls *= sizes[n:]
        h.costates *= weight / sizes[:n]
        h.multipliers *= rows[:count]
        h.end_multipliers *= rows[count:]
        self.use(scales)

    def adapt(self) -> None:
        """Keep the point, in scales that are estimated as if it were a guess. No size shrinks."""
        old = self.scales.variables
        self.rescale(self.units)
        sizes = np.maximum(old, self._estimate(self._sizes, trusts_bounds=False).variables)
        sizes = np.where(np.isnan(self._sizes), sizes, self._sizes)
        self.rescale(self._estimate(sizes, trusts_bounds=False))

    def begin(
        self,
        guess: UserGuess,
        departure: Departure,
        rng: np.random.Generator,
        sizes: Array | None = None,
    ) -> None:
        """Write a starting point in scales that suit it, and a random b and c."""
        h, stages, m = self.homotopy, self.homotopy.stages, self.homotopy.stages.control_size
        sizes = self._sizes if sizes is None else sizes
        self.use(self.units)
        route = departure.route if self._method.is_stagewise else StateGuess.ROLLED_OUT
        route = guesses.write(guess, route, h, self.measures)
        self._pulls[m:] = route is not StateGuess.ROLLED_OUT  # the paper draws only the controls
        self._pulls[[m + i for i in stages.free_start]] = 1
        self.rescale(self._estimate(sizes, trusts_bounds=departure.trusts_bounds))
        is_route_alone = guess.controls is None and route is not StateGuess.ROLLED_OUT
        if is_route_alone and self._method.is_stagewise and not departure.samples:
            guesses.fit_controls(h, self.measures)
        noise = rng.uniform(-departure.noise, departure.noise, (h.steps + 1, m))
        h.controls += noise[0] + GUESSES.roughness * noise[1:]
        if route is StateGuess.ROLLED_OUT:
            h.roll_out()
        if self._method.form == "paper":
            h.relax(RESTARTS.relaxation, RESTARTS.smoothing)
        else:
            h.relax(SCALING.relaxation, SCALING.smoothing)
            h.smoothing[:], h.end_smoothing[:] = self._smoothing
        h.randomise(rng)

    def _stretched(self, guess: UserGuess, departure: Departure) -> UserGuess:
        """The guess with durations in which the bounded controls can do their work."""
        if guess.durations is not None and not departure.trusts_bounds:
            return guess
        h = self.homotopy
        self.use(self.units)
        for _ in range(SCALING.searches):
            guesses.write(guess, StateGuess.STRAIGHT, h, self.measures)
            shortfall = scaling.shortfall(h, self.measures) / GUESSES.most_windows
            if not shortfall > 1:
                break
            guess = guess._replace(durations=guesses.durations(h) * 3 * shortfall**0.5)
        return guess

    def _sampled(
        self, guess: UserGuess, departure: Departure, rng: np.random.Generator, budget: Budget
    ) -> UserGuess:
        """The guess with its best shift, as judged in the scales of a straight route."""
        h = self.homotopy
        self.begin(guess, departure._replace(route=StateGuess.STRAIGHT), rng)
        h.controls[:], h.states[0] = guesses.best_shift(h, self.measures, rng, budget)
        return UserGuess(guess.start, self.controls, None, guesses.durations(h))

    def _estimate(self, sizes: Array, *, trusts_bounds: bool) -> Scales:
        """From the arrays, which must be in the user's units."""
        self.at_guess = scales = scaling.estimate(
            self.homotopy, self.measures, sizes, trusts_bounds
        )
        if self._cost_scale is not None:
            scales = scales._replace(cost=self._cost_scale * self.units.cost)
        if self._method.form == "paper":
            scales = scales._replace(rows=self.units.rows)
        return scales

    def _follow(self, budget: Budget, *, watch: bool) -> tuple[Walk, Array, Array | None]:
        """The walk, its arc lengths and λ, and the path's growth if that has cut it short."""
        homotopy, growth = self.homotopy, None
        sizes = self.measures.sizes(1.0).copy()
        walk = budget.begin(self._method.tracker, homotopy.anchor(0.0))
        curve, due = [(0.0, 0.0)], SCALING.outgrown if watch else np.inf
        for point in walk:
            curve.append((walk.arc_length, point.item(0)))
            if walk.arc_length > due and walk.status is None:
                due += SCALING.outgrown / 2
                homotopy.read()
                if (grown := self.measures.sizes(sizes) / sizes).max() > SCALING.outgrown:
                    growth = grown
                    break
        budget.charge(walk)
        return walk, np.array(curve), growth

    def conclude(self, walk: Walk, curve: Array, budget: Budget) -> CurveEnd:
        """Judge the end of a walk. If it is short of a solution, go on in the path's own scales."""
        homotopy, last, rows = self.homotopy, walk, list[str]()
        for refinement in range(ACCEPTANCE.refinements + 1):
            homotopy.read()
            found = acceptance.examine(self.measures, homotopy.cost_weight)
            status = last.status or Status.STALLED
            if status is Status.SOLVED:
                status = self._verdict(found, last, refinement)
            if status is Status.SOLVED:
                found = self._polish(last, found, budget)
            elif rows := acceptance.conflict(homotopy, self.measures, last.lam):
                status = Status.INFEASIBLE
            is_near = status in _REFINABLE and 1 - last.lam < ACCEPTANCE.near_end
            if not is_near or refinement == ACCEPTANCE.refinements:
                break
            self.rescale(acceptance.refined_scales(self.measures, self.scales, found))
            homotopy.relax(ACCEPTANCE.relaxation, ACCEPTANCE.smoothing)
            last = budget.begin(self._method.tracker, homotopy.anchor(ACCEPTANCE.resume))
            last.run()
            budget.charge(last)
        return CurveEnd(status, found.cost, curve, walk, rows)

    def _verdict(self, found: Examination, walk: Walk, refinements: int) -> Status:
        """On a walk that has reached its end."""
        if not np.isfinite(found.cost):  # its derivatives can be finite, as those of log(-x) are
            return Status.NOT_FINITE
        is_resolved = found.is_resolved(self.scales, refinements, damped=self._method.is_stagewise)
        is_optimal = found.is_optimal and is_resolved
        if not (is_optimal or (refinements and self._has_vanished(found))):
            return Status.SINGULAR_END
        size = min(found.variation * self.homotopy.cost_weight, 1.0) or 1.0
        return Status.SOLVED if self.homotopy.is_minimum(walk.index, size) else Status.SADDLE

    def _has_vanished(self, found: Examination) -> bool:
        """A path at rest, or a cost at its floor, leaves nothing to measure a solution against but
        the scales of the guess.
        """
        sizes = self.at_guess.variables / self.scales.variables
        is_at_rest = (self.measures.spans < ACCEPTANCE.at_rest * sizes).all()
        if not (is_at_rest or found.variation < ACCEPTANCE.vanished * self.at_guess.cost):
            return False
        return acceptance.examine(self.measures, 1.0, ACCEPTANCE.faint * sizes).is_feasible

    def _polish(self, walk: Walk, found: Examination, budget: Budget) -> Examination:
        """Settle what counts for too little in the cost to be seen by the test, if Newton's method
        can: the tracker's damping holds back an unknown whose weight is tiny beside the others'.
        """
        point, saved = walk.curve.frame[0], walk.curve.frame[0].copy()
        point[0] = 1 - ACCEPTANCE.last_gap
        newton = partial(walk.curve.correct, np.inf, ACCEPTANCE.last_damping)
        steps = corrections(
            newton,
            budget,
            limit=ACCEPTANCE.polishes,
            reach=1,
            contraction=ACCEPTANCE.contraction,
            floor=ACCEPTANCE.resolution,
        )
        for count, (distance, _, index, _) in enumerate(steps):
            if distance < ACCEPTANCE.settled or budget.late:
                if count and not index:
                    self.homotopy.read()
                    better = acceptance.examine(self.measures, self.homotopy.cost_weight)
                    if better.is_optimal:
                        return better
                break
        point[:] = saved
        self.homotopy.read()
        return found

    def _bind(self) -> None:
        library = kernels.measure_library(self.homotopy.stages, compiled=self._method.is_native)
        self.measures = Measures(self.homotopy, library)
