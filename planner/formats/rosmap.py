"""ROS occupancy maps, by the rules of Nav2's map server (nav2_map_server/src/map_io.cpp).

The 256 grey levels are classified once, and the image indexes that table.
"""

import io
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from planner import checks
from planner.checks import InputError
from planner.formats import fields
from planner.formats.files import beside, read_bytes, within
from planner.formats.limits import MAX_PIXELS, enforce
from planner.world.shapes import Grid, Obstacle

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
UNKNOWN = -1
_UNMAPPED_GREY = 205  # what map savers write for an unknown cell, whatever thresholds they state


class RosImage(NamedTuple):
    """The picture of a map or a mask, what its grey levels mean, and where it lies."""

    grey: NDArray[np.uint8]  # from the top row down
    opaque: NDArray[np.bool_] | None  # `None` if transparency says nothing
    occupancy: NDArray[Any]  # of each grey level, in per cent or `UNKNOWN`
    resolution: float
    origin: tuple[float, float, float]
    keys: dict[str, Any]

    @classmethod
    def read(cls, document: Any, path: Path) -> Self:
        keys = fields.mapping("", document, (*_REQUIRED, "mode"), required=_REQUIRED, foreign=True)
        mode = fields.word("mode", keys.get("mode", "trinary"), ("trinary", "scale", "raw"))
        occupancy = _occupancy(keys, mode)
        side = fields.number("resolution", keys["resolution"])
        x, y, yaw = checks.array("origin", fields.numbers("origin", keys["origin"]), 3).tolist()
        checks.number("resolution", side, positive=True)
        with within("image"):
            image = beside(path, keys["image"])
            with within(image):
                grey, opaque = _read_image(image)
        return cls(grey, None if mode == "raw" else opaque, occupancy, side, (x, y, yaw), keys)

    def looked_up(self, table: NDArray[Any], transparent: int) -> NDArray[Any]:
        """Each cell's entry in `table`, which has a byte for each grey level. Rows run upwards."""
        # Several times quicker than table[grey], which widens each pixel to an index.
        entries = bytearray(self.grey.data).translate(table.data)
        cells = np.frombuffer(entries, table.dtype).reshape(self.grey.shape)
        if self.opaque is not None:
            cells[~self.opaque] = transparent
        return cells[::-1]

    def occupancies(self) -> NDArray[np.int8]:
        return self.looked_up(self.occupancy.astype(np.int8), UNKNOWN)


def read_ros_map(
    document: Any, path: Path, *, unknown: str | None = None, blocked_from: float = 1
) -> list[Obstacle]:
    """Cells are blocked from an occupancy of `blocked_from` per cent; `unknown` may be `free`.

    Unless `unknown` is given, thresholds that free the savers' grey are obeyed, with a warning.
    """
    unknown_blocks = unknown is None or blocks_unknown(unknown)
    lowest = checks.count("blocked_from", blocked_from, at_most=100)
    image = RosImage.read(document, path)
    keys, occupancy = image.keys, image.occupancy
    unmapped = 255 - _UNMAPPED_GREY if fields.flag("negate", keys["negate"]) else _UNMAPPED_GREY
    if occupancy[unmapped] == 0:
        if unknown is not None:
            occupancy[unmapped] = UNKNOWN
        elif count := np.count_nonzero(image.grey == unmapped):
            checks.warn(
                f"{path}: the grey of unmapped space ({unmapped}) covers {count:,} of the cells, "
                f"and with free_thresh: {keys['free_thresh']} it is free. Give this file the "
                "option `unknown: blocked` to keep out of it, or `unknown: free` to allow it"
            )
    table = np.where(occupancy == UNKNOWN, unknown_blocks, occupancy >= lowest)
    blocked = image.looked_up(table, unknown_blocks)
    return [Grid(blocked, image.resolution, image.origin, name=path.name)]


def blocks_unknown(option: Any) -> bool:
    return fields.word("unknown", option, ("blocked", "free")) == "blocked"


def _occupancy(keys: dict[str, Any], mode: str) -> NDArray[Any]:
    """The occupancy of each grey level, in per cent."""
    negate = fields.flag("negate", keys["negate"])
    free, occupied = (fields.number(key, keys[key]) for key in ("free_thresh", "occupied_thresh"))
    if not 0 <= free <= occupied <= 1:
        raise InputError(
            "free_thresh, occupied_thresh: expected 0 ≤ free_thresh ≤ occupied_thresh ≤ 1, "
            f"got {free:g} and {occupied:g}"
        )
    grey = np.arange(256)
    if mode == "raw":
        return np.where(grey <= 100, grey, UNKNOWN)
    p = (grey if negate else 255 - grey) / 255
    occupancy = np.where(p <= free, 0, np.where(p >= occupied, 100, UNKNOWN))
    if mode == "scale":
        between = occupancy == UNKNOWN
        occupancy[between] = np.rint(100 * (p[between] - free) / (occupied - free))
    return occupancy


def _read_image(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """The 8-bit grey levels and, if the image can be transparent, where it is opaque."""
    data = read_bytes(path)
    try:
        image = _open_image(data)
        enforce("pixels", image.width * image.height, MAX_PIXELS)
        if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip
            deep = np.asarray(image)
            clear = image.info.get("transparency")
            return np.rint(deep / 257).astype(np.uint8), None if clear is None else deep != clear
        if image.mode == "F":
            raise InputError("floating-point images are not supported")
        if not image.has_transparency_data:
            return np.asarray(image.convert("L")), None
        image = image.convert("RGBA")
        return np.asarray(image.convert("L")), np.asarray(image.getchannel("A")) == 255
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError, IndexError, struct.error) as error:
        raise InputError(f"the image is damaged ({error})") from None


def _open_image(data: bytes) -> Any:
    # Not Image.open: some of its decoders start other programs, and it warns where we refuse.
    from PIL.BmpImagePlugin import BmpImageFile
    from PIL.PngImagePlugin import PngImageFile
    from PIL.PpmImagePlugin import PpmImageFile

    for decoder in (PpmImageFile, PngImageFile, BmpImageFile):
        with suppress(SyntaxError):  # Pillow's way to say "not my format"
            return decoder(io.BytesIO(data))
    raise InputError("is not a PGM, PNG or BMP image")
