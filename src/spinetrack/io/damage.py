"""What goes wrong in the libraries that read images, as messages for the user."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spinetrack.model.errors import SpinetrackError

LONGEST_CAUSE_CHARACTERS = 120
_DAMAGED = "{path}: the file is damaged or incomplete ({cause}). Copy or export it again."


class ReaderError(SpinetrackError):
    """A reader has failed on a file. That is damage only if nothing else can read its pixels."""


def damaged(path: Path | str, cause: object) -> SpinetrackError:
    return SpinetrackError(_DAMAGED.format(path=path, cause=cause))


def cause_in_words(error: BaseException | None) -> str:
    return " ".join(str(error).split())[:LONGEST_CAUSE_CHARACTERS] or type(error).__name__


@contextmanager
def explained(path: Path | str) -> Iterator[None]:
    """Turn whatever a reader raises into a message. Each has its own kinds."""
    try:
        yield
    except (SpinetrackError, Warning, MemoryError):
        raise
    except OSError as error:
        cause = error.strerror or error
        raise SpinetrackError(f"{path}: cannot be read ({cause}). Check the drive and its access.") from error
    except Exception as error:
        raise ReaderError(_DAMAGED.format(path=path, cause=cause_in_words(error))) from error


@contextmanager
def logged_by(*loggers: str) -> Iterator[list[str]]:
    """Collect what some libraries log in this thread, in place of printing it."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    for name in loggers:
        logging.getLogger(name).addFilter(collect)
    try:
        yield messages
    finally:
        for name in loggers:
            logging.getLogger(name).removeFilter(collect)
