"""A project's images: how its file refers to them, and how they are found and opened again."""

import glob
import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from spinetrack.io.files import fingerprint, is_image, listing_fingerprints
from spinetrack.io.read import read_as, sizes_to_read
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.series import Series, Source
from spinetrack.storage.migration import Document

SERIES_FIELDS = ("shapes", "voxel_size", "times", "time_unit", "n_channels", "channel", "name", "warnings")
"""The fields of a `Series` that are saved."""
HOW_TO_READ = ("axes", "max_project", "scene", "invert", "edition")
"""The fields of a `Source` that are saved besides its files."""
SEARCH_DEPTH_FOLDERS = 4
"""Moved images are looked for so many folders down."""


class MissingImagesError(SpinetrackError):
    """The project is fine, but its images have moved or changed."""


def encode_series(series: Series, home: Path) -> Document:
    """All but the pixels, with references to files that are relative to the folder `home`."""
    entry = {name: getattr(series, name) for name in SERIES_FIELDS}
    source = series.source
    if source is None:
        return entry | {"files": None}
    files = zip(source.paths, source.fingerprints, strict=False)
    entry["files"] = [_refer_to(path, digest, home) for path, digest in files]
    return entry | {name: getattr(source, name) for name in HOW_TO_READ}


def _refer_to(path: Path, digest: str, home: Path) -> dict[str, str]:
    try:
        relative = Path(os.path.relpath(path, home.resolve())).as_posix()
    except ValueError:  # on another drive
        relative = path.as_posix()
    return {"path": relative, "absolute": path.as_posix(), "fingerprint": digest}


def decode_series(entry: Document, reader: Any) -> Series:
    """A series without a source, whose pixels come from `reader`."""
    shapes = tuple((int(z), int(y), int(x)) for z, y, x in entry["shapes"])
    dz, dy, dx = map(float, entry["voxel_size"])
    if not min(dz, dy, dx) > 0:
        raise ValueError("its voxel size is not positive")
    return Series(
        reader=reader,
        shapes=shapes,
        voxel_size=(dz, dy, dx),
        times=tuple(map(float, entry["times"])),
        time_unit=str(entry["time_unit"]),
        n_channels=int(entry["n_channels"]),
        channel=int(entry["channel"]),
        name=str(entry["name"]),
        warnings=tuple(map(str, entry["warnings"])),
    )


def reopen_series(entry: Document, project: Path, images: Path | None) -> Series:
    """A series from the files that the `project` file refers to. `images` is a folder to look for moved ones in."""
    is_only_file = len(entry["files"]) == 1
    files = [_locate(file, project, images, is_only_file=is_only_file) for file in entry["files"]]
    how = Source(paths=tuple(files), fingerprints=(), **{name: entry[name] for name in HOW_TO_READ})
    saved = decode_series(entry, reader=None)
    sizes = sizes_to_read(replace(saved, source=how))
    with warnings_to(lambda _: None):  # the project keeps what was said when the files were first read
        opened = read_as(how, files, sizes, entry["channel"], times=entry["times"])
    if opened.shapes != saved.shapes:
        raise ValueError("its images have another shape than it says")
    return replace(saved, reader=opened.reader, source=opened.source)


def _locate(file: dict[str, str], project: Path, images: Path | None, *, is_only_file: bool) -> Path:
    """The image with this fingerprint: where it was, beside the project, or in `images`.

    There it may have any name, or keep its own in a folder further down.
    """
    name = Path(file["path"]).name
    likely = [place for place in _list_likely_places(file, project, images) if is_image(place)]
    deeper = _search_subfolders(images, name) if images else ()
    for place in chain(likely, deeper):
        # Format 1 knew a store only by its layout, which the other days share. So its name must fit too.
        may_match_by_layout = place.is_dir() and (is_only_file or place.name == name)
        if may_match_by_layout and file["fingerprint"] in listing_fingerprints(place):
            return place
        if fingerprint(place) == file["fingerprint"]:
            return place
    problem = "has changed since" if any(place.name == name for place in likely) else "is not where it was when"
    raise MissingImagesError(
        f"{project}: the image {name} {problem} the project was saved. Give its folder with --images."
    )


def _list_likely_places(file: dict[str, str], project: Path, images: Path | None) -> list[Path]:
    """In the order in which they are tried."""
    name = Path(file["path"]).name
    usual = [(project.parent / file["path"]).resolve(), Path(file["absolute"]), project.parent / name]
    if images is None:
        return usual
    under_any_name = sorted(images.iterdir()) if images.is_dir() else []
    return [images / name, *usual, images, *under_any_name]


def _search_subfolders(folder: Path, name: str) -> Iterator[Path]:
    """The images of a name, from the nearest subfolders to the deepest."""
    for depth in range(1, SEARCH_DEPTH_FOLDERS + 1):
        pattern = "*/" * depth + glob.escape(name)
        yield from filter(is_image, folder.glob(pattern))
