"""The .spinetrack file: a ZIP of one JSON document and NumPy arrays. docs/files.md describes it."""

import glob
import io
import json
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from spinetrack.io.atomic import staging
from spinetrack.io.files import fingerprint, is_image, listing_fingerprints
from spinetrack.io.read import read_as, sizes_to_read
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.series import Series, Source
from spinetrack.state.state import State
from spinetrack.storage import encoding
from spinetrack.storage.migration import FORMAT_VERSION, migrated

HOW_TO_READ = ("axes", "max_project", "scene", "invert", "edition")
DEEPEST = 4
"""Moved images are looked for so many folders down."""
SUFFIX = ".spinetrack"


class MissingImagesError(SpinetrackError):
    """The project is fine, but its images have moved or changed."""


@dataclass(frozen=True)
class Lineage:
    """A project's id, and the `revisions` of it that were read or written here. Each written file is one."""

    identity: str = field(default_factory=lambda: uuid4().hex)
    revisions: set[str] = field(default_factory=set)


def save(state: State, path: Path, lineage: Lineage) -> None:
    with staging(path.parent, state.input_files()) as scratch:
        write(state, scratch / path.name, path.parent, lineage)


def write(state: State, path: Path, home: Path, lineage: Lineage) -> None:
    """Write to `path`, with references to images that are relative to the folder `home`."""
    document, arrays = encoding.encode(state)
    header = {"format": "spinetrack", "version": FORMAT_VERSION, "written_by": version("napari-spinetrack")}
    lineage.revisions.add(revision := uuid4().hex)
    header |= {"identity": lineage.identity, "revision": revision, "proofread": state.proofread}
    header |= {"series": _describe(state.series, home)}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def put(name: str, array: np.ndarray) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)

        archive.writestr("project.json", json.dumps(header | document, indent=1))
        for name, array in arrays.items():
            put(name, array)
        if state.series.source is None:
            for t, channel in np.ndindex(len(state.series), state.series.n_channels):
                put(f"images/t{t}c{channel}", state.series.image(t, channel))
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(
            f"{path.name}: the unpacked size in bytes", unpacked, limits.PROJECT_BYTES, "Open the images from files."
        )


def load(path: Path, images: Path | None = None) -> tuple[State, Lineage]:
    """`images` is a folder to look for moved images in."""
    with _opened(path) as (archive, document):

        def array(name: str) -> np.ndarray:
            return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

        entry = document["series"]
        if entry["files"] is None:
            packed = path.read_bytes()  # held in memory, compressed, so that saving over the file is safe
            series = _series(
                entry,
                lambda t, c: np.load(io.BytesIO(zipfile.ZipFile(io.BytesIO(packed)).read(f"images/t{t}c{c}.npy"))),
            )
            if archive.testzip():
                raise ValueError("an image fails its checksum")
        else:
            files = [_locate(file, path, images, alone=len(entry["files"]) == 1) for file in entry["files"]]
            how = Source(tuple(files), (), *(entry[name] for name in HOW_TO_READ))
            sizes = sizes_to_read(replace(_series(entry, None), source=how))
            with warnings_to(lambda _: None):  # the project keeps what was said when the files were first read
                opened = read_as(how, files, sizes, entry["channel"], times=entry["times"])
            series = replace(_series(entry, opened.reader), source=opened.source)
            if opened.shapes != series.shapes:
                raise ValueError("its images have another shape than it says")
        return encoding.decode(document, array, series), _lineage(document)


def lineage_of(path: Path) -> Lineage:
    with _opened(path) as (_, document):
        return _lineage(document)


def _lineage(document: dict[str, Any]) -> Lineage:
    return Lineage(str(document["identity"]), {str(document["revision"])})


def holds_other_corrections(path: Path, known: Collection[str] = ()) -> bool:
    """Whether replacing this file could lose work that is in no `known` revision. A file that cannot be read might."""
    if not path.exists():
        return False
    with suppress(SpinetrackError), _opened(path) as (_, document):
        return bool(document["proofread"]) and document["revision"] not in known
    return True


def check_target(folder: Path, known: Collection[str] = ()) -> None:
    """Raise unless a project may be exported into this folder."""
    if folder.is_file():
        raise SpinetrackError(f"{folder}: this is a file. Name a folder for the results.")
    if holds_other_corrections(folder / PROJECT_FILE, known):
        raise SpinetrackError(
            f"{folder / PROJECT_FILE}: this file may hold corrections, and is not overwritten. "
            "Choose another folder, or move it."
        )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    if not path.is_file():
        raise SpinetrackError(f"{path}: this is not a file. Choose a {SUFFIX} file.")
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check(f"{path}: the unpacked size in bytes", unpacked, limits.PROJECT_BYTES, "Open a backup.")
            document = json.loads(archive.read("project.json"))
            if document["format"] != "spinetrack":
                raise ValueError("another program wrote it")
            if document["version"] > FORMAT_VERSION:
                raise SpinetrackError(f"{path}: a newer spinetrack saved this project. Upgrade spinetrack to open it.")
            yield archive, migrated(document)
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        MemoryError,
        RuntimeError,
    ) as error:
        if isinstance(error, SpinetrackError) and (isinstance(error, MissingImagesError) or str(path) in str(error)):
            raise
        cause = " ".join(str(error).split())[:150]
        raise SpinetrackError(
            f"{path}: the project is damaged, or is not one ({cause}). Open a backup or its autosave."
        ) from error


def _describe(series: Series, home: Path) -> dict[str, Any]:
    def reference(path: Path, digest: str) -> dict[str, str]:
        try:
            relative = Path(os.path.relpath(path, home.resolve())).as_posix()
        except ValueError:  # on another drive
            relative = path.as_posix()
        return {"path": relative, "absolute": path.as_posix(), "fingerprint": digest}

    names = ("shapes", "voxel_size", "times", "time_unit", "n_channels", "channel", "name", "warnings")
    entry, source = {name: getattr(series, name) for name in names}, series.source
    if source is None:
        return entry | {"files": None}
    return entry | {
        "files": list(map(reference, source.paths, source.fingerprints)),
        **{name: getattr(source, name) for name in HOW_TO_READ},
    }


def _series(entry: dict[str, Any], reader: Any) -> Series:
    shapes, (dz, dy, dx) = (
        tuple((int(z), int(y), int(x)) for z, y, x in entry["shapes"]),
        map(float, entry["voxel_size"]),
    )
    if not min(dz, dy, dx) > 0:
        raise ValueError("its voxel size is not positive")
    return Series(
        reader,
        shapes,
        (dz, dy, dx),
        tuple(map(float, entry["times"])),
        str(entry["time_unit"]),
        int(entry["n_channels"]),
        int(entry["channel"]),
        str(entry["name"]),
        warnings=tuple(map(str, entry["warnings"])),
    )


def _locate(file: dict[str, str], project: Path, images: Path | None, *, alone: bool) -> Path:
    """The image with this fingerprint: where it was, beside the project, or in `images`. There it may have any name,
    or keep its own in a folder further down.
    """
    name = Path(file["path"]).name
    places = [(project.parent / file["path"]).resolve(), Path(file["absolute"]), project.parent / name]
    if images is not None:
        places = [images / name, *places, images, *(sorted(images.iterdir()) if images.is_dir() else ())]
    existing = list(filter(is_image, places))
    deeper = (images.glob("*/" * depth + glob.escape(name)) for depth in range(1, DEEPEST + 1) if images)
    for place in chain(existing, filter(is_image, chain.from_iterable(deeper))):
        # Format 1 knew a store only by its layout, which the other days share. So its name must fit too.
        by_layout = (
            place.is_dir() and (alone or place.name == name) and file["fingerprint"] in listing_fingerprints(place)
        )
        if by_layout or fingerprint(place) == file["fingerprint"]:
            return place
    problem = "has changed since" if any(place.name == name for place in existing) else "is not where it was when"
    raise MissingImagesError(
        f"{project}: the image {name} {problem} the project was saved. Give its folder with --images."
    )
