"""Solution maps and explicit laws, as NumPy's .npz archives of plain arrays. Nothing is pickled."""

import io
import json
import zipfile
from typing import Any

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.continuation.maps.result import Region, SolutionMap
from planner.continuation.status import PointKind, Status
from planner.formats.files import (
    PathLike,
    as_path,
    atomic_write,
    check_writable,
    read_bytes,
    within,
)
from planner.formats.limits import MAX_BYTES, enforce
from planner.ocp.explicit import ExplicitLaw

FORMAT = 1
# Each array's kind of number, and its axes: nodes, cells, gaps, unknowns, rows, parameters, the
# corners of a simplex, and the two ends of a range.
_ARRAYS = {
    "span": ("f", "d2"),
    "parameters": ("f", "nd"),
    "x": ("f", "nu"),
    "cost": ("f", "n"),
    "multipliers": ("f", "nr"),
    "singular": ("b", "n"),
    "cells": ("i", "cs"),
    "gaps": ("f", "gsd"),
    "errors": ("f", "u"),
    "tolerance": ("f", "u"),
}
_MAY_BE_INFINITE = ("multipliers", "tolerance")


def save_map(mapped: SolutionMap | ExplicitLaw, path: PathLike) -> None:
    """Write a solution map or an explicit law to a file whose name ends in `.npz`.

    Raises:
        InputError: If the file cannot be written. An existing one is then left as it was.
    """
    if not isinstance(mapped, SolutionMap | ExplicitLaw):
        raise InputError(f"expected a solution map or an explicit law, got {type(mapped).__name__}")
    found = mapped.map if isinstance(mapped, ExplicitLaw) else mapped
    texts = "status", "message", "names", "constraints", "resolution", "stats"
    header = {
        "format": FORMAT,
        "control_size": getattr(mapped, "control_size", None),
        "regions": [[r.active, r.kind, len(r.cells), r.share] for r in found.regions],
        **{name: getattr(found, name) for name in texts},
    }
    arrays = {name: getattr(found, name) for name in _ARRAYS}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with within(as_path(path)):  # lest it be written, and then refused by `load_map`
        enforce("bytes", sum(array.nbytes + 128 for array in arrays.values()), MAX_BYTES)
    with atomic_write(check_writable(path, [".npz"])) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_map(path: PathLike) -> SolutionMap | ExplicitLaw:
    """Read what `save_map` wrote. It keeps the status and the error that the file claims.

    Raises:
        InputError: If the file is missing, damaged or of another kind.
    """
    with within(target := as_path(path)):
        header, arrays = _unpack(read_bytes(target))
        if header.get("format") != FORMAT:
            raise InputError(
                f"has format {header.get('format')!r:.20}; this release reads {FORMAT}"
            )
        try:
            return _build(header, arrays)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"is damaged: {cause!s:.200}") from None


def _unpack(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            enforce("bytes once unpacked", sum(f.file_size for f in archive.infolist()), MAX_BYTES)
            # Reading a member whole checks its CRC.
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
            }
        return dict(json.loads(arrays["header"].tobytes())), arrays
    except InputError:
        raise
    except Exception:  # zipfile, zlib, NumPy and json each have several errors of their own
        raise InputError("is damaged, or is not a saved solution map") from None


def _build(header: dict[str, Any], arrays: dict[str, Any]) -> SolutionMap | ExplicitLaw:
    names, constraints = _texts(header["names"]), _texts(header["constraints"])
    d = checks.count("the number of parameters", len(names), at_most=3)
    sizes = {"d": d, "s": d + 1, "2": 2, "r": len(constraints)}
    for name, (kind, axes) in _ARRAYS.items():
        array = arrays[name]
        if not isinstance(array, np.ndarray) or (array.dtype.kind, array.ndim) != (kind, len(axes)):
            raise InputError(f"{name} is the wrong kind of array")
        if array.shape != tuple(map(sizes.setdefault, axes, array.shape)):
            raise InputError(f"{name} has the wrong shape")
        if (np.isnan(array) if name in _MAY_BE_INFINITE else ~np.isfinite(array)).any():
            raise InputError(f"{name} holds a number that is not finite")
    if ((arrays["cells"] < 0) | (arrays["cells"] >= sizes["n"])).any():
        raise InputError("a cell names a node that does not exist")
    if (np.diff(arrays["span"]) <= 0).any():
        raise InputError("the box is empty")
    regions, used = [], 0
    for active, kind, count, share in header["regions"]:
        cells = range(used, used := used + checks.count("a region's cells", count))
        share = checks.number("a region's share", share)
        regions.append(
            Region(active=_texts(active), kind=PointKind(kind), cells=cells, share=share)
        )
    if used != sizes["c"]:
        raise InputError("the regions do not match the cells")
    found = SolutionMap(
        **{name: arrays[name] for name in _ARRAYS},
        status=Status(header["status"]),
        message=_texts([header["message"]])[0],
        names=names,
        constraints=constraints,
        regions=tuple(regions),
        resolution=checks.number("resolution", header["resolution"], positive=True),
        stats=dict(header["stats"]),
    )
    if (controls := header["control_size"]) is None:
        return found
    return ExplicitLaw(found, checks.count("control_size", controls, at_most=sizes["u"]))


def _texts(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(text, str) for text in value):
        raise InputError(f"expected text, got {value!r:.60}")
    return tuple(value)
