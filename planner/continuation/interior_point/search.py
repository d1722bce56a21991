"""From a start to a Kuhn-Tucker point, or to the reason why none was reached.

Once μ is small the active constraints can be told, and the shared refinement finishes the point.
If the iteration gets stuck at an infeasible point, it minimises the violation for a while. Where
that cannot be lowered, the program is infeasible, at least nearby.
"""

from typing import NamedTuple

import numpy as np

from planner.checks import Array
from planner.continuation import optimality
from planner.continuation.budget import Budget
from planner.continuation.interior_point.barrier import BarrierMethod
from planner.continuation.interior_point.models import Feasibility, SimpleBounds, Weighted
from planner.continuation.interior_point.options import BARRIER, HANDOVER
from planner.continuation.quasidefinite import magnitudes
from planner.continuation.sparse_program import SparseProgram
from planner.continuation.status import PointKind, Status

MESSAGES = {
    Status.SOLVED: "the interior-point method reached a minimum",
    Status.SADDLE: "the iteration ended at a saddle point; try another guess",
    Status.DIVERGED: (
        "x ran off to infinity at infeasible points; the cost may be unbounded, so bound x or try "
        "another guess"
    ),
    Status.STALLED: "no step made progress; check that the problem is smooth and well scaled",
    Status.SINGULAR_END: (
        "Newton's method did not settle on the active constraints; the minimum may have no "
        "multipliers, or the cost may only level off as x grows"
    ),
    Status.ITERATION_LIMIT: (
        f"no minimum was reached in {HANDOVER.iterations:,} iterations; check that the problem is "
        "bounded and well scaled, or give a closer guess"
    ),
}
STUCK = Status.STALLED, Status.SINGULAR_END, Status.DIVERGED


class End(NamedTuple):
    status: Status
    x: Array
    multipliers: Array
    cause: str = ""
    diagnosis: optimality.Diagnosis = optimality.Diagnosis(None)


class InteriorSearch:
    """One attempt from `start`, which must be inside the bounds."""

    def __init__(
        self,
        program: SparseProgram,
        bounds: SimpleBounds,
        start: Array,
        floor: Array,
        budget: Budget,
    ) -> None:
        self.program, self.start, self.budget = program, start, budget
        self.model = Weighted(program, bounds, start, floor)
        self.limit = budget.iterations + HANDOVER.iterations
        self.sizes = np.maximum(np.abs(start), floor)

    def run(self, barrier: float) -> End:
        """With μ = `barrier` at first."""
        x, goal = self.start, np.inf
        while True:
            method = BarrierMethod(self.model, x, barrier, BARRIER.least_slack, self.budget)
            end = self._minimise(method)
            if self._ran_away(end):
                status = Status.UNBOUNDED if self._is_feasible(method) else Status.DIVERGED
                cause = f"x[{np.abs(end.x / self.sizes).argmax()}] grew most"
                end = End(status, end.x, end.multipliers, cause)
            if end.status not in STUCK or self._is_feasible(method):
                return end
            # A cost that falls for ever may hide that the rows cannot be met.
            ran_off = end.status is Status.DIVERGED
            x = x if ran_off else end.x
            # Each time ask for more, so that the two phases cannot undo each other for ever.
            goal = 0.0 if ran_off else HANDOVER.restored * min(goal, self._violation(x))
            restored = self._restore(x, max(goal, HANDOVER.feasible))
            if restored.status is not Status.SOLVED:
                return restored
            if goal < HANDOVER.feasible:
                return end
            x, barrier = restored.x, max(method.barrier, min(barrier, goal))

    def _minimise(self, method: BarrierMethod) -> End:
        status, moved = None, False
        while status is None:
            while (moved or method.barrier > HANDOVER.early_barrier) and method.centred:
                # Newton's method is drawn to saddles too, so it takes over early only if λ = 0.
                early = method.barrier < HANDOVER.early_barrier and not method.shifted
                early = early and method.active_rows()[1]
                if (early or method.barrier < HANDOVER.barrier) and (end := self._refined(method)):
                    return end
                if method.barrier < HANDOVER.last_barrier:
                    return self._end(Status.SINGULAR_END, method)
                method.lower_barrier()
                moved = False
            status, moved = self._advance(method), True
            if max(np.abs(method.x / self.sizes).max(), -method.near.cost) > HANDOVER.infinity:
                return self._end(Status.DIVERGED, method)
            if np.abs(method.y).max(initial=0) > HANDOVER.largest_multiplier:
                return self._end(Status.SINGULAR_END, method)
        if status is Status.STALLED and (end := self._refined(method)):
            return end
        return self._end(status, method)

    def _restore(self, x: Array, goal: float) -> End:
        """Lower the violation to `goal`."""
        status, none = None, np.zeros(len(self.program.equal))
        if self._violation(x) <= goal:
            return End(Status.SOLVED, x, none)
        model = Feasibility(self.model, x)
        unit = min(model.unit, 1.0)
        barrier = BARRIER.first_barrier * unit
        method = BarrierMethod(model, model.start, barrier, BARRIER.least_slack * unit, self.budget)
        while status is None:
            status, x = self._advance(method), method.x[: model.size]
            violation = self._violation(x)
            if violation <= goal:
                return End(Status.SOLVED, x, none)
            # The multipliers shrink with the violation, and the test must keep pace.
            last = HANDOVER.stationary * min(violation, 1.0) * min(violation / model.unit, 1.0)
            while status is None and method.centred:
                status = Status.INFEASIBLE if method.barrier < last else None
                method.lower_barrier()
        worst = self.program.name(np.abs(self.model.violations(x)).argmax())
        return End(status, x, none, f"{worst} is violated most")

    def _advance(self, method: BarrierMethod) -> Status | None:
        if self.budget.late:
            return Status.TIMEOUT
        if self.budget.iterations >= self.limit:
            return Status.ITERATION_LIMIT
        self.budget.iterations += 1
        if not method.step():
            self.budget.rejections += 1
            if self.budget.late:
                return Status.TIMEOUT
            return Status.STALLED if method.near.finite else Status.NOT_FINITE
        self.budget.steps += 1
        return None

    def _refined(self, method: BarrierMethod) -> End | None:
        active, mu = method.active_rows()[0], self.model.multipliers(method.y)
        found = optimality.refine_on(
            self.program, active, method.x, mu, self.model.floor, self.budget, method.system
        )
        # At a cusp no multipliers exist, but huge ones can pass for them.
        largest = self.model.multipliers(HANDOVER.largest_multiplier)
        if not found or (np.abs(found[1]) > largest).any():
            return None
        diagnosis = optimality.diagnose(self.program, *found, self.model.floor, self.budget)
        cause = "" if diagnosis.proven else "or a minimum that is too degenerate to confirm"
        return End(optimality.status(diagnosis.kind), *found, cause, diagnosis)

    def _ran_away(self, end: End) -> bool:
        if end.status is Status.TIMEOUT or end.diagnosis.kind is PointKind.MINIMUM:
            return False
        distant = np.abs(end.x / self.sizes).max() > HANDOVER.distant
        cheaper = self.model.values(end.x)[0] < self.model.values(self.start)[0] - 1
        return end.status is Status.DIVERGED or bool(distant and cheaper)

    def _end(self, status: Status, method: BarrierMethod) -> End:
        cause = ""
        if status is Status.NOT_FINITE:
            cause = f"{self.program.not_finite(method.x)} is not finite at x"
        return End(status, method.x, self.model.multipliers(method.y), cause)

    def _violation(self, x: Array) -> float:
        return np.abs(self.model.violations(x)).max(initial=0)

    def _is_feasible(self, method: BarrierMethod) -> bool:
        """Far from the origin a row can be met only relative to the size of its terms."""
        terms = np.maximum(magnitudes(method.near.jacobian) @ method.sizes, 1)
        return bool((np.abs(self.model.violations(method.x)) <= HANDOVER.feasible * terms).all())
