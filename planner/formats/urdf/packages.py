"""Find the file that a URDF names, as ROS would."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from planner.checks import InputError
from planner.formats.files import PathLike, as_path, beside, read_text
from planner.formats.urdf import markup

_NESTING = 3  # how far below a folder of ROS_PACKAGE_PATH a package is looked for


def locate(filename: str, urdf: Path, packages: Mapping[str, PathLike]) -> Path:
    scheme, separator, rest = filename.partition("://")
    if not separator:
        return beside(urdf, filename)
    if scheme == "file":
        return beside(urdf, re.sub(r"^/(?=[A-Za-z]:)", "", unquote(rest)))  # file:///C:/...
    if scheme != "package":
        raise InputError("nothing is fetched; name a file, or use package://")
    name, _, inner = rest.replace("\\", "/").lstrip("/").partition("/")
    if name in packages:
        return beside(as_path(packages[name]) / "package.xml", inner.lstrip("/"))
    for folder in _homes(name, urdf):
        with suppress(InputError):
            return beside(folder / "package.xml", inner.lstrip("/"))
    raise InputError(
        "no such file in the folders above the URDF, in ROS_PACKAGE_PATH or in "
        f"AMENT_PREFIX_PATH; give `packages` the folder of {name:.60}"
    )


def _homes(name: str, urdf: Path) -> Iterator[Path]:
    """The folders that may be the package `name`, nearest first."""
    for folder in dict.fromkeys([*Path(os.path.abspath(urdf)).parents, *urdf.resolve().parents]):
        if _is_package(folder, name):
            yield folder
        yield folder / name
    for folder in _listed("ROS_PACKAGE_PATH"):
        yield folder / name
        for depth in range(_NESTING + 1):
            manifests = sorted(folder.glob("*/" * depth + "package.xml"))
            yield from (each.parent for each in manifests if _is_package(each.parent, name))
    yield from (folder / "share" / name for folder in _listed("AMENT_PREFIX_PATH"))


def _is_package(folder: Path, name: str) -> bool:
    """By its manifest, since a checkout often has another name than its package."""
    with suppress(InputError):
        manifest = markup.parse(read_text(beside(folder / "package.xml", "package.xml")), "package")
        return manifest.findtext("name", "").strip() == name
    return False


def _listed(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]
