"""Write a folder of files, and replace none that we did not write or that was changed since."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

from planner.checks import InputError
from planner.formats.files import atomic_write, within

MANIFEST = "planner-export.json"  # the digest of each file, as it was written


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Nothing is written unless everything may be. Our files that are no longer needed go."""
    contents = {name: text.encode() for name, text in files.items()}
    with within(folder):
        try:
            ours = _unchanged(folder)
            for name, content in contents.items():
                path = folder / name
                if os.path.lexists(path) and name not in ours and _held(path) != _digest(content):
                    raise InputError(
                        f"{name} is there already, and is not as an export left it; move it away, "
                        "or choose another folder"
                    )
            folder.mkdir(parents=True, exist_ok=True)
            for name in ours - contents.keys():
                (folder / name).unlink()
        except OSError as error:
            raise InputError(f"cannot be written as a folder ({error.strerror})") from None
    digests = {name: _digest(content) for name, content in contents.items()}
    for name, content in (*contents.items(), (MANIFEST, json.dumps(digests, indent=1).encode())):
        with atomic_write(folder / name) as temporary:
            temporary.write_bytes(content)


def _unchanged(folder: Path) -> set[str]:
    """The files of an earlier export that are still as it wrote them."""
    manifest = folder / MANIFEST
    if not os.path.lexists(manifest):
        return set()
    try:
        listed = json.loads(manifest.read_bytes()) if _held(manifest) else None
    except ValueError:
        listed = None
    if not isinstance(listed, dict) or "controller.h" not in listed:
        raise InputError(f"{MANIFEST} is there already, and no export wrote it")
    return {p.name for p in folder.iterdir() if p.name in listed and _held(p) == listed[p.name]}


def _held(path: Path) -> str:
    """The digest of a regular file. A link has none, lest a write go through it."""
    return _digest(path.read_bytes()) if path.is_file() and not path.is_symlink() else ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
