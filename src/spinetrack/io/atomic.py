"""Writing that either completes or leaves what was there."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from spinetrack.model.errors import SpinetrackError


@contextmanager
def staging(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` once all of them are written.

    Nothing moves if that would replace one of the `inputs`.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".spinetrack-", dir=folder, ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)
            moves = [(made, folder / made.name) for made in sorted(Path(scratch).iterdir())]
            for made, target in moves:
                _check(made, target, inputs)
            for made, target in moves:
                if target.is_dir():
                    shutil.move(target, Path(scratch) / f"{made.name}.replaced")
                os.replace(made, target)
    except OSError as error:
        raise SpinetrackError(
            f"{folder}: cannot write there ({error.strerror or error}). "
            "Close its files in other programs, free some space, or choose another folder."
        ) from error


def _check(made: Path, target: Path, inputs: Collection[Path]) -> None:
    if any(path.resolve().is_relative_to(target.resolve()) for path in inputs):
        raise SpinetrackError(f"{target}: this is an input, and is never overwritten. Choose another folder or name.")
    if target.exists() and target.is_dir() != made.is_dir():
        raise SpinetrackError(f"{target}: something else has this name. Move it, or choose another folder or name.")
    if made.is_file():
        with made.open("r+b") as file:
            os.fsync(file.fileno())
    if target.is_file():
        target.open("r+b").close()  # fails now, before anything has moved, if Excel holds the file
