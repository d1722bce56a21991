"""The combinatorics of a convex polytope, whose faces may be curved.

Each vertex has a label, with a bit set for each bounding surface that it lies on. The labels alone
give the edges, the facets and a triangulation, however many surfaces meet at a vertex.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from planner.checks import Array


def bits(label: int) -> list[int]:
    found = []
    while label:
        found.append((label & -label).bit_length() - 1)
        label &= label - 1
    return found


def shared(labels: Sequence[int]) -> int:
    return functools.reduce(int.__and__, labels)


def clip(table: Array, labels: list[int], column: int, noise: float) -> tuple[Array, list[int]]:
    """Keep the part where a column of `table` is not negative, and label it with that column's bit.

    `table` has a row for each vertex, and the rows of new vertices are interpolated.
    """
    heights = table[:, column].tolist()
    if max(heights) <= noise:
        return table[:0], []
    inside = [i for i, height in enumerate(heights) if height > noise]
    outside = [i for i, height in enumerate(heights) if height < -noise]
    kept = {labels[i]: table[i] for i in inside}
    for i, height in enumerate(heights):
        if abs(height) <= noise:
            kept[labels[i] | 1 << column] = table[i]
    for i, j in itertools.product(inside, outside):
        common = labels[i] & labels[j]
        if sum(label & common == common for label in labels) == 2:  # they share an edge
            share = heights[i] / (heights[i] - heights[j])
            kept.setdefault(common | 1 << column, table[i] + share * (table[j] - table[i]))
    return np.array(list(kept.values())), list(kept)


def facets(labels: Sequence[int], face: Sequence[int]) -> list[tuple[int, ...]]:
    """The vertices of each facet of `face`: the largest of its proper parts on one surface."""
    union = functools.reduce(int.__or__, (labels[i] for i in face))
    parts = {frozenset(i for i in face if labels[i] >> bit & 1) for bit in bits(union)}
    parts.discard(frozenset(face))
    return sorted(tuple(sorted(part)) for part in parts if not any(part < p for p in parts))


@functools.lru_cache(maxsize=4096)
def dissect(labels: tuple[int, ...]) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    """The facets, and the simplices that result from pulling each face to its first vertex.

    Two polytopes divide a common facet alike, if they list its vertices in the same order.
    """

    def pull(face: Sequence[int]) -> Iterator[tuple[int, ...]]:
        if len(face) == 1:
            yield tuple(face)
        for facet in facets(labels, face):
            if face[0] not in facet:
                yield from ((face[0], *simplex) for simplex in pull(facet))

    whole = range(len(labels))
    return facets(labels, whole), list(pull(whole))


def is_tangled(points: Array, simplices: Sequence[tuple[int, ...]], flat: float) -> bool:
    """Whether two simplices lie on the same side of a face that they share."""
    corners = points[np.array(simplices)]
    volumes, sides = np.linalg.det(corners[:, 1:] - corners[:, :1]), {}
    for simplex, volume in zip(simplices, volumes, strict=True):
        for i in range(len(simplex) if abs(volume) > flat else 0):
            face, side = simplex[:i] + simplex[i + 1 :], (volume > 0) ^ (i % 2)
            if (face, side) in sides:
                return True
            sides[face, side] = simplex
    return False
