"""What spinetrack raises and warns of. Each message names the cause and the remedy."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class SpinetrackError(ValueError):
    """Input that cannot be used, or an action that is not possible. Nothing was changed."""


class ConflictError(SpinetrackError):
    """Corrections that contradict each other."""


def missing_extra(what: object, extra: str) -> SpinetrackError:
    return SpinetrackError(f'{what}: a package for this is missing. Run: pip install "napari-spinetrack[{extra}]"')


class SpinetrackWarning(UserWarning):
    """The run goes on, but the result deserves a look."""


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    if listener := _listener.get():
        listener(message)
    else:
        warnings.warn(message, SpinetrackWarning, stacklevel=3)


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Hand this thread's warnings to a function. `warnings.catch_warnings` would take every thread's."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
