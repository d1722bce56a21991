"""The tuning of the interior-point method, for a cost and rows whose slopes are about 1."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class BarrierOptions(Tuning):
    """The start, the rule for μ, and the control of steps."""

    first_barrier: float = 0.1  # μ; a larger one keeps the first steps away from the constraints
    gap: float = 10.0  # the first barrier costs at most this many tenths of the cost's range
    inset: float = 1e-2  # of the guess from its bounds, as a share of its size or of their gap
    least_slack: float = 0.01  # at the start, lest a row allow only short steps
    least_multiplier: float = 0.1  # at the start, so that the first steps heed distant rows
    relaxation: float = 1e-5  # of such a row, times μ: with no interior, y would be unbounded
    crushing: float = 1e7  # an inequality with a multiplier this large may leave no interior
    largest_estimate: float = 1e3  # a larger first multiplier comes of nearly dependent rows
    centred: float = 10.0  # μ falls once the error is under this multiple of it
    reduction: float = 0.2  # of μ at first. Later it is √μ, for superlinear convergence,
    fastest_reduction: float = 1e-3  # but no less than one or two steps can follow
    boundary: float = 0.99  # the least share of the way to zero that a slack may go
    drift: float = 1e10  # of a slack times its multiplier from μ, either way
    first_shift: float = 1e-4  # λ in H + λI, when none has been needed yet
    shift_growth: float = 4.0  # so λ is within this factor of the least that serves
    largest_shift: float = 1e30
    radius: float = 10.0  # the most that the cost may move x in a step, relative to its size
    least_radius: float = 1e-3  # a shorter step was cut by rounding error, or by a kink
    misleading: float = 0.2  # a step cut to this share shrinks the radius
    radius_growth: float = 4.0  # beyond the step that was taken, and at each good one
    decrease: float = 1e-5  # the least gain that counts, as a share of the one to be expected
    feasible: float = 1e-7  # less may be the error of a linear solve, which moves the cost too
    nearly_feasible: float = 1e-4  # from here a step that can lower the barrier function must
    most_infeasible: float = 1e4  # times the first infeasibility, whatever the cost gains
    rounding: float = 1e-12  # a smaller change of x or of a slack may be rounding error
    halvings: int = 25  # of a step
    corrections: int = 2  # of a full step for the rows' curvature, before it is halved
    jammed: float = 1e-2  # a step that the slacks cut to this share is no progress
    patience: int = 5  # such steps in a row, before the slacks that cut them are reset
    resets: int = 2  # after which a jam more likely means that no point is feasible


@dataclass(frozen=True, kw_only=True)
class HandoverOptions(Tuning):
    """When the iteration ends, or turns to seeking feasibility."""

    iterations: int = 1000  # of one attempt
    early_barrier: float = 1e-5  # from this μ on, refine if it is clear which rows are active
    barrier: float = 1e-8  # and from this one in any case
    last_barrier: float = 1e-19  # a slack or a multiplier is then rounding error
    infinity: float = 1e20  # of x or the cost, in units of their sizes at the guess
    distant: float = 1e9  # from here rounding hides a slope, so only a strict minimum is believed
    largest_multiplier: float = 1e10  # they grow without bound where rows contradict each other
    feasible: float = 1e-9  # a smaller violation is not called infeasible
    restored: float = 0.1  # the share of the violation at which the cost is taken up again
    stationary: float = 1e-8  # of μ, times the violation: there the violation is at its least


BARRIER = BarrierOptions()
HANDOVER = HandoverOptions()
