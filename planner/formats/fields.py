"""Keys, words and numbers as people type them.

Keys and words match whatever their case, spaces, hyphens and underscores. A number is read only
if it has one meaning.
"""

import difflib
import functools
import math
import re
from collections.abc import Collection
from typing import Any

from planner import checks
from planner.checks import Array, InputError
from planner.formats.limits import MAX_MAGNITUDE

NUMBER = re.compile(r"[+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
DECIMAL_COMMA_HINT = "write decimals with a point, not a comma"
FORMAT = 1


@functools.lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """What is left of a name once case and separators are set aside."""
    return re.sub(r"[\s_\-\u200b]+", "", name).casefold()


def suggestion(name: str, options: Collection[str], *, cutoff: float = 0.6) -> str | None:
    folded = {fold(option): option for option in options}
    matches = difflib.get_close_matches(fold(name)[:60], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def has_key(value: Any, *keys: str) -> bool:
    """Whether `value` is a mapping with any of `keys`."""
    return isinstance(value, dict) and not set(map(fold, keys)).isdisjoint(map(fold, value))


def mapping(
    field: str,
    value: Any,
    keys: Collection[str],
    *,
    required: Collection[str] = (),
    foreign: bool = False,
) -> dict[str, Any]:
    """Return `value` with its keys spelt as in `keys`. `field` is empty at the top of a file.

    Other keys are refused, except that a `foreign` format may have keys we have no use for; there
    only a near miss of an absent key is refused.
    """
    if not isinstance(value, dict):
        expected = f"expected keys such as {', '.join(list(required or keys)[:4])}"
        raise InputError(f"{field}{': ' if field else ''}{expected}; got {value!r:.60}")
    prefix = f"{field}." if field else ""
    try:
        spellings = _spellings(tuple(value), tuple(keys), foreign)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None
    result = {key: value[typed] for key, typed in spellings.items()}
    for key in required:
        if result.get(key) is None:
            raise InputError(f"{prefix}{key}: is missing")
    return result


@functools.lru_cache(maxsize=256)  # the entries of a long list have the same keys
def _spellings(given: tuple[str, ...], keys: tuple[str, ...], foreign: bool) -> dict[str, str]:
    """How each of `keys` that is among `given` was typed."""
    known = {fold(key): key for key in keys}
    result, unknown = {}, []
    for typed in given:
        key = typed if typed in keys else known.get(fold(typed))
        if key in result:
            raise InputError(f"{key}: the key is given twice")
        if key is None:
            unknown.append(typed)
        else:
            result[key] = typed
    for typed in unknown:
        absent = [key for key in keys if key not in result]
        if not foreign or suggestion(typed, absent, cutoff=0.85):
            raise InputError(f"{typed:.60}: unknown key; {_advice(typed, keys)}")
    return result


def _advice(typed: str, options: Collection[str]) -> str:
    if typed.isdigit():  # {radius: 0,5} is a radius of 0 and a key 5
        return DECIMAL_COMMA_HINT
    if re.match(r"\w+:\S", typed):
        return "put a space after the colon"
    if close := suggestion(typed, options):
        return f"did you mean '{close}'?"
    return f"expected one of {', '.join(options)}" if options else "none is expected here"


def word(field: str, value: Any, options: Collection[str]) -> str:
    """Return the one of `options` that `value` spells."""
    if not isinstance(value, str):
        raise InputError(f"{field}: expected one of {', '.join(options)}; got {value!r:.60}")
    if value in options:
        return value
    for option in options:
        if fold(option) == fold(value):
            return option
    raise InputError(f"{field}: {value!r:.60} is not known; {_advice(value, options)}")


def flag(field: str, value: Any) -> bool:
    spelt = str(value).strip().lower()
    if spelt not in ("true", "yes", "on", "1", "1.0", "false", "no", "off", "0", "0.0"):
        raise InputError(f"{field}: expected true or false, got {value!r:.60}")
    return spelt in ("true", "yes", "on", "1", "1.0")


def label(field: str, value: Any) -> str:
    """Return `value` as one printable line, safe to put in a message."""
    if isinstance(value, dict | list):
        raise InputError(f"{field}: expected text, got {value!r:.60}")
    text = "" if value is None else str(value)
    if text.isprintable():
        return text.strip()
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def sequence(field: str, value: Any) -> list[Any]:
    """Return `value` as a list; a key left blank is an empty one."""
    if value is not None and not isinstance(value, list):
        raise InputError(f"{field}: expected a list, got {value!r:.60}")
    return value or []


def tidy(text: str) -> str:
    """A number's text without padding, and with a typeset minus made plain."""
    return text.strip().strip("\u200b").replace("\u2212", "-")


def number(field: str, value: Any, *, largest: float = MAX_MAGNITUDE) -> float:
    """Return a number, which may have been put in quotes, as a finite float."""
    if type(value) in (float, int) and abs(value) <= largest:
        return float(value)
    if isinstance(value, str) and NUMBER.fullmatch(tidy(value)):
        value = float(tidy(value))
    if value is None or value == "":
        raise InputError(f"{field}: has no value")
    if isinstance(value, bool) or not isinstance(value, int | float):
        comma = isinstance(value, str) and NUMBER.fullmatch(tidy(value).replace(",", "."))
        hint = f"; {DECIMAL_COMMA_HINT}" if comma else ""
        raise InputError(f"{field}: expected a number, got {value!r:.60}{hint}")
    if not math.isfinite(value):
        raise InputError(f"{field}: must be finite, got {value}")
    if abs(value) > largest:
        raise InputError(f"{field}: {value:g} is beyond the limit of ±{largest:g}")
    return float(value)


def numbers(field: str, value: Any) -> Any:
    """Return a number, or nested lists of them, as floats. The data model checks the shape."""
    if not isinstance(value, list):
        return number(field, value)
    if len({len(row) if isinstance(row, list) else None for row in value}) > 1:
        raise InputError(f"{field}: its rows differ in length")
    return [numbers(field, item) for item in value]


def vector(field: str, value: Any, length: int) -> Array:
    return checks.array(field, numbers(field, value), length)


def check_format(document: Any) -> None:
    """Refuse a newer file before its new keys are mistaken for misspellings."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if fold(key) == "format" and (version := number("format", value)) != FORMAT:
            remedy = "; upgrade the planner to read this file" if version > FORMAT else ""
            raise InputError(f"format: expected {FORMAT}, got {version:g}{remedy}")
