"""How hard the assumptions are tried, and what counts as a counterexample."""

from dataclasses import dataclass

from planner.checks import Tuning


@dataclass(frozen=True, kw_only=True)
class AssumptionOptions(Tuning):
    """Sizes are relative to those of the guess, or to 1 if that is larger."""

    spreads: tuple[float, float] = (0.01, 10.0)  # of sampled controls: from near to far
    reach: float = 30.0  # beyond this a path has run away, and overflows smooth terms too
    log_duration: float = 100.0  # a bound that keeps dt away from zero, and excludes nothing real
    levels: tuple[float, ...] = (0, 0.01, 0.2, 0.4, 0.6, 0.8, 0.99, 1)  # of λ, closer at its ends
    feasibility: float = 1e-6  # a sampled row that is broken by less counts as met
    rounding: float = 1e-9  # a smaller relative change of a row proves nothing
    far: float = 1e9  # an absolute size: a control that may be this large counts as unbounded
    rays: int = 32  # random directions, for a way out that is neither an axis nor flat
    ascents: int = 30  # Newton steps into a row's violated set, which samples easily miss
    crossings: int = 8  # examined for each kink, since each costs a bisection
    kink_gap: float = 1e-7  # either side of a kink, in lengths of the segment: above rounding
    # A curve ends with μ·s near 1e-10, so a degenerate pair has both near 1e-5. It counts as one
    # if the larger is below `weak`, and within the factor `balanced` of the smaller.
    weak: float = 1e-3
    balanced: float = 1e2
    most_controls: int = 3000  # the end point is tested by dense linear algebra, at cubic cost


OPTIONS = AssumptionOptions()
