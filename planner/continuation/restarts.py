"""Random restarts. Almost every `a` gives a smooth curve, but not every curve ends well."""

import itertools
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from planner import checks
from planner.checks import Array
from planner.continuation.budget import Budget
from planner.continuation.options import RESTARTS
from planner.continuation.status import Status


class Outcome(Protocol):
    @property
    def status(self) -> Status: ...


T = TypeVar("T", bound=Outcome)


def restart(
    outcomes: Iterator[T], attempts: int, budget: Budget, merit: Callable[[T], float] = lambda _: 0
) -> T:
    """The first of `outcomes` that is solved or out of time, and failing that the best.

    Args:
        outcomes: Follows a new curve each time that it is asked, and does so at least once.
        attempts: The most outcomes to ask for.
        budget: Is told how many were.
        merit: Ranks the failures. Of equals, the last is taken.
    """
    best = None
    limit = checks.count("attempts", attempts)
    for count, outcome in enumerate(itertools.islice(outcomes, limit), start=1):
        budget.attempts = count
        if outcome.status in (Status.SOLVED, Status.TIMEOUT):
            return outcome
        if best is None or merit(outcome) >= merit(best):
            best = outcome
    assert best is not None
    return best


def disturbances(guess: Array, spread: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Random points ever nearer to `guess`, and then itself. Take the first in the domain."""
    for shrinkage in 0.5 ** np.arange(RESTARTS.halvings):
        yield guess + shrinkage * spread * rng.uniform(-1, 1, len(guess))
    yield guess
