"""The one place where bytes become text, and where outputs reach the disk.

Text is decoded by its byte-order mark, else as UTF-16 if it has that encoding's zero bytes, else
as UTF-8, else as Windows-1252. Numbers and keys are ASCII in every code page, so the last guess
can only garble a label, or a path that is then reported missing.
"""

import codecs
import gc
import os
import re
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from planner.checks import InputError
from planner.formats.limits import MAX_BYTES, enforce

PathLike: TypeAlias = str | os.PathLike[str]

EXAMPLES, BUNDLED = Path(__file__).parent.parent / "examples", "example:"

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def within(place: object, joint: str = ": ") -> Iterator[None]:
    """Put `place` (a file, a line or a field) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        # Messages quote the file, whose control characters must not reach a terminal.
        message = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "?", f"{place}{joint}{error}")
        raise InputError(message) from None


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading makes many objects and no cycles. Searching them takes a third of a large load."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"expected the path of a file, got {path!r:.60}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            enforce("bytes", os.fstat(file.fileno()).st_size, MAX_BYTES)
            data = file.read(MAX_BYTES + 1)  # a pipe does not know its size
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        cause = "it is a folder" if os.path.isdir(path) else error.strerror
        raise InputError(f"cannot be read ({cause})") from None
    enforce("bytes", len(data), MAX_BYTES)
    return data


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    text = _decode(read_bytes(path)).replace("\ufeff", "").rstrip("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise InputError("is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("```"):  # copied from Markdown with its fence
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if not text.strip():
        raise InputError("the file is empty")
    return text


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive; save the table as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is not a text file, or is damaged {encoding.upper()}") from None
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def beside(owner: Path, reference: Any, *, is_folder: bool = False) -> Path:
    """The existing file that `owner` refers to, whichever system the reference was typed on.

    `example:NAME` is a file that is bundled with the examples.
    """
    kind, exists = ("folder", os.path.isdir) if is_folder else ("file", os.path.isfile)
    if not isinstance(reference, str):
        raise InputError(f"expected the path of a {kind}, got {reference!r:.60}")
    typed = reference.strip()
    portable = typed.replace("\\", "/")
    spellings = (typed, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD")))
    candidates = [owner.parent / as_path(spelling) for spelling in spellings]
    if typed.startswith(BUNDLED):
        candidates += [file for file in EXAMPLES.iterdir() if typed == BUNDLED + file.name]
    for candidate in candidates:
        if exists(candidate):  # never a pipe or a device, which could block for ever
            return candidate
    cause = f"is not a regular {kind}" if os.path.exists(candidates[0]) else f"no such {kind}"
    raise InputError(f"{candidates[0]!s:.300}: {cause}")


def check_writable(path: PathLike, suffixes: Iterable[str] = ()) -> Path:
    """Return `path` if a file can be written there and it ends in one of `suffixes`, if given."""
    target, allowed = as_path(path), tuple(suffixes)
    with within(target):
        if os.path.isdir(target):
            raise InputError("is a folder; give the name of a file")
        if allowed and target.suffix.lower() not in allowed:
            raise InputError(f"the name must end in one of {', '.join(allowed)}")
        if not os.path.isdir(target.parent):
            raise InputError(f"the folder {target.parent} does not exist")
        try:
            with suppress(FileNotFoundError):
                if not stat.S_ISREG(target.stat().st_mode):
                    raise InputError("is not a regular file")
                if not os.access(target, os.W_OK):
                    raise InputError("is read-only")
            _create_neighbour(target).unlink()
        except OSError as error:
            raise InputError(f"cannot be written ({error.strerror})") from None
    return target


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to `path` if all goes well.

    A file that is replaced keeps its permissions, and a symbolic link is written through.
    """
    target = check_writable(path)
    temporary = None
    try:
        temporary = _create_neighbour(target)
        yield temporary
        with suppress(FileNotFoundError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(os.path.realpath(target))
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error})") from None
    finally:
        if temporary is not None:
            temporary.unlink(missing_ok=True)


def _create_neighbour(target: Path) -> Path:
    # Not tempfile, whose files are private to their owner whatever the umask says.
    folder = Path(os.path.realpath(target)).parent
    neighbour = folder / f".planner-{os.urandom(8).hex()}{target.suffix}"
    neighbour.touch(exist_ok=False)
    return neighbour
