"""GeoJSON and well-known text. Heights are dropped.

Shapely makes, projects and checks a file's geometries all at once, as there may be very many.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from planner import checks
from planner.checks import InputError
from planner.formats import fields, geography
from planner.formats.files import within
from planner.formats.limits import MAX_DEPTH, enforce
from planner.planning.scenario import MAX_OBSTACLES, GeoOrigin
from planner.world.shapes import Circle, Obstacle, Point, Polygon, as_obstacles, unchecked

_FEWEST_POSITIONS = {"Point": 1, "LineString": 2, "Polygon": 3}
_GROUPS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_TYPES = (*_FEWEST_POSITIONS, *(f"Multi{kind}" for kind in _FEWEST_POSITIONS), "Feature", *_GROUPS)
_KEYS = ("type", "coordinates", "geometry", "properties", "crs", *_GROUPS.values())
_SRID = re.compile(r"SRID\s*+=\s*+(-?\d++)\s*+;\s*+", re.IGNORECASE)
_WKT_START = re.compile(
    rf"\s*+({_SRID.pattern})?((MULTI)?(POINT|LINESTRING|POLYGON)|LINEARRING|GEOMETRYCOLLECTION)"
    r"\s*+(Z?M?)\s*+(\(|EMPTY)",
    re.IGNORECASE,
)
_EXPECTED = {"radius": "a number of metres", "velocity": "[vx, vy]"}


class _Attributes(NamedTuple):
    """What a file says of one geometry, apart from its coordinates."""

    place: str  # in the file, for messages
    name: str
    crs: str | None
    radius: float = 0.0
    velocity: Point = (0.0, 0.0)


def read_geojson(
    document: Any, path: Path, *, crs: Any = None, geo_origin: GeoOrigin | None = None
) -> list[Obstacle]:
    """A feature's properties may give a `name`, a `velocity` and, for points, a `radius`."""
    reader = _GeoJSON(path)
    reader.read(document, "", None, {})
    for remark in reader.ignored.values():
        checks.warn(f"{path}: {remark}")
    return _obstacles(reader.geometries(), reader.attributes, path, crs, geo_origin)


class _GeoJSON:
    """Gathers the points, lines and polygons of a document, each as a list of rings."""

    def __init__(self, path: Path) -> None:
        self.source = path.name
        self.kinds: list[str] = []
        self.rings: list[list[list[Point]]] = []
        self.attributes: list[_Attributes] = []
        self.ignored: dict[str, str] = {}  # the first remark on each property

    def read(self, value: Any, field: str, crs: str | None, properties: dict[str, Any]) -> None:
        keys = fields.mapping(field, value, _KEYS, required=["type"], foreign=True)
        prefix = f"{field}." if field else ""
        kind = fields.word(f"{prefix}type", keys["type"], _TYPES)
        if "crs" in keys:
            crs = geography.crs_name(keys["crs"]) or crs
        member = _GROUPS.get(kind, "geometry" if kind == "Feature" else "coordinates")
        if member not in keys:
            raise InputError(f"{prefix}{member}: is missing")
        if kind in _GROUPS:
            for index, item in enumerate(fields.sequence(prefix + member, keys[member])):
                self.read(item, f"{prefix}{member}[{index}]", crs, properties)
        elif kind == "Feature":
            given = keys.get("properties")
            if keys[member] is not None:
                self.read(keys[member], prefix + member, crs, given if type(given) is dict else {})
        else:
            simple, place = kind.removeprefix("Multi"), field or kind
            attributes = self._attributes(simple, field, crs, properties)
            with within(place):
                coordinates = fields.sequence(member, keys[member])
                for part in [coordinates] if kind == simple else coordinates:
                    if fields.sequence(member, part):
                        self.kinds.append(simple)
                        self.rings.append(_rings(simple, part))
                        self.attributes.append(attributes)
                enforce("obstacles", len(self.kinds), MAX_OBSTACLES)

    def _attributes(
        self, kind: str, field: str, crs: str | None, properties: dict[str, Any]
    ) -> _Attributes:
        """Properties are the user's own, so one that is of no use to us is never an error."""
        feature = field.removesuffix("geometry").rstrip(".")
        name, values = f"{self.source} {feature}".strip(), {}
        for key, typed in _meant(tuple(properties)).items():
            value = properties[typed]
            if value in (None, "") or (key == "radius" and kind != "Point"):
                continue
            if key == "name":
                label = "" if isinstance(value, dict | list) else fields.label(key, value)
                name = f"{label}, {name}" if label else name
            elif fields.fold(typed) == key and (usable := _property(key, value)) is not None:
                values[key] = usable
            elif key not in self.ignored:
                self.ignored[key] = (
                    f"{feature or 'Feature'}: the property {typed!r:.60} ({value!r:.60}) and any "
                    f"like it are ignored; only `{key}` as {_EXPECTED[key]} is read"
                )
        return _Attributes(field or kind, name, crs, **values)

    def geometries(self) -> Any:
        result = np.empty(len(self.kinds), dtype=object)
        for kind in set(self.kinds):
            chosen = [index for index, each in enumerate(self.kinds) if each == kind]
            rings = [ring for index in chosen for ring in self.rings[index]]
            points = np.array([point for ring in rings for point in ring])
            ring_of = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
            if kind == "Point":
                result[chosen] = shapely.points(points)
            elif kind == "LineString":
                result[chosen] = shapely.linestrings(points, indices=ring_of)
            else:
                owners = np.repeat(np.arange(len(chosen)), [len(self.rings[i]) for i in chosen])
                outlines = shapely.linearrings(points, indices=ring_of)
                result[chosen] = shapely.polygons(outlines, indices=owners)
        return result


@functools.lru_cache(maxsize=256)
def _meant(keys: tuple[str, ...]) -> dict[str, str]:
    """Which of a feature's keys spells each property that we read, or else nearly does."""
    found = {}
    for key in ("name", *_EXPECTED):
        cutoff = 1 if key == "name" else 0.8
        if typed := key if key in keys else fields.suggestion(key, keys, cutoff=cutoff):
            found[key] = typed
    return found


def _property(key: str, value: Any) -> Any:
    """A radius or a velocity, or `None` if `value` is not one."""
    with suppress(InputError):
        if key == "radius":
            return checks.number(key, fields.number(key, value), at_least=0)
        if isinstance(value, list) and len(value) == 2:
            return tuple(fields.number(key, item) for item in value)
    return None


def _rings(kind: str, coordinates: list[Any]) -> list[list[Point]]:
    rings = {"Point": [[coordinates]], "LineString": [coordinates], "Polygon": coordinates}[kind]
    for ring in rings:
        if len(fields.sequence("coordinates", ring)) < (fewest := _FEWEST_POSITIONS[kind]):
            raise InputError(f"coordinates: expected at least {fewest} positions, got {ring!r:.60}")
    return [[_position(position) for position in ring] for ring in rings]


def _position(value: Any) -> Point:
    if not isinstance(value, list) or len(value) < 2:
        raise InputError(f"coordinates: expected a position, [x, y]; got {value!r:.60}")
    return fields.number("coordinates", value[0]), fields.number("coordinates", value[1])


def _obstacles(
    geometries: Any, attributes: list[_Attributes], path: Path, crs: Any, origin: GeoOrigin | None
) -> list[Obstacle]:
    """The obstacles in the scenario's frame. The option `crs` overrides what the file declares."""
    systems, given = defaultdict(list), geography.crs_name(crs)
    for index, each in enumerate(attributes):
        systems[given or each.crs].append(index)
    for system, chosen in systems.items():
        group = geometries[chosen]
        points, shapes = shapely.get_coordinates(group), shapely.get_num_geometries(group).sum()
        points = geography.to_metres(points, system, origin, path, shapes=shapes, gis=True)
        geometries[chosen] = shapely.set_coordinates(group, points)

    kinds = shapely.get_type_id(geometries)
    sound = (kinds == shapely.GeometryType.POLYGON) & (shapely.area(geometries) > 0)
    sound[sound] = shapely.is_valid(geometries[sound])
    geometries[sound] = shapely.remove_repeated_points(geometries[sound])
    is_point = (kinds == shapely.GeometryType.POINT) & ~shapely.is_empty(geometries)
    centers = map(tuple, shapely.get_coordinates(geometries[is_point]).tolist())
    obstacles: list[Obstacle] = []
    for geometry, each, polygon, point in zip(geometries, attributes, sound, is_point, strict=True):
        common: dict[str, Any] = {"name": each.name, "velocity": each.velocity}
        if polygon:
            obstacles.append(unchecked(Polygon, geometry=geometry, **common))
        elif point:
            obstacles.append(unchecked(Circle, center=next(centers), radius=each.radius, **common))
        else:  # a line, a collection, or a faulty polygon, for which this finds the words
            with within(each.place):
                parts = as_obstacles(geometry)
            obstacles += [unchecked(type(part), **vars(part) | common) for part in parts]
    return obstacles


def is_wkt(text: str) -> bool:
    return bool(_WKT_START.match(_without_comments(text[:100_000])))


def read_wkt(
    text: str, path: Path, *, crs: Any = None, geo_origin: GeoOrigin | None = None
) -> list[Obstacle]:
    """Any number of geometries, each starting on a new line. An SRID holds until the next."""
    statements, attributes, declared = [], [], None
    for line, statement in _statements(_without_comments(text)):
        if prefix := _SRID.match(statement):
            declared, statement = geography.crs_name(prefix[1]), statement[prefix.end() :]
        if re.search(r"(?i)nan|inf", statement):  # GEOS takes a NaN point as empty
            raise InputError(f"line {line}: coordinates: must be finite")
        statements.append(statement)
        attributes.append(_Attributes(f"line {line}", f"{path.name} line {line}", declared))
        enforce("obstacles", len(statements), MAX_OBSTACLES)
    try:
        geometries = _from_wkt(statements)
    except InputError:  # again, to find the line
        for statement, each in zip(statements, attributes, strict=True):
            with within(each.place):
                _from_wkt([statement])
        raise
    enforce("obstacles", shapely.get_num_geometries(geometries).sum(), MAX_OBSTACLES)
    return _obstacles(geometries, attributes, path, crs, geo_origin)


def _from_wkt(statements: list[str]) -> Any:
    try:
        with np.errstate(all="ignore"):
            geometries = shapely.from_wkt(np.array(statements, dtype=object))
    except (shapely.errors.ShapelyError, NotImplementedError, UnicodeError) as error:
        raise InputError(f"not valid WKT ({str(error).strip():.100})") from None
    fields.number("coordinates", float(np.abs(shapely.get_coordinates(geometries)).max(initial=0)))
    return geometries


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
