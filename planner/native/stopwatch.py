"""A clock that stands still during one-off compiling, so that no time limit pays for it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_depth = 0  # compilations under way, nested or on other threads
# Seconds spent on finished compiling, and when the present spell began. One value, read atomically.
_state: tuple[float, float | None] = 0.0, None
_listeners: list[Callable[[bool], None]] = []


def now() -> float:
    """Like `time.monotonic`, less the time spent compiling. Deadlines are on this clock."""
    spent, since = _state
    return (time.monotonic() if since is None else since) - spent


def compile_seconds() -> float:
    """The time that this process has spent compiling."""
    spent, since = _state
    return spent if since is None else spent + time.monotonic() - since


def is_compiling() -> bool:
    return _state[1] is not None


@contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock."""
    _count(1)
    try:
        yield
    finally:
        _count(-1)


@contextmanager
def listening(listener: Callable[[bool], None]) -> Iterator[None]:
    """Call `listener(True)` when compiling begins, and `listener(False)` when it ends."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _count(change: int) -> None:
    global _depth, _state
    with _lock:
        before, _depth = _depth, _depth + change
        if before and _depth:
            return
        _state = compile_seconds(), time.monotonic() if _depth else None
        for listener in _listeners:
            listener(bool(_depth))
