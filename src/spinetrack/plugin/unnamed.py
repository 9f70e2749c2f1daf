"""Opening a project blind. What is said about a file would name it, so no such message gets out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinetrack.cohort.blinding import Blinding
from spinetrack.model.errors import SpinetrackError
from spinetrack.state.state import State
from spinetrack.storage import archive

MOVED = "The images of this series have moved or changed. Choose a folder that holds those of the whole cohort."
UNREADABLE = "This series cannot be read. Have someone who is not blind run spinetrack batch, which says why."


def load(path: Path, images: Path | None, is_blind: Callable[[], bool]) -> tuple[State, archive.Lineage]:
    """As `archive.load`. The images are read later, so that is kept quiet too, for as long as `is_blind` holds."""
    with _hiding_names(is_blind):
        state, lineage = archive.load(path, images)
    read = state.series.reader

    def reader(t: int, channel: int) -> np.ndarray:
        with _hiding_names(is_blind):
            return read(t, channel)

    return replace(state, series=replace(state.series, reader=reader)), lineage


@contextmanager
def _hiding_names(is_blind: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except (SpinetrackError, OSError) as error:
        if not is_blind():
            raise
        if isinstance(error, archive.MissingImagesError):
            raise archive.MissingImagesError(MOVED) from None
        raise SpinetrackError(UNREADABLE) from None


def blind_cohort_of(project: Path | None) -> Path | None:
    """The results folder that a project belongs to, if that is blind or may be."""
    if project is None or project.parent.parent.name != "series":
        return None
    out = project.parents[2]  # out/series/NAME/project
    try:
        return out if Blinding.read(out).is_on else None
    except SpinetrackError:
        return out
