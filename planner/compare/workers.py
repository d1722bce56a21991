"""Call a function in a worker process that may crash or hang at no cost but that call.

Workers are plain subprocesses, so they can be started from threads, from a process pool or from
Dask's daemons. They are reused, and keep what they have built. A worker that overstays is ended by
its own `faulthandler` watchdog, which needs neither the interpreter's lock nor a living parent.
"""

import contextlib
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

WATCHDOG_EXIT = 1  # as `faulthandler` has it
FAILED_EXIT = 70
SETUP_SECONDS = 600.0

_lock = threading.Lock()
_workers: list["_Worker"] = []
_deadline: float | None = None  # in a worker


class Lost(Exception):
    """The worker died before it answered."""

    def __init__(self, code: int) -> None:
        self.hung = code == WATCHDOG_EXIT
        cause = f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
        super().__init__(
            "it overran its time and was stopped" if self.hung else f"its process died ({cause})"
        )


class _Worker:
    def __init__(self, folder: str | None) -> None:
        self.home = os.getpid(), folder  # a fork inherits the list, but must not share the pipes
        self.owner: str | None = None
        path = [folder] * bool(folder) + [os.path.abspath(entry) for entry in sys.path]
        single = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=single | dict(os.environ, PYTHONPATH=os.pathsep.join(map(str, path))),
            start_new_session=True,  # Ctrl-C is for the parent, which then ends us
        )

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def call(owner: str, folder: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` in a worker that imports from `folder` first. May raise `Lost`."""
    request = pickle.dumps((function, arguments))
    with _lock:
        idle = (w for w in _workers if w.home == (os.getpid(), folder) and w.owner is None)
        worker = next((w for w in idle if w.process.poll() is None), None)
        if worker is None:
            _workers.append(worker := _Worker(folder))
        worker.owner = owner
    try:
        pickle.dump(request, worker.process.stdin)
        worker.process.stdin.flush()
        reply = pickle.load(worker.process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        code = worker.process.wait()
        with _lock:
            _workers.remove(worker)
        worker.end()
        raise Lost(code) from None
    worker.owner = None
    error, result = pickle.loads(reply)
    if error:
        raise error
    return result


def dismiss(owner: str) -> None:
    """End this process's idle workers, and those at work for `owner`."""
    with _lock:
        for worker in [w for w in _workers if w.home[0] == os.getpid()]:
            if worker.owner is None:
                _workers.remove(worker)
                worker.end()
            elif worker.owner == owner:
                worker.process.kill()  # the thread that waits on it clears up


def allow(seconds: float) -> None:
    """In a worker: end this process unless the call returns, or asks again, within `seconds`."""
    global _deadline
    _deadline = time.monotonic() + seconds
    faulthandler.dump_traceback_later(min(seconds, 1e6), exit=True)


@contextlib.contextmanager
def excused() -> Iterator[None]:
    """Stop the watchdog's clock, if it runs, for set-up that turns out to be needed."""
    if _deadline is None:
        yield
        return
    left = max(_deadline - time.monotonic(), 0.1)
    allow(SETUP_SECONDS)
    yield
    allow(left)


def serve() -> None:
    """A worker's life. It ends when its parent closes the pipe or dies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    try:
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                function, arguments = pickle.loads(request)
                reply = pickle.dumps((None, function(*arguments)))
            except Exception as error:
                reply = pickle.dumps((error, None))
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(reply, replies)
            replies.flush()
    finally:
        os._exit(FAILED_EXIT)
