"""Files of obstacles and of zones, told apart by content; a mesh goes by its suffix."""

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
from planner.formats.masks import read_keep_out_mask, read_marked_cells, read_speed_mask
from planner.formats.meshes import MESH_SUFFIXES, load_triangles, read_mesh
from planner.formats.movingai import is_movingai_map, read_movingai_map
from planner.formats.rosmap import read_ros_map
from planner.planning.scenario import GeoOrigin, Zone
from planner.robots.robot import Robot

_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json", ".geojson")
_DOCUMENT = re.compile(
    r"""\A\s*+\{|^[ \t]*+["']?(image|free_thresh|robot|environment)["']?[ \t]*+:""",
    re.IGNORECASE | re.MULTILINE,
)


def load_obstacles(path: PathLike, *, geo_origin: Any = None, **options: Any) -> list[Any]:
    """Read a table of discs, a ROS map's YAML file, a MovingAI map, GeoJSON, WKT, STL or OBJ.

    Args:
        path: The file.
        geo_origin: As for `Scenario`. Coordinates on the Earth become metres from it.
        **options: For a table, `radius` (m) and `decimal` (`point` or `comma`). For a ROS map,
            `unknown` (`blocked` or `free`) and `blocked_from` (occupancy, in per cent), and
            `keep_out` if it is a Nav2 keep-out mask. For a MovingAI map, `cell_size` (m). For
            GeoJSON, WKT and tables, `crs`: a system such as `EPSG:25833`, or `local` for metres in
            the scenario's frame. For STL and OBJ, `scale` (one number or three), `quaternion` and
            `position` (m), which apply in that order, and `convex` for the hull.

    Returns:
        The obstacles, in metres. A map is one `Grid`, a mask is polygons, and a mesh is a `Mesh`.
    """
    file, origin = as_path(path), GeoOrigin.of(geo_origin)
    with within(file), collector_paused():
        reader, content = _recognise(file)
        if reader is read_ros_map and fields.flag("keep_out", options.pop("keep_out", False)):
            reader = read_keep_out_mask
        return reader(content, file, **_options(reader, options, origin))


def load_zones(
    path: PathLike, *, max_speed: float | None = None, robot: Robot | None = None,
    geo_origin: Any = None, **options: Any,
) -> list[Zone]:  # fmt: skip
    """Read a Nav2 speed mask's YAML file, or any file of shapes as one zone.

    Args:
        path: The file.
        max_speed: In metres a second, for a file of shapes. Given for a mask, it holds in every
            marked cell.
        robot: Whose `max_speed` a mask's limits in per cent refer to.
        geo_origin: As for `load_obstacles`.
        **options: For a mask, Nav2's `base` (0), `multiplier` (1) and `type` (`percent` or
            `absolute`). For other files, as for `load_obstacles`.

    Returns:
        One zone for each speed, the slowest first.
    """
    file, origin = as_path(path), GeoOrigin.of(geo_origin)
    with within(file), collector_paused():
        reader, content = _recognise(file)
        if reader is read_movingai_map:
            raise InputError("a MovingAI map holds no zones")
        if reader is read_mesh:
            raise InputError("a mesh is 3-D, but a zone is an area of the plane")
        if reader is read_ros_map:
            if max_speed is None:
                return read_speed_mask(content, file, robot, **_options(read_speed_mask, options))
            if options:
                raise InputError(f"{min(options)}: has no effect on a mask with `max_speed`")
            reader = read_marked_cells
        if max_speed is None:
            raise InputError("max_speed: is missing; only a speed mask holds speeds of its own")
        zone = Zone(
            reader(content, file, **_options(reader, options, origin)), max_speed, file.name
        )
        return [zone] if zone.area else []


def _options(
    reader: Callable[..., Any], given: dict[str, Any], origin: GeoOrigin | None = None
) -> dict[str, Any]:
    accepted = inspect.getfullargspec(reader).kwonlyargs
    options = fields.mapping("options", given, [key for key in accepted if key != "geo_origin"])
    if "geo_origin" in accepted:  # a map is in the scenario's frame already
        options["geo_origin"] = origin
    return options


def _recognise(path: Path) -> tuple[Callable[..., list[Any]], Any]:
    suffix = path.suffix.lower()
    if suffix in MESH_SUFFIXES:
        return read_mesh, load_triangles(path)
    if suffix in (".dae", ".ply", ".glb", ".gltf", ".3mf", ".fbx", ".off", ".step", ".stp"):
        raise InputError("of meshes, only STL and OBJ are read; export it as one of those")
    if suffix in (".pgm", ".png", ".bmp"):
        raise InputError("an image has no scale; give the YAML file of its ROS map")
    text = read_text(path)
    if is_movingai_map(text):
        return read_movingai_map, text
    if is_wkt(text):
        return read_wkt, text
    if suffix not in _DOCUMENT_SUFFIXES and (suffix == ".csv" or not _DOCUMENT.search(text)):
        return read_discs, text
    document = documents.parse(text, path)
    is_geojson = fields.has_key(document, "features", "geometry", "geometries", "coordinates")
    if fields.has_key(document, "image", "resolution", "free_thresh") and not is_geojson:
        return read_ros_map, document
    if is_geojson or fields.has_key(document, "type"):
        return read_geojson, document
    raise InputError("is neither a ROS map (it has no `image`) nor GeoJSON (it has no `type`)")
