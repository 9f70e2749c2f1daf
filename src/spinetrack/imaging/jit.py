"""How hot loops are compiled and threaded."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable)
T = TypeVar("T")
R = TypeVar("R")

THREADS = min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return cast(F, numba.njit(cache=True, nogil=True)(function))


def is_cached(compiled: Callable) -> bool:
    """Whether a kernel has been compiled before on this installation."""
    folder = Path(compiled.stats.cache_path)  # type: ignore[attr-defined]
    return any(folder.glob(f"*.{compiled.__name__}-*.nbi"))


def threaded(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over plain threads. Unlike numba's own pool, these are safe to start from any thread.

    The caller is one of them, and works from the last item back: each further thread holds on to memory that it freed.
    """
    items = list(items)
    if min(len(items), THREADS) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(THREADS - 1)
    try:
        futures = [pool.submit(function, item) for item in items]
        own = {k: function(items[k]) for k in reversed(range(len(items))) if futures[k].cancel()}
        return [own[k] if k in own else future.result() for k, future in enumerate(futures)]
    finally:
        pool.shutdown(cancel_futures=True)
