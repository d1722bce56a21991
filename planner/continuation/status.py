"""The ways in which following a curve can end, and the kinds of point that it can end at."""

from enum import StrEnum


class Status(StrEnum):
    """Each compares equal to its name in lower case, and has a `message` with a remedy."""

    SOLVED = "solved"
    SADDLE = "saddle"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    STALLED = "stalled"
    SINGULAR_END = "singular_end"
    NOT_FINITE = "not_finite"
    ITERATION_LIMIT = "iteration_limit"
    TIMEOUT = "timeout"
    INCOMPLETE = "incomplete"
    NO_MINIMUM = "no_minimum"

    @property
    def message(self) -> str:
        return _MESSAGES[self]


class PointKind(StrEnum):
    """What a stationary point is. Each compares equal to its text."""

    MINIMUM = "minimum"
    WEAK_MINIMUM = "weak minimum"  # flat in some direction, with no descent found
    SADDLE = "saddle"
    MAXIMUM = "maximum"
    SINGULAR = "singular"  # on a solution path, as at each of its events


_MESSAGES = {
    Status.SOLVED: "the curve reached λ = 1",
    Status.SADDLE: "the curve ended at a saddle point, not a minimum; try another seed or guess",
    Status.INFEASIBLE: (
        "the problem is infeasible, at least near the points that were tried; relax a constraint, "
        "or try another guess"
    ),
    Status.UNBOUNDED: (
        "the cost kept falling at feasible points until it or x was out of range, so the problem "
        "is unbounded; check the cost's sign, or add bounds"
    ),
    Status.DIVERGED: (
        "the curve ran off to infinity before λ = 1, as it does when constraints close in on the "
        "solution; check that the problem is feasible and bounded, or try another guess"
    ),
    Status.STALLED: (
        "the step size shrank to nothing; check that the problem is feasible, smooth and well "
        "scaled, or try another seed"
    ),
    Status.SINGULAR_END: (
        "Newton's method did not settle at λ = 1; remove redundant constraints or add a small "
        "regularising cost"
    ),
    Status.NOT_FINITE: (
        "a function or a derivative is NaN or infinite; smooth that term or start elsewhere"
    ),
    Status.ITERATION_LIMIT: (
        "the curve was too long for the iteration limit; raise it, or scale the problem"
    ),
    Status.TIMEOUT: "the time limit passed; raise it, or give a closer guess",
    Status.INCOMPLETE: "paths were lost; try another seed, or centre and scale the unknowns",
    Status.NO_MINIMUM: "the cost is unbounded below, or its infimum is not attained",
}
