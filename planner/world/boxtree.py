"""A static index of boxes: a complete binary tree that splits them as a k-d tree does."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from planner.native.routines import IntVector, Matrix, native


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    def widened(self, distance: float) -> "Box":
        return Box(
            self.left - distance, self.bottom - distance, self.right + distance, self.top + distance
        )

    @property
    def center(self) -> complex:
        return complex(self.left + self.right, self.bottom + self.top) / 2

    def distance(self, point: complex) -> float:
        """Zero inside."""
        x = max(self.left - point.real, point.real - self.right, 0.0)
        y = max(self.bottom - point.imag, point.imag - self.top, 0.0)
        return math.sqrt(x * x + y * y)


EVERYWHERE = Box(-math.inf, -math.inf, math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class BoxTree:
    """Node i holds the box round its children, 2i and 2i + 1. The second half are the leaves."""

    nodes: Matrix
    labels: IntVector  # of the leaves

    @classmethod
    def of(cls, boxes: Matrix, labels: IntVector) -> Self:
        """Index rows of a lower and an upper corner. Queries answer with their `labels`."""
        leaves = 1 << max(len(boxes) - 1, 0).bit_length()
        axes, order = boxes.shape[1] // 2, np.arange(len(boxes), dtype=np.int64)
        nodes = np.full((2 * leaves, 2 * axes), (np.inf,) * axes + (-np.inf,) * axes)
        _split(boxes[:, :axes] + boxes[:, axes:], order, leaves)
        nodes[leaves : leaves + len(boxes)] = boxes[order]
        _join_children(nodes)
        return cls(nodes, labels[order])

    def find(self, box: Box, found: list[int]) -> None:
        """Replace the contents of `found` by the labels of the boxes that meet `box`."""
        found.clear()
        leaves, node = len(self.nodes) // 2, 1
        while node:
            row = self.nodes[node]
            if (
                row[0] <= box.right
                and row[1] <= box.top
                and row[2] >= box.left
                and row[3] >= box.bottom
            ):
                if node < leaves:
                    node *= 2
                    continue
                if node - leaves < len(self.labels):
                    found.append(self.labels[node - leaves])
            while node & 1:  # climb out of every subtree that is finished
                node >>= 1
            node += node > 0

    def find_about(
        self, center: tuple[float, float, float], reach: float, found: list[int]
    ) -> None:
        """The same in three dimensions, for the cube that extends `reach` about a point."""
        found.clear()
        (x, y, z), leaves, node = center, len(self.nodes) // 2, 1
        while node:
            row = self.nodes[node]
            if max(row[0] - x, row[1] - y, row[2] - z, x - row[3], y - row[4], z - row[5]) <= reach:
                if node < leaves:
                    node *= 2
                    continue
                found.append(self.labels[node - leaves])
            while node & 1:
                node >>= 1
            node += node > 0

    def box(self, node: int) -> Box:
        """That of a node. It is inside out if the node holds nothing."""
        row = self.nodes[node]
        return Box(row[0], row[1], row[2], row[3])

    def find_along(self, a: complex, b: complex, reach: float, found: list[int]) -> None:
        """Like `find`, for all boxes within `reach` of the segment from a to b, and a few more."""
        found.clear()
        leaves, node = len(self.nodes) // 2, 1
        left, right = min(a.real, b.real) - reach, max(a.real, b.real) + reach
        bottom, top = min(a.imag, b.imag) - reach, max(a.imag, b.imag) + reach
        x, y, width = b.real - a.real, b.imag - a.imag, reach * abs(b - a)
        while node:
            box = self.box(node)
            if box.left <= right and box.bottom <= top and box.right >= left and box.top >= bottom:
                offset = box.center - a
                extent = abs(x) * (box.top - box.bottom) + abs(y) * (box.right - box.left)
                if abs(x * offset.imag - y * offset.real) <= extent / 2 + width:
                    if node < leaves:
                        node *= 2
                        continue
                    found.append(self.labels[node - leaves])
            while node & 1:
                node >>= 1
            node += node > 0

    @native
    def meeting(self, box: Box) -> list[int]:
        """The labels of the boxes that meet `box`."""
        found: list[int] = []
        self.find(box, found)
        return found


@native
def _split(centers: Matrix, order: IntVector, size: int) -> None:
    """Arrange `order` so that each node's halves lie side by side along its longest axis."""
    while size > 2:
        for first in range(0, len(order) - size // 2, size):
            last = min(first + size, len(order)) - 1
            longest, most = 0, 0.0
            for axis in range(centers.shape[1]):
                low, high = math.inf, -math.inf
                for at in range(first, last + 1):
                    low, high = (
                        min(low, centers[order[at], axis]),
                        max(high, centers[order[at], axis]),
                    )
                if high - low > most:
                    longest, most = axis, high - low
            _select(centers, longest, order, first, last, first + size // 2)
        size //= 2


def _select(centers: Matrix, axis: int, order: IntVector, first: int, last: int, rank: int) -> None:
    """Hoare's selection: put the entry of this rank in its place, and no larger one before it."""
    while first < last:
        pivot, i, j = centers[order[rank], axis], first, last
        while i <= j:
            while centers[order[i], axis] < pivot:
                i += 1
            while centers[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        first, last = i if j < rank else first, j if rank < i else last


@native
def _join_children(nodes: Matrix) -> None:
    for node in range(len(nodes) // 2 - 1, 0, -1):
        for low in range(nodes.shape[1] // 2):
            high = low + nodes.shape[1] // 2
            nodes[node, low] = min(nodes[2 * node, low], nodes[2 * node + 1, low])
            nodes[node, high] = max(nodes[2 * node, high], nodes[2 * node + 1, high])
