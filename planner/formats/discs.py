"""Tables of discs: the columns x, y and radius, and optionally vx, vy and name."""

from pathlib import Path
from typing import Any

import numpy as np

from planner import checks
from planner.checks import InputError
from planner.formats import fields, geography, tables
from planner.formats.files import within
from planner.planning.scenario import MAX_OBSTACLES, GeoOrigin
from planner.world.shapes import Circle, Obstacle, unchecked

_OPTIONAL = ("radius", "diameter", "vx", "vy")


def read_discs(
    text: str, path: Path, *, radius: float | None = None, decimal: str | None = None,
    crs: Any = None, geo_origin: GeoOrigin | None = None,
) -> list[Obstacle]:  # fmt: skip
    """`radius` serves a table without that column. `decimal` is `point` or `comma`."""
    if decimal is not None:
        decimal = "." if fields.word("decimal", decimal, ("point", "comma")) == "point" else ","
    table = _find(text, ["x", "y"] if radius is not None else ["x", "y", "radius"])
    found = {name: table.column(name) for name in ("x", "y", *_OPTIONAL)}
    found["radius"] = table.column("radius", "r")
    if found["x"] is None or found["y"] is None:
        found.update(x=table.column(*tables.LONGITUDE), y=table.column(*tables.LATITUDE))
        crs = crs or geography.WGS84
    columns = {name: index for name, index in found.items() if index is not None}
    _check_columns(table, list(columns), radius)
    values = dict(zip(columns, table.numbers([*columns.values()], decimal=decimal).T, strict=True))
    needed = [name for name in columns if name not in ("vx", "vy")]
    table.require([columns[name] for name in needed], np.array([values[name] for name in needed]).T)

    zeros = np.zeros(len(table.rows))
    if radius is not None:
        radii = zeros + checks.number("radius", radius, at_least=0)
    else:
        radii = values["radius"] if "radius" in values else values["diameter"] / 2
    speeds = [np.nan_to_num(values.get(name, zeros)) for name in ("vx", "vy")]
    centers = geography.to_metres(
        np.column_stack([values["x"], values["y"]]), geography.crs_name(crs), geo_origin, path,
        shapes=len(radii), gis=False,
    )  # fmt: skip
    records = np.column_stack([centers, radii, *speeds]).tolist()
    names = table.column("name")
    discs: list[Obstacle] = []
    for (line, cells), (x, y, size, vx, vy) in zip(table.rows, records, strict=True):
        name = f"{path.name} line {line}"
        if names is not None and cells[names]:
            name = f"{fields.label('name', cells[names])}, {name}"
        if size < 0:  # the table has checked all else
            with within(f"line {line}"):
                checks.number("radius", size, at_least=0)
        discs.append(unchecked(Circle, center=(x, y), radius=size, velocity=(vx, vy), name=name))
    return discs


def _find(text: str, bare_header: list[str]) -> tables.Table:
    table = tables.find_table(text, _is_header, max_rows=MAX_OBSTACLES)
    table = table or tables.bare_table(text, bare_header, max_rows=MAX_OBSTACLES)
    if table is None:
        raise InputError(
            "found no header with the columns x, y and radius, nor a ROS map, a MovingAI map, "
            f"GeoJSON or WKT; the file begins {text.lstrip().splitlines()[0]!r:.60}"
        )
    return table


def _is_header(names: list[str]) -> bool:
    in_degrees = all(set(axis) & set(names) for axis in (tables.LONGITUDE, tables.LATITUDE))
    return in_degrees or ("x" in names and "y" in names)


def _check_columns(table: tables.Table, found: list[str], radius: float | None) -> None:
    sizes = ("radius" in found) + ("diameter" in found) + (radius is not None)
    if sizes > 1:
        raise InputError("radius: give one of a radius column, a diameter column or the option")
    if not sizes:
        close = fields.suggestion("radius", table.header)
        hint = f"is {close!r:.60} meant to be it?" if close else "add it, or the option `radius`"
        raise InputError(f"radius: there is no such column; {hint}")
    if ("vx" in found) != ("vy" in found):
        raise InputError("vx, vy: the table has only one of the two columns")
