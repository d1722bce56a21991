"""Build the peers' C code with the system's compiler. The planner itself needs none."""

import contextlib
import ctypes
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import casadi as ca

from planner.native import cache, llvm, stopwatch

FLAGS = ("-fno-math-errno", "-ffp-contract=off", "-fPIC", "-shared")
COMPILE_SECONDS = 300
LARGE_SOURCE = 400_000  # characters; beyond this -O2 adds seconds of compiling for little gain


def load(source: str) -> ctypes.CDLL | None:
    """The library built from `source`, or `None` (with one notice) if it cannot be had."""
    level = "-O1" if len(source) > LARGE_SOURCE else "-O2"
    flags = [level, *["-march=native"] * (platform.machine() == "x86_64"), *FLAGS]
    key = cache.digest(source, flags, ca.__version__, llvm.processor())
    if found := cache.read(key, ".so"):
        with contextlib.suppress(OSError):
            return ctypes.CDLL(str(found[0]))
    try:
        with stopwatch.compiling():
            return _build(source, flags, key)
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        reason = "the C compiler failed" if isinstance(error, subprocess.SubprocessError) else error
        cache.notice(f"{reason}; the peers' functions run interpreted, or not at all")
    return None


def compiler() -> list[str] | None:
    """The command in `CC`, or the first usual compiler on the path."""
    for command in [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]:
        words = shlex.split(command)
        if words and shutil.which(words[0]):
            return words
    return None


def _build(source: str, flags: list[str], key: str) -> ctypes.CDLL:
    command = compiler()
    if command is None:
        raise OSError("no C compiler was found")
    with tempfile.TemporaryDirectory(prefix="planner-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "peer.c").write_text(source, encoding="utf-8")
        _run([*command, *flags, "peer.c", "-o", f"{key}.so", "-lm"], scratch)
        built = Path(scratch, f"{key}.so")
        if not built.exists():
            raise OSError("the C compiler wrote no library")
        if kept := cache.write(key, ".so", built.read_bytes()):
            with contextlib.suppress(OSError):  # the cache may be on a disk that runs no code
                return ctypes.CDLL(str(kept))
        return ctypes.CDLL(str(built))


def _run(command: list[str], folder: str) -> None:
    """Run the compiler in a process group, so that giving up also ends the programs it started."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
    ) as process:
        try:
            code = process.wait(COMPILE_SECONDS)
        except BaseException:
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            raise
    if code:
        raise subprocess.CalledProcessError(code, command)
