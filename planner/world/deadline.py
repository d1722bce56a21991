"""The time limit, as long computations on the world observe it."""

from planner.native import stopwatch


def check_deadline(deadline: float) -> None:
    """Raise TimeoutError once `stopwatch.now()` has passed `deadline`."""
    if stopwatch.now() > deadline:
        raise TimeoutError
