"""Keep failed evaluations off the terminal. To a solver they are only rejected steps."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

_LOCK = threading.Lock()


class _Filter:
    """Stands in for `sys.stderr`, and drops what the threads that are solving write."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.threads = stream, list[int]()

    def write(self, text: str) -> Any:
        return len(text) if threading.get_ident() in self.threads else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def quietly(has_calls: bool) -> contextlib.AbstractContextManager[Any]:
    """CasADi prints pages whenever a call of an integrator or a solver fails."""
    return _filtered() if has_calls else np.errstate(all="ignore")


@contextlib.contextmanager
def _filtered() -> Iterator[None]:
    with _LOCK:
        sys.stderr = stream = sys.stderr if isinstance(sys.stderr, _Filter) else _Filter(sys.stderr)
        stream.threads.append(threading.get_ident())
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _LOCK:
            stream.threads.remove(threading.get_ident())
            if not stream.threads and sys.stderr is stream:
                sys.stderr = stream.stream
