"""From files to stacks, each by the reader of its format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from spinetrack.io import files
from spinetrack.io.damage import explained
from spinetrack.io.editions import is_after_second_release
from spinetrack.io.formats import bioio_formats, flimage, oir, olympus, ome, pictures, prairie, thorimage, tiff
from spinetrack.io.stack import Stack, scene_index, without_colour
from spinetrack.model.errors import SpinetrackError, warn, warnings_to
from spinetrack.model.series import EDITION
from spinetrack.model.words import number_of

EARLIEST_YEAR = 1990
"""A clock that was never set counts from 1601, 1899 or 1970."""


def open_stacks(paths: Sequence[Path], scene: int | str | None = None, edition: int = EDITION) -> list[Stack]:
    """One stack for each file, except that the files of one acquisition give theirs together."""
    stacks: list[Stack] = []
    covered: set[Path] = set()
    named = {path.resolve() for path in paths}
    said: list[str] = []
    for path in paths:
        if path.resolve() in covered:
            continue
        with warnings_to(said.append), explained(path):
            opened = [_with_true_date(without_colour(stack)) for stack in _open(path, paths, scene, edition)]
        for stack in opened:
            scene_index(path, stack.scenes, scene)  # raises if there is no such scene
        members = frozenset().union(*(stack.files | stack.kin for stack in opened))
        if len(opened) > 1 and len(members & named) > 1:  # some cycles were picked by their files
            opened = [stack for stack in opened if stack.files & named]
        stacks += opened
        if len(members) > 1:
            covered |= members
    if not stacks:
        raise SpinetrackError(f"{paths[0]}: it holds no whole time point. Choose the other files of its acquisition.")
    _warn_once_of_each(said)
    return stacks


def _open(path: Path, named: Sequence[Path], scene: int | str | None, edition: int) -> list[Stack]:
    suffix = path.suffix.lower()
    if is_after_second_release(edition) and thorimage.is_plane(path):
        return [thorimage.open_planes(path, named, scene)]
    if is_after_second_release(edition) and prairie.is_bare_plane(path):
        return prairie.open_planes(path, named)
    if suffix in files.TIFF:
        return tiff.open_tiff(path, scene, edition)
    if suffix == ".ome":
        return tiff.open_tiff(ome.find_first_file(path), scene, edition)
    if suffix in files.PICTURES:
        return [pictures.open_picture(path)]
    if suffix in files.THROUGH_BIOIO:
        return [bioio_formats.open_with_bioio(path, scene)]
    if suffix in files.OLYMPUS:
        return [olympus.open_olympus(path)]
    if suffix == files.OIR:
        return [oir.open_oir(path)]
    if suffix == files.FLIM:
        return [flimage.open_flim(path)]
    raise SpinetrackError(f"{path}: this is not an image format that can be read. Use {', '.join(files.SUFFIXES)}.")


def _with_true_date(stack: Stack) -> Stack:
    return replace(stack, acquired=None) if stack.acquired and stack.acquired.year < EARLIEST_YEAR else stack


def _warn_once_of_each(messages: list[str]) -> None:
    """Each starts with a file's name. What holds for many files is said of the first."""
    names_by_remark: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        name, _, remark = message.partition(": ")
        names_by_remark.setdefault(remark, []).append(name)
    for remark, (first, *others) in names_by_remark.items():
        warn(f"{first} and {number_of(len(others), 'other')}: {remark}" if others else f"{first}: {remark}")
