"""A binary heap in two arrays, for kernels. `heapq` works there too, but takes seconds to compile.

Entries leave in order of key, and those with equal keys in order of item. Each function returns the new size.
"""

from typing import cast

import numpy as np

from spinetrack.imaging.jit import within_kernels

Heap = tuple[np.ndarray, np.ndarray]
"""The keys and the items. The least entry is the first of each."""
EMPTY = cast(int, np.int64(0))
"""The size of an empty heap. For a plain 0, numba would compile each function once more."""


def empty_heap(capacity: int) -> Heap:
    return np.empty(capacity), np.empty(capacity, np.int64)


@within_kernels
def push(heap: Heap, size: int, key: float, item: int | np.int64) -> int:
    keys, items = heap
    at = size
    while at > 0:
        parent = (at - 1) // 2
        if keys[parent] < key or (keys[parent] == key and items[parent] <= item):
            break
        keys[at], items[at] = keys[parent], items[parent]
        at = parent
    keys[at], items[at] = key, item
    return size + 1


@within_kernels
def drop_least(heap: Heap, size: int) -> int:
    keys, items = heap
    size -= 1
    key, item = keys[size], items[size]
    at = 0
    while 2 * at + 1 < size:
        child, right = 2 * at + 1, 2 * at + 2
        if right < size and (keys[right] < keys[child] or (keys[right] == keys[child] and items[right] < items[child])):
            child = right
        if key < keys[child] or (key == keys[child] and item <= items[child]):
            break
        keys[at], items[at] = keys[child], items[child]
        at = child
    keys[at], items[at] = key, item
    return size
