"""Files of obstacles, told apart by content."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from planner.checks import InputError
from planner.formats import documents, fields
from planner.formats.discs import read_discs
from planner.formats.files import PathLike, as_path, collector_paused, read_text, within
from planner.formats.geometry import is_wkt, read_geojson, read_wkt
from planner.formats.movingai import is_movingai_map, read_movingai_map
from planner.formats.rosmap import read_ros_map
from planner.planning.scenario import GeoOrigin
from planner.world.shapes import Obstacle

_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json", ".geojson")
_DOCUMENT = re.compile(
    r"""\A\s*+\{|^[ \t]*+["']?(image|free_thresh|robot|environment)["']?[ \t]*+:""",
    re.IGNORECASE | re.MULTILINE,
)


def load_obstacles(path: PathLike, *, geo_origin: Any = None, **options: Any) -> list[Obstacle]:
    """Read a table of discs, a ROS map's YAML file, a MovingAI map, GeoJSON or WKT.

    Args:
        path: The file.
        geo_origin: As for `Scenario`. Coordinates on the Earth become metres from it.
        **options: For a table, `radius` (m) and `decimal` (`point` or `comma`). For a ROS map,
            `unknown` (`blocked` or `free`) and `blocked_from` (occupancy, in per cent). For a
            MovingAI map, `cell_size` (m). For GeoJSON, WKT and tables, `crs`: a system such as
            `EPSG:25833`, or `local` for metres in the scenario's frame.

    Returns:
        The obstacles, in metres. A map is one `Grid`.
    """
    file, origin = as_path(path), GeoOrigin.of(geo_origin)
    with within(file), collector_paused():
        if file.suffix.lower() in (".pgm", ".png", ".bmp"):
            raise InputError("an image has no scale; give the YAML file of its ROS map")
        reader, content = _recognise(read_text(file), file)
        accepted = inspect.getfullargspec(reader).kwonlyargs
        options = fields.mapping("options", options, [k for k in accepted if k != "geo_origin"])
        if "geo_origin" in accepted:  # a map is in the scenario's frame already
            options["geo_origin"] = origin
        return reader(content, file, **options)


def _recognise(text: str, path: Path) -> tuple[Callable[..., list[Obstacle]], Any]:
    if is_movingai_map(text):
        return read_movingai_map, text
    if is_wkt(text):
        return read_wkt, text
    suffix = path.suffix.lower()
    if suffix not in _DOCUMENT_SUFFIXES and (suffix == ".csv" or not _DOCUMENT.search(text)):
        return read_discs, text
    document = documents.parse(text, path)
    is_geojson = fields.has_key(document, "features", "geometry", "geometries", "coordinates")
    if fields.has_key(document, "image", "resolution", "free_thresh") and not is_geojson:
        return read_ros_map, document
    if is_geojson or fields.has_key(document, "type"):
        return read_geojson, document
    raise InputError("is neither a ROS map (it has no `image`) nor GeoJSON (it has no `type`)")
