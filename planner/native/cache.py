"""The per-user cache of compiled code.

A file's name holds its key and a digest of its own bytes, so a truncated or altered file is never
loaded. Files appear by atomic rename, so processes may share the cache. Nothing is read from a
folder or a file that another user owns or can write to.
"""

import contextlib
import functools
import hashlib
import logging
import math
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import casadi
import numpy

from planner.native import stopwatch
from planner.native.buffers import SYMBOLIC

T = TypeVar("T")

DEFAULT_MEGABYTES = 256  # room for some hundreds of models
_OUR_FILE = re.compile(r"[0-9a-f]{32}-[0-9a-f]{32}\.(so|pickle)")
_MOST_RECENT = 256  # values that stay in memory
_GENERATORS = ("continuation", "native", "ocp", "planning", "robots", "world")

_recent: dict[str, Any] = {}


def folder() -> Path:
    """`PLANNER_CACHE`, or `homotopy-planner` in the user's cache folder."""
    if chosen := os.environ.get("PLANNER_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "homotopy-planner"


def digest(*parts: object) -> str:
    """A key for bytes, or for values whose `repr` tells them apart."""
    content = b"\0".join(part if isinstance(part, bytes) else repr(part).encode() for part in parts)
    return hashlib.sha256(content).hexdigest()[:32]


def remembered(key: str | None, build: Callable[[], T], *, on_disk: bool = True) -> T:
    """What `build` returned for `key` before, in this process or another, or else returns now.

    A key must cover all that the value depends on, but for the package's own source. `None` is for
    a value that cannot be keyed, and is built every time. Building counts as compiling.
    """
    return kept(key, lambda: _loaded_or_built(key if on_disk else None, build))


def kept(key: str | None, make: Callable[[], T]) -> T:
    """What `make` returned for `key` before in this process, or else returns now."""
    if key is not None and (known := _recent.get(key)) is not None:
        return known
    with SYMBOLIC:  # most values are made of CasADi's graphs
        if key is None:
            return make()
        if (value := _recent.get(key)) is None:
            value = _recent[key] = make()
            if len(_recent) > _MOST_RECENT:
                del _recent[next(iter(_recent))]
        return value


def fingerprint(*functions: Any) -> str | None:
    """A key for CasADi functions, or `None` if one calls back into Python."""
    try:
        return digest(*(function.serialize().encode() for function in functions))
    except RuntimeError:
        return None


def _loaded_or_built(key: str | None, build: Callable[[], T]) -> T:
    key = key and digest(key, _version())
    if key and (found := read(key, ".pickle")):
        return pickle.loads(found[1])
    with stopwatch.compiling():
        value = build()
        if key:
            write(key, ".pickle", pickle.dumps(value))
    return value


def read(key: str, suffix: str) -> tuple[Path, bytes] | None:
    """The intact file for `key`, and its content."""
    home = _private_folder()
    for path in home.glob(f"{key}-*{suffix}") if home else ():
        with contextlib.suppress(OSError):
            if _is_private(path) and path.stem == f"{key}-{digest(content := path.read_bytes())}":
                with contextlib.suppress(OSError):
                    path.touch()  # eviction goes by the time of last use
                return path, content
    return None


def write(key: str, suffix: str, content: bytes) -> Path | None:
    """Keep `content` under `key`. A cache that cannot take it only costs time."""
    if (home := _private_folder()) is None:
        return None
    try:
        with tempfile.TemporaryDirectory(dir=home) as scratch:
            draft = Path(scratch, key)
            draft.write_bytes(content)
            draft.chmod(0o700)
            path = draft.replace(home / f"{key}-{digest(content)}{suffix}")
    except OSError as error:
        _unusable(error.strerror or str(error))
        return None
    _evict(home, keep=path)
    return path


@functools.cache
def notice(message: str) -> None:
    """Warn, once in a process."""
    logging.getLogger("planner").warning("planner: %s", message)


def _evict(home: Path, keep: Path) -> None:
    """Delete the least recently used of our files until the rest fit the limit."""
    files = []
    for path in home.iterdir():
        with contextlib.suppress(OSError):  # another process may be evicting too
            if _OUR_FILE.fullmatch(path.name):
                status = path.stat()
                files.append((path == keep, status.st_mtime_ns, status.st_size, path))
    excess = sum(size for _, _, size, _ in files) - _limit()
    for _, _, size, path in sorted(files)[:-1]:
        if excess <= 0:
            break
        with contextlib.suppress(OSError):
            path.unlink()
        excess -= size


def _limit() -> float:
    """In bytes."""
    given = os.environ.get("PLANNER_CACHE_MB") or str(DEFAULT_MEGABYTES)
    try:
        megabytes = float(given)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        notice(f"PLANNER_CACHE_MB: expected megabytes, got {given!r}; using {DEFAULT_MEGABYTES}")
        megabytes = DEFAULT_MEGABYTES
    return 1e6 * megabytes


def _private_folder() -> Path | None:
    try:
        home = folder().absolute()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(home):
            return home
        _unusable(f"{home} belongs to another user, or others can write to it")
    except (OSError, RuntimeError) as error:
        _unusable(str(error))
    return None


def _is_private(path: Path) -> bool:
    if sys.platform == "win32":  # the profile's access list does this job there
        return True
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _unusable(reason: str) -> None:
    notice(
        f"the cache cannot be used ({reason}), so every process compiles afresh; "
        "set PLANNER_CACHE to a folder of your own"
    )


@functools.cache
def _version() -> str:
    """A digest of the source that generates code, and of the tools that it runs on."""
    import llvmlite

    package = Path(__file__).parent.parent
    sources = sorted(path for name in _GENERATORS for path in (package / name).rglob("*.py"))
    tools = sys.version, casadi.__version__, llvmlite.__version__, numpy.__version__
    return digest(tools, *(path.read_bytes() for path in sources))
