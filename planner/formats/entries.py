"""The entries under a scenario's `obstacles` and `zones`: each is a shape or a file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from planner import checks
from planner.checks import InputError
from planner.formats import fields
from planner.formats.files import beside, within
from planner.formats.limits import MAX_FILES, MAX_PIXELS, MAX_TRIANGLES, enforce
from planner.formats.meshes import MESH_SUFFIXES
from planner.formats.obstacles import load_obstacles, load_zones
from planner.formats.trajectories import load_track
from planner.planning.scenario import MAX_OBSTACLES, GeoOrigin, Zone
from planner.robots.robot import Robot
from planner.world.boxes import box
from planner.world.shapes import Circle, Ellipse, Grid, Polygon, Shape
from planner.world.solids import ConvexHull, Cylinder, Mesh, Sphere

# Each kind of entry, with its required and its optional keys.
KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "circle": (("center", "radius"), ()),
    "ellipse": (("center", "axes"), ("angle",)),
    "box": (("center", "size"), ("angle", "quaternion")),
    "polygon": (("vertices",), ("holes",)),
    "sphere": (("center", "radius"), ()),
    "cylinder": (("center", "radius", "height"), ("quaternion",)),
    "hull": (("vertices",), ()),
    "convex_hull": (("vertices",), ()),
    "file": (("path",), ("radius", "decimal", "crs", "scale", "position", "quaternion", "convex")),
}
_FOLDED = {fields.fold(kind): kind for kind in KINDS}
_MAKERS: dict[str, Any] = {
    "circle": Circle, "ellipse": Ellipse, "box": box, "sphere": Sphere, "cylinder": Cylinder,
    "hull": ConvexHull, "convex_hull": ConvexHull,
}  # fmt: skip
# The kinds that have one dimension only, and what to use in the other.
_COUNTERPARTS = {
    "circle": (2, "sphere or cylinder"), "ellipse": (2, "sphere or hull"), "polygon": (2, "hull"),
    "sphere": (3, "circle"), "cylinder": (3, "circle"), "hull": (3, "polygon"),
    "convex_hull": (3, "polygon"),
}  # fmt: skip
# The further keys in each list: those of a shape, and those of a file.
FURTHER = {
    "obstacles": (
        ("name", "velocity", "path"),
        ("name", "velocity", "unknown", "blocked_from", "cell_size", "keep_out"),
    ),
    "zones": (("name", "max_speed"), ("name", "max_speed", "type", "base", "multiplier")),
}
_WORDS = ("decimal", "unknown", "crs", "keep_out", "type", "convex")


def read_obstacles(
    value: Any, scenario: Path, origin: GeoOrigin | None, robot: Robot
) -> list[Shape]:
    obstacles: list[Shape] = []
    pixels = plans = triangles = 0
    for field, kind, keys in _entries("obstacles", value):
        _check_dimension(f"{field}.{kind}", kind, keys, robot)
        track = "track" if kind == "file" else "path"
        if isinstance(keys.get(track), str):
            enforce("plan files", plans := plans + 1, MAX_FILES)
            with within(f"{field}.path"):
                plan = beside(scenario, keys[track])
                keys[track] = load_track(plan, origin, robot.dimension).tolist()
        if kind == "file":
            added = _obstacle_file(field, keys, scenario, origin)
        else:
            added = [_shape(field, kind, keys)]
        obstacles += added
        pixels += sum(item.blocked.size for item in added if isinstance(item, Grid))
        triangles += sum(len(item.faces) for item in added if isinstance(item, Mesh))
        enforce("obstacles", len(obstacles), MAX_OBSTACLES)
        enforce("pixels in all maps", pixels, MAX_PIXELS)
        enforce("triangles in all meshes", triangles, MAX_TRIANGLES)
    return obstacles


def read_zones(value: Any, scenario: Path, origin: GeoOrigin | None, robot: Robot) -> list[Zone]:
    zones: list[Zone] = []
    shapes = 0
    for field, kind, keys in _entries("zones", value):
        if "track" in keys:
            raise InputError(f"{field}.path: a zone cannot move")
        if kind == "file":
            with within(f"{field}.file"):
                path, prefix, options = _file_keys(keys, scenario)
                found = load_zones(path, robot=robot, geo_origin=origin, **options)
            added = [replace(zone, name=prefix + zone.name) for zone in found]
        else:
            speed = fields.number(f"{field}.max_speed", keys.pop("max_speed", None))
            shape = _shape(field, kind, keys)
            with within(field):
                added = [Zone(shape, speed, shape.name)]
        zones += added
        shapes += sum(len(zone.area) for zone in added)
        enforce("shapes in all zones", shapes, MAX_OBSTACLES)
    return zones


def _entries(section: str, value: Any) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each entry's name in messages, its kind and its keys."""
    entries = fields.sequence(section, value)
    enforce(section, len(entries), MAX_OBSTACLES)
    enforce("files", sum(fields.has_key(entry, "file") for entry in entries), MAX_FILES)
    for index, entry in enumerate(entries):
        field = f"{section}[{index}]"
        yield field, *_entry(field, entry, *FURTHER[section])


def _entry(
    field: str, entry: Any, of_shape: tuple[str, ...], of_file: tuple[str, ...]
) -> tuple[str, dict[str, Any]]:
    """Options may stand inside the kind's mapping or beside it.

    A mesh file has a `path` of its own, so a timed one beside it is returned as `track`.
    """
    kinds = _FOLDED.keys() & map(fields.fold, entry if isinstance(entry, dict) else ())
    if len(kinds) != 1:
        fields.mapping(field, entry, [*KINDS, *of_shape])
        raise InputError(f"{field}: expected exactly one of {', '.join(KINDS)}")
    kind = _FOLDED[kinds.pop()]
    required, optional = KINDS[kind]
    known = (*required, *optional, *(of_file if kind == "file" else of_shape))
    outer = fields.mapping(field, entry, (kind, *known))
    inner = outer.pop(kind)
    if len(required) == 1 and not isinstance(inner, dict | None):
        inner = {required[0]: inner}
    keys = fields.mapping(f"{field}.{kind}", {} if inner is None else inner, known)
    track = {}
    is_mesh = kind == "file" and str(keys.get("path")).strip().lower().endswith(MESH_SUFFIXES)
    if is_mesh and "path" in outer:
        track["track"] = outer.pop("path")
    for key in sorted(keys.keys() & outer.keys()):
        hint = "; only a shape can follow a timed path, or a mesh"
        hint *= kind == "file" and key == "path"
        raise InputError(f"{field}.{key}: the key is given twice{hint}")
    return kind, fields.mapping(f"{field}.{kind}", keys | outer, known, required=required) | track


def _check_dimension(field: str, kind: str, keys: dict[str, Any], robot: Robot) -> None:
    """Before its numbers are counted, which would hide the cause."""
    if kind == "box" and isinstance(keys["center"], list) and len(keys["center"]) in (2, 3):
        own, remedy = len(keys["center"]), f"{robot.dimension} numbers for its center and size"
    else:
        own, remedy = _COUNTERPARTS.get(kind, (robot.dimension, ""))
    if own != robot.dimension:
        raise InputError(
            f"{field}: is {own}-D, but the {robot.name} model moves in {robot.dimension}-D; "
            f"use {remedy}"
        )


def _shape(field: str, kind: str, keys: dict[str, Any]) -> Shape:
    name = fields.label(f"{field}.name", keys.pop("name", None)) or field
    with within(f"{field}.{kind}", "."):
        holes = fields.sequence("holes", keys.pop("holes", None))
        values = {key: fields.numbers(key, item) for key, item in keys.items()}
        if kind != "polygon":
            return _MAKERS[kind](**values, name=name)
        outline = _ring("vertices", values.pop("vertices"))
        rings = [_ring("holes", fields.numbers("holes", hole)) for hole in holes]
    with within(field, "."):
        return Polygon(shapely.Polygon(outline, rings), **values, name=name)


def _ring(field: str, vertices: Any) -> checks.Array:
    ring = checks.array(field, vertices, None, 2)
    if len(ring) < 3:
        raise InputError(f"{field}: needs at least three vertices, got {len(ring)}")
    return ring


def _file_keys(keys: dict[str, Any], scenario: Path) -> tuple[Path, str, dict[str, Any]]:
    """The file, what to put before the names in it, and its options."""
    path = beside(scenario, keys.pop("path"))
    name = fields.label("name", keys.pop("name", None))
    for key in keys.keys() - _WORDS:
        keys[key] = fields.numbers("path" if key == "track" else key, keys[key])
    return path, f"{name}, " if name else "", keys


def _obstacle_file(
    field: str, keys: dict[str, Any], scenario: Path, origin: GeoOrigin | None
) -> list[Shape]:
    with within(f"{field}.file"):
        path, prefix, options = _file_keys(keys, scenario)
        renamed = {"velocity": "velocity", "track": "path"}
        motion = {renamed[key]: options.pop(key) for key in renamed if key in options}
        obstacles = load_obstacles(path, geo_origin=origin, **options)
        if motion and any(obstacle.moves for obstacle in obstacles):
            raise InputError("velocity: the file gives velocities of its own")
        if not prefix and not motion:
            return obstacles
        return [replace(item, name=prefix + item.name, **motion) for item in obstacles]
