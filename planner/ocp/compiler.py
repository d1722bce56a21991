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
import subprocess
import sys
import tempfile
from pathlib import Path

import casadi as ca

# No fused multiply-add, so that compiled and interpreted kernels round alike.
FLAGS = ("-fno-math-errno", "-ffp-contract=off", "-fPIC", "-shared")
COMPILE_SECONDS = 300
LARGE_SOURCE = 400_000  # characters; beyond this -O2 adds seconds of compiling for little gain


def load(source: str, seconds: float = COMPILE_SECONDS) -> ctypes.CDLL | None:
    """The library built from `source`, or `None` (with one notice) if it cannot be had."""
    identity = "\n".join(
        [source, *_flags(source), ca.__version__, sys.platform, platform.machine(), _processor()]
    )
    key = _digest(identity.encode())
    folder = _private_cache()
    for path in folder.glob(f"{key}-*.so") if folder else ():
        with contextlib.suppress(OSError):
            if _is_private(path) and path.stem == f"{key}-{_digest(path.read_bytes())}":
                return ctypes.CDLL(str(path))
    try:
        return _build(source, key, folder, min(seconds, COMPILE_SECONDS))
    except subprocess.TimeoutExpired:
        _notice("there was no time to compile")
        return None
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


def _flags(source: str) -> list[str]:
    native = ["-march=native"] if _processor() else []
    return ["-O1" if len(source) > LARGE_SOURCE else "-O2", *native, *FLAGS]


@functools.cache
def _processor() -> str:
    """The x86 instruction sets, if known. They are in the key, as machines may share a cache."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="latin-1") as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _build(source: str, key: str, folder: Path | None, seconds: float) -> ctypes.CDLL:
    command = compiler()
    if command is None:
        raise OSError("no C compiler was found")
    with tempfile.TemporaryDirectory(prefix="planner-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "kernel.c").write_text(source, encoding="utf-8")
        subprocess.run(
            [*command, *_flags(source), "kernel.c", "-o", f"{key}.so", "-lm"],
            cwd=scratch,
            check=True,
            capture_output=True,
            timeout=seconds,
        )
        built = Path(scratch, f"{key}.so")
        if not built.exists():
            raise OSError("the C compiler wrote no library")
        if folder:
            with contextlib.suppress(OSError):  # a full or read-only cache only costs time
                return ctypes.CDLL(str(_store(built.read_bytes(), key, folder)))
        return ctypes.CDLL(str(built))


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
