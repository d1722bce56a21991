"""What a quaternion means: x, y, z and w, from a body's frame to the world's, after Hamilton.

The formulas take the four entries one by one, so they serve numbers, arrays and CasADi's symbols.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planner import checks
from planner.checks import Array, InputError

IDENTITY = (0.0, 0.0, 0.0, 1.0)
_ROUNDING = 0.1  # of a norm: rounded or noisy entries stay within it, and other data seldom does


def checked(field: str, value: Any) -> Array:
    """A user's quaternion, of unit length."""
    quaternion = checks.array(field, value, 4)
    if not abs((norm := float(np.hypot.reduce(quaternion))) - 1) <= _ROUNDING:
        raise InputError(
            f"{field}: expected a unit quaternion (x, y, z, w); its norm is {norm:.3g}"
        )
    return quaternion if abs(norm - 1) < 1e-15 else quaternion / norm


def product(first: Any, second: Any) -> list[Any]:
    """The turn by `second` and then by `first`."""
    (x, y, z, w), (a, b, c, d) = _entries(first), _entries(second)
    return [
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    ]


def between(first: Any, second: Any) -> list[Any]:
    """The turn, in the frame of `first`, that leads from there to `second`."""
    x, y, z, w = _entries(first)
    return product((-x, -y, -z, w), second)


def matrix(quaternion: Any) -> list[list[Any]]:
    """The rows of the rotation matrix. The quaternion may have any length."""
    x, y, z, w = _entries(quaternion)
    s = 2 / (x * x + y * y + z * z + w * w)
    return [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
    ]


def _entries(quaternion: Any) -> Sequence[Any]:
    return [quaternion[i] for i in range(4)]
