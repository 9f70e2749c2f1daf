"""TIFF. A module for each maker's dialect says what its pages mean."""

from pathlib import Path
from typing import Any

import tifffile

from spinetrack.io.damage import ReaderError
from spinetrack.io.editions import is_after_first_release, is_after_second_release, is_first_release
from spinetrack.io.formats import fluoview, imagej, lsm, metamorph, metaseries, micromanager, ome, prairie, scanimage
from spinetrack.io.formats.ome_sets import open_ome
from spinetrack.io.formats.tiff_pages import full_series, open_pages, stack_of_series, strictly
from spinetrack.io.stack import Stack, with_header, without_header


def open_tiff(path: Path, scene: int | str | None, edition: int) -> list[Stack]:
    """Mostly one stack. Bruker's cycles give one each, and the stump of a stopped acquisition none."""
    try:
        return _open_by_header(path, scene, edition)
    except ReaderError as error:
        return [without_header(open_pages(path), error)]


def _open_by_header(path: Path, scene: int | str | None, edition: int) -> list[Stack]:
    with strictly(path):
        path, xml = ome.find_entry_file(path) if is_after_first_release(edition) else (path, None)
    # tifffile's shortcut for ScanImage files counts pages from the file size, and can miss the last.
    with strictly(path), tifffile.TiffFile(path, is_scanimage=False, omexml=xml) as tiff:
        if prairie.recognises(tiff):
            tiff.is_stk = False  # its MetaMorph tags are dummies
        if tiff.is_ome:
            return open_ome(path, tiff, scene, edition)
        series = full_series(tiff)
        pages = stack_of_series(path, tiff, series[:1] if tiff.is_lsm else series)
        return _apply_dialect(with_header(pages, imagej.apply_header, tiff), tiff, edition)


def _apply_dialect(stack: Stack, tiff: Any, edition: int) -> list[Stack]:
    if is_first_release(edition):
        return [stack if tiff.is_imagej else scanimage.as_in_first_release(stack, tiff)]
    dialects = [lsm, metamorph, fluoview, micromanager]
    if is_after_second_release(edition):
        dialects.append(metaseries)
    for dialect in dialects:
        if dialect.recognises(tiff):
            return [with_header(stack, dialect.apply_header, tiff)]
    return scanimage.open_acquisition(stack, tiff, edition) if scanimage.recognises(tiff) else [stack]
