"""The time limit, as long computations on the world observe it."""

import time


def check_deadline(deadline: float) -> None:
    """Raise TimeoutError once `time.monotonic()` has passed `deadline`."""
    if time.monotonic() > deadline:
        raise TimeoutError
