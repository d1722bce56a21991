"""Heaps, sorting and a hash table, written in the language of native routines."""

from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item", bound=Any)

_VACANT = -(1 << 63)


def heappush(heap: list[Item], item: Item) -> None:
    """What `heapq.heappush` compiles to."""
    heap.append(item)
    child = len(heap) - 1
    while child > 0 and item < heap[(child - 1) >> 1]:
        heap[child] = heap[(child - 1) >> 1]
        child = (child - 1) >> 1
    heap[child] = item


def heappop(heap: list[Item]) -> Item:
    """What `heapq.heappop` compiles to."""
    least, last = heap[0], heap.pop()
    if heap:
        _sift_down(heap, last, 0, len(heap))
    return least


def sort(items: list[Item]) -> None:
    """What `list.sort` compiles to: a heapsort, which needs no memory."""
    for parent in range(len(items) // 2 - 1, -1, -1):
        _sift_down(items, items[parent], parent, len(items))
    for size in range(len(items) - 1, 0, -1):
        last, items[size] = items[size], items[0]
        _sift_down(items, last, 0, size)
    reverse(items)


def reverse(items: list[Item]) -> None:
    """What `list.reverse` compiles to."""
    for i in range(len(items) // 2):
        items[i], items[-1 - i] = items[-1 - i], items[i]


def _sift_down(heap: list[Item], item: Item, parent: int, size: int) -> None:
    while (child := 2 * parent + 1) < size:
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if not heap[child] < item:
            break
        heap[parent], parent = heap[child], child
    heap[parent] = item


@dataclass
class IntMap:
    """A hash table from integers to integers, with linear probing. `int_map` makes one."""

    keys: list[int]
    values: list[int]
    count: int

    def get(self, key: int, default: int) -> int:
        at = self._find(key)
        return self.values[at] if self.keys[at] == key else default

    def put(self, key: int, value: int) -> None:
        at = self._find(key)
        self.count += self.keys[at] == _VACANT
        self.keys[at], self.values[at] = key, value
        if 2 * self.count > len(self.keys):
            self._grow()

    def _find(self, key: int) -> int:
        mask = len(self.keys) - 1
        # Fibonacci hashing. Only bits that survive a 64-bit overflow are used.
        at = (int(key ^ (key >> 31)) * 0x1E3779B97F4A7C15 >> 32) & mask
        while self.keys[at] != key and self.keys[at] != _VACANT:
            at = (at + 1) & mask
        return at

    def _grow(self) -> None:
        keys, values = self.keys, self.values
        self.keys, self.values = [_VACANT] * (4 * len(keys)), [0] * (4 * len(keys))
        for old, key in enumerate(keys):
            if key != _VACANT:
                at = self._find(key)
                self.keys[at], self.values[at] = key, values[old]


def int_map() -> IntMap:
    return IntMap([_VACANT] * 64, [0] * 64, 0)
