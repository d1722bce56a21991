"""The `planner` command. Each subcommand is a module here, and holds no logic of its own.

Modules here import the library inside their functions, so `--help` loads none of it and a command
loads only what it uses.
"""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from planner.cli.interrupts import INTERRUPTED, say_interrupted


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit. This owns the process: it sets up its streams and Ctrl-C."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.filterwarnings("ignore", "Glyph .* missing")  # the picture itself shows the gap
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        from planner.cli.app import app

        app(args=arguments, prog_name="planner")
    except BaseException:
        # C extensions turn an interrupt into errors of their own, so the kind says nothing.
        if not interrupted:
            raise
        say_interrupted()
    finally:
        gc.freeze()  # spares the collections at exit
    sys.exit(INTERRUPTED if interrupted else 0)
