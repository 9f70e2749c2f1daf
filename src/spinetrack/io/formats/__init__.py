"""A module for each maker's format. Each gives a `Stack`."""

from collections.abc import Iterable
from pathlib import Path

from spinetrack.io import files
from spinetrack.io.formats import bioio_formats, olympus, ome, pictures, tiff
from spinetrack.io.stack import Stack, explained, scene_index, without_colour
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import EDITION


def open_stacks(paths: Iterable[Path], scene: int | str | None = None, edition: int = EDITION) -> list[Stack]:
    """One stack for each file, except that the files of one multi-file series give one together."""
    stacks: list[Stack] = []
    covered: set[Path] = set()
    for path in paths:
        if path.resolve() not in covered:
            with explained(path):
                stacks.append(without_colour(_open(path, scene, edition)))
            scene_index(path, stacks[-1].scenes, scene)
            covered |= stacks[-1].files if len(stacks[-1].files) > 1 else set()
    return stacks


def _open(path: Path, scene: int | str | None, edition: int) -> Stack:
    suffix = path.suffix.lower()
    if suffix in files.TIFF:
        return tiff.open_tiff(path, scene, edition)
    if suffix == ".ome":
        return tiff.open_tiff(ome.first_file(path), scene, edition)
    if suffix in files.PICTURES:
        return pictures.open_picture(path)
    if suffix in files.THROUGH_BIOIO:
        return bioio_formats.open_with_bioio(path, scene)
    if suffix in files.OLYMPUS:
        return olympus.open_olympus(path)
    raise SpinetrackError(f"{path}: this is not an image format that can be read. Use {', '.join(files.SUFFIXES)}.")
