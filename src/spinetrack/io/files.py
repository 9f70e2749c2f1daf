"""Which files are images, and how each is recognised again."""

import glob
import re
from collections.abc import Iterable, Sequence
from hashlib import blake2b, file_digest
from itertools import takewhile
from pathlib import Path

from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import PROJECT_FILE

TIFF = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")
PICTURES = (".png", ".jpg", ".jpeg")
THROUGH_BIOIO = (".czi", ".nd2", ".lif", ".zarr")
OLYMPUS = (".oib", ".oif")
OIR = ".oir"
FLIM = ".flim"
SUFFIXES = (*TIFF, *PICTURES, *THROUGH_BIOIO, *OLYMPUS, OIR, FLIM)
DEEPEST_FOLDERS = 2
"""A series may be a folder for each day, with the microscope's own folder in each."""
OWN_RESULTS = re.compile(r"(labels|labels\.registered|image\.registered)\.(ome|imagej)\.tif")
"""Results that were written beside the images are not time points."""
LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
"""What file browsers leave in folders."""
SAMPLES = 16
"""A file's fingerprint reads it at this many places."""
SAMPLE_BYTES = 2**16
MOST_SAMPLED_MEMBERS = 64
"""A store's fingerprint looks into no more of its files than this."""
DIGEST_BYTES = 16


def natural_key(path: Path) -> list[str | int]:
    """Sorts day2 before day10."""
    words_and_numbers = re.split(r"([0-9]+)", path.name.lower())  # they alternate, and a word is first
    return [int(part) if k % 2 else part for k, part in enumerate(words_and_numbers)]


def _natural_path_key(path: Path) -> list[list[str | int]]:
    return [natural_key(Path(part)) for part in path.parts]


def find_image_files(paths: Iterable[Path]) -> list[Path]:
    """The paths, with each folder replaced by the images in it, and each pattern by what it matches."""
    files = []
    for path in paths:
        if not path.exists():  # no shell expands a pattern on Windows
            files += find_image_files(_expand_pattern(path))
        elif is_image(path):
            files.append(path)
        elif inside := _images_in(path, DEEPEST_FOLDERS):
            files += inside
        else:
            raise SpinetrackError(f"{path}: the folder holds no images. Choose one with {', '.join(SUFFIXES)} files.")
    return files


def _expand_pattern(path: Path) -> list[Path]:
    """Only * and ? are wildcards. Brackets are part of a name."""
    pattern = re.sub(r"\[([*?])\]", r"\1", glob.escape(str(path)))
    matches = sorted(map(Path, glob.glob(pattern)), key=_natural_path_key)
    if not matches:
        raise SpinetrackError(f"{path}: there is no such file or folder. Check the path.")
    return matches


def _images_in(folder: Path, depth: int) -> list[Path]:
    """Its own images or, if it has none but perhaps one picture, those of the folders in it that hold no results."""
    entries = sorted((entry for entry in folder.iterdir() if not entry.name.startswith(".")), key=natural_key)
    images = [entry for entry in entries if entry.suffix.lower() in SUFFIXES]
    own = [image for image in images if not OWN_RESULTS.fullmatch(image.name)]
    if not depth or len(own) > 1 or not all(map(is_picture, own)):
        return own or images
    inner = [entry for entry in entries if entry.is_dir() and not _holds_results(entry)]
    below = [image for entry in inner for image in _images_in(entry, depth - 1)]
    if not own:
        return images or below
    return own if all(map(is_picture, below)) else own + below


def _holds_results(folder: Path) -> bool:
    names = [entry.name for entry in folder.iterdir()]
    images = [name for name in names if Path(name).suffix.lower() in SUFFIXES]
    return PROJECT_FILE in names and all(map(OWN_RESULTS.fullmatch, images))


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURES


def common_folder(files: Sequence[Path]) -> Path:
    """The innermost folder that holds them all, spelt as they are."""
    levels = zip(*{file.parent.parts for file in files}, strict=False)
    shared = takewhile(lambda names: len(set(names)) == 1, levels)
    return Path(*(names[0] for names in shared))


def short_names(files: Sequence[Path]) -> list[str]:
    """Their names, with as much of their folders' as tells them apart."""
    depth = len(common_folder(files).parts)
    return [Path(*file.parts[depth:]).as_posix() for file in files]


def is_image(path: Path) -> bool:
    """Whether a path is one image, and not a folder or a pattern. A Zarr store is a folder, but one image."""
    return path.exists() and (not path.is_dir() or path.suffix.lower() == ".zarr")


def fingerprint(path: Path) -> str:
    """A hash of the size and of evenly spaced samples, which is quick for any size. A store samples its files."""
    if path.is_dir():
        members = _members(path)
        listing = [(member.relative_to(path).as_posix(), member.stat().st_size) for member in members]
        stride = len(members) // MOST_SAMPLED_MEMBERS + 1
        samples = [fingerprint(member) for member in members[::stride]]
        return _hash(repr((listing, samples)))
    size = path.stat().st_size
    digest = blake2b(str(size).encode(), digest_size=DIGEST_BYTES)
    last_start = max(size - SAMPLE_BYTES, 0)
    with path.open("rb") as file:
        for k in range(SAMPLES):
            file.seek(last_start * k // (SAMPLES - 1))
            digest.update(file.read(SAMPLE_BYTES))
    return digest.hexdigest()


def listing_fingerprints(store: Path) -> list[str]:
    """What a project of format 1 may know a store by: the names at its top, with or without litter."""
    names = sorted(member.name for member in store.iterdir())
    clean = [name for name in names if not LITTER.fullmatch(name)]
    return [_hash(repr(listing)) for listing in (names, clean, sorted([*clean, ".DS_Store"]))]


def hash_contents(path: Path) -> str:
    """A hash of every byte of a file or a folder. Unlike a fingerprint, it notices the smallest edit."""
    if path.is_dir():
        return _hash(repr([hash_contents(member) for member in _members(path)]))
    with path.open("rb") as file:
        return file_digest(file, "blake2b").hexdigest()[: 2 * DIGEST_BYTES]


def _members(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*") if path.is_file() and not LITTER.fullmatch(path.name))
    return sorted(files, key=Path.as_posix)


def _hash(text: str) -> str:
    return blake2b(text.encode(), digest_size=DIGEST_BYTES).hexdigest()
