"""Which files are images, in which order, and which reader opens each."""

import math
import re
from collections.abc import Iterable
from datetime import timedelta
from hashlib import blake2b
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from spinetrack.io.stack import Stack, array_stack, without_colour
from spinetrack.io.tiff import damaged, open_tiff
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn

TIFF = (".tif", ".tiff", ".btf", ".tf8")
PICTURES = (".png", ".jpg", ".jpeg")
THROUGH_BIOIO = (".czi", ".nd2", ".lif", ".zarr")
OWN_RESULTS = re.compile(r"(labels|labels\.registered|image\.registered)\.(ome|imagej)\.tif")
"""Results that were written beside the images are not time points."""
SAMPLE_BYTES = 2**16
SUFFIXES = TIFF + PICTURES + THROUGH_BIOIO


def natural_key(path: Path) -> list[str | int]:
    """Sorts day2 before day10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", path.name.lower()))]


def image_files(paths: Iterable[Path]) -> list[Path]:
    """The paths, with each folder replaced by the images in it."""
    files = []
    for path in paths:
        if not path.exists():
            raise SpinetrackError(f"{path}: there is no such file or folder. Check the path.")
        if not path.is_dir() or path.suffix.lower() == ".zarr":
            files.append(path)
            continue
        inside = [p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
        inside = [p for p in inside if not OWN_RESULTS.fullmatch(p.name)] or inside
        if not inside:
            raise SpinetrackError(f"{path}: the folder holds no images. Choose one with {', '.join(SUFFIXES)} files.")
        if len({p.suffix.lower() in PICTURES for p in inside}) > 1:
            raise SpinetrackError(f"{path}: the folder mixes PNG or JPEG with other images. Name the files to read.")
        files += sorted(inside, key=natural_key)
    return files


def fingerprint(path: Path) -> str:
    """A hash of the size and of 16 evenly spaced samples, which is quick for any size. Folders hash their listing."""
    if path.is_dir():
        return blake2b(repr(sorted(p.name for p in path.iterdir())).encode(), digest_size=16).hexdigest()
    size = path.stat().st_size
    digest = blake2b(str(size).encode(), digest_size=16)
    with path.open("rb") as file:
        for k in range(16):
            file.seek(max(size - SAMPLE_BYTES, 0) * k // 15)
            digest.update(file.read(SAMPLE_BYTES))
    return digest.hexdigest()


def open_stacks(files: Iterable[Path]) -> list[Stack]:
    """One stack for each file, except that the files of one multi-file OME-TIFF give one together."""
    stacks: list[Stack] = []
    covered: set[Path] = set()
    for path in files:
        if path.resolve() not in covered:
            stacks.append(without_colour(_open(path)))
            covered |= stacks[-1].files if len(stacks[-1].files) > 1 else set()
    return stacks


def _open(path: Path) -> Stack:
    suffix = path.suffix.lower()
    if suffix in TIFF:
        return open_tiff(path)
    if suffix in PICTURES:
        return _open_picture(path)
    if suffix in THROUGH_BIOIO:
        return _open_with_bioio(path)
    raise SpinetrackError(f"{path}: this is not an image format that can be read. Use {', '.join(SUFFIXES)}.")


def _open_picture(path: Path) -> Stack:
    def pixels() -> np.ndarray:
        try:
            with Image.open(path) as picture:
                picture.load()  # raises for a file that is cut short, which the decoder below would pad
            return imagecodecs.imread(path)
        except (OSError, ValueError, RuntimeError) as error:
            raise damaged(path, "it cannot be decoded") from error

    try:
        with Image.open(path) as picture:
            limits.check(f"{path}: the size of the image", math.prod(picture.size), limits.VOXELS, "Crop or bin it.")
    except (OSError, Image.DecompressionBombError) as error:
        raise damaged(path, "it is not a picture of a usable size") from error
    shape = pixels().shape
    return Stack(
        str(path), "YXS"[: len(shape)], shape, lambda index: pixels()[index], files=frozenset([path.resolve()])
    )


def _open_with_bioio(path: Path) -> Stack:
    extra = path.suffix.lower()[1:]
    missing = SpinetrackError(
        f'{path}: no reader for .{extra} is installed. Run: pip install "napari-spinetrack[{extra}]"'
    )
    try:
        from bioio import BioImage, plugin_feasibility_report
    except ImportError:
        raise missing from None
    try:
        image = BioImage(path)
        data, sizes = image.get_image_dask_data("TZCYX"), tuple(image.physical_pixel_sizes)
    except Exception as error:  # each reader raises its own kinds
        if not any(extra in reader for reader in plugin_feasibility_report(path)):
            raise missing from None
        raise damaged(path, type(error).__name__) from error
    if len(image.scenes) > 1:
        warn(f"{path} holds {len(image.scenes)} scenes, and the first is used. Save each scene as its own file.")
    step = image.time_interval  # some readers give a bare number, whose unit is not known
    interval = (step.total_seconds(), "s") if step and isinstance(step, timedelta) else None
    return array_stack(data, str(path), "TZCYX", voxel_size=sizes, interval=interval, files=frozenset([path.resolve()]))
