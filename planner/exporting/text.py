"""Numbers, names and templates as C text. A user's text can never become code."""

import math
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from planner.checks import InputError

BANNER = "/* Written by planner.export. */"
_PLAIN = re.compile(r"[A-Za-z0-9 _.,:;()\[\]<>=+'-]")  # no quote, backslash, trigraph or comment
_LONGEST = 200  # characters of a name, which keeps it within C99's limit on a string


def number(value: Any) -> str:
    """A literal that reads back to the same bits."""
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def braces(values: Any) -> str:
    """An initialiser for nested numbers. C has no empty array, so an empty one gets a zero."""
    if not hasattr(values, "__len__"):
        return number(values)
    return "{" + (", ".join(map(braces, values)) or "0") + "}"


def rows(declaration: str, values: Iterable[Any]) -> str:
    """A constant array, with a line for each row."""
    lines = "".join(f"    {braces(row)},\n" for row in values)
    return f"static const {declaration} = {{\n{lines}}};"


def literal(text: str) -> str:
    """A string literal, which is also safe inside a comment."""
    characters = map(chr, str(text)[:_LONGEST].encode("utf-8", "replace"))
    return '"' + "".join(c if _PLAIN.match(c) else f"\\{ord(c):03o}" for c in characters) + '"'


def fields(names: Iterable[str]) -> list[str]:
    """A different identifier for each name. The prefix keeps them from keywords and macros."""
    found: list[str] = []
    for name in names:
        field = "p_" + re.sub(r"[^A-Za-z0-9]", "_", str(name))[:50]
        while field in found:
            field += "_"
        found.append(field)
    return found


def checked_prefix(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name):
        raise InputError(
            "name: begins every C identifier, so it takes up to 31 lower-case letters, digits and "
            f"underscores, with a letter first; got {name!r:.60}"
        )
    return name


def templates(names: Mapping[str, str], prefix: str) -> dict[str, str]:
    """The files at these paths among the templates, with `prefix` on their public identifiers."""
    folder = files("planner.exporting") / "templates"
    return {
        name: re.sub(
            r"\b(controller|CONTROLLER)_",
            lambda found: f"{prefix.upper() if found[1].isupper() else prefix}_",
            folder.joinpath(path).read_text(encoding="utf-8"),
        )
        for name, path in names.items()
    }


def defines(values: Mapping[str, Any]) -> list[str]:
    return [f"#define {name} {braces(value)}" for name, value in values.items()]


def source(*lines: str) -> str:
    return "\n".join([BANNER, *lines, ""])
