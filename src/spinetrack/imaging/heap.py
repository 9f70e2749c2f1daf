"""A binary heap in two arrays, for kernels. `heapq` works there too, but takes seconds to compile.

Entries leave in order of key, and those with equal keys in order of item. `push` and `drop_least` return
the new size.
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
def _precedes(key: float, item: int | np.int64, other_key: float, other_item: int | np.int64) -> bool:
    return bool(key < other_key or (key == other_key and item < other_item))


@within_kernels
def push(heap: Heap, size: int, key: float, item: int | np.int64) -> int:
    keys, items = heap
    at = size
    while at > 0:
        parent = (at - 1) // 2
        if _precedes(keys[parent], items[parent], key, item):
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
        child = 2 * at + 1
        right = child + 1
        if right < size and _precedes(keys[right], items[right], keys[child], items[child]):
            child = right
        if _precedes(key, item, keys[child], items[child]):
            break
        keys[at], items[at] = keys[child], items[child]
        at = child
    keys[at], items[at] = key, item
    return size
