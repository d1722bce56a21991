"""Compile C to a shared library and keep it in a per-user cache.

A library's file name holds a digest of its source and one of its own bytes, so a truncated or
altered file is never loaded. Files appear by atomic rename, so processes may share the cache.
Code is loaded only from a folder that the user owns and nobody else can write to.
"""

import contextlib
import ctypes
import functools
import hashlib
import logging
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

# No fused multiply-add, so that compiled and interpreted kernels round alike.
FLAGS = ("-fno-math-errno", "-ffp-contract=off", "-fPIC", "-shared")
COMPILE_SECONDS = 300
OPTIMISING_RATE = 80_000  # characters a second, roughly
LARGE_SOURCE = 400_000  # characters; beyond this -O2 adds seconds of compiling for little gain


def load(source: str, seconds: float = COMPILE_SECONDS) -> ctypes.CDLL | None:
    """The library built from `source`, or `None` (with one notice) if it cannot be had.

    If `seconds` look too few for an optimised build and none is cached, a plain one will do.
    """
    levels = ["-O1" if len(source) > LARGE_SOURCE else "-O2"]
    if seconds < len(source) / OPTIMISING_RATE:
        levels.append("-O0")
    folder = _private_cache()
    for level in levels:
        flags = [level, *(["-march=native"] if _processor() else []), *FLAGS]
        machine = [ca.__version__, sys.platform, platform.machine(), _processor()]
        key = _digest("\n".join([source, *flags, *machine]).encode())
        for path in folder.glob(f"{key}-*.so") if folder else ():
            with contextlib.suppress(OSError):
                if _is_private(path) and path.stem == f"{key}-{_digest(path.read_bytes())}":
                    return ctypes.CDLL(str(path))
    try:
        return _build(source, flags, key, folder, min(seconds, COMPILE_SECONDS))
    except subprocess.TimeoutExpired:
        _notice("there was no time to compile")
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        _notice("the C compiler failed" if isinstance(error, subprocess.SubprocessError) else error)
    return None


def cache_folder() -> Path:
    """`PLANNER_CACHE`, or `homotopy-planner` in the user's cache folder."""
    if chosen := os.environ.get("PLANNER_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "homotopy-planner"


def compiler() -> list[str] | None:
    """The command in `CC`, or the first usual compiler on the path."""
    for command in [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]:
        words = shlex.split(command)
        if words and shutil.which(words[0]):
            return words
    return None


@functools.cache
def _processor() -> str:
    """The x86 instruction sets, if known. They are in the key, as machines may share a cache."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="latin-1") as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _build(
    source: str, flags: list[str], key: str, folder: Path | None, seconds: float
) -> ctypes.CDLL:
    command = compiler()
    if command is None:
        raise OSError("no C compiler was found")
    with tempfile.TemporaryDirectory(prefix="planner-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "kernel.c").write_text(source, encoding="utf-8")
        _run([*command, *flags, "kernel.c", "-o", f"{key}.so", "-lm"], scratch, seconds)
        built = Path(scratch, f"{key}.so")
        if not built.exists():
            raise OSError("the C compiler wrote no library")
        if folder:
            with contextlib.suppress(OSError):  # a full or read-only cache only costs time
                return ctypes.CDLL(str(_store(built.read_bytes(), key, folder)))
        return ctypes.CDLL(str(built))


def _run(command: list[str], folder: str, seconds: float) -> None:
    """Run the compiler in a process group, so that giving up also ends the programs it started."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
    ) as process:
        try:
            code = process.wait(seconds)
        except BaseException:
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            raise
    if code:
        raise subprocess.CalledProcessError(code, command)


def _store(library: bytes, key: str, folder: Path) -> Path:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, key)
        draft.write_bytes(library)
        draft.chmod(0o700)
        return draft.replace(folder / f"{key}-{_digest(library)}.so")


def _private_cache() -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    return None


def _is_private(path: Path) -> bool:
    if sys.platform == "win32":  # the profile's access list does this job there
        return True
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _notice(reason: object) -> None:
    _log_once(f"planner: {reason}; kernels run interpreted (same plans, several times slower)")


@functools.cache
def _log_once(message: str) -> None:
    logging.getLogger("planner").warning(message)
