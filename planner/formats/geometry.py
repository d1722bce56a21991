"""GeoJSON and well-known text. Coordinates are metres in the plane; heights are dropped."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from planner import checks
from planner.checks import InputError
from planner.formats import fields
from planner.formats.files import within
from planner.formats.limits import MAX_DEPTH, enforce
from planner.planning.scenario import MAX_OBSTACLES
from planner.world.shapes import Circle, Obstacle, as_obstacles

_SIMPLE = ("Point", "LineString", "Polygon")
_GROUPS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_TYPES = (*_SIMPLE, *(f"Multi{kind}" for kind in _SIMPLE), "Feature", *_GROUPS)
_KEYS = ("type", "coordinates", "geometry", "properties", "crs", *_GROUPS.values())
_IN_DEGREES = "is longitude and latitude; project the coordinates to metres first"
_WKT_START = re.compile(
    r"\s*+(SRID=\d++;\s*+)?((MULTI)?(POINT|LINESTRING|POLYGON)|LINEARRING|GEOMETRYCOLLECTION)"
    r"\s*+(Z?M?)\s*+(\(|EMPTY)",
    re.IGNORECASE,
)


def read_geojson(document: Any, path: Path) -> list[Obstacle]:
    """A feature's properties may give a `name`, a `velocity` and, for points, a `radius`."""
    return list(_geojson(document, "", path.name, {}))


def _geojson(value: Any, field: str, source: str, properties: dict[str, Any]) -> Iterator[Obstacle]:
    keys = fields.mapping(field, value, _KEYS, required=["type"], foreign=True)
    prefix = f"{field}." if field else ""
    kind = fields.word(f"{prefix}type", keys["type"], _TYPES)
    if re.search(r"CRS84|EPSG:+4326\b", str(keys.get("crs")), re.IGNORECASE):
        raise InputError(f"{prefix}crs: {_IN_DEGREES}")
    member = _GROUPS.get(kind, "geometry" if kind == "Feature" else "coordinates")
    if member not in keys:
        raise InputError(f"{prefix}{member}: is missing")
    if kind in _GROUPS:
        members = fields.sequence(prefix + member, keys[member])
        enforce("obstacles", len(members), MAX_OBSTACLES)
        for index, item in enumerate(members):
            yield from _geojson(item, f"{prefix}{member}[{index}]", source, properties)
    elif kind == "Feature":
        given, known = keys.get("properties") or {}, ("name", "radius", "velocity")
        properties = fields.mapping(f"{prefix}properties", given, known, foreign=True)
        if keys[member] is not None:
            yield from _geojson(keys[member], prefix + member, source, properties)
    else:
        place = f"{source} {field.removesuffix('geometry').rstrip('.')}".strip()
        with within(field or kind):
            coordinates = fields.sequence(member, keys[member])
            parts = coordinates if kind.startswith("Multi") else [coordinates]
            enforce("obstacles", len(parts), MAX_OBSTACLES)
            for part in (part for part in parts if fields.sequence(member, part)):
                for obstacle in as_obstacles(_shape(kind.removeprefix("Multi"), part), name=place):
                    yield _with_properties(obstacle, properties)


def _shape(kind: str, coordinates: list[Any]) -> shapely.Geometry:
    if kind == "Point":
        return shapely.Point(_positions([coordinates], at_least=1)[0])
    if kind == "LineString":
        return shapely.LineString(_positions(coordinates, at_least=2))
    shell, *holes = (_positions(ring, at_least=3) for ring in coordinates)
    return shapely.Polygon(shell, holes)


def _positions(value: Any, *, at_least: int) -> checks.Array:
    flat = [fields.sequence("coordinates", at)[:2] for at in fields.sequence("coordinates", value)]
    if len(flat) < at_least:
        raise InputError(f"coordinates: expected at least {at_least} positions, got {len(flat)}")
    return checks.array("coordinates", fields.numbers("coordinates", flat), None, 2)


def _with_properties(obstacle: Obstacle, properties: dict[str, Any]) -> Obstacle:
    changes: dict[str, Any] = {}
    if name := fields.label("name", properties.get("name")):
        changes["name"] = f"{name}, {obstacle.name}"
    if properties.get("velocity") is not None:
        changes["velocity"] = fields.numbers("velocity", properties["velocity"])
    if isinstance(obstacle, Circle) and properties.get("radius") is not None:
        changes["radius"] = fields.number("radius", properties["radius"])
    return replace(obstacle, **changes) if changes else obstacle


def is_wkt(text: str) -> bool:
    return bool(_WKT_START.match(_without_comments(text[:100_000])))


def read_wkt(text: str, path: Path) -> list[Obstacle]:
    """Any number of geometries, each starting on a new line."""
    obstacles: list[Obstacle] = []
    for line, statement in _statements(_without_comments(text)):
        with within(f"line {line}"):
            geometry = _from_wkt(statement)
            enforce(
                "obstacles", len(obstacles) + shapely.get_num_geometries(geometry), MAX_OBSTACLES
            )
            obstacles += as_obstacles(geometry, name=f"{path.name} line {line}")
    return obstacles


def _from_wkt(statement: str) -> shapely.Geometry:
    if re.match(r"SRID=4326;", statement, re.IGNORECASE):
        raise InputError(f"SRID: 4326 {_IN_DEGREES}")
    lowered = statement.lower()
    if "nan" in lowered or "inf" in lowered:  # GEOS takes a NaN point as empty
        raise InputError("coordinates: must be finite")
    prefix = re.match(r"SRID=\d+;", statement, re.IGNORECASE)
    try:
        with np.errstate(all="ignore"):
            geometry = shapely.from_wkt(statement[prefix.end() :] if prefix else statement)
    except (shapely.errors.ShapelyError, NotImplementedError, UnicodeError) as error:
        raise InputError(f"not valid WKT ({str(error).strip():.100})") from None
    fields.number("coordinates", float(np.abs(shapely.get_coordinates(geometry)).max(initial=0)))
    return geometry


def _without_comments(text: str) -> str:
    return re.sub(r"#.*", "", text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each geometry's first line and text. Nesting is checked here because GEOS recurses."""
    pending: list[str] = []
    depth = first = 0
    for number, line in enumerate(map(fields.tidy, text.split("\n")), start=1):
        if not line:
            continue
        first = first if pending else number
        pending.append(line)
        for bracket in re.finditer(r"[()]", line):
            depth += 1 if bracket[0] == "(" else -1
            enforce("levels of nesting", abs(depth), MAX_DEPTH)
        if depth <= 0 and line.rstrip(";, ").upper().endswith((")", "EMPTY")):
            yield first, " ".join(pending).rstrip(";, ")
            pending, depth = [], 0
    if pending:
        yield first, " ".join(pending)
