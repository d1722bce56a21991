"""Make Ctrl-C prompt during a solve.

Python raises KeyboardInterrupt only between its own instructions, and CasADi can stay in one call
for many seconds, or swallow the exception. The signal's wake-up byte reaches a thread regardless.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
GRACE = 0.5  # seconds for the exception to end the work in the ordinary way
_SHOW_CURSOR = "\x1b[?25h\n"  # a progress bar hides it


def say_interrupted() -> None:
    print("planner: interrupted", file=sys.stderr, flush=True)


@contextmanager
def abandoned_on_interrupt() -> Iterator[None]:
    """End the process if the work outlasts Ctrl-C. Only for work that writes no output."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, bell = socket.socketpair()
    finished = threading.Event()

    def watch() -> None:
        while signals := listener.recv(64):
            if signal.SIGINT in signals and not finished.wait(GRACE):
                sys.stderr.write(_SHOW_CURSOR if sys.stderr.isatty() else "")
                say_interrupted()
                os._exit(INTERRUPTED)

    bell.setblocking(False)
    previous = signal.set_wakeup_fd(bell.fileno())
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        bell.close()
        watcher.join()
        listener.close()
