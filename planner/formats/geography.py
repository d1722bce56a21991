"""Coordinates on the Earth, turned into metres east and north of `geo_origin` and back.

The local frame is the azimuthal equidistant projection of WGS 84 about the origin. pyproj is
imported only for a file that needs it.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from planner.checks import Array, InputError, Tuning, warn
from planner.formats import fields
from planner.planning.scenario import GeoOrigin

WGS84, LOCAL = "OGC:CRS84", "local"
_INSTALL = "pyproj: pip install 'homotopy-planner[geo]'"
_OR_LOCAL = "If they are metres in the scenario's frame, give this file the option `crs: local`"
_METRES_A_DEGREE = 111_000


@dataclass(frozen=True)
class _Plausibility(Tuning):
    nearest: float = 100e3  # m from the origin; a file that begins further off is for elsewhere
    furthest: float = 1000e3  # m; here the projection stretches by 0.4%
    extent: float = 2.0  # a region in degrees, but a table top in metres
    spacing: float = 0.05  # between shapes: 5 km in degrees, but too fine for a world in metres
    scale_error: float = 0.01  # national grids keep within 0.2%, and Web Mercator does not


_PLAUSIBLE = _Plausibility()


def crs_name(declared: Any) -> str | None:
    """`AUTHORITY:code` from the many ways to declare a system. Other text is returned as it is."""
    while isinstance(declared, dict):  # as in GeoJSON of 2008
        keys = {fields.fold(key): item for key, item in declared.items()}
        members = ("properties", "name", "code", "wkid", "href")
        declared = next((keys[key] for key in members if key in keys), None)
    text = fields.label("crs", declared).removesuffix(".0")
    if text in ("", "0", "-1"):  # the last two are PostGIS's "unknown"
        return None
    if _is_definition(text):
        return text
    if found := re.search(r"(?i)CRS:?(84|83|27)h?$|^WGS ?(84)$", text):
        return f"OGC:CRS{found[1] or found[2]}"
    # A version may stand before the code, as in urn:ogc:def:crs:EPSG:6.6:4326 or EPSG/0/4326.
    if found := re.search(r"(?i)(?:^|(?:EPSG|ESRI)(?:\.xml)?\W+(?:[\d.]+[:/])?)(\d{4,6})\b", text):
        is_esri = "esri" in found[0].lower() or re.fullmatch(r"10\d{4}", found[1])
        return WGS84 if found[1] == "4326" else f"{'ESRI' if is_esri else 'EPSG'}:{found[1]}"
    return LOCAL if text.lower() == LOCAL else text


def _is_definition(crs: str) -> bool:
    return "[" in crs or "+proj=" in crs


def to_metres(
    points: Array, crs: str | None, origin: GeoOrigin | None, path: Path, *, shapes: int, gis: bool
) -> Array:
    """A file's points in the scenario's frame.

    Args:
        points: Rows of x and y, or of longitude and latitude.
        crs: From `crs_name`, or `None` if the file declares nothing.
        origin: The scenario's.
        path: For warnings.
        shapes: How many shapes the points make up.
        gis: Whether the format is one that often holds degrees without saying so.
    """
    if crs == LOCAL or not len(points):
        return points
    if origin is None:
        if crs is not None:
            _require_metres(points, crs, path)
        elif _looks_like_degrees(points, shapes):
            warn(
                f"{path}: the coordinates look like longitude and latitude, but are read as "
                f"metres; {_add_origin(points)}. {_OR_LOCAL}"
            )
        return points
    if crs is None and not _is_in_degrees(points, origin, path, shapes, gis):
        return points
    if not _is_near(points, origin) and _is_near(points[:, ::-1], origin):
        raise InputError(
            "longitude and latitude seem to be swapped, here or in `geo_origin`; in a file, "
            "longitude comes first"
        )
    local = _transform(points, crs or WGS84, _frame(origin))
    if (distance := np.hypot(*local.T).min()) > _PLAUSIBLE.nearest:
        warn(f"{path}: its nearest point is {distance / 1000:,.0f} km from `geo_origin`")
    return local


def to_degrees(points: Array, origin: GeoOrigin) -> Array:
    """Longitude and latitude of points in the scenario's frame."""
    return _transform(points, _frame(origin), WGS84)


def from_degrees(points: Array, origin: GeoOrigin) -> Array:
    return _transform(points, WGS84, _frame(origin))


def resembles(position: Array, origin: GeoOrigin) -> bool:
    """Whether a position in metres repeats the origin's own degrees, in either order."""
    degrees = np.array([origin.longitude, origin.latitude])
    gap = min(np.abs(position - degrees).max(), np.abs(position[::-1] - degrees).max())
    return bool(gap < _PLAUSIBLE.spacing and np.abs(degrees).max() > 1)


def _looks_like_degrees(points: Array, shapes: int) -> bool:
    """Whether, as metres, the points would be a speck that lies well away from (0, 0)."""
    extent = np.ptp(points, axis=0).max()
    if not 1 < np.abs(points).max() <= 180 or extent > _PLAUSIBLE.extent:
        return False
    if extent == 0:  # all that a lone point can show is digits finer than a millimetre
        return bool((points != points.round(3)).all())
    return bool(extent / np.sqrt(shapes) < _PLAUSIBLE.spacing)


def _is_in_degrees(points: Array, origin: GeoOrigin, path: Path, shapes: int, gis: bool) -> bool:
    """Settle what a file that declares nothing holds, by where each reading would put it."""
    likely = _looks_like_degrees(points, shapes)
    if likely or (gis and np.abs(points).max() <= 360):
        if _is_near(points, origin) or _is_near(points[:, ::-1], origin):
            return True
        far = (
            f"as longitude and latitude, the coordinates are far from `geo_origin`: {_some(points)}"
        )
        if likely:
            raise InputError(f"{far}. {_OR_LOCAL}")
        warn(f"{path}: {far}. They are read as metres; the option `crs: local` confirms that")
    elif np.hypot(*points.T).min() > _PLAUSIBLE.nearest:
        raise InputError(
            f"as metres, the coordinates are far from `geo_origin`: {_some(points)}. Name their "
            f"system with an option such as `crs: EPSG:32633`. {_OR_LOCAL}"
        )
    return False


def _is_near(degrees: Array, origin: GeoOrigin) -> bool:
    """Roughly, so that a file in metres needs no pyproj."""
    east = ((degrees[:, 0] - origin.longitude + 180) % 360 - 180) * np.cos(
        np.radians(origin.latitude)
    )
    distances = _METRES_A_DEGREE * np.hypot(east, degrees[:, 1] - origin.latitude)
    return bool(distances.min() <= _PLAUSIBLE.nearest and distances.max() <= _PLAUSIBLE.furthest)


def _some(points: Array) -> str:
    return "the first are {:.10g}, {:.10g}".format(*points[0])


def _add_origin(degrees: Array) -> str:
    longitude, latitude = degrees.min(axis=0).round(6)
    example = f"`geo_origin: {{longitude: {longitude}, latitude: {latitude}}}`"
    return f"add {example if abs(latitude) <= 90 else '`geo_origin`'} to the scenario"


def _require_metres(points: Array, crs: str, path: Path) -> None:
    """Refuse a declared system whose coordinates cannot serve as they are."""
    in_degrees = f"crs: {crs:.60} is longitude and latitude; {_add_origin(points)}"
    if crs.startswith("OGC:CRS"):
        raise InputError(in_degrees)
    if not find_spec("pyproj"):
        # Most of EPSG's codes from 4000 to 4999 are geographic.
        if re.fullmatch(r"EPSG:4\d{3}", crs) and np.abs(points).max() <= 360:
            raise InputError(f"{in_degrees}, and install {_INSTALL}")
        warn(
            f"{path}: {crs:.60} is taken to be in metres. To have that checked, install {_INSTALL}"
        )
        return
    with _offline() as pyproj:
        system = _look_up(pyproj, crs)
        if system is None:
            warn(f"{path}: crs: {crs!r:.60} is not known, and is taken to be in metres")
        elif system.is_geographic:
            raise InputError(in_degrees)
        elif (axis := system.axis_info[0]).unit_conversion_factor != 1:
            remedy = _add_origin(_transform(points, crs, WGS84))
            raise InputError(f"crs: the unit of {crs:.60} is the {axis.unit_name}; {remedy}")
        elif abs((scale := _scale(pyproj, system, points[0])) - 1) > _PLAUSIBLE.scale_error:
            warn(
                f"{path}: {crs:.60} shows lengths here at {scale:.3g} times their size; for true "
                "sizes, add `geo_origin` to the scenario"
            )


def _scale(pyproj: Any, system: Any, point: Array) -> float:
    """The projection's largest scale factor at `point`, or 1 if it has none there."""
    if not system.is_projected:
        return 1.0
    try:
        projection = pyproj.Proj(system)
        place = projection(*point, inverse=True, errcheck=True)
        return projection.get_factors(*place, errcheck=True).tissot_semimajor
    except pyproj.exceptions.ProjError:
        return 1.0


def _frame(origin: GeoOrigin) -> str:
    return f"+proj=aeqd +lon_0={origin.longitude} +lat_0={origin.latitude} +datum=WGS84"


def _look_up(pyproj: Any, crs: str) -> Any:
    # Given any other text, PROJ would pick a system whose name resembles it.
    if _is_definition(crs) or re.fullmatch(r"\w+:\w+", crs):
        try:
            return pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            pass
    return None


def _transform(points: Array, source: str, target: str) -> Array:
    with _offline() as pyproj:
        system = _look_up(pyproj, source)
        if system is None or not (system.is_geographic or system.is_projected):
            raise InputError(f"crs: {source!r:.60} is no known system of map coordinates")
        try:  # a "ballpark" would ignore an unknown shift of datum, of up to hundreds of metres
            transformer = pyproj.Transformer.from_crs(
                system, target, always_xy=True, allow_ballpark=False
            )
            result = np.column_stack(transformer.transform(*points.T.tolist()))
        except pyproj.exceptions.ProjError:
            raise InputError(f"crs: no conversion from {source:.60} to WGS 84 is known") from None
    for x, y in points[~np.isfinite(result).all(axis=1)][:1]:
        raise InputError(f"coordinates: {x:.10g}, {y:.10g} is no place on Earth in {source:.60}")
    return result


def require_pyproj() -> Any:
    try:
        import pyproj
    except ImportError:
        raise InputError(f"geo_origin: needs {_INSTALL}") from None
    return pyproj


@contextmanager
def _offline() -> Iterator[Any]:
    """pyproj, kept from downloading datum grids whatever the program or PROJ_NETWORK has set."""
    pyproj = require_pyproj()
    enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield pyproj
    finally:
        pyproj.network.set_network_enabled(enabled)
