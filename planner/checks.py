"""The error for bad input, and the checks that turn users' numbers into clean floats."""

import math
import sys
import warnings
from dataclasses import fields
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# Narrower ranges for the fields of a `Tuning`.
Count: TypeAlias = Annotated[int, "at least 1"]
Positive: TypeAlias = Annotated[float, "above 0"]
Fraction: TypeAlias = Annotated[float, "between 0 and 1"]

MAX_STEPS = 100_000  # of any horizon


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the field and the cause."""


class InputWarning(UserWarning):
    """Something the user supplied was accepted, but may not mean what they intend."""


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line of the user's that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "planner":
        frame, level = frame.f_back, level + 1
    # Messages quote files, whose control characters must not reach a terminal.
    text = "".join(letter if letter.isprintable() else "?" for letter in message)
    warnings.warn(text, InputWarning, stacklevel=level)


class Tuning:
    """A base for dataclasses of tuning numbers: each must be a finite number, and not negative."""

    def __post_init__(self: Any) -> None:
        for option in fields(self):
            name, kind, value = option.name, option.type, getattr(self, option.name)
            if kind in (int, Count):
                vars(self)[name] = count(name, value, at_least=int(kind is Count))
            elif kind in (float, Positive, Fraction):
                vars(self)[name] = number(name, value, at_least=0, positive=kind is not float)
                if kind is Fraction and value >= 1:
                    raise InputError(f"{name}: must be below 1, got {value:g}")


def number(field: str, value: Any, *, at_least: float = -math.inf, positive: bool = False) -> float:
    """Return `value` as a finite float."""
    try:
        if isinstance(value, bool | str):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field}: expected a number, got {value!r:.60}") from None
    if not math.isfinite(result):
        raise InputError(f"{field}: must be finite, got {result}")
    if positive and result <= 0:
        raise InputError(f"{field}: must be positive, got {result:g}")
    if result < at_least:
        raise InputError(f"{field}: must be at least {at_least:g}, got {result:g}")
    return result


def seconds(field: str, value: Any) -> float:
    """Return `value` as a time limit, which may be infinite."""
    return math.inf if value == math.inf else number(field, value, at_least=0)


def count(field: str, value: Any, *, at_least: int = 1, at_most: float = math.inf) -> int:
    """Return `value` as a whole number within the given range."""
    result = number(field, value, at_least=at_least)
    if not result.is_integer():
        raise InputError(f"{field}: expected a whole number, got {result:g}")
    if result > at_most:
        raise InputError(f"{field}: must be at most {at_most:,}, got {result:,.0f}")
    return int(value)


def array(field: str, value: Any, *shape: int | None) -> Array:
    """Return a finite, contiguous float copy of `value`; `None` in `shape` is any length."""
    try:
        result = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field}: expected numbers, got {value!r:.60}") from None
    if result.shape != shape and (
        result.ndim != len(shape)
        or any(want not in (None, got) for want, got in zip(shape, result.shape, strict=True))
    ):
        raise InputError(f"{field}: expected {_describe(shape)}, got {_describe(result.shape)}")
    if not np.isfinite(result).all():
        raise InputError(f"{field}: every entry must be a finite number")
    return result


def flat(field: str, value: Any, size: int | None = None) -> Array:
    """Return the finite numbers in `value`, whatever their shape, as one row."""
    try:
        entries = np.ravel(value)
    except ValueError:
        raise InputError(f"{field}: expected numbers in rows of equal length") from None
    return array(field, entries, size)


def choice(field: str, value: Any, options: tuple[str, ...]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{field}: expected one of {', '.join(options)}; got {value!r:.60}")
    return value


def _describe(shape: tuple[int | None, ...]) -> str:
    if not shape:
        return "a single number"
    sizes = ["" if size is None else f"{size} " for size in shape]
    return "".join(f"{size}rows of " for size in sizes[:-1]) + f"{sizes[-1]}numbers"
