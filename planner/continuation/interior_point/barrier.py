"""Newton's method on the barrier problem, after Vanderbei's lecture on LOQO.

    minimise f(x) - μ Σ log w    subject to    c(x) + w = 0,    with w = 0 on the equalities

Eliminating Δw from the conditions ∇f + Aᵀy = 0, c + w = 0 and wy = μ leaves

    [ H + λI   Aᵀ   ] [ Δx ]     [ ∇f + Aᵀy ]
    [ A       -W/Y  ] [ Δy ] = - [ c + μ/y  ]

λ is raised until the inertia shows a descent direction. A step must lower the barrier function or
the infeasibility, and slacks that jam are reset. The lecture gives no rule for μ: here it falls
each time that its own problem is roughly solved.
"""

from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.interior_point.acceptance import Filter, TrialPoint
from planner.continuation.interior_point.models import BarrierModel
from planner.continuation.interior_point.options import BARRIER
from planner.continuation.program import Mask
from planner.continuation.quasidefinite import Quasidefinite, magnitudes, scaled


class Direction(NamedTuple):
    x: Array
    w: Array
    y: Array


class BarrierMethod:
    """The iterates from `x`, which must be inside the bounds, with μ = `barrier` at first."""

    def __init__(
        self, model: BarrierModel, x: Array, barrier: float, least_slack: float, budget: Budget
    ) -> None:
        self.budget = budget
        self.model, self.x, self.barrier, self.count = model, x, barrier, model.inequalities
        rows = model.values(x)[1]
        self.relaxed = np.zeros(self.count, dtype=bool)
        room = self._room(rows)
        self.w = np.where(model.bounds & (room > 0), room, np.maximum(np.abs(room), least_slack))
        y = np.clip(barrier / self.w, BARRIER.least_multiplier, 1)
        self.y = np.append(y, np.zeros(len(rows) - self.count))
        self._expand()
        self.system = Quasidefinite(self.near.hessian, self.near.jacobian)
        if len(rows) > self.count:
            self._estimate_multipliers()
        self.shift, self.radius = 0.0, BARRIER.radius
        self.idle_steps = self.short_steps = self.resets = 0
        self.filter = Filter(self._here())
        self.shifted = False  # whether the last step needed a λ
        self.earlier = self.w, self.y  # when μ last fell

    @property
    def centred(self) -> bool:
        """Whether the present barrier problem is solved well enough, or to rounding error."""
        near, sizes, y, tolerance = self.near, self.sizes, self.y, BARRIER.centred * self.barrier
        if self.idle_steps > 1:
            return True
        if (self.w * y[: self.count] > tolerance).any():
            return False
        slopes = magnitudes(near.jacobian)
        residual = self._residual(near.rows, self.w)
        prices = np.maximum(np.abs(y), 1)  # what a unit of each residual does to the cost
        if (np.abs(residual) > tolerance / prices + 1e-14 * (slopes @ sizes)).any():
            return False
        tolerance *= max(1.0, 0.01 * np.abs(y).sum() / max(len(y), 1))
        terms = np.abs(near.gradient) + np.abs(y) @ slopes + magnitudes(near.hessian) @ sizes
        return bool((np.abs(self.stationarity) <= tolerance / sizes + 1e-14 * terms).all())

    def active_rows(self) -> tuple[Mask, bool]:
        """Marks the rows whose slacks fall faster than their multipliers, and if each is clear."""
        w, y = self.earlier
        slacks, multipliers = np.log(self.w / w), np.log(self.y[: self.count] / y[: self.count])
        clear = (np.abs(slacks - multipliers) > np.abs(slacks + multipliers) / 2).all()
        return np.append(slacks < multipliers, np.ones(len(y) - self.count, bool)), bool(clear)

    def lower_barrier(self) -> None:
        self.barrier *= np.clip(self.barrier**0.5, BARRIER.fastest_reduction, BARRIER.reduction)
        self.earlier, self.idle_steps = (self.w, self.y), 0
        if self.count:  # the merits were those of another μ
            self.filter.points.clear()

    def step(self) -> bool:
        """Move on, or return `False` if no progress can be made."""
        here = self._here()
        if not self.near.finite or (direction := self._descent(here.residual)) is None:
            return False
        longest = self._longest(self.w, direction.w)
        idle = longest == 1 and self._reach(direction) < BARRIER.rounding
        self.idle_steps = self.idle_steps + 1 if idle else 0
        stuck = longest < BARRIER.jammed or not self.system.consistent
        self.short_steps = self.short_steps + 1 if stuck else 0
        if self.short_steps >= BARRIER.patience:
            return self._reset_slacks(direction)
        if (accepted := self._line_search(here, direction, longest)) is None:
            return False
        trial, direction, length = accepted
        if length < BARRIER.misleading * longest:
            self.radius = max(length * self._reach(direction), BARRIER.least_radius)
        self.radius = min(BARRIER.radius_growth * self.radius, BARRIER.radius)
        self._move(trial, direction, length)
        return True

    def _move(self, trial: TrialPoint, direction: Direction, length: float) -> None:
        """The inequalities' multipliers take a step of their own length."""
        y, change = self.y[: self.count], direction.y[: self.count]
        y, central = y + self._longest(y, change) * change, self.barrier / trial.w
        y = np.clip(y, central / BARRIER.drift, central * BARRIER.drift)
        self.y = np.append(y, (self.y + length * direction.y)[self.count :])
        crushed = ~self.relaxed & (y > BARRIER.crushing)
        self.x, self.w = trial.x, trial.w + BARRIER.relaxation * self.barrier * crushed
        self.relaxed |= crushed
        self._expand()

    def _expand(self) -> None:
        self.near = near = self.model.expand(self.x, self.y)
        self.sizes = np.maximum(np.abs(self.x), self.model.floor)
        self.stationarity = near.gradient + self.y @ near.jacobian

    def _estimate_multipliers(self) -> None:
        """Those of the equalities, by least squares, so that H has their curvature."""
        self.system.assign(scaled(self.near.hessian, 0.0), self.near.jacobian)
        self.system.factor(self.sizes**-2, self._compliances())
        estimate = self.system.solve(-self.stationarity)[1][self.count :]
        if np.abs(estimate).max() < BARRIER.largest_estimate:
            self.y[self.count :] = estimate
            self._expand()

    def _compliances(self) -> Array:
        """W/Y."""
        return np.append(self.w / self.y[: self.count], np.zeros(len(self.y) - self.count))

    def _descent(self, residual: Array) -> Direction | None:
        """With λ = 0 if possible. The search for another starts from the last that was needed."""
        self.system.assign(self.near.hessian, self.near.jacobian)
        self.system.measure(self.near.gradient, self.sizes)
        shift, compliances, growth = 0.0, self._compliances(), BARRIER.shift_growth
        # A step that is too long even with this λ is one that the rows ask for.
        enough = np.abs(self.stationarity * self.sizes).max() / self.radius
        while shift < BARRIER.largest_shift and not self.budget.late:
            if not self.system.factor(shift / self.sizes**2, compliances):
                shift = self.shift = growth * shift or self.shift / growth or BARRIER.first_shift
                continue
            direction, self.shifted = self._direction(residual), shift > 0
            if shift >= enough or self._reach(direction) <= self.radius:
                return direction
            shift = max(growth**2 * shift, enough / growth**6)
        return None

    def _reach(self, direction: Direction) -> float:
        """The largest relative change of an unknown."""
        return np.abs(direction.x / self.sizes).max()

    def _direction(self, residual: Array) -> Direction:
        y = self.y[: self.count]
        centring = self.barrier / y - self.w
        side = np.append(residual[: self.count] + centring, residual[self.count :])
        dx, dy = self.system.solve(-self.stationarity, -side)
        if not self.system.consistent:  # the equalities contradict each other to first order
            dy[self.count :] = 0
        return Direction(dx, centring - self.w / y * dy[: self.count], dy)

    def _longest(self, positive: Array, change: Array) -> float:
        """The step, up to 1, that keeps `positive` so."""
        share = np.clip(1 - self.barrier, BARRIER.boundary, 1 - 1e-8)
        return 1 / max(1.0, (-change / positive).max(initial=0) / share)

    def _line_search(
        self, here: TrialPoint, direction: Direction, length: float
    ) -> tuple[TrialPoint, Direction, float] | None:
        slope = self.near.gradient @ direction.x - self.barrier * (direction.w / self.w).sum()
        for halving in range(BARRIER.halvings):
            trial = self._trial(direction, length)
            y = self.y + length * direction.y
            if self.filter.accepts(here, trial, length * slope, y):
                return trial, direction, length
            # A good step may fail only because the rows are curved. Aim again, allowing for that.
            residual, share = here.residual, length
            for _ in range(BARRIER.corrections * (halving == 0)):
                if not 0 < trial.infeasibility >= here.infeasibility:
                    break
                residual = share * residual + trial.residual
                corrected = self._direction(residual)
                share = self._longest(self.w, corrected.w)
                trial = self._trial(corrected, share)
                if self.filter.accepts(here, trial, length * slope, y):
                    return trial, corrected, share
            length /= 2
        return None

    def _reset_slacks(self, direction: Direction) -> bool:
        """Raise those that cut the step short to the mean of the others."""
        jammed = -direction.w * BARRIER.jammed > self.w
        self.resets, self.short_steps, self.filter.points = self.resets + 1, 0, []
        if self.resets > BARRIER.resets or not jammed.any():
            return False
        mean = self.w[~jammed].mean() if not jammed.all() else 1.0
        self.w = np.where(jammed, np.maximum(self.w, min(mean, 1.0)), self.w)
        return True

    def _here(self) -> TrialPoint:
        return self._judged(self.x, self.w, self.near.cost, self.near.rows)

    def _trial(self, direction: Direction, length: float) -> TrialPoint:
        x = self.x + length * direction.x
        cost, rows = self.model.values(x)
        # Where a row has more room than its slack, taking it lowers both measures.
        w, room = self.w + length * direction.w, self._room(rows)
        w = np.where(room > w + BARRIER.rounding, room, w)
        return self._judged(x, w, cost, rows)

    def _judged(self, x: Array, w: Array, cost: float, rows: Array) -> TrialPoint:
        residual = self._residual(rows, w)
        merit = cost - self.barrier * np.log(w).sum()
        return TrialPoint(x, w, residual, float(np.abs(residual).sum()), merit)

    def _residual(self, rows: Array, w: Array) -> Array:
        return np.append(w - self._room(rows), rows[self.count :])

    def _room(self, rows: Array) -> Array:
        """The slacks that would meet the inequalities."""
        return BARRIER.relaxation * self.barrier * self.relaxed - rows[: self.count]
