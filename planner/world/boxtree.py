"""A static index of boxes: a complete binary tree over their order along a Z curve."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from planner.native.routines import IntVector, Matrix, native

_BITS = 30  # of each coordinate in a position on the curve
_NOTHING = (np.inf, np.inf, -np.inf, -np.inf)


class Box(NamedTuple):
    left: float
    bottom: float
    right: float
    top: float

    def widened(self, distance: float) -> "Box":
        return Box(
            self.left - distance, self.bottom - distance, self.right + distance, self.top + distance
        )


@dataclass(frozen=True, eq=False)
class BoxTree:
    """Node i holds the box round its children, 2i and 2i + 1. The second half are the leaves."""

    nodes: Matrix
    labels: IntVector  # of the leaves

    @classmethod
    def of(cls, boxes: Matrix, labels: IntVector) -> Self:
        """Index rows of left, bottom, right and top. Queries answer with their `labels`."""
        leaves = 1 << max(len(boxes) - 1, 0).bit_length()
        nodes, positions = np.full((2 * leaves, 4), _NOTHING), np.empty(len(boxes), dtype=np.int64)
        _curve_positions(boxes, positions)
        order = positions.argsort(kind="stable")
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

    @native
    def meeting(self, box: Box) -> list[int]:
        """The labels of the boxes that meet `box`."""
        found: list[int] = []
        self.find(box, found)
        return found


@native
def _curve_positions(boxes: Matrix, positions: IntVector) -> None:
    for axis in range(2):
        low, high = np.inf, -np.inf
        for box in boxes:
            low, high = min(low, box[axis] + box[axis + 2]), max(high, box[axis] + box[axis + 2])
        scale = ((1 << _BITS) - 1) / (high - low) if high > low else 0.0
        for i, box in enumerate(boxes):
            cell = int((box[axis] + box[axis + 2] - low) * scale)
            position = positions[i] if axis else 0
            for bit in range(_BITS):
                position |= ((cell >> bit) & 1) << (2 * bit + axis)
            positions[i] = position


@native
def _join_children(nodes: Matrix) -> None:
    for node in range(len(nodes) // 2 - 1, 0, -1):
        for axis in range(2):
            nodes[node, axis] = min(nodes[2 * node, axis], nodes[2 * node + 1, axis])
            nodes[node, axis + 2] = max(nodes[2 * node, axis + 2], nodes[2 * node + 1, axis + 2])
