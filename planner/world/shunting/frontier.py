"""The open list of a tree: which nodes are worth expanding next.

Hybrid A* expands one node in each cell of a grid. No single grid serves a car park, which needs
coarse cells, and the slot in it, which needs fine ones. So a node whose cell is taken is kept, and
waits for the next finer grid of a ladder; coarse grids are served first.

Refining all of the pose at once multiplies the cells by eight a rung. Two more ladders therefore
look at the position alone and at the heading alone, in the spirit of Lipovetzky and Geffner's
width-based search. They descend quickly, and follow whichever shunt gains ground or angle.
"""

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array
from planner.world.pieces import Indices

_FINEST = 7  # level of the finest grid; each level halves the cells of the one before
_HEADINGS = 16  # cells in a full turn at level 0
_BITS = np.array([19, 19, 11, 11])  # of a key, for each entry of the pose; the mode comes last
_SHIFTS = np.r_[0, np.cumsum(_BITS)]
_TABLE_BITS = 23  # cells are hashed; a rare clash only sends a node one rung down
_IGNORED = -99


def _mask(position: int, heading: int, hitch: int) -> int:
    """The bits of a key that name its cell on the grid with these levels."""
    mask = 3 << int(_SHIFTS[-1])
    for entry, level in enumerate((position, position, heading, hitch)):
        kept = (1 << int(_BITS[entry])) - 1
        mask |= (kept & (kept << (_FINEST - level))) << int(_SHIFTS[entry])
    return mask


# Each ladder's share of a batch, and its grids. Headings are compared within a wide region.
_LADDERS = (
    (0.5, [_mask(n, n, min(n, 3)) for n in range(_FINEST)]),
    (0.25, [_mask(n, _IGNORED, _IGNORED) for n in range(_FINEST + 1)]),
    (0.25, [_mask(-3, n, _IGNORED) for n in range(1, _FINEST + 1)]),
)
_MASKS = np.array([mask for _, masks in _LADDERS for mask in masks], dtype=np.uint64)


class Frontier:
    """Nodes are numbered in the order in which they are added."""

    def __init__(self, origin: Array, cell: float) -> None:
        self._origin = origin
        self._finest = np.repeat([cell, 2 * np.pi / _HEADINGS], 2) / 2**_FINEST
        self._keys, self._priority = np.zeros(0, np.uint64), np.zeros(0)
        self._queues: list[list[Indices]] = [[] for _ in _MASKS]
        self._taken = np.zeros(1 << _TABLE_BITS, dtype=bool)
        self._coarse: set[int] = set()
        self._count = 0

    @property
    def exhausted(self) -> bool:
        return not any(self._queues)

    @property
    def spread(self) -> float:
        """Coarse cells reached for each node taken: small while the tree is confined."""
        return (len(self._coarse) + 1) / (self._count + 1)

    def add(self, poses: Array, priority: Array, mode: Indices) -> None:
        """Nodes of different `mode`, 0 to 3, never compete for a cell. Low priority goes first."""
        # The offset of a third keeps the origin away from the cells' borders on every grid.
        cells = np.floor((poses - self._origin) / self._finest + 2 ** (_FINEST + 4) / 3)
        fields = np.column_stack([cells.astype(np.int64) % (1 << _BITS), mode]) << _SHIFTS
        nodes = len(self._keys) + np.arange(len(poses))
        self._keys = np.r_[self._keys, fields.sum(axis=1).astype(np.uint64)]
        self._priority = np.r_[self._priority, priority]
        grid = 0
        for _, masks in _LADDERS:
            self._queues[grid].append(nodes)
            grid += len(masks)

    def take(self, batch: int) -> tuple[Indices, NDArray[np.bool_]]:
        """Up to about `batch` nodes, and which of them needed a finer grid than the coarsest."""
        taken, fine, top = [np.zeros(0, np.intp)], [np.zeros(0, bool)], 0
        for share, masks in _LADDERS:
            wanted = max(round(share * batch), 2)
            enough = wanted // 8
            for grid in range(top, top + len(masks)):
                # Finer grids get a part too, since a narrow passage may lie anywhere.
                nodes = self._serve(grid, wanted - wanted // 4, grid + 1 < top + len(masks))
                taken.append(nodes)
                fine.append(np.full(len(nodes), grid > top))
                wanted -= len(nodes)
                if wanted <= enough:
                    break
            top += len(masks)
        return np.concatenate(taken), np.concatenate(fine)

    def _serve(self, grid: int, quota: int, has_finer: bool) -> Indices:
        """Take the best node from each of up to `quota` vacant cells of `grid`."""
        if not self._queues[grid]:
            return np.zeros(0, np.intp)
        nodes = np.concatenate(self._queues[grid])
        cells = _slots(self._keys[nodes], _MASKS[grid])
        late = self._taken[cells]
        if has_finer and late.any():
            self._queues[grid + 1].append(nodes[late])
        nodes, cells = nodes[~late], cells[~late]
        self._queues[grid] = [nodes] if len(nodes) else []
        priority = self._priority[nodes]
        best = np.arange(len(nodes))
        if len(nodes) > 8 * quota:
            best = np.flatnonzero(priority <= np.partition(priority, 8 * quota)[8 * quota])
        best = best[np.argsort(priority[best], kind="stable")]
        chosen = nodes[best[np.sort(np.unique(cells[best], return_index=True)[1])[:quota]]]
        self._taken[_slots(self._keys[chosen, None], _MASKS)] = True
        self._coarse.update((self._keys[chosen] & _MASKS[0]).tolist())
        self._count += len(chosen)
        return np.asarray(chosen)


def _slots(keys: NDArray[np.uint64], masks: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Multiplicative hashes of the cells; the mask is mixed in to keep the grids apart."""
    golden = np.uint64(0x9E3779B97F4A7C15)
    mixed = np.multiply((keys & masks) ^ np.multiply(masks, golden), golden)
    mixed ^= mixed >> np.uint64(32)
    return np.asarray(mixed * golden >> np.uint64(64 - _TABLE_BITS)).view(np.int64)
