"""Progress is reported through a plain callback, which cancels the work by raising."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[str, int, int], None]
"""Called with the name of the step, the items done and the items in all."""

T = TypeVar("T")


def silent(step: str, done: int, total: int) -> None:
    """Report nothing."""


def with_progress(items: Sequence[T], step: str, progress: Progress) -> Iterator[T]:
    """Yield the items, and report progress before each and after the last."""
    for done, item in enumerate(items):
        progress(step, done, len(items))
        yield item
    if items:
        progress(step, len(items), len(items))
