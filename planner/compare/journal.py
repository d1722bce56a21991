"""A campaign's runs, appended to a file of JSON lines as they end, so that it can be resumed."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from planner.checks import InputError
from planner.compare.runs import RunRecord
from planner.formats.files import PathLike, check_writable

HEADER = b'{"planner journal": 1}\n'


class Journal:
    """`runs` holds what the file already records, by key."""

    def __init__(self, path: PathLike) -> None:
        self.path, self.runs = check_writable(path), dict[str, RunRecord]()
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content.startswith(HEADER[: len(content)]):
            raise InputError(f"{self.path}: is not a campaign's journal; choose another name")
        for line in content.splitlines()[1:]:
            try:
                entry = json.loads(line)
                self.runs[entry["key"]] = RunRecord.from_json(entry["run"])
            except (ValueError, TypeError, KeyError):
                continue  # cut short by an interruption, so that run is done again
        self._append(HEADER[len(content) :] or b"\n" * (not content.endswith(b"\n")))

    def add(self, key: str, run: RunRecord) -> None:
        self._append(json.dumps({"key": key, "run": run.as_json()}).encode() + b"\n")

    def _append(self, content: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written ({error.strerror})") from None


def fingerprint(value: Any) -> str:
    """A digest of a scenario or of plain values that is the same in every process."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part + b"\0")
    return digest.hexdigest()[:32]


def _parts(value: Any) -> Iterator[bytes]:
    if dataclasses.is_dataclass(value):
        value = [type(value).__name__, *(getattr(value, f.name) for f in dataclasses.fields(value))]
    if isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, ca.Function):
        yield value.serialize().encode()
    else:
        yield getattr(value, "wkb", None) or ascii(value).encode()
