"""The .spinetrack file: a ZIP of one JSON document and NumPy arrays. docs/files.md describes it."""

import io
import json
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4

import numpy as np

from spinetrack.io.atomic import staging
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.series import Series
from spinetrack.state.state import State
from spinetrack.storage.decoding import decode
from spinetrack.storage.encoding import encode
from spinetrack.storage.images import MissingImagesError, decode_series, encode_series, reopen_series
from spinetrack.storage.migration import FORMAT_VERSION, Document, migrate

SUFFIX = ".spinetrack"
COMPRESSION_LEVEL = 1
"""The fastest that compresses at all."""
LONGEST_CAUSE_CHARACTERS = 150
"""A message quotes at most this much of the error that a damaged file raised."""
SIGNS_OF_DAMAGE = (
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
)
"""What reading a damaged file may raise."""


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
    document, arrays = encode(state)
    revision = uuid4().hex
    lineage.revisions.add(revision)
    header = {
        "format": "spinetrack",
        "version": FORMAT_VERSION,
        "written_by": version("napari-spinetrack"),
        "identity": lineage.identity,
        "revision": revision,
        "proofread": state.proofread,
        "series": encode_series(state.series, home),
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=COMPRESSION_LEVEL) as archive:
        archive.writestr("project.json", json.dumps(header | document, indent=1))
        for name, array in arrays.items():
            _write_array(archive, name, array)
        if state.series.source is None:
            for t, channel in np.ndindex(len(state.series), state.series.n_channels):
                _write_array(archive, _image_name(t, channel), state.series.image(t, channel))
        _check_unpacked_size(archive, path.name, "Open the images from files.")


def load(path: Path, images: Path | None = None) -> tuple[State, Lineage]:
    """`images` is a folder to look for moved images in."""
    with _open_project(path) as (archive, document):
        entry = document["series"]
        if entry["files"] is None:
            series = _load_packed_series(entry, path)
            if archive.testzip():
                raise ValueError("an image fails its checksum")
        else:
            series = reopen_series(entry, path, images)
        state = decode(document, partial(_read_array, archive), series)
        return state, _decode_lineage(document)


def _load_packed_series(entry: Document, path: Path) -> Series:
    """One whose pixels are in the project file."""
    packed = path.read_bytes()  # held in memory, compressed, so that saving over the file is safe

    def read_image(t: int, channel: int) -> np.ndarray:
        return _read_array(zipfile.ZipFile(io.BytesIO(packed)), _image_name(t, channel))

    return decode_series(entry, read_image)


def lineage_of(path: Path) -> Lineage:
    with _open_project(path) as (_, document):
        return _decode_lineage(document)


def _decode_lineage(document: Document) -> Lineage:
    return Lineage(str(document["identity"]), {str(document["revision"])})


def holds_other_corrections(path: Path, known: Collection[str] = ()) -> bool:
    """Whether replacing this file could lose work that is in no `known` revision. A file that cannot be read might."""
    if not path.exists():
        return False
    with suppress(SpinetrackError), _open_project(path) as (_, document):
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
def _open_project(path: Path) -> Iterator[tuple[zipfile.ZipFile, Document]]:
    """The archive and its document in the present format. What goes wrong in the block counts as damage too."""
    if not path.is_file():
        raise SpinetrackError(f"{path}: this is not a file. Choose a {SUFFIX} file.")
    try:
        with zipfile.ZipFile(path) as archive:
            _check_unpacked_size(archive, str(path), "Open a backup.")
            document = json.loads(archive.read("project.json"))
            if document["format"] != "spinetrack":
                raise ValueError("another program wrote it")
            if document["version"] > FORMAT_VERSION:
                raise SpinetrackError(f"{path}: a newer spinetrack saved this project. Upgrade spinetrack to open it.")
            yield archive, migrate(document)
    except MissingImagesError:
        raise
    except SIGNS_OF_DAMAGE as error:
        is_explained = isinstance(error, SpinetrackError) and str(path) in str(error)
        if is_explained:
            raise
        cause = " ".join(str(error).split())[:LONGEST_CAUSE_CHARACTERS]
        raise SpinetrackError(
            f"{path}: the project is damaged, or is not one ({cause}). Open a backup or its autosave."
        ) from error


def _check_unpacked_size(archive: zipfile.ZipFile, name: str, remedy: str) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check(f"{name}: the unpacked size in bytes", unpacked, limits.PROJECT_BYTES, remedy)


def _write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.save(member, array, allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def _image_name(t: int, channel: int) -> str:
    return f"images/t{t}c{channel}"
