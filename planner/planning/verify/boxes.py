"""Boxes round the pieces of solids, and boxes round those, which find the pieces near a ball.

Here and in `solids` the first axis of an array of points holds x, y and z: NumPy is several times
slower along a short last axis.
"""

from collections.abc import Iterator

import numpy as np

from planner.checks import Array
from planner.planning.verify.motion import Indices
from planner.planning.verify.tracks import expanded

OUTERMOST = 64  # boxes, at most, which every ball is compared with
_FAN = 8  # boxes in a box
_BATCH = 2048  # pairs of a ball and a box that are opened at once


class NestedBoxes:
    """From the corners of each piece's box."""

    def __init__(self, low: Array, high: Array) -> None:
        count = low.shape[1]
        self._order = _z_order(low + high) if count > OUTERMOST else np.arange(count)
        low, high = low[:, self._order], high[:, self._order]
        self._levels = [(low, high)]
        while low.shape[1] > OUTERMOST:
            firsts = np.arange(0, low.shape[1], _FAN)
            low = np.minimum.reduceat(low, firsts, axis=1)
            high = np.maximum.reduceat(high, firsts, axis=1)
            self._levels.append((low, high))

    def near(
        self, centres: Array, radii: Array, span: Indices, sight: Array
    ) -> Iterator[tuple[Indices, Indices]]:
        """Batches of a ball and a piece that may be within `sight[span]`, the nearest first.

        The caller may lower `sight` between batches. The last axis of `centres` and `radii` has one
        entry, or one for each piece if those are few.
        """
        low, high = self._levels[-1]
        apart = _from_boxes(centres, low[:, None], high[:, None])
        ball, box = (apart <= np.maximum(radii + sight[span, None], 0)).nonzero()
        pending = [(len(self._levels) - 1, ball, box, apart[ball, box])] if len(ball) else []
        radii = radii.max(axis=1)
        while pending:
            level, ball, box, apart = pending.pop()
            if level or len(ball) > _BATCH:
                close = (apart <= np.maximum(radii[ball] + sight[span[ball]], 0)).nonzero()[0]
                if len(close) > _BATCH:
                    close = close[(apart - radii[ball])[close].argpartition(_BATCH)]
                    close, far = close[:_BATCH], close[_BATCH:]
                    pending.append((level, ball[far], box[far], apart[far]))
                ball, box = ball[close], box[close]
            if not len(ball):
                continue
            if not level:
                yield ball, self._order[box]
                continue
            low, high = self._levels[level - 1]
            which, box = expanded(_FAN * box, np.minimum(low.shape[1] - _FAN * box, _FAN))
            ball = ball[which]
            apart = _from_boxes(centres[..., 0].take(ball, 1), low.take(box, 1), high.take(box, 1))
            close = apart <= np.maximum(radii[ball] + sight[span[ball]], 0)
            pending.append((level - 1, ball[close], box[close], apart[close]))


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def _from_boxes(points: Array, low: Array, high: Array) -> Array:
    return lengths(np.minimum(np.maximum(points, low), high) - points)


def _z_order(points: Array) -> Indices:
    """An order in which neighbours mostly stay together (Morton's)."""
    points = points - points.min(axis=1, keepdims=True)
    cells = (1023 * points / (points.max() or 1.0)).astype(np.intp)
    spread = sum((np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10))
    return np.argsort([1, 2, 4] @ np.take(spread, cells))
