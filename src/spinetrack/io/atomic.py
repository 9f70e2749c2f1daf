"""Writing that either completes or leaves what was there."""

import os
import platform
import re
import shutil
import time
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import psutil

from spinetrack.model.errors import SpinetrackError

_PREFIX = ".spinetrack-"
_ABANDONED_SECONDS = 24 * 3600


@contextmanager
def staging(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` once all of them are written.

    Nothing moves if that would replace one of the `inputs`.
    """
    # Not from tempfile, whose folders on Windows hand their private access on to the results.
    scratch = folder / f"{_PREFIX}{_host()}-{os.getpid()}-{uuid4().hex[:8]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        moves = [(made, folder / made.name) for made in sorted(scratch.iterdir())]
        for made, target in moves:
            _prepare_move(made, target, inputs)
        for made, target in moves:
            if target.is_dir():
                shutil.move(target, scratch / f"{made.name}.replaced")
            os.replace(made, target)
        for leftover in filter(_is_abandoned, folder.glob(f"{_PREFIX}*")):
            shutil.rmtree(leftover, ignore_errors=True)
    except OSError as error:
        raise SpinetrackError(
            f"{folder}: cannot write there ({error.strerror or error}). "
            "Close its files in other programs, free some space, or choose another folder."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _is_abandoned(scratch: Path) -> bool:
    """Whether its writer was killed. Of another computer's, that shows only by its age."""
    if owner := re.fullmatch(rf"{_PREFIX}{_host()}-(\d+)-\w+", scratch.name):
        return not psutil.pid_exists(int(owner[1]))
    with suppress(OSError):
        return time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS
    return False


def _prepare_move(made: Path, target: Path, inputs: Collection[Path]) -> None:
    """Raise if the move must not or cannot be made, and flush the new file to the disk."""
    if any(path.resolve().is_relative_to(target.resolve()) for path in inputs):
        raise SpinetrackError(f"{target}: this is an input, and is never overwritten. Choose another folder or name.")
    if target.exists() and target.is_dir() != made.is_dir():
        raise SpinetrackError(f"{target}: something else has this name. Move it, or choose another folder or name.")
    if made.is_file():
        with made.open("r+b") as file:
            os.fsync(file.fileno())
    if target.is_file():
        target.open("r+b").close()  # fails now, before anything has moved, if Excel holds the file
