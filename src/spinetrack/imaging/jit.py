"""How hot loops are compiled and threaded."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable)
T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 8


def _count_usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


THREADS = min(MAX_THREADS, _count_usable_cores())


def kernel(function: F) -> F:
    """Compile on first use, keep the result on disk, and run without the GIL. Division by 0 is as in NumPy.

    A kernel is plain loops over arrays that its caller has made. Each NumPy function, array expression or list in it
    would be compiled too, and the first run waits for that.
    """
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def within_kernels(function: F) -> F:
    """For the helpers of kernels. They compile faster, since Python calls them as they are written."""
    return cast(F, register_jitable(error_model="numpy")(function))


def is_cached(compiled: Callable) -> bool:
    """Whether a kernel has been compiled before on this installation."""
    folder = Path(compiled.stats.cache_path)  # type: ignore[attr-defined]
    return any(folder.glob(f"*.{compiled.__name__}-*.nbi"))


def map_threaded(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map over plain threads. Unlike numba's own pool, these are safe to start from any thread.

    The caller is one of them, and works from the last item back: each further thread holds on to memory that it freed.
    """
    items = list(items)
    if min(len(items), THREADS) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(THREADS - 1)
    try:
        futures = [pool.submit(function, item) for item in items]
        own: dict[int, R] = {}
        for k in reversed(range(len(items))):
            if futures[k].cancel():  # no other thread has begun it
                own[k] = function(items[k])
        return [own[k] if k in own else future.result() for k, future in enumerate(futures)]
    finally:
        pool.shutdown(cancel_futures=True)


def map_ahead(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """A lazy map that works out the next result on a thread, while the caller uses the present one."""
    with ThreadPoolExecutor(1) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > 1:
                yield pending.popleft().result()
        if pending:
            yield pending.popleft().result()
