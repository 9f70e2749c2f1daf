"""Keeps the linear algebra library to one thread while a series is worked on.

Our matrices are small, and the cores are busy with our own threads. The library's threads would only spin while they
wait, and their number would change the rounding, and with it the results.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process. So of several runs at once, the last one to end lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
