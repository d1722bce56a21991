"""A progress bar that appears only once work has lasted a while, and only on a terminal.

A timer starts it, not the first report: route search reports nothing, and a quick solve never pays
for importing Rich. While anything compiles, the bar says so.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from planner.native import stopwatch

COMPILING = "compiling for this processor, once", None
DELAY, REFRESH = 0.7, 0.1  # seconds


@contextmanager
def progress_bar(opening: str) -> Iterator[Callable[[str, float], None] | None]:
    """Yield `report(text, fraction done)`, or `None` if standard error is not a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    latest: tuple[str, float | None] = opening, None
    begun, finished = time.monotonic(), threading.Event()

    def report(text: str, fraction: float) -> None:
        nonlocal latest
        latest = text, fraction

    def show() -> None:
        if finished.wait(DELAY):
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        with Progress(
            BarColumn(24),
            TextColumn("{task.fields[seconds]:.0f} s  {task.description}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(opening, total=None, seconds=DELAY)
            while not finished.wait(REFRESH):
                text, fraction = COMPILING if stopwatch.is_compiling() else latest
                bar.update(
                    task, description=text, seconds=time.monotonic() - begun, refresh=True,
                    completed=fraction, total=None if fraction is None else 1.0,
                )  # fmt: skip

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        finished.set()
        thread.join()
